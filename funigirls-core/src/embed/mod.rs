//! Models apart from their rows: saved, or fitted to more rows than memory holds.

mod chunked;
mod chunks;
mod convert;
mod document;
#[cfg(feature = "serde")]
mod files;
mod plan;
mod saved;
mod survey;

pub use chunked::Chunked;
pub use chunks::Chunks;
#[cfg(feature = "csv")]
pub use chunks::CsvChunks;
pub use plan::{Advance, PartialSums, Plan};
pub use saved::{Save, SavedModel};
pub use survey::Survey;
