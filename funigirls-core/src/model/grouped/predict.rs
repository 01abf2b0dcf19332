//! The probabilities of new cells.

use itertools::Itertools;

use super::cells::{Cell, check_order};
use super::{Distribution, Mixture};
use crate::Result;
use crate::data::Frame;
use crate::design::{Rows, as_numbers, evaluate};

impl Mixture {
    /// For these rows of `table`, whose parameters on their inner scales are `eta`.
    pub fn probabilities(&self, table: &Frame, rows: &Rows, eta: &[Vec<f64>]) -> Result<Vec<f64>> {
        let bound = |expr| as_numbers(rows.take(evaluate(table, expr)?), expr, &"a cell's bound");
        let (lower, upper) = (bound(&self.bounds[0])?, bound(&self.bounds[1])?);
        let layout = self.layout()?;
        let probability = |row: usize| {
            let bounds = [lower[row], upper[row]];
            check_order(self, rows.original(row), bounds)?;
            let inner = eta.iter().map(|own| own[row]).collect_vec();
            Ok(layout.chances(&[Cell { bounds, count: 0.0, row }], &inner).totals[0])
        };
        (0..rows.len()).map(probability).collect()
    }
}

impl Distribution {
    pub(crate) fn built_in(name: &str) -> Option<Self> {
        let all = [
            Self::normal,
            Self::log_normal,
            Self::logistic,
            Self::laplace,
            Self::exponential,
            Self::weibull,
            Self::gamma,
        ];
        all.into_iter().map(|make| make()).find(|own| own.name == name)
    }

    /// Its distribution function at a few points, by which it is known again.
    pub(crate) fn probes(&self) -> [f64; 4] {
        let inner = (1..=self.parameters.len()).map(|k| 0.125 * k as f64).collect_vec();
        [-1.5, 0.25, 0.75, 3.0].map(|x| (self.tails)(x, &inner, &mut inner.clone())[0])
    }
}
