//! A fit as a weighted regression on its linear predictors.

use crate::data::Numbers;
use crate::design::{Matrix, Rows};
use crate::runtime::items::Items;

/// Where entry (a, b) of a symmetric matrix is, when its lower triangle is laid out by rows.
pub(crate) fn packed(a: usize, b: usize) -> usize {
    a.max(b) * (a.max(b) + 1) / 2 + a.min(b)
}

/// Each row's derivatives in the model's linear predictors, as one list for each derivative.
#[derive(Clone, Debug)]
pub(crate) struct RowTerms {
    pub deviances: Vec<f64>,
    pub pearson: f64,
    pub scores: Vec<Vec<f64>>,
    /// In [`packed`] order.
    pub information: Vec<Vec<f64>>,
}

impl RowTerms {
    pub fn slice(&self, rows: std::ops::Range<usize>) -> Self {
        let slices =
            |lists: &[Vec<f64>]| lists.iter().map(|list| list[rows.clone()].to_vec()).collected();
        Self {
            deviances: self.deviances[rows.clone()].to_vec(),
            pearson: 0.0,
            scores: slices(&self.scores),
            information: slices(&self.information),
        }
    }

    pub fn zero(rows: usize, predictors: usize) -> Self {
        let zeros = |lists| vec![vec![0.0; rows]; lists];
        Self {
            deviances: vec![0.0; rows],
            pearson: 0.0,
            scores: zeros(predictors),
            information: zeros(packed(predictors, 0)),
        }
    }
}

/// A fit as a weighted regression on its linear predictors. Terms include frequency weights.
pub struct Working {
    /// The estimates are the coefficients of these, end to end.
    pub(crate) matrices: Vec<Matrix>,
    /// What is taken from their first columns, for the coefficients that were optimised.
    pub(crate) shifts: std::sync::Arc<[f64]>,
    pub(crate) terms: RowTerms,
    /// The covariances of each row's predictors without the dispersion, in [`packed`] order.
    pub(crate) spreads: Vec<Vec<f64>>,
    pub(crate) rows: Rows,
    pub(crate) frequency: Option<Numbers>,
    /// How many estimates were free.
    pub(crate) rank: usize,
}
