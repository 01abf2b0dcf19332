//! Fisher scoring with step control, which turns to Newton's steps when it is slow and reuses
//! information when that is cheaper.

use std::sync::Arc;

use super::control::Control;
use super::line::Line;
use super::objective::{Curvature, Evaluation, Objective};
use crate::linalg::{Factor, dot};

/// Scoring that shrinks the decrement by less than this factor gives way to Newton's method.
const SLOW: f64 = 0.02;
/// A decrement this small a share of the deviance is checked for escape and for stalling.
const FAINT: f64 = 1e-12;
/// A point from which no step goes downhill is an optimum if it promises less than this share.
const STUCK: f64 = 1e-8;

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
    let fresh = if control.is_near { Curvature::Observed } else { Curvature::Expected };
    let mut here =
        objective.evaluate(&point, if guess.is_some() { Curvature::Reuse } else { fresh })?;
    let mut information = guess;
    let mut pace =
        Pace { cost: objective.information_cost(), previous: None, newton: control.is_near };
    let (mut iterations, mut last_whole_step, mut is_stuck) = (0, None, false);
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
            && recent.iter().all(|earlier| !earlier.is_empty())
            && iterations > 3
            && objective.escapes(&recent[iterations % 3], &point, &step, decrement)
        {
            Some(Status::Escaped(step.clone()))
        } else if (decrement <= goal && (iterations > 0 || decrement == 0.0))
            || (crawling && rate >= 1.0 && is_faint(0.0))
            || is_stuck
        {
            Some(Status::Converged)
        } else {
            (iterations >= control.max_iterations || !decrement.is_finite())
                .then_some(Status::Unfinished)
        };
        // A direction whose information has vanished takes no step, whatever lies along it.
        if factor.rank() >= objective.rank() {
            last_whole_step = Some(step.clone());
        } else if status == Some(Status::Converged) {
            status = Some(if_rank_is_lost(objective, &point, last_whole_step.take()));
        }
        let line = Line { point: &point, here: &here, step: &step, decrement };
        let is_claim = status.as_ref().is_some_and(|status| *status != Status::Unfinished);
        if is_claim
            && control.is_checked
            && !objective.is_convex()
            && let Some(lower) = line.beyond_plateau(objective)
        {
            (point, iterations, pace.previous, is_stuck) = (lower, iterations + 1, None, false);
            here = objective.evaluate(&point, Curvature::Expected)?;
            if iterations <= control.max_iterations {
                continue;
            }
            let information = here.information.clone()?.1;
            let status = Status::Unfinished;
            return Some(Outcome { point, evaluation: here, information, iterations, status });
        }
        if status.is_none() {
            let wanted = pace.next(decrement, goal, &here).unwrap_or_else(|| objective.steering());
            match line.search(objective, wanted, control) {
                Some(next) => {
                    recent[iterations % 3] = point;
                    (point, here, iterations) = (next.0, next.1, iterations + 1);
                }
                // Rounding in the predictors can hide a fall that the step still promises.
                None if here.curvature() == Curvature::Expected
                    && !is_stuck
                    && !is_faint(0.0)
                    && decrement <= STUCK * here.deviance.abs() =>
                {
                    is_stuck = true
                }
                None if here.curvature() == Curvature::Expected => {
                    status = Some(if is_faint(0.0) && factor.rank() >= objective.rank() {
                        Status::Converged
                    } else {
                        Status::Unfinished
                    });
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
                // A claim that rested on other information must hold with this too.
                let fresh = dot(&information.solve(&evaluation.score), &evaluation.score);
                let holds =
                    fresh <= 1e6 * goal.max(decrement) && information.rank() >= objective.rank();
                if status != Status::Converged || holds {
                    return Some(Outcome { point, evaluation, information, iterations, status });
                }
                (here, pace.previous) = (evaluation, None);
            }
            (None, _) => {}
        }
    }
}

fn if_rank_is_lost(
    objective: &impl Objective,
    point: &[f64],
    last_step: Option<Vec<f64>>,
) -> Status {
    let escape = last_step.filter(|step| objective.escapes(point, point, step, f64::INFINITY));
    escape.map_or(Status::Unfinished, Status::Escaped)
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

    /// `None` if any fresh information will do.
    fn next<Extra>(
        &mut self,
        decrement: f64,
        goal: f64,
        here: &Evaluation<Extra>,
    ) -> Option<Curvature> {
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
        let is_crawling = self.newton && here.curvature() == Curvature::Expected && rate > SLOW;
        if expected_rate < 1.0 && steps_left <= 1.0 && !is_crawling {
            Some(Curvature::Expected)
        } else if self.newton {
            Some(Curvature::Observed)
        } else {
            (expected_rate < SLOW && steps_left < self.cost + 1.0).then_some(Curvature::Reuse)
        }
    }
}
