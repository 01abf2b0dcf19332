//! Counts and proportions given an unobserved variable, which is integrated out.

mod cases;
mod conditional;
mod em;
mod fit;
mod integral;
mod options;
mod predict;
mod quadrature;
mod solve;
mod start;

use std::sync::Arc;

pub(crate) use conditional::Conditional;
pub use conditional::LatentLaw;

use options::Hidden;
pub use options::Integration;

use crate::data::Frame;
use crate::formula::{Expr, Term};
use crate::link::Link;
use crate::model::glm::Glm;
use crate::model::kit::Case;
use crate::model::kit::{Specified, SpecifiedFit};

/// A model whose response depends on a latent variable with the parameter `sigma`, which each
/// row has to itself unless it is shared by [`groups`](Specified::groups), or by a term `(1 | g)`.
///
/// ```
/// use funigirls::prelude::*;
/// use funigirls::Latent;
///
/// # let table = Frame::builder().column("y", [2, 9, 4, 3, 15, 8, 30, 11])
/// #     .column("x", [1, 2, 3, 4, 5, 6, 7, 8])
/// #     .column("g", ["a", "a", "b", "b", "c", "c", "d", "d"]).build()?;
/// let fit = Latent::normal(Glm::poisson()).on(&table).fit(&formula!(y ~ x))?;
/// println!("{}; {}", fit.variance(), fit.variance_test()?);
/// # Ok::<(), funigirls::Error>(())
/// ```
pub type Latent<R = Frame> = Specified<Hidden, R>;

/// A fitted [`Latent`] model. Standard errors are from the observed information. Its deviance
/// is against the saturated binomial or Poisson model or, for a likelihood of your own, is
/// minus twice its logarithm.
///
/// `predict` averages over the latent variable and any replicate effects.
pub type LatentFit<R = Frame> = SpecifiedFit<Hidden, R>;

impl<R> Latent<R> {
    fn given(conditional: Conditional) -> Self {
        Self::of(Hidden {
            conditional,
            integration: Integration::Adaptive,
            groups: None,
            background: None,
            replicates: None,
            start: None,
            deleted: Vec::new(),
        })
    }

    /// A binomial or Poisson `glm` with a normal term of standard deviation `sigma` added to its
    /// linear predictor.
    pub fn normal(glm: Glm) -> Self {
        Self::given(Conditional::Added(glm))
    }

    /// Poisson counts with mean `background` + ρU, where `link` of ρ is the formula's predictor and
    /// U has this law. The background is zero unless [some rows](Self::background) measure it.
    pub fn multiplier(law: LatentLaw, link: Link) -> Self {
        Self::given(Conditional::Multiplied(Glm::poisson().link(link), law))
    }

    /// Your own log-likelihood of a case, the formula's predictor and a latent value of this law.
    /// It is NaN or minus infinity where they are not allowed. Iteration starts from η = 0.
    pub fn from_fn(
        name: &str,
        law: LatentLaw,
        log_likelihood: impl Fn(Case, f64, f64) -> f64 + Send + Sync + 'static,
    ) -> Self {
        Self::given(Conditional::Own {
            name: name.into(),
            law,
            function: Arc::new(log_likelihood),
            variables: Vec::new(),
        })
    }

    /// Gives each case of your own likelihood the value of one more numeric variable.
    pub fn with(mut self, variable: impl Into<Term<R>>) -> Self {
        let variable = self.read(variable);
        if let Conditional::Own { variables, .. } = &mut self.specification.conditional {
            variables.push(variable);
        }
        self
    }

    /// Makes the rows at each level of this variable share one latent value.
    pub fn groups(mut self, variable: impl Into<Term<R>>) -> Self {
        self.specification.groups = Some(self.read(variable));
        self
    }

    /// For a multiplier: the rows where this holds count the background alone, and need no other
    /// variable but the response.
    pub fn background(mut self, condition: impl Into<Term<R>>) -> Self {
        self.specification.background = Some(self.read(condition));
        self
    }

    /// For a multiplier: scales U by an effect for each level of this variable. The effects average
    /// 1, and the parameters are the amounts by which all but the last exceed it.
    pub fn replicates(mut self, variable: impl Into<Term<R>>) -> Self {
        let variable = self.read(variable);
        self.specification.replicates = Some(Expr::call(
            "factor",
            vec![(None, variable), (Some("contrasts"), Expr::text("sum"))],
        ));
        self
    }

    /// Integrates this way.
    pub fn integration(mut self, integration: Integration) -> Self {
        self.specification.integration = integration;
        self
    }

    /// Starts `sigma` here. Only a fixed rule, whose likelihood may have several maxima, needs it.
    pub fn start_sigma(mut self, sigma: f64) -> Self {
        self.specification.start = Some(sigma);
        self
    }
}
