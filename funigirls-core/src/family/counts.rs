//! The binomial, Poisson and negative binomial families.

use std::f64::consts::TAU;

use libm::lgamma;

use super::{FamilyFunctions, Law, Observation};
use crate::linalg::elementary::{ln, x_ln_y};
use crate::link::{Link, Mean};
use crate::numeric::calculus::{log_shortfall, stirling_error, stirling_slopes};

/// R's tolerance, which lets a proportion be rounded in a file.
#[inline(always)]
pub(super) fn is_fractional(count: f64) -> bool {
    (count - count.round_ties_even()).abs() > 1e-3
}

#[inline(always)]
pub(super) fn needs_count(response: f64) -> Option<&'static str> {
    (response < 0.0).then_some("a response that is not negative")
}

pub(super) struct Binomial;

/// The number of trials: those written, or else the weight of a proportion.
#[inline(always)]
fn size(row: Observation) -> f64 {
    row.trials().unwrap_or(row.weight())
}

impl FamilyFunctions for Binomial {
    fn name(&self) -> String {
        "binomial".into()
    }

    fn default_link(&self) -> Link {
        Link::logit()
    }

    #[inline(always)]
    fn variance(&self, mean: Mean) -> f64 {
        mean.value() * mean.complement()
    }

    #[inline(always)]
    fn deviance(&self, y: f64, mean: Mean) -> f64 {
        2.0 * (x_ln_y(y, y / mean.value()) + x_ln_y(1.0 - y, (1.0 - y) / mean.complement()))
    }

    #[inline(always)]
    fn deviance_parts(&self, y: f64, mean: Mean, binary: bool) -> Option<[f64; 2]> {
        binary.then_some([0.0, if y == 0.0 { mean.complement() } else { mean.value() }])
    }

    #[inline(always)]
    fn residual(&self, y: f64, mean: Mean) -> f64 {
        y * mean.complement() - (1.0 - y) * mean.value()
    }

    #[inline(always)]
    fn variance_slope(&self, mean: Mean) -> f64 {
        mean.complement() - mean.value()
    }

    #[inline(always)]
    fn objection(&self, response: f64) -> Option<&'static str> {
        (response.clamp(0.0, 1.0) != response)
            .then_some("a response from 0 to 1; write counts as cbind(successes, failures)")
    }

    #[inline(always)]
    fn starting_mean(&self, response: f64, weight: f64) -> f64 {
        (weight * response + 0.5) / (weight + 1.0)
    }

    fn fixed_dispersion(&self) -> Option<f64> {
        Some(1.0)
    }

    /// Counts are rounded, as in R.
    fn log_likelihood(&self, row: Observation, mean: Mean, _: f64) -> Option<f64> {
        let (trials, successes) =
            (size(row).round_ties_even(), (size(row) * row.response()).round_ties_even());
        let failures = trials - successes;
        let orders = if successes * failures == 0.0 {
            0.0
        } else {
            lgamma(trials + 1.0) - lgamma(successes + 1.0) - lgamma(failures + 1.0)
        };
        Some(
            row.weight() / size(row)
                * (orders + x_ln_y(successes, mean.value()) + x_ln_y(failures, mean.complement())),
        )
    }

    #[inline(always)]
    fn is_fractional(&self, row: Observation) -> bool {
        is_fractional(size(row)) | is_fractional(size(row) * row.response())
    }

    fn takes_proportions(&self) -> bool {
        true
    }

    fn law(&self, row: Observation, mean: Mean, _: f64) -> Option<Law> {
        (!is_fractional(size(row))).then(|| Law::Binomial(mean, size(row).round()))
    }
}

pub(super) struct Poisson;

impl FamilyFunctions for Poisson {
    fn name(&self) -> String {
        "poisson".into()
    }

    fn default_link(&self) -> Link {
        Link::log()
    }

    #[inline(always)]
    fn variance(&self, mean: Mean) -> f64 {
        mean.value()
    }

    #[inline(always)]
    fn deviance(&self, y: f64, mean: Mean) -> f64 {
        2.0 * (x_ln_y(y, y / mean.value()) - (y - mean.value()))
    }

    fn variance_slope(&self, _: Mean) -> f64 {
        1.0
    }

    #[inline(always)]
    fn objection(&self, response: f64) -> Option<&'static str> {
        needs_count(response)
    }

    #[inline(always)]
    fn starting_mean(&self, response: f64, _: f64) -> f64 {
        response + 0.1
    }

    fn fixed_dispersion(&self) -> Option<f64> {
        Some(1.0)
    }

    fn log_likelihood(&self, row: Observation, mean: Mean, _: f64) -> Option<f64> {
        let y = row.response();
        (!is_fractional(y))
            .then(|| row.weight() * (x_ln_y(y, mean.value()) - mean.value() - lgamma(y + 1.0)))
    }

    #[inline(always)]
    fn is_fractional(&self, row: Observation) -> bool {
        is_fractional(row.response())
    }

    fn law(&self, _: Observation, mean: Mean, _: f64) -> Option<Law> {
        Some(Law::Poisson(mean.value()))
    }
}

