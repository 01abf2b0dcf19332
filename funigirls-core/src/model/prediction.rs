//! How a fit turns its linear predictors into predictions for new rows.

use std::sync::Arc;

use itertools::Itertools;

use super::Fitted;
use crate::data::{Data, Frame, Name};
use crate::design::{Recipe, Rows};
use crate::formula::{Expr, Term};
use crate::linalg::View;
use crate::link::{Link, ParametricLink};
use crate::runtime::items::Items;
use crate::{Error, Result};

/// A fit that can say how it predicts.
pub trait Predicts: Fitted {
    fn prediction(&self) -> Prediction<Self::Row>;
}

pub struct Prediction<R> {
    pub(crate) predictors: Vec<Linear>,
    pub(crate) rule: Arc<dyn MeanRule>,
    /// What reads their variables from rows of `R`.
    pub(crate) reader: Term<R>,
    /// For each of their coefficients in turn, the place of its estimate and its derivative in that, unless
    /// the fit shows none. An empty list means that they are the estimates themselves.
    pub(crate) origins: Vec<Option<(usize, f64)>>,
}

impl<R> Prediction<R> {
    pub(crate) fn new(
        predictors: Vec<Linear>,
        rule: Arc<dyn MeanRule>,
        reader: impl Into<Term<R>>,
    ) -> Self {
        Self { predictors, rule, reader: reader.into(), origins: Vec::new() }
    }

    pub(crate) fn none() -> Self {
        Self::new(Vec::new(), Arc::new(NoPrediction), Term::mean())
    }
}

impl<R: Sync> Prediction<R> {
    pub(crate) fn predict<D: Data<R> + ?Sized>(&self, rows: &D) -> Result<Vec<f64>> {
        self.rule.predict(&self.predictors, &self.reader, rows)
    }
}

/// The sum over the recipe's columns of coefficient × (column − shift), plus its offsets.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Linear {
    pub recipe: Recipe,
    pub coefficients: Vec<f64>,
    pub shifts: Vec<f64>,
}

impl Linear {
    /// In some rows of a table, which are complete.
    pub fn evaluate(&self, table: &Frame, rows: &Rows) -> Result<Vec<f64>> {
        let new = self.recipe.encode(table, rows.clone())?.0;
        Ok(View::with_shifts(&new.matrix, self.shifts[..].into())
            .product(&self.coefficients, new.offset.as_deref()))
    }
}

/// A rule for one row's predictors, which allocates nothing. It may give NaN to pass the row up.
pub(crate) type ForOne = dyn Fn(&[f64]) -> f64 + Send + Sync;

/// A function of the first few linear predictors.
pub(crate) trait MeanRule: Send + Sync {
    fn n_predictors(&self) -> usize;

    /// `eta` are the predictors in these rows of `table`.
    fn apply(&self, eta: &[Vec<f64>], table: &Frame, rows: &Rows) -> Result<Vec<f64>>;

    fn signature(&self) -> Signature;

    fn for_one(self: Arc<Self>) -> Option<Box<ForOne>> {
        None
    }

    /// If the rule is the inverse of one.
    fn link(&self) -> Option<Link> {
        None
    }

    fn law(&self) -> Option<&dyn RowLaw> {
        None
    }

    /// Itself, if it has more to save than a signature.
    fn as_any(&self) -> Option<&dyn std::any::Any> {
        None
    }

    /// What it reads from a row besides the predictors' variables.
    fn variables(&self) -> &[Expr] {
        &[]
    }
}

impl dyn MeanRule {
    /// The predictions for new rows, with NaN for one that lacks a variable.
    pub fn predict<R: Sync, D: Data<R> + ?Sized>(
        &self,
        predictors: &[Linear],
        reader: &Term<R>,
        data: &D,
    ) -> Result<Vec<f64>> {
        let (table, rows, eta) = self.predictors_in(predictors, reader, data)?;
        Ok(rows.spread(self.apply(&eta, &table, &rows)?, f64::NAN))
    }

    /// The columns that it reads, their complete rows, and the predictors in those.
    pub fn predictors_in<R: Sync, D: Data<R> + ?Sized>(
        &self,
        predictors: &[Linear],
        reader: &Term<R>,
        data: &D,
    ) -> Result<(Frame, Rows, Vec<Vec<f64>>)> {
        let predictors = predictors
            .get(..self.n_predictors())
            .ok_or_else(|| Error::Fit("this model has no linear predictor".into()))?;
        let exprs = predictors.iter().flat_map(|own| own.recipe.exprs()).chain(self.variables());
        let table = data.source().read(&reader.fields.read_by(exprs)?)?;
        self.evaluate(predictors, &table).map(|(rows, eta)| (table, rows, eta))
    }

    fn evaluate(&self, predictors: &[Linear], table: &Frame) -> Result<(Rows, Vec<Vec<f64>>)> {
        let learnt = predictors.iter().flat_map(|own| own.recipe.learnt());
        let rows = Rows::all(table.n_rows()).complete_as_learnt(table, learnt)?;
        let rows = rows.complete(table, &Default::default(), self.variables())?;
        let eta = predictors.iter().map(|own| own.evaluate(table, &rows)).try_collected()?;
        Ok((rows, eta))
    }
}

