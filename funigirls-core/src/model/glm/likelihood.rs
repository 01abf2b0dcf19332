//! The statistics of a fit that take another pass over the rows, and so wait until they are asked
//! for.

use pulp::Arch;

use super::objective::Problem;
use super::options::{Dispersion, Method};
use super::rows::RowModel;
use super::solve::Start;
use super::{Fit, Glm};
use crate::design::{Encoded, Matrix};
use crate::engine::{
    Bounds, Control, Curvature, Objective, Quadratic, Warning, WhenSlow, maximise,
};
use crate::family::Observation;
use crate::linalg::View;
use crate::link::Mean;
use crate::model::Fitted;
use crate::numeric::differences::differences;
use crate::runtime::parallel;
use crate::{Error, Result};

impl Glm {
    pub(crate) fn fractional_counts(&self, design: &Encoded) -> Option<Warning> {
        let Encoded { response, sample, .. } = design;
        let family = Some(&self.family).filter(|family| !family.quasi)?;
        let index = family.functions.first_fractional(
            Arch::new(),
            &response.values,
            sample.prior.as_deref(),
            response.trials(),
        )?;
        Some(Warning::FractionalCounts { row: sample.rows.original(index) + 1 })
    }

    pub(crate) fn saturated_log_likelihood(
        &self,
        design: &Encoded,
        dispersion: f64,
    ) -> Option<f64> {
        let (Encoded { response, sample, .. }, functions) = (design, &self.family.functions);
        let is_plain = !self.family.quasi && sample.prior.is_none() && response.trials().is_none();
        // Normal rows of one weight are all as likely as each other at their own responses, and binary ones are of two kinds.
        if is_plain && (functions.is_gaussian() || response.summary().binary) {
            let n = sample.n_obs as f64;
            let ones =
                if functions.is_gaussian() { 0.0 } else { (n * response.summary().mean).round() };
            let total = |(response, count): (f64, f64)| {
                let row = Observation { response, weight: 1.0, trials: None };
                Some(count * functions.log_likelihood(row, Mean::new(response), dispersion)?)
            };
            let kinds = [(0.0, n - ones), (1.0, ones)].into_iter().filter(|kind| kind.1 > 0.0);
            return kinds.map(total).sum::<Option<f64>>().filter(|total| total.is_finite());
        }
        self.log_likelihood_at(design, dispersion, |row| Mean::new(design.response.values[row]))
    }

    /// The log-likelihood of any means with this deviance. That is right even where they underflow.
    pub(crate) fn log_likelihood(&self, design: &Encoded, deviance: f64) -> Option<f64> {
        let rows = (design.sample.n_obs, design.response.summary().total_weight);
        self.log_likelihood_from(deviance, rows, &|dispersion| {
            self.saturated_log_likelihood(design, dispersion)
        })
    }

    /// The same for so many rows of such a total weight, given the saturated likelihood at any
    /// dispersion. R's AIC takes the deviance over one of those for the dispersion.
    pub(crate) fn log_likelihood_from(
        &self,
        deviance: f64,
        (n_obs, total_weight): (usize, f64),
        saturated: &dyn Fn(f64) -> Option<f64>,
    ) -> Option<f64> {
        let at = |dispersion: f64| {
            Some(saturated(dispersion)? - deviance / (2.0 * dispersion))
                .filter(|value| value.is_finite())
        };
        match (self.family.fixed_dispersion(), self.dispersion) {
            (Some(fixed), _) | (None, Dispersion::Fixed(fixed)) => return at(fixed),
            _ if self.family.functions.maximises_dispersion() => {}
            _ if self.family.functions.is_gaussian() => return at(deviance / n_obs as f64),
            _ => return at(deviance / total_weight),
        }
        let in_logarithm = |point: &[f64]| {
            let twice = |point: &[f64]| Some(-2.0 * at(point[0].exp())?);
            differences(&twice, point, &[1e-4]).map(Quadratic::of_derivatives)
        };
        let start = vec![(deviance / n_obs as f64).ln()];
        let control = Control { tolerance: 1e-14, ..Control::default() };
        let top = maximise(in_logarithm, &[Bounds::NONE], start, WhenSlow::CarryOn, control)?;
        top.converged.then_some(-0.5 * top.quadratic.deviance)
    }

    /// Deviances of the same name are on one scale.
    pub(crate) fn deviance_name(&self) -> String {
        self.family.functions.name()
    }

    /// Minus twice the log-likelihood of rows that have this deviance.
    pub(crate) fn log_loss_of(
        &self,
        rows: &Encoded,
        deviance: f64,
        dispersion: Option<f64>,
    ) -> Result<f64> {
        let loss = |dispersion| {
            Some(deviance / dispersion - 2.0 * self.saturated_log_likelihood(rows, dispersion)?)
        };
        dispersion.and_then(loss).ok_or_else(|| self.no_common_scale())
    }

