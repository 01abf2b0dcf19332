//! Seeded rows, both in memory and in awkward files.

use std::fs::File;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use funigirls::Estimate;
use funigirls::prelude::*;
use funigirls_cluster::datafusion::arrow::array::{
    ArrayRef, Float64Array, RecordBatch, StringArray,
};
use funigirls_cluster::datafusion::arrow::{compute::cast, datatypes::DataType};
use funigirls_cluster::datafusion::parquet::arrow::ArrowWriter;

/// Evenly spread, and unrelated between streams.
fn uniform(row: usize, stream: f64) -> f64 {
    ((row as f64 * 12.9898 + stream * 78.233).sin() * 43758.5453).rem_euclid(1.0)
}

/// `x` has gaps, `far` is far from zero, and only the last rows have the first level of `g`.
pub fn claims(rows: usize) -> Frame {
    let each = |value: &dyn Fn(usize) -> f64| Vec::from_iter((0..rows).map(value));
    let level = |row: usize| if row >= rows - rows / 10 { "a" } else { ["b", "c", "d"][row % 3] };
    let eta =
        |row| 0.2 + 0.8 * uniform(row, 1.0) - 0.5 * uniform(row, 2.0) + 0.1 * (row % 3) as f64;
    let amount = |row| eta(row).exp() * -0.5 * (uniform(row, 3.0) * uniform(row, 4.0)).ln();
    Frame::builder()
        .column("x", each(&|row| if row % 37 == 5 { f64::NAN } else { uniform(row, 1.0) }))
        .column("z", each(&|row| uniform(row, 2.0)))
        .column("far", each(&|row| 1e6 + uniform(row, 5.0).powi(4)))
        .column("g", Vec::from_iter((0..rows).map(level)))
        .column("k", each(&|row| (row % 5) as f64))
        .column("w", each(&|row| (row % 4) as f64))
        .column("amount", each(&amount))
        .column("n", each(&|row| (2.0 * amount(row)).floor()))
        .column("y", each(&|row| f64::from(uniform(row, 6.0) < eta(row) / 2.0 + 0.15)))
        .build()
        .unwrap()
}

/// With the columns turned so many places, and the whole numbers of a type that follows that.
pub fn write_parquet(path: &Path, frame: &Frame, rows: Range<usize>, turn: usize) {
    let mut names = frame.column_names();
    let places = turn % names.len();
    names.rotate_left(places);
    let whole = [DataType::Int8, DataType::Int64, DataType::UInt16, DataType::Float64];
    let array = |name: &str| -> ArrayRef {
        let column = frame.column(name).unwrap();
        let Some(numbers) = column.numbers() else {
            return Arc::new(StringArray::from_iter(rows.clone().map(|row| column.level(row))));
        };
        let array = Float64Array::from_iter(
            numbers[rows.clone()].iter().map(|own| (!own.is_nan()).then_some(*own)),
        );
        cast(
            &array,
            if ["k", "w", "n", "y"].contains(&name) {
                &whole[turn % 4]
            } else {
                &DataType::Float64
            },
        )
        .unwrap()
    };
    let batch = RecordBatch::try_from_iter(names.iter().map(|name| (name, array(name)))).unwrap();
    let mut writer =
        ArrowWriter::try_new(File::create(path).unwrap(), batch.schema(), None).unwrap();
    writer.write(&batch).unwrap();
    writer.close().unwrap();
}

/// Files of unequal lengths, one without rows and one without bytes.
pub fn folder_of(frame: &Frame) -> tempfile::TempDir {
    let (folder, rows) =
        (tempfile::Builder::new().prefix("a [folder] ").tempdir().unwrap(), frame.n_rows());
    let ends = [0, 1, rows / 3, rows / 3, rows / 2, 3 * rows / 4, rows];
    for (part, ends) in ends.windows(2).enumerate() {
        write_parquet(
            &folder.path().join(format!("{part}.parquet")),
            frame,
            ends[0]..ends[1],
            part,
        );
    }
    ["empty.parquet", "_SUCCESS"]
        .iter()
        .for_each(|name| drop(File::create(folder.path().join(name))));
    folder
}

#[track_caller]
pub fn assert_close(a: Option<f64>, b: Option<f64>, scale: f64, what: &str) {
    let is_close =
        a.zip(b).map_or(a == b, |(a, b)| a == b || (a - b).abs() <= 1e-8 * b.abs().max(scale));
    assert!(is_close, "{what}: {a:?} {b:?}");
}

#[track_caller]
pub fn assert_same_estimates(found: &[Estimate], expected: &[Estimate], what: &str) {
    assert!(found.iter().map(Estimate::name).eq(expected.iter().map(Estimate::name)), "{what}");
    for (a, b) in found.iter().zip(expected) {
        assert_close(
            a.value(),
            b.value(),
            b.std_error().unwrap_or(0.0),
            &format!("{what}, {}", a.name()),
        );
        assert_close(a.std_error(), b.std_error(), 0.0, &format!("{what}, error of {}", a.name()));
    }
}

#[track_caller]
pub fn assert_same_fit(found: &impl Fitted, expected: &Fit) {
    let what = format!("{} ({})", expected.formula(), expected.description());
    assert_same_estimates(found.coefficients(), expected.coefficients(), &what);
    assert_close(Some(found.deviance()), Some(expected.deviance()), 0.0, &what);
    assert_close(found.null_deviance(), expected.null_deviance(), 0.0, &what);
    assert_close(found.aic(), expected.aic(), 0.0, &what);
    assert_close(found.dispersion(), expected.dispersion(), 0.0, &what);
    assert_eq!(
        (found.n_obs(), found.df_residual()),
        (expected.n_obs(), expected.df_residual()),
        "{what}"
    );
    assert_eq!(found.design().n_missing(), expected.design().n_missing(), "{what}");
    assert_eq!(found.warnings().len(), expected.warnings().len(), "{what}: {:?}", found.warnings());
    for (a, b) in found.parameters().iter().zip(expected.parameters()) {
        assert_close(a.value(), b.value(), 0.0, &what);
    }
}
