//! The left-hand side as numbers.

use std::sync::OnceLock;

use itertools::Itertools;

use super::Rows;
use super::evaluate::Evaluator;
use super::training::{Memo, TrainingRows};
use crate::data::{Categories, Frame, Name, Numbers, Storage};
use crate::formula::{Expr, Meaning};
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
    /// Times known to lie between these ends.
    Censored([Numbers; 2]),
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
}

impl Response {
    pub(super) fn learn(sample: WeightedRows, expr: &Expr) -> Result<Self> {
        Self::read(sample, expr, Evaluator::learning(sample.table, sample.training), None)
    }

    /// A response that, if it is a factor, has these levels in all the data.
    pub(super) fn with_levels(
        sample: WeightedRows,
        expr: &Expr,
        levels: Option<&[Name]>,
    ) -> Result<Self> {
        let pair = |levels: &[Name]| {
            <&[Name; 2]>::try_from(levels).cloned().map_err(|_| {
                Error::term(
                    expr,
                    format!(
                        "has {} levels, but a response must be numeric or have two",
                        levels.len()
                    ),
                )
            })
        };
        let known = levels.map(pair).transpose()?.map(ResponseForm::Factor);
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
        let trials = if let ResponseForm::Counts(trials) = &form { Some(trials) } else { None };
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
        let counts = counts(&mut Evaluator::learning(table, &TrainingRows::default()), expr);
        let Ok(Some((successes, trials))) = counts else { return Vec::new() };
        successes.iter().zip(trials.iter()).positions(|counts| counts == (&0.0, &0.0)).collect()
    }

    pub fn with_values(&self, values: Numbers) -> Self {
        Self { values, summary: OnceLock::new(), ..self.clone() }
    }

    /// It must be numbers or, if `proportions` will do, successes and failures.
    pub fn check_form(&self, model: &dyn std::fmt::Display, proportions: bool) -> Result<()> {
        match self.form {
            ResponseForm::Absent => {
                Err(Error::Argument("the formula needs a response on the left of ~".into()))
            }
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
            _ => Ok(()),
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

fn successes(
    rows: &Rows,
    expr: &Expr,
    factor: Categories,
    known: Option<&ResponseForm>,
) -> Result<(Numbers, ResponseForm)> {
    let factor = rows.take(factor.into()).to_factor();
    let levels = match known {
        Some(ResponseForm::Factor(levels)) => levels.clone(),
        _ => {
            let options = if let Some(Meaning::Factor(_, options)) = expr.meaning()? {
                options
            } else {
                Default::default()
            };
            let used = if factor.levels.len() == 2 { vec![0, 1] } else { factor.used_levels() };
            let levels = super::variable::arrange(
                expr,
                used.iter().map(|&level| factor.levels[level].clone()).collect(),
                &options,
            )?;
            <[Name; 2]>::try_from(levels).map_err(|levels| match &levels[..] {
                [only] => Error::term(
                    expr,
                    format!(
                        "is constant: as a response it needs two levels, but has only `{only}`"
                    ),
                ),
                _ => Error::term(
                    expr,
                    format!(
                        "has {} levels, but a response must be numeric or have two",
                        levels.len()
                    ),
                ),
            })?
        }
    };
    let coded = super::variable::recode(rows, expr, &factor, &levels)?;
    Ok((coded.to_numbers(), ResponseForm::Factor(levels)))
}
