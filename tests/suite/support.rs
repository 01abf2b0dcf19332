//! Data, R's recorded answers, and comparisons.

use std::fmt::Debug;
use std::path::Path;

use funigirls::prelude::*;
use funigirls::{Estimate, Interval, Result, SavedModel};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

pub fn data(name: &str) -> Frame {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("examples/data/{name}.csv"));
    Frame::read_csv(path).unwrap()
}

pub fn numbers(frame: &Frame, name: &str) -> Vec<f64> {
    frame.column(name).unwrap().numbers().unwrap().to_vec()
}

/// `frame!(x = [1, 2], y = values)`.
macro_rules! frame {
    ($($name:ident = $values:expr),* $(,)?) => {
        funigirls::Frame::builder()$(.column(stringify!($name), $values))*.build().unwrap()
    };
}
pub(crate) use frame;

/// The document that was saved for a kind of model when that was new. With `WRITE_FIXTURES` set, one
/// that is absent is written from `current`.
pub fn fixture(name: &str, current: &SavedModel) -> SavedModel {
    let path = Path::new(env!("CARGO_MANIFEST_DIR"))
        .join(format!("tests/fixtures/later-kinds/{name}.json"));
    if std::env::var_os("WRITE_FIXTURES").is_some() && !path.exists() {
        current.save(&path).unwrap();
    }
    SavedModel::load(path).unwrap()
}

/// What a script in `tests/expected` printed.
pub struct Recorded(pub Vec<(String, Vec<f64>)>);

pub fn recorded(script: &str) -> Recorded {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/expected/{script}.tsv"));
    let line = |line: &str| {
        let parts: Vec<&str> = line.split('\t').collect();
        (parts[0].to_owned(), parts[2].split_whitespace().map(|x| x.parse().unwrap()).collect())
    };
    Recorded(std::fs::read_to_string(path).unwrap().lines().map(line).collect())
}

impl Recorded {
    #[track_caller]
    pub fn get(&self, name: &str) -> &[f64] {
        &self.0.iter().find(|line| line.0 == name).expect("a recorded name").1
    }

    #[track_caller]
    pub fn check(&self, name: &str, got: impl Flatten, tolerance: f64) {
        compare(name, &got.flat(), self.get(name), tolerance);
    }
}

/// Anything as a list of numbers, with NaN for what is absent.
pub trait Flatten {
    fn flat(&self) -> Vec<f64>;
}

macro_rules! flatten {
    ($([$($generics:tt)*] $type:ty, |$value:pat_param| $flat:expr;)*) => {$(
        impl<$($generics)*> Flatten for $type {
            fn flat(&self) -> Vec<f64> {
                let $value = self;
                $flat
            }
        }
    )*};
}
flatten! {
    [] f64, |x| vec![*x];
    [] usize, |n| vec![*n as f64];
    [] Interval, |interval| vec![interval.lower(), interval.upper()];
    [] funigirls::faer::Mat<f64>,
        |matrix| matrix.col_iter().flat_map(|c| c.iter().copied()).collect();
    [T: Flatten] Option<T>, |x| x.as_ref().map_or(vec![f64::NAN], T::flat);
    [T: Flatten] Result<T>, |x| x.as_ref().unwrap().flat();
    [T: Flatten] [T], |xs| xs.iter().flat_map(T::flat).collect();
    [T: Flatten] Vec<T>, |xs| xs[..].flat();
    [T: Flatten, const N: usize] [T; N], |xs| xs[..].flat();
    [T: Flatten + ?Sized] &T, |x| T::flat(x);
    [A: Flatten, B: Flatten] (A, B), |(a, b)| [a.flat(), b.flat()].concat();
    [A: Flatten, B: Flatten, C: Flatten] (A, B, C), |(a, b, c)| (a, (b, c)).flat();
    [A: Flatten, B: Flatten, C: Flatten, D: Flatten] (A, B, C, D),
        |(a, b, c, d)| (a, b, (c, d)).flat();
}

/// Each value must agree to `tolerance`, relative to itself. An expected zero is absolute.
#[track_caller]
pub fn compare(label: &str, got: &[f64], want: &[f64], tolerance: f64) {
    assert_eq!(got.len(), want.len(), "{label}: {got:?} is not {want:?}");
    for (index, (&got, &want)) in got.iter().zip(want).enumerate() {
        let scale = if want == 0.0 { 1.0 } else { want.abs() };
        let agrees = got == want
            || (got.is_nan() && want.is_nan())
            || (want.is_finite() && (got - want).abs() <= tolerance * scale);
        assert!(agrees, "{label}[{index}]: {got} is not {want}");
    }
}

