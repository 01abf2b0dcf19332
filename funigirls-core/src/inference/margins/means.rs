//! Marginal means. Each part is averaged over its own factors, so the whole grid is never made.

use std::collections::HashMap;

use itertools::izip;

use super::grid::{Axis, Cell, cells, held};
use super::options::{Averaging, Margins, Setup};
use super::quantity::Quantity;
use super::surface::Part;
use super::table::{Margin, MarginTable};
use crate::Result;
use crate::data::{Frame, MISSING, Name};
use crate::linalg::{View, dot};
use crate::runtime::distinct::Distinct;
use crate::runtime::items::Items;

impl Margins {
    /// A column's values as they were set, or else its levels, or else its mean.
    pub(super) fn axis(&self, setup: &Setup, name: &Name) -> Result<Axis> {
        if let Some(own) = setup
            .held
            .iter()
            .find(|own| own.name == *name)
            .cloned()
            .or(Axis::of_levels(&self.surface, &setup.rows, name)?)
        {
            return Ok(own);
        }
        let (total, weight) =
            setup.numbers(name)?.fold((0.0, 0.0), |sums, (x, w)| (sums.0 + w * x, sums.1 + w));
        Ok(Axis::given(name, [total / weight].into(), None))
    }

    /// The mean at each combination of these columns' levels or set values, as emmeans gives it: other
    /// numbers are at their means, and other factors are averaged over on the scale of the predictors.
    pub fn means<'a>(&self, columns: impl IntoIterator<Item = &'a str>) -> Result<MarginTable> {
        let (setup, surface) = (self.prepare()?, &self.surface);
        let mut names: Vec<_> =
            columns.into_iter().distinct().map(|own| setup.name(own)).try_collected()?;
        names.retain(|own| !setup.by.contains(own));
        let n_compared = names.len();
        names.extend(setup.by.clone());
        let all: Vec<_> =
            setup.rows.columns().map(|own| self.axis(&setup, own.0)).try_collected()?;
        let shown =
            names.iter().flat_map(|name| all.iter().find(|own| own.name == *name)).into_vec();
        let cells = cells(&shown)?;
        crate::runtime::memory::check_room(
            "the means",
            (cells.len(), surface.coefficients.len()),
            2 + setup.outcome.categories().len(),
        )?;

        let mut rows = vec![vec![0.0; surface.coefficients.len()]; cells.len()];
        let mut eta = surface.constants.iter().map(|&own| vec![own; cells.len()]).into_vec();
        for part in &surface.parts {
            let (grid, mut known) = (
                Grid { setup: &setup, averaging: self.averaging, all: &all, shown: &shown, part },
                HashMap::new(),
            );
            for (cell, row, eta) in izip!(&cells, &mut rows, &mut eta[part.predictor]) {
                let key = grid.relevant(cell);
                if !known.contains_key(&key) {
                    known.insert(key.clone(), grid.average(cell)?);
                }
                row[part.columns.clone()].copy_from_slice(&known[&key]);
                *eta += dot(&known[&key], &surface.coefficients[part.columns.clone()]);
            }
        }

        let slopes: Vec<_> =
            (0..eta.len()).map(|k| setup.outcome.derivative(&eta, &[k])).try_collected()?;
        let mut margins = Vec::new();
        for (category, values) in setup.outcome.derivative(&eta, &[])?.into_iter().enumerate() {
            for (place, (cell, row)) in izip!(&cells, &rows).enumerate() {
                let gradient = surface.parts.iter().flat_map(|part| {
                    let slope = slopes[part.predictor][category][place];
                    row[part.columns.clone()].iter().map(move |own| slope * own)
                });
                let labels =
                    setup.labels(izip!(&shown, cell).map(|(axis, &own)| axis.label(own)), category);
                let linear =
                    setup.outcome.link.clone().map(|link| {
                        (link, Quantity { value: eta[0][place], gradient: row.clone() })
                    });
                let mean = Margin::new(
                    labels,
                    Quantity { value: values[place], gradient: gradient.collected() },
                    &setup.uncertainty,
                );
                margins.push((
                    category,
                    mean.untested(position(&shown, cell), linear, &setup.uncertainty),
                ));
            }
        }
        Ok(setup.table(
            "marginal means of",
            names.iter().map(ToString::to_string),
            n_compared,
            margins,
        ))
    }
}

