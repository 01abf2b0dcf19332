//! Joint steps for the mean and the correlation, whose information is block-diagonal.

use std::cell::LazyCell;
use std::f64::consts::TAU;
use std::sync::Arc;

use itertools::izip;

use super::Estimator;
use super::options::ErrorStructure;
use super::panel::{Panel, Pass};
use super::serial::FirstOrder;
use crate::design::Encoded;
use crate::engine::{
    Bounds, Control, FEW_ROWS, Ladder, Quadratic, Warning, WhenSlow, maximise_over,
};
use crate::formula::Expr;
use crate::linalg::Factor;
use crate::model::glm::{Dispersion, FirstFit, Glm};
use crate::model::kit::{Joint, Neighbour, Specification, Statistics};
use crate::model::prediction::MeanRule;
use crate::model::{Options, Predictors};
use crate::models::parametric::Parametric;
use crate::numeric::differences::{differences, fine_differences};
use crate::numeric::parameter::{Parameter, Scale};
use crate::runtime::items::Items;
use crate::{Error, Result};

pub(super) struct Problem<'a> {
    model: &'a ErrorStructure,
    pub panel: Panel<'a>,
    parameters: Vec<Parameter>,
    /// How many unknowns are the mean's. The correlation's follow.
    pub size: usize,
    ln_weights: f64,
}

impl<'a> Problem<'a> {
    pub fn new(
        model: &'a ErrorStructure,
        design: &Encoded,
        predictors: &Predictors,
    ) -> Result<Self> {
        let (panel, correlation) =
            (Panel::new(model, design, &predictors.list[0].matrix, None)?, &model.correlation.0);
        let refusal =
            |reason| Error::Argument(format!("the {} correlation {reason}", correlation.name()));
        let parameters = correlation.parameters(&panel.series(None)).map_err(refusal)?;
        Ok(Self {
            model,
            ln_weights: panel.ln_weights(),
            panel,
            parameters,
            size: design.matrix.width() + model.link().parameters.len(),
        })
    }

    /// The correlation's parameters as they are reported, for a time of 1 in the data's own unit.
    fn reported(&self) -> impl Iterator<Item = Parameter> {
        self.parameters.iter().map(|own| {
            let Scale::Decay(_) = own.scale else { return own.clone() };
            let (scale, Bounds { lower, upper }) = (Scale::Decay(self.panel.unit), own.bounds());
            Parameter { scale, ..own.clone() }
                .bounded(scale.outward(lower).0, scale.outward(upper).0)
        })
    }

    /// A warning, if a correlation over a time of 1 is lost to rounding.
    fn rounded_correlation(&self, point: &[f64]) -> Option<Warning> {
        izip!(self.reported(), &point[self.size..]).find_map(|(own, &inner)| {
            let Scale::Decay(unit) = own.scale else { return None };
            let is_lost = (own.scale.inward(own.scale.outward(inner).0) - inner).abs() > 1e-3 * inner.abs();
            is_lost.then(|| Warning::Other(format!(
                "`{}` is for a time of 1, and rounds to 0 or 1; over a time of {unit:e} it is {:.6}",
                own.name,
                inner.tanh()
            )))
        })
    }

    /// The values of each correlation over time at which another maximum is looked for.
    fn ladders(&self, is_always_climbed: bool) -> Vec<Ladder> {
        let ladder = |(unknown, own): (usize, &Parameter)| {
            let Bounds { lower, upper } = own.bounds();
            let rungs = match own.scale {
                Scale::Decay(_) => (-3..)
                    .map(|k| 0.9 * f64::from(k) + 0.2)
                    .take_while(|&z| z < upper - 2.0)
                    .collected(),
                _ if (upper - lower).is_finite() => [0.005, 0.1, 0.3, 0.5, 0.7, 0.9, 0.995]
                    .map(|share| lower + share * (upper - lower))
                    .into(),
                _ => return None,
            };
            // At the end of its range a correlation matrix is singular.
            Some(Ladder { unknown, rungs, is_always_climbed, has_spikes: true })
        };
        izip!(self.size.., &self.parameters).filter_map(ladder).collected()
    }

