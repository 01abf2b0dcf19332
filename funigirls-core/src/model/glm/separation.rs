//! Estimates that run off to infinity because some rows can be fitted perfectly.

use itertools::Itertools;

use crate::design::Encoded;
use crate::engine::Warning;
use crate::linalg::View;
use crate::runtime::items::Items;

/// Names the terms that take part in a separating step.
pub(super) fn warning(design: &Encoded, view: &View, step: &[f64]) -> Warning {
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
        .into_vec();
    Warning::Separation { terms: if terms.is_empty() { vec!["mean".into()] } else { terms } }
}
