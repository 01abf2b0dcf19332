//! Estimates with their standard errors and covariance.

use std::ops::Deref;
use std::sync::Arc;

use faer::Mat;

use crate::data::Name;
use crate::linalg::Inverse;
use crate::numeric::distribution::{critical_value, two_sided};
use crate::runtime::items::Items;
use crate::runtime::memory::check_room;
use crate::{Error, Result};

/// A confidence or prediction interval. An end that does not exist is infinite.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Interval {
    pub(crate) lower: f64,
    pub(crate) upper: f64,
}

impl Interval {
    /// The lower end.
    pub fn lower(&self) -> f64 {
        self.lower
    }

    /// The upper end.
    pub fn upper(&self) -> f64 {
        self.upper
    }

    pub(crate) fn around(centre: f64, half_width: f64) -> Self {
        Self { lower: centre - half_width, upper: centre + half_width }
    }

    /// The image under a monotone function.
    pub(crate) fn map(self, f: impl Fn(f64) -> f64) -> Self {
        let (a, b) = (f(self.lower), f(self.upper));
        if a > b { Self { lower: b, upper: a } } else { Self { lower: a, upper: b } }
    }
}

/// One named estimate. What is aliased or undefined is `None`.
#[derive(Clone, Debug, PartialEq)]
pub struct Estimate {
    pub(crate) name: Name,
    pub(crate) value: Option<f64>,
    pub(crate) std_error: Option<f64>,
    pub(crate) df: Option<f64>,
}

impl Estimate {
    /// An estimate that is referred to the normal distribution. A value that is NaN is absent.
    pub fn new(name: &str, value: f64, std_error: Option<f64>) -> Self {
        let value = Some(value).filter(|value| !value.is_nan());
        Self {
            name: name.into(),
            value,
            std_error: value.and(std_error).filter(|se| se.is_finite()),
            df: None,
        }
    }

    /// Its name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The estimate itself.
    pub fn value(&self) -> Option<f64> {
        self.value
    }

    /// Its standard error.
    pub fn std_error(&self) -> Option<f64> {
        self.std_error
    }

    /// The estimate over its standard error: t if there are [`df`](Self::df), and z if not.
    pub fn statistic(&self) -> Option<f64> {
        Some(self.value? / self.std_error?).filter(|statistic| statistic.is_finite())
    }

    /// The degrees of freedom of t, which is used when the dispersion was estimated.
    pub fn df(&self) -> Option<f64> {
        self.df
    }

    /// The two-sided p-value against zero.
    pub fn p_value(&self) -> Option<f64> {
        Some(two_sided(self.statistic()?, self.df))
    }

    /// The Wald interval at a level such as 0.95, from t or z as the p-value is.
    pub fn interval(&self, level: f64) -> Result<Interval> {
        let missing =
            || Error::Fit(format!("`{}` has no standard error, and so no interval", self.name));
        let (value, std_error) = self.value.zip(self.std_error).ok_or_else(missing)?;
        Ok(Interval::around(value, critical_value(level, self.df)? * std_error))
    }
}

#[derive(Clone, Debug)]
enum Covariance {
    Given(Mat<f64>),
    /// A dispersion times an inverse that is formed only on request.
    Scaled(f64, Inverse),
    /// That of all but the last estimate, and the variance of that.
    Bordered(Estimates, f64),
    /// It was too large to save.
    Unknown,
}

/// A table of estimates with their covariance. It dereferences to a slice of [`Estimate`].
#[derive(Clone, Debug)]
pub struct Estimates {
    rows: Arc<[Estimate]>,
    covariance: Arc<Covariance>,
}

impl Estimates {
    /// The table for a model of your own. An estimate that is NaN is aliased.
    pub fn new(names: &[impl AsRef<str>], values: &[f64], covariance: Mat<f64>) -> Result<Self> {
        for (what, found) in [
            ("values", values.len()),
            ("covariance rows", covariance.nrows()),
            ("covariance columns", covariance.ncols()),
        ] {
            Error::check_length(what, found, names.len())?;
        }
        let row = |(j, name): (usize, &str)| {
            Estimate::new(name, values[j], Some(covariance[(j, j)].sqrt()))
        };
        let rows = names.iter().map(AsRef::as_ref).enumerate().map(row).collected();
        Ok(Self { rows, covariance: Arc::new(Covariance::Given(covariance)) })
    }

    /// The same table referred to Student's t with these degrees of freedom.
    #[must_use]
    pub fn with_df(self, df: f64) -> Self {
        let df = (df > 0.0 && df.is_finite()).then_some(df);
        Self {
            rows: self.rows.iter().map(|row| Estimate { df, ..row.clone() }).collected(),
            ..self
        }
    }

    /// An estimate without variance is fixed, and has no standard error.
    pub(crate) fn from_covariance(
        rows: impl Iterator<Item = (Name, Option<f64>)>,
        covariance: Mat<f64>,
        df: Option<f64>,
    ) -> Self {
        let rows = rows.enumerate().map(|(j, (name, value))| {
            let std_error =
                value.and(Some(covariance[(j, j)].sqrt())).filter(|se| se.is_finite() && *se > 0.0);
            Estimate { name, value, std_error, df }
        });
        Self { rows: rows.collected(), covariance: Arc::new(Covariance::Given(covariance)) }
    }

    /// As many of these values as another covariance covers, referred to the normal distribution.
    pub(crate) fn with_covariance(&self, covariance: Mat<f64>) -> Self {
        Self::from_covariance(
            self.rows[..covariance.nrows()].iter().map(|row| (row.name.clone(), row.value)),
            covariance,
            None,
        )
    }

