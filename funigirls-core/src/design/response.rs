//! The left-hand side as numbers.

use std::sync::OnceLock;

use itertools::Itertools;

use super::Rows;
use super::evaluate::Evaluator;
use super::training::{Memo, TrainingRows};
use crate::data::{Categories, Frame, Name, Numbers, Storage};
use crate::formula::{Expr, Meaning};
use crate::runtime::items::Items;
use crate::{Error, Result};

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum ResponseForm {
    /// The formula has no left-hand side.
    Absent,
    Numbers,
    /// The levels for failure and for success.
    Factor([Name; 2]),
    /// Successes out of these trials.
    Counts(Numbers),
    /// A factor of three or more levels, whose positions are the values.
    Categories(Vec<Name>),
    /// The counts of three or more categories: their totals, and each one's name and share.
    Table(Numbers, Vec<(Name, Numbers)>),
    /// Times known to lie between these ends.
    Censored([Numbers; 2]),
    /// Its values are not in memory. If it is a factor, these are its levels.
    #[cfg(feature = "cluster")]
    Elsewhere(Option<Vec<Name>>),
}

/// A response in the kept rows. Binomial counts become proportions.
#[derive(Clone, Debug)]
pub(crate) struct Response {
    pub expr: Expr,
    pub values: Numbers,
    pub form: ResponseForm,
    /// Prior weights times frequencies times trials.
    pub weights: Option<Numbers>,
    memos: Vec<Memo>,
    summary: OnceLock<Summary>,
}

/// What every fit of a response asks about it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Summary {
    pub total_weight: f64,
    pub mean_weight: f64,
    pub mean: f64,
    pub binary: bool,
    pub constant: bool,
}

/// What a response is read from.
#[derive(Clone, Copy)]
pub(super) struct WeightedRows<'a> {
    pub table: &'a Frame,
    pub rows: &'a Rows,
    pub training: &'a TrainingRows,
    pub prior: &'a Option<Numbers>,
    pub frequency: &'a Option<Numbers>,
    pub refuses_categories: bool,
}

impl ResponseForm {
    fn of_levels(levels: Vec<Name>) -> Self {
        <[Name; 2]>::try_from(levels).map_or_else(Self::Categories, Self::Factor)
    }

    pub fn levels(&self) -> Option<&[Name]> {
        match self {
            Self::Factor(levels) => Some(levels),
            Self::Categories(levels) => Some(levels),
            _ => None,
        }
    }

    fn refuse_categories(&self, expr: &Expr) -> Result<()> {
        let count = match self {
            Self::Categories(levels) => levels.len(),
            Self::Table(_, parts) => parts.len(),
            _ => return Ok(()),
        };
        let reason = format!(
            "has {count} levels, but a response must be numeric or have two; for more, use a multinomial or ordinal model"
        );
        Err(Error::term(expr, reason))
    }
}

impl Response {
    #[cfg(feature = "cluster")]
    pub(super) fn hollow(learnt: super::Learnt) -> Self {
        let (values, form) = (Vec::new().into(), ResponseForm::Elsewhere(learnt.form.levels()));
        Self {
            expr: learnt.expr,
            values,
            form,
            weights: None,
            memos: Vec::new(),
            summary: OnceLock::new(),
        }
    }

    pub(super) fn learn(sample: WeightedRows, expr: &Expr) -> Result<Self> {
        Self::read(sample, expr, Evaluator::learning(sample.table, sample.training), None)
    }

    /// A response that, if it is a factor, has these levels in all the data.
    pub(super) fn with_levels(
        sample: WeightedRows,
        expr: &Expr,
        levels: Option<&[Name]>,
    ) -> Result<Self> {
        let known = levels.map(|levels| ResponseForm::of_levels(levels.to_vec()));
        Self::read(sample, expr, Evaluator::learning(sample.table, sample.training), known.as_ref())
    }

    /// The same response in other rows.
    pub(super) fn replay(&self, sample: WeightedRows) -> Result<Self> {
        Self::read(
            sample,
            &self.expr,
            Evaluator::replaying(sample.table, &self.memos),
            Some(&self.form),
        )
    }

