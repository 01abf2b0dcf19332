//! A whole model from a user's log-likelihood for one row.

mod fit;
mod solve;

use std::sync::Arc;

use solve::Own;

use crate::formula::Term;
use crate::model::joint::joint_model;
use crate::parameter::Parameter;

/// One row's response, with the other variables that its likelihood asked for.
#[derive(Clone, Copy, Debug)]
pub struct Case<'a> {
    pub(crate) response: f64,
    pub(crate) values: &'a [f64],
}

impl Case<'_> {
    /// The response.
    pub fn response(&self) -> f64 {
        self.response
    }

    /// The variables given to `with`, in that order.
    pub fn values(&self) -> &[f64] {
        self.values
    }
}

joint_model! {
    /// A model of your own, from one row's log-likelihood.
    ///
    /// It is a function of the formula's linear predictor and of parameters, each of which
    /// [`vary`](Self::vary) can make a further predictor. Weights multiply it. It must be smooth,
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
    RowLikelihood(Own),
    /// A fitted [`RowLikelihood`]. Its deviance is minus twice its log-likelihood.
    RowLikelihoodFit
}
joint_model!(reads RowLikelihood);
joint_model!(varies RowLikelihood);
joint_model!(scores RowLikelihoodFit);

impl<R> RowLikelihood<R> {
    /// From the log-likelihood of a case, η and the parameters, which is NaN where they are not
    /// allowed.
    pub fn from_fn<const N: usize>(
        name: &str,
        parameters: [Parameter; N],
        log_likelihood: impl Fn(Case, f64, [f64; N]) -> f64 + Send + Sync + 'static,
    ) -> Self {
        let scales = parameters.clone().map(|own| own.scale);
        let function = move |case: Case, inner: &[f64]| {
            log_likelihood(
                case,
                inner[0],
                std::array::from_fn(|k| scales[k].outward(inner[k + 1]).0),
            )
        };
        Self::of(Own {
            name: name.into(),
            parameters: parameters.into(),
            function: Arc::new(function),
            start: Arc::new(|_| 0.0),
            variables: Vec::new(),
        })
    }

    /// Gives each case the value of one more numeric variable.
    pub fn with(mut self, variable: impl Into<Term<R>>) -> Self {
        let variable = self.read(variable);
        self.specification.variables.push(variable);
        self
    }

    /// Starts from the least-squares fit to this function of the response, in place of η = 0.
    pub fn start_from(mut self, eta: impl Fn(f64) -> f64 + Send + Sync + 'static) -> Self {
        self.specification.start = Arc::new(eta);
        self
    }
}
