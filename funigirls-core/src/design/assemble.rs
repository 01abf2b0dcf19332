//! A whole formula's columns, for the fitted rows and for new ones.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use itertools::Itertools;

use super::matrix::MOST_DENSE_COLUMNS;
use super::recipe::{NewRows, total};
use super::variable::{Form, Learnt};
use super::{Dense, Matrix, Recipe, Response, Rows, Sample};
use crate::data::{Frame, Name, Numbers};
use crate::formula::{Contrasts, Expansion, Expr};
use crate::runtime::distinct::Distinct;
use crate::runtime::items::Items;
use crate::{Error, Result};

/// The most cross-products between those and all the columns: 2 GiB of them.
const MOST_CROSS_PRODUCTS: u128 = 1 << 28;
const MOST_COLUMNS: u128 = 1 << 22;

#[derive(Clone, Debug)]
pub(crate) struct EncodedTerm {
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
    pub recipe: Arc<Recipe>,
}

impl Encoded {
    pub fn new(sample: Arc<Sample>, expansion: Arc<Expansion>) -> Result<Self> {
        Self::within(sample, expansion, None)
    }

    /// With each term's columns as they are in a `larger` design, if there is one.
    pub fn within(
        sample: Arc<Sample>,
        expansion: Arc<Expansion>,
        larger: Option<&Self>,
    ) -> Result<Self> {
        if sample.weighting.refuses_blocks {
            expansion.refuse_blocks()?;
        }
        let response = sample.response(expansion.response.as_ref().unwrap_or(&Expr::Nothing))?;
        // A smooth has no columns here, since the model that takes it builds its basis.
        if let Some(term) = expansion
            .terms
            .iter()
            .find(|term| term.0.len() > 1 && expansion.variables_of(term).any(Expr::is_smooth))
        {
            return Err(Error::term(
                expansion.expr_of(term),
                "has a smooth in an interaction; write `by` or `te` instead",
            ));
        }
        let used = expansion
            .terms
            .iter()
            .flat_map(|term| expansion.variables_of(term))
            .filter(|own| !own.is_smooth())
            .chain(&expansion.offsets);
        let variables: Vec<_> = used.distinct().map(|expr| sample.variable(expr)).try_collect()?;
        let mut recipe = Recipe::plan(
            &expansion,
            variables.iter().map(|variable| Learnt::clone(variable)).collect(),
        )?;

        if let Some(larger) = larger.filter(|larger| !larger.has_stable_coding()) {
            for (parts, term) in recipe.terms.iter_mut().zip(expansion.plain_terms()) {
                let Some(same) = larger.expansion.position(&expansion, term) else { continue };
                let same = larger
                    .expansion
                    .plain_terms()
                    .take_while(|own| **own != larger.expansion.terms[same])
                    .count();
                let theirs = larger.recipe.key(&larger.recipe.terms[same]);
                for (place, every_level) in parts {
                    *every_level = theirs.contains(&(recipe.variables[*place].expr.clone(), true));
                }
            }
        }

        let mut matrix = if expansion.intercept {
            Matrix::ones(sample.rows.len())
        } else {
            Matrix::empty(sample.rows.len())
        };
        let (mut names, mut terms) =
            (Vec::from_iter(expansion.intercept.then(|| Name::from("mean"))), Vec::new());
        let mut planned = recipe.terms.iter();
        for written in &expansion.terms {
            let Some(term) = (!expansion.is_smooth(written)).then(|| planned.next()).flatten()
            else {
                terms.push(EncodedTerm { columns: names.len()..names.len() });
                continue;
            };
            if let [(place, _)] = term[..]
                && let Some(values) = variables[place].plain()
            {
                terms.push(EncodedTerm { columns: names.len()..names.len() + 1 });
                names.push(variables[place].name());
                matrix.push_dense(Dense::of(values.clone()));
                continue;
            }
            let own = sample
                .term(&recipe.key(term), &term.iter().map(|part| &*variables[part.0]).into_vec())?;
            terms.push(EncodedTerm { columns: names.len()..names.len() + own.names.len() });
            names.extend_from_slice(&own.names);
            matrix.append(&own.matrix);
        }
        let offset = total(recipe.offsets.iter().map(|&place| &*variables[place]));
        Ok(Self {
            sample,
            expansion,
            response,
            offset,
            matrix,
            names: names.into(),
            terms,
            recipe: Arc::new(recipe),
        })
    }

    /// One chunk's design, with the levels and transforms of all the chunks. It has no terms.
    pub fn from_recipe(
        sample: Arc<Sample>,
        expansion: Arc<Expansion>,
        recipe: &Recipe,
        response_levels: Option<&[Name]>,
    ) -> Result<Self> {
        let response = Arc::new(Response::with_levels(
            sample.weighted(),
            expansion.response.as_ref().unwrap_or(&Expr::Nothing),
            response_levels,
        )?);
        let (NewRows { offset, matrix, .. }, names) =
            recipe.encode(&sample.table, sample.rows.clone())?;
        Ok(Self {
            sample,
            expansion,
            response,
            offset,
            matrix,
            names: names.into(),
            terms: Vec::new(),
            recipe: Arc::new(recipe.clone()),
        })
    }

