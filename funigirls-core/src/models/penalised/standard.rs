//! The scale on which a penalty acts: columns of unit variance, and groups made orthonormal.

use std::ops::Range;

use faer::Mat;
use itertools::izip;

use super::Columns;
use crate::design::Place;
use crate::linalg::{Factor, View, dot, long_dot, tabulate, weighted_squares};
use crate::runtime::items::Items;
use crate::runtime::parallel;
use crate::{Error, Result};

/// Columns whose coefficients are zero together. There is one unknown for each.
#[derive(Clone, Debug)]
pub(super) struct Block {
    pub columns: Range<usize>,
    /// What multiplies the squares of its unknowns in the penalty, and what multiplies their length.
    pub weight: f64,
    pub pull: f64,
    /// One over the standard deviation of a single column.
    scale: f64,
    /// For a group, what turns its unknowns into coefficients.
    transform: Option<Box<Mat<f64>>>,
}

/// The blocks that can enter, of which the first is the intercept if there is one.
#[derive(Clone, Debug)]
pub(crate) struct Standard {
    pub(super) blocks: Vec<Block>,
    /// They are zero without an intercept.
    means: Vec<f64>,
    has_intercept: bool,
    pub(super) total_weight: f64,
}

/// Each column's weighted sum and sum of squares.
fn moments(columns: &Columns) -> Vec<[f64; 2]> {
    let (matrix, response) = (&columns.design.matrix, &columns.design.response);
    let by_cell = matrix.coded.iter().map(|coded| {
        let mut cells = vec![[0.0; 2]; coded.cells];
        for (row, &code) in coded.codes.iter().enumerate() {
            let (x, cell) =
                (coded.multiplier.as_ref().map_or(1.0, |own| own[row]), &mut cells[code as usize]);
            *cell = [cell[0] + response.weight(row) * x, cell[1] + response.weight(row) * x * x];
        }
        cells
    });
    let by_cell = by_cell.into_vec();
    let moments = |j: usize| match (&matrix.columns[j], columns.plain[j]) {
        (_, Some(values)) => weighted_squares(values, response.weights.as_deref()),
        (Place::Cells(block, cells), _) => cells.iter().fold([0.0; 2], |sums, &(cell, x)| {
            [sums[0] + x * by_cell[*block][cell][0], sums[1] + x * x * by_cell[*block][cell][1]]
        }),
        (Place::Dense(index), _) => {
            let mut values = vec![0.0; matrix.rows];
            matrix.dense[*index].fill(0..matrix.rows, columns.shifts[j], &mut values);
            weighted_squares(&values, response.weights.as_deref())
        }
    };
    let grain = 1 + (1 << 18) / matrix.rows;
    parallel::reduce(0..matrix.width(), grain, &|some| some.map(moments).into_vec(), &|a, b| {
        [a, b].concat()
    })
}

/// What makes some columns uncorrelated and of unit variance, and how many of them are not aliased.
fn orthonormalise(
    columns: &Columns,
    group: Range<usize>,
    means: &[f64],
) -> Result<(Mat<f64>, usize)> {
    crate::design::check_dense(group.len())?;
    let (response, matrix) =
        (&columns.design.response, columns.design.matrix.select(&group.clone().into_vec()));
    let products = View::with_shifts(&matrix, columns.shifts[group.clone()].into())
        .cross_products(response.weights.as_deref());
    let (means, size, total) =
        (&means[group.clone()], group.len(), response.summary().total_weight);
    let covariance = tabulate(size, size, |i, j| products[(i, j)] / total - means[i] * means[j]);
    let factor = Factor::of_dense(
        &covariance,
        |j| covariance[(j, j)] * total <= 1e-13 * products[(j, j)],
        1e-10,
    )
    .0;
    Ok((factor.whitening(), factor.rank()))
}

