//! The exact derivatives of variables and terms in one column of the data.

use itertools::izip;

use super::coding::TermMatrix;
use super::evaluate::Evaluator;
use super::operators::{number_of, operate};
use super::variable::{Form, Values, argument};
use super::{Matrix, Recipe, Rows};
use crate::Result;
use crate::data::{Frame, Numbers};
use crate::formula::{Expr, Infix, Meaning, Prefix, arithmetic};
use crate::runtime::items::Items;

/// Values, and their slopes.
type Dual = [Numbers; 2];

/// A slope of zero wins over an infinite one, as that of a constant must.
fn scaled(slope: f64, by: f64) -> f64 {
    if slope == 0.0 { 0.0 } else { slope * by }
}

fn partials(operator: Infix, a: f64, b: f64) -> [f64; 2] {
    match operator {
        Infix::Plus => [1.0, 1.0],
        Infix::Minus => [1.0, -1.0],
        Infix::Times => [b, a],
        Infix::Divide => [1.0 / b, -a / (b * b)],
        Infix::Power => [scaled(b, a.powf(b - 1.0)), scaled(a.powf(b), a.ln())],
        Infix::Modulo => [1.0, -operate(Infix::Quotient, a, b)],
        _ => [0.0, 0.0],
    }
}

fn combine(
    [a, da]: &Dual,
    [b, db]: &Dual,
    value: impl Fn(f64, f64) -> f64,
    partials: impl Fn(f64, f64) -> [f64; 2],
) -> Dual {
    let slope = |row: usize| {
        let [in_a, in_b] = partials(a[row], b[row]);
        scaled(da[row], in_a) + scaled(db[row], in_b)
    };
    [a.zip_with(b, value), (0..a.len()).map(slope).collect()]
}

impl Evaluator<'_> {
    /// It meets the parts of `expr` in the order that `column` does, and so takes the same memos.
    fn dual(&mut self, expr: &Expr, x: &str) -> Result<Dual> {
        let constant = |value: f64| Numbers::from(vec![value; self.table.n_rows()]);
        if let Expr::Text(text) = expr {
            return Ok([constant(number_of(text).unwrap_or(f64::NAN)), constant(0.0)]);
        }
        let (mut parts, flat) =
            (self.clone(), constant(f64::from(matches!(expr, Expr::Column(name) if &**name == x))));
        let values = self.numbers(expr, expr)?;
        let moves = expr.columns().iter().any(|name| &***name == x);
        Ok([values, if moves { parts.slopes(expr, x)?.unwrap_or(flat) } else { flat }])
    }

    /// `None` for a column, and for what changes only by steps.
    fn slopes(&mut self, expr: &Expr, x: &str) -> Result<Option<Numbers>> {
        let chained = |[values, slopes]: Dual, outer: &dyn Fn(f64) -> f64| {
            slopes.zip_with(&values, |own, at| scaled(own, outer(at)))
        };
        Ok(Some(match (expr, expr.meaning()?) {
            (Expr::Prefix(Prefix::Minus, operand), _) => chained(self.dual(operand, x)?, &|_| -1.0),
            (Expr::Chain(chain), _)
                if chain.rest.iter().all(|link| arithmetic(link.0).is_some()) =>
            {
                let mut left = self.dual(&chain.first, x)?;
                for (operator, right) in &chain.rest {
                    left = combine(
                        &left,
                        &self.dual(right, x)?,
                        |a, b| operate(*operator, a, b),
                        |a, b| partials(*operator, a, b),
                    );
                }
                chained(left, &|_| 1.0)
            }
            (_, Some(Meaning::Identity(own) | Meaning::Offset(own) | Meaning::Date(own))) => {
                chained(self.dual(own, x)?, &|_| 1.0)
            }
            (_, Some(Meaning::Numbers(own, _)))
                if self.clone().column(own)?.numbers().is_none() =>
            {
                return Ok(None);
            }
            (_, Some(Meaning::Map(own, [_, slope]) | Meaning::Numbers(own, [_, slope]))) => {
                chained(self.dual(own, x)?, &slope)
            }
            (_, Some(Meaning::MapWith(own, setting, [_, slope]))) => {
                chained(self.dual(own, x)?, &|at| slope(at, setting))
            }
            (_, Some(Meaning::Standardise { x: own, .. })) => {
                let inner = self.dual(own, x)?;
                chained(inner, &|_| {
                    self.memos.get(self.replayed).map_or(f64::NAN, |memo| memo.spread.recip())
                })
            }
            (_, Some(Meaning::Fold(all, pick))) => {
                let mut best = self.dual(all[0], x)?;
                for own in &all[1..] {
                    // At a tie the two sides' slopes are averaged.
                    let share =
                        |a: f64, b: f64| if a == b { 0.5 } else { f64::from(pick(a, b) == a) };
                    best = combine(&best, &self.dual(own, x)?, pick, |a, b| {
                        [share(a, b), 1.0 - share(a, b)]
                    });
                }
                chained(best, &|_| 1.0)
            }
            (_, Some(Meaning::Choice { test, yes, no })) => {
                let (tests, [_, no], [_, yes]) =
                    (self.numbers(test, expr)?, self.dual(no, x)?, self.dual(yes, x)?);
                izip!(&*tests, &*no, &*yes)
                    .map(|(&test, &no, &yes)| if test == 0.0 { no } else { yes })
                    .collect()
            }
            _ => return Ok(None),
        }))
    }
}

impl Recipe {
    /// For a recipe of one term: matrices whose sum is its derivative in `x`. Every row must be complete.
    pub fn slopes(&self, table: &Frame, x: &str) -> Result<Vec<Matrix>> {
        let (rows, mut matrices) = (Rows::all(table.n_rows()), Vec::new());
        let moves = |own: &super::Learnt| {
            !own.is_factor() && own.expr.columns().iter().any(|name| &***name == x)
        };
        for (place, learnt) in self.variables.iter().enumerate().filter(|own| moves(own.1)) {
            let [values, inner] =
                Evaluator::replaying(table, &learnt.memos).dual(argument(&learnt.expr)?, x)?;
            let outer = match &learnt.form {
                Form::Polynomial(basis) => basis.slopes(&values),
                Form::Spline(basis) => basis.columns(&values, true),
                _ => vec![values.map(|_| 1.0)],
            };
            let mut variables: Vec<_> =
                self.variables.iter().map(|own| own.replay(table, &rows)).try_collected()?;
            variables[place].values =
                Values::Numbers(outer.iter().map(|own| inner.zip_with(own, scaled)).collected());
            let term = TermMatrix::new(&self.key(&self.terms[0]), &variables.iter().into_vec());
            matrices.push(Matrix { rows: rows.len(), ..term.matrix });
        }
        Ok(matrices)
    }
}
