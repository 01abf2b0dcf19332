//! Derivatives by differences.

use faer::Mat;

use crate::runtime::items::Items;

/// A function's value, gradient and Hessian.
pub(crate) type Derivatives = (f64, Vec<f64>, Mat<f64>);

/// The share of a variable's scale that suits extrapolated differences.
pub(crate) const FINE_STEP: f64 = 1e-3;

/// Central differences at these very steps, whose error is of the order of their squares.
pub(crate) fn differences(
    f: &dyn Fn(&[f64]) -> Option<f64>,
    point: &[f64],
    steps: &[f64],
) -> Option<Derivatives> {
    let value = f(point)?;
    let mut changes = Vec::new();
    for (axis, &step) in steps.iter().enumerate() {
        changes.push(Change::across(&|sign| f(&moved(point, &[(axis, sign * step)])), value)?);
    }
    let gradient = changes.iter().zip(steps).map(|(own, step)| own.odd / step).collected();
    Some((value, gradient, hessian(f, point, value, steps, &changes)?))
}

/// Differences at two step lengths, extrapolated to about nine digits. `steps` are first guesses,
/// which grow or shrink to suit the function's own scale and domain.
pub(crate) fn fine_differences(
    f: &dyn Fn(&[f64]) -> Option<f64>,
    point: &[f64],
    steps: &[f64],
) -> Option<Derivatives> {
    let value = f(point)?;
    let mut stencils = Vec::new();
    for (axis, &step) in steps.iter().enumerate() {
        let along = |change: f64| f(&moved(point, &[(axis, change)]));
        stencils.push(Stencil::best(&along, point[axis], value, step, Order::Second)?);
    }
    let at = |reach: usize| {
        let (steps, changes): (Vec<_>, Vec<_>) =
            stencils.iter().map(|own| (reach as f64 * own.step, own.changes[reach - 1])).unzipped();
        hessian(f, point, value, &steps, &changes)
    };
    let gradient = stencils.iter().map(Stencil::slope).collected();
    Some((value, gradient, (at(1)? * 4.0 - at(2)?) * (1.0 / 3.0)))
}

/// One derivative in the same way, or NaN if there is none.
pub(crate) fn slope(f: impl Fn(f64) -> f64, x: f64, step: f64) -> f64 {
    Stencil::best(&|change| Some(f(x + change)), x, f(x), step, Order::First)
        .map_or(f64::NAN, |stencil| stencil.slope())
}

fn moved(point: &[f64], changes: &[(usize, f64)]) -> Vec<f64> {
    let mut moved = point.to_vec();
    changes.iter().for_each(|&(axis, change)| moved[axis] += change);
    moved
}

/// Adds the mixed differences to the `changes` along each axis.
fn hessian(
    f: &dyn Fn(&[f64]) -> Option<f64>,
    point: &[f64],
    value: f64,
    steps: &[f64],
    changes: &[Change],
) -> Option<Mat<f64>> {
    let mut hessian = Mat::zeros(point.len(), point.len());
    for (i, step) in steps.iter().enumerate() {
        hessian[(i, i)] = changes[i].even / (step * step);
        for j in 0..i {
            let along = |sign| f(&moved(point, &[(i, sign * step), (j, sign * steps[j])]));
            let mixed = Change::across(&along, value)?.even - changes[i].even - changes[j].even;
            hessian[(i, j)] = mixed / (2.0 * step * steps[j]);
            hessian[(j, i)] = hessian[(i, j)];
        }
    }
    Some(hessian)
}

/// The first and second central differences over one step each way.
#[derive(Clone, Copy)]
struct Change {
    odd: f64,
    even: f64,
}

impl Change {
    /// `f` takes the sign of the step.
    fn across(f: &dyn Fn(f64) -> Option<f64>, value: f64) -> Option<Self> {
        let (up, down) = (f(1.0)? - value, f(-1.0)? - value);
        (up + down).is_finite().then_some(Self { odd: 0.5 * (up - down), even: up + down })
    }
}

/// The highest derivative that is wanted.
#[derive(Clone, Copy)]
enum Order {
    First,
    Second,
}

/// The changes over one step and over two, and what they say of the step.
#[derive(Clone, Copy)]
struct Stencil {
    step: f64,
    changes: [Change; 2],
    /// The relative error to expect, from truncation and rounding together.
    error: f64,
    /// The same as an error in the slope, which means something even where that is nil.
    doubt: f64,
    is_too_long: bool,
}

