//! Families with one parameter to estimate: the negative binomial's shape and Tweedie's power.
//!
//! The engine climbs the profile likelihood, with a GLM fit at each value. The parameter is
//! orthogonal to the coefficients, so its derivatives at fixed means serve for the profile's.

use std::f64::consts::TAU;

use itertools::izip;
use statrs::function::gamma::digamma;

use super::Glm;
use super::solve::{Solution, Start};
use crate::calculus::trigamma;
use crate::design::Encoded;
use crate::differences::{FINE_STEP, fine_differences};
use crate::engine::{Bounds, Control, Quadratic, Warning, WhenSlow, maximise};
use crate::family::{Family, Observation};
use crate::linalg::View;
use crate::link::Mean;
use crate::model::Estimate;
use crate::{Error, Result};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Shape {
    NegativeBinomial,
    Tweedie,
}

/// Beyond this shape, a negative binomial likelihood cannot be told from rounding error.
const LARGEST_SHAPE: f64 = 1e7;

#[derive(Clone, Debug)]
pub(crate) struct Shaped {
    pub estimate: Estimate,
    pub log_likelihood: f64,
    pub warning: Option<Warning>,
}

impl Shape {
    pub fn family_name(self) -> &'static str {
        if self == Self::Tweedie { "tweedie" } else { "negative-binomial" }
    }

    pub fn name(self) -> &'static str {
        if self == Self::Tweedie { "power" } else { "shape" }
    }

    fn glm(self, model: &Glm, value: f64) -> Glm {
        let family = if self == Self::Tweedie {
            Family::tweedie(value)
        } else {
            Family::negative_binomial(value)
        };
        Glm { family, ..model.clone() }
    }

    /// The GLM at the estimate, or at `fixed`, and its optimum.
    pub fn solve(
        self,
        model: &Glm,
        design: &Encoded,
        fixed: Option<f64>,
    ) -> Result<(Glm, Solution, Shaped)> {
        let view = View::new(&design.matrix);
        let fit = |value: f64, near: Option<&Solution>| {
            let glm = self.glm(model, value);
            glm.check(design)?;
            let solution = glm.optimise(
                design,
                near.map_or(Start::Cold, |near| Start::Near(view.uncentre(&near.point))),
            )?;
            let eta = view.product(&solution.point, design.offset.as_deref());
            let means = eta.iter().map(|&eta| glm.link.0.inverse(eta).0.value()).collect();
            Ok::<_, Error>((solution, Rows { design, means }))
        };
        let (mut latest, rows) =
            fit(fixed.unwrap_or(if self == Self::Tweedie { 1.5 } else { f64::INFINITY }), None)?;
        let (start, bounds) = match (fixed, self) {
            (Some(value), _) => (value, Bounds::at(value)),
            (None, Self::NegativeBinomial) => rows.moment_shape(),
            (None, Self::Tweedie) if design.response.values.contains(&0.0) => {
                (1.5, Bounds { lower: 1.0, upper: 1.99 })
            }
            (None, Self::Tweedie) => (1.5, Bounds { lower: 0.0, upper: 6.0 }),
        };
        let failed = || {
            Error::Fit(format!(
                "these responses leave nothing to estimate the {} from",
                self.name()
            ))
        };
        let (value, mut warning) = if bounds.is_fixed() {
            (start, None)
        } else {
            let at = |point: &[f64]| {
                let (solution, rows) = fit(self.outward(point[0]), Some(&latest)).ok()?;
                latest = solution;
                rows.quadratic(self, self.outward(point[0]))
            };
            let control = Control { tolerance: 1e-18, ..model.control };
            let maximum = maximise(at, &[bounds], vec![start], WhenSlow::CarryOn, control)
                .ok_or_else(failed)?;
            let value = if self == Self::NegativeBinomial && !maximum.at_bound.is_empty() {
                f64::INFINITY
            } else {
                self.outward(maximum.point[0])
            };
            let at_bound = (!maximum.at_bound.is_empty())
                .then(|| Warning::AtBound { parameter: self.name().into(), value });
            (
                value,
                at_bound.or((!maximum.converged)
                    .then_some(Warning::NotConverged { iterations: maximum.iterations })),
            )
        };
        if value == f64::INFINITY && fixed.is_none() {
            warning = Some(Warning::NoOverdispersion { limit: "Poisson".into() });
        }
        let (solution, rows) = fit(value, Some(&latest))?;
        let here = rows.quadratic(self, value).ok_or_else(failed)?;
        let scale = if self == Self::Tweedie { 1.0 } else { value };
        let std_error =
            (warning.is_none() && fixed.is_none()).then(|| scale / here.information[(0, 0)].sqrt());
        let shaped = Shaped {
            estimate: Estimate::new(self.name(), value, std_error),
            log_likelihood: -0.5 * here.deviance,
            warning,
        };
        Ok((self.glm(model, value), solution, shaped))
    }

    fn outward(self, inner: f64) -> f64 {
        if self == Self::Tweedie { inner } else { inner.exp() }
    }
}

