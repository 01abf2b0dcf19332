//! What one kind of model supplies to the kit.

use std::fmt::Debug;
use std::ops::Range;
use std::sync::Arc;

use super::Joint;
use crate::Result;
use crate::design::{Encoded, Response};
use crate::formula::Expr;
use crate::model::glm::Glm;
use crate::model::prediction::{Linear, MeanRule};
use crate::model::working::RowTerms;
use crate::model::{Optimum, Options};

/// A fit of the same model that may serve as a start.
pub(crate) type Neighbour<'a> = Option<&'a Joint>;

/// A model without its row type.
pub(crate) trait Specification: Clone + Debug + Send + Sync + 'static {
    /// Those of the model's type and the fit's.
    const NAMES: [&str; 2];
    const TAKES_CATEGORIES: bool = false;
    const TAKES_BLOCKS: bool = false;

    /// This model with what it learns from the data before it is solved, such as the response's levels.
    fn adapted(&self, design: &Encoded) -> Result<Self> {
        let _ = design;
        Ok(self.clone())
    }

    fn solve(&self, options: &Options, design: &Arc<Encoded>, near: Neighbour) -> Result<Joint>;

    fn optimum(&self) -> Optimum {
        Optimum::Other
    }

    fn mean_rule(&self) -> Arc<dyn MeanRule>;

    /// What that rule is applied to: each predictor's recipe, coefficients and shifts.
    fn recipes(&self, fit: &Joint) -> Vec<Linear> {
        fit.recipes()
    }

    /// The model and design that leave out some rows of the data.
    fn without(&self, design: &Encoded, rows: &[usize]) -> Result<(Self, Encoded)> {
        Ok((self.clone(), design.replay_without(rows)?))
    }

    /// The variable within whose levels the rows depend on each other.
    fn groups(&self) -> Option<&Expr> {
        None
    }

    /// The GLM whose deviance the loss is. Otherwise that is minus twice a log-likelihood.
    fn loss_family(&self) -> Option<&Glm> {
        None
    }

    /// What [`Model::loss`](crate::Model::loss) gives, if some rows can be predicted from the others.
    fn loss(&self, fit: &Joint, held_out: &Encoded) -> Option<Result<f64>> {
        let _ = (fit, held_out);
        None
    }
}

/// A model whose rows are independent given their predictors.
pub(crate) trait Independent: Specification {
    /// Some rows' deviances, with their derivatives in the predictors. `None` if out of range.
    fn terms(&self, design: &Encoded, rows: Range<usize>, eta: &[Vec<f64>]) -> Option<RowTerms>;
}

/// A model whose parameters take formulas.
pub trait Varies {}

/// A model whose rule is a [`RowLaw`](crate::model::prediction::RowLaw).
pub(crate) trait Observed: Independent {
    /// A row's response, as that law counts it.
    fn observed(&self, response: &Response, row: usize) -> Result<f64> {
        Ok(response.values[row])
    }
}
