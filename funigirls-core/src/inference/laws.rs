//! Residuals and checks for the fits that give each row a whole distribution.

use itertools::Itertools;
use rand::RngExt;

use super::{Residual, Test};
use crate::design::Encoded;
use crate::model::Fitted;
use crate::model::kit::{Observed, SpecifiedFit};
use crate::model::prediction::{RowLaw, by_row};
use crate::models::categorical::OrdinalFit;
use crate::numeric::distribution::normal_score;
use crate::runtime::items::Items;
use crate::runtime::random;
use crate::{Error, Result};

/// `observed` gives each kept row's response as the law counts it.
fn residuals(
    law: &dyn RowLaw,
    eta: &[Vec<f64>],
    design: &Encoded,
    observed: &[f64],
    kind: Residual,
) -> Option<Vec<f64>> {
    let mut random = random::stream(if let Residual::Quantile(seed) = kind { seed } else { 0 }, 0);
    let residual = |(row, (eta, &y)): (usize, (Vec<f64>, &f64))| match (kind, law.moments(&eta)) {
        (Residual::Response, (mean, Some(_))) => Some(y - mean),
        (Residual::Pearson, (mean, Some(variance))) => Some(
            (y - mean)
                * (design.response.weight(row) / design.sample.copies(row) / variance).sqrt(),
        ),
        (Residual::Quantile(_), _) => {
            let (after, share) = (law.tails(&eta, y), random.sample::<f64, _>(rand::distr::Open01));
            let before = if law.outcomes().is_empty() { after } else { law.tails(&eta, y - 1.0) };
            Some(normal_score(
                [0, 1].map(|side| before[side] * (1.0 - share) + after[side] * share),
            ))
        }
        _ => None,
    };
    let kept = by_row(eta).zip(observed).enumerate().map(residual).collected::<Option<_>>()?;
    Some(design.sample.rows.spread(kept, f64::NAN))
}

pub(super) fn residuals_of<S: Observed, R>(
    fit: &SpecifiedFit<S, R>,
    kind: Residual,
) -> Result<Vec<f64>> {
    let (model, design) = (&fit.model.specification, &fit.joint.design);
    let observed: Vec<_> =
        (0..design.matrix.rows).map(|row| model.observed(&design.response, row)).try_collected()?;
    let found = model
        .mean_rule()
        .law()
        .and_then(|law| residuals(law, &fit.joint.eta(), design, &observed, kind));
    found.ok_or_else(|| {
        Error::Fit(format!(
            "{kind:?} residuals are not defined for this kind of fit ({})",
            fit.description()
        ))
    })
}

/// How many rows each count from 0 to `largest` is expected in.
pub(super) fn expected_counts(
    design: &Encoded,
    largest: usize,
    tails: impl Fn(usize, f64) -> [f64; 2],
) -> Vec<f64> {
    let above = |y: f64| {
        (0..design.matrix.rows)
            .map(|row| design.response.weight(row) * tails(row, y)[1])
            .sum::<f64>()
    };
    (0..=largest + 1)
        .map(|k| above(k as f64 - 1.0))
        .tuple_windows()
        .map(|(from, to)| from - to)
        .collected()
}

impl<R> OrdinalFit<R> {
    /// The likelihood-ratio test against the model in which each threshold has slopes of its own.
    /// Under the logit link it tests proportional odds.
    pub fn proportional_odds_test(&self) -> Result<Test> {
        let wider = self.model.specification.unparallel(&self.joint)?;
        if !(wider.maximum.converged && self.converged()) {
            return Err(Error::Fit("the fits that this test compares did not converge".into()));
        }
        let free = wider.bounds.iter().filter(|own| !own.is_fixed()).count();
        let gain = (self.deviance() - wider.statistics.deviance).max(0.0);
        Ok(Test::scaled(gain, free.saturating_sub(self.n_parameters()), None))
    }
}
