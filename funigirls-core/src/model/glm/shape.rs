//! Families with one parameter to estimate: the negative binomial's shape and Tweedie's power.
//!
//! The engine climbs the profile likelihood, with a GLM fit at each value. The parameter is
//! orthogonal to the coefficients, so its derivatives at fixed means serve for the profile's.

use itertools::izip;

use super::options::{Dispersion, Glm, Method, Shape};
use super::solve::{Solution, Start};
use crate::design::Encoded;
use crate::engine::{
    Bounds, Control, Ladder, Maximum, Quadratic, Status, Warning, WhenSlow, maximise_over,
};
use crate::family::{Family, shape_slopes};
use crate::linalg::View;
use crate::link::Mean;
use crate::model::Estimate;
use crate::numeric::differences::differences;
use crate::runtime::items::Items;
use crate::{Error, Result};

/// A shape this many times the largest count cannot be told from the Poisson limit.
const LARGEST_SHAPE: f64 = 1e8;
/// Nearer to 1, Tweedie's density breaks up into spikes at the multiples of the dispersion.
const LEAST_POWER: f64 = 1.01;

#[derive(Clone, Debug)]
pub(crate) struct Shaped {
    pub estimate: Estimate,
    pub log_likelihood: f64,
    /// The one that the likelihood is taken at.
    pub dispersion: f64,
    pub warning: Option<Warning>,
}

impl Shaped {
    fn of_counts(
        shape: f64,
        at: &Quadratic,
        std_error: Option<f64>,
        warning: Option<Warning>,
    ) -> Self {
        Self {
            estimate: Estimate::new("shape", shape, std_error),
            log_likelihood: -0.5 * at.deviance,
            dispersion: 1.0,
            warning,
        }
    }
}

/// Rows, wherever they are, that a GLM can be fitted to at any value of its shape.
pub(crate) trait Refits {
    /// Fits the coefficients, and gives the deviance.
    fn hold(&mut self, shape: f64) -> Result<f64>;

    /// A sum at the means of the latest fit.
    fn sum(&mut self, terms: AtMeans) -> Option<Quadratic>;
}

/// What the search must know of the responses.
#[derive(Clone, Copy, Debug, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Extent {
    rows: usize,
    n_obs: usize,
    positives: usize,
    ln_total: f64,
    largest: f64,
}

impl Extent {
    pub fn of(design: &Encoded) -> Self {
        let positive = design.response.values.iter().copied().filter(|&y| y > 0.0);
        Self {
            rows: design.matrix.rows,
            n_obs: design.sample.n_obs,
            positives: positive.clone().count(),
            ln_total: positive.clone().map(f64::ln).sum(),
            largest: positive.fold(1.0, f64::max),
        }
    }

    pub fn merged(self, other: Self) -> Self {
        Self {
            rows: self.rows + other.rows,
            n_obs: self.n_obs + other.n_obs,
            positives: self.positives + other.positives,
            ln_total: self.ln_total + other.ln_total,
            largest: self.largest.max(other.largest),
        }
    }
}

/// A sum over rows whose means are held. Those of counts are of the saturated likelihood, which
/// lacks the deviance.
#[derive(Clone, Copy, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) enum AtMeans {
    /// In the reciprocal of the shape, at zero.
    PoissonLimit,
    LnShape(f64),
    /// In the power, and in the log dispersion of a response whose logarithm is `typical`.
    Tweedie {
        point: [f64; 2],
        typical: f64,
        step: f64,
    },
}

