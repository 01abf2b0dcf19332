//! What inference and diagnostics ask of a fit, beyond what every fit reports.

use faer::Mat;

use super::Fitted;
use super::working::Working;
use crate::Result;

/// A fit that can be made again with a change, which is all that profiles and exact case deletion
/// need.
pub trait Refit: Fitted {
    /// The same model with one of its [`estimates`](Fitted::estimates) held at a value.
    fn refit_fixing(&self, name: &str, value: f64) -> Result<Self>;

    /// The same, given such a fit for a value nearby to start from. By default that is ignored.
    fn refit_fixing_near(&self, name: &str, value: f64, neighbour: &Self) -> Result<Self> {
        let _ = neighbour;
        self.refit_fixing(name, value)
    }

    /// The same model without some rows of the data, counted from 0. The columns stay as they are.
    fn refit_without(&self, rows: &[usize]) -> Result<Self>;
}

/// A fit whose rows add to its score independently.
pub trait Scored: Fitted {
    fn working(&self) -> Working;

    /// The inverse information without the dispersion, on the scale that was optimised.
    fn inverse(&self) -> Mat<f64>;

    /// The same with its rows turned into those of the reported estimates.
    fn bread(&self) -> Mat<f64>;
}
