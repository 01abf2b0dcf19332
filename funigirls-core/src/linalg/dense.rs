//! Small dense matrices.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, MatRef, Par};
use itertools::Itertools;

use super::kernels::{LANES, Packed, Squares};
use super::{Factor, Gram, Inverse, Precision, View, dot, tabulate};
use crate::design::Matrix;
use crate::runtime::items::Items;

/// Unlike faer's operator, this does not read the process-wide parallelism.
pub(crate) fn product(left: MatRef<f64>, right: MatRef<f64>) -> Mat<f64> {
    let mut out = Mat::zeros(left.nrows(), right.ncols());
    matmul(&mut out, Accum::Replace, left, right, 1.0, Par::Seq);
    out
}

/// `A'A`.
pub(crate) fn cross_products(a: &Mat<f64>) -> Mat<f64> {
    let (columns, rows) = (a.ncols(), a.nrows() - a.nrows() % LANES);
    let plain = (0..columns).map(|j| Some(a.col_as_slice(j))).collect_vec();
    let x = Packed { values: &[0.0], stride: 0, rows, columns, plain: &plain, starts: [0, 0] };
    let mut lower = vec![0.0; columns * columns];
    pulp::Arch::new().dispatch(Squares { x, out: &mut lower });
    let rest = |j: usize| &a.col_as_slice(j)[rows..];
    tabulate(columns, columns, |i, j| lower[i.max(j) * columns + i.min(j)] + dot(rest(i), rest(j)))
}

pub(crate) fn times(matrix: &Mat<f64>, vector: &[f64]) -> Vec<f64> {
    let column = MatRef::from_column_major_slice(vector, vector.len(), 1);
    product(matrix.as_ref(), column).col_as_slice(0).to_vec()
}

/// `A V A'`.
pub(crate) fn congruent(a: &Mat<f64>, v: &Mat<f64>) -> Mat<f64> {
    product(product(a.as_ref(), v.as_ref()).as_ref(), a.transpose())
}

pub(crate) fn submatrix(matrix: &Mat<f64>, rows: &[usize], columns: &[usize]) -> Mat<f64> {
    tabulate(rows.len(), columns.len(), |i, j| matrix[(rows[i], columns[j])])
}

impl Factor {
    /// Factorises the lower triangle of `matrix`, without the columns that are `held`, nor those
    /// that the earlier ones leave no more than `tolerance` of. Also says whether any was left
    /// clearly less than nothing, so that the matrix is indefinite.
    pub fn of_dense(
        matrix: &Mat<f64>,
        held: impl Fn(usize) -> bool,
        tolerance: f64,
    ) -> (Self, bool) {
        Self::of_columns(matrix, &held, tolerance)
    }

    fn of_columns(matrix: &Mat<f64>, held: &dyn Fn(usize) -> bool, tolerance: f64) -> (Self, bool) {
        let (mut dense, mut rows): (Vec<usize>, Vec<Vec<f64>>) = (Vec::new(), Vec::new());
        let (mut least_pivot, mut is_indefinite) = (1.0_f64, false);
        for column in (0..matrix.ncols()).filter(|&column| !held(column)) {
            let mut row = Vec::with_capacity(rows.len() + 1);
            for (k, (&earlier, above)) in dense.iter().zip(&rows).enumerate() {
                row.push((matrix[(column, earlier)] - dot(&row, above)) / above[k]);
            }
            let square = matrix[(column, column)];
            let pivot = square - dot(&row, &row);
            is_indefinite |= pivot < -1e-9 * square.abs();
            if pivot > tolerance * square.abs() {
                least_pivot = least_pivot.min(pivot / square);
                row.push(pivot.sqrt());
                rows.push(row);
                dense.push(column);
            }
        }
        let factor = Self {
            size: matrix.ncols(),
            eliminated: Vec::new(),
            roots: Vec::new(),
            cross: Mat::zeros(dense.len(), 0),
            lower: tabulate(dense.len(), dense.len(), |i, j| {
                rows[i].get(j).copied().unwrap_or(0.0)
            }),
            dense,
            least_pivot,
        };
        (factor, is_indefinite)
    }

