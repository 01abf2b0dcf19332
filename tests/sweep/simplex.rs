//! Nelder and Mead's method, which needs no derivatives and shares nothing with the library.

pub type Objective<'a> = dyn Fn(&[f64]) -> f64 + 'a;

/// The lowest point found from `start`, with its value. NaN counts as out of range.
pub fn minimise(objective: &Objective, start: &[f64], size: f64, rounds: usize) -> (Vec<f64>, f64) {
    let at = |point: Vec<f64>| {
        let value = objective(&point);
        (point, if value.is_finite() { value } else { f64::INFINITY })
    };
    let mut best = at(start.to_vec());
    for _ in 0..rounds {
        let corner = |j: usize| {
            let mut point = best.0.clone();
            point[j] += size * if point[j] == 0.0 { 1.0 } else { point[j].abs() };
            at(point)
        };
        let mut simplex = Vec::from_iter((0..start.len()).map(corner).chain([best.clone()]));
        for _ in 0..120 * start.len() {
            simplex.sort_by(|a, b| a.1.total_cmp(&b.1));
            let (last, lowest) = (simplex.len() - 1, simplex[0].1);
            if simplex[last].1 - lowest <= 1e-12 * lowest.abs() || lowest == f64::INFINITY {
                break;
            }
            let along = |reach: f64| {
                let centre = |j: usize| {
                    simplex[..last].iter().map(|own| own.0[j]).sum::<f64>() / last as f64
                };
                at((0..last)
                    .map(|j| centre(j) + reach * (centre(j) - simplex[last].0[j]))
                    .collect())
            };
            let reflected = along(1.0);
            let next = if reflected.1 < lowest {
                Some(along(2.0)).filter(|own| own.1 < reflected.1).or(Some(reflected))
            } else if reflected.1 < simplex[last - 1].1 {
                Some(reflected)
            } else {
                Some(along(-0.5)).filter(|own| own.1 < simplex[last].1)
            };
            match next {
                Some(next) => simplex[last] = next,
                None => (1..=last).for_each(|k| {
                    simplex[k] =
                        at((0..last).map(|j| 0.5 * (simplex[0].0[j] + simplex[k].0[j])).collect());
                }),
            }
        }
        let found = simplex.into_iter().min_by(|a, b| a.1.total_cmp(&b.1)).unwrap();
        let has_gained = found.1 < best.1 - 1e-10 * found.1.abs();
        best = found;
        if !has_gained {
            break;
        }
    }
    best
}
