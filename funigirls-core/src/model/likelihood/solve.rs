//! Newton's steps for a user's log-likelihood, by differences.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use itertools::Itertools;

use super::Case;
use crate::Result;
use crate::data::Numbers;
use crate::design::Encoded;
use crate::differences::{FINE_STEP, fine_differences};
use crate::formula::Expr;
use crate::model::joint::{Joint, Options, Predictors, Specification, rowwise};
use crate::model::refit::RowTerms;
use crate::model::{MeanRule, Optimum};
use crate::parameter::Parameter;

type Function = dyn Fn(Case, &[f64]) -> f64 + Send + Sync;

#[derive(Clone)]
pub(super) struct Own {
    pub name: String,
    pub parameters: Vec<Parameter>,
    pub function: Arc<Function>,
    pub start: Arc<dyn Fn(f64) -> f64 + Send + Sync>,
    pub variables: Vec<Expr>,
}

impl Own {
    fn columns(&self, design: &Encoded) -> Result<Vec<Numbers>> {
        self.variables.iter().map(|variable| design.sample.numbers(variable)).collect()
    }

    pub fn terms(
        &self,
        design: &Encoded,
        rows: Range<usize>,
        eta: &[Vec<f64>],
    ) -> Option<RowTerms> {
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
            let steps = point.iter().map(|x| FINE_STEP * (1.0 + 0.1 * x.abs())).collect_vec();
            let (value, gradient, hessian) =
                fine_differences(|point| Some((self.function)(case, point)), &point, &steps)?;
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
        rowwise::solve(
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
