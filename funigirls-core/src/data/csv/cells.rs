//! One column's cells as they are read.

use std::borrow::Cow;

use indexmap::IndexSet;
use itertools::Itertools;

use super::numeral::{could_be_grouped, prints_as_written};
use crate::data::Categories;

/// Plain numbers are parsed as they come. Any other text is kept once, and looked at in the end.
#[derive(Default)]
pub(super) struct Cells {
    pub is_factor: bool,
    /// NaN in the rows that have text.
    pub numbers: Vec<f64>,
    pub texts: IndexSet<Box<[u8]>>,
    /// Each such row, with its place among the texts.
    pub text_rows: Vec<(usize, u32)>,
    /// The numbers that would not print as they were written, such as `007`, in case they turn out
    /// to be levels: their rows, and their texts with a space after each.
    spelt_rows: Vec<u32>,
    spellings: Vec<u8>,
    /// The first number whose point can only be a decimal mark, and the first whose point may not
    /// be.
    pub sure_point: Option<usize>,
    pub doubtful_point: Option<usize>,
    /// Until a point is sure: whether some number has none, and whether some ends in `0` after one.
    pub has_whole: bool,
    pub has_padding: bool,
}

impl Cells {
    pub fn new(is_factor: bool) -> Self {
        Self { is_factor, ..Self::default() }
    }

    pub fn push(&mut self, cell: &[u8], decimal: Option<char>) {
        let cell = cell.trim_ascii();
        let plain = (!self.is_factor && decimal != Some(','))
            .then(|| fast_float2::parse::<f64, _>(cell).ok())
            .flatten();
        if let Some(value) = plain.filter(|value| !value.is_nan()) {
            return self.push_number(cell, value, prints_as_written(cell));
        }
        if !cell.is_empty() {
            let place = self.place(cell);
            self.text_rows.push((self.numbers.len(), place));
        }
        self.numbers.push(f64::NAN);
    }

    #[inline(always)]
    pub fn push_number(&mut self, cell: &[u8], value: f64, prints_as_written: bool) {
        let row = self.numbers.len();
        if self.sure_point.is_none() {
            self.note_point(cell, row);
        }
        if !prints_as_written {
            self.spelt_rows.push(row as u32);
            self.spellings.extend_from_slice(cell);
            self.spellings.push(b' ');
        }
        self.numbers.push(value);
    }

    fn place(&mut self, text: &[u8]) -> u32 {
        self.texts.get_index_of(text).unwrap_or_else(|| self.texts.insert_full(text.into()).0)
            as u32
    }

    /// Empties these, to hold some later rows of `whole`.
    pub fn follow(&mut self, whole: &Self) {
        let mut numbers = std::mem::take(&mut self.numbers);
        numbers.clear();
        *self = Self { numbers, sure_point: whole.sure_point, ..Self::new(whole.is_factor) };
    }

    pub fn append(&mut self, later: &Self) {
        let (start, places) =
            (self.numbers.len(), later.texts.iter().map(|text| self.place(text)).collect_vec());
        if self.numbers.capacity() - start < later.numbers.len() {
            // Doubling could ask for far more than the whole table needs.
            self.numbers.reserve_exact(later.numbers.len().max(start / 8));
        }
        self.numbers.extend_from_slice(&later.numbers);
        self.text_rows.extend(
            later.text_rows.iter().map(|&(row, place)| (start + row, places[place as usize])),
        );
        self.spelt_rows.extend(later.spelt_rows.iter().map(|row| start as u32 + row));
        self.spellings.extend_from_slice(&later.spellings);
        if self.sure_point.is_none() {
            self.sure_point = later.sure_point.map(|row| start + row);
            self.doubtful_point =
                self.doubtful_point.or(later.doubtful_point.map(|row| start + row));
            self.has_whole |= later.has_whole;
            self.has_padding |= later.has_padding;
        }
    }

    fn note_point(&mut self, cell: &[u8], row: usize) {
        if !cell.contains(&b'.') {
            self.has_whole |= cell.len() > 1;
        } else if could_be_grouped(cell) {
            self.doubtful_point.get_or_insert(row);
            self.has_padding |= cell.ends_with(b"0");
        } else {
            self.sure_point = Some(row);
        }
    }

    /// The first row that has the text at this place.
    pub fn first_row(&self, place: usize) -> Option<usize> {
        self.text_rows.iter().find(|entry| entry.1 as usize == place).map(|entry| entry.0)
    }

    /// Each level is the text that its cells had. `texts` are cleaned, and `None` where missing.
    pub fn into_factor(self, texts: &[Option<String>]) -> Categories {
        let printed = |value: &f64| (!value.is_nan()).then(|| Cow::from(value.to_string()));
        let mut levels = self.numbers.iter().map(printed).collect_vec();
        for (&row, text) in self.spelt_rows.iter().zip(self.spellings.split(|&byte| byte == b' ')) {
            levels[row as usize]
                .iter_mut()
                .for_each(|level| *level = String::from_utf8_lossy(text));
        }
        for &(row, place) in &self.text_rows {
            levels[row] = texts[place as usize].as_deref().map(Cow::from);
        }
        Categories::from_texts(levels.into_iter())
    }
}
