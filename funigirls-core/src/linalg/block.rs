//! One block of rows, and the three products that a model asks of it: Xb, X'v and X'WX.

use std::ops::Range;

use itertools::izip;
use qd::Quad;

use super::kernels::{self, ExactDot, LANES, PANEL, Packed, Transposed, exact_product};
use super::scratch::{BLOCK_ROWS, Scratch};
use super::{View, vectorised};
use crate::design::Coded;
use crate::runtime::prefetch;

pub(crate) struct Block<'a> {
    pub view: &'a View<'a>,
    pub rows: Range<usize>,
    /// The dense columns, centred.
    pub(super) packed: Packed<'a>,
    /// Room for one padded column, and for what cross-products work in.
    pub(super) padded: &'a mut [f64],
    pub(super) panel: &'a mut [f64],
    pub(super) by_rows: &'a mut Vec<f64>,
}

impl Scratch {
    pub fn load<'a, const N: usize>(
        &'a mut self,
        view: &'a View,
        rows: Range<usize>,
    ) -> (Block<'a>, [&'a mut [f64]; N]) {
        let (stride, length, dense) = (self.stride, rows.len(), &view.matrix.dense);
        let padded_length = length.next_multiple_of(LANES);
        let aligned = self.values.as_ptr().align_offset(LANES * size_of::<f64>()).min(LANES);
        let (packed, rest) = self.values[aligned..].split_at_mut(dense.len() * stride);
        let (padded, rest) = rest.split_at_mut(stride);
        let (panel, work) = rest.split_at_mut((PANEL + dense.len()) * stride);
        // The last block is copied, since it needs padding.
        let plain = if length == padded_length { &view.plain[..] } else { &[] };
        vectorised(
            view.arch,
            #[inline(always)]
            || {
                for (index, out) in packed.chunks_exact_mut(stride).enumerate() {
                    if plain.get(index).is_none_or(Option::is_none) {
                        let (out, padding) = out[..padded_length].split_at_mut(length);
                        dense[index].fill(rows.clone(), view.dense_shifts[index], out);
                        padding.fill(0.0);
                    }
                }
            },
        );
        let starts = [rows.start, rows.start + view.stride * BLOCK_ROWS];
        let packed = Packed {
            values: packed,
            stride,
            rows: padded_length,
            columns: dense.len(),
            plain,
            starts,
        };
        let padded = &mut padded[..padded_length];
        padded[length..].fill(0.0);
        let mut work = work.chunks_exact_mut(stride).map(|column| &mut column[..length]);
        let block = Block { view, rows, packed, padded, panel, by_rows: &mut self.by_rows };
        (block, std::array::from_fn(|_| work.next().unwrap_or_default()))
    }
}

/// A column as long as `room`, whose end is zeros. Only a last block's needs the copy.
pub(super) fn padded<'a>(column: &'a [f64], room: &'a mut [f64]) -> &'a [f64] {
    if column.len() == room.len() {
        return column;
    }
    room[..column.len()].copy_from_slice(column);
    room
}

/// This block's rows of a coded block.
#[derive(Clone, Copy)]
pub(super) struct Codes<'a> {
    pub codes: &'a [u32],
    pub multiplier: Option<&'a [f64]>,
    pub cells: usize,
    /// Where its cells start in stored coordinates.
    pub start: usize,
}

impl Codes<'_> {
    #[inline(always)]
    pub fn value(&self, row: usize) -> f64 {
        self.multiplier.map_or(1.0, |multiplier| multiplier[row])
    }
}

impl<'a> Block<'a> {
    pub(super) fn coded(&self) -> impl Iterator<Item = Codes<'a>> + Clone + use<'a> {
        let (view, rows) = (self.view, self.rows.clone());
        view.matrix.coded.iter().zip(&view.starts).map(
            move |(Coded { codes, cells, multiplier }, &start)| Codes {
                codes: &codes[rows.clone()],
                multiplier: multiplier.as_ref().map(|multiplier| &multiplier[rows.clone()]),
                cells: *cells,
                start,
            },
        )
    }

    /// This block's part of a column with a value for every row.
    pub fn of<'v>(&self, column: &'v [f64]) -> &'v [f64] {
        &column[self.rows.clone()]
    }

    /// Writes `offset + Xb`, for `b` in stored coordinates.
    pub fn product(&self, b: &[f64], offset: Option<&[f64]>, out: &mut [f64]) {
        match offset {
            Some(offset) => out.copy_from_slice(self.of(offset)),
            None => out.fill(0.0),
        }
        kernels::add_product(self.view.arch, self.packed, &b[..self.packed.columns], out);
        for coded in self.coded() {
            let b = &b[coded.start..][..coded.cells];
            match coded.multiplier {
                None => {
                    for (out, codes) in izip!(out.chunks_mut(16), coded.codes.chunks(16)) {
                        prefetch::address(
                            codes.as_ptr().wrapping_add(self.view.stride * BLOCK_ROWS),
                        );
                        izip!(out, codes).for_each(|(out, &code)| *out += b[code as usize]);
                    }
                }
                Some(multiplier) => izip!(&mut *out, coded.codes, multiplier)
                    .for_each(|(out, &code, x)| *out += b[code as usize] * x),
            }
        }
    }

    /// The same in twice the precision: `high` is correctly rounded, and `low` is what it lacks.
    pub fn exact_product(
        &self,
        b: &[f64],
        offset: Option<&[f64]>,
        high: &mut [f64],
        low: &mut [f64],
    ) {
        #[inline(always)]
        fn add(high: &mut f64, low: &mut f64, b: f64, x: f64) {
            Quad(*high, *low) = Quad(*high, *low).add_accurate(exact_product(b, x));
        }
        match offset {
            Some(offset) => high.copy_from_slice(self.of(offset)),
            None => high.fill(0.0),
        }
        low.fill(0.0);
        vectorised(
            self.view.arch,
            #[inline(always)]
            || {
                for (column, &b) in b[..self.packed.columns].iter().enumerate() {
                    for (high, low, &x) in izip!(&mut *high, &mut *low, self.packed.column(column))
                    {
                        add(high, low, b, x);
                    }
                }
                for coded in self.coded() {
                    for (row, &code) in coded.codes.iter().enumerate() {
                        add(
                            &mut high[row],
                            &mut low[row],
                            b[coded.start + code as usize],
                            coded.value(row),
                        );
                    }
                }
            },
        );
    }

    /// Adds X'v to `out`, in stored coordinates.
    pub fn add_transposed(&mut self, v: &[f64], out: &mut [f64]) {
        self.view.arch.dispatch(Transposed { x: self.packed, v: padded(v, self.padded), out });
        for coded in self.coded() {
            let out = &mut out[coded.start..][..coded.cells];
            match coded.multiplier {
                None => izip!(v, coded.codes).for_each(|(v, &code)| out[code as usize] += v),
                Some(multiplier) => izip!(v, coded.codes, multiplier)
                    .for_each(|(v, &code, x)| out[code as usize] += v * x),
            }
        }
    }

    /// The same in twice the precision.
    pub fn add_exact_transposed(&self, v: &[f64], out: &mut [Quad]) {
        for (column, out) in out[..self.packed.columns].iter_mut().enumerate() {
            *out = out.add_accurate(
                self.view.arch.dispatch(ExactDot(&self.packed.column(column)[..v.len()], v)),
            );
        }
        for coded in self.coded() {
            for (row, (&v, &code)) in v.iter().zip(coded.codes).enumerate() {
                let out = &mut out[coded.start + code as usize];
                *out = out.add_accurate(exact_product(v, coded.value(row)));
            }
        }
    }
}
