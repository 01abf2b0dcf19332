//! Linear algebra on the structured matrix, a block of rows at a time.

mod basis;
mod block;
mod cholesky;
mod columnwise;
mod covariance;
mod dense;
pub(crate) mod elementary;
mod entries;
mod exact;
mod factorise;
mod gram;
mod kernels;
mod lower;
mod pass;
mod scratch;
mod sparse;
mod triangle;
mod view;

pub(crate) use basis::Basis;
pub(crate) use block::Block;
pub(crate) use cholesky::Factor;
pub(crate) use columnwise::{
    add_dots, add_multiples, lane_dots, long_dot, weighted_dot, weighted_squares,
};
pub(crate) use covariance::Inverse;
pub(crate) use dense::{
    aliased, congruent, cross_products, eigenvalues, eigenvectors, product, regress, submatrix,
    times,
};
pub(crate) use entries::tabulate;
pub(crate) use gram::{Gram, Precision};
pub(crate) use kernels::{combine, least, sum, sum_of_squares};
pub(crate) use lower::{lower_places, lower_triangle};
pub(crate) use pass::{Merge, Total};
pub(crate) use scratch::BLOCK_ROWS;
pub(crate) use sparse::Pattern;
pub(crate) use triangle::Triangle;
pub(crate) use view::View;

pub(crate) fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// `point + length * step`.
pub(crate) fn advance(point: &[f64], step: &[f64], length: f64) -> Vec<f64> {
    point.iter().zip(step).map(|(x, dx)| x + length * dx).collect()
}

/// Every instruction set that this machine can run, the portable one first.
#[cfg(test)]
pub(crate) fn instruction_sets() -> Vec<pulp::Arch> {
    let sets = [pulp::Arch::Scalar, pulp::Arch::new()].into_iter();
    #[cfg(target_arch = "x86_64")]
    let sets = sets.chain(pulp::x86::V3::try_new().map(pulp::Arch::V3));
    sets.collect()
}

/// Runs `job`, which must be `#[inline(always)]`, compiled for these vector instructions.
///
/// The `FnOnce` bound matters: a closure of another kind is called through a shim, which is
/// compiled for the default target.
#[inline(always)]
pub(crate) fn vectorised<T>(arch: pulp::Arch, job: impl FnOnce() -> T) -> T {
    arch.dispatch(job)
}