    /// Encodes the complete rows of `table`.
    pub fn encode(&self, table: &Frame) -> Result<NewRows> {
        self.encode_rows(
            table,
            Rows::all(table.n_rows()).complete_as_learnt(table, self.recipe.learnt())?,
        )
    }

    pub fn encode_rows(&self, table: &Frame, rows: Rows) -> Result<NewRows> {
        Ok(self.recipe.encode(table, rows)?.0)
    }

    /// The design of another sample, with the levels and transforms that this one learnt.
    pub fn replay(&self, sample: Arc<Sample>) -> Result<Self> {
        let NewRows { offset, matrix, .. } =
            self.encode_rows(&sample.table, sample.rows.clone())?;
        let response = Arc::new(self.response.replay(sample.weighted())?);
        Ok(Self { sample, response, offset, matrix, ..self.clone() })
    }

    /// The position among the terms of the one that has this column.
    pub fn term_of(&self, column: usize) -> Option<usize> {
        let position = self.terms.partition_point(|term| term.columns.end <= column);
        self.terms.get(position).filter(|term| term.columns.contains(&column)).map(|_| position)
    }

    pub fn term_label(&self, term: usize) -> String {
        self.expansion.variables_of(&self.expansion.terms[term]).map(Expr::label).joined(":")
    }

    /// Whether every term keeps its columns in any smaller model that respects marginality.
    pub fn has_stable_coding(&self) -> bool {
        let Expansion { terms, intercept, .. } = &*self.expansion;
        self.recipe.terms.iter().zip(self.expansion.plain_terms()).all(|(parts, term)| {
            parts.iter().zip(&term.0).all(|(&(place, every_level), &index)| {
                let margin = term.without(index);
                !self.recipe.variables[place].is_factor()
                    || if margin.0.is_empty() {
                        *intercept
                    } else {
                        every_level || terms.contains(&margin)
                    }
            })
        })
    }
}

impl Recipe {
    /// Decides for each factor in each term between contrasts and a column for every level.
    pub fn plan(expansion: &Expansion, variables: Vec<Learnt>) -> Result<Self> {
        let places: HashMap<&Expr, usize> =
            variables.iter().map(|own| &own.expr).zip(0..).collect();
        let place = |expr: &Expr| {
            places.get(expr).copied().ok_or_else(|| Error::term(expr, "was not surveyed"))
        };
        // Without an intercept, the first factor that would have contrasts takes its place.
        let (mut lacks_intercept, mut terms) = (!expansion.intercept, Vec::new());
        for (index, term) in
            expansion.terms.iter().enumerate().filter(|own| !expansion.is_smooth(own.1))
        {
            let part = |&position: &usize| {
                let place = place(&expansion.variables[position])?;
                Ok((
                    place,
                    variables[place].is_factor()
                        && (std::mem::take(&mut lacks_intercept)
                            || !expansion.has_margin(index, position)),
                ))
            };
            terms.push(term.0.iter().map(part).collect::<Result<_>>()?);
        }
        let offsets = expansion.offsets.iter().map(place).try_collected()?;
        let recipe = Self { intercept: expansion.intercept, variables, terms, offsets };
        recipe.check_size(expansion).map(|()| recipe)
    }

    /// Each term's product over its variables of some count of their columns.
    fn widths(&self, count: fn(&Form, bool) -> usize) -> impl Iterator<Item = u128> {
        self.terms.iter().map(move |term| {
            term.iter().fold(1, |product: u128, part| {
                product.saturating_mul(count(&self.variables[part.0].form, part.1) as u128)
            })
        })
    }

    fn check_size(&self, expansion: &Expansion) -> Result<()> {
        // The columns that have no row in common need no cross-products.
        let disjoint = |form: &Form, every_level| match form {
            Form::Factor { contrasts, .. } if every_level || *contrasts == Contrasts::Treatment => {
                form.width(every_level)
            }
            Form::Factor { .. } => 0,
            _ => 1,
        };
        let columns = self.widths(|form, _| form.width(true)).fold(1, u128::saturating_add);
        let dense = self.widths(Form::width).fold(1, u128::saturating_add)
            - self.widths(disjoint).max().unwrap_or(0);
        let (what, size, limit) = if columns > MOST_COLUMNS {
            ("columns", columns, MOST_COLUMNS)
        } else if dense > MOST_DENSE_COLUMNS {
            ("columns outside its largest factor", dense, MOST_DENSE_COLUMNS)
        } else if dense * columns > MOST_CROSS_PRODUCTS {
            ("cross-products", dense * columns, MOST_CROSS_PRODUCTS)
        } else {
            return Ok(());
        };
        let widest =
            self.widths(Form::width).zip(expansion.plain_terms()).max_by_key(|entry| entry.0);
        let (width, term) =
            widest.map_or((0, Expr::Mean), |(width, term)| (width, expansion.expr_of(term)));
        Err(Error::TooLarge {
            what: format!("the term `{term}` has {width} columns, so the design's {what} number"),
            size,
            limit,
            advice: "is an identifier being taken for a factor?",
        })
    }
}
