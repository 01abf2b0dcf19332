//! The likelihood of a time in an interval.

use std::f64::consts::TAU;
use std::ops::Range;
use std::sync::Arc;

use itertools::izip;

use crate::design::{Encoded, ResponseForm};
use crate::model::Optimum;
use crate::model::kit::{Independent, Joint, Neighbour, Specification, Varies, rowwise};
use crate::model::prediction::MeanRule;
use crate::model::working::RowTerms;
use crate::model::{Options, Predictors};
use crate::numeric::distribution::{ln_normal_tail, normal_quantile};
use crate::numeric::jet::Jet;
use crate::numeric::parameter::Parameter;
use crate::{Error, Result};

#[derive(Clone, Copy, Debug)]
pub(super) enum Law {
    Normal,
    Logistic,
    /// That of the logarithm of an exponential variable.
    Extreme,
}

/// ln(1 − exp(x)).
fn ln_complement<const N: usize>(x: Jet<N>) -> Jet<N> {
    let slope = -(-x.value).exp_m1().recip();
    x.chain([(-x.value.exp_m1()).ln(), slope, slope * (1.0 - slope)])
}

impl Law {
    fn ln_density<const N: usize>(self, z: Jet<N>) -> Jet<N> {
        match self {
            Self::Normal => z.chain([-0.5 * (z.value * z.value + TAU.ln()), -z.value, -1.0]),
            Self::Logistic => self.ln_above(z) + self.ln_below(z),
            Self::Extreme => z - z.exp(),
        }
    }

    fn ln_above<const N: usize>(self, z: Jet<N>) -> Jet<N> {
        match self {
            Self::Normal => {
                let tail = ln_normal_tail(z.value);
                let hazard = (self.ln_density(z).value - tail).exp();
                z.chain([tail, -hazard, hazard * (z.value - hazard)])
            }
            Self::Logistic => {
                let odds = (-z.value.abs()).exp();
                let below = if z.value < 0.0 { odds } else { 1.0 } / (1.0 + odds);
                z.chain([-z.value.max(0.0) - odds.ln_1p(), -below, -odds / (1.0 + odds).powi(2)])
            }
            Self::Extreme => -z.exp(),
        }
    }

    fn ln_below<const N: usize>(self, z: Jet<N>) -> Jet<N> {
        match self {
            Self::Extreme if z.value < -36.0 => z,
            Self::Extreme => ln_complement(self.ln_above(z)),
            _ => self.ln_above(-z),
        }
    }
}

#[derive(Clone, Debug)]
pub struct Lifetime {
    pub(crate) name: &'static str,
    pub(super) law: Law,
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
        let (larger, smaller) = match (from.is_finite(), to.is_finite()) {
            (false, false) => return Jet::constant(0.0),
            (true, false) => return law.ln_above(standard(from)),
            (false, true) => return law.ln_below(standard(to)),
            _ if standard(to).value < 0.0 => {
                (law.ln_below(standard(to)), law.ln_below(standard(from)))
            }
            _ => (law.ln_above(standard(from)), law.ln_above(standard(to))),
        };
        larger + ln_complement(smaller - larger)
    }

    pub(crate) fn quantiles(&self, eta: &[Vec<f64>], share: f64) -> Vec<f64> {
        let z = match self.law {
            Law::Normal => normal_quantile(share),
            Law::Logistic => (share / (1.0 - share)).ln(),
            Law::Extreme => (-(-share).ln_1p()).ln(),
        };
        let values = eta[0].iter().enumerate().map(|(row, own)| {
            self.sign * own + z * eta.get(1).map_or(1.0, |ln_scale| ln_scale[row].exp())
        });
        values.map(|value| if self.logged { value.exp() } else { value }).collect()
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
        rowwise::solve(
            (format!("censored {}", self.name), options, design, near),
            predictors,
            start,
            |rows, eta| self.terms(design, rows, eta),
        )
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
        for (law, interval) in
            itertools::iproduct!([Law::Normal, Law::Logistic, Law::Extreme], intervals)
        {
            let lifetime = Lifetime { name: "", law, logged: true, scaled: true, sign: 1.0 };
            crate::numeric::jet::assert_derivatives([0.4, -0.3], |at| {
                lifetime.log_likelihood(interval, at)
            });
        }
    }
}
