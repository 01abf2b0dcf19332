//! Arrow record batches as frames, and back.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{self, UInt32Type};
use arrow_array::{
    Array, ArrayRef, ArrowPrimitiveType, BooleanArray, DictionaryArray, Float64Array, RecordBatch,
    RecordBatchOptions, StringArray,
};
use arrow_schema::{DataType, Field, Schema, TimeUnit};
use itertools::Itertools;

use super::{Buffer, Categories, Column, Data, Frame, MISSING, Numbers, Source, Storage};
use crate::{Error, Result};

fn each<T: ArrowPrimitiveType>(array: &dyn Array, value: impl Fn(T::Native) -> f64) -> Vec<f64> {
    array.as_primitive::<T>().iter().map(|own| own.map_or(f64::NAN, &value)).collect()
}

/// By way of their digits, so that each is the number that the same text in a file gives.
fn decimals<T: types::DecimalType<Native: std::fmt::Display>>(array: &dyn Array) -> Vec<f64> {
    let exponent = -i32::from(array.as_primitive::<T>().scale());
    each::<T>(array, |digits| format!("{digits}e{exponent}").parse().unwrap_or(f64::NAN))
}

/// Dates and times become days since 1970.
fn numbers(array: &dyn Array) -> Option<Vec<f64>> {
    macro_rules! convert {
        ($($pattern:pat => $type:ident / $unit:literal),*) => {
            match array.data_type() {
                $($pattern => Some(each::<types::$type>(array, |own| own as f64 / $unit)),)*
                DataType::Null => Some(vec![f64::NAN; array.len()]),
                DataType::Float16 => Some(each::<types::Float16Type>(array, f64::from)),
                DataType::Decimal32(..) => Some(decimals::<types::Decimal32Type>(array)),
                DataType::Decimal64(..) => Some(decimals::<types::Decimal64Type>(array)),
                DataType::Decimal128(..) => Some(decimals::<types::Decimal128Type>(array)),
                DataType::Decimal256(..) => Some(decimals::<types::Decimal256Type>(array)),
                _ => None,
            }
        };
    }
    convert!(
        DataType::Float64 => Float64Type / 1.0, DataType::Float32 => Float32Type / 1.0,
        DataType::Int8 => Int8Type / 1.0, DataType::Int16 => Int16Type / 1.0,
        DataType::Int32 => Int32Type / 1.0, DataType::Int64 => Int64Type / 1.0,
        DataType::UInt8 => UInt8Type / 1.0, DataType::UInt16 => UInt16Type / 1.0,
        DataType::UInt32 => UInt32Type / 1.0, DataType::UInt64 => UInt64Type / 1.0,
        DataType::Date32 => Date32Type / 1.0, DataType::Date64 => Date64Type / 864e5,
        DataType::Timestamp(TimeUnit::Second, _) => TimestampSecondType / 864e2,
        DataType::Timestamp(TimeUnit::Millisecond, _) => TimestampMillisecondType / 864e5,
        DataType::Timestamp(TimeUnit::Microsecond, _) => TimestampMicrosecondType / 864e8,
        DataType::Timestamp(TimeUnit::Nanosecond, _) => TimestampNanosecondType / 864e11
    )
}

fn texts(array: &dyn Array) -> Option<Vec<Option<&str>>> {
    Some(match array.data_type() {
        DataType::Utf8 => array.as_string::<i32>().iter().collect(),
        DataType::LargeUtf8 => array.as_string::<i64>().iter().collect(),
        DataType::Utf8View => array.as_string_view().iter().collect(),
        DataType::Dictionary(..) => {
            decoded(array, texts(array.as_any_dictionary().values())?, None)
        }
        _ => return None,
    })
}

fn decoded<T: Copy>(array: &dyn Array, values: Vec<T>, null: T) -> Vec<T> {
    let keys = if values.is_empty() {
        vec![0; array.len()]
    } else {
        array.as_any_dictionary().normalized_keys()
    };
    keys.into_iter()
        .enumerate()
        .map(|(row, key)| if array.is_null(row) { null } else { *values.get(key).unwrap_or(&null) })
        .collect()
}

