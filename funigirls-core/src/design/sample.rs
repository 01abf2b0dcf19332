//! Which rows a fit uses, with what weights, and the encodings that fits of those rows share.

use std::collections::HashMap;
use std::hash::Hash;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use itertools::Itertools;

use super::Rows;
use super::coding::{TermKey, TermMatrix};
use super::elsewhere::Elsewhere;
use super::evaluate::Evaluator;
use super::response::{Response, WeightedRows};
use super::training::TrainingRows;
use super::variable::Variable;
use crate::data::{Column, Frame, Numbers};
use crate::formula::{Expansion, Expr};
use crate::runtime::distinct::Distinct;
use crate::runtime::items::Items;
use crate::runtime::parallel;
use crate::{Error, Result};

/// Results by key, each computed once however many threads ask. Computing holds a lock, and so
/// must not use threads itself.
#[derive(Debug)]
pub(super) struct Cache<K, V>(Mutex<HashMap<K, Slot<V>>>);

type Slot<V> = Arc<OnceLock<Result<Arc<V>>>>;

impl<K: Clone + Eq + Hash, V> Cache<K, V> {
    fn new() -> Self {
        Self(Mutex::default())
    }

    fn get(&self, key: &K, compute: impl FnOnce() -> Result<V>) -> Result<Arc<V>> {
        let mut slots = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let slot = slots.entry(key.clone()).or_default().clone();
        drop(slots);
        slot.get_or_init(|| compute().map(Arc::new)).clone()
    }
}

/// What to weigh rows by, and which to leave out, before any formula is seen.
#[derive(Clone, Debug, Default)]
pub(crate) struct Weighting {
    pub prior: Option<Expr>,
    pub frequency: Option<Expr>,
    /// Other variables that must be present in a row, such as those of a second formula.
    pub required: Vec<Expr>,
    pub deleted: Vec<usize>,
    /// Whether the model would take the positions of a response's categories for numbers.
    pub refuses_categories: bool,
    /// Whether it would take no notice of random effects, absorbed factors or the penalty of a smooth.
    pub refuses_blocks: bool,
}

/// Each group's label, with its places among the kept rows.
pub(crate) type Groups = Vec<(String, Vec<usize>)>;

/// The rows that one or more formulas are fitted to.
#[derive(Debug)]
pub(crate) struct Sample {
    pub table: Frame,
    pub weighting: Weighting,
    pub rows: Rows,
    pub training: TrainingRows,
    pub prior: Option<Numbers>,
    pub frequency: Option<Numbers>,
    /// The rows, each counted as often as its frequency.
    pub n_obs: usize,
    /// The rows lost to missing values, apart from those that would have been deleted anyway.
    pub n_missing: usize,
    /// If so, `table` and `rows` are empty.
    pub elsewhere: Option<Arc<dyn Elsewhere>>,
    responses: Cache<Expr, Response>,
    variables: Cache<Expr, Variable>,
    terms: Cache<TermKey, TermMatrix>,
}

impl Sample {
    /// The rows of `table` that are complete for all of `formulas`.
    pub fn new(table: Frame, mut weighting: Weighting, formulas: &[&Expansion]) -> Result<Self> {
        let prior =
            weighting.prior.as_ref().map(|expr| weights(&table, expr, false)).transpose()?;
        let frequency =
            weighting.frequency.as_ref().map(|expr| weights(&table, expr, true)).transpose()?;
        let mut deleted = weighting.deleted.clone();
        for weights in prior.iter().chain(&frequency) {
            deleted.extend(weights.iter().positions(|&weight| weight == 0.0));
        }
        let responses = formulas.iter().filter_map(|formula| formula.response.as_ref()).dedup();
        for response in responses.clone() {
            deleted.extend(Response::rows_without_trials(&table, response));
        }
        let present = Rows::all(table.n_rows()).without(deleted.clone());
        let predictors = formulas.iter().flat_map(|formula| &formula.variables);
        let others = weighting.prior.iter().chain(&weighting.frequency).chain(&weighting.required);
        let needed = responses.chain(predictors).chain(others);
        let counts = (frequency.is_some() || !deleted.is_empty()).then(|| {
            let mut counts = frequency.as_deref().map_or(vec![1.0; present.total], <[f64]>::to_vec);
            deleted.iter().for_each(|&row| counts[row] = 0.0);
            counts
        });
        let training = TrainingRows::of(counts);
        let rows = present.complete(&table, &training, needed.clone())?;
        if rows.len() == 0 {
            return Err(Error::NoRows { reason: why_no_rows(&table, &present, needed) });
        }

        if rows.len() < present.len() {
            // A sample made from this one, for just one of the formulas, must lack the same rows.
            let mentioned = formulas.iter().flat_map(|formula| formula.mentioned());
            weighting.required =
                weighting.required.iter().chain(mentioned).distinct().cloned().collected();
        }
        let keep = |weights: Option<Numbers>, expr: &Option<Expr>| {
            weights
                .zip(expr.as_ref())
                .map(|(weights, expr)| rows.take_finite(&weights, expr))
                .transpose()
        };
        let (prior, frequency) =
            (keep(prior, &weighting.prior)?, keep(frequency, &weighting.frequency)?);
        Ok(Self {
            n_obs: frequency
                .as_ref()
                .map_or(rows.len(), |counts| counts.iter().sum::<f64>() as usize),
            n_missing: present.len() - rows.len(),
            elsewhere: None,
            training,
            responses: Cache::new(),
            variables: Cache::new(),
            terms: Cache::new(),
            table,
            weighting,
            rows,
            prior,
            frequency,
        })
    }

