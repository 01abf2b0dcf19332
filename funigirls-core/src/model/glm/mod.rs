//! Generalised linear models.

mod barrier;
mod boundary;
mod chunk;
mod firth;
mod fit;
mod likelihood;
mod means;
mod model;
mod nested;
mod objective;
mod options;
mod predict;
mod restart;
mod rows;
mod separation;
mod shape;
mod solve;
mod start;
mod working;

pub(crate) use chunk::Pilot;
pub use fit::Fit;
pub(crate) use means::{HasMeans, RowMeans};
pub use options::Glm;
pub(crate) use options::{Dispersion, Method, Shape};
pub use predict::Predictions;

pub(crate) use shape::{AtMeans, Extent, Refits};

pub(crate) use rows::{RowModel, WORK, Work};
pub(crate) use shape::Shaped;
pub(crate) use solve::FirstFit;
