//! Results as text.

mod selection;
mod summary;
mod table;
