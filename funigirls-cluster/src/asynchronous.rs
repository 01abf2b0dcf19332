//! The calls of a fitter as futures.

use std::sync::atomic::Ordering;

use funigirls_core::{
    BestSubsets, Criterion, DevianceTable, Fits, Fitter, Folds, Formula, Frame, Glm, Ranking,
    Result, SearchPath, Stepwise, TableFit, TableGlm, Term,
};

use crate::Table;
use crate::lockstep::OnDrop;
use crate::runtime::unblock;

/// A GLM with a table, whose calls are futures that any executor can poll. Dropping one ends its job
/// at the next pass.
#[derive(Clone, Debug)]
#[must_use]
pub struct AsyncFitter {
    glm: Glm,
    table: Table,
    prior: Option<Term>,
    frequency: Option<Term>,
}

impl AsyncFitter {
    /// Fixes the model and the data.
    pub fn new(glm: Glm, table: &Table) -> Self {
        Self { glm, table: table.clone(), prior: None, frequency: None }
    }

    /// As [`Fitter::weights`].
    pub fn weights(self, weights: impl Into<Term>) -> Self {
        Self { prior: Some(weights.into()), ..self }
    }

    /// As [`Fitter::frequencies`].
    pub fn frequencies(self, counts: impl Into<Term>) -> Self {
        Self { frequency: Some(counts.into()), ..self }
    }

    /// Runs any blocking calls, such as a fit and then its sandwich errors, on a thread of their own.
    pub async fn run<T: Send + 'static>(
        &self,
        job: impl FnOnce(Fitter<'static, TableGlm>) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let (session, is_done) = (self.table.session(), std::sync::OnceLock::new());
        let mut fitter = funigirls_core::__cluster::fitter(&self.glm, session.clone());
        fitter = self.prior.iter().cloned().fold(fitter, Fitter::weights);
        fitter = self.frequency.iter().cloned().fold(fitter, Fitter::frequencies);
        let _watch =
            OnDrop(|| session.is_cancelled.store(is_done.get().is_none(), Ordering::Relaxed));
        let outcome = unblock(move || job(fitter)).await;
        is_done.get_or_init(|| ());
        outcome
    }

    /// As [`Fitter::fit`].
    pub async fn fit(&self, formula: &Formula) -> Result<TableFit> {
        let formula = formula.clone();
        self.run(move |own| own.fit(&formula)).await
    }

    /// As [`Fitter::fit_all`].
    pub async fn fit_all(
        &self,
        formulas: impl IntoIterator<Item = Formula>,
    ) -> Result<Fits<TableFit>> {
        let formulas = Vec::from_iter(formulas);
        self.run(move |own| own.fit_all(formulas)).await
    }

    /// As [`Fits::rank`], which takes passes if the criterion is cross-validation.
    pub async fn rank(
        &self,
        fits: &Fits<TableFit>,
        criterion: &Criterion<TableFit>,
    ) -> Result<Ranking<TableFit>> {
        let (fits, criterion) = (fits.clone(), criterion.clone());
        self.run(move |_| fits.rank(&criterion)).await
    }

    /// As [`Fitter::cross_validation`].
    pub async fn cross_validation(&self, folds: &Folds) -> Result<Criterion<TableFit>> {
        let folds = folds.clone();
        self.run(move |own| own.cross_validation(&folds)).await
    }

    /// As [`Fitter::anova`].
    pub async fn anova(&self, formula: &Formula) -> Result<DevianceTable> {
        let formula = formula.clone();
        self.run(move |own| own.anova(&formula)).await
    }

    /// As [`Fitter::stepwise`]. `run` sets the search's options, and runs it.
    pub async fn stepwise(
        &self,
        start: &Formula,
        run: impl FnOnce(Stepwise<'static, TableGlm, Frame>) -> Result<SearchPath<TableFit>>
        + Send
        + 'static,
    ) -> Result<SearchPath<TableFit>> {
        let start = start.clone();
        self.run(move |own| run(own.stepwise(&start))).await
    }

    /// As [`Fitter::best_subsets`]. `run` sets the search's options, and runs it.
    pub async fn best_subsets(
        &self,
        formula: &Formula,
        run: impl FnOnce(BestSubsets<'static, TableGlm, Frame>) -> Result<Ranking<TableFit>>
        + Send
        + 'static,
    ) -> Result<Ranking<TableFit>> {
        let formula = formula.clone();
        self.run(move |own| run(own.best_subsets(&formula))).await
    }
}
