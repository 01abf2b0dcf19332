//! Taking the means of several factors' levels out of columns, by conjugate gradients.
//!
//! The first factor is the largest. It is solved for exactly in each pass, and the steps are in the others.

use itertools::{Itertools, izip};
use pulp::Arch;

use crate::linalg::{Merge, vectorised, weighted_dot};
use crate::models::mixed::blocks::Grouping;
use crate::runtime::items::Items;
use crate::runtime::parallel;
use crate::{Error, Result};

/// Columns go four at a time, so that one read of a row's levels serves them all.
type Four = [f64; 4];

const MOST_STEPS: usize = 20_000;

#[inline(always)]
fn each(f: impl Fn(usize) -> f64) -> Four {
    [f(0), f(1), f(2), f(3)]
}

fn dots(a: &[Four], b: &[Four]) -> Four {
    izip!(a, b).fold([0.0; 4], |sums, (a, b)| each(|k| sums[k] + a[k] * b[k]))
}

#[inline(always)]
fn sum_of(effects: &[Four], levels: &[u32]) -> Four {
    let mut sums = [0.0; 4];
    for &level in levels {
        add(&mut sums, effects[level as usize]);
    }
    sums
}

#[inline(always)]
fn add(to: &mut Four, more: Four) {
    *to = [to[0] + more[0], to[1] + more[1], to[2] + more[2], to[3] + more[3]];
}

#[inline(always)]
fn times(four: Four, by: f64) -> Four {
    [four[0] * by, four[1] * by, four[2] * by, four[3] * by]
}

fn merged(mut totals: Vec<Four>, later: Vec<Four>) -> Vec<Four> {
    izip!(&mut totals, later).for_each(|(total, later)| add(total, later));
    totals
}

/// Each row's weight in the first factor's order, and the reciprocal of
/// each level's total.
struct Weights {
    sorted: Vec<f64>,
    inverses: Vec<f64>,
}

impl Weights {
    fn scaled(&self, totals: &[Four]) -> Vec<Four> {
        izip!(totals, &self.inverses).map(|(&own, &inverse)| times(own, inverse)).collect()
    }
}

/// How much of a column may still be due to the factors, from its place, its squared length, and what was due
/// to them at first.
type Goal<'a> = dyn Fn(usize, f64, f64) -> f64 + 'a;

/// Runs a loop in vector code, compiled apart for the usual counts of factors so that loops over those unroll.
macro_rules! unrolled {
    ($count:ident => $job:expr) => {
        vectorised(
            Arch::new(),
            #[inline(always)]
            || match $count {
                1 => {
                    let $count = 1;
                    $job
                }
                2 => {
                    let $count = 2;
                    $job
                }
                3 => {
                    let $count = 3;
                    $job
                }
                _ => $job,
            },
        )
    };
}

pub(super) struct Absorber {
    /// Each row's level of each factor, among the levels of all.
    levels: Vec<u32>,
    factors: usize,
    pub size: usize,
    /// The rows in the order of the first factor, and where each of its levels starts among those.
    order: Vec<usize>,
    starts: Vec<usize>,
    /// Their levels of the other factors, counted from the second factor's first.
    others: Vec<u32>,
}

impl Absorber {
    pub fn new(factors: &[Grouping]) -> Self {
        let (mut levels, mut size) = (vec![0; factors.len() * factors[0].codes.len()], 0);
        for (k, factor) in factors.iter().enumerate() {
            izip!(levels[k..].iter_mut().step_by(factors.len()), factor.codes.iter())
                .for_each(|(out, code)| *out = size as u32 + code);
            size += factor.levels();
        }
        let (first, (order, starts)) = (factors[0].levels() as u32, factors[0].order());
        let later = |&row: &usize| &levels[row * factors.len()..][1..factors.len()];
        let others = order.iter().flat_map(later).map(|level| level - first).collect();
        Self { levels, factors: factors.len(), size, order, starts, others }
    }

    /// Adds to each level what `value` makes of each of its rows.
    fn scatter(&self, value: impl Fn(usize) -> Four + Sync) -> Vec<Four> {
        let rows = self.levels.len() / self.factors;
        let sum = |rows: std::ops::Range<usize>| {
            let mut totals = vec![[0.0; 4]; self.size];
            let factors = self.factors;
            unrolled!(factors => for row in rows {
                let own = value(row);
                for &level in &self.levels[row * factors..][..factors] {
                    add(&mut totals[level as usize], own);
                }
            });
            totals
        };
        // A task must repay its own table of levels.
        parallel::reduce(0..rows, (rows / 16).max(10 * self.size).max(30_000), &sum, &merged)
    }

    /// Sets the first factor's `ways` so that the information times all of them is `wanted` in that
    /// factor, or else zero, and gives that product in the others.
    fn sweep(
        &self,
        Weights { sorted: weights, inverses }: &Weights,
        ways: &mut [Four],
        wanted: Option<&[Four]>,
    ) -> Vec<Four> {
        let (head, later) = (self.starts.len() - 1, self.factors - 1);
        let (own, rest) = ways.split_at_mut(head);
        let sum = |levels: std::ops::Range<usize>| {
            let (mut found, mut totals, mut sums) =
                (Vec::with_capacity(levels.len()), vec![[0.0; 4]; rest.len()], Vec::new());
            unrolled!(later => for level in levels {
                let (first, end) = (self.starts[level], self.starts[level + 1]);
                let rows = || izip!(first..end, &weights[first..end])
                    .map(|(row, weight)| (&self.others[row * later..][..later], weight));
                let mut pull = wanted.map_or([0.0; 4], |own| own[level]);
                sums.resize(sums.len().max(end - first), [0.0; 4]);
                for ((others, weight), sum) in rows().zip(&mut sums) {
                    *sum = sum_of(rest, others);
                    add(&mut pull, times(*sum, -weight));
                }
                let way = times(pull, inverses[level]);
                for ((others, &weight), sum) in rows().zip(&mut sums) {
                    add(sum, way);
                    let value = times(*sum, weight);
                    for &other in others {
                        add(&mut totals[other as usize], value);
                    }
                }
                found.push(way);
            });
            (found, totals)
        };
        let tasks = (weights.len() / (10 * rest.len()).max(30_000)).clamp(1, 16);
        let (found, totals) = parallel::reduce(0..head, head.div_ceil(tasks), &sum, &|a, b| {
            (Merge::merged(a.0, b.0), merged(a.1, b.1))
        });
        own.copy_from_slice(&found);
        [vec![[0.0; 4]; head], totals].concat()
    }

