//! The encoding, the delimiter and the header, from the start of a file.

use csv::{ByteRecord, ReaderBuilder};
use encoding_rs::{Encoding, UTF_16BE, UTF_16LE};
use itertools::Itertools;

use super::numeral::{clean, days, number};
use crate::{Error, Result};

/// How many rows the guesses look at.
const SNIFFED_ROWS: usize = 60;

pub(super) fn records(delimiter: u8) -> ReaderBuilder {
    let mut builder = ReaderBuilder::new();
    builder.delimiter(delimiter).has_headers(false).flexible(true).buffer_capacity(1 << 16);
    builder
}

pub(super) fn is_empty(record: &ByteRecord) -> bool {
    record.as_slice().iter().all(|&byte| byte.is_ascii_whitespace() || byte == 0x1A)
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
        .from_reader(head)
        .into_byte_records()
        .map_while(Result::ok)
        .filter(|record| !is_empty(record));
    rows.take(SNIFFED_ROWS)
        .map(|record| record.iter().map(|cell| clean(&String::from_utf8_lossy(cell))).collect())
        .collect()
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
    if is_one_column { b';' } else { best }
}

/// The place of the header among the rows that are not empty: the first that is about as full as
/// the data and, if one of the first few is, holds no numbers.
pub(super) fn header(head: &[u8], delimiter: u8) -> Result<usize> {
    let rows = first_rows(head, delimiter);
    let reach = |row: &Vec<String>| {
        row.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1)
    };
    let width = commonest(rows.iter().map(reach)).0;
    let is_value = |cell: &String| number(cell, '.').or(number(cell, ',')).or(days(cell)).is_some();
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
