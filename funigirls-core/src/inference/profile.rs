//! Profile likelihoods, and what else any fit or any refit gives.

use super::{Deletion, Test};
use crate::linalg::{Factor, submatrix};
use crate::model::{Comparison, Fitted, Interval, Refit};
use crate::numeric::calculus::root;
use crate::numeric::distribution::critical_value;
use crate::runtime::items::Items;
use crate::runtime::order::sort_pairs;
use crate::runtime::parallel;
use crate::{Error, Result};

/// The profile likelihood of one estimate.
#[derive(Clone, Debug, PartialEq)]
pub struct Profile {
    pub(crate) name: String,
    pub(crate) points: Vec<(f64, f64)>,
    pub(crate) interval: Interval,
    pub(crate) critical: f64,
    reasons: Vec<String>,
}

impl Profile {
    /// Values in increasing order, each with the signed root of its likelihood-ratio statistic.
    pub fn points(&self) -> &[(f64, f64)] {
        &self.points
    }

    /// The values whose statistic is below the χ² quantile, as in R's `confint`. An end that the
    /// profile never reaches is infinite.
    pub fn interval(&self) -> Interval {
        self.interval
    }

    /// Why each infinite end is so.
    pub fn reasons(&self) -> &[String] {
        &self.reasons
    }
}

/// How much a term's variance is inflated by the other terms.
#[derive(Clone, Debug, PartialEq)]
pub struct Inflation {
    term: String,
    df: usize,
    factor: f64,
}

impl Inflation {
    /// The term.
    pub fn term(&self) -> &str {
        &self.term
    }

    /// Its number of columns.
    pub fn df(&self) -> usize {
        self.df
    }

    /// Fox and Monette's generalised factor, which for one column is the usual one.
    pub fn factor(&self) -> f64 {
        self.factor
    }
}

/// Inference for any fit. Wald tests, contrasts and the delta method are on
/// [`Estimates`](crate::Estimates).
pub trait Inference: Fitted {
    /// The profile likelihood of a coefficient or parameter, out to its interval at a level such
    /// as 0.95.
    fn profile(&self, name: &str, level: f64) -> Result<Profile>
    where
        Self: Refit,
    {
        let (critical, estimate) = (critical_value(level, None)?, self.estimates().named(name)?);
        let unusable = || Error::term(name, "has no finite estimate to start a profile from");
        let centre = estimate.value().filter(|value| value.is_finite()).ok_or_else(unusable)?;
        if !self.converged() {
            return Err(Error::Fit("a profile needs a fit that has converged".into()));
        }
        let comparison = Comparison::of(self);
        let scale = comparison.known_scale()?;
        self.refit_fixing(name, centre)?;
        // Under separation the standard error is huge, and no guide to the step.
        let size = if centre == 0.0 { 1.0 } else { centre.abs() };
        let step = estimate
            .std_error()
            .filter(|&se| self.warnings().is_empty() || se < size)
            .unwrap_or(0.25 * size);
        let empty = Profile {
            name: name.into(),
            points: Vec::new(),
            interval: Interval::around(centre, 0.0),
            critical,
            reasons: Vec::new(),
        };
        let sides = parallel::map(vec![-1.0, 1.0], |sign| {
            // Each fit starts from the last within the bound, which follows a curved ridge.
            let (mut inside, mut side) = (None, empty.clone());
            let depth = |value: f64| {
                let held = self.refit_fixing_near(name, value, inside.as_ref().unwrap_or(self));
                let held = held.ok().filter(Fitted::converged)?;
                let depth = (comparison.gain_over(&held) / scale).sqrt();
                if depth < critical {
                    inside = Some(held);
                }
                Some(depth)
            };
            (side.walk(centre, sign * step * critical / 6.0, depth), side)
        });
        let [(lower, below), (upper, above)] = [&sides[0], &sides[1]];
        let mut points = [&below.points[..], &[(centre, 0.0)], &above.points].concat();
        sort_pairs(&mut points);
        let reasons = [&below.reasons[..], &above.reasons].concat();
        Ok(Profile {
            interval: Interval { lower: *lower, upper: *upper },
            points,
            reasons,
            ..empty
        })
    }