    /// The factor of a matrix, if that is positive definite.
    pub fn of_positive(matrix: &Mat<f64>) -> Option<Self> {
        Some(Self::of_dense(matrix, |_| false, 1e-13).0)
            .filter(|factor| factor.rank() == matrix.ncols())
    }

    /// The inverse, with zeros for dropped columns.
    pub fn inverse(&self) -> Mat<f64> {
        Inverse { factor: self.clone().into(), shifts: vec![0.0; self.size].into() }.full()
    }

    /// The matrix that was factorised, unless some column was dropped or eliminated.
    pub fn matrix(&self) -> Option<Mat<f64>> {
        (self.dense.len() == self.size)
            .then(|| product(self.lower.as_ref(), self.lower.transpose()))
    }

    /// `L⁻ᵀ`, with zeros for dropped columns. No column may be eliminated.
    pub fn whitening(&self) -> Mat<f64> {
        let mut matrix = Mat::zeros(self.size, self.size);
        for (k, &column) in self.dense.iter().enumerate() {
            let unit = (0..self.dense.len()).map(|j| f64::from(j == k)).collected();
            matrix.col_as_slice_mut(column).copy_from_slice(&self.back_substitute(&[], unit));
        }
        matrix
    }

    /// Replaces `values` with `L⁻¹` times them. No column may be dropped or eliminated.
    pub fn whiten_in_place(&self, values: faer::MatMut<f64>) {
        faer::linalg::triangular_solve::solve_lower_triangular_in_place(
            self.lower.as_ref(),
            values,
            Par::Seq,
        );
    }
}

impl Gram {
    /// The cross-products of the design's columns.
    pub fn to_dense(&self, view: &View) -> Mat<f64> {
        let width = view.matrix.width();
        let column = |j| match self {
            Self::Double(sums) => view.products(sums, [(j, 1.0)], 0..width),
            Self::Exact(sums) => {
                view.products(sums, [(j, 1.0)], 0..width).iter().map(|sum| sum.0).collected()
            }
        };
        let columns = (0..width).map(column).into_vec();
        tabulate(width, width, |i, j| columns[j][i])
    }
}

impl View<'_> {
    /// x'Ax for every row, given the lower triangle of A with zeros above it. No column may be shifted.
    pub fn row_forms(&self, lower: &Mat<f64>) -> Vec<f64> {
        let halved = tabulate(lower.nrows(), lower.ncols(), |i, j| {
            lower[(i, j)] * if i == j { 0.5 } else { 1.0 }
        });
        self.column(&|block, forms| {
            let x = self.matrix.block(block.rows.clone());
            let turned = product(x.as_ref(), halved.as_ref());

            for j in 0..x.ncols() {
                itertools::izip!(&mut *forms, x.col_as_slice(j), turned.col_as_slice(j))
                    .for_each(|(out, a, b)| *out += 2.0 * a * b);
            }
        })
    }

    /// X'v.
    pub fn transposed(&self, v: &[f64]) -> Vec<f64> {
        let empty = || super::Total(vec![0.0; self.stored_width()]);
        self.gather(
            &self.fold(empty, |total, block, []| block.add_transposed(block.of(v), &mut total.0)).0,
        )
    }

    /// X'WX, written out.
    pub fn cross_products(&self, weights: Option<&[f64]>) -> Mat<f64> {
        let gram = self.fold(
            || Gram::new(self, Precision::Double),
            |gram, block, [ones]| {
                ones.fill(1.0);
                gram.add(block, weights.map_or(ones, |own| &own[block.rows.clone()]));
            },
        );
        gram.to_dense(self)
    }
}