fn column(chunks: &[&dyn Array], is_ordered: bool) -> Option<Column> {
    if let [only] = chunks
        && let Some(plain) =
            only.as_primitive_opt::<types::Float64Type>().filter(|plain| plain.null_count() == 0)
    {
        return Some(Numbers::from(Buffer::shared(plain.values().clone())).into());
    }
    if let Some(flags) =
        chunks.iter().map(|chunk| chunk.as_boolean_opt()).collect::<Option<Vec<_>>>()
    {
        return Some(flags.into_iter().flatten().collect());
    }
    let any_numbers = |chunk: &&dyn Array| match chunk.as_any_dictionary_opt() {
        Some(dictionary) => Some(decoded(*chunk, numbers(dictionary.values())?, f64::NAN)),
        None => numbers(*chunk),
    };
    if let Some(parts) = chunks.iter().map(any_numbers).collect::<Option<Vec<_>>>() {
        let all = Column::from(parts.concat());
        let dictionaries = chunks.iter().filter_map(|chunk| chunk.as_any_dictionary_opt());
        if !dictionaries.clone().any(|own| own.values().data_type().is_integer()) {
            return Some(all);
        }
        // A dictionary of integers holds codes, as pandas' categories do.
        let declared = dictionaries.filter(|_| is_ordered).filter_map(|own| numbers(own.values()));
        let declared = declared.flatten().map(Categories::label).collect_vec();
        return Some(all.to_factor().in_order(declared.iter().map(String::as_str)).into());
    }
    let factor = Categories::from_texts(
        chunks.iter().map(|chunk| texts(*chunk)).collect::<Option<Vec<_>>>()?.into_iter().flatten(),
    );
    let declared = chunks
        .iter()
        .filter(|_| is_ordered)
        .filter_map(|chunk| texts(chunk.as_any_dictionary_opt()?.values()));
    Some(factor.in_order(declared.flatten().flatten()).into())
}

impl Frame {
    /// The rows of these batches, which must agree in names and types. A lone batch's `f64` columns without
    /// nulls are shared, not copied.
    ///
    /// Text is a factor, and so is a dictionary of integers. An ordered dictionary keeps its order of levels. A column of another type
    /// is an error only when it is used.
    pub fn from_arrow(batches: &[RecordBatch]) -> Result<Self> {
        let Some(first) = batches.first() else { return Ok(Self::default()) };
        let columns = |batch: &RecordBatch| {
            let fields = batch.schema_ref().fields().iter();
            fields.map(|field| format!("`{}` ({})", field.name(), field.data_type())).collect_vec()
        };
        let usual = columns(first);
        if let Some((place, own)) = batches.iter().map(columns).find_position(|own| *own != usual) {
            let mut pairs = own
                .into_iter()
                .zip_longest(usual)
                .map(|pair| pair.or("nothing".into(), "nothing".into()));
            let (own, usual) = pairs.find(|pair| pair.0 != pair.1).unwrap_or_default();
            return Err(Error::Argument(format!(
                "the batches have different columns: batch {} has {own} where the first has {usual}",
                place + 1
            )));
        }
        Ok(Self::of_batches(first.schema_ref(), batches))
    }

    fn of_batches(schema: &Schema, batches: &[RecordBatch]) -> Self {
        let empty = Self::without_columns(batches.iter().map(RecordBatch::num_rows).sum());
        schema.fields().iter().enumerate().fold(empty, |frame, (j, field)| {
            let chunks = batches.iter().map(|batch| batch.column(j).as_ref()).collect_vec();
            frame.with_foreign(
                field.name(),
                column(&chunks, field.dict_is_ordered() == Some(true)),
                field.data_type(),
            )
        })
    }

    /// This frame as a batch. Missing values are nulls, and factors are ordered dictionaries.
    pub fn to_arrow(&self) -> Result<RecordBatch> {
        let array = |column: &Column| -> ArrayRef {
            match &column.0 {
                Storage::Numbers(values) => Arc::new(
                    values
                        .iter()
                        .map(|value| (!value.is_nan()).then_some(*value))
                        .collect::<Float64Array>(),
                ),
                Storage::Factor(factor) => {
                    let codes = factor.codes.iter().map(|&code| (code != MISSING).then_some(code));
                    if factor.logical {
                        return Arc::new(
                            codes.map(|code| Some(code? == 1)).collect::<BooleanArray>(),
                        );
                    }
                    Arc::new(DictionaryArray::<UInt32Type>::new(
                        codes.collect(),
                        Arc::new(StringArray::from_iter_values(&*factor.levels)),
                    ))
                }
            }
        };
        let arrays = self.columns().map(|own| array(own.1)).collect_vec();
        let fields = self.columns().zip(&arrays).map(|(own, array)| {
            Field::new(&**own.0, array.data_type().clone(), true).with_dict_is_ordered(true)
        });
        let options = RecordBatchOptions::new().with_row_count(Some(self.n_rows()));
        RecordBatch::try_new_with_options(
            Arc::new(Schema::new(fields.collect_vec())),
            arrays,
            &options,
        )
        .map_err(|error| Error::Argument(error.to_string()))
    }
}

#[diagnostic::do_not_recommend]
impl Data<Frame> for RecordBatch {
    fn source(&self) -> Source<'_, Frame> {
        Source::Columns(Frame::of_batches(self.schema_ref(), std::slice::from_ref(self)))
    }
}
