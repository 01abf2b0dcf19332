//! A model, and a model with its data.

use std::fmt;

use super::Fitted;
use crate::data::{Data, Frame};
use crate::design::{Dataset, Design};
use crate::formula::{Formula, Term};
use crate::{Error, Result};

/// What a model's fit optimises, which tells a search what it may skip.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Optimum {
    /// Nothing is promised, so every candidate is fitted.
    #[default]
    Other,
    /// The likelihood or quasi-likelihood, so removing a term never improves the fit, and saves
    /// just one parameter for each of its columns.
    Likelihood,
    /// A normal likelihood of unknown variance whose mean is the linear predictor.
    LeastSquares,
}

/// A pure function from a design to a fit.
///
/// Implement [`fit`](Self::fit), and [`on`](Self::on) gives your model formulas, weights, lists,
/// rankings and searches.
pub trait Model<R = Frame>: Clone + Sync {
    /// What a fit gives.
    type Fit: Fitted<Row = R>;

    /// Fits the model.
    fn fit(&self, design: &Design<R>) -> Result<Self::Fit>;

    /// Gives the same fit, perhaps sooner for starting from that of a similar formula.
    fn fit_near(&self, design: &Design<R>, neighbour: &Self::Fit) -> Result<Self::Fit> {
        let _ = neighbour;
        self.fit(design)
    }

    /// Variables that the model reads besides its formula. A row that lacks one is dropped.
    fn variables(&self) -> Vec<Term<R>> {
        Vec::new()
    }

    /// Whether the response may have three or more categories. Otherwise such a one is refused.
    fn takes_categories(&self) -> bool {
        false
    }

    /// Whether the formula may have random effects, absorbed factors or smooths. Otherwise such a one is
    /// refused.
    fn takes_blocks(&self) -> bool {
        false
    }

    /// What a fit optimises.
    fn optimum(&self) -> Optimum {
        Optimum::Other
    }

    /// Fits the model that made `fit`, which in a list of models may not be this one, to another
    /// design. By default it is this one, and cross-validation refuses a fit that it does not give.
    fn fit_like(&self, fit: &Self::Fit, design: &Design<R>) -> Result<Self::Fit> {
        let _ = fit;
        self.fit(design)
    }

    /// The variable within whose levels the rows depend on each other. Folds keep those together.
    fn dependent_groups(&self) -> Option<Term<R>> {
        None
    }

    /// How badly `fit` predicts rows that it has not seen, as a sum over them. Their design has
    /// the columns of the fit's own. Cross-validation needs this.
    fn loss(&self, fit: &Self::Fit, held_out: &Design<R>) -> Result<f64> {
        let _ = (fit, held_out);
        no_loss()
    }

    /// A name for the scale of that loss, such as its family's. Fits whose scales differ are ranked
    /// by [`log_loss`](Self::log_loss) instead.
    fn loss_scale(&self, fit: &Self::Fit) -> String {
        let _ = fit;
        String::new()
    }

    /// Minus twice the log-likelihood of rows that `fit` has not seen, with all its constants.
    fn log_loss(&self, fit: &Self::Fit, held_out: &Design<R>) -> Result<f64> {
        let _ = (fit, held_out);
        Err(Error::NotComparable("their losses are on different scales".into()))
    }

    /// Fixes the data. What remains is a function from formula to fit.
    fn on<'a, D: Data<R> + ?Sized>(&self, data: &'a D) -> Fitter<'a, Self, R>
    where
        R: Sync,
    {
        Fitter {
            model: self.clone(),
            data: Dataset {
                required: self.variables(),
                refuses_categories: !self.takes_categories(),
                refuses_blocks: !self.takes_blocks(),
                ..Dataset::new(data.source())
            },
        }
    }
}

pub(crate) fn no_loss() -> Result<f64> {
    Err(Error::Argument(
        "this model defines no loss for new rows, so it cannot be cross-validated".into(),
    ))
}

/// A model with its data and weights: a function from formula to fit, and the start of every list
/// and search.
pub struct Fitter<'a, M, R = Frame> {
    pub(crate) model: M,
    pub(crate) data: Dataset<'a, R>,
}

impl<M: Model<R>, R: Sync> Fitter<'_, M, R> {
    /// Prior weights, which divide each row's variance. A weight of zero deletes its row.
    #[must_use]
    pub fn weights(mut self, weights: impl Into<Term<R>>) -> Self {
        self.data.prior = Some(weights.into());
        self
    }

    /// Frequency weights, which repeat each row a whole number of times.
    #[must_use]
    pub fn frequencies(mut self, counts: impl Into<Term<R>>) -> Self {
        self.data.frequency = Some(counts.into());
        self
    }

    /// The design that `formula` has with these data and weights.
    pub fn design(&self, formula: &Formula<R>) -> Result<Design<R>> {
        self.data.design(formula)
    }

    /// Fits `formula` to the rows that are complete for it.
    pub fn fit(&self, formula: &Formula<R>) -> Result<M::Fit> {
        self.model.fit(&self.design(formula)?)
    }
}

impl<M: Clone, R> Clone for Fitter<'_, M, R> {
    fn clone(&self) -> Self {
        Self { model: self.model.clone(), data: self.data.clone() }
    }
}

impl<M: fmt::Debug, R> fmt::Debug for Fitter<'_, M, R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Fitter").field("model", &self.model).finish_non_exhaustive()
    }
}
