//! Whether fits can be set against each other.

use crate::design::{Dense, Encoded};
use crate::linalg::rank;
use crate::model::Fitted;
use crate::{Error, Result};

/// Both must have the same rows, weights and response.
pub(super) fn check_same_data<F: Fitted>(first: &F, second: &F) -> Result<()> {
    let (a, b) = (&first.design().encoded, &second.design().encoded);
    let same_response =
        a.response.values == b.response.values && a.response.weights == b.response.weights;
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
    if !spans(&larger.design().encoded, &smaller.design().encoded) {
        let reason = "they are not nested; rank them by a criterion such as AIC";
        return Err(refusal(smaller, larger, reason));
    }
    Ok(())
}

/// The columns decide, not their names: `x` is within `poly(x, 2)`, and so is `offset(x)`.
fn spans(larger: &Encoded, smaller: &Encoded) -> bool {
    let mut both = larger.matrix.clone();
    both.append(&smaller.matrix);
    let shift = match (&larger.offset, &smaller.offset) {
        (Some(a), Some(b)) => Some(a.zip_with(b, |a, b| a - b)),
        (a, b) => a.clone().or(b.clone()),
    };
    if let Some(shift) = shift {
        both.push_dense(Dense { factors: vec![shift], lookup: None });
    }
    rank(&both) == rank(&larger.matrix)
}

pub(super) fn refusal<F: Fitted>(first: &F, second: &F, reason: &str) -> Error {
    Error::NotComparable(format!("of `{}` and `{}`, {reason}", first.formula(), second.formula()))
}
