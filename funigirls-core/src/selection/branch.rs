//! Branch and bound over subsets of terms.
//!
//! A node is a model, with the terms that its descendants may still drop. Its children each drop
//! one of those and fix the ones before it, so every subset is reached once. No descendant fits
//! better than its ancestor, which is the bound. The costliest drop comes first: it heads the
//! largest branch, and so that branch is the likeliest to be cut.

use itertools::Itertools;

use super::leaders::Leaders;
use crate::Result;
use crate::runtime::progress::Watcher;

/// Terms as bits.
pub(super) type Set = u128;

pub(super) fn members(mut set: Set) -> impl Iterator<Item = usize> + Clone {
    std::iter::from_fn(move || {
        let first = (set != 0).then(|| set.trailing_zeros() as usize)?;
        set &= set - 1;
        Some(first)
    })
}

pub(super) struct Child<P> {
    pub term: usize,
    pub terms: Set,
    pub misfit: f64,
    /// `None` if it could not be fitted, when `misfit` is only a bound.
    pub parameters: Option<usize>,
    pub payload: P,
}

/// A way to find the misfit of a node's children.
pub(super) trait Tree {
    type Node;
    type Payload;
    /// How many models to try between reports of progress.
    const REPORT_EVERY: usize;

    /// One child for each term of `drops` and the terms that go with it.
    fn children(
        &self,
        node: &Self::Node,
        terms: Set,
        drops: impl Iterator<Item = (usize, Set)>,
    ) -> Vec<Child<Self::Payload>>;

    fn descend(
        &self,
        node: &Self::Node,
        dropped: Set,
        child: Child<Self::Payload>,
        free: Set,
    ) -> Self::Node;

    /// It rises with both arguments.
    fn score(&self, misfit: f64, parameters: usize) -> f64;
}

pub(super) struct Branching<'a, 'w, T> {
    tree: T,
    /// For each term: itself and its margins, and itself and the terms that it is marginal to.
    below: Vec<Set>,
    above: Vec<Set>,
    /// The fewest parameters that each term adds.
    widths: Vec<usize>,
    narrowest: usize,
    leaders: &'a mut Leaders<Set>,
    watcher: &'a mut Watcher<'w>,
    unreported: usize,
    share: f64,
}

/// The terms that all the descendants of a node have, and the fewest parameters of such a model.
#[derive(Clone, Copy)]
pub(super) struct Fixed {
    pub terms: Set,
    pub parameters: usize,
}

impl<'a, 'w, T: Tree> Branching<'a, 'w, T> {
    pub fn new(
        tree: T,
        margins: &[Vec<usize>],
        widths: Vec<usize>,
        leaders: &'a mut Leaders<Set>,
        watcher: &'a mut Watcher<'w>,
    ) -> Self {
        let set = |terms: &mut dyn Iterator<Item = usize>, own: usize| {
            terms.fold(1 << own, |set: Set, term| set | 1 << term)
        };
        let all = 0..margins.len();
        let below = all.clone().map(|term| set(&mut margins[term].iter().copied(), term)).collect();
        let above = all
            .map(|term| set(&mut margins.iter().positions(|own| own.contains(&term)), term))
            .collect();
        let narrowest = widths.iter().copied().min().unwrap_or(0);
        Self { tree, below, above, widths, narrowest, leaders, watcher, unreported: 0, share: 0.0 }
    }

    pub fn fix(&self, fixed: Fixed, more: Set) -> Fixed {
        let added: usize = members(more & !fixed.terms).map(|term| self.widths[term]).sum();
        Fixed { terms: fixed.terms | more, parameters: fixed.parameters + added }
    }

    pub fn offer(&mut self, terms: Set, misfit: f64, parameters: usize) {
        self.leaders.offer(self.tree.score(misfit, parameters), terms.count_ones() as usize, terms);
    }

    /// Visits the descendants of a node, which are `share` of the whole search.
    pub fn visit(
        &mut self,
        node: &T::Node,
        terms: Set,
        mut fixed: Fixed,
        mut share: f64,
    ) -> Result<()> {
        let drops = members(terms & !fixed.terms).map(|term| (term, self.above[term] & terms));
        let mut children = self.tree.children(node, terms, drops);
        children.sort_unstable_by(|a, b| b.misfit.total_cmp(&a.misfit));
        self.unreported += children.len();
        if self.unreported >= T::REPORT_EVERY {
            self.watcher.report(std::mem::take(&mut self.unreported), Some(self.share))?;
        }
        let mut branches = Vec::new();
        let behind = self.share + share;
        for child in children {
            let term = child.term;
            if fixed.terms & 1 << term != 0 {
                continue;
            }
            if let Some(parameters) = child.parameters {
                self.offer(child.terms, child.misfit, parameters);
            }
            share /= 2.0;
            if self.is_promising(&child, fixed) {
                branches.push((child, fixed, share));
            } else {
                self.share += share;
            }
            fixed = self.fix(fixed, self.below[term]);
        }
        // The small branches hold the best models, which then cut the large ones.
        for (child, fixed, share) in branches.into_iter().rev() {
            if self.is_promising(&child, fixed) {
                let (own, free) = (child.terms, child.terms & !fixed.terms);
                self.visit(&self.tree.descend(node, terms & !own, child, free), own, fixed, share)?;
            } else {
                self.share += share;
            }
        }
        self.share = behind.max(self.share);
        Ok(())
    }

    #[inline]
    fn is_promising(&self, child: &Child<T::Payload>, fixed: Fixed) -> bool {
        let sizes = fixed.terms.count_ones() as usize..child.terms.count_ones() as usize;
        self.leaders.bars[sizes].iter().enumerate().any(|(extra, &bar)| {
            self.tree.score(child.misfit, fixed.parameters + extra * self.narrowest) < bar
        })
    }
}
