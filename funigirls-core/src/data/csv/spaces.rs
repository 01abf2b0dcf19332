//! Tables whose cells are set apart by runs of spaces, as R's `write.table` saves them.

use std::io::{self, Read};

/// The same table with one space between cells, and with quotes inside quotes doubled.
pub(super) struct Squeezed<R> {
    bytes: io::Bytes<io::BufReader<R>>,
    /// What is to come out before anything more is read, the next last.
    pending: Vec<u8>,
    /// The last byte that was not a space.
    last: u8,
    is_quoted: bool,
    is_escaped: bool,
    has_gap: bool,
}

impl<R: Read> Squeezed<R> {
    pub fn new(bytes: R) -> Self {
        let bytes = io::BufReader::new(bytes).bytes();
        Self {
            bytes,
            pending: Vec::new(),
            last: b'\n',
            is_quoted: false,
            is_escaped: false,
            has_gap: false,
        }
    }

    fn accept(&mut self, byte: u8) {
        let is_break = |byte: u8| byte == b'\n' || byte == b'\r';
        match byte {
            b'"' if std::mem::take(&mut self.is_escaped) => self.pending.extend(b"\"\""),
            _ if std::mem::take(&mut self.is_escaped) => self.pending.extend([byte, b'\\']),
            b'\\' if self.is_quoted => self.is_escaped = true,
            b' ' | b'\t' if !self.is_quoted => self.has_gap = true,
            _ => {
                let has_gap = std::mem::take(&mut self.has_gap);
                self.pending.push(byte);
                self.pending
                    .extend((has_gap && !is_break(byte) && !is_break(self.last)).then_some(b' '));
                // A quote in the middle of a cell opens nothing, unless it is the second of two.
                let may_open = has_gap || is_break(self.last) || self.last == b'"';
                self.is_quoted ^= byte == b'"' && (self.is_quoted || may_open);
                self.last = byte;
            }
        }
    }
}

impl<R: Read> Read for Squeezed<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        for (filled, place) in out.iter_mut().enumerate() {
            *place = loop {
                if let Some(byte) = self.pending.pop() {
                    break byte;
                }
                match self.bytes.next() {
                    Some(byte) => self.accept(byte?),
                    None => return Ok(filled),
                }
            };
        }
        Ok(out.len())
    }
}
