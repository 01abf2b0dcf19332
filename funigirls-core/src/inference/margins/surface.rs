//! Any fit's predictors as sums of parts, each of which is linear in its own coefficients.

use std::ops::Range;
use std::sync::Arc;

use itertools::izip;

use crate::Result;
use crate::data::{Frame, Name, Numbers};
use crate::design::{Dense, Learnt, Matrix, Recipe, Rows};
use crate::linalg::{View, dot, tabulate};
use crate::model::Estimates;
use crate::model::prediction::{Linear, Prediction, RuleKind};
use crate::model::working::packed;
use crate::models::mixed::BlockRule;
use crate::runtime::distinct::Distinct;
use crate::runtime::items::Items;

/// What a coefficient's variance comes from.
#[derive(Clone, Copy, Debug)]
pub(super) enum Origin {
    /// With its derivative in that estimate.
    Estimate(usize, f64),
    /// It has none, like that of an offset.
    Known,
    /// The fit does not say, as for an absorbed effect.
    Unknown,
}

enum Source {
    Term(Recipe),
    /// With its place among the smooths, and all the rule's inputs.
    Smooth(BlockRule, usize, Arc<[Linear]>),
}

pub(super) struct Part {
    pub predictor: usize,
    /// Its place among all the coefficients.
    pub columns: Range<usize>,
    /// Whether it is an estimated term of the formula, and not an offset or an absorbed factor.
    pub is_term: bool,
    source: Source,
}

pub(super) struct Surface {
    pub parts: Vec<Part>,
    pub coefficients: Vec<f64>,
    pub origins: Vec<Origin>,
    /// What each predictor has besides its parts.
    pub constants: Vec<f64>,
    /// What the origins refer to.
    pub estimates: Estimates,
}

fn matrix_of(columns: impl IntoIterator<Item = Numbers>, rows: usize) -> Matrix {
    let mut matrix = Matrix::empty(rows);
    columns.into_iter().for_each(|own| matrix.push_dense(Dense::of(own)));
    matrix
}

fn slopes_of(
    Linear { recipe, coefficients, .. }: &Linear,
    table: &Frame,
    x: &str,
) -> Result<Vec<f64>> {
    let mut total = vec![0.0; table.n_rows()];
    for (term, own) in recipe.parts(coefficients) {
        for matrix in term.slopes(table, x)? {
            total = View::uncentred(&matrix).product(own.unwrap_or(&[1.0]), Some(&total));
        }
    }
    Ok(total)
}

impl Part {
    /// The inputs of a smooth, which are its variables and then what it is multiplied by.
    fn inputs(&self) -> Vec<(usize, &Linear)> {
        let Source::Smooth(rule, place, all) = &self.source else { return Vec::new() };
        let smooth = &rule.blocks.smooths[*place];
        smooth.inputs.iter().chain(&smooth.by).map(|&k| (k, &all[k])).collected()
    }

    pub fn variables(&self) -> Vec<&Learnt> {
        let own = if let Source::Term(recipe) = &self.source { Some(recipe) } else { None };
        own.into_iter()
            .chain(self.inputs().into_iter().map(|own| &own.1.recipe))
            .flat_map(|own| &own.variables)
            .collected()
    }

    /// The columns of the data that it reads.
    pub fn reads(&self) -> Vec<&Name> {
        self.variables().into_iter().flat_map(|own| own.expr.columns()).distinct().collected()
    }

    fn values(&self, table: &Frame) -> Result<Vec<Vec<f64>>> {
        let mut values =
            vec![Vec::new(); self.inputs().iter().map(|own| own.0 + 1).max().unwrap_or(0)];
        for (k, input) in self.inputs() {
            values[k] = input.evaluate(table, &Rows::all(table.n_rows()))?;
        }
        Ok(values)
    }

    /// Its columns in rows that are all complete.
    pub fn matrix(&self, table: &Frame) -> Result<Matrix> {
        Ok(match &self.source {
            Source::Term(recipe) => recipe.encode(table, Rows::all(table.n_rows()))?.0.matrix,
            Source::Smooth(rule, place, _) => {
                let columns =
                    rule.blocks.smooths[*place].columns(&self.values(table)?, &rule.bases)?;
                matrix_of(columns.into_iter().map(Numbers::from), table.n_rows())
            }
        })
    }

    /// Matrices whose sum is the derivative of those in `x`.
    pub fn slopes(&self, table: &Frame, x: &str) -> Result<Vec<Matrix>> {
        let (rule, place) = match &self.source {
            Source::Term(recipe) => return recipe.slopes(table, x),
            Source::Smooth(rule, place, _) => (rule, *place),
        };
        let (values, mut matrices) = (self.values(table)?, Vec::new());
        for (k, input) in self.inputs().into_iter().distinct_by(|own| own.0) {
            let inner = slopes_of(input, table, x)?;
            if inner.iter().all(|&own| own == 0.0) {
                continue;
            }
            // A basis gives no derivatives, but it is smooth.
            let (low, high) = values[k].iter().copied().extremes().unwrap_or_default();
            let step = 1e-5
                * [high - low, high.abs(), 1.0].into_iter().find(|&own| own > 0.0).unwrap_or(1.0);
            let moved = |by: f64| {
                let mut moved = values.clone();
                moved[k].iter_mut().for_each(|own| *own += by);
                rule.blocks.smooths[place].columns(&moved, &rule.bases)
            };
            let columns = izip!(moved(step)?, moved(-step)?).map(|(up, down)| {
                izip!(&*up, &*down, &inner)
                    .map(|(up, down, inner)| inner * (up - down) / (2.0 * step))
                    .collect()
            });
            matrices.push(matrix_of(columns, table.n_rows()));
        }
        Ok(matrices)
    }
}

