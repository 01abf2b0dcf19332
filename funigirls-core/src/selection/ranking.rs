//! Fits in order of a criterion.

use std::ops::Deref;
use std::sync::Arc;

use itertools::{Either, Itertools};

use super::Criterion;
use super::comparable::{check_same_data, refusal};
use super::criterion::Penalty;
use crate::data::Name;
use crate::model::Fitted;
use crate::runtime::items::Items;
use crate::{Error, Result};

/// One row of a [`Ranking`].
#[derive(Clone, Debug)]
pub struct Ranked<F> {
    fit: F,
    score: f64,
    difference: f64,
    weight: Option<f64>,
}

impl<F: Fitted> Ranked<F> {
    /// The fit.
    pub fn fit(&self) -> &F {
        &self.fit
    }

    /// Its score by the criterion.
    pub fn score(&self) -> f64 {
        self.score
    }

    /// How far that is above the best.
    pub fn difference(&self) -> f64 {
        self.difference
    }

    /// Its Akaike weight. Cross-validation gives none.
    pub fn weight(&self) -> Option<f64> {
        self.weight
    }

    /// The number of its terms, without the intercept.
    pub fn n_terms(&self) -> usize {
        self.fit.design().encoded.terms.len()
    }
}

/// A candidate that a list or a search could not fit, or could not score.
#[derive(Clone, Debug)]
pub struct Failure {
    candidate: String,
    error: Error,
}

impl Failure {
    pub(super) fn new(candidate: String, error: Error) -> Self {
        Self { candidate, error }
    }

    /// Its formula and, in a list of models, which it was.
    pub fn candidate(&self) -> &str {
        &self.candidate
    }

    /// The reason.
    pub fn error(&self) -> &Error {
        &self.error
    }
}

/// One or more fits, the best first. It dereferences to a slice of [`Ranked`].
#[derive(Clone, Debug)]
pub struct Ranking<F> {
    pub(super) rows: Arc<[Ranked<F>]>,
    pub(super) criterion: Name,
    pub(super) failures: Arc<[Failure]>,
    pub(crate) n_failed: usize,
    pub(crate) n_lost: usize,
    pub(super) bound: Option<f64>,
}

impl<F: Fitted> Ranking<F> {
    /// Ranks fits of the same rows, weights and response. Ties keep their order.
    ///
    /// One that cannot be scored is among the [`failures`](Self::failures). It fails if none can.
    pub fn new<'a>(fits: impl IntoIterator<Item = &'a F>, criterion: &Criterion<F>) -> Result<Self>
    where
        F: 'a,
    {
        let fits = fits.into_iter().cloned().into_vec();
        for fit in fits.iter().skip(1) {
            check_same_data(&fits[0], fit)?;
        }
        let (criterion, kinds_differ) =
            (criterion.common_to(&fits), || !fits.iter().map(F::description).all_equal());
        let score_all = |first: &F| {
            first.design().encoded.sample.map(fits.iter().collected(), |fit| criterion.score(fit))
        };
        let scores = fits.first().map(score_all).unwrap_or_default();
        let (scored, failures): (Vec<_>, Vec<_>) =
            fits.iter().zip(scores).partition_map(|(fit, score)| match score {
                Ok(score) => Either::Left((score, fit.clone())),
                Err(error) => Either::Right((fit, error)),
            });
        if let ([], [(_, error), ..]) = (&scored[..], &failures[..]) {
            return Err(error.clone());
        }
        for ((_, first), (_, second)) in scored.iter().tuple_windows() {
            if matches!(criterion.penalty(), Some(Penalty::Qaic(_)))
                && first.is_ranked_by_deviance() != second.is_ranked_by_deviance()
            {
                return Err(refusal(first, second, "only one has a likelihood"));
            }
        }
        let names_kinds = !failures.is_empty() && kinds_differ();
        let failure = |(fit, error): (&F, Error)| {
            let kind =
                if names_kinds { format!(" ({})", fit.description()) } else { String::new() };
            Failure::new(format!("{}{kind}", fit.formula()), error)
        };
        Ok(Self::from_scores(scored, criterion)?.after_failures(failures.into_iter().map(failure)))
    }

    pub(super) fn after_failures(self, earlier: impl Iterator<Item = Failure>) -> Self {
        let failures: Arc<[_]> = earlier.chain(self.failures.iter().cloned()).collected();
        Self { n_failed: failures.len(), failures, ..self }
    }

    pub(super) fn from_scores(mut scored: Vec<(f64, F)>, criterion: &Criterion<F>) -> Result<Self> {
        scored.sort_by(|a, b| a.0.total_cmp(&b.0));
        let best = match scored.first() {
            Some((best, _)) if best.is_finite() => *best,
            Some(_) => return Err(Error::Fit(format!("no fit has a finite {}", criterion.name()))),
            None => return Err(Error::Argument("there are no fits to rank".into())),
        };
        let support = |score: f64| (-0.5 * (score - best)).exp();
        let total: f64 = scored.iter().map(|entry| support(entry.0)).sum();
        let rows = scored.into_iter().map(|(score, fit)| Ranked {
            fit,
            score,
            difference: score - best,
            weight: criterion.has_weights.then(|| support(score) / total),
        });
        Ok(Self {
            rows: rows.collected(),
            criterion: criterion.name().into(),
            failures: Arc::default(),
            n_failed: 0,
            n_lost: 0,
            bound: None,
        })
    }

    /// The fit with the lowest score.
    pub fn best(&self) -> &F {
        &self.rows[0].fit
    }

    /// If a search reached its limit of work, so that these fits are not proved the best: a score that
    /// no candidate is below.
    pub fn bound(&self) -> Option<f64> {
        self.bound
    }

    /// The name of the criterion.
    pub fn criterion(&self) -> &str {
        &self.criterion
    }

    /// The candidates that could not be fitted, and then those that could not be scored. A search
    /// keeps only its first thousand.
    pub fn failures(&self) -> &[Failure] {
        &self.failures
    }

    /// How many candidates are missing because they could not be fitted or scored.
    pub fn n_failed(&self) -> usize {
        self.n_failed
    }
}

impl<F> Deref for Ranking<F> {
    type Target = [Ranked<F>];

    fn deref(&self) -> &[Ranked<F>] {
        &self.rows
    }
}

impl<'a, F> IntoIterator for &'a Ranking<F> {
    type Item = &'a Ranked<F>;
    type IntoIter = std::slice::Iter<'a, Ranked<F>>;

    fn into_iter(self) -> Self::IntoIter {
        self.rows.iter()
    }
}
