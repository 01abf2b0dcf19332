//! The bytes of a file, shared between the general reader of records and that of plain lines.

use std::io::{self, Read};

/// Enough for several threads, and little enough that their cells stay in cache.
const BYTES: usize = 1 << 21;

pub(super) struct Window<'a> {
    source: Box<dyn Read + 'a>,
    bytes: Vec<u8>,
    start: usize,
    /// So many of the next bytes are left to the general reader.
    irregular: usize,
    /// How many bytes that has been given, and whether the last two were `\r\n`.
    given: u64,
    ends_in_both: bool,
}

impl<'a> Window<'a> {
    pub fn new(source: Box<dyn Read + 'a>) -> Self {
        Self { source, bytes: Vec::new(), start: 0, irregular: 0, given: 0, ends_in_both: false }
    }

    fn refill(&mut self) -> io::Result<()> {
        self.bytes.drain(..std::mem::take(&mut self.start));
        let room = BYTES - self.bytes.len();
        self.source.by_ref().take(room as u64).read_to_end(&mut self.bytes).map(drop)
    }

    /// Up to `most` whole lines that follow the `used` bytes, if the general reader holds no others.
    pub fn lines(&mut self, used: u64, most: usize) -> io::Result<&[u8]> {
        let is_level = used == self.given || (self.ends_in_both && used + 1 == self.given);
        if self.irregular > 0 || !is_level || most == 0 {
            return Ok(&[]);
        }
        if self.start >= self.bytes.len() / 2 {
            self.refill()?;
        }
        let rest = &self.bytes[self.start..];
        let ends = || rest.iter().enumerate().filter(|own| *own.1 == b'\n').map(|own| own.0 + 1);
        let end = (most < rest.len())
            .then(|| ends().nth(most - 1))
            .flatten()
            .or_else(|| ends().next_back());
        self.irregular = if end.is_some() { 0 } else { rest.len() };
        Ok(&rest[..end.unwrap_or(0)])
    }

    /// Passes over those lines' first `taken` bytes, and leaves the rest to the general reader.
    pub fn advance(&mut self, taken: usize, left: usize) {
        self.start += taken;
        self.irregular = self.irregular.max(left);
    }
}

impl Read for Window<'_> {
    /// Beyond the irregular bytes it gives a line at a time, so that the reader holds none ahead.
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        if self.start == self.bytes.len() {
            self.refill()?;
        }
        let rest = &self.bytes[self.start..];
        let rest = &rest[..rest.len().min(out.len())];
        let line = || rest.iter().position(|&byte| byte == b'\n').map_or(rest.len(), |end| end + 1);
        let length = if self.irregular > 0 { self.irregular.min(rest.len()) } else { line() };
        out[..length].copy_from_slice(&rest[..length]);
        self.ends_in_both = rest[..length].ends_with(b"\r\n");
        self.irregular = self.irregular.saturating_sub(length);
        self.start += length;
        self.given += length as u64;
        Ok(length)
    }
}
