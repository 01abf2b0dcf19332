//! Firth's adjustment of the score, which removes the first-order bias of the estimates.

use super::objective::Problem;
use super::solve::Solution;
use crate::engine::{Control, Curvature, Evaluation, Objective, minimise};
use crate::linalg::advance;
use crate::{Error, Result};

struct Adjusted<'a> {
    problem: Problem<'a>,
    dispersion: f64,
}

impl Objective for Adjusted<'_> {
    /// The deviance and Pearson's χ².
    type Extra = (f64, f64);

    fn evaluate(&mut self, point: &[f64], _: Curvature) -> Option<Evaluation<(f64, f64)>> {
        let plain = self.problem.evaluate(point, Curvature::Expected)?;
        let (problem, link) = (&self.problem, self.problem.rows.link);
        let spreads = plain.information.as_ref()?.1.row_quadratics(&problem.view);
        let stored = problem.view.spread(point);
        // Each row's score gains half its leverage times μ''/μ'.
        let adjustment = problem.pass(Curvature::Reuse, |block, work| {
            let totals = problem.fill(&stored, block, work)?;
            for (row, spread) in block.of(&spreads).iter().enumerate() {
                let bend = link.curvature(work.eta[row]) / work.means.slopes[row];
                let gain = 0.5 * spread * work.terms.information[row] * bend;
                work.terms.scores[row] = if gain.is_finite() { gain } else { 0.0 };
            }
            Some(totals)
        })?;
        Some(Evaluation {
            // Only for a canonical link is the adjusted score the gradient of anything.
            deviance: 1.0,
            score: advance(&plain.score, &adjustment.score(&problem.view), self.dispersion),
            information: plain.information,
            sensitivity: plain.sensitivity,
            extra: (plain.deviance, plain.extra),
        })
    }
}

impl Problem<'_> {
    pub(super) fn solve_adjusted(mut self, dispersion: f64, control: Control) -> Result<Solution> {
        let failed =
            || Error::Fit("Firth's adjustment found no start with every mean in range".into());
        let central = self.rows.central_eta().ok_or_else(failed)?;
        let first = self.first_regression(central).ok_or_else(failed)?;
        let null_direction =
            (!self.held.is_empty()).then(|| first.factor.null_direction(&self.view, &first.gram));
        let is_feasible = self.evaluate(&first.coefficients, Curvature::Reuse).is_some();
        let start = if is_feasible {
            first.coefficients
        } else {
            self.feasible_start(central).ok_or_else(failed)?
        };
        let mut adjusted = Adjusted { problem: self, dispersion };
        let outcome = minimise(&mut adjusted, start, None, control).ok_or_else(failed)?;
        let totals = outcome.evaluation.extra;
        Ok(adjusted.problem.solution(outcome, totals, null_direction, Vec::new()))
    }
}
