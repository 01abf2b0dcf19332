//! Statistical models from compiler-checked formulas, fitted by pure functions.
//!
//! ```
//! use funigirls::prelude::*;
//!
//! let (pressure, age) = ([114, 124, 143, 158, 166], [35, 45, 55, 65, 75]);
//! let fit = Glm::normal().fit(&design!(pressure ~ mean + age)?)?;
//! println!("{fit}");
//! # Ok::<(), funigirls::Error>(())
//! ```
//!
//! Start with [`formula!`], [`models::Glm`] and [`model::Fitted`].
//! [`model::Fitter`] has the lists and searches.

#[doc(hidden)]
pub use funigirls_core::__private;
pub use funigirls_core::{Error, Result, faer};
pub use funigirls_macros::{Factor, Row, design, formula, formulas, term};

// The first release had these names at the root. New names go only in the topics.
#[doc(hidden)]
pub use funigirls_core::{
    Advance, Average, BestSubsets, Bootstrap, Case, Cell, Censored, CensoredFit, ChiSquaredSum,
    Chunked, Chunks, Column, CompositeFit, CompositeGlm, Composition, Contingency, Correlated,
    CorrelatedFit, Correlation, CorrelationFunctions, Criterion, Data, Deletion, Design,
    DevianceRow, DevianceTable, Diagnostics, Direction, Distribution, DoubleFit, DoubleGlm,
    EdgeSearch, Estimate, Estimates, Estimator, Family, FamilyFunctions, Fit, Fits, Fitted, Fitter,
    Folds, Formula, Frame, FrameBuilder, Germination, Glm, Graph, Grouped, GroupedFit,
    Heterogeneity, Hypothesis, Inference, Inflation, Influence, Information, Integration, Interval,
    Kind, Latent, LatentFit, LatentLaw, Law, Link, LinkFunction, LogLinear, LogitCovariance, Mean,
    Misfit, Model, MultivariateLogistic, Numeric, Observation, Operand, Optimum, Page, Parameter,
    ParametricFit, ParametricGlm, ParametricLink, PartialSums, Plan, Plot, Predictions, Profile,
    Progress, Ranked, Ranking, Refit, RepeatedFit, RepeatedLogistic, Residual, Row, RowLikelihood,
    RowLikelihoodFit, Sandwich, Save, SavedModel, SearchPath, Series, StemAndLeaf, Step, Stepwise,
    Subsets, Survey, Tail, Term, Test, TestKind, Value, Variance, VarianceEstimate, VarianceTest,
    Warning,
};
#[cfg(feature = "csv")]
#[doc(hidden)]
pub use funigirls_core::{Csv, CsvChunks};

/// Columns and frames, from structs, files, Arrow and Polars.
pub mod data {
    #[cfg(feature = "csv")]
    pub use funigirls_core::Csv;
    pub use funigirls_core::{
        Cell, Column, Data, Frame, FrameBuilder, Kind, Numeric, Operand, Row, Value, Variants,
    };
}

/// Formulas and terms, and the designs that they make of data.
pub mod language {
    pub use funigirls_core::{Design, Formula, Term};
}

/// Error distributions and links, with the traits for your own.
pub mod families {
    pub use funigirls_core::{
        Family, FamilyFunctions, Law, Link, LinkFunction, Mean, Observation, ParametricLink, Tail,
        Variance,
    };
}

/// What every model and fit has, and the types that hold one of any kind.
pub mod model {
    pub use funigirls_core::{
        AnyFit, AnyModel, Estimate, Estimates, Fitted, Fitter, Interval, Misfit, Model, Optimum,
        Refit, RowResults, Warning,
    };
}

/// The kinds of model, and their fits.
pub mod models {
    pub use funigirls_core::{
        Beta, BetaFit, Censored, CensoredFit, Choice, CompositeFit, CompositeGlm, Composition,
        Correlated, CorrelatedFit, Correlation, CorrelationFunctions, Distribution, DoubleFit,
        DoubleGlm, Estimator, Fit, Germination, Glm, Grouped, GroupedFit, Information, Integration,
        Latent, LatentFit, LatentLaw, Mixed, MixedFit, Multinomial, MultinomialFit,
        MultivariateLogistic, Ordinal, OrdinalFit, ParametricFit, ParametricGlm, Predictions,
        RepeatedFit, RepeatedLogistic, Series, SmoothTerm, Zeros, ZerosFit,
    };
}

/// A model of your own from its likelihood, and a basis of your own for smooths.
pub mod kit {
    pub use funigirls_core::{
        Basis, BasisFunctions, Case, Custom, CustomFit, Likelihood, Parameter, RowLikelihood,
        RowLikelihoodFit, Specified, SpecifiedFit,
    };
}

/// Margins, tests, intervals, residuals and influence.
pub mod inference {
    pub use funigirls_core::{
        Adjustment, Averaging, Bootstrap, BootstrapTable, ChiSquaredSum, Deletion, Diagnostics,
        Heterogeneity, Hypothesis, Inference, Inflation, Influence, LogitCovariance, Margin,
        MarginTable, Margins, Profile, Residual, Sandwich, Test, VarianceEstimate, VarianceTest,
    };
}

/// Lists, rankings, cross-validation and searches.
pub mod selection {
    pub use funigirls_core::{
        Average, BestSubsets, Contingency, Criterion, DevianceRow, DevianceTable, Direction,
        EdgeSearch, Failure, Fits, Folds, Graph, Inclusion, LogLinear, Penalised, PenalisedFit,
        PenaltyPath, Progress, Ranked, Ranking, SearchPath, Selected, SelectedFit, Selection, Step,
        Stepwise, Subsets, TestKind, Validation,
    };
}

/// Saved models, and scorers for one row at a time.
pub mod store {
    pub use funigirls_core::{Save, SavedModel, Scorer};
}

/// Fits to more rows than memory holds.
pub mod stream {
    #[cfg(feature = "csv")]
    pub use funigirls_core::CsvChunks;
    pub use funigirls_core::{Advance, Chunked, Chunks, PartialSums, Plan, Survey};
}

/// Plots, and tables of several fits.
pub mod report {
    pub use funigirls_core::{Page, Plot, SideBySide, StemAndLeaf};
}

/// The names that most programs need: `use funigirls::prelude::*`.
pub mod prelude {
    pub use crate::{
        Criterion, Design, Diagnostics, Factor, Family, Fit, Fitted, Formula, Frame, Glm,
        Inference, Influence, Link, Model, Refit, Row, Save, Term, design, formula, formulas, term,
    };
}
