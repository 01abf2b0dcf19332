//! What a column's cells turn out to be, and what is doubtful about that.

use std::collections::HashMap;

use itertools::{Itertools, izip};

use super::cells::Cells;
use super::numeral::{days, disguise, essence, number, truth, unit};
use crate::data::{Categories, Column, MISSING};
use crate::runtime::distinct::Distinct;
use crate::runtime::items::Items;

/// These are missing in any column. In other letter cases they may be words, as `Na` and `Null` are.
pub const MARKERS: [&str; 6] = ["NA", "N/A", "n/a", "#N/A", "NaN", "NULL"];
/// Numbers that often stand for a missing one.
const SENTINELS: [f64; 3] = [-99.0, -999.0, -9999.0];

const AMBIGUOUS: &str = "that is a different number with a decimal point than with a decimal \
                         comma; say which is the `decimal` mark";

/// A row counted from 0, its text, and what is wrong with that.
pub(super) type Fault = (usize, String, String);

/// What the options and the rest of the file say of a column.
pub(super) struct Context<'a> {
    /// The decimal mark that was given, and the one that the whole file shows.
    pub decimal: Option<char>,
    pub usual: Option<char>,
    pub delimiter: u8,
    pub missing: Option<&'a [String]>,
    /// Whether earlier rows showed it to hold numbers.
    pub was_numeric: bool,
}

/// A column, why it cannot be trusted if it cannot, and a guess about it that could be wrong.
pub(super) struct Reading {
    pub column: Column,
    pub fault: Option<Fault>,
    pub note: Option<String>,
}

/// Whether a cell is missing whatever its column holds.
pub(super) fn is_missing(text: &str, missing: Option<&[String]>) -> bool {
    text.is_empty()
        || missing.map_or(MARKERS.contains(&text), |own| own.iter().any(|own| own == text))
}

pub(super) fn resembles_marker(text: &str) -> bool {
    MARKERS.iter().any(|marker| text.eq_ignore_ascii_case(marker))
}

impl Cells {
    /// The decimal marks that some cell can only be read with.
    pub fn marks(&self, texts: &[Option<String>]) -> Vec<char> {
        let needs = |own, other| {
            let mut texts = texts.iter().flatten();
            !self.is_factor
                && texts.any(|text| number(text, own).is_some() && number(text, other).is_none())
        };
        let marks = [('.', self.sure_point.is_some() || needs('.', ',')), (',', needs(',', '.'))];
        marks.into_iter().filter(|mark| mark.1).map(|mark| mark.0).collected()
    }

    /// The first text, by its place and itself, that there is a reason to refuse.
    fn first(
        &self,
        texts: &[Option<String>],
        reason: impl Fn(usize, &str) -> Option<String>,
    ) -> Option<Fault> {
        texts.iter().enumerate().find_map(|(place, text)| {
            let reason = reason(place, text.as_ref()?)?;
            Some((self.first_row(place)?, text.clone()?, reason))
        })
    }

    /// `texts` are cleaned, and `None` where they mean missing.
    pub fn finish(mut self, texts: &[Option<String>], context: &Context) -> Reading {
        let marks = self.marks(texts);
        let known = context.decimal.or(marks.first().copied()).or(context.usual);
        let mark = known.unwrap_or('.');
        let is_marker = |text: &str| context.missing.is_none() && resembles_marker(text);
        let read = |text: &str| {
            is_marker(text)
                .then_some(f64::NAN)
                .or_else(|| number(text, mark))
                .or_else(|| days(text))
        };
        let mut values =
            texts.iter().map(|text| text.as_deref().map_or(Some(f64::NAN), read)).into_vec();
        let has_numbers = self.numbers.iter().chain(values.iter().flatten()).any(|x| !x.is_nan());
        let listed = context.missing.into_iter().flatten().filter_map(|text| number(text, mark));
        for marker in listed {
            let all = self.numbers.iter_mut().chain(values.iter_mut().flatten());
            all.filter(|value| **value == marker).for_each(|value| *value = f64::NAN);
        }

        let is_empty = texts.iter().all(Option::is_none);
        if !self.is_factor
            && values.iter().all(Option::is_some)
            && (has_numbers || is_empty || context.was_numeric)
        {
            let fault =
                self.doubt_in_marks(texts, context, &marks).or_else(|| self.stray_date(texts));
            let is_guess = known.is_none() && context.delimiter != b',';
            let guess = self.doubtful_point.filter(|_| is_guess && fault.is_none()).map(|row| {
                format!("was read with decimal points, as in {:.3}; if they group thousands, give the `decimal` mark", self.numbers[row])
            });
            for &(row, place) in &self.text_rows {
                self.numbers[row] = values[place as usize].unwrap_or(f64::NAN);
            }
            let note = guess.or_else(|| sentinel(&self.numbers));
            return Reading { column: self.numbers.into(), fault, note };
        }
        let mut words = texts.iter().flatten().filter(|text| !is_marker(text)).peekable();
        if !self.is_factor
            && !has_numbers
            && words.peek().is_some()
            && words.all(|text| truth(text).is_some())
        {
            let flags = texts.iter().map(|text| truth(text.as_ref()?)).into_vec();
            let mut codes = vec![MISSING; self.numbers.len()];
            for &(row, place) in &self.text_rows {
                codes[row] = flags[place as usize].map_or(MISSING, u32::from);
            }
            return Reading { column: Categories::logical(codes).into(), fault: None, note: None };
        }
        let fault = (!self.is_factor).then(|| self.fault(texts, &values)).flatten();
        let kept = texts.iter().flatten().find(|text| is_marker(text)).map(|text| {
            format!("keeps `{text}` as a level; if that means no value, list it as `missing`")
        });
        let measured = || {
            let unit = texts.iter().flatten().map(|text| unit(text)).all_equal_value().ok()??;
            (!self.is_factor && texts.len() > 4)
                .then(|| format!("was read as a factor, since its numbers end in `{unit}`"))
        };
        let note = kept.or_else(measured);
        Reading { column: self.into_factor(texts).into(), fault, note }
    }

