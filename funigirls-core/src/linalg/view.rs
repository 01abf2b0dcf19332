//! A pass over a matrix: fixed blocks of rows, whose sums merge in a fixed order.

use std::sync::Arc;

use pulp::Arch;

use super::block::{Block, Spares};
use super::cholesky::ALIASED;
use crate::design::{Dense, Matrix, Place};
use crate::parallel;

/// Rows in a block: enough to hide the cost of a dispatch, few enough to stay in cache.
pub(crate) const BLOCK_ROWS: usize = 512;
/// Fewer blocks than this are not worth handing to another thread.
const LEAST_BLOCKS_A_TASK: usize = 24;
const MOST_TASKS: usize = 64;

/// A partial sum over some rows, which takes in that of the rows after them.
pub(crate) trait Merge: Send {
    fn merge(&mut self, later: Self);

    fn merged(mut self, later: Self) -> Self
    where
        Self: Sized,
    {
        self.merge(later);
        self
    }
}

impl Merge for f64 {
    fn merge(&mut self, later: Self) {
        *self += later;
    }
}

/// One value for each row.
impl<T: Send> Merge for Vec<T> {
    fn merge(&mut self, mut later: Self) {
        self.append(&mut later);
    }
}

/// Sums that add place by place.
pub(crate) struct Total(pub Vec<f64>);

impl Merge for Total {
    fn merge(&mut self, later: Self) {
        self.0.iter_mut().zip(later.0).for_each(|(sum, later)| *sum += later);
    }
}

impl<A: Merge, B: Merge> Merge for (A, B) {
    fn merge(&mut self, later: Self) {
        self.0.merge(later.0);
        self.1.merge(later.1);
    }
}

/// A failure in any rows is a failure of all.
impl<T: Merge> Merge for Option<T> {
    fn merge(&mut self, later: Self) {
        match (&mut *self, later) {
            (Some(sums), Some(later)) => sums.merge(later),
            _ => *self = None,
        }
    }
}

/// A matrix with its columns centred, as the solver sees it.
///
/// Sums are kept in *stored* coordinates, the dense columns and then each coded block's cells.
/// Coefficients are in the coordinates of the design's columns.
#[derive(Clone)]
pub(crate) struct View<'a> {
    pub matrix: &'a Matrix,
    /// What is subtracted from each of the design's columns.
    pub shifts: Arc<[f64]>,
    pub arch: Arch,
    /// A pass visits one block in this many.
    pub stride: usize,
    /// A column is left out when the earlier ones leave less than this share of its squared length.
    pub(super) aliasing: f64,
    /// Where each coded block starts in stored coordinates, and then their total.
    pub(super) starts: Vec<usize>,
    pub(super) dense_shifts: Vec<f64>,
    /// The dense columns that can be read where they lie in the data.
    pub(super) plain: Vec<Option<&'a [f64]>>,
    spares: Spares,
}

impl<'a> View<'a> {
    /// Centres the columns whose mean would otherwise swamp their spread.
    pub fn new(matrix: &'a Matrix) -> Self {
        let shift = |place: &Place| match place {
            Place::Dense(index) if matrix.intercept => {
                typical_value(&matrix.dense[*index], matrix.rows)
            }
            _ => 0.0,
        };
        Self::with_shifts(matrix, matrix.columns.iter().map(shift).collect())
    }

    /// Keeps every column that arithmetic can tell from the others, for when the aliased ones are
    /// known and only uneven weights could hide another.
    pub fn keep_faint_columns(&mut self) {
        self.aliasing = 1e-29;
    }

    pub fn uncentred(matrix: &'a Matrix) -> Self {
        Self::with_shifts(matrix, vec![0.0; matrix.width()].into())
    }

    pub fn with_shifts(matrix: &'a Matrix, shifts: Arc<[f64]>) -> Self {
        let mut starts = vec![matrix.dense.len()];
        for coded in &matrix.coded {
            starts.push(starts[starts.len() - 1] + coded.cells);
        }
        let mut dense_shifts = vec![0.0; matrix.dense.len()];
        for (place, &shift) in matrix.columns.iter().zip(&*shifts) {
            if let Place::Dense(index) = place {
                dense_shifts[*index] = shift;
            }
        }
        let plain = matrix.dense.iter().zip(&dense_shifts).map(|(column, &shift)| {
            match &column.factors[..] {
                [only] if column.lookup.is_none() && shift == 0.0 => Some(&only[..]),
                _ => None,
            }
        });
        Self {
            matrix,
            shifts,
            aliasing: ALIASED,
            arch: Arch::new(),
            stride: 1,
            starts,
            plain: plain.collect(),
            dense_shifts,
            spares: Spares::default(),
        }
    }

    pub fn stored_width(&self) -> usize {
        self.starts[self.matrix.coded.len()]
    }

