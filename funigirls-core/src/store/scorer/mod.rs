//! Predictions for one row at a time, at the cost of the arithmetic.

mod compile;
mod program;
mod variables;

use std::fmt;
use std::sync::Arc;

use self::compile::compile;
use self::program::Program;
use super::SavedModel;
use crate::Result;
use crate::data::Row;
use crate::formula::{Fields, Term};
use crate::model::prediction::{Prediction, Predicts};

/// A model prepared to predict one row at a time. It is `Send`, `Sync` and cheap to clone.
///
/// ```
/// use funigirls::prelude::*;
///
/// #[derive(Row)]
/// struct Tree { girth: f64 }
///
/// let (volume, girth) = ([10.3, 18.8, 25.7, 42.6], [8.3, 10.7, 13.8, 16.3]);
/// let fit = Glm::normal().fit(&design!(volume ~ log(girth))?)?;
/// let scorer = fit.to_saved().scorer_for::<Tree>()?;
/// assert!(scorer.score(&Tree { girth: 12.0 })? > 20.0);
/// # Ok::<(), funigirls::Error>(())
/// ```
pub struct Scorer<R> {
    program: Option<Arc<Program<R>>>,
    /// For the rows that the program passes up, which include every faulty one.
    whole: Arc<Prediction<R>>,
}

impl<R: Sync> Scorer<R> {
    /// For rows of the type that a fit's formula reads. Their responses are not read.
    pub fn new(fit: &impl Predicts<Row = R>) -> Result<Self> {
        Self::prepare(fit.prediction())
    }

    fn prepare(whole: Prediction<R>) -> Result<Self> {
        let program = compile(&whole)?.map(Arc::new);
        whole.predict(&[] as &[R])?;
        Ok(Self { program, whole: Arc::new(whole) })
    }

    /// What `predict` gives for this row, to within rounding: NaN if it lacks a predictor, and an error
    /// for a level that the fit never saw or a value that is not finite.
    #[inline]
    pub fn score(&self, row: &R) -> Result<f64> {
        match self.program.as_ref().and_then(|program| program.run(row)) {
            Some(score) => Ok(score),
            None => self.score_slowly(row),
        }
    }

    #[cold]
    fn score_slowly(&self, row: &R) -> Result<f64> {
        Ok(self.whole.predict(&[row])?[0])
    }

    /// Whether sound rows are scored without allocating. That is so for all but fits to grouped data
    /// and a few rare terms, such as a comparison of two columns of text, which take the time of
    /// `predict`.
    pub fn is_compiled(&self) -> bool {
        self.program.is_some()
    }
}

impl<R: Sync> SavedModel<R> {
    /// A scorer for rows of the type that this model reads.
    pub fn scorer(&self) -> Result<Scorer<R>> {
        Scorer::prepare(self.prediction()?)
    }

    /// A scorer for any struct that has a field for each of the model's [`columns`](Self::columns).
    pub fn scorer_for<S: Row + Sync>(&self) -> Result<Scorer<S>> {
        let Prediction { predictors, rule, .. } = self.prediction()?;
        Scorer::prepare(Prediction::new(
            predictors,
            rule,
            Term { fields: Fields::of_row(), ..Term::mean() },
        ))
    }
}

impl<R> Clone for Scorer<R> {
    fn clone(&self) -> Self {
        Self { program: self.program.clone(), whole: self.whole.clone() }
    }
}

impl<R> fmt::Debug for Scorer<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Scorer")
            .field("is_compiled", &self.program.is_some())
            .finish_non_exhaustive()
    }
}
