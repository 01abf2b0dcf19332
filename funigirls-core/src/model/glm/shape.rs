//! Families with one parameter to estimate: the negative binomial's shape and Tweedie's power.
//!
//! The engine climbs the profile likelihood, with a GLM fit at each value. The parameter is
//! orthogonal to the coefficients, so its derivatives at fixed means serve for the profile's.

use itertools::izip;

use super::options::{Dispersion, Glm, Shape};
use super::solve::{Solution, Start};
use crate::design::Encoded;
use crate::engine::{
    Bounds, Control, Ladder, Maximum, Quadratic, Warning, WhenSlow, maximise_over,
};
use crate::family::{Family, shape_slopes};
use crate::linalg::View;
use crate::link::Mean;
use crate::model::Estimate;
use crate::numeric::differences::differences;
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

impl Shape {
    /// The GLM at the estimate, or at `fixed`, and its optimum.
    pub fn solve(
        self,
        model: &Glm,
        design: &Encoded,
        fixed: Option<f64>,
    ) -> Result<(Glm, Solution, Shaped)> {
        let mut profile =
            Profile { shape: self, model, design, view: View::new(&design.matrix), latest: None };
        match self {
            Self::NegativeBinomial => profile.negative_binomial(fixed),
            Self::Tweedie => profile.tweedie(fixed),
        }
    }
}

struct Profile<'a> {
    shape: Shape,
    model: &'a Glm,
    design: &'a Encoded,
    view: View<'a>,
    /// The coefficients of the last fit, which the next starts from.
    latest: Option<Vec<f64>>,
}

/// The GLM at one value of the parameter.
struct Held {
    glm: Glm,
    solution: Solution,
    means: Vec<f64>,
}

/// The likelihood at a point, with the means of a fit.
type AtMeans<'a, P> = dyn Fn(&P, &Held, &[f64]) -> Option<Quadratic> + 'a;

