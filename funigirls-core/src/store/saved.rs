//! A fit without its rows.

use std::fmt;
use std::sync::Arc;

use itertools::Itertools;

use super::convert::{built_in, inconsistent};
use super::document::{self, Document, Number};
use crate::data::{Data, Frame, Variants};
use crate::formula::{Expr, Formula, Term};
use crate::link::ParametricLink;
use crate::model::prediction::{
    FirstPredictor, Linear, MeanRule, NoPrediction, Prediction, Predicts, RuleKind,
};
use crate::model::working::packed;
use crate::model::{Choice, Estimate, Estimates};
use crate::models::censored::Lifetime;
use crate::models::grouped::Distribution;
use crate::models::mixed::BlockRule;
use crate::models::repeated::MeanReading;
use crate::models::smooth::Basis;
use crate::runtime::items::Items;
use crate::{Error, Result};

/// A fitted model without its rows: its formula, the recipe for its columns, and its results. It
/// predicts the same bits as the fit did, and is cheap to clone.
///
/// With the feature `serde` it is a versioned document. What cannot be written down is supplied
/// again after loading: a typed formula, terms from closures, and your own link or distributions.
///
/// ```
/// use funigirls::prelude::*;
///
/// # let table = Frame::builder().column("y", [2, 9, 4, 3, 15, 8, 30, 11])
/// #     .column("x", [1, 2, 3, 4, 5, 6, 7, 8])
/// #     .column("g", ["a", "a", "b", "b", "c", "c", "d", "d"]).build()?;
/// let fit = Glm::poisson().on(&table).fit(&formula!(y ~ x))?;
/// assert_eq!(fit.to_saved().predict(&table)?, *fit.predict(&table)?);
/// # Ok::<(), funigirls::Error>(())
/// ```
pub struct SavedModel<R = Frame> {
    pub(super) document: Arc<Document>,
    estimates: Estimates,
    /// `None` until a link or distribution of the user's own is supplied.
    rule: Option<Arc<dyn MeanRule>>,
    /// What reads the variables from rows of `R`.
    reader: Term<R>,
}

/// Any built-in fit can be kept without its rows.
pub trait Save: Predicts {
    /// This fit's formula, recipe and results.
    fn to_saved(&self) -> SavedModel<Self::Row> {
        let Prediction { predictors, rule, reader, .. } = self.prediction();
        let statistics = document::Statistics {
            deviance: Number(self.deviance()),
            null_deviance: self.null_deviance().map(Number),
            log_likelihood: self.log_likelihood().map(Number),
            dispersion: self.dispersion().map(Number),
            n_obs: self.n_obs(),
            n_missing: self.design().n_missing(),
            n_parameters: self.n_parameters(),
            effective_parameters: Some(self.effective_parameters())
                .filter(|&own| own != self.n_parameters() as f64)
                .map(Number),
            df_residual: self.df_residual(),
            converged: self.converged(),
        };
        let document = Document {
            n_coefficients: self.coefficients().len(),
            warnings: self.warnings().iter().map(ToString::to_string).collected(),
            ..Document::new(
                self.formula().written_out(),
                self.description(),
                self.estimates(),
                statistics,
                predictors,
                &*rule,
            )
        };
        SavedModel {
            estimates: document.to_estimates(),
            document: Arc::new(document),
            rule: Some(rule),
            reader,
        }
    }
}

impl<F: Predicts> Save for F {}

