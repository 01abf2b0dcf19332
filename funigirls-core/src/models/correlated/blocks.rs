//! Structures that give each group a whole matrix.

use std::collections::HashMap;

use faer::{Mat, MatMut};

use super::structure::LARGEST;
use super::{Correlation, CorrelationFunctions, Series};
use crate::linalg::{Factor, submatrix};
use crate::numeric::parameter::Parameter;
use crate::runtime::items::Items;

impl Correlation {
    /// Correlation `rho` between any two rows of a group.
    pub fn uniform() -> Self {
        Self::new(Uniform)
    }

    /// Covariance I + `d` Dᵢ, for each group's label and known matrix Dᵢ, whose rows are the times
    /// 1, 2 and so on.
    pub fn blocks(known: impl IntoIterator<Item = (impl ToString, Mat<f64>)>) -> Self {
        Self::new(Blocks(
            known.into_iter().map(|(label, matrix)| (label.to_string(), matrix)).collect(),
        ))
    }

    /// This covariance in every group, up to the dispersion. Its rows are the times 1, 2 and so on.
    pub fn given(matrix: Mat<f64>) -> Self {
        Self::new(Given {
            factor: is_symmetric(&matrix).then(|| Factor::of_positive(&matrix)).flatten(),
            matrix,
        })
    }
}

struct Uniform;

impl CorrelationFunctions for Uniform {
    fn name(&self) -> String {
        "uniform".into()
    }

    fn parameters(&self, groups: &[Series]) -> Result<Vec<Parameter>, String> {
        match groups.iter().map(|series| series.times.len()).max() {
            Some(largest @ 2..) if groups.len() > 1 => Ok(vec![
                Parameter::new("rho", 0.1)
                    .bounded(1.0 - LARGEST - 1.0 / (largest - 1) as f64, LARGEST),
            ]),
            _ => Err("needs two or more groups, and one with two or more rows".into()),
        }
    }

    fn whiten(&self, parameters: &[f64], series: Series, values: MatMut<f64>) -> Option<f64> {
        let count = series.times.len() as f64;
        let (within, between) = (1.0 - parameters[0], 1.0 + (count - 1.0) * parameters[0]);
        let (scale, shrinkage) = (within.sqrt().recip(), 1.0 - (within / between).sqrt());
        for column in values.col_iter_mut() {
            let shift = shrinkage * column.as_ref().iter().sum::<f64>() / count;
            column.iter_mut().for_each(|value| *value = (*value - shift) * scale);
        }
        Some((count - 1.0) * within.ln() + between.ln()).filter(|value| value.is_finite())
    }

    fn moments(&self, residuals: &[(Series, &[f64])]) -> Option<Vec<[f64; 2]>> {
        let total = |f: fn(f64, f64, f64) -> f64| {
            residuals
                .iter()
                .map(|(_, r)| f(r.len() as f64, r.iter().sum(), crate::linalg::dot(r, r)))
                .sum::<f64>()
        };
        let product = total(|_, sum, squares| sum * sum - squares)
            / total(|count, _, _| count * (count - 1.0));
        Some(vec![[
            product * total(|count, _, _| count) / total(|_, _, squares| squares),
            f64::NAN,
        ]])
    }
}

fn is_symmetric(matrix: &Mat<f64>) -> bool {
    matrix.nrows() == matrix.ncols()
        && matrix.is_all_finite()
        && (matrix - matrix.transpose()).norm_max() <= 1e-12 * matrix.norm_max()
}

fn check_times(matrix: &Mat<f64>, series: &Series) -> Result<(), String> {
    match series
        .times
        .iter()
        .find(|&&time| time.fract() != 0.0 || time < 1.0 || time > matrix.nrows() as f64)
    {
        Some(time) => Err(format!(
            "has a matrix of {} rows, and so no row for the time {time}",
            matrix.nrows()
        )),
        None => Ok(()),
    }
}

fn at_times(matrix: &Mat<f64>, series: &Series) -> Mat<f64> {
    let places = series.times.iter().map(|time| *time as usize - 1).into_vec();
    submatrix(matrix, &places, &places)
}

fn whiten_by(factor: &Factor, values: MatMut<f64>) -> f64 {
    factor.whiten_in_place(values);
    factor.ln_determinant()
}

struct Blocks(HashMap<String, Mat<f64>>);

impl CorrelationFunctions for Blocks {
    fn name(&self) -> String {
        "I + dD".into()
    }

    fn parameters(&self, groups: &[Series]) -> Result<Vec<Parameter>, String> {
        let mut largest = f64::MIN_POSITIVE;
        for series in groups {
            let known = self.0.get(series.group).filter(|known| is_symmetric(known));
            let known = known.ok_or_else(|| {
                format!("needs a symmetric matrix for the group `{}`", series.group)
            })?;
            check_times(known, series)?;
            largest = largest.max(known.norm_l2());
        }
        Ok(vec![Parameter::new("d", 0.5 / largest).bounded(0.0, f64::INFINITY)])
    }

    fn whiten(&self, parameters: &[f64], series: Series, values: MatMut<f64>) -> Option<f64> {
        let known = at_times(self.0.get(series.group)?, &series);
        Some(whiten_by(
            &Factor::of_positive(
                &(Mat::<f64>::identity(known.nrows(), known.nrows()) + known * parameters[0]),
            )?,
            values,
        ))
    }
}

struct Given {
    matrix: Mat<f64>,
    factor: Option<Factor>,
}

impl CorrelationFunctions for Given {
    fn name(&self) -> String {
        "given".into()
    }

    fn parameters(&self, groups: &[Series]) -> Result<Vec<Parameter>, String> {
        self.factor.as_ref().ok_or("has a matrix that is not symmetric and positive definite")?;
        groups.iter().try_for_each(|series| check_times(&self.matrix, series)).map(|()| Vec::new())
    }

    fn whiten(&self, _: &[f64], series: Series, values: MatMut<f64>) -> Option<f64> {
        if series.times.len() == self.matrix.nrows() {
            return Some(whiten_by(self.factor.as_ref()?, values));
        }
        Some(whiten_by(&Factor::of_positive(&at_times(&self.matrix, &series))?, values))
    }
}
