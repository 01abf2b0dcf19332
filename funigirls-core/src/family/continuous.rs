//! The normal, gamma and inverse Gaussian families.
//!
//! As in R, a prior weight divides the variance in the normal likelihood, and multiplies the
//! log-density in the other two.

use std::f64::consts::TAU;

use libm::lgamma;

use super::{FamilyFunctions, Law, Observation};
use crate::linalg::elementary::ln;
use crate::link::{Link, Mean};

#[inline(always)]
pub(super) fn needs_positive(response: f64) -> Option<&'static str> {
    (response <= 0.0).then_some("a positive response")
}

pub(super) struct Normal;

impl FamilyFunctions for Normal {
    fn name(&self) -> String {
        "normal".into()
    }

    fn default_link(&self) -> Link {
        Link::identity()
    }

    #[inline(always)]
    fn variance(&self, _: Mean) -> f64 {
        1.0
    }

    #[inline(always)]
    fn deviance(&self, response: f64, mean: Mean) -> f64 {
        (response - mean.value()).powi(2)
    }

    fn variance_slope(&self, _: Mean) -> f64 {
        0.0
    }

    fn log_likelihood(&self, row: Observation, mean: Mean, dispersion: f64) -> Option<f64> {
        let variance = dispersion / row.weight();
        Some(-0.5 * (ln(TAU * variance) + self.deviance(row.response(), mean) / variance))
    }

    fn is_gaussian(&self) -> bool {
        true
    }

    fn law(&self, row: Observation, mean: Mean, dispersion: f64) -> Option<Law> {
        Some(Law::Normal(mean.value(), dispersion / row.weight()))
    }
}

pub(super) struct Gamma;

impl FamilyFunctions for Gamma {
    fn name(&self) -> String {
        "gamma".into()
    }

    fn default_link(&self) -> Link {
        Link::inverse()
    }

    #[inline(always)]
    fn variance(&self, mean: Mean) -> f64 {
        mean.value().powi(2)
    }

    #[inline(always)]
    fn deviance(&self, response: f64, mean: Mean) -> f64 {
        let ratio = response / mean.value();
        2.0 * ((ratio - 1.0) - ln(ratio))
    }

    #[inline(always)]
    fn deviance_parts(&self, response: f64, mean: Mean, _: bool) -> Option<[f64; 2]> {
        let ratio = response / mean.value();
        Some([2.0 * (ratio - 1.0), ratio])
    }

    #[inline(always)]
    fn variance_slope(&self, mean: Mean) -> f64 {
        2.0 * mean.value()
    }

    #[inline(always)]
    fn admits(&self, mean: Mean) -> bool {
        mean.value() > 0.0
    }

    #[inline(always)]
    fn objection(&self, response: f64) -> Option<&'static str> {
        needs_positive(response)
    }

    fn log_likelihood(&self, row: Observation, mean: Mean, dispersion: f64) -> Option<f64> {
        let shape = dispersion.recip();
        let at_mode = shape * (ln(shape) - 1.0) - lgamma(shape) - ln(row.response());
        Some(row.weight() * (at_mode - 0.5 * shape * self.deviance(row.response(), mean)))
    }

    fn law(&self, row: Observation, mean: Mean, dispersion: f64) -> Option<Law> {
        Some(Law::Gamma(mean.value(), row.weight() / dispersion))
    }
}

pub(super) struct InverseGaussian;

impl FamilyFunctions for InverseGaussian {
    fn name(&self) -> String {
        "inverse-gaussian".into()
    }

    fn default_link(&self) -> Link {
        Link::inverse_square()
    }

    #[inline(always)]
    fn variance(&self, mean: Mean) -> f64 {
        mean.value().powi(3)
    }

    #[inline(always)]
    fn deviance(&self, response: f64, mean: Mean) -> f64 {
        ((response - mean.value()) / mean.value()).powi(2) / response
    }

    #[inline(always)]
    fn variance_slope(&self, mean: Mean) -> f64 {
        3.0 * mean.value().powi(2)
    }

    #[inline(always)]
    fn objection(&self, response: f64) -> Option<&'static str> {
        needs_positive(response)
    }

    fn log_likelihood(&self, row: Observation, mean: Mean, dispersion: f64) -> Option<f64> {
        let y = row.response();
        Some(
            -0.5 * row.weight()
                * (ln(TAU * dispersion) + 3.0 * ln(y) + self.deviance(y, mean) / dispersion),
        )
    }

    fn law(&self, row: Observation, mean: Mean, dispersion: f64) -> Option<Law> {
        Some(Law::InverseGaussian(mean.value(), row.weight() / dispersion))
    }
}