impl SavedModel {
    pub(crate) fn open(document: Document) -> Result<Self> {
        let size = document.estimates.len();
        if document.n_coefficients > size
            || document.covariance.as_ref().is_some_and(|lower| lower.len() != packed(size, 0))
        {
            return Err(inconsistent("its estimates and covariance differ in size"));
        }
        if document
            .estimates
            .iter()
            .filter_map(|row| row.df)
            .any(|df| !(df > 0.0 && df.is_finite()))
        {
            return Err(inconsistent("its degrees of freedom are not positive"));
        }
        <Formula>::from_printed(&document.formula)
            .map_err(|error| inconsistent(&error.to_string()))?;
        for Linear { recipe, coefficients, shifts } in &document.predictors {
            if [coefficients.len(), shifts.len()] != [recipe.checked_width()?; 2] {
                return Err(inconsistent("its coefficients do not match its columns"));
            }
        }
        let name = &document.prediction.name;
        let rule = match document.prediction.rule {
            RuleKind::Nothing => Some(document.checked(NoPrediction)?),
            RuleKind::Linear => Some(document.checked(FirstPredictor)?),
            RuleKind::Reading => Some(document.checked(MeanReading)?),
            RuleKind::Median => Some(document.checked(
                Lifetime::named(name).ok_or_else(|| inconsistent("its lifetime is unknown"))?,
            )?),
            RuleKind::Cell => document.rule_with_built_in_components()?,
            RuleKind::Multinomial
            | RuleKind::Ordinal
            | RuleKind::ZeroInflated
            | RuleKind::Hurdle
            | RuleKind::ZeroTruncated => Some(document.rule_of_outcomes()?),
            #[cfg(feature = "serde")]
            RuleKind::Unknown => {
                return Err(Error::File(
                    "the model is of a kind that this release lacks; upgrade funigirls".into(),
                ));
            }
            RuleKind::Blocks => built_in(name)
                .filter(|link| document.has_link(link))
                .map(|link| document.rule_with(link))
                .transpose()?,
            _ => built_in(name).and_then(|link| document.rule_with(link).ok()),
        };
        Ok(Self {
            estimates: document.to_estimates(),
            document: Arc::new(document),
            rule,
            reader: Term::mean(),
        })
    }
}

impl<R> SavedModel<R> {
    /// This model for rows of the type that `formula` reads. It must be the formula that was saved.
    pub fn with_formula<S>(&self, formula: &Formula<S>) -> Result<SavedModel<S>> {
        if formula.written_out() != self.document.formula {
            return Err(Error::Argument(format!(
                "the model was saved with `{}`, not `{formula}`",
                self.document.formula
            )));
        }
        Ok(SavedModel {
            document: self.document.clone(),
            estimates: self.estimates.clone(),
            rule: self.rule.clone(),
            reader: formula.clone().into(),
        })
    }

    /// Supplies the typed terms that were given to `vary`, or as the bounds of cells.
    #[must_use]
    pub fn with_terms(self, terms: impl Into<Term<R>>) -> Self {
        Self { reader: self.reader + terms.into(), ..self }
    }

    /// Supplies a link of your own, which must have the name and the values that were saved.
    pub fn with_link(self, link: impl Into<ParametricLink>) -> Result<Self> {
        Ok(Self { rule: Some(self.document.rule_with(link.into())?), ..self })
    }

    /// Supplies all the components of a fit to grouped data, if some are your own. They must have
    /// the names and the values that were saved.
    pub fn with_components(
        self,
        components: impl IntoIterator<Item = Distribution>,
    ) -> Result<Self> {
        let rule = self.document.rule_with_components(components.into_iter().collected())?;
        Ok(Self { rule: Some(rule), ..self })
    }

    /// Supplies a basis of your own, which must have the name that was saved.
    pub fn with_basis(self, basis: impl Basis) -> Result<Self> {
        Ok(Self { rule: Some(Arc::new(self.block_rule()?.with_basis(Arc::new(basis)))), ..self })
    }

    fn block_rule(&self) -> Result<&BlockRule> {
        let rule = self.rule.as_deref().and_then(BlockRule::of);
        rule.ok_or_else(|| {
            Error::Argument(
                "this needs a saved `Mixed` model, with any link of your own supplied".into(),
            )
        })
    }

    /// The formula, with each term written out.
    pub fn formula(&self) -> &str {
        &self.document.formula
    }

    /// The columns that a prediction reads, in order of their names.
    pub fn columns(&self) -> Vec<&str> {
        let own = self.rule.iter().flat_map(|rule| rule.variables());
        let used = self.rule.as_ref().map_or(usize::MAX, |rule| rule.n_predictors());
        let exprs = self
            .document
            .predictors
            .iter()
            .take(used)
            .flat_map(|own| own.recipe.exprs())
            .chain(own);
        exprs.flat_map(Expr::columns).map(|name| &**name).sorted().dedup().collected()
    }

    /// The kind of model.
    pub fn description(&self) -> &str {
        &self.document.description
    }

    /// The coefficients and then the parameters. Past 1000 of them, the covariance is not kept and
    /// is NaN.
    pub fn estimates(&self) -> &Estimates {
        &self.estimates
    }

    /// The coefficients alone.
    pub fn coefficients(&self) -> &[Estimate] {
        &self.estimates[..self.document.n_coefficients]
    }

    /// The deviance.
    pub fn deviance(&self) -> f64 {
        self.document.statistics.deviance.0
    }

