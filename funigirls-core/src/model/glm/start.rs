//! Where iteration starts, and which columns are aliased.

use std::sync::Arc;

use itertools::izip;

use super::objective::{Problem, Steady, Sums};
use crate::engine::{Control, Curvature, Objective, Status, minimise};
use crate::linalg::{Factor, Gram, Precision, advance};

/// A first fit uses one block of rows in this many, if that leaves enough for each column.
const STRIDE: usize = 16;
const LEAST_SUBSAMPLE: usize = 8192;
const LEAST_ROWS_A_COLUMN: usize = 100;
const MOST_REPAIRS: usize = 40;

/// A weighted least-squares fit of a working response.
pub(super) struct Regression {
    pub coefficients: Vec<f64>,
    pub factor: Arc<Factor>,
    pub gram: Gram,
}

/// What a regression for a start fits.
#[derive(Clone, Copy)]
pub(super) enum Aim<'a> {
    /// One scoring step from means near the responses, as R takes.
    Step,
    /// A constant predictor, with these weights.
    Constant(&'a [f64]),
    /// Means near the responses, with these weights.
    Responses(&'a [f64]),
}

impl Problem<'_> {
    pub(super) fn regression_sums(&self, central: f64, aim: Aim) -> Option<Sums> {
        self.pass(Curvature::Expected, |block, work| {
            let totals = if let Aim::Constant(_) = aim {
                work.eta.fill(central);
                [0.0; 3]
            } else {
                self.rows.evaluate_at_responses(
                    self.view.arch,
                    block.rows.clone(),
                    central,
                    work,
                )?
            };
            if let Aim::Constant(weights) | Aim::Responses(weights) = aim {
                work.terms.scores.fill(0.0);
                work.terms.information.copy_from_slice(block.of(weights));
            }
            if let Some(offset) = self.offset {
                work.eta.iter_mut().zip(block.of(offset)).for_each(|(eta, offset)| *eta -= offset);
            }
            for (score, information, eta) in
                izip!(&mut *work.terms.scores, &*work.terms.information, &*work.eta)
            {
                *score += information * eta;
            }
            Some(totals)
        })
    }

    pub(super) fn regress(&mut self, central: f64, aim: Aim) -> Option<Regression> {
        let sums = self.regression_sums(central, aim)?;
        let (right, steady) = (sums.score(&self.view), sums.steady);
        let gram = sums.gram?;
        let Some(factor) = self.factor(&gram).map(Arc::new) else {
            let was_double =
                std::mem::replace(&mut self.precision, Precision::Exact) == Precision::Double;
            return was_double.then(|| self.regress(central, aim))?;
        };
        if let Aim::Step = aim {
            self.steady = self
                .steady
                .take()
                .filter(|_| steady)
                .map(|steady| Steady { factor: Some(factor.clone()), ..steady });
        }
        Some(Regression { coefficients: factor.solve(&right), factor, gram })
    }

    /// The first step, after which the aliased columns are held at zero.
    pub(super) fn first_regression(&mut self, central: f64) -> Option<Regression> {
        let (mean, slope) = self.rows.link.inverse(central);
        self.steady = self.rows.is_constant(central, 2).then(|| Steady {
            ratio: slope * slope / self.rows.family.variance(mean),
            factor: None,
        });
        let mut regression = self.regress(central, Aim::Step);
        // Weights that span many orders of magnitude can hide a column that is not aliased.
        let is_doubtful = |own: &Regression| {
            own.factor.rank() < self.view.matrix.width() && self.steady.is_none()
        };
        if regression.as_ref().is_none_or(is_doubtful) {
            let plain = self.regress(central, Aim::Constant(&vec![1.0; self.view.matrix.rows]))?;
            regression =
                regression.filter(|own| own.factor.rank() >= plain.factor.rank()).or(Some(plain));
            self.steady = None;
        }
        let regression = regression?;
        self.held = regression.factor.dropped();
        self.view.keep_faint_columns();
        self.relax_precision(&regression.factor);
        Some(regression)
    }

    /// Coefficients that keep every mean in range, for when the first step does not: those of a
    /// predictor that is as near constant as the offset allows, with ever more weight on the rows
    /// that stray, and a constant ever further from where they do.
    pub(super) fn feasible_start(&mut self, mut central: f64) -> Option<Vec<f64>> {
        let mut emphasis = vec![1.0; self.view.matrix.rows];
        for _ in 0..MOST_REPAIRS {
            let coefficients = self.regress(central, Aim::Constant(&emphasis))?.coefficients;
            if self.evaluate(&coefficients, Curvature::Reuse).is_some() {
                return Some(coefficients);
            }
            let mut worst: f64 = 0.0;
            for (eta, emphasis) in
                self.view.product(&coefficients, self.offset).into_iter().zip(&mut emphasis)
            {
                if !self.rows.admits(eta) {
                    *emphasis *= 2.0;
                    worst = if (eta - central).abs() > worst.abs() { eta - central } else { worst };
                }
            }
            central = Some(central - 0.5 * worst)
                .filter(|&moved| self.rows.admits(moved))
                .unwrap_or(central);
        }
        None
    }

    /// For many rows, a rough fit of some of them, and their information scaled up to all.
    pub(super) fn subsample_start(&mut self, central: f64) -> Option<(Vec<f64>, Arc<Factor>)> {
        let matrix = self.view.matrix;
        let stride =
            STRIDE.min(matrix.rows / LEAST_SUBSAMPLE.max(LEAST_ROWS_A_COLUMN * matrix.width()));
        if stride < 4 {
            return None;
        }
        let mut some = self.clone();
        some.view.stride = stride;
        let first = some.first_regression(central).filter(|_| some.held.is_empty())?;
        // Going further than a standard error or so would be fitting the subsample's noise.
        let control = Control {
            max_iterations: 10,
            ..Control::default().loose(stride as f64 / matrix.rows as f64)
        };
        let rough = minimise(&mut some, first.coefficients, None, control)
            .filter(|rough| rough.status == Status::Converged)?;
        self.steady = some.steady.map(|steady| Steady { factor: None, ..steady });
        let last_step = rough.information.solve(&rough.evaluation.score);
        let scale = matrix.rows as f64 / some.view.visited_rows() as f64;
        Some((advance(&rough.point, &last_step, 1.0), Arc::new(rough.information.scaled(scale))))
    }
}
