//! A row's likelihood given a standard variable z, and the latent value that z stands for.

use std::f64::consts::TAU;
use std::fmt;
use std::sync::Arc;

use statrs::function::gamma::digamma;

use crate::family::Observed;
use crate::formula::Expr;
use crate::link::Mean;
use crate::model::glm::{Glm, WORK, Work};
use crate::model::kit::Case;
use crate::numeric::calculus::{log_ratio, trigamma};
use crate::numeric::jet::Jet;

#[derive(Clone)]
enum Kind {
    Normal,
    LogNormal,
    Gamma,
    Own(Arc<dyn Fn(f64, f64) -> f64 + Send + Sync>),
}

/// The distribution of a latent value. The built-in ones have mean 1 and standard deviation
/// `sigma`.
#[derive(Clone)]
pub struct LatentLaw(Kind);

impl LatentLaw {
    /// Normal.
    pub fn normal() -> Self {
        Self(Kind::Normal)
    }

    /// Log-normal.
    pub fn log_normal() -> Self {
        Self(Kind::LogNormal)
    }

    /// Gamma.
    pub fn gamma() -> Self {
        Self(Kind::Gamma)
    }

    /// Your own, from the latent value as a smooth function of a standard normal variable and of
    /// `sigma`. At `sigma` = 0 it must be constant.
    pub fn from_fn(value: impl Fn(f64, f64) -> f64 + Send + Sync + 'static) -> Self {
        Self(Kind::Own(Arc::new(value)))
    }

    /// Unless z is to be `normal`, a gamma variable is exp(σz), and z has the density for that.
    fn value<const N: usize>(&self, sigma: Jet<N>, z: Jet<N>, normal: bool) -> Jet<N> {
        let variance = sigma * sigma;
        match &self.0 {
            Kind::Normal => sigma * z + 1.0,
            Kind::LogNormal => {
                let spread = sigma * variance.chain(log_ratio(variance.value)).powf(0.5);
                (spread * z - spread * spread * 0.5).exp()
            }
            Kind::Gamma if normal => (sigma * z * (1.0 / 3.0) - variance * (1.0 / 9.0) + 1.0)
                .polynomial([0.0, 0.0, 0.0, 1.0].into_iter()),
            Kind::Gamma => (sigma * z).exp(),
            Kind::Own(value) => Jet::apply(&[(z, 1.0), (sigma, 0.1)], &|at| value(at[0], at[1])),
        }
    }
}

impl fmt::Debug for LatentLaw {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self.0 {
            Kind::Normal => "normal",
            Kind::LogNormal => "log-normal",
            Kind::Gamma => "gamma",
            Kind::Own(_) => "own",
        })
    }
}

/// The log-density of z = ln(U)/σ for a gamma U, plus ln √(2π). It tends to the normal's at σ = 0.
fn ln_gamma_density<const N: usize>(sigma: Jet<N>, z: Jet<N>) -> Jet<N> {
    let (variance, u) = (sigma * sigma, sigma * z);
    let stirling = if variance.value < 0.05 {
        variance.polynomial(
            [0.0, 1.0 / 12.0, 0.0, -1.0 / 360.0, 0.0, 1.0 / 1260.0, 0.0, -1.0 / 1680.0].into_iter(),
        )
    } else {
        let shape = variance.powf(-1.0);
        shape.chain([libm::lgamma(shape.value), digamma(shape.value), trigamma(shape.value)])
            - (shape + -0.5) * shape.ln()
            + shape
            + -0.5 * TAU.ln()
    };
    let excess = if u.value.abs() < 0.3 {
        let factorials: [f64; 13] =
            std::array::from_fn(|k| (2..k + 3).map(|factor| factor as f64).product());
        z * z * u.polynomial(factorials.into_iter().map(f64::recip))
    } else {
        (u.exp() - u + -1.0) * variance.powf(-1.0)
    };
    -(stirling + excess)
}

type Likelihood = dyn Fn(Case, f64, f64) -> f64 + Send + Sync;

/// Each takes the predictors η and σ, and a multiplier then the background and the replicate
/// effect.
#[derive(Clone)]
pub(crate) enum Conditional {
    Added(Glm),
    Multiplied(Glm, LatentLaw),
    Own { name: String, law: LatentLaw, function: Arc<Likelihood>, variables: Vec<Expr> },
}

impl Conditional {
    pub fn glm(&self) -> Option<&Glm> {
        if let Self::Added(glm) | Self::Multiplied(glm, _) = self { Some(glm) } else { None }
    }

    pub fn is_gamma(&self) -> bool {
        match self {
            Self::Multiplied(_, law) | Self::Own { law, .. } => matches!(law.0, Kind::Gamma),
            Self::Added(_) => false,
        }
    }

    #[inline(always)]
    pub fn ln_prior<const N: usize>(&self, sigma: Jet<N>, z: Jet<N>, normal: bool) -> Jet<N> {
        if !normal && self.is_gamma() {
            ln_gamma_density(sigma, z)
        } else {
            z.chain([-0.5 * z.value * z.value, -z.value, -1.0])
        }
    }

    #[inline(always)]
    pub fn latent<const N: usize>(&self, at: &[Jet<N>], z: Jet<N>, normal: bool) -> Jet<N> {
        match self {
            Self::Added(_) => at[1] * z,
            Self::Multiplied(_, law) => law.value(at[1], z, normal) * (at[3] + 1.0),
            Self::Own { law, .. } => law.value(at[1], z, normal),
        }
    }

