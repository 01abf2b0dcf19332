//! Some of a table's rows, and columns cut down to them or spread back out.

use std::sync::Arc;

use crate::data::{Column, Frame, Numbers, Storage};
use crate::formula::Expr;
use crate::{Error, Result};

/// Some of a table's rows, in order.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Rows {
    pub total: usize,
    /// `None` for all of them.
    kept: Option<Arc<[usize]>>,
}

impl Rows {
    pub fn all(total: usize) -> Self {
        Self { total, kept: None }
    }

    pub fn without(&self, mut unwanted: Vec<usize>) -> Self {
        if unwanted.is_empty() {
            return self.clone();
        }
        unwanted.sort_unstable();
        let kept: Arc<[usize]> =
            self.iter().filter(|row| unwanted.binary_search(row).is_err()).collect();
        Self { total: self.total, kept: (kept.len() < self.total).then_some(kept) }
    }

    /// Each of `rows` must be in the table.
    pub fn check(&self, rows: &[usize]) -> Result<()> {
        match rows.iter().find(|&&row| row >= self.total) {
            Some(row) => {
                Err(Error::Argument(format!("index {row} is past the {} rows", self.total)))
            }
            None => Ok(()),
        }
    }

    /// Where a row of the table is among the kept ones.
    pub fn position(&self, row: usize) -> Option<usize> {
        self.kept.as_ref().map_or(Some(row), |kept| kept.binary_search(&row).ok())
    }

    pub fn len(&self) -> usize {
        self.kept.as_ref().map_or(self.total, |kept| kept.len())
    }

    /// The position in the table of the kept row at `index`.
    pub fn original(&self, index: usize) -> usize {
        self.kept.as_ref().map_or(index, |kept| kept[index])
    }

    pub fn iter(&self) -> impl Iterator<Item = usize> {
        (0..self.len()).map(|index| self.original(index))
    }

    pub fn take(&self, column: Column) -> Column {
        self.kept.as_ref().map_or(column.clone(), |kept| column.take(kept))
    }

    /// The kept rows of `numbers`, which must all be finite there.
    pub fn take_finite(&self, numbers: &Numbers, expr: &Expr) -> Result<Numbers> {
        let kept = self.kept.as_ref().map_or_else(|| numbers.clone(), |kept| numbers.take(kept));
        match (!kept.is_finite()).then(|| kept.iter().position(|x| !x.is_finite())).flatten() {
            Some(index) => Err(Error::value(
                expr.label(),
                self.original(index),
                kept[index],
                "a model needs finite values",
            )),
            None => Ok(kept),
        }
    }

    /// An infinite value is refused even where a transform would hide it.
    pub fn check_inputs(&self, table: &Frame, expr: &Expr) -> Result<()> {
        for name in expr.columns().into_iter().filter(|_| !matches!(expr, Expr::Column(_))) {
            if let Storage::Numbers(numbers) = &table.find(name)?.1.0
                && !numbers.is_finite()
            {
                let present = numbers.map(|x| if x.is_nan() { 0.0 } else { x });
                self.take_finite(&present, &Expr::Column(name.clone()))?;
            }
        }
        Ok(())
    }

    /// One value for each row of the table, with `gap` in the rows that are not kept.
    pub fn spread<T: Clone>(&self, values: Vec<T>, gap: T) -> Vec<T> {
        let Some(kept) = &self.kept else { return values };
        let mut spread = vec![gap; self.total];
        kept.iter().zip(values).for_each(|(&row, value)| spread[row] = value);
        spread
    }
}
