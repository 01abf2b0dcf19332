//! Families that have a variance function and no likelihood.

use super::continuous::needs_positive;
use super::counts::needs_count;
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
    /// As μ to this power. The response may be zero if the power is below 2.
    Power(f64),
}

/// V(μ) = μ to a power.
pub(super) struct PowerVariance(pub f64);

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
            ..2.0 => needs_count(response),
            _ => needs_positive(response),
        }
    }

    fn law(&self, row: Observation, mean: Mean, dispersion: f64) -> Option<Law> {
        let (power, mean) = (self.0, mean.value());
        let rate = row.weight() * mean.powf(2.0 - power) / (dispersion * (2.0 - power));
        (power > 1.0 && power < 2.0)
            .then(|| Law::CompoundPoisson(rate, mean / rate, (2.0 - power) / (power - 1.0)))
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
