//! Fisher scoring with step control, which turns to Newton's steps when it is slow and reuses
//! information when that is cheaper.

use std::sync::Arc;

use super::{Curvature, Evaluation, Objective};
use crate::linalg::{Factor, advance, dot};

/// Scoring that shrinks the decrement by less than this factor gives way to Newton's method.
const SLOW: f64 = 0.02;
/// A decrement this small a share of the deviance is checked for escape and for stalling.
const FAINT: f64 = 1e-12;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Control {
    pub max_iterations: usize,
    /// How often one step may be shortened.
    pub max_shortenings: usize,
    /// Converged once the next step promises less than this share of the deviance.
    pub tolerance: f64,
}

impl Default for Control {
    fn default() -> Self {
        Self { max_iterations: 200, max_shortenings: 60, tolerance: 1e-22 }
    }
}

impl Control {
    /// For one start among many, which is given up as soon as the going is hard.
    pub fn rough(max_iterations: usize, tolerance: f64) -> Self {
        Self { max_iterations, max_shortenings: 7, tolerance }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Status {
    Converged,
    /// The deviance has settled, but the estimates run off along this step.
    Escaped(Vec<f64>),
    /// Out of iterations, or no step goes downhill.
    Unfinished,
}

/// Where iteration ended. Everything here belongs to `point`.
pub(crate) struct Outcome<Extra> {
    pub point: Vec<f64>,
    pub evaluation: Evaluation<Extra>,
    /// The expected information.
    pub information: Arc<Factor>,
    pub iterations: usize,
    pub status: Status,
}

impl<Extra> Evaluation<Extra> {
    fn curvature(&self) -> Curvature {
        self.information.as_ref().map_or(Curvature::Reuse, |information| information.0)
    }

    /// Differences in the deviance below this may be rounding.
    fn noise(&self) -> f64 {
        16.0 * f64::EPSILON * (self.deviance.abs() + self.sensitivity)
    }

    /// A decrement below this may be rounding.
    fn floor(&self) -> f64 {
        f64::EPSILON.powi(2) * self.sensitivity
    }
}

/// Minimises the deviance from `start`. `None` if that is out of bounds.
///
/// `guess` is information from elsewhere, such as some of the rows, to take the first step with.
pub(crate) fn minimise<O: Objective>(
    objective: &mut O,
    start: Vec<f64>,
    guess: Option<Arc<Factor>>,
    control: Control,
) -> Option<Outcome<O::Extra>> {
    let (mut point, mut recent) = (start, [const { Vec::new() }; 3]);
    let mut here = objective
        .evaluate(&point, if guess.is_some() { Curvature::Reuse } else { Curvature::Expected })?;
    let mut information = guess;
    let mut pace = Pace { cost: objective.information_cost(), previous: None, newton: false };
    let mut iterations = 0;
    loop {
        if let Some((_, fresh)) = &here.information {
            information = Some(fresh.clone());
        }
        let factor = information.clone()?;
        let step = factor.solve(&here.score);
        // Newton's decrement: the fall in deviance that the step promises.
        let decrement = dot(&step, &here.score);
        let goal = control.tolerance * here.deviance.abs() + here.floor();
        let rate = pace.rate(decrement);
        let crawling = rate > SLOW && here.curvature() != Curvature::Reuse;
        let is_faint =
            |unit: f64| decrement <= FAINT * (here.deviance.abs() + unit) + 1e6 * here.floor();

        // One step is always taken, since it refines a start that came from a direct solve.
        let mut status = if (crawling || decrement <= goal)
            && is_faint(objective.unit())
            && iterations > 3
            && objective.escapes(&recent[iterations % 3], &point, &step, decrement)
        {
            Some(Status::Escaped(step.clone()))
        } else if (decrement <= goal && (iterations > 0 || decrement == 0.0))
            || (crawling && rate >= 1.0 && is_faint(0.0))
        {
            Some(Status::Converged)
        } else {
            (iterations >= control.max_iterations || !decrement.is_finite())
                .then_some(Status::Unfinished)
        };
        if status.is_none() {
            let wanted = pace.next(decrement, goal, &here);
            match search(objective, &point, &here, &step, decrement, wanted, control) {
                Some(next) => {
                    recent[iterations % 3] = point;
                    (point, here, iterations) = (next.0, next.1, iterations + 1);
                }
                None if here.curvature() == Curvature::Expected => {
                    status =
                        Some(if is_faint(0.0) { Status::Converged } else { Status::Unfinished });
                }
                None => {
                    (here, pace.previous) = (objective.evaluate(&point, Curvature::Expected)?, None)
                }
            }
        }
        match (status, here.curvature()) {
            (Some(status), Curvature::Expected) => {
                return Some(Outcome {
                    point,
                    evaluation: here,
                    information: factor,
                    iterations,
                    status,
                });
            }
            (Some(status), _) => {
                let evaluation = objective.evaluate(&point, Curvature::Expected)?;
                let information = evaluation.information.clone()?.1;
                return Some(Outcome { point, evaluation, information, iterations, status });
            }
            (None, _) => {}
        }
    }
}

/// How fast the decrement is falling, and so which information is worth its cost.
struct Pace {
    cost: f64,
    /// The last decrement, and the information that its step was taken with.
    previous: Option<(f64, Curvature)>,
    newton: bool,
}

impl Pace {
    fn rate(&self, decrement: f64) -> f64 {
        self.previous.map_or(0.0, |previous| decrement / previous.0)
    }

    fn next<Extra>(&mut self, decrement: f64, goal: f64, here: &Evaluation<Extra>) -> Curvature {
        let rate = self.rate(decrement);
        let share = decrement / here.deviance.abs();
        let was_fresh = self.previous.is_some_and(|previous| previous.1 != Curvature::Reuse);
        self.previous = Some((decrement, here.curvature()));
        self.newton |= was_fresh && rate > SLOW && share < 1e-3;
        // With fresh information the fall is at best quadratic; with old, it goes on as before.
        let expected_rate = match here.curvature() {
            Curvature::Reuse if was_fresh => 4.0 * rate,
            Curvature::Reuse => rate.max(share),
            _ => share,
        };
        let steps_left = (goal / decrement).ln() / expected_rate.ln();
        if expected_rate < 1.0 && steps_left <= 1.0 {
            Curvature::Expected
        } else if self.newton {
            Curvature::Observed
        } else if expected_rate < SLOW && steps_left < self.cost + 1.0 {
            Curvature::Reuse
        } else {
            Curvature::Expected
        }
    }
}

/// Shortens a step until it is in bounds, goes downhill, and does not overshoot by much.
fn search<O: Objective>(
    objective: &mut O,
    point: &[f64],
    here: &Evaluation<O::Extra>,
    step: &[f64],
    decrement: f64,
    wanted: Curvature,
    control: Control,
) -> Option<(Vec<f64>, Evaluation<O::Extra>)> {
    let mut length = 1.0;
    for attempt in 0..control.max_shortenings {
        // Information that has all but vanished promises a fall far beyond the whole deviance.
        if attempt == 3 {
            length = ((here.deviance.abs() + objective.unit()) / decrement).min(length);
        }
        // Steps that must be this short, and gain so little, lead nowhere.
        if length < 1e-6 && length * decrement < 1e-9 * here.deviance.abs() {
            break;
        }
        let mut trial = advance(point, step, length);
        objective.project(&mut trial);
        let Some(there) = objective.evaluate(&trial, wanted) else {
            length *= 0.5;
            continue;
        };
        let (rise, slope) = (there.deviance - here.deviance, dot(step, &there.score));
        // Where the deviance is too flat to compare, the slope still shows an overshoot.
        let overshoots = slope < -0.8 * decrement
            && decrement > 1e4 * here.floor()
            && rise > -0.2 * length * decrement - here.noise();
        if rise <= here.noise() && !overshoots {
            return Some((trial, there));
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
    None
}

/// Takes a second step from a point that was too high, if that gets below `goal`. It keeps the
/// first step's progress along a ridge, which shortening would lose.
fn regain_ridge<O: Objective>(
    objective: &mut O,
    point: &[f64],
    there: &Evaluation<O::Extra>,
    goal: f64,
) -> Option<(Vec<f64>, Evaluation<O::Extra>)> {
    let step = there.information.as_ref()?.1.solve(&there.score);
    let promised = there.deviance - dot(&step, &there.score);
    let mut trial = (promised < goal - there.noise()).then(|| advance(point, &step, 1.0))?;
    objective.project(&mut trial);
    let back = objective.evaluate(&trial, Curvature::Expected)?;
    (back.deviance < goal - back.noise()).then_some((trial, back))
}
