//! What every fit reports.

use super::{Estimate, Estimates};
use crate::design::Design;
use crate::engine::Warning;
use crate::formula::Formula;

/// What tests between nested fits take differences of.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Misfit {
    /// The deviance, over the dispersion.
    Deviance,
    /// The same, where the deviance is the residual sum of squares of a normal likelihood.
    SumOfSquares,
    /// Minus twice the log-likelihood, as when the deviance depends on an estimated shape.
    Likelihood,
    /// Nothing: the estimates maximise no likelihood that fits can share.
    Undefined,
}

/// What the summary of a fit with blocks adds.
pub struct Details<'a> {
    pub(crate) method: &'static str,
    /// Each with its number of levels.
    pub(crate) groupings: Vec<(String, usize)>,
    /// Each with its two kinds of degrees of freedom, its statistic and its p-value.
    pub(crate) smooths: Vec<(&'a str, [f64; 3], Option<f64>)>,
    pub(crate) restricted: Option<f64>,
}

/// A fit's side of a likelihood-ratio test.
pub(crate) struct Comparison {
    pub misfit: f64,
    /// What a difference is divided by, and its degrees of freedom if it was estimated.
    pub scale: Option<f64>,
    pub scale_df: Option<usize>,
}

impl Comparison {
    pub fn of(fit: &impl Fitted) -> Self {
        let known = |misfit: Option<f64>| Self {
            misfit: misfit.unwrap_or(f64::NAN),
            scale: misfit.map(|_| 1.0),
            scale_df: None,
        };
        match fit.misfit() {
            Misfit::Likelihood => known(fit.log_likelihood().map(|value| -2.0 * value)),
            Misfit::Undefined => known(None),
            _ => Self {
                misfit: fit.deviance(),
                scale: fit.dispersion(),
                scale_df: fit.estimates_dispersion().then(|| fit.df_residual()),
            },
        }
    }

    pub fn known_scale(&self) -> crate::Result<f64> {
        let reason = "this fit has no likelihood, or no degrees of freedom for its dispersion; \
                      use Wald's tests and intervals";
        self.scale.ok_or_else(|| crate::Error::Fit(reason.into()))
    }

    /// How much worse `smaller` is, which rounding cannot make negative.
    pub fn gain_over(&self, smaller: &impl Fitted) -> f64 {
        (Self::of(smaller).misfit - self.misfit).clamp(0.0, f64::INFINITY)
    }
}

pub(crate) fn debug_fit(
    name: &str,
    fit: &impl Fitted,
    f: &mut std::fmt::Formatter<'_>,
) -> std::fmt::Result {
    f.debug_struct(name)
        .field("formula", fit.formula())
        .field("model", &fit.description())
        .field("estimates", &&fit.estimates()[..])
        .field("deviance", &fit.deviance())
        .field("warnings", &fit.warnings())
        .finish()
}

/// What every fit reports, and all that rankings and searches ask of one.
///
/// A fit of your own needs the first four methods.
pub trait Fitted: Clone + Send + Sync {
    /// The type of the data's rows.
    type Row;

    /// The design that was fitted.
    fn design(&self) -> &Design<Self::Row>;

    /// The coefficients, one for each column of the design.
    fn coefficients(&self) -> &Estimates;

    /// The measure of misfit: for a GLM, R's residual deviance.
    fn deviance(&self) -> f64;

    /// The maximised log-likelihood. A quasi-likelihood fit has none.
    fn log_likelihood(&self) -> Option<f64>;

    /// What tests between nested fits take differences of.
    fn misfit(&self) -> Misfit {
        Misfit::Deviance
    }

    /// The coefficients and then the parameters, with their joint covariance.
    fn estimates(&self) -> &Estimates {
        self.coefficients()
    }

    /// Shape, link and variance parameters that were estimated beside the coefficients.
    fn parameters(&self) -> &[Estimate] {
        &[]
    }

    /// What the deviance is divided by in tests. `None` if no degrees of freedom are left for it.
    fn dispersion(&self) -> Option<f64> {
        Some(1.0)
    }

    /// Whether the dispersion was estimated, so that tests use t and F.
    fn estimates_dispersion(&self) -> bool {
        false
    }

    /// How many values were estimated, which is what information criteria charge for.
    fn n_parameters(&self) -> usize {
        self.rank() + self.parameters().len() + usize::from(self.estimates_dispersion())
    }

    /// The same where a penalty makes an estimate count for less than one.
    fn effective_parameters(&self) -> f64 {
        self.n_parameters() as f64
    }

    /// The residual degrees of freedom.
    fn df_residual(&self) -> usize {
        self.n_obs().saturating_sub(self.rank())
    }

    /// The deviance of the model with only the intercept, if there is one, and the offset. `None`
    /// if that model has means out of range, or this kind of fit has no such figure.
    fn null_deviance(&self) -> Option<f64> {
        None
    }

    /// The residual degrees of freedom of that model.
    fn df_null(&self) -> usize {
        self.n_obs() - usize::from(self.design().encoded.matrix.intercept)
    }

    /// Reasons to doubt the fit.
    fn warnings(&self) -> &[Warning] {
        &[]
    }

    /// The kind of model, such as "poisson, log link". Fits of different kinds are not nested.
    fn description(&self) -> String {
        String::new()
    }

    /// All the linear predictors, if the design's is not the only one.
    #[doc(hidden)]
    fn other_predictors(&self) -> Option<&super::Predictors> {
        None
    }

    /// What bounds the deviances of the models within this one, if anything does.
    #[doc(hidden)]
    fn tangent(&self) -> Option<super::Tangent> {
        None
    }

    #[doc(hidden)]
    fn details(&self) -> Option<Details<'_>> {
        None
    }

    /// Whether QAIC takes the deviance, and not the likelihood.
    #[doc(hidden)]
    fn is_ranked_by_deviance(&self) -> bool {
        self.log_likelihood().is_none()
    }

    /// Whether iteration reached its end.
    fn converged(&self) -> bool {
        !self.warnings().iter().any(|warning| matches!(warning, Warning::NotConverged { .. }))
    }

    /// The formula that was fitted.
    fn formula(&self) -> &Formula<Self::Row> {
        self.design().formula()
    }

    /// The number of rows used, each counted as often as its frequency weight.
    fn n_obs(&self) -> usize {
        self.design().n_obs()
    }

    /// The number of coefficients that are not aliased.
    fn rank(&self) -> usize {
        self.coefficients().iter().filter(|coefficient| coefficient.value().is_some()).count()
    }

    /// The coefficient or parameter of this name, unless it is aliased or there is none.
    fn estimate(&self, name: &str) -> Option<f64> {
        self.estimates().named(name).ok()?.value()
    }

    /// The standard error of the coefficient or parameter of this name.
    fn std_error(&self, name: &str) -> Option<f64> {
        self.estimates().named(name).ok()?.std_error()
    }

    /// The two-sided p-value of the coefficient or parameter of this name.
    fn p_value(&self, name: &str) -> Option<f64> {
        self.estimates().named(name).ok()?.p_value()
    }

    /// The covariance of the coefficients. It is empty if memory cannot hold it.
    fn covariance(&self) -> faer::Mat<f64> {
        self.coefficients().covariance()
    }

    /// Akaike's information criterion.
    fn aic(&self) -> Option<f64> {
        Some(2.0 * self.effective_parameters() - 2.0 * self.log_likelihood()?)
    }

    /// Schwarz's Bayesian information criterion.
    fn bic(&self) -> Option<f64> {
        Some(
            (self.n_obs() as f64).ln() * self.effective_parameters()
                - 2.0 * self.log_likelihood()?,
        )
    }
}
