//! Arrow's arrays as frames.

use std::fmt::Display;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, new_empty_array};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Float64Type, Schema, TimeUnit};
use funigirls_core::__cluster::shared_numbers;
use funigirls_core::{Column, Frame};

/// Dates and times become days since 1970.
fn per_day(kind: &DataType) -> Option<f64> {
    Some(match kind {
        DataType::Date32 => 1.0,
        DataType::Timestamp(TimeUnit::Second, _) => 864e2,
        DataType::Date64 | DataType::Timestamp(TimeUnit::Millisecond, _) => 864e5,
        DataType::Timestamp(TimeUnit::Microsecond, _) => 864e8,
        DataType::Timestamp(TimeUnit::Nanosecond, _) => 864e11,
        _ => return None,
    })
}

pub fn is_text(kind: &DataType) -> bool {
    match kind {
        // A dictionary of integers holds codes, as pandas' categories do.
        DataType::Dictionary(_, values) => values.is_integer() || is_text(values),
        _ => kind.is_string(),
    }
}

fn numbers(array: &dyn Array, unit: f64) -> Option<Column> {
    let all = cast(array, &DataType::Float64).ok()?;
    let all = all.as_primitive::<Float64Type>();
    Some(if all.null_count() == 0 && unit == 1.0 {
        shared_numbers(all.values().clone())
    } else {
        all.iter().map(|own| own.map_or(f64::NAN, |own| own / unit)).collect()
    })
}

fn column(array: &dyn Array) -> Option<Column> {
    match array.data_type() {
        DataType::Boolean => Some(array.as_boolean().iter().collect()),
        DataType::Utf8View => Some(array.as_string_view().iter().collect()),
        kind if is_text(kind) => {
            Some(cast(array, &DataType::Utf8).ok()?.as_string::<i32>().iter().collect())
        }
        DataType::Dictionary(_, values) => column(&cast(array, values).ok()?),
        kind if kind.is_numeric() || kind.is_null() => numbers(array, 1.0),
        kind => numbers(&cast(array, &DataType::Int64).ok()?, per_day(kind)?),
    }
}

pub fn frame(names: &[impl AsRef<str>], arrays: &[ArrayRef], rows: usize) -> Frame {
    let named = names.iter().zip(arrays);
    funigirls_core::__cluster::frame(
        rows,
        named
            .map(|(name, array)| (name.as_ref(), column(array), array.data_type() as &dyn Display)),
    )
}

/// These columns, without rows.
pub fn empty(schema: &Schema) -> Frame {
    let (names, arrays): (Vec<_>, Vec<_>) = schema
        .fields()
        .iter()
        .map(|field| (field.name(), new_empty_array(field.data_type())))
        .unzip();
    frame(&names, &arrays, 0)
}
