//! A stream of bytes as one frame, or as several in turn.

use std::io::{Cursor, Read};

use csv::ByteRecord;
use encoding_rs::{Encoding, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;
use itertools::Itertools;

use super::cells::Cells;
use super::numeral::clean;
use super::{Csv, layout};
use crate::data::{Column, Frame, Storage};
use crate::{Error, Result, parallel};

const MOST_COLUMNS: usize = 100_000;
const LONGEST_FIELD: usize = 1 << 20;
/// No row is longer, so that a file with no line ends cannot exhaust memory.
const LONGEST_ROW: u64 = 64 << 20;
const HEAD_BYTES: u64 = 1 << 18;
/// One thread splits about this much into cells, while another parses the batch before.
const BATCH_BYTES: usize = 1 << 19;

/// Some rows, and the memory of earlier ones.
#[derive(Default)]
struct Batch {
    records: Vec<ByteRecord>,
    length: usize,
}

impl Batch {
    fn push_to(&self, columns: &mut [Cells], decimal: Option<char>) {
        for record in &self.records[..self.length] {
            let cells = record.iter().chain(std::iter::repeat(&[][..]));
            columns.iter_mut().zip(cells).for_each(|(column, cell)| column.push(cell, decimal));
        }
    }
}

pub(crate) struct Reader<'a> {
    options: &'a Csv,
    records: csv::Reader<std::io::Take<Box<dyn Read + 'a>>>,
    header: ByteRecord,
    /// How many rows have been read, with the skipped ones.
    row: usize,
    is_western: bool,
    /// The decimal mark that earlier rows showed, and the columns that they showed to be factors.
    usual: Option<char>,
    factors: Vec<usize>,
    notes: Vec<String>,
    /// The next row, if there is one.
    record: Option<ByteRecord>,
}

fn failed(error: impl ToString) -> Error {
    Error::File(format!("cannot read the table: {}", error.to_string()))
}

fn peek<'a>(mut bytes: impl Read + 'a) -> Result<(Vec<u8>, impl Read + 'a)> {
    let mut head = Vec::new();
    bytes.by_ref().take(HEAD_BYTES).read_to_end(&mut head).map_err(failed)?;
    Ok((head, bytes))
}

fn too_large(what: String, size: usize, limit: usize) -> Error {
    Error::TooLarge {
        what,
        size: size as u128,
        limit: limit as u128,
        advice: "is this a table, and is every quote closed?",
    }
}

impl<'a> Reader<'a> {
    pub fn new(options: &'a Csv, bytes: impl Read + 'a) -> Result<Self> {
        if options.decimal.is_some_and(|mark| !matches!(mark, '.' | ','))
            || options.header == Some(0)
        {
            return Err(Error::Argument(
                "the decimal mark is a point or a comma, and the header's row counts from 1".into(),
            ));
        }
        let (head, rest) = peek(bytes)?;
        let named = options.encoding.as_ref().map(|label| {
            Encoding::for_label(label.as_bytes()).ok_or_else(|| {
                Error::unknown("encoding", label, ["utf-8", "utf-16le", "windows-1252"])
            })
        });
        let encoding = named.transpose()?.or_else(|| layout::unmarked_utf_16(&head));
        let decoded = DecodeReaderBytesBuilder::new()
            .encoding(encoding)
            .bom_override(true)
            .utf8_passthru(true)
            .strip_bom(true)
            .build(Cursor::new(head).chain(rest));
        let (mut head, rest) = peek(decoded)?;
        if let Some(place) = head.iter().position(|&byte| byte == 0) {
            let line = 1 + head[..place].iter().filter(|&&byte| byte == b'\n').count();
            return Err(Error::File(format!(
                "the file is not text: line {line} has a zero byte; if it is a workbook or an \
                 archive, save it as CSV"
            )));
        }
        let declared = layout::declared(&head);
        head.drain(..declared.map_or(0, |line| line.1));
        let delimiter = options
            .delimiter
            .or(declared.map(|line| line.0))
            .unwrap_or_else(|| layout::delimiter(&head));
        let place =
            options.header.map_or_else(|| layout::header(&head, delimiter), |row| Ok(row - 1))?;
        let stream: Box<dyn Read> = Box::new(Cursor::new(head).chain(rest));
        let records = layout::records(delimiter).from_reader(stream.take(LONGEST_ROW));
        let mut reader = Self {
            options,
            records,
            header: ByteRecord::new(),
            row: 0,
            is_western: false,
            usual: None,
            factors: Vec::new(),
            notes: Vec::new(),
            record: Some(ByteRecord::new()),
        };
        for _ in 0..=place {
            reader.advance()?;
        }
        reader.header = reader
            .record
            .clone()
            .ok_or_else(|| Error::File("the file ends before its header".into()))?;
        if reader.header.len() > MOST_COLUMNS {
            return Err(too_large(
                "the file's columns number".into(),
                reader.header.len(),
                MOST_COLUMNS,
            ));
        }
        if place > 0 && options.header.is_none() {
            reader.notes.push(format!(
                "row {} of the file was taken for the header, and what is above it left out",
                place + 1
            ));
        }
        reader.advance().map(|()| reader)
    }

