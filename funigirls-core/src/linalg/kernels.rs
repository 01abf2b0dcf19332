//! Vector loops over columns whose length is a multiple of [`LANES`].

use bytemuck::cast;
use itertools::izip;
use pulp::{Arch, Simd, WithSimd};
use qd::Quad;

use super::vectorised;
use crate::runtime::prefetch;

/// The widest vector. Packed columns are padded with zeros to a multiple of it.
pub(super) const LANES: usize = 8;
/// How many columns are weighted at once, and then kept in the first-level cache.
pub(super) const PANEL: usize = 4;
/// Up to so many columns, weighting each value as it is read costs less than a weighted copy.
const NARROW: usize = 12;

/// A block of columns. Each is read in place if it is `plain`, and otherwise from `values`.
#[derive(Clone, Copy)]
pub(super) struct Packed<'a> {
    pub values: &'a [f64],
    pub stride: usize,
    pub rows: usize,
    pub columns: usize,
    pub plain: &'a [Option<&'a [f64]>],
    /// Where this block and the next start in the plain columns.
    pub starts: [usize; 2],
}

impl<'a> Packed<'a> {
    #[inline(always)]
    pub fn column(&self, index: usize) -> &'a [f64] {
        match self.plain.get(index) {
            Some(Some(column)) => &column[self.starts[0]..][..self.rows],
            _ => &self.values[index * self.stride..][..self.rows],
        }
    }

    /// The next block of one column, or else something that is in cache already.
    #[inline(always)]
    fn ahead(&self, index: usize) -> &'a [f64] {
        let column = self.plain.get(index).copied().flatten();
        column.and_then(|column| column.get(self.starts[1]..)).unwrap_or(self.values)
    }

    #[inline(always)]
    fn vectors<S: Simd, const N: usize>(&self, first: usize) -> [&'a [S::f64s]; N] {
        let mut columns = [&[][..]; N];
        for (k, column) in columns.iter_mut().enumerate() {
            *column = S::as_simd_f64s(self.column(first + k)).0;
        }
        columns
    }
}

/// A sum in a fixed order that vectorises.
#[inline(always)]
pub(crate) fn sum(values: &[f64]) -> f64 {
    let (chunks, rest) = values.as_chunks::<LANES>();
    let mut totals = [0.0; LANES];
    for chunk in chunks {
        for lane in 0..LANES {
            totals[lane] += chunk[lane];
        }
    }
    totals.iter().chain(rest).sum()
}

/// The least value, in a way that vectorises.
#[inline(always)]
pub(crate) fn least(values: &[f64]) -> f64 {
    let lesser = |a: f64, b: f64| if b < a { b } else { a };
    let (chunks, rest) = values.as_chunks::<LANES>();
    let mut lanes = [f64::INFINITY; LANES];
    for chunk in chunks {
        for lane in 0..LANES {
            lanes[lane] = lesser(lanes[lane], chunk[lane]);
        }
    }
    lanes.iter().chain(rest).copied().fold(f64::INFINITY, lesser)
}

/// Replaces each of `values` with a function of it and of its partner in `others`.
#[inline(always)]
pub(crate) fn combine(values: &mut [f64], others: &[f64], f: impl Fn(f64, f64) -> f64) {
    vectorised(
        Arch::new(),
        #[inline(always)]
        || {
            for (value, &other) in values.iter_mut().zip(others) {
                *value = f(*value, other);
            }
        },
    );
}

pub(crate) fn sum_of_squares(values: &[f64]) -> f64 {
    faer::ColRef::from_slice(values).squared_norm_l2()
}

