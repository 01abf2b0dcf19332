//! What inference and diagnostics ask of a fit, beyond what every fit reports.

use faer::Mat;

use super::Fitted;
use super::glm::Glm;
use crate::Result;
use crate::data::{Data, Numbers};
use crate::design::{Matrix, Recipe, Response, Rows};
use crate::link::Mean;

/// A fit that can be made again with a change, which is all that profiles and exact case deletion
/// need.
pub trait Refit: Fitted {
    /// The same model with one of its [`estimates`](Fitted::estimates) held at a value.
    fn refit_fixing(&self, name: &str, value: f64) -> Result<Self>;

    /// The same, given such a fit for a value nearby to start from. By default that is ignored.
    fn refit_fixing_near(&self, name: &str, value: f64, neighbour: &Self) -> Result<Self> {
        let _ = neighbour;
        self.refit_fixing(name, value)
    }

    /// The same model without some rows of the data, counted from 0. The columns stay as they are.
    fn refit_without(&self, rows: &[usize]) -> Result<Self>;
}

/// A fit whose rows add to its score independently.
pub trait Scored: Fitted {
    fn working(&self) -> Working;

    /// The inverse information without the dispersion, on the scale that was optimised.
    fn inverse(&self) -> Mat<f64>;

    /// The same with its rows turned into those of the reported estimates.
    fn bread(&self) -> Mat<f64>;
}

/// A fit that gives each row a mean, in a family.
pub trait HasMeans: Scored {
    fn row_means(&self) -> RowMeans;
}

/// A fit that can say how it predicts.
pub trait Predicts: Fitted {
    fn prediction(&self) -> Prediction<Self::Row>;
}

pub struct Prediction<R> {
    /// Each predictor's recipe, with its coefficients and what is taken from each column.
    pub(crate) predictors: Vec<(Recipe, Vec<f64>, Vec<f64>)>,
    pub(crate) rule: super::MeanRule,
    /// What reads their variables from rows of `R`.
    pub(crate) reader: crate::formula::Term<R>,
}

impl<R: Sync> Prediction<R> {
    pub(crate) fn predict<D: Data<R> + ?Sized>(&self, rows: &D) -> Result<Vec<f64>> {
        let predictors = self.predictors.iter().map(|own| (&own.0, &*own.1, &*own.2));
        self.rule.predict(&Vec::from_iter(predictors), &self.reader, rows)
    }
}

/// Where entry (a, b) of a symmetric matrix is, when its lower triangle is laid out by rows.
pub(crate) fn packed(a: usize, b: usize) -> usize {
    a.max(b) * (a.max(b) + 1) / 2 + a.min(b)
}

/// Each row's derivatives in the model's linear predictors, as one list for each derivative.
#[derive(Clone, Debug)]
pub(crate) struct RowTerms {
    pub deviances: Vec<f64>,
    pub pearson: f64,
    pub scores: Vec<Vec<f64>>,
    /// In [`packed`] order.
    pub information: Vec<Vec<f64>>,
}

impl RowTerms {
    pub fn slice(&self, rows: std::ops::Range<usize>) -> Self {
        let slices =
            |lists: &[Vec<f64>]| lists.iter().map(|list| list[rows.clone()].to_vec()).collect();
        Self {
            deviances: self.deviances[rows.clone()].to_vec(),
            pearson: 0.0,
            scores: slices(&self.scores),
            information: slices(&self.information),
        }
    }

    pub fn zero(rows: usize, predictors: usize) -> Self {
        let zeros = |lists| vec![vec![0.0; rows]; lists];
        Self {
            deviances: vec![0.0; rows],
            pearson: 0.0,
            scores: zeros(predictors),
            information: zeros(packed(predictors, 0)),
        }
    }
}

/// A fit as a weighted regression on its linear predictors. Terms include frequency weights.
pub struct Working {
    /// The estimates are the coefficients of these, end to end.
    pub(crate) matrices: Vec<Matrix>,
    /// What is taken from their first columns, for the coefficients that were optimised.
    pub(crate) shifts: std::sync::Arc<[f64]>,
    pub(crate) terms: RowTerms,
    /// The covariances of each row's predictors without the dispersion, in [`packed`] order.
    pub(crate) spreads: Vec<Vec<f64>>,
    pub(crate) rows: Rows,
    pub(crate) frequency: Option<Numbers>,
    /// How many estimates were free.
    pub(crate) rank: usize,
}

/// The fitted rows of a model of means.
pub struct RowMeans {
    pub(crate) glm: Glm,
    pub(crate) response: std::sync::Arc<Response>,
    pub(crate) means: Vec<Mean>,
    /// dμ/dη, where there is one η a row.
    pub(crate) slopes: Option<Vec<f64>>,
    /// The prior weights times the trials, over any dispersion of the row's own.
    pub(crate) weights: Vec<f64>,
    /// Each row's deviance, if some mean has underflowed and no longer gives it.
    pub(crate) deviances: Option<Vec<f64>>,
    pub(crate) rows: Rows,
}

impl RowMeans {
    pub(crate) fn new(
        glm: &Glm,
        design: &crate::design::Encoded,
        means: Vec<Mean>,
        slopes: Option<Vec<f64>>,
    ) -> Self {
        Self {
            glm: glm.clone(),
            response: design.response.clone(),
            weights: (0..means.len())
                .map(|row| design.response.weight(row) / design.sample.copies(row))
                .collect(),
            rows: design.sample.rows.clone(),
            deviances: None,
            means,
            slopes,
        }
    }
}
