//! The one scoring engine. A model gives its deviance, score and information at a point; the
//! engine chooses the steps, their lengths, which information to ask for, and when to stop. It
//! claims convergence only after checking for a plateau and, on a bound, searching the interior.

mod bounded;
mod control;
mod interior;
mod line;
mod objective;
mod quadratic;
mod scoring;
mod warning;

pub(crate) use bounded::{Maximum, WhenSlow, ascend, observed_information};
pub(crate) use control::Control;
pub(crate) use interior::{FEW_ROWS, Ladder, explore, maximise, maximise_over};
pub(crate) use objective::{Curvature, Evaluation, Objective};
pub(crate) use quadratic::Quadratic;
#[cfg(test)]
pub(crate) use quadratic::assert_derivatives;
pub(crate) use scoring::{Outcome, Status, minimise};
pub use warning::Warning;

pub(crate) use crate::numeric::parameter::Bounds;
