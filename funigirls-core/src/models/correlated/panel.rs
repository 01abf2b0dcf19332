//! The rows in order of group and time, and whitened passes over them in batches.

use std::ops::{Mul, Range};

use faer::{Mat, MatMut};
use itertools::{Itertools, izip};
use pulp::Arch;

use super::options::ErrorStructure;
use super::structure::ON_GRID;
use super::{CorrelationFunctions, Series};
use crate::data::Numbers;
use crate::design::{Encoded, Groups, Matrix, Sample, evaluate};
use crate::family::Family;
use crate::formula::Expr;
use crate::linalg::{combine, cross_products, sum_of_squares};
use crate::link::ParametricLink;
use crate::runtime::items::Items;
use crate::runtime::memory::check_room;
use crate::runtime::order::sort_positions;
use crate::runtime::parallel;
use crate::{Error, Result};

const BATCH_ROWS: usize = 1024;
const MOST_HELD: usize = 1 << 22;

/// Some of a group's rows. The first `lead` of them only prime the whitening.
#[derive(Clone, Debug)]
pub(super) struct Stretch {
    group: usize,
    pub rows: Range<usize>,
    lead: usize,
}

pub(super) struct Panel<'a> {
    correlation: &'a dyn CorrelationFunctions,
    family: &'a Family,
    link: ParametricLink,
    matrix: Matrix,
    offset: Option<Numbers>,
    responses: Numbers,
    pub weights: Option<Numbers>,
    pub times: Vec<f64>,
    /// The time that counts as 1 in those.
    pub unit: f64,
    pub groups: Vec<(String, Range<usize>)>,
    /// The design's row at each place.
    pub order: Vec<usize>,
    batches: Vec<Vec<Stretch>>,
}

/// The means and Pearson residuals, the cross-products of the whitened Jacobian with the whitened
/// residuals as a last column, and ln |Σ|.
pub(super) struct Pass {
    pub means: Vec<f64>,
    pub residuals: Vec<f64>,
    pub products: Mat<f64>,
    pub ln_determinant: f64,
}

/// Each kept row's place, from 1, among all the rows of its group in the table.
fn places(sample: &Sample, groups: Option<&Expr>) -> Result<Vec<f64>> {
    let Some(groups) = groups else {
        return Ok(sample.rows.iter().map(|row| (row + 1) as f64).collect());
    };
    let groups = evaluate(&sample.table, groups)?.to_factor();
    let mut counts = vec![0.0; groups.levels.len()];
    let count = |&code: &u32| {
        counts.get_mut(code as usize).map_or(0.0, |count| {
            *count += 1.0;
            *count
        })
    };
    let all = groups.codes.iter().map(count).collect_vec();
    Ok(sample.rows.iter().map(|row| all[row]).collect())
}

/// The rows of each group in order of `times`, which must differ within it.
pub(super) fn arrange(
    sample: &Sample,
    groups: Option<&Expr>,
    times: Option<&Expr>,
) -> Result<(Groups, Vec<f64>)> {
    let mut arranged = sample.groups(groups)?;
    let Some(expr) = times else { return Ok((arranged, places(sample, groups)?)) };
    let times = sample.numbers(expr)?.to_vec();
    let refuse = |row: usize, reason: String| {
        Err(Error::value(expr.label(), sample.rows.original(row), times[row], reason))
    };
    if let Some(row) = times.iter().position(|time| !time.is_finite()) {
        return refuse(row, "a time must be finite".into());
    }
    for (_, rows) in &mut arranged {
        sort_positions(rows, &|a, b| times[a].total_cmp(&times[b]));
        if let Some(pair) = rows.windows(2).find(|pair| times[pair[0]] == times[pair[1]]) {
            return refuse(
                pair[1],
                format!(
                    "row {} of the same group has that time too",
                    sample.rows.original(pair[0]) + 1
                ),
            );
        }
    }
    Ok((arranged, times))
}

