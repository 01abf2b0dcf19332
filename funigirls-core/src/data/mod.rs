//! Columns, frames, and the ways to read them from rows of a struct.

#[cfg(feature = "arrow-60")]
mod arrow;
mod buffer;
mod column;
#[cfg(feature = "csv")]
pub(crate) mod csv;
mod frame;
mod lookup;
mod numbers;
mod origin;
#[cfg(feature = "polars-0-55")]
mod polars;
mod rows;
mod value;
mod variants;

pub(crate) use buffer::Buffer;
pub use column::Column;
pub(crate) use column::{Categories, MISSING, Storage};
pub use frame::{Frame, FrameBuilder};
pub(crate) use lookup::Lookup;
pub(crate) use numbers::Numbers;
pub(crate) use rows::ReadOne;
pub use rows::{Data, Field, Row, Source};
pub use value::{Cell, Kind, Numeric, Operand, Value};
pub use variants::Variants;

/// The name of a column, level or coefficient.
pub(crate) type Name = std::sync::Arc<str>;
