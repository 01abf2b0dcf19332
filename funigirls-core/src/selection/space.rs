//! The formulas that keep some of one formula's terms.

use std::sync::Arc;

use itertools::Itertools;

use crate::formula::{Expansion, Expr, Formula};
use crate::runtime::items::Items;
use crate::{Error, Result};

/// A formula's terms, by position, and which of them are marginal to which.
pub(super) struct Space<R> {
    pub formula: Formula<R>,
    pub expansion: Arc<Expansion>,
    /// For each term, the others whose variables it has all of. They come before it.
    pub margins: Vec<Vec<usize>>,
}

impl<R> Space<R> {
    pub fn new(formula: &Formula<R>) -> Result<Self> {
        let expansion = formula.expansion()?.clone();
        let terms = &expansion.terms;
        let margins = terms.iter().map(|term| {
            let lower = terms.iter().take_while(|other| other.0.len() < term.0.len());
            lower.positions(|other| other.is_within(term)).collected()
        });
        Ok(Self { formula: formula.clone(), margins: margins.collected(), expansion })
    }

    /// The terms of both formulas, with the response, intercept and offsets of the first.
    pub fn spanning(first: &Formula<R>, second: &Formula<R>) -> Result<Self> {
        Self::new(&(first + second.terms()?.into_iter().sum::<crate::formula::Term<R>>()))
    }

    pub fn len(&self) -> usize {
        self.margins.len()
    }

    pub fn formula_of(&self, terms: impl IntoIterator<Item = usize>) -> Formula<R> {
        let terms = terms.into_iter().map(|term| &self.expansion.terms[term]);
        self.formula.with_terms(&self.expansion, terms)
    }

    pub fn label(&self, term: usize) -> String {
        self.expansion.variables_of(&self.expansion.terms[term]).map(Expr::label).joined(":")
    }

    /// The positions of another formula's terms.
    pub fn locate(&self, other: &Expansion) -> Result<Vec<usize>> {
        let absent =
            |term| Error::term(other.expr_of(term), format!("is not in `{}`", self.formula));
        let find = |term| self.expansion.position(other, term).ok_or_else(|| absent(term));
        other.terms.iter().map(find).collected()
    }

    /// The terms of `current` that none of the others needs.
    pub fn droppable(&self, current: &[usize]) -> Vec<usize> {
        let is_needed = |term| current.iter().any(|&other| self.margins[other].contains(term));
        current.iter().filter(|term| !is_needed(term)).copied().collected()
    }

    /// The terms outside `current` whose margins are all in it.
    pub fn addable(&self, current: &[usize]) -> Vec<usize> {
        let is_ready = |term: &usize| self.margins[*term].iter().all(|m| current.contains(m));
        (0..self.len()).filter(|term| !current.contains(term)).filter(is_ready).collected()
    }
}

pub(super) fn without(terms: &[usize], unwanted: usize) -> Vec<usize> {
    terms.iter().copied().filter(|&term| term != unwanted).collect()
}

pub(super) fn with(terms: &[usize], wanted: usize) -> Vec<usize> {
    [terms, &[wanted]].concat()
}
