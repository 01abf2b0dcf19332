//! Leverage, one-step case deletion and sandwich covariances, in O(np²) time.

use std::ops::Range;

use faer::Mat;

use itertools::Itertools;

use crate::data::{Column, MISSING, Name};
use crate::linalg::{Factor, advance, dot, product, submatrix, times};
use crate::model::refit::Scored;
use crate::model::working::{Working, packed};
use crate::model::{Estimates, Fitted};
use crate::runtime::memory::check_room;
use crate::runtime::parallel;
use crate::{Error, Result};

const BLOCK_ROWS: usize = 2048;
/// A leverage this near to 1 is 1: the row has an estimate to itself.
pub(super) const FULL_LEVERAGE: f64 = 1.0 - 1e-10;

/// How a sandwich covariance corrects each squared score for the fit's pull towards it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Sandwich {
    /// Not at all.
    Hc0,
    /// By n / (n − p).
    Hc1,
    /// By 1 / (1 − h).
    Hc2,
    /// By 1 / (1 − h)².
    Hc3,
}

/// What deleting some rows changes: each figure with them, less that without.
#[derive(Clone, Debug, PartialEq)]
pub struct Deletion {
    pub(crate) changes: Vec<(Name, Option<f64>)>,
    deviance: f64,
}

impl Deletion {
    pub(super) fn new(
        fit: &impl Fitted,
        changes: impl Iterator<Item = Option<f64>>,
        deviance: f64,
    ) -> Self {
        Self {
            changes: fit.estimates().iter().map(|row| row.name.clone()).zip(changes).collect(),
            deviance,
        }
    }

    /// The change in each of the fit's [`estimates`](Fitted::estimates), unless it is aliased.
    pub fn changes(&self) -> Vec<Option<f64>> {
        self.changes.iter().map(|entry| entry.1).collect()
    }

    /// The change in the estimate of this name.
    pub fn change(&self, name: &str) -> Option<f64> {
        self.changes.iter().find(|entry| &*entry.0 == name)?.1
    }

    /// The fall in the deviance.
    pub fn deviance(&self) -> f64 {
        self.deviance
    }
}

/// Influence and robust covariances, for the fits whose rows are independent.
///
/// Per-row results have one value for each row of the data. They are NaN in a row that was left
/// out, and where a leverage of 1 leaves them undefined. With frequency weights they are those of
/// one of a row's repeats. A GLM's estimated shape or power is taken as known.
pub trait Influence: Scored {
    /// The diagonal of the hat matrix.
    fn leverage(&self) -> Vec<f64> {
        let working = self.working();
        working.per_row(|row| working.leverage(row))
    }

    /// Cook's distance.
    fn cooks_distance(&self) -> Vec<f64> {
        let working = self.working();
        let scale = working.rank as f64 * self.dispersion().unwrap_or(f64::NAN);
        working.per_row(|row| {
            let pull = working.pull(row);
            working.spread(row, &pull, &pull) / scale
        })
    }

    /// For each row, one scoring step's answer to how much deleting it would change each of the
    /// [`estimates`](Fitted::estimates). R's `dfbeta` puts the deviance residual for Pearson's.
    /// It is empty if memory cannot hold it.
    fn one_step_changes(&self) -> Mat<f64> {
        let rows = self.design().encoded.sample.rows.total + 16 * BLOCK_ROWS.min(self.n_obs());
        if check_room("deletion", (rows + self.estimates().len(), self.estimates().len()), 1)
            .is_err()
        {
            return Mat::new();
        }
        let (working, bread) = (self.working(), self.bread());
        let mut changes = Mat::full(working.rows.total, bread.nrows(), f64::NAN);
        for batch in working.blocks().chunks(8) {
            let blocks = parallel::map(batch.to_vec(), |rows| {
                working.carried(rows, &bread, |row| working.pull(row))
            });
            for (rows, block) in batch.iter().zip(blocks) {
                for j in (0..bread.nrows()).filter(|&j| self.estimates()[j].value().is_some()) {
                    let out = changes.col_as_slice_mut(j);
                    rows.clone()
                        .zip(block.col_as_slice(j))
                        .for_each(|(row, change)| out[working.rows.original(row)] = *change);
                }
            }
        }
        changes
    }

    /// For each row, one step's answer to how much deleting it would lower the deviance.
    fn one_step_deviances(&self) -> Vec<f64> {
        let working = self.working();
        working.per_row(|row| {
            working.terms.deviances[row] / working.copies(row)
                + working.spread(row, &working.pull(row), &working.score(row))
        })
    }

