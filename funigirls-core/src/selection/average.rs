//! Estimates and predictions averaged over a ranking, by its Akaike weights.

use std::ops::Deref;
use std::sync::Arc;

use indexmap::IndexMap;
use itertools::Itertools;

use super::Ranking;
use crate::data::Data;
use crate::formula::Expr;
use crate::model::glm::Fit;
use crate::model::{Estimate, Fitted};
use crate::runtime::items::Items;
use crate::{Error, Result};

/// The fits of a ranking, each weighed by its Akaike weight.
///
/// Standard errors are unconditional: each is the root of Σ w (variance + (estimate − average)²).
#[derive(Clone, Debug)]
pub struct Average<F> {
    fits: Arc<[(f64, F)]>,
}

impl<F: Fitted> Ranking<F> {
    /// Averages these fits. A ranking by cross-validation has no weights to do it with.
    pub fn average(&self) -> Result<Average<F>> {
        let fits = self.iter().map(|row| Some((row.weight()?, row.fit().clone())));
        let unweighted =
            || Error::Argument(format!("{} gives no weights to average by", self.criterion()));
        Ok(Average { fits: fits.collected::<Option<_>>().ok_or_else(unweighted)? })
    }
}

impl<F: Fitted> Average<F> {
    /// Each coefficient over all the fits, as zero in those that lack it. Fits of different
    /// families or links have no common scale, and are refused.
    pub fn coefficients(&self) -> Result<Vec<Estimate>> {
        self.estimates(true)
    }

    /// Each coefficient over the fits that have it.
    pub fn conditional_coefficients(&self) -> Result<Vec<Estimate>> {
        self.estimates(false)
    }

    fn estimates(&self, with_zeros: bool) -> Result<Vec<Estimate>> {
        if !self.fits.iter().map(|(_, fit)| fit.description()).all_equal() {
            return Err(Error::NotComparable(
                "their coefficients are on different scales; average their predictions".into(),
            ));
        }
        let mut draws: IndexMap<Vec<&str>, (&str, Vec<[f64; 3]>)> = IndexMap::new();
        for (weight, fit) in &*self.fits {
            for row in fit.coefficients() {
                let Some(value) = row.value() else { continue };
                let key = row.name().split(':').sorted().collected();
                let entry = draws.entry(key).or_insert((row.name(), Vec::new()));
                entry.1.push([*weight, value, row.std_error().unwrap_or(f64::NAN)]);
            }
        }
        let average = |(name, mut draws): (&str, Vec<[f64; 3]>)| {
            let mut total: f64 = draws.iter().map(|draw| draw[0]).sum();
            if with_zeros && draws.len() < self.fits.len() {
                draws.push([(1.0 - total).max(0.0), 0.0, 0.0]);
                total = 1.0;
            }
            let mean = draws.iter().map(|[w, value, _]| w * value).sum::<f64>() / total;
            let spread = draws.iter().map(|[w, value, se]| w * (se * se + (value - mean).powi(2)));
            Estimate::new(name, mean, Some((spread.sum::<f64>() / total).sqrt()))
        };
        Ok(draws.into_values().map(average).collected())
    }

    /// Each term with the total weight of the fits that have it, the largest first.
    pub fn importance(&self) -> Vec<(String, f64)> {
        let mut totals = IndexMap::new();
        for (weight, fit) in &*self.fits {
            let design = &fit.design().encoded;
            for (index, term) in design.expansion.terms.iter().enumerate() {
                let key = design.expansion.variables_of(term).map(Expr::label).sorted().into_vec();
                totals.entry(key).or_insert((design.term_label(index), 0.0)).1 += weight;
            }
        }
        totals.into_values().sorted_by(|a, b| b.1.total_cmp(&a.1)).collected()
    }

    /// The average of any list of values that each fit gives, such as its predictions.
    pub fn of<V: Deref<Target = [f64]>>(
        &self,
        values: impl Fn(&F) -> Result<V>,
    ) -> Result<Vec<f64>> {
        let mut totals: Option<Vec<f64>> = None;
        for (weight, fit) in &*self.fits {
            let own = values(fit)?;
            let totals = totals.get_or_insert_with(|| vec![0.0; own.len()]);
            Error::check_length(&fit.formula().to_string(), own.len(), totals.len())?;
            totals.iter_mut().zip(&*own).for_each(|(total, value)| *total += weight * value);
        }
        Ok(totals.unwrap_or_default())
    }
}

impl<R: Sync> Average<Fit<R>> {
    /// The averaged means of new rows.
    pub fn predict<D: Data<R> + ?Sized>(&self, rows: &D) -> Result<Vec<f64>> {
        self.of(|fit| fit.predict(rows))
    }
}
