//! Which of a table's rows a question is about.

use std::sync::Arc;

use itertools::Itertools;
use serde::{Deserialize, Serialize};

use super::folds::Dealer;
use crate::Result;
use crate::data::Frame;
use crate::design::{Sample, Weighting};
use crate::formula::{Expansion, Expr};
use crate::runtime::distinct::Distinct;
use crate::runtime::items::Items;
use crate::stream::statement::usable;

/// The rows that are complete for some variables, with their weights.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Scope {
    /// The prior weights, and the frequencies.
    pub weights: [Option<Expr>; 2],
    pub responses: Vec<Expr>,
    pub variables: Vec<Expr>,
    /// A fold, and whether the rows are those in it or those outside.
    pub fold: Option<(Arc<Dealer>, usize, bool)>,
}

/// A scope's rows in one chunk.
pub(super) struct ScopedRows {
    /// Those with a weight, complete or not.
    pub weighted: Sample,
    pub complete: Option<Arc<Sample>>,
}

impl Scope {
    pub fn new(weighting: &Weighting, formulas: &[&Expansion]) -> Self {
        let variables = formulas.iter().flat_map(|own| &own.variables).chain(&weighting.required);
        Self {
            weights: [weighting.prior.clone(), weighting.frequency.clone()],
            responses: formulas
                .iter()
                .flat_map(|own| &own.response)
                .distinct()
                .cloned()
                .collected(),
            variables: variables.distinct().cloned().collected(),
            fold: None,
        }
    }

    pub fn mentioned(&self) -> impl Iterator<Item = &Expr> {
        let dealt =
            self.fold.iter().flat_map(|own| own.0.deal.strata.iter().chain(&own.0.deal.groups));
        self.responses
            .iter()
            .chain(&self.variables)
            .chain(self.weights.iter().flatten())
            .chain(dealt)
    }

    /// In the chunk that has this place in its partition, unless none has a weight.
    pub fn rows(&self, chunk: &Frame, place: usize) -> Result<Option<ScopedRows>> {
        let [prior, frequency] = self.weights.clone();
        let mut weighting = Weighting { prior, frequency, ..Weighting::default() };
        if let Some((dealer, fold, is_within)) = &self.fold {
            weighting.deleted = dealer
                .folds(chunk, place)?
                .iter()
                .positions(|own| (own == fold) != *is_within)
                .collected();
        }
        let Some(weighted) = usable(chunk, weighting.clone(), &[])? else { return Ok(None) };
        let alone = |response| Expansion::new(Some(response), &Expr::Mean, &[]);
        let responses: Vec<_> = self.responses.iter().map(alone).try_collected()?;
        weighting.required.clone_from(&self.variables);
        let complete = usable(chunk, weighting, &responses.iter().into_vec())?.map(Arc::new);
        Ok(Some(ScopedRows { weighted, complete }))
    }
}
