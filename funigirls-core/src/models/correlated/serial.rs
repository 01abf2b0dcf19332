//! Autoregressions, and Zeger's latent one.

use faer::{Mat, MatMut};
use itertools::{Itertools, izip};

use super::structure::{LARGEST, ON_GRID};
use super::{Correlation, CorrelationFunctions, Series};
use crate::linalg::{congruent, dot, product, tabulate, times};
use crate::numeric::parameter::{Parameter, Scale};
use crate::runtime::items::Items;

impl Correlation {
    /// Correlation `rho` to the power of the gap in time, whatever its unit. If the times lie on a
    /// grid `rho` may be negative, and the sign then alternates from step to step.
    pub fn ar1() -> Self {
        Self::new(FirstOrder)
    }

    /// A stationary autoregression with coefficients `phi1`, `phi2` and so on. The times must lie
    /// on a grid, whose step is a lag of 1.
    pub fn ar(order: usize) -> Self {
        Self::new(Autoregression(order))
    }

    /// Zeger's model for counts: they are Poisson given a latent multiplier of mean 1, which has
    /// this `variance` and correlation `rho` to the power of the gap. Use it with the Poisson
    /// family.
    pub fn latent_ar1() -> Self {
        Self::new(LatentProcess)
    }
}

/// The longest time that every gap is a multiple of, unless that is far less than the usual gap.
fn grid_step(groups: &[Series]) -> Option<f64> {
    let gaps = || groups.iter().flat_map(Series::gaps);
    let Ok(only) = gaps().all_equal_value() else {
        let (least, usual) = (gaps().fold(f64::INFINITY, f64::min), usual_gap(groups));
        let divides =
            |step: &f64| gaps().all(|gap| (gap / step - (gap / step).round()).abs() < ON_GRID);
        let steps = (1..).map(|parts| least / f64::from(parts));
        let step =
            steps.take_while(|&step| step >= usual / 32.0 && step.is_finite()).find(divides)?;
        // The whole span gives the step more exactly than one gap does.
        let span: f64 = gaps().sum();
        return Some(span / gaps().map(|gap| (gap / step).round()).sum::<f64>());
    };
    Some(only)
}

fn usual_gap(groups: &[Series]) -> f64 {
    let mut gaps = groups.iter().flat_map(Series::gaps).collect_vec();
    let middle = gaps.len() / 2;
    if gaps.is_empty() || gaps.iter().all_equal() {
        return gaps.first().copied().unwrap_or(1.0);
    }
    *gaps.select_nth_unstable_by(middle, f64::total_cmp).1
}

fn shortest_step(groups: &[Series]) -> f64 {
    grid_step(groups)
        .or_else(|| groups.iter().flat_map(Series::gaps).reduce(f64::min))
        .unwrap_or(1.0)
}

fn rho(groups: &[Series]) -> Parameter {
    let is_whole = groups.iter().flat_map(Series::gaps).all(|gap| gap == 1.0 || gap.fract() == 0.0);
    let usual = usual_gap(groups);
    let largest = LARGEST.powf(usual.recip()).min(1.0 - 1e-13);
    let start = 0.3_f64.powf(usual.recip()).min(largest);
    Parameter { scale: Scale::Decay(1.0), ..Parameter::new("rho", start) }
        .bounded(if is_whole { -largest } else { 0.0 }, largest)
}

/// What is left of a correlation after a gap. Differences may step just past a bound of zero.
fn carried(rho: f64, gap: f64) -> f64 {
    if gap.fract() == 0.0 { rho.powf(gap) } else { rho.abs().powf(gap).copysign(rho) }
}

/// Whether rows one step apart hold most of what is known of the correlation.
fn is_mostly_regular(residuals: &[(Series, &[f64])]) -> bool {
    let gaps = || residuals.iter().flat_map(|own| own.0.gaps());
    4 * gaps().filter(|&gap| gap == 1.0).count() >= 3 * gaps().count()
}

/// The residuals and means of each two rows that are one unit of time apart.
fn neighbours<'a>(
    residuals: &'a [(Series, &[f64])],
) -> impl Iterator<Item = (&'a [f64], &'a [f64])> {
    let pairs = residuals
        .iter()
        .flat_map(|(series, own)| izip!(series.gaps(), own.windows(2), series.means.windows(2)));
    pairs.filter(|pair| pair.0 == 1.0).map(|pair| (pair.1, pair.2))
}

pub(super) struct FirstOrder;

impl FirstOrder {
    pub const NAME: &str = "AR(1)";

    /// The count and total of the products of neighbours, and of the squares of inner rows.
    pub fn sums(residuals: &[(Series, &[f64])]) -> Option<[(f64, f64); 2]> {
        let add = |(count, total): (f64, f64), value: f64| (count + 1.0, total + value);
        let inner =
            residuals.iter().flat_map(|(_, own)| own.get(1..own.len() - 1).unwrap_or_default());
        is_mostly_regular(residuals).then(|| {
            [
                neighbours(residuals).map(|(own, _)| own[0] * own[1]).fold((0.0, 0.0), add),
                inner.map(|r| r * r).fold((0.0, 0.0), add),
            ]
        })
    }
}

