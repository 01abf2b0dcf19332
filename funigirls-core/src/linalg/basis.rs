//! Better columns with the same span, for solvers that work in double precision alone.

use faer::Mat;
use itertools::Itertools;

use super::dense::unweighted_factor;
use super::{Factor, Precision, View, dot, tabulate};
use crate::design::{Dense, Matrix, Place};
use crate::runtime::items::Items;

/// A column is replaced when the others leave less than this share of its squared length.
const POOR: f64 = 1e-3;
/// A factor's column has to be written out for that, so it waits until half the digits are at stake.
const POOR_IF_CODED: f64 = 1e-8;
const MOST_WRITTEN_OUT: usize = 1 << 27;

/// Relates a design's *own* coefficients to the *inner* ones of a matrix in which each nearly
/// dependent column, such as a calendar year, is replaced by its residual from the others.
#[derive(Clone, Debug, Default)]
pub(crate) struct Basis(Vec<Change>);

/// Adds multiples of other columns to one. Of those, any that change have changed before it.
#[derive(Clone, Debug)]
struct Change {
    column: usize,
    added: Vec<(usize, f64)>,
}

impl Basis {
    /// The columns `aliased` are left alone. Those `constrained` are added to no other, so that
    /// their coefficients, and any bounds on them, are the same on both sides.
    pub fn new(matrix: &Matrix, aliased: &[usize], constrained: &[usize]) -> Self {
        let (last, free): (Vec<_>, Vec<_>) = (0..matrix.width())
            .filter(|column| aliased.binary_search(column).is_err())
            .partition(|column| constrained.contains(column));
        let mut ordered = Matrix { columns: Vec::new(), intercept: false, ..matrix.clone() };
        ordered.columns.extend(free.iter().map(|&column| matrix.columns[column].clone()));
        for &column in &last {
            match matrix.columns[column] {
                Place::Dense(index) => ordered.columns.push(Place::Dense(index)),
                // As cells it could be eliminated ahead of the free columns.
                Place::Cells(..) => ordered.push_dense(Dense::of(matrix.column(column).into())),
            }
        }
        let Some(factor) = doubtful_factor(&ordered) else { return Self::default() };

        let order = [&free[..], &last].concat();
        let n_free = factor.dense.partition_point(|&place| place < free.len());
        let mut changes = Vec::new();
        let mut room = MOST_WRITTEN_OUT / matrix.rows.max(1);
        for (k, &place) in factor.dense.iter().enumerate() {
            let (column, used) = (order[place], k.min(n_free));
            let share = factor.share_left(k, used);
            match matrix.columns[column] {
                Place::Dense(_) if share < POOR => {}
                Place::Cells(..) if share < POOR_IF_CODED && room > 0 => room -= 1,
                _ => continue,
            }
            let slopes = order.iter().zip(factor.regression(k, used));
            let added = slopes.filter(|own| own.1 != 0.0).map(|(&other, slope)| (other, -slope));
            changes.push(Change { column, added: added.collected() });
        }
        Self(changes)
    }

    /// The matrix that inner coefficients belong to.
    pub fn apply(&self, matrix: &Matrix) -> Matrix {
        let (view, mut changed) = (View::uncentred(matrix), matrix.clone());
        for Change { column, added } in &self.0 {
            let mut weights = vec![0.0; matrix.width()];
            added.iter().chain([&(*column, 1.0)]).for_each(|&(j, weight)| weights[j] = weight);
            let stored = view.spread(&weights);
            // Nearly all of the column cancels, so only an exact product keeps what is left.
            let residuals = view.fold(Vec::new, |all, block, [high, low]| {
                block.exact_product(&stored, None, high, low);
                all.extend_from_slice(high);
            });
            changed.replace(*column, Dense::of(residuals.into()));
        }
        changed
    }

    /// Takes in the basis of more columns, the first of which is at `start`.
    pub fn append(&mut self, later: Self, start: usize) {
        self.0.extend(later.0.into_iter().map(|Change { column, added }| Change {
            column: start + column,
            added: added.into_iter().map(|(other, weight)| (start + other, weight)).collected(),
        }));
    }

    /// For a model without the first column, which is ones, and whose unknowns `constants` are each
    /// compared with the predictor.
    pub fn without_ones(mut self, constants: std::ops::Range<usize>) -> Self {
        self.0.retain(|change| change.column > 0);
        for Change { column, added } in &mut self.0 {
            let moved = |&(other, weight): &(usize, f64)| match other {
                0 => constants.clone().map(|constant| (constant, -weight)).collected(),
                _ => vec![(other - 1, weight)],
            };
            (*column, *added) = (*column - 1, added.iter().flat_map(moved).collected());
        }
        self
    }

