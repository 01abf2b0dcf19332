//! Results as text.

mod summary;
mod table;
