//! Tweedie's densities, for variance powers above 1.
//!
//! The density at y is that of a law with mean y, times exp(−deviance / 2φ). Rescaling makes that
//! mean 1 and the dispersion φ y^(p − 2), so one function of two arguments serves every row.

use std::f64::consts::{PI, TAU};

use crate::numeric::calculus::{log_shortfall, stirling_error};

/// Terms this far below the largest, in logarithms, add nothing.
const NEGLIGIBLE: f64 = 38.0;

/// The log-density at 1 of the law with mean 1.
pub(super) fn ln_density_at_mean(power: f64, dispersion: f64) -> f64 {
    let saddlepoint = -0.5 * (TAU * dispersion).ln();
    match power {
        _ if !(dispersion > 1e-300 && dispersion < 1e300) => f64::NAN,
        _ if dispersion * power * power < 1e-4 => {
            let second = 0.5 * (power - 1.0) * (power - 2.0) * dispersion;
            saddlepoint + power * (power - 3.0) * dispersion / 24.0 * (1.0 - second)
        }
        2.0 => saddlepoint - stirling_error(dispersion.recip()),
        ..2.0 => compound_poisson(power, dispersion),
        _ => tilted_stable(power, dispersion),
    }
}

/// Dunn and Smyth's series over the number of gamma amounts, from its largest term outwards.
fn compound_poisson(power: f64, dispersion: f64) -> f64 {
    let (rate, shape) = (1.0 / (dispersion * (2.0 - power)), (2.0 - power) / (power - 1.0));
    let term = |count: f64| {
        let ratio = rate / count;
        let shortfall =
            if ratio < 0.5 { ratio - 1.0 - ratio.ln() } else { log_shortfall(ratio - 1.0) };
        -stirling_error(count) - stirling_error(count * shape) - count * (1.0 + shape) * shortfall
    };
    // The terms make a smooth bell, so when that is wide a few of them give its sum exactly.
    let width = (rate * (power - 1.0)).sqrt();
    let stride = if width > 8.0 { (0.5 * width).floor() } else { 1.0 };
    let [below, above] =
        [rate.floor().max(1.0), rate.ceil().max(1.0)].map(|count| (count, term(count)));
    let (top, largest) = if below.1 > above.1 { below } else { above };
    let side = |sign: f64| {
        let counts =
            (1..1000).map(|k| top + sign * stride * f64::from(k)).take_while(|&count| count >= 1.0);
        counts
            .map(|count| term(count) - largest)
            .take_while(|&own| own > -NEGLIGIBLE)
            .map(f64::exp)
            .sum::<f64>()
    };
    largest + (stride * (1.0 + side(-1.0) + side(1.0)) * shape.sqrt() / TAU).ln()
}

/// Above a power of 2 the series alternates and cancels. Zolotarev's integral over an angle from 0
/// to π is positive, and with the angle as π tanh s the trapezoid rule is exact for it.
fn tilted_stable(power: f64, dispersion: f64) -> f64 {
    let (index, tilt) =
        ((power - 2.0) / (power - 1.0), 1.0 / (dispersion * (power - 1.0) * (power - 2.0)));
    let term = |s: f64| {
        let (angle, rest) = (PI * s.tanh(), TAU / (1.0 + (2.0 * s).exp()));
        let (sine, part) = (angle.min(rest).sin(), index * angle);
        let change = -2.0 * (0.5 * part).sin().powi(2) - angle.cos() / sine * part.sin();
        let whole = change.ln_1p() - (-index).ln_1p();
        let ln_height = whole + (power - 2.0) * (part.sin() / (index * sine)).ln();
        ln_height - tilt * ln_height.exp_m1() - 2.0 * s.cosh().ln()
    };
    // Short enough for the fall towards π, and for the peak at 0.
    let step =
        (50.0 * (power - 1.0).powi(2) + 25.0 / (dispersion * (power - 1.0).powi(2))).sqrt().recip();
    let (mut largest, mut total) = (0.0, 0.5);
    for own in (1..100_000).map(|k| term(step * f64::from(k))) {
        if own > largest {
            (largest, total) = (own, 1.0 + total * (largest - own).exp());
        } else if own > largest - NEGLIGIBLE {
            total += (own - largest).exp();
        } else {
            break;
        }
    }
    largest + (total * step / (dispersion * (power - 1.0))).ln()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::family::Family;
    use crate::link::Mean;

    #[test]
    fn the_inverse_gaussian_is_a_special_case() {
        for dispersion in [1e-6, 1e-4, 0.03, 1.0, 40.0, 1e9] {
            let miss = ln_density_at_mean(3.0, dispersion) + 0.5 * (TAU * dispersion).ln();
            assert!(miss.abs() < 1e-10, "{dispersion}: {miss}");
        }
    }

    #[test]
    fn each_density_has_its_mass_and_its_mean() {
        for (power, dispersion) in
            itertools::iproduct!([1.1, 1.5, 1.9, 2.0, 2.001, 2.4, 4.0, 6.0], [1e-5, 2e-3, 0.3])
        {
            let deviance = |y| Family::tweedie(power).functions.deviance(y, Mean::new(1.0));
            let step = 0.05 * f64::sqrt(dispersion);
            let masses = (-1500..1500).map(|k| (step * f64::from(k)).exp()).map(|y| {
                let at_mean = ln_density_at_mean(power, dispersion * y.powf(power - 2.0));
                (y, step * (at_mean - 0.5 * deviance(y) / dispersion).exp())
            });
            let at_zero = if power < 2.0 { (-0.5 * deviance(0.0) / dispersion).exp() } else { 0.0 };
            let (mass, mean) =
                masses.fold((at_zero, 0.0), |sums, (y, own)| (sums.0 + own, sums.1 + y * own));
            assert!(
                (mass - 1.0).abs().max((mean - 1.0).abs()) < 1e-8,
                "{power} {dispersion}: {mass} {mean}"
            );
        }
    }
}
