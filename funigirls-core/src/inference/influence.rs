//! Leverage, one-step case deletion and sandwich covariances, in O(np²) time.

use std::ops::Range;

use faer::Mat;
use itertools::{Itertools, izip};

use crate::data::{Column, MISSING, Name};
use crate::linalg::{Factor, advance, combine, dot, product, submatrix, tabulate, times};
use crate::model::refit::Scored;
use crate::model::working::{Working, packed};
use crate::model::{Estimates, Fitted};
use crate::runtime::distinct::Distinct;
use crate::runtime::items::Items;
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
            changes: fit.estimates().iter().map(|row| row.name.clone()).zip(changes).collected(),
            deviance,
        }
    }

    /// The change in each of the fit's [`estimates`](Fitted::estimates), unless it is aliased.
    pub fn changes(&self) -> Vec<Option<f64>> {
        self.changes.iter().map(|entry| entry.1).collected()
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
        let pulls = working.pulls();
        working.per_row(|row| working.spread(row, &pulls, &pulls) / scale)
    }

    /// For each row, one scoring step's answer to how much deleting it would change each of the
    /// [`estimates`](Fitted::estimates). R's `dfbeta` puts the deviance residual for Pearson's.
    /// It is empty if memory cannot hold it.
    fn one_step_changes(&self) -> Mat<f64> {
        changes_in(self, None).unwrap_or_else(|_| Mat::new())
    }

    /// The same for the estimates of these names alone, which takes that much less memory.
    fn one_step_changes_in(&self, names: &[&str]) -> Result<Mat<f64>> {
        changes_in(self, Some(names))
    }

    /// For each row, one step's answer to how much deleting it would lower the deviance.
    fn one_step_deviances(&self) -> Vec<f64> {
        let working = self.working();
        let pulls = working.pulls();
        working.per_row(|row| {
            (working.terms.deviances[row] + working.spread(row, &pulls, &working.terms.scores))
                / working.copies(row)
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
        let owners = (0..count).flat_map(|a| vec![a; working.matrices[a].width()]).into_vec();
        for row in rows.iter().distinct().filter_map(|&row| working.rows.position(row)) {
            let x = working.weighted(row..row + 1, None);
            score
                .iter_mut()
                .enumerate()
                .for_each(|(j, score)| *score += x[(0, j)] * working.terms.scores[owners[j]][row]);
            information += tabulate(size, size, |i, j| {
                x[(0, i)] * working.terms.information[packed(owners[i], owners[j])][row] * x[(0, j)]
            });
            deviance += working.terms.deviances[row];
        }
        // (I − I_L)⁻¹ = V (V − V I_L V)⁻¹ V, over the estimates that are free.
        let inverse = self.inverse();
        let free = (0..size).filter(|&j| inverse[(j, j)] > 0.0).into_vec();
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
        let solution = solved.solve(&free.iter().map(|&j| spread[j]).into_vec());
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
        let inflation = |row: usize| match kind {
            Sandwich::Hc0 => 1.0,
            Sandwich::Hc1 => n / (n - working.rank as f64),
            Sandwich::Hc2 => (1.0 - working.leverage(row)).powi(-1),
            Sandwich::Hc3 => (1.0 - working.leverage(row)).powi(-2),
        };
        let inflated = |scores: &Vec<f64>| {
            izip!(0.., scores)
                .map(|(row, own)| own * (inflation(row) / working.copies(row)).sqrt())
                .collected()
        };
        let scores = working.terms.scores.iter().map(inflated).into_vec();
        let blocks = working.blocks();
        let square = |index: Range<usize>| {
            let block = working.carried(blocks[index.start].clone(), &bread, &scores);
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
            let block = working.carried(rows.clone(), &bread, &working.terms.scores);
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

/// Each row's one-step changes in the estimates of these names, or else in all that have any.
fn changes_in(fit: &impl Scored, names: Option<&[&str]>) -> Result<Mat<f64>> {
    let (total, size) = (fit.design().encoded.sample.rows.total, fit.estimates().len());
    check_room("deletion", (size + 16 * BLOCK_ROWS.min(fit.n_obs()), size), 1)?;
    check_room("deletion", (total, names.map_or(size, <[_]>::len)), 1)?;
    let all = fit.bread();
    let place = |name: &&str| {
        let known = || Error::term(name, "is taken as known in measures of influence");
        Some(fit.estimates().position(name)?).filter(|&j| j < all.nrows()).ok_or_else(known)
    };
    let places: Vec<_> = names
        .map_or(Ok((0..all.nrows()).collected()), |names| names.iter().map(place).collected())?;
    let mut bread = submatrix(&all, &places, &Vec::from_iter(0..all.ncols()));
    for k in places.iter().positions(|&j| fit.estimates()[j].value().is_none()) {
        bread.row_mut(k).fill(f64::NAN);
    }
    Ok(fit.working().changes(&bread))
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
            .collected()
    }

    fn per_row(&self, value: impl Fn(usize) -> f64) -> Vec<f64> {
        self.rows.spread((0..self.len()).map(value).collect(), f64::NAN)
    }

    pub(super) fn copies(&self, row: usize) -> f64 {
        self.frequency.as_ref().map_or(1.0, |counts| counts[row])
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

    /// For each predictor, each row's score, magnified as the fit without it would see it: (I − WG)⁻¹u.
    fn pulls(&self) -> Vec<Vec<f64>> {
        if let [scores] = &self.terms.scores[..] {
            let pull = |(row, score): (usize, &f64)| match self.leverage(row) {
                leverage if leverage > FULL_LEVERAGE => f64::NAN,
                leverage => score / self.copies(row) / (1.0 - leverage),
            };
            return vec![scores.iter().enumerate().map(pull).collect()];
        }
        let mut pulls = vec![Vec::new(); self.matrices.len()];
        (0..self.len()).for_each(|row| {
            izip!(&mut pulls, self.joint_pull(row)).for_each(|(out, own)| out.push(own))
        });
        pulls
    }

    fn joint_pull(&self, row: usize) -> Vec<f64> {
        let count = self.matrices.len();
        // Few predictors make this too small for a library's solver.
        let mut rows = (0..count)
            .map(|a| {
                (0..count)
                    .map(|b| f64::from(a == b) - self.hat(row, a, b))
                    .chain([self.terms.scores[a][row] / self.copies(row)])
                    .into_vec()
            })
            .into_vec();
        let mut determinant = 1.0;
        for a in 0..count {
            let largest = (a..count).max_by(|&i, &j| rows[i][a].abs().total_cmp(&rows[j][a].abs()));
            rows.swap(a, largest.unwrap_or(a));
            determinant *= rows[a][a];
            let pivot = rows[a].iter().map(|entry| entry / rows[a][a]).into_vec();
            rows.iter_mut().for_each(|own| *own = advance(own, &pivot, -own[a]));
            rows[a] = pivot;
        }
        let is_defined = determinant.abs() >= 1.0 - FULL_LEVERAGE;
        rows.iter().map(|own| if is_defined { own[count] } else { f64::NAN }).collected()
    }

    fn spread(&self, row: usize, left: &[Vec<f64>], right: &[Vec<f64>]) -> f64 {
        let through = |a: usize| {
            (0..right.len()).map(|b| self.spreads[packed(a, b)][row] * right[b][row]).sum::<f64>()
        };
        (0..left.len()).map(|a| left[a][row] * through(a)).sum()
    }

    /// These rows of all the matrices side by side, each times its predictor's weights.
    fn weighted(&self, rows: Range<usize>, weights: Option<&[Vec<f64>]>) -> Mat<f64> {
        let columns = self
            .matrices
            .iter()
            .enumerate()
            .flat_map(|(a, matrix)| (0..matrix.width()).map(move |j| (a, j)))
            .into_vec();
        let mut block = Mat::zeros(rows.len(), columns.len());
        for (k, &(a, j)) in columns.iter().enumerate() {
            let (out, shift) =
                (block.col_as_slice_mut(k), self.shifts.get(k).copied().unwrap_or_default());
            self.matrices[a].fill(j, rows.clone(), out);
            match weights {
                Some(weights) => {
                    combine(out, &weights[a][rows.clone()], |x, weight| (x - shift) * weight)
                }
                None => out.iter_mut().for_each(|x| *x -= shift),
            }
        }
        block
    }

    /// What each row's weights move the estimates by.
    fn carried(&self, rows: Range<usize>, bread: &Mat<f64>, weights: &[Vec<f64>]) -> Mat<f64> {
        product(self.weighted(rows, Some(weights)).as_ref(), bread.transpose())
    }

    /// The same for the pulls, with a row for each of the data's.
    fn changes(&self, bread: &Mat<f64>) -> Mat<f64> {
        let (pulls, mut changes) =
            (self.pulls(), Mat::full(self.rows.total, bread.nrows(), f64::NAN));
        let (mut rest, mut parts) = (changes.as_mut(), Vec::new());
        for rows in self.blocks().into_iter().rev() {
            let (before, own) = rest.split_at_row_mut(self.rows.original(rows.start));
            parts.push((rows, own));
            rest = before;
        }
        parallel::map(parts, |(rows, mut out)| {
            let (first, block) =
                (self.rows.original(rows.start), self.carried(rows.clone(), bread, &pulls));
            if out.nrows() == rows.len() {
                out.copy_from(&block);
            } else {
                rows.enumerate().for_each(|(i, row)| {
                    out.as_mut().row_mut(self.rows.original(row) - first).copy_from(block.row(i))
                });
            }
        });
        changes
    }
}
