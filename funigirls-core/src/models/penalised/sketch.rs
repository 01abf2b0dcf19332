//! Very many columns at one byte a value, to prove most scores small without reading the columns.

use itertools::{Itertools, izip};
use pulp::Arch;

use crate::linalg::{long_dot, vectorised};
use crate::runtime::items::Items;
use crate::runtime::parallel;

/// So many products of a byte and an `i16` fit in an `i32`.
const RUN: usize = 512;
const COLUMNS_A_TASK: usize = 256;

struct Rounded {
    bytes: Vec<i8>,
    unit: f64,
    length: f64,
    /// The length of what rounding lost.
    error: f64,
}

pub(super) struct Sketch {
    /// Which of the design's they are.
    pub columns: Vec<usize>,
    rounded: Vec<Rounded>,
}

/// `values` as whole multiples of a unit, up to `most`; that unit; and the length of the error.
fn round(values: &[f64], most: f64) -> (Vec<f64>, f64, f64) {
    let (mut wholes, mut errors) = (vec![0.0; values.len()], vec![0.0; values.len()]);
    let unit = vectorised(
        Arch::new(),
        #[inline(always)]
        || {
            izip!(&mut wholes, values).for_each(|(out, x)| *out = -x.abs());
            let unit = (-crate::linalg::least(&wholes) / most).max(f64::MIN_POSITIVE);
            let per_unit = unit.recip();
            for (whole, error, x) in izip!(&mut wholes, &mut errors, values) {
                *whole = (x * per_unit).round_ties_even();
                *error = x - *whole * unit;
            }
            unit
        },
    );
    (wholes, unit, long_dot(&errors, &errors).sqrt())
}

impl Sketch {
    pub fn new(columns: Vec<(usize, &[f64])>) -> Self {
        let rounded = |&(_, values): &(usize, &[f64])| {
            let (wholes, unit, error) = round(values, 127.0);
            Rounded {
                bytes: wholes.iter().map(|&own| own as i8).collect(),
                unit,
                length: long_dot(values, values).sqrt(),
                error,
            }
        };
        let parts = parallel::map(columns.chunks(COLUMNS_A_TASK), |some| {
            some.iter().map(rounded).into_vec()
        });
        Self {
            rounded: parts.into_iter().flatten().collected(),
            columns: columns.iter().map(|own| own.0).collected(),
        }
    }

    /// Each column's product with `v`, and the most that it can be wrong by.
    pub fn products(&self, v: &[f64]) -> Vec<(f64, f64)> {
        let ((wholes, unit, error), length) = (round(v, 32_000.0), long_dot(v, v).sqrt());
        let shorts = wholes.iter().map(|&own| own as i16).collect_vec();
        let products = |some: &[Rounded]| {
            vectorised(
                Arch::new(),
                #[inline(always)]
                || {
                    let mut products = Vec::with_capacity(some.len());
                    for own in some {
                        let mut total = 0.0;
                        for (bytes, shorts) in own.bytes.chunks(RUN).zip(shorts.chunks(RUN)) {
                            let mut run = 0_i32;
                            for (&a, &b) in bytes.iter().zip(shorts) {
                                run = run.wrapping_add(i32::from(a).wrapping_mul(i32::from(b)));
                            }
                            total += f64::from(run);
                        }
                        products.push((
                            total * own.unit * unit,
                            own.error * length + (own.length + own.error) * error,
                        ));
                    }
                    products
                },
            )
        };
        parallel::map(self.rounded.chunks(4 * COLUMNS_A_TASK), products).concat()
    }
}
