//! The kit from which a model beyond the GLM is built: named parameters that may be fixed, bounded
//! or given formulas, several linear predictors, and one kind of result.

mod custom;
mod edge;
mod likelihood;
mod means;
mod result;
pub(crate) mod rowwise;
mod specification;
mod specified;

pub use custom::{Custom, CustomFit};
pub(crate) use edge::{Barrier, Edged};
pub use likelihood::{Case, Likelihood};
pub(crate) use result::{Joint, Statistics};
pub(crate) use specification::{Independent, Neighbour, Observed, Specification, Varies};
pub use specified::{Specified, SpecifiedFit};

pub(crate) use rowwise::Sum;
