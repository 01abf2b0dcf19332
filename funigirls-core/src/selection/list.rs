//! Many formulas fitted at once, to their common rows.

use std::borrow::Borrow;
use std::collections::HashMap;
use std::ops::Deref;
use std::sync::Arc;

use indexmap::IndexSet;
use itertools::Itertools;

use super::{Criterion, Failure, Ranking};
use crate::design::{Dataset, Design, Encoded, Sample};
use crate::formula::{Formula, Term};
use crate::model::{Fitted, Fitter, Model};
use crate::runtime::items::Items;
use crate::runtime::parallel;
use crate::{Error, Result};

/// The results of a list, in its order. It dereferences to a slice of them.
#[derive(Clone, Debug)]
pub struct Fits<F> {
    results: Arc<[Result<F>]>,
    failures: Arc<[Failure]>,
    n_lost: usize,
}

impl<F: Fitted> Fits<F> {
    /// What using common rows cost: the most rows that any candidate would have gained alone.
    pub fn n_lost(&self) -> usize {
        self.n_lost
    }

    /// All the fits, or the first failure.
    pub fn all(&self) -> Result<Vec<F>> {
        self.results.iter().cloned().collected()
    }

    /// Ranks the candidates that were fitted, and names the others. It fails if none was.
    pub fn rank(&self, criterion: &Criterion<F>) -> Result<Ranking<F>> {
        let fits = self.results.iter().flatten().into_vec();
        if let (None, Some(Err(error))) = (fits.first(), self.results.first()) {
            return Err(error.clone());
        }
        let ranking = Ranking::new(fits, criterion)?.after_failures(self.failures.iter().cloned());
        Ok(Ranking { n_lost: self.n_lost, ..ranking })
    }

    /// `name` gives that of the candidate in a place.
    fn new(results: Vec<Result<F>>, n_lost: usize, name: impl Fn(usize) -> String) -> Self {
        let failure = |(place, result): (usize, &Result<F>)| {
            result.as_ref().err().map(|error| Failure::new(name(place), error.clone()))
        };
        Self {
            failures: results.iter().enumerate().filter_map(failure).collected(),
            results: results.into(),
            n_lost,
        }
    }
}

impl<F> Deref for Fits<F> {
    type Target = [Result<F>];

    fn deref(&self) -> &[Result<F>] {
        &self.results
    }
}

impl<'a, F> IntoIterator for &'a Fits<F> {
    type Item = &'a Result<F>;
    type IntoIter = std::slice::Iter<'a, Result<F>>;

    fn into_iter(self) -> Self::IntoIter {
        self.results.iter()
    }
}

impl<M: Model<R>, R: Sync> Fitter<'_, M, R> {
    /// Fits a list of formulas in parallel, all to the rows that are complete for every one.
    ///
    /// Each distinct term is encoded once, and the same list always gives the same bits. A
    /// candidate that fails is an `Err` in its place. The whole call fails only if the weights are
    /// faulty or no row is common to all.
    ///
    /// ```
    /// use funigirls::prelude::*;
    ///
    /// # let table = Frame::builder().column("y", [2, 9, 4, 3, 15, 8, 30, 11])
    /// #     .column("x", [1, 2, 3, 4, 5, 6, 7, 8])
    /// #     .column("g", ["a", "a", "b", "b", "c", "c", "d", "d"]).build()?;
    /// let fits = Glm::poisson().on(&table).fit_all(formulas![y ~ mean, y ~ x, y ~ g])?;
    /// println!("{}", fits.rank(&Criterion::aic())?);
    /// # Ok::<(), funigirls::Error>(())
    /// ```
    pub fn fit_all(
        &self,
        formulas: impl IntoIterator<Item = impl Borrow<Formula<R>>>,
    ) -> Result<Fits<M::Fit>> {
        let bind = |formula: &Formula<R>| {
            let bound = formula.bind(&self.data.source)?;
            bound.fields_of(bound.expansion()?.mentioned())?;
            Ok(bound)
        };
        let given = formulas.into_iter().into_vec();
        let formulas: Vec<Result<_>> =
            given.iter().map(|formula| bind(formula.borrow())).collected();
        let table = self.data.table(&formulas.iter().flatten().into_vec())?;
        let mut usable = formulas
            .iter()
            .map(|own| own.as_ref().map_err(Error::clone)?.expansion().cloned())
            .into_vec();
        let (sample, n_lost) = self.data.common(table, &mut usable)?;
        let formulas = usable.into_iter().zip(formulas).map(|own| own.0.and(own.1)).into_vec();
        let pool = Pool { model: &self.model, sample };
        Ok(Fits::new(pool.fit_all(&formulas), n_lost, |place| given[place].borrow().to_string()))
    }

    /// Fits one formula with each of a list of models, such as one for every link, in parallel.
    /// They share these data and weights, and one design.
    pub fn fit_models<N: Model<R> + Send>(
        &self,
        models: impl IntoIterator<Item = N>,
        formula: &Formula<R>,
    ) -> Result<Fits<N::Fit>> {
        let models = models.into_iter().into_vec();
        let mut data = self.data.clone();
        data.required.extend(models.iter().flat_map(Model::variables));
        data.refuses_categories = !models.iter().any(Model::takes_categories);
        data.refuses_blocks = !models.iter().any(Model::takes_blocks);
        let design = data.design(formula)?;
        let own = Dataset { required: self.data.required.clone(), ..data.clone() };
        let alone = if data.required.is_empty() { design.clone() } else { own.design(formula)? };
        let results = design.encoded.sample.map(models, |model| model.fit(&design));
        let name = |place: usize| format!("{formula} (model {} of the list)", place + 1);
        Ok(Fits::new(results, alone.n_rows() - design.n_rows(), name))
    }

    /// The rows of `upper`, which is bound to these data, for any formula within it.
    pub(super) fn pool(&self, upper: &Formula<R>) -> Result<Pool<'_, M>> {
        let sample = self.data.sample(self.data.table(&[upper])?, &[upper.expansion()?])?;
        Ok(Pool { model: &self.model, sample })
    }
}

