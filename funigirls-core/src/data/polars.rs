//! Polars frames as frames, and back.

use polars_core::prelude::{
    self as polars, DataFrame, DataType, Float64Chunked, FrozenCategories, TimeUnit,
};

use super::{Buffer, Categories, Column, Data, Frame, Numbers, Source, Storage};
use crate::{Error, Result};

/// One chunk without nulls.
struct Plain(Float64Chunked);

impl AsRef<[f64]> for Plain {
    fn as_ref(&self) -> &[f64] {
        self.0.cont_slice().unwrap_or_default()
    }
}

fn column(own: &polars::Column) -> Option<Column> {
    let own = own.as_materialized_series();
    let numbers = |unit: f64| {
        let values = own.to_physical_repr().cast(&DataType::Float64).ok()?.f64().ok()?.clone();
        Some(match values.cont_slice() {
            Ok(_) if unit == 1.0 => Numbers::from(Buffer::shared(Plain(values))).into(),
            _ => values
                .iter()
                .map(|value| value.map_or(f64::NAN, |value| value / unit))
                .collect::<Numbers>()
                .into(),
        })
    };
    let texts =
        || Some(Categories::from_texts(own.cast(&DataType::String).ok()?.str().ok()?.iter()));
    match own.dtype() {
        DataType::Boolean => Some(own.bool().ok()?.iter().collect()),
        DataType::String | DataType::Categorical(..) => texts().map(Into::into),
        DataType::Enum(levels, _) => {
            Some(texts()?.in_order(levels.categories().values_iter()).into())
        }
        // By way of their digits, so that each is the number that the same text in a file gives.
        kind if kind.is_decimal() => {
            let digits = own.cast(&DataType::String).ok()?;
            Some(digits.str().ok()?.iter().map(|text| text?.parse::<f64>().ok()).collect())
        }
        DataType::Datetime(TimeUnit::Milliseconds, _) => numbers(864e5),
        DataType::Datetime(TimeUnit::Microseconds, _) => numbers(864e8),
        DataType::Datetime(TimeUnit::Nanoseconds, _) => numbers(864e11),
        kind if kind.is_primitive_numeric() || matches!(kind, DataType::Date | DataType::Null) => {
            numbers(1.0)
        }
        _ => None,
    }
}

impl Frame {
    /// The columns of a Polars frame. One of `f64` in one chunk, without nulls, is shared and not
    /// copied.
    ///
    /// Strings and categoricals are factors, and an enum keeps its order of levels. Dates become
    /// days since 1970. A column of another type is an error only when it is used.
    pub fn from_polars(frame: &DataFrame) -> Self {
        let add = |all: Self, own: &polars::Column| {
            all.with_foreign(own.name(), column(own), own.dtype())
        };
        frame.columns().iter().fold(Self::without_columns(frame.height()), add)
    }

    /// This frame for Polars. Missing values are nulls, and factors are enums.
    pub fn to_polars(&self) -> Result<DataFrame> {
        let convert = |(name, own): (&super::Name, &Column)| {
            let (name, rows) = ((**name).into(), 0..self.n_rows());
            match &own.0 {
                Storage::Numbers(values) => Ok(polars::Column::new(
                    name,
                    Vec::from_iter(values.iter().map(|value| (!value.is_nan()).then_some(*value))),
                )),
                Storage::Factor(factor) if factor.logical => Ok(polars::Column::new(
                    name,
                    Vec::from_iter(rows.map(|row| Some(own.level(row)? == "true"))),
                )),
                Storage::Factor(factor) => {
                    let levels = FrozenCategories::new(factor.levels.iter().map(|level| &**level))?;
                    polars::Column::new(name, Vec::from_iter(rows.map(|row| own.level(row))))
                        .cast(&DataType::from_frozen_categories(levels))
                }
            }
        };
        let columns = self.columns().map(convert).collect::<polars::PolarsResult<_>>();
        columns
            .and_then(|columns| DataFrame::new(self.n_rows(), columns))
            .map_err(|error| Error::Argument(error.to_string()))
    }
}

#[diagnostic::do_not_recommend]
impl Data<Frame> for DataFrame {
    fn source(&self) -> Source<'_, Frame> {
        Source::Columns(Frame::from_polars(self))
    }
}
