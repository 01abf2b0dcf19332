//! Least squares within a larger fit of the same rows, from its cross-products alone.

use std::collections::HashMap;
use std::sync::Arc;

use super::solve::Solution;
use crate::design::Encoded;
use crate::linalg::{Factor, Inverse, advance, dot, submatrix, times};
use crate::runtime::items::Items;

/// Above this pivot, working from the factor keeps about twelve digits.
const LEAST_PIVOT: f64 = 1e-3;
const MOST_COLUMNS: usize = 300;

/// Where each column of `smaller` is in `larger`, if all are there and nothing else differs.
fn places(smaller: &Encoded, larger: &Encoded) -> Option<Vec<usize>> {
    let is_alike = Arc::ptr_eq(&smaller.response, &larger.response)
        && smaller.offset == larger.offset
        && smaller.matrix.intercept == larger.matrix.intercept;
    let positions: HashMap<&str, usize> =
        is_alike.then(|| larger.names.iter().map(|name| &**name).zip(0..).collect())?;
    let place = |(column, name): (usize, &Arc<str>)| {
        positions
            .get(&**name)
            .copied()
            .filter(|&place| smaller.matrix.shares_column(column, &larger.matrix, place))
    };
    smaller.names.iter().enumerate().map(place).collected()
}

impl Solution {
    /// This must be that of least squares for `larger`.
    pub(super) fn within(&self, larger: &Encoded, smaller: &Encoded) -> Option<Self> {
        let (factor, is_small) = (&self.inverse.factor, self.point.len() <= MOST_COLUMNS);
        let is_clear = is_small
            && self.aliased.is_empty()
            && factor.least_pivot > LEAST_PIVOT
            && self.deviance > 0.0;
        let kept = is_clear.then(|| places(smaller, larger))??;
        let products = factor.matrix()?;
        let own = Factor::of_positive(&submatrix(&products, &kept, &kept))?;
        let mut dropped = self.point.clone();
        kept.iter().for_each(|&j| dropped[j] = 0.0);
        let pull = times(&products, &dropped);
        let change = own.solve(&kept.iter().map(|&j| pull[j]).into_vec());
        kept.iter().zip(&change).for_each(|(&j, own)| dropped[j] = -own);
        let deviance = self.deviance + dot(&dropped, &times(&products, &dropped));
        Some(Self {
            point: advance(&kept.iter().map(|&j| self.point[j]).into_vec(), &change, 1.0),
            inverse: Inverse {
                factor: Arc::new(own),
                shifts: kept.iter().map(|&j| self.inverse.shifts[j]).collected(),
            },
            deviance,
            pearson: deviance,
            ..self.clone()
        })
    }
}
