//! The marginal likelihood, in logarithms throughout. Its score is the posterior mean of the score
//! given z, and its information the posterior mean information less the score's variance (Louis).

use std::array::from_fn;
use std::ops::Range;

use itertools::{Itertools, izip};

use super::cases::{Cases, Cluster};
use super::conditional::{BATCH, Batch, Conditional};
use super::quadrature::{Nodes, Rule, panels};
use crate::engine::Quadratic;
use crate::linalg::Merge;
use crate::linalg::elementary::x_ln_y;
use crate::model::Predictors;
use crate::numeric::jet::Jet;
use crate::runtime::parallel;

const CLUSTERS_A_TASK: usize = 256;

pub(super) struct Integral<'a> {
    pub conditional: &'a Conditional,
    pub predictors: &'a Predictors,
    pub cases: Cases,
    /// Whether one rule serves every cluster, as it stands.
    pub is_fixed: bool,
}

/// A point, as each predictor's value in each row.
pub(super) struct At(Vec<Vec<f64>>);

impl At {
    pub fn row(&self, row: usize) -> [f64; 4] {
        from_fn(|k| self.0.get(k).map_or(0.0, |values| values[row]))
    }

    #[inline(always)]
    fn jets<const N: usize>(&self, row: usize, varies: bool) -> [Jet<N>; 4] {
        let values = self.row(row);
        from_fn(|k| Jet::variable(values[k], if varies { k } else { N }))
    }
}

/// Values of z, each with its posterior probability.
pub(super) type Posterior = Vec<(f64, f64)>;

/// Turns logarithms into probabilities, and gives the logarithm of their total.
pub(super) fn normalise(nodes: &mut [(f64, f64)]) -> f64 {
    let largest = nodes.iter().map(|node| node.1).fold(f64::NEG_INFINITY, f64::max);
    nodes.iter_mut().for_each(|node| {
        node.1 = if node.1 > largest - 60.0 { (node.1 - largest).exp() } else { 0.0 }
    });
    let total: f64 = nodes.iter().map(|node| node.1).sum();
    nodes.iter_mut().for_each(|node| node.1 /= total);
    largest + total.ln()
}