    /// One step's answer to [`delete`](crate::Inference::delete), for a set of rows counted from 0.
    fn delete_one_step(&self, rows: &[usize]) -> Result<Deletion> {
        check_square("deletion", self, 10)?;
        let (working, bread) = (self.working(), self.bread());
        working.rows.check(rows)?;
        let (size, count) = (bread.nrows(), working.matrices.len());
        let (mut score, mut information, mut deviance) =
            (vec![0.0; size], Mat::<f64>::zeros(size, size), 0.0);
        let owners = (0..count).flat_map(|a| vec![a; working.matrices[a].width()]).collect_vec();
        for row in rows.iter().unique().filter_map(|&row| working.rows.position(row)) {
            let x = working.weighted(row..row + 1, |_| vec![1.0; count]);
            score
                .iter_mut()
                .enumerate()
                .for_each(|(j, score)| *score += x[(0, j)] * working.terms.scores[owners[j]][row]);
            information += Mat::from_fn(size, size, |i, j| {
                x[(0, i)] * working.terms.information[packed(owners[i], owners[j])][row] * x[(0, j)]
            });
            deviance += working.terms.deviances[row];
        }
        // (I − I_L)⁻¹ = V (V − V I_L V)⁻¹ V, over the estimates that are free.
        let inverse = self.inverse();
        let free = (0..size).filter(|&j| inverse[(j, j)] > 0.0).collect_vec();
        let left =
            submatrix(&(&inverse - crate::linalg::congruent(&inverse, &information)), &free, &free);
        let spread = times(&inverse, &score);
        let is_clear =
            free.iter().enumerate().all(|(k, &j)| left[(k, k)] > 1e-10 * inverse[(j, j)]);
        let lost = || Error::Fit("without these rows some estimate is not determined".into());
        let solved = Factor::of_positive(&left)
            .filter(|factor| is_clear && factor.least_pivot > 1e-12)
            .ok_or_else(lost)?;
        let mut pull = vec![0.0; size];
        let solution = solved.solve(&free.iter().map(|&j| spread[j]).collect_vec());
        free.iter().zip(solution).for_each(|(&j, value)| pull[j] = value);
        let changes = self
            .estimates()
            .iter()
            .zip(times(&bread, &pull))
            .map(|(row, change)| row.value().map(|_| change));
        Ok(Deletion::new(self, changes, deviance + dot(&pull, &spread)))
    }

    /// The estimates with a covariance that holds whatever each row's variance, as from
    /// `sandwich::vcovHC`. Their tests are z.
    fn sandwich(&self, kind: Sandwich) -> Result<Estimates> {
        check_square("a sandwich covariance", self, 12)?;
        let (working, bread) = (self.working(), self.bread());
        let n = self.n_obs() as f64;
        let undefined = (0..working.len()).find(|&row| working.leverage(row) > FULL_LEVERAGE);
        if let Some(row) = undefined
            .filter(|_| matches!(kind, Sandwich::Hc2 | Sandwich::Hc3) || self.df_residual() == 0)
        {
            return Err(Error::Fit(format!(
                "row {} has a leverage of 1, so this covariance does not exist",
                working.rows.original(row) + 1
            )));
        }
        let scores = |row: usize| {
            let inflation = match kind {
                Sandwich::Hc0 => 1.0,
                Sandwich::Hc1 => n / (n - working.rank as f64),
                Sandwich::Hc2 => (1.0 - working.leverage(row)).powi(-1),
                Sandwich::Hc3 => (1.0 - working.leverage(row)).powi(-2),
            };
            working
                .score(row)
                .iter()
                .map(|score| score * (inflation * working.copies(row)).sqrt())
                .collect()
        };
        let blocks = working.blocks();
        let square = |index: Range<usize>| {
            let block = working.carried(blocks[index.start].clone(), &bread, scores);
            product(block.transpose(), block.as_ref())
        };
        Ok(self.estimates().with_covariance(parallel::reduce(
            0..blocks.len(),
            1,
            &square,
            &|a, b| a + b,
        )))
    }

    /// The estimates with a covariance that lets rows of one cluster be correlated. `clusters` has
    /// a value for each row of the data. As in `sandwich::vcovCL` for a GLM, G clusters inflate it
    /// by G / (G − 1).
    fn clustered(&self, clusters: impl Into<Column>) -> Result<Estimates> {
        check_square("a clustered covariance", self, 5)?;
        let (working, bread, clusters) = (self.working(), self.bread(), clusters.into());
        Error::check_length("clusters", clusters.len(), working.rows.total)?;
        let clusters = working.rows.take(clusters).to_factor();
        if let Some(row) = clusters.codes.iter().position(|&code| code == MISSING) {
            return Err(Error::value(
                "clusters",
                working.rows.original(row),
                "missing",
                "each fitted row needs a cluster",
            ));
        }
        let count = clusters.used_levels().len() as f64;
        if count < 2.0 {
            return Err(Error::Argument(
                "a clustered covariance needs two or more clusters".into(),
            ));
        }
        check_room(
            "a clustered covariance",
            (clusters.levels.len() + 2 * bread.nrows(), bread.nrows()),
            1,
        )?;
        let mut totals = Mat::<f64>::zeros(clusters.levels.len(), bread.nrows());
        for rows in working.blocks() {
            let block = working.carried(rows.clone(), &bread, |row| {
                working.terms.scores.iter().map(|scores| scores[row]).collect()
            });
            for j in 0..bread.nrows() {
                clusters.codes[rows.clone()]
                    .iter()
                    .zip(block.col_as_slice(j))
                    .for_each(|(&code, value)| totals[(code as usize, j)] += value);
            }
        }
        Ok(self.estimates().with_covariance(
            product(totals.transpose(), totals.as_ref()) * (count / (count - 1.0)),
        ))
    }
}

