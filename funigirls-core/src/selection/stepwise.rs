//! Stepwise selection of terms.

use std::fmt;

use super::SearchPath;
use super::space::{Space, with, without};
use super::walk::{Move, Walk, walk_options};
use crate::Result;
use crate::formula::Formula;
use crate::model::{Fitter, Model};
use crate::runtime::items::Items;

/// A stepwise search, waiting to be [run](Self::run).
#[must_use]
pub struct Stepwise<'a, M: Model<R>, R> {
    fitter: Fitter<'a, M, R>,
    start: Formula<R>,
    lower: Option<Formula<R>>,
    upper: Option<Formula<R>>,
    walk: Walk<'a, M::Fit>,
}

impl<'a, M: Model<R>, R: Sync> Fitter<'a, M, R> {
    /// A search that adds and removes one term at a time, from `start`. By AIC or BIC it chooses
    /// what R's `step` does.
    ///
    /// ```
    /// use funigirls::prelude::*;
    ///
    /// # let table = Frame::builder().column("y", [2, 9, 4, 3, 15, 8, 30, 11])
    /// #     .column("x", [1, 2, 3, 4, 5, 6, 7, 8])
    /// #     .column("g", ["a", "a", "b", "b", "c", "c", "d", "d"]).build()?;
    /// let search = Glm::poisson().on(&table).stepwise(&formula!(y ~ mean));
    /// let path = search.upper(&formula!(y ~ x + g)).criterion(Criterion::bic()).run()?;
    /// println!("{}", path.best());
    /// # Ok::<(), funigirls::Error>(())
    /// ```
    pub fn stepwise(&self, start: &Formula<R>) -> Stepwise<'a, M, R> {
        Stepwise {
            fitter: self.clone(),
            start: start.clone(),
            lower: None,
            upper: None,
            walk: Walk::new(),
        }
    }
}

impl<'a, M: Model<R>, R: Sync> Stepwise<'a, M, R> {
    /// Never removes the terms of this formula, which the start must have.
    pub fn lower(self, formula: &Formula<R>) -> Self {
        Self { lower: Some(formula.clone()), ..self }
    }

    /// May add the terms of this formula, besides those of the start.
    pub fn upper(self, formula: &Formula<R>) -> Self {
        Self { upper: Some(formula.clone()), ..self }
    }

    walk_options!('a, M::Fit);

    /// Runs the search, on the rows that are complete for every term within its reach. A
    /// neighbour that cannot be fitted is passed over, and named in the path.
    pub fn run(self) -> Result<SearchPath<M::Fit>> {
        let source = &self.fitter.data.source;
        let start = self.start.bind(source)?;
        let space = match &self.upper {
            Some(upper) => Space::spanning(&start, &upper.bind(source)?)?,
            None => Space::new(&start)?,
        };
        let kept = match &self.lower {
            Some(lower) => {
                let lower = lower.bind(source)?;
                Space::new(&start)?.locate(lower.expansion()?)?;
                space.locate(lower.expansion()?)?
            }
            None => Vec::new(),
        };
        let moves = |terms: &Vec<usize>| {
            let change = |term, adds| Move {
                label: space.label(term),
                adds,
                to: if adds { with(terms, term) } else { without(terms, term) },
            };
            let removals = space.droppable(terms).into_iter().filter(|term| !kept.contains(term));
            let additions = space.addable(terms).into_iter().map(|term| change(term, true));
            removals.map(|term| change(term, false)).chain(additions).collected()
        };
        let formula = |terms: &Vec<usize>| space.formula_of(terms.iter().copied());
        self.walk.run(
            &self.fitter.pool(&space.formula)?,
            space.locate(start.expansion()?)?,
            formula,
            moves,
        )
    }
}

impl<M: Model<R>, R> fmt::Debug for Stepwise<'_, M, R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Stepwise").field("start", &self.start).finish_non_exhaustive()
    }
}
