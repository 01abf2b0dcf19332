//! What a fit to censored times adds.

use super::CensoredFit;
use crate::data::Data;
use crate::distribution::critical_value;
use crate::{Error, Result};

impl<R: Sync> CensoredFit<R> {
    /// The median times of new rows, with NaN for a row that lacks a predictor.
    pub fn predict<D: Data<R> + ?Sized>(&self, rows: &D) -> Result<Vec<f64>> {
        self.predict_quantile(rows, 0.5)
    }

    /// The times by which this share of new rows like these have had their event.
    pub fn predict_quantile<D: Data<R> + ?Sized>(&self, rows: &D, share: f64) -> Result<Vec<f64>> {
        critical_value(share, None).map_err(|_| {
            Error::Argument(format!("a share lies between 0 and 1, but this is {share}"))
        })?;
        let (rows, eta) = self.joint.eta_for(self.design.formula(), &self.model.variables, rows)?;
        Ok(rows.spread(self.model.specification.quantiles(&eta, share), f64::NAN))
    }
}
