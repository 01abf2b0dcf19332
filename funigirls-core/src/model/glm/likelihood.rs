//! The statistics of a fit that take another pass over the rows, and so wait until they are asked for.

use super::Fit;
use super::objective::Problem;
use super::options::Dispersion;
use super::rows::RowModel;
use super::solve::Start;
use crate::design::{Encoded, Matrix};
use crate::engine::{Control, Curvature, Objective};
use crate::family::Observation;
use crate::linalg::View;
use crate::link::Mean;
use crate::model::Fitted;

impl<R> Fit<R> {
    pub(crate) fn observation(&self, row: usize) -> Observation {
        let design = self.design();
        Observation::at(
            row,
            design.response(),
            design.encoded.sample.prior.as_deref(),
            design.trials(),
        )
    }

    /// The dispersion that R's AIC takes: the deviance over the rows, or over their total weight.
    fn likelihood_dispersion(&self) -> f64 {
        let (glm, design) = (&self.state.glm, &self.design.encoded);
        match (glm.family.fixed_dispersion(), glm.dispersion) {
            (Some(fixed), _) | (None, Dispersion::Fixed(fixed)) => fixed,
            _ if glm.family.functions.is_gaussian() => self.deviance() / self.n_obs() as f64,
            _ => self.deviance() / design.response.summary().total_weight,
        }
    }

    pub(super) fn compute_log_likelihood(&self) -> Option<f64> {
        let (family, design) = (&self.state.glm.family, &self.design.encoded);
        let dispersion = self.likelihood_dispersion();
        let total = |mean: &dyn Fn(usize) -> Mean| {
            let row = |row: usize| {
                let count = design.sample.frequency.as_ref().map_or(1.0, |counts| counts[row]);
                Some(
                    count
                        * family.functions.log_likelihood(
                            self.observation(row),
                            mean(row),
                            dispersion,
                        )?,
                )
            };
            (0..design.matrix.rows).map(row).sum::<Option<f64>>()
        };
        let value = if family.quasi {
            return None;
        } else if self.state.has_fractional_counts {
            let eta = self.eta();
            total(&|row| self.state.glm.link.0.inverse(eta[row]).0)?
        } else {
            // The deviance is right even where a mean underflows.
            total(&|row| Mean::new(design.response.values[row]))?
                - self.deviance() / (2.0 * dispersion)
        };
        value.is_finite().then_some(value)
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
            (false, offset) => {
                Problem::new(View::new(&Matrix::empty(n)), rows, offset)
                    .evaluate(&[], Curvature::Reuse)?
                    .deviance
            }
        };
        deviance.is_finite().then_some(deviance)
    }

    /// The deviance of other rows at these estimates, unless some mean is out of range.
    pub(super) fn deviance_of(&self, other: &Encoded) -> Option<f64> {
        let rows = RowModel::new(&self.state.glm, &other.response);
        let mut problem = Problem::new(self.view_of(&other.matrix), rows, other.offset.as_deref());
        Some(problem.evaluate(&self.state.solution.point, Curvature::Reuse)?.deviance)
    }
}
