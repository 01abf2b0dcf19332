//! The run-time half of `funigirls`. Depend on that crate, which re-exports all of this.
//!
//! Each module uses only those above it in this list.

mod error;

mod parallel;

mod progress;

mod random;

mod distribution;

mod data;

mod formula;

mod design;

mod linalg;

mod link;

mod family;

mod engine;

mod model;

mod selection;

mod report;

pub use data::{Cell, Column, Data, Frame, FrameBuilder, Kind, Numeric, Operand, Row, Value};
pub use design::Design;
pub use engine::Warning;
pub use error::{Error, Result};
pub use faer;
pub use family::{Family, FamilyFunctions, Observation, Variance};
pub use formula::{Formula, Term};
pub use link::{Link, LinkFunction, Mean, Tail};
pub use model::glm::{Fit, Glm, Predictions};
pub use model::{Estimate, Estimates, Fitted, Fitter, Interval, Model, Optimum};

pub use progress::Progress;
pub use selection::{
    Average, BestSubsets, Contingency, Criterion, DevianceRow, DevianceTable, Direction,
    EdgeSearch, Fits, Folds, Graph, LogLinear, Ranked, Ranking, SearchPath, Step, Stepwise,
    Subsets, TestKind,
};

/// What the macros expand to. It is not part of the interface.
#[doc(hidden)]
pub mod __private {
    pub use crate::data::{Field, Source};
    pub use crate::design::design_from_locals as design;
    pub use crate::formula::{Expr, Infix, Local, Prefix, Scope, Splice};
}
