//! The distribution of the studentised range, which Tukey's comparisons are referred to.

use super::calculus::root;
use super::distribution::{normal_density, normal_tail};

/// The chance that `count` standard normal values span more than `width`. The trapezoid rule is exact to
/// rounding for integrands as smooth as these.
fn normal_range_tail(width: f64, count: f64) -> f64 {
    const STEP: f64 = 0.1;
    // Given the least value, some other lies more than `width` above it.
    let given_least = |z: f64| {
        let above = normal_tail(z);
        let beyond = (normal_tail(z + width) / above).min(1.0);
        normal_density(z) * above.powf(count - 1.0) * -((count - 1.0) * (-beyond).ln_1p()).exp_m1()
    };
    let centre = -0.5 * width.min(80.0);
    STEP * count * (-90..=90).map(|k| given_least(centre + STEP * f64::from(k))).sum::<f64>()
}

/// The same over a standard deviation that was estimated on `df` degrees of freedom, if it was.
pub(crate) fn range_tail(width: f64, count: usize, df: Option<f64>) -> f64 {
    let count = count as f64;
    let Some(df) = df else { return normal_range_tail(width, count).min(1.0) };
    // In the logarithm of the estimate over the truth, whose density is greatest at 0.
    let (step, ln_height) =
        ((0.4 / df.sqrt()).min(0.1), |u: f64| df * (u - 0.5 * (2.0 * u).exp_m1()));
    let (mut tail, mut total) = (0.0, 0.0);
    for (first, way) in [(0.0, step), (-step, -step)] {
        for u in (0..10_000).map(|k| first + way * f64::from(k)) {
            let height = ln_height(u).exp();
            if height <= 1e-17 * if way > 0.0 { total } else { tail } {
                break;
            }
            (tail, total) =
                (tail + height * normal_range_tail(width * u.exp(), count), total + height);
        }
    }
    (tail / total).min(1.0)
}

/// The width that is exceeded with this chance.
pub(crate) fn range_quantile(chance: f64, count: usize, df: Option<f64>) -> Option<f64> {
    let excess = |width: f64| (range_tail(width, count, df) / chance).ln();
    let high = (2..60).map(|power| 2_f64.powi(power)).find(|&own| excess(own) < 0.0)?;
    root(|own| Some(excess(own)), [(0.0, -chance.ln()), (high, excess(high).max(-700.0))])
}
