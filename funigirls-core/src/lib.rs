//! The run-time half of `funigirls`. Depend on that crate, which re-exports all of this.
//!
//! Each module uses only those above it in this list.

mod error;
mod memory;
mod output;

mod parallel;

mod prefetch;
mod progress;

mod random;

mod calculus;
mod differences;

mod jet;

mod distribution;

mod parameter;

mod data;

mod formula;

mod design;

mod linalg;

mod link;

mod family;

mod engine;

mod model;

mod inference;

mod selection;

mod embed;

mod report;

#[cfg(feature = "csv")]
pub use data::csv::Csv;
pub use data::{Cell, Column, Data, Frame, FrameBuilder, Kind, Numeric, Operand, Row, Value};
pub use design::Design;
#[cfg(feature = "csv")]
pub use embed::CsvChunks;
pub use embed::{Advance, Chunked, Chunks, PartialSums, Plan, Save, SavedModel, Survey};
pub use engine::Warning;
pub use error::{Error, Result};
pub use faer;
pub use family::{Family, FamilyFunctions, Law, Observation, Variance};
pub use formula::{Formula, Term};
pub use inference::{
    Bootstrap, ChiSquaredSum, Deletion, Diagnostics, Heterogeneity, Hypothesis, Inference,
    Inflation, Influence, LogitCovariance, Profile, Residual, Sandwich, Test, VarianceEstimate,
    VarianceTest,
};
pub use link::{Link, LinkFunction, Mean, ParametricLink, Tail};
pub use model::censored::{Censored, CensoredFit};
pub use model::composite::{CompositeFit, CompositeGlm, Composition};
pub use model::correlated::{
    Correlated, CorrelatedFit, Correlation, CorrelationFunctions, Estimator, Germination, Series,
};
pub use model::double::{DoubleFit, DoubleGlm};
pub use model::glm::{Fit, Glm, Predictions};
pub use model::grouped::{Distribution, Grouped, GroupedFit};
pub use model::latent::{Integration, Latent, LatentFit, LatentLaw};
pub use model::likelihood::{Case, RowLikelihood, RowLikelihoodFit};
pub use model::parametric::{Information, ParametricFit, ParametricGlm};
pub use model::repeated::{MultivariateLogistic, RepeatedFit, RepeatedLogistic};
pub use model::{Estimate, Estimates, Fitted, Fitter, Interval, Misfit, Model, Optimum, Refit};
pub use parameter::Parameter;
pub use progress::Progress;
pub use report::{Page, Plot, StemAndLeaf};
pub use selection::{
    Average, BestSubsets, Contingency, Criterion, DevianceRow, DevianceTable, Direction,
    EdgeSearch, Failure, Fits, Folds, Graph, LogLinear, Ranked, Ranking, SearchPath, Step,
    Stepwise, Subsets, TestKind,
};

/// What the macros expand to. It is not part of the interface.
#[doc(hidden)]
pub mod __private {
    pub use crate::data::{Field, Source};
    pub use crate::design::design_from_locals as design;
    pub use crate::formula::{
        Expr, Infix, ListedFields, Local, Prefix, Scope, Splice, UnlistedFields,
    };
}
