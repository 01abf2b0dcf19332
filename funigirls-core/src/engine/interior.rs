//! The search of a parameter's range, without which no maximum on a bound is believed.

use super::bounded::{Maximum, Surface, WhenSlow, ascend};
use super::control::Control;
use super::quadratic::Quadratic;
use crate::numeric::parameter::Bounds;
use crate::runtime::items::Items;
use crate::runtime::order::Order;

/// With so few rows, a likelihood often has several maxima, and a search for them costs little.
pub(crate) const FEW_ROWS: usize = 300;

/// Values at which one unknown is held in turn, while the others are fitted.
#[derive(Clone, Debug)]
pub(crate) struct Ladder {
    pub unknown: usize,
    /// In increasing order.
    pub rungs: Vec<f64>,
    /// Whether it is climbed even from a maximum in the interior.
    pub is_always_climbed: bool,
    /// Whether the likelihood may grow without limit towards an edge, which is then no maximum.
    pub has_spikes: bool,
}

impl Ladder {
    /// It is climbed if the maximum is doubtful or the rows are few.
    pub fn new(unknown: usize, rungs: Vec<f64>, rows: usize) -> Self {
        Self { unknown, rungs, is_always_climbed: rows <= FEW_ROWS, has_spikes: false }
    }

    /// Across a finite range, or else at growing distances from the bound that `top` is on.
    fn inward(unknown: usize, bounds: Bounds, top: &Maximum, start: f64) -> Self {
        let (value, range) = (top.point[unknown], bounds.upper - bounds.lower);
        let spread = top.quadratic.information[(unknown, unknown)].abs().sqrt().recip();
        let unit = [(start - value).abs(), spread, 1.0].into_iter().find(|own| own.is_normal());
        let unit = unit.unwrap_or(1.0) * if value == bounds.lower { 1.0 } else { -1.0 };
        let rungs = if range.is_finite() {
            [0.03, 0.15, 0.35, 0.65, 0.85, 0.97].map(|share| bounds.lower + share * range)
        } else {
            [0.1, 0.3, 1.0, 3.0, 10.0, 50.0].map(|multiple| value + multiple * unit)
        };
        Self::new(unknown, rungs.rising(|&rung| rung), usize::MAX)
    }
}

/// Maximises a likelihood from `start`. `None` if that is out of range.
pub(crate) fn maximise(
    mut at: impl FnMut(&[f64]) -> Option<Quadratic>,
    bounds: &[Bounds],
    start: Vec<f64>,
    when_slow: WhenSlow,
    control: Control,
) -> Option<Maximum> {
    maximise_over(&mut at, bounds, start, when_slow, control, Vec::new())
}

/// The same for a model that knows where else the maximum may be.
pub(crate) fn maximise_over(
    at: &mut Surface,
    bounds: &[Bounds],
    start: Vec<f64>,
    when_slow: WhenSlow,
    control: Control,
    mut ladders: Vec<Ladder>,
) -> Option<Maximum> {
    let top = ascend(at, bounds, start.clone(), when_slow, control)?;
    let is_doubtful =
        |j: &usize| !top.converged || top.at_bound.contains(j) || top.escaping.contains(j);
    ladders.retain(|ladder| ladder.is_always_climbed || is_doubtful(&ladder.unknown));
    for &j in &top.at_bound {
        if ladders.iter().all(|ladder| ladder.unknown != j) {
            ladders.push(Ladder::inward(j, bounds[j], &top, start[j]));
        }
    }
    let mut climb =
        |start, bounds: &[Bounds], control| ascend(at, bounds, start, when_slow, control);
    Some(explore(top, &ladders, bounds, control, &mut climb))
}

/// From a start, within bounds, to a maximum.
type Climb<'a> = dyn FnMut(Vec<f64>, &[Bounds], Control) -> Option<Maximum> + 'a;

/// The best of `best` and of the maxima that the ladders lead to.
pub(crate) fn explore(
    mut best: Maximum,
    ladders: &[Ladder],
    bounds: &[Bounds],
    control: Control,
    climb: &mut Climb,
) -> Maximum {
    for ladder in
        ladders.iter().filter(|own| control.may_restart() && !bounds[own.unknown].is_fixed())
    {
        let (j, first) = (ladder.unknown, best.clone());
        let rungs = ladder.rungs.iter().copied().filter(|&value| bounds[j].clamp(value) == value);
        let (below, above): (Vec<_>, Vec<_>) = rungs.partition(|&value| value < first.point[j]);
        for rungs in [below.into_iter().rev().collected(), above] {
            // Going away from the first maximum, each rung starts from the last.
            let mut profile = vec![first.clone()];
            for value in rungs {
                let mut held = bounds.to_vec();
                held[j] = Bounds::at(value);
                let start = profile[profile.len() - 1].point.clone();
                profile.extend(climb(start, &held, control.loose(1e-7)));
            }
            for top in promising(&profile, j) {
                let found = climb(top.point.clone(), bounds, control);
                let is_spike = |found: &Maximum| {
                    !found.converged || !found.escaping.is_empty() || found.at_bound.contains(&j)
                };
                let found = found.filter(|found| !(ladder.has_spikes && is_spike(found)));
                best = found.filter(|found| found.is_better_than(&best)).unwrap_or(best);
            }
        }
    }
    best
}

/// The rungs that lie below their neighbours, or from which the profile turns down again.
fn promising(profile: &[Maximum], j: usize) -> impl Iterator<Item = &Maximum> {
    let deviance = |k: usize| profile.get(k).map_or(f64::INFINITY, |own| own.quadratic.deviance);
    let falls_away = move |k: usize| {
        let own = profile.get(k).filter(|_| k > 0);
        own.is_some_and(|own| own.quadratic.score[j] * (own.point[j] - profile[0].point[j]) > 0.0)
    };
    let is_lowest = move |k: usize| deviance(k) < deviance(k - 1) && deviance(k) <= deviance(k + 1);
    let is_turn = move |k: usize| falls_away(k) && !falls_away(k + 1) && !is_lowest(k + 1);
    (1..profile.len()).filter(move |&k| is_lowest(k) || is_turn(k)).map(|k| &profile[k])
}

impl Maximum {
    /// Whether this is clearly lower, or else as low and the only one that converged.
    pub fn is_better_than(&self, other: &Self) -> bool {
        let (own, theirs) = (self.quadratic.deviance, other.quadratic.deviance);
        let margin = 1e-9 * theirs.abs();
        own < theirs - margin || (self.converged && !other.converged && own <= theirs + margin)
    }
}
