//! Models and fits of any kind under one type, so that they can share a list.

mod fit;
mod model;

pub use fit::AnyFit;
pub use model::AnyModel;