    /// So many observations and dropped rows that are elsewhere, with what their variables learnt there.
    #[cfg(feature = "cluster")]
    pub fn hollow(
        table: Frame,
        (n_obs, n_missing): (usize, usize),
        elsewhere: Arc<dyn Elsewhere>,
        learnt: impl IntoIterator<Item = (Expr, bool, Result<super::Learnt>)>,
    ) -> Self {
        let (responses, variables) = (Cache::new(), Cache::new());
        for (expr, is_response, learnt) in learnt {
            if is_response {
                _ = responses.get(&expr, || learnt.map(Response::hollow));
            } else {
                _ = variables.get(&expr, || learnt.map(Variable::hollow));
            }
        }
        Self {
            table,
            weighting: Weighting { refuses_blocks: true, ..Weighting::default() },
            rows: Rows::all(0),
            training: TrainingRows::default(),
            prior: None,
            frequency: None,
            n_obs,
            n_missing,
            elsewhere: Some(elsewhere),
            responses,
            variables,
            terms: Cache::new(),
        }
    }

    /// Maps jobs that read these rows, in parallel.
    pub fn map<T: Send, U: Send>(&self, items: Vec<T>, f: impl Fn(T) -> U + Sync) -> Vec<U> {
        let run = |all: std::ops::Range<usize>, job: &parallel::Indexed| match &self.elsewhere {
            Some(rows) => rows.together(all.len(), job),
            None => parallel::run_each(all, job),
        };
        parallel::map_by(&run, items, &f)
    }

    /// This sample less some rows of the data, for one of its formulas.
    pub fn without(&self, rows: &[usize], formula: &Expansion) -> Result<Arc<Self>> {
        self.check_here()?;
        self.rows.check(rows)?;
        let weighting = Weighting {
            deleted: [&self.weighting.deleted, rows].concat(),
            ..self.weighting.clone()
        };
        Self::new(self.table.clone(), weighting, &[formula]).map(Arc::new)
    }

    /// This sample with other weights of one `kind`, for one of its formulas.
    pub fn reweighed(
        &self,
        name: &str,
        values: Column,
        kind: fn(&mut Weighting) -> &mut Option<Expr>,
        formula: &Expansion,
    ) -> Result<Arc<Self>> {
        self.check_here()?;
        let (table, name) = self.table.with_new(name, values)?;
        let mut weighting = self.weighting.clone();
        *kind(&mut weighting) = Some(Expr::Column(name));
        Self::new(table, weighting, &[formula]).map(Arc::new)
    }

    pub fn check_here(&self) -> Result<()> {
        self.elsewhere.as_ref().map_or(Ok(()), |_| Err(super::response::not_in_memory()))
    }

    /// A kept row's frequency weight.
    pub fn copies(&self, row: usize) -> f64 {
        self.frequency.as_ref().map_or(1.0, |counts| counts[row])
    }

    pub(super) fn response(&self, expr: &Expr) -> Result<Arc<Response>> {
        self.responses.get(expr, || Response::learn(self.weighted(), expr))
    }

