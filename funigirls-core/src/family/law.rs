//! The distribution of one response, for simulation and quantile residuals.

use rand::RngExt;
use rand_distr::{Binomial, Gamma, InverseGaussian, Poisson, StandardNormal};

use crate::link::Mean;
use crate::numeric::distribution::{
    beta_probability, gamma_probability, gamma_tail, ln_normal_tail, normal_tail,
};
use crate::runtime::random::Random;

/// The distribution of one response, which for binomial counts is a proportion.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Law {
    /// With this mean and variance.
    Normal(f64, f64),
    /// With this probability and number of trials.
    Binomial(Mean, f64),
    /// With this mean.
    Poisson(f64),
    /// With this mean and shape.
    NegativeBinomial(f64, f64),
    /// With this mean and shape.
    Gamma(f64, f64),
    /// With this mean and shape.
    InverseGaussian(f64, f64),
    /// A Poisson number of gamma amounts: the mean of that number, and each amount's mean and
    /// shape.
    CompoundPoisson(f64, f64, f64),
}

impl Law {
    pub(crate) fn draw(self, random: &mut Random) -> Option<f64> {
        Some(match self {
            Self::Normal(mean, variance) => {
                mean + variance.sqrt() * random.sample::<f64, _>(StandardNormal)
            }
            Self::Binomial(p, trials) => {
                random.sample(Binomial::new(trials as u64, p.value()).ok()?) as f64 / trials
            }
            Self::Poisson(0.0) | Self::Gamma(0.0, _) => 0.0,
            Self::Poisson(mean) => random.sample(Poisson::new(mean).ok()?),
            Self::NegativeBinomial(mean, shape) => {
                Self::Poisson(Self::Gamma(mean, shape).draw(random)?).draw(random)?
            }
            Self::Gamma(mean, shape) => random.sample(Gamma::new(shape, mean / shape).ok()?),
            Self::InverseGaussian(mean, shape) => {
                random.sample(InverseGaussian::new(mean, shape).ok()?)
            }
            Self::CompoundPoisson(rate, mean, shape) => {
                let count = Self::Poisson(rate).draw(random)?;
                Self::Gamma(count * mean, count * shape).draw(random)?
            }
        })
    }

    /// P(Y ≤ y) and P(Y > y), each to full precision.
    pub(crate) fn tails(self, y: f64) -> [f64; 2] {
        let beta = |a, b, x, complement| {
            [beta_probability(a, b, x, complement), beta_probability(b, a, complement, x)]
        };
        match self {
            Self::Normal(mean, variance) => {
                [-1.0, 1.0].map(|sign| normal_tail(sign * (y - mean) / variance.sqrt()))
            }
            _ if y < 0.0 => [0.0, 1.0],
            Self::Binomial(p, trials) => match (y * trials).round() {
                successes if successes >= trials => [1.0, 0.0],
                successes => beta(trials - successes, successes + 1.0, p.complement(), p.value()),
            },
            Self::Poisson(mean) => {
                [gamma_tail(y.round() + 1.0, mean), gamma_probability(y.round() + 1.0, mean)]
            }
            Self::NegativeBinomial(mean, shape) => {
                beta(shape, y.round() + 1.0, shape / (mean + shape), mean / (mean + shape))
            }
            Self::Gamma(0.0, _) => [1.0, 0.0],
            Self::Gamma(mean, shape) => {
                [gamma_probability(shape, y * shape / mean), gamma_tail(shape, y * shape / mean)]
            }
            Self::InverseGaussian(mean, shape) => {
                let root = (shape / y).sqrt();
                let reflected =
                    (2.0 * shape / mean + ln_normal_tail(root * (y / mean + 1.0))).exp();
                let z = root * (y / mean - 1.0);
                [normal_tail(-z) + reflected, (normal_tail(z) - reflected).max(0.0)]
            }
            // A sum of so many amounts is as near to gamma as its series could be summed.
            Self::CompoundPoisson(rate, mean, shape) if rate > 1e7 => {
                Self::Gamma(rate * mean, rate * shape / (1.0 + shape)).tails(y)
            }
            Self::CompoundPoisson(rate, mean, shape) => {
                let reach = 12.0 * rate.sqrt() + 40.0;
                let counts = ((rate - reach).max(0.0) as u64..(rate + reach) as u64)
                    .map(|count| count as f64);
                counts.fold([0.0; 2], |[lower, upper], count| {
                    let chance = (count * rate.ln() - rate - libm::lgamma(count + 1.0)).exp();
                    let own = Self::Gamma(count * mean, count * shape).tails(y);
                    [lower + chance * own[0], upper + chance * own[1]]
                })
            }
        }
    }

    /// The same for Y < y and Y ≥ y.
    pub(crate) fn tails_before(self, y: f64) -> [f64; 2] {
        self.tails(match self {
            Self::Binomial(_, trials) => ((y * trials).round() - 1.0) / trials,
            Self::Poisson(_) | Self::NegativeBinomial(..) => y.round() - 1.0,
            Self::CompoundPoisson(..) if y == 0.0 => -1.0,
            _ => y,
        })
    }
}
