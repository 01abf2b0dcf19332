//! How each kind of model turns its predictors into a prediction.

use super::censored::Lifetime;
use super::grouped::Mixture;
use super::latent::{Conditional, marginal_means};
use super::repeated::mean_readings;
use crate::data::{Data, Frame};
use crate::design::{Recipe, Rows};
use crate::formula::{Expr, Term};
use crate::linalg::View;
use crate::link::ParametricLink;
use crate::{Error, Result};

/// A predictor's recipe, its coefficients, and what is taken from each column.
pub(crate) type Linear<'a> = (&'a Recipe, &'a [f64], &'a [f64]);

#[derive(Clone, Debug)]
pub(crate) enum MeanRule {
    /// It makes no predictions.
    Nothing,
    /// The first predictor.
    Linear,
    /// A link of the first predictor, and of as many more as it has parameters.
    Link(ParametricLink),
    Median(Lifetime),
    /// The mean over a latent variable.
    Marginal(Conditional),
    /// The mean of a generalised logistic reading, from θ, φ and 1/γ.
    Reading,
    /// The probability of the row's cell.
    Cell(Mixture),
}

impl MeanRule {
    pub(crate) fn n_predictors(&self) -> usize {
        match self {
            Self::Nothing => 0,
            Self::Linear => 1,
            Self::Reading => 3,
            Self::Cell(mixture) => mixture.n_parameters(),
            Self::Link(link) => 1 + link.parameters.len(),
            Self::Median(lifetime) => 1 + usize::from(lifetime.scaled),
            Self::Marginal(conditional) => {
                2 + usize::from(matches!(conditional, Conditional::Multiplied(..)))
            }
        }
    }

    /// What it reads from a row besides the predictors' variables.
    fn variables(&self) -> &[Expr] {
        if let Self::Cell(mixture) = self { &mixture.bounds } else { &[] }
    }

    fn apply(&self, table: &Frame, rows: &Rows, eta: &[Vec<f64>]) -> Result<Vec<f64>> {
        Ok(match self {
            Self::Nothing => {
                return Err(Error::Fit(
                    "this kind of model makes no predictions for new rows".into(),
                ));
            }
            Self::Linear => eta[0].clone(),
            Self::Link(link) => link.terms(eta).values,
            Self::Median(lifetime) => lifetime.quantiles(eta, 0.5),
            Self::Marginal(conditional) => marginal_means(conditional, eta),
            Self::Reading => mean_readings(eta),
            Self::Cell(mixture) => mixture.probabilities(table, rows, eta)?,
        })
    }

    /// The predictions for new rows, with NaN for one that lacks a variable.
    pub(crate) fn predict<R: Sync, D: Data<R> + ?Sized>(
        &self,
        predictors: &[Linear],
        reader: &Term<R>,
        data: &D,
    ) -> Result<Vec<f64>> {
        let predictors = predictors
            .get(..self.n_predictors())
            .ok_or_else(|| Error::Fit("this model has no linear predictor".into()))?;
        let exprs = || predictors.iter().flat_map(|own| own.0.exprs()).chain(self.variables());
        let table = data.source().read(&reader.fields.read_by(exprs())?)?;
        let learnt = predictors.iter().flat_map(|own| own.0.learnt());
        let rows = Rows::all(table.n_rows()).complete_as_learnt(&table, learnt)?;
        let rows = rows.complete(&table, &Default::default(), self.variables())?;
        let eta = |&(recipe, coefficients, shifts): &Linear| {
            let new = recipe.encode(&table, rows.clone())?.0;
            let view = View::with_shifts(&new.matrix, shifts.into());
            Ok(view.product(coefficients, new.offset.as_deref()))
        };
        let eta = predictors.iter().map(eta).collect::<Result<Vec<_>>>()?;
        Ok(rows.spread(self.apply(&table, &rows, &eta)?, f64::NAN))
    }
}
