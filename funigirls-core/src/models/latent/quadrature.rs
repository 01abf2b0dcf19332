//! Rules for integrals against the standard normal density.

use std::f64::consts::{PI, TAU};
use std::sync::LazyLock;

use itertools::Itertools;

use crate::runtime::items::Items;

/// Each node, with the logarithm of its weight.
pub(super) type Nodes = Vec<(f64, f64)>;

pub(super) enum Rule {
    Hermite(Nodes),
    /// For an integrand far from a bell, such as that of a group whose outcomes are all alike.
    Panels,
}

impl Rule {
    pub fn hermite(count: usize) -> Self {
        Self::Hermite(gauss_hermite(count))
    }
}

pub(super) const MOST_NODES: usize = 300;
const MOST_PANELS: usize = 120;
const ORDER: u32 = 16;
pub(super) const MOST_PANEL_NODES: usize = 2 * MOST_PANELS * (ORDER as usize + 1);

/// The nodes are the zeros of the last orthonormal Hermite polynomial. They are at least π/√n
/// apart, so a finer grid brackets each, and Newton's method does the rest.
pub(super) fn gauss_hermite(count: usize) -> Nodes {
    let roots = (0..=count).map(|k| (k as f64).sqrt()).into_vec();
    let last_two = |x: f64| {
        (0..count).fold((0.0, 1.0), |(before, own), k| {
            (own, (x * own - roots[k] * before) / roots[k + 1])
        })
    };
    let grid = (0..).map(|k| (f64::from(k) + 0.5) * 0.5 / roots[count]).map(|x| (x, last_two(x).1));
    let brackets = grid.tuple_windows().filter(|(a, b)| (a.1 < 0.0) != (b.1 < 0.0)).take(count / 2);
    let polish = |x: f64| (0..8).fold(x, |x, _| x - last_two(x).1 / (roots[count] * last_two(x).0));
    let positive = brackets.map(|(a, b)| polish(0.5 * (a.0 + b.0))).into_vec();
    let nodes = positive
        .iter()
        .rev()
        .map(|x| -x)
        .chain((count % 2 == 1).then_some(0.0))
        .chain(positive.iter().copied());
    nodes.map(|x| (x, -2.0 * (roots[count] * last_two(x).0.abs()).ln())).collected()
}

/// Clenshaw and Curtis's rule on 0 to 1. It has nodes at the ends, so it misses no step near one.
static PANEL: LazyLock<Vec<(f64, f64)>> = LazyLock::new(|| {
    let half = |is_end: bool| if is_end { 0.5 } else { 1.0 };
    let node = |k: u32| {
        let angle = PI * f64::from(k) / f64::from(ORDER);
        let term = |j: u32| {
            half(2 * j == ORDER) * (f64::from(2 * j) * angle).cos() / f64::from(4 * j * j - 1)
        };
        let weight =
            half(k.is_multiple_of(ORDER)) * (1.0 - 2.0 * (1..=ORDER / 2).map(term).sum::<f64>());
        (0.5 - 0.5 * angle.cos(), weight / f64::from(ORDER))
    };
    (0..=ORDER).map(node).collected()
});

/// Nodes for the integral of exp(`ln_height`) over √(2π), on panels that double in width away from
/// the mode and are halved until that changes nothing. Also says whether they all settled.
pub(super) fn panels(ln_height: &dyn Fn(f64) -> f64, (mode, spread): (f64, f64)) -> (Nodes, bool) {
    let peak = ln_height(mode);
    let height =
        |z: f64| Some((ln_height(z) - peak).exp()).filter(|own| !own.is_nan()).unwrap_or(0.0);
    let panel = |from: f64, to: f64| {
        let area: f64 =
            PANEL.iter().map(|(x, weight)| weight * height(from + x * (to - from))).sum();
        (from, to, area * (to - from).abs())
    };
    let mut open = Vec::new();
    for sign in [-1.0, 1.0] {
        let ends = (0..60).map(|k| mode + sign * spread * (3_f64.powi(k) - 1.0));
        let pairs = ends.tuple_windows().take_while(|&(from, _)| height(from) > 1e-16);
        open.extend(pairs.map(|(from, to)| panel(from, to)));
    }
    // Rounding in the logarithms limits what can be asked for.
    let tolerance = (1e-11 + 1e-14 * peak.abs()) * open.iter().map(|own| own.2).sum::<f64>();
    let (mut nodes, mut count) = (Vec::new(), open.len());
    while let Some((from, to, area)) = open.pop() {
        let halves = [panel(from, 0.5 * (from + to)), panel(0.5 * (from + to), to)];
        if (halves[0].2 + halves[1].2 - area).abs() > tolerance && count < MOST_PANELS {
            open.extend(halves);
            count += 1;
            continue;
        }
        let ln_width = (0.5 * (to - from).abs()).ln() - 0.5 * TAU.ln();
        for (from, to, _) in halves.into_iter().filter(|own| own.2 > 1e-5 * tolerance) {
            nodes.extend(
                PANEL.iter().map(|(x, weight)| (from + x * (to - from), ln_width + weight.ln())),
            );
        }
    }
    (nodes, count < MOST_PANELS)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::distribution::ln_normal_tail;

    #[test]
    fn panels_integrate_a_normal_density_with_a_step_in_it() {
        // E Φ(a + bZ) = Φ(a / √(1 + b²)).
        for (a, b) in [(0.3, 0.5), (-20.0, 30.0), (900.0, 1000.0)] {
            let ln_height = |z: f64| ln_normal_tail(-a - b * z) - 0.5 * z * z;
            let (nodes, is_settled) = panels(&ln_height, ((2.0 - a) / b, 1.0 / b));
            let total: f64 =
                nodes.iter().map(|(z, ln_weight)| (ln_weight + ln_height(*z)).exp()).sum();
            assert!(
                is_settled && (total.ln() - ln_normal_tail(-a / b.hypot(1.0))).abs() < 1e-11,
                "{a} {b}"
            );
        }
    }

    #[test]
    fn rules_give_the_moments_of_the_normal() {
        for count in [3, 12, 65, MOST_NODES] {
            let moment = |power| {
                gauss_hermite(count)
                    .iter()
                    .map(|(x, ln_weight)| ln_weight.exp() * x.powi(power))
                    .sum::<f64>()
            };
            assert!(
                [(0, 1.0), (1, 0.0), (2, 1.0), (4, 3.0)].iter().all(|&(power, want)| (moment(
                    power
                ) - want)
                    .abs()
                    < 1e-12),
                "{count}"
            );
        }
    }
}
