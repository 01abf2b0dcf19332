//! The bootstrap, as a map over resamples.

use std::collections::HashMap;
use std::ops::Deref;
use std::sync::Arc;

use rand::RngExt;

use crate::design::Design;
use crate::formula::Formula;
use crate::model::{Estimate, Fitted, Fitter, Interval, Model};
use crate::numeric::distribution::{critical_value, quantile};
use crate::runtime::items::Items;
use crate::runtime::order::Order;
use crate::runtime::{parallel, random};
use crate::{Error, Result};

impl<R> Design<R> {
    /// The resample of this number from a seed: as many rows, drawn with replacement and held as
    /// frequency weights. Its columns are this design's, so a level that it lacks is aliased.
    pub fn resample(&self, number: usize, seed: u64) -> Result<Self> {
        let (sample, mut random) = (&self.encoded.sample, random::stream(seed, number));
        let ends = (0..sample.rows.len()).scan(0, |end, row| {
            *end += sample.copies(row) as usize;
            Some(*end)
        });
        let (ends, mut counts) = (ends.into_vec(), vec![0.0; sample.rows.total]);
        for _ in 0..sample.n_obs {
            let drawn = random.random_range(0..sample.n_obs);
            let row = if sample.frequency.is_some() {
                ends.partition_point(|&end| end <= drawn)
            } else {
                drawn
            };
            counts[sample.rows.original(row)] += 1.0;
        }
        let resampled = sample.reweighed(
            "(resample)",
            counts.into(),
            |weighting| &mut weighting.frequency,
            &self.encoded.expansion,
        )?;
        Ok(Self::from_parts(self.formula().clone(), Arc::new(self.encoded.replay(resampled)?)))
    }
}

impl<M: Model<R>, R: Sync> Fitter<'_, M, R> {
    /// Fits `count` [resamples](Design::resample) in parallel, and keeps one statistic of each.
    ///
    /// ```
    /// use funigirls::prelude::*;
    ///
    /// # let table = Frame::builder().column("y", [2, 9, 4, 3, 15, 8, 30, 11])
    /// #     .column("x", [1, 2, 3, 4, 5, 6, 7, 8])
    /// #     .column("g", ["a", "a", "b", "b", "c", "c", "d", "d"]).build()?;
    /// let model = Glm::normal().on(&table);
    /// let slopes = model.bootstrap(&formula!(y ~ x), 200, 1, |fit| fit.estimate("x"))?;
    /// println!("{}", slopes.interval(0.9)?);
    /// # Ok::<(), funigirls::Error>(())
    /// ```
    pub fn bootstrap(
        &self,
        formula: &Formula<R>,
        count: usize,
        seed: u64,
        statistic: impl Fn(&M::Fit) -> Option<f64> + Sync,
    ) -> Result<Bootstrap> {
        Bootstrap::of(self.resampled(formula, count, seed, &statistic)?.1)
    }

    /// The same for all the coefficients and parameters at once.
    pub fn bootstrap_estimates(
        &self,
        formula: &Formula<R>,
        count: usize,
        seed: u64,
    ) -> Result<BootstrapTable> {
        let values = |fit: &M::Fit| {
            fit.estimates()
                .iter()
                .map(|own| (own.name.clone(), own.value()))
                .collect::<HashMap<_, _>>()
        };
        let (whole, results) = self.resampled(formula, count, seed, &values)?;
        let row = |own: &Estimate| {
            let values = results.iter().map(|all| {
                all.as_ref().map(|all| all.get(own.name()).copied().flatten()).map_err(Error::clone)
            });
            Ok((own.clone(), Bootstrap::of(values.collected())?))
        };
        Ok(BootstrapTable {
            rows: whole
                .estimates()
                .iter()
                .filter(|own| own.value().is_some())
                .map(row)
                .collected::<Result<_>>()?,
        })
    }

    fn resampled<T: Send>(
        &self,
        formula: &Formula<R>,
        count: usize,
        seed: u64,
        keep: &(dyn Fn(&M::Fit) -> T + Sync),
    ) -> Result<(M::Fit, Vec<Result<T>>)> {
        let (design, model) = (self.design(formula)?, &self.model);
        design.encoded.sample.check_here()?;
        let whole = model.fit(&design)?;
        let results = parallel::map(0..count, |number| {
            Ok(keep(&model.fit_near(&design.resample(number, seed)?, &whole)?))
        });
        Ok((whole, results))
    }
}

/// Each estimate that is not aliased, with its bootstrap. It dereferences to a slice of those pairs.
#[derive(Clone, Debug, PartialEq)]
pub struct BootstrapTable {
    rows: Arc<[(Estimate, Bootstrap)]>,
}

impl BootstrapTable {
    /// The bootstrap of the estimate of this name.
    pub fn named(&self, name: &str) -> Result<&Bootstrap> {
        let unknown = || Error::unknown("coefficient", name, self.iter().map(|own| own.0.name()));
        self.iter().find(|own| own.0.name() == name).map(|own| &own.1).ok_or_else(unknown)
    }
}

impl Deref for BootstrapTable {
    type Target = [(Estimate, Bootstrap)];

    fn deref(&self) -> &Self::Target {
        &self.rows
    }
}

/// A statistic in each resample that had it. It dereferences to a slice of them.
#[derive(Clone, Debug, PartialEq)]
pub struct Bootstrap {
    values: Arc<[f64]>,
    n_failed: usize,
}

impl Bootstrap {
    pub(super) fn of(results: Vec<Result<Option<f64>>>) -> Result<Self> {
        let count = results.len();
        let values = results
            .iter()
            .flatten()
            .flatten()
            .copied()
            .filter(|value| value.is_finite())
            .into_vec();
        if values.len() < 2 {
            let too_few = Error::Fit("fewer than two resamples gave the statistic".into());
            return Err(results.into_iter().find_map(Result::err).unwrap_or(too_few));
        }
        Ok(Self { n_failed: count - values.len(), values: values.into() })
    }

    /// How many resamples could not be fitted, or had no such statistic.
    pub fn n_failed(&self) -> usize {
        self.n_failed
    }

    /// The standard deviation of the values.
    pub fn std_error(&self) -> f64 {
        let count = self.len() as f64;
        let mean = self.iter().sum::<f64>() / count;
        (self.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / (count - 1.0)).sqrt()
    }

    /// The percentile interval at a level such as 0.95.
    pub fn interval(&self, level: f64) -> Result<Interval> {
        critical_value(level, None)?;
        let sorted = self.iter().copied().rising(|&value| value);
        Ok(Interval {
            lower: quantile(&sorted, (1.0 - level) / 2.0),
            upper: quantile(&sorted, (1.0 + level) / 2.0),
        })
    }
}

impl Deref for Bootstrap {
    type Target = [f64];

    fn deref(&self) -> &[f64] {
        &self.values
    }
}
