//! The engine for models with a dense information matrix, whose parameters may be fixed or bounded.

use std::sync::Arc;

use faer::Mat;
use itertools::{Itertools, izip};

use super::control::Control;
use super::objective::{Curvature, Evaluation, Objective};
use super::quadratic::Quadratic;
use super::scoring::{Status, minimise};
use crate::linalg::{Factor, advance, times};
use crate::numeric::parameter::Bounds;
use crate::runtime::items::Items;

/// What to do when steps with the model's own information converge slowly.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum WhenSlow {
    /// It is the observed information already, or there is none.
    CarryOn,
    /// Take Newton's steps, with differences of the score.
    Differentiate,
}

/// Where iteration ended.
#[derive(Clone, Debug)]
pub(crate) struct Maximum {
    pub point: Vec<f64>,
    pub quadratic: Quadratic,
    pub iterations: usize,
    pub converged: bool,
    /// The parameters that were free to move but ended on a bound.
    pub at_bound: Vec<usize>,
    /// Those that are on their way to infinity.
    pub escaping: Vec<usize>,
}

impl Maximum {
    /// The inverse information, which is zero for parameters that are fixed, on a bound or not
    /// identified; and which are the last.
    pub fn covariance(&self, bounds: &[Bounds]) -> (Mat<f64>, Vec<usize>) {
        let held = |j: usize| bounds[j].is_fixed() || self.at_bound.contains(&j);
        let factor = Factor::of_dense(&self.quadratic.information, held, 1e-12).0;
        (factor.inverse(), factor.dropped().into_iter().filter(|&j| !held(j)).collected())
    }
}

/// A likelihood, which is `None` where it is out of range.
pub(crate) type Surface<'a> = dyn FnMut(&[f64]) -> Option<Quadratic> + 'a;

/// The maximum that lies uphill from `start`. `None` if that is out of range.
pub(crate) fn ascend(
    mut at: &mut Surface,
    bounds: &[Bounds],
    mut start: Vec<f64>,
    when_slow: WhenSlow,
    control: Control,
) -> Option<Maximum> {
    const MOST_STAGES: usize = 16;
    let direct = climb(&mut at, bounds, start.clone(), when_slow, control);
    if direct.is_some() || izip!(bounds, &start).all(|(own, &value)| own.clamp(value) == value) {
        return direct;
    }
    // The bounds pushed the start out of range, so they close in by stages and the rest follow.
    let (mut here, mut share) = (at(&start).filter(Quadratic::is_finite)?, 1.0);
    for _ in 0..MOST_STAGES {
        if share == 1.0 {
            let last = climb(&mut at, bounds, follow(&start, &here, bounds), when_slow, control);
            if last.is_some() {
                return last;
            }
            share = 0.5;
        }
        let nearer = |(own, &value): (&Bounds, &f64)| match own.clamp(value) - value {
            0.0 => *own,
            distance => Bounds::at(value + share * distance),
        };
        let (stage, rough) =
            (izip!(bounds, &start).map(nearer).into_vec(), Control::rough(10, 1e-6));
        match climb(&mut at, &stage, follow(&start, &here, &stage), WhenSlow::CarryOn, rough) {
            Some(reached) => (start, here, share) = (reached.point, reached.quadratic, 2.0 * share),
            None => share /= 2.0,
        }
    }
    None
}

/// `point` moved within `bounds`, with the other unknowns making up for that to first order.
fn follow(point: &[f64], here: &Quadratic, bounds: &[Bounds]) -> Vec<f64> {
    let forced = izip!(bounds, point).map(|(own, &value)| own.clamp(value) - value).into_vec();
    let held = |j: usize| forced[j] != 0.0 || bounds[j].is_fixed();
    let factor = Factor::of_dense(&here.information, held, IDLE).0;
    advance(point, &factor.solve(&times(&here.symmetric(), &forced)), -1.0)
}

fn climb(
    at: &mut Surface,
    bounds: &[Bounds],
    mut start: Vec<f64>,
    when_slow: WhenSlow,
    control: Control,
) -> Option<Maximum> {
    let mut objective = Bounded { at, bounds, when_slow, evaluations: 0 };
    objective.project(&mut start);
    let outcome = minimise(&mut objective, start, None, control)?;
    let (point, quadratic) = (outcome.point, outcome.evaluation.extra);
    let is_stopped =
        |&j: &usize| !bounds[j].is_fixed() && bounds[j].holds(point[j], quadratic.score[j]);
    // A column that the others all but explain takes no step, so its own score is still to be seen.
    let faint =
        1e-6 * (1.0 + magnitude(&quadratic)) + 1e4 * control.tolerance * quadratic.deviance.abs();
    let is_level = |j: usize| {
        let score = quadratic.score[j];
        bounds[j].holds(point[j], score)
            || score * score <= faint * quadratic.information[(j, j)].abs().max(1e-12)
    };
    Some(Maximum {
        at_bound: (0..point.len()).filter(is_stopped).collected(),
        escaping: if let Status::Escaped(step) = &outcome.status {
            escaping(&point, step)
        } else {
            Vec::new()
        },
        converged: outcome.status != Status::Unfinished && (0..point.len()).all(is_level),
        iterations: outcome.iterations,
        point,
        quadratic,
    })
}