    /// The effects in four columns, from their weighted totals in each level and their squared lengths.
    fn solve(
        &self,
        weights: &Weights,
        mut residuals: Vec<Four>,
        whole: Four,
        goal: &Goal,
    ) -> Option<Vec<Four>> {
        let (mut effects, first) =
            (vec![[0.0; 4]; self.size], dots(&residuals, &weights.scaled(&residuals)));
        let images = self.sweep(weights, &mut effects, Some(&residuals));
        let taken = dots(&residuals, &effects);
        izip!(&mut residuals, images).for_each(|(own, image)| add(own, times(image, -1.0)));
        residuals[..self.starts.len() - 1].fill([0.0; 4]);
        let (mut ways, mut lengths) =
            (weights.scaled(&residuals), each(|k| (whole[k] - taken[k]).max(0.0)));
        let mut squares = dots(&residuals, &ways);
        for _ in 0..MOST_STEPS {
            let is_open =
                |k: usize| squares[k] > goal(k, lengths[k], first[k]).max(1e-27 * whole[k]);
            if !(0..4).any(is_open) {
                return Some(effects);
            }
            let images = self.sweep(weights, &mut ways, None);
            let bends = dots(&ways, &images);
            let shares =
                each(|k| if is_open(k) && bends[k] > 0.0 { squares[k] / bends[k] } else { 0.0 });
            for (effect, residual, way, image) in izip!(&mut effects, &mut residuals, &ways, images)
            {
                add(effect, each(|k| shares[k] * way[k]));
                add(residual, each(|k| -shares[k] * image[k]));
            }
            let next = weights.scaled(&residuals);
            let left = dots(&residuals, &next);
            for (way, next) in izip!(&mut ways, next) {
                *way = each(|k| {
                    if shares[k] > 0.0 { next[k] + left[k] / squares[k] * way[k] } else { 0.0 }
                });
            }
            lengths = each(|k| (lengths[k] - shares[k] * squares[k]).max(0.0));
            squares = each(|k| if shares[k] > 0.0 { left[k] } else { 0.0 });
        }
        None
    }

    /// Takes each row's effects from up to four columns.
    fn subtract(&self, effects: &[Four], columns: &mut [Vec<f64>]) {
        const ROWS: usize = 1 << 15;
        let mut parts = columns.iter_mut().map(|own| own.chunks_mut(ROWS)).into_vec();
        let task = |levels| (levels, parts.iter_mut().flat_map(Iterator::next).into_vec());
        let tasks: Vec<(&[u32], _)> = self.levels.chunks(self.factors * ROWS).map(task).collected();
        parallel::map(tasks, |(levels, mut outs)| {
            let factors = self.factors;
            unrolled!(factors => for (row, levels) in levels.chunks_exact(factors).enumerate() {
                for (out, own) in izip!(&mut outs, sum_of(effects, levels)) {
                    out[row] -= own;
                }
            });
        });
    }

    /// Replaces each column with its weighted residual from the factors, and gives the effects that
    /// were taken out.
    pub fn absorb(
        &self,
        weights: &[f64],
        columns: &mut [Vec<f64>],
        goal: &Goal,
    ) -> Result<Vec<Vec<f64>>> {
        let (mut all, mut own) =
            (Vec::new(), Weights { sorted: vec![0.0; weights.len()], inverses: Vec::new() });
        parallel::in_parts(&mut own.sorted, &|places, out| {
            izip!(out, &self.order[places]).for_each(|(out, &row)| *out = weights[row])
        });
        // The first batch has a column of ones, for each level's weight.
        let (first, rest) = columns.split_at_mut(columns.len().min(3));
        for batch in [first].into_iter().chain(rest.chunks_mut(4)) {
            let (count, place) = (batch.len(), all.len());
            let four: [&[f64]; 4] = std::array::from_fn(|k| &batch[k.min(count - 1)][..]);
            let totals = self.scatter(|row| {
                each(|k| weights[row] * if place == 0 && k == 3 { 1.0 } else { four[k][row] })
            });
            if place == 0 {
                own.inverses = totals
                    .iter()
                    .map(|own| if own[3] > 0.0 { own[3].recip() } else { 0.0 })
                    .collect();
            }
            let whole =
                each(|k| if k < count { weighted_dot(four[k], four[k], weights) } else { 0.0 });
            let goal = |k, length, first| {
                if k < count { goal(place + k, length, first) } else { f64::INFINITY }
            };
            let effects = self.solve(&own, totals, whole, &goal).ok_or_else(|| {
                Error::Fit(
                    "the absorbed factors are too weakly connected for their effects to settle"
                        .into(),
                )
            })?;
            self.subtract(&effects, batch);
            all.extend((0..count).map(|k| effects.iter().map(|own| own[k]).collect_vec()));
        }
        Ok(all)
    }
}
