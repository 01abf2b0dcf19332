//! All that a design learnt, without its rows.

use super::coding::{TermKey, TermMatrix};
use super::training::Memo;
use super::variable::{Learnt, Values, Variable};
use super::{Matrix, Rows};
use crate::data::{Frame, Name, Numbers};
use crate::formula::Expr;
use crate::runtime::items::Items;
use crate::{Error, Result};

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Recipe {
    pub intercept: bool,
    pub variables: Vec<Learnt>,
    /// Each term's variables, by position, with whether each has a column for every level.
    pub terms: Vec<Vec<(usize, bool)>>,
    pub offsets: Vec<usize>,
}

impl Recipe {
    pub fn exprs(&self) -> impl Iterator<Item = &Expr> {
        self.variables.iter().map(|variable| &variable.expr)
    }

    /// Each variable, with what it learnt.
    pub fn learnt(&self) -> impl Iterator<Item = (&Expr, &[Memo])> {
        self.variables.iter().map(|variable| (&variable.expr, &variable.memos[..]))
    }

    /// The recipe of a column of ones.
    pub fn constant() -> Self {
        Self { intercept: true, variables: Vec::new(), terms: Vec::new(), offsets: Vec::new() }
    }

    /// The recipe of one variable's product with some others, each with whether it has every level.
    pub fn of_term(variables: impl IntoIterator<Item = (Learnt, bool)>) -> Self {
        let (variables, flags): (Vec<_>, Vec<_>) = variables.into_iter().unzipped();
        Self {
            intercept: false,
            variables,
            terms: vec![flags.into_iter().enumerate().collected()],
            offsets: Vec::new(),
        }
    }

    /// The intercept and each term as a recipe of its own, with its coefficients; and then each offset,
    /// which has none.
    pub fn parts<'a>(
        &'a self,
        mut coefficients: &'a [f64],
    ) -> impl Iterator<Item = (Self, Option<&'a [f64]>)> {
        let own = |term: &[(usize, bool)]| {
            Self::of_term(term.iter().map(|part| (self.variables[part.0].clone(), part.1)))
        };
        let terms = self
            .intercept
            .then(Self::constant)
            .into_iter()
            .chain(self.terms.iter().map(move |term| own(term)));
        let terms = terms.map(move |recipe| {
            let width = recipe
                .terms
                .iter()
                .flatten()
                .map(|part| recipe.variables[part.0].form.width(part.1))
                .product();
            (recipe, coefficients.split_off(..width))
        });
        terms.chain(self.offsets.iter().map(move |&place| (own(&[(place, false)]), None)))
    }

    /// For a recipe of one term: its matrix with a row for each choice of one level of each factor and one
    /// column of each other variable, which is 1 there. The first variable varies fastest.
    pub fn unit_rows(&self) -> Matrix {
        let sizes = self.variables.iter().map(|own| own.form.width(true)).into_vec();
        let (rows, mut stride) = (sizes.iter().product(), 1);
        let variable = |(learnt, &size): (&Learnt, &usize)| {
            let step = stride;
            let choices = (0..rows).map(move |row| row / step % size);
            stride *= size;
            let values = if learnt.is_factor() {
                Values::Codes(choices.map(|own| own as u32).into_vec().into())
            } else {
                Values::Numbers(
                    (0..size)
                        .map(|k| choices.clone().map(|own| f64::from(own == k)).collect())
                        .collected(),
                )
            };
            Variable::new(learnt.clone(), values)
        };
        let variables = self.variables.iter().zip(&sizes).map(variable).into_vec();
        self.terms.first().map_or(Matrix::ones(1), |term| Matrix {
            rows,
            ..TermMatrix::new(&self.key(term), &variables.iter().into_vec()).matrix
        })
    }

    /// This recipe with a set of its columns for each level of a factor. `coefficients` run level
    /// by level, and are given back in the order of the new columns.
    pub fn for_each_level(&self, factor: &Learnt, coefficients: &[f64]) -> (Self, Vec<f64>) {
        let terms = self.intercept.then(Vec::new).into_iter().chain(self.terms.clone());
        let sets = coefficients.chunks(1.max(coefficients.len() / factor.form.width(true)));
        let (mut crossed, mut reordered, mut start) = (Vec::new(), Vec::new(), 0);
        for mut term in terms {
            let width: usize = term
                .iter()
                .map(|&(place, every)| self.variables[place].form.width(every))
                .product();
            reordered.extend(sets.clone().flat_map(|set| &set[start..start + width]));
            start += width;
            term.push((self.variables.len(), true));
            crossed.push(term);
        }
        let variables = self.variables.iter().chain([factor]).cloned().collected();
        (Self { intercept: false, variables, terms: crossed, ..self.clone() }, reordered)
    }

    pub(super) fn key(&self, term: &[(usize, bool)]) -> TermKey {
        term.iter()
            .map(|&(place, every_level)| (self.variables[place].expr.clone(), every_level))
            .collected()
    }

    /// Encodes some rows of a table, which are complete, and names the columns.
    pub fn encode(&self, table: &Frame, rows: Rows) -> Result<(NewRows, Vec<Name>)> {
        let variables: Vec<_> =
            self.variables.iter().map(|own| own.replay(table, &rows)).try_collected()?;
        let mut matrix =
            if self.intercept { Matrix::ones(rows.len()) } else { Matrix::empty(rows.len()) };
        let mut names = Vec::from_iter(self.intercept.then(|| "mean".into()));
        for term in &self.terms {
            let own = TermMatrix::new(
                &self.key(term),
                &term.iter().map(|part| &variables[part.0]).into_vec(),
            );
            matrix.append(&own.matrix);
            names.extend(own.names);
        }
        Ok((
            NewRows {
                offset: total(self.offsets.iter().map(|&place| &variables[place])),
                rows,
                matrix,
            },
            names,
        ))
    }

    /// The number of columns, for a recipe from outside that may not hold together.
    pub fn checked_width(&self) -> Result<usize> {
        const MOST_CELLS: usize = 1 << 22;
        let is_known = |place: &usize| *place < self.variables.len();
        let is_sound = self
            .variables
            .iter()
            .all(|own| own.expr.check_predictor().is_ok() && own.form.is_sound())
            && self.offsets.iter().all(is_known)
            && self
                .terms
                .iter()
                .all(|term| !term.is_empty() && term.iter().all(|part| is_known(&part.0)));
        let width = |term: &Vec<(usize, bool)>, is_stored: bool| {
            term.iter().fold(1, |width: usize, &(place, every_level)| {
                width.saturating_mul(self.variables[place].form.width(every_level || is_stored))
            })
        };
        if is_sound
            && self.terms.iter().map(|term| width(term, true)).fold(0, usize::saturating_add)
                <= MOST_CELLS
        {
            return Ok(usize::from(self.intercept)
                + self.terms.iter().map(|term| width(term, false)).sum::<usize>());
        }
        Err(Error::File("the recipe for the columns is inconsistent".into()))
    }
}

/// Other rows, encoded as the fitted ones were.
#[derive(Debug)]
pub(crate) struct NewRows {
    pub rows: Rows,
    pub offset: Option<Numbers>,
    pub matrix: Matrix,
}

pub(super) fn total<'a>(offsets: impl Iterator<Item = &'a Variable>) -> Option<Numbers> {
    let columns = offsets.filter_map(|offset| match &offset.values {
        Values::Numbers(columns) => columns.first().cloned(),
        Values::Codes(_) => None,
    });
    columns.reduce(|sum, offset| sum.zip_with(&offset, |a, b| a + b))
}
