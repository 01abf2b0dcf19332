//! Tests, intervals and diagnostics, as pure functions of a fit.

mod checks;
mod chi_squared_sum;
mod heterogeneity;
mod hypothesis;
mod influence;
mod laws;
mod margins;
mod mixed;
mod profile;
mod resample;
mod residuals;
mod rows;
mod wald;

pub use chi_squared_sum::ChiSquaredSum;
pub use heterogeneity::{Heterogeneity, LogitCovariance, VarianceEstimate, VarianceTest};
pub use hypothesis::{Hypothesis, Test};
pub use influence::{Deletion, Influence, Sandwich};
pub use margins::{Adjustment, Averaging, Margin, MarginTable, Margins};
pub use profile::{Inference, Inflation, Profile};
pub use resample::{Bootstrap, BootstrapTable};
pub(crate) use residuals::dispersion;
pub use residuals::{Diagnostics, Residual};
pub use rows::RowResults;
