//! How far to go along a step.

use itertools::izip;

use super::control::Control;
use super::objective::{Curvature, Evaluation, Objective};
use crate::linalg::{advance, dot};

type Reached<Extra> = (Vec<f64>, Evaluation<Extra>);

/// A step from a point.
pub(super) struct Line<'a, Extra> {
    pub point: &'a [f64],
    pub here: &'a Evaluation<Extra>,
    pub step: &'a [f64],
    /// The fall in deviance that the whole step promises.
    pub decrement: f64,
}

impl<Extra> Line<'_, Extra> {
    fn at(
        &self,
        objective: &mut dyn Objective<Extra = Extra>,
        length: f64,
        wanted: Curvature,
    ) -> Option<Reached<Extra>> {
        let mut trial = advance(self.point, self.step, length);
        objective.project(&mut trial);
        objective.evaluate(&trial, wanted).map(|there| (trial, there))
    }

    /// A point that is in bounds, lies downhill, and is not far past the lowest on the line.
    pub fn search(
        &self,
        objective: &mut dyn Objective<Extra = Extra>,
        wanted: Curvature,
        control: Control,
    ) -> Option<Reached<Extra>> {
        let Self { here, step, decrement, .. } = *self;
        let (mut length, mut far): (f64, Option<Reached<Extra>>) = (1.0, None);
        for attempt in 0..control.max_shortenings {
            // Information that has all but vanished promises a fall far beyond the whole deviance.
            if attempt == 3 && far.is_none() {
                length = ((here.deviance.abs() + objective.unit()) / decrement).min(length);
            }
            // Steps that must be this short, and gain so little, lead nowhere.
            if length < 1e-6 && length * decrement < 1e-9 * here.deviance.abs() {
                break;
            }
            let Some((trial, there)) = self.at(objective, length, wanted) else {
                length *= 0.5;
                continue;
            };
            if far.as_ref().is_some_and(|far| there.deviance > far.1.deviance + far.1.noise()) {
                break;
            }
            let (rise, slope) = (there.deviance - here.deviance, dot(step, &there.score));
            // Where the deviance is too flat to compare, the slope still shows an overshoot.
            let overshoots = slope < -0.8 * decrement
                && decrement > 1e4 * here.floor()
                && rise > -0.2 * length * decrement - here.noise();
            if rise <= here.noise() && !overshoots {
                let is_clear = -rise > 100.0 * here.noise();
                // A small part of the promised fall means a leap over the valley, perhaps onto a
                // plateau from which no step would find the way back.
                if is_clear && slope <= 0.0 && -rise < 0.2 * length * decrement {
                    (far, length) = (Some((trial, there)), 0.5 * length);
                    continue;
                }
                let is_short = attempt == 0 && is_clear && slope > 0.7 * decrement;
                return Some(if is_short {
                    self.lengthen(objective, (trial, there), wanted)
                } else {
                    (trial, there)
                });
            }
            if attempt == 0
                && objective.has_ridges()
                && let Some(back) =
                    regain_ridge(objective, &trial, &there, here.deviance - 0.2 * decrement)
            {
                return Some(back);
            }
            let level = decrement / (decrement - slope);
            length *= if level > 0.0 { level.clamp(0.1, 0.5) } else { 0.5 };
        }
        far
    }

    /// Doubles a step for as long as the deviance keeps falling about as steeply as it began.
    fn lengthen(
        &self,
        objective: &mut dyn Objective<Extra = Extra>,
        mut best: Reached<Extra>,
        wanted: Curvature,
    ) -> Reached<Extra> {
        for doublings in 1..=6 {
            match self.at(objective, 2_f64.powi(doublings), wanted) {
                Some(next) if next.1.deviance < best.1.deviance - best.1.noise() => best = next,
                _ => break,
            }
            if dot(self.step, &best.1.score) < 0.5 * self.decrement {
                break;
            }
        }
        best
    }

    /// The test of a step that promises nothing. Unless it is also small beside the parameters
    /// themselves, the point may be on a plateau; this gives a lower point beyond that, if any.
    pub fn beyond_plateau(&self, objective: &mut dyn Objective<Extra = Extra>) -> Option<Vec<f64>> {
        let shares = izip!(self.step, self.point).map(|(step, value)| (step / value).abs());
        let least_large = shares.filter(|&share| share > 1e-4).fold(f64::INFINITY, f64::min);
        if least_large == f64::INFINITY {
            return None;
        }
        let here = self.here;
        let margin = 1e-9 * here.deviance.abs() + 100.0 * here.noise() + 10.0 * self.decrement;
        // The valley lies between the longest step that changes nothing and the shortest that rises.
        let (mut level, mut risen) = (0.5, f64::INFINITY);
        while level < 8.0 / least_large.min(1.0) && risen - level > 0.5 {
            let length = (2.0 * level).min(0.5 * (level + risen));
            match self.at(objective, length, Curvature::Reuse) {
                Some((lower, there)) if there.deviance < here.deviance - margin => {
                    return Some(lower);
                }
                Some((_, there)) if there.deviance <= here.deviance + margin => level = length,
                _ => risen = length,
            }
        }
        None
    }
}

/// Takes a second step from a point that was too high, if that gets below `goal`. It keeps the
/// first step's progress along a ridge, which shortening would lose.
fn regain_ridge<Extra>(
    objective: &mut dyn Objective<Extra = Extra>,
    point: &[f64],
    there: &Evaluation<Extra>,
    goal: f64,
) -> Option<Reached<Extra>> {
    let step = there.information.as_ref()?.1.solve(&there.score);
    let decrement = dot(&step, &there.score);
    let line = Line { point, here: there, step: &step, decrement };
    let is_promising = there.deviance - decrement < goal - there.noise();
    let back = is_promising.then(|| line.at(objective, 1.0, Curvature::Expected))??;
    (back.1.deviance < goal - back.1.noise()).then_some(back)
}
