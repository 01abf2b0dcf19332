//! One column's cells, and what they turn out to be.

use indexmap::IndexSet;
use itertools::Itertools;

use super::numeral::{could_be_grouped, days, disguise, essence, number, truth};
use crate::data::{Categories, Column, MISSING};

/// Plain numbers are parsed as they come. Any other text is kept once, and looked at in the end.
#[derive(Default)]
pub(super) struct Cells {
    is_factor: bool,
    /// NaN in the rows that have text.
    numbers: Vec<f64>,
    pub texts: IndexSet<Box<[u8]>>,
    /// Each such row, with its place among the texts.
    text_rows: Vec<(usize, u32)>,
    /// The first number whose point can only be a decimal mark, and the first whose point may not
    /// be.
    sure_point: Option<usize>,
    doubtful_point: Option<usize>,
}

/// A row counted from 0, its text, and what is wrong with that.
pub(super) type Fault = (usize, String, String);

impl Cells {
    pub fn new(is_factor: bool) -> Self {
        Self { is_factor, ..Self::default() }
    }

    #[inline]
    pub fn push(&mut self, cell: &[u8], decimal: Option<char>) {
        let (cell, row) = (cell.trim_ascii(), self.numbers.len());
        let plain = (!self.is_factor && decimal != Some(','))
            .then(|| fast_float2::parse::<f64, _>(cell).ok())
            .flatten();
        if plain.is_some_and(|value| !value.is_nan()) {
            if self.sure_point.is_none() && cell.contains(&b'.') {
                if could_be_grouped(cell) {
                    &mut self.doubtful_point
                } else {
                    &mut self.sure_point
                }
                .get_or_insert(row);
            }
        } else if !cell.is_empty() {
            let place = self
                .texts
                .get_index_of(cell)
                .unwrap_or_else(|| self.texts.insert_full(cell.into()).0);
            self.text_rows.push((row, place as u32));
        }
        self.numbers.push(plain.unwrap_or(f64::NAN));
    }

    /// The decimal marks that some cell can only be read with.
    pub fn marks(&self, texts: &[Option<String>]) -> Vec<char> {
        let needs = |own, other| {
            !self.is_factor
                && texts
                    .iter()
                    .flatten()
                    .any(|text| number(text, own).is_some() && number(text, other).is_none())
        };
        [('.', self.sure_point.is_some() || needs('.', ',')), (',', needs(',', '.'))]
            .into_iter()
            .filter(|mark| mark.1)
            .map(|mark| mark.0)
            .collect()
    }

    fn first(
        &self,
        texts: &[Option<String>],
        reason: impl Fn(&str) -> Option<String>,
    ) -> Option<Fault> {
        let (place, (text, reason)) = texts
            .iter()
            .enumerate()
            .find_map(|(place, text)| Some((place, text.clone().zip(reason(text.as_ref()?))?)))?;
        Some((self.text_rows.iter().find(|entry| entry.1 as usize == place)?.0, text, reason))
    }

    fn into_factor(self, texts: &[Option<String>]) -> Categories {
        let mut own = self
            .numbers
            .iter()
            .map(|&value| (!value.is_nan()).then(|| Categories::label(value).into()))
            .collect::<Vec<Option<std::borrow::Cow<str>>>>();
        self.text_rows
            .iter()
            .for_each(|&(row, place)| own[row] = texts[place as usize].as_deref().map(Into::into));
        Categories::from_texts(own.into_iter())
    }

