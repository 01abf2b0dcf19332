//! What a fit to repeated measures adds.

use itertools::izip;

use super::{RepeatedFit, distribution};
use crate::Result;
use crate::data::Data;
use crate::model::refit::Predicts;

/// From θ and φ in each row, and 1/γ, which is the same in all.
pub(crate) fn mean_readings(eta: &[Vec<f64>]) -> Vec<f64> {
    let mean = eta[2].first().map_or(f64::NAN, |kappa| distribution::standard_mean(kappa.recip()));
    izip!(&eta[0], &eta[1]).map(|(theta, phi)| (mean - theta) / phi).collect()
}

impl<R> RepeatedFit<R> {
    fn gamma(&self) -> f64 {
        self.joint.maximum.point.last().map_or(f64::NAN, |kappa| kappa.recip())
    }

    /// The correlation between two readings of one subject.
    pub fn correlation(&self) -> f64 {
        distribution::correlation(self.gamma())
    }

    /// Each reading's mean, with NaN in the rows that were left out.
    pub fn fitted_values(&self) -> Vec<f64> {
        self.joint.per_row(mean_readings(&self.joint.eta()).into_iter())
    }
}

impl<R: Sync> RepeatedFit<R> {
    /// The mean readings of new rows, with NaN for a row that lacks a predictor. They need no
    /// subject, and an occasion only if those have their own scales or coefficients.
    pub fn predict<D: Data<R> + ?Sized>(&self, rows: &D) -> Result<Vec<f64>> {
        self.prediction().predict(rows)
    }
}
