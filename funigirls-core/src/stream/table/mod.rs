//! GLMs on a table that another engine reads. Fits ask questions, and one pass answers many.

mod fit;
mod folds;
mod pass;
mod portable;
mod quantiles;
mod scope;
mod site;
mod task;

pub use fit::{TableFit, TableGlm, fitter};
pub use pass::{Pass, Passes, Question, Tally, frame, shared_numbers};
pub use task::{Answer, fault};