    /// The null model's deviance.
    pub fn null_deviance(&self) -> Option<f64> {
        Some(self.document.statistics.null_deviance?.0)
    }

    /// The log-likelihood, if there is one.
    pub fn log_likelihood(&self) -> Option<f64> {
        Some(self.document.statistics.log_likelihood?.0)
    }

    /// Akaike's information criterion.
    pub fn aic(&self) -> Option<f64> {
        let document::Statistics { n_parameters, effective_parameters, .. } =
            self.document.statistics;
        Some(
            2.0 * effective_parameters.map_or(n_parameters as f64, |own| own.0)
                - 2.0 * self.log_likelihood()?,
        )
    }

    /// The dispersion.
    pub fn dispersion(&self) -> Option<f64> {
        Some(self.document.statistics.dispersion?.0)
    }

    /// The number of observations that were fitted.
    pub fn n_obs(&self) -> usize {
        self.document.statistics.n_obs
    }

    /// The number of rows that were dropped for a missing value.
    pub fn n_missing(&self) -> usize {
        self.document.statistics.n_missing
    }

    /// The residual degrees of freedom.
    pub fn df_residual(&self) -> usize {
        self.document.statistics.df_residual
    }

    /// Whether iteration reached its end.
    pub fn converged(&self) -> bool {
        self.document.statistics.converged
    }

    /// The fit's warnings, as text.
    pub fn warnings(&self) -> &[String] {
        &self.document.warnings
    }
}

impl<R: Sync> SavedModel<R> {
    pub(super) fn prediction(&self) -> Result<Prediction<R>> {
        let absent = || {
            let document::Prediction { rule, name, .. } = &self.document.prediction;
            let (what, method) = match rule {
                RuleKind::Cell => ("distribution", "with_components"),
                _ => ("link", "with_link"),
            };
            Error::Argument(format!(
                "the {what} `{name}` is your own; supply it again by `{method}`"
            ))
        };
        let (predictors, reader) = (self.document.predictors.clone(), self.reader.clone());
        Ok(Prediction::new(predictors, self.rule.clone().ok_or_else(absent)?, reader))
    }

    /// What the fit's own `predict` gives, with NaN for a row that lacks a predictor.
    pub fn predict<D: Data<R> + ?Sized>(&self, rows: &D) -> Result<Vec<f64>> {
        match &self.rule {
            Some(rule) => rule.predict(&self.document.predictors, &self.reader, rows),
            None => self.prediction()?.predict(rows),
        }
    }

    /// A column of probabilities for each category or count, if this kind of model has those.
    pub fn predict_probabilities<D: Data<R> + ?Sized>(&self, rows: &D) -> Result<Frame> {
        self.prediction()?.probabilities(rows)
    }

    /// The probability of a response no greater than `value`, if this kind of model has one.
    pub fn predict_cumulative<D: Data<R> + ?Sized>(
        &self,
        rows: &D,
        value: f64,
    ) -> Result<Vec<f64>> {
        self.prediction()?.cumulative(rows, value)
    }

    /// For a model of categories, the variants of the enum that its response was.
    pub fn predict_choices<E: Variants>(
        &self,
        rows: &(impl Data<R> + ?Sized),
    ) -> Result<Vec<Option<Choice<E>>>> {
        self.prediction()?.choices(rows)
    }

    /// What [`MixedFit::predict_intervals`](crate::MixedFit::predict_intervals) gives.
    pub fn predict_intervals<D: Data<R> + ?Sized>(
        &self,
        rows: &D,
        level: f64,
    ) -> Result<Vec<Option<crate::Interval>>> {
        self.block_rule()?.intervals(&self.document.predictors, &self.reader, rows, level)
    }

    /// The linear predictor of the formula's plain terms.
    pub fn predict_linear<D: Data<R> + ?Sized>(&self, rows: &D) -> Result<Vec<f64>> {
        <dyn MeanRule>::predict(&FirstPredictor, &self.document.predictors, &self.reader, rows)
    }
}

impl<R> Clone for SavedModel<R> {
    fn clone(&self) -> Self {
        Self {
            document: self.document.clone(),
            estimates: self.estimates.clone(),
            rule: self.rule.clone(),
            reader: self.reader.clone(),
        }
    }
}

impl<R> fmt::Debug for SavedModel<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SavedModel")
            .field("formula", &self.formula())
            .field("model", &self.description())
            .finish_non_exhaustive()
    }
}
