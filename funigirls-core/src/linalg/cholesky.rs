//! The Cholesky factor of an information matrix, with a large factor's columns eliminated first.

use faer::linalg::matmul::triangular::{BlockStructure, matmul};
use faer::{Accum, Mat, Par};
use itertools::Itertools;

use super::gram::Real;
use super::{Gram, View, lower, tabulate};
use crate::design::Place;
use crate::runtime::items::Items;

/// A factor with fewer columns than this is not worth eliminating.
const LEAST_ELIMINATED: usize = 32;

/// The factorisation of `[D B'; B A]` with diagonal `D`, over the columns that are not dropped.
#[derive(Clone, Debug)]
pub(crate) struct Factor {
    pub(super) size: usize,
    /// The columns of `D`, and the roots of its entries.
    pub(super) eliminated: Vec<usize>,
    pub(super) roots: Vec<f64>,
    /// `B` divided by those roots.
    pub(super) cross: Mat<f64>,
    /// The columns of `A`, and the Cholesky factor of what is left of it.
    pub(super) dense: Vec<usize>,
    pub(super) lower: Mat<f64>,
    /// The least share of any column's squared length that the columns before it leave.
    pub least_pivot: f64,
}

/// The blocks of an information matrix.
pub(super) struct Blocks<T> {
    pub eliminated: Vec<usize>,
    pub diagonal: Vec<T>,
    pub dense: Vec<usize>,
    /// For each dense column, its products with the eliminated columns and then with the dense
    /// columns up to itself.
    pub rows: Vec<Vec<T>>,
    /// For each dense column, the pivot below which it is aliased.
    pub floors: Vec<f64>,
}

impl<T: Real> Blocks<T> {
    /// Leaves out `skipped`, which is sorted, and the columns that are zero.
    pub fn new(view: &View, gram: &[T], skipped: &[usize]) -> Self {
        let is_used = |&column: &usize| {
            skipped.binary_search(&column).is_err() && view.square(gram, column).rounded() != 0.0
        };
        let block = eliminated_block(view);
        let (eliminated, dense): (Vec<_>, Vec<_>) = (0..view.matrix.width())
            .filter(is_used)
            .partition(|&column| match view.matrix.columns[column] {
                Place::Cells(own, _) => Some(own) == block,
                Place::Dense(_) => false,
            });
        let order = [&eliminated[..], &dense].concat();
        let row = |k: usize| view.row(gram, dense[k], &order[..=eliminated.len() + k]);
        Self {
            diagonal: eliminated.iter().map(|&column| view.square(gram, column)).collect(),
            rows: (0..dense.len()).map(row).collect(),
            floors: dense
                .iter()
                .map(|&column| view.aliasing * view.uncentred_square(gram, column))
                .collect(),
            eliminated,
            dense,
        }
    }
}

/// The largest coded block whose columns have no row in common.
fn eliminated_block(view: &View) -> Option<usize> {
    let mut counts = vec![Some(0); view.matrix.coded.len()];
    for place in &view.matrix.columns {
        if let Place::Cells(block, cells) = place {
            counts[*block] = counts[*block].filter(|_| cells.len() == 1).map(|count| count + 1);
        }
    }
    counts.iter().position_max().filter(|&block| counts[block] >= Some(LEAST_ELIMINATED))
}

impl Factor {
    pub(super) fn from_blocks(
        size: usize,
        Blocks { eliminated, diagonal, dense, rows, floors }: Blocks<f64>,
    ) -> Option<Self> {
        let (m, q) = (eliminated.len(), dense.len());
        let roots = diagonal
            .iter()
            .map(|&square| (square > 0.0).then(|| square.sqrt()))
            .collect::<Option<Vec<_>>>()?;
        let cross = tabulate(q, m, |i, e| rows[i][e] / roots[e]);
        let mut lower = tabulate(q, q, |i, j| if j <= i { rows[i][m + j] } else { 0.0 });
        if m > 0 {
            let (triangle, full) = (BlockStructure::TriangularLower, BlockStructure::Rectangular);
            matmul(
                &mut lower,
                triangle,
                Accum::Add,
                &cross,
                full,
                cross.transpose(),
                full,
                -1.0,
                Par::Seq,
            );
        }
        lower::factorise(lower.as_mut())?;
        (1..q).for_each(|j| lower.col_as_slice_mut(j)[..j].fill(0.0));
        let pivot = |k: usize| lower[(k, k)].powi(2);
        let least_pivot = (0..q).map(|k| pivot(k) / rows[k][m + k]).fold(1.0, f64::min);
        (0..q).all(|k| pivot(k) > floors[k]).then_some(Self {
            size,
            eliminated,
            roots,
            cross,
            dense,
            lower,
            least_pivot,
        })
    }

