//! Counts with too many zeros, or with none.

mod law;
mod solve;

use law::Treatment;

pub(crate) use law::ZeroLaw;
use solve::TwoPart;

use crate::data::Frame;
use crate::formula::Term;
use crate::model::glm::Glm;
use crate::model::kit::{Specified, SpecifiedFit};

/// Zero-inflated, hurdle and zero-truncated counts, with the signs of R's pscl.
///
/// The counts are those of `Glm::poisson()` or `Glm::negative_binomial()`. The zero part is a logit
/// whose coefficients are named like `zero:age`, and each part has its own offsets.
///
/// ```
/// use funigirls::prelude::*;
/// use funigirls::models::Zeros;
///
/// let (fish, hours) = ([0, 0, 3, 0, 5, 2, 0, 9], [1, 2, 2, 3, 4, 4, 5, 6]);
/// let model = Zeros::inflated(Glm::poisson(), Term::mean());
/// println!("{}", model.fit(&design!(fish ~ log(hours))?)?);
/// # Ok::<(), funigirls::Error>(())
/// ```
pub type Zeros<R = Frame> = Specified<TwoPart, R>;

/// A fitted [`Zeros`] model. Standard errors are from the observed information, and its deviance is
/// minus twice its log-likelihood. `predict` gives the means that both parts make together.
pub type ZerosFit<R = Frame> = SpecifiedFit<TwoPart, R>;

impl<R> Zeros<R> {
    fn treating(treatment: Treatment, counts: Glm, zeros: Option<Term<R>>) -> Self {
        let law = ZeroLaw { treatment, has_shape: false, outcomes: Vec::new() };
        let mut model = Self::of(TwoPart { counts, law, other: None, is_formula_for_zeros: false });
        model.specification.other = zeros.map(|terms| model.read(terms));
        model
    }

    /// A row is an extra zero with a probability whose logit is linear in `zeros`.
    pub fn inflated(counts: Glm, zeros: impl Into<Term<R>>) -> Self {
        Self::treating(Treatment::Inflated, counts, Some(zeros.into()))
    }

    /// A row is above zero with a probability whose logit is linear in `zeros`, and is then a
    /// truncated count.
    pub fn hurdle(counts: Glm, zeros: impl Into<Term<R>>) -> Self {
        Self::treating(Treatment::Hurdle, counts, Some(zeros.into()))
    }

    /// Zeros are never seen.
    pub fn truncated(counts: Glm) -> Self {
        Self::treating(Treatment::Truncated, counts, None)
    }

    /// Gives the formula's terms to the zero part, and the constructor's to the counts. Lists and
    /// searches then work on the zero part.
    pub fn formula_for_zeros(mut self) -> Self {
        self.specification.is_formula_for_zeros = true;
        self
    }
}
