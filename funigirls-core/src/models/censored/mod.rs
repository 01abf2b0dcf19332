//! Regression for times that are known only to lie in an interval.

mod fit;
mod solve;

pub(crate) use solve::Lifetime;

use crate::data::Frame;
use crate::model::kit::{Specified, SpecifiedFit};
use crate::numeric::standard::Standard;

/// Censored regression, as in R's `survreg`: the time, or its logarithm, is the linear
/// predictor plus `scale` times a standard error term.
///
/// The response is `Surv(time, event)`, `Surv(time, event, type = "left")`,
/// `Surv(lower, upper, type = "interval2")`, or a plain time. Weights multiply a row's
/// log-likelihood.
///
/// ```
/// use funigirls::prelude::*;
/// use funigirls::Censored;
///
/// let (weeks, relapsed) = ([6, 7, 10, 13, 16, 17], [true, true, false, true, true, false]);
/// println!("{}", Censored::weibull().fit(&design!(Surv(weeks, relapsed) ~ mean)?)?);
/// # Ok::<(), funigirls::Error>(())
/// ```
pub type Censored<R = Frame> = Specified<Lifetime, R>;

/// A fitted [`Censored`] model. Standard errors are from the observed information, and its
/// deviance is minus twice its log-likelihood.
///
/// `predict` gives median times.
pub type CensoredFit<R = Frame> = SpecifiedFit<Lifetime, R>;

macro_rules! lifetimes {
    ($(
        $(#[$doc:meta])*
        $method:ident $name:literal $law:ident $logged:literal $scaled:literal $sign:literal
    ),*) => {
        impl Lifetime {
            pub fn named(name: &str) -> Option<Self> {
                [$(Censored::<()>::$method().specification),*]
                    .into_iter()
                    .find(|own| own.name == name)
            }
        }

        impl<R> Censored<R> {$(
            $(#[$doc])*
            pub fn $method() -> Self {
                Self::of(Lifetime {
                    name: $name, law: Standard::$law, logged: $logged, scaled: $scaled, sign: $sign
                })
            }
        )*}
    };
}
lifetimes!(
    /// Exponential times whose mean is exp(η).
    exponential "exponential" Extreme true false 1.0,
    /// Exponential times whose rate is exp(η), as in Scallan's thesis.
    exponential_rate "exponential rate" Extreme true false -1.0,
    /// Weibull times, whose shape is 1 / `scale`.
    weibull "weibull" Extreme true true 1.0,
    /// Logistic values, which may be negative.
    logistic "logistic" Logistic false true 1.0,
    /// Times whose logarithms are logistic.
    log_logistic "log-logistic" Logistic true true 1.0,
    /// Normal values, which may be negative: Tobin's model.
    normal "normal" Normal false true 1.0,
    /// Times whose logarithms are normal.
    log_normal "log-normal" Normal true true 1.0
);