struct Rows<'a> {
    design: &'a Encoded,
    means: Vec<f64>,
}

impl Rows<'_> {
    /// Each row's weight, response and mean.
    fn iter(&self) -> impl Iterator<Item = (f64, f64, f64)> {
        let response = &self.design.response;
        izip!(0.., response.values.iter(), &self.means)
            .map(|(row, &y, &mean)| (response.weight(row), y, mean))
    }

    /// From a Poisson fit, a start for ln θ and its range; or infinity, if the likelihood falls
    /// on the way in from there.
    fn moment_shape(&self) -> (f64, Bounds) {
        let excess: f64 = self.iter().map(|(w, y, mean)| w * ((y - mean).powi(2) - y)).sum();
        let shape = self.iter().map(|(w, _, mean)| w * mean * mean).sum::<f64>() / excess;
        if shape > 0.0 && shape < LARGEST_SHAPE {
            (shape.ln(), Bounds { upper: LARGEST_SHAPE.ln(), ..Bounds::NONE })
        } else {
            (f64::INFINITY, Bounds::at(f64::INFINITY))
        }
    }

    fn quadratic(&self, shape: Shape, value: f64) -> Option<Quadratic> {
        let (deviance, score, information) = match shape {
            Shape::NegativeBinomial => self.in_ln_shape(value)?,
            Shape::Tweedie => {
                let (deviance, slope, bend) = fine_differences(
                    |power| self.extended_deviance(power[0]),
                    &[value],
                    &[FINE_STEP],
                )?;
                (deviance, -0.5 * slope[0], 0.5 * bend[(0, 0)])
            }
        };
        Some(Quadratic {
            deviance,
            score: vec![score],
            information: faer::mat![[information]],
            pearson: 0.0,
        })
    }

    fn in_ln_shape(&self, shape: f64) -> Option<(f64, f64, f64)> {
        let family = Family::negative_binomial(shape);
        let (mut total, mut first, mut second) = (0.0, 0.0, 0.0);
        for (weight, y, mean) in self.iter() {
            total += family.functions.log_likelihood(
                Observation { response: y, weight, trials: None },
                Mean::new(mean),
                1.0,
            )?;
            if shape.is_finite() {
                let sum = mean + shape;
                first += weight
                    * (digamma(y + shape) - digamma(shape) - (mean / shape).ln_1p()
                        + (mean - y) / sum);
                second += weight
                    * (trigamma(y + shape) - trigamma(shape) + mean / (shape * sum)
                        - (mean - y) / (sum * sum));
            }
        }
        Some((-2.0 * total, shape * first, -shape * (first + shape * second)))
    }

    fn extended_deviance(&self, power: f64) -> Option<f64> {
        let family = Family::tweedie(power);
        let deviance = self
            .iter()
            .map(|(weight, y, mean)| weight * family.functions.deviance(y, Mean::new(mean)))
            .sum();
        Some(extended_deviance(self.design, power, deviance, None))
            .filter(|value| value.is_finite())
    }
}

/// Minus twice Nelder and Pregibon's extended quasi-likelihood, at the best dispersion unless one
/// is given. A zero adds its exact log-probability, which is its deviance term alone.
pub(super) fn extended_deviance(
    design: &Encoded,
    power: f64,
    deviance: f64,
    dispersion: Option<f64>,
) -> f64 {
    let (mut spread, mut positive) = (0.0, 0.0);
    for (row, y) in design.response.values.iter().enumerate().filter(|entry| *entry.1 > 0.0) {
        let copies = design.sample.copies(row);
        spread += copies * (power * y.ln() - (design.response.weight(row) / copies).ln());
        positive += copies;
    }
    let dispersion = dispersion.unwrap_or(deviance / positive);
    deviance / dispersion + positive * (TAU * dispersion).ln() + spread
}
