//! Regression for times that are known only to lie in an interval.

use std::f64::consts::TAU;
use std::ops::Range;
use std::sync::Arc;

use itertools::izip;

use crate::data::Data;
use crate::design::{Encoded, ResponseForm};
use crate::distribution::{critical_value, ln_normal_tail, normal_quantile};
use crate::jet::Jet;
use crate::model::MeanRule;
use crate::model::Optimum;
use crate::model::joint::{Joint, Options, Predictors, Specification, joint_model};
use crate::model::refit::RowTerms;
use crate::parameter::Parameter;
use crate::{Error, Result};

joint_model! {
    /// Censored regression, as in R's `survreg`: the time, or its logarithm, is the linear
    /// predictor plus `scale` times a standard error term.
    ///
    /// The response is `Surv(time, event)`, `Surv(time, event, type = "left")`,
    /// `Surv(lower, upper, type = "interval2")`, or a plain time. Weights multiply a row's
    /// log-likelihood.
    ///
    /// ```
    /// use funigirls::prelude::*;
    /// use funigirls::Censored;
    ///
    /// let (weeks, relapsed) = ([6, 7, 10, 13, 16, 17], [true, true, false, true, true, false]);
    /// println!("{}", Censored::weibull().fit(&design!(Surv(weeks, relapsed) ~ mean)?)?);
    /// # Ok::<(), funigirls::Error>(())
    /// ```
    Censored(Lifetime),
    /// A fitted [`Censored`] model. Standard errors are from the observed information, and its
    /// deviance is minus twice its log-likelihood.
    CensoredFit
}
joint_model!(reads Censored);
joint_model!(varies Censored);
joint_model!(scores CensoredFit);

macro_rules! lifetimes {
    ($($(#[$doc:meta])* $method:ident $name:literal $law:ident $logged:literal $scaled:literal $sign:literal),*) => {
        impl Lifetime {
            pub fn named(name: &str) -> Option<Self> {
                [$(Censored::<()>::$method().specification),*].into_iter().find(|own| own.name == name)
            }
        }

        impl<R> Censored<R> {$(
            $(#[$doc])*
            pub fn $method() -> Self {
                Self::of(Lifetime { name: $name, law: Law::$law, logged: $logged, scaled: $scaled, sign: $sign })
            }
        )*}
    };
}
lifetimes!(
    /// Exponential times whose mean is exp(η).
    exponential "exponential" Extreme true false 1.0,
    /// Exponential times whose rate is exp(η), as in Scallan's thesis.
    exponential_rate "exponential rate" Extreme true false -1.0,
    /// Weibull times, whose shape is 1 / `scale`.
    weibull "weibull" Extreme true true 1.0,
    /// Logistic values, which may be negative.
    logistic "logistic" Logistic false true 1.0,
    /// Times whose logarithms are logistic.
    log_logistic "log-logistic" Logistic true true 1.0,
    /// Normal values, which may be negative: Tobin's model.
    normal "normal" Normal false true 1.0,
    /// Times whose logarithms are normal.
    log_normal "log-normal" Normal true true 1.0
);

impl<R: Sync> CensoredFit<R> {
    /// The median times of new rows, with NaN for a row that lacks a predictor.
    pub fn predict<D: Data<R> + ?Sized>(&self, rows: &D) -> Result<Vec<f64>> {
        self.predict_quantile(rows, 0.5)
    }

    /// The times by which this share of new rows like these have had their event.
    pub fn predict_quantile<D: Data<R> + ?Sized>(&self, rows: &D, share: f64) -> Result<Vec<f64>> {
        critical_value(share, None).map_err(|_| {
            Error::Argument(format!("a share lies between 0 and 1, but this is {share}"))
        })?;
        let (rows, eta) = self.joint.eta_for(self.design.formula(), &self.model.variables, rows)?;
        Ok(rows.spread(self.model.specification.quantiles(&eta, share), f64::NAN))
    }
}

#[derive(Clone, Copy, Debug)]
enum Law {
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
pub(crate) struct Lifetime {
    pub name: &'static str,
    law: Law,
    logged: bool,
    pub scaled: bool,
    /// −1 where the predictor is that of a rate.
    sign: f64,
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

    fn terms(&self, design: &Encoded, rows: Range<usize>, eta: &[Vec<f64>]) -> Option<RowTerms> {
        let [lower, upper] = design.response.ends();
        Some(super::terms_of(design, rows, eta, |row, at| {
            self.log_likelihood([lower[row], upper[row]], at)
        }))
    }

    pub fn quantiles(&self, eta: &[Vec<f64>], share: f64) -> Vec<f64> {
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

impl Specification for Lifetime {
    fn mean_rule(&self) -> MeanRule {
        MeanRule::Median(self.clone())
    }

    fn solve(
        &self,
        options: &Options,
        design: &Arc<Encoded>,
        near: Option<&Joint>,
    ) -> Result<Joint> {
        self.check(design)?;
        let parameters = Vec::from_iter(self.scaled.then(|| Parameter::positive("scale", 1.0)));
        let start = |predictors: &Predictors| {
            let targets = design.response.values.map(|time| {
                Some(self.sign * self.transform(time)).filter(|own| own.is_finite()).unwrap_or(0.0)
            });
            let coefficients = predictors.approach(0, |row| targets[row]);
            let fitted = crate::linalg::View::uncentred(&design.matrix)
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
        super::solve(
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
            crate::jet::assert_derivatives([0.4, -0.3], |at| lifetime.log_likelihood(interval, at));
        }
    }
}
