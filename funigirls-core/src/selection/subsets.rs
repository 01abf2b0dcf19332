//! Exact best subsets.

use std::fmt;
use std::ops::{Bound, ControlFlow, RangeBounds};

use super::anchored::Anchored;
use super::branch::{Branching, Fixed, Set, Tree, members};
use super::criterion::is_saturated;
use super::leaders::Leaders;
use super::list::Pool;
use super::trees::{Refits, Sweeps};
use super::{Criterion, Failure, Ranking, Subsets};
use crate::formula::{Formula, Term};
use crate::model::{Fitted, Fitter, Model, Optimum};
use crate::runtime::items::Items;
use crate::runtime::progress::{Progress, Watcher};
use crate::{Error, Result};

/// The most candidates, by default, when each is fitted and when most bounds need a fit.
const MOST_ENUMERATED: u128 = 1 << 20;
const MOST_REFITTED: u128 = 1 << 30;
/// With fewer rows than this for each column, the quadratic of a GLM gives weak bounds.
const ROWS_A_COLUMN: usize = 10;
const MOST_WORK: u64 = 1 << 29;
/// How many candidates are fitted, and held, at once.
const BATCH: usize = 256;
/// Failures past so many are only counted, so that memory does not grow with the candidates.
const MOST_NAMED: usize = 1000;

/// A search for the best subsets of a formula's terms, waiting to be run by [`best`](Self::best)
/// or [`best_of_each_size`](Self::best_of_each_size).
#[must_use]
pub struct BestSubsets<'a, M: Model<R>, R> {
    fitter: Fitter<'a, M, R>,
    formula: Formula<R>,
    kept: Vec<Term<R>>,
    sizes: (Bound<usize>, Bound<usize>),
    criterion: Criterion<M::Fit>,
    limit: Option<u128>,
    most_work: u64,
    watcher: Watcher<'a>,
}

impl<'a, M: Model<R>, R: Sync> Fitter<'a, M, R> {
    /// An exact search among the [`subsets`](Formula::subsets) of a formula, on its rows.
    ///
    /// With an information criterion it prunes by branch and bound. With any other, it fits every
    /// candidate and keeps only the leaders.
    ///
    /// ```
    /// use funigirls::prelude::*;
    ///
    /// # let table = Frame::builder().column("y", [2, 9, 4, 3, 15, 8, 30, 11])
    /// #     .column("x", [1, 2, 3, 4, 5, 6, 7, 8])
    /// #     .column("g", ["a", "a", "b", "b", "c", "c", "d", "d"]).build()?;
    /// let ranking = Glm::normal().on(&table).best_subsets(&formula!(y ~ .)).best_of_each_size()?;
    /// assert_eq!(ranking.len(), 3);
    /// # Ok::<(), funigirls::Error>(())
    /// ```
    pub fn best_subsets(&self, formula: &Formula<R>) -> BestSubsets<'a, M, R> {
        BestSubsets {
            fitter: self.clone(),
            formula: formula.clone(),
            kept: Vec::new(),
            sizes: (Bound::Unbounded, Bound::Unbounded),
            criterion: Criterion::aic(),
            limit: None,
            most_work: MOST_WORK,
            watcher: Watcher::default(),
        }
    }
}

impl<'a, M: Model<R>, R: Sync> BestSubsets<'a, M, R> {
    /// Forces these terms, and their margins, into every model.
    pub fn keep(mut self, terms: impl Into<Term<R>>) -> Self {
        self.kept.push(terms.into());
        self
    }

    /// Considers only models with so many terms, counting the forced ones and not the intercept.
    pub fn sizes(self, sizes: impl RangeBounds<usize>) -> Self {
        Self { sizes: (sizes.start_bound().cloned(), sizes.end_bound().cloned()), ..self }
    }

    /// Ranks by this criterion. The default is AIC.
    pub fn criterion(self, criterion: Criterion<M::Fit>) -> Self {
        Self { criterion, ..self }
    }

    /// Refuses to search among more candidates than this. By default there is no such limit for least
    /// squares, nor for a binomial or Poisson model with its own link and ten rows for each column. It
    /// is 2³⁰ for other searches that can prune, and 2²⁰ for those that cannot.
    pub fn limit(self, candidates: u128) -> Self {
        Self { limit: Some(candidates), ..self }
    }

    /// Stops a search that prunes after this much work, with the best so far and a
    /// [`bound`](Ranking::bound). A model whose misfit comes from cross-products counts 1, and one that
    /// is fitted 4096. The default is 2²⁹.
    pub fn most_work(self, work: u64) -> Self {
        Self { most_work: work, ..self }
    }

    /// Calls `report` now and then. If it breaks, the search ends in `Error::Cancelled`.
    pub fn progress(self, report: impl FnMut(Progress) -> ControlFlow<()> + 'a) -> Self {
        Self { watcher: Watcher::new(report), ..self }
    }