impl Surface {
    /// Random effects are at zero.
    pub fn new<R>(
        Prediction { predictors, rule, origins, .. }: &Prediction<R>,
        estimates: &Estimates,
    ) -> Self {
        let blocks = BlockRule::of(&**rule);
        let mut surface = Self {
            parts: Vec::new(),
            coefficients: Vec::new(),
            origins: Vec::new(),
            constants: Vec::new(),
            estimates: estimates.clone(),
        };
        let mut origins = (0..).map(|j| {
            let own = origins.get(j).copied().unwrap_or(Some((j, 1.0)));
            own.map_or(Origin::Unknown, |(place, slope)| Origin::Estimate(place, slope))
        });
        for linear in predictors.iter().take(if blocks.is_some() { 1 } else { rule.n_predictors() })
        {
            surface.constants.push(-dot(&linear.coefficients, &linear.shifts));
            // The thresholds stand for an intercept, which aliased columns may depend on.
            if surface.parts.is_empty() && rule.signature().kind == RuleKind::Ordinal {
                surface.add(
                    Source::Term(Recipe::constant()),
                    &[0.0],
                    &mut std::iter::repeat(Origin::Known),
                );
            }
            for (term, own) in linear.recipe.parts(&linear.coefficients) {
                match own {
                    Some(own) => surface.add(Source::Term(term), own, &mut origins),
                    None => surface.add(
                        Source::Term(term),
                        &[1.0],
                        &mut std::iter::repeat(Origin::Known),
                    ),
                }
            }
        }
        if let Some(rule) = blocks {
            surface.add_blocks(rule, predictors, &mut origins);
        }
        surface
    }

    fn add(
        &mut self,
        source: Source,
        coefficients: &[f64],
        origins: &mut dyn Iterator<Item = Origin>,
    ) {
        let start = self.coefficients.len();
        self.coefficients.extend(coefficients);
        self.origins.extend(origins.take(coefficients.len()));
        let is_term = matches!(source, Source::Smooth(..))
            || matches!(self.origins.get(start), Some(Origin::Estimate(..)));
        self.parts.push(Part {
            predictor: self.constants.len() - 1,
            columns: start..self.coefficients.len(),
            is_term,
            source,
        });
    }

    fn add_blocks(
        &mut self,
        rule: &BlockRule,
        inputs: &[Linear],
        origins: &mut dyn Iterator<Item = Origin>,
    ) {
        let (blocks, all, mut unknown) =
            (&rule.blocks, Arc::<[_]>::from(inputs), std::iter::repeat(Origin::Unknown));
        let plain = self
            .estimates
            .iter()
            .take(inputs[0].coefficients.len())
            .map(|own| (own.name.clone(), own.value()));
        let rows = plain
            .chain(
                blocks
                    .smooths
                    .iter()
                    .flat_map(|own| &own.coefficients)
                    .map(|&own| ("(smooth)".into(), Some(own))),
            )
            .into_vec();
        let lower = blocks
            .covariance
            .as_ref()
            .filter(|own| own.len() == packed(rows.len(), 0) && !blocks.smooths.is_empty());
        if let Some(lower) = lower {
            let covariance = tabulate(rows.len(), rows.len(), |i, j| lower[packed(i, j)]);
            self.estimates = Estimates::from_covariance(rows.into_iter(), covariance, blocks.df);
        }
        for (place, smooth) in blocks.smooths.iter().enumerate() {
            self.add(
                Source::Smooth(rule.clone(), place, all.clone()),
                &smooth.coefficients,
                if lower.is_some() { &mut *origins } else { &mut unknown },
            );
        }
        for effects in blocks.effects.iter().filter(|own| !own.is_random) {
            self.add(
                Source::Term(Recipe::of_term([(effects.factor(), true)])),
                &effects.values,
                &mut unknown,
            );
        }
    }

    /// Each predictor from some of the parts' matrices, without its constant.
    pub fn sums<'a>(
        &self,
        matrices: impl IntoIterator<Item = (&'a Part, &'a Matrix)>,
        rows: usize,
    ) -> Vec<Vec<f64>> {
        let mut sums = vec![vec![0.0; rows]; self.constants.len()];
        for (part, matrix) in matrices {
            let own = &mut sums[part.predictor];
            *own = View::uncentred(matrix)
                .product(&self.coefficients[part.columns.clone()], Some(own));
        }
        sums
    }
}
