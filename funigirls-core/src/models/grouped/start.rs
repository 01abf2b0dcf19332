//! Starting values for one group's mixture, and the order of its components.

use itertools::{Itertools, izip};

use super::cells::Cell;
use super::mixture::Layout;
use crate::engine::{Control, WhenSlow, maximise};
use crate::runtime::distinct::Distinct;
use crate::runtime::items::Items;
use crate::runtime::order::Order;

/// A component's weight, mean and standard deviation.
type Bump = [f64; 3];

/// Each cell's middle, width and count. An open cell is as wide as its neighbour.
fn bars(cells: &[Cell]) -> Vec<[f64; 3]> {
    let widths = cells.iter().map(|cell| cell.bounds[1] - cell.bounds[0]).into_vec();
    let bar = |(k, cell): (usize, &Cell)| {
        let finite = [k, k + 1, k.saturating_sub(1)]
            .into_iter()
            .filter_map(|k| widths.get(k))
            .find(|width| width.is_finite());
        let width = *finite.unwrap_or(&1.0);
        let middles = [cell.bounds[0] + 0.5 * width, cell.bounds[1] - 0.5 * width, 0.0];
        [
            middles.into_iter().find(|middle| middle.is_finite()).unwrap_or_default(),
            width,
            cell.count,
        ]
    };
    cells.iter().enumerate().map(bar).collected()
}

fn moments(bars: &[[f64; 3]]) -> Bump {
    let total = |f: &dyn Fn(&[f64; 3]) -> f64| bars.iter().map(|bar| bar[2] * f(bar)).sum::<f64>();
    let count = total(&|_| 1.0);
    let mean = total(&|bar| bar[0]) / count;
    [count, mean, (total(&|bar| (bar[0] - mean).powi(2) + bar[1] * bar[1] / 12.0) / count).sqrt()]
}

/// Bhattacharya's method: where one normal component rules, the difference of the log densities of
/// neighbouring cells falls along a line, which crosses zero at its mean and has slope −1/σ².
fn bhattacharya(bars: &[[f64; 3]], components: usize) -> Vec<Bump> {
    let density = |bar: &[f64; 3]| (bar[2] + 0.5) / bar[1];
    let slopes = bars.iter().tuple_windows().map(|(a, b)| {
        (
            0.5 * (a[0] + b[0]),
            (density(b) / density(a)).ln() / (b[0] - a[0]),
            density(a).max(density(b)),
        )
    });
    let slopes = slopes.into_vec();
    let line = |run: &[(f64, f64, f64)]| {
        let average =
            |f: &dyn Fn(&(f64, f64, f64)) -> f64| run.iter().map(f).sum::<f64>() / run.len() as f64;
        let (x, y) = (average(&|point| point.0), average(&|point| point.1));
        let variance = -average(&|point| (point.0 - x).powi(2))
            / average(&|point| (point.0 - x) * (point.1 - y));
        let peak = run.iter().map(|point| point.2).fold(0.0, f64::max);
        [peak * variance.sqrt(), x + y * variance, variance.sqrt()]
    };
    let falling = slopes.chunk_by(|a, b| b.1 < a.1).filter(|run| run.len() > 1).map(line);
    let largest = falling.rising(|own| -own[0]).into_iter().take(components);
    largest.rising(|own| own[1])
}

/// Bhattacharya's start, the histogram cut at sets of quantiles, and components of one mean.
fn bumps(cells: &[Cell], components: usize) -> Vec<Vec<Bump>> {
    let bars = bars(cells);
    let [count, mean, spread] = moments(&bars);
    let cut = |share: &f64| {
        let mut passed = bars.iter().scan(0.0, |sum, bar| {
            *sum += bar[2];
            Some(*sum)
        });
        passed
            .position(|passed| passed >= share * count)
            .map_or(bars.len(), |cell| cell + 1)
            .min(bars.len() - 1)
    };
    let shares = [0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.97];
    let even = (1..components).map(|k| cut(&(k as f64 / components as f64))).into_vec();
    let cuts = shares.iter().map(cut).dedup().combinations(components - 1).chain([even]).distinct();
    let pieces = cuts.map(|cuts| {
        [0].into_iter()
            .chain(cuts)
            .chain([bars.len()])
            .tuple_windows()
            .map(|(from, to)| moments(&bars[from..to]))
            .into_vec()
    });
    let nested = |order: f64| {
        (0..components)
            .map(|k| {
                [1.0, mean, spread * 2_f64.powf(order * (k as f64 - 0.5 * (components - 1) as f64))]
            })
            .into_vec()
    };
    let all = [bhattacharya(&bars, components)]
        .into_iter()
        .filter(|_| components > 1)
        .chain(pieces)
        .chain([nested(1.0), nested(-1.0)]);
    all.filter(|bumps| {
        bumps.len() == components && bumps.as_flattened().iter().all(|value| value.is_finite())
    })
    .collected()
}