impl AtMeans {
    pub fn sum(self, model: &Glm, design: &Encoded, eta: &[f64]) -> Option<Quadratic> {
        let (response, mut sums) = (&design.response, Quadratic::zero(1));
        let means = eta.iter().map(|&eta| model.link.0.inverse(eta).0.value()).collect::<Vec<_>>();
        let rows = || {
            izip!((0..means.len()).map(|row| response.weight(row)), response.values.iter(), &means)
        };
        let shape = match self {
            Self::PoissonLimit => {
                for (weight, y, mean) in rows() {
                    sums.add_row(&[1.0], weight * ((y - mean).powi(2) - y), weight * mean * mean);
                }
                // The limit is taken by way of a shape, which fractional counts allow.
                1e100
            }
            Self::LnShape(ln_shape) => {
                let shape = ln_shape.exp();
                for (weight, &y, &mean) in rows() {
                    let [first, second] =
                        shape_slopes(y, mean, shape).map(|own| weight * shape * own);
                    sums.add_row(&[1.0], first, -first - shape * second);
                }
                shape
            }
            Self::Tweedie { point, typical, step } => {
                let deviance = |point: &[f64]| {
                    let (glm, dispersion) =
                        (model.at_shape(point[0]), model.tweedie_dispersion(point, typical));
                    let unit = |y, mean| {
                        if y == mean {
                            0.0
                        } else {
                            glm.family.functions.deviance(y, Mean::new(mean))
                        }
                    };
                    let deviance: f64 = rows().map(|(w, &y, &mean)| w * unit(y, mean)).sum();
                    Some(
                        deviance / dispersion
                            - 2.0 * glm.saturated_log_likelihood(design, dispersion)?,
                    )
                };
                return differences(&deviance, &point, &[step, 3e-5])
                    .map(Quadratic::of_derivatives);
            }
        };
        Some(Quadratic {
            deviance: -2.0 * model.at_shape(shape).saturated_log_likelihood(design, 1.0)?,
            ..sums
        })
    }
}

impl Glm {
    /// This model with the parameter that it estimates at a value.
    pub(crate) fn at_shape(&self, value: f64) -> Self {
        let family = match self.method {
            Method::Shape(Shape::Tweedie, _) => Family::tweedie(value),
            Method::Shape(Shape::NegativeBinomial, _) => Family::negative_binomial(value),
            _ => self.family.clone(),
        };
        Self { family, ..self.clone() }
    }

    fn tweedie_dispersion(&self, point: &[f64], typical: f64) -> f64 {
        match self.dispersion {
            Dispersion::Fixed(known) => known,
            Dispersion::Estimated => (point[1] + (2.0 - point[0]) * typical).exp(),
        }
    }
}

struct InMemory<'a> {
    model: &'a Glm,
    design: &'a Encoded,
    view: View<'a>,
    /// The last fit, which the next starts from, and its linear predictor.
    latest: Option<(Glm, Solution, Vec<f64>)>,
    /// What the first starts from.
    start: Option<Vec<f64>>,
}

impl Refits for InMemory<'_> {
    fn hold(&mut self, shape: f64) -> Result<f64> {
        let glm = self.model.at_shape(shape);
        glm.check(self.design)?;
        let near = self.latest.take().map(|latest| self.view.uncentre(&latest.1.point));
        let solution =
            glm.optimise(self.design, near.or(self.start.take()).map_or(Start::Cold, Start::Near))?;
        let eta = self.view.product(&solution.point, self.design.offset.as_deref());
        Ok(self.latest.insert((glm, solution, eta)).1.deviance)
    }

    fn sum(&mut self, terms: AtMeans) -> Option<Quadratic> {
        terms.sum(self.model, self.design, &self.latest.as_ref()?.2)
    }
}

/// Rows whose means stay as they are, whatever the shape.
struct AtPredictor<'a>(&'a Glm, &'a Encoded, &'a [f64]);

impl Refits for AtPredictor<'_> {
    fn hold(&mut self, shape: f64) -> Result<f64> {
        let (glm, response) = (self.0.at_shape(shape), &self.1.response);
        let row = |(row, &eta): (usize, &f64)| {
            response.weight(row)
                * glm.family.functions.deviance(response.values[row], glm.link.0.inverse(eta).0)
        };
        Ok(self.2.iter().enumerate().map(row).sum())
    }

    fn sum(&mut self, terms: AtMeans) -> Option<Quadratic> {
        terms.sum(self.0, self.1, self.2)
    }
}

impl Glm {
    /// The likeliest shape for this linear predictor, if this model estimates one.
    pub(crate) fn shape_at(
        &self,
        design: &Encoded,
        eta: impl FnOnce() -> Vec<f64>,
    ) -> Result<Option<Shaped>> {
        let Method::Shape(shape, fixed) = self.method else { return Ok(None) };
        let rough = Self { control: Control { is_checked: false, ..self.control }, ..self.clone() };
        shape
            .search(&rough, &mut AtPredictor(self, design, &eta()), Extent::of(design), fixed)
            .map(Some)
    }
}

