//! A GLM with a second formula for its dispersion.

mod fit;
mod solve;

use solve::Double;

use crate::data::Frame;
use crate::formula::Term;
use crate::model::glm::Glm;
use crate::model::kit::{Specified, SpecifiedFit};

/// A double GLM: the logarithm of the dispersion is linear in terms of its own.
///
/// It maximises the extended quasi-likelihood, which is the likelihood itself for normal and
/// inverse Gaussian errors, and its saddlepoint approximation for the others.
///
/// ```
/// use funigirls::prelude::*;
/// use funigirls::DoubleGlm;
///
/// # let table = Frame::builder().column("y", [2, 9, 4, 3, 15, 8, 30, 11])
/// #     .column("x", [1, 2, 3, 4, 5, 6, 7, 8])
/// #     .column("g", ["a", "a", "b", "b", "c", "c", "d", "d"]).build()?;
/// let model = DoubleGlm::new(Glm::normal(), "x");
/// println!("{}", model.on(&table).fit(&formula!(y ~ x))?);
/// # Ok::<(), funigirls::Error>(())
/// ```
pub type DoubleGlm<R = Frame> = Specified<Double, R>;

/// A fitted [`DoubleGlm`]. Its parameters are named `log(dispersion):…`, and its deviance is
/// minus twice the extended quasi-likelihood.
pub type DoubleFit<R = Frame> = SpecifiedFit<Double, R>;

impl<R> DoubleGlm<R> {
    /// The mean has the family and link of `glm`, and the dispersion these terms.
    pub fn new(glm: Glm, dispersion: impl Into<Term<R>>) -> Self {
        let mut model = Self::of(Double(glm));
        let terms = model.read(dispersion);
        model.options.formulas.push(("dispersion".into(), terms));
        model
    }
}
