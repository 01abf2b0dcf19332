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
    use crate::differences::slope;

    #[test]
    fn special_functions_agree_with_differences() {
        for u in [-0.6, -0.049, 0.0, 0.02, 0.051, 7.0] {
            for order in 0..2 {
                let difference = slope(|u| log_ratio(u)[order], u, 1e-4);
                assert!((log_ratio(u)[order + 1] / difference - 1.0).abs() < 1e-8, "{u}");
            }
        }
        assert!((log_ratio(0.03)[0] - 0.03_f64.ln_1p() / 0.03).abs() < 1e-15);
        assert!((trigamma(1.0) - std::f64::consts::PI.powi(2) / 6.0).abs() < 1e-14);
    }
}