impl<'a> Panel<'a> {
    /// `unit` is that of another fit's times, if these rows are to be held against that.
    pub fn new(
        model: &'a ErrorStructure,
        design: &Encoded,
        matrix: &Matrix,
        unit: Option<f64>,
    ) -> Result<Self> {
        let (arranged, times) =
            arrange(&design.sample, model.groups.as_ref(), model.times.as_ref())?;
        let (mut order, mut groups) = (Vec::new(), Vec::new());
        for (label, rows) in arranged {
            groups.push((label, order.len()..order.len() + rows.len()));
            if order.is_empty() { order = rows } else { order.extend(rows) }
        }
        let is_sorted = order.is_sorted();
        let take = |all: &Numbers| {
            if is_sorted { all.clone() } else { order.iter().map(|&row| all[row]).collect() }
        };
        let mut panel = Self {
            correlation: &*model.correlation.0,
            family: &model.glm.family,
            link: model.link(),
            matrix: if is_sorted { matrix.clone() } else { matrix.take(&order) },
            offset: design.offset.as_ref().map(take),
            responses: take(&design.response.values),
            weights: design.response.weights.as_ref().map(take),
            times: if is_sorted { times } else { order.iter().map(|&row| times[row]).collected() },
            groups,
            order,
            unit: 1.0,
            batches: Vec::new(),
        };
        let unit = unit.unwrap_or_else(|| panel.correlation.time_unit(&panel.series(None)));
        panel.count_in(unit);
        panel.batches = panel.cut(panel.correlation.memory());
        let longest = panel.groups.iter().map(|group| group.1.len()).max().unwrap_or(0);
        check_room("this kind of fit", (longest, matrix.width() + 1), 2)?;
        Ok(panel)
    }

    fn count_in(&mut self, unit: f64) {
        self.unit = unit;
        for (_, rows) in self.groups.iter().filter(|_| unit != 1.0) {
            let (mut before, mut count) = (self.times[rows.start], 1.0);
            for time in &mut self.times[rows.clone()] {
                let gap = (*time - before) / unit;
                count += if (gap - gap.round()).abs() < 4.0 * ON_GRID { gap.round() } else { gap };
                (before, *time) = (*time, count);
            }
        }
    }

    pub fn ln_weights(&self) -> f64 {
        self.weights.as_ref().map_or(0.0, |weights| weights.iter().map(|weight| weight.ln()).sum())
    }

    /// Runs of short groups, and stretches of long ones if their `memory` allows.
    pub fn cut(&self, memory: Option<usize>) -> Vec<Vec<Stretch>> {
        let mut batches: Vec<Vec<Stretch>> = Vec::new();
        for (group, (_, rows)) in self.groups.iter().enumerate() {
            let length = memory.map_or(rows.len(), |_| BATCH_ROWS);
            for start in rows.clone().step_by(length) {
                let lead = memory.unwrap_or(0).min(start - rows.start);
                let stretch =
                    Stretch { group, rows: start - lead..rows.end.min(start + length), lead };
                match batches.last_mut().filter(|batch| {
                    lead == 0 && stretch.rows.end - batch[0].rows.start <= BATCH_ROWS
                }) {
                    Some(batch) => batch.push(stretch),
                    None => batches.push(vec![stretch]),
                }
            }
        }
        batches
    }

    pub fn series<'b>(&'b self, means: Option<&'b [f64]>) -> Vec<Series<'b>> {
        let means = means.unwrap_or(&self.responses);
        self.groups
            .iter()
            .map(|(group, rows)| Series {
                group,
                times: &self.times[rows.clone()],
                means: &means[rows.clone()],
            })
            .collect()
    }

    /// The Jacobian of these rows and, as a last column, their residuals, both over the roots of
    /// the variances; and their means.
    pub fn standardised(&self, rows: Range<usize>, point: &[f64]) -> Option<(Mat<f64>, Vec<f64>)> {
        let (arch, width, length) = (Arch::new(), self.matrix.width(), rows.len());
        let copy = |all: &Option<Numbers>, otherwise: f64| {
            all.as_ref().map_or_else(|| vec![otherwise; length], |all| all[rows.clone()].to_vec())
        };
        let (mut block, mut eta) = (Mat::zeros(length, point.len() + 1), copy(&self.offset, 0.0));
        for (j, &b) in point[..width].iter().enumerate() {
            self.matrix.fill(j, rows.clone(), block.col_as_slice_mut(j));
            combine(&mut eta, block.col_as_slice(j), |eta, x| eta + b * x);
        }
        let constants = point[width..].iter().map(|&alpha| vec![alpha; length]);
        let mut terms = self.link.terms(&[eta].into_iter().chain(constants).into_vec());
        let mut scales = copy(&self.weights, 1.0);
        self.family.functions.standardise(arch, &terms, &mut scales);
        terms.slopes.iter_mut().for_each(|slopes| combine(slopes, &scales, f64::mul));
        (0..width).for_each(|j| combine(block.col_as_slice_mut(j), &terms.slopes[0], f64::mul));
        izip!(width.., &terms.slopes[1..])
            .for_each(|(j, slopes)| block.col_as_slice_mut(j).copy_from_slice(slopes));
        izip!(block.col_as_slice_mut(point.len()), &self.responses[rows], &terms.values, &scales)
            .for_each(|(residual, y, mean, scale)| *residual = scale * (y - mean));
        Numbers::all_finite(&scales).then_some((block, terms.values))
    }

