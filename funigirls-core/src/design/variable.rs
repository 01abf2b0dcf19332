//! One variable of a formula: what it learns at the fit, and its values in any rows.

use std::sync::Arc;

use super::evaluate::Evaluator;
use super::factors::{interval_names, with_levels};
use super::operators::as_numbers;
use super::polynomial::Polynomial;
use super::spline::Spline;
use super::training::Memo;
use super::{Rows, TrainingRows};
use crate::data::{Categories, Column, Frame, MISSING, Name, Numbers, Storage};
use crate::formula::{Breaks, Contrasts, CutOptions, Expr, FactorOptions, Meaning};
use crate::runtime::distinct::Distinct;
use crate::runtime::items::Items;
use crate::runtime::order::Order;
use crate::{Error, Result};

/// Past this the polynomial contrasts of a factor lose their accuracy.
const MOST_POLYNOMIAL_LEVELS: usize = 25;

/// How a variable's value becomes columns.
#[derive(Clone, Debug)]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(rename_all = "kebab-case")
)]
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

/// All that is needed to encode a variable in any rows.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Learnt {
    #[cfg_attr(feature = "serde", serde(rename = "expression"))]
    pub expr: Expr,
    #[cfg_attr(feature = "serde", serde(rename = "scalings"))]
    pub memos: Vec<Memo>,
    pub form: Form,
}

/// That, with its values in the kept rows.
#[derive(Clone, Debug)]
pub(crate) struct Variable {
    learnt: Learnt,
    pub values: Values,
}

impl std::ops::Deref for Variable {
    type Target = Learnt;

    fn deref(&self) -> &Learnt {
        &self.learnt
    }
}

/// The part of a variable that gives one value a row.
pub(crate) fn argument(expr: &Expr) -> Result<&Expr> {
    Ok(match expr.meaning()? {
        Some(Meaning::Polynomial { x, .. } | Meaning::Spline(x, _)) => x,
        _ => expr,
    })
}

impl Variable {
    /// Its one column, if it is a number.
    pub(super) fn plain(&self) -> Option<&Numbers> {
        if let (Form::Number, Values::Numbers(own)) = (&self.form, &self.values) {
            own.first()
        } else {
            None
        }
    }

    /// The name of that column, which is shared with the formula's where it can be.
    pub(super) fn name(&self) -> Name {
        match (&self.expr, self.expr.label()) {
            (Expr::Column(name), label) if **name == *label => name.clone(),
            (_, label) => (*label).into(),
        }
    }

    pub(super) fn new(learnt: Learnt, values: Values) -> Self {
        Self { learnt, values }
    }

    #[cfg(feature = "cluster")]
    pub(super) fn hollow(learnt: Learnt) -> Self {
        let values = match learnt.form {
            Form::Factor { .. } => Values::Codes(Arc::default()),
            ref form => Values::Numbers(vec![Vec::new().into(); form.width(true)]),
        };
        Self { learnt, values }
    }

    pub(super) fn learn(
        table: &Frame,
        rows: &Rows,
        training: &TrainingRows,
        expr: &Expr,
    ) -> Result<Self> {
        rows.check_inputs(table, expr)?;
        let mut evaluator = Evaluator::learning(table, training);
        let x = argument(expr)?;
        let column = evaluator.column(x)?;
        let numbers = || {
            let numbers = as_numbers(column.clone(), x, expr)?;
            rows.take_finite(&numbers, x).map(|_| numbers)
        };
        let form = match &column.0 {
            _ if x != expr => Form::basis(expr, &numbers()?, training)?,
            Storage::Numbers(_) => Form::Number,
            Storage::Factor(_) => {
                let factor = rows.take(column.clone()).to_factor();
                check_present(rows, expr, &factor)?;
                Form::factor(
                    expr,
                    factor
                        .used_levels()
                        .into_iter()
                        .map(|level| factor.levels[level].clone())
                        .collected(),
                )?
            }
        };
        let values = form.encode(rows, expr, column)?;
        Ok(Self { learnt: Learnt { expr: expr.clone(), memos: evaluator.memos, form }, values })
    }
}

impl Learnt {
    /// A variable that is a factor of these levels.
    pub fn of_levels(expr: Expr, levels: Arc<[Name]>) -> Self {
        Self {
            expr,
            memos: Vec::new(),
            form: Form::Factor { levels, contrasts: Contrasts::Treatment },
        }
    }

    /// From a factor's levels in code-point order, or else from values that stand for all those
    /// that its one transform would learn from.
    pub fn from_summary(
        expr: &Expr,
        mut levels: Vec<Name>,
        values: &[f64],
        training: &TrainingRows,
    ) -> Result<Self> {
        let (meaning, mut memos) = (expr.meaning()?, Vec::new());
        if let Some(Meaning::Standardise { center, scale, .. }) = meaning {
            memos.push(Memo::of_scaling(expr, values, training, center, scale)?);
        }
        let number = |level: &Name| level.parse::<f64>().ok();
        if matches!(meaning, Some(Meaning::Factor(..)))
            && levels.iter().all(|level| number(level).is_some())
        {
            levels = levels.rising(|level| number(level).unwrap_or_default());
        }
        match &meaning {
            Some(Meaning::Cut(_, options @ CutOptions { breaks: Breaks::Given(breaks), .. })) => {
                let names = interval_names(breaks, options);
                levels = levels.ordered_by_key(|level| names.iter().position(|name| name == level));
            }
            Some(Meaning::Crossing(_, joint)) => {
                levels = levels.ordered_by(|a, b| a.rsplit(&**joint).cmp(b.rsplit(&**joint)));
            }
            _ => {}
        }
        let form = if levels.is_empty() {
            Form::basis(expr, values, training)?
        } else {
            Form::factor(expr, levels)?
        };
        Ok(Self { expr: expr.clone(), memos, form })
    }

