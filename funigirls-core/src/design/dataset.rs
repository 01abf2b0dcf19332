//! Data with their weights, ready for any number of formulas.

use std::sync::Arc;

use itertools::Itertools;

use super::sample::Weighting;
use super::{Design, Sample};
use crate::Result;
use crate::data::{Data, Frame, Source};
use crate::formula::{Expansion, Formula, Term};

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
        let expr = |term: &Term<R>| term.expr.clone();
        let weighting = Weighting {
            prior: self.prior.as_ref().map(expr),
            frequency: self.frequency.as_ref().map(expr),
            required: self.required.iter().map(expr).collect_vec(),
            deleted: Vec::new(),
            refuses_categories: self.refuses_categories,
            refuses_blocks: self.refuses_blocks,
        };
        Sample::new(table, weighting, formulas).map(Arc::new)
    }
}

impl<R: Sync> Design<R> {
    /// Applies `formula` to `data`.
    pub fn new<D: Data<R> + ?Sized>(formula: &Formula<R>, data: &D) -> Result<Self> {
        Dataset::new(data.source()).design(formula)
    }
}
