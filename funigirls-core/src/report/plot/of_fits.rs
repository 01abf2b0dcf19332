//! Diagnostic plots of a fit.

use itertools::{Itertools, izip};

use super::smoother::trend;
use super::{Layer, Page, Plot, Point};
use crate::data::{Column, Frame, Name, Storage};
use crate::formula::Expr;
use crate::inference::{Diagnostics, Influence, Residual, RowResults, dispersion};
use crate::model::Fitted;
use crate::model::glm::{Fit, HasMeans};
use crate::numeric::distribution::normal_quantile;
use crate::runtime::distinct::Distinct;
use crate::runtime::items::Items;
use crate::runtime::order::Order;
use crate::runtime::parallel;
use crate::{Error, Result};

/// With 19, a point of a true model falls outside the envelope one time in ten.
const SIMULATIONS: usize = 19;
const NOTED: usize = 3;
const STANDARDISED: &str = "standardised residual";

impl Page {
    /// The standard four panels: residuals against fitted values, their normal plot, their size
    /// against fitted values, and against leverage.
    pub fn diagnostics(fit: &impl Diagnostics) -> Result<Self> {
        let (fitted, residuals) = (fit.fitted_values(), fit.residuals(Residual::Standardised)?);
        let sizes =
            izip!(fitted, &residuals).map(|(fitted, residual)| (fitted, residual.abs().sqrt()));
        Ok(Self::new([
            Plot::residuals(fit, Residual::Standardised)?,
            Plot::normal(&residuals)
                .labels("normal quantile", STANDARDISED)
                .noted(&unsorted(&residuals), &residuals),
            Plot::new("Scale and location", "fitted value", "root of absolute residual")
                .cloud(sizes, &residuals),
            Plot::leverage(fit)?,
        ]))
    }
}

fn label(kind: Residual) -> &'static str {
    match kind {
        Residual::Response => "response residual",
        Residual::Working => "working residual",
        Residual::Pearson => "Pearson residual",
        Residual::Deviance => "deviance residual",
        Residual::Anscombe => "Anscombe residual",
        Residual::Standardised | Residual::StandardisedPearson => STANDARDISED,
        Residual::Studentised => "studentised residual",
        Residual::Quantile(_) => "quantile residual",
    }
}

fn by_row(values: Vec<f64>) -> impl Iterator<Item = (f64, f64)> {
    (1..).map(f64::from).zip(values)
}

/// The finite values in order, each with its normal or half-normal quantile.
fn ordered(values: &[f64], half: bool) -> Vec<(f64, f64)> {
    let finite = values.iter().filter(|value| value.is_finite());
    let sorted = finite
        .map(|&value| if half { value.abs() } else { value })
        .sorted_unstable_by(f64::total_cmp)
        .into_vec();
    let (count, shift) = (sorted.len() as f64, if sorted.len() <= 10 { 0.375 } else { 0.5 });
    let quantile = |rank: f64| {
        let share = (rank - shift) / (count + 1.0 - 2.0 * shift);
        normal_quantile(if half { 0.5 + 0.5 * share } else { share })
    };
    by_row(sorted).map(|(rank, value)| (quantile(rank), value)).collected()
}

/// The same points in the order of their rows.
fn unsorted(values: &[f64]) -> Vec<Point> {
    let (rows, mut points) = (
        values.iter().positions(|own| own.is_finite()).rising(|&row| values[row]),
        vec![(f64::NAN, f64::NAN); values.len()],
    );
    izip!(rows, ordered(values, false)).for_each(|(row, point)| points[row] = point);
    points
}

impl Plot {
    /// Residuals against fitted values.
    pub fn residuals(fit: &impl Diagnostics, kind: Residual) -> Result<Self> {
        Ok(Self::against_fitted(&fit.fitted_values(), &fit.residuals(kind)?)
            .labels("fitted value", label(kind)))
    }

    /// Any residuals against any fitted values, with their trend and the numbers of the three worst rows.
    pub fn against_fitted(fitted: &[f64], residuals: &[f64]) -> Self {
        let points = fitted.iter().copied().zip(residuals.iter().copied());
        Self::new("Residuals against fitted values", "fitted value", "residual")
            .cloud(points, residuals)
            .across(0.0, 0.0)
    }

    /// A point for each row, with their trend and notes.
    fn cloud(self, points: impl Iterator<Item = Point>, faults: &[f64]) -> Self {
        let points = points.into_vec();
        self.dots(points.iter().copied()).line(1, trend(&points)).noted(&points, faults)
    }