impl Layout {
    /// A shared parameter gets the weighted average of what its components ask for.
    fn point_of(&self, bumps: &[Bump]) -> Vec<f64> {
        let mut sums = vec![(0.0, 0.0); self.first_weight];
        for ((component, places), &[weight, mean, spread]) in self.components.iter().zip(bumps) {
            izip!(places, (component.start)(mean, spread)).for_each(|(&place, value)| {
                sums[place] = (sums[place].0 + weight * value, sums[place].1 + weight)
            });
        }
        let odds =
            bumps[..bumps.len() - 1].iter().map(|bump| (bump[0] / bumps[bumps.len() - 1][0]).ln());
        sums.into_iter().map(|(total, weight)| total / weight).chain(odds).collect()
    }

    fn is_symmetric(&self) -> bool {
        self.components.iter().map(|component| &component.0.name).all_equal()
    }

    /// Every start for one group, as it stands.
    pub fn raw_starts(&self, cells: &[Cell]) -> Vec<Vec<f64>> {
        let mut all = bumps(cells, self.components.len());
        if !self.is_symmetric() {
            all.extend(all.clone().into_iter().map(|bumps| bumps.into_iter().rev().collected()));
        }
        let bits = |point: &Vec<f64>| point.iter().map(|value| value.to_bits()).collect_vec();
        all.iter()
            .map(|bumps| self.point_of(bumps))
            .filter(|point| point.iter().all(|value| value.is_finite()))
            .distinct_by(bits)
            .collected()
    }

    /// The distinct optima of one group alone, roughly, with the best first.
    pub fn rough_optima(&self, cells: &[Cell]) -> Vec<Vec<f64>> {
        let bounds = self.parameters.iter().map(|own| own.bounds()).into_vec();
        let control = Control::rough(40, 1e-6);
        let climb = |start| {
            maximise(
                |point| Some(self.chances(cells, point).likelihood(cells)),
                &bounds,
                start,
                WhenSlow::CarryOn,
                control,
            )
        };
        let tops = self
            .raw_starts(cells)
            .into_iter()
            .filter_map(climb)
            .filter(|top| top.point.iter().all(|value| value.is_finite()));
        let tops = tops.rising(|top| top.quadratic.deviance).into_iter();
        let distinct = tops.dedup_by(|a, b| {
            b.quadratic.deviance - a.quadratic.deviance < 1e-3 * (1.0 + a.quadratic.deviance)
        });
        distinct.map(|top| self.permuted(&top.point, &self.order(cells, &top.point))).collected()
    }

    /// Each component's weight, mean and spread within these cells.
    pub fn bumps_at(&self, cells: &[Cell], inner: &[f64]) -> Vec<Bump> {
        let (bars, chances) = (bars(cells), self.chances(cells, inner));
        let total: f64 = chances.totals.iter().sum();
        let own = |k: usize| {
            let own = izip!(&bars, chances.component(k));
            moments(&own.map(|(bar, part)| [bar[0], bar[1], part / total]).collect_vec())
        };
        (0..self.components.len()).map(own).collected()
    }

    /// The components by location, or by their mean in the cells if they have none, or by spread
    /// if they share it. Those of different kinds keep their places.
    pub fn order(&self, cells: &[Cell], inner: &[f64]) -> Vec<usize> {
        let bumps = self.bumps_at(cells, inner);
        let key = |&k: &usize| {
            let (component, places) = &self.components[k];
            let location = component.parameters.iter().position(|own| &*own.name == "location");
            (location.map_or(bumps[k][1], |own| inner[places[own]]), bumps[k][2])
        };
        let mut order = (0..bumps.len()).into_vec();
        for kind in (0..bumps.len()).grouped_by(|&k| &self.components[k].0.name) {
            let sorted = kind.iter().ordered_by(|a, b| {
                key(a).0.total_cmp(&key(b).0).then(key(a).1.total_cmp(&key(b).1))
            });
            izip!(&kind, sorted).for_each(|(&place, &component)| order[place] = component);
        }
        order
    }

    /// The same mixture, with component `order[k]` in place k.
    pub fn permuted(&self, inner: &[f64], order: &[usize]) -> Vec<f64> {
        let mut permuted = inner.to_vec();
        let odds = |component: usize| *inner.get(self.first_weight + component).unwrap_or(&0.0);
        for (k, &source) in order.iter().enumerate() {
            izip!(&self.components[k].1, &self.components[source].1)
                .for_each(|(&to, &from)| permuted[to] = inner[from]);
            permuted
                .get_mut(self.first_weight + k)
                .into_iter()
                .for_each(|out| *out = odds(source) - odds(order[order.len() - 1]));
        }
        permuted
    }
}
