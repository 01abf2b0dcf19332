//! Working memory for a block of rows, which passes reuse.

use std::sync::{Mutex, PoisonError};

use super::kernels::{LANES, PANEL};
use crate::design::Matrix;

/// Rows in a block: enough to hide the cost of a dispatch, few enough to stay in cache.
pub(crate) const BLOCK_ROWS: usize = 512;

/// The memory that one task reuses for all its blocks. Nothing is read before it is written.
#[derive(Default)]
pub(super) struct Scratch {
    pub values: Vec<f64>,
    pub stride: usize,
    pub by_rows: Vec<f64>,
}

/// The scratch of finished tasks, which spares later ones the cost of clearing their own.
#[derive(Default)]
pub(super) struct ScratchPool(Mutex<Vec<Scratch>>);

impl Clone for ScratchPool {
    fn clone(&self) -> Self {
        Self::default()
    }
}

impl ScratchPool {
    pub fn take(&self, matrix: &Matrix, work_columns: usize) -> Scratch {
        let spare = self.0.lock().unwrap_or_else(PoisonError::into_inner).pop();
        let mut scratch = spare.unwrap_or_default();
        // The extra vector keeps columns from falling into the same cache sets.
        scratch.stride = matrix.rows.min(BLOCK_ROWS).next_multiple_of(LANES) + LANES;
        let columns = 2 * matrix.dense.len() + 1 + PANEL + work_columns;
        let length = columns * scratch.stride + LANES;
        if scratch.values.len() < length {
            scratch.values = vec![0.0; length];
        }
        scratch
    }

    pub fn put_back(&self, scratch: Scratch) {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).push(scratch);
    }
}
