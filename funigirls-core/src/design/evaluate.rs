//! The value of an expression in every row of a table.

use itertools::izip;

use super::factors::{cross, cut, even_breaks, with_levels};
use super::operators::{Operand, apply, as_dates, as_numbers, code, membership, truth};
use super::training::{Memo, TrainingRows};
use crate::data::{Categories, Column, Frame, MISSING, Name, Numbers, Storage};
use crate::formula::{
    Breaks, CutOptions, Expr, FactorOptions, Infix, Meaning, Prefix, Statistic, level_list,
};
use crate::runtime::distinct::Distinct;
use crate::runtime::items::Items;
use crate::{Error, Result};

/// Evaluates one expression, learning from the rows or replaying what a fit learnt.
#[derive(Clone)]
pub(crate) struct Evaluator<'a> {
    pub(super) table: &'a Frame,
    training: Option<&'a TrainingRows>,
    /// In the order in which evaluation meets them.
    pub memos: Vec<Memo>,
    pub replayed: usize,
}

impl<'a> Evaluator<'a> {
    pub fn learning(table: &'a Frame, training: &'a TrainingRows) -> Self {
        Self { table, training: Some(training), memos: Vec::new(), replayed: 0 }
    }

    pub fn replaying(table: &'a Frame, memos: &[Memo]) -> Self {
        Self { table, training: None, memos: memos.to_vec(), replayed: 0 }
    }

    pub fn column(&mut self, expr: &Expr) -> Result<Column> {
        Ok(self.operand(expr)?.into_column(self.table.n_rows()))
    }

    pub fn numbers(&mut self, expr: &Expr, needed_by: &dyn std::fmt::Display) -> Result<Numbers> {
        as_numbers(self.column(expr)?, expr, needed_by)
    }

    /// A file's column serves as a factor even if its text is ambiguous as anything else.
    fn factor(&mut self, expr: &Expr) -> Result<Categories> {
        Ok(match expr {
            Expr::Column(name) => self.table.find(name)?.1.to_factor(),
            _ => self.column(expr)?.to_factor(),
        })
    }

    fn operand(&mut self, expr: &Expr) -> Result<Operand> {
        if let Some(number) = expr.as_number() {
            return Ok(Operand::Constant(number));
        }
        let column: Column = match expr {
            Expr::Column(name) => self.table.column(name)?.clone(),
            Expr::Text(level) => return Ok(Operand::Level(level.clone())),
            Expr::Bool(flag) => return Ok(Operand::Constant(f64::from(*flag))),
            Expr::Prefix(Prefix::Minus, operand) => self.numbers(operand, expr)?.map(|x| -x).into(),
            Expr::Prefix(Prefix::Not, operand) => {
                let values = self.numbers(operand, expr)?;
                Categories::logical(values.iter().map(|&x| code(truth(x).map(|x| !x))).collected())
                    .into()
            }
            Expr::Chain(chain) => {
                let first = self.operand(&chain.first)?;
                return chain.rest.iter().try_fold(
                    first,
                    |left, (operator, right)| match level_list(right)
                        .filter(|_| *operator == Infix::In)
                    {
                        Some(list) => {
                            let column = left.into_column(self.table.n_rows());
                            Ok(Operand::Column(membership(&column, &list).into()))
                        }
                        None => apply(
                            *operator,
                            [(left, &chain.first), (self.operand(right)?, right)],
                            expr,
                        ),
                    },
                );
            }
            Expr::Call(call) => return self.call(call.meaning()?, expr),
            _ => return Err(Error::term(expr, "does not give one value a row")),
        };
        Ok(Operand::Column(column))
    }

