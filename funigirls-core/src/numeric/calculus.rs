//! Roots, and a few special functions.

/// Where `f` crosses zero between two points at which it has opposite signs (the Illinois method).
pub(crate) fn root(mut f: impl FnMut(f64) -> Option<f64>, ends: [(f64, f64); 2]) -> Option<f64> {
    let [(mut a, mut at_a), (mut b, mut at_b)] = ends;
    let tolerance = 1e-11 * (b - a).abs();
    for _ in 0..200 {
        let secant = b - at_b * (b - a) / (at_b - at_a);
        let x = if (secant - a) * (secant - b) < 0.0 { secant } else { 0.5 * (a + b) };
        let at_x = f(x)?;
        if at_x == 0.0 || (x - b).abs() <= tolerance {
            return Some(x);
        }
        (a, at_a) = if at_x * at_b < 0.0 { (b, at_b) } else { (a, 0.5 * at_a) };
        (b, at_b) = (x, at_x);
    }
    Some(b)
}

/// ln(1 + u) / u and its first two derivatives, which are smooth through 0.
pub(crate) fn log_ratio(u: f64) -> [f64; 3] {
    if u.abs() < 0.05 {
        let series = |coefficient: fn(f64) -> f64| {
            (0..16).rev().fold(0.0, |sum, k| coefficient(k.into()) - u * sum)
        };
        return [
            series(|k| 1.0 / (k + 1.0)),
            series(|k| -(k + 1.0) / (k + 2.0)),
            series(|k| (k + 1.0) * (k + 2.0) / (k + 3.0)),
        ];
    }
    let (value, reciprocal) = (u.ln_1p() / u, 1.0 / (1.0 + u));
    let first = (reciprocal - value) / u;
    [value, first, (-reciprocal * reciprocal - 2.0 * first) / u]
}

/// t − ln(1 + t), without cancellation.
pub(crate) fn log_shortfall(t: f64) -> f64 {
    let series = || (2..12).rev().fold(0.0, |sum, k| 1.0 / f64::from(k) - t * sum);
    if t.abs() < 0.02 { t * t * series() } else { t - t.ln_1p() }
}

/// Where Stirling's series takes over, and its coefficients from the last.
const LARGE: f64 = 15.0;
const STIRLING: [(f64, f64); 5] = [
    (9.0, 1.0 / 1188.0),
    (7.0, -1.0 / 1680.0),
    (5.0, 1.0 / 1260.0),
    (3.0, -1.0 / 360.0),
    (1.0, 1.0 / 12.0),
];

/// What Stirling's formula, (x − ½) ln x − x + ½ ln 2π, lacks of ln Γ(x).
pub(crate) fn stirling_error(x: f64) -> f64 {
    if x < LARGE {
        return libm::lgamma(x) - (x - 0.5) * x.ln() + x - 0.5 * std::f64::consts::TAU.ln();
    }
    STIRLING.iter().fold(0.0, |sum, term| sum / (x * x) + term.1) / x
}

/// Its first two derivatives.
pub(crate) fn stirling_slopes(x: f64) -> [f64; 2] {
    if x < LARGE {
        let digamma = statrs::function::gamma::digamma(x);
        return [digamma - x.ln() + 0.5 / x, trigamma(x) - (1.0 + 0.5 / x) / x];
    }
    let series = |factor: fn(f64) -> f64| {
        STIRLING.iter().fold(0.0, |sum, term| (sum + factor(term.0) * term.1) / (x * x))
    };
    [series(|power| -power), series(|power| power * (power + 1.0)) / x]
}

/// The logarithm of (1)(1 + a)(1 + 2a)… with `count` factors, and two derivatives in `a`, which are
/// smooth down to 0.
pub(crate) fn ln_rising(count: f64, a: f64) -> [f64; 3] {
    if count <= 2.0 * LARGE {
        let factors =
            (1..count as u32).map(|j| (f64::from(j) * a, f64::from(j) / (1.0 + f64::from(j) * a)));
        return factors.fold([0.0; 3], |sums, (excess, slope)| {
            [sums[0] + excess.ln_1p(), sums[1] + slope, sums[2] - slope * slope]
        });
    }
    // Stirling's error at the reciprocal of `r`, with its derivatives in `r`.
    let error = |r: f64| {
        if r * LARGE > 1.0 {
            let [first, second] = stirling_slopes(r.recip());
            return [
                stirling_error(r.recip()),
                -first / (r * r),
                (second / r + 2.0 * first) / r.powi(3),
            ];
        }
        STIRLING.iter().fold([0.0; 3], |sums, &(power, c)| {
            let lower = |by: f64| if power < by { 0.0 } else { c * r.powi((power - by) as i32) };
            [
                sums[0] + lower(0.0),
                sums[1] + power * lower(1.0),
                sums[2] + power * (power - 1.0) * lower(2.0),
            ]
        })
    };
    let (u, near) = (count * a, (1.0 + count * a).recip());
    let (ratio, far, own) = (log_ratio(u), error(a * near), error(a));
    [
        count * (ratio[0] - 1.0) + (count - 0.5) * u.ln_1p() + far[0] - own[0],
        count * (count * ratio[1] + (count - 0.5) * near) + far[1] * near * near - own[1],
        count * count * (count * ratio[2] - (count - 0.5) * near * near)
            + (far[2] * near - 2.0 * count * far[1]) * near.powi(3)
            - own[2],
    ]
}

/// The second derivative of ln Γ.
pub(crate) fn trigamma(x: f64) -> f64 {
    if x < 15.0 {
        return trigamma(x + 1.0) + 1.0 / (x * x);
    }
    let bernoulli = [5.0 / 66.0, -1.0 / 30.0, 1.0 / 42.0, -1.0 / 30.0, 1.0 / 6.0];
    (1.0 + 0.5 / x + bernoulli.iter().fold(0.0, |sum, b| (sum + b) / (x * x))) / x
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::differences::slope;

    #[test]
    fn special_functions_agree_with_differences() {
        for u in [-0.6, -0.049, 0.0, 0.02, 0.051, 7.0] {
            for order in 0..2 {
                let difference = slope(|u| log_ratio(u)[order], u, 1e-4);
                assert!((log_ratio(u)[order + 1] / difference - 1.0).abs() < 1e-8, "{u}");
            }
        }
        for x in [0.02, 3.0, 14.0, 16.0, 1e6] {
            let differences =
                [slope(stirling_error, x, 1e-3 * x), slope(|x| stirling_slopes(x)[0], x, 1e-3 * x)];
            assert!(
                (0..2).all(|k| (stirling_slopes(x)[k] / differences[k] - 1.0).abs() < 1e-7),
                "{x}"
            );
        }
        assert!((log_ratio(0.03)[0] - 0.03_f64.ln_1p() / 0.03).abs() < 1e-15);
        assert!((trigamma(1.0) - std::f64::consts::PI.powi(2) / 6.0).abs() < 1e-14);
    }
}
