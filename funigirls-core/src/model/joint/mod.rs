//! What the models beyond the GLM share: named parameters that may be fixed, bounded or given
//! formulas, several linear predictors, and one kind of result.

mod define;
mod edge;
mod means;
mod options;
mod predictors;
mod result;
pub(crate) mod rowwise;

pub(crate) use define::{Specification, joint_model};
pub(crate) use edge::{Barrier, Edged};
pub(crate) use options::{Options, Unknowns, check_enough};
pub(crate) use predictors::{Predictor, Predictors};
pub(crate) use result::{Joint, Statistics};