    pub(super) fn weighted(&self) -> WeightedRows<'_> {
        let Self { table, rows, training, prior, frequency, .. } = self;
        WeightedRows {
            table,
            rows,
            training,
            prior,
            frequency,
            refuses_categories: self.weighting.refuses_categories,
        }
    }

    pub(super) fn variable(&self, expr: &Expr) -> Result<Arc<Variable>> {
        let learn = || Variable::learn(&self.table, &self.rows, &self.training, expr);
        // A column that is used as it lies costs more to remember than to find again.
        let is_plain = self.rows.len() == self.rows.total
            && self.elsewhere.is_none()
            && matches!(expr, Expr::Column(name) if self.table.get(name).is_some_and(|own| own.numbers().is_some()));
        if is_plain { learn().map(Arc::new) } else { self.variables.get(expr, learn) }
    }

    pub(super) fn term(&self, key: &TermKey, variables: &[&Variable]) -> Result<Arc<TermMatrix>> {
        self.terms.get(key, || Ok(TermMatrix::new(key, variables)))
    }

    /// The value of `expr` in the kept rows.
    pub fn column(&self, expr: &Expr) -> Result<Column> {
        expr.check_value()?;
        let column = self.rows.take(Evaluator::learning(&self.table, &self.training).column(expr)?);
        match column.missing_rows().first() {
            Some(&index) => Err(Error::value(
                expr.label(),
                self.rows.original(index),
                "missing",
                "the model needs it",
            )),
            None => Ok(column),
        }
    }

    /// The same for a numeric variable, which may be infinite.
    pub fn numbers(&self, expr: &Expr) -> Result<Numbers> {
        super::operators::as_numbers(self.column(expr)?, expr, &"the model")
    }

    /// The kept rows at each level of a variable that has some. No variable makes one group.
    pub fn groups(&self, variable: Option<&Expr>) -> Result<Groups> {
        let Some(variable) = variable else {
            return Ok(vec![(String::new(), (0..self.rows.len()).collect())]);
        };
        let factor = self.column(variable)?.to_factor();
        let mut groups =
            factor.levels.iter().map(|level| (level.to_string(), Vec::new())).into_vec();
        factor.codes.iter().enumerate().for_each(|(row, &code)| groups[code as usize].1.push(row));
        groups.retain(|group| !group.1.is_empty());
        Ok(groups)
    }

    pub fn check_unweighted(&self, model: &str) -> Result<()> {
        let is_plain = self
            .prior
            .iter()
            .chain(&self.frequency)
            .all(|weights| weights.iter().all(|&weight| weight == 1.0));
        if is_plain {
            Ok(())
        } else {
            Err(Error::Argument(format!("{model} takes no weights but 0 and 1")))
        }
    }

    /// Whether both have the same rows and weights.
    pub fn difference(&self, other: &Self) -> Option<&'static str> {
        if let (Some(own), Some(theirs)) = (&self.elsewhere, &other.elsewhere) {
            own.difference(&**theirs)
        } else if self.rows != other.rows {
            Some(
                "they were fitted to different rows; fit them as one list, which uses their \
                 common rows",
            )
        } else if (&self.prior, &self.frequency) != (&other.prior, &other.frequency) {
            Some("they have different weights")
        } else {
            None
        }
    }
}

fn why_no_rows<'a>(
    table: &Frame,
    present: &Rows,
    mut needed: impl Iterator<Item = &'a Expr>,
) -> String {
    let is_absent = |expr: &&Expr| {
        present.complete(table, &TrainingRows::default(), [*expr]).is_ok_and(|rows| rows.len() == 0)
    };
    match (table.n_rows(), present.len(), needed.find(is_absent)) {
        (0, ..) => "the data are empty".into(),
        (_, 0, _) => "every row has a weight of zero".into(),
        (.., Some(expr)) => format!("`{}` is missing in every row", expr.label()),
        _ => "every row has a missing value".into(),
    }
}

/// Beyond this, a sum of counts would no longer be exact.
const MOST_REPEATS: f64 = 1e15;

fn weights(table: &Frame, expr: &Expr, whole: bool) -> Result<Numbers> {
    expr.check_value()?;
    let weights = Evaluator::learning(table, &TrainingRows::default()).numbers(expr, &"weights")?;
    for (row, &weight) in weights.iter().enumerate() {
        if weight < 0.0 {
            return Err(Error::value(expr.label(), row, weight, "a weight cannot be negative"));
        }
        if whole && (weight.fract() > 0.0 || weight > MOST_REPEATS) {
            let reason = "a frequency weight counts repeats of its row, so it must be whole; \
                          other weights are prior weights";
            return Err(Error::value(expr.label(), row, weight, reason));
        }
    }
    Ok(weights)
}
