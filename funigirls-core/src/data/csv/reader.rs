//! Rows of cells as one frame, or as several in turn.

use std::io::Read;

use encoding_rs::WINDOWS_1252;
use itertools::{Itertools, izip};

use super::Csv;
use super::cells::Cells;
use super::column::{Context, Reading, is_missing};
use super::numeral::clean;
use super::records::Records;
use super::totals::Totals;
use crate::data::{Frame, Storage};
use crate::runtime::distinct::Distinct;
use crate::runtime::items::Items;
use crate::runtime::output::Printable;
use crate::{Error, Result};

/// What earlier rows showed a column to be.
#[derive(Clone, Copy, PartialEq)]
enum Shown {
    Nothing,
    Numbers,
    Factor,
}

pub(crate) struct Reader<'a> {
    options: &'a Csv,
    records: Records<'a>,
    is_western: bool,
    /// The decimal mark that earlier rows showed.
    usual: Option<char>,
    shown: Vec<Shown>,
    totals: Totals,
}

impl<'a> Reader<'a> {
    pub fn new(options: &'a Csv, bytes: impl Read + 'a) -> Result<Self> {
        let records = Records::new(options, bytes)?;
        let shown = vec![Shown::Nothing; records.header().count()];
        Ok(Self {
            options,
            records,
            is_western: false,
            usual: None,
            shown,
            totals: Totals::default(),
        })
    }

    pub fn is_finished(&self) -> bool {
        self.records.is_finished()
    }

    fn text(&self, bytes: &[u8]) -> String {
        clean(&if self.is_western {
            WINDOWS_1252.decode_without_bom_handling(bytes).0
        } else {
            String::from_utf8_lossy(bytes)
        })
    }

    /// The next `count` rows, or as many as are left.
    pub fn next_rows(&mut self, count: usize) -> Result<Frame> {
        self.settle_encoding(&[]);
        let is_named = |cell| {
            let mut factors = self.options.factors.iter();
            factors.any(|name| clean(name).to_lowercase() == self.text(cell).to_lowercase())
        };
        let columns = izip!(self.records.header(), &self.shown);
        let mut columns = columns
            .map(|(cell, &shown)| Cells::new(shown == Shown::Factor || is_named(cell)))
            .into_vec();
        let first_row = self.records.row;
        let rows = self.records.fill(&mut columns, count)?;
        let (frame, last) = (self.assemble(columns, first_row, rows)?, self.records.row);
        if !self.is_finished() {
            self.totals.add(&frame, rows);
        } else if !self.options.keeps_totals
            && !self.options.skipped.contains(&last)
            && self.totals.end(&frame)
        {
            return Err(Error::File(format!(
                "row {last}, the last, looks like totals; skip it, or ask to keep totals"
            )));
        }
        Ok(frame)
    }

    /// Unless an encoding was named, text that is not UTF-8 is taken for Windows-1252.
    fn settle_encoding(&mut self, columns: &[Cells]) {
        if self.is_western || self.options.encoding.is_some() {
            return;
        }
        let cells = columns
            .iter()
            .enumerate()
            .flat_map(|(j, own)| own.texts.iter().map(move |text| (j, &**text)));
        let stray = self
            .records
            .header()
            .enumerate()
            .chain(cells)
            .find(|own| str::from_utf8(own.1).is_err());
        if let Some((j, bytes)) = stray {
            self.is_western = true;
            let note = format!(
                "the file is not UTF-8, so it was read as Windows-1252, as in `{}` of column {}; \
                 if that is wrong, name its encoding",
                self.text(bytes),
                j + 1
            );
            self.records.notes.push(note);
        }
    }

    fn assemble(&mut self, columns: Vec<Cells>, first_row: usize, rows: usize) -> Result<Frame> {
        self.settle_encoding(&columns);
        let Csv { decimal, missing, skipped, encoding, .. } = self.options;
        let present = |bytes: &[u8]| {
            Some(self.text(bytes)).filter(|text| !is_missing(text, missing.as_deref()))
        };
        let texts = |own: &Cells| own.texts.iter().map(|text| present(text)).into_vec();
        let texts = columns.iter().map(texts).into_vec();
        let marks = izip!(&columns, &texts).flat_map(|(own, texts)| own.marks(texts));
        self.usual = marks.chain(self.usual).distinct().exactly_one().ok();
        let names = self.records.header().map(|cell| self.text(cell)).into_vec();
        let row = |index: usize| {
            (first_row..).filter(|row| !skipped.contains(&(row + 1))).nth(index).unwrap_or(0)
        };

        let (mut frame, mut notes) = (Frame::without_columns(rows), self.records.notes.clone());
        for (j, (own, texts, name, shown)) in
            izip!(columns, texts, names, &mut self.shown).enumerate()
        {
            let is_undecoded =
                |text: &Option<String>| text.as_ref().is_some_and(|text| text.contains('\u{FFFD}'));
            let undecoded =
                texts.iter().position(is_undecoded).and_then(|place| own.first_row(place));
            let context = Context {
                decimal: *decimal,
                usual: self.usual,
                delimiter: self.records.delimiter,
                missing: missing.as_deref(),
                was_numeric: *shown == Shown::Numbers,
            };
            let Reading { column, fault, note } = own.finish(&texts, &context);
            let is_empty = || column.missing_rows().len() == rows;
            let name = match name {
                name if !name.is_empty() => name,
                _ if is_empty() => continue,
                _ => format!("column{}", j + 1),
            };
            let fault = match undecoded.zip(encoding.as_ref()) {
                Some((index, encoding)) => {
                    let reason = format!(
                        "has bytes in row {} that are not {encoding}; name the file's true encoding",
                        row(index) + 1
                    );
                    Some(Error::term(&name, reason))
                }
                None => fault.map(|(index, text, reason)| {
                    let text = text.chars().take(60).collect::<String>();
                    Error::value(&name, row(index), format!("`{text}`"), reason)
                }),
            };
            *shown = match &column.0 {
                _ if fault.is_some() || is_empty() => *shown,
                Storage::Factor(factor) if !factor.logical => Shown::Factor,
                _ => Shown::Numbers,
            };
            notes.extend(note.map(|note| format!("`{name}` {note}")));
            frame = frame.with_read(&name, column, fault);
        }
        self.options.factors.iter().try_for_each(|name| frame.find(name).map(drop))?;
        Ok(frame.with_notes(notes.iter().map(|note| Printable(note).to_string()).collected()))
    }
}
