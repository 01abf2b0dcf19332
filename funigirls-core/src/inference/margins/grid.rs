//! The values at which each column of the data is held.

use itertools::Itertools;

use super::surface::Surface;
use crate::data::{Categories, Column, Frame, MISSING, Name, Storage};
use crate::design::{Form, Learnt};
use crate::formula::{Expr, Meaning};
use crate::runtime::items::Items;
use crate::runtime::order::Order;
use crate::{Error, Result};

const MOST_CELLS: usize = 1 << 22;

/// Some values of one column.
#[derive(Clone, Debug)]
pub(super) struct Axis {
    pub name: Name,
    pub values: Column,
    /// For levels, the place among them of each fitted row's.
    pub codes: Option<Vec<u32>>,
}

/// One place on each of some axes.
pub(super) type Cell = Vec<usize>;

/// Whether a variable takes this column's values for its levels.
fn has_levels_of(Learnt { expr, form, .. }: &Learnt, name: &str) -> bool {
    let is_column = |own: &Expr| matches!(own, Expr::Column(own) if &**own == name);
    matches!(form, Form::Factor { .. })
        && match expr.meaning() {
            Ok(Some(Meaning::Factor(x, _))) => is_column(x),
            Ok(Some(Meaning::Crossing(all, _))) => all.into_iter().any(is_column),
            _ => is_column(expr),
        }
}

impl Axis {
    /// A factor's levels, in the model's order, or else `None`.
    pub fn of_levels(surface: &Surface, rows: &Frame, name: &Name) -> Result<Option<Self>> {
        let (column, mut variables) =
            (rows.find(name)?.1, surface.parts.iter().flat_map(|own| own.variables()));
        let learnt = variables.find(|own| has_levels_of(own, name));
        if column.numbers().is_some() && learnt.is_none() {
            return Ok(None);
        }
        let (factor, order) =
            (column.to_factor(), learnt.and_then(|own| own.form.levels()).unwrap_or_default());
        let order = indexmap::IndexSet::<_>::from_iter(order);
        let firsts = (0..column.len())
            .unique_by(|&row| factor.codes[row])
            .filter(|&row| factor.codes[row] != MISSING);
        let firsts = firsts.ordered_by_key(|&row| {
            (factor.level(row).and_then(|own| order.get_index_of(own)), factor.codes[row])
        });
        Ok(Some(Self::given(name, column.take(&firsts), Some(column))))
    }

    /// `levels` is the column, if it is taken for a factor.
    pub fn given(name: &Name, values: Column, levels: Option<&Column>) -> Self {
        let own = values.to_factor();
        let places: std::collections::HashMap<_, _> =
            (0..values.len()).filter_map(|row| Some((own.level(row)?, row as u32))).collect();
        let codes = |factor: Categories| {
            factor.recode(
                &factor
                    .levels
                    .iter()
                    .map(|level| places.get(level).copied().unwrap_or(MISSING))
                    .into_vec(),
            )
        };
        Self { name: name.clone(), codes: levels.map(Column::to_factor).map(codes), values }
    }

    pub fn label(&self, place: usize) -> String {
        match &self.values.0 {
            Storage::Numbers(own) if self.codes.is_some() => Categories::label(own[place]),
            Storage::Numbers(own) => {
                Categories::label(format!("{:.5e}", own[place]).parse().unwrap_or(own[place]))
            }
            Storage::Factor(own) => own.level(place).map(ToString::to_string).unwrap_or_default(),
        }
    }

    /// Whether a fitted row has this value, as any has that of a number that is being held.
    pub fn admits(&self, row: usize, place: usize) -> bool {
        self.codes.as_ref().is_none_or(|codes| codes[row] as usize == place)
    }
}

/// Every cell, with the first axis varying fastest.
pub(super) fn cells(axes: &[&Axis]) -> Result<Vec<Cell>> {
    let size = axes.iter().fold(1, |size: u128, own| size.saturating_mul(own.values.len() as u128));
    if size > MOST_CELLS as u128 {
        return Err(Error::TooLarge {
            what: "the cells of the grid number".into(),
            size,
            limit: MOST_CELLS as u128,
            advice: "hold some factors at fewer levels",
        });
    }
    let cell = |index: usize| {
        let places = axes.iter().scan(index, |rest, own| {
            Some(std::mem::replace(rest, *rest / own.values.len()) % own.values.len())
        });
        places.collected()
    };
    Ok((0..size as usize).map(cell).collected())
}

/// `rows`, with each axis at its place in that row's cell.
pub(super) fn held(
    rows: &Frame,
    axes: &[&Axis],
    cell: impl Fn(usize, usize) -> usize,
) -> Result<Frame> {
    let hold = |frame: Frame, (k, axis): (usize, &&Axis)| {
        frame.with_column(
            &axis.name,
            axis.values.take(&(0..rows.n_rows()).map(|row| cell(row, k)).into_vec()),
        )
    };
    axes.iter().enumerate().try_fold(rows.clone(), hold)
}