    fn read(
        sample: WeightedRows,
        expr: &Expr,
        mut evaluator: Evaluator,
        known: Option<&ResponseForm>,
    ) -> Result<Self> {
        let rows = sample.rows;
        let censored = super::censoring::intervals(&mut evaluator, rows, expr)?;
        if censored.is_none() {
            rows.check_inputs(sample.table, expr)?;
        }
        let (values, form) = match (counts(&mut evaluator, expr)?, censored) {
            (_, Some((typical, ends))) => (typical, ResponseForm::Censored(ends)),
            (Some((successes, trials)), _) => proportions(rows, expr, &successes, &trials)?,
            _ if matches!(expr.meaning()?, Some(Meaning::Table(_))) => {
                shares(&mut evaluator, rows, expr)?
            }
            _ if *expr == Expr::Nothing => (Vec::new().into(), ResponseForm::Absent),
            _ => match evaluator.column(expr)?.0 {
                Storage::Numbers(numbers) => {
                    (rows.take_finite(&numbers, expr)?, ResponseForm::Numbers)
                }
                Storage::Factor(factor) if factor.logical => {
                    (rows.take_finite(&factor.to_numbers(), expr)?, ResponseForm::Numbers)
                }
                Storage::Factor(factor) => successes(rows, expr, factor, known)?,
            },
        };
        if sample.refuses_categories {
            form.refuse_categories(expr)?;
        }
        let trials = if let ResponseForm::Counts(trials) | ResponseForm::Table(trials, _) = &form {
            Some(trials)
        } else {
            None
        };
        let factors = sample.prior.iter().chain(sample.frequency).chain(trials).cloned();
        let weights = factors.reduce(|product, factor| product.zip_with(&factor, |a, b| a * b));
        Ok(Self {
            expr: expr.clone(),
            values,
            form,
            weights,
            memos: evaluator.memos,
            summary: OnceLock::new(),
        })
    }

    /// Rows of no successes in no trials, which carry no information. A faulty response has none.
    pub(super) fn rows_without_trials(table: &Frame, expr: &Expr) -> Vec<usize> {
        let training = TrainingRows::default();
        let mut evaluator = Evaluator::learning(table, &training);
        if let Ok(Some(Meaning::Table(parts))) = expr.meaning() {
            let parts = parts.iter().flat_map(|part| evaluator.numbers(part, expr)).into_vec();
            return (0..table.n_rows())
                .filter(|&row| !parts.is_empty() && parts.iter().all(|part| part[row] == 0.0))
                .collected();
        }
        let counts = counts(&mut evaluator, expr);
        let Ok(Some((successes, trials))) = counts else { return Vec::new() };
        successes.iter().zip(trials.iter()).positions(|counts| counts == (&0.0, &0.0)).collected()
    }

    pub fn with_values(&self, values: Numbers) -> Self {
        Self { values, summary: OnceLock::new(), ..self.clone() }
    }

    /// The values and weights of these rows, as plain numbers.
    pub fn take(&self, rows: &[usize]) -> Self {
        Self {
            values: self.values.take(rows),
            weights: self.weights.as_ref().map(|own| own.take(rows)),
            form: ResponseForm::Numbers,
            ..self.clone()
        }
    }

    /// It must be numbers or, if `proportions` will do, successes and failures.
    pub fn check_form(&self, model: &dyn std::fmt::Display, proportions: bool) -> Result<()> {
        match self.form {
            ResponseForm::Absent => {
                Err(Error::Argument("the formula needs a response on the left of ~".into()))
            }
            #[cfg(feature = "cluster")]
            ResponseForm::Elsewhere(_) => Err(not_in_memory()),
            ResponseForm::Censored(_) => Err(Error::term(
                self.expr.label(),
                format!("is censored, which {model} does not allow; use `Censored`"),
            )),
            ResponseForm::Factor(_) | ResponseForm::Counts(_) if !proportions => Err(Error::term(
                self.expr.label(),
                format!(
                    "gives successes and failures, but {model} needs a numeric response; use the \
                     binomial family"
                ),
            )),
            _ => self.form.refuse_categories(&self.expr),
        }
    }

    /// The ends of each row's interval, which are the same unless it is censored.
    pub fn ends(&self) -> [&Numbers; 2] {
        if let ResponseForm::Censored(ends) = &self.form {
            ends.each_ref()
        } else {
            [&self.values; 2]
        }
    }

    pub fn trials(&self) -> Option<&[f64]> {
        if let ResponseForm::Counts(trials) = &self.form { Some(trials) } else { None }
    }