impl Profile<'_> {
    fn glm(&self, value: f64) -> Glm {
        let family =
            if self.shape == Shape::Tweedie { Family::tweedie } else { Family::negative_binomial };
        Glm { family: family(value), ..self.model.clone() }
    }

    fn hold(&mut self, value: f64) -> Result<Held> {
        let glm = self.glm(value);
        glm.check(self.design)?;
        let solution =
            glm.optimise(self.design, self.latest.take().map_or(Start::Cold, Start::Near))?;
        self.latest = Some(self.view.uncentre(&solution.point));
        let eta = self.view.product(&solution.point, self.design.offset.as_deref());
        let means = eta.iter().map(|&eta| glm.link.0.inverse(eta).0.value()).collect();
        Ok(Held { glm, solution, means })
    }

    /// Each row's weight, response and mean.
    fn rows<'a>(&'a self, means: &'a [f64]) -> impl Iterator<Item = (f64, f64, f64)> {
        let response = &self.design.response;
        izip!(0.., response.values.iter(), means)
            .map(|(row, &y, &mean)| (response.weight(row), y, mean))
    }

    fn failure(&self) -> Error {
        Error::Fit(format!(
            "these responses leave nothing to estimate the {} from",
            self.shape.name()
        ))
    }

    /// The parameter is the first unknown.
    fn climb(
        &mut self,
        (start, bounds, rungs): (Vec<f64>, &[Bounds], Vec<f64>),
        outward: fn(f64) -> f64,
        at: &AtMeans<Self>,
    ) -> Result<Maximum> {
        let ladder = Ladder::new(0, rungs, self.design.matrix.rows);
        let control = Control { tolerance: 1e-16, ..self.model.control };
        let mut held: Option<(f64, Held)> = None;
        let mut surface = |point: &[f64]| {
            if held.as_ref().is_none_or(|held| held.0 != point[0]) {
                held = Some((point[0], self.hold(outward(point[0])).ok()?));
            }
            at(self, &held.as_ref()?.1, point)
        };
        let top = maximise_over(
            &mut surface,
            bounds,
            start,
            WhenSlow::Differentiate,
            control,
            vec![ladder],
        );
        top.ok_or_else(|| self.failure())
    }

    fn negative_binomial(&mut self, fixed: Option<f64>) -> Result<(Glm, Solution, Shaped)> {
        let first = self.hold(fixed.unwrap_or(f64::INFINITY))?;
        let finish = |profile: &Self, held: Held, shape: f64, std_error, warning| {
            let log_likelihood =
                profile.counts_likelihood(&held, shape).ok_or_else(|| profile.failure())?;
            let estimate = Estimate::new("shape", shape, std_error);
            Ok((
                held.glm,
                held.solution,
                Shaped { estimate, log_likelihood, dispersion: 1.0, warning },
            ))
        };
        if let Some(shape) = fixed {
            return finish(self, first, shape, None, None);
        }
        let ln_largest = self.design.response.values.iter().copied().fold(1.0, f64::max).ln();
        let bounds = Bounds { upper: ln_largest + LARGEST_SHAPE.ln(), ..Bounds::NONE };
        let excess: f64 =
            self.rows(&first.means).map(|(w, y, mean)| w * ((y - mean).powi(2) - y)).sum();
        let moment =
            self.rows(&first.means).map(|(w, _, mean)| w * mean * mean).sum::<f64>() / excess;
        let start = if moment > 0.0 { bounds.clamp(moment.ln()) } else { bounds.upper };
        let rungs =
            (0..).map(|k| 1.5 * f64::from(k) - 4.0).take_while(|&rung| rung < ln_largest + 3.0);
        let top =
            self.climb((vec![start], &[bounds], rungs.collect()), f64::exp, &Self::in_ln_shape)?;

        let limit = self.counts_likelihood(&first, f64::INFINITY).unwrap_or(f64::NEG_INFINITY);
        if !top.at_bound.is_empty() || -0.5 * top.quadratic.deviance <= limit + 1e-12 * limit.abs()
        {
            let warning = Warning::NoOverdispersion { limit: "Poisson".into() };
            return finish(self, first, f64::INFINITY, None, Some(warning));
        }
        let (shape, warning) = (top.point[0].exp(), self.doubt(&top, f64::INFINITY));
        let std_error = warning.is_none().then(|| shape / top.quadratic.information[(0, 0)].sqrt());
        let held = self.hold(shape)?;
        finish(self, held, shape, std_error, warning)
    }

    /// The Poisson limit is taken by way of a shape, which fractional counts allow.
    fn counts_likelihood(&self, held: &Held, shape: f64) -> Option<f64> {
        let glm = self.glm(shape.min(1e100));
        Some(glm.saturated_log_likelihood(self.design, 1.0)? - 0.5 * held.solution.deviance)
    }

    fn in_ln_shape(&self, held: &Held, point: &[f64]) -> Option<Quadratic> {
        let (shape, mut sums) = (point[0].exp(), Quadratic::zero(1));
        for (weight, y, mean) in self.rows(&held.means) {
            let [first, second] = shape_slopes(y, mean, shape).map(|own| weight * shape * own);
            sums.add_row(&[1.0], first, -first - shape * second);
        }
        Some(Quadratic { deviance: -2.0 * self.counts_likelihood(held, shape)?, ..sums })
    }

    fn tweedie(&mut self, fixed: Option<f64>) -> Result<(Glm, Solution, Shaped)> {
        let responses = &self.design.response.values;
        let most = if responses.contains(&0.0) { 1.99 } else { 6.0 };
        let range = Bounds { lower: LEAST_POWER, upper: most };
        if let Some(power) = fixed.filter(|&power| range.clamp(power) != power) {
            let reason = format!("`power` cannot be {power}; its range is {LEAST_POWER} to {most}");
            return Err(Error::Argument(reason));
        }
        let power = fixed.unwrap_or(1.5);
        let first = self.hold(power)?;
        // The second unknown is the log dispersion of a typical response, which has no units.
        let logarithms = Vec::from_iter(responses.iter().filter(|&&y| y > 0.0).map(|y| y.ln()));
        let typical = logarithms.iter().sum::<f64>() / logarithms.len() as f64;
        let known = match self.model.dispersion {
            Dispersion::Fixed(known) => Some(known),
            Dispersion::Estimated => None,
        };
        let dispersion =
            |point: &[f64]| known.unwrap_or((point[1] + (2.0 - point[0]) * typical).exp());
        let at = |profile: &Self, held: &Held, point: &[f64]| {
            let deviance = |point: &[f64]| {
                let (glm, dispersion) = (profile.glm(point[0]), dispersion(point));
                let unit = |y, mean| {
                    if y == mean { 0.0 } else { glm.family.functions.deviance(y, Mean::new(mean)) }
                };
                let deviance: f64 =
                    profile.rows(&held.means).map(|(w, y, mean)| w * unit(y, mean)).sum();
                Some(
                    deviance / dispersion
                        - 2.0 * glm.saturated_log_likelihood(profile.design, dispersion)?,
                )
            };
            let step = 3e-5 * (point[0] - 1.0).min(if most < 2.0 { 2.0 - point[0] } else { 1.0 });
            differences(deviance, point, &[step, 3e-5]).map(Quadratic::of_derivatives)
        };
        let mean_deviance = first.solution.deviance / self.design.sample.n_obs as f64;
        let start = vec![power, mean_deviance.ln() - (2.0 - power) * typical];
        let bounds =
            [fixed.map_or(range, Bounds::at), known.map_or(Bounds::NONE, |_| Bounds::at(0.0))];
        let rungs = vec![1.04, 1.1, 1.4, 1.7, 1.95, 2.5, 3.5, 5.0];
        let top = self.climb((start, &bounds, rungs), |power| power, &at)?;

        let (power, warning) = (top.point[0], self.doubt(&top, top.point[0]));
        let std_error = (warning.is_none() && fixed.is_none())
            .then(|| top.covariance(&bounds).0[(0, 0)].sqrt());
        let shaped = Shaped {
            estimate: Estimate::new("power", power, std_error),
            log_likelihood: -0.5 * top.quadratic.deviance,
            dispersion: dispersion(&top.point),
            warning,
        };
        self.hold(power).map(|held| (held.glm, held.solution, shaped))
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