    /// The best `count` models of any size.
    pub fn best(self, count: usize) -> Result<Ranking<M::Fit>> {
        self.search(count, false)
    }

    /// The best model with each number of terms.
    pub fn best_of_each_size(self) -> Result<Ranking<M::Fit>> {
        self.search(1, true)
    }

    fn search(self, count: usize, by_size: bool) -> Result<Ranking<M::Fit>> {
        let subsets = self.formula.bind(&self.fitter.data.source)?.subsets()?.sizes(self.sizes);
        let subsets = self.kept.iter().try_fold(subsets, Subsets::keep)?;
        let candidates = subsets.choices.count(&subsets.space.margins);
        if count == 0 || candidates == 0 {
            return Err(Error::Argument(
                "the sizes and the number of models asked for leave no model to find".into(),
            ));
        }
        let pool = self.fitter.pool(&subsets.space.formula)?;
        let Self { criterion, limit, most_work, watcher, .. } = self;
        let mut search = Search {
            pool,
            subsets,
            criterion,
            watcher,
            limit,
            most_work,
            candidates,
            count,
            by_size,
        };
        let ranking = match search.prune()? {
            Some(Pruned { winners, full, shortfall }) => {
                let (pool, space) = (&search.pool, &search.subsets.space);
                let fits = pool.sample.map(winners, |(_, terms)| {
                    pool.fit(space.formula_of(members(terms)), Some(&full))
                });
                let ranking = Ranking::new(
                    &fits.into_iter().try_collected::<_, Vec<_>, _>()?,
                    &search.criterion,
                )?;
                Ranking { bound: shortfall.map(|own| ranking[0].score() + own), ..ranking }
            }
            None => search.enumerate()?,
        };
        search.watcher.report(0, Some(1.0)).map(|()| ranking)
    }
}

struct Pruned<F> {
    winners: Vec<(f64, Set)>,
    full: F,
    /// If the search was cut short, the least that another model's score could be above the best's.
    shortfall: Option<f64>,
}

struct Search<'a, 'w, M: Model<R>, R> {
    pool: Pool<'a, M>,
    subsets: Subsets<R>,
    criterion: Criterion<M::Fit>,
    watcher: Watcher<'w>,
    limit: Option<u128>,
    most_work: u64,
    candidates: u128,
    count: usize,
    by_size: bool,
}

impl<M: Model<R>, R> Search<'_, '_, M, R> {
    fn check_size(&self, default: u128) -> Result<()> {
        let limit = self.limit.unwrap_or(default);
        if self.candidates <= limit {
            return Ok(());
        }
        Err(Error::TooLarge {
            what: "the candidate models number up to".into(),
            size: self.candidates,
            limit,
            advice: "search fewer terms or sizes, search stepwise, or raise the limit",
        })
    }

    fn leaders<T>(&self) -> Leaders<T> {
        Leaders::new(
            self.count,
            self.by_size,
            self.subsets.choices.sizes.clone(),
            self.subsets.space.len(),
        )
    }

    /// The winners by branch and bound, if there are bounds and they are worth having.
    fn prune(&mut self) -> Result<Option<Pruned<M::Fit>>> {
        let (space, optimum) = (&self.subsets.space, self.pool.model.optimum());
        // The tree starts from the full model, which is far from a few small candidates.
        let is_worthwhile =
            space.len() <= Set::BITS as usize && self.candidates > space.len().pow(2) as u128;
        // Where passes are what cost, one batch takes fewer than any tree of fits.
        let is_one_batch = self.pool.sample.elsewhere.is_some() && self.candidates <= BATCH as u128;
        let is_worthwhile = is_worthwhile && (optimum == Optimum::LeastSquares || !is_one_batch);
        let Some(penalty) =
            self.criterion.penalty().filter(|_| is_worthwhile && optimum != Optimum::Other)
        else {
            return Ok(None);
        };
        self.check_size(u128::MAX)?;
        let full = self.pool.fit(space.formula.clone(), None).ok();
        let full =
            full.filter(|full| full.converged() && full.design().encoded.has_stable_coding());
        // A saturated model has no score, and bounds none of those within it.
        let misfit = |full: &M::Fit| {
            if is_saturated(full) { Ok(f64::NEG_INFINITY) } else { penalty.misfit(full) }
        };
        let Some((Ok(misfit), full)) = full.map(|full| (misfit(&full), full)) else {
            return Ok(None);
        };

        let (mut leaders, mut guesses) = (self.leaders(), self.leaders());
        let refits = || Refits { pool: &self.pool, space, penalty, full: &full };
        let is_linear = optimum == Optimum::LeastSquares;
        let sweeps = is_linear.then(|| Sweeps::new(&full, penalty)).flatten();
        let anchored = (!is_linear).then(|| Anchored::new(refits(), misfit)).flatten();
        if !is_linear && (anchored.is_none() || full.n_obs() < ROWS_A_COLUMN * full.rank()) {
            self.check_size(MOST_REFITTED)?;
        }
        let mut root =
            Root { misfit, fit: &full, subsets: &self.subsets, most_work: self.most_work };
        let watcher = &mut self.watcher;
        let shortfall = if let Some((tree, node)) = sweeps {
            root.misfit = full.deviance();
            root.branch(tree, &node, &mut leaders, watcher)?.1
        } else if let Some((mut tree, node)) = anchored {
            // The quadratic's own winners are fitted first, so that the proof starts from high bars.
            tree.is_trusting = true;
            let mut tree = Root { most_work: root.most_work / 8, ..root }
                .branch(tree, &node, &mut guesses, watcher)?
                .0;
            let guesses = self
                .pool
                .sample
                .map(guesses.into_scored(), |(_, terms)| (terms, refits().fit(terms, &full)));
            for (terms, (misfit, fit)) in
                guesses.into_iter().filter_map(|own| Some((own.0, own.1?)))
            {
                leaders.offer(
                    tree.score(misfit, fit.n_parameters()),
                    terms.count_ones() as usize,
                    terms,
                );
            }
            tree.is_trusting = false;
            root.branch(tree, &node, &mut leaders, watcher)?.1
        } else {
            root.branch(refits(), &(full.clone(), misfit), &mut leaders, watcher)?.1
        };
        Ok(Some(Pruned { winners: leaders.into_scored(), full, shortfall }))
    }

