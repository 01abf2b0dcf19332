//! Plain CSV files. DataFusion alone would match their columns by position, and take `NA` for text.

use std::collections::HashSet;
use std::fs::File;
use std::path::{Path, PathBuf};

use datafusion::arrow::csv::reader::Format;
use datafusion::arrow::datatypes::{DataType, Field, Schema};
use datafusion::common::ScalarValue;
use datafusion::functions::expr_fn::btrim;
use datafusion::prelude::{CsvReadOptions, DataFrame, SessionContext, cast, ident, lit, when};
use funigirls_core::__cluster::MARKERS;
use funigirls_core::{Chunks, Csv, Error, Frame, Result};
use itertools::Itertools;

use super::{absent, faulty, urls};
use crate::runtime::{unreadable, wait};

/// The rows of each file that decide whether a column is numbers or text.
const HEAD_ROWS: usize = 10_000;

/// How a file's cells are laid out.
#[derive(Clone, PartialEq)]
struct Layout {
    delimiter: u8,
    header: Vec<String>,
}

/// The first rows, as the reader of tables in memory sees them.
fn head(file: &Path) -> Result<Frame> {
    let mut first = None;
    let outcome = Csv::new().chunks(file, HEAD_ROWS).for_each_chunk(&mut |chunk| {
        first = Some(chunk);
        Err(Error::Cancelled)
    });
    first
        .map_or_else(|| outcome.map(|()| Frame::default()).map_err(|error| faulty(file, error)), Ok)
}

fn layout(file: &Path, head: &Frame) -> Result<Layout> {
    let header = |delimiter| {
        let format = Format::default().with_header(true).with_delimiter(delimiter);
        let schema = format.infer_schema(File::open(file).ok()?, Some(0)).ok()?.0;
        let header = schema
            .fields()
            .iter()
            .map(|own| own.name().trim_start_matches('\u{FEFF}').trim().to_owned())
            .collect_vec();
        head.column_names()
            .iter()
            .all(|name| header.iter().filter(|own| own == name).count() == 1)
            .then_some(Layout { delimiter, header })
    };
    // What the reader in memory would mend here, DataFusion would not.
    let doubt = head.notes().iter().find(|note| !note.starts_with('`'));
    let layout = b",;\t|".iter().find_map(|&own| header(own)).filter(|_| doubt.is_none());
    layout.ok_or_else(|| {
        let doubt = doubt.map_or("its first row does not name each column once", String::as_str);
        faulty(file, format!("it is not a plain UTF-8 table ({doubt}); read it into memory, or convert it to Parquet"))
    })
}

pub fn open(
    context: &SessionContext,
    files: &[PathBuf],
    notes: &mut Vec<String>,
) -> Result<DataFrame> {
    let (mut groups, mut texts, mut names) =
        (Vec::<(Layout, Vec<_>)>::new(), HashSet::new(), Vec::new());
    for file in files {
        let head = head(file)?;
        let layout = layout(file, &head)?;
        let is_text = |name: &&str| head.column(name).is_ok_and(|own| own.levels().is_some());
        texts.extend(head.column_names().into_iter().filter(is_text).map(String::from));
        notes.extend(head.notes().iter().map(|note| format!("{}: {note}", file.display())));
        names.push(head.column_names().into_iter().map(String::from).collect_vec());
        match groups.iter_mut().find(|group| group.0 == layout) {
            Some(group) => group.1.push(file),
            None => groups.push((layout, vec![file])),
        }
    }
    notes.extend(absent(
        files,
        &names.iter().map(|own| own.iter().map(String::as_str).collect()).collect_vec(),
    ));
    let read = |(Layout { delimiter, header }, files): (Layout, Vec<&PathBuf>)| {
        let schema = Schema::new(
            (0..header.len())
                .map(|place| Field::new(format!("cell {place}"), DataType::Utf8, true))
                .collect_vec(),
        );
        let column = |name: &String| {
            let cell = header
                .iter()
                .position(|own| own == name)
                .map(|place| btrim(vec![ident(schema.field(place).name()), lit(" \t\u{A0}")]));
            let (nothing, markers) =
                (lit(ScalarValue::Utf8(None)), MARKERS.into_iter().chain([""]).map(lit));
            let cell = cell.unwrap_or(nothing.clone());
            let value =
                when(cell.clone().in_list(markers.collect(), false), nothing).otherwise(cell)?;
            Ok(if texts.contains(name) { value } else { cast(value, DataType::Float64) }
                .alias(name))
        };
        let columns: datafusion::common::Result<Vec<_>> =
            names.iter().flatten().unique().map(column).collect();
        let (context, urls) = (context.clone(), urls(files)?);
        wait(async move {
            // A file that was split between tasks could be split inside a quoted cell.
            let options = CsvReadOptions::new()
                .file_extension("")
                .delimiter(delimiter)
                .newlines_in_values(true)
                .schema(&schema);
            context
                .read_csv(urls, options)
                .await
                .and_then(|rows| rows.select(columns?))
                .map_err(unreadable)
        })
    };
    let all = groups.into_iter().map(read).reduce(|a, b| a?.union(b?).map_err(unreadable));
    all.unwrap_or_else(|| context.read_empty().map_err(unreadable))
}