    /// Numbers the rows whose faults are the largest in size.
    fn noted(mut self, points: &[Point], faults: &[f64]) -> Self {
        let rows =
            izip!(1_usize.., points, faults).filter(|own| (own.1.0 + own.1.1 + own.2).is_finite());
        let worst = rows.k_smallest_by(NOTED, |a, b| b.2.abs().total_cmp(&a.2.abs()));
        let (points, numbers) = worst.map(|own| (*own.1, own.0.to_string())).unzipped();
        self.layers.push(Layer::Notes(points, numbers));
        self
    }

    /// Residuals against the number of their row.
    pub fn index(fit: &impl Diagnostics, kind: Residual) -> Result<Self> {
        let residuals = fit.residuals(kind)?;
        Ok(Self::new("Residuals in order", "row", label(kind))
            .cloud(by_row(residuals.clone()), &residuals)
            .across(0.0, 0.0))
    }

    /// The normal probability plot of any values.
    pub fn normal(values: &[f64]) -> Self {
        Self::new("Normal plot", "normal quantile", "value")
            .dots(ordered(values, false))
            .across(0.0, 1.0)
    }

    /// The half-normal probability plot of their sizes.
    pub fn half_normal(values: &[f64]) -> Self {
        Self::new("Half-normal plot", "half-normal quantile", "absolute value")
            .dots(ordered(values, true))
            .across(0.0, 1.0)
    }

    /// The normal plot of the standardised residuals, in the range of those from 19 refits to
    /// simulated responses.
    pub fn normal_envelope<R>(fit: &Fit<R>, seed: u64) -> Result<Self> {
        Self::new("Normal plot", "normal quantile", STANDARDISED).enveloped(fit, seed, false)
    }

    /// The same for the half-normal plot.
    pub fn half_normal_envelope<R>(fit: &Fit<R>, seed: u64) -> Result<Self> {
        Self::new("Half-normal plot", "half-normal quantile", "absolute standardised residual")
            .enveloped(fit, seed, true)
    }

    fn enveloped<R>(self, fit: &Fit<R>, seed: u64, half: bool) -> Result<Self> {
        let sorted =
            |fit: &Fit<R>| Ok::<_, Error>(ordered(&fit.residuals(Residual::Standardised)?, half));
        let (observed, rows, scale) = (sorted(fit)?, fit.row_means(), dispersion(fit)?);
        let simulated = parallel::map(0..SIMULATIONS, |stream| {
            sorted(&fit.refit(
                fit.design().encoded.with_response(rows.draw(scale, seed, stream)?.into()),
            )?)
        });
        let mut band =
            observed.iter().map(|point| (point.0, f64::INFINITY, f64::NEG_INFINITY)).into_vec();
        for points in simulated {
            izip!(&mut band, points?)
                .for_each(|(row, (_, value))| *row = (row.0, row.1.min(value), row.2.max(value)));
        }
        Ok(self.band(band).dots(observed))
    }

    /// Standardised Pearson residuals against leverage. The rows of greatest Cook's distance are numbered.
    pub fn leverage(fit: &impl Diagnostics) -> Result<Self> {
        let points = izip!(fit.leverage(), fit.residuals(Residual::StandardisedPearson)?);
        Ok(Self::new("Residuals against leverage", "leverage", "standardised Pearson residual")
            .cloud(points, &fit.cooks_distance())
            .across(0.0, 0.0))
    }

    /// A hanging rootogram of counts up to 60. The root of each one's frequency hangs from that of its
    /// expected frequency, so a bar that ends below zero is a count that the fit expects too seldom.
    pub fn rootogram(fit: &impl RowResults) -> Result<Self> {
        let response = &fit.design().encoded.response;
        let largest = response.values.iter().copied().fold(0.0, f64::max).min(60.0) as usize;
        let mut observed = vec![0.0; largest + 1];
        let expected = fit.try_expected_counts(largest)?.into_iter().map(|own| own.max(0.0).sqrt());
        for (row, &y) in response.values.iter().enumerate() {
            observed
                .get_mut(y.round() as usize)
                .into_iter()
                .for_each(|own| *own += response.weight(row));
        }
        let (tops, mut plot) = (
            (0..).map(f64::from).zip(expected).into_vec(),
            Self::new("Rootogram", &response.expr.label(), "root of frequency"),
        );
        for (&(x, top), observed) in tops.iter().zip(observed) {
            let bottom = top - f64::sqrt(observed);
            plot = plot.with(
                Layer::area,
                [(x - 0.4, bottom), (x - 0.4, top), (x + 0.4, top), (x + 0.4, bottom)],
            );
        }
        Ok(plot.line(1, tops.clone()).dots(tops).across(0.0, 0.0))
    }

