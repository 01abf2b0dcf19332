//! The fitted rows of any model of a family's means.

use super::Glm;
use crate::design::{Response, Rows};
use crate::link::Mean;
use crate::model::refit::Scored;

/// A fit that gives each row a mean, in a family.
pub trait HasMeans: Scored {
    fn row_means(&self) -> RowMeans;
}

/// The fitted rows of a model of means.
pub struct RowMeans {
    pub(crate) glm: Glm,
    pub(crate) response: std::sync::Arc<Response>,
    pub(crate) means: Vec<Mean>,
    /// dμ/dη, where there is one η a row.
    pub(crate) slopes: Option<Vec<f64>>,
    /// The prior weights times the trials, over any dispersion of the row's own.
    pub(crate) weights: Vec<f64>,
    /// Each row's deviance, if some mean has underflowed and no longer gives it.
    pub(crate) deviances: Option<Vec<f64>>,
    pub(crate) rows: Rows,
}

impl RowMeans {
    pub(crate) fn new(
        glm: &Glm,
        design: &crate::design::Encoded,
        means: Vec<Mean>,
        slopes: Option<Vec<f64>>,
    ) -> Self {
        Self {
            glm: glm.clone(),
            response: design.response.clone(),
            weights: (0..means.len())
                .map(|row| design.response.weight(row) / design.sample.copies(row))
                .collect(),
            rows: design.sample.rows.clone(),
            deviances: None,
            means,
            slopes,
        }
    }
}
