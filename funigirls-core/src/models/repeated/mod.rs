//! Regression for repeated measures with generalised multivariate logistic errors.

mod distribution;
mod fit;
mod predict;
mod solve;

pub use distribution::MultivariateLogistic;
pub(crate) use predict::MeanReading;
use solve::Repeated;

use crate::data::Frame;
use crate::formula::Term;
use crate::model::kit::{Specified, SpecifiedFit};

/// Regression in which each subject's readings are [`MultivariateLogistic`], with the formula's
/// linear predictor for θ. A larger θ means smaller readings.
///
/// The data have a row for each reading, and a subject may lack some occasions. The parameters
/// are `phi` and `gamma`, which may be fixed at infinity or reach it.
///
/// ```
/// use funigirls::prelude::*;
/// use funigirls::RepeatedLogistic;
///
/// # let table = Frame::builder().column("y", [2, 9, 4, 3, 15, 8, 30, 11])
/// #     .column("x", [1, 2, 3, 4, 5, 6, 7, 8])
/// #     .column("g", ["a", "a", "b", "b", "c", "c", "d", "d"]).build()?;
/// let model = RepeatedLogistic::new("g", "x").fix("gamma", 1.0);
/// println!("{}", model.on(&table).fit(&formula!(y ~ mean))?);
/// # Ok::<(), funigirls::Error>(())
/// ```
pub type RepeatedLogistic<R = Frame> = Specified<Repeated, R>;

/// A fitted [`RepeatedLogistic`]. Standard errors are from the observed information, and its
/// deviance is minus twice its log-likelihood.
///
/// `predict` needs no subject, and an occasion only if those have their own scales or coefficients.
pub type RepeatedFit<R = Frame> = SpecifiedFit<Repeated, R>;

impl<R> RepeatedLogistic<R> {
    /// With one φ and one set of coefficients for all the occasions.
    pub fn new(subject: impl Into<Term<R>>, occasion: impl Into<Term<R>>) -> Self {
        let variables = vec![subject.into(), occasion.into()];
        let [subject, occasion] = [0, 1].map(|k| variables[k].expr.clone());
        Self {
            variables,
            ..Self::of(Repeated {
                subject,
                occasion,
                separate_scales: false,
                separate_coefficients: false,
            })
        }
    }

    /// Gives each occasion its own φ, named as `phi[5]`.
    pub fn separate_scales(mut self) -> Self {
        self.specification.separate_scales = true;
        self
    }

    /// Gives each occasion its own coefficients, named as `minutes[5]:mean`.
    pub fn separate_coefficients(mut self) -> Self {
        self.specification.separate_coefficients = true;
        self
    }
}
