//! The value of an expression in every row of a table.

use super::sample::Lesson;
use crate::data::{Categories, Column, Frame, MISSING, Name, Numbers, Storage};
use crate::formula::{Expr, Infix, Meaning, Prefix};
use crate::{Error, Result};

/// What `scale` or `center` learnt.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Scaling {
    centre: f64,
    spread: f64,
}

impl Scaling {
    pub fn learn(
        expr: &Expr,
        values: &[f64],
        lesson: &Lesson,
        center: bool,
        scale: bool,
    ) -> Result<Self> {
        let count = lesson.sum(values, |_| 1.0);
        let rough = lesson.sum(values, |x| x) / count;
        let centre = if center { rough + lesson.sum(values, |x| x - rough) / count } else { 0.0 };
        let variance = || lesson.sum(values, |x| (x - centre).powi(2)) / (count - 1.0).max(1.0);
        let spread = if scale { variance().sqrt() } else { 1.0 };
        if spread == 0.0 {
            return Err(Error::term(expr, "cannot scale a variable that is constant"));
        }
        Ok(Self { centre, spread })
    }
}

enum Operand {
    Constant(f64),
    Level(Name),
    Column(Column),
}

/// Evaluates one expression, learning its scalings or replaying those of a fit.
pub(crate) struct Evaluator<'a> {
    table: &'a Frame,
    lesson: Option<&'a Lesson>,
    /// In the order in which evaluation meets them.
    pub scalings: Vec<Scaling>,
    replayed: usize,
}

impl<'a> Evaluator<'a> {
    pub fn learning(table: &'a Frame, lesson: &'a Lesson) -> Self {
        Self { table, lesson: Some(lesson), scalings: Vec::new(), replayed: 0 }
    }

    pub fn replaying(table: &'a Frame, scalings: &[Scaling]) -> Self {
        Self { table, lesson: None, scalings: scalings.to_vec(), replayed: 0 }
    }

    pub fn column(&mut self, expr: &Expr) -> Result<Column> {
        let rows = self.table.n_rows();
        Ok(match self.operand(expr)? {
            Operand::Column(column) => column,
            Operand::Constant(value) => Numbers::from(vec![value; rows]).into(),
            Operand::Level(level) => Categories::new(vec![0; rows], [level]).into(),
        })
    }

    pub fn numbers(&mut self, expr: &Expr, needed_by: &dyn std::fmt::Display) -> Result<Numbers> {
        as_numbers(self.column(expr)?, expr, needed_by)
    }

    fn operand(&mut self, expr: &Expr) -> Result<Operand> {
        let column: Column = match expr {
            Expr::Column(name) => self.table.column(name)?.clone(),
            Expr::Text(level) => return Ok(Operand::Level(level.clone())),
            Expr::Bool(flag) => return Ok(Operand::Constant(f64::from(*flag))),
            _ if expr.as_number().is_some() => {
                return Ok(Operand::Constant(expr.as_number().unwrap_or_default()));
            }
            Expr::Prefix(Prefix::Minus, operand) => self.numbers(operand, expr)?.map(|x| -x).into(),
            Expr::Prefix(Prefix::Not, operand) => {
                let values = self.numbers(operand, expr)?;
                Categories::logical(values.iter().map(|&x| truth(x == 0.0, x, x)).collect()).into()
            }
            Expr::Chain(chain) => {
                let first = self.operand(&chain.first)?;
                return chain.rest.iter().try_fold(first, |left, (operator, right)| {
                    let sides = [(left, &chain.first), (self.operand(right)?, right)];
                    apply(*operator, sides, expr)
                });
            }
            Expr::Call(call) => match call.meaning()? {
                Meaning::Identity(x) => return self.operand(x),
                Meaning::Offset(x) => self.numbers(x, expr)?.into(),
                Meaning::Map(x, function) => self.numbers(x, expr)?.map(function).into(),
                Meaning::LogBase(x, base) => self.numbers(x, expr)?.map(|x| x.log(base)).into(),
                Meaning::Standardise { x, center, scale } => {
                    let values = self.numbers(x, expr)?;
                    let Scaling { centre, spread } = self.scaling(expr, &values, center, scale)?;
                    values.map(|x| (x - centre) / spread).into()
                }
                Meaning::Factor(Expr::Column(name), _) => {
                    self.table.find(name)?.1.to_factor().into()
                }
                Meaning::Factor(x, _) => self.column(x)?.to_factor().into(),
                _ => return Err(Error::term(expr, "does not give one value a row")),
            },
            _ => return Err(Error::term(expr, "does not give one value a row")),
        };
        Ok(Operand::Column(column))
    }

