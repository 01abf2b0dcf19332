//! A fit without its rows.

use std::fmt;
use std::sync::Arc;

use faer::Mat;
use itertools::{Itertools, izip};

use super::document::{self, Document, Number, Prediction, Predictor, Row, Rule};
use crate::data::{Data, Frame};
use crate::design::Rows;
use crate::formula::{Formula, Term};
use crate::linalg::View;
use crate::link::{Link, ParametricLink};
use crate::model::irls::Lifetime;
use crate::model::latent::Conditional;
use crate::model::refit::{Predicts, packed};
use crate::model::{Estimate, Estimates, MeanRule};
use crate::{Error, Glm, LatentLaw, Result};

const MOST_COVARIANCE_ROWS: usize = 1000;

/// A fitted model without its rows: its formula, the recipe for its columns, and its results. It
/// predicts the same bits as the fit did, and is cheap to clone.
///
/// With the feature `serde` it is a versioned document. What cannot be written down is supplied
/// again after loading: a typed formula, terms from closures, and a link of your own.
///
/// ```
/// use funigirls::prelude::*;
///
/// # let table = Frame::builder().column("y", [2, 9, 4, 3, 15, 8, 30, 11]).column("x", [1, 2, 3, 4, 5, 6, 7, 8])
/// #     .column("g", ["a", "a", "b", "b", "c", "c", "d", "d"]).build()?;
/// let fit = Glm::poisson().on(&table).fit(&formula!(y ~ x))?;
/// assert_eq!(fit.to_saved().predict(&table)?, *fit.predict(&table)?);
/// # Ok::<(), funigirls::Error>(())
/// ```
pub struct SavedModel<R = Frame> {
    pub(super) document: Arc<Document>,
    estimates: Estimates,
    /// `None` until a link of the user's own is supplied.
    rule: Option<MeanRule>,
    /// What reads the variables from rows of `R`.
    reader: Term<R>,
}

