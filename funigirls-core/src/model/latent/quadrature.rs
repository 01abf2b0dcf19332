//! Gauss-Hermite rules for the standard normal density.

use itertools::Itertools;

/// Each node, with the logarithm of its weight.
pub(super) type Rule = Vec<(f64, f64)>;

pub(super) const MOST_NODES: usize = 300;

/// The nodes are the zeros of the last orthonormal Hermite polynomial. They are at least π/√n
/// apart, so a finer grid brackets each, and Newton's method does the rest.
pub(super) fn gauss_hermite(count: usize) -> Rule {
    let roots = (0..=count).map(|k| (k as f64).sqrt()).collect_vec();
    let last_two = |x: f64| {
        (0..count).fold((0.0, 1.0), |(before, own), k| {
            (own, (x * own - roots[k] * before) / roots[k + 1])
        })
    };
    let grid = (0..).map(|k| (f64::from(k) + 0.5) * 0.5 / roots[count]).map(|x| (x, last_two(x).1));
    let brackets = grid.tuple_windows().filter(|(a, b)| (a.1 < 0.0) != (b.1 < 0.0)).take(count / 2);
    let polish = |x: f64| (0..8).fold(x, |x, _| x - last_two(x).1 / (roots[count] * last_two(x).0));
    let positive = brackets.map(|(a, b)| polish(0.5 * (a.0 + b.0))).collect_vec();
    let nodes = positive
        .iter()
        .rev()
        .map(|x| -x)
        .chain((count % 2 == 1).then_some(0.0))
        .chain(positive.iter().copied());
    nodes.map(|x| (x, -2.0 * (roots[count] * last_two(x).0.abs()).ln())).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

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
