//! One variable of a formula: what it learns at the fit, and its values in any rows.

use std::collections::HashMap;
use std::sync::Arc;

use super::evaluate::{Evaluator, Scaling, as_numbers};
use super::polynomial::Polynomial;
use super::spline::Spline;
use super::{Rows, Sample};
use crate::data::{Categories, Column, Frame, MISSING, Name, Numbers, Storage};
use crate::formula::{Contrasts, Expr, FactorOptions, Meaning};
use crate::{Error, Result};

/// How a variable's value becomes columns.
#[derive(Clone, Debug)]
pub(crate) enum Form {
    Number,
    Polynomial(Polynomial),
    Spline(Spline),
    Factor { levels: Arc<[Name]>, contrasts: Contrasts },
}

#[derive(Clone, Debug)]
pub(crate) enum Values {
    Numbers(Vec<Numbers>),
    Codes(Arc<Vec<u32>>),
}

/// A variable's values in the kept rows, with all that is needed to encode other rows alike.
#[derive(Clone, Debug)]
pub(crate) struct Variable {
    pub expr: Expr,
    scalings: Vec<Scaling>,
    pub form: Form,
    pub values: Values,
}

/// The part of a variable that gives one value a row.
fn argument(expr: &Expr) -> Result<&Expr> {
    Ok(match expr.meaning()? {
        Some(Meaning::Polynomial { x, .. } | Meaning::Spline(x, _)) => x,
        _ => expr,
    })
}

impl Variable {
    pub(super) fn learn(sample: &Sample, expr: &Expr) -> Result<Self> {
        let Sample { table, rows, lesson, .. } = sample;
        rows.check_inputs(table, expr)?;
        let mut evaluator = Evaluator::learning(table, lesson);
        let x = argument(expr)?;
        let column = evaluator.column(x)?;
        let numbers = || {
            let numbers = as_numbers(column.clone(), x, expr)?;
            rows.take_finite(&numbers, x).map(|_| numbers)
        };
        let form = match (expr.meaning()?, &column.0) {
            (Some(Meaning::Polynomial { degree, raw: true, .. }), _) => {
                Form::Polynomial(Polynomial::raw(degree))
            }
            (Some(Meaning::Polynomial { degree, .. }), _) => Form::Polynomial(
                Polynomial::learn(&numbers()?, lesson, degree)
                    .map_err(|why| Error::term(expr, why))?,
            ),
            (Some(Meaning::Spline(_, options)), _) => Form::Spline(
                Spline::learn(&numbers()?, lesson, &options)
                    .map_err(|why| Error::term(expr, why))?,
            ),
            (_, Storage::Numbers(_)) => Form::Number,
            (Some(Meaning::Factor(_, options)), _) => Form::factor(rows, expr, &column, &options)?,
            _ => Form::factor(rows, expr, &column, &FactorOptions::default())?,
        };
        let values = form.encode(rows, expr, column)?;
        Ok(Self { expr: expr.clone(), scalings: evaluator.scalings, form, values })
    }

    /// The same variable in other rows.
    pub(super) fn replay(&self, table: &Frame, rows: &Rows) -> Result<Self> {
        rows.check_inputs(table, &self.expr)?;
        let column = Evaluator::replaying(table, &self.scalings).column(argument(&self.expr)?)?;
        Ok(Self { values: self.form.encode(rows, &self.expr, column)?, ..self.clone() })
    }

    pub fn is_factor(&self) -> bool {
        matches!(self.form, Form::Factor { .. })
    }

    /// How many columns it has, with a column for every level if `every_level`.
    pub fn width(&self, every_level: bool) -> usize {
        match (&self.form, &self.values) {
            (Form::Factor { levels, .. }, _) => levels.len() - usize::from(!every_level),
            (_, Values::Numbers(columns)) => columns.len(),
            _ => 0,
        }
    }
}

