//! Other starts, for a deviance that is not convex and so may have several minima.

use itertools::izip;
use rand::RngExt;

use super::objective::Problem;
use super::start::Aim;
use crate::engine::{Curvature, Objective};
use crate::linalg::advance;
use crate::link::Mean;

/// Many responses of like size seldom give a second minimum, and then a broad one.
const STARTS_IF_TAME: usize = 6;
const MOST_STARTS: usize = 36;
/// The starts together may cost as much as one fit of a matrix with so many cells.
const BUDGET: usize = 400_000;
/// How far from the constant predictor towards another a start is tried, until one is in range.
const SHARES: [f64; 9] = [1.0, 0.999_999, 0.9999, 0.99, 0.9, 0.5, 0.25, 0.1, 0.01];

impl Problem<'_> {
    pub(super) fn affordable_starts(&self) -> usize {
        (BUDGET / (self.view.matrix.rows * (self.view.matrix.width() + 2))).min(MOST_STARTS)
    }

    /// Whether some row is so far from its mean that its pull weakens as it goes further.
    pub(super) fn has_lost_row(&self, point: &[f64]) -> bool {
        izip!(self.rows.responses, self.view.product(point, self.offset))
            .any(|(&y, eta)| !(0.0..).contains(&self.rows.bend(y, eta)))
    }

    /// Whether the intercept alone would do better, so that this is no optimum.
    pub(super) fn is_worse_than_null(&self, deviance: f64) -> bool {
        let mean = self.rows.mean_response;
        let has_null = self.view.matrix.intercept
            && self.offset.is_none()
            && self.rows.admits(self.rows.link.link(mean));
        has_null && deviance - self.rows.deviance_at(Mean::new(mean)) > 1e-8 * deviance.abs()
    }

    /// A constant predictor, one through all the responses, and others through a few of them, since
    /// each minimum is that of the rows which it has not given up.
    pub(super) fn other_starts(&mut self, central: f64) -> Vec<Vec<f64>> {
        let (rows, width) = (self.view.matrix.rows, self.view.matrix.width());
        let Some(constant) = self.feasible_start(central) else { return Vec::new() };
        let by_response =
            |a: &usize, b: &usize| self.rows.responses[*a].total_cmp(&self.rows.responses[*b]);
        let extremes = [(0..rows).min_by(by_response), (0..rows).max_by(by_response)];
        let (mut starts, mut random) =
            (vec![constant.clone()], crate::runtime::random::stream(0, 0));
        let precision = self.precision;
        let [least, most] = extremes.map(|row| row.map_or(0.0, |row| self.rows.responses[row]));
        let count = if rows > 60 && most < 100.0 * least { STARTS_IF_TAME } else { MOST_STARTS };
        for turn in 0..count.min(self.affordable_starts()) {
            let (mut weights, emphasis) =
                (vec![1.0; rows], if turn % 2 == 0 { 100.0 * rows as f64 } else { 1e9 });
            let drawn = std::iter::repeat_with(|| random.random_range(0..rows));
            let favoured = extremes.get(turn % 3).copied().flatten().into_iter().chain(drawn);
            favoured
                .take(if turn == 0 { 0 } else { width })
                .for_each(|row| weights[row] = emphasis);
            let Some(through) = self.regress(central, Aim::Responses(&weights)) else { continue };
            let way = advance(&through.coefficients, &constant, -1.0);
            self.precision = precision;
            let mut nearer = SHARES.iter().map(|&share| advance(&constant, &way, share));
            starts.extend(nearer.find(|start| self.evaluate(start, Curvature::Reuse).is_some()));
        }
        starts
    }
}
