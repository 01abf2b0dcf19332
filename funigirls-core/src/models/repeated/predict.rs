//! The mean of a reading.

use std::sync::Arc;

use itertools::izip;

use super::distribution;
use crate::Result;
use crate::data::Frame;
use crate::design::Rows;
use crate::model::prediction::{ForOne, MeanRule, RuleKind, Signature};
use crate::runtime::items::Items;

/// Its predictors are θ, φ and 1/γ, of which the last is the same in all rows.
pub(crate) struct MeanReading;

impl MeanRule for MeanReading {
    fn for_one(self: Arc<Self>) -> Option<Box<ForOne>> {
        Some(Box::new(|eta| (distribution::standard_mean(eta[2].recip()) - eta[0]) / eta[1]))
    }

    fn n_predictors(&self) -> usize {
        3
    }

    fn apply(&self, eta: &[Vec<f64>], _: &Frame, _: &Rows) -> Result<Vec<f64>> {
        let mean =
            eta[2].first().map_or(f64::NAN, |kappa| distribution::standard_mean(kappa.recip()));
        Ok(izip!(&eta[0], &eta[1]).map(|(theta, phi)| (mean - theta) / phi).collected())
    }

    fn signature(&self) -> Signature {
        Signature::new(RuleKind::Reading, "")
    }
}
