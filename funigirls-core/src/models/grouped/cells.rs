//! The cells of each group, checked, in order, and with their tails pooled.

use std::ops::Range;

use itertools::Itertools;

use super::options::Mixture;
use crate::design::Encoded;
use crate::runtime::items::Items;
use crate::runtime::order::Order;
use crate::{Error, Result};

#[derive(Clone, Debug)]
pub(super) struct Cell {
    pub bounds: [f64; 2],
    pub count: f64,
    /// The design's row that its parameters are read from.
    pub row: usize,
}

#[derive(Clone, Debug)]
pub(super) struct Cells {
    pub all: Vec<Cell>,
    /// Each group's label, and its place among the cells.
    pub groups: Vec<(String, Range<usize>)>,
}

impl Cells {
    pub fn read(mixture: &Mixture, design: &Encoded) -> Result<Self> {
        let (sample, counts) = (&design.sample, &design.response);
        counts.check_form(&"a grouped model", false)?;
        sample.check_unweighted("a grouped model")?;
        let (lower, upper) =
            (sample.numbers(&mixture.bounds[0])?, sample.numbers(&mixture.bounds[1])?);
        let original = |row: usize| sample.rows.original(row);
        for row in 0..lower.len() {
            if counts.values[row] < 0.0 {
                return Err(Error::value(
                    counts.expr.label(),
                    original(row),
                    counts.values[row],
                    "a count cannot be negative",
                ));
            }
            check_order(mixture, original(row), [lower[row], upper[row]])?;
        }
        let mut cells = Self { all: Vec::new(), groups: Vec::new() };
        for (label, mut rows) in sample.groups(mixture.groups.as_ref())? {
            rows = rows.rising(|&row| lower[row]);
            // Bounds made by arithmetic may miss each other by a rounding error.
            let overlaps = |&(&a, &b): &(&usize, &usize)| {
                lower[b] < upper[a] && lower[b] + 1e-12 * lower[b].abs().min(f64::MAX) < upper[a]
            };
            if let Some((&a, &b)) = rows.iter().tuple_windows().find(overlaps) {
                let reason = format!(
                    "that overlaps the cell of row {}, which ends at {}; separate samples need \
                     `groups`",
                    original(a) + 1,
                    upper[a]
                );
                return Err(Error::value(mixture.bounds[0].label(), original(b), lower[b], reason));
            }
            let mut own = rows
                .iter()
                .map(|&row| Cell {
                    bounds: [lower[row], upper[row]],
                    count: counts.values[row],
                    row,
                })
                .into_vec();
            if own.iter().all(|cell| cell.count == 0.0) {
                return Err(Error::value(
                    counts.expr.label(),
                    original(rows[0]),
                    0,
                    "so is every count of its group, which leaves nothing to fit",
                ));
            }
            for _ in 0..2 {
                pool_last(&mut own, mixture.least_count);
                own.reverse();
            }
            cells.groups.push((label, cells.all.len()..cells.all.len() + own.len()));
            cells.all.extend(own);
        }
        Ok(cells)
    }
}

pub(super) fn check_order(mixture: &Mixture, row: usize, [lower, upper]: [f64; 2]) -> Result<()> {
    if lower < upper {
        return Ok(());
    }
    let reason = format!("a cell's lower bound must be below its upper bound, {upper}");
    Err(Error::value(mixture.bounds[0].label(), row, lower, reason))
}

/// Only cells that touch are merged.
fn pool_last(cells: &mut Vec<Cell>, least_count: f64) {
    while let [.., inner, last] = &mut cells[..]
        && last.count < least_count
        && let bounds = [inner.bounds[0].min(last.bounds[0]), inner.bounds[1].max(last.bounds[1])]
        && let gap = inner.bounds[0].max(last.bounds[0]) - inner.bounds[1].min(last.bounds[1])
        && gap <= 1e-9 * (inner.bounds[1] - inner.bounds[0])
    {
        (inner.bounds, inner.count) = (bounds, inner.count + last.count);
        cells.pop();
    }
}
