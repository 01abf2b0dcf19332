//! Tables as people save them.

mod cells;
mod column;
mod layout;
mod lines;
mod numeral;
mod quotes;
mod reader;
mod records;
mod spaces;
mod totals;
mod window;

use std::io::Read;
use std::path::Path;

pub(crate) use reader::Reader;

use super::Frame;
use crate::runtime::items::Items;
use crate::{Error, Result};

/// How to read delimited text. Whatever is not set is worked out from the file.
///
/// A guess that could be wrong is among the frame's [`notes`](Frame::notes). A column that is
/// ambiguous is an error when it is used, and costs the others nothing. Rows count from 1 after
/// the header, without the empty ones.
///
/// ```
/// use funigirls::prelude::*;
/// use funigirls::Csv;
///
/// let table = Csv::new().decimal(',').parse("dose;deaths\n1,250;3\n".as_bytes())?;
/// assert_eq!(table.column("dose")?.numbers(), Some(&[1.25][..]));
/// # Ok::<(), funigirls::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Csv {
    encoding: Option<String>,
    delimiter: Option<u8>,
    decimal: Option<char>,
    header: Option<usize>,
    missing: Option<Vec<String>>,
    factors: Vec<String>,
    skipped: Vec<usize>,
    keeps_totals: bool,
    keeps_line_breaks: bool,
}

impl Csv {
    /// Guesses everything.
    pub fn new() -> Self {
        Self::default()
    }

    /// The encoding, by a label such as `utf-16le` or `windows-1250`. A byte-order mark overrules
    /// it.
    pub fn encoding(self, label: &str) -> Self {
        Self { encoding: Some(label.into()), ..self }
    }

    /// What separates the cells, such as `b';'`. A space stands for any run of spaces and tabs.
    pub fn delimiter(self, delimiter: u8) -> Self {
        Self { delimiter: Some(delimiter), ..self }
    }

    /// The decimal mark, `'.'` or `','`. The other may then group thousands.
    pub fn decimal(self, mark: char) -> Self {
        Self { decimal: Some(mark), ..self }
    }

    /// Which of the file's rows names the columns, counted from 1 without the empty ones.
    pub fn header(self, row: usize) -> Self {
        Self { header: Some(row), ..self }
    }

    /// What stands for a missing value, besides an empty cell. A number does so however it is
    /// written. The default is `NA`, `N/A`, `n/a`, `#N/A`, `NaN` and `NULL`, and among numbers
    /// these in any letter case.
    pub fn missing(self, markers: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { missing: Some(markers.into_iter().map(Into::into).collected()), ..self }
    }

    /// Reads this column as a factor, with its levels as they are written.
    pub fn factor(mut self, column: &str) -> Self {
        self.factors.push(column.into());
        self
    }

    /// Leaves out a row, such as one of units or totals.
    pub fn skip_row(mut self, row: usize) -> Self {
        self.skipped.push(row);
        self
    }

    /// Takes the last row for data even if it looks like totals.
    pub fn keep_totals(self) -> Self {
        Self { keeps_totals: true, ..self }
    }

    /// Takes a quoted cell of several lines for one cell even if its lines look like rows.
    pub fn keep_line_breaks(self) -> Self {
        Self { keeps_line_breaks: true, ..self }
    }

    /// Reads a file.
    pub fn read(&self, path: impl AsRef<Path>) -> Result<Frame> {
        self.parse(open(path.as_ref())?)
    }

    /// Reads any stream of bytes.
    pub fn parse(&self, bytes: impl Read) -> Result<Frame> {
        Reader::new(self, bytes)?.next_rows(usize::MAX)
    }
}

pub(crate) fn open(path: &Path) -> Result<std::fs::File> {
    std::fs::File::open(path)
        .map_err(|error| Error::File(format!("cannot read {}: {error}", path.display())))
}

impl Frame {
    /// Reads a delimited file, guessing as [`Csv`] does.
    pub fn read_csv(path: impl AsRef<Path>) -> Result<Self> {
        Csv::new().read(path)
    }

    /// The same from text in memory.
    pub fn from_csv(text: impl AsRef<[u8]>) -> Result<Self> {
        Csv::new().parse(text.as_ref())
    }
}

#[cfg(feature = "cluster")]
pub use column::MARKERS;
