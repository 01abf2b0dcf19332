//! What is to be fitted, in a form that any process can read.

use crate::data::Frame;
use crate::design::{Sample, Weighting};
use crate::formula::{Expansion, Expr};
use crate::{Error, Result};

/// A formula with its weights, as text that any process can read.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Statement {
    pub formula: String,
    pub prior: Option<Expr>,
    pub frequency: Option<Expr>,
}

impl Statement {
    /// A chunk's usable rows, if it has any.
    pub fn sample(&self, chunk: &Frame, expansion: &Expansion) -> Result<Option<Sample>> {
        let weighting = Weighting {
            prior: self.prior.clone(),
            frequency: self.frequency.clone(),
            ..Weighting::default()
        };
        match Sample::new(chunk.clone(), weighting, &[expansion]) {
            Err(Error::NoRows { .. }) => Ok(None),
            sample => sample.map(Some),
        }
    }
}
