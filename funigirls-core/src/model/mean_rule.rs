//! How each kind of model turns its predictors into a prediction.

use super::censored::Lifetime;
use super::latent::{Conditional, marginal_means};
use crate::link::ParametricLink;

#[derive(Clone, Debug)]
pub(crate) enum MeanRule {
    /// It makes no predictions.
    Nothing,
    /// The first predictor.
    Linear,
    /// A link of the first predictor, and of as many more as it has parameters.
    Link(ParametricLink),
    Median(Lifetime),
    /// The mean over a latent variable.
    Marginal(Conditional),
}

impl MeanRule {
    pub(crate) fn n_predictors(&self) -> usize {
        match self {
            Self::Nothing => 0,
            Self::Linear => 1,
            Self::Link(link) => 1 + link.parameters.len(),
            Self::Median(lifetime) => 1 + usize::from(lifetime.scaled),
            Self::Marginal(conditional) => {
                2 + usize::from(matches!(conditional, Conditional::Multiplied(..)))
            }
        }
    }

    pub(crate) fn apply(&self, eta: &[Vec<f64>]) -> crate::Result<Vec<f64>> {
        let eta = &eta[..self.n_predictors()];
        Ok(match self {
            Self::Nothing => {
                return Err(crate::Error::Fit(
                    "this kind of model makes no predictions for new rows".into(),
                ));
            }
            Self::Linear => eta[0].clone(),
            Self::Link(link) => link.terms(eta).values,
            Self::Median(lifetime) => lifetime.quantiles(eta, 0.5),
            Self::Marginal(conditional) => marginal_means(conditional, eta),
        })
    }
}
