//! Fits to more rows than memory holds, whose passes may run anywhere.

mod chunked;
mod chunks;
mod condense;
mod drive;
mod pass;
mod plan;
mod sketch;
mod statement;
mod sums;
mod survey;
#[cfg(feature = "cluster")]
pub(crate) mod table;

pub use chunked::Chunked;
pub use chunks::Chunks;
#[cfg(feature = "csv")]
pub use chunks::CsvChunks;
pub use plan::{Advance, Plan};
pub use sums::PartialSums;
pub use survey::Survey;
