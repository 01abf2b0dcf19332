//! Taking the means of several factors' levels out of columns, by conjugate gradients.

use itertools::{Itertools, izip};

use super::blocks::Grouping;
use crate::runtime::parallel;

/// Columns go four at a time, so that one read of a row's levels serves them all.
type Four = [f64; 4];

const MOST_STEPS: usize = 20_000;

fn each(f: impl Fn(usize) -> f64) -> Four {
    [f(0), f(1), f(2), f(3)]
}

fn dots(a: &[Four], b: &[Four]) -> Four {
    izip!(a, b).fold([0.0; 4], |sums, (a, b)| each(|k| sums[k] + a[k] * b[k]))
}

pub(super) struct Absorber {
    /// Each row's level of each factor, among the levels of all.
    levels: Vec<u32>,
    factors: usize,
    pub size: usize,
}

impl Absorber {
    pub fn new(factors: &[Grouping]) -> Self {
        let (mut levels, mut size) = (vec![0; factors.len() * factors[0].codes.len()], 0);
        for (k, factor) in factors.iter().enumerate() {
            izip!(levels[k..].iter_mut().step_by(factors.len()), factor.codes.iter())
                .for_each(|(out, code)| *out = size as u32 + code);
            size += factor.levels();
        }
        Self { levels, factors: factors.len(), size }
    }

    /// Each row's levels.
    pub fn rows(&self) -> std::slice::ChunksExact<'_, u32> {
        self.levels.chunks_exact(self.factors)
    }

    /// Adds to each level what `value` makes of each of its rows and that row's levels.
    fn scatter(&self, value: impl Fn(usize, &[u32]) -> Four + Sync) -> Vec<Four> {
        let rows = self.levels.len() / self.factors;
        let sum = |rows: std::ops::Range<usize>| {
            let mut totals = vec![[0.0; 4]; self.size];
            for (row, levels) in izip!(
                rows.clone(),
                self.levels[rows.start * self.factors..].chunks_exact(self.factors)
            ) {
                let own = value(row, levels);
                levels.iter().for_each(|&level| {
                    totals[level as usize] = each(|k| totals[level as usize][k] + own[k])
                });
            }
            totals
        };
        // A task must repay its own table of levels.
        parallel::reduce(0..rows, (rows / 16).max(10 * self.size).max(30_000), &sum, &|mut a, b| {
            izip!(&mut a, b).for_each(|(a, b)| *a = each(|k| a[k] + b[k]));
            a
        })
    }

    /// Replaces each column with its weighted residual from the factors, and gives the effects that
    /// were taken out. `goal` says, from a column's place and its squared length, how much of that
    /// may still be due to the factors. `None` if that is not reached.
    pub fn absorb(
        &self,
        weights: &[f64],
        columns: &mut [Vec<f64>],
        goal: &dyn Fn(usize, f64, f64) -> f64,
    ) -> Option<Vec<Vec<f64>>> {
        let sum_of = |effects: &[Four], levels: &[u32]| {
            levels
                .iter()
                .fold([0.0; 4], |sums, &level| each(|k| sums[k] + effects[level as usize][k]))
        };
        let (mut all, mut inverses) = (Vec::new(), Vec::new());
        // The first batch has a column of ones, for each level's weight.
        let (first, rest) = columns.split_at_mut(columns.len().min(3));
        for batch in [first].into_iter().chain(rest.chunks_mut(4)) {
            let (count, place) = (batch.len(), all.len());
            let own: [&[f64]; 4] = std::array::from_fn(|k| &batch[k.min(count - 1)][..]);
            let mut residuals = self.scatter(|row, _| {
                each(|k| weights[row] * if place == 0 && k == 3 { 1.0 } else { own[k][row] })
            });
            if place == 0 {
                inverses = residuals
                    .iter()
                    .map(|own| if own[3] > 0.0 { own[3].recip() } else { 0.0 })
                    .collect_vec();
            }
            let scaled = |residuals: &[Four]| {
                izip!(residuals, &inverses)
                    .map(|(own, inverse)| each(|k| own[k] * inverse))
                    .collect_vec()
            };
            let (mut effects, mut ways) = (vec![[0.0; 4]; self.size], scaled(&residuals));
            let mut lengths = each(|k| {
                if k < count { crate::linalg::weighted_dot(own[k], own[k], weights) } else { 0.0 }
            });
            let (mut squares, whole) = (dots(&residuals, &ways), lengths);
            let first = squares;
            for step in 0.. {
                let is_open = |k: usize| {
                    k < count
                        && squares[k] > goal(place + k, lengths[k], first[k]).max(1e-27 * whole[k])
                };
                if !(0..4).any(is_open) {
                    break;
                }
                (step < MOST_STEPS).then_some(())?;
                let images =
                    self.scatter(|row, levels| sum_of(&ways, levels).map(|own| own * weights[row]));
                let bends = dots(&ways, &images);
                let shares =
                    each(
                        |k| if is_open(k) && bends[k] > 0.0 { squares[k] / bends[k] } else { 0.0 },
                    );
                for (effect, residual, way, image) in
                    izip!(&mut effects, &mut residuals, &ways, images)
                {
                    (*effect, *residual) = (
                        each(|k| effect[k] + shares[k] * way[k]),
                        each(|k| residual[k] - shares[k] * image[k]),
                    );
                }
                let next = scaled(&residuals);
                let left = dots(&residuals, &next);
                izip!(&mut ways, next).for_each(|(way, next)| {
                    *way = each(|k| {
                        if shares[k] > 0.0 { next[k] + left[k] / squares[k] * way[k] } else { 0.0 }
                    })
                });
                (lengths, squares) = (
                    each(|k| (lengths[k] - shares[k] * squares[k]).max(0.0)),
                    each(|k| if shares[k] > 0.0 { left[k] } else { 0.0 }),
                );
            }
            let mut parts = batch.iter_mut().map(|own| own.chunks_mut(1 << 15)).collect_vec();
            let tasks = self
                .levels
                .chunks(self.factors << 15)
                .map(|levels| (levels, parts.iter_mut().flat_map(Iterator::next).collect_vec()))
                .collect();
            parallel::map(tasks, |(levels, mut outs)| {
                for (row, levels) in levels.chunks_exact(self.factors).enumerate() {
                    izip!(&mut outs, sum_of(&effects, levels))
                        .for_each(|(out, own)| out[row] -= own);
                }
            });
            all.extend((0..count).map(|k| effects.iter().map(|own| own[k]).collect_vec()));
        }
        Some(all)
    }
}
