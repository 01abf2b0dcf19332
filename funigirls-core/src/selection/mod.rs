//! Lists of models, comparisons between them, and searches. All of it is written against
//! [`Model`](crate::Model) and [`Fitted`](crate::Fitted).

mod anchored;
mod anova;
mod average;
mod branch;
mod comparable;
mod contingency;
mod criterion;
mod folds;
mod generate;
mod graph;
mod leaders;
mod list;
mod penalised;
mod ranking;
mod selected;
mod space;
mod stability;
mod stepwise;
mod subsets;
mod trees;
mod walk;

pub use anova::{DevianceRow, DevianceTable, TestKind};
pub use average::Average;
pub use contingency::{Contingency, EdgeSearch};
pub use criterion::Criterion;
pub use folds::Folds;
pub use generate::Subsets;
pub use graph::{Graph, LogLinear};
pub use list::Fits;
pub use ranking::{Failure, Ranked, Ranking};
pub use stepwise::Stepwise;
pub use subsets::BestSubsets;
pub use walk::{Direction, SearchPath, Step};

pub use penalised::{Penalised, PenalisedFit, PenaltyPath, Validation};
pub use selected::{Selected, SelectedFit};
pub use stability::{Inclusion, Selection};
