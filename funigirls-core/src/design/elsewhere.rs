//! Rows that are not in memory. Their designs have columns and names but no values, so that lists and
//! searches treat them as any others.

use std::any::Any;
use std::fmt::Debug;

use crate::formula::Expr;

/// Where the rows of a sample are.
pub(crate) trait Elsewhere: Any + Debug + Send + Sync {
    /// Runs `job` for each index, so that the jobs share their passes over the rows.
    fn together(&self, count: usize, job: &(dyn Fn(usize) + Sync));

    /// Why `other` may not have the same rows and weights.
    fn difference(&self, other: &dyn Elsewhere) -> Option<&'static str>;
}

/// How such rows are dealt into folds.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "cluster", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Deal {
    pub count: usize,
    pub seed: u64,
    pub strata: Option<Expr>,
    pub groups: Option<Expr>,
}
