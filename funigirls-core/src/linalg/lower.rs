//! Dense lower triangles. On small ones, plain loops are done before faer has chosen a kernel.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::triangular_inverse::invert_lower_triangular;
use faer::linalg::triangular_solve::{
    solve_lower_triangular_in_place, solve_upper_triangular_in_place,
};
use faer::{Mat, MatMut, Par};
use itertools::izip;

use super::dot;
use crate::runtime::items::Items;

const SMALL: usize = 16;

/// The places on and below the diagonal, row by row.
pub(crate) fn lower_places(size: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..size).flat_map(|i| (0..=i).map(move |j| (i, j)))
}

/// The entries in those places.
pub(crate) fn lower_triangle(matrix: &Mat<f64>) -> Vec<f64> {
    lower_places(matrix.nrows()).map(|place| matrix[place]).collected()
}

/// Replaces a lower triangle with its Cholesky factor, if it is that of a positive definite matrix.
pub(super) fn factorise(mut lower: MatMut<f64>) -> Option<()> {
    let size = lower.nrows();
    if size > SMALL {
        let mut memory =
            MemBuffer::new(cholesky_in_place_scratch::<f64>(size, Par::Seq, Default::default()));
        let stack = MemStack::new(&mut memory);
        return cholesky_in_place(lower, Default::default(), Par::Seq, stack, Default::default())
            .ok()
            .map(drop);
    }
    for j in 0..size {
        for i in j..size {
            let left = (0..j).fold(lower[(i, j)], |left, k| left - lower[(i, k)] * lower[(j, k)]);
            lower[(i, j)] = if i == j {
                Some(left.sqrt()).filter(|root| root.is_normal())?
            } else {
                left / lower[(j, j)]
            };
        }
    }
    Some(())
}

/// Replaces `values` with `L⁻¹` times them.
pub(super) fn solve(lower: &Mat<f64>, values: &mut [f64]) {
    if values.len() > SMALL {
        return solve_lower_triangular_in_place(lower.as_ref(), as_column(values), Par::Seq);
    }
    for j in 0..values.len() {
        let column = lower.col_as_slice(j);
        let own = values[j] / column[j];
        values[j] = own;
        izip!(&mut values[j + 1..], &column[j + 1..]).for_each(|(value, x)| *value -= own * x);
    }
}

/// Replaces `values` with `L⁻ᵀ` times them.
pub(super) fn solve_transposed(lower: &Mat<f64>, values: &mut [f64]) {
    if values.len() > SMALL {
        return solve_upper_triangular_in_place(lower.transpose(), as_column(values), Par::Seq);
    }
    for j in (0..values.len()).rev() {
        let column = lower.col_as_slice(j);
        values[j] = (values[j] - dot(&values[j + 1..], &column[j + 1..])) / column[j];
    }
}

pub(super) fn inverse(lower: &Mat<f64>) -> Mat<f64> {
    let size = lower.nrows();
    let mut inverse = Mat::zeros(size, size);
    if size > SMALL {
        invert_lower_triangular(inverse.as_mut(), lower.as_ref(), Par::Seq);
        return inverse;
    }
    for j in 0..size {
        inverse[(j, j)] = 1.0;
        solve(lower, inverse.col_as_slice_mut(j));
    }
    inverse
}

fn as_column(values: &mut [f64]) -> MatMut<'_, f64> {
    let rows = values.len();
    MatMut::from_column_major_slice_mut(values, rows, 1)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::{product, times};

    #[test]
    fn small_and_large_triangles_undo_their_matrices() {
        for size in [0, 1, 5, SMALL, SMALL + 1] {
            let matrix = Mat::from_fn(size, size, |i, j| 0.6_f64.powi(i.abs_diff(j) as i32));
            let mut lower = matrix.clone();
            factorise(lower.as_mut()).unwrap();
            (1..size).for_each(|j| lower.col_as_slice_mut(j)[..j].fill(0.0));
            let identity = product(inverse(&lower).as_ref(), lower.as_ref());
            assert!((identity - Mat::<f64>::identity(size, size)).norm_max() < 1e-14);

            let wanted = Vec::from_iter((0..size).map(|k| (k as f64).sin()));
            let mut found = times(&matrix, &wanted);
            solve(&lower, &mut found);
            solve_transposed(&lower, &mut found);
            assert!(izip!(found, wanted).all(|(found, wanted)| (found - wanted).abs() < 1e-14));
            assert_eq!(factorise((-matrix).as_mut()).is_some(), size == 0);
        }
    }
}
