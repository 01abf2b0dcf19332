//! Models apart from their rows: saved, or fitted to more rows than memory holds.

mod chunked;
mod chunks;
mod condense;
mod convert;
mod document;
#[cfg(feature = "serde")]
mod files;
mod plan;
mod saved;
mod sums;
mod survey;

pub use chunked::Chunked;
pub use chunks::Chunks;
#[cfg(feature = "csv")]
pub use chunks::CsvChunks;
pub use plan::{Advance, Plan};
pub use saved::{Save, SavedModel};
pub use sums::PartialSums;
pub use survey::Survey;
