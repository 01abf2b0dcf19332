//! The columns of one term: contrasts, products and names.

use std::sync::Arc;

use itertools::Itertools;

use super::polynomial::Polynomial;
use super::training::TrainingRows;
use super::variable::{Form, Values, Variable};
use super::{Coded, Dense, Matrix, Place};
use crate::data::{Name, Numbers};
use crate::formula::{Contrasts, Expr};
use crate::runtime::items::Items;

/// Up to this many cells, vector arithmetic on plain columns beats scattering by code.
const FEW_CELLS: usize = 4;

/// A term's variables, each with whether it has a column for every level.
pub(crate) type TermKey = Vec<(Expr, bool)>;

#[derive(Debug)]
pub(crate) struct TermMatrix {
    pub names: Vec<Name>,
    pub matrix: Matrix,
}

/// One column of a term, or of the first few of its variables.
#[derive(Clone)]
struct Product {
    name: String,
    /// Which product of numeric columns it takes.
    numbers: usize,
    /// Its value in the cells where that is not zero, in order.
    cells: Vec<(usize, f64)>,
}

impl TermMatrix {
    /// The first variable varies fastest, as in R.
    pub fn new(key: &TermKey, variables: &[&Variable]) -> Self {
        // The commonest term of all needs none of the machinery below.
        if let [variable] = variables
            && let Some(values) = variable.plain()
        {
            let mut matrix = Matrix::default();
            matrix.push_dense(Dense::of(values.clone()));
            return Self { names: vec![variable.name()], matrix };
        }
        let mut products = vec![Product { name: String::new(), numbers: 0, cells: vec![(0, 1.0)] }];
        let mut multipliers: Vec<Vec<Numbers>> = vec![Vec::new()];
        let (mut codes, mut cells): (Option<Arc<Vec<u32>>>, usize) = (None, 1);
        for (variable, &(_, every_level)) in variables.iter().zip(key) {
            let label = variable.expr.label();
            match (&variable.form, &variable.values) {
                (Form::Factor { levels, contrasts }, Values::Codes(own)) => {
                    let columns = contrast_columns(levels, (!every_level).then_some(*contrasts));
                    let crossed = columns.iter().cartesian_product(&products).map(
                        |((level, weights), product)| Product {
                            name: product.named(&label, Some(level)),
                            numbers: product.numbers,
                            cells: weights
                                .iter()
                                .cartesian_product(&product.cells)
                                .map(|(a, b)| (a.0 * cells + b.0, a.1 * b.1))
                                .collected(),
                        },
                    );
                    products = crossed.collected();
                    let combine = |earlier: Arc<Vec<u32>>| {
                        Arc::new(
                            earlier
                                .iter()
                                .zip(own.iter())
                                .map(|(b, a)| a * cells as u32 + b)
                                .collected(),
                        )
                    };
                    codes = Some(codes.map_or(own.clone(), combine));
                    cells *= levels.len();
                }
                (form, Values::Numbers(columns)) => {
                    let crossed =
                        (0..columns.len()).cartesian_product(&products).map(|(k, product)| {
                            Product {
                                name: product.named(
                                    &label,
                                    (!matches!(form, Form::Number))
                                        .then(|| (k + 1).to_string())
                                        .as_deref(),
                                ),
                                numbers: k * multipliers.len() + product.numbers,
                                cells: product.cells.clone(),
                            }
                        });
                    products = crossed.collected();
                    let extend = |(column, earlier): (&Numbers, &Vec<Numbers>)| {
                        earlier.iter().chain([column]).cloned().collected()
                    };
                    multipliers =
                        columns.iter().cartesian_product(&multipliers).map(extend).collected();
                }
                (_, Values::Codes(_)) => {}
            }
        }
        let names = products.iter().map(|product| product.name.as_str().into()).collected();
        Self { names, matrix: store(products, multipliers, codes, cells) }
    }
}

impl Product {
    fn named(&self, label: &str, part: Option<&str>) -> String {
        let joint = if self.name.is_empty() { "" } else { ":" };
        match part {
            Some(part) => [&self.name, joint, label, "[", part, "]"].concat(),
            None => [&self.name, joint, label].concat(),
        }
    }
}

fn store(
    products: Vec<Product>,
    multipliers: Vec<Vec<Numbers>>,
    codes: Option<Arc<Vec<u32>>>,
    cells: usize,
) -> Matrix {
    let mut matrix = Matrix::default();
    match codes {
        Some(codes) if cells > FEW_CELLS => {
            for factors in multipliers {
                let multiplier = factors.into_iter().reduce(|a, b| a.zip_with(&b, |a, b| a * b));
                matrix.coded.push(Coded { codes: codes.clone(), cells, multiplier });
            }
            matrix.columns = products
                .into_iter()
                .map(|product| Place::Cells(product.numbers, product.cells.into()))
                .collected();
        }
        codes => {
            for product in products {
                let lookup = codes.clone().map(|codes| {
                    let mut values = vec![0.0; cells];
                    product.cells.iter().for_each(|&(cell, value)| values[cell] = value);
                    (codes, values)
                });
                matrix.push_dense(Dense { factors: multipliers[product.numbers].clone(), lookup });
            }
        }
    }
    matrix
}

/// Each column's name, and its value at the levels where that is not zero.
fn contrast_columns(
    levels: &[Name],
    contrasts: Option<Contrasts>,
) -> Vec<(String, Vec<(usize, f64)>)> {
    let last = levels.len() - 1;
    let named = |level: usize, weights| (levels[level].to_string(), weights);
    match contrasts {
        None => (0..=last).map(|level| named(level, vec![(level, 1.0)])).collected(),
        Some(Contrasts::Treatment) => {
            (1..=last).map(|level| named(level, vec![(level, 1.0)])).collected()
        }
        Some(Contrasts::Sum) => {
            (0..last).map(|level| named(level, vec![(level, 1.0), (last, -1.0)])).collected()
        }
        Some(Contrasts::Helmert) => (1..=last)
            .map(|level| {
                named(
                    level,
                    (0..level)
                        .map(|earlier| (earlier, -1.0))
                        .chain([(level, level as f64)])
                        .collected(),
                )
            })
            .collected(),
        Some(Contrasts::Polynomial) => {
            let scores = (0..=last).map(|level| level as f64).into_vec();
            let columns = Polynomial::learn(&scores, &TrainingRows::default(), last)
                .map(|basis| basis.columns(&scores));
            let name = |k: usize| {
                ["L", "Q", "C"].get(k).map_or_else(|| format!("^{}", k + 1), ToString::to_string)
            };
            let columns = columns.into_iter().flatten().enumerate();
            columns
                .map(|(k, column)| (name(k), column.iter().copied().enumerate().collected()))
                .collected()
        }
    }
}