impl CorrelationFunctions for FirstOrder {
    fn name(&self) -> String {
        Self::NAME.into()
    }

    fn time_unit(&self, groups: &[Series]) -> f64 {
        shortest_step(groups)
    }

    fn parameters(&self, groups: &[Series]) -> Result<Vec<Parameter>, String> {
        Ok(vec![rho(groups)])
    }

    fn whiten(&self, parameters: &[f64], series: Series, values: MatMut<f64>) -> Option<f64> {
        let step = |gap: f64| {
            let carried = carried(parameters[0], gap);
            let variance = (1.0 - carried) * (1.0 + carried);
            (carried, variance.sqrt().recip(), variance.ln())
        };
        let unit = step(1.0);
        let is_regular = series.gaps().fold(true, |all, gap| all & (gap == 1.0));
        let steps = if is_regular {
            Vec::new()
        } else {
            series.gaps().map(|gap| if gap == 1.0 { unit } else { step(gap) }).collected()
        };
        for column in values.col_iter_mut() {
            let column = column.try_as_col_major_mut()?.as_slice_mut();
            let Some((&mut mut before, rest)) = column.split_first_mut() else { continue };
            let mut whiten = |value: &mut f64, &(carried, scale, _): &(f64, f64, f64)| {
                (*value, before) = ((*value - carried * before) * scale, *value);
            };
            if is_regular {
                rest.iter_mut().for_each(|value| whiten(value, &unit));
            } else {
                izip!(rest, &steps).for_each(|(value, step)| whiten(value, step));
            }
        }
        let ln_determinant = if is_regular {
            (series.times.len() - 1) as f64 * unit.2
        } else {
            steps.iter().map(|step| step.2).sum()
        };
        ln_determinant.is_finite().then_some(ln_determinant)
    }

    fn memory(&self) -> Option<usize> {
        Some(1)
    }

    /// Box and Jenkins's estimate: the mean product of neighbours over the mean inner square.
    fn moments(&self, residuals: &[(Series, &[f64])]) -> Option<Vec<[f64; 2]>> {
        let [(pairs, products), (inner, squares)] = Self::sums(residuals)?;
        let rho = (products / pairs) / (squares / inner);
        rho.is_finite().then(|| vec![[rho, (1.0 - rho * rho) / (pairs + 1.0)]])
    }
}

struct Autoregression(usize);

/// The autocorrelations at lags 0 to p − 1 and the innovation variance, if the process is
/// stationary, by Levinson's recursion run downwards.
fn autocorrelations(phi: &[f64]) -> Option<(Vec<f64>, f64)> {
    let Some((&partial, rest)) = phi.split_last() else { return Some((Vec::new(), 1.0)) };
    let left = Some(1.0 - partial * partial).filter(|left| *left > 0.0)?;
    let lower = izip!(rest, rest.iter().rev())
        .map(|(own, mirror)| (own + partial * mirror) / left)
        .into_vec();
    let (mut known, variance) = autocorrelations(&lower)?;
    known.push(if known.is_empty() {
        1.0
    } else {
        izip!(&lower, known.iter().rev()).map(|(phi, rho)| phi * rho).sum()
    });
    Some((known, variance * left))
}

/// What so many steps do to the last p values, by repeated squaring.
fn transition(phi: &[f64], steps: f64) -> Mat<f64> {
    let order = phi.len();
    let mut square =
        tabulate(order, order, |i, j| if i == 0 { phi[j] } else { f64::from(i == j + 1) });
    let (mut power, mut left) = (Mat::identity(order, order), steps as u64);
    while left > 0 {
        if left % 2 == 1 {
            power = product(power.as_ref(), square.as_ref());
        }
        (square, left) = (product(square.as_ref(), square.as_ref()), left / 2);
    }
    power
}

impl CorrelationFunctions for Autoregression {
    fn name(&self) -> String {
        format!("AR({})", self.0)
    }

    fn time_unit(&self, groups: &[Series]) -> f64 {
        grid_step(groups).unwrap_or(1.0)
    }

    fn parameters(&self, groups: &[Series]) -> Result<Vec<Parameter>, String> {
        if groups.iter().flat_map(Series::gaps).any(|gap| gap.fract() != 0.0) {
            return Err(
                "needs times on a grid, with whole gaps of its step; AR(1) takes any".into()
            );
        }
        if self.0 == 0 || groups.iter().all(|series| series.times.len() <= self.0) {
            return Err(
                "needs an order of 1 or more, and some group with more rows than that".into()
            );
        }
        Ok((1..=self.0).map(|lag| Parameter::new(&format!("phi{lag}"), 0.0)).collected())
    }

