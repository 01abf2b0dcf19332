//! A column of numbers or of a factor's levels.

use std::sync::Arc;

use indexmap::IndexSet;
use itertools::Itertools;

use super::{Cell, Kind, Name, Numbers, Value};
use crate::runtime::items::Items;
use crate::runtime::order::Order;

/// The code of a missing level.
pub(crate) const MISSING: u32 = u32::MAX;

/// A factor: one code a row, each a position in `levels`.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Categories {
    pub codes: Arc<Vec<u32>>,
    pub levels: Arc<[Name]>,
    pub logical: bool,
}

impl Categories {
    pub fn new(codes: Vec<u32>, levels: impl IntoIterator<Item = impl Into<Name>>) -> Self {
        let levels = levels.into_iter().map(Into::into).collect();
        Self { codes: Arc::new(codes), levels, logical: false }
    }

    pub fn logical(codes: Vec<u32>) -> Self {
        Self { logical: true, ..Self::new(codes, ["false", "true"]) }
    }

    /// Levels in code-point order.
    pub fn from_texts<T: AsRef<str>>(texts: impl Iterator<Item = Option<T>>) -> Self {
        let mut seen = IndexSet::<Name>::new();
        let mut code = |text: &str| {
            seen.get_index_of(text).unwrap_or_else(|| seen.insert_full(text.into()).0) as u32
        };
        let codes = texts.map(|text| text.map_or(MISSING, |text| code(text.as_ref()))).collect();
        let order = (0..seen.len()).ordered_by_key(|&level| &seen[level]);
        Self::new(codes, seen).keep_levels(&order)
    }

    /// Levels in numeric order. As in R, numbers that agree to 15 digits are one level.
    pub fn from_numbers(numbers: &[f64]) -> Self {
        let mut distinct = numbers.iter().filter(|x| !x.is_nan()).map(|x| x + 0.0).collect_vec();
        distinct.sort_unstable_by(f64::total_cmp);
        distinct.dedup();
        let mut levels = IndexSet::new();
        let level_of = distinct.iter().map(|&x| levels.insert_full(Self::label(x)).0).collect_vec();
        let code = |x: &f64| match distinct.binary_search_by(|d| d.total_cmp(&(x + 0.0))) {
            Ok(position) => level_of[position] as u32,
            Err(_) => MISSING,
        };
        Self::new(numbers.iter().map(code).collect(), levels)
    }

    /// The level that stands for a number.
    pub fn label(number: f64) -> String {
        let rounded = format!("{number:.14e}").parse().unwrap_or(number);
        if number.fract() == 0.0 { number + 0.0 } else { rounded }.to_string()
    }

    /// The levels at these positions, in this order. Rows of other levels become missing.
    pub fn keep_levels(&self, order: &[usize]) -> Self {
        if order.iter().copied().eq(0..self.levels.len()) {
            return self.clone();
        }
        let mut new_code = vec![MISSING; self.levels.len()];
        for (new, &old) in order.iter().enumerate() {
            new_code[old] = new as u32;
        }
        Self::new(self.recode(&new_code), order.iter().map(|&old| self.levels[old].clone()))
    }