    fn scaling(
        &mut self,
        expr: &Expr,
        values: &[f64],
        center: bool,
        scale: bool,
    ) -> Result<Scaling> {
        if let Some(lesson) = self.lesson {
            self.scalings.push(Scaling::learn(expr, values, lesson, center, scale)?);
        }
        self.replayed += 1;
        let scaling = self.scalings.get(self.replayed - 1).copied();
        scaling.ok_or_else(|| Error::term(expr, "has no centre and scale from the fit"))
    }
}

/// A column as numbers. A logical one counts as 0 and 1.
pub(crate) fn as_numbers(
    column: Column,
    expr: &Expr,
    needed_by: &dyn std::fmt::Display,
) -> Result<Numbers> {
    match column.0 {
        Storage::Numbers(numbers) => Ok(numbers),
        Storage::Factor(factor) if factor.logical || factor.levels.is_empty() => {
            Ok(factor.to_numbers())
        }
        Storage::Factor(_) => {
            Err(Error::term(needed_by, format!("needs a numeric value, but `{expr}` is a factor")))
        }
    }
}

fn truth(holds: bool, a: f64, b: f64) -> u32 {
    if a.is_nan() || b.is_nan() { MISSING } else { holds.into() }
}

fn apply(operator: Infix, sides: [(Operand, &Expr); 2], whole: &Expr) -> Result<Operand> {
    if let Some(codes) = compare_levels(operator, &sides)? {
        return Ok(Operand::Column(Categories::logical(codes).into()));
    }
    let [left, right] = sides.map(|(operand, expr)| match operand {
        Operand::Constant(value) => Ok(Side::Constant(value)),
        Operand::Column(column) => as_numbers(column, expr, whole).map(Side::Numbers),
        Operand::Level(_) => {
            Err(Error::term(whole, "compares a number with text; put a column's name in backticks"))
        }
    });
    let (left, right) = (left?, right?);
    if let Some(function) = operator.arithmetic() {
        return Ok(left.combine(&right, function, |values| Numbers::from(values).into()));
    }
    let holds: fn(f64, f64) -> bool = match operator {
        Infix::Less => |a, b| a < b,
        Infix::LessOrEqual => |a, b| a <= b,
        Infix::Greater => |a, b| a > b,
        Infix::GreaterOrEqual => |a, b| a >= b,
        Infix::Equal => |a, b| a == b,
        Infix::NotEqual => |a, b| a != b,
        Infix::And => |a, b| a != 0.0 && b != 0.0,
        Infix::Or => |a, b| a != 0.0 || b != 0.0,
        _ => return Err(Error::term(whole, "combines terms, and has no value here")),
    };
    Ok(left.combine(
        &right,
        |a, b| truth(holds(a, b), a, b),
        |codes| Categories::logical(codes).into(),
    ))
}

enum Side {
    Constant(f64),
    Numbers(Numbers),
}

impl Side {
    fn combine<T: Into<f64>>(
        &self,
        right: &Self,
        f: impl Fn(f64, f64) -> T,
        column: fn(Vec<T>) -> Column,
    ) -> Operand {
        Operand::Column(column(match (self, right) {
            (Self::Constant(a), Self::Constant(b)) => return Operand::Constant(f(*a, *b).into()),
            (Self::Constant(a), Self::Numbers(b)) => b.iter().map(|&b| f(*a, b)).collect(),
            (Self::Numbers(a), Self::Constant(b)) => a.iter().map(|&a| f(a, *b)).collect(),
            (Self::Numbers(a), Self::Numbers(b)) => {
                a.iter().zip(b.iter()).map(|(&a, &b)| f(a, b)).collect()
            }
        }))
    }
}

/// `==` and `!=` between a factor and a level or another factor.
fn compare_levels(
    operator: Infix,
    [(left, _), (right, _)]: &[(Operand, &Expr); 2],
) -> Result<Option<Vec<u32>>> {
    let (Infix::Equal | Infix::NotEqual, Operand::Column(Column(Storage::Factor(factor)))) =
        (operator, left)
    else {
        return Ok(None);
    };
    let code = |same: bool| u32::from(same == (operator == Infix::Equal));
    let against = |level: &str| {
        factor.recode(&Vec::from_iter(factor.levels.iter().map(|own| code(&**own == level))))
    };
    Ok(match right {
        Operand::Level(level) => Some(against(level)),
        Operand::Constant(number) if !factor.logical => Some(against(&Categories::label(*number))),
        Operand::Column(Column(Storage::Factor(other))) => {
            let compare = |row| Some(code(factor.level(row)? == other.level(row)?));
            Some((0..factor.codes.len()).map(|row| compare(row).unwrap_or(MISSING)).collect())
        }
        _ => None,
    })
}

/// The value of `expr` in every row of `table`.
pub(crate) fn evaluate(table: &Frame, expr: &Expr) -> Result<Column> {
    expr.check_value()?;
    Evaluator::learning(table, &Lesson::default()).column(expr)
}
