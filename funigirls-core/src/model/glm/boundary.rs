//! Optima on the edge of the means' range, as a log-binomial model can have.
//!
//! Shortened steps jam against such an edge before they reach the optimum. A barrier keeps the
//! rows off it, and is lowered until it no longer matters.

use itertools::{Itertools, izip};

use super::objective::Problem;
use super::rows::{RowModel, Work};
use crate::engine::{Control, Outcome, Status, minimise};

/// The barrier's height falls a hundredfold this many times.
const LOWERINGS: i32 = 6;
/// A finite value of η beyond which means are out of range.
#[derive(Clone, Copy, Debug)]
struct Edge {
    eta: f64,
    /// From the edge to a central value. Distances are measured in this.
    inward: f64,
}

impl Edge {
    fn distance(self, eta: f64) -> f64 {
        (eta - self.eta) / self.inward
    }
}

#[derive(Clone, Debug)]
pub(super) struct Barrier {
    edges: Vec<Edge>,
    height: f64,
}

impl Barrier {
    /// `None` if every η is allowed.
    pub fn new(rows: &RowModel, central: f64) -> Option<Self> {
        let edges = [0.0, 1.0, f64::INFINITY]
            .map(|mean| rows.link.link(mean))
            .map(|eta| Edge { eta, inward: central - eta });
        let is_edge = |edge: &Edge| {
            edge.eta.is_finite()
                && edge.inward != 0.0
                && !rows.admits(edge.eta - 1e-6 * edge.inward)
        };
        let edges = edges.into_iter().filter(is_edge).collect_vec();
        (!edges.is_empty()).then_some(Self { edges, height: 0.0 })
    }

    /// Adds `t − 1 − ln t` for each distance `t` below 1, and gives what the deviance gains.
    pub fn add(&self, work: &mut Work) -> f64 {
        let mut total = 0.0;
        for edge in &self.edges {
            for (&eta, score, information) in
                izip!(&*work.eta, &mut *work.terms.scores, &mut *work.terms.information)
            {
                let t = edge.distance(eta).min(1.0);
                total += 2.0 * self.height * (t - 1.0 - t.ln());
                *score += self.height * (1.0 / t - 1.0) / edge.inward;
                *information += if t < 1.0 { self.height / (t * edge.inward).powi(2) } else { 0.0 };
            }
        }
        total
    }

    fn distances(&self, problem: &Problem, point: &[f64]) -> Vec<f64> {
        let nearest =
            |eta| self.edges.iter().map(|edge| edge.distance(eta)).fold(f64::INFINITY, f64::min);
        problem.view.product(point, problem.offset).into_iter().map(nearest).collect()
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
            problem.barrier =
                Some(Self { height: scale * 100_f64.powi(-lowering), ..self.clone() });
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
        let on_edge = distances.positions(|(before, after)| after < 0.3 * before).collect_vec();
        let polish =
            if on_edge.is_empty() { control } else { Control { max_iterations: 0, ..control } };
        let outcome = minimise(problem, point, None, polish)?;
        let status = if on_edge.is_empty() { outcome.status.clone() } else { status };
        Some((Outcome { iterations: iterations + outcome.iterations, status, ..outcome }, on_edge))
    }
}
