//! A pass as an aggregate function, which is how it reaches the executors.

use datafusion::arrow::array::{ArrayRef, AsArray};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, ScalarValue, exec_datafusion_err};
use datafusion::logical_expr::expr::AggregateFunctionParams;
use datafusion::logical_expr::function::AccumulatorArgs;
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, Expr, Signature, Volatility,
};
use datafusion::physical_expr::expressions::Literal;
use datafusion::prelude::{ident, lit};
use funigirls_core::__cluster::{Pass, Tally};

use crate::runtime::{compute, external};
use crate::{frames, parts};

/// An executor of another release lacks the function, and says so.
const NAME: &str = concat!("funigirls_pass_", env!("CARGO_PKG_VERSION"));

#[derive(Debug, PartialEq, Eq, Hash)]
struct PassFunction(Signature);

pub fn function() -> AggregateUDF {
    PassFunction(Signature::variadic_any(Volatility::Volatile)).into()
}

/// The bytes of the pass's tally over these columns.
pub fn call(pass: &Pass, names: &[String]) -> funigirls_core::Result<Expr> {
    let bytes = parts::encode(&(names, pass))?;
    parts::check_size("the formulas and their levels", bytes.len())?;
    // An argument is repeated for each row, which costs a dictionary one byte.
    let argument = ScalarValue::Dictionary(
        Box::new(DataType::UInt8),
        Box::new(ScalarValue::Binary(Some(bytes))),
    );
    Ok(function().call([lit(argument)].into_iter().chain(names.iter().map(ident)).collect()))
}

impl AggregateUDFImpl for PassFunction {
    fn name(&self) -> &str {
        NAME
    }

    fn schema_name(&self, _: &AggregateFunctionParams) -> Result<String> {
        Ok("tally".into())
    }

    fn human_display(&self, arguments: &AggregateFunctionParams) -> Result<String> {
        self.schema_name(arguments)
    }

    fn display_name(&self, arguments: &AggregateFunctionParams) -> Result<String> {
        self.schema_name(arguments)
    }

    fn signature(&self) -> &Signature {
        &self.0
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(DataType::Binary)
    }

    fn accumulator(&self, arguments: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        let first = arguments.exprs.first().and_then(|own| own.downcast_ref::<Literal>());
        if let Some(ScalarValue::Dictionary(_, value)) = first.map(Literal::value)
            && let ScalarValue::Binary(Some(bytes)) = &**value
        {
            let (names, pass) = parts::decode(bytes).map_err(external)?;
            return Ok(Box::new(Sums { names, pass, tally: Tally::default(), parts: Vec::new() }));
        }
        Err(exec_datafusion_err!("{NAME} needs a pass for its first argument"))
    }
}

#[derive(Debug)]
struct Sums {
    names: Vec<String>,
    pass: Pass,
    tally: Tally,
    /// The tallies of other partitions.
    parts: Vec<Vec<u8>>,
}

fn message(tally: &Tally) -> funigirls_core::Result<ScalarValue> {
    let bytes = parts::encode(tally)?;
    parts::check_size("the sums of a pass", bytes.len()).map(|()| ScalarValue::Binary(Some(bytes)))
}

impl Accumulator for Sums {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        if let Some((argument, columns)) = values.split_first().filter(|own| !own.0.is_empty()) {
            let chunk = frames::frame(&self.names, columns, argument.len());
            self.tally.witness(&chunk);
            compute(|| self.pass.add(&mut self.tally, &chunk));
        }
        Ok(())
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        Ok(vec![self.evaluate()?])
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        let states = states.iter().filter_map(|own| own.as_binary_opt::<i32>());
        self.parts.extend(states.flatten().flatten().map(<[u8]>::to_vec));
        Ok(())
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        let others = parts::total(&self.pass, std::mem::take(&mut self.parts)).map_err(external)?;
        self.tally = self.pass.merge(others, std::mem::take(&mut self.tally));
        message(&self.tally).map_err(external)
    }

    fn size(&self) -> usize {
        size_of::<Self>() + self.parts.iter().map(Vec::len).sum::<usize>()
    }
}
