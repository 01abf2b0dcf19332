//! Wood's thin-plate regression splines (2003), in one or two variables.

use faer::Mat;
use itertools::{Itertools, izip};
use rand::RngExt;

use super::basis::{Basis, BasisFunctions, distinct, enough};
use crate::linalg::{add_multiples, eigenvectors, long_dot, product, tabulate};
use crate::runtime::items::Items;
use crate::runtime::order::Order;

/// Past this many distinct points, so many are taken evenly from them.
const MOST_KNOTS: usize = 2000;

pub(super) struct ThinPlate;

fn radial(a: &[f64], b: &[f64]) -> f64 {
    match izip!(a, b).map(|(a, b)| (a - b) * (a - b)).sum() {
        0.0 => 0.0,
        square if a.len() == 1 => square * square.sqrt(),
        square => square * f64::ln(square),
    }
}

/// Gram and Schmidt's method, twice over.
fn orthonormalise(columns: &mut Mat<f64>) {
    for j in 0..columns.ncols() {
        let mut own = columns.col_as_slice(j).to_vec();
        for earlier in (0..j).chain(0..j).map(|k| columns.col_as_slice(k)) {
            add_multiples(&[(-long_dot(earlier, &own), earlier)], 0, &mut own);
        }
        let length = long_dot(&own, &own).sqrt().max(f64::MIN_POSITIVE);
        izip!(columns.col_as_slice_mut(j), own).for_each(|(out, own)| *out = own / length);
    }
}

/// The eigenvalues of the largest size and their vectors, by subspace iteration.
fn leading(matrix: &Mat<f64>, count: usize) -> Option<(Vec<f64>, Mat<f64>)> {
    let (size, mut random) = (matrix.nrows(), crate::runtime::random::stream(0, 0));
    let mut images =
        tabulate(size, size.min(2 * count + 10), |_, _| random.random_range(-1.0..1.0));
    for round in 1.. {
        orthonormalise(&mut images);
        let (space, next) = (images.clone(), product(matrix.as_ref(), images.as_ref()));
        let (values, turn) = eigenvectors(&product(space.transpose(), next.as_ref()));
        let order = (0..values.len()).rising(|&k| -values[k].abs());
        let (turn, &last) = (
            tabulate(values.len(), values.len(), |i, j| turn[(i, order[j])]),
            order.get(count - 1)?,
        );
        let vectors = product(space.as_ref(), turn.as_ref());
        images = product(next.as_ref(), turn.as_ref());
        let miss = (images.col(count - 1) - vectors.col(count - 1) * values[last]).norm_l2();
        if miss <= 1e-9 * values[last].abs() + 1e-14 * values[order[0]].abs() || round == 60 {
            return Some((
                order[..count].iter().map(|&k| values[k]).collected(),
                vectors.get(.., ..count).to_owned(),
            ));
        }
    }
    None
}

/// The numbers are: how many knots and curved functions; the scale and each variable's centre; the
/// knots; each function's weights on them; and the penalty.
impl Basis for ThinPlate {
    fn name(&self) -> String {
        "tp".into()
    }

