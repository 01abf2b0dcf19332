//! The penalised minimum of a quadratic, over the blocks that are in play.
//!
//! Coordinate descent finds which unknowns are zero, and Newton's step is exact in the others.

use std::ops::Range;

use itertools::{Itertools, izip};

use super::standard::{Block, Sizes, length};
use crate::linalg::{Triangle, add_multiples, dot, long_dot};

const MOST_ROUNDS: usize = 2000;

/// Its unknowns are those of its blocks, end to end.
#[derive(Default)]
pub(super) struct Local {
    pub blocks: Vec<(Block, Range<usize>)>,
    information: Vec<Vec<f64>>,
    /// The factor in the active unknowns, and the ridge that it has.
    factor: (Triangle, f64),
}

impl Local {
    pub fn len(&self) -> usize {
        self.blocks.last().map_or(0, |last| last.1.end)
    }

    pub fn add_block(&mut self, block: &Block) {
        let places = self.len()..self.len() + block.columns.len();
        self.blocks.push((block.clone(), places));
    }

    pub fn set_information(&mut self, information: Vec<Vec<f64>>) {
        (self.information, self.factor.0) = (information, Triangle::default());
    }

    /// Takes in the information of the latest unknowns with all of them.
    pub fn extend_information(&mut self, rows: Vec<Vec<f64>>) {
        for (k, own) in self.information.iter_mut().enumerate() {
            own.reserve_exact((own.len() + rows.len()).next_multiple_of(64) - own.len());
            own.extend(rows.iter().map(|row| row[k]));
        }
        self.information.extend(rows);
    }

    pub fn times(&self, step: &[f64]) -> Vec<f64> {
        let mut product = vec![0.0; step.len()];
        let rows = izip!(step, &self.information).filter(|own| *own.0 != 0.0);
        add_multiples(
            &rows.map(|(&amount, row)| (amount, &row[..])).collect_vec(),
            0,
            &mut product,
        );
        product
    }

    /// The update of Broyden, Fletcher, Goldfarb and Shanno, from what a step took off the score.
    pub fn learn(&mut self, step: &[f64], fall: &[f64]) {
        let expected = self.times(step);
        let (old, new) = (dot(step, &expected), dot(step, fall));
        if old > 0.0 && new > 0.1 * old && new < 10.0 * old {
            for (row, was, is) in izip!(&mut self.information, &expected, fall) {
                add_multiples(&[(-was / old, &expected), (is / new, fall)], 0, row);
            }
            self.factor.0 = Triangle::default();
        }
    }

    pub fn penalty(&self, sizes: Sizes, point: &[f64]) -> f64 {
        self.blocks.iter().map(|(block, own)| block.penalty(sizes, &point[own.clone()])).sum()
    }

    /// From `point`, where the quadratic has this score, until no unknown would gain `tolerance`.
    pub fn minimise(
        &mut self,
        sizes: Sizes,
        mut point: Vec<f64>,
        mut score: Vec<f64>,
        tolerance: f64,
    ) -> Vec<f64> {
        for _ in 0..MOST_ROUNDS {
            while self.newton(sizes, &mut point, &mut score) {}
            if !self.sweep(sizes, &mut point, &mut score, tolerance) {
                break;
            }
        }
        point
    }

    /// Says whether anything moved.
    fn sweep(&self, sizes: Sizes, point: &mut [f64], score: &mut [f64], tolerance: f64) -> bool {
        let (mut has_moved, mut target) = (false, Vec::new());
        for (block, own) in &self.blocks {
            // No eigenvalue of the block is above its largest sum of a row.
            let row = |k: usize| {
                self.information[k][own.clone()].iter().map(|own| own.abs()).sum::<f64>()
            };
            let bend = own.clone().map(row).fold(0.0, f64::max);
            target.clear();
            target.extend(own.clone().map(|k| score[k] + bend * point[k]));
            let shrinkage = block.shrinkage(sizes, &target, bend);
            let gain: f64 = izip!(own.clone(), &target)
                .map(|(k, own)| bend * (shrinkage * own - point[k]).powi(2))
                .sum();
            if gain > tolerance || (shrinkage == 0.0 && gain > 0.0) {
                has_moved |= gain > tolerance;
                for (k, own) in izip!(own.clone(), &target) {
                    add_multiples(&[(point[k] - shrinkage * own, &self.information[k])], 0, score);
                    point[k] = shrinkage * own + 0.0;
                }
            }
        }
        has_moved
    }

