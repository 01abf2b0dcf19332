//! The one scoring engine. A model gives its deviance, score and information at a point; the
//! engine chooses the steps, their lengths, which information to ask for, and when to stop.

mod objective;
mod scoring;
mod warning;

pub(crate) use objective::{Curvature, Evaluation, Objective};
pub(crate) use scoring::{Control, Outcome, Status, minimise};
pub use warning::Warning;