    fn call(&mut self, meaning: Meaning, expr: &Expr) -> Result<Operand> {
        Ok(Operand::Column(match meaning {
            Meaning::Identity(x) => return self.operand(x),
            Meaning::Offset(x) => self.numbers(x, expr)?.into(),
            Meaning::Map(x, [function, _]) => self.numbers(x, expr)?.map(function).into(),
            Meaning::MapWith(x, setting, [function, _]) => {
                self.numbers(x, expr)?.map(|x| function(x, setting)).into()
            }
            Meaning::Fold(all, function) => {
                let first = self.numbers(all[0], expr)?;
                let next = |so_far: Numbers, x: &&Expr| {
                    Ok::<_, Error>(so_far.zip_with(&self.numbers(x, expr)?, function))
                };
                all[1..].iter().try_fold(first, next)?.into()
            }
            Meaning::Choice { test, yes, no } => {
                choose(&self.numbers(test, expr)?, [self.column(no)?, self.column(yes)?])
            }
            Meaning::IsMissing(x) => {
                let mut codes = vec![0; self.table.n_rows()];
                self.column(x)?.missing_rows().into_iter().for_each(|row| codes[row] = 1);
                Categories::logical(codes).into()
            }
            Meaning::Numbers(x, [function, _]) => match self.column(x)? {
                Column(Storage::Factor(factor)) if !factor.logical => self
                    .as_learnt(&factor, x, factor.levels.to_vec())?
                    .to_numbers()
                    .map(|code| code + 1.0)
                    .into(),
                column => as_numbers(column, x, expr)?.map(function).into(),
            },
            Meaning::Date(x) => as_dates(self.column(x)?, x)?.into(),
            Meaning::Summary(x, statistic) => {
                let values = self.numbers(x, expr)?;
                let learn = |training: &TrainingRows| {
                    Memo::of_numbers(expr, training.statistic(&values, statistic), 1.0)
                };
                return Ok(Operand::Constant(self.memo(expr, learn)?.centre));
            }
            Meaning::Standardise { x, center, scale } => {
                let values = self.numbers(x, expr)?;
                let Memo { centre, spread, .. } = self.memo(expr, |training| {
                    Memo::of_scaling(expr, &values, training, center, scale)
                })?;
                values.map(|x| (x - centre) / spread).into()
            }
            Meaning::Factor(x, options) => self.arranged(x, &options, expr)?.into(),
            Meaning::Cut(x, options) => self.intervals(x, &options, expr)?,
            Meaning::Crossing(all, joint) => {
                let first = self.factor(all[0])?;
                let next =
                    |so_far, x: &&Expr| Ok::<_, Error>(cross(&so_far, &self.factor(x)?, &joint));
                let crossed = all[1..].iter().try_fold(first, next)?;
                if let Some(level) = crossed.levels.iter().repeats().next() {
                    let reason = format!("gives two cells the name `{level}`; give another `sep`");
                    return Err(Error::term(expr, reason));
                }
                crossed.into()
            }
            _ => return Err(Error::term(expr, "does not give one value a row")),
        }))
    }

    fn memo(
        &mut self,
        expr: &Expr,
        learn: impl FnOnce(&TrainingRows) -> Result<Memo>,
    ) -> Result<Memo> {
        if let Some(training) = self.training {
            self.memos.push(learn(training)?);
        }
        self.replayed += 1;
        let unlearnt =
            || Error::term(expr, "needs what it would learn from all the fitted rows at once");
        self.memos.get(self.replayed - 1).cloned().ok_or_else(unlearnt)
    }

    /// `factor` with the levels that it had at the fit, which are `levels` if this is the fit.
    fn as_learnt(
        &mut self,
        factor: &Categories,
        expr: &Expr,
        levels: Vec<Name>,
    ) -> Result<Categories> {
        let memo = self.memo(expr, |_| Ok(Memo { levels, ..Memo::default() }))?;
        let known = with_levels(factor, &memo.levels);
        let is_new = |(&old, &new): (&u32, &u32)| old != MISSING && new == MISSING;
        match izip!(factor.codes.iter(), known.codes.iter()).position(is_new) {
            Some(row) => Err(Error::UnseenLevel {
                factor: expr.label().to_string(),
                level: factor.level(row).map(ToString::to_string).unwrap_or_default(),
                row: row + 1,
            }),
            None => Ok(known),
        }
    }