pub(super) fn check_square(what: &str, fit: &impl Fitted, copies: usize) -> Result<()> {
    check_room(what, (fit.estimates().len(), fit.estimates().len()), copies)
}

impl<F: Scored> Influence for F {}

impl Working {
    pub(super) fn len(&self) -> usize {
        self.terms.deviances.len()
    }

    fn blocks(&self) -> Vec<Range<usize>> {
        (0..self.len())
            .step_by(BLOCK_ROWS)
            .map(|start| start..self.len().min(start + BLOCK_ROWS))
            .collect()
    }

    fn per_row(&self, value: impl Fn(usize) -> f64) -> Vec<f64> {
        self.rows.spread((0..self.len()).map(value).collect(), f64::NAN)
    }

    pub(super) fn copies(&self, row: usize) -> f64 {
        self.frequency.as_ref().map_or(1.0, |counts| counts[row])
    }

    fn score(&self, row: usize) -> Vec<f64> {
        self.terms.scores.iter().map(|scores| scores[row] / self.copies(row)).collect()
    }

    /// Entry (a, b) of one repeat's information times its predictors' covariance.
    fn hat(&self, row: usize, a: usize, b: usize) -> f64 {
        let through =
            |c| self.terms.information[packed(a, c)][row] * self.spreads[packed(c, b)][row];
        (0..self.matrices.len()).map(through).sum::<f64>() / self.copies(row)
    }

    pub(super) fn leverage(&self, row: usize) -> f64 {
        (0..self.matrices.len()).map(|a| self.hat(row, a, a)).sum()
    }

    /// The row's score, magnified as the fit without it would see it: (I − WG)⁻¹u.
    fn pull(&self, row: usize) -> Vec<f64> {
        let (count, score) = (self.matrices.len(), self.score(row));
        if count == 1 {
            let leverage = self.leverage(row);
            return vec![if leverage > FULL_LEVERAGE {
                f64::NAN
            } else {
                score[0] / (1.0 - leverage)
            }];
        }
        // Few predictors make this too small for a library's solver.
        let mut rows = (0..count)
            .map(|a| {
                (0..count)
                    .map(|b| f64::from(a == b) - self.hat(row, a, b))
                    .chain([score[a]])
                    .collect_vec()
            })
            .collect_vec();
        let mut determinant = 1.0;
        for a in 0..count {
            let largest = (a..count).max_by(|&i, &j| rows[i][a].abs().total_cmp(&rows[j][a].abs()));
            rows.swap(a, largest.unwrap_or(a));
            determinant *= rows[a][a];
            let pivot = rows[a].iter().map(|entry| entry / rows[a][a]).collect_vec();
            rows.iter_mut().for_each(|own| *own = advance(own, &pivot, -own[a]));
            rows[a] = pivot;
        }
        let is_defined = determinant.abs() >= 1.0 - FULL_LEVERAGE;
        rows.iter().map(|own| if is_defined { own[count] } else { f64::NAN }).collect()
    }

    fn spread(&self, row: usize, left: &[f64], right: &[f64]) -> f64 {
        let pairs = (0..left.len()).cartesian_product(0..right.len());
        pairs.map(|(a, b)| left[a] * self.spreads[packed(a, b)][row] * right[b]).sum()
    }

    /// These rows of all the matrices side by side, each times its predictor's weight.
    fn weighted(&self, rows: Range<usize>, weights: impl Fn(usize) -> Vec<f64>) -> Mat<f64> {
        let weights = rows.clone().map(weights).collect_vec();
        let columns = self
            .matrices
            .iter()
            .enumerate()
            .flat_map(|(a, matrix)| (0..matrix.width()).map(move |j| (a, j)))
            .collect_vec();
        let mut block = Mat::zeros(rows.len(), columns.len());
        for (k, &(a, j)) in columns.iter().enumerate() {
            self.matrices[a].fill(j, rows.clone(), block.col_as_slice_mut(k));
            let shift = self.shifts.get(k).copied().unwrap_or_default();
            block
                .col_as_slice_mut(k)
                .iter_mut()
                .zip(&weights)
                .for_each(|(x, weights)| *x = (*x - shift) * weights[a]);
        }
        block
    }

    /// What each row's weights move the estimates by.
    fn carried(
        &self,
        rows: Range<usize>,
        bread: &Mat<f64>,
        weights: impl Fn(usize) -> Vec<f64>,
    ) -> Mat<f64> {
        product(self.weighted(rows, weights).as_ref(), bread.transpose())
    }
}
