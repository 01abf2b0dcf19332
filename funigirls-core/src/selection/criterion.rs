//! What fits are ranked by.

use std::fmt;
use std::sync::Arc;

use itertools::Itertools;

use crate::data::Name;
use crate::model::{Fitted, Misfit};
use crate::models::correlated::CorrelatedFit;
use crate::{Error, Result};

/// A charge for parameters, added to minus twice the log-likelihood.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Penalty {
    Aic,
    Aicc,
    Bic,
    /// With the overdispersion that divides the log-likelihood.
    Qaic(f64),
}

impl Penalty {
    pub fn divisor(self) -> f64 {
        if let Self::Qaic(overdispersion) = self { overdispersion } else { 1.0 }
    }

    pub fn misfit(self, fit: &impl Fitted) -> Result<f64> {
        if !(self.divisor() > 0.0 && self.divisor().is_finite()) {
            let given = self.divisor();
            return Err(Error::Argument(format!(
                "QAIC needs a positive overdispersion, not {given}"
            )));
        }
        match (fit.log_likelihood(), self) {
            _ if is_saturated(fit)
                && (fit.misfit() != Misfit::Deviance || !matches!(self, Self::Qaic(_))) =>
            {
                Err(Error::Fit(format!(
                    "`{}` is saturated, so it has no finite likelihood or criterion",
                    fit.formula()
                )))
            }
            (_, Self::Qaic(overdispersion)) if fit.is_ranked_by_deviance() => {
                Ok(fit.deviance() / overdispersion)
            }
            (Some(log_likelihood), _) => Ok(-2.0 * log_likelihood / self.divisor()),
            (None, _) => Err(Error::Fit(format!(
                "`{}` ({}) has no likelihood; rank such fits by QAIC or cross-validation",
                fit.formula(),
                fit.description()
            ))),
        }
    }

    /// It never falls as the count of parameters grows. `like` is any fit of the same model and rows.
    pub fn charge(self, k: f64, like: &impl Fitted) -> f64 {
        let n = like.n_obs() as f64;
        match self {
            Self::Aic => 2.0 * k,
            Self::Aicc if n > k + 1.0 => 2.0 * k * n / (n - k - 1.0),
            Self::Aicc => f64::INFINITY,
            Self::Bic => n.ln() * k,
            Self::Qaic(_) => 2.0 * (k + f64::from(!like.estimates_dispersion())),
        }
    }
}

/// Whether it leaves nothing to estimate its dispersion from.
pub(super) fn is_saturated(fit: &impl Fitted) -> bool {
    fit.estimates_dispersion() && fit.dispersion().is_none()
}

type Score<F> = dyn Fn(&F) -> Result<f64> + Send + Sync;

enum Rule<F> {
    Penalised(Penalty),
    Closure(Arc<Score<F>>),
}

/// A score for fits of type `F`, of which the lowest is best.
///
/// For cross-validation, see [`Fitter::cross_validation`](crate::Fitter::cross_validation).
pub struct Criterion<F> {
    name: Name,
    rule: Rule<F>,
    /// Whether it is on the scale of minus twice a log-likelihood.
    pub(super) has_weights: bool,
    fallback: Option<Arc<Fallback<F>>>,
}

/// A criterion for fits whose own scores have different scales.
struct Fallback<F> {
    scale: Box<dyn Fn(&F) -> String + Send + Sync>,
    common: Criterion<F>,
}

impl<F: Fitted> Criterion<F> {
    fn penalised(name: &str, penalty: Penalty) -> Self {
        Self {
            name: name.into(),
            rule: Rule::Penalised(penalty),
            has_weights: true,
            fallback: None,
        }
    }

    /// Akaike's information criterion.
    pub fn aic() -> Self {
        Self::penalised("AIC", Penalty::Aic)
    }

    /// AIC corrected for small samples. It is infinite unless the rows outnumber the parameters
    /// by two.
    pub fn aicc() -> Self {
        Self::penalised("AICc", Penalty::Aicc)
    }

    /// Schwarz's Bayesian information criterion.
    pub fn bic() -> Self {
        Self::penalised("BIC", Penalty::Bic)
    }