    /// Minus twice the log-likelihood of other groups, whose errors are normal.
    fn deviance_of(&self, other: &Encoded, point: &[f64], dispersion: f64) -> Result<f64> {
        let panel = Panel::new(self.model, other, &other.matrix, Some(self.panel.unit))?;
        let pass = panel.pass(&point[..self.size], &self.natural(&point[self.size..]));
        Ok(pass.map_or(f64::INFINITY, |pass| {
            other.matrix.rows as f64 * (TAU * dispersion).ln()
                + pass.products[(self.size, self.size)] / dispersion
                + pass.ln_determinant
                - panel.ln_weights()
        }))
    }

    /// The correlation's parameters on their natural scales.
    pub fn natural(&self, inner: &[f64]) -> Vec<f64> {
        izip!(&self.parameters, inner).map(|(own, &inner)| own.scale.outward(inner).0).collected()
    }

    pub fn pass(&self, point: &[f64]) -> Option<Pass> {
        self.panel.pass(&point[..self.size], &self.natural(&point[self.size..]))
    }

    /// The dispersion that `count` residuals with this sum of squares are likeliest under.
    fn dispersion(&self, squares: f64, count: f64) -> f64 {
        if let Dispersion::Fixed(known) = self.model.glm.dispersion {
            known
        } else {
            squares / count
        }
    }

    /// Minus twice the normal log-likelihood.
    fn deviance(&self, (squares, ln_determinant): (f64, f64), count: f64) -> f64 {
        let dispersion = self.dispersion(squares, count);
        count * (TAU * dispersion).ln() + squares / dispersion + ln_determinant - self.ln_weights
    }

    /// Minus twice the restricted log-likelihood.
    pub fn restricted(&self, point: &[f64], bounds: &[Bounds]) -> Option<f64> {
        Some(self.restricted_at(&self.pass(point)?, bounds)?.0)
    }

    /// With the number of residual contrasts.
    fn restricted_at(&self, pass: &Pass, bounds: &[Bounds]) -> Option<(f64, f64)> {
        let factor =
            Factor::of_dense(&pass.products, |j| j == self.size || bounds[j].is_fixed(), 1e-14).0;
        let count = self.panel.order.len().checked_sub(factor.rank())? as f64;
        let squares = pass.products[(self.size, self.size)];
        Some((
            self.deviance((squares, pass.ln_determinant), count) + factor.ln_determinant(),
            count,
        ))
    }

    /// Each estimate on its natural scale, with its variance.
    fn moments(&self, pass: &Pass) -> Option<Vec<[f64; 2]>> {
        let residuals = self.panel.groups.iter().map(|group| &pass.residuals[group.1.clone()]);
        let residuals = self.panel.series(Some(&pass.means)).into_iter().zip(residuals).into_vec();
        if self.model.estimator() != Estimator::LeastSquares {
            return self.model.correlation.0.moments(&residuals);
        }
        let [(pairs, products), (_, squares)] = FirstOrder::sums(&residuals)?;
        Some(vec![[products / squares, (1.0 - (products / squares).powi(2)) / (pairs + 1.0)]])
    }

    fn uses_moments(&self, pass: &Pass) -> Option<Vec<[f64; 2]>> {
        matches!(self.model.estimator(), Estimator::Moments | Estimator::LeastSquares)
            .then(|| self.moments(pass))?
    }

