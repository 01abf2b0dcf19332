//! The traits that all models share, and the models themselves.

mod estimates;
mod fitted;
mod fitter;
pub(crate) mod refit;

pub(crate) mod glm;

pub(crate) mod joint;

pub(crate) mod double;

pub(crate) mod parametric;

pub(crate) mod composite;

pub(crate) mod grouped;

pub(crate) mod correlated;

pub(crate) mod likelihood;

pub(crate) mod censored;

pub(crate) mod repeated;

pub(crate) mod latent;

mod mean_rule;

pub use estimates::{Estimate, Estimates, Interval};
pub(crate) use fitted::{Comparison, debug_fit};
pub use fitted::{Fitted, Misfit};
pub(crate) use fitter::no_loss;
pub use fitter::{Fitter, Model, Optimum};
pub(crate) use mean_rule::MeanRule;
pub use refit::Refit;