    /// AIC with the log-likelihood divided by one overdispersion, usually the largest model's,
    /// which counts as a parameter. A quasi-likelihood fit uses its deviance.
    pub fn qaic(overdispersion: f64) -> Self {
        Self::penalised("QAIC", Penalty::Qaic(overdispersion))
    }

    /// A score of your own. Akaike weights take it to be on the scale of AIC.
    pub fn from_fn(name: &str, score: impl Fn(&F) -> f64 + Send + Sync + 'static) -> Self {
        Self::fallible(name, move |fit| Ok(score(fit)))
    }

    pub(crate) fn fallible(
        name: &str,
        score: impl Fn(&F) -> Result<f64> + Send + Sync + 'static,
    ) -> Self {
        Self {
            name: name.into(),
            rule: Rule::Closure(Arc::new(score)),
            has_weights: true,
            fallback: None,
        }
    }

    pub(super) fn without_weights(self) -> Self {
        Self { has_weights: false, ..self }
    }

    pub(super) fn with_fallback(
        self,
        scale: impl Fn(&F) -> String + Send + Sync + 'static,
        common: Self,
    ) -> Self {
        Self { fallback: Some(Arc::new(Fallback { scale: Box::new(scale), common })), ..self }
    }

    /// The form of this criterion that has one scale for all of `fits`.
    pub(super) fn common_to(&self, fits: &[F]) -> &Self {
        let is_needed = |fallback: &&Fallback<F>| !fits.iter().map(&fallback.scale).all_equal();
        self.fallback.as_deref().filter(is_needed).map_or(self, |fallback| &fallback.common)
    }

    /// What tables call it.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The score of one fit.
    pub fn score(&self, fit: &F) -> Result<f64> {
        let score = match &self.rule {
            Rule::Penalised(penalty) => {
                penalty.misfit(fit)? + penalty.charge(fit.effective_parameters(), fit)
            }
            Rule::Closure(score) => score(fit)?,
        };
        if score > f64::NEG_INFINITY {
            return Ok(score);
        }
        Err(Error::Fit(format!("the {} of `{}` is {score}", self.name, fit.formula())))
    }

    pub(super) fn penalty(&self) -> Option<Penalty> {
        if let Rule::Penalised(penalty) = self.rule { Some(penalty) } else { None }
    }

    /// The score of a neighbour of `current` as R's `add1`, `drop1` and `step` take it: unless the
    /// errors are normal, an estimated dispersion stays as it is in `current`.
    pub(super) fn score_beside(&self, fit: &F, current: &F) -> Result<f64> {
        let holds = current.estimates_dispersion() && current.misfit() == Misfit::Deviance;
        match (self.penalty(), current.dispersion()) {
            (Some(penalty @ (Penalty::Aic | Penalty::Aicc | Penalty::Bic)), Some(dispersion))
                if holds =>
            {
                let change = (fit.deviance() - current.deviance()) / dispersion;
                Ok(penalty.misfit(current)?
                    + change
                    + penalty.charge(fit.effective_parameters(), fit))
            }
            _ => self.score(fit),
        }
    }
}

impl<F> Clone for Criterion<F> {
    fn clone(&self) -> Self {
        let rule = match &self.rule {
            Rule::Penalised(penalty) => Rule::Penalised(*penalty),
            Rule::Closure(score) => Rule::Closure(score.clone()),
        };
        Self {
            name: self.name.clone(),
            rule,
            has_weights: self.has_weights,
            fallback: self.fallback.clone(),
        }
    }
}

impl<F> fmt::Debug for Criterion<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Criterion({})", self.name)
    }
}

impl<R> Criterion<CorrelatedFit<R>> {
    /// Pan's criterion for fits without a likelihood: the deviance plus twice the trace of the
    /// independent rows' information times the sandwich covariance, over one dispersion. That is 1
    /// for binomial and Poisson errors, and otherwise usually the largest model's.
    pub fn qic(dispersion: f64) -> Self {
        Self::fallible("QIC", move |fit| {
            if dispersion > 0.0 {
                fit.qic(dispersion)
            } else {
                Err(Error::Argument(format!("QIC needs a positive dispersion, not {dispersion}")))
            }
        })
    }
}
