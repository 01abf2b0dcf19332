//! The loop that fits a GLM to chunks on one machine.

use std::fmt;
use std::ops::ControlFlow;

use super::{Chunks, PartialSums, Survey};
use crate::data::Frame;
use crate::formula::{Formula, Term};
use crate::model::glm::Glm;
use crate::runtime::progress::{Progress, Watcher};
use crate::store::SavedModel;
use crate::{Error, Result};

/// A GLM with a source of chunks, which it fits in memory that does not grow with the rows.
///
/// ```
/// use funigirls::prelude::*;
///
/// # let table = Frame::builder().column("y", [2, 9, 4, 3, 15, 8, 30, 11])
/// #     .column("x", [1, 2, 3, 4, 5, 6, 7, 8])
/// #     .column("g", ["a", "a", "b", "b", "c", "c", "d", "d"]).build()?;
/// let chunks = || (0..100).map(|_| Ok(table.clone()));
/// assert_eq!(Glm::poisson().on_chunks(&chunks).fit(&formula!(y ~ x + g))?.n_obs(), 800);
/// # Ok::<(), funigirls::Error>(())
/// ```
#[must_use]
pub struct Chunked<'a, C: ?Sized> {
    glm: Glm,
    chunks: &'a C,
    weights: [Option<Term>; 2],
    watcher: Watcher<'a>,
}

impl Glm {
    /// Fixes a source of chunks, as [`on`](crate::Model::on) fixes data in memory.
    pub fn on_chunks<'a, C: Chunks + ?Sized>(&self, chunks: &'a C) -> Chunked<'a, C> {
        Chunked { glm: self.clone(), chunks, weights: [None, None], watcher: Watcher::default() }
    }
}

impl<'a, C: Chunks + ?Sized> Chunked<'a, C> {
    /// Prior weights.
    pub fn weights(mut self, weights: impl Into<Term>) -> Self {
        self.weights[0] = Some(weights.into());
        self
    }

    /// Frequency weights.
    pub fn frequencies(mut self, counts: impl Into<Term>) -> Self {
        self.weights[1] = Some(counts.into());
        self
    }

    /// Calls `report` after each chunk, with the rows read in all passes and, after the first, the
    /// share of the present one. If it breaks, the fit ends in `Error::Cancelled`.
    pub fn progress(self, report: impl FnMut(Progress) -> ControlFlow<()> + 'a) -> Self {
        Self { watcher: Watcher::new(report), ..self }
    }

    /// Gives the number of rows.
    fn pass(
        &mut self,
        expected: Option<usize>,
        mut visit: impl FnMut(&Frame) -> Result<()>,
    ) -> Result<usize> {
        let mut rows = 0;
        self.chunks.for_each_chunk(&mut |chunk| {
            visit(&chunk).map_err(|error| {
                if chunk.is_fault(&error) { error } else { error.after_rows(rows) }
            })?;
            rows += chunk.n_rows();
            self.watcher.report(chunk.n_rows(), expected.map(|all| rows as f64 / all as f64))
        })?;
        match expected.filter(|&expected| expected != rows) {
            Some(expected) => Err(Error::Argument(format!(
                "the source gave {expected} rows and then {rows}; it must give the same each time"
            ))),
            None => Ok(rows),
        }
    }

    /// Reads the chunks once for the levels and transforms, and once for each step.
    pub fn fit(mut self, formula: &Formula) -> Result<SavedModel> {
        let mut survey = Survey::new(formula);
        let [prior, frequency] = self.weights.clone();
        survey = prior.into_iter().fold(survey, Survey::weights);
        survey = frequency.into_iter().fold(survey, Survey::frequencies);
        let rows = self.pass(None, |chunk| {
            survey = survey.merge(&survey.of_chunk(chunk)?)?;
            Ok(())
        })?;
        let (layout, glm) = (survey.layout()?, self.glm.clone());
        layout.fit(&glm, &mut |request| {
            let mut sums = PartialSums::default();
            self.pass(Some(rows), |chunk| {
                sums = sums.merge(&layout.sum(&glm, request, chunk)?)?;
                Ok(())
            })?;
            Ok(sums)
        })
    }
}

impl<C: ?Sized> fmt::Debug for Chunked<'_, C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Chunked").field(&self.glm).finish()
    }
}
