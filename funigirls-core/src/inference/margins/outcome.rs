//! What a fit predicts, and its derivatives in the predictors.

use std::sync::Arc;

use itertools::izip;

use crate::data::{Frame, Name};
use crate::design::Rows;
use crate::link::Link;
use crate::model::prediction::{MeanRule, RowLaw, by_row};
use crate::runtime::items::Items;
use crate::{Error, Result};

/// A mean or a median, or else the probability of each category.
#[derive(Clone)]
pub(super) struct Outcome {
    rule: Arc<dyn MeanRule>,
    pub link: Option<Link>,
}

impl Outcome {
    pub fn new(rule: Arc<dyn MeanRule>) -> Self {
        Self { link: rule.link(), rule }
    }

    pub fn check(&self) -> Result<()> {
        let has_mean = self.link.is_some()
            || (self.rule.n_predictors() > 0 && self.rule.variables().is_empty());
        if has_mean {
            Ok(())
        } else {
            Err(Error::Fit(
                "this kind of fit gives the response no mean, and so has no margins".into(),
            ))
        }
    }

    fn law_of_categories(&self) -> Option<&dyn RowLaw> {
        let is_categorical = |law: &&dyn RowLaw| {
            !law.outcomes().is_empty() && law.moments(&vec![0.0; law.n_predictors()]).1.is_none()
        };
        self.rule.law().filter(is_categorical)
    }

    pub fn categories(&self) -> &[Name] {
        self.law_of_categories().map_or(&[], RowLaw::outcomes)
    }

    /// For each category, or for the one mean, its derivative in these predictors in every row. Those of
    /// a link are its own, and the rest are differences that are right to about ten digits.
    pub fn derivative(&self, eta: &[Vec<f64>], predictors: &[usize]) -> Result<Vec<Vec<f64>>> {
        if let Some(Link(link)) = &self.link {
            let own = |&eta: &f64| match predictors.len() {
                0 => link.inverse(eta).0.value(),
                1 => link.inverse(eta).1,
                _ => link.curvature(eta),
            };
            return Ok(vec![eta[0].iter().map(own).collect()]);
        }
        let Some((&k, others)) = predictors.split_first() else { return self.values(eta) };
        let (steps, mut moved, mut total) = (self.steps(eta, k)?, eta.to_vec(), Vec::new());
        for (by, weight) in [(-2.0, 1.0), (2.0, -1.0), (-1.0, -8.0), (1.0, 8.0)] {
            izip!(&mut moved[k], &eta[k], &steps)
                .for_each(|(moved, own, step)| *moved = own + by * step);
            let there = self.derivative(&moved, others)?;
            total.resize(there.len(), vec![0.0; eta[k].len()]);
            izip!(total.iter_mut().flatten(), there.iter().flatten(), steps.iter().cycle())
                .for_each(|(total, own, step)| *total += weight * own / (12.0 * step));
        }
        Ok(total)
    }

    /// Each row's step in one predictor. A large predictor is in the units of the response or of a power of it, and
    /// its step is then one that changes the prediction by about a thousandth.
    fn steps(&self, eta: &[Vec<f64>], k: usize) -> Result<Vec<f64>> {
        let size = eta[k].iter().fold(0.0, |size: f64, own| size.max(own.abs()));
        if size <= 30.0 {
            return Ok(vec![1e-3 * if size > 0.0 { size.min(1.0) } else { 1.0 }; eta[k].len()]);
        }
        let mut moved = eta.to_vec();
        moved[k].iter_mut().for_each(|own| *own *= 1.0 + 1e-6);
        let (here, there) = (self.values(eta)?, self.values(&moved)?);
        let step = |(row, own): (usize, &f64)| {
            let change: f64 = izip!(&here, &there).map(|(a, b)| (b[row] - a[row]).abs()).sum();
            let whole: f64 = here.iter().map(|own| own[row].abs()).sum();
            1e-3 * (own.abs() * (1e-6 * whole / change).min(1.0)).max(1.0)
        };
        Ok(eta[k].iter().enumerate().map(step).collected())
    }

    fn values(&self, eta: &[Vec<f64>]) -> Result<Vec<Vec<f64>>> {
        let Some(law) = self.law_of_categories() else {
            return Ok(vec![self.rule.apply(eta, &Frame::default(), &Rows::all(eta[0].len()))?]);
        };
        let rows = by_row(eta).map(|own| law.probabilities(&own)).into_vec();
        Ok((0..law.outcomes().len()).map(|k| rows.iter().map(|own| own[k]).collected()).collected())
    }
}
