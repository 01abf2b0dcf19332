//! Fitted values, residuals and robust errors, under the same names for every kind of fit.

use super::{Diagnostics, Influence, Residual, Sandwich, laws};
use crate::family::Law;
use crate::link::Mean;
use crate::model::glm::{Fit, Glm, HasMeans, RowMeans};
use crate::model::kit::{CustomFit, Likelihood, SpecifiedFit};
use crate::model::prediction::{Prediction, Predicts, by_row};
use crate::model::{Estimates, Fitted};
use crate::models::beta::BetaFit;
use crate::models::categorical::{MultinomialFit, OrdinalFit};
use crate::models::censored::CensoredFit;
use crate::models::composite::CompositeFit;
use crate::models::correlated::CorrelatedFit;
use crate::models::double::DoubleFit;
use crate::models::grouped::GroupedFit;
use crate::models::latent::LatentFit;
use crate::models::parametric::ParametricFit;
use crate::models::repeated::RepeatedFit;
use crate::models::zeros::ZerosFit;
use crate::runtime::items::Items;
use crate::{Error, Result};

/// A fit that an [`AnyFit`](crate::AnyFit) can hold. Each result is an error by default, so a fit
/// of your own needs only those that it has.
pub trait RowResults: Fitted {
    /// What [`AnyFit::fitted_values`](crate::AnyFit::fitted_values) gives.
    fn try_fitted_values(&self) -> Result<Vec<f64>> {
        Err(undefined(self, "fitted values"))
    }

    /// What [`AnyFit::residuals`](crate::AnyFit::residuals) gives.
    fn try_residuals(&self, kind: Residual) -> Result<Vec<f64>> {
        Err(undefined(self, &format!("{kind:?} residuals")))
    }

    /// What [`AnyFit::sandwich`](crate::AnyFit::sandwich) gives.
    fn try_sandwich(&self, kind: Sandwich) -> Result<Estimates> {
        Err(undefined(self, &format!("{kind:?} errors")))
    }

    #[doc(hidden)]
    fn try_prediction(&self) -> Prediction<Self::Row> {
        Prediction::none()
    }

    /// How many rows each count from 0 to `largest` is expected in, which a rootogram shows.
    fn try_expected_counts(&self, largest: usize) -> Result<Vec<f64>> {
        let _ = largest;
        Err(undefined(self, "expected counts"))
    }
}

fn undefined(fit: &impl Fitted, what: &str) -> Error {
    Error::Fit(format!("{what} are not defined for this kind of fit ({})", fit.description()))
}

/// Implements the trait from expressions in the fit, and in the kind of residual or sandwich.
macro_rules! row_results {
    ($(impl$(<$own:ident: $bound:ident>)? for $fit:ty: |$this:ident, $kind:ident| {
        $(fitted: $fitted:expr,)? $(residuals: $residuals:expr,)? $(sandwich: $sandwich:expr,)? $(counts: $counts:expr,)?
    })*) => {$(
        impl<$($own: $bound,)? R> RowResults for $fit {
            $(fn try_fitted_values(&$this) -> Result<Vec<f64>> { $fitted })?
            $(fn try_residuals(&$this, $kind: Residual) -> Result<Vec<f64>> { $residuals })?
            $(fn try_sandwich(&$this, $kind: Sandwich) -> Result<Estimates> { $sandwich })?
            $(fn try_expected_counts(&$this, $kind: usize) -> Result<Vec<f64>> {
                $counts
            })?

            fn try_prediction(&$this) -> Prediction<R> { $this.prediction() }
        }
    )*};
    ($($fit:ident),*) => {
        row_results!($(impl for $fit<R>: |self, kind| {
            fitted: Ok(self.fitted_values()),
            residuals: self.residuals(kind),
            sandwich: self.sandwich(kind),
            counts: self.row_means().expected_counts(self, kind),
        })*);
    };
}

row_results!(Fit, DoubleFit, ParametricFit, CompositeFit);
row_results! {
    impl for GroupedFit<R>: |self, kind| {}
    impl for CensoredFit<R>: |self, kind| {
        fitted: self.fitted_values(),
        sandwich: self.sandwich(kind),
    }
    impl for CorrelatedFit<R>: |self, kind| {
        fitted: Ok(self.fitted_values()),
        residuals: self.residuals(kind),
        sandwich: match kind {
            Sandwich::Hc0 => self.sandwich(),
            _ => Err(undefined(self, &format!("{kind:?} errors"))),
        },
    }
    impl for LatentFit<R>: |self, kind| {
        fitted: self.fitted_values(),
        residuals: self.residuals(kind),
    }
    impl for RepeatedFit<R>: |self, kind| {
        fitted: Ok(self.fitted_values()),
        residuals: self.residuals(kind),
    }
    impl<L: Likelihood> for CustomFit<L, R>: |self, kind| {
        fitted: self.fitted_values(),
        residuals: self.residuals(kind),
        sandwich: self.sandwich(kind),
    }
}

