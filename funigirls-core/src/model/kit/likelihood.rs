//! What a user supplies for a model of their own.

use crate::link::Link;
use crate::numeric::parameter::Parameter;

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

/// One row's log-likelihood, from which [`Custom`](crate::Custom) makes a whole model.
///
/// It must be smooth, since derivatives come from differences. `examples/own_model.rs` has one.
pub trait Likelihood: Clone + Send + Sync + 'static {
    /// The kind of model, for summaries. Fits of different kinds are not nested.
    fn name(&self) -> String;

    /// The parameters besides the formula's predictor. Each can be fixed, bounded or given a formula.
    fn parameters(&self) -> Vec<Parameter>;

    /// At the formula's predictor and these values of the parameters. It is NaN where they are not
    /// allowed.
    fn log_likelihood(&self, case: Case, eta: f64, parameters: &[f64]) -> f64;

    /// The link from the response's mean to the predictor. With one, the fit and its saved model
    /// predict means; without, they predict the predictor.
    fn link(&self) -> Option<Link> {
        None
    }

    /// A rough predictor for a row with this response. Iteration starts from the least-squares fit
    /// to these.
    fn start(&self, response: f64) -> f64 {
        self.link().map(|link| link.0.link(response)).filter(|eta| eta.is_finite()).unwrap_or(0.0)
    }
}
