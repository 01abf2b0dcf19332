//! The design that users hold.

use std::fmt;
use std::sync::Arc;

use faer::{Mat, MatRef};

use super::sample::Weighting;
use super::{Encoded, NewRows, Sample};
use crate::data::{Column, Data, Frame, FrameBuilder};
use crate::formula::{Expr, Formula, Term};
use crate::runtime::distinct::Distinct;
use crate::runtime::items::Items;
use crate::runtime::memory::check_room;
use crate::{Error, Result};

/// A formula applied to data: the response, weights, offset and matrix of the usable rows, and the
/// recipe that encodes new rows alike. It is immutable and cheap to clone.
///
/// Rows with a missing value or a weight of zero are left out; [`rows`](Self::rows) says which
/// remain.
///
/// ```
/// use funigirls::prelude::*;
///
/// # let table = Frame::builder().column("y", [2, 9, 4, 3, 15, 8, 30, 11])
/// #     .column("x", [1, 2, 3, 4, 5, 6, 7, 8])
/// #     .column("g", ["a", "a", "b", "b", "c", "c", "d", "d"]).build()?;
/// let design = Design::new(&formula!(y ~ x + g), &table)?;
/// assert_eq!(design.column_names(), ["mean", "x", "g[b]", "g[c]", "g[d]"]);
/// # Ok::<(), funigirls::Error>(())
/// ```
pub struct Design<R = Frame> {
    formula: Formula<R>,
    pub(crate) encoded: Arc<Encoded>,
}

impl<R: Sync> Design<R> {
    /// The matrix of other rows, with the levels, centres and knots of this design. A row with a
    /// missing predictor is all NaN.
    pub fn matrix_for<D: Data<R> + ?Sized>(&self, data: &D) -> Result<Mat<f64>> {
        let NewRows { rows, matrix, .. } = self.new_rows(data)?;
        check_room("the matrix", (rows.total, matrix.width()), 2)?;
        let columns =
            (0..matrix.width()).map(|j| rows.spread(matrix.column(j), f64::NAN)).into_vec();
        Ok(Mat::from_fn(rows.total, columns.len(), |i, j| columns[j][i]))
    }

    pub(crate) fn new_rows<D: Data<R> + ?Sized>(&self, data: &D) -> Result<NewRows> {
        let fields = self.formula.fields_of(self.encoded.recipe.exprs())?;
        self.encoded.encode(&data.source().read(&fields)?)
    }
}

impl Design {
    /// A design with the columns of a matrix of your own, and the response `y`.
    ///
    /// A first column of ones is the intercept, and is named `mean`. No other is added.
    pub fn from_matrix(
        response: impl Into<Column>,
        matrix: MatRef<'_, f64>,
        names: &[impl AsRef<str>],
    ) -> Result<Self> {
        if names.len() != matrix.ncols() {
            return Err(Error::Argument(format!(
                "{} names were given for {} columns",
                names.len(),
                matrix.ncols()
            )));
        }
        if let Some(name) = names.iter().map(AsRef::as_ref).repeats().next() {
            return Err(Error::term(name, "is the name of two columns"));
        }
        let intercept = matrix.ncols() > 0 && matrix.col(0).iter().all(|&x| x == 1.0);
        let mut response_name = String::from("y");
        while names.iter().any(|name| name.as_ref() == response_name) {
            response_name.push('_');
        }
        let mut frame = Frame::builder().column(&response_name, response);
        let mut terms = Term::mean();
        for (name, column) in names.iter().zip(matrix.col_iter()).skip(intercept.into()) {
            frame = frame.column(name, column.iter().copied().into_vec());
            terms = terms + Term::column(name.as_ref());
        }
        let terms = if intercept { terms } else { terms - Term::mean() };
        Self::new(&Formula::new(response_name.as_str(), terms), &frame.build()?)
    }
}

#[cfg(feature = "ndarray-0-17")]
impl Design {
    /// [`from_matrix`](Self::from_matrix) for an ndarray matrix.
    pub fn from_ndarray(
        response: impl Into<Column>,
        matrix: ndarray::ArrayView2<'_, f64>,
        names: &[impl AsRef<str>],
    ) -> Result<Self> {
        Self::from_matrix(
            response,
            Mat::from_fn(matrix.nrows(), matrix.ncols(), |i, j| matrix[(i, j)]).as_ref(),
            names,
        )
    }
}

/// The end of `design!`.
#[doc(hidden)]
pub fn design_from_locals(columns: FrameBuilder, formula: &Formula) -> Result<Design> {
    Design::new(formula, &columns.build()?)
}

