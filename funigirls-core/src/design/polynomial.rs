//! Orthonormal polynomials, by Forsythe's three-term recurrence.

use itertools::{Itertools, izip};

use super::training::TrainingRows;
use crate::data::Numbers;
use crate::runtime::items::Items;

/// One step of the recurrence: `next = ((x - shift) * current - lag * previous) / norm`.
#[derive(Clone, Copy, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
struct Step {
    shift: f64,
    lag: f64,
    norm: f64,
}

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Polynomial {
    /// Subtracted first, so that a large mean costs no digits.
    centre: f64,
    constant: f64,
    steps: Vec<Step>,
}

impl Step {
    fn at(self, x: f64, current: f64, previous: f64) -> f64 {
        ((x - self.shift) * current - self.lag * previous) / self.norm
    }

    fn next(self, x: &[f64], current: &[f64], previous: &[f64]) -> Vec<f64> {
        izip!(x, current, previous).map(|(&x, &p, &q)| self.at(x, p, q)).collected()
    }
}

impl Polynomial {
    /// Plain powers.
    pub fn raw(degree: usize) -> Self {
        Self {
            centre: 0.0,
            constant: 1.0,
            steps: vec![Step { shift: 0.0, lag: 0.0, norm: 1.0 }; degree],
        }
    }

    pub fn learn(values: &[f64], training: &TrainingRows, degree: usize) -> Result<Self, String> {
        let distinct = training
            .values(values)
            .map(|(x, _)| (x + 0.0).to_bits())
            .unique()
            .take(degree + 1)
            .count();
        if distinct <= degree {
            return Err(format!(
                "needs more distinct values than its degree, but there are {distinct}"
            ));
        }
        let total = training.sum(values, |_| 1.0);
        let centre = training.sum(values, |x| x) / total;
        let (x, counts): (Vec<f64>, Vec<f64>) =
            training.values(values).map(|(x, count)| (x - centre, count)).unzipped();
        let constant = total.sqrt().recip();
        let (mut previous, mut current) = (vec![0.0; x.len()], vec![constant; x.len()]);
        let mut steps: Vec<Step> = Vec::new();
        for _ in 0..degree {
            let shift = izip!(&x, &counts, &current).map(|(x, count, p)| count * x * p * p).sum();
            let mut step =
                Step { shift, lag: steps.last().map_or(0.0, |last| last.norm), norm: 1.0 };
            let mut next = step.next(&x, &current, &previous);
            step.norm = izip!(&counts, &next).map(|(count, p)| count * p * p).sum::<f64>().sqrt();
            next.iter_mut().for_each(|p| *p /= step.norm);
            steps.push(step);
            previous = std::mem::replace(&mut current, next);
        }
        Ok(Self { centre, constant, steps })
    }

    pub fn degree(&self) -> usize {
        self.steps.len()
    }

    /// The centre, and each step's shift and norm.
    pub fn recurrence(&self) -> (f64, Vec<(f64, f64)>) {
        (self.centre, self.steps.iter().map(|step| (step.shift, step.norm)).collected())
    }

    /// One row of the columns.
    pub fn write(&self, x: f64, out: &mut [f64]) {
        let (mut previous, mut current) = (0.0, self.constant);
        for (step, out) in self.steps.iter().zip(out) {
            *out = step.at(x - self.centre, current, previous);
            previous = std::mem::replace(&mut current, *out);
        }
    }

    /// The derivatives of the columns.
    pub fn slopes(&self, values: &[f64]) -> Vec<Numbers> {
        let (x, zero) = (
            values.iter().map(|x| x - self.centre).into_vec(),
            Numbers::from(vec![0.0; values.len()]),
        );
        let lower = [zero.map(|_| self.constant)].into_iter().chain(self.columns(values));
        let mut slopes = vec![zero.clone(), zero];
        for (k, (step, lower)) in self.steps.iter().zip(lower).enumerate() {
            slopes.push(
                izip!(step.next(&x, &slopes[k + 1], &slopes[k]), &*lower)
                    .map(|(own, p)| own + p / step.norm)
                    .collect(),
            );
        }
        slopes.split_off(2)
    }

    /// A column for each degree from 1.
    pub fn columns(&self, values: &[f64]) -> Vec<Numbers> {
        let x = values.iter().map(|x| x - self.centre).into_vec();
        let mut columns =
            vec![Numbers::from(vec![0.0; x.len()]), vec![self.constant; x.len()].into()];
        for (k, step) in self.steps.iter().enumerate() {
            columns.push(step.next(&x, &columns[k + 1], &columns[k]).into());
        }
        columns.split_off(2)
    }
}
