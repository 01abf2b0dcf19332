//! What is to be fitted, in a form that any process can read.

use std::sync::{Arc, OnceLock};

use crate::data::Frame;
use crate::design::{Sample, Weighting};
use crate::formula::{Expansion, Expr, Formula};
use crate::{Error, Result};

/// A formula with its weights. It travels as text, which each process parses once.
#[derive(Clone, Debug, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Statement {
    pub formula: String,
    /// The prior weights, and the frequencies.
    pub weights: [Option<Expr>; 2],
    #[cfg_attr(feature = "serde", serde(skip))]
    parsed: OnceLock<Result<Formula>>,
}

impl Statement {
    pub fn new(formula: String, weights: [Option<Expr>; 2]) -> Self {
        Self { formula, weights, parsed: OnceLock::new() }
    }

    pub fn parsed(&self) -> Result<&Formula> {
        self.parsed
            .get_or_init(|| Formula::from_printed(&self.formula))
            .as_ref()
            .map_err(Error::clone)
    }

    pub fn expansion(&self) -> Result<&Arc<Expansion>> {
        self.parsed()?.expansion()
    }

    /// A chunk's usable rows, if it has any.
    pub fn sample(&self, chunk: &Frame) -> Result<Option<Sample>> {
        let [prior, frequency] = self.weights.clone();
        let weighting = Weighting { prior, frequency, ..Weighting::default() };
        usable(chunk, weighting, &[self.expansion()?])
    }
}

pub(super) fn usable(
    chunk: &Frame,
    weighting: Weighting,
    formulas: &[&Expansion],
) -> Result<Option<Sample>> {
    match Sample::new(chunk.clone(), weighting, formulas) {
        Err(Error::NoRows { .. }) => Ok(None),
        sample => sample.map(Some),
    }
}
