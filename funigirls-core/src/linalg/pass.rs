//! One pass over the blocks of rows, as sums that merge.

use super::scratch::BLOCK_ROWS;
use super::{Block, View};
use crate::design::Place;
use crate::runtime::parallel;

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

impl Merge for () {
    fn merge(&mut self, (): Self) {}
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

impl View<'_> {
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
            let (mut sums, mut scratch) = (empty(), self.scratch_pool.take(self.matrix, N));
            for start in range.map(|block| block * self.stride * BLOCK_ROWS) {
                let (mut block, work) =
                    scratch.load(self, start..self.matrix.rows.min(start + BLOCK_ROWS));
                add(&mut sums, &mut block, work);
            }
            self.scratch_pool.put_back(scratch);
            sums
        };
        parallel::reduce(0..blocks, grain, &task, &S::merged)
    }

    /// `K` values for every row, which `fill` writes for each block, and the sum of what that gives.
    pub fn per_row<S: Merge + Default, const K: usize, const N: usize>(
        &self,
        fill: impl Fn(&mut Block, [&mut [f64]; K], [&mut [f64]; N]) -> S + Sync,
    ) -> ([Vec<f64>; K], S) {
        let rows = self.matrix.rows;
        let length = BLOCK_ROWS * rows.div_ceil(BLOCK_ROWS * MOST_TASKS).max(LEAST_BLOCKS_A_TASK);
        let mut all = [(); K].map(|()| vec![0.0; rows]);
        let mut parts = all.each_mut().map(|own| own.chunks_mut(length));
        let tasks = (0..rows)
            .step_by(length)
            .map(|first| (first, parts.each_mut().map(|own| own.next().unwrap_or_default())));
        let sums = parallel::map(tasks, |(first, mut outs)| {
            let (mut sum, mut scratch) = (S::default(), self.scratch_pool.take(self.matrix, N));
            for start in (first..rows.min(first + length)).step_by(BLOCK_ROWS) {
                let end = rows.min(start + BLOCK_ROWS);
                let (mut block, work) = scratch.load(self, start..end);
                sum.merge(fill(
                    &mut block,
                    outs.each_mut().map(|own| &mut own[start - first..end - first]),
                    work,
                ));
            }
            self.scratch_pool.put_back(scratch);
            sum
        });
        (all, sums.into_iter().fold(S::default(), S::merged))
    }

    /// The same for one value and no sum.
    pub fn column(&self, fill: &(dyn Fn(&mut Block, &mut [f64]) + Sync)) -> Vec<f64> {
        let ([all], ()) = self.per_row(|block, [out], []| fill(block, out));
        all
    }

    /// `offset + Xb` for every row.
    pub fn product(&self, coefficients: &[f64], offset: Option<&[f64]>) -> Vec<f64> {
        let stored = self.spread(coefficients);
        self.column(&|block, out| block.product(&stored, offset, out))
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
