//! Results as text, tables and plots.

mod export;
mod frame;
mod inference;
mod plot;
mod selection;
mod side_by_side;
mod summary;
mod table;

pub use plot::{Page, Plot, StemAndLeaf};

pub use side_by_side::SideBySide;