    fn quadratic(&self, point: &[f64], pass: &Pass, bounds: &[Bounds]) -> Option<Quadratic> {
        let (size, count) = (self.size, self.panel.order.len() as f64);
        let (squares, inner, moments) =
            (pass.products[(size, size)], &point[size..], self.uses_moments(pass));
        // Where the mean and the correlation minimise one criterion together, steps are judged by it.
        let criterion = match self.model.estimator() {
            Estimator::Restricted if self.model.is_linear() => {
                Some(self.restricted_at(pass, bounds)?)
            }
            Estimator::Restricted => None,
            _ => (self.model.is_normal() && moments.is_none())
                .then(|| (self.deviance((squares, pass.ln_determinant), count), count)),
        };
        let (deviance, contrasts) = criterion.unwrap_or((count, count));
        let (mut sums, dispersion) =
            (Quadratic::zero(point.len()), self.dispersion(squares, contrasts));
        sums.information
            .get_mut(..size, ..size)
            .copy_from(pass.products.get(..size, ..size) / dispersion);
        (0..size).for_each(|j| sums.score[j] = pass.products[(size, j)] / dispersion);
        sums.deviance = deviance;
        sums.pearson = squares / dispersion;

        let free = (size..point.len()).filter(|&j| !bounds[j].is_fixed()).into_vec();
        if let Some(targets) = moments {
            for (j, own, [target, _]) in izip!(size.., &self.parameters, targets) {
                (sums.score[j], sums.information[(j, j)]) =
                    (count * (own.scale.inward(own.range.clamp(target)) - point[j]), count);
            }
        } else if !free.is_empty() {
            let criterion =
                |moved: &[f64]| {
                    let mut there = point.to_vec();
                    izip!(&free, moved).for_each(|(&j, &value)| there[j] = value);
                    match self.model.estimator() {
                        Estimator::Restricted => self.restricted(&there, bounds),
                        _ if there == point => {
                            Some(self.deviance((squares, pass.ln_determinant), count))
                        }
                        _ => Some(self.deviance(
                            self.panel.squares(pass, &self.natural(&there[size..]))?,
                            count,
                        )),
                    }
                };
            // A likelihood bends ever more sharply towards the edge of a correlation's range.
            let step = |&j: &usize| {
                let (value, own) = (inner[j - size], &self.parameters[j - size]);
                let range =
                    if let Scale::Decay(_) = own.scale { Bounds::NONE } else { own.bounds() };
                1e-4 * value
                    .abs()
                    .max(1.0)
                    .min(1e-3 + (value - range.lower).min(range.upper - value))
            };
            // Without bounds, only trial shows how near the edge is.
            let has_no_bounds = self.parameters.iter().any(|own| own.bounds() == Bounds::NONE);
            let (_, slope, bend) = if has_no_bounds { fine_differences } else { differences }(
                &criterion,
                &free.iter().map(|&j| point[j]).into_vec(),
                &free.iter().map(step).into_vec(),
            )?;
            for (a, &i) in free.iter().enumerate() {
                sums.score[i] = -0.5 * slope[a];
                free.iter()
                    .enumerate()
                    .for_each(|(b, &j)| sums.information[(i, j)] = 0.5 * bend[(a, b)]);
            }
        }
        Some(sums)
    }

    /// The fit with independent errors, and the moments of its residuals.
    fn start(
        &self,
        options: &Options,
        design: &Arc<Encoded>,
        predictors: &Predictors,
        independent: &dyn Fn() -> Result<FirstFit>,
    ) -> Result<Vec<f64>> {
        let mut point = predictors.inward(match self.model.link.clone() {
            None => independent()?.coefficients,
            Some(link) => <[_; 2]>::from(
                Parametric { glm: self.model.glm.clone(), link }.climb_profile(options, design)?,
            )
            .concat(),
        });
        point.extend(self.parameters.iter().map(|own| own.scale.inward(own.start)));
        for (j, own, [estimate, _]) in izip!(
            self.size..,
            &self.parameters,
            self.pass(&point).and_then(|pass| self.moments(&pass)).unwrap_or_default()
        ) {
            if own.range.lower < estimate && estimate < own.range.upper {
                point[j] = own.scale.inward(estimate);
            }
        }
        Ok(point)
    }
}

impl Specification for ErrorStructure {
    const NAMES: [&str; 2] = ["Correlated", "CorrelatedFit"];

    fn groups(&self) -> Option<&Expr> {
        self.groups.as_ref()
    }

    fn loss_family(&self) -> Option<&Glm> {
        (!self.is_normal()).then_some(&self.glm)
    }

    /// Normal errors have a likelihood, in which the correlation counts. Others have their deviance.
    fn loss(&self, fit: &Joint, held_out: &Encoded) -> Option<Result<f64>> {
        let link = self.link();
        Some(if self.is_normal() {
            let dispersion = fit.dispersion.unwrap_or(f64::NAN);
            Problem::new(self, &fit.design, &fit.predictors)
                .and_then(|problem| problem.deviance_of(held_out, &fit.own_point(), dispersion))
        } else {
            fit.loss(held_out, |rows, eta| {
                link.terms(&eta[..=link.parameters.len()]).under(
                    &self.glm.family,
                    &held_out.response,
                    rows,
                )
            })
        })
    }

    fn mean_rule(&self) -> Arc<dyn MeanRule> {
        Arc::new(self.link())
    }

