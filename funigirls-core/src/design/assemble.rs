//! A whole formula's columns, for the fitted rows and for new ones.

use std::ops::Range;
use std::sync::Arc;

use itertools::Itertools;

use super::coding::{TermKey, TermMatrix};
use super::variable::{Form, Values, Variable};
use super::{Matrix, Response, Rows, Sample};
use crate::data::{Frame, Name, Numbers};
use crate::formula::{Contrasts, Expansion, Expr};
use crate::{Error, Result};

/// The most columns outside the largest factor, whose cross-products are held in full.
const MOST_DENSE_COLUMNS: u128 = 10_000;
/// The most cross-products between those and all the columns: 2 GiB of them.
const MOST_CROSS_PRODUCTS: u128 = 1 << 28;
const MOST_COLUMNS: u128 = 1 << 22;
/// Past this the polynomial contrasts of a factor lose their accuracy.
const MOST_POLYNOMIAL_LEVELS: usize = 25;

#[derive(Clone, Debug)]
pub(crate) struct EncodedTerm {
    key: TermKey,
    variables: Vec<Arc<Variable>>,
    pub columns: Range<usize>,
}

/// A design without its row type.
#[derive(Clone, Debug)]
pub(crate) struct Encoded {
    pub sample: Arc<Sample>,
    pub expansion: Arc<Expansion>,
    pub response: Arc<Response>,
    pub offset: Option<Numbers>,
    pub matrix: Matrix,
    pub names: Arc<[Name]>,
    pub terms: Vec<EncodedTerm>,
    pub(super) offsets: Vec<Arc<Variable>>,
}

/// Other rows, encoded as the fitted ones were.
#[derive(Debug)]
pub(crate) struct NewRows {
    pub rows: Rows,
    pub offset: Option<Numbers>,
    pub matrix: Matrix,
}

impl Encoded {
    pub fn new(sample: Arc<Sample>, expansion: Arc<Expansion>) -> Result<Self> {
        let response = sample.response(expansion.response.as_ref().unwrap_or(&Expr::Nothing))?;
        let mut terms = plan_terms(&sample, &expansion)?;
        check_size(&expansion, &terms)?;
        let offsets: Vec<_> =
            expansion.offsets.iter().map(|offset| sample.variable(offset)).try_collect()?;

        let mut matrix = first_columns(&expansion, &sample.rows);
        let mut names = Vec::from_iter(expansion.intercept.then(|| Name::from("mean")));
        for term in &mut terms {
            let own = sample.term(
                &term.key,
                &term.variables.iter().map(|variable| &**variable).collect_vec(),
            )?;
            term.columns = names.len()..names.len() + own.names.len();
            names.extend_from_slice(&own.names);
            matrix.append(&own.matrix);
        }
        let offset = total(offsets.iter().map(|offset| &**offset));
        Ok(Self {
            sample,
            expansion,
            response,
            offset,
            matrix,
            names: names.into(),
            terms,
            offsets,
        })
    }

    /// The variables that prediction reads.
    pub fn predictors(&self) -> impl Iterator<Item = &Arc<Variable>> {
        self.terms
            .iter()
            .flat_map(|term| &term.variables)
            .chain(&self.offsets)
            .unique_by(|variable| &variable.expr)
    }

    /// Encodes the complete rows of `table`.
    pub fn encode(&self, table: &Frame) -> Result<NewRows> {
        let rows = Rows::all(table.n_rows())
            .complete(table, self.predictors().map(|variable| &variable.expr))?;
        self.encode_rows(table, rows)
    }

    pub fn encode_rows(&self, table: &Frame, rows: Rows) -> Result<NewRows> {
        let replayed: Vec<_> =
            self.predictors().map(|variable| variable.replay(table, &rows)).try_collect()?;
        let find = |old: &Arc<Variable>| replayed.iter().find(|new| new.expr == old.expr);
        let mut matrix = first_columns(&self.expansion, &rows);
        for term in &self.terms {
            matrix.append(
                &TermMatrix::new(&term.key, &term.variables.iter().filter_map(find).collect_vec())
                    .matrix,
            );
        }
        Ok(NewRows { offset: total(self.offsets.iter().filter_map(find)), rows, matrix })
    }

    /// The design of another sample, with the levels and transforms that this one learnt.
    pub fn replay(&self, sample: Arc<Sample>) -> Result<Self> {
        let NewRows { offset, matrix, .. } =
            self.encode_rows(&sample.table, sample.rows.clone())?;
        let response = Arc::new(self.response.replay(&sample)?);
        Ok(Self { sample, response, offset, matrix, ..self.clone() })
    }

    /// The position among the terms of the one that has this column.
    pub fn term_of(&self, column: usize) -> Option<usize> {
        let position = self.terms.partition_point(|term| term.columns.end <= column);
        self.terms.get(position).filter(|term| term.columns.contains(&column)).map(|_| position)
    }

