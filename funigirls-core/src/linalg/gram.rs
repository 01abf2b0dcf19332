//! X'WX as a partial sum, in double or twice-double precision.

use itertools::{Itertools, izip};
use pulp::{Simd, WithSimd};
use qd::Quad;

use super::block::{Codes, padded};
use super::kernels::{CrossProducts, ExactDot, LANES, Roughly, exact_product};
use super::{Block, Merge, View, vectorised};
use crate::design::Place;

/// How precisely sums are kept.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Precision {
    Double,
    /// About 32 digits, which squaring a condition number of 1e11 leaves 10 of.
    Exact,
}

/// A number that cross-products can be kept in.
pub(super) trait Real: Copy {
    const ZERO: Self;
    fn add_scaled(&mut self, weight: f64, value: Self);
    fn rounded(self) -> f64;
}

impl Real for f64 {
    const ZERO: Self = 0.0;

    fn add_scaled(&mut self, weight: f64, value: Self) {
        *self += weight * value;
    }

    fn rounded(self) -> f64 {
        self
    }
}

impl Real for Quad {
    const ZERO: Self = Quad::ZERO;

    fn add_scaled(&mut self, weight: f64, value: Self) {
        *self =
            self.add_accurate(if weight == 1.0 { value } else { value * Quad::from_f64(weight) });
    }

    fn rounded(self) -> f64 {
        self.0 + self.1
    }
}

/// Cross-products of the stored columns, laid end to end:
///
/// - dense by dense, a square of which the lower triangle is used;
/// - for each cell of each coded block, its products with the dense columns and then with itself;
/// - for each pair of coded blocks, their weighted cross-tabulation.
#[derive(Clone, Debug)]
pub(crate) enum Gram {
    Double(Vec<f64>),
    Exact(Vec<Quad>),
}

impl View<'_> {
    fn cell_stride(&self) -> usize {
        (self.matrix.dense.len() + 1).next_multiple_of(LANES)
    }

    /// Where the products of a coded cell start.
    fn cell_at(&self, stored: usize) -> usize {
        let dense = self.matrix.dense.len();
        dense * dense + (stored - dense) * self.cell_stride()
    }

    /// Where the table of two coded blocks starts. It has a row for each cell of the later one.
    fn table_at(&self, earlier: usize, later: usize) -> usize {
        let before = |block: usize| self.starts[block] - self.starts[0];
        let cells = |block: usize| self.matrix.coded.get(block).map_or(0, |coded| coded.cells);
        let passed: usize = (0..later).map(|block| cells(block) * before(block)).sum();
        self.cell_at(self.stored_width()) + passed + cells(later) * before(earlier)
    }

    /// Where the product of a dense column with any stored column lies.
    fn product_at(&self, column: usize, other: usize) -> usize {
        let dense = self.matrix.dense.len();
        if other < dense {
            column.max(other) * dense + column.min(other)
        } else {
            self.cell_at(other) + column
        }
    }

    pub(super) fn gram_size(&self) -> usize {
        self.table_at(0, self.matrix.coded.len())
    }

    /// Adds `weight` times one stored column's products with all the stored columns.
    pub(super) fn add_products<T: Real>(
        &self,
        gram: &[T],
        stored: usize,
        weight: f64,
        out: &mut [T],
    ) {
        let dense = self.matrix.dense.len();
        if stored < dense {
            for (other, out) in out.iter_mut().enumerate() {
                out.add_scaled(weight, gram[self.product_at(stored, other)]);
            }
            return;
        }
        let own = &gram[self.cell_at(stored)..][..=dense];
        out[..dense]
            .iter_mut()
            .zip(own)
            .for_each(|(out, &product)| out.add_scaled(weight, product));
        out[stored].add_scaled(weight, own[dense]);
        let block = self.starts.partition_point(|&start| start <= stored) - 1;
        let (cell, cells) = (stored - self.starts[block], self.matrix.coded[block].cells);
        for (other, coded) in
            self.matrix.coded.iter().enumerate().filter(|&(other, _)| other != block)
        {
            let (first, step) = if other < block {
                (self.table_at(other, block) + cell * coded.cells, 1)
            } else {
                (self.table_at(block, other) + cell, cells)
            };
            for (k, out) in out[self.starts[other]..][..coded.cells].iter_mut().enumerate() {
                out.add_scaled(weight, gram[first + k * step]);
            }
        }
    }

    /// One column's product with itself.
    pub(super) fn square<T: Real>(&self, gram: &[T], column: usize) -> T {
        if let Place::Dense(own) = self.matrix.columns[column] {
            return gram[self.product_at(own, own)];
        }
        let mut square = T::ZERO;
        for (stored, weight) in self.parts(column) {
            let mut part = T::ZERO;
            part.add_scaled(weight, gram[self.cell_at(stored) + self.matrix.dense.len()]);
            square.add_scaled(weight, part);
        }
        square
    }

    /// The same before centring.
    pub(super) fn uncentred_square<T: Real>(&self, gram: &[T], column: usize) -> f64 {
        let (square, shift) = (self.square(gram, column).rounded(), self.shifts[column]);
        let with_ones =
            |(stored, _): (usize, f64)| gram[stored * self.matrix.dense.len()].rounded();
        match self.parts(column).next() {
            Some(part) if shift != 0.0 => {
                square + shift * (2.0 * with_ones(part) + shift * gram[0].rounded())
            }
            _ => square,
        }
    }

    /// The products of one of the design's columns with each of `others`.
    pub(super) fn row<T: Real>(&self, gram: &[T], column: usize, others: &[usize]) -> Vec<T> {
        let Place::Dense(own) = self.matrix.columns[column] else {
            return self.products(gram, [(column, 1.0)], others.iter().copied());
        };
        let product = |&other: &usize| match self.matrix.columns[other] {
            Place::Dense(other) => gram[self.product_at(own, other)],
            Place::Cells(..) => self.parts(other).fold(T::ZERO, |mut product, (index, weight)| {
                product.add_scaled(weight, gram[self.product_at(own, index)]);
                product
            }),
        };
        others.iter().map(product).collect()
    }

    /// The products of a combination of the design's columns with each of `others`.
    pub(super) fn products<T: Real>(
        &self,
        gram: &[T],
        combination: impl IntoIterator<Item = (usize, f64)>,
        others: impl IntoIterator<Item = usize>,
    ) -> Vec<T> {
        let mut stored = vec![T::ZERO; self.stored_width()];
        for (column, amount) in combination {
            self.parts(column).for_each(|(index, weight)| {
                self.add_products(gram, index, amount * weight, &mut stored)
            });
        }
        let gather = |other| {
            let mut product = T::ZERO;
            self.parts(other).for_each(|(index, weight)| product.add_scaled(weight, stored[index]));
            product
        };
        others.into_iter().map(gather).collect()
    }
}

