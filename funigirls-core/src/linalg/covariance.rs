//! The inverse of an information matrix, as far as it is asked for.

use std::sync::Arc;

use faer::linalg::matmul::matmul;
use faer::linalg::matmul::triangular::{self, BlockStructure};
use faer::{Accum, Mat, Par};

use super::{Factor, View, dot};
use crate::design::Place;

/// `(X'WX)⁻¹` for the design's own columns, held as the factor for the centred ones.
#[derive(Clone, Debug)]
pub(crate) struct Inverse {
    pub factor: Arc<Factor>,
    pub shifts: Arc<[f64]>,
}

impl Inverse {
    /// A combination of the coefficients as one of the centred coefficients.
    fn centred(&self, combination: &[f64]) -> Vec<f64> {
        super::advance(combination, &self.shifts, -combination.first().unwrap_or(&0.0))
    }

    pub fn times(&self, vector: &[f64]) -> Vec<f64> {
        let mut product = self.factor.solve(&self.centred(vector));
        let moved = dot(&self.shifts, &product);
        product.iter_mut().take(1).for_each(|intercept| *intercept -= moved);
        product
    }

    /// `v'(X'WX)⁻¹v`, as a sum of squares.
    pub fn quadratic(&self, vector: &[f64]) -> f64 {
        let (first, second) = self.factor.whiten(&self.centred(vector));
        dot(&first, &first) + dot(&second, &second)
    }

    /// The point nearest to `point`, in the metric of the information, that is zero in `columns`.
    pub fn constrain(&self, mut point: Vec<f64>, columns: &[usize]) -> Vec<f64> {
        let mut done: Vec<(usize, Vec<f64>)> = Vec::new();
        for &column in columns {
            let mut direction = self.times(&unit(point.len(), column));
            for (earlier, other) in &done {
                direction =
                    super::advance(&direction, other, -direction[*earlier] / other[*earlier]);
            }
            point = super::advance(&point, &direction, -point[column] / direction[column]);
            done.push((column, direction));
        }
        point
    }

    /// `None` for a dropped column.
    pub fn diagonal(&self) -> Vec<Option<f64>> {
        let Factor { size, eliminated, roots, dense, .. } = &*self.factor;
        let (inverse, cross) = self.factor.inverse_blocks();
        let square = |matrix: &Mat<f64>, j| dot(matrix.col_as_slice(j), matrix.col_as_slice(j));
        let mut diagonal = vec![None; *size];
        for (e, &column) in eliminated.iter().enumerate() {
            diagonal[column] = Some(roots[e].powi(-2) + square(&cross, e));
        }
        for (k, &column) in dense.iter().enumerate() {
            diagonal[column] = Some(square(&inverse, k));
        }
        if self.shifts.iter().any(|&shift| shift != 0.0) {
            diagonal[0] = Some(self.quadratic(&unit(*size, 0)));
        }
        diagonal
    }

    /// The whole matrix, with zeros for dropped columns.
    pub fn full(&self) -> Mat<f64> {
        let size = self.factor.size;
        let mut full = Mat::zeros(size, size);
        for j in 0..size {
            for (i, value) in self.times(&unit(size, j)).into_iter().enumerate().skip(j) {
                (full[(i, j)], full[(j, i)]) = (value, value);
            }
        }
        full
    }
}

fn unit(size: usize, index: usize) -> Vec<f64> {
    (0..size).map(|k| f64::from(k == index)).collect()
}

impl Factor {
    /// The dense rows of `L⁻¹`: its dense columns, and its eliminated ones.
    fn inverse_blocks(&self) -> (Mat<f64>, Mat<f64>) {
        let inverse = super::lower::inverse(&self.lower);
        let mut cross = Mat::zeros(self.dense.len(), self.eliminated.len());
        if !self.eliminated.is_empty() {
            matmul(&mut cross, Accum::Replace, &inverse, &self.cross, -1.0, Par::Seq);
            for (e, root) in self.roots.iter().enumerate() {
                cross.col_as_slice_mut(e).iter_mut().for_each(|value| *value /= root);
            }
        }
        (inverse, cross)
    }

    /// `x'(X'WX)⁻¹x` for every row of `view`, which has the columns and shifts that were
    /// factorised.
    pub fn row_quadratics(&self, view: &View) -> Vec<f64> {
        let (matrix, (inverse, cross)) = (view.matrix, self.inverse_blocks());
        let mut by_cell = std::collections::HashMap::new();
        let mut coded = None;
        for (e, &column) in self.eliminated.iter().enumerate() {
            if let Place::Cells(block, cells) = &matrix.columns[column] {
                by_cell.insert(cells[0].0, (e, cells[0].1));
                coded = Some(&matrix.coded[*block]);
            }
        }
        view.column(&|block, out| {
            let rows = block.rows.clone();
            let mut x = Mat::zeros(rows.len(), self.dense.len());
            for (k, &column) in self.dense.iter().enumerate() {
                match matrix.columns[column] {
                    Place::Dense(index) => x
                        .col_as_slice_mut(k)
                        .copy_from_slice(&block.packed.column(index)[..rows.len()]),
                    Place::Cells(..) => matrix.fill(column, rows.clone(), x.col_as_slice_mut(k)),
                }
            }
            let mut whitened = Mat::zeros(self.dense.len(), rows.len());
            let (full, lower) = (BlockStructure::Rectangular, BlockStructure::TriangularLower);
            triangular::matmul(
                &mut whitened,
                full,
                Accum::Replace,
                &inverse,
                lower,
                x.transpose(),
                full,
                1.0,
                Par::Seq,
            );
            for (i, row) in rows.enumerate() {
                let (own, mut quadratic) = (whitened.col_as_slice_mut(i), 0.0);
                if let Some(coded) = coded
                    && let Some(&(e, weight)) = by_cell.get(&(coded.codes[row] as usize))
                {
                    let value = weight
                        * coded.multiplier.as_ref().map_or(1.0, |multiplier| multiplier[row]);
                    own.iter_mut()
                        .zip(cross.col_as_slice(e))
                        .for_each(|(own, cross)| *own += value * cross);
                    quadratic = (value / self.roots[e]).powi(2);
                }
                out[i] = quadratic + super::long_dot(own, own);
            }
        })
    }
}