/// Any built-in fit can be kept without its rows.
pub trait Save: Predicts {
    /// This fit's formula, recipe and results.
    fn to_saved(&self) -> SavedModel<Self::Row> {
        let crate::model::refit::Prediction { predictors: parts, rule, reader } = self.prediction();
        let predictors = parts.into_iter().map(|(recipe, coefficients, shifts)| Predictor {
            recipe,
            coefficients,
            shifts,
        });
        let statistics = document::Statistics {
            deviance: Number(self.deviance()),
            null_deviance: self.null_deviance().map(Number),
            log_likelihood: self.log_likelihood().map(Number),
            dispersion: self.dispersion().map(Number),
            n_obs: self.n_obs(),
            n_missing: self.design().n_missing(),
            n_parameters: self.n_parameters(),
            df_residual: self.df_residual(),
            converged: self.converged(),
        };
        let document = Document {
            n_coefficients: self.coefficients().len(),
            warnings: self.warnings().iter().map(ToString::to_string).collect(),
            ..Document::new(
                self.formula().written_out(),
                self.description(),
                self.estimates(),
                statistics,
                predictors.collect(),
                &rule,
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

fn probes(link: &ParametricLink) -> Vec<Number> {
    let alpha = link.parameters.iter().map(|_| vec![0.125; 4]);
    link.terms(&[vec![-1.5, 0.25, 0.75, 3.0]].into_iter().chain(alpha).collect_vec())
        .values
        .into_iter()
        .map(Number)
        .collect()
}

impl Document {
    pub fn new(
        formula: String,
        description: String,
        estimates: &Estimates,
        statistics: document::Statistics,
        predictors: Vec<Predictor>,
        rule: &MeanRule,
    ) -> Self {
        let of_link = |rule, link: ParametricLink| Prediction {
            rule,
            name: link.to_string(),
            probes: probes(&link),
        };
        let plain = |rule, name: &str| Prediction { rule, name: name.into(), probes: Vec::new() };
        let prediction = match rule {
            MeanRule::Linear => plain(Rule::Linear, ""),
            MeanRule::Link(link) => of_link(Rule::Link, link.clone()),
            MeanRule::Median(lifetime) => plain(Rule::Median, lifetime.name),
            MeanRule::Marginal(Conditional::Added(glm)) => {
                of_link(Rule::LatentTerm, glm.link.clone().into())
            }
            MeanRule::Marginal(Conditional::Multiplied(glm, _)) => {
                of_link(Rule::LatentMultiplier, glm.link.clone().into())
            }
            _ => plain(Rule::Nothing, ""),
        };
        let row = |own: &Estimate| Row {
            name: own.name().into(),
            estimate: own.value().map(Number),
            std_error: own.std_error().map(Number),
            df: own.df(),
        };
        let covariance =
            (estimates.len() <= MOST_COVARIANCE_ROWS).then(|| estimates.raw_covariance());
        Self {
            format: document::FORMAT.into(),
            version: document::VERSION,
            formula,
            description,
            estimates: estimates.iter().map(row).collect(),
            n_coefficients: estimates.len(),
            covariance: covariance.map(|matrix| {
                (0..matrix.nrows())
                    .flat_map(|i| (0..=i).map(move |j| (i, j)))
                    .map(|place| Number(matrix[place]))
                    .collect()
            }),
            statistics,
            warnings: Vec::new(),
            predictors,
            prediction,
        }
    }

    fn to_estimates(&self) -> Estimates {
        let row = |own: &Row| Estimate {
            name: own.name.as_str().into(),
            value: own.estimate.map(|own| own.0),
            std_error: own.std_error.map(|own| own.0),
            df: own.df,
        };
        let size = self.estimates.len();
        Estimates::from_rows(
            self.estimates.iter().map(row).collect(),
            self.covariance
                .as_ref()
                .map(|lower| Mat::from_fn(size, size, |i, j| lower[packed(i, j)].0)),
        )
    }

    /// The rule with this link, if that is the one that was saved.
    fn rule_with(&self, link: ParametricLink) -> Result<MeanRule> {
        let Prediction { rule, name, probes: saved } = &self.prediction;
        let own = probes(&link);
        let agrees = |(a, b): (&Number, &Number)| {
            a.0 == b.0 || (a.0.is_nan() && b.0.is_nan()) || (a.0 - b.0).abs() <= 1e-12 * b.0.abs()
        };
        if link.to_string() != *name || own.len() != saved.len() || !izip!(&own, saved).all(agrees)
        {
            return Err(Error::Argument(format!(
                "the model was saved with the link `{name}`, whose name or values differ from this one's"
            )));
        }
        let glm = || Glm::poisson().link(link.at(&vec![0.0; link.parameters.len()]));
        self.checked(match rule {
            Rule::LatentTerm => MeanRule::Marginal(Conditional::Added(glm())),
            Rule::LatentMultiplier => {
                MeanRule::Marginal(Conditional::Multiplied(glm(), LatentLaw::normal()))
            }
            _ => MeanRule::Link(link),
        })
    }

    fn checked(&self, rule: MeanRule) -> Result<MeanRule> {
        if rule.n_predictors() <= self.predictors.len() {
            Ok(rule)
        } else {
            Err(inconsistent("it has too few predictors"))
        }
    }
}

fn inconsistent(reason: &str) -> Error {
    Error::File(format!("the saved model is inconsistent: {reason}"))
}

fn built_in(name: &str) -> Option<ParametricLink> {
    let plain = |name: &str| {
        name.parse().ok().or_else(|| {
            Some(Link::power(name.strip_prefix("power(")?.strip_suffix(')')?.parse().ok()?))
        })
    };
    let unlogged = |name: &str| {
        let parametric = [
            ParametricLink::box_cox(),
            ParametricLink::logistic(),
            ParametricLink::generalised_logistic(),
            ParametricLink::stukel(),
        ];
        let misclassified =
            || plain(name.strip_prefix("misclassified ")?).map(ParametricLink::misclassification);
        parametric
            .into_iter()
            .find(|link| link.to_string() == name)
            .or_else(misclassified)
            .or_else(|| plain(name).map(Link::into))
    };
    unlogged(name).or_else(|| unlogged(name.strip_prefix("log ")?).map(ParametricLink::logged))
}

impl SavedModel {
    pub(super) fn open(document: Document) -> Result<Self> {
        let size = document.estimates.len();
        if document.n_coefficients > size
            || document.covariance.as_ref().is_some_and(|lower| lower.len() != packed(size, 0))
        {
            return Err(inconsistent("its estimates and covariance differ in size"));
        }
        document.formula.parse::<Formula>().map_err(|error| inconsistent(&error.to_string()))?;
        for Predictor { recipe, coefficients, shifts } in &document.predictors {
            if [coefficients.len(), shifts.len()] != [recipe.checked_width()?; 2] {
                return Err(inconsistent("its coefficients do not match its columns"));
            }
        }
        let name = &document.prediction.name;
        let rule = match document.prediction.rule {
            Rule::Nothing => Some(MeanRule::Nothing),
            Rule::Linear => Some(document.checked(MeanRule::Linear)?),
            Rule::Median => Some(document.checked(MeanRule::Median(
                Lifetime::named(name).ok_or_else(|| inconsistent("its lifetime is unknown"))?,
            ))?),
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

    /// Supplies the typed terms that a parameter was given by `vary`.
    #[must_use]
    pub fn with_terms(self, terms: impl Into<Term<R>>) -> Self {
        Self { reader: self.reader + terms.into(), ..self }
    }

    /// Supplies a link of your own, which must have the name and the values that were saved.
    pub fn with_link(self, link: impl Into<ParametricLink>) -> Result<Self> {
        Ok(Self { rule: Some(self.document.rule_with(link.into())?), ..self })
    }

    /// The formula, with each term written out.
    pub fn formula(&self) -> &str {
        &self.document.formula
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

    /// The null model's deviance. A fit by chunks has none.
    pub fn null_deviance(&self) -> Option<f64> {
        Some(self.document.statistics.null_deviance?.0)
    }

    /// The log-likelihood, if there is one.
    pub fn log_likelihood(&self) -> Option<f64> {
        Some(self.document.statistics.log_likelihood?.0)
    }

    /// Akaike's information criterion.
    pub fn aic(&self) -> Option<f64> {
        Some(2.0 * self.document.statistics.n_parameters as f64 - 2.0 * self.log_likelihood()?)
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
    fn predict_by<D: Data<R> + ?Sized>(&self, data: &D, rule: &MeanRule) -> Result<Vec<f64>> {
        let predictors = self
            .document
            .predictors
            .get(..rule.n_predictors())
            .ok_or_else(|| Error::Fit("this model has no linear predictor".into()))?;
        let exprs = || predictors.iter().flat_map(|own| own.recipe.exprs());
        let table = data.source().read(&self.reader.fields.read_by(exprs())?)?;
        let rows = Rows::all(table.n_rows()).complete(&table, exprs())?;
        let eta = |own: &Predictor| {
            let new = own.recipe.encode(&table, rows.clone())?.0;
            Ok(View::with_shifts(&new.matrix, own.shifts.as_slice().into())
                .product(&own.coefficients, new.offset.as_deref()))
        };
        Ok(rows.spread(
            rule.apply(&predictors.iter().map(eta).collect::<Result<Vec<_>>>()?)?,
            f64::NAN,
        ))
    }

    /// What the fit's own `predict` gives, with NaN for a row that lacks a predictor.
    pub fn predict<D: Data<R> + ?Sized>(&self, rows: &D) -> Result<Vec<f64>> {
        let absent = || {
            Error::Argument(format!(
                "the link `{}` is your own; supply it again by `with_link`",
                self.document.prediction.name
            ))
        };
        self.predict_by(rows, self.rule.as_ref().ok_or_else(absent)?)
    }

    /// The formula's linear predictor.
    pub fn predict_linear<D: Data<R> + ?Sized>(&self, rows: &D) -> Result<Vec<f64>> {
        self.predict_by(rows, &MeanRule::Linear)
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
