//! A stream of bytes as a header and checked rows of cells.

use std::io::{Cursor, Read};

use csv::ByteRecord;
use encoding_rs::{Encoding, UTF_8};
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::cells::Cells;
use super::layout::{self, HEAD_BYTES};
use super::lines::Lines;
use super::numeral::clean;
use super::window::Window;
use super::{Csv, quotes};
use crate::{Error, Result};

const MOST_COLUMNS: usize = 100_000;
const LONGEST_FIELD: usize = 1 << 20;
/// No row is longer, so that a file with no line ends cannot exhaust memory.
const LONGEST_ROW: u64 = 64 << 20;

pub(super) struct Records<'a> {
    options: &'a Csv,
    records: csv::Reader<std::io::Take<Window<'a>>>,
    spare: Vec<Vec<Cells>>,
    pub delimiter: u8,
    /// With an empty cell before it, if the rows have names.
    header: ByteRecord,
    has_row_names: bool,
    /// How many rows have been read, with the skipped ones.
    pub row: usize,
    pub notes: Vec<String>,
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

impl<'a> Records<'a> {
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
            // Decoding UTF-8 would only hide the bytes that are not.
            .encoding(encoding.filter(|&encoding| encoding != UTF_8))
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
        let has_row_names =
            options.header.is_none_or(|row| row == 1) && layout::has_row_names(&head, delimiter);
        let place = match options.header {
            Some(row) => row - 1,
            None if has_row_names => 0,
            None => layout::header(&head, delimiter)?,
        };

        let stream = layout::prepared(Cursor::new(head).chain(rest).chain(quotes::END), delimiter);
        let mut reader = Self {
            options,
            records: layout::records(delimiter).from_reader(Window::new(stream).take(LONGEST_ROW)),
            spare: Vec::new(),
            delimiter,
            header: ByteRecord::new(),
            has_row_names,
            row: 0,
            notes: Vec::new(),
            record: Some(ByteRecord::new()),
        };
        for _ in 0..=place {
            reader.advance()?;
            let record = reader.record.as_ref();
            if let Some(problem) =
                record.and_then(|own| quotes::objection(own, delimiter, options.keeps_line_breaks))
            {
                return Err(Error::File(format!("the header, or a row above it, {problem}")));
            }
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
        if has_row_names {
            reader.header = [&[][..]].into_iter().chain(&reader.header).collect();
            let note = "the header is one cell short, so the first cell of each row was taken for \
                        its name, and left out";
            reader.notes.push(note.into());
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
                None if !layout::is_blank(record.as_slice()) => break,
                None => {}
            }
        }
        Ok(())
    }

    pub fn is_finished(&self) -> bool {
        self.record.is_none()
    }

    /// The names of the columns.
    pub fn header(&self) -> impl Iterator<Item = &[u8]> {
        self.header.iter().skip(self.has_row_names.into())
    }

    fn check_row(&self, record: &ByteRecord) -> Result<()> {
        let reach = |record: &ByteRecord| {
            record.iter().rposition(|cell| !cell.trim_ascii().is_empty()).map_or(0, |last| last + 1)
        };
        let objection = quotes::objection(record, self.delimiter, self.options.keeps_line_breaks);
        let problem = if let Some(objection) = objection {
            objection.into()
        } else if record.len() != self.header.len()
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
            clean(&String::from_utf8_lossy(&record[0])).chars().take(40).collect::<String>()
        )))
    }

    /// Adds up to `count` checked rows to the columns, and says how many.
    pub fn fill(&mut self, columns: &mut [Cells], count: usize) -> Result<usize> {
        let mut rows = 0;
        while rows < count
            && let Some(record) = self.record.take()
        {
            self.row += 1;
            let is_skipped = self.options.skipped.contains(&self.row);
            // Skipping a row that has swallowed others would lose them too.
            if !is_skipped
                || quotes::objection(&record, self.delimiter, self.options.keeps_line_breaks)
                    .is_some()
            {
                self.check_row(&record)?;
                let cells =
                    record.iter().skip(self.has_row_names.into()).chain(std::iter::repeat(&[][..]));
                columns
                    .iter_mut()
                    .zip(cells)
                    .for_each(|(column, cell)| column.push(cell, self.options.decimal));
                rows += 1;
            }
            self.record = Some(record);
            rows += self.fill_plain(columns, count - rows)?;
            self.advance()?;
        }
        Ok(rows)
    }

    /// The same for a run of plain lines, in parallel.
    fn fill_plain(&mut self, columns: &mut [Cells], count: usize) -> Result<usize> {
        let skipped = self.options.skipped.iter().filter_map(|row| row.checked_sub(self.row + 1));
        let (used, most) = (self.records.position().byte(), skipped.fold(count, usize::min));
        let window = self.records.get_mut().get_mut();
        let bytes = window.lines(used, most).map_err(failed)?;
        if bytes.is_empty() {
            return Ok(0);
        }
        let lines = Lines {
            delimiter: self.delimiter,
            decimal: self.options.decimal,
            first_name: &self.header[0],
            has_row_names: self.has_row_names,
            longest_cell: LONGEST_FIELD,
        };
        let (taken, rows) = lines.read(bytes, columns, &mut self.spare);
        let left = bytes.len() - taken;
        window.advance(taken, left);
        self.row += rows;
        Ok(rows)
    }
}
