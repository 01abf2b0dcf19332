//! The one scoring engine. A model gives its deviance, score and information at a point; the
//! engine chooses the steps, their lengths, which information to ask for, and when to stop.

mod bounded;
mod objective;
mod scoring;
mod warning;

#[cfg(test)]
pub(crate) use bounded::assert_derivatives;
pub(crate) use bounded::{Maximum, Quadratic, WhenSlow, maximise, observed_information};
pub(crate) use objective::{Curvature, Evaluation, Objective};
pub(crate) use scoring::{Control, Outcome, Status, minimise};
pub use warning::Warning;

pub(crate) use crate::parameter::Bounds;
