//! Links with parameters of their own: μ = h(η, α).

use std::fmt;
use std::sync::Arc;

use pulp::Arch;

use super::{Link, LinkFunction, Mean, Means};
use crate::calculus::{FINE_STEP, log_ratio, slope};
use crate::linalg::elementary::{exp, ln_1p};
use crate::linalg::vectorised;
use crate::parameter::Parameter;

/// Some rows' means, with their derivatives in each predictor.
#[derive(Clone, Debug)]
pub(crate) struct MeanTerms {
    pub values: Vec<f64>,
    pub complements: Vec<f64>,
    pub slopes: Vec<Vec<f64>>,
}

impl MeanTerms {
    pub fn zero(rows: usize, predictors: usize) -> Self {
        Self {
            values: vec![0.0; rows],
            complements: vec![0.0; rows],
            slopes: vec![vec![0.0; rows]; predictors],
        }
    }

    pub fn means(&self) -> Vec<Mean> {
        self.values
            .iter()
            .zip(&self.complements)
            .map(|(&value, &rest)| Mean::with_complement(value, rest))
            .collect()
    }
}

/// A curve whose parameters are on their inner scales.
trait Curve: Send + Sync {
    /// `predictors` are η and then each parameter, for some rows.
    fn terms(&self, predictors: &[Vec<f64>]) -> MeanTerms;

    fn at(&self, eta: f64, alpha: &[f64]) -> (Mean, f64);
}

struct Function<F, const N: usize>(F);

impl<F: Fn(f64, [f64; N]) -> (Mean, f64, [f64; N]) + Send + Sync, const N: usize> Curve
    for Function<F, N>
{
    fn terms(&self, predictors: &[Vec<f64>]) -> MeanTerms {
        let rows = predictors[0].len();
        let mut out = MeanTerms::zero(rows, N + 1);
        let (eta, alpha): (_, [&[f64]; N]) =
            (&predictors[0][..rows], std::array::from_fn(|k| &predictors[k + 1][..rows]));
        let (values, complements) = (&mut out.values[..rows], &mut out.complements[..rows]);
        let mut columns = out.slopes.iter_mut().map(|column| &mut column[..rows]);
        let slopes = columns.next().unwrap_or_default();
        let others: [&mut [f64]; N] = std::array::from_fn(|_| columns.next().unwrap_or_default());
        vectorised(
            Arch::new(),
            #[inline(always)]
            || {
                for row in 0..rows.min(slopes.len()) {
                    let (mean, slope, gradient) =
                        (self.0)(eta[row], alpha.map(|column| column[row]));
                    (values[row], complements[row], slopes[row]) =
                        (mean.value(), mean.complement(), slope);
                    (0..N).for_each(|k| others[k][row] = gradient[k]);
                }
            },
        );
        out
    }

    fn at(&self, eta: f64, alpha: &[f64]) -> (Mean, f64) {
        let (mean, slope, _) = (self.0)(eta, std::array::from_fn(|k| alpha[k]));
        (mean, slope)
    }
}

impl Curve for Link {
    fn terms(&self, predictors: &[Vec<f64>]) -> MeanTerms {
        let mut out = MeanTerms::zero(predictors[0].len(), 1);
        let MeanTerms { values, complements, slopes } = &mut out;
        let mut means = Means { values, complements, slopes: &mut slopes[0] };
        self.0.means(Arch::new(), &predictors[0], &mut means);
        out
    }

    fn at(&self, eta: f64, _: &[f64]) -> (Mean, f64) {
        self.0.inverse(eta)
    }
}

/// The logarithm of another curve.
struct Logged(Arc<dyn Curve>);

impl Curve for Logged {
    fn terms(&self, predictors: &[Vec<f64>]) -> MeanTerms {
        let mut terms = self.0.terms(predictors);
        for (row, value) in terms.values.iter_mut().enumerate() {
            terms.slopes.iter_mut().for_each(|slopes| slopes[row] /= *value);
            *value = value.ln();
            terms.complements[row] = 1.0 - *value;
        }
        terms
    }

    fn at(&self, eta: f64, alpha: &[f64]) -> (Mean, f64) {
        let (mean, slope) = self.0.at(eta, alpha);
        (Mean::new(mean.value().ln()), slope / mean.value())
    }
}

/// A link with parameters: the mean is h(η, α). It is cheap to clone.
#[derive(Clone)]
pub struct ParametricLink {
    name: String,
    pub(crate) parameters: Vec<Parameter>,
    curve: Arc<dyn Curve>,
    /// If the first parameter is an asymptote, the mean's scale as the asymptote's.
    ceiling: Option<fn(f64) -> f64>,
}