    /// Whitens a batch, whose means these are, and clears its leading rows. Gives its ln |Σ|.
    pub fn whiten(
        &self,
        batch: &[Stretch],
        parameters: &[f64],
        means: &[f64],
        mut values: MatMut<f64>,
    ) -> Option<f64> {
        let mut total = 0.0;
        for Stretch { group, rows, lead } in batch {
            let at = rows.start - batch[0].rows.start;
            let series = |length: usize| Series {
                group: &self.groups[*group].0,
                times: &self.times[rows.start..][..length],
                means: &means[at..][..length],
            };
            total += self.correlation.whiten(
                parameters,
                series(rows.len()),
                values.as_mut().subrows_mut(at, rows.len()),
            )?;
            if *lead > 0 {
                total -= self.correlation.whiten(
                    parameters,
                    series(*lead),
                    values.as_mut().submatrix_mut(at, 0, *lead, 0),
                )?;
                values.as_mut().subrows_mut(at, *lead).fill(0.0);
            }
        }
        Some(total)
    }

    pub fn pass(&self, point: &[f64], parameters: &[f64]) -> Option<Pass> {
        let (mut means, mut residuals) = (vec![0.0; self.order.len()], vec![0.0; self.order.len()]);
        let mut rest = (&mut means[..], &mut residuals[..]);
        let jobs = self.batches.iter().map(|batch| {
            let own = span(batch).len() - batch[0].lead;
            (batch, rest.0.split_off_mut(..own), rest.1.split_off_mut(..own))
        });
        let sum = |(batch, own_means, own_residuals): (&Vec<Stretch>, Share, Share)| {
            let ((mut block, means), out, lead) = (
                self.standardised(span(batch), point)?,
                own_means.zip(own_residuals)?,
                batch[0].lead,
            );
            out.0.copy_from_slice(&means[lead..]);
            out.1.copy_from_slice(&block.col_as_slice(point.len())[lead..]);
            let ln_determinant = self.whiten(batch, parameters, &means, block.as_mut())?;
            Some((cross_products(&block), ln_determinant))
        };
        // Each batch has a matrix of its own, so only so many are held at once.
        let waves = jobs.chunks((MOST_HELD / (point.len() + 1).pow(2)).max(2));
        let sums = waves.into_iter().flat_map(|wave| parallel::map(wave, sum));
        let (products, ln_determinant) =
            sums.reduce(|a, b| a.zip(b).map(|(a, b)| (a.0 + b.0, a.1 + b.1)))??;
        drop(waves);
        Some(Pass { means, residuals, products, ln_determinant })
    }

    /// Something of each batch's whitened residuals, with its ln |Σ|.
    pub fn map_whitened<T: Send>(
        &self,
        pass: &Pass,
        parameters: &[f64],
        f: impl Fn(&[f64]) -> T + Sync,
    ) -> Option<Vec<(T, f64)>> {
        let results = parallel::map(self.batches.iter(), |batch| {
            let (rows, mut own) = (span(batch), pass.residuals[span(batch)].to_vec());
            let ln_determinant = self.whiten(
                batch,
                parameters,
                &pass.means[rows.clone()],
                MatMut::from_column_major_slice_mut(&mut own, rows.len(), 1),
            )?;
            Some((f(&own[batch[0].lead..]), ln_determinant))
        });
        results.into_iter().collected()
    }

    /// The whitened sum of squares and ln |Σ|, for the same residuals under other parameters.
    pub fn squares(&self, pass: &Pass, parameters: &[f64]) -> Option<(f64, f64)> {
        Some(
            self.map_whitened(pass, parameters, sum_of_squares)?
                .into_iter()
                .fold((0.0, 0.0), |sums, own| (sums.0 + own.0, sums.1 + own.1)),
        )
    }
}

pub(super) fn span(batch: &[Stretch]) -> Range<usize> {
    batch[0].rows.start..batch[batch.len() - 1].rows.end
}

/// One batch's part of a list that has a value for each row.
type Share<'a> = Option<&'a mut [f64]>;
