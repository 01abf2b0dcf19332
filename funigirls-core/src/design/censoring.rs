//! `Surv(…)` responses as an interval for each row.

use super::Rows;
use super::evaluate::Evaluator;
use crate::data::Numbers;
use crate::formula::{Censoring, Expr, Meaning};
use crate::{Error, Result};

/// A finite time that stands for each kept row, and the ends of its interval.
pub(super) fn intervals(
    evaluator: &mut Evaluator,
    rows: &Rows,
    expr: &Expr,
) -> Result<Option<(Numbers, [Numbers; 2])>> {
    let Some(Meaning::Censored(first, second, kind)) = expr.meaning()? else { return Ok(None) };
    let times = evaluator.numbers(first, expr)?;
    let mut others =
        second.map_or(Ok(times.map(|_| 1.0)), |second| evaluator.numbers(second, expr))?;
    // As in R, a status whose largest value is 2 is coded 1 for censored and 2 for an event.
    if kind != Censoring::Interval
        && others.contains(&2.0)
        && !others.iter().any(|&code| code == 0.0 || code > 2.0)
    {
        others = others.map(|code| code - 1.0);
    }
    let (mut typical, mut lowers, mut uppers) = (Vec::new(), Vec::new(), Vec::new());
    for row in rows.iter() {
        let (time, other) = (times[row], others[row]);
        let or = |end: f64, open: f64| if end.is_nan() { open } else { end };
        let (lower, upper) = match kind {
            Censoring::Interval => (or(time, f64::NEG_INFINITY), or(other, f64::INFINITY)),
            _ if other == 1.0 => (time, time),
            _ if other != 0.0 => {
                return Err(Error::value(
                    second.unwrap_or(expr).label(),
                    row,
                    other,
                    "a censored time and an event are 0 and 1, false and true, or 1 and 2",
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
