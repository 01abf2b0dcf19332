//! Plots as values, which print in a terminal and render to SVG.

mod of_blocks;
mod of_fits;
mod of_margins;
mod of_results;
mod smoother;
mod stem;
#[cfg(feature = "plots")]
mod svg;
mod text;

use crate::runtime::items::Items;

pub use stem::StemAndLeaf;

type Point = (f64, f64);

#[derive(Clone, Debug, PartialEq)]
enum Layer {
    /// With their place in the order of colours.
    Points(Vec<Point>, usize),
    /// Points that each stand for so many near it.
    Density(Vec<Point>, Vec<usize>),
    Line(Vec<Point>, usize),
    /// A faint line to judge the others by.
    Guide(Vec<Point>),
    /// A shaded polygon.
    Area(Vec<Point>, usize),
    /// Text beside each point.
    Notes(Vec<Point>, Vec<String>),
}

impl Layer {
    fn area(points: Vec<Point>) -> Self {
        Self::Area(points, 0)
    }

    fn is_dots(&self) -> bool {
        matches!(self, Self::Points(..) | Self::Density(..))
    }

    fn points(&self) -> &[Point] {
        let (Self::Points(points, _)
        | Self::Density(points, _)
        | Self::Line(points, _)
        | Self::Guide(points)
        | Self::Area(points, _)
        | Self::Notes(points, _)) = self;
        points
    }
}

/// One plot. `Display` draws it small for a terminal, and the feature `plots` adds `to_svg`.
///
/// Many points are thinned to one in each small cell of a grid, which keeps the extremes, and are
/// shaded by how many that cell had. Those that are not finite are left out.
///
/// ```
/// use funigirls::prelude::*;
/// use funigirls::Plot;
///
/// # let table = Frame::builder().column("y", [2, 9, 4, 3, 15, 8, 30, 11])
/// #     .column("x", [1, 2, 3, 4, 5, 6, 7, 8])
/// #     .column("g", ["a", "a", "b", "b", "c", "c", "d", "d"]).build()?;
/// let fit = Glm::poisson().on(&table).fit(&formula!(y ~ x))?;
/// println!("{}", Plot::curve(&fit, "x", 0.95)?);
/// # Ok::<(), funigirls::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
#[must_use]
pub struct Plot {
    title: String,
    labels: [String; 2],
    layers: Vec<Layer>,
    /// If any, they stand at 0, −1, −2 and so on down the vertical axis.
    names: Vec<String>,
    /// What each colour stands for.
    legend: Vec<String>,
    /// Lines of text below.
    footnote: Vec<String>,
}

/// Plots side by side, two to a row.
#[derive(Clone, Debug, PartialEq)]
#[must_use]
pub struct Page {
    plots: Vec<Plot>,
}

impl Page {
    /// A page of these plots.
    pub fn new(plots: impl IntoIterator<Item = Plot>) -> Self {
        Self { plots: plots.into_iter().collected() }
    }

    /// The plots.
    pub fn plots(&self) -> &[Plot] {
        &self.plots
    }
}

impl Plot {
    fn new(title: &str, x: &str, y: &str) -> Self {
        Self {
            title: title.into(),
            labels: [x.into(), y.into()],
            layers: Vec::new(),
            names: Vec::new(),
            legend: Vec::new(),
            footnote: Vec::new(),
        }
    }

    /// A scatter plot of your own.
    pub fn scatter(points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        Self::new("", "", "").dots(points)
    }

    /// Replaces the title.
    pub fn title(self, title: &str) -> Self {
        Self { title: title.into(), ..self }
    }

    /// Replaces the labels of the axes.
    pub fn labels(self, x: &str, y: &str) -> Self {
        Self { labels: [x.into(), y.into()], ..self }
    }

    /// The points that are drawn.
    pub fn points(&self) -> Vec<(f64, f64)> {
        let dots = self.layers.iter().filter(|layer| layer.is_dots());
        dots.flat_map(Layer::points).copied().collected()
    }