/// The products of `M` columns with `N` others, all held in registers. With `LOWER`, only those
/// on and below the diagonal. With `SINGLE`, each value holds two of single precision. Meanwhile `ahead` comes in from memory.
#[inline(always)]
#[expect(clippy::needless_range_loop, reason = "constant ranges unroll into registers")]
fn tile<S: Simd, const M: usize, const N: usize, const LOWER: bool, const SINGLE: bool>(
    simd: S,
    left: [&[S::f64s]; M],
    weights: Option<&[S::f64s]>,
    right: [&[S::f64s]; N],
    out: &mut [f64],
    out_stride: usize,
    ahead: &[f64],
) {
    let length = left[0].len();
    for i in 0..M {
        assert!(left[i].len() == length);
    }
    for j in 0..N {
        assert!(right[j].len() == length);
    }
    assert!(weights.is_none_or(|weights| weights.len() == length));
    let mut totals = [[simd.splat_f64s(0.0); N]; M];
    for row in 0..length {
        prefetch::address(ahead.as_ptr().wrapping_add(row * S::F64_LANES));
        for i in 0..M {
            let a = match weights {
                Some(weights) => simd.mul_f64s(left[i][row], weights[row]),
                None => left[i][row],
            };
            for j in 0..N {
                if !LOWER || j <= i {
                    let (b, total) = (right[j][row], totals[i][j]);
                    totals[i][j] = if SINGLE {
                        cast(simd.mul_add_e_f32s(cast(a), cast(b), cast(total)))
                    } else {
                        simd.mul_add_e_f64s(a, b, total)
                    };
                }
            }
        }
    }
    for i in 0..M {
        for j in 0..N {
            if !LOWER || j <= i {
                out[i * out_stride + j] += if SINGLE {
                    simd.reduce_sum_f32s(cast(totals[i][j])).into()
                } else {
                    simd.reduce_sum_f64s(totals[i][j])
                };
            }
        }
    }
}

/// Adds the products of `left` with the columns of `x` to rows `first..first + M` of a triangle.
#[inline(always)]
fn triangle_rows<'a, S: Simd, const M: usize, const SINGLE: bool>(
    simd: S,
    left: [&[S::f64s]; M],
    weights: Option<&[S::f64s]>,
    x: Packed,
    first: usize,
    out: &mut [f64],
    mut ahead: impl FnMut() -> &'a [f64],
) {
    let (out, width) = (&mut out[first * x.columns..], x.columns);
    // The widest tiles whose sums and operands fit in the registers.
    let widest = if S::REGISTER_COUNT >= 32 { 4 } else { 3 };
    for j in (0..first).step_by(widest) {
        let (out, ahead) = (&mut out[j..], ahead());
        match widest.min(first - j) {
            1 => tile::<S, M, 1, false, SINGLE>(
                simd,
                left,
                weights,
                x.vectors::<S, 1>(j),
                out,
                width,
                ahead,
            ),
            2 => tile::<S, M, 2, false, SINGLE>(
                simd,
                left,
                weights,
                x.vectors::<S, 2>(j),
                out,
                width,
                ahead,
            ),
            3 => tile::<S, M, 3, false, SINGLE>(
                simd,
                left,
                weights,
                x.vectors::<S, 3>(j),
                out,
                width,
                ahead,
            ),
            _ => tile::<S, M, 4, false, SINGLE>(
                simd,
                left,
                weights,
                x.vectors::<S, 4>(j),
                out,
                width,
                ahead,
            ),
        }
    }
    let (right, out) = (x.vectors::<S, M>(first), &mut out[first..]);
    tile::<S, M, M, true, SINGLE>(simd, left, weights, right, out, width, ahead());
}

/// Adds X'X to the lower triangle of `out`, which is square and stored by rows.
pub(super) struct Squares<'a> {
    pub x: Packed<'a>,
    pub out: &'a mut [f64],
}

impl WithSimd for Squares<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let (Self { x, out }, ahead) = (self, || &[0.0][..]);
        let whole = x.columns - x.columns % PANEL;
        for first in (0..whole).step_by(PANEL) {
            triangle_rows::<S, PANEL, false>(
                simd,
                x.vectors::<S, PANEL>(first),
                None,
                x,
                first,
                out,
                ahead,
            );
        }
        for j in whole..x.columns {
            let (v, out) = (x.column(j), &mut out[j * x.columns..]);
            Transposed { x: Packed { columns: j + 1, ..x }, v, out }.with_simd(simd);
        }
    }
}

