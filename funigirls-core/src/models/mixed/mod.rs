//! GLMs with blocks of columns that have a quadratic penalty: random effects, smooths, and absorbed
//! factors, whose penalty is zero.

mod absorbed;
mod blocks;
mod criterion;
mod fit;
mod freedom;
mod infinite;
mod layout;
mod model;
mod options;
mod outcome;
mod places;
mod plain;

mod report;
mod rows;
mod rule;
mod search;
mod solve;
mod start;
mod system;
mod uncertainty;
mod wiggles;

pub use fit::MixedFit;
pub use options::Mixed;
pub(crate) use rule::{BlockRule, Blocks};
pub use wiggles::SmoothTerm;
