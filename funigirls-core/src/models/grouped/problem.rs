//! A mixture with its cells and predictors: its likelihood, its starts and its order.

use faer::Mat;
use itertools::{Itertools, izip};

use super::cells::{Cell, Cells};
use super::mixture::{Chances, Layout};
use super::options::Mixture;
use crate::Result;
use crate::design::Encoded;
use crate::engine::{Maximum, Quadratic, Warning};
use crate::linalg::{Merge, dot, regress};
use crate::model::{Predictor, Predictors};
use crate::runtime::items::Items;
use crate::runtime::parallel;

/// A mixture with its cells and predictors.
pub(super) struct Problem<'a> {
    pub layout: Layout,
    pub cells: Cells,
    pub predictors: &'a Predictors,
    /// Each predictor's matrix in full, with a column for each row of the design.
    rows: Vec<Mat<f64>>,
    /// For each group whose cells all have the same parameters, the unknowns that they depend on.
    uniform: Vec<Option<Vec<Entry>>>,
}

/// An unknown, the parameter whose predictor it is in, and its column's value.
type Entry = (usize, usize, f64);

impl<'a> Problem<'a> {
    pub fn new(mixture: &Mixture, design: &Encoded, predictors: &'a Predictors) -> Result<Self> {
        predictors.check_room(4)?;
        let rows = predictors
            .list
            .iter()
            .map(|own| own.matrix.block(0..own.matrix.rows).transpose().to_owned())
            .collected();
        let (layout, cells) = (mixture.layout()?, Cells::read(mixture, design)?);
        let mut problem = Self { layout, cells, predictors, rows, uniform: Vec::new() };
        let zero = vec![0.0; predictors.width()];
        let uniform = |cells: &[Cell]| {
            let rows = cells
                .iter()
                .map(|cell| (problem.entries(cell.row), problem.inner(&zero, cell.row)));
            rows.dedup().exactly_one().ok().map(|row| row.0)
        };
        problem.uniform = problem.groups().map(uniform).collected();
        Ok(problem)
    }

    /// The entries of one row of the design that are not zero.
    pub fn entries(&self, row: usize) -> Vec<Entry> {
        let values = self.rows.iter().enumerate();
        let values =
            values.flat_map(|(k, rows)| rows.col_as_slice(row).iter().map(move |&x| (k, x)));
        values.enumerate().map(|(j, (k, x))| (j, k, x)).filter(|entry| entry.2 != 0.0).collected()
    }

    /// The parameters in one row of the design, on their inner scales.
    pub fn inner(&self, point: &[f64], row: usize) -> Vec<f64> {
        let value = |(own, rows): (&Predictor, &Mat<f64>)| {
            own.offset.as_ref().map_or(0.0, |offset| offset[row])
                + dot(rows.col_as_slice(row), &point[own.columns.clone()])
        };
        self.predictors.list.iter().zip(&self.rows).map(value).collect()
    }

    pub fn groups(&self) -> impl Iterator<Item = &[Cell]> {
        self.cells.groups.iter().map(|group| &self.cells.all[group.1.clone()])
    }

    /// The probabilities of cells that may each have their own parameters, with gradients in all
    /// the unknowns.
    pub fn chances(&self, cells: &[Cell], point: &[f64]) -> Chances {
        let mut all = Chances::default();
        for cell in cells {
            let own = self.layout.chances(std::slice::from_ref(cell), &self.inner(point, cell.row));
            all.parts.extend(own.parts);
            all.totals.extend(own.totals);
            for (rows, slope) in izip!(&self.rows, own.gradients) {
                all.gradients.extend(rows.col_as_slice(cell.row).iter().map(|x| slope * x));
            }
        }
        all
    }

    pub fn quadratic(&self, point: &[f64]) -> Quadratic {
        let mut sums = Quadratic::zero(point.len());
        for (cells, uniform) in izip!(self.groups(), &self.uniform) {
            let Some(entries) = uniform else {
                sums.merge(self.chances(cells, point).likelihood(cells));
                continue;
            };
            let own =
                self.layout.chances(cells, &self.inner(point, cells[0].row)).likelihood(cells);
            sums.deviance += own.deviance;
            sums.pearson += own.pearson;
            for (place, &(i, a, x)) in entries.iter().enumerate() {
                sums.score[i] += x * own.score[a];
                for &(j, b, z) in &entries[..=place] {
                    sums.information[(i, j)] += x * z * own.information[(a, b)];
                }
            }
        }
        sums
    }

