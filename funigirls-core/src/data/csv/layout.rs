//! The encoding, the delimiter and the header, from the start of a file.

use std::io::Read;

use csv::ReaderBuilder;
use encoding_rs::{Encoding, UTF_16BE, UTF_16LE};
use itertools::Itertools;

use super::numeral::{clean, days, number};
use super::spaces::Squeezed;
use crate::runtime::distinct::Distinct;
use crate::runtime::items::Items;
use crate::{Error, Result};

pub(super) const HEAD_BYTES: u64 = 1 << 18;
/// How many rows the guesses look at.
const SNIFFED_ROWS: usize = 60;

pub(super) fn records(delimiter: u8) -> ReaderBuilder {
    let mut builder = ReaderBuilder::new();
    builder.delimiter(delimiter).has_headers(false).flexible(true).buffer_capacity(1 << 16);
    builder
}

/// The bytes as [`records`] takes them.
pub(super) fn prepared<'a>(bytes: impl Read + 'a, delimiter: u8) -> Box<dyn Read + 'a> {
    if delimiter == b' ' { Box::new(Squeezed::new(bytes)) } else { Box::new(bytes) }
}

pub(super) fn is_blank(bytes: &[u8]) -> bool {
    bytes.iter().all(|&byte| byte.is_ascii_whitespace() || byte == 0x1A)
}

/// UTF-16 without a byte-order mark shows in the zeros of its ASCII characters.
pub(super) fn unmarked_utf_16(head: &[u8]) -> Option<&'static Encoding> {
    let zeros =
        |first: usize| head.iter().skip(first).step_by(2).filter(|&&byte| byte == 0).count();
    [(UTF_16LE, zeros(1)), (UTF_16BE, zeros(0))]
        .into_iter()
        .find(|own| 4 * own.1 > head.len())
        .map(|own| own.0)
}

/// The delimiter that a first line such as `sep=;` names, and that line's length.
pub(super) fn declared(head: &[u8]) -> Option<(u8, usize)> {
    let length = head.iter().position(|byte| b"\r\n".contains(byte))?;
    match head[..length].strip_prefix(b"\"").unwrap_or(&head[..length]) {
        [s, e, p, b'=', delimiter, ..] if [*s, *e, *p].eq_ignore_ascii_case(b"sep") => {
            Some((*delimiter, length))
        }
        _ => None,
    }
}

fn first_rows(head: &[u8], delimiter: u8) -> Vec<Vec<String>> {
    let rows = records(delimiter)
        .from_reader(prepared(head, delimiter))
        .into_byte_records()
        .map_while(Result::ok)
        .filter(|record| !is_blank(record.as_slice()));
    rows.take(SNIFFED_ROWS)
        .map(|record| record.iter().map(|cell| clean(&String::from_utf8_lossy(cell))).collect())
        .collected()
}

/// The commonest length, the longer on a tie, and how often it comes.
fn commonest(lengths: impl Iterator<Item = usize>) -> (usize, usize) {
    lengths
        .counts()
        .into_iter()
        .map(|(length, count)| (count, length))
        .max()
        .map_or((0, 0), |(count, length)| (length, count))
}

/// The one that splits the most rows alike. A comma loses ties, since it may be a decimal mark.
pub(super) fn delimiter(head: &[u8]) -> u8 {
    let agreement = |&delimiter: &u8| {
        let rows = first_rows(head, delimiter);
        match commonest(rows.iter().map(Vec::len)) {
            (2.., count) => (count, true),
            // A lone column of decimal commas is split in every row but its header.
            (_, count) => (count.min(1), false),
        }
    };
    let best = [b',', b'|', b';', b'\t']
        .into_iter()
        .max_by_key(agreement)
        .filter(|best| agreement(best).1)
        .unwrap_or(b',');
    let lines = first_rows(head, b';');
    let is_one_column = best == b','
        && lines.iter().skip(1).all(|row| row.len() == 1 && number(&row[0], ',').is_some())
        && lines.first().is_some_and(|row| !row[0].contains(','));
    let is_unsplit = first_rows(head, best).first().is_some_and(|row| row.len() == 1);
    if is_one_column {
        b';'
    } else if is_unsplit && is_spaced(head) {
        b' '
    } else {
        best
    }
}