pub(super) fn position(axes: &[&Axis], cell: &Cell) -> Option<f64> {
    Some(axes.first().filter(|own| own.codes.is_none())?.values.numbers()?[cell[0]])
}

/// One part's side of a grid.
struct Grid<'a> {
    setup: &'a Setup,
    averaging: Averaging,
    all: &'a [Axis],
    shown: &'a [&'a Axis],
    part: &'a Part,
}

impl Grid<'_> {
    /// As much of a cell as the part's average depends on.
    fn relevant(&self, cell: &Cell) -> Cell {
        let reads = self.part.reads();
        let matters = |axis: &Axis| {
            reads.contains(&&axis.name)
                || (self.averaging == Averaging::Cells && axis.codes.is_some())
        };
        izip!(self.shown, cell).filter(|own| matters(own.0)).map(|own| *own.1).collected()
    }

    /// The cells of `axes` that have weight, for the mean of one `cell` of the shown ones.
    fn weights(&self, axes: &[&Axis], cell: &Cell) -> Result<(Vec<Cell>, Vec<f64>)> {
        let has_levels = |row: &usize| {
            self.all.iter().flat_map(|own| &own.codes).all(|codes| codes[*row] != MISSING)
        };
        let is_counted = |row: &usize| {
            self.averaging != Averaging::Cells
                || izip!(self.shown, cell).all(|(axis, &own)| axis.admits(*row, own))
        };
        let counts = |axes: &[&Axis]| {
            let mut counts = HashMap::<Cell, f64>::new();
            for row in (0..self.setup.counts.len()).filter(has_levels).filter(is_counted) {
                let own = axes.iter().flat_map(|own| &own.codes).map(|codes| codes[row] as usize);
                *counts.entry(own.collected()).or_default() += self.setup.counts[row];
            }
            counts
        };
        let tables = match self.averaging {
            Averaging::Equal => Vec::new(),
            Averaging::Outer => {
                (0..axes.len()).map(|k| (k..k + 1, counts(&axes[k..=k]))).collected()
            }
            _ => vec![(0..axes.len(), counts(axes))],
        };
        let weight = |own: &Cell| {
            let count = |(places, counts): &(std::ops::Range<usize>, HashMap<Cell, f64>)| {
                let levels =
                    places.clone().filter(|&k| axes[k].codes.is_some()).map(|k| own[k]).into_vec();
                counts.get(&levels).copied().unwrap_or(0.0)
            };
            tables.iter().map(count).product::<f64>()
        };
        let weighed = cells(axes)?.into_iter().map(|own| (weight(&own), own));
        Ok(weighed.filter(|own| own.0 > 0.0).map(|own| (own.1, own.0)).unzipped())
    }

    /// The mean of the part's columns, which is NaN if no cell has weight.
    fn average(&self, cell: &Cell) -> Result<Vec<f64>> {
        let reads = self.part.reads();
        let is_averaged = |axis: &&Axis| {
            reads.contains(&&axis.name) && self.shown.iter().all(|own| own.name != axis.name)
        };
        let others = self.all.iter().filter(is_averaged).into_vec();
        let (places, weights) = self.weights(&others, cell)?;
        if weights.is_empty() {
            return Ok(vec![f64::NAN; self.part.columns.len()]);
        }
        let rows = held(
            &held(&Frame::without_columns(weights.len()), &others, |row, k| places[row][k])?,
            self.shown,
            |_, k| cell[k],
        )?;
        let total: f64 = weights.iter().sum();
        Ok(View::uncentred(&self.part.matrix(&rows)?)
            .transposed(&weights)
            .into_iter()
            .map(|own| own / total)
            .collected())
    }
}
