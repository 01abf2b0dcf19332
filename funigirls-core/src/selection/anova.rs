//! Analysis of deviance, by the rules of R's `anova`, `add1` and `drop1`.

use std::ops::Deref;
use std::sync::Arc;

use itertools::Itertools;

use super::Criterion;
use super::comparable::check_nested;
use super::space::{Space, with, without};
use crate::formula::Formula;
use crate::model::{Comparison, Fitted, Fitter, Misfit, Model};
use crate::numeric::distribution::{chi_squared_tail, f_tail};
use crate::runtime::items::Items;
use crate::{Error, Result};

/// The distribution that a change in deviance is referred to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum TestKind {
    /// The scaled change, on its degrees of freedom.
    ChiSquared,
    /// The mean change over the dispersion.
    F,
}

/// The difference between two nested fits.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Change {
    df: usize,
    deviance: f64,
    chi_squared: Option<f64>,
    /// What F divides by, and its degrees of freedom unless it is known.
    scale: Option<f64>,
    scale_df: Option<usize>,
}

impl Change {
    /// As in `anova`, with the dispersion of the largest model of the table.
    fn in_sequence<F: Fitted>(smaller: &F, larger: &F, largest: &F) -> Self {
        let deviance = Comparison::of(larger).gain_over(smaller);
        let Comparison { scale, scale_df, .. } = Comparison::of(largest);
        let df = larger.n_parameters().saturating_sub(smaller.n_parameters());
        Self { df, deviance, chi_squared: scale.map(|scale| deviance / scale), scale, scale_df }
    }

    /// As in `add1` and `drop1`, where `current` is one of the two.
    fn of_one_term<F: Fitted>(smaller: &F, larger: &F, current: &F) -> Self {
        let change = Self::in_sequence(smaller, larger, current);
        if matches!(current.misfit(), Misfit::Likelihood | Misfit::Undefined) {
            return change;
        }
        let (df, ratio) = (larger.df_residual(), smaller.deviance() / larger.deviance());
        let is_profiled =
            current.misfit() == Misfit::SumOfSquares && current.estimates_dispersion();
        Self {
            chi_squared: if is_profiled {
                Some(current.n_obs() as f64 * ratio.ln().max(0.0))
            } else {
                change.chi_squared
            },
            scale: (df > 0).then(|| larger.deviance() / df as f64),
            scale_df: Some(df),
            ..change
        }
    }
}

/// One row of a [`DevianceTable`]: a model, and its test against the one it is compared with.
#[derive(Clone, Debug, PartialEq)]
pub struct DevianceRow {
    label: String,
    df_residual: usize,
    deviance: f64,
    aic: Option<f64>,
    change: Option<Change>,
    kind: TestKind,
    /// Whether its deviance is measured at its own shape, and so is not what the tests compare.
    pub(crate) has_own_scale: bool,
}

impl DevianceRow {
    fn new(label: String, fit: &impl Fitted, change: Option<Change>) -> Self {
        let kind =
            if Comparison::of(fit).scale_df.is_some() { TestKind::F } else { TestKind::ChiSquared };
        Self {
            label,
            df_residual: fit.df_residual(),
            deviance: fit.deviance(),
            aic: fit.aic(),
            change,
            kind,
            has_own_scale: fit.misfit() == Misfit::Likelihood
                && fit.log_likelihood().is_some_and(|own| -2.0 * own != fit.deviance()),
        }
    }

    /// The row of a fit with one term more or fewer than `current`.
    pub(super) fn beside<F: Fitted>(label: String, fit: &F, current: &F, is_larger: bool) -> Self {
        let (smaller, larger) = if is_larger { (current, fit) } else { (fit, current) };
        let row = Self::new(label, fit, Some(Change::of_one_term(smaller, larger, current)));
        Self { aic: Criterion::aic().score_beside(fit, current).ok(), ..row }
    }

    /// The term or formula.
    pub fn label(&self) -> &str {
        &self.label
    }

    /// This model's residual degrees of freedom.
    pub fn df_residual(&self) -> usize {
        self.df_residual
    }

    /// This model's deviance.
    pub fn deviance(&self) -> f64 {
        self.deviance
    }

    /// This model's AIC. As in R, add-one and drop-one tables hold a gamma or inverse Gaussian
    /// dispersion at the current model's.
    pub fn aic(&self) -> Option<f64> {
        self.aic
    }

    /// How many parameters are tested. The first row has no test.
    pub fn df(&self) -> Option<usize> {
        Some(self.change?.df)
    }

    /// How much deviance they account for.
    pub fn change(&self) -> Option<f64> {
        Some(self.change?.deviance).filter(|change| !change.is_nan())
    }

    /// χ² or F.
    pub fn statistic(&self) -> Option<f64> {
        let change = self.change.filter(|change| change.df > 0)?;
        let statistic = match self.kind {
            TestKind::ChiSquared => change.chi_squared?,
            TestKind::F => change.deviance / change.df as f64 / change.scale?,
        };
        Some(statistic).filter(|statistic| !statistic.is_nan())
    }

    /// The p-value of that statistic.
    pub fn p_value(&self) -> Option<f64> {
        let (statistic, df) = (self.statistic()?, self.df()? as f64);
        Some(match (self.kind, self.change?.scale_df) {
            (TestKind::ChiSquared, _) => chi_squared_tail(statistic, df),
            (TestKind::F, None) => chi_squared_tail(statistic * df, df),
            (TestKind::F, Some(scale_df)) => f_tail(statistic, df, scale_df as f64),
        })
    }
}

