//! Bounds on the deviance of a smaller model, from one fit and with no other.
//!
//! Under a canonical link, any means that meet the smaller model's likelihood equations bound its
//! deviance from below, by duality. The fit's own means do so once they are moved to first order
//! along the step to the least of its quadratic, and by any share of that step.

use std::sync::Arc;

use faer::Mat;
use itertools::izip;

use crate::design::Encoded;
use crate::linalg::{Factor, View, add_multiples, dot, submatrix, sum, vectorised};
use crate::runtime::items::Items;

/// A binomial or Poisson fit with its canonical link.
pub struct Tangent {
    pub(crate) design: Arc<Encoded>,
    pub(crate) shifts: Arc<[f64]>,
    /// Those of the shifted columns, and the inverse of their information.
    pub(crate) coefficients: Vec<f64>,
    pub(crate) inverse: Mat<f64>,
    /// Each row's information, and the slope of its variance in its mean.
    pub(crate) information: Vec<f64>,
    pub(crate) skews: Vec<f64>,
    /// The most that a step of one standard error moves any row's predictor.
    pub(crate) reach: f64,
}

impl Tangent {
    /// The least rise in deviance where the quadratic has risen by `wald`. It needs no rows, since
    /// the logarithm of a row's information changes no faster than its predictor.
    pub(crate) fn least_rise(&self, wald: f64) -> f64 {
        let moved = self.reach * wald.max(0.0).sqrt();
        let share = if moved < 1e-3 {
            1.0 - moved / 3.0
        } else {
            2.0 * ((-moved).exp_m1() + moved) / (moved * moved)
        };
        wald * share * (1.0 - 1e-7)
    }

    /// A closer bound on the rise when these columns go, from one pass.
    pub(crate) fn rise_without(&self, columns: &[usize]) -> f64 {
        let Some(factor) = Factor::of_positive(&submatrix(&self.inverse, columns, columns)) else {
            return 0.0;
        };
        let dropped = columns.iter().map(|&j| self.coefficients[j]).into_vec();
        let (pulls, mut step) = (factor.solve(&dropped), vec![0.0; self.coefficients.len()]);
        add_multiples(
            &izip!(&pulls, columns)
                .map(|(pull, &j)| (-pull, self.inverse.col_as_slice(j)))
                .into_vec(),
            0,
            &mut step,
        );
        let view = View::with_shifts(&self.design.matrix, self.shifts.clone());
        let stored = view.spread(&step);
        let sums = view.fold(
            || Powers([0.0; 3]),
            |Powers(sums), block, [moves, cubes, fourths]| {
                block.product(&stored, None, moves);
                vectorised(
                    view.arch,
                    #[inline(always)]
                    || {
                        for (d, cube, fourth, w, skew) in izip!(
                            &mut *moves,
                            &mut *cubes,
                            &mut *fourths,
                            block.of(&self.information),
                            block.of(&self.skews)
                        ) {
                            let square = w * *d * *d;
                            (*cube, *fourth, *d) = (
                                square * *d * skew,
                                square * *d * *d * (0.25 + 0.75 * skew * skew),
                                -d.abs(),
                            );
                        }
                        *sums = [
                            sums[0] + sum(cubes),
                            sums[1] + sum(fourths),
                            sums[2].max(-crate::linalg::least(moves)),
                        ];
                    },
                );
            },
        );
        // A mean moved by V × d has the variance V(1 + (1 − μ)d)(1 − μd), or V(1 + d) for a count.
        // While |d| < 1, the reciprocal of that factor is at most
        // 1 − V'd + ¼(1 + 3V'²)d² / (1 − |d|).
        let (wald, Powers([cubes, fourths, largest])) = (dot(&pulls, &dropped), sums);
        let rise = |share: f64| {
            let most = share * largest;
            let rest = share.powi(4) * fourths / (6.0 * (1.0 - most));
            (2.0 - share) * share * wald + share.powi(3) * cubes / 3.0 - rest
        };
        let shares = (1..=16).map(|k| f64::from(k) / 16.0 * (0.97 / largest).min(1.0));
        shares.map(rise).fold(0.0, f64::max) - 1e-7 * wald
    }
}

/// The sums of the third and fourth powers of the rows' moves, and the largest move.
struct Powers([f64; 3]);

impl crate::linalg::Merge for Powers {
    fn merge(&mut self, Self(later): Self) {
        self.0 = [self.0[0] + later[0], self.0[1] + later[1], self.0[2].max(later[2])];
    }
}
