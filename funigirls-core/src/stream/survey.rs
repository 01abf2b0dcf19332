//! The first pass over chunks, which learns levels and transforms in bounded memory.

use itertools::izip;

use super::Plan;
use super::condense::learning_needs;
use super::pass::Layout;
use super::sketch::Sketch;
use super::statement::Statement;
use crate::data::{Frame, Source};
use crate::design::Recipe;
use crate::formula::{Expansion, Expr, Formula, Term};
use crate::runtime::items::Items;
use crate::{Error, Result};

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
        let training = sample.as_ref().map(|own| own.training.clone()).unwrap_or_default();
        let sketch = |(place, expr)| {
            Sketch::of(expr, learning_needs(expr, place == 0)?, chunk, &training, sample.as_ref())
        };
        let sketches = surveyed(statement.expansion()?)?.enumerate().map(sketch).try_collected()?;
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
            a.clone().merge(b.clone(), expr, learning_needs(expr, place == 0)?)
        };
        let sketches =
            izip!(surveyed(self.statement.expansion()?)?, &self.sketches, &other.sketches)
                .enumerate()
                .map(merge)
                .collected::<Result<_>>()?;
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
        let learn =
            |(place, (expr, sketch)): (usize, (&Expr, &Sketch))| sketch.learn(expr, place == 0);
        let mut variables: Vec<_> =
            izip!(surveyed(expansion)?, &self.sketches).enumerate().map(learn).try_collected()?;
        let levels = variables.remove(0).form.levels();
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
