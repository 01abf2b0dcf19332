//! The uncertainty of the search's unknowns, which differences carry over to what follows from them.

use faer::Mat;
use itertools::izip;

use super::search::{Differences, Visit};
use crate::linalg::{Factor, congruent, tabulate};
use crate::runtime::items::Items;

pub(super) struct Uncertainty<'a> {
    /// It is zero for an unknown that is held, or on a bound.
    pub covariance: Mat<f64>,
    last: &'a Visit,
    /// Along the unknowns before the plain coefficients.
    pairs: &'a [[Visit; 2]],
}

impl<'a> Uncertainty<'a> {
    pub fn new(
        last: &'a Visit,
        around: &'a Differences,
        n_variances: usize,
        is_held: &dyn Fn(usize) -> bool,
    ) -> Self {
        Self {
            covariance: Factor::of_dense(&around.information, is_held, 1e-7).0.inverse(),
            last,
            pairs: &around.pairs[..n_variances.min(around.pairs.len())],
        }
    }

    /// A row for each of some values, and a column for each unknown.
    pub fn slopes(&self, values: &dyn Fn(&Visit) -> Vec<f64>) -> Mat<f64> {
        let along = |(axis, [down, up]): (usize, &[Visit; 2])| {
            let gap = up.point[axis] - down.point[axis];
            izip!(values(up), values(down)).map(|(a, b)| (a - b) / gap).into_vec()
        };
        let all = self.pairs.iter().enumerate().map(along).into_vec();
        tabulate(values(self.last).len(), self.last.point.len(), |i, j| {
            all.get(j).map(|own| own[i]).filter(|own| own.is_finite()).unwrap_or(0.0)
        })
    }

    /// The covariance of values that have these slopes.
    pub fn carried(&self, slopes: &Mat<f64>) -> Mat<f64> {
        congruent(slopes, &self.covariance)
    }
}
