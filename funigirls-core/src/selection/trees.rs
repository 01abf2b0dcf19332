//! The two ways to find the misfit of a subset: by fitting it, and from one cross-product matrix.

use std::ops::Range;

use itertools::Itertools;

use super::branch::{Child, Set, Tree, members};
use super::criterion::Penalty;
use super::list::Pool;
use super::space::Space;
use crate::linalg::{Factor, tabulate};
use crate::model::{Fitted, Model};
use crate::runtime::items::Items;

/// Roughly, in models whose misfit comes from cross-products.
pub(super) const WORK_OF_A_FIT: u64 = 4096;

/// Fits every node, from its parent's estimates.
pub(super) struct Refits<'a, M: Model<R>, R> {
    pub pool: &'a Pool<'a, M>,
    pub space: &'a Space<R>,
    pub penalty: Penalty,
    pub full: &'a M::Fit,
}

impl<M: Model<R>, R> Refits<'_, M, R> {
    /// A subset's misfit and fit, if it has them.
    pub fn fit(&self, terms: Set, neighbour: &M::Fit) -> Option<(f64, M::Fit)> {
        let fit = self
            .pool
            .fit(self.space.formula_of(members(terms)), Some(neighbour))
            .ok()
            .filter(Fitted::converged)?;
        Some((self.penalty.misfit(&fit).ok()?, fit))
    }
}

impl<M: Model<R>, R> Tree for Refits<'_, M, R> {
    /// The nearest fit at or above the node, and its misfit.
    type Node = (M::Fit, f64);
    type Payload = M::Fit;
    const REPORT_EVERY: usize = 1;

    fn children(
        &self,
        (parent, bound): &Self::Node,
        terms: Set,
        drops: impl Iterator<Item = (usize, Set)>,
        out: &mut Vec<Child<M::Fit>>,
    ) {
        *out = self.pool.sample.map(drops.collected(), |(term, dropped)| {
            let terms = terms & !dropped;
            match self.fit(terms, parent) {
                Some((misfit, fit)) => Child {
                    term,
                    terms,
                    misfit,
                    parameters: Some(fit.n_parameters()),
                    payload: fit,
                },
                None => {
                    Child { term, terms, misfit: *bound, parameters: None, payload: parent.clone() }
                }
            }
        })
    }

    fn descend(&self, _: &Self::Node, _: Set, child: Child<M::Fit>, _: Set) -> Self::Node {
        (child.payload, child.misfit)
    }

    fn score(&self, misfit: f64, parameters: usize) -> f64 {
        misfit + self.penalty.charge(parameters as f64, self.full)
    }

    fn work(&self, tried: u64) -> u64 {
        tried.saturating_mul(WORK_OF_A_FIT)
    }
}

/// Least squares by sweeping columns out of the inverse of the full cross-product matrix.
pub(super) struct Sweeps {
    widths: Vec<usize>,
    /// A criterion n·ln(RSS) + charge orders models as RSS times these does, by parameters.
    inflations: Vec<f64>,
    per_logarithm: f64,
}

/// For the terms that may still be dropped, their block of the inverse. It is bordered, in row and
/// column 0, by their coefficients and minus the residual sum of squares.
pub(super) struct Swept {
    /// The terms, in order.
    pub free: Set,
    pub order: usize,
    pub values: Vec<f64>,
    pub parameters: usize,
}

/// Below this pivot, repeated sweeps could misorder models that are close.
const LEAST_PIVOT: f64 = 1e-7;