    fn solve(&self, options: &Options, design: &Arc<Encoded>, near: Neighbour) -> Result<Joint> {
        self.check(design)?;
        let link = self.link();
        let mut predictors = Predictors::new(design, &link.parameters, options)?;
        let problem = Problem::new(self, design, &predictors)?;
        problem.reported().for_each(|own| predictors.add_constant(&own, design.matrix.rows));
        let mut bounds = predictors.unknowns.bounds(options)?;
        // In a far-off unit of time, the reported ranges are rounded.
        izip!(&mut bounds[problem.size..], &problem.parameters)
            .filter(|(_, own)| !options.constrains(&own.name))
            .for_each(|(bounds, own)| *bounds = own.bounds());
        let first = LazyCell::new(|| self.glm.estimates(design));
        let independent = || first.clone();
        let start = near
            .and_then(|near| near.start_for(&predictors.unknowns))
            .map_or_else(|| problem.start(options, design, &predictors, &independent), Ok)?;
        let failed = || {
            Error::Fit(
                "the mean fits exactly, or the correlation matrix is not positive definite at the \
                 start"
                    .into(),
            )
        };
        // Differences leave the correlation's score a little short of full precision.
        let control = Control { tolerance: 1e-18, ..options.control };
        let mut latest = None;
        let mut at = |point: &[f64]| {
            latest = None;
            let (_, pass) = latest.insert((point.to_vec(), problem.pass(point)?));
            problem.quadratic(point, pass, &bounds)
        };
        let has_criterion = self.is_normal()
            && matches!(self.estimator(), Estimator::MaximumLikelihood | Estimator::Restricted);
        let ladders =
            problem.ladders(has_criterion && near.is_none() && design.matrix.rows <= FEW_ROWS);
        let mut maximum =
            maximise_over(&mut at, &bounds, start, WhenSlow::Differentiate, control, ladders)
                .ok_or_else(failed)?;

        let (size, count) = (problem.size, design.sample.n_obs);
        let description =
            format!("{}, {link} link, {} correlation", self.glm.family, self.correlation.0.name());
        let mut statistics =
            Statistics::of_likelihood(description, -0.5 * maximum.quadratic.deviance, count);
        let pass = latest.filter(|latest| latest.0 == maximum.point).map(|latest| latest.1);
        let pass = pass.or_else(|| problem.pass(&maximum.point)).ok_or_else(failed)?;
        if self.estimator() != Estimator::MaximumLikelihood {
            let terms = link
                .terms(&predictors.values(&maximum.point)[..=link.parameters.len()])
                .under(&self.glm.family, &design.response, 0..count);
            statistics = Statistics {
                deviance: terms.ok_or_else(failed)?.deviances.iter().sum(),
                ..statistics.without_likelihood()
            };
        }
        statistics.warnings.extend(problem.rounded_correlation(&maximum.point));
        // Other rows' residuals can give the equations a finite root, which the data do not support.
        if self.link.is_none() && self.glm.link.has_unreached(&design.response.values) {
            statistics.warnings.extend(independent().ok().and_then(|own| own.separation));
        }
        // The correlation costs no residual degree of freedom.
        statistics.n_free += bounds[size..].iter().filter(|bounds| !bounds.is_fixed()).count();
        statistics.dispersion = self.glm.dispersion;
        maximum
            .quadratic
            .information
            .get_mut(..size, ..size)
            .copy_from(pass.products.get(..size, ..size));
        maximum.quadratic.pearson = pass.products[(size, size)];
        let joint = Joint::new(design, predictors, bounds, maximum, statistics);
        let mut covariance = joint.inverse.clone();
        covariance
            .get_mut(..size, ..size)
            .copy_from(joint.inverse.get(..size, ..size) * joint.dispersion.unwrap_or(f64::NAN));
        for (j, own, [_, variance]) in
            izip!(size.., &problem.parameters, problem.uses_moments(&pass).unwrap_or_default())
        {
            let slope = own.scale.outward(joint.maximum.point[j]).1;
            covariance[(j, j)] = if covariance[(j, j)] > 0.0 && variance > 0.0 {
                variance / (slope * slope)
            } else {
                0.0
            };
        }
        let df = self.glm.dispersion.estimate(1.0, joint.df_residual).1;
        Ok(joint.with_covariance(covariance, df))
    }
}
