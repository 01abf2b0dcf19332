//! The probabilities of new cells.

use super::cells::{Cell, check_order};
use super::{Distribution, Mixture};
use crate::Result;
use crate::data::Frame;
use crate::design::{Rows, as_numbers, evaluate};
use crate::formula::Expr;
use crate::model::prediction::{CellRule, MeanRule, RuleKind, Signature};
use crate::runtime::items::Items;

impl MeanRule for Mixture {
    fn n_predictors(&self) -> usize {
        self.n_parameters()
    }

    fn variables(&self) -> &[Expr] {
        &self.bounds
    }

    fn signature(&self) -> Signature {
        let cells = CellRule {
            bounds: self.bounds.clone(),
            components: self.components.iter().map(|own| own.name.clone()).collected(),
            shared: self.shared.iter().map(ToString::to_string).collected(),
        };
        let probes = self.components.iter().flat_map(Distribution::probes).collected();
        Signature { probes, cells: Some(cells), ..Signature::new(RuleKind::Cell, &self.name()) }
    }

    fn apply(&self, eta: &[Vec<f64>], table: &Frame, rows: &Rows) -> Result<Vec<f64>> {
        let bound = |expr| as_numbers(rows.take(evaluate(table, expr)?), expr, &"a cell's bound");
        let (lower, upper) = (bound(&self.bounds[0])?, bound(&self.bounds[1])?);
        let layout = self.layout()?;
        let probability = |row: usize| {
            let bounds = [lower[row], upper[row]];
            check_order(self, rows.original(row), bounds)?;
            let inner = eta.iter().map(|own| own[row]).into_vec();
            Ok(layout.chances(&[Cell { bounds, count: 0.0, row }], &inner).totals[0])
        };
        (0..rows.len()).map(probability).collected()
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
    fn probes(&self) -> [f64; 4] {
        let inner = (1..=self.parameters.len()).map(|k| 0.125 * k as f64).into_vec();
        [-1.5, 0.25, 0.75, 3.0].map(|x| (self.tails)(x, &inner, &mut inner.clone())[0])
    }
}
