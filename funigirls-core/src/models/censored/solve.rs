//! The likelihood of a time in an interval.

use std::ops::Range;
use std::sync::Arc;

use itertools::izip;

use crate::design::{Encoded, ResponseForm};
use crate::model::kit::{Independent, Joint, Neighbour, Specification, Sum, Varies, rowwise};
use crate::model::prediction::{MeanRule, by_row};
use crate::model::working::RowTerms;
use crate::model::{Optimum, Options, Predictors};
use crate::numeric::jet::Jet;
use crate::numeric::parameter::Parameter;
use crate::numeric::standard::Standard;
use crate::runtime::items::Items;
use crate::{Error, Result};

#[derive(Clone, Debug)]
pub struct Lifetime {
    pub(crate) name: &'static str,
    pub(super) law: Standard,
    pub(super) logged: bool,
    pub(crate) scaled: bool,
    /// −1 where the predictor is that of a rate.
    pub(super) sign: f64,
}

impl Lifetime {
    fn transform(&self, time: f64) -> f64 {
        if self.logged { time.max(0.0).ln() } else { time }
    }

    fn log_likelihood(&self, [lower, upper]: [f64; 2], [eta, ln_scale]: [Jet<2>; 2]) -> Jet<2> {
        let (law, precision) = (self.law, (-ln_scale).exp());
        let standard = |end: f64| (eta * -self.sign + end) * precision;
        let from = self.transform(lower);
        if lower == upper {
            return law.ln_density(standard(from)) - ln_scale
                + if self.logged { -from } else { 0.0 };
        }
        let to = if upper == f64::INFINITY { upper } else { self.transform(upper) };
        let [from, to] = [from, to].map(|end| end.is_finite().then(|| standard(end)));
        law.ln_between(from, to)
    }

    pub(crate) fn quantiles(&self, eta: &[Vec<f64>], share: f64) -> Vec<f64> {
        let quantile = self.quantile(share);
        by_row(eta).map(|own| quantile(&own)).collected()
    }

    /// As a function of one row's predictors.
    pub(super) fn quantile(&self, share: f64) -> impl Fn(&[f64]) -> f64 + use<> {
        let (z, sign, is_logged) = (self.law.quantile(share), self.sign, self.logged);
        move |eta| {
            let value = sign * eta[0] + z * eta.get(1).map_or(1.0, |ln_scale| ln_scale.exp());
            if is_logged { value.exp() } else { value }
        }
    }

    fn check(&self, design: &Encoded) -> Result<()> {
        let (response, [lower, upper]) = (&design.response, design.response.ends());
        if !matches!(response.form, ResponseForm::Censored(_)) {
            response.check_form(&"censored regression", false)?;
        }
        let is_wrong = |(&lower, &upper): (&f64, &f64)| {
            upper <= 0.0
                || (lower.is_finite() && (lower < 0.0 || (lower == 0.0 && upper.is_infinite())))
        };
        if let Some(row) =
            izip!(lower.iter(), upper.iter()).position(is_wrong).filter(|_| self.logged)
        {
            let time = if lower[row].is_finite() { lower[row] } else { upper[row] };
            return Err(Error::value(
                response.expr.label(),
                design.sample.rows.original(row),
                time,
                format!("a {} time must be positive", self.name),
            ));
        }
        if upper.iter().all(|end| end.is_infinite())
            || lower.iter().all(|&end| self.transform(end).is_infinite())
        {
            return Err(Error::term(
                response.expr.label(),
                "is censored on the same side in every row, so the likelihood has no maximum",
            ));
        }
        Ok(())
    }
}

impl Varies for Lifetime {}

impl Independent for Lifetime {
    fn terms(&self, design: &Encoded, rows: Range<usize>, eta: &[Vec<f64>]) -> Option<RowTerms> {
        let [lower, upper] = design.response.ends();
        Some(rowwise::terms_of(design, rows, eta, |row, at| {
            self.log_likelihood([lower[row], upper[row]], at)
        }))
    }
}

impl Specification for Lifetime {
    const NAMES: [&str; 2] = ["Censored", "CensoredFit"];

    fn mean_rule(&self) -> Arc<dyn MeanRule> {
        Arc::new(self.clone())
    }

    fn solve(&self, options: &Options, design: &Arc<Encoded>, near: Neighbour) -> Result<Joint> {
        self.check(design)?;
        let parameters = Vec::from_iter(self.scaled.then(|| Parameter::positive("scale", 1.0)));
        let start = |predictors: &Predictors| {
            let targets = design.response.values.map(|time| {
                Some(self.sign * self.transform(time)).filter(|own| own.is_finite()).unwrap_or(0.0)
            });
            let coefficients = predictors.approach(0, |row| targets[row]);
            let fitted = crate::linalg::View::uncentred(&predictors.list[0].matrix)
                .product(&coefficients, design.offset.as_deref());
            let variance = izip!(fitted, targets.iter())
                .map(|(fitted, target)| (target - fitted).powi(2))
                .sum::<f64>()
                / targets.len() as f64;
            predictors.start(
                coefficients,
                &[if variance > 0.0 { 0.5 * variance.ln() } else { 0.0 }][..parameters.len()],
            )
        };
        let predictors = Predictors::new(design, &parameters, options)?;
        let (description, terms) =
            (format!("censored {}", self.name), &|rows, eta: &[Vec<f64>]| {
                self.terms(design, rows, eta)
            });
        Sum { description, predictors, terms, start: &start, ladders: Vec::new() }
            .maximise(options, design, near)
    }

    fn optimum(&self) -> Optimum {
        Optimum::Likelihood
    }

    fn loss(&self, fit: &Joint, held_out: &Encoded) -> Option<Result<f64>> {
        Some(fit.loss(held_out, |rows, eta| self.terms(held_out, rows, eta)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_kind_of_row_has_the_derivatives_that_differences_give() {
        let intervals = [[2.0, 2.0], [0.0, 1.5], [0.2, 0.6], [2.0, 5.0], [3.0, f64::INFINITY]];
        for (law, interval) in itertools::iproduct!(
            [Standard::Normal, Standard::Logistic, Standard::Extreme],
            intervals
        ) {
            let lifetime = Lifetime { name: "", law, logged: true, scaled: true, sign: 1.0 };
            crate::numeric::jet::assert_derivatives([0.4, -0.3], |at| {
                lifetime.log_likelihood(interval, at)
            });
        }
    }
}
