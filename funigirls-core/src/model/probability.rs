//! Predicted probabilities, from the models that give each row a whole distribution.

use itertools::Itertools;

use super::prediction::{Prediction, RowLaw, by_row};
use crate::data::{Data, Frame, Kind, Variants};
use crate::design::Rows;
use crate::runtime::items::Items;
use crate::{Error, Result};

/// A predicted variant of an enum, with the probability of each.
#[derive(Clone, Debug, PartialEq)]
pub struct Choice<E> {
    probabilities: Vec<(E, f64)>,
    best: usize,
}

impl<E> Choice<E> {
    /// The likeliest variant.
    pub fn best(&self) -> &E {
        &self.probabilities[self.best].0
    }

    /// Every variant in order, with its probability. One that no fitted row had has none.
    pub fn probabilities(&self) -> &[(E, f64)] {
        &self.probabilities
    }
}

fn lacking(what: &str) -> Error {
    Error::Fit(format!("this kind of fit predicts no {what}"))
}

fn table(law: &dyn RowLaw, eta: &[Vec<f64>], rows: &Rows) -> Result<Frame> {
    crate::runtime::memory::check_room("the probabilities", (rows.total, law.outcomes().len()), 2)?;
    let all = by_row(eta).map(|eta| law.probabilities(&eta)).into_vec();
    let column = |k: usize| rows.spread(all.iter().map(|own| own[k]).collected(), f64::NAN);
    let outcomes = law.outcomes().iter().enumerate();
    outcomes.fold(Frame::builder(), |frame, (k, name)| frame.column(name, column(k))).build()
}

impl<R: Sync> Prediction<R> {
    pub(crate) fn probabilities<D: Data<R> + ?Sized>(&self, rows: &D) -> Result<Frame> {
        let law = self.rule.law().filter(|law| !law.outcomes().is_empty());
        let law = law.ok_or_else(|| lacking("probabilities of categories or counts"))?;
        let (_, rows, eta) = self.rule.predictors_in(&self.predictors, &self.reader, rows)?;
        table(law, &eta, &rows)
    }

    pub(crate) fn cumulative<D: Data<R> + ?Sized>(&self, rows: &D, value: f64) -> Result<Vec<f64>> {
        let law = self.rule.law().ok_or_else(|| lacking("cumulative probabilities"))?;
        if value.is_nan() {
            return Err(Error::Argument("a cumulative probability needs a value, not NaN".into()));
        }
        let (_, rows, eta) = self.rule.predictors_in(&self.predictors, &self.reader, rows)?;
        Ok(rows.spread(by_row(&eta).map(|eta| law.tails(&eta, value)[0]).collected(), f64::NAN))
    }

    pub(crate) fn choices<E: Variants, D: Data<R> + ?Sized>(
        &self,
        rows: &D,
    ) -> Result<Vec<Option<Choice<E>>>> {
        let (table, Kind::Levels(levels)) = (self.probabilities(rows)?, E::KIND) else {
            return Err(lacking("values of this type"));
        };
        if let Some((stray, _)) = table.columns().find(|column| !levels.contains(&&**column.0)) {
            return Err(Error::unknown("variant", stray, levels.iter().copied()));
        }
        let columns = levels.iter().map(|level| table.get(level)?.numbers()).into_vec();
        let choice = |row: usize| {
            let shares = columns.iter().map(|own| own.map_or(0.0, |own| own[row])).into_vec();
            let best = shares.iter().position_min_by(|a, b| b.total_cmp(a))?;
            let is_known = !shares.iter().any(|share| share.is_nan());
            is_known.then(|| Choice {
                probabilities: E::variants().into_iter().zip(shares).collected(),
                best,
            })
        };
        Ok((0..table.n_rows()).map(choice).collected())
    }
}