/// The distribution of one row's response, given its predictors.
pub(crate) trait RowLaw: Send + Sync {
    fn n_predictors(&self) -> usize;

    fn signature(&self) -> Signature;

    /// What `predict` gives, and the variance if that is a mean.
    fn moments(&self, eta: &[f64]) -> (f64, Option<f64>);

    /// P(Y ≤ y) and P(Y > y).
    fn tails(&self, eta: &[f64], y: f64) -> [f64; 2];

    /// The names of the values from 0 that have probabilities of their own.
    fn outcomes(&self) -> &[Name] {
        &[]
    }

    /// One for each of those.
    fn probabilities(&self, eta: &[f64]) -> Vec<f64> {
        let ends = (0..=self.outcomes().len()).map(|k| self.tails(eta, k as f64 - 1.0));
        let between = |(from, to): ([f64; 2], [f64; 2])| {
            if to[0] < 0.5 { to[0] - from[0] } else { from[1] - to[1] }
        };
        ends.tuple_windows().map(between).collected()
    }
}

/// Each row's predictors.
pub(crate) fn by_row(eta: &[Vec<f64>]) -> impl Iterator<Item = Vec<f64>> {
    (0..eta[0].len()).map(move |row| eta.iter().map(|own| own[row]).collected())
}

impl<L: RowLaw + 'static> MeanRule for L {
    fn for_one(self: Arc<Self>) -> Option<Box<ForOne>> {
        Some(Box::new(move |eta| self.moments(eta).0))
    }

    fn n_predictors(&self) -> usize {
        RowLaw::n_predictors(self)
    }

    fn apply(&self, eta: &[Vec<f64>], _: &Frame, _: &Rows) -> Result<Vec<f64>> {
        Ok(by_row(eta).map(|eta| self.moments(&eta).0).collected())
    }

    fn signature(&self) -> Signature {
        Signature { outcomes: self.outcomes().to_vec(), ..RowLaw::signature(self) }
    }

    fn law(&self) -> Option<&dyn RowLaw> {
        Some(self)
    }
}

/// What a saved model keeps of a rule, by which that is known again.
pub(crate) struct Signature {
    pub kind: RuleKind,
    /// Of the link, the lifetime or the mixture.
    pub name: String,
    /// The values of the link, or of each component, at a few points.
    pub probes: Vec<f64>,
    pub cells: Option<CellRule>,
    pub outcomes: Vec<Name>,
}

impl Signature {
    pub fn new(kind: RuleKind, name: &str) -> Self {
        Self { kind, name: name.into(), probes: Vec::new(), cells: None, outcomes: Vec::new() }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(rename_all = "kebab-case")
)]
pub(crate) enum RuleKind {
    Nothing,
    Linear,
    Link,
    Median,
    LatentTerm,
    LatentMultiplier,
    Reading,
    Cell,
    Multinomial,
    Ordinal,
    Beta,
    ZeroInflated,
    Hurdle,
    ZeroTruncated,
    Blocks,
    /// One from a later release.
    #[cfg(feature = "serde")]
    #[serde(other)]
    Unknown,
}

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct CellRule {
    pub bounds: [Expr; 2],
    pub components: Vec<String>,
    /// The parameters that the components have in common.
    pub shared: Vec<String>,
}

pub(crate) struct NoPrediction;

impl MeanRule for NoPrediction {
    fn n_predictors(&self) -> usize {
        0
    }

    fn apply(&self, _: &[Vec<f64>], _: &Frame, _: &Rows) -> Result<Vec<f64>> {
        Err(Error::Fit("this model gives the response no mean, and so makes no predictions".into()))
    }

    fn signature(&self) -> Signature {
        Signature::new(RuleKind::Nothing, "")
    }
}

pub(crate) struct FirstPredictor;

impl MeanRule for FirstPredictor {
    fn link(&self) -> Option<Link> {
        Some(Link::identity())
    }

    fn n_predictors(&self) -> usize {
        1
    }

    fn apply(&self, eta: &[Vec<f64>], _: &Frame, _: &Rows) -> Result<Vec<f64>> {
        Ok(eta[0].clone())
    }

    fn signature(&self) -> Signature {
        Signature::new(RuleKind::Linear, "")
    }
}

impl MeanRule for ParametricLink {
    fn for_one(self: Arc<Self>) -> Option<Box<ForOne>> {
        Some(Box::new(move |eta| self.mean(eta)))
    }

    fn link(&self) -> Option<Link> {
        self.plain()
    }

    fn n_predictors(&self) -> usize {
        1 + self.parameters.len()
    }

    fn apply(&self, eta: &[Vec<f64>], _: &Frame, _: &Rows) -> Result<Vec<f64>> {
        Ok(self.terms(eta).values)
    }

    fn signature(&self) -> Signature {
        let alpha = self.parameters.iter().map(|_| vec![0.125; 4]);
        let eta = [vec![-1.5, 0.25, 0.75, 3.0]].into_iter().chain(alpha).into_vec();
        Signature {
            probes: self.terms(&eta).values,
            ..Signature::new(RuleKind::Link, &self.to_string())
        }
    }
}

impl Link {
    pub(crate) fn rule(&self) -> Arc<dyn MeanRule> {
        Arc::new(ParametricLink::from(self.clone()))
    }
}
