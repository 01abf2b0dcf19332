//! Contingency tables, and the search among their graphical models.

use std::fmt;
use std::sync::Arc;

use itertools::Itertools;

use super::walk::{Move, Walk, walk_options};
use super::{Graph, LogLinear, SearchPath};
use crate::data::{Categories, Column, Data, Frame};
use crate::design::Dataset;
use crate::formula::{Formula, Term};
use crate::model::Model;
use crate::model::glm::{Fit, Glm};
use crate::runtime::items::Items;
use crate::{Error, Result};

const MOST_CELLS: u128 = 1 << 24;

/// Counts for every combination of the levels of some factors, the empty ones too.
///
/// ```
/// use funigirls::prelude::*;
/// use funigirls::{Contingency, LogLinear};
///
/// # let table = Frame::builder().column("y", [2, 9, 4, 3, 15, 8, 30, 11])
/// #     .column("x", [1, 2, 3, 4, 5, 6, 7, 8])
/// #     .column("g", ["a", "a", "b", "b", "c", "c", "d", "d"]).build()?;
/// let counts = Contingency::from_counts(&table, [term!(g), term!(I(x > 3))], "y")?;
/// let independence = LogLinear::new(counts.factors().into_iter().map(|factor| [factor]));
/// assert_eq!(counts.fit(&independence)?.df_residual(), 3);
/// # Ok::<(), funigirls::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Contingency {
    cells: Frame,
    factors: Vec<String>,
    count: String,
}

impl Contingency {
    /// Counts the rows of `data`. Numbers are taken for levels, and incomplete rows left out.
    pub fn from_rows<R: Sync, D: Data<R> + ?Sized>(
        data: &D,
        factors: impl IntoIterator<Item = impl Into<Term<R>>>,
    ) -> Result<Self> {
        Self::tabulate(
            Dataset {
                required: factors.into_iter().map(Into::into).collected(),
                ..Dataset::new(data.source())
            },
            None,
        )
    }

    /// Adds up `counts` over the rows of `data`.
    pub fn from_counts<R: Sync, D: Data<R> + ?Sized>(
        data: &D,
        factors: impl IntoIterator<Item = impl Into<Term<R>>>,
        counts: impl Into<Term<R>>,
    ) -> Result<Self> {
        Self::tabulate(
            Dataset {
                required: factors.into_iter().map(Into::into).collected(),
                ..Dataset::new(data.source())
            },
            Some(counts.into()),
        )
    }

    fn tabulate<R: Sync>(data: Dataset<R>, counts: Option<Term<R>>) -> Result<Self> {
        let data = Dataset { frequency: counts, ..data };
        let sample = data.sample(data.table(&[])?, &[])?;
        let mut factors = Vec::new();
        for term in &data.required {
            let factor = sample.column(&term.expr)?.to_factor();
            factors
                .push((term.expr.label().to_string(), factor.keep_levels(&factor.used_levels())));
        }
        let size = factors
            .iter()
            .fold(1_u128, |size, factor| size.saturating_mul(factor.1.levels.len() as u128));
        if size > MOST_CELLS {
            return Err(Error::TooLarge {
                what: "the table's cells number".into(),
                size,
                limit: MOST_CELLS,
                advice: "use fewer factors or levels",
            });
        }
        let mut totals = vec![0.0; size as usize];
        for row in 0..sample.rows.len() {
            let cell = factors.iter().rev().fold(0, |cell, (_, factor)| {
                cell * factor.levels.len() + factor.codes[row] as usize
            });
            totals[cell] += sample.frequency.as_ref().map_or(1.0, |counts| counts[row]);
        }
        let (mut cells, mut run) = (Frame::builder(), 1);
        for (name, factor) in &factors {
            let codes =
                (0..totals.len()).map(|cell| (cell / run % factor.levels.len()) as u32).collected();
            cells = cells.column(
                name,
                Column::from(Categories { codes: Arc::new(codes), ..factor.clone() }),
            );
            run *= factor.levels.len();
        }
        let factors = factors.into_iter().map(|factor| factor.0).into_vec();
        let mut count = String::from("count");
        while factors.contains(&count) {
            count.push('_');
        }
        Ok(Self { cells: cells.column(&count, totals).build()?, factors, count })
    }

    /// One row for each cell, with the first factor varying fastest, and the column `count` last.
    pub fn cells(&self) -> &Frame {
        &self.cells
    }

    /// The names of the factors.
    pub fn factors(&self) -> Vec<&str> {
        self.factors.iter().map(String::as_str).collected()
    }

    /// The Poisson formula of a model, over [`cells`](Self::cells).
    pub fn formula(&self, model: &LogLinear) -> Formula {
        Formula::new(self.count.as_str(), model.terms())
    }

    /// Fits a model. Its deviance is G² against the saturated model.
    pub fn fit(&self, model: &LogLinear) -> Result<Fit> {
        Glm::poisson().on(&self.cells).fit(&self.formula(model))
    }

    /// A search among graphical models that adds and removes one edge at a time. A factor that
    /// `start` lacks begins with no edges.
    ///
    /// BIC counts the cells as the rows, as R's `step` does for a Poisson fit.
    pub fn edge_search(&self, start: &Graph) -> EdgeSearch<'_> {
        let start =
            self.factors.iter().fold(start.clone(), |graph, name| graph.with_edge(name, name));
        EdgeSearch { table: self, start, decomposable: false, walk: Walk::new() }
    }
}

/// A search among graphical models, waiting to be [run](Self::run).
#[must_use]
pub struct EdgeSearch<'a> {
    table: &'a Contingency,
    start: Graph,
    decomposable: bool,
    walk: Walk<'a, Fit>,
}

impl<'a> EdgeSearch<'a> {
    /// Moves only to decomposable models.
    pub fn decomposable(self) -> Self {
        Self { decomposable: true, ..self }
    }

    walk_options!('a, Fit);

    /// Runs the search, and gives the chosen graph with the path to it.
    pub fn run(self) -> Result<(Graph, SearchPath<Fit>)> {
        let formula = |graph: &Graph| self.table.formula(&graph.model());
        let moves = |graph: &Graph| {
            let toggle = |[a, b]: [&str; 2]| {
                let adds = !graph.has_edge(a, b);
                let to = if adds {
                    graph.clone().with_edge(a, b)
                } else {
                    graph.clone().without_edge(a, b)
                };
                Move { label: format!("{a}:{b}"), adds, to }
            };
            let moves = graph.vertices().into_iter().array_combinations().map(toggle);
            moves.filter(|next| !self.decomposable || next.to.is_decomposable()).collected()
        };
        let fitter = Glm::poisson().on(&self.table.cells);
        let path =
            self.walk.run(&fitter.pool(&formula(&self.start))?, self.start, formula, moves)?;
        Ok((LogLinear::from_formula(crate::Fitted::formula(path.best()))?.graph(), path))
    }
}

impl fmt::Debug for EdgeSearch<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("EdgeSearch").field("start", &self.start).finish_non_exhaustive()
    }
}
