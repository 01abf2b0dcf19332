//! Results as text, tables and plots.

mod export;
mod inference;
mod plot;
mod selection;
mod summary;
mod table;

pub use plot::{Page, Plot, StemAndLeaf};
