//! Delimited text as a frame.

use std::path::Path;

use itertools::Itertools;

use super::{Categories, Column, Frame, MISSING};
use crate::{Error, Result};

impl Frame {
    /// Reads a comma-separated UTF-8 file whose first row names the columns.
    pub fn read_csv(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        Self::from_csv(
            std::fs::read(path)
                .map_err(|error| Error::Read(format!("cannot read {}: {error}", path.display())))?,
        )
    }

    /// The same from text in memory.
    pub fn from_csv(text: impl AsRef<[u8]>) -> Result<Self> {
        let failed = |error: csv::Error| Error::Read(error.to_string());
        let mut reader = csv::ReaderBuilder::new().trim(csv::Trim::All).from_reader(text.as_ref());
        let names = reader.headers().map_err(failed)?.clone();
        let records: Vec<_> = reader.records().try_collect().map_err(failed)?;
        let mut frame = Frame::builder();
        for (j, name) in names.iter().enumerate() {
            let cells = records
                .iter()
                .map(|record| Some(&record[j]).filter(|cell| !matches!(*cell, "" | "NA")));
            let numbers = cells
                .clone()
                .map(|cell| cell.map_or(Ok(f64::NAN), str::parse))
                .collect::<Result<Vec<f64>, _>>();
            let flags = cells
                .clone()
                .map(|cell| match cell {
                    None => Some(MISSING),
                    Some("TRUE") => Some(1),
                    Some("FALSE") => Some(0),
                    _ => None,
                })
                .collect::<Option<Vec<_>>>();
            let column: Column = match (numbers, flags) {
                (Ok(numbers), _) => numbers.into(),
                (_, Some(codes)) => Categories::logical(codes).into(),
                _ => Categories::from_texts(cells).into(),
            };
            frame = frame.column(name, column);
        }
        frame.build()
    }
}