    pub fn weight(&self, row: usize) -> f64 {
        self.weights.as_ref().map_or(1.0, |weights| weights[row])
    }

    pub fn summary(&self) -> Summary {
        *self.summary.get_or_init(|| {
            let weighted = self.values.iter().enumerate().map(|(row, y)| (self.weight(row), y));
            let (total_weight, total) =
                weighted.fold((0.0, 0.0), |sums, (w, y)| (sums.0 + w, sums.1 + w * y));
            Summary {
                total_weight,
                mean_weight: total_weight / self.values.len() as f64,
                mean: total / total_weight,
                binary: self
                    .values
                    .iter()
                    .fold(true, |binary, &y| binary & ((y == 0.0) | (y == 1.0))),
                constant: self.values.iter().all_equal(),
            }
        })
    }
}

pub(super) fn not_in_memory() -> Error {
    Error::Argument("this needs the rows in memory, but those of a table on DataFusion are not; only a `TableGlm` fits them".into())
}

/// Successes and trials, if the response is written as counts.
fn counts(evaluator: &mut Evaluator, expr: &Expr) -> Result<Option<(Numbers, Numbers)>> {
    let Some(Meaning::Counts { successes, other, other_is_total }) = expr.meaning()? else {
        return Ok(None);
    };
    let (successes, other) = (evaluator.numbers(successes, expr)?, evaluator.numbers(other, expr)?);
    let trials = if other_is_total { other } else { successes.zip_with(&other, |s, f| s + f) };
    Ok(Some((successes, trials)))
}

fn proportions(
    rows: &Rows,
    expr: &Expr,
    successes: &Numbers,
    trials: &Numbers,
) -> Result<(Numbers, ResponseForm)> {
    let (successes, trials) = (rows.take_finite(successes, expr)?, rows.take_finite(trials, expr)?);
    match successes.iter().zip(trials.iter()).find_position(|&(&s, &n)| s < 0.0 || s > n) {
        Some((index, (s, n))) => {
            let reason = "successes must lie between 0 and the number of trials";
            Err(Error::value(expr, rows.original(index), format!("{s} out of {n}"), reason))
        }
        None => Ok((successes.zip_with(&trials, |s, n| s / n), ResponseForm::Counts(trials))),
    }
}

/// Each row's mean position among the categories stands for it.
fn shares(evaluator: &mut Evaluator, rows: &Rows, expr: &Expr) -> Result<(Numbers, ResponseForm)> {
    let (mut parts, mut totals) = (Vec::new(), Numbers::from(vec![0.0; rows.len()]));
    for part in expr.values() {
        let counts = rows.take_finite(&evaluator.numbers(part, expr)?, part)?;
        if let Some(index) = counts.iter().position(|&count| count < 0.0) {
            return Err(Error::value(
                part.label(),
                rows.original(index),
                counts[index],
                "a count cannot be negative",
            ));
        }
        totals = totals.zip_with(&counts, |a, b| a + b);
        parts.push((Name::from(&*part.label()), counts));
    }
    parts.iter_mut().for_each(|part| part.1 = part.1.zip_with(&totals, |count, all| count / all));
    let position = |row: usize| (0..parts.len()).map(|k| k as f64 * parts[k].1[row]).sum::<f64>();
    Ok(((0..rows.len()).map(position).collect(), ResponseForm::Table(totals, parts)))
}

fn successes(
    rows: &Rows,
    expr: &Expr,
    factor: Categories,
    known: Option<&ResponseForm>,
) -> Result<(Numbers, ResponseForm)> {
    let factor = rows.take(factor.into()).to_factor();
    let levels = match known.and_then(ResponseForm::levels) {
        Some(levels) => levels.to_vec(),
        None => {
            let options = if let Some(Meaning::Factor(_, options)) = expr.meaning()? {
                options
            } else {
                Default::default()
            };
            let used = if factor.levels.len() == 2 { vec![0, 1] } else { factor.used_levels() };
            super::variable::arrange(
                expr,
                used.iter().map(|&level| factor.levels[level].clone()).collected(),
                &options,
            )?
        }
    };
    if let [only] = &levels[..] {
        return Err(Error::term(
            expr,
            format!("is constant: as a response it needs two levels, but has only `{only}`"),
        ));
    }
    let coded = super::variable::recode(rows, expr, &factor, &levels)?;
    Ok((coded.to_numbers(), ResponseForm::of_levels(levels)))
}
