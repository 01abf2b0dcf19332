//! Marginal means, average effects and average predictions, written once for every kind of fit.

mod averages;
mod grid;
mod means;
mod options;
mod outcome;
mod quantity;
mod surface;
mod table;

pub use options::{Averaging, Margins};
pub use table::{Adjustment, Margin, MarginTable};
