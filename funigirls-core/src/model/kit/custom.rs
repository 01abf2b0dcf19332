//! A whole model from a user's log-likelihood for one row.

use std::cell::RefCell;
use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use itertools::izip;

use super::{
    Case, Independent, Joint, Likelihood, Neighbour, Specification, Specified, SpecifiedFit, Sum,
    Varies, rowwise,
};
use crate::Result;
use crate::data::{Data, Frame, Numbers};
use crate::design::Encoded;
use crate::formula::{Expr, Term};
use crate::model::prediction::{FirstPredictor, MeanRule, Prediction, Predicts};
use crate::model::working::RowTerms;
use crate::model::{Optimum, Options, Predictors};
use crate::numeric::differences::{FINE_STEP, fine_differences};
use crate::numeric::parameter::Parameter;
use crate::runtime::items::Items;

/// The model whose rows have the log-likelihood `L`. Weights multiply it.
///
/// It is of the same type as the built-in models, and so has their options, searches, profiles,
/// diagnostics, prediction and saving.
pub type Custom<L, R = Frame> = Specified<Rowwise<L>, R>;

/// A fitted [`Custom`] model. Standard errors are from the observed information, and its deviance
/// is minus twice its log-likelihood.
pub type CustomFit<L, R = Frame> = SpecifiedFit<Rowwise<L>, R>;

#[derive(Clone)]
pub struct Rowwise<L> {
    pub(crate) likelihood: L,
    parameters: Vec<Parameter>,
    variables: Vec<Expr>,
}

impl<L: Likelihood, R> Custom<L, R> {
    /// With every parameter a constant.
    pub fn new(likelihood: L) -> Self {
        Self::of(Rowwise { parameters: likelihood.parameters(), likelihood, variables: Vec::new() })
    }

    /// Gives each case the value of one more numeric variable.
    pub fn with(mut self, variable: impl Into<Term<R>>) -> Self {
        let variable = self.read(variable);
        self.specification.variables.push(variable);
        self
    }
}

impl<L: Likelihood, R: Sync> CustomFit<L, R> {
    /// The formula's linear predictor in new rows, with NaN for a row that lacks a predictor.
    pub fn predict_linear<D: Data<R> + ?Sized>(&self, rows: &D) -> Result<Vec<f64>> {
        Prediction { rule: Arc::new(FirstPredictor), ..self.prediction() }.predict(rows)
    }
}

impl<L: Likelihood> Rowwise<L> {
    fn columns(&self, design: &Encoded) -> Result<Vec<Numbers>> {
        self.variables.iter().map(|variable| design.sample.numbers(variable)).collected()
    }

    fn terms_with(
        &self,
        columns: &[Numbers],
        design: &Encoded,
        rows: Range<usize>,
        eta: &[Vec<f64>],
    ) -> Option<RowTerms> {
        let (mut terms, natural) =
            (RowTerms::zero(rows.len(), eta.len()), RefCell::new(Vec::new()));
        let log_likelihood = |case: Case, inner: &[f64]| {
            let mut natural = natural.borrow_mut();
            natural.clear();
            natural.extend(
                izip!(&self.parameters, &inner[1..])
                    .map(|(own, &inner)| own.scale.outward(inner).0),
            );
            self.likelihood.log_likelihood(case, inner[0], &natural)
        };
        for (index, row) in rows.enumerate() {
            let (values, point) = (
                columns.iter().map(|column| column[row]).into_vec(),
                eta.iter().map(|eta| eta[index]).into_vec(),
            );
            let case = Case { response: design.response.values[row], values: &values };
            let steps = point.iter().map(|x| FINE_STEP * (1.0 + 0.1 * x.abs())).into_vec();
            let (value, gradient, hessian) =
                fine_differences(&|point| Some(log_likelihood(case, point)), &point, &steps)?;
            rowwise::record(
                &mut terms,
                index,
                design.response.weight(row),
                value,
                &gradient,
                |a, b| hessian[(a, b)],
            );
        }
        Some(terms)
    }
}

impl<L> Varies for Rowwise<L> {}

impl<L: Likelihood> Independent for Rowwise<L> {
    fn terms(&self, design: &Encoded, rows: Range<usize>, eta: &[Vec<f64>]) -> Option<RowTerms> {
        self.terms_with(&self.columns(design).ok()?, design, rows, eta)
    }
}

impl<L: Likelihood> Specification for Rowwise<L> {
    const NAMES: [&str; 2] = ["RowLikelihood", "RowLikelihoodFit"];

    fn mean_rule(&self) -> Arc<dyn MeanRule> {
        self.likelihood.link().map_or(Arc::new(FirstPredictor), |link| link.rule())
    }

    fn solve(&self, options: &Options, design: &Arc<Encoded>, near: Neighbour) -> Result<Joint> {
        design.response.check_form(&"this likelihood", true)?;
        let columns = self.columns(design)?;
        let start = |predictors: &Predictors| {
            let constants =
                self.parameters.iter().map(|own| own.scale.inward(own.start)).into_vec();
            predictors.start(
                predictors.approach(0, |row| self.likelihood.start(design.response.values[row])),
                &constants,
            )
        };
        let terms = |rows, eta: &[Vec<f64>]| self.terms_with(&columns, design, rows, eta);
        let (description, predictors) =
            (self.likelihood.name(), Predictors::new(design, &self.parameters, options)?);
        Sum { description, predictors, terms: &terms, start: &start, ladders: Vec::new() }
            .maximise(options, design, near)
    }

    fn optimum(&self) -> Optimum {
        Optimum::Likelihood
    }

    fn loss(&self, fit: &Joint, held_out: &Encoded) -> Option<Result<f64>> {
        Some(fit.loss(held_out, |rows, eta| self.terms(held_out, rows, eta)))
    }
}

impl<L: Likelihood> fmt::Debug for Rowwise<L> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.likelihood.name())
    }
}
