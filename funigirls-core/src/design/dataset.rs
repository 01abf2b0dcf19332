//! Data with their weights, ready for any number of formulas.

use std::sync::Arc;

use super::sample::Weighting;
use super::{Deal, Design, Encoded, Sample};
use crate::data::{Data, Frame, Source};
use crate::formula::{Expansion, Formula, Term};
use crate::runtime::items::Items;
use crate::{Error, Result};

/// The samples without one fold of a design's rows, and of that fold alone.
pub(crate) type Split = dyn Fn(&Encoded, usize) -> Result<[Arc<Sample>; 2]> + Send + Sync;

/// What makes the samples of rows that are not in memory.
pub(crate) trait Surveyor: Send + Sync {
    /// As [`Dataset::common`].
    fn common(
        &self,
        weighting: Weighting,
        formulas: &mut [Result<Arc<Expansion>>],
    ) -> Result<(Arc<Sample>, usize)>;

    fn folds(&self, deal: Deal) -> Result<Box<Split>>;
}

pub(crate) struct Dataset<'a, R> {
    pub source: Source<'a, R>,
    pub prior: Option<Term<R>>,
    pub frequency: Option<Term<R>>,
    /// What a model reads besides its formula.
    pub required: Vec<Term<R>>,
    pub refuses_categories: bool,
    pub refuses_blocks: bool,
    /// The rows and weights of every design, where those are settled already.
    pub settled: Option<Arc<Sample>>,
    /// If so, `source` has the columns but no rows.
    pub surveyor: Option<Arc<dyn Surveyor>>,
}

impl<R> Clone for Dataset<'_, R> {
    fn clone(&self) -> Self {
        let Self { source, prior, frequency, required, .. } = self;
        Self {
            source: source.clone(),
            prior: prior.clone(),
            frequency: frequency.clone(),
            required: required.clone(),
            settled: self.settled.clone(),
            surveyor: self.surveyor.clone(),
            ..*self
        }
    }
}

impl<'a, R: Sync> Dataset<'a, R> {
    pub fn new(source: Source<'a, R>) -> Self {
        Self {
            source,
            prior: None,
            frequency: None,
            required: Vec::new(),
            refuses_categories: false,
            refuses_blocks: false,
            settled: None,
            surveyor: None,
        }
    }

    pub fn of_sample(sample: &Arc<Sample>) -> Self {
        Self { settled: Some(sample.clone()), ..Self::new(Source::Columns(sample.table.clone())) }
    }

    pub fn design(&self, formula: &Formula<R>) -> Result<Design<R>> {
        let formula = formula.bind(&self.source)?;
        let table = self.table(&[&formula])?;
        Design::encode(self.sample(table, &[formula.expansion()?])?, formula)
    }

    /// Every column that these formulas, the weights and the model read.
    pub fn table(&self, formulas: &[&Formula<R>]) -> Result<Frame> {
        let mut fields = Vec::new();
        for formula in formulas {
            fields.extend(formula.fields_of(formula.expansion()?.mentioned())?);
        }
        for term in self.prior.iter().chain(&self.frequency).chain(&self.required) {
            fields.extend(term.fields.read_by([&term.expr])?);
        }
        self.source.read(&fields)
    }

    pub fn sample(&self, table: Frame, formulas: &[&Expansion]) -> Result<Arc<Sample>> {
        if let Some(sample) = &self.settled {
            return Ok(sample.clone());
        }
        let Some(surveyor) = &self.surveyor else {
            return Sample::new(table, self.weighting(), formulas).map(Arc::new);
        };
        let mut formulas = formulas.iter().map(|&own| Ok(Arc::new(own.clone()))).into_vec();
        let common = surveyor.common(self.weighting(), &mut formulas);
        formulas.into_iter().try_for_each(|own| own.map(drop)).and(common.map(|own| own.0))
    }

    /// The rows that are complete for all of a list, and the most that any member would gain alone. A
    /// member that has no rows of its own becomes an error.
    pub fn common(
        &self,
        table: Frame,
        formulas: &mut [Result<Arc<Expansion>>],
    ) -> Result<(Arc<Sample>, usize)> {
        if let Some(surveyor) = &self.surveyor {
            return surveyor.common(self.weighting(), formulas);
        }
        let (weighted, mut most_rows) = (self.sample(table.clone(), &[])?, 0);
        for entry in &mut *formulas {
            let Ok(formula) = entry else { continue };
            match weighted
                .rows
                .complete(&table, &weighted.training, formula.mentioned())
                .map(|rows| rows.len())
            {
                Ok(0) => {
                    *entry = Err(self
                        .sample(table.clone(), &[formula])
                        .err()
                        .unwrap_or_else(Error::all_missing))
                }
                Ok(rows) => most_rows = most_rows.max(rows),
                Err(error) => *entry = Err(error),
            }
        }
        let sample = self.sample(table, &formulas.iter().flatten().map(|own| &**own).into_vec())?;
        let n_lost = most_rows.saturating_sub(sample.rows.len());
        Ok((sample, n_lost))
    }

    fn weighting(&self) -> Weighting {
        let expr = |term: &Term<R>| term.expr.clone();
        Weighting {
            prior: self.prior.as_ref().map(expr),
            frequency: self.frequency.as_ref().map(expr),
            required: self.required.iter().map(expr).into_vec(),
            deleted: Vec::new(),
            refuses_categories: self.refuses_categories,
            refuses_blocks: self.refuses_blocks,
        }
    }
}

impl<R: Sync> Design<R> {
    /// Applies `formula` to `data`.
    pub fn new<D: Data<R> + ?Sized>(formula: &Formula<R>, data: &D) -> Result<Self> {
        Dataset::new(data.source()).design(formula)
    }
}