impl Form {
    fn factor(rows: &Rows, expr: &Expr, column: &Column, options: &FactorOptions) -> Result<Self> {
        let factor = rows.take(column.clone()).to_factor();
        check_present(rows, expr, &factor)?;
        let used = factor.used_levels().into_iter().map(|level| factor.levels[level].clone());
        let levels = arrange(expr, used.collect(), options)?;
        if let [only] = &levels[..] {
            let reason = format!(
                "is a factor with only one level, `{only}`, in the fitted rows; it needs two or more"
            );
            return Err(Error::term(expr.label(), reason));
        }
        Ok(Self::Factor { levels: levels.into(), contrasts: options.contrasts })
    }

    fn encode(&self, rows: &Rows, expr: &Expr, column: Column) -> Result<Values> {
        let x = argument(expr)?;
        let numbers = |column| rows.take_finite(&as_numbers(column, x, expr)?, x);
        let columns = match self {
            Self::Factor { levels, .. } => {
                return Ok(Values::Codes(
                    recode(rows, expr, &rows.take(column).to_factor(), levels)?.codes,
                ));
            }
            Self::Number => return Ok(Values::Numbers(vec![numbers(column)?])),
            Self::Polynomial(basis) => basis.columns(&numbers(column)?),
            Self::Spline(basis) => basis.columns(&numbers(column)?),
        };
        let overflow = columns
            .iter()
            .filter(|c| !c.is_finite())
            .find_map(|c| c.iter().position(|x| !x.is_finite()));
        match overflow {
            Some(index) => Err(Error::value(
                expr,
                rows.original(index),
                "too large",
                "a model needs finite values",
            )),
            None => Ok(Values::Numbers(columns)),
        }
    }
}

/// Puts `levels` in the order that the options ask for.
pub(super) fn arrange(
    expr: &Expr,
    mut levels: Vec<Name>,
    options: &FactorOptions,
) -> Result<Vec<Name>> {
    if let Some(order) = &options.levels {
        if let Some(stray) = levels.iter().find(|level| !order.contains(level)) {
            return Err(Error::term(
                expr,
                format!("does not list the level `{stray}`, which the data have"),
            ));
        }
        levels.sort_by_key(|level| order.iter().position(|listed| listed == level));
    }
    if let Some(reference) = &options.reference {
        let unknown = || Error::unknown("level", reference, levels.iter().map(|level| &**level));
        let position = levels.iter().position(|level| level == reference).ok_or_else(unknown)?;
        levels[..=position].rotate_right(1);
    }
    Ok(levels)
}

/// Rows with missing inputs are gone already, so a missing level here was made by a transform.
fn check_present(rows: &Rows, expr: &Expr, factor: &Categories) -> Result<()> {
    match Column::from(factor.clone()).missing_rows().first() {
        Some(&index) => {
            Err(Error::value(expr, rows.original(index), f64::NAN, "a model needs finite values"))
        }
        None => Ok(()),
    }
}

/// `factor`, which holds the kept rows, with codes that are positions in `levels`.
pub(super) fn recode(
    rows: &Rows,
    expr: &Expr,
    factor: &Categories,
    levels: &[Name],
) -> Result<Categories> {
    check_present(rows, expr, factor)?;
    if *factor.levels == *levels {
        return Ok(factor.clone());
    }
    let positions: HashMap<&Name, u32> = levels.iter().zip(0..).collect();
    let new_code =
        Vec::from_iter(factor.levels.iter().map(|level| *positions.get(level).unwrap_or(&MISSING)));
    let codes = factor.recode(&new_code);
    match codes.iter().position(|&code| code == MISSING) {
        Some(index) => Err(Error::UnseenLevel {
            factor: expr.label().to_string(),
            level: factor.level(index).map(ToString::to_string).unwrap_or_default(),
            row: rows.original(index) + 1,
        }),
        None => Ok(Categories::new(codes, levels.iter().cloned())),
    }
}
