//! Lazy lists of formulas, all of which respect marginality.

use std::fmt;
use std::ops::{Bound, RangeBounds, RangeInclusive};

use itertools::Itertools;

use super::space::{Space, with, without};
use crate::Result;
use crate::formula::{Expansion, Formula, Term};
use crate::runtime::items::Items;

impl<R> Formula<R> {
    /// Every formula with some of these terms, in which an interaction has all its margins. Each
    /// keeps the intercept and offsets. Smaller ones come first.
    ///
    /// Like the other generators, this fails if a `.` has yet to be [resolved](Self::resolve).
    pub fn subsets(&self) -> Result<Subsets<R>> {
        let space = Space::new(self)?;
        Ok(Subsets { choices: Choices::new(&space), space })
    }

    /// No terms, then the first, then the first two, and so on up to all.
    pub fn nested(&self) -> Result<impl Iterator<Item = Self> + use<R>> {
        let space = Space::new(self)?;
        Ok((0..=space.len()).map(move |size| space.formula_of(0..size)))
    }

    /// This formula less each term that no interaction needs.
    pub fn one_fewer(&self) -> Result<impl Iterator<Item = Self> + use<R>> {
        let space = Space::new(self)?;
        let all = (0..space.len()).into_vec();
        let droppable = space.droppable(&all).into_iter();
        Ok(droppable.map(move |term| space.formula_of(without(&all, term))))
    }

    /// This formula plus each term of `upper` whose margins it has.
    pub fn one_more(&self, upper: &Self) -> Result<impl Iterator<Item = Self> + use<R>> {
        let space = Space::spanning(self, upper)?;
        let current = space.locate(self.expansion()?)?;
        let addable = space.addable(&current).into_iter();
        Ok(addable.map(move |term| space.formula_of(with(&current, term))))
    }
}

/// The iterator that [`Formula::subsets`] gives.
#[must_use]
pub struct Subsets<R> {
    pub(super) space: Space<R>,
    pub(super) choices: Choices,
}

impl<R> Subsets<R> {
    /// Forces these terms, and their margins, into every formula.
    pub fn keep(mut self, terms: impl Into<Term<R>>) -> Result<Self> {
        for term in self.space.locate(&Expansion::new(None, &terms.into().expr, &[])?)? {
            for &needed in self.space.margins[term].iter().chain([&term]) {
                self.choices.forced[needed] = true;
            }
        }
        Ok(self)
    }

    /// Gives only formulas with so many terms, counting the forced ones and not the intercept.
    pub fn sizes(mut self, sizes: impl RangeBounds<usize>) -> Self {
        let count =
            |within: &dyn Fn(usize) -> bool| (0..=self.space.len()).filter(|&n| within(n)).count();
        let too_small = count(&|size| !(sizes.start_bound(), Bound::Unbounded).contains(&size));
        let small_enough = count(&|size| (Bound::Unbounded, sizes.end_bound()).contains(&size));
        self.choices.sizes = match small_enough.checked_sub(1) {
            Some(largest) => too_small..=largest,
            None => RangeInclusive::new(1, 0),
        };
        self
    }
}

impl<R> Iterator for Subsets<R> {
    type Item = Formula<R>;

    fn next(&mut self) -> Option<Formula<R>> {
        let terms = self.choices.advance(&self.space.margins)?;
        Some(self.space.formula_of(terms.iter().copied()))
    }
}

impl<R> fmt::Debug for Subsets<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Subsets").field("of", &self.space.formula).finish_non_exhaustive()
    }
}

/// Sets of terms, size by size, each size in dictionary order.
#[derive(Clone)]
pub(super) struct Choices {
    pub forced: Vec<bool>,
    /// The sizes still to come, the present one first.
    pub sizes: RangeInclusive<usize>,
    chosen: Vec<usize>,
    is_chosen: Vec<bool>,
    /// Whether `chosen` has been given out.
    is_spent: bool,
}

impl Choices {
    fn new<R>(space: &Space<R>) -> Self {
        let none = vec![false; space.len()];
        Self {
            forced: none.clone(),
            sizes: 0..=space.len(),
            chosen: Vec::new(),
            is_chosen: none,
            is_spent: false,
        }
    }

    fn advance(&mut self, margins: &[Vec<usize>]) -> Option<&[usize]> {
        let total = margins.len();
        let mut from = if std::mem::take(&mut self.is_spent) { self.retreat() } else { 0 };
        while !self.sizes.is_empty() {
            let wanted = self.sizes.start() - self.chosen.len();
            let owed = self.forced[from..].iter().filter(|&&forced| forced).count();
            if wanted == 0 && owed == 0 {
                self.is_spent = true;
                return Some(&self.chosen);
            }
            // A forced term cannot be passed over.
            let last = (from..total).find(|&term| self.forced[term]).unwrap_or(total);
            let is_ready = |&term: &usize| margins[term].iter().all(|&m| self.is_chosen[m]);
            let next = (from..=last.min(total - wanted.max(1))).find(is_ready);
            from = match next.filter(|_| owed <= wanted) {
                Some(term) => {
                    self.chosen.push(term);
                    self.is_chosen[term] = true;
                    term + 1
                }
                None => self.retreat(),
            };
        }
        None
    }

    /// Takes back the last free choice, or else moves to the next size. Gives where to go on from.
    fn retreat(&mut self) -> usize {
        while let Some(term) = self.chosen.pop() {
            self.is_chosen[term] = false;
            if !self.forced[term] {
                return term + 1;
            }
        }
        self.sizes.next();
        0
    }

    /// How many sets are to come: exactly if that is quick to find, and otherwise at most.
    pub fn count(&self, margins: &[Vec<usize>]) -> u128 {
        const MOST_COUNTED: usize = 1 << 20;
        let forced = self.forced.iter().filter(|&&forced| forced).count();
        let mut ways = vec![1_u128];
        for _ in forced..margins.len() {
            let sums = ways.iter().tuple_windows().map(|(a, b)| a.saturating_add(*b));
            ways = [1].into_iter().chain(sums).chain([1]).collected();
        }
        let of_size = |size: usize| ways.get(size.checked_sub(forced)?).copied();
        let bound = self.sizes.clone().filter_map(of_size).fold(0, u128::saturating_add);
        if margins.iter().all(Vec::is_empty) {
            return bound;
        }
        let mut rest = self.clone();
        let counted =
            std::iter::from_fn(|| rest.advance(margins).map(drop)).take(MOST_COUNTED).count();
        if counted < MOST_COUNTED { counted as u128 } else { bound }
    }
}
