//! Seeded tables of the shapes that the benchmarks fit.

#![allow(dead_code, reason = "each benchmark uses some of the shapes")]

use funigirls::{Frame, FrameBuilder};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use rand_distr::{Beta, Gamma, Poisson, StandardNormal};

/// A table being simulated, with its true linear predictor.
pub struct Table {
    random: Xoshiro256PlusPlus,
    columns: FrameBuilder,
    eta: Vec<f64>,
}

impl Table {
    /// Normal columns `x1`, `x2`, … with correlation 0.3, of which the first `active` have effects
    /// of about `size`.
    pub fn numeric(rows: usize, columns: usize, active: usize, size: f64) -> Self {
        Self::seeded(1, rows, columns, active, size)
    }

    pub fn seeded(seed: u64, rows: usize, columns: usize, active: usize, size: f64) -> Self {
        let mut table = Self {
            random: SeedableRng::seed_from_u64(seed),
            columns: Frame::builder(),
            eta: vec![0.0; rows],
        };
        let shared: Vec<f64> = (0..rows).map(|_| table.normal()).collect();
        for j in 0..columns {
            let effect = if j < active { size * table.normal() } else { 0.0 };
            let x: Vec<f64> = shared
                .iter()
                .map(|z| 0.3_f64.sqrt() * z + 0.7_f64.sqrt() * table.normal())
                .collect();
            table.eta.iter_mut().zip(&x).for_each(|(eta, x)| *eta += effect * x);
            table.columns = table.columns.column(format!("x{}", j + 1), x);
        }
        table
    }

    fn normal(&mut self) -> f64 {
        self.random.sample(StandardNormal)
    }

    /// Adds factors `f1`, `f2`, … with so many levels each.
    pub fn factors(self, sizes: &[usize]) -> Self {
        self.groups(&["f1", "f2", "f3", "f4", "f5"], sizes)
    }

    pub fn groups(mut self, names: &[&str], sizes: &[usize]) -> Self {
        for (&name, &size) in names.iter().zip(sizes) {
            let levels: Vec<_> =
                (0..size).map(|k| (format!("L{k:05}"), 0.2 * self.normal())).collect();
            let labels = self.eta.iter_mut().map(|eta| {
                let (label, effect) = &levels[self.random.random_range(0..size)];
                *eta += effect;
                label.as_str()
            });
            self.columns = self.columns.column(name, labels.collect::<Vec<_>>());
        }
        self
    }

    /// Adds the offset `log_exposure`.
    pub fn exposure(mut self) -> Self {
        let logs: Vec<f64> =
            self.eta.iter().map(|_| self.random.random_range(0.2..1.0_f64).ln()).collect();
        self.eta.iter_mut().zip(&logs).for_each(|(eta, log)| *eta += log);
        Self { columns: self.columns.column("log_exposure", logs), ..self }
    }

    fn respond(mut self, draw: impl Fn(f64, &mut Xoshiro256PlusPlus) -> f64) -> Frame {
        let y: Vec<f64> = self.eta.iter().map(|&eta| draw(eta, &mut self.random)).collect();
        self.columns.column("y", y).build().expect("the columns are of one length")
    }

    pub fn binary(self) -> Frame {
        self.respond(|eta, random| random.random_bool(1.0 / (1.0 + (0.5 - eta).exp())).into())
    }

    pub fn counts(self) -> Frame {
        self.respond(|eta, random| {
            random.sample(Poisson::new((eta - 1.0).exp()).expect("the mean is positive"))
        })
    }

    pub fn amounts(self) -> Frame {
        self.respond(|eta, random| {
            random.sample(Gamma::new(2.0, (5.0 + eta).exp() / 2.0).expect("the scale is positive"))
        })
    }

    /// Five ordered classes, from 0.
    pub fn classes(self) -> Frame {
        self.respond(|eta, random| {
            (2.5 + eta + 1.5 * random.sample::<f64, _>(StandardNormal)).clamp(0.0, 4.0).floor()
        })
    }

    /// Beta responses of precision 10.
    pub fn shares(self) -> Frame {
        self.respond(|eta, random| {
            let [a, b] = [-eta, eta].map(|own| 10.0 / (1.0 + own.exp()));
            random.sample(Beta::new(a, b).expect("the shapes are positive"))
        })
    }

    /// Negative binomial counts of shape 2, of which three in ten are made zero.
    pub fn sparse_counts(self) -> Frame {
        self.respond(|eta, random| {
            let mean = random
                .sample(Gamma::new(2.0, (1.0 + eta).exp() / 2.0).expect("the scale is positive"));
            random.sample(Poisson::new(mean).expect("the mean is positive"))
                * f64::from(random.random_bool(0.7))
        })
    }

    /// Successes `r` out of `n`, with a latent term of standard deviation 0.7.
    pub fn batches(mut self) -> Frame {
        let chances = Vec::from_iter(
            (0..self.eta.len())
                .map(|row| 1.0 / (1.0 + (-self.eta[row] - 0.7 * self.normal()).exp())),
        );
        let successes = Vec::from_iter(
            chances
                .iter()
                .map(|&chance| (0..30).filter(|_| self.random.random_bool(chance)).count()),
        );
        self.columns
            .column("r", successes)
            .column("n", vec![30; chances.len()])
            .build()
            .expect("the columns are of one length")
    }

    /// Autoregressive errors, and a `group` for each ten rows.
    pub fn series(mut self, correlation: f64) -> Frame {
        let mut error = 0.0;
        for row in 0..self.eta.len() {
            error = correlation * error + self.normal();
            self.eta[row] += error;
        }
        self.columns =
            self.columns.column("group", Vec::from_iter((0..self.eta.len()).map(|row| row / 10)));
        self.respond(|eta, _| eta)
    }

    pub fn measurements(self) -> Frame {
        self.respond(|eta, random| eta + random.sample::<f64, _>(StandardNormal))
    }
}

/// The table of a named workload, with `scale` times its usual rows.
pub fn simulate(workload: &str, scale: f64) -> Frame {
    let table = |rows: f64, columns, active, size| {
        Table::numeric((rows * scale) as usize, columns, active, size)
    };
    match workload {
        "factors" => table(1e6, 5, 5, 0.15).factors(&[10, 20, 30, 50, 200]).exposure().counts(),
        "levels" => table(1e6, 10, 10, 0.15).factors(&[10_000]).counts(),
        "gamma" => table(5e5, 20, 20, 0.1).amounts(),
        "list" => table(1e4, 10, 5, 0.54).binary(),
        "subsets" => table(1e4, 45, 15, 0.2).measurements(),
        "latent" => table(5e3, 5, 5, 0.4).batches(),
        "multinomial" => table(2e5, 20, 20, 0.25).classes(),
        "logit-subsets" => table(1e4, 30, 10, 0.38).binary(),
        "lasso" => table(2e4, 100, 30, 0.22).binary(),
        "wide" => table(500.0, 5000, 20, 0.5).measurements(),
        "crossed" => table(1e5, 3, 3, 0.5).groups(&["a", "b"], &[3000, 1000]).measurements(),
        "slopes" => table(1e5, 3, 3, 0.5).groups(&["a"], &[2000]).binary(),
        "absorbed" => table(1e6, 2, 2, 0.2).groups(&["a", "b", "c"], &[50_000, 4000, 10]).counts(),
        "smooths" => table(2e5, 4, 4, 0.5).binary(),
        "tiny" => table(60.0, 3, 3, 0.69).binary(),
        _ => table(1e6, 50, 50, 0.17).binary(),
    }
}
