//! Tail probabilities and quantiles, each computed from the tail that it is small in.

use std::f64::consts::{FRAC_1_SQRT_2, SQRT_2, TAU};

use statrs::function::{beta, erf, gamma};

use crate::numeric::calculus::log_shortfall;
use crate::{Error, Result};

pub(crate) fn normal_density(z: f64) -> f64 {
    (-0.5 * z * z).exp() / TAU.sqrt()
}

/// P(Z > z). statrs gives only ten digits of this, so it comes from libm.
pub(crate) fn normal_tail(z: f64) -> f64 {
    0.5 * libm::erfc(z * FRAC_1_SQRT_2)
}

/// The density over the tail, far out, by Laplace's continued fraction.
pub(crate) fn far_normal_hazard(z: f64) -> f64 {
    (1..=8).rev().fold(z, |rest, k| z + f64::from(k) / rest)
}

pub(crate) fn ln_normal_tail(z: f64) -> f64 {
    match z {
        ..0.0 => (-normal_tail(-z)).ln_1p(),
        ..25.0 => normal_tail(z).ln(),
        _ => -0.5 * (z * z + TAU.ln()) - far_normal_hazard(z).ln(),
    }
}

/// The normal quantile of a probability that is given with its complement.
pub(crate) fn normal_score([lower, upper]: [f64; 2]) -> f64 {
    if lower < upper { normal_quantile(lower) } else { -normal_quantile(upper) }
}

pub(crate) fn normal_quantile(probability: f64) -> f64 {
    if !(0.0..=1.0).contains(&probability) {
        return f64::NAN;
    }
    let tail = probability.min(1.0 - probability);
    let rough = SQRT_2 * erf::erfc_inv(2.0 * tail);
    let correction = (normal_tail(rough) - tail) / normal_density(rough);
    (if correction.is_finite() { rough + correction } else { rough }).copysign(probability - 0.5)
}

/// Past these shapes statrs loses digits or never ends, and a saddlepoint is right to about eight.
const LARGE_BETA: f64 = 2e4;
const LARGE_GAMMA: f64 = 1e6;

/// Lugannani and Rice's two tails, from the deviance of a value, its distance from the mean in
/// standard deviations, and the law's skewness.
fn saddlepoint(deviance: f64, distance: f64, skewness: f64) -> [f64; 2] {
    let root = deviance.sqrt().copysign(distance);
    let gap = if root.abs() < 1e-3 { skewness / 6.0 } else { 1.0 / root - 1.0 / distance };
    let correction = normal_density(root) * gap;
    [normal_tail(-root) + correction, normal_tail(root) - correction]
        .map(|tail| tail.clamp(0.0, 1.0))
}

fn large_gamma_tails(shape: f64, x: f64) -> [f64; 2] {
    let excess = (x - shape) / shape;
    saddlepoint(2.0 * shape * log_shortfall(excess), excess * shape.sqrt(), 2.0 / shape.sqrt())
}

/// P(X ≤ x) for a beta variable, given both x and 1 − x.
pub(crate) fn beta_probability(a: f64, b: f64, x: f64, complement: f64) -> f64 {
    if a.min(b) > LARGE_BETA {
        let (excess, spread) = (b * x - a * complement, (a * b / (a + b)).sqrt());
        let deviance = 2.0 * (a * log_shortfall(excess / a) + b * log_shortfall(-excess / b));
        return saddlepoint(deviance, excess / spread, 2.0 * (b - a) / ((a + b) * spread))[0];
    }
    if x > (a + 1.0) / (a + b + 2.0) {
        1.0 - beta::checked_beta_reg(b, a, complement).unwrap_or(f64::NAN)
    } else {
        beta::checked_beta_reg(a, b, x).unwrap_or(f64::NAN)
    }
}

/// P(X > x) for a gamma variable of unit scale.
pub(crate) fn gamma_tail(shape: f64, x: f64) -> f64 {
    match x {
        ..=0.0 => 1.0,
        f64::INFINITY => 0.0,
        _ if shape > LARGE_GAMMA => large_gamma_tails(shape, x)[1],
        _ => gamma::checked_gamma_ur(shape, x).unwrap_or(f64::NAN),
    }
}

/// P(X ≤ x) for the same.
pub(crate) fn gamma_probability(shape: f64, x: f64) -> f64 {
    match x {
        ..=0.0 => 0.0,
        f64::INFINITY => 1.0,
        _ if shape > LARGE_GAMMA => large_gamma_tails(shape, x)[0],
        _ if x > 0.5 * shape + 0.5 => gamma::checked_gamma_lr(shape, x).unwrap_or(f64::NAN),
        // statrs rounds a tiny x to zero, where the series is quick.
        _ => {
            let series = (1..60).rev().fold(1.0, |sum, k| 1.0 + sum * x / (shape + f64::from(k)));
            (shape * x.ln() - x - libm::lgamma(shape + 1.0)).exp() * series
        }
    }
}

