//! What a model is: its traits, estimates and predictors; the GLM, from which the others start; and
//! the kit from which they are built.

mod estimates;
mod fitted;
mod fitter;
pub(crate) mod glm;
pub(crate) mod kit;

pub(crate) mod prediction;
mod predictors;
mod probability;
pub(crate) mod refit;
mod sums;
mod tangent;
mod unknowns;
pub(crate) mod working;

pub use estimates::{Estimate, Estimates, Interval};
pub(crate) use fitted::{Comparison, Details, debug_fit};
pub use fitted::{Fitted, Misfit};
pub(crate) use fitter::no_loss;
pub use fitter::{Fitter, Model, Optimum};

pub(crate) use predictors::{Predictor, Predictors};
pub use refit::Refit;
pub(crate) use unknowns::{Options, Unknowns, check_enough};

pub(crate) use sums::BlockTerms;

pub use probability::Choice;

pub(crate) use tangent::Tangent;
