//! What a correlation structure must say about itself.

use std::fmt;
use std::sync::Arc;

use faer::MatMut;

use crate::numeric::parameter::Parameter;

/// One group's rows, or a stretch of them, in order of time.
#[derive(Clone, Copy, Debug)]
pub struct Series<'a> {
    pub(super) group: &'a str,
    pub(super) times: &'a [f64],
    pub(super) means: &'a [f64],
}

impl<'a> Series<'a> {
    /// The label of the group.
    pub fn group(&self) -> &'a str {
        self.group
    }

    /// The times, which increase. Without a variable for them they count the group's rows from 1.
    pub fn times(&self) -> &'a [f64] {
        self.times
    }

    /// The present fitted means. Before the fit begins they are the responses.
    pub fn means(&self) -> &'a [f64] {
        self.means
    }

    pub(super) fn gaps(&self) -> impl Iterator<Item = f64> + use<'a> {
        self.times.windows(2).map(|pair| pair[1] - pair[0])
    }
}

/// A correlation structure. Wrap it with [`Correlation::new`].
pub trait CorrelationFunctions: Send + Sync + 'static {
    /// What summaries call it.
    fn name(&self) -> String;

    /// The time that counts as 1, so that a fit does not depend on the units. Unless it is 1, the
    /// other methods are given times in this unit, from 1 in each group.
    fn time_unit(&self, groups: &[Series]) -> f64 {
        let _ = groups;
        1.0
    }

    /// Its parameters for these groups, or what is wrong with them.
    fn parameters(&self, groups: &[Series]) -> Result<Vec<Parameter>, String>;

    /// Multiplies `values`, which have a row for each time, by a U such that U'U = Σ⁻¹. Gives
    /// ln |Σ|, or `None` if the parameters do not make Σ positive definite.
    fn whiten(&self, parameters: &[f64], series: Series, values: MatMut<f64>) -> Option<f64>;

    /// How many earlier rows a row's whitening reads, if it reads no later ones. A long series
    /// can then be cut into stretches.
    fn memory(&self) -> Option<usize> {
        None
    }

    /// Moment estimates from each group's Pearson residuals, each with its variance or NaN.
    /// Without them, quasi-likelihood fits maximise the residuals' normal likelihood.
    fn moments(&self, residuals: &[(Series, &[f64])]) -> Option<Vec<[f64; 2]>> {
        let _ = residuals;
        None
    }
}

/// A correlation structure of any kind. It is cheap to clone.
#[derive(Clone)]
pub struct Correlation(pub(super) Arc<dyn CorrelationFunctions>);

impl Correlation {
    /// A structure of your own.
    pub fn new(functions: impl CorrelationFunctions) -> Self {
        Self(Arc::new(functions))
    }
}

impl fmt::Debug for Correlation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Correlation({})", self.0.name())
    }
}

/// A correlation may come this near to 1.
pub(super) const LARGEST: f64 = 1.0 - 1e-6;

/// A time this near to a whole number of steps is on their grid.
pub(super) const ON_GRID: f64 = 1e-6;