pub(crate) fn chi_squared_tail(statistic: f64, df: f64) -> f64 {
    gamma_tail(df / 2.0, statistic / 2.0)
}

pub(crate) fn f_tail(statistic: f64, df: f64, df_residual: f64) -> f64 {
    let ratio = statistic.max(0.0) * df / df_residual;
    beta_probability(df_residual / 2.0, df / 2.0, 1.0 / (1.0 + ratio), 1.0 / (1.0 + 1.0 / ratio))
}

/// P(|T| > |t|), for Student's t or, without degrees of freedom, the normal.
pub(crate) fn two_sided(statistic: f64, df: Option<f64>) -> f64 {
    df.map_or_else(
        || 2.0 * normal_tail(statistic.abs()),
        |df| f_tail(statistic * statistic, 1.0, df),
    )
}

/// The multiple of a standard error that makes an interval of this level.
pub(crate) fn critical_value(level: f64, df: Option<f64>) -> Result<f64> {
    if !(level > 0.0 && level < 1.0) {
        return Err(Error::Argument(format!(
            "a confidence level lies between 0 and 1, as 0.95 does, but this is {level}"
        )));
    }
    let mut value = -normal_quantile((1.0 - level) / 2.0);
    let Some(df) = df else { return Ok(value) };
    // The tail is convex and the normal value too small, so Newton's steps rise to the root.
    let ln_scale = -0.5 * df.ln() - beta::ln_beta(0.5, df / 2.0);
    for _ in 0..200 {
        let density = (ln_scale - (df + 1.0) / 2.0 * (value * value / df).ln_1p()).exp();
        let step = (two_sided(value, Some(df)) - (1.0 - level)) / (2.0 * density);
        value += step;
        if step <= 1e-15 * value {
            break;
        }
    }
    Ok(value)
}

/// R's default quantile of values that are sorted, and at least one.
pub(crate) fn quantile(sorted: &[f64], share: f64) -> f64 {
    let place = share * (sorted.len() - 1) as f64;
    let (below, above) = (sorted[place.floor() as usize], sorted[place.ceil() as usize]);
    below + place.fract() * (above - below)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn large_shapes_agree_with_r() {
        let beta = |x: f64, a, b| beta_probability(a, b, x, 1.0 - x);
        // Each with the call that R 4.2.2 gave it for.
        let cases = [
            ("2 * pt(-1.75, 1e6)", two_sided(1.75, Some(1e6)), 0.080_118_620_416_547_9),
            ("2 * pt(-2.5, 2e7)", two_sided(2.5, Some(2e7)), 0.012_419_338_594_064_4),
            ("1 - pf(1.01, 1e3, 1e6)", f_tail(1.01, 1e3, 1e6), 0.406_085_316_027_097),
            ("1 - pf(1.002, 1e5, 1e6)", f_tail(1.002, 1e5, 1e6), 0.334_554_739_797_073),
            ("pbeta(0.4999, 5e5, 5e5)", beta(0.4999, 5e5, 5e5), 0.420_740_309_330_944),
            ("pbeta(0.29999, 3e8, 7e8)", beta(0.29999, 3e8, 7e8), 0.245_077_995_564_676),
            ("pbeta(0.3, 3e4, 7e4)", beta(0.3, 3e4, 7e4), 0.500_367_062_336_614),
            ("pbeta(0.5, 19000, 19001)", beta(0.5, 19e3, 19001.0), 0.502_046_517_253_143),
            ("1 - pgamma(900500, 9e5)", gamma_tail(9e5, 900_500.0), 0.298_992_618_011_895),
            ("1 - pgamma(1e7 + 3e3, 1e7)", gamma_tail(1e7, 1e7 + 3e3), 0.171_388_170_668_13),
            ("pgamma(1e7 - 9e4, 1e7)", gamma_probability(1e7, 1e7 - 9e4), 1.564_450_691_171_8e-179),
            ("1 - pgamma(1e18 + 2e9, 1e18)", gamma_tail(1e18, 1e18 + 2e9), 0.022_750_132_056_161),
        ];
        for (call, got, want) in cases {
            assert!((got / want - 1.0).abs() < 1e-7, "{call}: {got} is not {want}");
        }
    }
}
