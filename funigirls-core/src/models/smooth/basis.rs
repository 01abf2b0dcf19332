//! What a basis must say about itself.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use faer::Mat;
use itertools::Itertools;

use crate::runtime::parallel;

/// A kind of smooth, which a formula names by `bs`. Give your own to
/// [`Mixed::basis`](crate::Mixed::basis).
pub trait Basis: Send + Sync + 'static {
    /// What `bs` calls it.
    fn name(&self) -> String;

    /// The numbers that fix a basis of about `size` functions for these data, such as its knots. They
    /// are saved with a model. An error completes a sentence about the term, as "needs a positive
    /// variable" does.
    fn learn(&self, variables: &[&[f64]], size: usize) -> Result<Vec<f64>, String>;

    /// The functions that those numbers fix, unless they are not such numbers.
    fn functions(&self, learnt: &[f64], variables: usize) -> Option<BasisFunctions>;
}

type Evaluate = dyn Fn(&[f64], &mut [f64]) + Send + Sync;

/// The functions of a [`Basis`], with the penalty on their coefficients.
#[derive(Clone)]
pub struct BasisFunctions {
    pub(super) penalty: Mat<f64>,
    pub(super) n_free: usize,
    pub(super) evaluate: Arc<Evaluate>,
}

impl BasisFunctions {
    /// The `penalty` is a symmetric matrix with `n_free` eigenvalues of zero, and the rest positive.
    /// `evaluate` writes each function's value at a point, over zeros.
    pub fn new(
        penalty: Mat<f64>,
        n_free: usize,
        evaluate: impl Fn(&[f64], &mut [f64]) + Send + Sync + 'static,
    ) -> Self {
        Self { penalty, n_free, evaluate: Arc::new(evaluate) }
    }
}

impl fmt::Debug for BasisFunctions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("BasisFunctions")
            .field("size", &self.penalty.ncols())
            .finish_non_exhaustive()
    }
}

/// The distinct values of one variable, in order, of which there must be `least`.
pub(super) fn distinct(variables: &[&[f64]], least: usize) -> Result<Vec<f64>, String> {
    let [values] = variables else {
        return Err("has a basis that takes one variable; use `te` for more".into());
    };
    let part = |rows: Range<usize>| {
        let mut own = values[rows].iter().map(|x| x + 0.0).collect_vec();
        own.sort_unstable_by(f64::total_cmp);
        own.dedup();
        own
    };
    let distinct =
        parallel::reduce(0..values.len(), values.len().div_ceil(4).max(1 << 15), &part, &|a, b| {
            a.into_iter().merge(b).dedup().collect()
        });
    enough(distinct.len(), least).map(|()| distinct)
}

pub(super) fn enough(count: usize, least: usize) -> Result<(), String> {
    match count {
        1 => Err("needs a variable that is not constant".into()),
        _ if count < least => Err(format!(
            "has only {count} distinct values, which are too few for k = {least}; lower k"
        )),
        _ => Ok(()),
    }
}