    /// The columns that were left out, in order.
    pub fn dropped(&self) -> Vec<usize> {
        let mut kept = self.eliminated.iter().merge(&self.dense).peekable();
        (0..self.size).filter(|column| kept.next_if_eq(&column).is_none()).collected()
    }

    pub fn rank(&self) -> usize {
        self.eliminated.len() + self.dense.len()
    }

    /// The factor of this matrix times a number.
    pub fn scaled(&self, scale: f64) -> Self {
        let root = scale.sqrt();
        let roots = self.roots.iter().map(|own| own * root).collected();
        Self { roots, cross: &self.cross * root, lower: &self.lower * root, ..self.clone() }
    }

    /// The logarithm of the determinant.
    pub fn ln_determinant(&self) -> f64 {
        2.0 * self
            .roots
            .iter()
            .chain(self.lower.diagonal().column_vector().iter())
            .map(|root| root.ln())
            .sum::<f64>()
    }

    /// `L⁻¹v`, in its eliminated and dense parts.
    pub(super) fn whiten(&self, vector: &[f64]) -> (Vec<f64>, Vec<f64>) {
        let first = self
            .eliminated
            .iter()
            .zip(&self.roots)
            .map(|(&column, root)| vector[column] / root)
            .collect_vec();
        let mut second = self.dense.iter().map(|&column| vector[column]).collect_vec();
        for (e, amount) in first.iter().enumerate().filter(|(_, amount)| **amount != 0.0) {
            second
                .iter_mut()
                .zip(self.cross.col_as_slice(e))
                .for_each(|(value, cross)| *value -= amount * cross);
        }
        lower::solve(&self.lower, &mut second);
        (first, second)
    }

    /// Solves the system. A dropped column gets zero.
    pub fn solve(&self, right: &[f64]) -> Vec<f64> {
        let (first, second) = self.whiten(right);
        self.back_substitute(&first, second)
    }

    /// `L⁻ᵀv`, from the eliminated and dense parts of `v`.
    pub(super) fn back_substitute(&self, first: &[f64], mut second: Vec<f64>) -> Vec<f64> {
        lower::solve_transposed(&self.lower, &mut second);
        if second.len() == self.size {
            return second;
        }
        let mut solution = vec![0.0; self.size];
        for (e, &column) in self.eliminated.iter().enumerate() {
            solution[column] =
                (first[e] - super::dot(self.cross.col_as_slice(e), &second)) / self.roots[e];
        }
        self.dense.iter().zip(second).for_each(|(&column, value)| solution[column] = value);
        solution
    }

    /// Coefficients that give zero in every fitted row, and in a new row only if it lies in their
    /// span. Irrational weights on the aliased columns keep their departures from cancelling.
    pub fn null_direction(&self, view: &View, gram: &Gram) -> Vec<f64> {
        fn direction<T: Real>(factor: &Factor, view: &View, gram: &[T]) -> Vec<f64> {
            let total = view.matrix.rows as f64;
            let weight = |column: usize| {
                let mean_square = view.uncentred_square(gram, column) / total;
                (1.0 + (column as f64 * std::f64::consts::E).sin().abs())
                    / if mean_square > 0.0 { mean_square.sqrt() } else { 1.0 }
            };
            let combination =
                factor.dropped().into_iter().map(|column| (column, weight(column))).into_vec();
            let products = view.products(gram, combination.iter().copied(), 0..factor.size);
            let mut direction = factor.solve(&products.into_iter().map(T::rounded).into_vec());
            combination.into_iter().for_each(|(column, weight)| direction[column] = -weight);
            direction
        }
        match gram {
            Gram::Double(gram) => direction(self, view, gram),
            Gram::Exact(gram) => direction(self, view, gram),
        }
    }
}