impl Gram {
    pub fn new(view: &View, precision: Precision) -> Self {
        match precision {
            Precision::Double => Self::Double(vec![0.0; view.gram_size()]),
            Precision::Exact => Self::Exact(vec![Quad::ZERO; view.gram_size()]),
        }
    }

    /// Adds one block's X'WX. Weights may be negative.
    pub fn add(&mut self, block: &mut Block, weights: &[f64]) {
        match self {
            Self::Double(sums) => add_double(sums, block, weights, false),
            Self::Exact(sums) => add_exact(sums, block, weights),
        }
    }

    /// The same in about half the time, with the dense columns' products in single precision. No weight may
    /// be negative.
    pub fn add_roughly(&mut self, block: &mut Block, weights: &[f64]) {
        match self {
            Self::Double(sums) => add_double(sums, block, weights, true),
            Self::Exact(sums) => add_exact(sums, block, weights),
        }
    }

    /// Whether no sum has overflowed.
    pub fn is_finite(&self) -> bool {
        match self {
            Self::Double(sums) => crate::data::Numbers::all_finite(sums),
            Self::Exact(sums) => sums.iter().all(|sum| sum.is_finite()),
        }
    }
}

impl Merge for Gram {
    fn merge(&mut self, later: Self) {
        fn add<T: Real>(sums: &mut [T], later: Vec<T>) {
            sums.iter_mut().zip(later).for_each(|(sum, later)| sum.add_scaled(1.0, later));
        }
        match (self, later) {
            (Self::Double(sums), Self::Double(later)) => add(sums, later),
            (Self::Exact(sums), Self::Exact(later)) => add(sums, later),
            _ => unreachable!("one pass keeps all its sums in one precision"),
        }
    }
}