    /// The stored columns that make up one of the design's, with their weights.
    pub(super) fn parts(&self, column: usize) -> impl Iterator<Item = (usize, f64)> {
        let (dense, start, cells) = match &self.matrix.columns[column] {
            Place::Dense(index) => (Some((*index, 1.0)), 0, &[][..]),
            Place::Cells(block, cells) => (None, self.starts[*block], &cells[..]),
        };
        dense.into_iter().chain(cells.iter().map(move |&(cell, weight)| (start + cell, weight)))
    }

    /// Coefficients in stored coordinates.
    pub fn spread(&self, coefficients: &[f64]) -> Vec<f64> {
        let mut stored = vec![0.0; self.stored_width()];
        for (column, coefficient) in coefficients.iter().enumerate() {
            self.parts(column).for_each(|(index, weight)| stored[index] += weight * coefficient);
        }
        stored
    }

    /// Sums such as X'v in the design's coordinates.
    pub fn gather(&self, stored: &[f64]) -> Vec<f64> {
        let column =
            |column| self.parts(column).map(|(index, weight)| weight * stored[index]).sum();
        (0..self.matrix.width()).map(column).collect()
    }

    /// Turns coefficients of the design's own columns into those of the centred ones.
    pub fn centre(&self, coefficients: &[f64]) -> Vec<f64> {
        self.move_intercept(coefficients, 1.0)
    }

    pub fn uncentre(&self, coefficients: &[f64]) -> Vec<f64> {
        self.move_intercept(coefficients, -1.0)
    }

    fn move_intercept(&self, coefficients: &[f64], sign: f64) -> Vec<f64> {
        let mut moved = coefficients.to_vec();
        if let Some(intercept) = moved.first_mut() {
            *intercept += sign * super::dot(&self.shifts, coefficients);
        }
        moved
    }

    /// How many rows a pass visits.
    pub fn visited_rows(&self) -> usize {
        let rows = self.matrix.rows;
        (0..rows).step_by(self.stride * BLOCK_ROWS).map(|start| BLOCK_ROWS.min(rows - start)).sum()
    }

    /// Adds up every visited block. `add` is lent `N` work columns as long as the block.
    pub fn fold<S: Merge, const N: usize>(
        &self,
        empty: impl Fn() -> S + Sync,
        add: impl Fn(&mut S, &mut Block, [&mut [f64]; N]) + Sync,
    ) -> S {
        let blocks = self.matrix.rows.div_ceil(BLOCK_ROWS).div_ceil(self.stride);
        // A task must also repay making and merging its own sums, which large factors make large.
        let repays = self.gram_size() / (4 * BLOCK_ROWS);
        let grain = blocks.div_ceil(MOST_TASKS).max(LEAST_BLOCKS_A_TASK).max(repays);
        let task = |range: std::ops::Range<usize>| {
            let (mut sums, mut scratch) = (empty(), self.spares.take(self, N));
            for start in range.map(|block| block * self.stride * BLOCK_ROWS) {
                let (mut block, work) =
                    scratch.load(self, start..self.matrix.rows.min(start + BLOCK_ROWS));
                add(&mut sums, &mut block, work);
            }
            self.spares.put_back(scratch);
            sums
        };
        parallel::reduce(0..blocks, grain, &task, &S::merged)
    }

    /// `offset + Xb` for every row.
    pub fn product(&self, coefficients: &[f64], offset: Option<&[f64]>) -> Vec<f64> {
        let stored = self.spread(coefficients);
        self.fold(Vec::new, |all, block, [product]| {
            block.product(&stored, offset, product);
            all.extend_from_slice(product);
        })
    }

    /// How much the predictor can change for a unit change in one column's coefficient.
    pub fn reach(&self, column: usize) -> f64 {
        let largest = |values: &[f64], shift: f64| {
            values.iter().fold(0.0, |most: f64, x| most.max((x - shift).abs()))
        };
        match &self.matrix.columns[column] {
            Place::Dense(_) => largest(&self.matrix.column(column), self.shifts[column]),
            Place::Cells(block, _) => {
                self.matrix.coded[*block].multiplier.as_ref().map_or(1.0, |m| largest(m, 0.0))
            }
        }
    }
}

/// A value from the middle of a column that lies far from zero, and otherwise zero. Subtracting
/// a value that the column has is exact for its neighbours, and clears a constant column.
fn typical_value(column: &Dense, rows: usize) -> f64 {
    const PROBES: usize = 16;
    if column.factors.is_empty() || column.lookup.is_some() || rows == 0 {
        return 0.0;
    }
    let mut probes: [f64; PROBES] =
        std::array::from_fn(|k| column.factors.iter().map(|x| x[k * rows / PROBES]).product());
    let mean = probes.iter().sum::<f64>() / PROBES as f64;
    let variance = probes.iter().map(|x| (x - mean).powi(2)).sum::<f64>() / PROBES as f64;
    if mean * mean > 4.0 * variance {
        *probes.select_nth_unstable_by(PROBES / 2, f64::total_cmp).1
    } else {
        0.0
    }
}