    pub fn term_label(&self, term: usize) -> String {
        self.expansion.variables_of(&self.expansion.terms[term]).map(Expr::label).join(":")
    }

    /// Whether every term keeps its columns in any smaller model that respects marginality.
    pub fn has_stable_coding(&self) -> bool {
        let Expansion { terms, intercept, .. } = &*self.expansion;
        self.terms.iter().zip(terms).all(|(encoded, term)| {
            itertools::izip!(&encoded.variables, &encoded.key, &term.0).all(
                |(variable, (_, every_level), &index)| {
                    let margin = term.without(index);
                    !variable.is_factor()
                        || if margin.0.is_empty() {
                            *intercept
                        } else {
                            *every_level || terms.contains(&margin)
                        }
                },
            )
        })
    }
}

fn first_columns(expansion: &Expansion, rows: &Rows) -> Matrix {
    if expansion.intercept { Matrix::ones(rows.len()) } else { Matrix::empty(rows.len()) }
}

fn total<'a>(offsets: impl Iterator<Item = &'a Variable>) -> Option<Numbers> {
    let columns = offsets.filter_map(|offset| match &offset.values {
        Values::Numbers(columns) => columns.first().cloned(),
        Values::Codes(_) => None,
    });
    columns.reduce(|sum, offset| sum.zip_with(&offset, |a, b| a + b))
}

/// Decides for each factor in each term between contrasts and a column for every level.
fn plan_terms(sample: &Sample, expansion: &Expansion) -> Result<Vec<EncodedTerm>> {
    // Without an intercept, the first factor that would have contrasts takes its place.
    let mut lacks_intercept = !expansion.intercept;
    let plan = |(index, term): (usize, &crate::formula::Interaction)| {
        let variables: Vec<_> =
            expansion.variables_of(term).map(|expr| sample.variable(expr)).try_collect()?;
        let key = variables.iter().zip(&term.0).map(|(variable, &position)| {
            let every_level = variable.is_factor()
                && (std::mem::take(&mut lacks_intercept) || !expansion.has_margin(index, position));
            (variable.expr.clone(), every_level)
        });
        Ok(EncodedTerm { key: key.collect(), variables, columns: 0..0 })
    };
    expansion.terms.iter().enumerate().map(plan).collect()
}

impl EncodedTerm {
    fn width(&self, count: impl Fn(&Variable, bool) -> usize) -> u128 {
        let widths =
            self.variables.iter().zip(&self.key).map(|(variable, key)| count(variable, key.1));
        widths.fold(1, |product: u128, width| product.saturating_mul(width as u128))
    }

    /// How many of its columns have no row in common, and so need no cross-products.
    fn disjoint_columns(&self) -> u128 {
        self.width(|variable, every_level| match variable.form {
            Form::Factor { contrasts, .. } if every_level || contrasts == Contrasts::Treatment => {
                variable.width(every_level)
            }
            Form::Factor { .. } => 0,
            _ => 1,
        })
    }
}

fn check_size(expansion: &Expansion, terms: &[EncodedTerm]) -> Result<()> {
    for variable in terms.iter().flat_map(|term| &term.variables) {
        if let Form::Factor { levels, contrasts: Contrasts::Polynomial } = &variable.form
            && levels.len() > MOST_POLYNOMIAL_LEVELS
        {
            let reason = format!(
                "has {} levels, but polynomial contrasts allow {MOST_POLYNOMIAL_LEVELS}",
                levels.len()
            );
            return Err(Error::term(&variable.expr, reason));
        }
    }
    let stored = |term: &EncodedTerm| term.width(|variable, _| variable.width(true));
    let columns = terms.iter().map(stored).fold(1, u128::saturating_add);
    let dense = terms.iter().map(|term| term.width(Variable::width)).fold(1, u128::saturating_add)
        - terms.iter().map(EncodedTerm::disjoint_columns).max().unwrap_or(0);
    let (what, size, limit) = if columns > MOST_COLUMNS {
        ("columns", columns, MOST_COLUMNS)
    } else if dense > MOST_DENSE_COLUMNS {
        ("columns outside its largest factor", dense, MOST_DENSE_COLUMNS)
    } else if dense * columns > MOST_CROSS_PRODUCTS {
        ("cross-products", dense * columns, MOST_CROSS_PRODUCTS)
    } else {
        return Ok(());
    };
    let widest = terms
        .iter()
        .map(|term| term.width(Variable::width))
        .zip(&expansion.terms)
        .max_by_key(|entry| entry.0);
    let (width, term) =
        widest.map_or((0, Expr::Mean), |(width, term)| (width, expansion.expr_of(term)));
    Err(Error::TooLarge {
        what: format!("the term `{term}` has {width} columns, so the design's {what} number"),
        size,
        limit,
        advice: "is an identifier being taken for a factor?",
    })
}