    /// Cook's distance against the number of its row.
    pub fn influence(fit: &impl Influence) -> Self {
        let distances = fit.cooks_distance();
        let points = by_row(distances.clone()).into_vec();
        Self::new("Influence", "row", "Cook's distance")
            .dots(points.clone())
            .noted(&points, &distances)
            .across(0.0, 0.0)
    }

    /// The partial residuals of a term in one numeric column, against that column.
    pub fn partial_residuals<R>(fit: &Fit<R>, term: &str) -> Result<Self> {
        let (design, partials) = (&fit.design().encoded, fit.partial_residuals()?);
        let partial = partials.column(term)?.numbers().unwrap_or_default();
        let own = (0..design.terms.len()).filter(|&index| design.term_label(index) == term);
        let variables =
            own.flat_map(|index| design.expansion.variables_of(&design.expansion.terms[index]));
        let name = variables
            .flat_map(Expr::columns)
            .distinct()
            .exactly_one()
            .map_err(|_| Error::term(term, "reads more than one column"))?;
        let x = numeric(&design.sample.table, name)?;
        let parts = izip!(x, partial, fit.residuals(Residual::Working)?)
            .map(|(&x, partial, residual)| (x, partial - residual));
        let curve = super::thin(
            parts
                .filter(|point| point.1.is_finite())
                .sorted_by(|a, b| a.0.total_cmp(&b.0))
                .collected(),
        )
        .0;
        Ok(Self::new(&format!("Partial residuals of {term}"), name, "partial residual")
            .dots(izip!(x, partial).map(|(&x, &y)| (x, y)))
            .line(1, curve))
    }

    /// The responses against a numeric column, with the fitted mean and its confidence band at a
    /// level such as 0.95. Other numbers are held at their lower median, and factors at their
    /// commonest level.
    pub fn curve<R>(fit: &Fit<R>, column: &str, level: f64) -> Result<Self> {
        const POINTS: u32 = 200;
        let design = &fit.design().encoded;
        let (table, rows) = (&design.sample.table, &design.sample.rows);
        let observed = izip!(rows.iter(), fit.design().response())
            .map(|(row, &y)| Ok((numeric(table, column)?[row], y)));
        let observed: Vec<_> = observed.collected::<Result<_>>()?;
        let [(left, right), _] = super::extent(observed.iter());
        let grid = (0..=POINTS)
            .map(|k| left + (right - left) * f64::from(k) / f64::from(POINTS))
            .into_vec();
        let mut frame = Frame::builder().column(column, &grid);
        let read = design.recipe.exprs().flat_map(Expr::columns);
        for name in read.distinct().filter(|name: &&Name| &***name != column) {
            let kept = rows.take(table.column(name)?.clone());
            frame = frame.column(name, kept.take(&vec![typical_row(&kept); grid.len()]));
        }
        let means = fit.predict_encoded(design.encode(&frame.build()?)?, false);
        let band = izip!(&grid, means.intervals(level)?)
            .filter_map(|(&x, interval)| Some((x, interval?.lower(), interval?.upper())));
        let plot = Self::new("Fitted curve", column, &design.response.expr.label());
        Ok(plot.band(band.collected()).dots(observed).line(1, izip!(grid, means.to_vec())))
    }
}

fn numeric<'a>(table: &'a Frame, name: &str) -> Result<&'a [f64]> {
    table
        .column(name)?
        .numbers()
        .ok_or_else(|| Error::term(name, "is a factor, but this plot needs a number"))
}

fn typical_row(column: &Column) -> usize {
    match &column.0 {
        Storage::Numbers(values) => {
            (0..values.len()).rising(|&row| values[row]).into_iter().nth((values.len() - 1) / 2)
        }
        Storage::Factor(factor) => {
            let counts = factor.codes.iter().counts();
            factor.codes.iter().position_min_by_key(|code| std::cmp::Reverse(counts[code]))
        }
    }
    .unwrap_or(0)
}
