//! Branch and bound over subsets of terms.
//!
//! A node is a model, with the terms that its descendants may still drop. Its children each drop
//! one of those and fix the ones before it, so every subset is reached once. No descendant fits
//! better than its ancestor, which is the bound. The costliest drop comes first: it heads the
//! largest branch, and so that branch is the likeliest to be cut.

use itertools::Itertools;

use super::leaders::Leaders;
use crate::Result;
use crate::runtime::items::Items;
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
    /// Its misfit, or an estimate of that, by which children are ordered.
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

    /// Adds one child for each term of `drops` and the terms that go with it.
    fn children(
        &self,
        node: &Self::Node,
        terms: Set,
        drops: impl Iterator<Item = (usize, Set)>,
        out: &mut Vec<Child<Self::Payload>>,
    );

    fn descend(
        &self,
        node: &Self::Node,
        dropped: Set,
        child: Child<Self::Payload>,
        free: Set,
    ) -> Self::Node;

    /// It rises with both arguments.
    fn score(&self, misfit: f64, parameters: usize) -> f64;

    /// How much higher the criterion is at one score than at another.
    fn difference(&self, from: f64, to: f64) -> f64 {
        to - from
    }

    /// A misfit that the child's is not below, which passes the test if one can be had that does.
    fn floor(
        &self,
        _: &Self::Node,
        child: &mut Child<Self::Payload>,
        _is_enough: impl Fn(f64) -> bool,
    ) -> f64 {
        child.misfit
    }

    /// Makes the child's misfit exact.
    fn settle(&self, _: &Self::Node, _: &mut Child<Self::Payload>) {}

    /// The work so far, in models whose misfit came from cross-products, given how many were tried.
    fn work(&self, tried: u64) -> u64 {
        tried
    }
}

pub(super) struct Branching<'a, 'w, T: Tree> {
    pub tree: T,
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
    tried: u64,
    pub most_work: u64,
    /// The least score that a branch could have which was left for lack of time.
    pub abandoned: f64,
    /// Lists of children that are free to be used again.
    spare: Vec<Vec<Child<T::Payload>>>,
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
        let below =
            all.clone().map(|term| set(&mut margins[term].iter().copied(), term)).collected();
        let above = all
            .map(|term| set(&mut margins.iter().positions(|own| own.contains(&term)), term))
            .collected();
        let narrowest = widths.iter().copied().min().unwrap_or(0);
        Self {
            tree,
            below,
            above,
            widths,
            narrowest,
            leaders,
            watcher,
            unreported: 0,
            share: 0.0,
            tried: 0,
            most_work: u64::MAX,
            abandoned: f64::INFINITY,
            spare: Vec::new(),
        }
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
        let mut children = self.spare.pop().unwrap_or_default();
        self.tree.children(node, terms, drops, &mut children);
        children.sort_unstable_by(|a, b| b.misfit.total_cmp(&a.misfit));
        (self.unreported, self.tried) =
            (self.unreported + children.len(), self.tried + children.len() as u64);
        if self.unreported >= T::REPORT_EVERY {
            self.watcher.report(std::mem::take(&mut self.unreported), Some(self.share))?;
        }
        let mut branches = Vec::new();
        let behind = self.share + share;
        for mut child in children.drain(..) {
            let term = child.term;
            if fixed.terms & 1 << term != 0 {
                continue;
            }
            self.consider(node, &mut child);
            share /= 2.0;
            if self.is_promising(node, &mut child, fixed) {
                branches.push((child, fixed, share));
            } else {
                self.share += share;
            }
            fixed = self.fix(fixed, self.below[term]);
        }
        self.spare.push(children);
        // The small branches hold the best models, which then cut the large ones.
        for (mut child, fixed, share) in branches.into_iter().rev() {
            if !self.is_promising(node, &mut child, fixed) {
                self.share += share;
            } else if self.tree.work(self.tried) >= self.most_work {
                let floor = self.tree.floor(node, &mut child, |_| true);
                self.abandoned = self.tree.score(floor, fixed.parameters).min(self.abandoned);
            } else {
                let (own, free) = (child.terms, child.terms & !fixed.terms);
                self.visit(&self.tree.descend(node, terms & !own, child, free), own, fixed, share)?;
            }
        }
        self.share = behind.max(self.share);
        Ok(())
    }

    /// Offers a child itself, unless it is proved not to be among the leaders.
    #[inline]
    fn consider(&mut self, node: &T::Node, child: &mut Child<T::Payload>) {
        let (Some(parameters), bar) =
            (child.parameters, self.leaders.bars[child.terms.count_ones() as usize])
        else {
            return;
        };
        let is_beaten = |misfit| self.tree.score(misfit, parameters) >= bar;
        if !is_beaten(self.tree.floor(node, child, is_beaten)) && !self.leaders.has(&child.terms) {
            self.tree.settle(node, child);
            child
                .parameters
                .into_iter()
                .for_each(|parameters| self.offer(child.terms, child.misfit, parameters));
        }
    }

    #[inline]
    fn is_promising(&self, node: &T::Node, child: &mut Child<T::Payload>, fixed: Fixed) -> bool {
        let bars = self
            .leaders
            .bars_of(fixed.terms.count_ones() as usize..child.terms.count_ones() as usize);
        let is_cut = |misfit| {
            bars.iter().enumerate().all(|(extra, &bar)| {
                self.tree.score(misfit, fixed.parameters + extra * self.narrowest) >= bar
            })
        };
        !is_cut(self.tree.floor(node, child, is_cut))
    }
}