    pub(crate) fn no_common_scale(&self) -> Error {
        Error::NotComparable(format!(
            "this {} fit has no likelihood, so its loss has no scale in common with other families'",
            self.family
        ))
    }

    pub(crate) fn has_known_power(&self) -> bool {
        !matches!(self.method, Method::Shape(..)) && self.family.functions.maximises_dispersion()
    }

    pub(crate) fn log_likelihood_at(
        &self,
        design: &Encoded,
        dispersion: f64,
        mean: impl Fn(usize) -> Mean + Sync,
    ) -> Option<f64> {
        self.sum_over_rows(design, &|observation, row| {
            self.family.functions.log_likelihood(observation, mean(row), dispersion)
        })
    }

    /// The saturated one when a prior weight divides its row's dispersion. In R's likelihoods, but for the normal,
    /// it counts the row so many times instead.
    pub(crate) fn saturated_by_precisions(&self, design: &Encoded, dispersion: f64) -> Option<f64> {
        if design.sample.prior.is_none() {
            return self.saturated_log_likelihood(design, dispersion);
        }
        self.sum_over_rows(design, &|row, _| {
            self.family.functions.log_likelihood(
                Observation { weight: 1.0, ..row },
                Mean::new(row.response),
                dispersion / row.weight,
            )
        })
    }

    fn sum_over_rows(
        &self,
        design: &Encoded,
        term: &(dyn Fn(Observation, usize) -> Option<f64> + Sync),
    ) -> Option<f64> {
        let (Encoded { response, sample, .. }, family) =
            (design, Some(&self.family).filter(|family| !family.quasi)?);
        let row = |row: usize| {
            let observation =
                Observation::at(row, &response.values, sample.prior.as_deref(), response.trials());
            Some(sample.copies(row) * term(observation, row)?)
        };
        let sum = |rows: std::ops::Range<usize>| rows.map(row).sum::<Option<f64>>();
        let grain = if family.functions.maximises_dispersion() { 128 } else { 1 << 14 };
        parallel::reduce(0..response.values.len(), grain, &sum, &|a, b| Some(a? + b?))
            .filter(|value| value.is_finite())
    }
}

impl<R> Fit<R> {
    pub(super) fn compute_log_likelihood(&self) -> Option<f64> {
        let (glm, design) = (&self.state.glm, &self.design.encoded);
        match (&self.state.shaped, glm.family.fixed_dispersion()) {
            // The likelihood grows without limit as the dispersion of a saturated fit goes to zero.
            _ if self.dispersion().is_none() => None,
            (Some(shaped), _) => Some(shaped.log_likelihood),
            // Rounded counts are no longer those that the deviance was measured from.
            (None, Some(dispersion)) if self.state.has_fractional_counts => {
                let eta = self.eta();
                glm.log_likelihood_at(design, dispersion, |row| glm.link.0.inverse(eta[row]).0)
            }
            _ => glm.log_likelihood(design, self.deviance()),
        }
    }

    pub(super) fn compute_null_deviance(&self) -> Option<f64> {
        let (glm, design) = (&self.state.glm, &self.design.encoded);
        let (rows, n) = (RowModel::new(glm, &design.response), design.matrix.rows);
        let deviance = match (design.matrix.intercept, design.offset.as_deref()) {
            (true, None) if design.response.summary().constant => 0.0,
            (true, None) => rows.deviance_at(Mean::new(rows.mean_response)),
            (true, offset) => {
                Problem::new(View::new(&Matrix::ones(n)), rows, offset)
                    .solve(Start::Cold, Control::default())
                    .ok()?
                    .deviance
            }
            // A power link's domain stops just short of this.
            (false, None) if glm.link.0.link(0.0) == 0.0 => rows.deviance_at(Mean::new(0.0)),
            (false, offset) => {
                Problem::new(View::new(&Matrix::empty(n)), rows, offset)
                    .evaluate(&[], Curvature::Reuse)?
                    .deviance
            }
        };
        deviance.is_finite().then_some(deviance)
    }

    /// The deviance of other rows, which is infinite if some mean is out of range.
    pub(super) fn deviance_of(&self, other: &Encoded) -> Result<f64> {
        let glm = &self.state.glm;
        glm.check_responses(other)?;
        let rows = RowModel::new(glm, &other.response);
        let mut problem = Problem::new(self.view_of(&other.matrix), rows, other.offset.as_deref());
        let there = problem.evaluate(&self.state.solution.point, Curvature::Reuse);
        Ok(there.map_or(f64::INFINITY, |there| there.deviance))
    }
}
