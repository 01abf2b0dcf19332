//! Optima with some means on the edge of their range, when the means are not linear in anything.
//!
//! Steps jam against such an edge. A barrier in the logarithm of each mean, or of its odds, keeps
//! the rows off it, and is lowered until it no longer matters.

use itertools::{Itertools, izip};

use crate::design::Encoded;
use crate::engine::{Bounds, Control, Maximum, Quadratic, Warning, WhenSlow, ascend};
use crate::family::{Family, Terms};
use crate::link::{Mean, Means};
use crate::runtime::items::Items;

#[derive(Clone, Copy)]
pub(crate) struct Barrier {
    height: f64,
    is_of_odds: bool,
    centre: f64,
}

impl Barrier {
    /// How far a mean is from the centre, which is infinite on an edge; and the slope of that.
    fn distance(self, mean: Mean) -> (f64, f64) {
        let rest = if self.is_of_odds { mean.complement() } else { 1.0 };
        ((mean.value() / rest).ln() - self.centre, 1.0 / (mean.value() * rest))
    }

    /// Adds ln cosh of each distance to terms in the means, and gives what the deviance gains.
    pub(super) fn add(self, means: &Means, terms: &mut Terms) -> f64 {
        let rows =
            izip!(means.iter(), &mut *terms.deviances, &mut *terms.scores, &mut *terms.information);
        let add = |(mean, deviance, score, information): (Mean, &mut f64, &mut f64, &mut f64)| {
            let (distance, slope) = self.distance(mean);
            let gain = 2.0 * self.height * distance.cosh().ln();
            *deviance += gain;
            *score -= self.height * distance.tanh() * slope;
            *information += self.height * slope * slope;
            gain
        };
        rows.map(add).sum()
    }
}

type Guarded<'a> = dyn Fn(&[f64], Option<Barrier>) -> Option<Quadratic> + 'a;

/// A model whose means may meet an edge.
pub(crate) struct Edged<'a> {
    pub family: &'a Family,
    pub observations: &'a Encoded,
    pub bounds: &'a [Bounds],
    pub quadratic: &'a Guarded<'a>,
    pub means: &'a dyn Fn(&[f64]) -> Vec<Mean>,
}

impl Edged<'_> {
    /// `top`, unless that has jammed and a barrier does better from one of the starts.
    pub fn settle(
        &self,
        top: Maximum,
        starts: impl FnOnce() -> Vec<Vec<f64>>,
        control: Control,
    ) -> (Maximum, Option<Warning>) {
        let is_of_odds = self.family.functions.takes_proportions();
        let plain = Barrier { height: 0.0, is_of_odds, centre: 0.0 };
        let centre = plain.distance(Mean::new(self.observations.response.summary().mean)).0;
        let height = top.quadratic.deviance.abs() / self.observations.matrix.rows as f64;
        let barrier = Barrier { height, centre, ..plain };
        // Information grows without limit at an edge, and then seems to leave some unknown out.
        let is_sound = |own: &Maximum| own.converged && own.covariance(self.bounds).1.is_empty();
        if is_sound(&top) || !centre.is_finite() || !control.may_restart() {
            return (top, None);
        }
        let found = starts().into_iter().filter_map(|start| self.follow(barrier, start, control));
        // The barrier leaves a little deviance that a jammed point does not.
        let margin = 1e-7 * top.quadratic.deviance.abs();
        let merit = |(own, edge): &(Maximum, Option<Warning>)| {
            let is_jammed = if edge.is_some() { !own.converged } else { !is_sound(own) };
            own.quadratic.deviance + if is_jammed { margin } else { 0.0 }
        };
        let best = found.min_by(|a, b| merit(a).total_cmp(&merit(b)));
        let bar = top.quadratic.deviance + margin;
        best.filter(|best| best.0.quadratic.deviance <= bar).unwrap_or((top, None))
    }

    fn follow(
        &self,
        barrier: Barrier,
        mut point: Vec<f64>,
        control: Control,
    ) -> Option<(Maximum, Option<Warning>)> {
        let climb = |start, barrier, control| {
            ascend(
                &mut |point| (self.quadratic)(point, barrier),
                self.bounds,
                start,
                WhenSlow::Differentiate,
                control,
            )
        };
        let (mut earlier, mut last, mut iterations) = (Vec::new(), None, 0);
        for lowering in 2..=8 {
            let lowered = Barrier { height: barrier.height * 10_f64.powi(-lowering), ..barrier };
            let top = climb(point.clone(), Some(lowered), Control { tolerance: 1e-13, ..control })?;
            earlier = std::mem::replace(&mut point, top.point.clone());
            (iterations, last) = (iterations + top.iterations, Some(top));
        }
        // The rows that the barrier was holding back came nearer when it last fell.
        let distances = |point: &[f64]| {
            (self.means)(point).into_iter().map(|own| barrier.distance(own).0.abs())
        };
        let held = izip!(distances(&earlier), distances(&point))
            .positions(|(before, after)| after > before + 0.5);
        let rows = held.map(|row| self.observations.sample.rows.original(row) + 1).into_vec();
        if rows.is_empty() {
            return Some((climb(point, None, control)?, None));
        }
        let top = Maximum { quadratic: (self.quadratic)(&point, None)?, iterations, ..last? };
        Some((top, Some(Warning::Boundary { rows })))
    }
}