/// Adds X'WX to the lower triangle of `out`, which is square and stored by rows.
pub(super) struct CrossProducts<'a> {
    pub x: Packed<'a>,
    pub weights: &'a [f64],
    /// Room for [`PANEL`] weighted columns, and then for a copy of all the columns. Tiles read each
    /// column many times, and do so faster from aligned memory.
    pub panel: &'a mut [f64],
    pub out: &'a mut [f64],
}

impl CrossProducts<'_> {
    /// Rows `first..first + M` of the triangle.
    #[inline(always)]
    fn rows<S: Simd, const M: usize>(&mut self, simd: S, first: usize, tiles: &mut usize) {
        let x = self.x;
        let ahead = || {
            *tiles += 1;
            x.ahead(*tiles)
        };
        if M < PANEL || x.columns <= NARROW {
            let (left, weights) = (x.vectors::<S, M>(first), S::as_simd_f64s(self.weights).0);
            return triangle_rows::<S, M, false>(
                simd,
                left,
                Some(weights),
                x,
                first,
                self.out,
                ahead,
            );
        }
        let (panel, copies) = self.panel.split_at_mut(PANEL * x.stride);
        for k in 0..M {
            let (weighted, copy) =
                (&mut panel[k * x.stride..], &mut copies[(first + k) * x.stride..]);
            for (weighted, copy, &value, weight) in
                izip!(weighted, copy, x.column(first + k), self.weights)
            {
                (*weighted, *copy) = (value * weight, value);
            }
        }
        let left = Packed { values: panel, plain: &[], ..x }.vectors::<S, M>(0);
        let x = Packed { values: copies, plain: &[], ..x };
        triangle_rows::<S, M, false>(simd, left, None, x, first, self.out, ahead);
    }
}

impl WithSimd for CrossProducts<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(mut self, simd: S) {
        let mut tiles = 0;
        for first in (0..self.x.columns).step_by(PANEL) {
            match self.x.columns - first {
                1 => self.rows::<S, 1>(simd, first, &mut tiles),
                2 => self.rows::<S, 2>(simd, first, &mut tiles),
                3 => self.rows::<S, 3>(simd, first, &mut tiles),
                _ => self.rows::<S, PANEL>(simd, first, &mut tiles),
            }
        }
    }
}

/// The same in single precision, where that fits twice as many values in a vector.
pub(super) struct Roughly<'a>(pub CrossProducts<'a>);

impl WithSimd for Roughly<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        if S::F32_LANES != 2 * S::F64_LANES || !self.0.x.rows.is_multiple_of(2 * LANES) {
            return self.0.with_simd(simd);
        }
        let CrossProducts { x, weights, panel, out } = self.0;
        let (roots, copies) = panel.split_at_mut(x.stride);
        let (roots, stride) = (bytemuck::cast_slice_mut::<_, f32>(roots), x.rows / 2 + LANES);
        for (root, &weight) in roots.iter_mut().zip(weights) {
            *root = (weight as f32).sqrt();
        }
        for j in 0..x.columns {
            for (copy, &value, root) in izip!(
                bytemuck::cast_slice_mut::<_, f32>(&mut copies[j * stride..]),
                x.column(j),
                &*roots
            ) {
                *copy = value as f32 * root;
            }
        }
        let (halved, mut tiles) =
            (Packed { values: copies, plain: &[], stride, rows: x.rows / 2, ..x }, 0);
        let mut ahead = || {
            tiles += 1;
            x.ahead(tiles / 2).get(tiles % 2 * halved.rows..).unwrap_or(x.values)
        };
        let whole = x.columns - x.columns % PANEL;
        for first in (0..whole).step_by(PANEL) {
            triangle_rows::<S, PANEL, true>(
                simd,
                halved.vectors::<S, PANEL>(first),
                None,
                halved,
                first,
                out,
                &mut ahead,
            );
        }
        for first in whole..x.columns {
            triangle_rows::<S, 1, true>(
                simd,
                halved.vectors::<S, 1>(first),
                None,
                halved,
                first,
                out,
                &mut ahead,
            );
        }
    }
}

