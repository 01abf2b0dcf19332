//! The minimum of a GLM's deviance with a lasso, ridge or group penalty, along a path of its sizes.

mod accelerate;
mod columns;
mod freedom;
mod local;
mod net;
mod sketch;
mod solve;
mod standard;

pub(crate) use columns::Columns;
pub(crate) use net::{Grid, Net, Point, Solved};
