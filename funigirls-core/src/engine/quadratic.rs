//! A deviance with its first two derivatives, held in full.

use faer::Mat;

use crate::linalg::{Merge, tabulate};
use crate::numeric::differences::Derivatives;
use crate::runtime::items::Items;

/// A deviance near a point. Only the lower triangle of the information is read.
#[derive(Clone, Debug)]
pub(crate) struct Quadratic {
    /// Estimating equations that minimise nothing give a constant, and steps are judged by the
    /// score.
    pub deviance: f64,
    pub score: Vec<f64>,
    pub information: Mat<f64>,
    /// Pearson's χ², for the models that have one.
    pub pearson: f64,
}

impl Quadratic {
    pub fn zero(size: usize) -> Self {
        Self {
            deviance: 0.0,
            score: vec![0.0; size],
            information: Mat::zeros(size, size),
            pearson: 0.0,
        }
    }

    /// From a deviance with its gradient and Hessian.
    pub fn of_derivatives((deviance, gradient, hessian): Derivatives) -> Self {
        let score = gradient.iter().map(|slope| -0.5 * slope).collected();
        Self { deviance, score, information: hessian * 0.5, pearson: 0.0 }
    }

    /// Adds one row, which has this score and information in a quantity of this gradient.
    pub fn add_row(&mut self, gradient: &[f64], score: f64, information: f64) {
        for (j, &slope) in gradient.iter().enumerate().filter(|entry| *entry.1 != 0.0) {
            self.score[j] += score * slope;
            for (out, other) in
                self.information.col_as_slice_mut(j)[j..].iter_mut().zip(&gradient[j..])
            {
                *out += information * slope * other;
            }
        }
    }

    /// The information with both its triangles.
    pub fn symmetric(&self) -> Mat<f64> {
        let size = self.score.len();
        tabulate(size, size, |i, j| self.information[(i.max(j), i.min(j))])
    }

    pub(super) fn is_finite(&self) -> bool {
        (self.deviance + self.score.iter().sum::<f64>() + self.information.sum()).is_finite()
    }
}

impl Merge for Quadratic {
    fn merge(&mut self, later: Self) {
        self.deviance += later.deviance;
        self.pearson += later.pearson;
        self.score.iter_mut().zip(later.score).for_each(|(sum, later)| *sum += later);
        self.information += later.information;
    }
}

/// Checks a score and an observed information against differences of the deviance.
#[cfg(test)]
pub(crate) fn assert_derivatives(point: &[f64], at: impl Fn(&[f64]) -> Quadratic) {
    let steps = vec![1e-3; point.len()];
    let (_, score, hessian) = crate::numeric::differences::fine_differences(
        &|point| Some(-0.5 * at(point).deviance),
        point,
        &steps,
    )
    .unwrap();
    let (here, size) = (at(point), 1.0 + hessian.norm_max());
    assert!(
        score.iter().zip(&here.score).all(|(a, b)| (a - b).abs() < 1e-7 * size),
        "{score:?} {:?}",
        here.score
    );
    assert!(
        (here.symmetric() + &hessian).norm_max() < 1e-6 * size,
        "{hessian:?} {:?}",
        here.information
    );
}