    /// The same variable in other rows.
    pub(super) fn replay(&self, table: &Frame, rows: &Rows) -> Result<Variable> {
        rows.check_inputs(table, &self.expr)?;
        let column = Evaluator::replaying(table, &self.memos).column(argument(&self.expr)?)?;
        Ok(Variable { values: self.form.encode(rows, &self.expr, column)?, learnt: self.clone() })
    }

    pub fn is_factor(&self) -> bool {
        matches!(self.form, Form::Factor { .. })
    }
}

impl Form {
    pub fn levels(&self) -> Option<Vec<Name>> {
        if let Self::Factor { levels, .. } = self { Some(levels.to_vec()) } else { None }
    }

    fn basis(expr: &Expr, values: &[f64], training: &TrainingRows) -> Result<Self> {
        let form = match expr.meaning()? {
            Some(Meaning::Polynomial { degree, raw: true, .. }) => {
                Ok(Self::Polynomial(Polynomial::raw(degree)))
            }
            Some(Meaning::Polynomial { degree, .. }) => {
                Polynomial::learn(values, training, degree).map(Self::Polynomial)
            }
            Some(Meaning::Spline(_, options)) => {
                Spline::learn(values, training, &options).map(Self::Spline)
            }
            _ => Ok(Self::Number),
        };
        form.map_err(|why| Error::term(expr, why))
    }

    fn factor(expr: &Expr, used: Vec<Name>) -> Result<Self> {
        let options = if let Some(Meaning::Factor(_, options)) = expr.meaning()? {
            options
        } else {
            FactorOptions::default()
        };
        let levels = arrange(expr, used, &options)?;
        let reason = match &levels[..] {
            [only] => format!(
                "is a factor with only one level, `{only}`, in the fitted rows; it needs two or \
                 more"
            ),
            _ if options.contrasts == Contrasts::Polynomial
                && levels.len() > MOST_POLYNOMIAL_LEVELS =>
            {
                format!(
                    "has {} levels, but polynomial contrasts allow {MOST_POLYNOMIAL_LEVELS}",
                    levels.len()
                )
            }
            _ => return Ok(Self::Factor { levels: levels.into(), contrasts: options.contrasts }),
        };
        Err(Error::term(expr.label(), reason))
    }

    /// How many columns it has, with a column for every level if `every_level`.
    pub fn width(&self, every_level: bool) -> usize {
        match self {
            Self::Number => 1,
            Self::Polynomial(basis) => basis.degree(),
            Self::Spline(basis) => basis.width(),
            Self::Factor { levels, .. } => levels.len() - usize::from(!every_level),
        }
    }

    /// How many values [`write`](Self::write) needs.
    pub fn room(&self) -> usize {
        if let Self::Spline(basis) = self { basis.room() } else { self.width(true) }
    }

    /// Puts a basis's columns at `x` at the start of `room`.
    pub fn write(&self, x: f64, room: &mut [f64]) {
        match self {
            Self::Polynomial(basis) => basis.write(x, room),
            Self::Spline(basis) => basis.write(x, false, room),
            _ => room[0] = x,
        }
    }

    /// Whether a form from outside can be used.
    pub(super) fn is_sound(&self) -> bool {
        match self {
            Self::Number => true,
            Self::Polynomial(basis) => basis.degree() > 0,
            Self::Spline(basis) => basis.is_sound(),
            Self::Factor { levels, contrasts } => {
                let most = match contrasts {
                    Contrasts::Polynomial => MOST_POLYNOMIAL_LEVELS,
                    Contrasts::Helmert => super::matrix::MOST_DENSE_COLUMNS as usize,
                    _ => usize::MAX,
                };
                (2..=most).contains(&levels.len()) && levels.iter().all_distinct()
            }
        }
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
            Self::Spline(basis) => basis.columns(&numbers(column)?, false),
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
    if let Some(order) = options.labels.as_ref().or(options.levels.as_ref()) {
        if let Some(stray) = levels.iter().find(|level| !order.contains(level)) {
            return Err(Error::term(
                expr,
                format!("does not list the level `{stray}`, which the data have"),
            ));
        }
        levels = levels.ordered_by_key(|level| order.iter().position(|listed| listed == level));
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
            let reason = match expr.meaning()? {
                Some(Meaning::Cut(..)) => "each value must lie within the breaks",
                Some(Meaning::Factor(_, FactorOptions { labels: Some(_), .. })) => {
                    "each level must be listed"
                }
                _ => "a model needs finite values",
            };
            Err(Error::value(expr, rows.original(index), f64::NAN, reason))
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
    let recoded = with_levels(factor, levels);
    match recoded.codes.iter().position(|&code| code == MISSING) {
        Some(index) => Err(Error::UnseenLevel {
            factor: expr.label().to_string(),
            level: factor.level(index).map(ToString::to_string).unwrap_or_default(),
            row: rows.original(index) + 1,
        }),
        None => Ok(recoded),
    }
}
