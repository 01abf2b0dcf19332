//! Awkward data: few rows, skew, an outlier, uneven groups and odd units.

use funigirls::prelude::*;
use funigirls::{Column, FrameBuilder};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

pub struct Random(Xoshiro256PlusPlus);

impl Random {
    pub fn new(seed: u64) -> Self {
        Self(SeedableRng::seed_from_u64(seed))
    }

    pub fn uniform(&mut self) -> f64 {
        self.0.random()
    }

    pub fn chance(&mut self, probability: f64) -> bool {
        self.uniform() < probability
    }

    pub fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.0.random_range(0..choices.len())].clone()
    }

    pub fn normal(&mut self) -> f64 {
        self.0.sample(rand_distr::StandardNormal)
    }

    /// With mean 1.
    pub fn gamma(&mut self, shape: f64) -> f64 {
        self.0.sample(rand_distr::Gamma::new(shape, shape.recip()).unwrap())
    }

    pub fn poisson(&mut self, mean: f64) -> f64 {
        self.0.sample(rand_distr::Poisson::new(mean.clamp(1e-12, 1e9)).unwrap())
    }

    pub fn binomial(&mut self, trials: f64, logit: f64) -> f64 {
        self.0.sample(rand_distr::Binomial::new(trials as u64, logistic(logit)).unwrap()) as f64
    }

    pub fn unit(&mut self) -> f64 {
        self.pick(&[1.0, 1.0, 1.0, 1e-6, 1e-3, 1e4, 1e8])
    }

    /// Sometimes makes one value far larger.
    pub fn spoil(&mut self, values: &mut [f64]) {
        if self.chance(0.25) {
            let row = self.0.random_range(0..values.len());
            values[row] = (values[row] + average(values)) * self.pick(&[30.0, 1e3, 1e6]);
        }
    }
}

pub fn logistic(x: f64) -> f64 {
    1.0 / (1.0 + (-x).exp())
}

pub fn average(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

pub fn ln_factorial(count: f64) -> f64 {
    libm::lgamma(count + 1.0)
}

pub fn x_ln_y(x: f64, y: f64) -> f64 {
    if x == 0.0 { 0.0 } else { x * y.ln() }
}

/// The columns of a linear predictor. Objectives see `x` near zero, and fits see it in odd units.
#[derive(Clone)]
pub struct Rows {
    x: Vec<f64>,
    is_second: Vec<bool>,
    has_x: bool,
    has_group: bool,
    origin: f64,
    unit: f64,
}

impl Rows {
    pub fn new(random: &mut Random, count: usize) -> Self {
        let (is_skewed, share) = (random.chance(0.3), random.pick(&[0.5, 0.15]));
        let x = (0..count)
            .map(|_| if is_skewed { random.normal().exp() - 1.0 } else { random.normal() })
            .collect();
        // Each group has at least two rows.
        let is_second =
            (0..count).map(|row| row < 2 || (row > 3 && random.chance(share))).collect();
        let (has_x, has_group) = random.pick(&[
            (false, false),
            (true, false),
            (true, false),
            (false, true),
            (true, true),
        ]);
        Self {
            x,
            is_second,
            has_x,
            has_group,
            origin: random.pick(&[0.0, 0.0, 3.0, 2000.0]),
            unit: random.unit(),
        }
    }

    /// From six rows, or `least`, to a few dozen.
    pub fn some(random: &mut Random, least: usize) -> Self {
        let count = random.pick(&[6, 8, 12, 25, 60]).max(least);
        Self::new(random, count)
    }

    pub fn with_slope(self) -> Self {
        Self { has_x: true, ..self }
    }

    pub fn len(&self) -> usize {
        self.x.len()
    }

    pub fn width(&self) -> usize {
        1 + usize::from(self.has_x) + usize::from(self.has_group)
    }

    /// What the unit of `x` adds to the log-determinant of the columns.
    pub fn ln_unit(&self) -> f64 {
        if self.has_x { self.unit.ln() } else { 0.0 }
    }

    pub fn row(&self, row: usize) -> impl Iterator<Item = f64> {
        let group = self.has_group.then_some(f64::from(self.is_second[row]));
        [Some(1.0), self.has_x.then_some(self.x[row]), group].into_iter().flatten()
    }

    pub fn eta(&self, point: &[f64], row: usize) -> f64 {
        self.row(row).zip(point).map(|(x, b)| x * b).sum()
    }

    /// A true predictor around zero, of a random strength.
    pub fn effects(&self, random: &mut Random) -> Vec<f64> {
        let strength = random.pick(&[0.0, 0.3, 1.0, 2.5]);
        let point = [0.0, strength * random.normal(), strength * random.normal()];
        (0..self.len()).map(|row| self.eta(&point, row).clamp(-9.0, 9.0)).collect()
    }

    pub fn frame(&self, y: impl Into<Column>) -> FrameBuilder {
        let x = Vec::from_iter(self.x.iter().map(|x| (x + self.origin) * self.unit));
        Frame::builder().column("y", y).column("x", x).column("g", &self.is_second)
    }

    pub fn formula(&self, response: &str) -> Formula {
        let terms = [if self.has_x { "+ x" } else { "" }, if self.has_group { "+ g" } else { "" }];
        format!("{response} ~ 1 {}", terms.concat()).parse().unwrap()
    }

    /// A fit's coefficients as those of the objectives' columns, and then its parameters.
    pub fn point(&self, fit: &impl Fitted) -> Vec<f64> {
        self.in_plain_units(fit.estimates())
    }

    pub fn in_plain_units(&self, estimates: &[funigirls::Estimate]) -> Vec<f64> {
        let mut point = Vec::from_iter(estimates.iter().map(|own| own.value().unwrap_or(0.0)));
        if self.has_x {
            point[1] *= self.unit;
            point[0] += point[1] * self.origin;
        }
        point
    }

    /// A constant predictor, with slopes too small to matter, and then these parameters.
    pub fn guess(&self, constant: f64, parameters: &[f64]) -> Vec<f64> {
        let constant = if constant == 0.0 || !constant.is_finite() { 0.1 } else { constant };
        [&[constant, 0.02 * constant, 0.02 * constant][..self.width()], parameters].concat()
    }
}

/// The lower Cholesky factor of a matrix given by its entries. It has NaN if there is none.
pub fn cholesky(size: usize, entry: impl Fn(usize, usize) -> f64) -> Vec<Vec<f64>> {
    let mut lower: Vec<Vec<f64>> = Vec::new();
    for i in 0..size {
        let mut row = forward(&lower, |j| entry(i, j));
        row.push((entry(i, i) - row.iter().map(|x| x * x).sum::<f64>()).sqrt());
        lower.push(row);
    }
    lower
}

/// Solves with such a factor.
pub fn forward(lower: &[Vec<f64>], right: impl Fn(usize) -> f64) -> Vec<f64> {
    let mut solution = Vec::new();
    for (i, row) in lower.iter().enumerate() {
        let known: f64 = row.iter().zip(&solution).map(|(a, b)| a * b).sum();
        solution.push((right(i) - known) / row[i]);
    }
    solution
}

pub fn ln_determinant(lower: &[Vec<f64>]) -> f64 {
    lower.iter().enumerate().map(|(i, row)| 2.0 * row[i].ln()).sum()
}
