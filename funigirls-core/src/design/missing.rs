//! The rows in which variables are missing, as R finds them.

use super::evaluate::Evaluator;
use super::rows::Rows;
use super::training::{Memo, TrainingRows};
use crate::Result;
use crate::data::{Frame, Name};
use crate::formula::{Censoring, Expr, Infix, Meaning, Prefix};
use crate::runtime::distinct::Distinct;
use crate::runtime::items::Items;

impl Rows {
    /// Those of these rows that have a value for all of `exprs`, which are variables or terms.
    pub fn complete<'a>(
        &self,
        table: &Frame,
        training: &TrainingRows,
        exprs: impl IntoIterator<Item = &'a Expr>,
    ) -> Result<Self> {
        let mut variables = Vec::new();
        exprs.into_iter().for_each(|expr| take_apart(expr, &mut variables));
        let learning = |expr| (expr, Evaluator::learning(table, training));
        self.with_values(table, &mut variables.into_iter().map(learning))
    }

    /// The same for variables that replay what they learnt.
    pub fn complete_as_learnt<'a>(
        &self,
        table: &Frame,
        variables: impl IntoIterator<Item = (&'a Expr, &'a [Memo])>,
    ) -> Result<Self> {
        let replaying = |(expr, memos)| (expr, Evaluator::replaying(table, memos));
        self.with_values(table, &mut variables.into_iter().map(replaying))
    }

    fn with_values(
        &self,
        table: &Frame,
        variables: &mut dyn Iterator<Item = (&Expr, Evaluator)>,
    ) -> Result<Self> {
        let (mut missing, mut names) = (Vec::new(), Vec::new());
        for (expr, mut evaluator) in variables {
            // One missing end of an interval is an open end.
            let needs_one =
                matches!(expr.meaning(), Ok(Some(Meaning::Censored(.., Censoring::Interval))));
            if !needs_one && !expr.absorbs_missing() {
                names.extend(expr.columns());
                continue;
            }
            let (parts, mut gaps) = (expr.values(), Vec::new());
            for part in &parts {
                // What is NaN though its columns are present is an error, which comes later.
                let lacking = rows_lacking(table, part.columns())?;
                let unknown = evaluator.column(part)?.missing_rows().into_iter();
                gaps.extend(unknown.filter(|row| lacking.binary_search(row).is_ok()));
            }
            missing.extend(if needs_one { gaps.into_iter().repeats().collected() } else { gaps });
        }
        missing.extend(rows_lacking(table, names)?);
        Ok(self.without(missing))
    }
}

/// The variables of a sum or product of terms.
fn take_apart<'a>(expr: &'a Expr, variables: &mut Vec<&'a Expr>) {
    let is_value = |link: &(Infix, Expr)| {
        link.0 == Infix::Or || (link.0 == Infix::In && link.1.columns().is_empty())
    };
    match expr {
        Expr::Prefix(Prefix::Minus, operand) => take_apart(operand, variables),
        Expr::Chain(chain) if !expr.is_condition() && !chain.rest.iter().any(is_value) => {
            take_apart(&chain.first, variables);
            chain.rest.iter().for_each(|link| take_apart(&link.1, variables));
        }
        _ => variables.push(expr),
    }
}

/// The rows that lack any of these columns, in order.
fn rows_lacking(table: &Frame, names: Vec<&Name>) -> Result<Vec<usize>> {
    let mut rows = Vec::new();
    for name in names.into_iter().distinct() {
        rows.extend(table.find(name)?.1.missing_rows());
    }
    rows.sort_unstable();
    Ok(rows)
}
