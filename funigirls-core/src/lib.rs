//! The run-time half of `funigirls`. Depend on that crate, which sorts these names into topics.
//!
//! Each module uses only those above it in this list.

mod runtime;

mod numeric;

mod data;

mod formula;

mod design;

mod linalg;

mod link;

mod family;

mod engine;

mod model;

mod models;

mod inference;

mod erased;

mod selection;

mod store;

mod stream;

mod report;

#[cfg(feature = "csv")]
pub use data::csv::Csv;
pub use data::{
    Cell, Column, Data, Frame, FrameBuilder, Kind, Numeric, Operand, Row, Value, Variants,
};
pub use design::Design;
pub use engine::Warning;
pub use erased::{AnyFit, AnyModel};
pub use faer;
pub use family::{Family, FamilyFunctions, Law, Observation, Variance};
pub use formula::{Formula, Term};
pub use inference::{
    Adjustment, Averaging, Bootstrap, BootstrapTable, ChiSquaredSum, Deletion, Diagnostics,
    Heterogeneity, Hypothesis, Inference, Inflation, Influence, LogitCovariance, Margin,
    MarginTable, Margins, Profile, Residual, RowResults, Sandwich, Test, VarianceEstimate,
    VarianceTest,
};
pub use link::{Link, LinkFunction, Mean, ParametricLink, Tail};
pub use model::glm::{Fit, Glm, Predictions};
pub use model::kit::{Case, Custom, CustomFit, Likelihood, Specified, SpecifiedFit};
pub use model::{
    Choice, Estimate, Estimates, Fitted, Fitter, Interval, Misfit, Model, Optimum, Refit,
};
pub use models::beta::{Beta, BetaFit};
pub use models::categorical::{Multinomial, MultinomialFit, Ordinal, OrdinalFit};
pub use models::censored::{Censored, CensoredFit};
pub use models::composite::{CompositeFit, CompositeGlm, Composition};
pub use models::correlated::{
    Correlated, CorrelatedFit, Correlation, CorrelationFunctions, Estimator, Germination, Series,
};
pub use models::double::{DoubleFit, DoubleGlm};
pub use models::grouped::{Distribution, Grouped, GroupedFit};
pub use models::latent::{Integration, Latent, LatentFit, LatentLaw};
pub use models::likelihood::{RowLikelihood, RowLikelihoodFit};
pub use models::mixed::{Mixed, MixedFit, SmoothTerm};
pub use models::parametric::{Information, ParametricFit, ParametricGlm};
pub use models::repeated::{MultivariateLogistic, RepeatedFit, RepeatedLogistic};
pub use models::smooth::{Basis, BasisFunctions};
pub use models::zeros::{Zeros, ZerosFit};
pub use numeric::parameter::Parameter;
pub use report::{Page, Plot, SideBySide, StemAndLeaf};
pub use runtime::error::{Error, Result};
pub use runtime::progress::Progress;
pub use selection::{
    Average, BestSubsets, Contingency, Criterion, DevianceRow, DevianceTable, Direction,
    EdgeSearch, Failure, Fits, Folds, Graph, Inclusion, LogLinear, Penalised, PenalisedFit,
    PenaltyPath, Ranked, Ranking, SearchPath, Selected, SelectedFit, Selection, Step, Stepwise,
    Subsets, TestKind, Validation,
};
pub use store::{Save, SavedModel, Scorer};
#[cfg(feature = "csv")]
pub use stream::CsvChunks;
#[cfg(feature = "cluster")]
pub use stream::table::{TableFit, TableGlm};
pub use stream::{Advance, Chunked, Chunks, PartialSums, Plan, Survey};

/// What the macros expand to. It is not part of the interface.
#[doc(hidden)]
pub mod __private {
    pub use crate::data::{Field, Source};
    pub use crate::design::design_from_locals as design;
    pub use crate::formula::{
        Expr, Infix, ListedFields, Local, Prefix, Scope, Splice, UnlistedFields,
    };
}

/// What `funigirls-cluster` is built on. It is not part of the interface.
#[cfg(feature = "cluster")]
#[doc(hidden)]
pub mod __cluster {
    pub use crate::data::csv::MARKERS;
    pub use crate::stream::table::{
        Answer, Pass, Passes, Question, Tally, fault, fitter, frame, shared_numbers,
    };
}