impl Standard {
    /// `weights` are each column's. As in glmnet, they are scaled to a mean of 1.
    pub fn new(columns: &Columns, weights: &[f64], is_grouped: bool) -> Result<Self> {
        let (design, moments) = (columns.design, moments(columns));
        let (has_intercept, total_weight) =
            (design.matrix.intercept, design.response.summary().total_weight);
        let mut means = moments.iter().map(|own| own[0] / total_weight).into_vec();
        if let Some(j) = moments.iter().position(|own| !own[1].is_finite()) {
            return Err(Error::term(&design.names[j], "has squares that overflow; rescale it"));
        }
        let counted = weights[usize::from(has_intercept)..]
            .iter()
            .map(|&own| if own.is_finite() { own } else { 1.0 });
        let unit = Some(counted.clone().sum::<f64>() / counted.count() as f64)
            .filter(|&unit| unit > 0.0)
            .unwrap_or(1.0);
        let single = |j: usize, weight, scale| Block {
            columns: j..j + 1,
            weight,
            pull: weight,
            scale,
            transform: None,
        };
        let mut blocks = Vec::from_iter(has_intercept.then(|| single(0, 0.0, 1.0)));
        for term in
            design.terms.iter().map(|term| term.columns.clone()).filter(|own| !own.is_empty())
        {
            let weight = weights[term.start] / unit;
            if is_grouped && term.len() > 1 && weight > 0.0 && weight.is_finite() {
                let (transform, rank) = orthonormalise(columns, term.clone(), &means)?;
                let pull = weight * (rank as f64).sqrt();
                blocks.extend((rank > 0).then(|| Block {
                    columns: term,
                    weight,
                    pull,
                    scale: 1.0,
                    transform: Some(transform.into()),
                }));
                continue;
            }
            for j in term.filter(|&j| weights[j].is_finite()) {
                let square = moments[j][1] / total_weight;
                let variance = square - means[j] * means[j];
                blocks.extend(
                    (variance > 1e-13 * square)
                        .then(|| single(j, weights[j] / unit, variance.sqrt().recip())),
                );
            }
        }
        means
            .iter_mut()
            .take(if has_intercept { 1 } else { usize::MAX })
            .for_each(|mean| *mean = 0.0);
        Ok(Self { blocks, means, has_intercept, total_weight })
    }

    /// Those of some `blocks`, outside which the unknowns are zero.
    pub(super) fn coefficients(&self, blocks: &[usize], unknowns: &[f64]) -> Vec<f64> {
        let mut b = vec![0.0; unknowns.len()];
        for Block { columns, scale, transform, .. } in
            blocks.iter().map(|&block| &self.blocks[block])
        {
            match transform {
                Some(transform) => b[columns.clone()]
                    .copy_from_slice(&crate::linalg::times(transform, &unknowns[columns.clone()])),
                None => b[columns.start] = scale * unknowns[columns.start],
            }
        }
        if self.has_intercept {
            b[0] -= long_dot(&self.means, &b);
        }
        b
    }

    /// The unknowns of coefficients that are zero in every group.
    pub(super) fn unknowns(&self, b: &[f64]) -> Vec<f64> {
        let mut unknowns = vec![0.0; b.len()];
        self.blocks
            .iter()
            .for_each(|own| unknowns[own.columns.start] = b[own.columns.start] / own.scale);
        if self.has_intercept {
            unknowns[0] += dot(&self.means, b);
        }
        unknowns
    }

    /// Turns a vector's products with the columns of some `blocks` into those with their unknowns'
    /// columns, times `unit`. The product with the intercept must be among them.
    pub(super) fn carry(&self, blocks: &[usize], products: &mut [f64], unit: f64) {
        let with_ones = products.first().copied().unwrap_or(0.0);
        for Block { columns, scale, transform, .. } in
            blocks.iter().map(|&block| &self.blocks[block])
        {
            let own = &mut products[columns.clone()];
            izip!(&mut *own, &self.means[columns.clone()])
                .for_each(|(own, mean)| *own = (*own - mean * with_ones) * scale * unit);
            if let Some(transform) = transform {
                let carried =
                    (0..own.len()).map(|j| dot(transform.col_as_slice(j), own)).into_vec();
                own.copy_from_slice(&carried);
            }
        }
    }

