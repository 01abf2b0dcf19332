//! Cubic splines in one variable, as Wood's *Generalized Additive Models* defines them.

use faer::Mat;

use super::basis::{Basis, BasisFunctions, distinct};
use crate::linalg::{Factor, product, tabulate};
use crate::numeric::distribution::quantile;
use crate::runtime::items::Items;

/// A natural spline, whose coefficients are its values at even quantiles of the distinct values.
pub(super) struct Cubic;

/// The same with its ends joined.
pub(super) struct Cyclic;

/// Eilers and Marx's B-splines on even knots, with a penalty on second differences.
pub(super) struct Differences;

fn knots(variables: &[&[f64]], size: usize) -> Result<Vec<f64>, String> {
    let sorted = distinct(variables, size)?;
    Ok((0..size).map(|k| quantile(&sorted, k as f64 / (size - 1) as f64)).collected())
}

/// The penalty is the integral of the squared second derivative.
fn through_knots(knots: &[f64], is_cyclic: bool) -> Option<BasisFunctions> {
    (knots.len() >= 3 && knots.len() <= 1000 && knots.is_sorted_by(|a, b| a < b)).then_some(())?;
    let (low, span, last) = (knots[0], knots[knots.len() - 1] - knots[0], knots.len() - 1);
    let knots = knots.iter().map(|knot| (knot - low) / span).into_vec();
    let (size, gaps) =
        (last + usize::from(!is_cyclic), knots.windows(2).map(|own| own[1] - own[0]).into_vec());
    // The first derivative is continuous at each knot: B times the second derivatives is D times the values.
    let (mut b, mut d) = (Mat::<f64>::zeros(size, size), Mat::<f64>::zeros(size, size));
    for (j, gap) in gaps.iter().enumerate() {
        for (own, other) in [(j, (j + 1) % size), ((j + 1) % size, j)] {
            (b[(own, own)], d[(own, own)]) = (b[(own, own)] + gap / 3.0, d[(own, own)] - 1.0 / gap);
            (b[(own, other)], d[(own, other)]) =
                (b[(own, other)] + gap / 6.0, d[(own, other)] + 1.0 / gap);
        }
    }
    let inverse = Factor::of_dense(&b, |j| !is_cyclic && (j == 0 || j == last), 0.0).0.inverse();
    let bends = product(d.transpose(), inverse.as_ref());
    let penalty = product(bends.as_ref(), d.as_ref());
    Some(BasisFunctions::new(penalty, if is_cyclic { 1 } else { 2 }, move |point, out| {
        let x = (point[0] - low) / span;
        let x = if is_cyclic && !(0.0..=1.0).contains(&x) { x.rem_euclid(1.0) } else { x };
        let j = knots[1..last].partition_point(|&knot| knot < x);
        let (gap, next) = (gaps[j], (j + 1) % size);
        let after = (x - knots[j]) / gap;
        // Past an end, each cubic gives way to its tangent.
        let cubic = |t: f64| {
            gap * gap / 6.0
                * if t < 0.0 {
                    -t
                } else if t > 1.0 {
                    2.0 * (t - 1.0)
                } else {
                    t * (t * t - 1.0)
                }
        };
        let (left, right) = (cubic(1.0 - after), cubic(after));
        itertools::izip!(&mut *out, bends.col_as_slice(j), bends.col_as_slice(next))
            .for_each(|(out, a, b)| *out = left * a + right * b);
        out[j] += 1.0 - after;
        out[next] += after;
    }))
}

impl Basis for Cubic {
    fn name(&self) -> String {
        "cr".into()
    }

    fn learn(&self, variables: &[&[f64]], size: usize) -> Result<Vec<f64>, String> {
        knots(variables, size)
    }

    fn functions(&self, learnt: &[f64], _: usize) -> Option<BasisFunctions> {
        through_knots(learnt, false)
    }
}

impl Basis for Cyclic {
    fn name(&self) -> String {
        "cc".into()
    }

    fn learn(&self, variables: &[&[f64]], size: usize) -> Result<Vec<f64>, String> {
        knots(variables, size.max(4))
    }

    fn functions(&self, learnt: &[f64], _: usize) -> Option<BasisFunctions> {
        through_knots(learnt, true)
    }
}

impl Basis for Differences {
    fn name(&self) -> String {
        "ps".into()
    }

    fn learn(&self, variables: &[&[f64]], size: usize) -> Result<Vec<f64>, String> {
        let sorted = distinct(variables, 3)?;
        let (low, high) = (sorted[0], sorted[sorted.len() - 1]);
        Ok(vec![low - 1e-3 * (high - low), high + 1e-3 * (high - low), size.max(4) as f64])
    }

    fn functions(&self, learnt: &[f64], _: usize) -> Option<BasisFunctions> {
        let &[low, high, size @ 4.0..=1000.0] = learnt else { return None };
        let (size, pieces) = (size as usize, size.floor() - 3.0);
        let second = tabulate(size - 2, size, |i, j| {
            [1.0, -2.0, 1.0].get(j.wrapping_sub(i)).copied().unwrap_or(0.0)
        });
        Some(BasisFunctions::new(
            product(second.transpose(), second.as_ref()),
            2,
            move |point, out| {
                let x = pieces * (point[0] - low) / (high - low);
                let first = (x as usize).min(size - 4);
                let t = (x - first as f64).clamp(0.0, 1.0);
                let (s, beyond) = (1.0 - t, x - first as f64 - t);
                let values = [
                    s * s * s,
                    3.0 * t * t * (t - 2.0) + 4.0,
                    3.0 * s * s * (s - 2.0) + 4.0,
                    t * t * t,
                ];
                let slopes = [-s * s, t * (3.0 * t - 4.0), s * (4.0 - 3.0 * s), t * t];
                (0..4).for_each(|k| out[first + k] = values[k] / 6.0 + beyond * slopes[k] / 2.0);
            },
        ))
    }
}
