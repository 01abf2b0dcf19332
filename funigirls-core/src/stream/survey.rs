//! The first pass over chunks, which learns levels and transforms in bounded memory.

use std::collections::BTreeSet;

use itertools::{Itertools, izip};

use super::Plan;
use super::condense::learning_needs;
use super::pass::Layout;
use super::statement::Statement;
use crate::data::{Frame, Source, Storage};
use crate::design::{Form, Learnt, Recipe, TrainingRows, evaluate};
use crate::formula::{Expansion, Expr, Formula, Term};
use crate::{Error, Result};

/// What some rows have shown of one variable.
#[derive(Clone, Debug, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
struct Sketch {
    levels: BTreeSet<String>,
    has_numbers: bool,
    /// Values and counts that show a transform all that it would learn from the rows.
    values: Vec<(f64, f64)>,
}

/// What some chunks have shown of a formula's variables: the first step of a fit by chunks.
///
/// [`Glm::on_chunks`](crate::Glm::on_chunks) drives the steps on one machine. With the feature
/// `serde` each can be sent between processes. A spline in more than 2²⁰ distinct values needs its
/// `knots`, and a transform that learns from the data cannot be inside another.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[must_use]
pub struct Survey {
    statement: Statement,
    /// One for the response, and one for each variable. There are none before any row.
    sketches: Vec<Sketch>,
}

impl Survey {
    /// The survey of no rows.
    pub fn new(formula: &Formula) -> Self {
        Self { statement: Statement::new(formula.to_string(), [None, None]), sketches: Vec::new() }
    }

    /// Prior weights, from the chunks' columns.
    pub fn weights(mut self, weights: impl Into<Term>) -> Self {
        self.statement.weights[0] = Some(weights.into().expr);
        self
    }

    /// Frequency weights, from the chunks' columns.
    pub fn frequencies(mut self, counts: impl Into<Term>) -> Self {
        self.statement.weights[1] = Some(counts.into().expr);
        self
    }

    /// The survey of one chunk alone, for the same formula and weights.
    pub fn of_chunk(&self, chunk: &Frame) -> Result<Self> {
        let formula = self.statement.parsed()?.bind(&Source::Columns(chunk.clone()))?.written_out();
        let statement = if formula == self.statement.formula {
            self.statement.clone()
        } else {
            Statement::new(formula, self.statement.weights.clone())
        };
        statement.expansion()?.refuse_blocks()?;
        let sample = statement.sample(chunk)?;
        let sketch = |(place, expr): (usize, &Expr)| {
            if let Some((x, need)) = learning_needs(expr, place == 0)? {
                let values = crate::design::as_numbers(evaluate(chunk, x)?, x, expr)?;
                let counted = sample
                    .as_ref()
                    .map_or(TrainingRows::default(), |sample| sample.training.clone());
                return Ok(Sketch {
                    values: need.condense(counted.values(&values).collect(), expr)?,
                    ..Sketch::default()
                });
            }
            let Some(sample) = sample.as_ref().filter(|_| expr.check_value().is_ok()) else {
                return Ok(Sketch::default());
            };
            Ok(match sample.column(expr).map(|column| column.0) {
                Ok(Storage::Factor(factor)) => Sketch {
                    levels: factor
                        .used_levels()
                        .iter()
                        .map(|&level| factor.levels[level].to_string())
                        .collect(),
                    ..Sketch::default()
                },
                // A value that a transform spoils is reported when the chunk is summed.
                Ok(Storage::Numbers(_)) | Err(Error::Value { .. }) => {
                    Sketch { has_numbers: true, ..Sketch::default() }
                }
                Err(error) => return Err(error),
            })
        };
        let sketches = surveyed(statement.expansion()?)?.enumerate().map(sketch).try_collect()?;
        Ok(Self { sketches, statement })
    }

    /// The survey of the rows of both.
    pub fn merge(&self, other: &Self) -> Result<Self> {
        if self.sketches.is_empty() || other.sketches.is_empty() {
            return Ok(if self.sketches.is_empty() { other } else { self }.clone());
        }
        let (own, theirs) = (&self.statement, &other.statement);
        if (&own.formula, &own.weights, self.sketches.len())
            != (&theirs.formula, &theirs.weights, other.sketches.len())
        {
            return Err(Error::Argument(
                "the surveys are of different formulas, weights or columns".into(),
            ));
        }

        let merge = |(place, (expr, a, b)): (usize, (&Expr, &Sketch, &Sketch))| {
            let values = [&a.values[..], &b.values].concat();
            let values = learning_needs(expr, place == 0)?
                .map_or(Ok(Vec::new()), |(_, need)| need.condense(values, expr))?;
            Ok(Sketch {
                levels: &a.levels | &b.levels,
                has_numbers: a.has_numbers || b.has_numbers,
                values,
            })
        };
        let sketches =
            izip!(surveyed(self.statement.expansion()?)?, &self.sketches, &other.sketches)
                .enumerate()
                .map(merge)
                .collect::<Result<_>>()?;
        Ok(Self { statement: self.statement.clone(), sketches })
    }

    /// The plan for the first pass of sums, once every chunk has been merged in.
    pub fn plan(&self) -> Result<Plan> {
        self.layout().map(Plan::new)
    }

    pub(super) fn layout(&self) -> Result<Layout> {
        if self.sketches.is_empty() {
            return Err(Error::NoRows { reason: "there are no chunks".into() });
        }

        let expansion = self.statement.expansion()?;
        let learn = |(place, (expr, sketch)): (usize, (&Expr, &Sketch))| {
            if sketch.has_numbers && !sketch.levels.is_empty() {
                return Err(Error::term(expr, "is numeric in some chunks and a factor in others"));
            }
            let (values, counts): (Vec<f64>, Vec<f64>) = sketch.values.iter().copied().unzip();
            let is_logical =
                place == 0 && sketch.levels.iter().all(|level| level == "true" || level == "false");
            let levels =
                sketch.levels.iter().filter(|_| !is_logical).map(|level| level.as_str().into());
            Learnt::from_summary(expr, levels.collect(), &values, &TrainingRows::of(counts))
        };
        let mut variables: Vec<_> =
            izip!(surveyed(expansion)?, &self.sketches).enumerate().map(learn).try_collect()?;
        let levels = variables.drain(..1).find_map(|response| {
            if let Form::Factor { levels, .. } = response.form {
                Some(levels.to_vec())
            } else {
                None
            }
        });
        let recipe = Recipe::plan(expansion, variables)?;
        crate::design::check_dense(recipe.checked_width()?)?;
        Ok(Layout { statement: self.statement.clone(), recipe, response_levels: levels })
    }
}

/// The response, and then each variable.
fn surveyed(expansion: &Expansion) -> Result<impl Iterator<Item = &Expr>> {
    let response = expansion
        .response
        .as_ref()
        .ok_or_else(|| Error::Argument("the formula needs a response on the left of ~".into()))?;
    Ok([response].into_iter().chain(&expansion.variables))
}
