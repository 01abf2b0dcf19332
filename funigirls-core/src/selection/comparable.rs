//! Whether fits can be set against each other.

use crate::data::Numbers;
use crate::design::{Dense, Matrix};
use crate::linalg::aliased;
use crate::model::Fitted;
use crate::runtime::items::Items;
use crate::{Error, Result};

/// Both must have the same rows, weights and response.
pub(super) fn check_same_data<F: Fitted>(first: &F, second: &F) -> Result<()> {
    let (a, b) = (&first.design().encoded, &second.design().encoded);
    let same_response = (a.sample.elsewhere.is_none() || a.response.expr == b.response.expr)
        && a.response.values == b.response.values
        && a.response.ends() == b.response.ends()
        && a.response.weights == b.response.weights;
    let reason = a
        .sample
        .difference(&b.sample)
        .or((!same_response).then_some("they have different responses"));
    reason.map_or(Ok(()), |reason| Err(refusal(first, second, reason)))
}

/// `smaller` must be a special case of `larger`.
pub(super) fn check_nested<F: Fitted>(smaller: &F, larger: &F) -> Result<()> {
    check_same_data(smaller, larger)?;
    let kinds = (smaller.description(), larger.description());
    if kinds.0 != kinds.1 {
        let reason = format!(
            "they are not nested, since one is \"{}\" and the other \"{}\"",
            kinds.0, kinds.1
        );
        return Err(refusal(smaller, larger, &reason));
    }
    let (small, large) = (predictors(smaller), predictors(larger));
    let is_nested = small.len() == large.len()
        && (larger.design().encoded.sample.elsewhere.is_none() || has_terms(larger, smaller))
        && larger.design().encoded.expansion.has_blocks_of(&smaller.design().encoded.expansion)
        && itertools::process_results(
            large.into_iter().zip(small).map(|own| spans(own.0, own.1)),
            |mut all| all.all(|own| own),
        )?;
    if !is_nested {
        let reason = "they are not nested; rank them by a criterion such as AIC";
        return Err(refusal(smaller, larger, reason));
    }
    Ok(())
}

/// Where there are no columns to look at, the terms decide.
fn has_terms(larger: &impl Fitted, smaller: &impl Fitted) -> bool {
    let (large, small) = (&larger.design().encoded.expansion, &smaller.design().encoded.expansion);
    large.intercept >= small.intercept
        && large.offsets == small.offsets
        && small.terms.iter().all(|term| large.position(small, term).is_some())
}

type Predictor<'a> = (&'a Matrix, &'a Option<Numbers>);

fn predictors(fit: &impl Fitted) -> Vec<Predictor<'_>> {
    match fit.other_predictors() {
        Some(all) => all.list.iter().map(|own| (&own.matrix, &own.offset)).collected(),
        None => vec![(&fit.design().encoded.matrix, &fit.design().encoded.offset)],
    }
}

/// The columns decide, not their names: `x` is within `poly(x, 2)`, and so is `offset(x)`.
fn spans(larger: Predictor, smaller: Predictor) -> Result<bool> {
    let mut both = larger.0.clone();
    both.append(&smaller.0.without_cells_of(larger.0));
    let shift = match (larger.1, smaller.1) {
        (Some(a), Some(b)) => Some(a.zip_with(b, |a, b| a - b)),
        (a, b) => a.clone().or(b.clone()),
    };
    if let Some(shift) = shift {
        both.push_dense(Dense::of(shift));
    }
    both.check_work()?;
    Ok(both.width() - aliased(&both).len() == larger.0.width() - aliased(larger.0).len())
}

pub(super) fn refusal<F: Fitted>(first: &F, second: &F, reason: &str) -> Error {
    Error::NotComparable(format!("of `{}` and `{}`, {reason}", first.formula(), second.formula()))
}
