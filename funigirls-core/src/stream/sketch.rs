//! What some rows have shown of one variable.

use std::collections::BTreeSet;

use super::condense::Need;
use crate::data::{Frame, Storage};
use crate::design::{Learnt, Sample, TrainingRows, as_numbers, evaluate};
use crate::formula::Expr;
use crate::runtime::items::Items;
use crate::{Error, Result};

#[derive(Clone, Debug, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Sketch {
    levels: BTreeSet<String>,
    has_numbers: bool,
    /// Values and counts that show a transform all that it would learn from the rows.
    pub values: Vec<(f64, f64)>,
}

/// The finite values of `x`, within the variable `expr`, and how often each counts.
pub(super) fn counted(
    chunk: &Frame,
    training: &TrainingRows,
    x: &Expr,
    expr: &Expr,
) -> Result<Vec<(f64, f64)>> {
    Ok(training.values(&as_numbers(evaluate(chunk, x)?, x, expr)?).collected())
}

impl Sketch {
    /// `need` is what its transform learns from, and `sample` has the chunk's usable rows.
    pub fn of(
        expr: &Expr,
        need: Option<(&Expr, Need)>,
        chunk: &Frame,
        training: &TrainingRows,
        sample: Option<&Sample>,
    ) -> Result<Self> {
        if let Some((x, need)) = need {
            return Ok(Self {
                values: need.condense(counted(chunk, training, x, expr)?, expr)?,
                ..Self::default()
            });
        }
        let Some(sample) = sample.filter(|_| expr.check_value().is_ok()) else {
            return Ok(Self::default());
        };
        Ok(match sample.column(expr).map(|column| column.0) {
            Ok(Storage::Factor(factor)) => Self {
                levels: factor
                    .used_levels()
                    .iter()
                    .map(|&level| factor.levels[level].to_string())
                    .collect(),
                ..Self::default()
            },
            // A value that a transform spoils is reported when the chunk is summed.
            Ok(Storage::Numbers(_)) | Err(Error::Value { .. }) => {
                Self { has_numbers: true, ..Self::default() }
            }
            Err(error) => return Err(error),
        })
    }

    pub fn merge(mut self, other: Self, expr: &Expr, need: Option<(&Expr, Need)>) -> Result<Self> {
        self.levels.extend(other.levels);
        self.values.extend(other.values);
        let values = need.map_or(Ok(Vec::new()), |(_, need)| need.condense(self.values, expr))?;
        Ok(Self { levels: self.levels, has_numbers: self.has_numbers || other.has_numbers, values })
    }

    pub fn learn(&self, expr: &Expr, is_response: bool) -> Result<Learnt> {
        if self.has_numbers && !self.levels.is_empty() {
            return Err(Error::term(expr, "is numeric in some chunks and a factor in others"));
        }
        let (values, counts): (Vec<f64>, Vec<f64>) = self.values.iter().copied().unzipped();
        let is_logical =
            is_response && self.levels.iter().all(|level| level == "true" || level == "false");
        let levels = self.levels.iter().filter(|_| !is_logical).map(|level| level.as_str().into());
        Learnt::from_summary(expr, levels.collected(), &values, &TrainingRows::of(counts))
    }
}
