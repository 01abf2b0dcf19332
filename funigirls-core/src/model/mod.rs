//! The two traits that all models share, and the models themselves.

mod estimates;
mod fitted;
mod fitter;
pub(crate) mod glm;

pub use estimates::{Estimate, Estimates, Interval};
pub use fitted::Fitted;
pub use fitter::{Fitter, Model, Optimum};
