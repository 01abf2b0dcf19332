//! Sources of rows that can be read again.

use crate::Result;
use crate::data::{Data, Frame, Source};

/// A source of chunks that gives the same rows each time it is read.
///
/// A slice or vector of frames, Arrow batches or Polars frames is one, and so is a closure that
/// starts an iterator of `Result<Frame>`.
pub trait Chunks {
    /// Calls `visit` with each chunk in turn, and stops at the first error.
    fn for_each_chunk(&self, visit: &mut dyn FnMut(Frame) -> Result<()>) -> Result<()>;
}

impl<F: Fn() -> I, I: IntoIterator<Item = Result<Frame>>> Chunks for F {
    fn for_each_chunk(&self, visit: &mut dyn FnMut(Frame) -> Result<()>) -> Result<()> {
        self().into_iter().try_for_each(|chunk| visit(chunk?))
    }
}

impl<D: Data<Frame>> Chunks for [D] {
    fn for_each_chunk(&self, visit: &mut dyn FnMut(Frame) -> Result<()>) -> Result<()> {
        self.iter().try_for_each(|chunk| match chunk.source() {
            Source::Columns(frame) => visit(frame),
            Source::Rows(frames) => frames.iter().cloned().try_for_each(&mut *visit),
        })
    }
}

impl<D: Data<Frame>> Chunks for Vec<D> {
    fn for_each_chunk(&self, visit: &mut dyn FnMut(Frame) -> Result<()>) -> Result<()> {
        self[..].for_each_chunk(visit)
    }
}

/// A delimited file as chunks, from [`Csv::chunks`](crate::Csv::chunks).
#[cfg(feature = "csv")]
#[derive(Clone, Debug)]
pub struct CsvChunks {
    options: crate::Csv,
    path: std::path::PathBuf,
    rows: usize,
}

#[cfg(feature = "csv")]
impl crate::Csv {
    /// A file to be read so many rows at a time. A column that has had words stays a factor; one
    /// whose first words come late needs [`factor`](Self::factor).
    pub fn chunks(self, path: impl Into<std::path::PathBuf>, rows: usize) -> CsvChunks {
        CsvChunks { options: self, path: path.into(), rows: rows.max(1) }
    }
}

#[cfg(feature = "csv")]
impl Chunks for CsvChunks {
    fn for_each_chunk(&self, visit: &mut dyn FnMut(Frame) -> Result<()>) -> Result<()> {
        let mut reader =
            crate::data::csv::Reader::new(&self.options, crate::data::csv::open(&self.path)?)?;
        while !reader.is_finished() {
            visit(reader.next_rows(self.rows)?)?;
        }
        Ok(())
    }
}
