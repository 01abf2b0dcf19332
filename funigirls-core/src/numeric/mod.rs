//! Derivatives, special functions, and the scales that parameters are optimised on.

pub(crate) mod calculus;
pub(crate) mod differences;
pub(crate) mod distribution;
pub(crate) mod jet;
pub(crate) mod parameter;

pub(crate) mod range;
pub(crate) mod standard;
