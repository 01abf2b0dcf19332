//! A term in the deviance that keeps the predictors off the edges of the means' range.

use itertools::izip;

use super::rows::{RowModel, Work};
use crate::runtime::items::Items;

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
        let edges = edges.into_iter().filter(is_edge).into_vec();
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

    /// How far a predictor is from the nearest edge.
    pub fn distance(&self, eta: f64) -> f64 {
        self.edges.iter().map(|edge| edge.distance(eta)).fold(f64::INFINITY, f64::min)
    }

    pub fn at_height(&self, height: f64) -> Self {
        Self { height, ..self.clone() }
    }
}
