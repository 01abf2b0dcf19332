//! Version 1 of the saved document, field for field. `docs/saved-models.md` describes it.

use crate::model::prediction::{CellRule, Linear, RuleKind};

pub(crate) const FORMAT: &str = "funigirls-model";
pub(crate) const VERSION: u32 = 1;

/// A number that may be infinite or NaN, which JSON has to hold as text.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Number(pub f64);

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(not(feature = "serde"), expect(dead_code, reason = "only a loader reads the version"))]
pub(crate) struct Document {
    pub format: String,
    pub version: u32,
    pub formula: String,
    pub description: String,
    pub estimates: Vec<Row>,
    pub n_coefficients: usize,
    /// The lower triangle, by rows. It is left out for more than 1000 estimates.
    pub covariance: Option<Vec<Number>>,
    pub statistics: Statistics,
    pub warnings: Vec<String>,
    pub predictors: Vec<Linear>,
    pub prediction: Prediction,
}

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Row {
    pub name: String,
    pub estimate: Option<Number>,
    pub std_error: Option<Number>,
    pub df: Option<f64>,
}

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Statistics {
    pub deviance: Number,
    pub null_deviance: Option<Number>,
    pub log_likelihood: Option<Number>,
    pub dispersion: Option<Number>,
    pub n_obs: usize,
    pub n_missing: usize,
    pub n_parameters: usize,
    /// Where a penalty makes them count for less.
    #[cfg_attr(feature = "serde", serde(default, skip_serializing_if = "Option::is_none"))]
    pub effective_parameters: Option<Number>,
    pub df_residual: usize,
    pub converged: bool,
}

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Prediction {
    pub rule: RuleKind,
    /// Of the link, the lifetime or the mixture.
    pub name: String,
    /// The values at a few points by which a link, or each component, is known again.
    pub probes: Vec<Number>,
    #[cfg_attr(feature = "serde", serde(default, skip_serializing_if = "Option::is_none"))]
    pub cells: Option<CellRule>,
    /// The categories or counts whose probabilities it gives.
    #[cfg_attr(feature = "serde", serde(default, skip_serializing_if = "Vec::is_empty"))]
    pub outcomes: Vec<crate::data::Name>,
    /// Random effects, smooths and absorbed factors.
    #[cfg_attr(feature = "serde", serde(default, skip_serializing_if = "Option::is_none"))]
    pub blocks: Option<std::sync::Arc<crate::models::mixed::Blocks>>,
}