    /// A Kalman filter, whose state is the last p values, so that gaps cost nothing special.
    fn whiten(&self, phi: &[f64], series: Series, mut values: MatMut<f64>) -> Option<f64> {
        let (order, (known, innovation)) = (self.0, autocorrelations(phi)?);
        let mut spread =
            (0..order).map(|i| (0..order).map(|j| known[i.abs_diff(j)]).into_vec()).into_vec();
        let (mut states, mut ln_determinant) = (vec![vec![0.0; order]; values.ncols()], 0.0);
        let advance = |state: &mut Vec<f64>| {
            let next = dot(phi, state);
            state.rotate_right(1);
            state[0] = next;
        };
        for (row, gap) in [0.0].into_iter().chain(series.gaps()).enumerate() {
            let is_long = gap > 32.0;
            if is_long {
                // The spread's departure from the stationary one dies away as the state does.
                let (leap, stationary) =
                    (transition(phi, gap), |i: usize, j: usize| known[i.abs_diff(j)]);
                let left = congruent(
                    &leap,
                    &tabulate(order, order, |i, j| spread[i][j] - stationary(i, j)),
                );
                (0..order)
                    .cartesian_product(0..order)
                    .for_each(|(i, j)| spread[i][j] = stationary(i, j) + left[(i, j)]);
                states.iter_mut().for_each(|state| *state = times(&leap, state));
            }
            for _ in 0..if is_long { 0 } else { gap as usize } {
                states.iter_mut().chain(&mut spread).for_each(advance);
                let first = (0..order)
                    .map(|j| izip!(phi, &spread).map(|(phi, row)| phi * row[j]).sum())
                    .collect();
                spread.rotate_right(1);
                spread[0] = first;
                spread[0][0] += innovation;
            }
            let with_first = spread[0].clone();
            let variance = with_first[0];
            for (column, state) in states.iter_mut().enumerate() {
                let surprise = values[(row, column)] - state[0];
                values[(row, column)] = surprise / variance.sqrt();
                izip!(state, &with_first)
                    .for_each(|(state, shared)| *state += shared * surprise / variance);
            }
            (0..order)
                .cartesian_product(0..order)
                .for_each(|(i, j)| spread[i][j] -= with_first[i] * with_first[j] / variance);
            ln_determinant += variance.ln();
        }
        ln_determinant.is_finite().then_some(ln_determinant)
    }
}

struct LatentProcess;

impl CorrelationFunctions for LatentProcess {
    fn name(&self) -> String {
        "latent AR(1)".into()
    }

    fn time_unit(&self, groups: &[Series]) -> f64 {
        shortest_step(groups)
    }

    fn parameters(&self, groups: &[Series]) -> Result<Vec<Parameter>, String> {
        Ok(vec![Parameter::new("variance", 0.1).bounded(0.0, f64::INFINITY), rho(groups)])
    }

    /// A Pearson residual is √μ times the latent deviation, plus unit noise: a Kalman filter.
    fn whiten(&self, parameters: &[f64], series: Series, mut values: MatMut<f64>) -> Option<f64> {
        let (mut states, mut spread, mut ln_determinant) =
            (vec![0.0; values.ncols()], parameters[0], 0.0);
        for (row, (gap, mean)) in
            [0.0].into_iter().chain(series.gaps()).zip(series.means).enumerate()
        {
            let carried = carried(parameters[1], gap);
            spread = parameters[0] + carried * carried * (spread - parameters[0]);
            let variance = 1.0 + mean * spread;
            for (column, state) in states.iter_mut().enumerate() {
                let surprise = values[(row, column)] - mean.sqrt() * carried * *state;
                values[(row, column)] = surprise / variance.sqrt();
                *state = carried * *state + mean.sqrt() * spread * surprise / variance;
            }
            (spread, ln_determinant) = (spread / variance, ln_determinant + variance.ln());
        }
        ln_determinant.is_finite().then_some(ln_determinant)
    }

    fn moments(&self, residuals: &[(Series, &[f64])]) -> Option<Vec<[f64; 2]>> {
        let ratio = |(top, bottom): (f64, f64)| top / bottom;
        let add = |sums: (f64, f64), own: (f64, f64)| (sums.0 + own.0, sums.1 + own.1);
        let rows = residuals.iter().flat_map(|(series, own)| izip!(series.means, *own));
        let variance =
            ratio(rows.map(|(mean, r)| (mean * (r * r - 1.0), mean * mean)).fold((0.0, 0.0), add));
        let pairs = neighbours(residuals)
            .map(|(r, means)| (r[0] * r[1] * (means[0] * means[1]).sqrt(), means[0] * means[1]));
        let rho = if variance > 0.0 { ratio(pairs.fold((0.0, 0.0), add)) / variance } else { 0.0 };
        (rho.is_finite() && is_mostly_regular(residuals))
            .then(|| vec![[variance, f64::NAN], [rho, f64::NAN]])
    }
}
