//! Links between the mean and the linear predictor.

mod block;
mod builtin;
mod curves;
mod function;
mod parametric;

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

pub(crate) use block::{BlockLink, Means};
pub use function::{LinkFunction, Mean, Tail};
pub(crate) use parametric::MeanTerms;
pub use parametric::ParametricLink;

use crate::{Error, Result};

/// A link function of any kind, so that links can be listed and mapped over. It is cheap to clone.
#[derive(Clone)]
pub struct Link(pub(crate) Arc<dyn BlockLink>);

impl Link {
    /// Whether no finite predictor gives some of these responses, so that a fit may be separated.
    pub(crate) fn has_unreached(&self, responses: &[f64]) -> bool {
        [0.0, 1.0].iter().any(|&end| self.0.link(end).is_infinite() && responses.contains(&end))
    }

    /// A link of your own.
    pub fn new(function: impl LinkFunction) -> Self {
        Self(Arc::new(function))
    }

    /// A link from three closures: η from μ, μ from η, and dμ/dη from η.
    pub fn from_fns(
        name: &str,
        link: impl Fn(f64) -> f64 + Send + Sync + 'static,
        inverse: impl Fn(f64) -> f64 + Send + Sync + 'static,
        slope: impl Fn(f64) -> f64 + Send + Sync + 'static,
    ) -> Self {
        Self::new(builtin::Closures { name: name.to_owned(), link, inverse, slope })
    }

    /// η = μ.
    pub fn identity() -> Self {
        Self::new(builtin::Identity)
    }

    /// η = ln μ.
    pub fn log() -> Self {
        Self::new(builtin::Log)
    }

    /// η = ln(μ / (1 − μ)).
    pub fn logit() -> Self {
        Self::new(builtin::Logit)
    }

    /// μ is the normal distribution function of η.
    pub fn probit() -> Self {
        Self::new(builtin::Probit)
    }

    /// η = ln(−ln(1 − μ)).
    pub fn cloglog() -> Self {
        Self::new(builtin::Cloglog)
    }

    /// μ is the Cauchy distribution function of η.
    pub fn cauchit() -> Self {
        Self::new(builtin::Cauchit)
    }

    /// η = √μ.
    pub fn sqrt() -> Self {
        Self::new(builtin::Sqrt)
    }

    /// η = 1/μ.
    pub fn inverse() -> Self {
        Self::new(builtin::Inverse)
    }

    /// η = 1/μ².
    pub fn inverse_square() -> Self {
        Self::new(builtin::InverseSquare)
    }

    /// η = μ to this power, where 0 stands for the log link.
    pub fn power(exponent: f64) -> Self {
        match exponent {
            1.0 => Self::identity(),
            0.5 => Self::sqrt(),
            0.0 => Self::log(),
            -1.0 => Self::inverse(),
            -2.0 => Self::inverse_square(),
            _ => Self::new(builtin::Power(exponent)),
        }
    }

    /// The mean at `end`, or its limit if the link breaks off on the way there from `eta`.
    pub(crate) fn mean_towards(&self, eta: f64, end: f64) -> f64 {
        let link = &self.0;
        let passed = |limit: &f64| (link.link(*limit) - eta) * (link.link(*limit) - end) < 0.0;
        let ((from, slope), (to, _)) = (link.inverse(eta), link.inverse(end));
        if (to.value() - from.value()) * slope * (end - eta) >= 0.0 || from.value().is_nan() {
            return if from.value().is_nan() { f64::NAN } else { to.value() };
        }
        [f64::INFINITY.copysign(from.value()), 0.0].into_iter().find(passed).unwrap_or(f64::NAN)
    }

    /// The functions that define this link.
    pub fn function(&self) -> &dyn LinkFunction {
        &*self.0
    }
}

/// Reads `identity`, `log`, `logit`, `probit`, `cloglog`, `cauchit`, `sqrt`, `inverse` or
/// `inverse-square`.
impl FromStr for Link {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let links = [
            Self::identity(),
            Self::log(),
            Self::logit(),
            Self::probit(),
            Self::cloglog(),
            Self::cauchit(),
            Self::sqrt(),
            Self::inverse(),
            Self::inverse_square(),
        ];
        crate::runtime::error::find_by_name("link", name, links)
    }
}

impl fmt::Display for Link {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0.name())
    }
}

impl fmt::Debug for Link {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Link({self})")
    }
}
