//! What a fit with a parametric link adds.

use faer::Mat;

use super::ParametricFit;
use crate::engine::observed_information;
use crate::linalg::{Factor, product, tabulate, times};
use crate::model::Estimates;
use crate::model::glm::{HasMeans, RowMeans};
use crate::runtime::items::Items;
use crate::{Error, Result};

/// Which second derivatives of the log-likelihood to use.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Information {
    /// Their expectation, which standard errors come from.
    Expected,
    /// Those of the data in hand.
    Observed,
}

impl<R> ParametricFit<R> {
    fn inverse_at_fixed_parameters(&self, information: &Mat<f64>) -> Mat<f64> {
        let joint = &self.joint;
        let held = |j: usize| j >= joint.coefficients.len() || joint.inverse[(j, j)] == 0.0;
        Factor::of_dense(information, held, 1e-14).0.inverse()
    }

    /// The coefficients with the covariance that they would have if the parameters were known.
    pub fn coefficients_at_fixed_parameters(&self) -> Estimates {
        let joint = &self.joint;
        let covariance = self.inverse_at_fixed_parameters(&joint.maximum.quadratic.information)
            * joint.dispersion.unwrap_or(f64::NAN);
        let df = joint.estimates.iter().find_map(|row| row.df());
        joint
            .predictors
            .unknowns
            .estimates(&joint.maximum.point, covariance, df)
            .head(joint.coefficients.len())
    }

    /// dβ/dα: how the coefficients (rows) move with the parameters (columns). Observed information
    /// gives the true slope, and expected information the one in the adjusted covariance.
    pub fn sensitivity(&self, kind: Information) -> Result<Mat<f64>> {
        let (joint, maximum) = (&self.joint, &self.joint.maximum);
        let at = |point: &[f64]| {
            self.model.specification.quadratic(&joint.design, &joint.predictors, point)
        };
        let information = match kind {
            Information::Expected => maximum.quadratic.symmetric(),
            Information::Observed => {
                observed_information(at, &maximum.point, &maximum.quadratic, |_| false).ok_or_else(
                    || {
                        Error::Fit(
                            "some mean is on the edge of its range, where there are no derivatives"
                                .into(),
                        )
                    },
                )?
            }
        };
        let moves =
            product(self.inverse_at_fixed_parameters(&information).as_ref(), information.as_ref());
        let (unknowns, count) = (&joint.predictors.unknowns, joint.coefficients.len());
        let column = |j: usize| {
            let mut step = vec![0.0; maximum.point.len()];
            step[j] = -unknowns.all[j].scale.outward(maximum.point[j]).1.recip();
            unknowns.basis.outward(times(&moves, &unknowns.basis.inward(step)))
        };
        let columns = (count..maximum.point.len()).map(column).into_vec();
        Ok(tabulate(count, columns.len(), |i, k| columns[k][i]))
    }
}

impl<R> HasMeans for ParametricFit<R> {
    fn row_means(&self) -> RowMeans {
        let specification = &self.model.specification;
        let mut terms = specification.link.terms(&self.joint.eta());
        RowMeans::new(
            &specification.glm,
            &self.joint.design,
            terms.means(),
            Some(terms.slopes.swap_remove(0)),
        )
    }
}