/// With this shape θ, the variance is μ + μ²/θ.
pub(super) struct NegativeBinomial(pub f64);

/// The logarithm of a ratio, which is given with its excess over 1.
#[inline(always)]
fn ln_ratio(ratio: f64, excess: f64) -> f64 {
    let (is_near, rounded) = (excess.abs() < 0.5, 1.0 + excess);
    ln(if is_near { rounded } else { ratio })
        + if is_near { (excess - (rounded - 1.0)) / rounded } else { 0.0 }
}

/// The first two derivatives of a negative binomial row's log-likelihood in the shape.
pub(crate) fn shape_slopes(y: f64, mean: f64, shape: f64) -> [f64; 2] {
    let (sum, excess) = (y + shape, (y - mean) / (mean + shape));
    let shortfall =
        if excess < -0.5 { excess - (sum / (mean + shape)).ln() } else { log_shortfall(excess) };
    let (both, alone, share) = (stirling_slopes(sum), stirling_slopes(shape), y / (shape * sum));
    [
        0.5 * share + (both[0] - alone[0]) - shortfall,
        -0.5 * share * (1.0 / shape + 1.0 / sum) + (both[1] - alone[1]) + excess * excess / sum,
    ]
}

impl FamilyFunctions for NegativeBinomial {
    fn name(&self) -> String {
        format!("negative-binomial({})", self.0)
    }

    fn default_link(&self) -> Link {
        Link::log()
    }

    #[inline(always)]
    fn variance(&self, mean: Mean) -> f64 {
        mean.value() * (1.0 + mean.value() / self.0)
    }

    #[inline(always)]
    fn deviance(&self, y: f64, mean: Mean) -> f64 {
        let (mean, shape) = (mean.value(), self.0);
        let (excess, ratio) = ((y - mean) / (mean + shape), (y + shape) / (mean + shape));
        let of_count = ln_ratio(y / mean / ratio, shape / mean * (excess / ratio));
        2.0 * (if y == 0.0 { 0.0 } else { y * of_count } - shape * ln_ratio(ratio, excess))
    }

    #[inline(always)]
    fn variance_slope(&self, mean: Mean) -> f64 {
        1.0 + 2.0 * mean.value() / self.0
    }

    #[inline(always)]
    fn admits(&self, mean: Mean) -> bool {
        mean.value() > 0.0
    }

    #[inline(always)]
    fn objection(&self, response: f64) -> Option<&'static str> {
        if self.0 > 0.0 && self.0.is_finite() {
            needs_count(response)
        } else {
            Some("a positive, finite shape")
        }
    }

    #[inline(always)]
    fn starting_mean(&self, response: f64, _: f64) -> f64 {
        response + 0.1
    }

    fn fixed_dispersion(&self) -> Option<f64> {
        Some(1.0)
    }

    fn log_likelihood(&self, row: Observation, mean: Mean, _: f64) -> Option<f64> {
        let (y, shape) = (row.response(), self.0);
        // In this form nothing cancels, however large the count or the shape.
        let errors = || stirling_error(y + shape) - stirling_error(y) - stirling_error(shape);
        let saturated =
            if y == 0.0 { 0.0 } else { errors() - 0.5 * (TAU * y * (1.0 + y / shape)).ln() };
        let deviance = if y == mean.value() { 0.0 } else { self.deviance(y, mean) };
        Some(row.weight() * (saturated - 0.5 * deviance))
    }

    fn law(&self, _: Observation, mean: Mean, _: f64) -> Option<Law> {
        Some(Law::NegativeBinomial(mean.value(), self.0))
    }

    #[inline(always)]
    fn is_fractional(&self, row: Observation) -> bool {
        is_fractional(row.response())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::differences::slope;

    #[test]
    fn derivatives_in_the_shape_agree_with_differences() {
        for (y, mean, shape) in
            itertools::iproduct!([0.0, 3.0, 4e7], [0.2, 5.0, 3e7], [0.05, 2.0, 900.0])
        {
            let row = Observation { response: y, weight: 1.0, trials: None };
            let value =
                |shape| NegativeBinomial(shape).log_likelihood(row, Mean::new(mean), 1.0).unwrap();
            let first = |shape| shape_slopes(y, mean, shape)[0];
            let differences =
                [slope(value, shape, 1e-3 * shape), slope(first, shape, 1e-3 * shape)];
            let exact = shape_slopes(y, mean, shape);
            assert!(
                (0..2).all(|k| (exact[k] / differences[k] - 1.0).abs() < 1e-6),
                "{y} {mean} {shape}"
            );
        }
    }
}
