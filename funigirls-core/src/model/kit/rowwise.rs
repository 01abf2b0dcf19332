//! Models given by one row's log-likelihood in its linear predictors.

use std::ops::Range;
use std::sync::Arc;

use super::{Joint, Statistics};
use crate::design::Encoded;
use crate::engine::{WhenSlow, maximise};
use crate::model::working::{RowTerms, packed};
use crate::model::{Options, Predictors};
use crate::numeric::jet::Jet;
use crate::{Error, Result};

/// Records a row's weighted log-likelihood, given with its gradient and Hessian.
pub(crate) fn record(
    terms: &mut RowTerms,
    index: usize,
    weight: f64,
    value: f64,
    gradient: &[f64],
    hessian: impl Fn(usize, usize) -> f64,
) {
    terms.deviances[index] = -2.0 * weight * value;
    for (a, (scores, slope)) in terms.scores.iter_mut().zip(gradient).enumerate() {
        scores[index] = weight * slope;
        (0..=a).for_each(|b| terms.information[packed(a, b)][index] = -weight * hessian(a, b));
    }
}

/// The terms of a log-likelihood in up to `N` predictors. Any more arguments are zero.
pub(crate) fn terms_of<const N: usize>(
    design: &Encoded,
    rows: Range<usize>,
    eta: &[Vec<f64>],
    log_likelihood: impl Fn(usize, [Jet<N>; N]) -> Jet<N>,
) -> RowTerms {
    let mut terms = RowTerms::zero(rows.len(), eta.len());
    for (index, row) in rows.enumerate() {
        let own = log_likelihood(
            row,
            std::array::from_fn(|k| Jet::variable(eta.get(k).map_or(0.0, |eta| eta[index]), k)),
        );
        record(&mut terms, index, design.response.weight(row), own.value, &own.gradient, |a, b| {
            own.hessian[a][b]
        });
    }
    terms
}

/// Maximises the sum of `terms` by Newton's method.
pub(crate) fn solve(
    (description, options, design, near): (String, &Options, &Arc<Encoded>, Option<&Joint>),
    predictors: Predictors,
    start: impl FnOnce(&Predictors) -> Vec<f64>,
    terms: impl Fn(Range<usize>, &[Vec<f64>]) -> Option<RowTerms> + Sync,
) -> Result<Joint> {
    let bounds = predictors.unknowns.bounds(options)?;
    let from = |start| {
        maximise(
            |point| predictors.quadratic(point, &terms),
            &bounds,
            start,
            WhenSlow::CarryOn,
            options.control,
        )
    };
    let maximum = near
        .and_then(|near| from(near.start_for(&predictors.unknowns)?))
        .or_else(|| from(start(&predictors)));
    let maximum = maximum.ok_or_else(|| {
        Error::Fit("the log-likelihood is not finite at the starting values".into())
    })?;
    let statistics = Statistics::of_likelihood(
        description,
        -0.5 * maximum.quadratic.deviance,
        design.sample.n_obs,
    );
    Ok(Joint::new(design, predictors, bounds, maximum, statistics))
}
