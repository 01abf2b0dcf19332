//! Optima on the edge of the means' range, as a log-binomial model can have.
//!
//! Shortened steps jam against such an edge before they reach the optimum. A barrier keeps the
//! rows off it, and is lowered until it no longer matters.

use itertools::{Itertools, izip};

use super::barrier::Barrier;
use super::objective::Problem;
use crate::engine::{Control, Outcome, Status, minimise};
use crate::runtime::items::Items;

/// The barrier's height falls a hundredfold this many times.
const LOWERINGS: i32 = 6;

impl Barrier {
    fn distances(&self, problem: &Problem, point: &[f64]) -> Vec<f64> {
        problem
            .view
            .product(point, problem.offset)
            .into_iter()
            .map(|eta| self.distance(eta))
            .collect()
    }

    /// Whether iteration ended so near an edge that it may have jammed.
    pub fn obstructs(&self, problem: &Problem, outcome: &Outcome<f64>) -> bool {
        let near = if outcome.status == Status::Unfinished { 1e-2 } else { 1e-6 };
        self.distances(problem, &outcome.point).iter().any(|&distance| distance < near)
    }

    /// The optimum, and the rows that lie on an edge there. `scale` is a typical row's deviance.
    pub fn follow(
        &self,
        problem: &mut Problem,
        start: Vec<f64>,
        scale: f64,
        control: Control,
    ) -> Option<(Outcome<f64>, Vec<usize>)> {
        problem.steady = None;
        let (mut point, mut previous, mut iterations, mut status) =
            (start, Vec::new(), 0, Status::Converged);
        for lowering in 0..LOWERINGS {
            problem.barrier = Some(self.at_height(scale * 100_f64.powi(-lowering)));
            // So near an edge, the distance from it has few digits.
            let tolerance = control.tolerance.max(1e-16);
            let outcome = minimise(problem, point.clone(), None, Control { tolerance, ..control });
            problem.barrier = None;
            let outcome = outcome?;
            previous = std::mem::replace(&mut point, outcome.point);

            iterations += outcome.iterations;
            // The last height but one is already within two parts in 10⁸ of the optimum.
            if lowering < LOWERINGS - 1 || outcome.status != Status::Unfinished {
                status = outcome.status;
            }
        }
        // The rows that the barrier was holding back came nearer each time it fell.
        let distances = izip!(self.distances(problem, &previous), self.distances(problem, &point));
        let on_edge = distances.positions(|(before, after)| after < 0.3 * before).into_vec();
        let polish =
            if on_edge.is_empty() { control } else { Control { max_iterations: 0, ..control } };
        let outcome = minimise(problem, point, None, polish)?;
        let status = if on_edge.is_empty() { outcome.status.clone() } else { status };
        Some((Outcome { iterations: iterations + outcome.iterations, status, ..outcome }, on_edge))
    }
}
