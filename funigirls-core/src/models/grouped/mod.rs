//! Distributions and mixtures fitted to counts in cells.

mod cells;
mod distribution;
mod fit;
mod mixture;
mod options;
mod predict;
mod problem;
mod solve;
mod start;

pub use distribution::Distribution;
pub(crate) use options::Mixture;

use crate::data::Frame;
use crate::formula::Term;
use crate::model::kit::{Specified, SpecifiedFit};
use crate::runtime::items::Items;

/// A distribution, or a mixture of several, fitted to counts in cells.
///
/// The formula's response is the count, and its terms are those of every parameter that is not
/// given others by [`vary`](Specified::vary). Each group of cells has its own total, and the
/// distribution is truncated to its cells; an infinite bound leaves that end open.
///
/// In a mixture the parameters are numbered, as `location1` and `scale2`, and each component
/// but the last has a weight, as `weight1`, which is linear in its log odds against the last.
/// A name without its number stands for all that have it.
///
/// ```
/// use funigirls::prelude::*;
/// use funigirls::{Distribution, Grouped};
///
/// let cells = Frame::builder().column("from", [0, 1, 2, 3]).column("to", [1, 2, 3, 4]);
/// let cells = cells.column("count", [9, 40, 36, 15]).build()?;
/// let model = Grouped::new(Distribution::normal(), "from", "to");
/// println!("{}", model.on(&cells).fit(&formula!(count ~ mean))?.natural("")?);
/// # Ok::<(), funigirls::Error>(())
/// ```
pub type Grouped<R = Frame> = Specified<Mixture, R>;

/// A fitted [`Grouped`] model. Its coefficients are those of each parameter's predictor, such
/// as `log(scale):mean`, and its deviance is Poisson's.
///
/// `predict` gives the probability of each new row's cell before any truncation. Such cells may
/// overlap, and need no count or group.
pub type GroupedFit<R = Frame> = SpecifiedFit<Mixture, R>;

impl<R> Grouped<R> {
    /// One distribution, for cells from `lower` (exclusive) to `upper`.
    pub fn new(
        distribution: Distribution,
        lower: impl Into<Term<R>>,
        upper: impl Into<Term<R>>,
    ) -> Self {
        Self::mixture([distribution], lower, upper)
    }

    /// A mixture. Components of one kind come out in order of location.
    pub fn mixture(
        components: impl IntoIterator<Item = Distribution>,
        lower: impl Into<Term<R>>,
        upper: impl Into<Term<R>>,
    ) -> Self {
        let variables = vec![lower.into(), upper.into()];
        let bounds = [0, 1].map(|end| variables[end].expr.clone());
        let mixture = Mixture::new(components.into_iter().collected(), bounds);
        Self { variables, ..Self::of(mixture) }
    }

    /// Takes the cells of each level of this variable for a separate sample.
    pub fn groups(mut self, variable: impl Into<Term<R>>) -> Self {
        self.specification.groups = Some(self.read(variable));
        self
    }

    /// Gives all the components one parameter of this name, which then has no number.
    pub fn share(mut self, parameter: &str) -> Self {
        self.specification.shared.push(parameter.into());
        self
    }

    /// Merges cells inwards from each end of a group, until the end cell has this count.
    pub fn pool_tails(mut self, least_count: f64) -> Self {
        self.specification.least_count = least_count;
        self
    }
}
