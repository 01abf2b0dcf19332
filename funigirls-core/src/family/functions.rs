//! What a family must say about itself.

use super::Law;
use crate::link::{Link, Mean};

/// One row's response, with what weighs it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Observation {
    pub(crate) response: f64,
    pub(crate) weight: f64,
    pub(crate) trials: Option<f64>,
}

impl Observation {
    /// The response, which for binomial counts is a proportion.
    pub fn response(self) -> f64 {
        self.response
    }

    /// The prior weight, times the trials if there are any.
    pub fn weight(self) -> f64 {
        self.weight
    }

    /// The number of trials, if the response was written as counts.
    pub fn trials(self) -> Option<f64> {
        self.trials
    }
}

/// A family, for one row at a time. Wrap it with [`Family::new`](crate::Family::new).
///
/// The name, link, variance and deviance are enough for a quasi-likelihood fit. Fits call these
/// in loops over blocks of rows, compiled for the machine's vector instructions.
pub trait FamilyFunctions: Send + Sync + 'static {
    /// What summaries call it.
    fn name(&self) -> String;

    /// The link used unless another is chosen.
    fn default_link(&self) -> Link;

    /// V(μ): the variance of a row of unit weight and dispersion.
    fn variance(&self, mean: Mean) -> f64;

    /// The deviance of a row of unit weight, which is 0 where μ = y.
    fn deviance(&self, response: f64, mean: Mean) -> f64;

    /// The deviance as `[a, b]` for a − 2 ln b, if it has that form. This only saves time, since
    /// rows can then share one logarithm. `binary` says that every response is 0 or 1.
    #[inline(always)]
    fn deviance_parts(&self, response: f64, mean: Mean, binary: bool) -> Option<[f64; 2]> {
        let _ = (response, mean, binary);
        None
    }

    /// y − μ.
    #[inline(always)]
    fn residual(&self, response: f64, mean: Mean) -> f64 {
        response - mean.value()
    }

    /// dV/dμ. By default, a difference of variances.
    fn variance_slope(&self, mean: Mean) -> f64 {
        let step = 1e-5 * if mean.value() == 0.0 { 1.0 } else { mean.value().abs() };
        (self.variance(Mean::new(mean.value() + step))
            - self.variance(Mean::new(mean.value() - step)))
            / (2.0 * step)
    }

    /// Whether the mean is in the family's range. By default, wherever the variance is positive.
    #[inline(always)]
    fn admits(&self, mean: Mean) -> bool {
        self.variance(mean) > 0.0
    }

    /// If this response is out of range, what is needed instead: "a positive response", say.
    #[inline(always)]
    fn objection(&self, response: f64) -> Option<&'static str> {
        let _ = response;
        None
    }

    /// A mean near this response to start from. One that is not allowed gives way to the average.
    #[inline(always)]
    fn starting_mean(&self, response: f64, weight: f64) -> f64 {
        let _ = weight;
        response
    }

    /// The dispersion, if the distribution fixes it.
    fn fixed_dispersion(&self) -> Option<f64> {
        None
    }

    /// One row's weighted log-likelihood, if there is a likelihood. Twice its fall from μ = y must
    /// be the weighted deviance over the dispersion.
    fn log_likelihood(&self, observation: Observation, mean: Mean, dispersion: f64) -> Option<f64> {
        let _ = (observation, mean, dispersion);
        None
    }

    /// Whether a fit's log-likelihood is taken at the likeliest dispersion. Otherwise it is taken at
    /// the mean deviance, as R's is.
    fn maximises_dispersion(&self) -> bool {
        false
    }

    /// The distribution of one row's response, which simulation and quantile residuals need.
    fn law(&self, observation: Observation, mean: Mean, dispersion: f64) -> Option<Law> {
        let _ = (observation, mean, dispersion);
        None
    }

    /// Whether the distribution is one of counts, and this row's are not whole.
    #[inline(always)]
    fn is_fractional(&self, observation: Observation) -> bool {
        let _ = observation;
        false
    }

    /// Whether a response may be `cbind(s, f)`, `trials(s, n)` or a two-level factor.
    fn takes_proportions(&self) -> bool {
        false
    }

    /// Whether the errors are normal, so that the deviance is a residual sum of squares.
    fn is_gaussian(&self) -> bool {
        false
    }
}