    /// The column, and why it cannot be trusted if it cannot. `texts` are cleaned, and `None` where
    /// they mean missing. `decimal` is the mark that was given, and `usual` that of the whole file.
    pub fn finish(
        mut self,
        texts: &[Option<String>],
        decimal: Option<char>,
        usual: Option<char>,
    ) -> (Column, Option<Fault>) {
        let marks = self.marks(texts);
        let known = decimal.or(marks.first().copied()).or(usual);
        let read = |text: &str| number(text, known.unwrap_or('.')).or_else(|| days(text));
        let values =
            texts.iter().map(|text| text.as_deref().map_or(Some(f64::NAN), read)).collect_vec();
        let has_numbers = self.numbers.iter().any(|value| !value.is_nan());
        if self.is_factor {
            return (self.into_factor(texts).into(), None);
        }
        if values.iter().all(Option::is_some) {
            let ambiguous = "that is a different number with a decimal point than with a decimal \
                             comma; say which is the `decimal` mark";
            let fault = match (known, self.doubtful_point) {
                (Some(','), Some(row)) if marks.is_empty() || self.sure_point.is_none() => {
                    Some((row, format!("{:.3}", self.numbers[row]), ambiguous.into()))
                }
                // A comma that could group thousands does not follow from other columns' points.
                _ if decimal.is_none() && marks.is_empty() && usual != Some(',') => self
                    .first(texts, |text| {
                        (number(text, '.') != number(text, ',')).then(|| ambiguous.into())
                    }),
                _ => None,
            };
            self.text_rows.iter().for_each(|&(row, place)| {
                self.numbers[row] = values[place as usize].unwrap_or(f64::NAN)
            });
            return (self.numbers.into(), fault);
        }
        if !has_numbers && texts.iter().flatten().all(|text| truth(text).is_some()) {
            let (mut codes, flags) = (
                vec![MISSING; self.numbers.len()],
                texts.iter().map(|text| truth(text.as_ref()?)).collect_vec(),
            );
            self.text_rows.iter().for_each(|&(row, place)| {
                codes[row] = flags[place as usize].map_or(MISSING, u32::from)
            });
            return (Categories::logical(codes).into(), None);
        }
        let fault = self.fault(texts, &values);
        (self.into_factor(texts).into(), fault)
    }

    /// Why a column with words in it is no plain factor.
    fn fault(&self, texts: &[Option<String>], values: &[Option<f64>]) -> Option<Fault> {
        let typed = self.text_rows.iter().filter_map(|&(_, place)| values[place as usize]);
        let numbers = self
            .numbers
            .iter()
            .copied()
            .chain(typed)
            .filter(|value| !value.is_nan())
            .map(f64::to_bits);
        let word_rows =
            self.text_rows.iter().filter(|entry| values[entry.1 as usize].is_none()).count();
        let words = values.iter().filter(|value| value.is_none()).count();
        let is_numeric =
            numbers.clone().count() >= word_rows || numbers.unique().nth(words).is_some();
        let is_word = |text: &str| {
            texts
                .iter()
                .zip(values)
                .any(|(own, value)| value.is_none() && own.as_deref() == Some(text))
        };
        let mut seen = std::collections::HashMap::new();
        let similar = texts.iter().flatten().find_map(|text| {
            seen.insert(essence(text), text).filter(|other| *other != text).zip(Some(text))
        });
        let stray = "the column is otherwise numeric; mend the cell, list it as `missing`, skip \
                     its row if it holds units or totals, or write factor( ) around the name";
        let first_word = texts
            .iter()
            .zip(values)
            .find(|entry| entry.1.is_none())
            .and_then(|entry| entry.0.as_deref());
        let unclosed = |text: &str| {
            (text.lines().count() > 1
                && text.lines().skip(1).all(|line| line.contains([',', ';', '\t'])))
            .then(|| "that looks like several rows; is a closing quote missing?".into())
        };
        let is_all_disguised = texts
            .iter()
            .zip(values)
            .all(|(text, value)| value.is_some() || text.as_deref().and_then(disguise).is_some());
        let disguised = |text: &str| {
            disguise(text)
                .filter(|_| (is_all_disguised || text.starts_with('#')) && is_word(text))
                .map(String::from)
        };
        self.first(texts, unclosed)
            .or_else(|| self.first(texts, disguised))
            .or_else(|| {
                self.first(texts, |text| {
                    (is_numeric && Some(text) == first_word).then(|| stray.into())
                })
            })
            .or_else(|| {
                let (earlier, later) = similar?;
                let reason = format!(
                    "the level `{earlier}` differs from it only in width, case or punctuation; \
                     mend one, or write factor( ) around the name if they are distinct"
                );
                self.first(texts, |text| (text == later).then(|| reason.clone()))
            })
    }
}
