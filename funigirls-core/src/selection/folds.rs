//! Seeded k-fold cross-validation.

use std::fmt;
use std::sync::Arc;

use itertools::Itertools;
use rand::seq::SliceRandom;

use super::Criterion;
use crate::data::Frame;
use crate::design::{Dataset, Deal, Design, Encoded, Rows, Split};
use crate::formula::Term;
use crate::model::{Fitted, Fitter, Model};
use crate::runtime::items::Items;
use crate::{Error, Result};

/// How rows are dealt into folds. The same seed and data give the same folds.
///
/// ```
/// use funigirls::prelude::*;
/// use funigirls::Folds;
///
/// # let table = Frame::builder().column("y", [2, 9, 4, 3, 15, 8, 30, 11])
/// #     .column("x", [1, 2, 3, 4, 5, 6, 7, 8])
/// #     .column("g", ["a", "a", "b", "b", "c", "c", "d", "d"]).build()?;
/// let model = Glm::poisson().on(&table);
/// let criterion = model.cross_validation(&Folds::new(4, 1))?;
/// println!("{}", model.fit_all(formulas![y ~ mean, y ~ x])?.rank(&criterion)?);
/// # Ok::<(), funigirls::Error>(())
/// ```
#[must_use]
pub struct Folds<R = Frame> {
    count: usize,
    seed: u64,
    strata: Option<Term<R>>,
    groups: Option<Term<R>>,
}

impl<R: Sync> Folds<R> {
    /// So many folds, whose sizes differ by at most one.
    pub fn new(count: usize, seed: u64) -> Self {
        Self { count, seed, strata: None, groups: None }
    }

    /// Spreads each level of this variable evenly over the folds.
    pub fn strata(self, variable: impl Into<Term<R>>) -> Self {
        Self { strata: Some(variable.into()), ..self }
    }

    /// Keeps the rows of each level of this variable in one fold. With strata too, a group belongs
    /// to the stratum of its first row.
    pub fn groups(self, variable: impl Into<Term<R>>) -> Self {
        Self { groups: Some(variable.into()), ..self }
    }

    /// The fold of each row of the data, counted from 0.
    pub fn assign<D: crate::Data<R> + ?Sized>(&self, data: &D) -> Result<Vec<usize>> {
        self.deal(Dataset::new(data.source()))
    }

    fn deal(&self, mut data: Dataset<R>) -> Result<Vec<usize>> {
        data.required = self.variables();
        let table = data.table(&[])?;
        self.deal_rows(&table, &Rows::all(table.n_rows()))
    }

    pub(super) fn variables(&self) -> Vec<Term<R>> {
        self.strata.iter().chain(&self.groups).cloned().collected()
    }

    /// Deals some of a table's rows. The others are said to be in the first fold.
    pub(super) fn deal_rows(&self, table: &Frame, rows: &Rows) -> Result<Vec<usize>> {
        let codes = |term: &Option<Term<R>>| {
            let column = term.as_ref().map(|term| crate::design::evaluate(table, &term.expr));
            Ok::<_, Error>(column.transpose()?.map(|column| column.to_factor().codes))
        };
        let (strata, groups) = (codes(&self.strata)?, codes(&self.groups)?);
        let by_group = rows
            .iter()
            .into_group_map_by(|&row| groups.as_ref().map_or(row, |codes| codes[row] as usize));
        let mut units = by_group.into_values().sorted().into_vec();
        if !(2..=units.len()).contains(&self.count) {
            let kind = if groups.is_some() { "groups" } else { "rows" };
            return Err(Error::Argument(format!(
                "{} folds were asked for, but there must be from 2 to the {} {kind}",
                self.count,
                units.len()
            )));
        }
        units.shuffle(&mut crate::runtime::random::stream(self.seed, 0));
        units.sort_by_key(|rows| strata.as_ref().map(|codes| codes[rows[0]]));
        let mut folds = vec![0; table.n_rows()];
        for (turn, rows) in units.iter().enumerate() {
            rows.iter().for_each(|&row| folds[row] = turn % self.count);
        }
        Ok(folds)
    }
}

