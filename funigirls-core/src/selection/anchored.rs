//! The misfits of a GLM's subsets, from the quadratic of the nearest fit above each.
//!
//! The quadratic orders the children and says which branches to try to cut. Only a proved bound cuts
//! one, and a model is fitted only if no bound will do.

use std::cell::Cell;
use std::rc::Rc;

use super::branch::{Child, Set, Tree, members};
use super::trees::{Refits, Sweeps, Swept, WORK_OF_A_FIT};
use crate::model::{Fitted, Model, Tangent};
use crate::runtime::items::Items;

const WORK_OF_A_PASS: u64 = WORK_OF_A_FIT / 16;

/// A fit, for the subsets of its terms.
pub(super) struct Anchor<F> {
    fit: F,
    terms: Set,
    misfit: f64,
    tangent: Tangent,
}

pub(super) struct Node<F> {
    anchor: Rc<Anchor<F>>,
    /// Its sum of squares is the anchor's deviance plus Wald's statistic.
    swept: Swept,
    floor: f64,
}

/// How much is known of a child.
pub(super) enum Known<F> {
    /// A floor, and whether a pass has been spent on it.
    Bound(f64, bool),
    /// `None` if it could not be fitted.
    Fitted(Option<F>),
}

pub(super) struct Anchored<'a, M: Model<R>, R> {
    refits: Refits<'a, M, R>,
    sweeps: Sweeps,
    /// What divides a deviance to give a misfit.
    divisor: f64,
    work: Cell<u64>,
    /// Whether estimates are taken on trust, to find good models before any is proved.
    pub is_trusting: bool,
}

impl<'a, M: Model<R>, R> Anchored<'a, M, R> {
    /// The tree and its root, if the full model has a tangent.
    pub fn new(refits: Refits<'a, M, R>, misfit: f64) -> Option<(Self, Node<M::Fit>)> {
        let (full, penalty) = (refits.full, refits.penalty);
        let (tangent, (sweeps, swept)) = (full.tangent()?, Sweeps::new(full, penalty)?);
        let by_deviance = full.is_ranked_by_deviance() || full.dispersion() == Some(1.0);
        let anchor = Rc::new(Anchor { fit: full.clone(), terms: swept.free, misfit, tangent });
        let tree = Self {
            refits,
            sweeps,
            divisor: penalty.divisor(),
            work: Cell::new(0),
            is_trusting: false,
        };
        by_deviance.then_some((tree, Node { anchor, swept, floor: misfit }))
    }

    fn spend(&self, work: u64) {
        self.work.set(self.work.get() + work);
    }
}

impl<M: Model<R>, R> Tree for Anchored<'_, M, R> {
    type Node = Node<M::Fit>;
    type Payload = Known<M::Fit>;

    const REPORT_EVERY: usize = 256;

    fn children(
        &self,
        node: &Self::Node,
        terms: Set,
        drops: impl Iterator<Item = (usize, Set)>,
        out: &mut Vec<Child<Self::Payload>>,
    ) {
        let (Anchor { fit, misfit, tangent, .. }, mut estimated) = (&*node.anchor, Vec::new());
        self.sweeps.children(&node.swept, terms, drops, &mut estimated);
        out.extend(estimated.into_iter().map(
            |Child { term, terms, misfit: squares, parameters, .. }| {
                let wald = squares - fit.deviance();
                let (estimate, floor) = (
                    misfit + wald / self.divisor,
                    misfit + tangent.least_rise(wald) / self.divisor,
                );
                Child {
                    term,
                    terms,
                    misfit: estimate.max(node.floor),
                    parameters,
                    payload: Known::Bound(floor.max(node.floor), false),
                }
            },
        ));
    }

    fn floor(
        &self,
        node: &Self::Node,
        child: &mut Child<Self::Payload>,
        is_enough: impl Fn(f64) -> bool,
    ) -> f64 {
        let (Known::Bound(floor, is_passed), anchor) = (&mut child.payload, &node.anchor) else {
            return child.misfit;
        };
        if self.is_trusting {
            return child.misfit;
        }
        if is_enough(*floor) || !is_enough(child.misfit) {
            return *floor;
        }
        if !std::mem::replace(is_passed, true) {
            let terms = members(anchor.terms).zip(&anchor.fit.design().encoded.terms);
            let dropped = terms
                .filter(|own| child.terms & 1 << own.0 == 0)
                .flat_map(|own| own.1.columns.clone());
            *floor = floor.max(
                anchor.misfit + anchor.tangent.rise_without(&dropped.into_vec()) / self.divisor,
            );
            self.spend(WORK_OF_A_PASS);
        }
        // Where the bound is close, the children's own bounds cost less than a fit.
        let floor = *floor;
        if is_enough(floor) || child.misfit - floor < 1.0 {
            return floor;
        }
        self.settle(node, child);
        child.misfit
    }

    fn settle(&self, node: &Self::Node, child: &mut Child<Self::Payload>) {
        let (Known::Bound(floor, _), false) = (&child.payload, self.is_trusting) else { return };
        let (misfit, fit) = self.refits.fit(child.terms, &node.anchor.fit).unzip();
        (child.misfit, child.parameters) = (misfit.unwrap_or(*floor), misfit.and(child.parameters));
        child.payload = Known::Fitted(fit);
        self.spend(WORK_OF_A_FIT);
    }

    fn descend(
        &self,
        node: &Self::Node,
        dropped: Set,
        child: Child<Self::Payload>,
        free: Set,
    ) -> Self::Node {
        let (floor, fit) = match child.payload {
            Known::Bound(floor, _) => (floor, None),
            Known::Fitted(fit) => (child.misfit, fit),
        };
        let anchored = |fit: M::Fit| {
            let (tangent, swept) = (fit.tangent()?, Sweeps::new(&fit, self.refits.penalty)?.1);
            let swept = self.sweeps.sweep(&Swept { free: child.terms, ..swept }, 0, free);
            Some(Node {
                anchor: Rc::new(Anchor { fit, terms: child.terms, misfit: floor, tangent }),
                swept,
                floor,
            })
        };
        let inherited = || Node {
            anchor: node.anchor.clone(),
            swept: self.sweeps.sweep(&node.swept, dropped, free),
            floor,
        };
        fit.and_then(anchored).unwrap_or_else(inherited)
    }

    fn score(&self, misfit: f64, parameters: usize) -> f64 {
        self.refits.score(misfit, parameters)
    }

    fn work(&self, tried: u64) -> u64 {
        4 * tried + self.work.get()
    }
}
