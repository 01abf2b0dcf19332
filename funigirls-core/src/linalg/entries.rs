//! A matrix from a function of its places.

use faer::Mat;

/// As `Mat::from_fn`, of which little is compiled for each closure.
pub(crate) fn tabulate(
    rows: usize,
    columns: usize,
    mut entry: impl FnMut(usize, usize) -> f64,
) -> Mat<f64> {
    by_columns(rows, columns, &mut |j, column| {
        for (i, own) in column.iter_mut().enumerate() {
            *own = entry(i, j);
        }
    })
}

fn by_columns(rows: usize, columns: usize, fill: &mut dyn FnMut(usize, &mut [f64])) -> Mat<f64> {
    let mut matrix = Mat::zeros(rows, columns);
    (0..columns).for_each(|j| fill(j, matrix.col_as_slice_mut(j)));
    matrix
}
