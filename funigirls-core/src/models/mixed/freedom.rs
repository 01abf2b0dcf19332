//! How much of its freedom the penalties leave to each plain coefficient.

use std::ops::Range;

use faer::Mat;
use itertools::izip;

use super::system::System;
use crate::linalg::Factor;
use crate::runtime::items::Items;

pub(super) struct Freedom<'a> {
    system: &'a System<'a>,
    /// The inverse of the plain coefficients' information, and that information less the penalty.
    pub inverse: Mat<f64>,
    pub unpenalised: Mat<f64>,
    /// Each one's effective degrees of freedom, and the more generous count that tests use.
    shares: Vec<[f64; 2]>,
    /// How many columns were set aside because their estimates are infinite.
    n_far: usize,
}

impl<'a> Freedom<'a> {
    /// From the information of the plain coefficients, and their penalty's diagonal.
    pub fn new(
        system: &'a System,
        information: &Mat<f64>,
        precisions: &[f64],
        n_far: usize,
    ) -> Self {
        let (width, is_redundant) = (information.ncols(), |j| system.is_redundant(j));
        let inverse = Factor::of_dense(information, is_redundant, 0.0).0.inverse();
        let mut unpenalised = information.clone();
        (0..width).for_each(|j| unpenalised[(j, j)] -= precisions[j]);
        let hat = |i: usize, j: usize| {
            f64::from(i == j && !is_redundant(j)) - inverse[(i, j)] * precisions[j]
        };
        let square = |j: usize| (0..width).map(|k| hat(j, k) * hat(k, j)).sum::<f64>();
        let shares = (0..width).map(|j| [hat(j, j), 2.0 * hat(j, j) - square(j)]).collected();
        Self { system, inverse, unpenalised, shares, n_far }
    }

    /// Both counts for some of the own columns.
    pub fn of(&self, columns: Range<usize>) -> [f64; 2] {
        let within =
            izip!(&self.system.blocks.sources, &self.shares).filter(|own| columns.contains(own.0));
        within.fold([0.0; 2], |sums, (_, own)| [sums[0] + own[0], sums[1] + own[1]])
    }

    pub fn of_all(&self) -> [f64; 2] {
        self.of(0..self.system.blocks.own_width)
    }

    /// The plain coefficients, each counted whole.
    pub fn n_coefficients(&self) -> usize {
        self.system.blocks.matrix.width() + self.n_far
    }

    /// Those of all the plain coefficients, and the rank of the absorbed factors.
    pub fn effective_df(&self) -> f64 {
        let system = self.system;
        let n_redundant = (0..self.shares.len()).filter(|&j| system.is_redundant(j)).count();
        let n_absorbed = system.n_unpenalised(true) + n_redundant - system.blocks.n_free;
        self.of_all()[0] + (n_absorbed + system.blocks.infinite.n_levels() + self.n_far) as f64
    }
}
