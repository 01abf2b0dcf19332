//! The minimum from scores alone, for when too many unknowns are active to keep their information.
//!
//! It is Beck and Teboulle's accelerated proximal gradient, restarted as O'Donoghue and Candès advise.

use super::solve::{Minimum, Solver};
use super::standard::Sizes;
use crate::linalg::{advance, long_dot};

impl Solver<'_> {
    pub fn accelerate(&mut self, sizes: Sizes, tolerance: f64) -> Minimum {
        self.unsketch();
        let most = 100 * self.glm.control.max_iterations;
        let (mut ahead, mut bend, mut run) = (self.base.clone(), 1.0_f64, 0.0);
        let mut point = ahead.point.clone();
        for _ in 0..most {
            let mut next = vec![0.0; point.len()];
            for block in &self.standard.blocks {
                let own = &mut next[block.columns.clone()];
                own.iter_mut()
                    .zip(block.columns.clone())
                    .for_each(|(own, j)| *own = ahead.score[j] + bend * ahead.point[j]);
                let shrinkage = block.shrinkage(sizes, own, bend);
                own.iter_mut().for_each(|own| *own = *own * shrinkage + 0.0);
            }
            let (step, way) = (advance(&next, &ahead.point, -1.0), advance(&next, &point, -1.0));
            // The step times the bend is what the optimality conditions still lack.
            if bend * bend * long_dot(&step, &step) <= 1e-2 * tolerance * (1.0 + sizes.ridge)
                && let Some(base) = self.evaluate(next.clone())
            {
                self.base = base;
                return self.ended(None);
            }
            let turn = if long_dot(&step, &way) < 0.0 { 0.0 } else { run + 1.0 };
            let there =
                self.evaluate(advance(&next, &way, (turn - 1.0_f64).max(0.0) / (turn + 2.0)));
            let found = there.as_ref().map_or(f64::INFINITY, |there| {
                let (moved, fall) = (
                    advance(&there.point, &ahead.point, -1.0),
                    advance(&ahead.score, &there.score, -1.0),
                );
                long_dot(&fall, &fall) / long_dot(&moved, &fall).abs()
            });
            match there.filter(|_| found <= bend || found.is_nan()) {
                Some(there) => {
                    (ahead, point, run, bend) =
                        (there, next, turn, bend.min(1.2 * found).max(0.99 * bend))
                }
                None => {
                    (bend, run, point) =
                        (found.clamp(1.3 * bend, 16.0 * bend), 0.0, ahead.point.clone())
                }
            }
        }
        self.base = self.evaluate(point).unwrap_or(ahead);
        self.ended(Some(most))
    }
}
