//! Generalised linear models.

mod boundary;
mod fit;
mod likelihood;
mod objective;
mod options;
mod predict;
mod rows;
mod separation;
mod solve;
mod start;

pub use fit::Fit;
pub use options::Glm;
pub use predict::Predictions;