    fn enumerate(&mut self) -> Result<Ranking<M::Fit>> {
        self.check_size(MOST_ENUMERATED)?;
        let (mut leaders, mut failures, mut n_failed, mut tried) =
            (self.leaders(), Vec::new(), 0, 0);
        loop {
            let batch = self.subsets.by_ref().take(BATCH).into_vec();
            if batch.is_empty() {
                break;
            }
            self.watcher.report(batch.len(), Some(tried as f64 / self.candidates as f64))?;
            tried += batch.len();
            let (pool, criterion) = (&self.pool, &self.criterion);
            for result in pool.sample.map(batch, |formula| {
                let scored = pool
                    .fit(formula.clone(), None)
                    .and_then(|fit| Ok((criterion.score(&fit)?, fit)));
                scored.map_err(|error| Box::new(Failure::new(formula.to_string(), error)))
            }) {
                match result {
                    Ok((score, fit)) => leaders.offer(score, fit.design().encoded.terms.len(), fit),
                    Err(failure) => {
                        failures.extend((n_failed < MOST_NAMED).then_some(*failure));
                        n_failed += 1;
                    }
                }
            }
        }
        match failures.first() {
            Some(first) if n_failed == tried => Err(first.error().clone()),
            _ => Ok(Ranking {
                n_failed,
                failures: failures.into(),
                ..Ranking::from_scores(leaders.into_scored(), &self.criterion)?
            }),
        }
    }
}

/// The full model, as the top of a tree.
struct Root<'a, F: Fitted> {
    misfit: f64,
    fit: &'a F,
    subsets: &'a Subsets<F::Row>,
    most_work: u64,
}

impl<F: Fitted> Root<'_, F> {
    /// Gives the tree back, with the shortfall of a search that was cut short.
    fn branch<T: Tree>(
        &self,
        tree: T,
        node: &T::Node,
        leaders: &mut Leaders<Set>,
        watcher: &mut Watcher,
    ) -> Result<(T, Option<f64>)> {
        // With aliasing, a term may add no parameter at all.
        let is_aliased = self.fit.rank() < self.fit.coefficients().len();
        let terms = &self.fit.design().encoded.terms;
        let widths =
            terms.iter().map(|term| if is_aliased { 0 } else { term.columns.len() }).into_vec();
        let parameters = self.fit.n_parameters()
            - if is_aliased { self.fit.rank() } else { widths.iter().sum() };
        let set = |flags: &[bool]| {
            flags.iter().rev().fold(0, |set: Set, &flag| set << 1 | Set::from(flag))
        };
        let all = set(&vec![true; terms.len()]);
        let is_new = self.misfit.is_finite() && !leaders.has(&all);
        let mut branching =
            Branching::new(tree, &self.subsets.space.margins, widths, leaders, watcher);
        branching.most_work = self.most_work;
        if is_new {
            branching.offer(all, self.misfit, self.fit.n_parameters());
        }
        let fixed =
            branching.fix(Fixed { terms: 0, parameters }, set(&self.subsets.choices.forced));
        branching.visit(node, all, fixed, 1.0)?;
        let Branching { tree, abandoned, .. } = branching;
        let shortfall =
            abandoned.is_finite().then(|| tree.difference(leaders.best(), abandoned).min(0.0));
        Ok((tree, if abandoned == f64::NEG_INFINITY { Some(abandoned) } else { shortfall }))
    }
}

impl<M: Model<R>, R> fmt::Debug for BestSubsets<'_, M, R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("BestSubsets").field("formula", &self.formula).finish_non_exhaustive()
    }
}
