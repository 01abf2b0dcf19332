//! A log-likelihood that is given as a closure.

use std::sync::Arc;

use crate::data::Frame;
use crate::model::kit::{Case, Custom, CustomFit, Likelihood};
use crate::numeric::parameter::Parameter;

/// A [`Custom`] model whose log-likelihood is a closure.
///
/// It is a function of the formula's linear predictor and of parameters, each of which
/// [`vary`](crate::Specified::vary) can make a further predictor. Weights multiply it. It must be smooth,
/// since derivatives come from differences. Standard errors come from the observed information.
///
/// ```
/// use funigirls::prelude::*;
/// use funigirls::{Parameter, RowLikelihood};
///
/// # let table = Frame::builder().column("y", [2, 9, 4, 3, 15, 8, 30, 11])
/// #     .column("x", [1, 2, 3, 4, 5, 6, 7, 8])
/// #     .column("g", ["a", "a", "b", "b", "c", "c", "d", "d"]).build()?;
/// let scale = Parameter::positive("scale", 5.0);
/// let model = RowLikelihood::from_fn("secant", [scale], |case, eta, [scale]| {
///     -(((case.response() - eta) / scale).cosh() * scale).ln()
/// });
/// println!("{}", model.start_from(|y| y).on(&table).fit(&formula!(y ~ x))?);
/// # Ok::<(), funigirls::Error>(())
/// ```
pub type RowLikelihood<R = Frame> = Custom<Closures, R>;

/// A fitted [`RowLikelihood`]. Its deviance is minus twice its log-likelihood.
pub type RowLikelihoodFit<R = Frame> = CustomFit<Closures, R>;

type Function = dyn Fn(Case, f64, &[f64]) -> f64 + Send + Sync;

#[derive(Clone)]
pub struct Closures {
    name: String,
    parameters: Vec<Parameter>,
    function: Arc<Function>,
    start: Arc<dyn Fn(f64) -> f64 + Send + Sync>,
}

impl Likelihood for Closures {
    fn name(&self) -> String {
        self.name.clone()
    }

    fn parameters(&self) -> Vec<Parameter> {
        self.parameters.clone()
    }

    fn log_likelihood(&self, case: Case, eta: f64, parameters: &[f64]) -> f64 {
        (self.function)(case, eta, parameters)
    }

    fn start(&self, response: f64) -> f64 {
        (self.start)(response)
    }
}

impl<R> RowLikelihood<R> {
    /// From the log-likelihood of a case, η and the parameters, which is NaN where they are not
    /// allowed.
    pub fn from_fn<const N: usize>(
        name: &str,
        parameters: [Parameter; N],
        log_likelihood: impl Fn(Case, f64, [f64; N]) -> f64 + Send + Sync + 'static,
    ) -> Self {
        let function = move |case: Case, eta, values: &[f64]| {
            log_likelihood(case, eta, std::array::from_fn(|k| values[k]))
        };
        Self::new(Closures {
            name: name.into(),
            parameters: parameters.into(),
            function: Arc::new(function),
            start: Arc::new(|_| 0.0),
        })
    }

    /// Starts from the least-squares fit to this function of the response, in place of η = 0.
    pub fn start_from(mut self, eta: impl Fn(f64) -> f64 + Send + Sync + 'static) -> Self {
        self.specification.likelihood.start = Arc::new(eta);
        self
    }
}
