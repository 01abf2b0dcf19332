//! Models whose errors are correlated within groups.

mod blocks;
mod fit;
mod germination;
mod options;
mod panel;
mod serial;
mod solve;
mod structure;

pub use germination::Germination;
use options::ErrorStructure;

pub use options::Estimator;
pub use structure::{Correlation, CorrelationFunctions, Series};

use crate::data::Frame;
use crate::formula::Term;
use crate::link::ParametricLink;
use crate::model::glm::Glm;
use crate::model::kit::{Specified, SpecifiedFit};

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
pub type Correlated<R = Frame> = Specified<ErrorStructure, R>;

/// A fitted [`Correlated`] model.
///
/// By maximum likelihood its deviance is minus twice the log-likelihood. By any other estimator
/// it is the family's, and there is no log-likelihood: rank such fits by
/// [`Criterion::qic`](crate::Criterion::qic). Standard errors take the correlation as known, as
/// those of `nlme::gls` do.
pub type CorrelatedFit<R = Frame> = SpecifiedFit<ErrorStructure, R>;

impl<R> Correlated<R> {
    /// The family, link and dispersion of `glm`, with all the rows in one group, in their order.
    pub fn new(glm: Glm, correlation: Correlation) -> Self {
        Self::of(ErrorStructure {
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