    /// The likelihood-ratio test that a coefficient or parameter has this value: F if the
    /// dispersion was estimated, and otherwise χ².
    fn test_value(&self, name: &str, value: f64) -> Result<Test>
    where
        Self: Refit,
    {
        Test::of_ratio(&self.refit_fixing(name, value)?, self, 1)
    }

    /// What refitting without some rows of the data (counted from 0) changes.
    fn delete(&self, rows: &[usize]) -> Result<Deletion>
    where
        Self: Refit,
    {
        let without = self.refit_without(rows)?;
        let changes = self
            .estimates()
            .iter()
            .zip(without.estimates())
            .map(|(all, rest)| Some(all.value()? - rest.value()?));
        Ok(Deletion::new(self, changes, self.deviance() - without.deviance()))
    }

    /// Each term's variance inflation, as in `car::vif`.
    fn variance_inflation(&self) -> Result<Vec<Inflation>> {
        super::influence::check_square("variance inflation", self, 5)?;
        let (design, covariance) = (&self.design().encoded, self.covariance());
        let ln_determinant = |columns: Vec<usize>| {
            let singular = || {
                Error::Fit(
                    "variance inflation needs a standard error for every column, and none aliased"
                        .into(),
                )
            };
            let block = (covariance.ncols() == design.names.len())
                .then(|| submatrix(&covariance, &columns, &columns));
            Ok::<_, Error>(
                block
                    .and_then(|block| Factor::of_positive(&block))
                    .ok_or_else(singular)?
                    .ln_determinant(),
            )
        };
        let all = usize::from(design.matrix.intercept)..design.names.len();
        let whole = ln_determinant(all.clone().collected())?;
        let inflation = |(index, columns): (usize, std::ops::Range<usize>)| {
            let others = all.clone().filter(|column| !columns.contains(column)).into_vec();
            let factor = (ln_determinant(columns.clone().collected())? + ln_determinant(others)?
                - whole)
                .exp();
            Ok(Inflation { term: design.term_label(index), df: columns.len(), factor })
        };
        design.terms.iter().map(|term| term.columns.clone()).enumerate().map(inflation).collected()
    }
}

impl<F: Fitted> Inference for F {}

impl Profile {
    /// Steps away from `centre` until `depth` passes the critical value, and gives where it does.
    fn walk(
        &mut self,
        centre: f64,
        mut step: f64,
        mut depth: impl FnMut(f64) -> Option<f64>,
    ) -> f64 {
        const MOST_STEPS: usize = 64;
        let (sign, critical, mut last) = (step.signum(), self.critical, (centre, 0.0));
        for _ in 0..MOST_STEPS {
            let value = last.0 + step;
            let Some(reached) = depth(value) else {
                step /= 2.0;
                continue;
            };
            if reached < critical {
                step *= if reached - last.1 < critical / 12.0 { 1.5 } else { 1.0 };
                self.points.push((value, sign * reached));
                last = (value, reached);
                continue;
            }
            let mut miss = f64::INFINITY;
            let excess = |value| depth(value).map(|own| own - critical).inspect(|own| miss = *own);
            match root(excess, [(last.0, last.1 - critical), (value, reached - critical)]) {
                // A jump across the bound is a fit that went astray, and not the profile.
                Some(end) if miss.abs() < 1e-3 => {
                    self.points.push((value, sign * reached));
                    return end;
                }
                _ => step /= 2.0,
            }
        }
        let side = if sign < 0.0 { "below" } else { "above" };
        self.reasons.push(format!(
            "{side} the estimate, the profile stays within its bound as far as it can be \
             followed, to {:.6}",
            last.0
        ));
        sign * f64::INFINITY
    }
}