    /// The response's mean given the latent value. A likelihood of one's own has none.
    pub fn mean(&self, at: &[f64], latent: f64) -> Mean {
        match self {
            Self::Added(glm) => glm.link.0.inverse(at[0] + latent).0,
            Self::Multiplied(glm, _) => {
                Mean::new(at[2] + glm.link.0.inverse(at[0]).0.value() * latent)
            }
            Self::Own { .. } => Mean::new(f64::NAN),
        }
    }

    /// The log-likelihood of a row of unit weight, less that of the saturated model if there is
    /// one.
    #[inline(always)]
    pub fn log_likelihood<const N: usize>(
        &self,
        case: Case,
        at: &[Jet<N>],
        latent: Jet<N>,
    ) -> Jet<N> {
        match self {
            Self::Added(glm) => {
                let eta = at[0] + latent;
                let (mean, slope) = glm.link.0.inverse(eta.value);
                let bend = if N == 0 { 0.0 } else { glm.link.0.curvature(eta.value) };
                of_mean(glm, case.response, eta.chain([mean.value(), slope, bend]), mean)
            }
            Self::Multiplied(glm, _) => {
                let (rate, slope) = glm.link.0.inverse(at[0].value);
                let mean = at[2]
                    + at[0].chain([rate.value(), slope, glm.link.0.curvature(at[0].value)])
                        * latent;
                of_mean(glm, case.response, mean, Mean::new(mean.value))
            }
            Self::Own { function, .. } => {
                Jet::apply(&[(at[0], 1.0), (latent, 0.1)], &|at| function(case, at[0], at[1]))
            }
        }
    }
}

#[inline(always)]
fn of_mean<const N: usize>(glm: &Glm, response: f64, jet: Jet<N>, mean: Mean) -> Jet<N> {
    let family = &glm.family.functions;
    let variance = family.variance(mean);
    if variance <= 0.0 {
        // A mean that has underflowed is still exactly right for a response on the same edge.
        let is_exact = variance == 0.0 && family.residual(response, mean) == 0.0;
        return Jet::constant(if is_exact { 0.0 } else { f64::NEG_INFINITY });
    }
    let value = -0.5 * family.deviance(response, mean);
    if N == 0 {
        return Jet::constant(value);
    }
    let score = family.residual(response, mean) / variance;
    jet.chain([value, score, -(1.0 + score * family.variance_slope(mean)) / variance])
}

pub(super) const BATCH: usize = 16;

/// One response's log-likelihood at several predictors, by the GLM's vector loops.
pub(super) struct Batch {
    columns: [[f64; BATCH]; WORK],
}

impl Batch {
    pub fn new() -> Self {
        Self { columns: [[0.0; BATCH]; WORK] }
    }

    /// Says whether it could: no mean may be on an edge.
    #[inline(always)]
    pub fn evaluate(
        &mut self,
        glm: &Glm,
        response: f64,
        etas: impl ExactSizeIterator<Item = f64>,
        with_bend: bool,
    ) -> bool {
        let (arch, count) = (pulp::Arch::new(), etas.len().next_multiple_of(BATCH / 2));
        let Work { eta, mut means, mut terms, spare } =
            Work::new(self.columns.each_mut().map(|own| &mut own[..count]));
        let mut etas = etas.peekable();
        eta.fill(etas.peek().copied().unwrap_or_default());
        eta.iter_mut().zip(etas).for_each(|(out, eta)| *out = eta);
        let observed = Observed {
            responses: &[response; BATCH][..count],
            weights: &[1.0; BATCH][..count],
            binary: false,
            pooled: false,
        };
        glm.link.0.means(arch, eta, &mut means);
        let totals = glm.family.functions.terms(arch, observed, eta, &means, &mut terms);
        if with_bend {
            glm.link.0.curvatures(arch, eta, spare);
            glm.family.functions.observe(arch, &means, spare, &mut terms);
        }
        (totals[0] + totals[2]).is_finite()
    }

    /// The log-likelihood at one of the predictors, with its two derivatives.
    #[inline(always)]
    pub fn at(&mut self, k: usize) -> [f64; 3] {
        let terms = Work::new(self.columns.each_mut().map(|own| &mut own[..])).terms;
        [-0.5 * terms.deviances[k], terms.scores[k], -terms.information[k]]
    }
}

impl fmt::Debug for Conditional {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Added(glm) => write!(f, "{}, {} link, normal latent term", glm.family, glm.link),
            Self::Multiplied(glm, law) => {
                write!(f, "poisson, {} link, {law:?} latent multiplier", glm.link)
            }
            Self::Own { name, law, .. } => write!(f, "{name}, {law:?} latent variable"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::link::Link;

    #[test]
    fn every_integrand_has_the_derivatives_that_differences_give() {
        let multiplied = [LatentLaw::normal(), LatentLaw::log_normal(), LatentLaw::gamma()]
            .map(|law| Conditional::Multiplied(Glm::poisson(), law));
        let added = [Glm::poisson(), Glm::binomial().link(Link::probit())].map(Conditional::Added);
        for (own, sigma, normal) in
            itertools::iproduct!(multiplied.iter().chain(&added), [0.1, 0.6], [false, true])
        {
            crate::numeric::jet::assert_derivatives([0.3, sigma, 0.8, 0.05, 0.9], |at| {
                let case = Case { response: 0.75, values: &[] };
                own.log_likelihood(case, &at, own.latent(&at, at[4], normal))
                    + own.ln_prior(at[1], at[4], normal)
            });
        }
    }
}
