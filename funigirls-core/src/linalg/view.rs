//! A pass over a matrix: fixed blocks of rows, whose sums merge in a fixed order.

use std::sync::Arc;

use pulp::Arch;

use super::scratch::{BLOCK_ROWS, ScratchPool};
use crate::design::{Dense, Matrix, Place};

/// A column is aliased when the earlier ones leave less than this share of its squared length.
/// It is the square of the tolerance of R's `glm`.
const ALIASED: f64 = 1e-22;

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
    pub(super) scratch_pool: ScratchPool,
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
            scratch_pool: ScratchPool::default(),
        }
    }

    pub fn stored_width(&self) -> usize {
        self.starts[self.matrix.coded.len()]
    }

    /// A column that needs neither working out nor centring.
    pub fn plain_column(&self, column: usize) -> Option<&'a [f64]> {
        if let Place::Dense(index) = self.matrix.columns[column] { self.plain[index] } else { None }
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
