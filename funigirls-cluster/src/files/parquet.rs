//! Parquet files, whose columns may differ in order and width.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef, TimeUnit};
use datafusion::parquet::arrow::arrow_reader::ArrowReaderMetadata;
use datafusion::prelude::{DataFrame, ParquetReadOptions, SessionContext};
use funigirls_core::Result;
use itertools::Itertools;

use super::{absent, faulty, urls};
use crate::frames::is_text;
use crate::runtime::{unreadable, wait};

pub fn has_mark(file: &Path) -> bool {
    let mut mark = [0; 5];
    // A header of a CSV file goes on with text.
    File::open(file).and_then(|mut own| own.read_exact(&mut mark)).is_ok()
        && mark.starts_with(b"PAR1")
        && mark[4].is_ascii_control()
        && !mark[4].is_ascii_whitespace()
}

fn schema(file: &Path) -> Result<SchemaRef> {
    let opened = File::open(file).map_err(|error| faulty(file, error))?;
    Ok(ArrowReaderMetadata::load(&opened, Default::default())
        .map_err(|error| faulty(file, error))?
        .schema()
        .clone())
}

/// A type that holds the values of both, and means the same to a model.
fn wider(a: &DataType, b: &DataType) -> Option<DataType> {
    let is_time = |own: &DataType| {
        matches!(own, DataType::Date32 | DataType::Date64 | DataType::Timestamp(..))
    };
    let is_whole = |own: &DataType| own.is_integer() && *own != DataType::UInt64;
    Some(match (a, b) {
        _ if a == b => a.clone(),
        (DataType::Null, own) | (own, DataType::Null) => own.clone(),
        _ if is_text(a) && is_text(b) => DataType::Utf8,
        _ if is_whole(a) && is_whole(b) => DataType::Int64,
        _ if a.is_numeric() && b.is_numeric() => DataType::Float64,
        _ if is_time(a) && is_time(b) => {
            DataType::Timestamp(TimeUnit::Microsecond, Some("+00:00".into()))
        }
        _ => return None,
    })
}

pub fn open(
    context: &SessionContext,
    files: &[PathBuf],
    notes: &mut Vec<String>,
) -> Result<DataFrame> {
    let (schemas, mut fields): (Vec<_>, Vec<Field>) =
        (files.iter().map(|file| schema(file)).try_collect()?, Vec::new());
    for (file, schema) in files.iter().zip(&schemas).dedup_by(|a, b| a.1 == b.1) {
        for field in schema.fields() {
            let (name, kind) = (field.name(), field.data_type());
            let Some(known) = fields.iter_mut().find(|own| own.name() == name) else {
                fields.push(Field::new(name, kind.clone(), true));
                continue;
            };
            let clash = || {
                faulty(
                    file,
                    format!(
                        "its column `{name}` is of type {kind}, but of type {} in an earlier file",
                        known.data_type()
                    ),
                )
            };
            known.set_data_type(wider(known.data_type(), kind).ok_or_else(clash)?);
        }
    }
    let names =
        schemas.iter().map(|own| own.fields().iter().map(|field| field.name().as_str()).collect());
    notes.extend(absent(files, &names.collect_vec()));
    let (context, urls, schema) = (context.clone(), urls(files)?, Schema::new(fields));
    wait(async move {
        context
            .read_parquet(urls, ParquetReadOptions::new().file_extension("").schema(&schema))
            .await
            .map_err(unreadable)
    })
}
