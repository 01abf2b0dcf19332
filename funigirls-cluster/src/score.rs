//! A saved model's predictions as a scalar function.

use std::hash::{Hash, Hasher};
use std::sync::{Arc, Mutex, PoisonError};

use datafusion::arrow::array::Float64Array;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::exec_datafusion_err;
use datafusion::logical_expr::{
    ColumnarValue, Expr, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility,
};
use datafusion::prelude::{DataFrame, ident, lit};
use funigirls_core::{Error, Result, SavedModel};
use itertools::Itertools;

use crate::frames;
use crate::runtime::{compute, external, unreadable};

#[derive(Debug)]
struct Predict {
    name: String,
    signature: Signature,
    source: Arc<Source>,
}

#[derive(Debug)]
enum Source {
    Given(SavedModel),
    /// The first argument is the model's document. This is the last one that was read.
    Argument(Mutex<Option<(String, SavedModel)>>),
}

impl Predict {
    fn function(name: &str, source: Source) -> ScalarUDF {
        let signature = match &source {
            Source::Given(model) if model.columns().is_empty() => {
                Signature::nullary(Volatility::Immutable)
            }
            Source::Given(model) => Signature::any(model.columns().len(), Volatility::Immutable),
            Source::Argument(_) => Signature::variadic_any(Volatility::Immutable),
        };
        Self { name: name.into(), signature, source: Arc::new(source) }.into()
    }

    /// The model, and the arguments that are its columns.
    fn model<'a>(
        &self,
        arguments: &'a [ColumnarValue],
    ) -> datafusion::common::Result<(SavedModel, &'a [ColumnarValue])> {
        match (&*self.source, arguments) {
            (Source::Given(model), _) => Ok((model.clone(), arguments)),
            (Source::Argument(last), [ColumnarValue::Scalar(first), rest @ ..]) => {
                let (text, mut last) = (
                    first.try_as_str().flatten().unwrap_or_default(),
                    last.lock().unwrap_or_else(PoisonError::into_inner),
                );
                let known = match last.take().filter(|own| own.0 == text) {
                    Some(known) => known,
                    None => (text.into(), SavedModel::from_json(text).map_err(external)?),
                };
                Ok((last.insert(known).1.clone(), rest))
            }
            _ => Err(exec_datafusion_err!(
                "{} needs a saved model for its first argument",
                self.name
            )),
        }
    }
}

impl PartialEq for Predict {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name && Arc::ptr_eq(&self.source, &other.source)
    }
}

impl Eq for Predict {}

impl Hash for Predict {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.name.hash(state);
    }
}

impl ScalarUDFImpl for Predict {
    fn name(&self) -> &str {
        &self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _: &[DataType]) -> datafusion::common::Result<DataType> {
        Ok(DataType::Float64)
    }

    fn invoke_with_args(
        &self,
        call: ScalarFunctionArgs,
    ) -> datafusion::common::Result<ColumnarValue> {
        let (model, columns) = self.model(&call.args)?;
        let arrays: Vec<_> =
            columns.iter().map(|own| own.to_array(call.number_rows)).try_collect()?;
        let rows = frames::frame(&model.columns(), &arrays, call.number_rows);
        let rowless = |error| external(Error::Argument(funigirls_core::__cluster::fault(error)));
        let predictions = compute(|| model.predict(&rows)).map_err(rowless)?.into_iter();
        Ok(ColumnarValue::Array(Arc::new(Float64Array::from_iter(
            predictions.map(|own| (!own.is_nan()).then_some(own)),
        ))))
    }
}

/// A function for SQL in this process, whose arguments are the model's
/// [`columns`](SavedModel::columns) in that order, and whose value is its prediction.
pub fn scoring_function(name: &str, model: &SavedModel) -> ScalarUDF {
    Predict::function(name, Source::Given(model.clone()))
}

/// The function that executors know.
pub fn function() -> ScalarUDF {
    Predict::function("funigirls_predict", Source::Argument(Mutex::default()))
}

/// The model's columns, once it is known to predict from them.
fn arguments(rows: &DataFrame, model: &SavedModel, name: &str) -> Result<Vec<Expr>> {
    if rows.schema().has_column_with_unqualified_name(name) {
        return Err(Error::Argument(format!("the table has a column `{name}` already")));
    }
    model.predict(&frames::empty(rows.schema().as_arrow()))?;
    Ok(model.columns().into_iter().map(ident).collect())
}

pub fn with_predictions(rows: DataFrame, model: &SavedModel, name: &str) -> Result<DataFrame> {
    let call = scoring_function(name, model).call(arguments(&rows, model, name)?);
    rows.with_column(name, call).map_err(unreadable)
}

pub fn with_portable_predictions(
    rows: DataFrame,
    model: &SavedModel,
    name: &str,
) -> Result<DataFrame> {
    let document = model.to_json()?;
    let columns = arguments(&rows, &SavedModel::from_json(&document)?, name)?;
    crate::parts::check_size("the model's coefficients", document.len())?;
    rows.with_column(name, function().call([vec![lit(document)], columns].concat()))
        .map_err(unreadable)
}
