//! The sums of one pass over some chunks, and how they merge.

use faer::Mat;
use itertools::{Itertools, izip};

use crate::data::Name;
use crate::engine::Quadratic;
use crate::model::working::packed;
use crate::{Error, Result};

/// What one pass adds up over some chunks.
#[derive(Clone, Debug, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[must_use]
pub struct PartialSums {
    /// How many passes came before.
    pub(super) pass: usize,
    pub(super) n_obs: usize,
    pub(super) n_missing: usize,
    pub(super) is_out_of_range: bool,
    /// The deviance, Pearson's χ², the weights, and the weighted responses.
    pub(super) totals: [f64; 4],
    /// In the last pass, the log-likelihood of the saturated model.
    pub(super) saturated: Option<f64>,
    /// The null model's deviance, score and information, if they were asked for and in range.
    pub(super) null: Option<[f64; 3]>,
    /// What was taken from each column, and the sums for the columns so centred.
    pub(super) shifts: Vec<f64>,
    pub(super) score: Vec<f64>,
    pub(super) information: Vec<f64>,
    pub(super) names: Vec<Name>,
}

impl PartialSums {
    pub(super) fn check(&self, width: usize) -> Result<()> {
        let is_whole = [self.shifts.len(), self.score.len(), self.names.len()] == [width; 3]
            && self.information.len() == packed(width, 0);
        if is_whole {
            Ok(())
        } else {
            Err(Error::Argument("the sums are not of this plan's columns".into()))
        }
    }

    pub(super) fn quadratic(&self) -> Option<Quadratic> {
        let information =
            Mat::from_fn(self.score.len(), self.score.len(), |i, j| self.information[packed(i, j)]);
        (!self.is_out_of_range).then(|| Quadratic {
            deviance: self.totals[0],
            pearson: self.totals[1],
            score: self.score.clone(),
            information,
        })
    }

    pub(super) fn null_quadratic(&self) -> Option<Quadratic> {
        self.null.map(|[deviance, score, information]| Quadratic {
            deviance,
            pearson: 0.0,
            score: vec![score],
            information: faer::mat![[information]],
        })
    }

    /// The sums over the chunks of both.
    pub fn merge(&self, other: &Self) -> Result<Self> {
        let n_missing = self.n_missing + other.n_missing;
        if self.n_obs == 0 || other.n_obs == 0 {
            return Ok(Self { n_missing, ..if self.n_obs == 0 { other } else { self }.clone() });
        }
        [self, other].iter().try_for_each(|sums| sums.check(self.score.len()))?;
        if self.pass != other.pass {
            return Err(Error::Argument("the sums are of different passes".into()));
        }
        // Each chunk of the first pass centres its own columns, and differs by multiples of the
        // intercept.
        let gap =
            izip!(&other.shifts, &self.shifts).map(|(theirs, own)| theirs - own).collect_vec();
        let theirs = |i: usize, j: usize| other.information[packed(i, j)];
        let places = (0..gap.len()).flat_map(|i| (0..=i).map(move |j| (i, j)));
        Ok(Self {
            n_obs: self.n_obs + other.n_obs,
            n_missing,
            is_out_of_range: self.is_out_of_range || other.is_out_of_range,
            totals: std::array::from_fn(|k| self.totals[k] + other.totals[k]),
            saturated: self.saturated.zip(other.saturated).map(|(a, b)| a + b),
            null: self.null.zip(other.null).map(|(a, b)| std::array::from_fn(|k| a[k] + b[k])),
            score: izip!(&self.score, &other.score, &gap)
                .map(|(own, theirs, gap)| own + theirs + gap * other.score[0])
                .collect(),
            information: places
                .map(|(i, j)| {
                    self.information[packed(i, j)]
                        + theirs(i, j)
                        + gap[i] * theirs(0, j)
                        + gap[j] * (theirs(i, 0) + gap[i] * theirs(0, 0))
                })
                .collect(),
            ..self.clone()
        })
    }
}