    /// Own coefficients from inner ones. Either may stop after any whole matrix's.
    pub fn outward(&self, mut point: Vec<f64>) -> Vec<f64> {
        self.0.iter().for_each(|change| change.carry(&mut point, 1.0));
        point
    }

    pub fn inward(&self, mut point: Vec<f64>) -> Vec<f64> {
        self.0.iter().rev().for_each(|change| change.carry(&mut point, -1.0));
        point
    }

    /// [`outward`](Self::outward) of each column.
    pub fn outward_columns(&self, mut matrix: Mat<f64>) -> Mat<f64> {
        for (j, change) in (0..matrix.ncols()).cartesian_product(&self.0) {
            change.carry(matrix.col_as_slice_mut(j), 1.0);
        }
        matrix
    }

    pub fn outward_covariance(&self, covariance: Mat<f64>) -> Mat<f64> {
        if self.0.is_empty() {
            return covariance;
        }
        let both = self.outward_columns(self.outward_columns(covariance).transpose().to_owned());
        tabulate(both.nrows(), both.ncols(), |i, j| both[(i.max(j), i.min(j))])
    }
}

impl Change {
    fn carry(&self, point: &mut [f64], sign: f64) {
        if let Some(&own) = point.get(self.column) {
            self.added.iter().for_each(|&(other, weight)| point[other] += sign * weight * own);
        }
    }
}

/// The factor of the cross-products, unless a few rows show that every column is good.
fn doubtful_factor(matrix: &Matrix) -> Option<Factor> {
    let factor = |stride, precision| unweighted_factor(View::uncentred(matrix), stride, precision);
    let is_clear =
        |factor: &Factor, least: f64| factor.rank() == matrix.width() && factor.least_pivot > least;
    if matrix.width() < 2 || factor(32, Precision::Double).is_some_and(|own| is_clear(&own, POOR)) {
        return None;
    }
    factor(1, Precision::Double)
        .filter(|own| is_clear(own, 1e-9))
        .or_else(|| factor(1, Precision::Exact))
}

/// These take the `k`th dense column, and set it against the eliminated columns and the first
/// `used` dense ones.
impl Factor {
    fn share_left(&self, k: usize, used: usize) -> f64 {
        let (eliminated, dense) = self.row(k);
        let left = dot(&dense[used..], &dense[used..]);
        left / (dot(&eliminated, &eliminated) + dot(&dense, &dense))
    }

    fn regression(&self, k: usize, used: usize) -> Vec<f64> {
        let (eliminated, mut dense) = self.row(k);
        dense[used..].fill(0.0);
        self.back_substitute(&eliminated, dense)
    }

    fn row(&self, k: usize) -> (Vec<f64>, Vec<f64>) {
        (
            self.cross.row(k).iter().copied().collected(),
            self.lower.row(k).iter().copied().collected(),
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn powers_of_years() -> Matrix {
        let mut matrix = Matrix::ones(30);
        for power in 1..=3 {
            let years = (1990..2020).map(|year| f64::from(year).powi(power));
            matrix.push_dense(Dense::of(years.collect()));
        }
        matrix
    }

    #[test]
    fn the_new_columns_are_well_conditioned_and_give_the_same_predictor() {
        let matrix = powers_of_years();
        let basis = Basis::new(&matrix, &[], &[]);
        let changed = basis.apply(&matrix);
        let factor = unweighted_factor(View::uncentred(&changed), 1, Precision::Double);
        assert!(factor.unwrap().least_pivot > 0.99);
        // (year − 2000)³, whose coefficients are exact.
        let cube = vec![-8e9, 1.2e7, -6e3, 1.0];
        let values = View::uncentred(&changed).product(&basis.inward(cube.clone()), None);
        for (distance, value) in (-10..20).zip(values) {
            assert!((value - f64::from(distance).powi(3)).abs() < 1e-5, "{distance}: {value}");
        }
        for (back, own) in basis.outward(basis.inward(cube.clone())).iter().zip(cube) {
            assert!((back / own - 1.0).abs() < 1e-14);
        }
    }

    #[test]
    fn constrained_coefficients_are_the_same_on_both_sides() {
        let basis = Basis::new(&powers_of_years(), &[], &[0, 2]);
        let own = basis.outward(vec![1.0, 2.0, 3.0, 4.0]);
        assert_eq!([own[0], own[2]], [1.0, 3.0]);
        assert!(own[1] != 2.0 && own[3] != 4.0);
    }
}
