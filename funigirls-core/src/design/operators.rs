//! Arithmetic, comparisons and R's three-valued logic, on columns and constants.

use std::cmp::Ordering;

use funigirls_syntax::days;

use crate::data::{Categories, Column, MISSING, Name, Numbers, Storage};
use crate::formula::{Expr, Infix, arithmetic};
use crate::runtime::items::Items;
use crate::{Error, Result};

pub(super) enum Operand {
    Constant(f64),
    Level(Name),
    Column(Column),
}

impl Operand {
    pub fn into_column(self, rows: usize) -> Column {
        match self {
            Self::Column(column) => column,
            Self::Constant(value) => Numbers::from(vec![value; rows]).into(),
            Self::Level(level) => Categories::new(vec![0; rows], [level]).into(),
        }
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

/// `None` is unknown.
pub(super) fn truth(value: f64) -> Option<bool> {
    (!value.is_nan()).then_some(value != 0.0)
}

pub(super) fn code(holds: Option<bool>) -> u32 {
    holds.map_or(MISSING, u32::from)
}

fn holds(operator: Infix, order: Ordering) -> bool {
    match operator {
        Infix::Less => order.is_lt(),
        Infix::LessOrEqual => order.is_le(),
        Infix::Greater => order.is_gt(),
        Infix::GreaterOrEqual => order.is_ge(),
        Infix::NotEqual => order.is_ne(),
        _ => order.is_eq(),
    }
}

/// The number that a text is compared with numbers as.
pub(crate) fn number_of(text: &str) -> Option<f64> {
    days(text).or_else(|| text.parse().ok())
}

/// A text as a level of this factor. Files spell the two logical levels in several ways.
fn level_of<'a>(factor: &Categories, text: &'a str) -> &'a str {
    match text.to_lowercase().as_str() {
        "true" | "t" | "1" if factor.logical => "true",
        "false" | "f" | "0" if factor.logical => "false",
        _ => text,
    }
}

pub(super) fn apply(
    operator: Infix,
    sides: [(Operand, &Expr); 2],
    whole: &Expr,
) -> Result<Operand> {
    if let Some(codes) = compare_levels(operator, &sides[0].0, &sides[1].0) {
        return Ok(Operand::Column(Categories::logical(codes).into()));
    }
    let is_dated =
        sides.iter().any(|side| matches!(&side.0, Operand::Level(text) if days(text).is_some()));
    let [left, right] = sides.map(|(operand, expr)| match operand {
        Operand::Constant(value) => Ok(Side::Constant(value)),
        Operand::Column(column) if is_dated => as_dates(column, expr).map(Side::Numbers),
        Operand::Column(column) => as_numbers(column, expr, whole).map(Side::Numbers),
        Operand::Level(text) => number_of(&text).map(Side::Constant).ok_or_else(|| {
            Error::term(whole, "compares a number with text; put a column's name in backticks")
        }),
    });
    let (left, right) = (left?, right?);
    let value = |a, b| operate(operator, a, b);
    Ok(if arithmetic(operator).is_some() {
        left.combine(&right, value, |values| Numbers::from(values).into())
    } else {
        left.combine(&right, value, |values| {
            Categories::logical(values.into_iter().map(|value| code(truth(value))).collect()).into()
        })
    })
}

/// An operator on two numbers. A condition gives 0 or 1, and NaN is unknown.
#[inline]
pub(crate) fn operate(operator: Infix, a: f64, b: f64) -> f64 {
    if let Some(function) = arithmetic(operator) {
        // Any number to the power 0 is 1, and so is 1 to any power, but a NaN must not vanish.
        return if a.is_nan() || b.is_nan() { f64::NAN } else { function(a, b) };
    }
    let decides = |decisive: bool| match (truth(a), truth(b)) {
        (Some(known), _) | (_, Some(known)) if known == decisive => Some(decisive),
        (a, b) => a.and(b),
    };
    let test = match operator {
        Infix::And => decides(false),
        Infix::Or | Infix::Given | Infix::GivenApart => decides(true),
        _ => a.partial_cmp(&b).map(|order| holds(operator, order)),
    };
    test.map_or(f64::NAN, f64::from)
}

/// Numbers are days since 1970 already, and a factor's levels must be dates.
pub(super) fn as_dates(column: Column, expr: &Expr) -> Result<Numbers> {
    let factor = match column.0 {
        Storage::Numbers(numbers) => return Ok(numbers),
        Storage::Factor(factor) => factor,
    };
    let date = |level: &Name| {
        days(level).ok_or_else(|| {
            Error::term(expr, format!("has `{level}`, which is no date like 2024-01-31"))
        })
    };
    let dates = factor.levels.iter().map(date).collected::<Result<Vec<_>>>()?;
    Ok(factor.codes.iter().map(|&code| *dates.get(code as usize).unwrap_or(&f64::NAN)).collect())
}

/// As in R, a missing value is in no list.
pub(super) fn membership(column: &Column, list: &[Name]) -> Categories {
    let factor = column.to_factor();
    let mut wanted = list.iter().map(|text| level_of(&factor, text).to_owned()).into_vec();
    if column.numbers().is_some() {
        wanted =
            wanted.iter().filter_map(|text| number_of(text)).map(Categories::label).collected();
    }
    let found =
        factor.levels.iter().map(|level| wanted.iter().any(|own| **own == **level)).into_vec();
    Categories::logical(
        factor
            .codes
            .iter()
            .map(|&code| (found.get(code as usize) == Some(&true)).into())
            .collected(),
    )
}

enum Side {
    Constant(f64),
    Numbers(Numbers),
}

impl Side {
    fn combine(
        &self,
        right: &Self,
        f: impl Fn(f64, f64) -> f64,
        column: fn(Vec<f64>) -> Column,
    ) -> Operand {
        Operand::Column(column(match (self, right) {
            (Self::Constant(a), Self::Constant(b)) => return Operand::Constant(f(*a, *b)),
            (Self::Constant(a), Self::Numbers(b)) => b.iter().map(|&b| f(*a, b)).collect(),
            (Self::Numbers(a), Self::Constant(b)) => a.iter().map(|&a| f(a, *b)).collect(),
            (Self::Numbers(a), Self::Numbers(b)) => {
                a.iter().zip(b.iter()).map(|(&a, &b)| f(a, b)).collected()
            }
        }))
    }
}

/// `==` and `!=` between a factor and a level or another factor.
fn compare_levels(operator: Infix, left: &Operand, right: &Operand) -> Option<Vec<u32>> {
    let (true, Operand::Column(Column(Storage::Factor(factor)))) =
        (operator.tests_equality(), left)
    else {
        return None;
    };
    let code = |same: bool| u32::from(same == (operator == Infix::Equal));
    let against = |level: &str| {
        factor.recode(&factor.levels.iter().map(|own| code(&**own == level)).into_vec())
    };
    match right {
        Operand::Level(level) => Some(against(level_of(factor, level))),
        Operand::Constant(number) if !factor.logical => Some(against(&Categories::label(*number))),
        Operand::Column(Column(Storage::Factor(other))) => {
            let compare = |row| Some(code(factor.level(row)? == other.level(row)?));
            Some((0..factor.codes.len()).map(|row| compare(row).unwrap_or(MISSING)).collected())
        }
        _ => None,
    }
}
