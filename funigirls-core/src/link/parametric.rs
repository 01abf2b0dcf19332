//! Links with parameters of their own: μ = h(η, α).

use std::fmt;
use std::sync::Arc;

use pulp::Arch;

use super::{Link, LinkFunction, Mean, Means};
use crate::linalg::vectorised;
use crate::numeric::differences::{FINE_STEP, slope};
use crate::numeric::parameter::Parameter;
use crate::runtime::items::Items;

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
            .collected()
    }
}

/// A curve whose parameters are on their inner scales.
trait Curve: Send + Sync {
    /// `predictors` are η and then each parameter, for some rows.
    fn terms(&self, predictors: &[Vec<f64>]) -> MeanTerms;

    fn at(&self, eta: f64, alpha: &[f64]) -> (Mean, f64);

    fn plain(&self) -> Option<Link> {
        None
    }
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
    fn plain(&self) -> Option<Link> {
        Some(self.clone())
    }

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
    /// The link that it is, if it has no parameters.
    pub(crate) fn plain(&self) -> Option<Link> {
        self.curve.plain()
    }

    /// At η and then each parameter.
    pub(crate) fn mean(&self, predictors: &[f64]) -> f64 {
        self.curve.at(predictors[0], &predictors[1..]).0.value()
    }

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

    pub(super) fn inner<const N: usize>(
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

    /// Says that the first parameter is an upper asymptote, which must start above the responses.
    pub(super) fn with_asymptote(self) -> Self {
        Self { ceiling: Some(|mean| mean), ..self }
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
        let mut start = self.parameters.iter().map(|own| own.scale.inward(own.start)).into_vec();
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
