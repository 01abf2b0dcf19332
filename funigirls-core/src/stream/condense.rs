//! A few values that teach a transform what all the rows would.

use itertools::Itertools;

use crate::design::{Polynomial, TrainingRows};
use crate::formula::{Breaks, Expr, Meaning};
use crate::linalg::{eigenvalues, tabulate};
use crate::runtime::items::Items;
use crate::runtime::order::Order;
use crate::{Error, Result};

/// Quantiles cannot be merged, so for them each distinct value is kept, up to this many.
const MOST_DISTINCT: usize = 1 << 20;

/// What a transform learns from its argument.
#[derive(Clone, Copy)]
pub(super) enum Need {
    Range,
    /// Up to twice this degree.
    Moments(usize),
    Quantiles,
}

impl Need {
    /// Fewer values and counts that meet this need as well.
    pub fn condense(self, values: Vec<(f64, f64)>, expr: &Expr) -> Result<Vec<(f64, f64)>> {
        match self {
            Self::Range => {
                let range = values.into_iter().map(|value| value.0).extremes();
                Ok(range.map_or(Vec::new(), |(low, high)| vec![(low, 1.0), (high, 1.0)]))
            }
            Self::Moments(degree) => Ok(quadrature(values, degree)),
            Self::Quantiles => Some(distinct(values))
                .filter(|values| values.len() <= MOST_DISTINCT)
                .ok_or_else(|| {
                    let reason = format!(
                        "needs its `knots` in a fit by chunks, since it has more than \
                         {MOST_DISTINCT} distinct values"
                    );
                    Error::term(expr, reason)
                }),
        }
    }
}

fn distinct(values: Vec<(f64, f64)>) -> Vec<(f64, f64)> {
    let by_value = values.rising(|value| value.0).into_iter();
    by_value
        .coalesce(|a, b| if a.0 == b.0 { Ok((a.0, a.1 + b.1)) } else { Err((a, b)) })
        .collected()
}

/// The expression that a variable's transform learns from, and what it needs of that.
pub(super) fn learning_needs(expr: &Expr, is_response: bool) -> Result<Option<(&Expr, Need)>> {
    let training = match expr.meaning()? {
        _ if is_response => None,
        Some(Meaning::Standardise { x, .. }) => Some((x, Need::Moments(1))),
        Some(Meaning::Polynomial { x, degree, raw: false }) => Some((x, Need::Moments(degree))),
        Some(Meaning::Spline(x, options)) => {
            let places_knots = options.knots.is_none()
                && options.df.is_some_and(|df| df > options.fewest_columns());
            Some((x, if places_knots { Need::Quantiles } else { Need::Range }))
        }
        _ => None,
    };
    let learns = |part: &Expr| match part.meaning() {
        Ok(Some(Meaning::Standardise { .. } | Meaning::Summary(..))) => true,
        Ok(Some(Meaning::Cut(_, options))) => matches!(options.breaks, Breaks::Even(_)),
        Ok(Some(Meaning::Factor(_, options))) => {
            options.labels.is_some() && options.levels.is_none()
        }
        _ => false,
    };
    if training.map_or(expr, |own| own.0).has(&learns) {
        let reason = "learns from all the rows, which a fit by chunks allows only of scale, \
                      center, poly or a spline as a whole predictor; write the numbers in";
        return Err(Error::term(expr, reason));
    }
    Ok(training)
}

/// Gauss's quadrature for these values: `degree` + 1 of them, with the same moments to twice that.
fn quadrature(values: Vec<(f64, f64)>, degree: usize) -> Vec<(f64, f64)> {
    let (points, counts): (Vec<f64>, Vec<f64>) = values.iter().copied().unzipped();
    let Ok(basis) = Polynomial::learn(&points, &TrainingRows::of(counts), degree + 1) else {
        return distinct(values);
    };
    let (centre, recurrence) = basis.recurrence();
    let jacobi = tabulate(degree + 1, degree + 1, |i, j| match i.abs_diff(j) {
        0 => recurrence[i].0,
        1 => recurrence[i.min(j)].1,
        _ => 0.0,
    });
    let nodes = eigenvalues(&jacobi).into_iter().map(|node| node + centre).into_vec();
    let (columns, total) = (basis.columns(&nodes), values.iter().map(|value| value.1).sum::<f64>());
    nodes
        .iter()
        .enumerate()
        .map(|(k, &node)| {
            (
                node,
                1.0 / (1.0 / total
                    + columns[..degree].iter().map(|column| column[k].powi(2)).sum::<f64>()),
            )
        })
        .collected()
}
