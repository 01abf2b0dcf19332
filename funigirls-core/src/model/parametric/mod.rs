//! GLMs whose link has parameters.

mod fit;
mod solve;

pub(crate) use solve::Parametric;

use super::glm::Glm;
use super::joint::joint_model;
use crate::family::Family;
use crate::link::ParametricLink;

joint_model! {
    /// A GLM whose link has parameters, which are estimated with the coefficients.
    ///
    /// Giving a parameter a formula by [`vary`](Self::vary) makes it a non-linear composite link:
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
    ParametricGlm(Parametric),
    /// A fitted [`ParametricGlm`]. The covariance of its coefficients is adjusted for the
    /// estimation of the link's parameters.
    ParametricFit
}
joint_model!(reads ParametricGlm);
joint_model!(varies ParametricGlm);
joint_model!(scores ParametricFit);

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
