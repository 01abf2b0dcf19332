//! Derivatives by differences, roots, and a few special functions.

use faer::Mat;

/// A function's value, gradient and Hessian.
pub(crate) type Derivatives = (f64, Vec<f64>, Mat<f64>);

/// Central differences, whose error is of the order of the squared steps.
pub(crate) fn differences(
    f: impl Fn(&[f64]) -> Option<f64>,
    point: &[f64],
    steps: &[f64],
) -> Option<Derivatives> {
    let moved = |axes: &[usize], sign: f64| {
        let mut moved = point.to_vec();
        axes.iter().for_each(|&axis| moved[axis] += sign * steps[axis]);
        f(&moved)
    };
    let value = f(point)?;
    let (mut gradient, mut bends) = (Vec::new(), Vec::new());
    let mut hessian = Mat::zeros(point.len(), point.len());
    for (i, step) in steps.iter().enumerate() {
        let (up, down) = (moved(&[i], 1.0)?, moved(&[i], -1.0)?);
        gradient.push((up - down) / (2.0 * step));
        bends.push((up - value) + (down - value));
        hessian[(i, i)] = bends[i] / (step * step);
        for j in 0..i {
            let both = (moved(&[i, j], 1.0)? - value) + (moved(&[i, j], -1.0)? - value);
            hessian[(i, j)] = (both - bends[i] - bends[j]) / (2.0 * step * steps[j]);
            hessian[(j, i)] = hessian[(i, j)];
        }
    }
    Some((value, gradient, hessian))
}

/// The share of a variable's scale that suits extrapolated differences.
pub(crate) const FINE_STEP: f64 = 1e-3;

/// Differences at two step lengths, extrapolated to about nine digits.
pub(crate) fn fine_differences(
    f: impl Fn(&[f64]) -> Option<f64>,
    point: &[f64],
    steps: &[f64],
) -> Option<Derivatives> {
    let (value, near, near_hessian) = differences(&f, point, steps)?;
    let (_, far, far_hessian) =
        differences(&f, point, &Vec::from_iter(steps.iter().map(|step| 2.0 * step)))?;
    let gradient = near.iter().zip(far).map(|(near, far)| (4.0 * near - far) / 3.0).collect();
    Some((value, gradient, (near_hessian * 4.0 - far_hessian) * (1.0 / 3.0)))
}

/// One derivative from five points. The step shrinks if it leaves the function's domain.
pub(crate) fn slope(f: impl Fn(f64) -> f64, x: f64, step: f64) -> f64 {
    let with =
        |h: f64| (8.0 * (f(x + h) - f(x - h)) - (f(x + 2.0 * h) - f(x - 2.0 * h))) / (12.0 * h);
    [step, 1e-3 * step, 1e-6 * step]
        .into_iter()
        .map(with)
        .find(|slope| slope.is_finite())
        .unwrap_or(f64::NAN)
}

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