/// A model and the rows that all its candidates share.
pub(super) struct Pool<'a, M> {
    pub model: &'a M,
    pub sample: Arc<Sample>,
}

impl<M> Pool<'_, M> {
    pub fn fit<R>(&self, formula: Formula<R>, neighbour: Option<&M::Fit>) -> Result<M::Fit>
    where
        M: Model<R>,
    {
        let design = Design::encode(self.sample.clone(), formula)?;
        match neighbour {
            Some(neighbour) => self.model.fit_near(&design, neighbour),
            None => self.model.fit(&design),
        }
    }

    /// Fits neighbours of `current`, each of which `adds` to it or takes from it, in parallel.
    ///
    /// As in R, a term's columns go or come and no other term is recoded to take its place, which
    /// matters only when an intercept or a margin is absent.
    pub fn fit_neighbours<R>(
        &self,
        current: &M::Fit,
        changes: Vec<(Formula<R>, bool)>,
    ) -> Vec<Result<M::Fit>>
    where
        M: Model<R>,
    {
        let own = current.formula();
        let added = changes.iter().filter(|change| change.1).flat_map(|change| change.0.terms());
        let added = added.flatten().filter(|term| !own.contains(term.clone()));
        let largest = Design::encode(self.sample.clone(), own + added.sum::<Term<R>>()).ok();
        self.sample.map(changes, |(formula, adds)| {
            let larger = largest.as_ref().filter(|_| adds).unwrap_or(current.design());
            let encoded = Encoded::within(
                self.sample.clone(),
                formula.expansion()?.clone(),
                Some(&larger.encoded),
            )?;
            self.model.fit_near(&Design::from_parts(formula, Arc::new(encoded)), current)
        })
    }

    /// Fits the largest formulas first, so that each of the others can start from the nearest of
    /// those with one term more. Which that is depends on the list alone.
    pub fn fit_all<R>(&self, formulas: &[Result<Formula<R>>]) -> Vec<Result<M::Fit>>
    where
        M: Model<R>,
    {
        if self.sample.elsewhere.is_some() {
            // Passes are what cost there, so none waits for a start.
            return self.sample.map(formulas.to_vec(), |formula| self.fit(formula?, None));
        }
        let keys = term_keys(formulas);
        let mut results: Vec<Option<Result<M::Fit>>> = vec![None; formulas.len()];
        let mut nearest: HashMap<Vec<usize>, M::Fit> = HashMap::new();
        let by_size = (0..keys.len()).into_group_map_by(|&index| keys[index].len());
        for (size, wave) in by_size.iter().sorted_by_key(|entry| entry.0).rev() {
            let fits = parallel::map(wave.clone(), |index| {
                self.fit(formulas[index].clone()?, nearest.get(&keys[index]))
            });
            nearest.clear();
            let has_followers = size.checked_sub(1).is_some_and(|size| by_size.contains_key(&size));
            for (&index, result) in wave.iter().zip(fits) {
                if has_followers && let Ok(fit) = &result {
                    for &term in &keys[index] {
                        let key = super::space::without(&keys[index], term);
                        let best = nearest.entry(key).or_insert_with(|| fit.clone());
                        if fit.deviance() > best.deviance() {
                            *best = fit.clone();
                        }
                    }
                }
                results[index] = Some(result);
            }
        }
        results.into_iter().flatten().collected()
    }
}

/// Each formula's terms as sorted numbers, equal wherever the terms and the response are.
fn term_keys<R>(formulas: &[Result<Formula<R>>]) -> Vec<Vec<usize>> {
    let (mut variables, mut terms) = (IndexSet::new(), IndexSet::new());
    let mut keys = Vec::new();
    for formula in formulas {
        let mut key = Vec::new();
        if let Ok(Ok(expansion)) = formula.as_ref().map(Formula::expansion) {
            for term in &expansion.terms {
                let own = expansion.variables_of(term).map(|expr| variables.insert_full(expr).0);
                key.push(terms.insert_full((&expansion.response, own.sorted().into_vec())).0);
            }
        }
        key.sort_unstable();
        keys.push(key);
    }
    keys
}