impl Sweeps {
    /// The tree and its root, unless the full model is aliased, saturated or ill-conditioned.
    pub fn new(full: &impl Fitted, penalty: Penalty) -> Option<(Self, Swept)> {
        let terms = &full.design().encoded.terms;
        let first = terms.first()?.columns.start;
        let estimates: Vec<f64> =
            full.coefficients()[first..].iter().map(|row| row.value()).collected::<Option<_>>()?;
        let covariance = full.coefficients().try_covariance().ok()?;
        let dispersion = full.dispersion()?;
        let inverse = |i: usize, j: usize| covariance[(first + i, first + j)] / dispersion;
        let size = estimates.len();
        Factor::of_positive(&tabulate(size, size, inverse))
            .filter(|factor| factor.least_pivot > LEAST_PIVOT)?;
        let bordered = (0..=size).cartesian_product(0..=size).map(|place| match place {
            (0, 0) => -full.deviance(),
            (0, j) | (j, 0) => estimates[j - 1],
            (i, j) => inverse(i - 1, j - 1),
        });
        let inflation =
            |k| (penalty.charge(k as f64, full) * penalty.divisor() / full.n_obs() as f64).exp();
        let sweeps = Self {
            widths: terms.iter().map(|term| term.columns.len()).collected(),
            inflations: (0..=full.n_parameters()).map(inflation).collected(),
            per_logarithm: full.n_obs() as f64 / penalty.divisor(),
        };
        let free = Set::MAX >> (Set::BITS as usize - terms.len());
        Some((
            sweeps,
            Swept {
                free,
                order: size + 1,
                values: bordered.collected(),
                parameters: full.n_parameters(),
            },
        ))
    }

    /// Each free term of a node, with its rows there.
    fn places(&self, node: &Swept) -> impl Iterator<Item = (usize, Range<usize>)> {
        members(node.free).scan(1, |next, term| {
            let start = std::mem::replace(next, *next + self.widths[term]);
            Some((term, start..*next))
        })
    }

    pub fn sweep(&self, node: &Swept, dropped: Set, free: Set) -> Swept {
        let mut rows = Vec::with_capacity(node.order);
        let mut take = |set: Set| {
            self.places(node)
                .filter(|place| set & 1 << place.0 != 0)
                .for_each(|place| rows.extend(place.1));
        };
        take(free);
        take(dropped);
        rows.insert(0, 0);
        let removed: usize = members(dropped).map(|term| self.widths[term]).sum();
        if removed == 0 {
            let values =
                rows.iter().flat_map(|i| rows.iter().map(move |j| node.values[i * node.order + j]));
            return Swept { free, order: rows.len(), values: values.collected(), ..*node };
        }
        let mut order = rows.len() - 1;
        let mut values = eliminate_last(&node.values, node.order, &rows);
        for _ in 1..removed {
            values = eliminate_last(&values, order, &Vec::from_iter(0..order));
            order -= 1;
        }
        Swept { free, order, values, parameters: node.parameters - removed }
    }
}

/// The given rows and columns of a square matrix, with the last of them eliminated.
fn eliminate_last(values: &[f64], order: usize, rows: &[usize]) -> Vec<f64> {
    let Some((&last, kept)) = rows.split_last() else { return Vec::new() };
    let pivot = &values[last * order..][..order];
    let mut out = Vec::with_capacity(kept.len() * kept.len());
    for &i in kept {
        let (row, ratio) = (&values[i * order..][..order], pivot[i] / pivot[last]);
        out.extend(kept.iter().map(|&j| row[j] - ratio * pivot[j]));
    }
    out
}

impl Tree for Sweeps {
    type Node = Swept;
    type Payload = ();
    const REPORT_EVERY: usize = 1 << 18;

    fn children(
        &self,
        node: &Swept,
        terms: Set,
        drops: impl Iterator<Item = (usize, Set)>,
        children: &mut Vec<Child<()>>,
    ) {
        let mut places = self.places(node);

        for (term, dropped) in drops {
            let (rss, parameters) = match places.find(|place| place.0 == term) {
                Some((_, rows)) if dropped == 1 << term && rows.len() == 1 => {
                    let (estimate, variance) =
                        (node.values[rows.start], node.values[rows.start * (node.order + 1)]);
                    (estimate * estimate / variance - node.values[0], node.parameters - 1)
                }
                _ => {
                    let swept = self.sweep(node, dropped, 0);
                    (-swept.values[0], swept.parameters)
                }
            };
            children.push(Child {
                term,
                terms: terms & !dropped,
                misfit: rss,
                parameters: Some(parameters),
                payload: (),
            });
        }
    }

    fn descend(&self, node: &Swept, dropped: Set, _: Child<()>, free: Set) -> Swept {
        self.sweep(node, dropped, free)
    }

    #[inline]
    fn score(&self, rss: f64, parameters: usize) -> f64 {
        rss * self.inflations[parameters]
    }

    fn difference(&self, from: f64, to: f64) -> f64 {
        self.per_logarithm * (to / from).ln()
    }
}
