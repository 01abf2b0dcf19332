//! Tests, intervals and diagnostics, as pure functions of a fit.

mod checks;
mod chi_squared_sum;
mod heterogeneity;
mod hypothesis;
mod influence;
mod laws;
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
pub use profile::{Inference, Inflation, Profile};
pub use resample::Bootstrap;
pub(crate) use residuals::dispersion;
pub use residuals::{Diagnostics, Residual};
pub use rows::RowResults;