impl Shape {
    /// The GLM at the estimate, or at `fixed`, and its optimum.
    pub fn solve(
        self,
        model: &Glm,
        design: &Encoded,
        fixed: Option<f64>,
    ) -> Result<(Glm, Solution, Shaped)> {
        let mut rows =
            InMemory { model, design, view: View::new(&design.matrix), latest: None, start: None };
        let shaped = self.search(model, &mut rows, Extent::of(design), fixed)?;
        rows.latest.map(|(glm, solution, _)| (glm, solution, shaped)).ok_or_else(|| self.failure())
    }

    /// The same from a neighbour's shape and coefficients, if that leads to an optimum in the interior.
    pub(super) fn follow(
        self,
        model: &Glm,
        design: &Encoded,
        (shape, coefficients): (f64, Vec<f64>),
    ) -> Option<(Glm, Solution, Shaped)> {
        // A profile reads only the deviance, which is then exact to rounding.
        let quick = Glm {
            control: Control { is_near: true, ..model.control.loose(1e-17) },
            ..model.clone()
        };
        let mut rows = InMemory {
            model: &quick,
            design,
            view: View::new(&design.matrix),
            latest: None,
            start: Some(coefficients),
        };
        let mut profile =
            Profile { shape: self, model: &quick, rows: &mut rows, extent: Extent::of(design) };
        let (top, shaped) = (self == Self::NegativeBinomial && shape.is_finite())
            .then(|| profile.climb_shape(shape.ln()).ok())??;
        let is_interior = shaped.warning.is_none()
            && top.at_bound.is_empty()
            && (shaped.estimate.value()? / shape).ln().abs() < 1.0;
        let (glm, solution, _) =
            rows.latest.filter(|own| is_interior && own.1.status == Status::Converged)?;
        Some((Glm { control: model.control, ..glm }, solution, shaped))
    }

    /// The estimate, at which it leaves `rows` held.
    pub fn search(
        self,
        model: &Glm,
        rows: &mut dyn Refits,
        extent: Extent,
        fixed: Option<f64>,
    ) -> Result<Shaped> {
        let mut profile = Profile { shape: self, model, rows, extent };
        match self {
            Self::NegativeBinomial => profile.negative_binomial(fixed),
            Self::Tweedie => profile.tweedie(fixed),
        }
    }

    fn failure(self) -> Error {
        Error::Fit(format!("these responses leave nothing to estimate the {} from", self.name()))
    }
}

struct Profile<'a> {
    shape: Shape,
    model: &'a Glm,
    rows: &'a mut dyn Refits,
    extent: Extent,
}

