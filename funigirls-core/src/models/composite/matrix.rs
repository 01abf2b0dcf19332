//! The matrix C of a composite link, held by its non-zeros.

use std::sync::Arc;

use faer::MatRef;
use itertools::Itertools;

use crate::runtime::order::Order;
use crate::{Error, Result};

/// The matrix that makes observed means from the means of a design's rows. It has a row for each
/// observation and a column for each row of the data, and costs only its non-zeros.
#[derive(Clone, Debug, PartialEq)]
pub struct Composition {
    /// Where each row starts among the entries, and then their number.
    starts: Arc<[usize]>,
    entries: Arc<[(usize, f64)]>,
    pub(super) columns: usize,
}

impl Composition {
    /// From a dense matrix.
    pub fn dense(matrix: MatRef<'_, f64>) -> Result<Self> {
        let places = (0..matrix.nrows()).cartesian_product(0..matrix.ncols());
        Self::sparse(matrix.nrows(), matrix.ncols(), places.map(|(i, j)| (i, j, matrix[(i, j)])))
    }

    /// From its shape and each entry's row, column and value, counted from 0. Repeats add up.
    pub fn sparse(
        rows: usize,
        columns: usize,
        entries: impl IntoIterator<Item = (usize, usize, f64)>,
    ) -> Result<Self> {
        let entries = entries
            .into_iter()
            .filter(|entry| entry.2 != 0.0)
            .ordered_by_key(|entry| entry.0)
            .into_iter()
            .collect_vec();
        if let Some((i, j, value)) =
            entries.iter().find(|(i, j, value)| *i >= rows || *j >= columns || !value.is_finite())
        {
            return Err(Error::Argument(format!(
                "C is {rows} by {columns} and must be finite, but has {value} at index ({i}, {j})"
            )));
        }
        Ok(Self {
            starts: (0..=rows).map(|row| entries.partition_point(|entry| entry.0 < row)).collect(),
            entries: entries.iter().map(|entry| (entry.1, entry.2)).collect(),
            columns,
        })
    }

    pub(super) fn rows(&self) -> usize {
        self.starts.len() - 1
    }

    pub(super) fn row(&self, row: usize) -> &[(usize, f64)] {
        &self.entries[self.starts[row]..self.starts[row + 1]]
    }
}
