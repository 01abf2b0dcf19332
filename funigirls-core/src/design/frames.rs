//! The few things that modelling needs done to a frame.

use itertools::Itertools;
use rand::seq::SliceRandom;

use super::evaluate;
use crate::data::{Column, Frame, MISSING, Storage};
use crate::formula::Term;
use crate::runtime::items::Items;
use crate::{Error, Result};

impl Frame {
    /// The value of a variable such as `term!(log(x))` in every row.
    pub fn evaluate(&self, variable: impl Into<Term>) -> Result<Column> {
        let Term { expr, fields } = variable.into();
        evaluate(
            &crate::data::Source::Columns(self.clone()).read(&fields.read_by([&expr])?)?,
            &expr,
        )
    }

    /// The rows in which a condition such as `term!(age > 60 & site == "north")` holds. One in which it
    /// is unknown is left out.
    pub fn filter(&self, condition: impl Into<Term>) -> Result<Self> {
        let condition = condition.into();
        match self.evaluate(condition.clone())?.0 {
            Storage::Factor(own) if own.logical => {
                self.take(&own.codes.iter().positions(|&code| code == 1).into_vec())
            }
            _ => Err(Error::term(condition.expr, "is no condition; compare it with something")),
        }
    }

    /// The rows at each level of a variable, in the order of the levels. Those that lack it come last,
    /// under `None`.
    pub fn split_by(&self, variable: impl Into<Term>) -> Result<Vec<(Option<String>, Self)>> {
        let factor = self.evaluate(variable)?.to_factor();
        let groups =
            factor.codes.iter().copied().zip(0..).into_group_map().into_iter().sorted_unstable();
        let label = |code: u32| (code != MISSING).then(|| factor.levels[code as usize].to_string());
        groups.map(|(code, rows)| Ok((label(code), self.take(&rows)?))).collected()
    }

    /// A share of the rows, drawn by a seed, for training; and the rest, for testing. Both keep their order.
    pub fn split(&self, share: f64, seed: u64) -> Result<(Self, Self)> {
        let (mut rows, count) =
            ((0..self.n_rows()).into_vec(), (share * self.n_rows() as f64).round() as usize);
        if !(1..rows.len()).contains(&count) {
            return Err(Error::Argument(format!(
                "a share of {share} leaves none of the {} rows on one side",
                rows.len()
            )));
        }
        rows.shuffle(&mut crate::runtime::random::stream(seed, 0));
        let (training, testing) = rows.split_at_mut(count);
        training.sort_unstable();
        testing.sort_unstable();
        Ok((self.take(training)?, self.take(testing)?))
    }
}
