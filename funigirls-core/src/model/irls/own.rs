//! A whole model from a user's log-likelihood for one row.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use itertools::Itertools;

use crate::Result;
use crate::calculus::{FINE_STEP, fine_differences};
use crate::data::{Data, Numbers};
use crate::design::Encoded;
use crate::formula::{Expr, Term};
use crate::model::MeanRule;
use crate::model::Optimum;
use crate::model::joint::{Joint, Options, Predictors, Specification, joint_model};
use crate::model::refit::RowTerms;
use crate::parameter::Parameter;

/// One row's response, with the other variables that its likelihood asked for.
#[derive(Clone, Copy, Debug)]
pub struct Case<'a> {
    pub(crate) response: f64,
    pub(crate) values: &'a [f64],
}

impl Case<'_> {
    /// The response.
    pub fn response(&self) -> f64 {
        self.response
    }

    /// The variables given to `with`, in that order.
    pub fn values(&self) -> &[f64] {
        self.values
    }
}

joint_model! {
    /// A model of your own, from one row's log-likelihood.
    ///
    /// It is a function of the formula's linear predictor and of parameters, each of which
    /// [`vary`](Self::vary) can make a further predictor. Weights multiply it. Derivatives come
    /// from differences, and standard errors from the observed information.
    ///
    /// ```
    /// use funigirls::prelude::*;
    /// use funigirls::{Parameter, RowLikelihood};
    ///
    /// # let table = Frame::builder().column("y", [2, 9, 4, 3, 15, 8, 30, 11]).column("x", [1, 2, 3, 4, 5, 6, 7, 8])
    /// #     .column("g", ["a", "a", "b", "b", "c", "c", "d", "d"]).build()?;
    /// let scale = Parameter::positive("scale", 5.0);
    /// let model = RowLikelihood::from_fn("secant", [scale], |case, eta, [scale]| {
    ///     -(((case.response() - eta) / scale).cosh() * scale).ln()
    /// });
    /// println!("{}", model.start_from(|y| y).on(&table).fit(&formula!(y ~ x))?);
    /// # Ok::<(), funigirls::Error>(())
    /// ```
    RowLikelihood(Own),
    /// A fitted [`RowLikelihood`]. Its deviance is minus twice its log-likelihood.
    RowLikelihoodFit
}
joint_model!(reads RowLikelihood);
joint_model!(varies RowLikelihood);
joint_model!(scores RowLikelihoodFit);

impl<R> RowLikelihood<R> {
    /// From the log-likelihood of a case, η and the parameters, which is NaN where they are not
    /// allowed.
    pub fn from_fn<const N: usize>(
        name: &str,
        parameters: [Parameter; N],
        log_likelihood: impl Fn(Case, f64, [f64; N]) -> f64 + Send + Sync + 'static,
    ) -> Self {
        let scales = parameters.clone().map(|own| own.scale);
        let function = move |case: Case, inner: &[f64]| {
            log_likelihood(
                case,
                inner[0],
                std::array::from_fn(|k| scales[k].outward(inner[k + 1]).0),
            )
        };
        Self::of(Own {
            name: name.into(),
            parameters: parameters.into(),
            function: Arc::new(function),
            start: Arc::new(|_| 0.0),
            variables: Vec::new(),
        })
    }

    /// Gives each case the value of one more numeric variable.
    pub fn with(mut self, variable: impl Into<Term<R>>) -> Self {
        let variable = self.read(variable);
        self.specification.variables.push(variable);
        self
    }

    /// Starts from the least-squares fit to this function of the response, in place of η = 0.
    pub fn start_from(mut self, eta: impl Fn(f64) -> f64 + Send + Sync + 'static) -> Self {
        self.specification.start = Arc::new(eta);
        self
    }
}

impl<R: Sync> RowLikelihoodFit<R> {
    /// The formula's linear predictor in new rows, with NaN for a row that lacks a predictor.
    pub fn predict_linear<D: Data<R> + ?Sized>(&self, rows: &D) -> Result<Vec<f64>> {
        let (rows, mut eta) =
            self.joint.eta_for(self.design.formula(), &self.model.variables, rows)?;
        Ok(rows.spread(eta.swap_remove(0), f64::NAN))
    }
}

type Function = dyn Fn(Case, &[f64]) -> f64 + Send + Sync;

#[derive(Clone)]
struct Own {
    name: String,
    parameters: Vec<Parameter>,
    function: Arc<Function>,
    start: Arc<dyn Fn(f64) -> f64 + Send + Sync>,
    variables: Vec<Expr>,
}

impl Own {
    fn columns(&self, design: &Encoded) -> Result<Vec<Numbers>> {
        self.variables.iter().map(|variable| design.sample.numbers(variable)).collect()
    }

    fn terms(&self, design: &Encoded, rows: Range<usize>, eta: &[Vec<f64>]) -> Option<RowTerms> {
        self.terms_with(&self.columns(design).ok()?, design, rows, eta)
    }

    fn terms_with(
        &self,
        columns: &[Numbers],
        design: &Encoded,
        rows: Range<usize>,
        eta: &[Vec<f64>],
    ) -> Option<RowTerms> {
        let mut terms = RowTerms::zero(rows.len(), eta.len());
        for (index, row) in rows.enumerate() {
            let (values, point) = (
                columns.iter().map(|column| column[row]).collect_vec(),
                eta.iter().map(|eta| eta[index]).collect_vec(),
            );
            let case = Case { response: design.response.values[row], values: &values };
            let function = |point: &[f64]| {
                Some((self.function)(case, point)).filter(|value| value.is_finite())
            };
            let with = |share: f64| {
                fine_differences(
                    function,
                    &point,
                    &point.iter().map(|x| share * (1.0 + 0.1 * x.abs())).collect_vec(),
                )
            };
            let (value, gradient, hessian) =
                [1.0, 1e-2, 1e-4].into_iter().find_map(|shrunk| with(shrunk * FINE_STEP))?;
            super::record(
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

impl Specification for Own {
    fn mean_rule(&self) -> MeanRule {
        MeanRule::Linear
    }

    fn solve(
        &self,
        options: &Options,
        design: &Arc<Encoded>,
        near: Option<&Joint>,
    ) -> Result<Joint> {
        design.response.check_form(&"this likelihood", true)?;
        let columns = self.columns(design)?;
        let start = |predictors: &Predictors| {
            let constants =
                self.parameters.iter().map(|own| own.scale.inward(own.start)).collect_vec();
            predictors.start(
                predictors.approach(0, |row| (self.start)(design.response.values[row])),
                &constants,
            )
        };
        let terms = |rows, eta: &[Vec<f64>]| self.terms_with(&columns, design, rows, eta);
        super::solve(
            (self.name.clone(), options, design, near),
            Predictors::new(design, &self.parameters, options)?,
            start,
            terms,
        )
    }

    fn optimum(&self) -> Optimum {
        Optimum::Likelihood
    }

    fn loss(&self, fit: &Joint, held_out: &Encoded) -> Option<Result<f64>> {
        Some(fit.loss(held_out, |rows, eta| self.terms(held_out, rows, eta)))
    }
}

impl fmt::Debug for Own {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)
    }
}