impl Profile<'_> {
    /// The parameter is the first unknown.
    fn climb(
        &mut self,
        (start, bounds, rungs): (Vec<f64>, &[Bounds], Vec<f64>),
        outward: fn(f64) -> f64,
        terms: &dyn Fn(&[f64]) -> AtMeans,
    ) -> Result<Maximum> {
        let ladders = vec![Ladder::new(0, rungs, self.extent.rows)];
        let (control, mut held) =
            (Control { tolerance: 1e-16, is_near: false, ..self.model.control }, (f64::NAN, 0.0));
        let mut surface = |point: &[f64]| {
            if std::mem::replace(&mut held.0, f64::NAN) != point[0] {
                held.1 = self.rows.hold(outward(point[0])).ok()?;
            }
            held.0 = point[0];
            self.likelihood(terms(point), held.1).ok()
        };
        maximise_over(&mut surface, bounds, start, WhenSlow::Differentiate, control, ladders)
            .ok_or_else(|| self.shape.failure())
    }

    fn likelihood(&mut self, terms: AtMeans, deviance: f64) -> Result<Quadratic> {
        let mut sums = self.rows.sum(terms).ok_or_else(|| self.shape.failure())?;
        sums.deviance += if self.shape == Shape::Tweedie { 0.0 } else { deviance };
        Ok(sums)
    }

    fn negative_binomial(&mut self, fixed: Option<f64>) -> Result<Shaped> {
        let deviance = self.rows.hold(fixed.unwrap_or(f64::INFINITY))?;
        let terms = fixed.filter(|own| own.is_finite()).map(|own| AtMeans::LnShape(own.ln()));
        let first = self.likelihood(terms.unwrap_or(AtMeans::PoissonLimit), deviance)?;
        if let Some(shape) = fixed {
            return Ok(Shaped::of_counts(shape, &first, None, None));
        }
        let moment = first.information[(0, 0)] / first.score[0];
        let (top, shaped) =
            self.climb_shape(if moment > 0.0 { moment.ln() } else { f64::INFINITY })?;
        if top.at_bound.is_empty()
            && top.quadratic.deviance < first.deviance - 1e-12 * first.deviance.abs()
        {
            return Ok(shaped);
        }
        let warning = Warning::NoOverdispersion { limit: "Poisson".into() };
        self.rows
            .hold(f64::INFINITY)
            .map(|_| Shaped::of_counts(f64::INFINITY, &first, None, Some(warning)))
    }

    /// The negative binomial's maximum from a log shape.
    fn climb_shape(&mut self, start: f64) -> Result<(Maximum, Shaped)> {
        let ln_largest = self.extent.largest.ln();
        let bounds = Bounds { upper: ln_largest + LARGEST_SHAPE.ln(), ..Bounds::NONE };
        let rungs =
            (0..).map(|k| 1.5 * f64::from(k) - 4.0).take_while(|&rung| rung < ln_largest + 3.0);
        let top = self.climb(
            (vec![bounds.clamp(start)], &[bounds], rungs.collected()),
            f64::exp,
            &|point| AtMeans::LnShape(point[0]),
        )?;
        let (shape, warning) = (top.point[0].exp(), self.doubt(&top, f64::INFINITY));
        let std_error = warning.is_none().then(|| shape / top.quadratic.information[(0, 0)].sqrt());
        let shaped = Shaped::of_counts(shape, &top.quadratic, std_error, warning);
        self.rows.hold(shape).map(|_| (top, shaped))
    }

    fn tweedie(&mut self, fixed: Option<f64>) -> Result<Shaped> {
        let Extent { rows, n_obs, positives, ln_total, .. } = self.extent;
        let most = if positives < rows { 1.99 } else { 6.0 };
        let range = Bounds { lower: LEAST_POWER, upper: most };
        if let Some(power) = fixed.filter(|&power| range.clamp(power) != power) {
            let reason = format!("`power` cannot be {power}; its range is {LEAST_POWER} to {most}");
            return Err(Error::Argument(reason));
        }
        // The second unknown is the log dispersion of a typical response, which has no units.
        let (power, typical) = (fixed.unwrap_or(1.5), ln_total / positives as f64);
        let start =
            vec![power, (self.rows.hold(power)? / n_obs as f64).ln() - (2.0 - power) * typical];
        let is_known = self.model.dispersion != Dispersion::Estimated;
        let bounds = [
            fixed.map_or(range, Bounds::at),
            if is_known { Bounds::at(0.0) } else { Bounds::NONE },
        ];
        let rungs = vec![1.04, 1.1, 1.4, 1.7, 1.95, 2.5, 3.5, 5.0];
        let top = self.climb((start, &bounds, rungs), |power| power, &|point| {
            let step = 3e-5 * (point[0] - 1.0).min(if most < 2.0 { 2.0 - point[0] } else { 1.0 });
            AtMeans::Tweedie { point: [point[0], point[1]], typical, step }
        })?;
        let (power, warning) = (top.point[0], self.doubt(&top, top.point[0]));
        let std_error = (warning.is_none() && fixed.is_none())
            .then(|| top.covariance(&bounds).0[(0, 0)].sqrt());
        self.rows.hold(power).map(|_| Shaped {
            estimate: Estimate::new("power", power, std_error),
            log_likelihood: -0.5 * top.quadratic.deviance,
            dispersion: self.model.tweedie_dispersion(&top.point, typical),
            warning,
        })
    }

    fn doubt(&self, top: &Maximum, bound: f64) -> Option<Warning> {
        let parameter = String::from(self.shape.name());
        if !top.converged {
            Some(Warning::NotConverged { iterations: top.iterations })
        } else if !top.escaping.is_empty() {
            Some(Warning::Unidentified { parameters: vec![parameter] })
        } else {
            top.at_bound.contains(&0).then_some(Warning::AtBound { parameter, value: bound })
        }
    }
}
