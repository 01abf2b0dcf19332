//! Families that are given by their variance functions.

use super::continuous::{Gamma, needs_positive};
use super::counts::needs_count;
use super::tweedie::ln_density_at_mean;
use super::{FamilyFunctions, Law, Observation};
use crate::linalg::elementary::{exp, ln};
use crate::link::{Link, Mean};

/// How the variance of a quasi-likelihood model depends on the mean.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Variance {
    /// Not at all.
    Constant,
    /// As μ(1 − μ).
    Binomial,
    /// As μ to this power. The response may be zero if the power is 2 or less.
    Power(f64),
}

/// V(μ) = μ to a power.
pub(super) struct PowerVariance(pub f64, pub Assumed);

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Assumed {
    Variance,
    /// That of Tweedie, where there is one.
    Distribution,
}

/// (exp(a·t) − 1) / a, which is smooth through a = 0.
fn grown(a: f64, t: f64) -> f64 {
    if a == 0.0 { t } else { (a * t).exp_m1() / a }
}

impl FamilyFunctions for PowerVariance {
    fn name(&self) -> String {
        format!("tweedie({})", self.0)
    }

    fn default_link(&self) -> Link {
        Link::log()
    }

    #[inline(always)]
    fn variance(&self, mean: Mean) -> f64 {
        exp(self.0 * ln(mean.value()))
    }

    fn deviance(&self, y: f64, mean: Mean) -> f64 {
        let (power, ratio) = (self.0, y / mean.value());
        if y == 0.0 && power == 2.0 {
            return deviance_of_zero(mean);
        }
        let relative = if y == 0.0 {
            1.0 / (2.0 - power)
        } else {
            ratio * grown(1.0 - power, ln(ratio)) - grown(2.0 - power, ln(ratio))
        };
        2.0 * exp((2.0 - power) * ln(mean.value())) * relative
    }

    #[inline(always)]
    fn variance_slope(&self, mean: Mean) -> f64 {
        self.0 * self.variance(mean) / mean.value()
    }

    #[inline(always)]
    fn admits(&self, mean: Mean) -> bool {
        mean.value() > 0.0
    }

    #[inline(always)]
    fn objection(&self, response: f64) -> Option<&'static str> {
        match self.0 {
            power if !power.is_finite() => Some("a finite power"),
            ..=2.0 => needs_count(response),
            _ => needs_positive(response),
        }
    }

    fn log_likelihood(&self, row: Observation, mean: Mean, dispersion: f64) -> Option<f64> {
        let (power, y, dispersion) = (self.0, row.response(), dispersion / row.weight());
        if !self.maximises_dispersion() || (y == 0.0 && power >= 2.0) {
            return None;
        }
        let at_mean = || ln_density_at_mean(power, dispersion * y.powf(power - 2.0)) - y.ln();
        let deviance = if y == mean.value() { 0.0 } else { self.deviance(y, mean) };
        Some(if y == 0.0 { 0.0 } else { at_mean() } - 0.5 * deviance / dispersion)
    }

    fn maximises_dispersion(&self) -> bool {
        self.1 == Assumed::Distribution && self.0 > 1.0
    }

    fn law(&self, row: Observation, mean: Mean, dispersion: f64) -> Option<Law> {
        let (power, mean) = (self.0, mean.value());
        let rate = row.weight() * mean.powf(2.0 - power) / (dispersion * (2.0 - power));
        (power > 1.0 && power < 2.0)
            .then(|| Law::CompoundPoisson(rate, mean / rate, (2.0 - power) / (power - 1.0)))
    }
}

/// Under the variance μ², no mean fits a zero exactly. As in R its deviance is measured from a mean
/// of e, but here it goes on below zero, so that differences of deviances stay right.
#[inline(always)]
fn deviance_of_zero(mean: Mean) -> f64 {
    2.0 * (ln(mean.value()) - 1.0)
}

/// The gamma variance, for responses that may be zero.
pub(super) struct SquaredMean;

impl FamilyFunctions for SquaredMean {
    fn name(&self) -> String {
        Gamma.name()
    }

    fn default_link(&self) -> Link {
        Gamma.default_link()
    }

    #[inline(always)]
    fn variance(&self, mean: Mean) -> f64 {
        Gamma.variance(mean)
    }

    #[inline(always)]
    fn deviance(&self, y: f64, mean: Mean) -> f64 {
        if y == 0.0 { deviance_of_zero(mean) } else { Gamma.deviance(y, mean) }
    }

    #[inline(always)]
    fn variance_slope(&self, mean: Mean) -> f64 {
        Gamma.variance_slope(mean)
    }

    #[inline(always)]
    fn admits(&self, mean: Mean) -> bool {
        Gamma.admits(mean)
    }

    #[inline(always)]
    fn objection(&self, response: f64) -> Option<&'static str> {
        needs_count(response)
    }
}

pub(super) struct Closures<V, D> {
    pub name: String,
    pub variance: V,
    pub deviance: D,
    pub link: Link,
}

impl<V, D> FamilyFunctions for Closures<V, D>
where
    V: Fn(f64) -> f64 + Send + Sync + 'static,
    D: Fn(f64, f64) -> f64 + Send + Sync + 'static,
{
    fn name(&self) -> String {
        self.name.clone()
    }

    fn default_link(&self) -> Link {
        self.link.clone()
    }

    #[inline(always)]
    fn variance(&self, mean: Mean) -> f64 {
        (self.variance)(mean.value())
    }

    #[inline(always)]
    fn deviance(&self, response: f64, mean: Mean) -> f64 {
        (self.deviance)(response, mean.value())
    }

    fn objection(&self, response: f64) -> Option<&'static str> {
        ((self.variance)(response) < 0.0)
            .then_some("a response at which the variance is not negative")
    }
}
