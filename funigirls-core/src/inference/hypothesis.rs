//! Linear hypotheses, and the results of tests.

use crate::model::{Comparison, Estimates, Fitted};
use crate::numeric::distribution::{chi_squared_tail, f_tail, normal_tail};
use crate::runtime::items::Items;
use crate::{Error, Result};

/// Linear combinations of estimates, each with the value that it is supposed to have.
#[derive(Clone, Debug, Default, PartialEq)]
#[must_use]
pub struct Hypothesis {
    rows: Vec<(Vec<(String, f64)>, f64)>,
}

impl Hypothesis {
    /// That all of these are zero.
    pub fn zero(names: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        names.into_iter().fold(Self::default(), |all, name| all.and(&[(name.as_ref(), 1.0)], 0.0))
    }

    /// That a weighted sum of estimates has this value.
    pub fn new(weights: &[(&str, f64)], value: f64) -> Self {
        Self::default().and(weights, value)
    }

    /// The same of one more sum.
    pub fn and(mut self, weights: &[(&str, f64)], value: f64) -> Self {
        self.rows
            .push((weights.iter().map(|&(name, weight)| (name.into(), weight)).collected(), value));
        self
    }

    /// Each sum as a weight for every estimate.
    pub(super) fn resolve(&self, estimates: &Estimates) -> Result<Vec<(Vec<f64>, f64)>> {
        if self.rows.is_empty() || self.rows.iter().any(|row| !row.1.is_finite()) {
            return Err(Error::Argument("a hypothesis needs one or more finite values".into()));
        }
        crate::runtime::memory::check_room(
            "the hypothesis",
            (self.rows.len(), estimates.len()),
            5,
        )?;
        self.rows
            .iter()
            .map(|(weights, value)| Ok((estimates.combination(weights)?, *value)))
            .collected()
    }
}

/// The result of a test. With two degrees of freedom it is F, with one χ², and with none z.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Test {
    pub(crate) statistic: f64,
    pub(crate) df: Option<f64>,
    pub(crate) df_residual: Option<f64>,
    pub(crate) p_value: f64,
}

impl Test {
    /// From χ², which becomes F if its scale was estimated on `df_residual` degrees of freedom.
    pub(crate) fn scaled(chi_squared: f64, df: usize, df_residual: Option<f64>) -> Self {
        let df = df as f64;
        let (statistic, p_value) = match df_residual {
            Some(df_residual) => (chi_squared / df, f_tail(chi_squared / df, df, df_residual)),
            None => (chi_squared, chi_squared_tail(chi_squared, df)),
        };
        Self { statistic, df: Some(df), df_residual, p_value }
    }

    /// The one-sided test of a standard normal statistic.
    pub(crate) fn normal(z: f64) -> Self {
        Self { statistic: z, df: None, df_residual: None, p_value: normal_tail(z) }
    }

    /// The likelihood-ratio test of a fit that has `df` constraints more than `larger`.
    pub(crate) fn of_ratio<F: Fitted>(smaller: &F, larger: &F, df: usize) -> Result<Self> {
        let comparison = Comparison::of(larger);
        let chi_squared = comparison.gain_over(smaller) / comparison.known_scale()?;
        Ok(Self::scaled(chi_squared, df, comparison.scale_df.map(|df| df as f64)))
    }

    /// The statistic.
    pub fn statistic(&self) -> f64 {
        self.statistic
    }

    /// The degrees of freedom of χ², or the first of F.
    pub fn df(&self) -> Option<f64> {
        self.df
    }

    /// The second degrees of freedom of F.
    pub fn df_residual(&self) -> Option<f64> {
        self.df_residual
    }

    /// The probability of a statistic at least as large.
    pub fn p_value(&self) -> f64 {
        self.p_value
    }

    /// The same test with an estimated dispersion taken as known.
    #[must_use]
    pub fn as_chi_squared(&self) -> Self {
        match self.df.zip(self.df_residual) {
            Some((df, _)) => Self::scaled(self.statistic * df, df as usize, None),
            None => *self,
        }
    }
}