    fn advance(&mut self) -> Result<()> {
        while let Some(record) = &mut self.record {
            self.records.get_mut().set_limit(LONGEST_ROW);
            let is_read = self.records.read_byte_record(record).map_err(failed)?;
            if self.records.get_ref().limit() == 0 {
                return Err(too_large(
                    "a row's bytes number at least".into(),
                    LONGEST_ROW as usize + 1,
                    LONGEST_ROW as usize,
                ));
            }
            let longest = (record.as_slice().len() > LONGEST_FIELD)
                .then(|| record.iter().map(<[u8]>::len).max())
                .flatten();
            match longest.filter(|&longest| longest > LONGEST_FIELD) {
                Some(longest) => {
                    return Err(too_large(
                        format!("the bytes of a cell after row {} number", self.row),
                        longest,
                        LONGEST_FIELD,
                    ));
                }
                None if !is_read => self.record = None,
                None if !layout::is_empty(record) => break,
                None => {}
            }
        }
        Ok(())
    }

    pub fn is_finished(&self) -> bool {
        self.record.is_none()
    }

    fn text(&self, bytes: &[u8]) -> String {
        clean(&if self.is_western {
            WINDOWS_1252.decode_without_bom_handling(bytes).0
        } else {
            String::from_utf8_lossy(bytes)
        })
    }

    /// `None` for a cell that is missing.
    fn value(&self, bytes: &[u8]) -> Option<String> {
        let is_marker = |text: &String| match &self.options.missing {
            Some(markers) => markers.contains(text),
            None => ["NA", "N/A", "#N/A", "NaN", "null"]
                .iter()
                .any(|marker| text.eq_ignore_ascii_case(marker)),
        };
        Some(self.text(bytes)).filter(|text| !text.is_empty() && !is_marker(text))
    }

    fn check_row(&self, record: &ByteRecord) -> Result<()> {
        let reach = |record: &ByteRecord| {
            record.iter().rposition(|cell| !cell.trim_ascii().is_empty()).map_or(0, |last| last + 1)
        };
        let problem = if record.len() != self.header.len()
            && (record.len() < reach(&self.header) || reach(record) > self.header.len())
        {
            format!(
                "has a different number of cells from the header, {} and not {}; look for a stray \
                 delimiter or quote, or skip the row",
                record.len(),
                self.header.len()
            )
        } else if record.as_slice() == self.header.as_slice() {
            "repeats the header; skip it".into()
        } else {
            return Ok(());
        };
        Err(Error::File(format!(
            "row {}, which starts `{}`, {problem}",
            self.row,
            self.text(&record[0]).chars().take(40).collect::<String>()
        )))
    }

    /// Moves up to `count` checked rows into `batch`.
    fn fill(&mut self, batch: &mut Batch, count: usize) -> Result<()> {
        let mut bytes = 0;
        batch.length = 0;
        while batch.length < count
            && bytes < BATCH_BYTES
            && let Some(mut record) = self.record.take()
        {
            self.row += 1;
            if !self.options.skipped.contains(&self.row) {
                self.check_row(&record)?;
                bytes += record.as_slice().len() + size_of::<usize>() * record.len();
                batch
                    .records
                    .resize_with(batch.records.len().max(batch.length + 1), ByteRecord::new);
                std::mem::swap(&mut record, &mut batch.records[batch.length]);
                batch.length += 1;
            }
            self.record = Some(record);
            self.advance()?;
        }
        Ok(())
    }

