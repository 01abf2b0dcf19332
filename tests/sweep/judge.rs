//! A fit against its objective.

use funigirls::{Fitted, Result};

use crate::data::Random;
use crate::simplex::{Objective, minimise};

#[derive(Clone, Copy, Debug)]
pub enum Verdict {
    Right,
    /// The fit is an error or says that it did not converge, and the simplex finds no optimum.
    NoOptimum,
    GaveUp,
    Wrong,
}

/// What a fit says, in the objective's terms.
pub struct Claim {
    point: Vec<f64>,
    value: Option<f64>,
    converged: bool,
    warnings: String,
}

impl Claim {
    pub fn of(fit: &impl Fitted, point: Vec<f64>, value: Option<f64>) -> Self {
        Self { point, value, converged: fit.converged(), warnings: format!("{:?}", fit.warnings()) }
    }

    /// For an objective that is minus twice the log-likelihood.
    pub fn of_likelihood(fit: &impl Fitted, point: Vec<f64>) -> Self {
        Self::of(fit, point, fit.log_likelihood().map(|value| -2.0 * value))
    }
}

pub struct Case {
    pub label: String,
    pub claim: Result<Claim>,
    pub objective: Box<Objective<'static>>,
    /// A plain guess, which the other starts are scattered around.
    pub guess: Vec<f64>,
    /// Differences in the objective below this, or below a millionth of it, do not count.
    pub slack: f64,
}

impl Case {
    pub fn judge(&self, random: &mut Random) -> (Verdict, String) {
        let scattered = |turn: i32| {
            let spread = 0.5 * f64::from(turn);
            let mut moved =
                |x: &f64| x + spread * random.normal() * x.abs().clamp(0.0, 1.0).max(0.5 * x.abs());
            Vec::from_iter(self.guess.iter().map(&mut moved))
        };
        let others = (0..3).map(scattered).map(|start| minimise(&*self.objective, &start, 0.3, 4));
        let own = self.claim.iter().map(|claim| minimise(&*self.objective, &claim.point, 0.01, 4));
        let (point, least) = others.chain(own).min_by(|a, b| a.1.total_cmp(&b.1)).unwrap();
        let slack = self.slack + 1e-6 * least.abs();
        let found = format!("the simplex found {least} at {point:?}");
        match &self.claim {
            Ok(claim @ Claim { converged: true, .. }) => {
                // On an edge, rounding can put the point itself out of range.
                let at = |nudge: f64| {
                    let first = claim.point[0] * (1.0 + nudge * f64::EPSILON);
                    (self.objective)(&[&[first], &claim.point[1..]].concat())
                };
                // Near one, even what the change of units does to its thirteenth digit counts.
                let nearby = (0..13).flat_map(|k| [-1.0, 1.0].map(|sign| at(sign * 2_f64.powi(k))));
                let there = Some(at(0.0)).filter(|own| own.is_finite());
                let there = there.map(|own| nearby.fold(own, f64::min));
                let values = [claim.value, there];
                let is_right = values.iter().flatten().all(|value| {
                    (value - least).abs() <= slack || (there.is_none() && *value < least)
                });
                let detail = format!("{values:?} at {:?} {}; {found}", claim.point, claim.warnings);
                (
                    if is_right && values != [None; 2] { Verdict::Right } else { Verdict::Wrong },
                    detail,
                )
            }
            failure => {
                let verdict = if self.is_optimum(&point, least, slack) {
                    Verdict::GaveUp
                } else {
                    Verdict::NoOptimum
                };
                let said = failure.as_ref().map(|claim| {
                    format!("{:?} at {:?} {}", claim.value, claim.point, claim.warnings)
                });
                (verdict, format!("{said:?}; {found}"))
            }
        }
    }

    /// Whether the objective has stopped falling, and rises if any one unknown is made much larger
    /// and the others are fitted again. That fails where the infimum is at infinity.
    fn is_optimum(&self, point: &[f64], least: f64, slack: f64) -> bool {
        let rises = |j: usize| {
            let held = 1.3 * point[j] + 0.5 * point[j].signum();
            let rest = |rest: &[f64]| (self.objective)(&[&rest[..j], &[held], &rest[j..]].concat());
            let start = [&point[..j], &point[j + 1..]].concat();
            let scaled = Vec::from_iter(start.iter().map(|x| 1.3 * x));
            [start, scaled].iter().all(|start| minimise(&rest, start, 0.1, 4).1 > least + slack)
        };
        least.abs() < 1e100
            && minimise(&*self.objective, point, 0.1, 10).1 > least - slack
            && (0..point.len()).all(rises)
    }
}