/// Adds X'v to `out`.
pub(super) struct Transposed<'a> {
    pub x: Packed<'a>,
    pub v: &'a [f64],
    pub out: &'a mut [f64],
}

impl WithSimd for Transposed<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let (x, v) = (self.x, [S::as_simd_f64s(self.v).0]);
        for j in (0..x.columns).step_by(4) {
            let (out, ahead) = (&mut self.out[j..], x.ahead(j + 1));
            match x.columns - j {
                1 => tile::<S, 1, 1, false, false>(
                    simd,
                    v,
                    None,
                    x.vectors::<S, 1>(j),
                    out,
                    0,
                    ahead,
                ),
                2 => tile::<S, 1, 2, false, false>(
                    simd,
                    v,
                    None,
                    x.vectors::<S, 2>(j),
                    out,
                    0,
                    ahead,
                ),
                3 => tile::<S, 1, 3, false, false>(
                    simd,
                    v,
                    None,
                    x.vectors::<S, 3>(j),
                    out,
                    0,
                    ahead,
                ),
                _ => tile::<S, 1, 4, false, false>(
                    simd,
                    v,
                    None,
                    x.vectors::<S, 4>(j),
                    out,
                    0,
                    ahead,
                ),
            }
        }
    }
}

/// Adds Xb to `out`.
pub(super) fn add_product(arch: Arch, x: Packed, b: &[f64], out: &mut [f64]) {
    vectorised(
        arch,
        #[inline(always)]
        || {
            let (fours, rest) = b.as_chunks::<4>();
            for (k, b) in fours.iter().enumerate() {
                let columns = izip!(
                    x.column(4 * k),
                    x.column(4 * k + 1),
                    x.column(4 * k + 2),
                    x.column(4 * k + 3)
                );
                for (out, x) in out.iter_mut().zip(columns) {
                    *out += (b[0] * x.0 + b[1] * x.1) + (b[2] * x.2 + b[3] * x.3);
                }
            }
            let last = |k: usize| x.column(4 * fours.len() + k);
            match *rest {
                [a] => izip!(out, last(0)).for_each(|(out, x)| *out += a * x),
                [a, b] => {
                    izip!(out, last(0), last(1)).for_each(|(out, x, y)| *out += a * x + b * y)
                }
                [a, b, c] => izip!(out, last(0), last(1), last(2))
                    .for_each(|(out, x, y, z)| *out += (a * x + b * y) + c * z),
                _ => {}
            }
        },
    );
}

/// A dot product as if in twice the precision (Ogita, Rump and Oishi's Dot2).
pub(super) struct ExactDot<'a>(pub &'a [f64], pub &'a [f64]);

impl WithSimd for ExactDot<'_> {
    type Output = Quad;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Quad {
        let ((a, a_rest), (b, b_rest)) = (S::as_simd_f64s(self.0), S::as_simd_f64s(self.1));
        let (mut high, mut low) = (simd.splat_f64s(0.0), simd.splat_f64s(0.0));
        for (&a, &b) in a.iter().zip(b) {
            let product = simd.mul_f64s(a, b);
            let lost = simd.mul_add_f64s(a, b, simd.neg_f64s(product));
            let total = simd.add_f64s(high, product);
            let part = simd.sub_f64s(total, high);
            let rounding = simd.add_f64s(
                simd.sub_f64s(high, simd.sub_f64s(total, part)),
                simd.sub_f64s(product, part),
            );
            low = simd.add_f64s(low, simd.add_f64s(lost, rounding));
            high = total;
        }
        let parts = [high, low];
        let lanes = bytemuck::cast_slice::<_, f64>(&parts).iter().map(|&lane| Quad::from_f64(lane));
        let rest = a_rest.iter().zip(b_rest).map(|(&a, &b)| exact_product(a, b));
        lanes.chain(rest).fold(Quad::ZERO, Quad::add_accurate)
    }
}

#[inline(always)]
pub(super) fn exact_product(a: f64, b: f64) -> Quad {
    let product = a * b;
    Quad(product, a.mul_add(b, -product))
}