fn add_double(sums: &mut [f64], block: &mut Block, weights: &[f64], is_rough: bool) {
    let (view, x) = (block.view, block.packed);

    let products =
        CrossProducts { x, weights: padded(weights, block.padded), panel: block.panel, out: sums };
    if is_rough {
        view.arch.dispatch(Roughly(products))
    } else {
        view.arch.dispatch(products)
    }
    if view.matrix.coded.is_empty() {
        return;
    }
    // Each row's weighted values side by side, so that adding them to its cell is a vector step.
    let stride = view.cell_stride();
    block.by_rows.resize(weights.len() * stride, 0.0);
    for column in 0..x.columns {
        let outs = block.by_rows.chunks_exact_mut(stride);
        izip!(outs, weights, x.column(column)).for_each(|(out, w, x)| out[column] = w * x);
    }
    izip!(block.by_rows.chunks_exact_mut(stride), weights).for_each(|(out, &w)| out[x.columns] = w);
    for (later, coded) in block.coded().enumerate() {
        let out = &mut sums[view.cell_at(coded.start)..][..coded.cells * stride];
        view.arch.dispatch(Scatter {
            coded,
            by_rows: block.by_rows,
            stride,
            dense: x.columns,
            out,
        });
        for (earlier, other) in block.coded().enumerate().take(later) {
            let table = &mut sums[view.table_at(earlier, later)..][..coded.cells * other.cells];
            let rows = izip!(coded.codes, other.codes, weights)
                .map(|(&a, &b, weight)| (a as usize * other.cells + b as usize, weight));
            if coded.multiplier.or(other.multiplier).is_none() {
                rows.for_each(|(cell, weight)| table[cell] += weight);
            } else {
                rows.enumerate().for_each(|(row, (cell, weight))| {
                    table[cell] += weight * coded.value(row) * other.value(row)
                });
            }
        }
    }
}

/// Adds each row of `by_rows` to the sums of its cell.
struct Scatter<'a> {
    coded: Codes<'a>,
    by_rows: &'a [f64],
    stride: usize,
    dense: usize,
    out: &'a mut [f64],
}

impl WithSimd for Scatter<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Some(multipliers) = self.coded.multiplier else {
            // A fixed number of lanes at a time leaves no loop inside that over the rows.
            let (out, groups) = (self.out.as_chunks_mut::<LANES>().0, self.stride / LANES);
            for group in 0..groups {
                for (values, &code) in izip!(
                    self.by_rows.as_chunks::<LANES>().0.chunks_exact(groups),
                    self.coded.codes
                ) {
                    let out = S::as_mut_simd_f64s(&mut out[code as usize * groups + group]).0;
                    for (out, &value) in out.iter_mut().zip(S::as_simd_f64s(&values[group]).0) {
                        *out = simd.add_f64s(*out, value);
                    }
                }
            }
            return;
        };
        for (values, &code, multiplier) in
            izip!(self.by_rows.chunks_exact(self.stride), self.coded.codes, multipliers)
        {
            let out = &mut self.out[code as usize * self.stride..][..self.stride];
            out[..self.dense]
                .iter_mut()
                .zip(values)
                .for_each(|(out, value)| *out += multiplier * value);
            out[self.dense] += multiplier * multiplier * values[self.dense];
        }
    }
}

/// Rows are first scaled by the roots of their weights. That rounds them as an orthogonal
/// factorisation would, and all that follows is exact.
fn add_exact(sums: &mut [Quad], block: &mut Block, weights: &[f64]) {
    let (view, x, length) = (block.view, block.packed, weights.len());
    let roots = weights.iter().map(|weight| weight.abs().sqrt()).collect_vec();
    let signed = |row: usize, value: f64| value * weights[row].signum();
    let scale = |values: &[f64]| values.iter().zip(&roots).map(|(x, root)| x * root).collect_vec();
    let scaled = (0..x.columns).map(|column| scale(x.column(column))).collect_vec();
    for (i, column) in scaled.iter().enumerate() {
        let left = (0..length).map(|row| signed(row, column[row])).collect_vec();
        for (j, right) in scaled[..=i].iter().enumerate() {
            sums[i * x.columns + j].add_scaled(1.0, view.arch.dispatch(ExactDot(&left, right)));
        }
    }
    vectorised(
        view.arch,
        #[inline(always)]
        || {
            for (later, coded) in block.coded().enumerate() {
                let left = |row: usize| signed(row, roots[row] * coded.value(row));
                for (row, &code) in coded.codes.iter().enumerate() {
                    let rights = scaled
                        .iter()
                        .map(|column| column[row])
                        .chain([roots[row] * coded.value(row)]);
                    for (sum, right) in
                        sums[view.cell_at(coded.start + code as usize)..].iter_mut().zip(rights)
                    {
                        *sum = sum.add_accurate(exact_product(left(row), right));
                    }
                }
                for (earlier, other) in block.coded().enumerate().take(later) {
                    let table = &mut sums[view.table_at(earlier, later)..];
                    for (row, (&a, &b)) in coded.codes.iter().zip(other.codes).enumerate() {
                        let sum = &mut table[a as usize * other.cells + b as usize];
                        *sum = sum
                            .add_accurate(exact_product(left(row), roots[row] * other.value(row)));
                    }
                }
            }
        },
    );
}