impl<M: Model<R> + Send + 'static, R: Sync> Fitter<'_, M, R> {
    /// The criterion that refits a model without each fold in turn, and adds up its
    /// [`loss`](Model::loss) on the rows left out: for a GLM, their deviance.
    ///
    /// Each fit is refitted as the model that it is. Centres, bases and knots are learnt from the
    /// other folds alone, and a level that only one fold has is an error for that candidate. Unless
    /// the folds have groups of their own, they keep the model's groups whole.
    ///
    /// Deviances of unlike families have no common scale, so a ranking of such fits is by
    /// [`log_loss`](Model::log_loss).
    pub fn cross_validation(&self, folds: &Folds<R>) -> Result<Criterion<M::Fit>> {
        let groups = folds.groups.clone().or_else(|| self.model.dependent_groups());
        let folds = Folds { groups, ..folds.clone() };
        let expr = |term: &Option<Term<R>>| term.as_ref().map(|own| own.expr.clone());
        let Folds { count, seed, .. } = folds;
        let assigned = match &self.data.surveyor {
            Some(surveyor) => Assigned::Elsewhere(surveyor.folds(Deal {
                count,
                seed,
                strata: expr(&folds.strata),
                groups: expr(&folds.groups),
            })?),
            None => Assigned::Rows(folds.deal(self.data.clone())?),
        };
        let validation = Arc::new(Validator { model: self.model.clone(), count, assigned });
        let by = |name, is_common| {
            let validation = validation.clone();
            Criterion::fallible(name, move |fit| validation.total(fit, is_common)).without_weights()
        };
        let (own, common) = (by("CV", false), by("CV log loss", true));
        Ok(own.with_fallback(move |fit| validation.model.loss_scale(fit), common))
    }
}

struct Validator<M> {
    model: M,
    count: usize,
    assigned: Assigned,
}

enum Assigned {
    /// The fold of each row of the data.
    Rows(Vec<usize>),
    Elsewhere(Box<Split>),
}

impl Assigned {
    /// The design without one fold, and that fold's rows in its columns if there are any.
    fn split<R>(&self, design: &Design<R>, fold: usize) -> Result<Option<(Design<R>, Encoded)>> {
        let assigned = match self {
            Self::Rows(assigned) => assigned,
            Self::Elsewhere(split) => {
                let [training, sample] = split(&design.encoded, fold)?;
                let trained = Design::encode(training, design.formula().clone())?;
                let unseen = Encoded { sample, ..Encoded::clone(&trained.encoded) };
                return Ok(Some((trained, unseen)));
            }
        };
        Error::check_length("folds", assigned.len(), design.encoded.sample.rows.total)?;
        let (held_out, training): (Vec<_>, Vec<_>) =
            design.rows().into_iter().partition(|&row| assigned[row] == fold);
        if held_out.is_empty() {
            return Ok(None);
        }
        let trained =
            design.without_rows(&assigned.iter().positions(|&own| own == fold).into_vec())?;
        let sample = design.encoded.sample.without(&training, &design.encoded.expansion)?;
        let unseen = trained.encoded.replay(sample)?;
        Ok(Some((trained, unseen)))
    }
}

impl<M> Validator<M> {
    fn total<R>(&self, fit: &M::Fit, is_common: bool) -> Result<f64>
    where
        M: Model<R>,
    {
        let (Self { model, assigned, .. }, design) = (self, fit.design());
        let again = model.fit_like(fit, design)?;
        if again.description() != fit.description()
            || (again.deviance() - fit.deviance()).abs() > 1e-6 * (1.0 + fit.deviance().abs())
        {
            let reason = "this fit is of another model than the one being cross-validated; \
                          implement `Model::fit_like`";
            return Err(Error::NotComparable(reason.into()));
        }
        let losses = design.encoded.sample.map((0..self.count).collected(), |fold| {
            let Some((trained, unseen)) = assigned.split(design, fold)? else { return Ok(0.0) };
            let unseen = Design::from_parts(design.formula().clone(), Arc::new(unseen));
            let refitted = model.fit_like(fit, &trained)?;
            if !refitted.converged() {
                return Err(Error::Fit(format!(
                    "the fit without fold {} did not converge",
                    fold + 1
                )));
            }
            if is_common {
                model.log_loss(&refitted, &unseen)
            } else {
                model.loss(&refitted, &unseen)
            }
        });
        losses.into_iter().sum()
    }
}

impl<R> Clone for Folds<R> {
    fn clone(&self) -> Self {
        Self { strata: self.strata.clone(), groups: self.groups.clone(), ..*self }
    }
}

impl<R> fmt::Debug for Folds<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Folds")
            .field("count", &self.count)
            .field("seed", &self.seed)
            .finish_non_exhaustive()
    }
}
