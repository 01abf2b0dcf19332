//! What a fit of a user's likelihood adds.

use super::RowLikelihoodFit;
use crate::Result;
use crate::data::Data;

impl<R: Sync> RowLikelihoodFit<R> {
    /// The formula's linear predictor in new rows, with NaN for a row that lacks a predictor.
    pub fn predict_linear<D: Data<R> + ?Sized>(&self, rows: &D) -> Result<Vec<f64>> {
        let (rows, mut eta) =
            self.joint.eta_for(self.design.formula(), &self.model.variables, rows)?;
        Ok(rows.spread(eta.swap_remove(0), f64::NAN))
    }
}
