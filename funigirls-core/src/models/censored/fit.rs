//! What a fit to censored times adds.

use std::sync::Arc;

use super::{CensoredFit, Lifetime};
use crate::data::{Data, Frame};
use crate::design::Rows;
use crate::model::prediction::{ForOne, MeanRule, RuleKind, Signature};
use crate::numeric::distribution::critical_value;
use crate::{Error, Result};

impl<R: Sync> CensoredFit<R> {
    /// The times by which this share of new rows like these have had their event.
    pub fn predict_quantile<D: Data<R> + ?Sized>(&self, rows: &D, share: f64) -> Result<Vec<f64>> {
        critical_value(share, None).map_err(|_| {
            Error::Argument(format!("a share lies between 0 and 1, but this is {share}"))
        })?;
        let (rows, eta) = self.joint.eta_for(self.design.formula(), &self.model.variables, rows)?;
        Ok(rows.spread(self.model.specification.quantiles(&eta, share), f64::NAN))
    }
}

impl MeanRule for Lifetime {
    fn for_one(self: Arc<Self>) -> Option<Box<ForOne>> {
        Some(Box::new(self.quantile(0.5)))
    }

    fn n_predictors(&self) -> usize {
        1 + usize::from(self.scaled)
    }

    fn apply(&self, eta: &[Vec<f64>], _: &Frame, _: &Rows) -> Result<Vec<f64>> {
        Ok(self.quantiles(eta, 0.5))
    }

    fn signature(&self) -> Signature {
        Signature::new(RuleKind::Median, self.name)
    }
}
