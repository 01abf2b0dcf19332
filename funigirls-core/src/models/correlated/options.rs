//! What the user asked for.

use super::Correlation;
use super::serial::FirstOrder;
use crate::design::Encoded;
use crate::formula::Expr;
use crate::link::ParametricLink;
use crate::model::Misfit;
use crate::model::glm::Glm;
use crate::{Error, Result};

/// How the parameters of a correlation are estimated.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Estimator {
    /// Exact maximum likelihood, which is the default for normal errors.
    MaximumLikelihood,
    /// Restricted maximum likelihood, for normal errors.
    Restricted,
    /// Moments of the Pearson residuals, which is the default for other errors. For AR(1) it is
    /// Scallan's equation 5.4. Moments use rows one step apart, so if under three quarters of the
    /// gaps are of one step, the residuals' normal likelihood is maximised instead.
    Moments,
    /// For AR(1), the value that minimises the whitened sum of squares: Scallan's equation 5.9. It
    /// is biased in short series. Uneven times are treated as for `Moments`.
    LeastSquares,
}

#[derive(Clone, Debug)]
pub struct ErrorStructure {
    pub(crate) glm: Glm,
    pub(crate) link: Option<ParametricLink>,
    pub(crate) correlation: Correlation,
    pub(crate) estimator: Option<Estimator>,
    pub(crate) groups: Option<Expr>,
    pub(crate) times: Option<Expr>,
}

impl ErrorStructure {
    pub(crate) fn link(&self) -> ParametricLink {
        self.link.clone().unwrap_or_else(|| self.glm.link.clone().into())
    }

    pub(super) fn is_normal(&self) -> bool {
        self.glm.misfit() == Misfit::SumOfSquares
    }

    pub(super) fn is_linear(&self) -> bool {
        self.link.is_none() && self.glm.link.0.is_identity()
    }

    pub(crate) fn estimator(&self) -> Estimator {
        self.estimator.unwrap_or(if self.is_normal() {
            Estimator::MaximumLikelihood
        } else {
            Estimator::Moments
        })
    }

    pub(super) fn check(&self, design: &Encoded) -> Result<()> {
        self.glm.plain()?.check(design)?;
        let reason = match self.estimator() {
            _ if design.sample.frequency.is_some() => {
                "a row that is repeated has no one time, so correlated errors take no frequency \
                 weights"
            }
            Estimator::MaximumLikelihood | Estimator::Restricted if !self.is_normal() => {
                "only normal errors have a likelihood here; estimate the correlation by moments"
            }
            Estimator::LeastSquares if self.correlation.0.name() != FirstOrder::NAME => {
                "the least-squares estimator is for AR(1) alone"
            }
            _ => return Ok(()),
        };
        Err(Error::Argument(reason.into()))
    }
}