/// An analysis of deviance. It dereferences to a slice of [`DevianceRow`].
///
/// Its tests are F if the dispersion was estimated, and otherwise χ².
#[derive(Clone, Debug, PartialEq)]
pub struct DevianceTable {
    rows: Arc<[DevianceRow]>,
}

impl DevianceTable {
    /// Tests each fit against the one before it. One of each such pair must be nested in the other.
    pub fn between<F: Fitted>(fits: &[F]) -> Result<Self> {
        if fits.len() < 2 {
            return Err(Error::Argument("an analysis of deviance needs two or more fits".into()));
        }
        for (first, second) in fits.iter().tuple_windows() {
            let (smaller, larger) = by_size(first, second);
            check_nested(smaller, larger)?;
        }
        Ok(Self::in_sequence(fits, fits.iter().map(|fit| fit.formula().to_string())))
    }

    fn in_sequence<F: Fitted>(fits: &[F], labels: impl Iterator<Item = String>) -> Self {
        let largest = fits.iter().max_by_key(|fit| fit.n_parameters());
        let changes = fits.iter().tuple_windows().map(|(first, second)| {
            let (smaller, larger) = by_size(first, second);
            Some(Change::in_sequence(smaller, larger, largest?))
        });
        let rows = itertools::izip!(labels, fits, [None].into_iter().chain(changes));
        Self {
            rows: rows.map(|(label, fit, change)| DevianceRow::new(label, fit, change)).collected(),
        }
    }

    /// The same table with these tests.
    #[must_use]
    pub fn with_test(&self, kind: TestKind) -> Self {
        Self { rows: self.rows.iter().map(|row| DevianceRow { kind, ..row.clone() }).collected() }
    }

    /// Which tests it has.
    pub fn test(&self) -> TestKind {
        self.rows[0].kind
    }
}

fn by_size<'a, F: Fitted>(a: &'a F, b: &'a F) -> (&'a F, &'a F) {
    if a.n_parameters() <= b.n_parameters() { (a, b) } else { (b, a) }
}

impl Deref for DevianceTable {
    type Target = [DevianceRow];

    fn deref(&self) -> &[DevianceRow] {
        &self.rows
    }
}

impl<M: Model<R>, R: Sync> Fitter<'_, M, R> {
    /// Adds the terms of `formula` one by one, and tests each given those before it.
    ///
    /// ```
    /// use funigirls::prelude::*;
    ///
    /// # let table = Frame::builder().column("y", [2, 9, 4, 3, 15, 8, 30, 11])
    /// #     .column("x", [1, 2, 3, 4, 5, 6, 7, 8])
    /// #     .column("g", ["a", "a", "b", "b", "c", "c", "d", "d"]).build()?;
    /// let tests = Glm::poisson().on(&table).anova(&formula!(y ~ x + g))?;
    /// assert_eq!(tests[2].df(), Some(3));
    /// # Ok::<(), funigirls::Error>(())
    /// ```
    pub fn anova(&self, formula: &Formula<R>) -> Result<DevianceTable> {
        let space = Space::new(&formula.bind(&self.data.source)?)?;
        let formulas = space.formula.nested()?.map(Ok).into_vec();
        let fits: Vec<_> =
            self.pool(&space.formula)?.fit_all(&formulas).into_iter().try_collected()?;
        let labels = (0..space.len()).map(|term| space.label(term));
        Ok(DevianceTable::in_sequence(&fits, ["(null)".into()].into_iter().chain(labels)))
    }

    /// Tests each term that no interaction needs, given all the others.
    pub fn drop1(&self, formula: &Formula<R>) -> Result<DevianceTable> {
        let space = Space::new(&formula.bind(&self.data.source)?)?;
        let all = (0..space.len()).into_vec();
        self.one_term_table(&space, &all, space.droppable(&all), false)
    }

    /// Tests each term of `upper` that could be added to `formula`, on the rows complete for both.
    pub fn add1(&self, formula: &Formula<R>, upper: &Formula<R>) -> Result<DevianceTable> {
        let formula = formula.bind(&self.data.source)?;
        let space = Space::spanning(&formula, &upper.bind(&self.data.source)?)?;
        let current = space.locate(formula.expansion()?)?;
        self.one_term_table(&space, &current, space.addable(&current), true)
    }

    fn one_term_table(
        &self,
        space: &Space<R>,
        terms: &[usize],
        changed: Vec<usize>,
        adds: bool,
    ) -> Result<DevianceTable> {
        let pool = self.pool(&space.formula)?;
        let current = pool.fit(space.formula_of(terms.iter().copied()), None)?;
        let change = |&term: &usize| {
            let terms = if adds { with(terms, term) } else { without(terms, term) };
            (space.formula_of(terms), adds)
        };
        let fits = pool.fit_neighbours(&current, changed.iter().map(change).collected());
        let rows = changed
            .iter()
            .zip(fits)
            .map(|(&term, fit)| Ok(DevianceRow::beside(space.label(term), &fit?, &current, adds)));
        let first = DevianceRow::new("(none)".into(), &current, None);
        Ok(DevianceTable { rows: [Ok(first)].into_iter().chain(rows).collected::<Result<_>>()? })
    }
}