    /// The factor with its levels renamed and in order, as far as it has those that are named.
    fn arranged(&mut self, x: &Expr, options: &FactorOptions, expr: &Expr) -> Result<Categories> {
        let mut factor = self.factor(x)?;
        if let Some(labels) = &options.labels {
            let used = factor.used_levels().into_iter().map(|level| factor.levels[level].clone());
            factor = match &options.levels {
                Some(levels) => with_levels(&factor, levels),
                None => self.as_learnt(&factor, x, used.collected())?,
            };
            if factor.levels.len() != labels.len() {
                let reason =
                    format!("has {} labels for {} levels", labels.len(), factor.levels.len());
                return Err(Error::term(expr, reason));
            }
            factor.levels = labels[..].into();
        }
        let listed = options.levels.iter().flatten().filter(|_| options.labels.is_none());
        let first = options.reference.iter().filter(|level| factor.levels.contains(level));
        let order = first.chain(listed).chain(&*factor.levels).cloned().into_vec();
        Ok(if order.len() == factor.levels.len() { factor } else { with_levels(&factor, &order) })
    }

    fn intervals(&mut self, x: &Expr, options: &CutOptions, expr: &Expr) -> Result<Column> {
        let values = self.numbers(x, expr)?;
        let breaks = match options.breaks.clone() {
            Breaks::Given(breaks) => breaks,
            Breaks::Even(count) => {
                let range = self.memo(expr, |training| {
                    let [least, most] =
                        [0.0, 1.0].map(|end| training.statistic(&values, Statistic::Quantile(end)));
                    Memo::of_numbers(expr, least, most - least)
                })?;
                even_breaks(range.centre, range.spread, count)
            }
        };
        let factor = cut(&values, &breaks, options);
        Ok(if options.gives_numbers {
            factor.to_numbers().map(|code| code + 1.0).into()
        } else {
            factor.into()
        })
    }
}

/// From the second column where `tests` hold, and from the first where they do not.
fn choose(tests: &[f64], branches: [Column; 2]) -> Column {
    let chosen =
        tests.iter().enumerate().map(|(row, &test)| Some((row, usize::from(truth(test)?))));
    let numbers = branches.clone().map(|own| as_numbers(own, &Expr::Nothing, &"").ok());
    if let [Some(no), Some(yes)] = numbers {
        let value = |(row, branch): (usize, usize)| [&no, &yes][branch][row];
        return chosen.map(|own| own.map_or(f64::NAN, value)).collect::<Numbers>().into();
    }
    let factors = branches.map(|own| own.to_factor());
    Categories::from_texts(chosen.map(|own| factors[own?.1].level(own?.0))).into()
}

/// The value of `expr` in every row of `table`.
pub(crate) fn evaluate(table: &Frame, expr: &Expr) -> Result<Column> {
    expr.check_value()?;
    Evaluator::learning(table, &TrainingRows::default()).column(expr)
}

/// The combinations of some variables' levels, in rows where none is missing.
pub(crate) fn levels_in(
    table: &Frame,
    rows: &super::Rows,
    variables: &[Expr],
) -> Result<Categories> {
    let (training, mut all) = (TrainingRows::default(), None);
    for expr in variables {
        let mut evaluator = Evaluator::learning(table, &training);
        let own = rows.take(evaluator.column(expr)?).to_factor();
        if !evaluator.memos.is_empty() {
            return Err(Error::term(
                expr,
                "learns from the data, so its groups would differ in new rows; write its numbers in",
            ));
        }
        if let Some(index) = own.codes.iter().position(|&code| code == crate::data::MISSING) {
            return Err(Error::value(
                expr.label(),
                rows.original(index),
                "missing",
                "each row needs a group",
            ));
        }
        all = Some(all.map_or(own.clone(), |all| super::factors::cross(&all, &own, ":")));
    }
    let all = all.unwrap_or_else(|| Categories::new(vec![0; rows.len()], [""]));
    Ok(all.keep_levels(&all.used_levels()))
}
