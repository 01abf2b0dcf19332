//! How often a selection chooses each term, over resamples of the rows.

use std::ops::Deref;
use std::sync::Arc;

use rand::seq::SliceRandom;

use crate::design::Design;
use crate::formula::{Expansion, Formula, Term};
use crate::model::{Fitted, Fitter, Model};
use crate::runtime::items::Items;
use crate::runtime::{parallel, random};
use crate::{Error, Result};

/// A fit that has chosen some of its formula's terms.
pub trait Selection: Fitted {
    /// Those terms.
    fn chosen_terms(&self) -> Vec<Term<Self::Row>>;
}

/// Each term of a formula, with the share of resamples in which it was chosen. It dereferences to a
/// slice of those pairs, in the formula's order.
#[derive(Clone, Debug, PartialEq)]
pub struct Inclusion {
    shares: Arc<[(String, f64)]>,
    n_failed: usize,
    is_of_halves: bool,
}

impl Inclusion {
    /// The terms whose share is at least `threshold`.
    pub fn stable(&self, threshold: f64) -> Vec<&str> {
        self.iter().filter(|own| own.1 >= threshold).map(|own| own.0.as_str()).collected()
    }

    /// Meinshausen and Bühlmann's bound on the expected number of those that are noise, if noise terms
    /// are all as likely to be chosen. It holds for halves of the rows and a threshold above 0.5.
    pub fn false_selections(&self, threshold: f64) -> Option<f64> {
        let chosen: f64 = self.iter().map(|own| own.1).sum();
        (self.is_of_halves && threshold > 0.5 && threshold <= 1.0)
            .then(|| chosen * chosen / ((2.0 * threshold - 1.0) * self.len() as f64))
    }

    /// How many resamples could not be fitted, and so were not counted.
    pub fn n_failed(&self) -> usize {
        self.n_failed
    }
}

impl Deref for Inclusion {
    type Target = [(String, f64)];

    fn deref(&self) -> &[(String, f64)] {
        &self.shares
    }
}

impl<M: Model<R, Fit: Selection>, R: Sync> Fitter<'_, M, R> {
    /// Repeats the selection on `count` bootstrap [resamples](Design::resample).
    pub fn inclusion(&self, formula: &Formula<R>, count: usize, seed: u64) -> Result<Inclusion> {
        let design = self.design(formula)?;
        self.tally(&design, count, false, |number| design.resample(number, seed))
    }

    /// Stability selection: repeats the selection on both halves of `splits` random splits of the
    /// rows, as Shah and Samworth advise.
    pub fn stability(&self, formula: &Formula<R>, splits: usize, seed: u64) -> Result<Inclusion> {
        let design = self.design(formula)?;
        self.tally(&design, splits.saturating_mul(2), true, |number| {
            let mut rows = design.rows();
            rows.shuffle(&mut random::stream(seed, number / 2));
            let (half, all) = (rows.len() / 2, rows.len());
            let left_out = &rows[if number % 2 == 0 { half..all } else { 0..all - half }];
            Ok(Design::from_parts(
                design.formula().clone(),
                Arc::new(design.encoded.replay_without(left_out)?),
            ))
        })
    }

    fn tally(
        &self,
        design: &Design<R>,
        count: usize,
        is_of_halves: bool,
        resample: impl Fn(usize) -> Result<Design<R>> + Sync,
    ) -> Result<Inclusion> {
        let (model, all) = (&self.model, &design.encoded);
        let results = parallel::map(0..count, |number| {
            let chosen = model.fit(&resample(number)?)?.chosen_terms().into_iter().sum::<Term<R>>();
            let chosen = Expansion::new(None, &chosen.expr, &[])?;
            Ok(chosen
                .terms
                .iter()
                .filter_map(|term| all.expansion.position(&chosen, term))
                .into_vec())
        });
        let (mut counts, fitted) = (vec![0.0; all.terms.len()], results.iter().flatten().count());
        results.iter().flatten().flatten().for_each(|&term| counts[term] += 1.0);
        if fitted == 0 {
            let none = Error::Argument("one or more resamples are needed".into());
            return Err(results.into_iter().find_map(Result::err).unwrap_or(none));
        }
        let shares = counts
            .iter()
            .enumerate()
            .map(|(term, own)| (all.term_label(term), own / fitted as f64));
        Ok(Inclusion { shares: shares.collected(), n_failed: count - fitted, is_of_halves })
    }
}