fn is_value(cell: impl AsRef<str>) -> bool {
    let cell = cell.as_ref();
    number(cell, '.').or(number(cell, ',')).or(days(cell)).is_some()
}

/// The rows that are whole, if the file is longer than its head.
fn whole_rows(head: &[u8], delimiter: u8) -> Vec<Vec<String>> {
    let mut rows = first_rows(head, delimiter);
    rows.truncate(rows.len() - usize::from(head.len() as u64 >= HEAD_BYTES / 2 && rows.len() > 2));
    rows
}

/// Whether spaces split the rows alike into more than one cell, and these are not just words.
fn is_spaced(head: &[u8]) -> bool {
    let (rows, is_quoted) = (whole_rows(head, b' '), head.trim_ascii_start().starts_with(b"\""));
    let Some((header, rows)) = rows.split_first() else { return false };
    let (width, count) = commonest(rows.iter().map(Vec::len));
    let fits_header =
        width == header.len() || ((is_quoted || header.len() > 1) && has_row_names(head, b' '));
    width >= 2
        && 2 * count > rows.len()
        && fits_header
        && (is_quoted || rows.iter().flatten().any(is_value))
}

/// Whether the first row names all the columns but the first, whose cells name the rows.
pub(super) fn has_row_names(head: &[u8], delimiter: u8) -> bool {
    let rows = whole_rows(head, delimiter);
    let Some((header, rows @ [first, ..])) = rows.split_first() else { return false };
    let is_full = |row: &Vec<String>| row.last().is_some_and(|cell| !cell.is_empty());
    let is_quoted = head.trim_ascii_start().starts_with(b"\"");
    // A bare number there may be half of one with a decimal comma, unless the rows are counted.
    let is_name = |(k, row): (usize, &Vec<String>)| {
        is_quoted || delimiter != b',' || !is_value(&row[0]) || row[0] == (k + 1).to_string()
    };
    is_full(header)
        && rows.iter().any(is_full)
        && rows.iter().all(|row| row.len() == header.len() + 1)
        && rows.iter().map(|row| &row[0]).all_distinct()
        && rows.iter().enumerate().all(is_name)
        // Otherwise the first row is a title, and the second is the header.
        && (first.iter().any(is_value) || (header.len() > 1 && !rows.iter().flatten().any(is_value)))
}

/// The place of the header among the rows that are not empty: the first that is about as full as
/// the data and, if one of the first few is, holds no numbers.
pub(super) fn header(head: &[u8], delimiter: u8) -> Result<usize> {
    let rows = first_rows(head, delimiter);
    let reach = |row: &Vec<String>| {
        row.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1)
    };
    let width = commonest(rows.iter().map(reach)).0;

    let is_full = |row: &Vec<String>| {
        reach(row) >= width
            && 2 * row.iter().filter(|cell| !cell.is_empty()).count() >= width
            && !row[0].ends_with(':')
    };
    let Some(first) = rows.iter().position(is_full) else {
        return Err(Error::File("the file has no row of column names".into()));
    };
    let is_wordy = |row: &Vec<String>| is_full(row) && !row.iter().any(is_value);
    // Only details such as `Exported, 2024-01-31` come before a header and are as full as it is.
    let later = rows.iter().take(first + 6).position(is_wordy).filter(|_| width <= 2);
    match later.unwrap_or(first) {
        place if rows[place].iter().all(|cell| cell.is_empty() || is_value(cell)) => {
            Err(Error::File(
                "the first row holds numbers, not the names of the columns; add a header, or name \
                 its row"
                    .into(),
            ))
        }
        place => Ok(place),
    }
}