    fn learn(&self, variables: &[&[f64]], size: usize) -> Result<Vec<f64>, String> {
        let (dimension, size) = (variables.len(), size.max(variables.len() + 2));
        let points =
            match variables {
                [_] => distinct(variables, size)?.into_iter().map(|x| [x, 0.0]).into_vec(),
                [x, z] => {
                    variables.iter().try_for_each(|own| distinct(&[own], 2).map(drop))?;
                    izip!(*x, *z)
                        .map(|(&x, &z)| [x, z])
                        .ordered_by(|a, b| a[0].total_cmp(&b[0]).then(a[1].total_cmp(&b[1])))
                        .into_iter()
                        .dedup()
                        .collected()
                }
                _ => return Err(
                    "has a thin-plate basis, which takes one or two variables; use `te` for more"
                        .into(),
                ),
            };
        enough(points.len(), size)?;
        let centres =
            variables.iter().map(|own| own.iter().sum::<f64>() / own.len() as f64).into_vec();
        // In two variables a change of scale would change the basis.
        let (scale, count) = (
            if dimension == 1 { points[points.len() - 1][0] - points[0][0] } else { 1.0 },
            points.len().min(MOST_KNOTS),
        );
        let chosen = (0..count).map(|k| points[k * (points.len() - 1) / (count - 1)]);
        let knots = chosen
            .flat_map(|point| izip!(point, &centres).map(|(x, centre)| (x - centre) / scale))
            .into_vec();
        let knot = |k: usize| &knots[k * dimension..][..dimension];
        let failed = || {
            String::from("has values too large or too close for a thin-plate basis; rescale them")
        };
        let (values, vectors) =
            leading(&tabulate(count, count, |i, j| radial(knot(i), knot(j))), size)
                .ok_or_else(failed)?;
        // The curved functions are those whose weights are orthogonal to every plane.
        let planes =
            tabulate(count, dimension + 1, |i, j| if j == 0 { 1.0 } else { knot(i)[j - 1] });
        let mut across = product(vectors.transpose(), planes.as_ref());
        orthonormalise(&mut across);
        let curved = eigenvectors(&product(across.as_ref(), across.transpose()))
            .1
            .get(.., ..size - dimension - 1)
            .to_owned();
        let penalty = product(
            tabulate(curved.ncols(), size, |i, j| curved[(j, i)] * values[j]).as_ref(),
            curved.as_ref(),
        );
        let (weights, head) = (
            product(vectors.as_ref(), curved.as_ref()),
            [count as f64, curved.ncols() as f64, scale],
        );
        let entries = [&weights, &penalty]
            .into_iter()
            .flat_map(|own| own.row_iter().flat_map(|row| row.iter().copied()));
        Ok(head
            .into_iter()
            .chain(centres.iter().copied())
            .chain(knots.iter().copied())
            .chain(entries)
            .collected())
    }

    fn functions(&self, learnt: &[f64], dimension: usize) -> Option<BasisFunctions> {
        let &[count @ 1.0..=2000.0, curved @ 1.0..=1000.0, scale, ref rest @ ..] = learnt else {
            return None;
        };
        let (count, curved) = (count as usize, curved as usize);
        ((1..=2).contains(&dimension)
            && rest.len() == dimension + count * (dimension + curved) + curved * curved)
            .then_some(())?;
        let (centres, rest) = rest.split_at(dimension);
        let (knots, rest) = rest.split_at(count * dimension);
        let (weights, penalty) = rest.split_at(count * curved);
        let size = curved + dimension + 1;
        let penalty =
            tabulate(
                size,
                size,
                |i, j| if i.max(j) < curved { penalty[i * curved + j] } else { 0.0 },
            );
        let cubics = if dimension == 1 { cubics(knots, weights, curved) } else { Vec::new() };
        let (centres, knots, weights) = (centres.to_vec(), knots.to_vec(), weights.to_vec());
        Some(BasisFunctions::new(penalty, dimension + 1, move |point, out| {
            let (out, plane) = out.split_at_mut(curved);
            plane[0] = 1.0;
            izip!(&mut plane[1..], point, &centres)
                .for_each(|(out, x, centre)| *out = (x - centre) / scale);
            if let [_, x] = *plane {
                let own = &cubics[knots.partition_point(|&knot| knot < x) * curved..];
                izip!(out, own).for_each(|(out, own)| {
                    *out = own[0] + x * (own[1] + x * (own[2] + x * own[3]))
                });
            } else {
                for (knot, weights) in
                    izip!(knots.chunks_exact(dimension), weights.chunks_exact(curved))
                {
                    let own = radial(&plane[1..], knot);
                    izip!(&mut *out, weights).for_each(|(out, weight)| *out += own * weight);
                }
            }
        }))
    }
}

/// In one variable each function is a cubic between knots, and a line beyond them. These are the
/// coefficients of those, by interval and then by function.
fn cubics(knots: &[f64], weights: &[f64], curved: usize) -> Vec<[f64; 4]> {
    let mut sums = vec![[0.0; 4]; curved];
    for (knot, weights) in izip!(knots, weights.chunks_exact(curved)) {
        let cube = [-knot.powi(3), 3.0 * knot * knot, -3.0 * knot, 1.0];
        weights.iter().for_each(|weight| {
            sums.push(std::array::from_fn(|k| sums[sums.len() - curved][k] + weight * cube[k]))
        });
    }
    let last = sums.len() - curved;
    let entry = |(place, before): (usize, &[f64; 4])| {
        let is_beyond = place < curved || place >= last;
        std::array::from_fn(|k| {
            if is_beyond && k > 1 { 0.0 } else { 2.0 * before[k] - sums[last + place % curved][k] }
        })
    };
    sums.iter().enumerate().map(entry).collected()
}
