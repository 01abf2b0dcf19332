//! Linear and parametric composite links: μ = (C + Σ αⱼCⱼ) h(Xβ).

mod fit;
mod matrix;
mod solve;

pub use matrix::Composition;
use solve::Composite;

use crate::data::{Column, Frame};
use crate::model::glm::Glm;
use crate::model::kit::{Specified, SpecifiedFit};
use crate::numeric::parameter::Parameter;

/// A GLM for observations whose means are sums of the means of the data's rows: μ = C h(Xβ).
///
/// The formula describes the rows that are not seen. If C is square it may have the response;
/// otherwise it is one-sided, and the responses are [`observed`](Specified::observed).
///
/// ```
/// use funigirls::prelude::*;
/// use funigirls::{CompositeGlm, Composition};
///
/// # let table = Frame::builder().column("y", [2, 9, 4, 3, 15, 8, 30, 11])
/// #     .column("x", [1, 2, 3, 4, 5, 6, 7, 8])
/// #     .column("g", ["a", "a", "b", "b", "c", "c", "d", "d"]).build()?;
/// let pairs = Composition::sparse(4, 8, (0..8).map(|row| (row / 2, row, 1.0)))?;
/// let model = CompositeGlm::new(Glm::poisson(), pairs).observed([11, 7, 23, 41]);
/// println!("{}", model.on(&table).fit(&formula!(~ x))?);
/// # Ok::<(), funigirls::Error>(())
/// ```
pub type CompositeGlm<R = Frame> = Specified<Composite, R>;

/// A fitted [`CompositeGlm`]. Its per-row results, and the rows that it deletes, are the
/// observations.
///
/// `predict` gives h(Xβ): the means of rows like those of the data, before C combines them.
pub type CompositeFit<R = Frame> = SpecifiedFit<Composite, R>;

impl<R> CompositeGlm<R> {
    /// The observations have the family of `glm`, and h is the inverse of its link.
    pub fn new(glm: Glm, composition: Composition) -> Self {
        Self::of(Composite {
            glm,
            parts: vec![composition],
            parameters: Vec::new(),
            observed: None,
            weights: None,
            deleted: Vec::new(),
        })
    }

    /// Adds an unknown multiple of another matrix to C.
    pub fn plus(mut self, multiple: Parameter, composition: Composition) -> Self {
        self.specification.parameters.push(multiple);
        self.specification.parts.push(composition);
        self
    }

    /// The responses, one for each row of C.
    pub fn observed(mut self, responses: impl Into<Column>) -> Self {
        self.specification.observed = Some(responses.into());
        self
    }

    /// Their prior weights, which for binomial proportions are the numbers of trials.
    pub fn observed_weights(mut self, weights: impl Into<Column>) -> Self {
        self.specification.weights = Some(weights.into());
        self
    }
}