impl<R> Design<R> {
    /// `formula` must be bound to the data that `sample` was read from.
    pub(crate) fn encode(sample: Arc<Sample>, formula: Formula<R>) -> Result<Self> {
        Ok(Self { encoded: Arc::new(Encoded::new(sample, formula.expansion()?.clone())?), formula })
    }

    pub(crate) fn from_parts(formula: Formula<R>, encoded: Arc<Encoded>) -> Self {
        Self { formula, encoded }
    }

    /// This design without some rows of the data. Its transforms learn afresh.
    pub(crate) fn without_rows(&self, rows: &[usize]) -> Result<Self> {
        Self::encode(
            self.encoded.sample.without(rows, &self.encoded.expansion)?,
            self.formula.clone(),
        )
    }

    /// This design with prior weights, one for each row of the data.
    pub fn with_weights(&self, weights: impl Into<Column>) -> Result<Self> {
        self.reweigh("(weights)", weights.into(), |weighting| &mut weighting.prior)
    }

    /// This design with each row of the data repeated so many times.
    pub fn with_frequencies(&self, counts: impl Into<Column>) -> Result<Self> {
        self.reweigh("(frequencies)", counts.into(), |weighting| &mut weighting.frequency)
    }

    fn reweigh(
        &self,
        name: &str,
        values: Column,
        kind: fn(&mut Weighting) -> &mut Option<Expr>,
    ) -> Result<Self> {
        Self::encode(
            self.encoded.sample.reweighed(name, values, kind, &self.encoded.expansion)?,
            self.formula.clone(),
        )
    }

    /// The formula.
    pub fn formula(&self) -> &Formula<R> {
        &self.formula
    }

    /// The number of rows of the matrix.
    pub fn n_rows(&self) -> usize {
        self.encoded.matrix.rows
    }

    /// The number of observations: the rows, each counted as often as its frequency weight.
    pub fn n_obs(&self) -> usize {
        self.encoded.sample.n_obs
    }

    /// The number of rows of the data that were dropped for a missing value.
    pub fn n_missing(&self) -> usize {
        self.encoded.sample.n_missing
    }

    /// For each row of the matrix, its position in the data, counted from 0.
    pub fn rows(&self) -> Vec<usize> {
        self.encoded.sample.rows.iter().collect()
    }

    /// The names of the columns, such as `mean`, `age` and `age:site[south]`.
    pub fn column_names(&self) -> Vec<&str> {
        self.encoded.names.iter().map(|name| &**name).collected()
    }

    /// The term that each column belongs to.
    pub fn column_terms(&self) -> Vec<Term<R>> {
        let Encoded { expansion, matrix, .. } = &*self.encoded;
        let expr = |column| {
            self.encoded
                .term_of(column)
                .map_or(Expr::Mean, |term| expansion.expr_of(&expansion.terms[term]))
        };
        (0..matrix.width()).map(|column| self.formula.term(expr(column))).collected()
    }

    /// The matrix written out in full, which fits never need. It is empty if memory cannot hold it.
    pub fn matrix(&self) -> Mat<f64> {
        self.try_matrix().unwrap_or_else(|_| Mat::new())
    }

    /// The same, or an error if memory cannot hold it.
    pub fn try_matrix(&self) -> Result<Mat<f64>> {
        let matrix = &self.encoded.matrix;
        check_room("the matrix", (matrix.rows, matrix.width()), 1)
            .map(|()| matrix.block(0..matrix.rows))
    }

    /// The response. Binomial counts are given as proportions, and a factor as its levels' positions,
    /// from 0. A formula without one gives no values.
    pub fn response(&self) -> &[f64] {
        &self.encoded.response.values
    }

    /// The number of trials in each row, if the response was written as counts.
    pub fn trials(&self) -> Option<&[f64]> {
        self.encoded.response.trials()
    }

    /// What each row's deviance is multiplied by: its prior weight, frequency and trials together.
    /// `None` stands for all ones.
    pub fn weights(&self) -> Option<&[f64]> {
        self.encoded.response.weights.as_deref()
    }

    /// The sum of the formula's offsets.
    pub fn offset(&self) -> Option<&[f64]> {
        self.encoded.offset.as_deref()
    }
}

impl<R> Clone for Design<R> {
    fn clone(&self) -> Self {
        Self { formula: self.formula.clone(), encoded: self.encoded.clone() }
    }
}

impl<R> fmt::Debug for Design<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut design = f.debug_struct("Design");
        design
            .field("formula", &self.formula)
            .field("rows", &self.n_rows())
            .field("columns", &self.encoded.names)
            .finish()
    }
}
