//! The trend of a cloud of points, by Cleveland's locally weighted lines.

use itertools::Itertools;

use super::Point;
use crate::runtime::items::Items;
use crate::runtime::order::sort_pairs;

/// The share of the points that each line is fitted to.
const SPAN: f64 = 2.0 / 3.0;
const STEPS: usize = 40;
const MOST_POINTS: usize = 20_000;

pub(super) fn trend(points: &[Point]) -> Vec<Point> {
    let finite = points.iter().filter(|own| own.0.is_finite() && own.1.is_finite());
    let mut points = finite.step_by(points.len().div_ceil(MOST_POINTS).max(1)).copied().into_vec();
    sort_pairs(&mut points);
    let (Some(last), 6..) = (points.len().checked_sub(1), points.len()) else { return Vec::new() };
    let at = |x: f64| {
        let mut distances = points.iter().map(|own| (own.0 - x).abs()).into_vec();
        let reach = *distances
            .select_nth_unstable_by((SPAN * points.len() as f64) as usize - 1, f64::total_cmp)
            .1;
        let mut sums = [0.0; 5];
        for &(own, y) in &points {
            let u = if own == x { 0.0 } else { ((own - x) / reach).clamp(-1.0, 1.0) };
            let weight = (1.0 - u.abs().powi(3)).powi(3);
            sums.iter_mut()
                .zip([1.0, u, u * u, y, u * y])
                .for_each(|(sum, own)| *sum += weight * own);
        }
        let [_, u, uu, y, uy] = sums.map(|own| own / sums[0]);
        (x, y - if uu - u * u > 1e-6 { u * (uy - u * y) / (uu - u * u) } else { 0.0 })
    };
    (0..=STEPS).map(|k| points[k * last / STEPS].0).dedup().map(at).collected()
}