/// The factor of X'X over one block of rows in every `stride`.
pub(super) fn unweighted_factor(
    mut view: View,
    stride: usize,
    precision: Precision,
) -> Option<Factor> {
    view.stride = stride;
    let gram = view.fold(
        || Gram::new(&view, precision),
        |gram, block, [ones]| {
            ones.fill(1.0);
            gram.add(block, ones);
        },
    );
    Factor::new(&view, &gram, &[])
}

/// The columns that are combinations of those before them.
pub(crate) fn aliased(matrix: &Matrix) -> Vec<usize> {
    let factor = |stride, precision| unweighted_factor(View::new(matrix), stride, precision);
    // Columns that are clearly independent in some of the rows are so in all.
    let is_clear = |factor: Factor| factor.rank() == matrix.width() && factor.least_pivot > 1e-7;
    if [32, 1].into_iter().any(|stride| factor(stride, Precision::Double).is_some_and(is_clear)) {
        return Vec::new();
    }
    factor(1, Precision::Exact).map_or(Vec::new(), |factor| factor.dropped())
}

/// The least-squares coefficients of `target`, with zero for aliased columns.
pub(crate) fn regress(matrix: &Matrix, target: &[f64]) -> Vec<f64> {
    let view = View::new(matrix);
    // A large factor's cross-products are too many to write out.
    let structured = (matrix.width() > 1000)
        .then(|| unweighted_factor(view.clone(), 1, Precision::Exact))
        .flatten();
    let written_out = || Factor::of_dense(&view.cross_products(None), |_| false, 1e-12).0;
    view.uncentre(&structured.unwrap_or_else(written_out).solve(&view.transposed(target)))
}

/// The eigenvalues of a symmetric matrix, in increasing order, or none if they cannot be found.
pub(crate) fn eigenvalues(matrix: &Mat<f64>) -> Vec<f64> {
    decompose(matrix, None)
}

/// The same with their vectors.
pub(crate) fn eigenvectors(matrix: &Mat<f64>) -> (Vec<f64>, Mat<f64>) {
    let mut vectors = Mat::zeros(matrix.nrows(), matrix.nrows());
    (decompose(matrix, Some(vectors.as_mut())), vectors)
}

fn decompose(matrix: &Mat<f64>, vectors: Option<faer::MatMut<f64>>) -> Vec<f64> {
    use faer::linalg::evd::{ComputeEigenvectors, self_adjoint_evd, self_adjoint_evd_scratch};
    let (mut values, wanted) = (
        faer::diag::Diag::zeros(matrix.nrows()),
        if vectors.is_some() { ComputeEigenvectors::Yes } else { ComputeEigenvectors::No },
    );
    let mut memory = MemBuffer::new(self_adjoint_evd_scratch::<f64>(
        matrix.nrows(),
        wanted,
        Par::Seq,
        Default::default(),
    ));
    let found = self_adjoint_evd(
        matrix.as_ref(),
        values.as_mut(),
        vectors,
        Par::Seq,
        MemStack::new(&mut memory),
        Default::default(),
    );
    found.map_or(Vec::new(), |()| values.column_vector().iter().copied().collected())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Design, Frame};

    #[test]
    fn a_regression_on_a_factor_of_any_size_gives_its_means() {
        for levels in [5, 1200] {
            let codes = Vec::from_iter((0..2 * levels).map(|row| row / 2));
            let frame = Frame::builder().column("g", &codes).column("y", &codes).build().unwrap();
            let design = Design::new(&"y ~ factor(g)".parse().unwrap(), &frame).unwrap().encoded;
            let target = Vec::from_iter((0..2 * levels).map(f64::from));
            // Each level's mean is 2g + 1/2.
            for (level, found) in regress(&design.matrix, &target).into_iter().enumerate() {
                let expected = if level == 0 { 0.5 } else { 2.0 * level as f64 };
                assert!((found - expected).abs() < 1e-8, "{found} at level {level} of {levels}");
            }
        }
    }
}
