//! Error distributions and variance functions.

mod block;
mod continuous;
mod counts;
mod functions;
mod law;
mod quasi;
mod tweedie;

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

pub(crate) use block::{BlockFamily, Observed, Terms};
pub(crate) use counts::shape_slopes;
pub use functions::{FamilyFunctions, Observation};
pub use law::Law;
pub use quasi::Variance;

use crate::link::Link;
use crate::{Error, Result};

/// A family of any kind, so that families can be listed and mapped over. It is cheap to clone.
#[derive(Clone)]
pub struct Family {
    pub(crate) functions: Arc<dyn BlockFamily>,
    /// Only the variance function is assumed: the dispersion is free, and there is no likelihood.
    pub(crate) quasi: bool,
}

impl Family {
    /// A family of your own.
    pub fn new(functions: impl FamilyFunctions) -> Self {
        Self { functions: Arc::new(functions), quasi: false }
    }

    /// A quasi-likelihood family from two closures: the variance of μ, and one row's deviance of
    /// y and μ. Means are allowed wherever the variance is positive.
    pub fn from_fns(
        name: &str,
        variance: impl Fn(f64) -> f64 + Send + Sync + 'static,
        deviance: impl Fn(f64, f64) -> f64 + Send + Sync + 'static,
        link: Link,
    ) -> Self {
        Self::new(quasi::Closures { name: name.to_owned(), variance, deviance, link })
    }

    /// Constant variance; the identity link by default.
    pub fn normal() -> Self {
        Self::new(continuous::Normal)
    }

    /// Proportions or binary outcomes; the logit link by default.
    pub fn binomial() -> Self {
        Self::new(counts::Binomial)
    }

    /// Counts; the log link by default.
    pub fn poisson() -> Self {
        Self::new(counts::Poisson)
    }

    /// Positive values with variance φμ²; the inverse link by default.
    pub fn gamma() -> Self {
        Self::new(continuous::Gamma)
    }

    /// Positive values with variance φμ³; the inverse-square link by default.
    pub fn inverse_gaussian() -> Self {
        Self::new(continuous::InverseGaussian)
    }

    /// Counts with variance μ + μ²/θ for this known shape θ; the log link by default. To estimate
    /// the shape, use [`Glm::negative_binomial`](crate::Glm::negative_binomial).
    pub fn negative_binomial(shape: f64) -> Self {
        if shape == f64::INFINITY {
            Self::poisson()
        } else {
            Self::new(counts::NegativeBinomial(shape))
        }
    }

    /// Variance φμ to this known power; the log link by default. Up to 2 the response may be zero.
    /// Above 1 it has Tweedie's likelihood, at the likeliest dispersion. To estimate the power, use
    /// [`Glm::tweedie`](crate::Glm::tweedie).
    pub fn tweedie(power: f64) -> Self {
        Self::new(quasi::PowerVariance(power, quasi::Assumed::Distribution))
    }

    /// The binomial variance with an estimated dispersion.
    pub fn quasi_binomial() -> Self {
        Self::quasi(Variance::Binomial)
    }

    /// The Poisson variance with an estimated dispersion.
    pub fn quasi_poisson() -> Self {
        Self::quasi(Variance::Power(1.0))
    }

    /// Quasi-likelihood with this variance function. The default link is that of the distribution
    /// with the same variance, and otherwise the log.
    pub fn quasi(variance: Variance) -> Self {
        let family = match variance {
            Variance::Constant | Variance::Power(0.0) => Self::normal(),
            Variance::Binomial => Self::binomial(),
            Variance::Power(1.0) => Self::poisson(),
            Variance::Power(2.0) => Self::new(quasi::SquaredMean),
            Variance::Power(3.0) => Self::inverse_gaussian(),
            Variance::Power(power) => {
                return Self::new(quasi::PowerVariance(power, quasi::Assumed::Variance));
            }
        };
        Self { quasi: true, ..family }
    }

    /// The functions that define this family.
    pub fn functions(&self) -> &dyn FamilyFunctions {
        &*self.functions
    }

    pub(crate) fn fixed_dispersion(&self) -> Option<f64> {
        self.functions.fixed_dispersion().filter(|_| !self.quasi)
    }
}

/// Reads `normal`, `binomial`, `poisson`, `gamma`, `inverse-gaussian`, `quasi-binomial` or
/// `quasi-poisson`.
impl FromStr for Family {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let families = [
            Self::normal(),
            Self::binomial(),
            Self::poisson(),
            Self::gamma(),
            Self::inverse_gaussian(),
            Self::quasi_binomial(),
            Self::quasi_poisson(),
        ];
        crate::runtime::error::find_by_name(
            "family",
            if name == "gaussian" { "normal" } else { name },
            families,
        )
    }
}

impl fmt::Display for Family {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&[if self.quasi { "quasi-" } else { "" }, &self.functions.name()].concat())
    }
}

impl fmt::Debug for Family {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Family({self})")
    }
}
