//! Plain lines, which any thread can read: each is a whole row, and no cell has a quote within it.

use itertools::izip;

use super::cells::Cells;
use super::layout::is_blank;
use super::numeral::short_decimal;
use crate::runtime::items::Items;
use crate::runtime::parallel;

const PIECE_BYTES: usize = 1 << 17;

#[derive(Clone, Copy)]
pub(super) struct Lines<'a> {
    pub delimiter: u8,
    pub decimal: Option<char>,
    /// The header's first cell, which a row that repeats the header would start with.
    pub first_name: &'a [u8],
    pub has_row_names: bool,
    pub longest_cell: usize,
}

impl Lines<'_> {
    /// Adds the rows of `bytes`, which end a line, up to the first piece that is not plain. Gives how
    /// many bytes and rows that was. `spare` keeps the pieces' memory for the next call.
    pub fn read(
        self,
        bytes: &[u8],
        columns: &mut [Cells],
        spare: &mut Vec<Vec<Cells>>,
    ) -> (usize, usize) {
        let (mut pieces, mut rest) = (Vec::new(), bytes);
        while !rest.is_empty() {
            let least = PIECE_BYTES.max(256 * columns.len()).min(rest.len() - 1);
            let end = least + rest[least..].iter().take_while(|&&byte| byte != b'\n').count();
            pieces.push(&rest[..=end]);
            rest = &rest[end + 1..];
        }
        spare.resize_with(spare.len().max(pieces.len()), Vec::new);
        let counts = parallel::map(izip!(&pieces, &mut *spare), |(piece, own)| {
            own.resize_with(columns.len(), Cells::default);
            izip!(&mut *own, &*columns).for_each(|(own, whole)| own.follow(whole));
            self.read_piece(piece, own)
        });
        let counts = counts.into_iter().map_while(|own| own).into_vec();
        let share = if counts.len() > 1 { columns.len().div_ceil(8) } else { columns.len() };
        parallel::map(columns.chunks_mut(share).enumerate(), |(k, columns)| {
            for (j, column) in (k * share..).zip(columns) {
                spare[..counts.len()].iter().for_each(|piece| column.append(&piece[j]));
            }
        });
        (pieces[..counts.len()].iter().map(|own| own.len()).sum(), counts.iter().sum())
    }

    fn read_piece(self, mut rest: &[u8], columns: &mut [Cells]) -> Option<usize> {
        let (mut rows, last) = (0, columns.len() - 1);
        let is_decimal = self.decimal != Some(',') && !b"0123456789.-".contains(&self.delimiter);
        while !rest.is_empty() {
            if let Some(next) = line_end(rest) {
                rest = next;
                continue;
            }
            let (first, after) = self.cell(rest)?;
            if first == self.first_name || (is_blank(first) && self.is_empty(after)) {
                return None;
            }
            if self.has_row_names {
                rest = after.strip_prefix(&[self.delimiter])?;
            }
            for (j, column) in columns.iter_mut().enumerate() {
                let next = |after| {
                    if j == last {
                        line_end(after)
                    } else {
                        <[u8]>::strip_prefix(after, &[self.delimiter])
                    }
                };
                if is_decimal
                    && !column.is_factor
                    && let Some(number) = short_decimal(rest)
                    && let Some(after) = next(&rest[number.length..])
                {
                    column.push_number(
                        &rest[..number.length],
                        number.value,
                        number.prints_as_written,
                    );
                    rest = after;
                } else {
                    let (cell, after) = self.cell(rest)?;
                    column.push(cell, self.decimal);
                    rest = next(after)?;
                }
            }
            rows += 1;
        }
        Some(rows)
    }

    /// The first cell without its quotes, and what follows it.
    fn cell(self, bytes: &[u8]) -> Option<(&[u8], &[u8])> {
        let (inner, end) =
            bytes.strip_prefix(b"\"").map_or((bytes, self.delimiter), |own| (own, b'"'));
        let length =
            inner.iter().position(|&byte| byte == end || byte == b'\n' || byte == b'\r')?;
        let (cell, after) = (length <= self.longest_cell).then(|| inner.split_at(length))?;
        Some((cell, if inner.len() < bytes.len() { after.strip_prefix(b"\"")? } else { after }))
    }

    /// Whether the rest of the line may have nothing in it.
    fn is_empty(self, rest: &[u8]) -> bool {
        let mut line = rest.iter().take_while(|&&byte| byte != b'\n');
        line.all(|&byte| byte == self.delimiter || byte == b'"' || is_blank(&[byte]))
    }
}

#[inline(always)]
fn line_end(bytes: &[u8]) -> Option<&[u8]> {
    bytes.strip_prefix(b"\n").or_else(|| bytes.strip_prefix(b"\r\n"))
}