/// The observed information at a point, from central differences of the score in the columns that
/// are not `held`.
pub(crate) fn observed_information(
    mut at: impl FnMut(&[f64]) -> Option<Quadratic>,
    point: &[f64],
    here: &Quadratic,
    held: impl Fn(usize) -> bool,
) -> Option<Mat<f64>> {
    let mut slopes = Mat::zeros(point.len(), point.len());
    for j in (0..point.len()).filter(|&j| !held(j) && here.information[(j, j)] > 0.0) {
        let step =
            1e-8 * point[j].abs() + 1e-5 * (here.deviance.abs() / here.information[(j, j)]).sqrt();
        let mut score = |sign: f64| {
            let mut moved = point.to_vec();
            moved[j] += sign * step;
            at(&moved).map(|there| there.score)
        };
        for (i, (up, down)) in score(1.0)?.into_iter().zip(score(-1.0)?).enumerate() {
            slopes[(i, j)] = (down - up) / (2.0 * step);
        }
    }
    Some((&slopes + slopes.transpose()) * 0.5)
}

/// The size of the deviance's terms. Pearson's χ² shows it where they cancel, but one row with a
/// tiny mean can make that any size.
fn magnitude(at: &Quadratic) -> f64 {
    at.deviance.abs().max(at.pearson.min(1e6))
}

fn escaping(point: &[f64], step: &[f64]) -> Vec<usize> {
    point.iter().zip(step).positions(|(x, step)| x.abs() > 1.0 && step / x > 1e-3).collected()
}

struct Bounded<'a> {
    at: &'a mut dyn FnMut(&[f64]) -> Option<Quadratic>,
    bounds: &'a [Bounds],
    when_slow: WhenSlow,
    evaluations: usize,
}

/// A column that the others leave less of than this takes no step.
const IDLE: f64 = 1e-14;

impl Objective for Bounded<'_> {
    type Extra = Quadratic;

    fn evaluate(&mut self, point: &[f64], wanted: Curvature) -> Option<Evaluation<Quadratic>> {
        let here = (self.at)(point).filter(Quadratic::is_finite)?;
        let mut is_held = izip!(self.bounds, point, &here.score)
            .map(|(own, &x, &score)| own.holds(x, score))
            .collect_vec();
        // The others may push a parameter against a bound that its own score would leave.
        let is_on_bound = |j: usize| self.bounds[j].holds(point[j], 0.0);
        if (0..point.len()).any(|j| !is_held[j] && is_on_bound(j)) {
            let step = ridged(&here.information, |j| is_held[j])?.solve(&here.score);
            (0..point.len()).for_each(|j| {
                is_held[j] |= step[j] != 0.0 && self.bounds[j].holds(point[j], step[j])
            });
        }
        let held = |j: usize| is_held[j];
        // Differences cost two evaluations for each unknown, so scoring first gets as many.
        self.evaluations += 1;
        let is_due =
            self.when_slow == WhenSlow::Differentiate && self.evaluations > 2 * point.len();
        let newton = (wanted == Curvature::Observed && is_due)
            .then(|| observed_information(&mut self.at, point, &here, held))
            .flatten()
            .and_then(|observed| definite(&observed, held));
        let information = match newton {
            Some(factor) => (Curvature::Observed, factor),
            None => (Curvature::Expected, ridged(&here.information, held)?),
        };
        let of_unknowns =
            (0..point.len()).map(|j| point[j].powi(2) * here.information[(j, j)].abs());
        Some(Evaluation {
            deviance: here.deviance,
            score: here.score.clone(),
            information: Some((information.0, Arc::new(information.1))),
            // These models' sums lose more to cancellation than a GLM's.
            sensitivity: 1e3 * magnitude(&here)
                + of_unknowns.filter(|own| own.is_finite()).sum::<f64>(),
            extra: here,
        })
    }

    fn project(&self, point: &mut [f64]) {
        point.iter_mut().zip(self.bounds).for_each(|(value, bounds)| *value = bounds.clamp(*value));
    }

    fn has_ridges(&self) -> bool {
        true
    }

    fn escapes(&self, before: &[f64], point: &[f64], step: &[f64], _: f64) -> bool {
        // An estimate that is merely small beside its standard error takes ever shorter steps.
        escaping(point, step).into_iter().any(|j| 3.0 * step[j] / (point[j] - before[j]) > 0.5)
    }
}

fn definite(information: &Mat<f64>, held: impl Fn(usize) -> bool) -> Option<Factor> {
    let (factor, is_indefinite) = Factor::of_dense(information, held, IDLE);
    (!is_indefinite).then_some(factor)
}

/// Far from the optimum, observed information may need its diagonal raised to point downhill.
fn ridged(information: &Mat<f64>, held: impl Fn(usize) -> bool + Copy) -> Option<Factor> {
    let raised = |ridge: f64| {
        let mut raised = information.clone();
        (0..raised.ncols()).for_each(|j| raised[(j, j)] += ridge * information[(j, j)].abs());
        definite(&raised, held)
    };
    let enough =
        (-8..40).map(|power| 1.5 * 2_f64.powi(power)).filter(|&ridge| raised(ridge).is_some());
    definite(information, held).or_else(|| enough.into_iter().find_map(|ridge| raised(2.0 * ridge)))
}