    fn doubt_in_marks(
        &self,
        texts: &[Option<String>],
        context: &Context,
        marks: &[char],
    ) -> Option<Fault> {
        let known = context.decimal.or(marks.first().copied()).or(context.usual);
        // Decimals are written all to one length, or all without their last zeros.
        let looks_grouped = self.has_whole && (self.has_padding || context.delimiter == b';');
        let is_doubtful = match known {
            Some(mark) => mark == ',' && (marks.is_empty() || self.sure_point.is_none()),
            None => looks_grouped && context.delimiter != b',',
        };
        if let Some(row) = self.doubtful_point.filter(|_| is_doubtful) {
            return Some((row, format!("{:.3}", self.numbers[row]), AMBIGUOUS.into()));
        }
        // A comma that could group thousands does not follow from other columns' points.
        let is_open = context.decimal.is_none() && marks.is_empty() && context.usual != Some(',');
        self.first(texts, |_, text| {
            let differs =
                || number(text, '.').is_some_and(|x| x.is_finite() && Some(x) != number(text, ','));
            (is_open && differs()).then(|| AMBIGUOUS.into())
        })
    }

    /// A number among dates is most likely a spreadsheet's count of days, from another origin.
    fn stray_date(&self, texts: &[Option<String>]) -> Option<Fault> {
        let (row, date, _) = self.first(texts, |_, text| days(text).map(|_| String::new()))?;
        let reason = format!("row {} has the date {date}; write all of them as dates", row + 1);
        let plain = self.numbers.iter().position(|value| !value.is_nan());
        plain.map(|row| (row, self.numbers[row].to_string(), reason.clone())).or_else(|| {
            self.first(texts, |_, text| {
                (days(text).is_none() && !resembles_marker(text)).then(|| reason.clone())
            })
        })
    }

    /// Why a column with words in it is no plain factor. Those have no `values`.
    fn fault(&self, texts: &[Option<String>], values: &[Option<f64>]) -> Option<Fault> {
        let typed = self.text_rows.iter().filter_map(|&(_, place)| values[place as usize]);
        let numbers =
            self.numbers.iter().copied().chain(typed).filter(|x| x.is_finite()).map(f64::to_bits);
        let word_rows =
            self.text_rows.iter().filter(|entry| values[entry.1 as usize].is_none()).count();
        let words = || {
            izip!(texts, values).filter(|own| own.1.is_none()).filter_map(|own| own.0.as_deref())
        };
        let is_numeric = numbers.clone().count() >= word_rows
            || numbers.distinct().nth(words().count()).is_some();
        let is_all_disguised = words().all(|text| disguise(text).is_some());
        let disguised = |place: usize, text: &str| {
            let is_suspect = values[place].is_none() && (is_all_disguised || text.starts_with('#'));
            is_suspect.then(|| disguise(text).map(String::from))?
        };
        let stray = "the column is otherwise numeric; mend the cell, list it as `missing`, skip \
                     its row if it holds units or totals, or write factor( ) around the name";
        let similar = || {
            let mut seen = HashMap::new();
            let (earlier, later) = texts.iter().flatten().find_map(|text| {
                seen.insert(essence(text), text).filter(|other| *other != text).zip(Some(text))
            })?;
            let reason = format!(
                "the level `{earlier}` differs from it only in width, case or punctuation; mend \
                 one, or write factor( ) around the name if they are distinct"
            );
            self.first(texts, |_, text| (text == later).then(|| reason.clone()))
        };
        self.first(texts, disguised)
            .or_else(|| {
                self.first(texts, |place, _| {
                    (is_numeric && values[place].is_none()).then(|| stray.into())
                })
            })
            .or_else(similar)
    }
}

/// A value such as −999 that lies far below all the others.
fn sentinel(numbers: &[f64]) -> Option<String> {
    let suspect =
        *numbers.iter().find(|&&value| value < -9.0).filter(|own| SENTINELS.contains(own))?;
    numbers.iter().all(|&value| value == suspect || value >= 0.1 * suspect || value.is_nan()).then(|| {
        format!("has {suspect}, which was read as a number; if it means no value, list it as `missing`")
    })
}