/// Gives the fits that have a law for each row their methods, and the trait from those.
macro_rules! by_law {
    ($($fit:ident $(: |$this:ident, $largest:ident| $counts:expr)?),*) => {$(
        impl<R> $fit<R> {
            /// What `predict` gives for each row of the data, with NaN in those left out.
            pub fn fitted_values(&self) -> Result<Vec<f64>> {
                self.own_predictions()
            }

            /// Quantile residuals or, if the response is a number, response or Pearson residuals.
            pub fn residuals(&self, kind: Residual) -> Result<Vec<f64>> {
                laws::residuals_of(self, kind)
            }
        }

        row_results!(impl for $fit<R>: |self, kind| {
            fitted: self.fitted_values(),
            residuals: self.residuals(kind),
            sandwich: self.sandwich(kind),
            $(counts: { let ($this, $largest) = (self, kind); $counts },)?
        });
    )*};
}

by_law!(MultinomialFit, OrdinalFit, BetaFit, ZerosFit: |fit, largest| {
    let (rule, eta) = (fit.prediction().rule, by_row(&fit.joint.eta()).collected::<Vec<_>>());
    let law = rule.law().ok_or_else(|| undefined(fit, "expected counts"))?;
    Ok(laws::expected_counts(&fit.joint.design, largest, |row, y| law.tails(&eta[row], y)))
});

impl RowMeans {
    fn expected_counts(&self, fit: &impl Fitted, largest: usize) -> Result<Vec<f64>> {
        let all = self.laws(super::dispersion(fit)?)?;
        let are_counts =
            all.iter().all(|law| matches!(law, Law::Poisson(_) | Law::NegativeBinomial(..)));
        if !are_counts || all.len() != fit.design().n_rows() {
            return Err(undefined(fit, "expected counts"));
        }
        Ok(laws::expected_counts(&fit.design().encoded, largest, |row, y| all[row].tails(y)))
    }
}

/// From a mean for each row of the data. Without a family there is only y − μ.
fn residuals<S, R>(
    fit: &SpecifiedFit<S, R>,
    glm: Option<&Glm>,
    means: &[f64],
    kind: Residual,
) -> Result<Vec<f64>>
where
    SpecifiedFit<S, R>: Fitted,
{
    if glm.is_none() && kind != Residual::Response {
        return Err(undefined(fit, &format!("{kind:?} residuals")));
    }
    let design = &fit.joint.design;
    let kept = design.sample.rows.iter().map(|row| Mean::new(means[row])).collected();
    RowMeans::new(glm.unwrap_or(&Glm::normal()), design, kept, None).residuals(kind)
}

impl<R> CorrelatedFit<R> {
    /// Response, Pearson, deviance or Anscombe residuals, which are still correlated.
    pub fn residuals(&self, kind: Residual) -> Result<Vec<f64>> {
        residuals(self, Some(&self.model.specification.glm), &self.fitted_values(), kind)
    }
}

impl<R> LatentFit<R> {
    /// Response, Pearson, deviance or Anscombe residuals from the fitted values, and so given the
    /// latent values. Rows that count only the background have NaN.
    pub fn residuals(&self, kind: Residual) -> Result<Vec<f64>> {
        residuals(self, self.model.specification.conditional.glm(), &self.fitted_values()?, kind)
    }
}

impl<R> RepeatedFit<R> {
    /// Response residuals, which are the only kind.
    pub fn residuals(&self, kind: Residual) -> Result<Vec<f64>> {
        residuals(self, None, &self.fitted_values(), kind)
    }
}

impl<R> CensoredFit<R> {
    /// Each row's median time, with NaN in the rows that were left out.
    pub fn fitted_values(&self) -> Result<Vec<f64>> {
        self.own_predictions()
    }
}

impl<L: Likelihood, R> CustomFit<L, R> {
    /// Each row's mean, with NaN in the rows that were left out. The likelihood must have a link.
    pub fn fitted_values(&self) -> Result<Vec<f64>> {
        self.model
            .specification
            .likelihood
            .link()
            .ok_or_else(|| undefined(self, "means without a link"))?;
        self.own_predictions()
    }

    /// Response residuals, which are the only kind.
    pub fn residuals(&self, kind: Residual) -> Result<Vec<f64>> {
        residuals(self, None, &self.fitted_values()?, kind)
    }
}
