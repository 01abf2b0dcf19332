//! What transforms learn from the fitted rows, to replay in new ones.

use itertools::Itertools;

use crate::data::Name;
use crate::formula::{Expr, Statistic};
use crate::runtime::order::sort_pairs;
use crate::{Error, Result};

/// How often each row of the table counts when a transform learns from a variable.
///
/// As in R, a row counts even if another variable is missing in it. A deleted row does not.
#[derive(Clone, Debug, Default)]
pub(crate) struct TrainingRows {
    counts: Option<Vec<f64>>,
}

impl TrainingRows {
    pub fn of(counts: impl Into<Option<Vec<f64>>>) -> Self {
        Self { counts: counts.into() }
    }

    /// Each finite value with its count.
    pub fn values<'a>(&'a self, values: &'a [f64]) -> impl Iterator<Item = (f64, f64)> + 'a {
        let count = |row: usize| self.counts.as_ref().map_or(1.0, |counts| counts[row]);
        let counted = values.iter().enumerate().map(move |(row, &value)| (value, count(row)));
        counted.filter(|&(value, count)| value.is_finite() && count > 0.0)
    }

    pub fn sum(&self, values: &[f64], f: impl Fn(f64) -> f64) -> f64 {
        self.values(values).map(|(value, count)| count * f(value)).sum()
    }

    /// The finite values in order, with their counts.
    pub fn sorted(&self, values: &[f64]) -> Vec<(f64, f64)> {
        let mut pairs = self.values(values).collect_vec();
        sort_pairs(&mut pairs);
        pairs
    }

    fn mean(&self, values: &[f64]) -> f64 {
        let count = self.sum(values, |_| 1.0);
        let rough = self.sum(values, |x| x) / count;
        rough + self.sum(values, |x| x - rough) / count
    }

    fn variance(&self, values: &[f64], centre: f64) -> f64 {
        self.sum(values, |x| (x - centre).powi(2)) / (self.sum(values, |_| 1.0) - 1.0).max(1.0)
    }

    pub fn statistic(&self, values: &[f64], statistic: Statistic) -> f64 {
        match statistic {
            Statistic::Mean => self.mean(values),
            Statistic::Variance => self.variance(values, self.mean(values)),
            Statistic::Deviation => self.variance(values, self.mean(values)).sqrt(),
            Statistic::Quantile(share) => quantile(&self.sorted(values), share),
        }
    }
}

/// The quantile that R calls type 7, of sorted values that each stand `count` times.
pub(super) fn quantile(sorted: &[(f64, f64)], probability: f64) -> f64 {
    let position = (sorted.iter().map(|entry| entry.1).sum::<f64>() - 1.0) * probability;
    let at = |rank: f64| {
        let mut passed = 0.0;
        let reached = sorted.iter().find(|entry| {
            passed += entry.1;
            passed > rank
        });
        reached.or(sorted.last()).map_or(f64::NAN, |entry| entry.0)
    };
    let (below, above) = (at(position.floor()), at(position.ceil()));
    below + position.fract() * (above - below)
}

/// What one call learnt: a centre and spread, a summary as `centre`, a range from `centre` over
/// `spread`, or the levels of a factor.
#[derive(Clone, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Memo {
    pub centre: f64,
    pub spread: f64,
    #[cfg_attr(feature = "serde", serde(default, skip_serializing_if = "Vec::is_empty"))]
    pub levels: Vec<Name>,
}

impl Memo {
    pub fn of_numbers(expr: &Expr, centre: f64, spread: f64) -> Result<Self> {
        if !(centre.is_finite() && spread.is_finite()) {
            return Err(Error::term(expr, "has no values to learn from, or ones too large to sum"));
        }
        if spread == 0.0 {
            return Err(Error::term(expr, "needs a variable that is not constant"));
        }
        Ok(Self { centre, spread, levels: Vec::new() })
    }

    pub fn of_scaling(
        expr: &Expr,
        values: &[f64],
        training: &TrainingRows,
        center: bool,
        scale: bool,
    ) -> Result<Self> {
        let centre = if center { training.mean(values) } else { 0.0 };
        Self::of_numbers(
            expr,
            centre,
            if scale { training.variance(values, centre).sqrt() } else { 1.0 },
        )
    }
}
