//! Saved models: fits without their rows.

mod convert;
pub(crate) mod document;
#[cfg(feature = "serde")]
mod files;
mod saved;
mod scorer;

pub use saved::{Save, SavedModel};

pub use scorer::Scorer;
