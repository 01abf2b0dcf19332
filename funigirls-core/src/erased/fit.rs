//! A fit whose kind is known only at run time.

use std::any::Any;
use std::fmt;
use std::sync::Arc;

use crate::Result;
use crate::data::{Data, Frame};
use crate::design::Design;
use crate::engine::Warning;
use crate::inference::{Residual, RowResults, Sandwich};
use crate::model::prediction::{Prediction, Predicts};
use crate::model::{Details, Estimate, Estimates, Fitted, Misfit, Predictors, Tangent, debug_fit};

/// A fit of any kind. It is cheap to clone.
///
/// ```
/// use funigirls::prelude::*;
/// use funigirls::model::AnyFit;
/// use funigirls::models::Censored;
/// use funigirls::selection::Ranking;
///
/// let weeks = [6, 7, 10, 13, 16, 17];
/// let design = design!(weeks ~ mean)?;
/// let fits = [AnyFit::new(Glm::gamma().fit(&design)?), AnyFit::new(Censored::weibull().fit(&design)?)];
/// println!("{}", Ranking::new(&fits, &Criterion::aic())?);
/// # Ok::<(), funigirls::Error>(())
/// ```
pub struct AnyFit<R = Frame> {
    fit: Arc<dyn ErasedFit<R>>,
    /// The `AnyModel` that made it, if one did.
    pub(super) maker: Option<Arc<dyn Any + Send + Sync>>,
}

impl<R: 'static> AnyFit<R> {
    /// Forgets a fit's type.
    pub fn new(fit: impl RowResults<Row = R> + 'static) -> Self {
        Self { fit: Arc::new(Held(fit)), maker: None }
    }

    /// The fit as the type that it has, with all that this adds.
    pub fn downcast_ref<F: 'static>(&self) -> Option<&F> {
        self.fit.as_any().downcast_ref()
    }
}

impl<R> AnyFit<R> {
    /// What the fit's own `predict` gives, with NaN for a row that lacks a predictor.
    pub fn predict<D: Data<R> + ?Sized>(&self, rows: &D) -> Result<Vec<f64>>
    where
        R: Sync,
    {
        self.prediction().predict(rows)
    }

    /// A column of probabilities for each category or count, if this kind of fit has those.
    pub fn predict_probabilities<D: Data<R> + ?Sized>(&self, rows: &D) -> Result<Frame>
    where
        R: Sync,
    {
        self.prediction().probabilities(rows)
    }

    /// A value for each row of the data, with NaN in those left out. Grouped data have none.
    pub fn fitted_values(&self) -> Result<Vec<f64>> {
        self.fit.try_fitted_values()
    }

    /// Residuals of one kind, if that is defined for this fit.
    pub fn residuals(&self, kind: Residual) -> Result<Vec<f64>> {
        self.fit.try_residuals(kind)
    }

    /// The estimates with robust errors, if those are defined for this fit. A correlated fit has
    /// only `Hc0`, which is by its groups.
    pub fn sandwich(&self, kind: Sandwich) -> Result<Estimates> {
        self.fit.try_sandwich(kind)
    }
}

/// Keeps the erased methods apart from those of the same names on the fit itself.
struct Held<F>(F);

/// Gives a trait object the methods that a fit may override, and `AnyFit` the same from it.
macro_rules! erase {
    ($(impl $trait:ident { $(type $row:ident;)? $(fn $name:ident($($argument:ident: $kind:ty)?) -> $result:ty;)* })*) => {
        trait ErasedFit<R>: Send + Sync {
            fn as_any(&self) -> &dyn Any;
            $($(fn $name(&self $(, $argument: $kind)?) -> $result;)*)*
        }

        impl<R, F: RowResults<Row = R> + 'static> ErasedFit<R> for Held<F> {
            fn as_any(&self) -> &dyn Any { &self.0 }
            $($(fn $name(&self $(, $argument: $kind)?) -> $result { self.0.$name($($argument)?) })*)*
        }

        $(impl<R> $trait for AnyFit<R> {
            $(type $row = R;)?
            $(fn $name(&self $(, $argument: $kind)?) -> $result { self.fit.$name($($argument)?) })*
        })*
    };
}

erase! {
    impl Fitted {
        type Row;
        fn design() -> &Design<R>;
        fn coefficients() -> &Estimates;
        fn estimates() -> &Estimates;
        fn parameters() -> &[Estimate];
        fn deviance() -> f64;
        fn log_likelihood() -> Option<f64>;
        fn misfit() -> Misfit;
        fn dispersion() -> Option<f64>;
        fn estimates_dispersion() -> bool;
        fn n_parameters() -> usize;
        fn effective_parameters() -> f64;
        fn tangent() -> Option<Tangent>;
        fn details() -> Option<Details<'_>>;
        fn n_obs() -> usize;
        fn rank() -> usize;
        fn df_residual() -> usize;
        fn null_deviance() -> Option<f64>;
        fn df_null() -> usize;
        fn aic() -> Option<f64>;
        fn bic() -> Option<f64>;
        fn warnings() -> &[Warning];
        fn converged() -> bool;
        fn description() -> String;
        fn other_predictors() -> Option<&Predictors>;
        fn is_ranked_by_deviance() -> bool;
    }
    impl RowResults {
        fn try_fitted_values() -> Result<Vec<f64>>;
        fn try_residuals(kind: Residual) -> Result<Vec<f64>>;
        fn try_sandwich(kind: Sandwich) -> Result<Estimates>;
        fn try_prediction() -> Prediction<R>;
        fn try_expected_counts(largest: usize) -> Result<Vec<f64>>;
    }
}

impl<R> Predicts for AnyFit<R> {
    fn prediction(&self) -> Prediction<R> {
        self.fit.try_prediction()
    }
}

impl<R> Clone for AnyFit<R> {
    fn clone(&self) -> Self {
        Self { fit: self.fit.clone(), maker: self.maker.clone() }
    }
}

impl<R> fmt::Debug for AnyFit<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        debug_fit("AnyFit", self, f)
    }
}