#[track_caller]
pub fn near(got: impl Flatten, want: impl Flatten, tolerance: f64) {
    compare("value", &got.flat(), &want.flat(), tolerance);
}

/// Each value must be within one unit of the sixth significant digit of a published one.
#[track_caller]
pub fn six_digits(got: impl Flatten, want: impl Flatten) {
    let (got, want) = (got.flat(), want.flat());
    assert_eq!(got.len(), want.len());
    for (index, (got, want)) in got.iter().zip(want).enumerate() {
        let unit = 10_f64.powf(want.abs().log10().floor() - 5.0);
        assert!(*got == want || (got - want).abs() <= unit, "[{index}]: {got} is not {want}");
    }
}

/// Each value must agree to `distance`, for values that may be all but zero.
#[track_caller]
pub fn within(got: impl Flatten, want: impl Flatten, distance: f64) {
    let (got, want) = (got.flat(), want.flat());
    assert_eq!(got.len(), want.len());
    for (index, (got, want)) in got.iter().zip(want).enumerate() {
        let agrees = (got - want).abs() <= distance || (got.is_nan() && want.is_nan());
        assert!(agrees, "[{index}]: {got} is not {want}");
    }
}

#[track_caller]
pub fn refused<T: Debug>(result: Result<T>, words: &[&str]) {
    let message = result.unwrap_err().to_string();
    assert!(words.iter().all(|word| message.contains(word)), "{message:?} lacks one of {words:?}");
}

#[track_caller]
pub fn warns(fit: &impl Fitted, words: &[&str]) {
    let warnings: Vec<String> = fit.warnings().iter().map(ToString::to_string).collect();
    let found = warnings.iter().any(|warning| words.iter().all(|word| warning.contains(word)));
    assert!(found, "none of {warnings:?} has {words:?}");
}

pub fn values(estimates: &[Estimate]) -> Vec<Option<f64>> {
    estimates.iter().map(Estimate::value).collect()
}

pub fn std_errors(estimates: &[Estimate]) -> Vec<Option<f64>> {
    estimates.iter().map(Estimate::std_error).collect()
}

/// The coefficients, their standard errors, the deviance and the AIC.
pub fn essentials(fit: &impl Fitted) -> Vec<f64> {
    (values(fit.coefficients()), std_errors(fit.coefficients()), fit.deviance(), fit.aic()).flat()
}

pub struct Random(pub Xoshiro256PlusPlus);

impl Random {
    pub fn new(seed: u64) -> Self {
        Self(SeedableRng::seed_from_u64(seed))
    }

    pub fn below(&mut self, limit: usize) -> usize {
        self.0.random_range(0..limit)
    }

    pub fn normals(&mut self, count: usize) -> Vec<f64> {
        (0..count).map(|_| self.0.sample(rand_distr::StandardNormal)).collect()
    }

    pub fn count(&mut self, mean: f64) -> f64 {
        self.0.sample(rand_distr::Poisson::new(mean).unwrap())
    }

    pub fn binary(&mut self, logit: f64) -> bool {
        self.0.random_bool(1.0 / (1.0 + (-logit).exp()))
    }

    /// Numbers `x` and `z`, a factor `g` of `levels` levels, weights `w`, and the responses
    /// `binary`, `count` and `amount`.
    pub fn table(&mut self, rows: usize, levels: usize) -> Frame {
        let (x, z, effects) = (self.normals(rows), self.normals(rows), self.normals(levels));
        let g: Vec<usize> = (0..rows).map(|_| self.below(levels)).collect();
        let eta: Vec<f64> =
            (0..rows).map(|i| 0.5 * x[i] - 0.3 * z[i] + 0.3 * effects[g[i]]).collect();
        frame!(
            x = x,
            z = z,
            g = Vec::from_iter(g.iter().map(|level| format!("g{level:03}"))),
            w = Vec::from_iter((0..rows).map(|_| 1 + self.below(3))),
            binary = Vec::from_iter(eta.iter().map(|&eta| self.binary(eta))),
            count = Vec::from_iter(eta.iter().map(|eta| self.count((1.0 + eta).exp()))),
            amount = Vec::from_iter(
                eta.iter().zip(self.normals(rows)).map(|(eta, e)| (eta + 0.4 * e).exp())
            ),
        )
    }
}
