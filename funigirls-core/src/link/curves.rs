//! The built-in links with parameters.

use super::{Link, LinkFunction, Mean, ParametricLink};
use crate::linalg::elementary::{exp, ln_1p};
use crate::numeric::calculus::log_ratio;
use crate::numeric::parameter::Parameter;

impl ParametricLink {
    /// η = (μ^`exponent` − 1) / `exponent`, which at 0 is the log link.
    pub fn box_cox() -> Self {
        Self::inner(
            "box-cox",
            [Parameter::new("exponent", 0.0)],
            #[inline(always)]
            |eta, [exponent]| {
                let u = exponent * eta;
                let ratio = ln_1p(u) / u;
                let is_small = u.abs() < 1e-3;
                let series = -0.5 + u * (2.0 / 3.0 - u * (0.75 - u * (0.8 - u * (5.0 / 6.0))));
                let mean = exp(eta * if u == 0.0 { 1.0 } else { ratio });
                let bend = if is_small { series } else { (1.0 / (1.0 + u) - ratio) / u };
                (Mean::new(mean), mean / (1.0 + u), [mean * eta * eta * bend])
            },
        )
    }

    /// μ = `asymptote` / (1 + exp(−η)).
    pub fn logistic() -> Self {
        let curve = Self::inner(
            "logistic",
            [Parameter::positive("asymptote", 1.0)],
            |eta, [ln_asymptote]| {
                let share = logistic(eta).0;
                let mean = ln_asymptote.exp() * share.value();
                (Mean::new(mean), mean * share.complement(), [mean])
            },
        );
        curve.with_asymptote()
    }

    /// The logarithm of the logistic curve, for a response that is a logarithm.
    pub fn log_logistic() -> Self {
        Self::logistic().logged()
    }

    /// μ = `asymptote` (1 + exp(−η) / `gamma`)^(−`gamma`). It is the logistic curve when `gamma` is
    /// 1, and Gompertz's when it is infinite, which it may be fixed at or reach.
    pub fn generalised_logistic() -> Self {
        let parameters =
            [Parameter::positive("asymptote", 1.0), Parameter::up_to_infinity("gamma", 1.0)];
        let curve =
            Self::inner("generalised logistic", parameters, |eta, [ln_asymptote, reciprocal]| {
                let decay = (-eta).exp();
                let [ratio, bend, _] = log_ratio(reciprocal * decay);
                let mean = (ln_asymptote - decay * ratio).exp();
                (
                    Mean::new(mean),
                    mean * decay / (1.0 + reciprocal * decay),
                    [mean, -mean * decay * decay * bend],
                )
            });
        curve.with_asymptote()
    }

    /// Stukel's generalised logit, whose tails are shaped by `upper` (for η > 0) and `lower`. At 0
    /// both are the logit's.
    pub fn stukel() -> Self {
        Self::inner(
            "stukel",
            [Parameter::new("upper", 0.0), Parameter::new("lower", 0.0)],
            |eta, alpha| {
                let (side, size) = (usize::from(eta < 0.0), eta.abs());
                let u = alpha[side] * size;
                // The logit over η, and its derivatives in η and in u.
                let (ratio, steepness, bend) = if u > 0.0 {
                    let bend = if u < 1e-3 {
                        0.5 + u * (1.0 / 3.0 + u * (0.125 + u / 30.0))
                    } else {
                        (u.exp() - u.exp_m1() / u) / u
                    };
                    (u.exp_m1() / u, u.exp(), bend)
                } else {
                    (log_ratio(-u)[0], 1.0 / (1.0 - u), -log_ratio(-u)[1])
                };
                let (mean, slope) = logistic(eta * ratio);
                (
                    mean,
                    slope * steepness,
                    std::array::from_fn(
                        |k| if k == side { slope * eta * size * bend } else { 0.0 },
                    ),
                )
            },
        )
    }

    /// The chance of a positive report, when `link` gives that of the true state and reports err at
    /// the rates `false_positive` and `false_negative`. They sum to less than 1, since rates
    /// beyond that fit as well with every coefficient's sign changed. Otherwise they are not bounded
    /// unless you ask.
    pub fn misclassification(link: Link) -> Self {
        let parameters =
            [Parameter::new("false_positive", 0.0), Parameter::new("false_negative", 0.0)];
        Self::inner(
            &format!("misclassified {link}"),
            parameters,
            move |eta, [positive, negative]| {
                let (truth, slope) = link.0.inverse(eta);
                let kept = 1.0 - positive - negative;
                let mean = Mean::with_complement(
                    positive + kept * truth.value(),
                    negative + kept * truth.complement(),
                );
                // Rates far out cancel, and can leave a mean and a complement that are not one chance.
                let is_one = (mean.value() + mean.complement() - 1.0).abs() < 1e-9;
                (
                    if is_one && kept > 0.0 { mean } else { Mean::new(f64::NAN) },
                    kept * slope,
                    [truth.complement(), -truth.value()],
                )
            },
        )
    }
}

fn logistic(eta: f64) -> (Mean, f64) {
    super::builtin::Logit.inverse(eta)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::differences::slope;

    #[test]
    fn every_built_in_derivative_agrees_with_differences() {
        let misclassified = ParametricLink::misclassification(Link::probit());
        let links = [
            ParametricLink::box_cox(),
            ParametricLink::log_logistic(),
            ParametricLink::generalised_logistic(),
            ParametricLink::stukel(),
            misclassified,
        ];
        for (link, eta, alpha) in itertools::iproduct!(&links, [-1.3, 0.6], [-0.2, 4e-4, 0.3]) {
            let point = Vec::from_iter(
                [eta, alpha, 0.9 * alpha]
                    .into_iter()
                    .take(link.parameters.len() + 1)
                    .map(|x| vec![x]),
            );
            for (k, analytic) in link.terms(&point).slopes.iter().enumerate() {
                let moved =
                    |x| link.terms(&[&point[..k], &[vec![x]], &point[k + 1..]].concat()).values[0];
                assert!(
                    (analytic[0] - slope(moved, point[k][0], 1e-4)).abs() < 1e-8,
                    "{link} {eta} {alpha} {k}"
                );
            }
        }
    }
}
