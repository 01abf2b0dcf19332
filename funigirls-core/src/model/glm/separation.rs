//! Estimates that run off to infinity because some rows can be fitted perfectly.

use itertools::{Itertools, izip};

use super::objective::Problem;
use crate::design::Encoded;
use crate::linalg::View;

/// Whether a step that hardly changes the deviance still moves rows whose responses no finite
/// predictor reaches, and moves no others. Such a step is itself a separating direction.
pub(super) fn escapes(problem: &Problem, point: &[f64], step: &[f64], decrement: f64) -> bool {
    const LEAST_MOVE: f64 = 1e-3;
    // The decrement is the sum of each row's information times its move squared, so most fits
    // are cleared without a pass. The hundredfold margin allows for reused information.
    let cannot_move = problem.least_information * LEAST_MOVE.powi(2) > 100.0 * decrement;
    if cannot_move || problem.view.stride > 1 {
        return false;
    }
    let mut targets = problem.rows.responses.to_vec();
    problem.rows.link.link_all(problem.view.arch, &mut targets);
    if crate::data::Numbers::all_finite(&targets) {
        return false;
    }
    let (eta, moves) =
        (problem.view.product(point, problem.offset), problem.view.product(step, None));
    let (mut outward, mut elsewhere) = (0.0_f64, 0.0_f64);
    for (eta, moved, target) in izip!(eta, moves, targets) {
        if target.is_finite() {
            elsewhere = elsewhere.max(moved.abs());
        } else if moved.abs() > LEAST_MOVE * eta.abs().max(1.0) {
            outward = outward.max(moved.abs());
        }
    }
    outward > 1e4 * elsewhere
}

/// The terms that take part in a separating step.
pub(super) fn terms(design: &Encoded, view: &View, step: &[f64]) -> Vec<String> {
    let mut effects = vec![0.0_f64; design.terms.len()];
    for (term, effect) in design.terms.iter().zip(&mut effects) {
        // A coded term's columns share one reach, which is costly to find.
        let shared = view.matrix.columns[term.columns.clone()]
            .iter()
            .all(|place| matches!(place, crate::design::Place::Cells(..)));
        let first = view.reach(term.columns.start);
        let reach = |column| if shared { first } else { view.reach(column) };
        *effect = term
            .columns
            .clone()
            .map(|column| step[column].abs() * reach(column))
            .fold(0.0, f64::max);
    }
    let intercept = if view.matrix.intercept { step[0].abs() } else { 0.0 };
    let largest = effects.iter().copied().fold(intercept, f64::max);
    let terms = effects
        .iter()
        .positions(|&effect| effect > 1e-4 * largest)
        .map(|term| design.term_label(term))
        .collect_vec();
    if terms.is_empty() { vec!["mean".into()] } else { terms }
}
