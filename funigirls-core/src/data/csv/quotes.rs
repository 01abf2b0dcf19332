//! Quotes that join rows, as against those around a cell of several lines.

use csv::ByteRecord;
use itertools::Itertools;

use super::column::resembles_marker;
use super::numeral::{clean, number};
use crate::runtime::items::Items;

/// Follows the file, where it makes an empty row unless a quote is still open.
pub(super) const END: &[u8] = b"\n\x1A\x1A\x1A";

/// What is wrong with the line breaks in this record's cells, if it has any.
pub(super) fn objection(
    record: &ByteRecord,
    delimiter: u8,
    are_trusted: bool,
) -> Option<&'static str> {
    let bytes = record.as_slice();
    if !bytes.contains(&b'\n') && !bytes.contains(&b'\r') {
        return None;
    }
    if bytes.ends_with(END) {
        return Some("opens a quote that is never closed");
    }
    let delimiter = char::from(delimiter);
    let cells = record.iter().map(String::from_utf8_lossy).into_vec();
    let joins = |place: usize| joins_rows(&cells, place, delimiter);
    (!are_trusted && (0..cells.len()).any(joins)).then_some(
        "has a quote, or a ditto mark, that joins it to the next rows; mend that, or ask to keep \
         line breaks if the cell has several lines",
    )
}

/// Whether the cell at `place` has lines that, but for its quotes, would be rows like the first.
fn joins_rows(cells: &[std::borrow::Cow<str>], place: usize, delimiter: char) -> bool {
    let cell = cells[place].replace("\r\n", "\n").replace('\r', "\n");
    if !cell.contains('\n') {
        return false;
    }
    let split = |line| str::split(line, delimiter).into_vec();
    let mut lines = cell.split('\n').map(split).into_vec();
    lines[0].splice(..0, cells[..place].iter().map(|cell| &**cell));
    lines
        .last_mut()
        .into_iter()
        .for_each(|last| last.extend(cells[place + 1..].iter().map(|cell| &**cell)));
    let (first, rest) = (&lines[0], &lines[1..]);

    let is_number = |text: &str| number(&clean(text), '.').or(number(&clean(text), ',')).is_some();
    let could_be_number =
        |text: &str| is_number(text) || text.trim().is_empty() || resembles_marker(text.trim());
    let numeric = first.iter().positions(|text| is_number(text)).into_vec();
    let is_ditto = cell.starts_with([delimiter, '\n']) && cell.ends_with([delimiter, '\n']);
    let is_row = |line: &&Vec<&str>| {
        line.len() == first.len()
            && (is_ditto
                || (numeric.iter().all(|&j| could_be_number(line[j]))
                    && (first.len() > 2 || numeric.iter().any(|&j| is_number(line[j])))))
    };
    first.len() >= cells.len() && 2 * rest.iter().filter(is_row).count() >= rest.len()
}