    /// The design's column of a block that has one plain column, with its mean and its scale.
    pub(super) fn plain<'a>(
        &self,
        columns: &Columns<'a>,
        block: usize,
    ) -> Option<(&'a [f64], f64, f64)> {
        let Block { columns: own, scale, transform: None, .. } = &self.blocks[block] else {
            return None;
        };
        Some((columns.plain[own.start]?, self.means[own.start], *scale))
    }

    pub(super) fn columns_of(&self, blocks: &[usize]) -> Vec<usize> {
        blocks.iter().flat_map(|&block| self.blocks[block].columns.clone()).collected()
    }

    /// The mean information in the unknowns of some `blocks`, given each row's.
    pub(super) fn information(
        &self,
        columns: &Columns,
        blocks: &[usize],
        rows: &[f64],
    ) -> Vec<Vec<f64>> {
        let chosen = self.columns_of(blocks);
        let matrix = columns.design.matrix.select(&chosen);
        let mut products =
            View::with_shifts(&matrix, chosen.iter().map(|&j| columns.shifts[j]).collected())
                .cross_products(Some(rows));
        let mut spread = vec![0.0; self.means.len()];
        for unit in [1.0, self.total_weight.recip()] {
            for k in 0..chosen.len() {
                izip!(&chosen, products.col_as_slice(k))
                    .for_each(|(&j, &product)| spread[j] = product);
                self.carry(blocks, &mut spread, unit);
                izip!(&chosen, products.col_as_slice_mut(k))
                    .for_each(|(&j, product)| *product = spread[j]);
            }
            products = products.transpose().to_owned();
        }
        (0..chosen.len()).map(|k| products.col_as_slice(k).to_vec()).collected()
    }
}

/// The two parts of the penalty: λα, and λ(1 − α).
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Sizes {
    pub lasso: f64,
    pub ridge: f64,
}

pub(super) fn length(values: &[f64]) -> f64 {
    if let [only] = values { only.abs() } else { dot(values, values).sqrt() }
}

impl Block {
    pub fn penalty(&self, sizes: Sizes, unknowns: &[f64]) -> f64 {
        let length = length(unknowns);
        length * (sizes.lasso * self.pull + 0.5 * sizes.ridge * self.weight * length)
    }

    /// What multiplies `target` to give the least of the penalty plus ½ `bend` |x|² − `target`·x.
    pub fn shrinkage(&self, sizes: Sizes, target: &[f64], bend: f64) -> f64 {
        let (length, pull) = (length(target), sizes.lasso * self.pull);
        // The margin keeps rounding from letting in a column that is just on its threshold.
        if length > pull * (1.0 + 1e-12) && bend > 0.0 {
            (1.0 - pull / length) / (bend + sizes.ridge * self.weight)
        } else {
            0.0
        }
    }

    /// The penalty's second derivative in two of its unknowns, which are not all zero.
    pub fn bend(&self, sizes: Sizes, unknowns: &[f64], i: usize, j: usize) -> f64 {
        let (same, length) = (f64::from(i == j), length(unknowns));
        let is_round = unknowns.len() > 1 && sizes.lasso > 0.0;
        let round = if is_round {
            self.pull * sizes.lasso * (same - unknowns[i] * unknowns[j] / (length * length))
                / length
        } else {
            0.0
        };
        same * sizes.ridge * self.weight + round
    }

    /// Whether the penalty is smooth at these unknowns.
    pub fn is_active(&self, sizes: Sizes, unknowns: &[f64]) -> bool {
        sizes.lasso * self.pull == 0.0 || unknowns.iter().any(|&own| own != 0.0)
    }
}