    /// The next `count` rows, or as many as are left.
    pub fn next_rows(&mut self, count: usize) -> Result<Frame> {
        let is_named = |cell| {
            self.options
                .factors
                .iter()
                .any(|name| clean(name).to_lowercase() == self.text(cell).to_lowercase())
        };
        let mut columns = self
            .header
            .iter()
            .enumerate()
            .map(|(j, cell)| Cells::new(self.factors.contains(&j) || is_named(cell)))
            .collect_vec();
        let (first_row, decimal) = (self.row, self.options.decimal);
        let (mut ready, mut next) = (Batch::default(), Batch::default());
        self.fill(&mut ready, count)?;
        let mut rows = ready.length;
        while rows < count && !self.is_finished() {
            parallel::beside(
                || self.fill(&mut next, count - rows),
                || ready.push_to(&mut columns, decimal),
            )?;
            rows += next.length;
            std::mem::swap(&mut ready, &mut next);
        }
        ready.push_to(&mut columns, decimal);
        let frame = self.assemble(columns, first_row, rows)?;
        if self.is_finished()
            && !self.options.keeps_totals
            && !self.options.skipped.contains(&self.row)
            && ends_in_totals(&frame)
        {
            return Err(Error::File(format!(
                "row {}, the last, looks like totals; skip it, or ask to keep totals",
                self.row
            )));
        }
        Ok(frame)
    }

    fn assemble(&mut self, columns: Vec<Cells>, first_row: usize, rows: usize) -> Result<Frame> {
        let all_text = self.header.iter().enumerate().chain(
            columns
                .iter()
                .enumerate()
                .flat_map(|(j, own)| own.texts.iter().map(move |text| (j, &**text))),
        );
        if let Some((j, bytes)) = all_text
            .into_iter()
            .find(|text| !self.is_western && std::str::from_utf8(text.1).is_err())
        {
            self.is_western = true;
            let note = format!(
                "the file is not UTF-8, so it was read as Windows-1252, as in `{}` of column {}; \
                 if that is wrong, name its encoding",
                self.text(bytes),
                j + 1
            );
            self.notes.push(note);
        }
        let texts = columns
            .iter()
            .map(|own| own.texts.iter().map(|text| self.value(text)).collect_vec())
            .collect_vec();
        let marks =
            columns.iter().zip(&texts).flat_map(|(own, texts)| own.marks(texts)).chain(self.usual);
        self.usual = marks.unique().exactly_one().ok();
        let mut frame = Frame::without_columns(rows);
        for (j, (own, texts)) in columns.into_iter().zip(texts).enumerate() {
            let (column, fault) = own.finish(&texts, self.options.decimal, self.usual);
            let name = match self.text(&self.header[j]) {
                name if !name.is_empty() => name,
                _ if column.missing_rows().len() == rows => continue,
                _ => format!("column{}", j + 1),
            };
            let row = |index: usize| {
                (first_row + 1..)
                    .filter(|row| !self.options.skipped.contains(row))
                    .nth(index)
                    .unwrap_or(1)
                    - 1
            };
            let fault = fault.map(|(index, text, reason)| {
                Error::value(
                    &name,
                    row(index),
                    format!("`{}`", text.chars().take(60).collect::<String>()),
                    reason,
                )
            });
            if fault.is_none()
                && matches!(&column.0, Storage::Factor(factor) if !factor.logical)
                && !self.factors.contains(&j)
            {
                self.factors.push(j);
            }
            frame = frame.with_read(&name, column, fault);
        }
        self.options.factors.iter().try_for_each(|name| frame.find(name).map(drop))?;
        Ok(frame.with_notes(self.notes.clone()))
    }
}

/// A last row that alone is labelled as totals, or in which every number is its column's sum.
fn ends_in_totals(frame: &Frame) -> bool {
    let columns = frame.columns().map(|column| column.1).collect_vec();
    let Some(last) = frame.n_rows().checked_sub(1).filter(|&last| last >= 2) else { return false };
    let is_labelled = |column: &&Column| {
        let label = column.level(last).unwrap_or_default();
        let words = ["total", "totals", "grand total", "sum", "subtotal", "overall", "average"];
        words.contains(&label.trim_end_matches(':').to_lowercase().as_str())
            && (0..last).all(|row| column.level(row) != Some(label))
    };
    let present = columns
        .iter()
        .filter_map(|column| column.numbers())
        .filter(|values| values[last].abs() > 0.0);
    let is_sum = |values: &[f64]| {
        (values[..last].iter().filter(|value| !value.is_nan()).sum::<f64>() / values[last] - 1.0)
            .abs()
            < 1e-9
    };
    let sums = present.map(is_sum).collect_vec();
    columns.iter().any(is_labelled) || (last >= 4 && sums.len() >= 2 && !sums.contains(&false))
}