impl Integral<'_> {
    pub fn at(&self, point: &[f64]) -> At {
        At(self.predictors.values(point))
    }

    pub fn latent(&self, at: &At, row: usize, z: f64) -> f64 {
        self.conditional.latent::<0>(&at.jets(row, false), Jet::constant(z), self.is_fixed).value
    }

    /// One row's part of the log of the integrand. The first row of a cluster carries the prior.
    #[inline(always)]
    fn part<const N: usize>(
        &self,
        jets: &[Jet<N>; 4],
        row: usize,
        is_first: bool,
        z: Jet<N>,
    ) -> Jet<N> {
        let latent = self.conditional.latent(jets, z, self.is_fixed);
        let own = self.conditional.log_likelihood(self.cases.case(row), jets, latent)
            * self.cases.weights[row];
        if is_first { own + self.conditional.ln_prior(jets[1], z, self.is_fixed) } else { own }
    }

    /// Adds that part at each node to the node's height, and gives it to `keep`.
    #[inline(always)]
    fn add_parts<const N: usize>(
        &self,
        jets: &[Jet<N>; 4],
        (row, is_first): (usize, bool),
        nodes: &mut [(f64, f64)],
        batch: &mut Batch,
        keep: &mut impl FnMut(Jet<N>),
    ) {
        let (response, weight) = (self.cases.responses[row], self.cases.weights[row]);
        for nodes in nodes.chunks_mut(BATCH) {
            let etas = nodes.iter().map(|node| jets[0].value + jets[1].value * node.0);
            let is_batched = match self.conditional {
                Conditional::Added(glm) => batch.evaluate(glm, response, etas, N > 0),
                _ => false,
            };
            for (k, (z, ln_height)) in nodes.iter_mut().enumerate() {
                let part = if is_batched {
                    // The predictor is η + σz, so its gradient is known and it has no curvature.
                    let (slopes, [value, first, second]) = ([1.0, *z, 0.0, 0.0], batch.at(k));
                    Jet {
                        value: weight * value - if is_first { 0.5 * *z * *z } else { 0.0 },
                        gradient: from_fn(|a| weight * first * slopes[a]),
                        hessian: from_fn(|a| from_fn(|b| weight * second * slopes[a] * slopes[b])),
                    }
                } else {
                    self.part(jets, row, is_first, Jet::constant(*z))
                };
                *ln_height += part.value;
                keep(part);
            }
        }
    }

    #[inline(always)]
    fn integrand<const N: usize>(&self, at: &At, rows: &[usize], z: Jet<N>) -> Jet<N> {
        rows.iter().enumerate().fold(Jet::constant(0.0), |total, (k, &row)| {
            total + self.part(&at.jets(row, false), row, k == 0, z)
        })
    }

    /// The posterior's mode, and its standard deviation as the curvature there gives it.
    pub fn centre(&self, at: &At, rows: &[usize]) -> (f64, f64) {
        if self.is_fixed {
            return (0.0, 1.0);
        }
        let height = |z: f64| (z, self.integrand::<1>(at, rows, Jet::variable(z, 0)));
        let precision = |here: &Jet<1>| (-here.hessian[0][0]).max(0.25);
        let (mut z, mut here) = height(0.0);
        if !here.value.is_finite() {
            // The likelihood has underflowed there, so its slope shows no way.
            let others =
                (-12..12).flat_map(|k| [-1.0, 1.0].map(|sign| height(sign * 1.5_f64.powi(k))));
            (z, here) = others.fold((z, here), |best, own| {
                if own.1.value > best.1.value.max(f64::MIN) { own } else { best }
            });
        }
        for _ in 0..100 {
            let step = here.gradient[0] / precision(&here);
            if step * step * precision(&here) < 1e-4 {
                return (z + step, precision(&here).sqrt().recip());
            }
            let mut shorter = (0..30).map(|halvings| height(z + step / f64::from(1 << halvings)));
            let Some(next) = shorter.find(|next| next.1.value > here.value) else { break };
            (z, here) = next;
        }
        (z, precision(&here).sqrt().recip())
    }

    /// Adds each node, with the logarithm of what its integrand is multiplied by.
    #[inline]
    fn add_nodes(
        &self,
        at: &At,
        rows: &[usize],
        rule: &Rule,
        (mode, spread): (f64, f64),
        out: &mut Nodes,
    ) {
        let Rule::Hermite(nodes) = rule else {
            return out.extend(self.panels(at, rows, (mode, spread)).0);
        };
        let ln_spread = spread.ln();
        out.extend(
            nodes
                .iter()
                .map(|(x, ln_weight)| (mode + spread * x, ln_weight + 0.5 * x * x + ln_spread)),
        );
    }

    pub fn panels(&self, at: &At, rows: &[usize], centre: (f64, f64)) -> (Nodes, bool) {
        panels(&|z| self.integrand::<0>(at, rows, Jet::constant(z)).value, centre)
    }

    /// A cluster's posterior, and the logarithm of its likelihood.
    pub fn posterior(
        &self,
        at: &At,
        rows: &[usize],
        rule: &Rule,
        centre: (f64, f64),
    ) -> (Posterior, f64) {
        let (mut nodes, mut batch) = (Vec::new(), Batch::new());
        self.add_nodes(at, rows, rule, centre, &mut nodes);
        for (k, &row) in rows.iter().enumerate() {
            self.add_parts::<0>(
                &at.jets(row, false),
                (row, k == 0),
                &mut nodes,
                &mut batch,
                &mut drop,
            );
        }
        let ln_total = normalise(&mut nodes);
        (nodes, ln_total)
    }

    pub fn map_clusters<T: Send>(&self, f: impl Fn(&Cluster) -> T + Sync + Send) -> Vec<T> {
        let pieces = parallel::map(self.cases.clusters.chunks(CLUSTERS_A_TASK), |clusters| {
            clusters.iter().map(&f).collect_vec()
        });
        pieces.into_iter().flatten().collect()
    }

    /// The sums over some clusters. With `frozen` posteriors they are those of EM's M step.
    pub fn sums(
        &self,
        at: &At,
        rule: &Rule,
        clusters: Range<usize>,
        frozen: Option<&[Posterior]>,
    ) -> Quadratic {
        if at.0.len() == 2 {
            self.sums_in::<2>(at, rule, clusters, frozen)
        } else {
            self.sums_in::<4>(at, rule, clusters, frozen)
        }
    }

    fn sums_in<const N: usize>(
        &self,
        at: &At,
        rule: &Rule,
        clusters: Range<usize>,
        frozen: Option<&[Posterior]>,
    ) -> Quadratic {
        let (owners, size) = (&self.cases.owners, self.cases.owners.len());
        let (mut sums, mut parts, mut nodes) =
            (Quadratic::zero(size), Vec::<Jet<N>>::new(), Vec::new());
        let (mut mean, mut gradient, mut batch) = (vec![0.0; size], vec![0.0; size], Batch::new());
        for index in clusters {
            let Cluster { rows, copies } = &self.cases.clusters[index];
            parts.clear();
            nodes.clear();
            self.add_nodes(at, rows, rule, self.centre(at, rows), &mut nodes);
            for (k, &row) in rows.iter().enumerate() {
                self.add_parts(
                    &at.jets(row, true),
                    (row, k == 0),
                    &mut nodes,
                    &mut batch,
                    &mut |part| parts.push(part),
                );
            }
            sums.deviance -= 2.0
                * copies
                * match frozen {
                    None => normalise(&mut nodes),
                    Some(posteriors) => {
                        let expected = izip!(&nodes, &posteriors[index])
                            .filter(|node| node.1.1 > 0.0)
                            .map(|(own, held)| own.1 * held.1)
                            .sum();
                        nodes.clone_from(&posteriors[index]);
                        expected
                    }
                };
            let likely = || nodes.iter().map(|node| node.1).enumerate().filter(|node| node.1 > 0.0);
            mean.fill(0.0);
            for (&row, parts) in izip!(rows, parts.chunks(nodes.len().max(1))) {
                let (x, mut own) = (
                    self.cases.columns.col_as_slice(row),
                    likely()
                        .fold(Jet::constant(0.0), |total, (m, chance)| total + parts[m] * chance),
                );
                // A lone row's score varies only through its predictors, which is far cheaper.
                for (m, chance) in likely().filter(|_| rows.len() == 1 && frozen.is_none()) {
                    let departure: [f64; N] = from_fn(|a| parts[m].gradient[a] - own.gradient[a]);
                    own.hessian = from_fn(|a| {
                        from_fn(|b| own.hessian[a][b] + chance * departure[a] * departure[b])
                    });
                }
                for j in (0..size).filter(|&j| x[j] != 0.0) {
                    mean[j] += x[j] * own.gradient[owners[j]];
                    let column = izip!(
                        &mut sums.information.col_as_slice_mut(j)[j..],
                        &x[j..],
                        &owners[j..]
                    );
                    column.for_each(|(out, other, &owner)| {
                        *out -= copies * x[j] * other * own.hessian[owners[j]][owner]
                    });
                }
            }
            izip!(&mut sums.score, &mean).for_each(|(score, mean)| *score += copies * mean);
            for (m, chance) in likely().filter(|_| rows.len() > 1 && frozen.is_none()) {
                izip!(&mut gradient, &mean).for_each(|(out, mean)| *out = -mean);
                for (&row, parts) in izip!(rows, parts.chunks(nodes.len())) {
                    izip!(&mut gradient, self.cases.columns.col_as_slice(row), owners)
                        .for_each(|(out, x, &owner)| *out += x * parts[m].gradient[owner]);
                }
                sums.add_row(&gradient, 0.0, -copies * chance);
            }
        }
        sums
    }

    pub fn quadratic(
        &self,
        point: &[f64],
        rule: &Rule,
        frozen: Option<&[Posterior]>,
    ) -> Option<Quadratic> {
        // The likelihood is even in σ, so a bound at zero would be a trap.
        let at = (point[self.predictors.list[1].columns.start] >= 0.0).then(|| self.at(point))?;
        let mut sums = parallel::reduce(
            0..self.cases.clusters.len(),
            CLUSTERS_A_TASK,
            &|clusters| self.sums(&at, rule, clusters, frozen),
            &Merge::merged,
        );
        for &(_, count) in &self.cases.background {
            let j = self.predictors.list[2].columns.start;
            let ratio = if count == 0.0 { 0.0 } else { count / point[j] };
            sums.deviance += 2.0 * (x_ln_y(count, ratio) - (count - point[j]));
            sums.score[j] += ratio - 1.0;
            sums.information[(j, j)] += if count == 0.0 { 0.0 } else { ratio / point[j] };
        }
        Some(sums)
    }
}