    fn with(
        mut self,
        layer: impl FnOnce(Vec<Point>) -> Layer,
        points: impl IntoIterator<Item = Point>,
    ) -> Self {
        self.layers.push(layer(
            points.into_iter().filter(|(x, y)| x.is_finite() && y.is_finite()).collected(),
        ));
        self
    }

    fn dots(self, points: impl IntoIterator<Item = Point>) -> Self {
        let layer = |points| match thin(points) {
            (points, counts) if counts.is_empty() => Layer::Points(points, 0),
            (points, counts) => Layer::Density(points, counts),
        };
        self.with(layer, points)
    }

    fn line(self, colour: usize, points: impl IntoIterator<Item = Point>) -> Self {
        self.with(|points| Layer::Line(points, colour), points)
    }

    /// Shades between a lower and an upper value at each x.
    fn band(self, rows: Vec<(f64, f64, f64)>) -> Self {
        self.tinted_band(0, rows)
    }

    fn tinted_band(self, colour: usize, rows: Vec<(f64, f64, f64)>) -> Self {
        let every = rows.len().div_ceil(400).max(1);
        // The ends of a probability plot's envelope are sparse, and are all kept.
        let is_kept = |&(k, _): &(usize, _)| k % every == 0 || k < 50 || k + 50 > rows.len();
        let kept = rows.iter().enumerate().filter(is_kept).map(|entry| *entry.1).into_vec();
        let outline = kept
            .iter()
            .map(|row| (row.0, row.1))
            .chain(kept.iter().rev().map(|row| (row.0, row.2)));
        self.with(|points| Layer::Area(points, colour), outline)
    }

    /// A guide through the origin or at a height, across what is drawn so far.
    fn across(self, height: f64, slope: f64) -> Self {
        let [(left, right), _] = extent(self.layers.iter().flat_map(Layer::points));
        self.with(Layer::Guide, [left, right].map(|x| (x, height + slope * x)))
    }

    fn ranges(&self) -> [(f64, f64); 2] {
        let [x, y] = extent(self.layers.iter().flat_map(Layer::points));
        [x, if self.names.is_empty() { y } else { (0.5 - self.names.len() as f64, 0.5) }]
    }
}

/// How far `value` is along the way between two others. Halving keeps their distance finite.
fn share(value: f64, from: f64, to: f64) -> f64 {
    (0.5 * value - 0.5 * from) / (0.5 * to - 0.5 * from)
}

/// The range on each axis, which is never empty.
fn extent<'a>(points: impl Iterator<Item = &'a Point> + Clone) -> [(f64, f64); 2] {
    let range = |axis: fn(&Point) -> f64| {
        let (low, high) = points.clone().map(axis).extremes().unwrap_or((0.0, 1.0));
        let least = 1e-9 * low.abs().max(high.abs());
        if high - low > least {
            (low, high)
        } else {
            ((low - 0.5 - 1e6 * least).max(f64::MIN), (high + 0.5 + 1e6 * least).min(f64::MAX))
        }
    };
    [range(|point| point.0), range(|point| point.1)]
}

/// If there are many points, one from each cell of a grid, with how many that had.
fn thin(points: Vec<Point>) -> (Vec<Point>, Vec<usize>) {
    const MOST_POINTS: usize = 3000;
    const CELLS: f64 = 110.0;
    if points.len() <= MOST_POINTS {
        return (points, Vec::new());
    }
    let ([(left, right), (bottom, top)], mut cells) =
        (extent(points.iter()), indexmap::IndexMap::new());
    // The greatest value falls in a cell of its own, and so is the least made to.
    let cell = |value: f64, low: f64, high: f64| {
        if value == low { -1 } else { (CELLS * share(value, low, high)) as i32 }
    };
    for (x, y) in points {
        cells.entry((cell(x, left, right), cell(y, bottom, top))).or_insert(((x, y), 0)).1 += 1;
    }
    cells.into_values().unzipped()
}
