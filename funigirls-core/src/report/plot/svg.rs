//! Plots as SVG, drawn by plotters.

use plotters::coord::Shift;
use plotters::prelude::*;

use super::{Layer, Page, Plot};
use crate::runtime::items::Items;
use crate::{Error, Result};

const PANEL: (u32, u32) = (480, 360);
const COLOURS: [RGBColor; 8] = [
    RGBColor(31, 94, 156),
    RGBColor(200, 82, 20),
    RGBColor(26, 135, 96),
    RGBColor(133, 78, 163),
    RGBColor(176, 136, 0),
    RGBColor(200, 70, 130),
    RGBColor(40, 160, 190),
    RGBColor(90, 90, 90),
];
const FONT: &str = "sans-serif";
const LINE: u32 = 18;

/// plotters escapes markup, but XML has no way to hold these at all.
fn text(text: &str) -> String {
    text.replace(|c: char| c.is_control() || matches!(c, '\u{FFFE}' | '\u{FFFF}'), "\u{FFFD}")
}

/// Short, and without the noise that stepping by tenths leaves.
fn tick(value: &f64) -> String {
    let rounded = format!("{value:.9e}").parse::<f64>().unwrap_or(*value) + 0.0;
    if rounded == 0.0 || (1e-4..1e7).contains(&rounded.abs()) {
        rounded.to_string()
    } else {
        format!("{rounded:e}")
    }
}

/// In pixels, for the smallest text, and with room for wide letters.
fn widest<'a>(texts: impl IntoIterator<Item = &'a String>) -> u32 {
    let letter = |c: char| {
        if !c.is_ascii() {
            11
        } else if c.is_ascii_uppercase() || "mw+~=".contains(c) {
            9
        } else {
            6
        }
    };
    texts.into_iter().map(|own| own.chars().map(letter).sum()).max().unwrap_or(0)
}

fn colour(place: usize) -> RGBColor {
    COLOURS[place % COLOURS.len()]
}

fn render(plots: &[Plot]) -> Result<String> {
    let is_drawable = |(low, high): (f64, f64)| (1e-290..1e300).contains(&(high - low));
    if !plots.iter().flat_map(Plot::ranges).all(is_drawable) {
        let reason = "the plot cannot be drawn: an axis must span from 1e-290 to 1e300; rescale it";
        return Err(Error::Argument(reason.into()));
    }
    let (columns, rows) = (plots.len().clamp(1, 2), plots.len().div_ceil(2).max(1));
    let width = plots
        .iter()
        .map(|plot| {
            (PANEL.0 + widest(&plot.names) + plot.legend_width())
                .max(widest(&plot.footnote) + 30)
                .max(widest([&plot.title]) * 4 / 3)
        })
        .fold(PANEL.0, u32::max);
    let height = plots
        .iter()
        .map(|plot| {
            PANEL.1.max(90 + LINE * plot.names.len() as u32) + LINE * plot.footnote.len() as u32
        })
        .fold(PANEL.1, u32::max);
    let mut svg = String::new();
    let mut draw = || -> Drawn {
        let page =
            SVGBackend::with_string(&mut svg, (width * columns as u32, height * rows as u32))
                .into_drawing_area();
        page.fill(&WHITE)?;
        plots
            .iter()
            .zip(page.split_evenly((rows, columns)))
            .try_for_each(|(plot, panel)| plot.draw(&panel))?;
        page.present()
    };
    draw().map_err(|error| Error::Argument(format!("the plot cannot be drawn: {error}")))?;
    Ok(svg)
}

type Drawn = Result<(), DrawingAreaErrorKind<std::io::Error>>;

impl Page {
    /// The page as an SVG document.
    pub fn to_svg(&self) -> Result<String> {
        render(&self.plots)
    }

    /// Writes that to a file. A failure leaves an existing one whole.
    pub fn save_svg(&self, path: impl AsRef<std::path::Path>) -> Result<()> {
        crate::runtime::files::replace_file(path.as_ref(), &self.to_svg()?)
    }
}

impl Plot {
    /// The plot as an SVG document.
    pub fn to_svg(&self) -> Result<String> {
        render(std::slice::from_ref(self))
    }

    fn legend_width(&self) -> u32 {
        if self.legend.is_empty() { 0 } else { 40 + widest(&self.legend) }
    }

