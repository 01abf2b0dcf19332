//! `Surv(…)` responses as an interval for each row.

use itertools::izip;

use super::Rows;
use super::evaluate::Evaluator;
use crate::data::{Frame, Numbers};
use crate::formula::{Censoring, Expr, Meaning};
use crate::{Error, Result};

/// A finite time that stands for each kept row, and the ends of its interval.
pub(super) fn intervals(
    evaluator: &mut Evaluator,
    rows: &Rows,
    expr: &Expr,
) -> Result<Option<(Numbers, [Numbers; 2])>> {
    let Some(Meaning::Censored(first, second, kind)) = expr.meaning()? else { return Ok(None) };
    let (times, others) = (evaluator.numbers(first, expr)?, evaluator.numbers(second, expr)?);
    let (mut typical, mut lowers, mut uppers) = (Vec::new(), Vec::new(), Vec::new());
    for row in rows.iter() {
        let (time, other) = (times[row], others[row]);
        let or = |end: f64, open: f64| if end.is_nan() { open } else { end };
        let (lower, upper) = match kind {
            Censoring::Interval => (or(time, f64::NEG_INFINITY), or(other, f64::INFINITY)),
            _ if other == 1.0 => (time, time),
            _ if other != 0.0 => {
                return Err(Error::value(
                    second.label(),
                    row,
                    other,
                    "an event is 1 or true, and a censored time 0 or false",
                ));
            }
            Censoring::Right => (time, f64::INFINITY),
            Censoring::Left => (f64::NEG_INFINITY, time),
        };
        let finite = [0.5 * (lower + upper), lower, upper].into_iter().find(|end| end.is_finite());
        let reason = "a time must be finite, and a lower end not above the upper";
        typical.push(
            finite.filter(|_| lower <= upper).ok_or_else(|| {
                Error::value(expr, row, format!("from {lower} to {upper}"), reason)
            })?,
        );
        lowers.push(lower);
        uppers.push(upper);
    }
    Ok(Some((typical.into(), [lowers.into(), uppers.into()])))
}

/// For an interval response, in which one missing end is open, the rows that lack both.
pub(super) fn rows_without_ends(table: &Frame, expr: &Expr) -> Result<Option<Vec<usize>>> {
    let Ok(Some(Meaning::Censored(lower, upper, Censoring::Interval))) = expr.meaning() else {
        return Ok(None);
    };
    let [lower, upper] = [lower, upper]
        .map(|end| super::evaluate::as_numbers(super::evaluate(table, end)?, end, expr));
    Ok(Some(
        izip!(0.., lower?.iter(), upper?.iter())
            .filter(|(_, lower, upper)| lower.is_nan() && upper.is_nan())
            .map(|row| row.0)
            .collect(),
    ))
}