    /// Brings the factor up to date, and gives each unknown's block.
    fn factorise(&mut self, sizes: Sizes, point: &[f64]) -> Vec<usize> {
        let (mut owners, mut is_wanted, mut is_round) = (Vec::new(), Vec::new(), false);
        for (index, (block, own)) in self.blocks.iter().enumerate() {
            let is_active = block.is_active(sizes, &point[own.clone()]);
            is_round |= is_active && own.len() > 1;
            owners.extend(own.clone().map(|_| index));
            is_wanted.extend(own.clone().map(|k| is_active && self.information[k][k] > 0.0));
        }
        if is_round || self.factor.1 != sizes.ridge {
            self.factor = (Triangle::default(), if is_round { f64::NAN } else { sizes.ridge });
        }
        let factor = &mut self.factor.0;
        for place in (0..factor.members().len()).rev() {
            if !std::mem::take(&mut is_wanted[factor.members()[place]]) {
                factor.remove(place);
            }
        }
        for k in is_wanted.into_iter().positions(|is_wanted| is_wanted) {
            let (block, own) = &self.blocks[owners[k]];
            let bend =
                |j: usize| block.bend(sizes, &point[own.clone()], k - own.start, j - own.start);
            factor
                .push(k, |j| self.information[k][j] + if own.contains(&j) { bend(j) } else { 0.0 });
        }
        owners
    }

    /// Steps in the active unknowns, as far as the first that reaches zero. Says whether one did.
    fn newton(&mut self, sizes: Sizes, point: &mut [f64], score: &mut [f64]) -> bool {
        let owners = self.factorise(sizes, point);
        let (members, mut step) = (self.factor.0.members(), vec![0.0; point.len()]);
        let residual = |&k: &usize| {
            let (block, own) = &self.blocks[owners[k]];
            let pull = if point[k] == 0.0 {
                0.0
            } else {
                sizes.lasso * block.pull / length(&point[own.clone()])
            };
            score[k] - point[k] * (pull + sizes.ridge * block.weight)
        };
        izip!(members, self.factor.0.solve(members.iter().map(residual).collect()))
            .for_each(|(&k, own)| step[k] = own);
        let has_kink = |&&k: &&usize| {
            let (block, own) = &self.blocks[owners[k]];
            own.len() == 1 && sizes.lasso * block.pull > 0.0 && step[k] * point[k] < 0.0
        };
        let first = members
            .iter()
            .filter(has_kink)
            .map(|&k| (-point[k] / step[k], k))
            .min_by(|a, b| a.0.total_cmp(&b.0));
        let (mut first, fall) = (first.filter(|own| own.0 <= 1.0), self.times(&step));
        let (slope, bend, before) =
            (long_dot(score, &step), long_dot(&fall, &step), self.penalty(sizes, point));
        let mut share = first.map_or(1.0, |own| own.0);
        for _ in 0..30 {
            let moved = crate::linalg::advance(point, &step, share);
            if share * (0.5 * share * bend - slope) + self.penalty(sizes, &moved)
                <= before * (1.0 + 1e-13)
            {
                point.copy_from_slice(&moved);
                add_multiples(&[(-share, &fall)], 0, score);
                return first.inspect(|own| point[own.1] = 0.0).is_some();
            }
            (first, share) = (None, 0.5 * share);
        }
        false
    }
}
