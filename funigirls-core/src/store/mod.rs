//! Saved models: fits without their rows.

mod convert;
pub(crate) mod document;
#[cfg(feature = "serde")]
mod files;
mod saved;

pub use saved::{Save, SavedModel};
