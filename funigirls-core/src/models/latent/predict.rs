//! Means of new rows, averaged over the latent variable.

use std::sync::Arc;

use super::conditional::Conditional;
use super::quadrature::{gauss_hermite, panels};
use crate::Result;
use crate::data::Frame;
use crate::design::Rows;
use crate::model::prediction::{ForOne, MeanRule, RuleKind, Signature};
use crate::runtime::items::Items;

const NODES: usize = 100;

impl MeanRule for Conditional {
    fn for_one(self: Arc<Self>) -> Option<Box<ForOne>> {
        let rule = gauss_hermite(NODES);
        Some(Box::new(move |eta| marginal_mean(&self, &rule, eta)))
    }

    fn n_predictors(&self) -> usize {
        2 + usize::from(matches!(self, Self::Multiplied(..)))
    }

    fn apply(&self, eta: &[Vec<f64>], _: &Frame, _: &Rows) -> Result<Vec<f64>> {
        Ok(marginal_means(self, eta))
    }

    fn signature(&self) -> Signature {
        match self {
            Self::Added(glm) => {
                Signature { kind: RuleKind::LatentTerm, ..glm.link.rule().signature() }
            }
            Self::Multiplied(glm, _) => {
                Signature { kind: RuleKind::LatentMultiplier, ..glm.link.rule().signature() }
            }
            Self::Own { .. } => Signature::new(RuleKind::Nothing, ""),
        }
    }
}

pub(super) fn row_of(eta: &[Vec<f64>], row: usize) -> Vec<f64> {
    eta.iter().map(|values| values[row]).collected()
}

fn marginal_means(conditional: &Conditional, eta: &[Vec<f64>]) -> Vec<f64> {
    let rule = gauss_hermite(NODES);
    (0..eta[0].len()).map(|row| marginal_mean(conditional, &rule, &row_of(eta, row))).collected()
}

/// A multiplier has mean 1 and enters linearly, so only a term needs integrating.
fn marginal_mean(conditional: &Conditional, rule: &[(f64, f64)], at: &[f64]) -> f64 {
    let Conditional::Added(_) = conditional else { return conditional.mean(at, 1.0).value() };
    let given = |z: f64| conditional.mean(at, at[1] * z).value();
    let terms = rule.iter().map(|&(z, ln_weight)| (z, ln_weight.exp() * given(z)));
    if at[1] <= 3.0 || !terms.clone().all(|term| term.1 >= 0.0) {
        return terms.map(|term| term.1).sum();
    }
    // With so large a σ the mean is nearly a step in z.
    let peak = terms.max_by(|a, b| a.1.total_cmp(&b.1)).map_or(0.0, |term| term.0);
    let ln_height = |z: f64| given(z).ln() - 0.5 * z * z;
    panels(&ln_height, (peak, 0.5))
        .0
        .iter()
        .map(|&(z, ln_weight)| (ln_weight + ln_height(z)).exp())
        .sum()
}
