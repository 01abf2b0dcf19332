//! GLMs whose link has parameters.

mod fit;
mod solve;

pub(crate) use solve::Parametric;

use crate::data::Frame;
use crate::family::Family;
use crate::link::ParametricLink;
use crate::model::glm::Glm;
use crate::model::kit::{Specified, SpecifiedFit};

/// A GLM whose link has parameters, which are estimated with the coefficients.
///
/// Giving a parameter a formula by [`vary`](Specified::vary) makes it a non-linear composite link:
/// the mean is then a function of several linear predictors.
///
/// ```
/// use funigirls::prelude::*;
/// use funigirls::{ParametricGlm, ParametricLink};
///
/// # let table = Frame::builder().column("y", [2, 9, 4, 3, 15, 8, 30, 11])
/// #     .column("x", [1, 2, 3, 4, 5, 6, 7, 8])
/// #     .column("g", ["a", "a", "b", "b", "c", "c", "d", "d"]).build()?;
/// let model = ParametricGlm::new(Family::poisson(), ParametricLink::box_cox());
/// println!("{}", model.bound("exponent", -1.0, 1.0).on(&table).fit(&formula!(y ~ x))?);
/// # Ok::<(), funigirls::Error>(())
/// ```
pub type ParametricGlm<R = Frame> = Specified<Parametric, R>;

/// A fitted [`ParametricGlm`]. The covariance of its coefficients is adjusted for the
/// estimation of the link's parameters.
pub type ParametricFit<R = Frame> = SpecifiedFit<Parametric, R>;

impl<R> ParametricGlm<R> {
    /// A model of this family and link.
    pub fn new(family: Family, link: ParametricLink) -> Self {
        Self::of(Parametric { glm: Glm::new(family), link })
    }

    /// Takes the dispersion as known.
    pub fn dispersion(mut self, known: f64) -> Self {
        self.specification.glm = self.specification.glm.dispersion(known);
        self
    }
}

pub use fit::Information;
