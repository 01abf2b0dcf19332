//! Models whose errors are correlated within groups.

mod blocks;
mod fit;
mod germination;
mod panel;
mod serial;
mod solve;
mod structure;

pub use germination::Germination;
use solve::Dependent;
pub use structure::{Correlation, CorrelationFunctions, Series};

use super::glm::Glm;
use super::joint::joint_model;
use crate::formula::Term;
use crate::link::ParametricLink;

/// How the parameters of a correlation are estimated.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Estimator {
    /// Exact maximum likelihood, which is the default for normal errors.
    MaximumLikelihood,
    /// Restricted maximum likelihood, for normal errors.
    Restricted,
    /// Moments of the Pearson residuals, which is the default for other errors. For AR(1) it is
    /// Scallan's equation 5.4. Moments use rows one step apart, so if under three quarters of the
    /// gaps are of one step, the residuals' normal likelihood is maximised instead.
    Moments,
    /// For AR(1), the value that minimises the whitened sum of squares: Scallan's equation 5.9. It
    /// is biased in short series. Uneven times are treated as for `Moments`.
    LeastSquares,
}

joint_model! {
    /// A GLM whose rows have covariance φ V^½ Σ V^½ within each group, where V is the variance
    /// function over the weights. Rows may come in any order.
    ///
    /// ```
    /// use funigirls::prelude::*;
    /// use funigirls::{Correlated, Correlation};
    ///
    /// # let table = Frame::builder().column("y", [2, 9, 4, 3, 15, 8, 30, 11])
    /// #     .column("x", [1, 2, 3, 4, 5, 6, 7, 8])
    /// #     .column("g", ["a", "a", "b", "b", "c", "c", "d", "d"]).build()?;
    /// let model = Correlated::new(Glm::normal(), Correlation::ar1()).times("x");
    /// println!("{}", model.on(&table).fit(&formula!(y ~ x))?.adjusted()?);
    /// # Ok::<(), funigirls::Error>(())
    /// ```
    Correlated(Dependent),
    /// A fitted [`Correlated`] model.
    ///
    /// By maximum likelihood its deviance is minus twice the log-likelihood. By any other estimator
    /// it is the family's, and there is no log-likelihood: rank such fits by
    /// [`Criterion::qic`](crate::Criterion::qic). Standard errors take the correlation as known, as
    /// those of `nlme::gls` do.
    CorrelatedFit
}
joint_model!(reads Correlated);

impl<R> Correlated<R> {
    /// The family, link and dispersion of `glm`, with all the rows in one group, in their order.
    pub fn new(glm: Glm, correlation: Correlation) -> Self {
        Self::of(Dependent {
            glm,
            link: None,
            correlation,
            estimator: None,
            groups: None,
            times: None,
        })
    }

    /// Uses a link whose parameters are estimated too.
    pub fn link(mut self, link: ParametricLink) -> Self {
        self.specification.link = Some(link);
        self
    }

    /// Makes rows at different levels of this variable independent.
    pub fn groups(mut self, variable: impl Into<Term<R>>) -> Self {
        self.specification.groups = Some(self.read(variable));
        self
    }

    /// Places the rows of a group at these times. Without it they are at 1, 2 and so on, and a row
    /// that is left out leaves a gap.
    pub fn times(mut self, variable: impl Into<Term<R>>) -> Self {
        self.specification.times = Some(self.read(variable));
        self
    }

    /// Estimates the correlation this way.
    pub fn estimator(mut self, estimator: Estimator) -> Self {
        self.specification.estimator = Some(estimator);
        self
    }
}
