//! The sums of one pass over some chunks, and how they merge.

use itertools::izip;

use crate::data::Name;
use crate::design::Encoded;
use crate::engine::Quadratic;
use crate::linalg::{lower_places, lower_triangle, tabulate};
use crate::model::glm::Extent;
use crate::model::working::packed;
use crate::runtime::items::Items;
use crate::{Error, Result};

/// What one pass adds up over some chunks.
#[derive(Clone, Debug, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[must_use]
pub struct PartialSums {
    /// How many passes came before.
    pub(super) pass: usize,
    n_rows: usize,
    pub(super) n_obs: usize,
    pub(super) n_missing: usize,
    is_out_of_range: bool,
    /// The deviance, Pearson's χ², the weights, and the weighted responses.
    pub(super) totals: [f64; 4],
    score: Vec<f64>,
    information: Vec<f64>,
    /// The null model's deviance, score and information, if they were asked for and in range.
    pub(super) null: Option<[f64; 3]>,
    /// The rest come from the first pass alone. These are what was taken from each column.
    pub(super) shifts: Vec<f64>,
    pub(super) names: Vec<Name>,
    pub(super) extent: Extent,
    /// The saturated log-likelihood, if the family fixes the dispersion.
    pub(super) saturated: Option<f64>,
    /// The first row whose counts are not whole.
    pub(super) fractional: Option<usize>,
}

impl PartialSums {
    pub(super) fn of_no_rows(n_rows: usize) -> Self {
        Self { n_rows, n_missing: n_rows, ..Self::default() }
    }

    pub(super) fn new(
        design: &Encoded,
        found: Option<Quadratic>,
        size: usize,
        null: Option<Quadratic>,
    ) -> Self {
        let (is_out_of_range, summary) = (found.is_none(), design.response.summary());
        let found = found.unwrap_or_else(|| Quadratic::zero(size));
        Self {
            n_rows: design.sample.rows.total,
            n_obs: design.sample.n_obs,
            n_missing: design.sample.n_missing,
            is_out_of_range,
            totals: [
                found.deviance,
                found.pearson,
                summary.total_weight,
                summary.total_weight * summary.mean,
            ],
            information: lower_triangle(&found.information),
            score: found.score,
            null: null.map(|own| [own.deviance, own.score[0], own.information[(0, 0)]]),
            ..Self::default()
        }
    }

    pub(super) fn check(&self, size: usize) -> Result<()> {
        let described = if self.names.is_empty() { 0 } else { size };
        let found = [self.score.len(), self.information.len(), self.shifts.len(), self.names.len()];
        if found == [size, packed(size, 0), described, described] {
            return Ok(());
        }
        Err(Error::Argument("the sums are not of this plan's columns".into()))
    }

    pub(super) fn quadratic(&self) -> Option<Quadratic> {
        let ([deviance, pearson, ..], size) = (self.totals, self.score.len());
        let information = tabulate(size, size, |i, j| self.information[packed(i, j)]);
        (!self.is_out_of_range).then(|| Quadratic {
            deviance,
            pearson,
            score: self.score.clone(),
            information,
        })
    }

    /// The sums over the chunks of both.
    pub fn merge(&self, other: &Self) -> Result<Self> {
        let both = Self {
            n_rows: self.n_rows + other.n_rows,
            n_missing: self.n_missing + other.n_missing,
            fractional: self.fractional.or(other.fractional.map(|row| self.n_rows + row)),
            ..if self.n_obs == 0 { other } else { self }.clone()
        };
        if self.n_obs == 0 || other.n_obs == 0 {
            return Ok(both);
        }
        if (self.pass, self.names.len()) != (other.pass, other.names.len()) {
            return Err(Error::Argument("the sums are of different passes".into()));
        }
        [self, other].iter().try_for_each(|sums| sums.check(self.score.len()))?;
        // Each chunk of the first pass centres its own columns, and differs by multiples of the
        // intercept.
        let gap = |j: usize| other.shifts.get(j).map_or(0.0, |theirs| theirs - self.shifts[j]);
        let theirs = |i: usize, j: usize| other.information[packed(i, j)];
        let moved = |(i, j)| {
            theirs(i, j) + gap(i) * theirs(0, j) + gap(j) * (theirs(i, 0) + gap(i) * theirs(0, 0))
        };
        Ok(Self {
            n_obs: self.n_obs + other.n_obs,
            is_out_of_range: self.is_out_of_range || other.is_out_of_range,
            totals: std::array::from_fn(|k| self.totals[k] + other.totals[k]),
            null: self.null.zip(other.null).map(|(a, b)| std::array::from_fn(|k| a[k] + b[k])),
            score: izip!(0.., &self.score, &other.score)
                .map(|(j, own, theirs)| own + theirs + gap(j) * other.score[0])
                .collected(),
            information: izip!(&self.information, lower_places(self.score.len()))
                .map(|(own, place)| own + moved(place))
                .collected(),
            extent: self.extent.merged(other.extent),
            saturated: self.saturated.zip(other.saturated).map(|(a, b)| a + b),
            ..both
        })
    }
}
