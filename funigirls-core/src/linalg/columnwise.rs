//! Products with columns that are read where they lie, for when few of very many are wanted.

use pulp::Arch;

use super::kernels::LANES;
use super::vectorised;

/// The products of `v` with each column, in a fixed order that vectorises. Short ones want few lanes, `L`.
#[inline(always)]
pub(crate) fn lane_dots<const N: usize, const L: usize>(
    columns: [&[f64]; N],
    v: &[f64],
) -> [f64; N] {
    let (whole, rest) = v.as_chunks::<L>();
    let (mut totals, mut chunks) = ([[0.0; L]; N], [&[][..]; N]);
    for k in 0..N {
        chunks[k] = &columns[k].as_chunks::<L>().0[..whole.len()];
    }
    for (i, v) in whole.iter().enumerate() {
        for k in 0..N {
            for lane in 0..L {
                totals[k][lane] += chunks[k][i][lane] * v[lane];
            }
        }
    }
    let mut sums = [0.0; N];
    for k in 0..N {
        sums[k] =
            totals[k].iter().sum::<f64>() + super::dot(&columns[k][v.len() - rest.len()..], rest);
    }
    sums
}

/// The dot product of long vectors, as far as `v` goes.
pub(crate) fn long_dot(column: &[f64], v: &[f64]) -> f64 {
    vectorised(
        Arch::new(),
        #[inline(always)]
        || lane_dots::<_, LANES>([column], v)[0],
    )
}

/// Adds the product of `v` with each column, from its row `start`.
pub(crate) fn add_dots(columns: &[&[f64]], start: usize, v: &[f64], out: &mut [f64]) {
    let (fours, rest) = columns.as_chunks::<4>();
    vectorised(
        Arch::new(),
        #[inline(always)]
        || {
            for (four, out) in fours.iter().zip(out.chunks_exact_mut(4)) {
                let sums = lane_dots::<_, LANES>(
                    [&four[0][start..], &four[1][start..], &four[2][start..], &four[3][start..]],
                    v,
                );
                for k in 0..4 {
                    out[k] += sums[k];
                }
            }
        },
    );
    out[4 * fours.len()..]
        .iter_mut()
        .zip(rest)
        .for_each(|(out, own)| *out += long_dot(&own[start..], v));
}

/// Adds a multiple of each column, from its row `start`.
pub(crate) fn add_multiples(columns: &[(f64, &[f64])], start: usize, out: &mut [f64]) {
    let (fours, rest) = columns.as_chunks::<4>();
    vectorised(
        Arch::new(),
        #[inline(always)]
        || {
            for &[a, b, c, d] in fours {
                for (out, w, x, y, z) in itertools::izip!(
                    &mut *out,
                    &a.1[start..],
                    &b.1[start..],
                    &c.1[start..],
                    &d.1[start..]
                ) {
                    *out += (a.0 * w + b.0 * x) + (c.0 * y + d.0 * z);
                }
            }
            for &(multiple, column) in rest {
                for (out, x) in out.iter_mut().zip(&column[start..]) {
                    *out += multiple * x;
                }
            }
        },
    );
}

/// The weighted sum of some values, and that of their squares.
pub(crate) fn weighted_squares(values: &[f64], weights: Option<&[f64]>) -> [f64; 2] {
    let weighted =
        weights.map(|weights| values.iter().zip(weights).map(|(x, w)| x * w).collect::<Vec<_>>());
    let weighted = weighted.as_deref().unwrap_or(values);
    [
        vectorised(
            Arch::new(),
            #[inline(always)]
            || super::sum(weighted),
        ),
        long_dot(values, weighted),
    ]
}

/// Σ w a b.
pub(crate) fn weighted_dot(a: &[f64], b: &[f64], weights: &[f64]) -> f64 {
    let part = |rows: std::ops::Range<usize>| {
        vectorised(
            Arch::new(),
            #[inline(always)]
            || {
                let (mut weighted, mut total) = ([0.0; 512], 0.0);
                for (a, b, weights) in itertools::izip!(
                    a[rows.clone()].chunks(512),
                    b[rows.clone()].chunks(512),
                    weights[rows].chunks(512)
                ) {
                    for (out, b, weight) in itertools::izip!(&mut weighted, b, weights) {
                        *out = b * weight;
                    }
                    total += lane_dots::<_, LANES>([a], &weighted[..a.len()])[0];
                }
                total
            },
        )
    };
    crate::runtime::parallel::reduce(0..a.len(), 1 << 16, &part, &|a, b| a + b)
}