    /// The point nearest to giving each cell these parameters.
    fn approach(&self, wanted: impl Fn(usize, &Cell) -> Vec<f64>) -> Vec<f64> {
        let mut targets = vec![None; self.predictors.rows()];
        for (group, cells) in self.groups().enumerate() {
            cells.iter().for_each(|cell| targets[cell.row] = Some(wanted(group, cell)));
        }
        let coefficients = |k: usize| {
            let (own, known) =
                (&self.predictors.list[k], targets.iter().positions(Option::is_some).collect_vec());
            let target = |&row: &usize| {
                targets[row].as_ref().map_or(0.0, |inner| inner[k])
                    - own.offset.as_ref().map_or(0.0, |offset| offset[row])
            };
            regress(&own.matrix.take(&known), &known.iter().map(target).collect_vec())
        };
        (0..self.predictors.list.len()).flat_map(coefficients).collected()
    }

    /// Each group's best optimum together, then with each other optimum in turn, and the raw
    /// starts.
    pub fn starts(&self) -> Vec<Vec<f64>> {
        const MOST_VARIANTS: usize = 12;
        let tops = parallel::map(self.groups(), |cells| {
            (self.layout.rough_optima(cells), self.layout.raw_starts(cells))
        });
        if tops.iter().any(|own| own.0.is_empty()) {
            return Vec::new();
        }
        let others = (1..4)
            .cartesian_product(0..tops.len())
            .filter(|&(rank, group)| rank < tops[group].0.len())
            .take(MOST_VARIANTS);
        let variants = [(0, 0)].into_iter().chain(others).map(|(rank, which)| {
            self.approach(|group, _| tops[group].0[if group == which { rank } else { 0 }].clone())
        });
        // With its own parameters each group is at its optima already; shared ones may lie
        // elsewhere.
        let is_separable = self.predictors.width() == tops.len() * self.layout.parameters.len();
        let raw = [0, 2, 4]
            .into_iter()
            .filter(|_| !is_separable)
            .map(|k| self.approach(|group, _| tops[group].1[k % tops[group].1.len()].clone()));
        variants.chain(raw).collected()
    }

    /// The same optimum with its components in order, if the formulas allow them to change places.
    pub fn ordered(&self, best: Maximum, climb: impl Fn(Vec<f64>) -> Option<Maximum>) -> Maximum {
        let orders = self
            .groups()
            .map(|cells| self.layout.order(cells, &self.inner(&best.point, cells[0].row)))
            .into_vec();
        if orders.iter().all(|order| order.is_sorted()) {
            return best;
        }
        let swapped = |order: &dyn Fn(usize) -> usize| {
            climb(self.approach(|group, cell| {
                self.layout.permuted(&self.inner(&best.point, cell.row), &orders[order(group)])
            }))
        };
        let is_as_good =
            |other: &Maximum| other.quadratic.deviance <= best.quadratic.deviance + SAME_OPTIMUM;
        swapped(&|group| group)
            .filter(is_as_good)
            .or_else(|| swapped(&|_| 0).filter(is_as_good))
            .unwrap_or(best)
    }

    pub fn vanishing(&self, point: &[f64]) -> Vec<Warning> {
        let mut components = Vec::new();
        for cells in self.groups().filter(|_| self.layout.components.len() > 1) {
            let (inner, count) =
                (self.inner(point, cells[0].row), cells.iter().map(|cell| cell.count).sum::<f64>());
            let chances = self.layout.chances(cells, &inner);
            let total: f64 = chances.totals.iter().sum();
            components.extend((0..self.layout.components.len()).filter(|&k| {
                let own: f64 = chances.component(k).sum();
                let largest = chances.component(k).fold(0.0, f64::max);
                count * own / total < 0.01
                    || own < 0.01 * self.layout.weights(&inner)[k]
                    || largest > 0.9 * own
            }));
        }
        components
            .into_iter()
            .sorted_unstable()
            .dedup()
            .map(|k| Warning::VanishingComponent { component: k + 1 })
            .collected()
    }
}

/// Deviances nearer than this are of one optimum.
pub(super) const SAME_OPTIMUM: f64 = 1e-4;
