//! What any job needs of the machine: errors, memory, threads, progress, seeds and output.

pub(crate) mod distinct;
pub(crate) mod error;
#[cfg(any(feature = "serde", feature = "plots"))]
pub(crate) mod files;
pub(crate) mod items;
pub(crate) mod memory;
pub(crate) mod order;
pub(crate) mod output;
pub(crate) mod parallel;
pub(crate) mod prefetch;
pub(crate) mod progress;
pub(crate) mod random;
