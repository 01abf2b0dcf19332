//! A fit by chunks as steps that another program drives.

use super::PartialSums;
use super::pass::{Layout, Request};
use crate::data::Frame;
use crate::model::glm::Glm;
use crate::store::SavedModel;
use crate::{Error, Result};

/// What the next pass over the chunks is to add up, with all that earlier ones found.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[must_use]
pub struct Plan {
    layout: Layout,
    request: Request,
    /// A fit that must pause between passes is run again on these, as far as they take it.
    answers: Vec<PartialSums>,
}

/// What a step leads to.
#[derive(Clone, Debug)]
#[non_exhaustive]
#[expect(clippy::large_enum_variant, reason = "programs match on the plan itself")]
pub enum Advance {
    /// Another pass.
    Again(Plan),
    /// The fit.
    Done(SavedModel),
}

impl Plan {
    pub(super) fn new(layout: Layout) -> Self {
        Self { layout, request: Request::default(), answers: Vec::new() }
    }

    /// This pass's sums over one chunk. Every call must be given the same `glm`.
    pub fn sum(&self, glm: &Glm, chunk: &Frame) -> Result<PartialSums> {
        let mut sums = self.layout.sum(glm, &self.request, chunk)?;
        sums.pass = self.answers.len();
        Ok(sums)
    }

    /// Takes in the sums over all the chunks.
    pub fn step(&self, glm: &Glm, sums: &PartialSums) -> Result<Advance> {
        if sums.n_obs == 0 {
            return Err(Error::NoRows { reason: "no chunk has a complete row".into() });
        }
        let answers = [&self.answers[..], std::slice::from_ref(sums)].concat();
        if answers.iter().enumerate().any(|(pass, sums)| sums.pass != pass) {
            return Err(Error::Argument("the sums are of another pass".into()));
        }
        let (width, mut known, mut next) =
            (self.layout.recipe.checked_width()?, answers.iter(), None);
        let fitted = self.layout.fit(glm, &mut |request| match known.next() {
            Some(sums) => sums.check(request.size(width)).map(|()| sums.clone()),
            None => {
                next = Some(request.clone());
                Err(Error::Cancelled)
            }
        });
        match next {
            Some(request) => {
                Ok(Advance::Again(Self { layout: self.layout.clone(), request, answers }))
            }
            None => fitted.map(Advance::Done),
        }
    }
}
