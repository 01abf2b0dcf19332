//! What follows from estimates and their covariance alone, whichever covariance that is.

use super::{Hypothesis, Test};
use crate::linalg::{Factor, dot, tabulate};
use crate::model::{Estimate, Estimates, Interval};
use crate::numeric::differences::slope;
use crate::runtime::items::Items;
use crate::{Error, Result};

impl Estimates {
    pub(super) fn combination(&self, weights: &[(impl AsRef<str>, f64)]) -> Result<Vec<f64>> {
        let mut combination = vec![0.0; self.len()];
        for (name, weight) in weights {
            let (name, position) = (name.as_ref(), self.position(name.as_ref())?);
            match self[position].value() {
                Some(_) if weight.is_finite() => combination[position] += weight,
                Some(_) => return Err(Error::term(name, "needs a finite weight")),
                None => return Err(Error::term(name, "is aliased, and so has no estimate")),
            }
        }
        Ok(combination)
    }

    fn df_of(&self, gradient: &[f64]) -> Option<f64> {
        self.iter().zip(gradient).filter(|entry| *entry.1 != 0.0).find_map(|entry| entry.0.df())
    }

    fn value_of(&self, combination: &[f64]) -> f64 {
        let used =
            self.values_or_zero().into_iter().zip(combination).filter(|entry| *entry.1 != 0.0);
        used.map(|(value, weight)| value * weight).sum()
    }

    pub(crate) fn derived(&self, name: &str, value: f64, gradient: &[f64]) -> Estimate {
        let variance = dot(gradient, &self.covariance_times(gradient));
        Estimate {
            df: self.df_of(gradient),
            ..Estimate::new(name, value, (variance > 0.0).then(|| variance.sqrt()))
        }
    }

    /// A weighted sum of estimates, such as the difference between two levels.
    pub fn contrast(&self, weights: &[(&str, f64)]) -> Result<Estimate> {
        let combination = self.combination(weights)?;
        let name = weights.iter().map(|(name, weight)| format!("{weight:+} {name}")).joined(" ");
        Ok(self.derived(&name, self.value_of(&combination), &combination))
    }

    /// A function of some estimates, with its standard error by the delta method. An ED50 is
    /// `delta("ED50", ["mean", "dose"], |[a, b]| -a / b)`.
    pub fn delta<const N: usize>(
        &self,
        name: &str,
        of: [&str; N],
        function: impl Fn([f64; N]) -> f64,
    ) -> Result<Estimate> {
        let mut values = [0.0; N];
        for (value, name) in values.iter_mut().zip(of) {
            *value = self.value_of(&self.combination(&[(name, 1.0)])?);
        }
        let mut gradient = vec![0.0; self.len()];
        for (k, name) in of.into_iter().enumerate() {
            let position = self.position(name)?;
            let Some(std_error) = self[position].std_error() else { continue };
            let scale = if values[k] == 0.0 {
                std_error
            } else {
                values[k].abs().clamp(1e-4 * std_error, std_error)
            };
            let along =
                |x: f64| function(std::array::from_fn(|j| if j == k { x } else { values[j] }));
            gradient[position] += slope(along, values[k], 1e-3 * scale);
        }
        Ok(self.derived(name, function(values), &gradient))
    }

    /// Wald's test: F if the estimates have t statistics, and otherwise χ².
    pub fn wald_test(&self, hypothesis: &Hypothesis) -> Result<Test> {
        let rows = hypothesis.resolve(self)?;
        let products = rows.iter().map(|row| self.covariance_times(&row.0)).into_vec();
        let variance = tabulate(rows.len(), rows.len(), |i, j| dot(&rows[i].0, &products[j]));
        let singular = || {
            Error::Argument(
                "the hypothesis repeats itself, or tests what has no standard error".into(),
            )
        };
        let misses =
            rows.iter().map(|(combination, value)| self.value_of(combination) - value).into_vec();
        let chi_squared =
            dot(&Factor::of_positive(&variance).ok_or_else(singular)?.solve(&misses), &misses);
        Ok(Test::scaled(chi_squared, rows.len(), rows.iter().find_map(|row| self.df_of(&row.0))))
    }
}

impl Estimate {
    /// Its exponential, with the Wald interval of that: an odds ratio under the logit link, and a
    /// rate ratio under the log link.
    pub fn ratio(&self, level: f64) -> Result<(f64, Interval)> {
        let interval = self.interval(level)?.map(f64::exp);
        Ok((self.value.unwrap_or_default().exp(), interval))
    }
}