impl Stencil {
    /// `f` takes the change in `x`. `None` if that leaves its domain.
    fn new(
        f: &dyn Fn(f64) -> Option<f64>,
        x: f64,
        value: f64,
        step: f64,
        order: Order,
    ) -> Option<Self> {
        // A step that `x` can take without rounding.
        let step = Some((x + step) - x).filter(|&step| step > 0.0)?;
        let near = Change::across(&|sign| f(sign * step), value)?;
        let far = Change::across(&|sign| f(sign * 2.0 * step), value)?;
        let size = near.odd.abs() + near.even.abs();
        let rest = (far.odd - 2.0 * near.odd).abs() + (far.even - 4.0 * near.even).abs();
        let share = |part: f64, whole: f64| if part == 0.0 { 0.0 } else { part / whole };
        let signal = match order {
            Order::First => size,
            // A straight line has no bend, so take that of a curve on the same scale.
            Order::Second => near.even.abs().max(near.odd * near.odd / value.abs()),
        };
        let truncation = share(rest, size).powi(2);
        let rounding = share(f64::EPSILON * value.abs(), signal);
        // Roughness in changes this small is the function's own noise.
        let is_too_long = truncation > rounding && size + rest > 1e-7 * value.abs();
        let doubt = (truncation.min(1.0) * (size + rest) + f64::EPSILON * value.abs()) / step;
        Some(Self { step, changes: [near, far], error: truncation + rounding, doubt, is_too_long })
    }

    /// Scales the step until it is good enough, or the other kind of error takes over.
    fn best(
        f: &dyn Fn(f64) -> Option<f64>,
        x: f64,
        value: f64,
        mut step: f64,
        order: Order,
    ) -> Option<Self> {
        const MOST_TRIES: usize = 12;
        let good = match order {
            Order::First => 1e-10,
            Order::Second => 1e-8,
        };
        let is_too_long = |stencil: Option<Self>| stencil.is_none_or(|own| own.is_too_long);
        let mut best = Self::new(f, x, value, step, order);
        let shrinks = is_too_long(best);
        for _ in 0..MOST_TRIES {
            if best.is_some_and(|best| best.error <= good) || !value.is_finite() {
                break;
            }
            step *= if shrinks { 0.125 } else { 8.0 };
            let next = Self::new(f, x, value, step, order);
            // In a flat tail, a longer step finds a signal only by reaching where it does not belong.
            let is_better = |next: Self, best: Self| {
                next.error < best.error && (shrinks || !next.is_too_long || next.doubt < best.doubt)
            };
            if next.is_some_and(|next| best.is_none_or(|best| is_better(next, best))) {
                best = next;
            } else if best.is_some_and(|best| best.error < 1e-4) {
                break;
            }
            if is_too_long(next) != shrinks {
                break;
            }
        }
        best
    }

    fn slope(&self) -> f64 {
        (8.0 * self.changes[0].odd - self.changes[1].odd) / (6.0 * self.step)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_step_may_be_far_off_the_scale() {
        for (centre, width) in [(0.0, 1e-9), (0.0, 1e-3), (1e6, 1.0), (0.0, 1.0), (0.0, 1e8)] {
            let x: f64 = centre + 0.75 * width;
            let f = |x: f64| ((x - centre) / width).cosh().ln();
            let step = FINE_STEP * (1.0 + centre);
            let (first, second) = (0.75_f64.tanh() / width, (0.75_f64.cosh() * width).powi(-2));
            assert!((slope(f, x, step) / first - 1.0).abs() < 1e-9, "{width}");
            let finite = |at: &[f64]| Some(f(at[0]) * at[1].exp()).filter(|own| own.is_finite());
            let (_, gradient, hessian) = fine_differences(&finite, &[x, 0.0], &[step; 2]).unwrap();
            let found = [gradient[0] / first, hessian[(0, 0)] / second, hessian[(0, 1)] / first];
            assert!(found.iter().all(|ratio| (ratio - 1.0).abs() < 1e-7), "{width}: {found:?}");
        }
    }

    #[test]
    fn neither_noise_nor_a_near_edge_misleads() {
        let noisy = |x: f64| 2.0 + 1e-11 * (1e13 * x).sin();
        assert!((1..200).all(|k| slope(noisy, 0.01 * f64::from(k), 1e-3).abs() < 1e-7));
        assert!((slope(f64::ln, 1e-8, 1e-3) / 1e8 - 1.0).abs() < 1e-9);
        assert!(
            (20..99).all(|x| slope(|x| -(-x).exp().ln_1p() - 1.0, x.into(), 1e-2).abs() < 3e-9)
        );
        assert_eq!(slope(|_| 3.0, 1.0, 1e-3), 0.0);
        assert!(slope(f64::sqrt, 0.0, 1e-3).is_nan());
    }
}