    pub(crate) fn from_rows(rows: Arc<[Estimate]>, covariance: Option<Mat<f64>>) -> Self {
        Self {
            rows,
            covariance: Arc::new(covariance.map_or(Covariance::Unknown, Covariance::Given)),
        }
    }

    /// The first few.
    pub(crate) fn head(&self, count: usize) -> Self {
        let covariance = Covariance::Given(self.raw_covariance().get(..count, ..count).to_owned());
        Self { rows: self.rows[..count].into(), covariance: Arc::new(covariance) }
    }

    /// With one more, which is uncorrelated with these.
    pub(crate) fn and(&self, last: &Estimate) -> Self {
        let variance = last.std_error.map_or(0.0, |se| se * se);
        Self {
            rows: self.rows.iter().chain([last]).cloned().collected(),
            covariance: Arc::new(Covariance::Bordered(self.clone(), variance)),
        }
    }

    pub(crate) fn raw_covariance(&self) -> Mat<f64> {
        match &*self.covariance {
            Covariance::Given(matrix) => matrix.clone(),
            Covariance::Scaled(scale, inverse) => {
                let mut matrix = inverse.full();
                matrix *= *scale;
                matrix
            }
            Covariance::Bordered(rest, variance) => {
                let mut matrix = rest.raw_covariance();
                matrix.resize_with(
                    self.len(),
                    self.len(),
                    |i, j| if i == j { *variance } else { 0.0 },
                );
                matrix
            }
            Covariance::Unknown => Mat::full(self.len(), self.len(), f64::NAN),
        }
    }

    pub(crate) fn from_information(
        names: &[Name],
        values: Vec<Option<f64>>,
        inverse: Inverse,
        dispersion: Option<f64>,
        df: Option<f64>,
    ) -> Self {
        let rows =
            itertools::izip!(names, values, inverse.diagonal()).map(|(name, value, variance)| {
                Estimate {
                    name: name.clone(),
                    value,
                    std_error: variance
                        .zip(dispersion)
                        .map(|(variance, scale)| (variance * scale).sqrt())
                        .filter(|se| se.is_finite()),
                    df,
                }
            });
        Self {
            rows: rows.collect(),
            covariance: Arc::new(Covariance::Scaled(dispersion.unwrap_or(f64::NAN), inverse)),
        }
    }

    /// The estimate of this name. The error suggests the nearest name.
    pub fn named(&self, name: &str) -> Result<&Estimate> {
        self.position(name).map(|position| &self.rows[position])
    }

    pub(crate) fn position(&self, name: &str) -> Result<usize> {
        let unknown = || Error::unknown("coefficient", name, self.rows.iter().map(Estimate::name));
        self.rows.iter().position(|row| row.name() == name).ok_or_else(unknown)
    }

    /// The covariance matrix. As in R, an estimate without a standard error has NaN in its row
    /// and column. It is empty if memory cannot hold it; `contrast` and `wald_test` need no matrix.
    pub fn covariance(&self) -> Mat<f64> {
        self.try_covariance().unwrap_or_else(|_| Mat::new())
    }

    /// The same, or an error if memory cannot hold it.
    pub fn try_covariance(&self) -> Result<Mat<f64>> {
        check_room("the covariance", (self.len(), self.len()), 2)?;
        let mut matrix = self.raw_covariance();
        for j in (0..self.rows.len()).filter(|&j| self.rows[j].std_error.is_none()) {
            matrix.row_mut(j).fill(f64::NAN);
            matrix.col_mut(j).fill(f64::NAN);
        }
        Ok(matrix)
    }

    /// The variance of a weighted sum, in centred coordinates where those are known.
    pub(crate) fn variance_of(&self, weights: &[f64]) -> f64 {
        match &*self.covariance {
            Covariance::Scaled(scale, inverse) => scale * inverse.quadratic(weights),
            Covariance::Bordered(rest, variance) => {
                rest.variance_of(&weights[..rest.len()]) + variance * weights[rest.len()].powi(2)
            }
            _ => crate::linalg::dot(weights, &self.covariance_times(weights)),
        }
    }

    /// The covariance times a vector, with aliased estimates taken for constants.
    pub(crate) fn covariance_times(&self, vector: &[f64]) -> Vec<f64> {
        match &*self.covariance {
            Covariance::Scaled(scale, inverse) => {
                inverse.times(vector).iter().map(|x| scale * x).collected()
            }
            Covariance::Bordered(rest, variance) => {
                let (head, last) = vector.split_at(rest.len());
                [rest.covariance_times(head), vec![variance * last[0]]].concat()
            }
            Covariance::Unknown => vec![f64::NAN; vector.len()],
            Covariance::Given(matrix) => {
                let known = |j: &usize| self.rows[*j].value.is_some();
                let row =
                    |i| (0..vector.len()).filter(known).map(|j| matrix[(i, j)] * vector[j]).sum();
                (0..vector.len()).map(|i| if known(&i) { row(i) } else { 0.0 }).collected()
            }
        }
    }

    /// The values, with zero for the aliased ones.
    pub(crate) fn values_or_zero(&self) -> Vec<f64> {
        self.rows.iter().map(|row| row.value.unwrap_or(0.0)).collected()
    }
}

impl Deref for Estimates {
    type Target = [Estimate];

    fn deref(&self) -> &[Estimate] {
        &self.rows
    }
}

impl<'a> IntoIterator for &'a Estimates {
    type Item = &'a Estimate;
    type IntoIter = std::slice::Iter<'a, Estimate>;

    fn into_iter(self) -> Self::IntoIter {
        self.rows.iter()
    }
}