    /// With the `declared` levels first, in that order.
    #[cfg(any(feature = "arrow-60", feature = "polars-0-55"))]
    pub fn in_order<'a>(&self, declared: impl Iterator<Item = &'a str>) -> Self {
        let ranks: IndexSet<&str> = declared.collect();
        self.keep_levels(
            &(0..self.levels.len())
                .sorted_by_key(|&level| {
                    ranks.get_index_of(&*self.levels[level]).unwrap_or(usize::MAX)
                })
                .into_vec(),
        )
    }

    pub fn recode(&self, new_code: &[u32]) -> Vec<u32> {
        self.codes.iter().map(|&old| *new_code.get(old as usize).unwrap_or(&MISSING)).collect()
    }

    /// The positions of the levels that some row has.
    pub fn used_levels(&self) -> Vec<usize> {
        let mut used = vec![false; self.levels.len()];
        for codes in self.codes.chunks(4096) {
            for &code in codes.iter().filter(|&&code| code != MISSING) {
                used[code as usize] = true;
            }
            if used.len() < codes.len() && !used.contains(&false) {
                break;
            }
        }
        used.iter().positions(|&used| used).collected()
    }

    pub fn level(&self, row: usize) -> Option<&Name> {
        self.levels.get(*self.codes.get(row)? as usize)
    }

    /// Each row's code as a number.
    pub fn to_numbers(&self) -> Numbers {
        self.codes
            .iter()
            .map(|&code| if code == MISSING { f64::NAN } else { code.into() })
            .collect()
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Storage {
    Numbers(Numbers),
    Factor(Categories),
}

/// A column of numbers or a factor, cheap to clone.
///
/// Make one from a vector, array, slice or iterator of any [`Value`]. A `Vec<f64>` is moved in,
/// not copied. `None` and NaN are missing.
#[derive(Clone, Debug, PartialEq)]
pub struct Column(pub(crate) Storage);

impl Column {
    pub(crate) fn from_cells<'a>(kind: Kind, cells: impl Iterator<Item = Cell<'a>>) -> Self {
        let code = |cell, levels: usize| match cell {
            Cell::Level(code) if (code as usize) < levels => code,
            _ => MISSING,
        };
        let text = |cell| if let Cell::Text(text) = cell { Some(text) } else { None };
        match kind {
            Kind::Number => cells.map(|cell| cell.number()).collect::<Numbers>().into(),
            Kind::Text => Categories::from_texts(cells.map(text)).into(),
            Kind::Logical => Categories::logical(cells.map(|cell| code(cell, 2)).collect()).into(),
            Kind::Levels(levels) => {
                let codes = cells.map(|cell| code(cell, levels.len())).collect();
                Categories::new(codes, levels.iter().copied()).into()
            }
        }
    }

    /// The number of rows.
    pub fn len(&self) -> usize {
        match &self.0 {
            Storage::Numbers(numbers) => numbers.len(),
            Storage::Factor(factor) => factor.codes.len(),
        }
    }

    /// Whether there are no rows.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The values of a numeric column, with NaN for the missing ones.
    pub fn numbers(&self) -> Option<&[f64]> {
        if let Storage::Numbers(numbers) = &self.0 { Some(numbers) } else { None }
    }

    /// The levels of a factor, in order.
    pub fn levels(&self) -> Option<Vec<&str>> {
        let Storage::Factor(factor) = &self.0 else { return None };
        Some(factor.levels.iter().map(|level| &**level).collected())
    }

    /// A factor's level in one row (counted from 0), unless it is missing.
    pub fn level(&self, row: usize) -> Option<&str> {
        let Storage::Factor(factor) = &self.0 else { return None };
        factor.level(row).map(|level| &**level)
    }

    pub(crate) fn to_factor(&self) -> Categories {
        match &self.0 {
            Storage::Numbers(numbers) => Categories::from_numbers(numbers),
            Storage::Factor(factor) => factor.clone(),
        }
    }

    pub(crate) fn missing_rows(&self) -> Vec<usize> {
        match &self.0 {
            Storage::Numbers(numbers) if numbers.is_finite() => Vec::new(),
            Storage::Numbers(numbers) => numbers.iter().positions(|x| x.is_nan()).collected(),
            Storage::Factor(factor) if !factor.codes.contains(&MISSING) => Vec::new(),
            Storage::Factor(factor) => factor.codes.iter().positions(|&c| c == MISSING).collect(),
        }
    }

    pub(crate) fn take(&self, rows: &[usize]) -> Self {
        match &self.0 {
            Storage::Numbers(all) => all.take(rows).into(),
            Storage::Factor(all) => {
                let codes = Arc::new(rows.iter().map(|&row| all.codes[row]).collect());
                Categories { codes, ..all.clone() }.into()
            }
        }
    }
}

impl From<Numbers> for Column {
    fn from(numbers: Numbers) -> Self {
        Self(Storage::Numbers(numbers))
    }
}

impl From<Categories> for Column {
    fn from(factor: Categories) -> Self {
        Self(Storage::Factor(factor))
    }
}

impl<T: Value> From<&[T]> for Column {
    fn from(values: &[T]) -> Self {
        Self::from_cells(T::KIND, values.iter().map(T::cell))
    }
}

impl<T: Value> From<Vec<T>> for Column {
    fn from(values: Vec<T>) -> Self {
        T::into_numbers(values)
            .map_or_else(|values| values[..].into(), |numbers| Numbers::from(numbers).into())
    }
}

impl<T: Value> From<&Vec<T>> for Column {
    fn from(values: &Vec<T>) -> Self {
        values.as_slice().into()
    }
}

impl<T: Value, const N: usize> From<[T; N]> for Column {
    fn from(values: [T; N]) -> Self {
        values.as_slice().into()
    }
}

impl<T: Value, const N: usize> From<&[T; N]> for Column {
    fn from(values: &[T; N]) -> Self {
        values.as_slice().into()
    }
}

impl<T: Value> FromIterator<T> for Column {
    fn from_iter<I: IntoIterator<Item = T>>(values: I) -> Self {
        Vec::from_iter(values).into()
    }
}

impl From<&Self> for Column {
    fn from(column: &Self) -> Self {
        column.clone()
    }
}