    fn draw(&self, panel: &DrawingArea<SVGBackend, Shift>) -> Drawn {
        let [x, y] =
            self.ranges().map(|(low, high)| low - 0.04 * (high - low)..high + 0.04 * (high - low));
        let ((width, height), middle) =
            (panel.dim_in_pixel(), (x.start.midpoint(x.end), y.start.midpoint(y.end)));
        let (panel, below) = panel.split_vertically(height - LINE * self.footnote.len() as u32);
        let (panel, beside) = panel.split_horizontally(width - self.legend_width());
        for (line, own) in (0..).step_by(LINE as usize).zip(&self.footnote) {
            below.draw(&Text::new(text(own), (14, line), (FONT, 13)))?;
        }
        for (line, (place, own)) in
            (50..).step_by(LINE as usize).zip(self.legend.iter().enumerate())
        {
            beside.draw(&PathElement::new(
                [(0, line + 5), (20, line + 5)],
                colour(place).stroke_width(2),
            ))?;
            beside.draw(&Text::new(text(own), (26, line), (FONT, 13)))?;
        }
        let mut chart = ChartBuilder::on(&panel)
            .caption(text(&self.title), (FONT, 18))
            .margin(14)
            .x_label_area_size(42)
            .y_label_area_size(if self.names.is_empty() {
                60
            } else {
                24 + widest(&self.names) + LINE * u32::from(!self.labels[1].is_empty())
            })
            .build_cartesian_2d(x, y)?;
        let name = |y: &f64| {
            let name = self
                .names
                .get((-y).round() as usize)
                .filter(|_| *y < 0.1 && (y - y.round()).abs() < 1e-6);
            name.map_or(String::new(), |name| text(name))
        };
        chart
            .configure_mesh()
            .max_light_lines(0)
            .bold_line_style(BLACK.mix(0.07))
            .x_labels(7)
            .y_labels(if self.names.is_empty() { 7 } else { self.names.len() + 6 })
            .x_label_formatter(&tick)
            .y_label_formatter(&|y| if self.names.is_empty() { tick(y) } else { name(y) })
            .label_style((FONT, 13))
            .axis_desc_style((FONT, 15))
            .x_desc(text(&self.labels[0]))
            .y_desc(text(&self.labels[1]))
            .draw()?;
        for layer in &self.layers {
            let points = layer.points().iter().copied();
            match layer {
                Layer::Points(all, place) => {
                    let radius = if all.len() > 500 { 2 } else { 3 };
                    chart.draw_series(
                        points.map(|point| {
                            Circle::new(point, radius, colour(*place).mix(0.65).filled())
                        }),
                    )
                }
                Layer::Density(_, counts) => {
                    let most = counts.iter().copied().max().unwrap_or(1).max(2) as f64;
                    let shade = |count: usize| {
                        let share = (count as f64).ln() / most.ln();
                        let between =
                            |light: f64, dark: f64| (light + share * (dark - light)) as u8;
                        RGBColor(between(158.0, 8.0), between(194.0, 29.0), between(228.0, 88.0))
                    };
                    let cells =
                        itertools::Itertools::sorted_by_key(points.zip(counts), |own| own.1);
                    chart.draw_series(
                        cells.map(|(point, &count)| Circle::new(point, 2, shade(count).filled())),
                    )
                }
                Layer::Notes(_, notes) => {
                    let mut taken = Vec::new();
                    let note = |(point, note): (super::Point, &String)| {
                        let (length, (x, y)) = (widest([note]) as i32, chart.backend_coord(&point));
                        let aside = if point.0 > middle.0 { -6 - length } else { 6 };
                        // One that would cover another moves towards the middle.
                        let is_free = |shift: &i32| {
                            taken.iter().all(|own: &(i32, i32)| {
                                (own.0 - x - aside).abs() > length + 6
                                    || (own.1 - y - shift).abs() > 11
                            })
                        };
                        let shift = (0..)
                            .map(|k| k * if point.1 > middle.1 { 4 } else { -4 })
                            .find(is_free)
                            .unwrap_or(0);
                        taken.push((x + aside, y + shift));
                        EmptyElement::at(point)
                            + Text::new(text(note), (aside, shift - 5), (FONT, 13))
                    };
                    let notes = points.zip(notes).map(note).into_vec();
                    chart.draw_series(notes)
                }
                Layer::Line(all, place) => chart
                    .draw_series([PathElement::new(all.clone(), colour(*place).stroke_width(2))]),
                Layer::Guide(all) => {
                    chart.draw_series([PathElement::new(all.clone(), BLACK.mix(0.45))])
                }
                Layer::Area(all, place) => {
                    chart.draw_series([Polygon::new(all.clone(), colour(*place).mix(0.18))])
                }
            }?;
        }
        Ok(())
    }
}
