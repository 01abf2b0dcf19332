//! What a fit to repeated measures adds.

use super::{RepeatedFit, distribution};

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
        self.own_predictions().unwrap_or_default()
    }
}