impl ParametricLink {
    /// A link of your own, from the mean as a function of η and the parameters. It is NaN where
    /// they are not allowed. Derivatives come from differences.
    pub fn from_fn<const N: usize>(
        name: &str,
        parameters: [Parameter; N],
        mean: impl Fn(f64, [f64; N]) -> f64 + Send + Sync + 'static,
    ) -> Self {
        let scales = parameters.clone().map(|parameter| parameter.start.abs().clamp(0.01, 1.0));
        Self::with_derivatives(name, parameters, move |eta, alpha: [f64; N]| {
            let step = |x: f64, least: f64| 0.1 * FINE_STEP * x.abs().max(least);
            let along = |k: usize, x: f64| {
                mean(eta, std::array::from_fn(|j| if j == k { x } else { alpha[j] }))
            };
            let gradient = std::array::from_fn(|k| {
                slope(|x| along(k, x), alpha[k], step(alpha[k], scales[k]))
            });
            (mean(eta, alpha), slope(|eta| mean(eta, alpha), eta, step(eta, 0.1)), gradient)
        })
    }

    /// The same from a function that gives the mean, dμ/dη, and dμ/dα for each parameter.
    pub fn with_derivatives<const N: usize>(
        name: &str,
        parameters: [Parameter; N],
        function: impl Fn(f64, [f64; N]) -> (f64, f64, [f64; N]) + Send + Sync + 'static,
    ) -> Self {
        let scales = parameters.clone().map(|parameter| parameter.scale);
        Self::inner(name, parameters, move |eta, inner: [f64; N]| {
            let natural: [_; N] = std::array::from_fn(|k| scales[k].outward(inner[k]));
            let (mean, slope, gradient) = function(eta, natural.map(|pair| pair.0));
            (Mean::new(mean), slope, std::array::from_fn(|k| gradient[k] * natural[k].1))
        })
    }

    fn inner<const N: usize>(
        name: &str,
        parameters: [Parameter; N],
        function: impl Fn(f64, [f64; N]) -> (Mean, f64, [f64; N]) + Send + Sync + 'static,
    ) -> Self {
        Self {
            name: name.into(),
            parameters: parameters.into(),
            curve: Arc::new(Function(function)),
            ceiling: None,
        }
    }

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
        Self { ceiling: Some(|mean| mean), ..curve }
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
        Self { ceiling: Some(|mean| mean), ..curve }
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
    /// the rates `false_positive` and `false_negative`. They are not bounded unless you ask.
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
                (mean, kept * slope, [truth.complement(), -truth.value()])
            },
        )
    }

    /// The logarithm of this link's mean, for a response that is a logarithm.
    #[must_use]
    pub fn logged(self) -> Self {
        Self {
            name: format!("log {}", self.name),
            curve: Arc::new(Logged(self.curve)),
            ceiling: self.ceiling.map(|_| f64::exp as _),
            ..self
        }
    }

    pub(crate) fn terms(&self, predictors: &[Vec<f64>]) -> MeanTerms {
        self.curve.terms(predictors)
    }

    /// Each parameter's start, on its inner scale.
    pub(crate) fn start(&self, responses: &[f64]) -> Vec<f64> {
        let mut start =
            Vec::from_iter(self.parameters.iter().map(|own| own.scale.inward(own.start)));
        if let Some(ceiling) = self.ceiling {
            start[0] =
                (1.05 * ceiling(responses.iter().copied().fold(f64::NEG_INFINITY, f64::max))).ln();
        }
        start
    }

    /// The ordinary link at these inner values.
    pub(crate) fn at(&self, alpha: &[f64]) -> Link {
        Link::new(Held { link: self.clone(), alpha: alpha.into() })
    }
}

fn logistic(eta: f64) -> (Mean, f64) {
    super::builtin::Logit.inverse(eta)
}

/// The link without parameters.
impl From<Link> for ParametricLink {
    fn from(link: Link) -> Self {
        Self {
            name: link.to_string(),
            parameters: Vec::new(),
            curve: Arc::new(link),
            ceiling: None,
        }
    }
}

impl fmt::Display for ParametricLink {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.name)
    }
}

impl fmt::Debug for ParametricLink {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "ParametricLink({self})")
    }
}

struct Held {
    link: ParametricLink,
    alpha: Vec<f64>,
}

impl LinkFunction for Held {
    fn name(&self) -> String {
        self.link.to_string()
    }

    fn inverse(&self, eta: f64) -> (Mean, f64) {
        self.link.curve.at(eta, &self.alpha)
    }

    /// By Newton's method, with steps halved until they come nearer. NaN if no η gives this mean.
    fn link(&self, mean: f64) -> f64 {
        let miss = |eta: f64| {
            let (own, slope) = self.inverse(eta);
            (eta, own.value() - mean, slope)
        };
        let usable = |point: &(f64, f64, f64)| (point.1 / point.2).is_finite();
        let Some(mut here) = [0.0, 1.0, -1.0, 10.0].map(miss).into_iter().find(usable) else {
            return f64::NAN;
        };
        for _ in 0..60 {
            let step = -here.1 / here.2;
            if step.abs() <= 1e-9 * here.0.abs().max(1e-6) {
                return here.0 + step;
            }
            let longest = step.abs().min(4.0 + 4.0 * here.0.abs()).copysign(step);
            let mut shorter =
                (0..20).map(|halvings| miss(here.0 + longest * 0.5_f64.powi(halvings)));
            let Some(next) = shorter.find(|next| usable(next) && next.1.abs() < here.1.abs())
            else {
                break;
            };
            here = next;
        }
        f64::NAN
    }
}

#[cfg(test)]
mod tests {
    use super::*;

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
