//! The generalised multivariate logistic distribution.

use std::f64::consts::PI;

use faer::Mat;
use itertools::izip;
use rand::RngExt;
use statrs::function::gamma::digamma;

use crate::family::Law;
use crate::linalg::tabulate;
use crate::numeric::calculus::{log_ratio, trigamma};
use crate::runtime::items::Items;
use crate::{Error, Result};

/// Scallan's generalised multivariate logistic distribution, whose distribution function is
/// (1 + Σ exp(−φₖyₖ − θₖ) / γ)^(−γ). At γ = ∞ the readings are independent Gumbel variables.
#[derive(Clone, Debug, PartialEq)]
pub struct MultivariateLogistic {
    phi: Vec<f64>,
    theta: Vec<f64>,
    gamma: f64,
}

/// The part of the log-density of `count` standardised readings that depends on κ = 1/γ and on
/// `total` = Σ exp(−x), with its first two derivatives in κ.
pub(super) fn dependence(count: usize, total: f64, kappa: f64) -> [f64; 3] {
    let ([ratio, first, second], share) = (log_ratio(kappa * total), total / (1.0 + kappa * total));
    let r = count as f64;
    let own = [
        -total * ratio - r * (kappa * total).ln_1p(),
        -total * total * first - r * share,
        -total.powi(3) * second + r * share * share,
    ];
    (1..count).map(|j| j as f64).fold(own, |[value, first, second], j| {
        let slope = j / (1.0 + j * kappa);
        [value + (j * kappa).ln_1p(), first + slope, second - slope * slope]
    })
}

impl MultivariateLogistic {
    /// From each reading's φ, which is positive, and θ, and from γ, which is positive or infinite.
    pub fn new(phi: &[f64], theta: &[f64], gamma: f64) -> Result<Self> {
        Error::check_length("theta", theta.len(), phi.len())?;
        if gamma > 0.0
            && phi.iter().all(|phi| *phi > 0.0)
            && phi.iter().chain(theta).all(|value| value.is_finite())
        {
            return Ok(Self { phi: phi.into(), theta: theta.into(), gamma });
        }
        Err(Error::Argument(
            "gamma and each phi must be positive, and each phi and theta finite".into(),
        ))
    }

    fn standardised(&self, readings: &[f64]) -> Result<Vec<f64>> {
        Error::check_length("readings", readings.len(), self.phi.len())?;
        Ok(izip!(readings, &self.phi, &self.theta)
            .map(|(y, phi, theta)| phi * y + theta)
            .collected())
    }

    /// The logarithm of the density.
    pub fn ln_density(&self, readings: &[f64]) -> Result<f64> {
        let x = self.standardised(readings)?;
        let own: f64 = izip!(&x, &self.phi).map(|(x, phi)| phi.ln() - x).sum();
        let total: f64 = x.iter().map(|x| (-x).exp()).sum();
        Ok(if total == f64::INFINITY {
            f64::NEG_INFINITY
        } else {
            own + dependence(x.len(), total, self.gamma.recip())[0]
        })
    }

    /// The probability that no reading is above these.
    pub fn probability(&self, readings: &[f64]) -> Result<f64> {
        let total: f64 = self.standardised(readings)?.iter().map(|x| (-x).exp()).sum();
        Ok(if total == f64::INFINITY {
            0.0
        } else {
            (-total * log_ratio(total / self.gamma)[0]).exp()
        })
    }

    /// The mean of each reading.
    pub fn means(&self) -> Vec<f64> {
        izip!(&self.phi, &self.theta)
            .map(|(phi, theta)| (standard_mean(self.gamma) - theta) / phi)
            .collected()
    }

    /// Their covariance.
    pub fn covariance(&self) -> Mat<f64> {
        let entry = |i, j| {
            (trigamma(self.gamma) + if i == j { PI * PI / 6.0 } else { 0.0 })
                / (self.phi[i] * self.phi[j])
        };
        tabulate(self.phi.len(), self.phi.len(), entry)
    }

    /// The correlation between any two.
    pub fn correlation(&self) -> f64 {
        correlation(self.gamma)
    }

    /// So many draws, one in each row. They share a gamma variable, given which they are Gumbel.
    pub fn sample(&self, count: usize, seed: u64) -> Mat<f64> {
        let (mut random, mut draws) =
            (crate::runtime::random::stream(seed, 0), Mat::zeros(count, self.phi.len()));
        for i in 0..count {
            let shared = if self.gamma.is_finite() {
                Law::Gamma(1.0, self.gamma).draw(&mut random).unwrap_or(1.0)
            } else {
                1.0
            };
            for (k, (phi, theta)) in izip!(&self.phi, &self.theta).enumerate() {
                draws[(i, k)] =
                    ((shared / random.sample::<f64, _>(rand_distr::Exp1)).ln() - theta) / phi;
            }
        }
        draws
    }
}

pub(super) fn standard_mean(gamma: f64) -> f64 {
    -digamma(1.0) + if gamma.is_finite() { digamma(gamma) - gamma.ln() } else { 0.0 }
}

pub(super) fn correlation(gamma: f64) -> f64 {
    trigamma(gamma) / (trigamma(gamma) + PI * PI / 6.0)
}
