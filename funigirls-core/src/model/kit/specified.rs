//! The one type of every model beyond the GLM, and the one type of its fit.

use std::fmt;
use std::sync::Arc;

use faer::Mat;

use super::specification::{Independent, Varies};
use super::{Joint, Specification};
use crate::Result;
use crate::data::{Data, Frame};
use crate::design::{Design, check_dense};
use crate::engine::{Bounds, Warning};
use crate::formula::{Expr, Term};
use crate::model::glm::Dispersion;
use crate::model::prediction::{Prediction, Predicts};
use crate::model::refit::Scored;
use crate::model::working::Working;
use crate::model::{
    Estimate, Estimates, Fitted, Misfit, Model, Optimum, Options, Predictors, Refit, debug_fit,
    no_loss,
};

/// A model of the kind `S`, with the options that all kinds have.
///
/// Each model beyond the GLM is an alias of this type, and so is [`Custom`](crate::Custom), which
/// takes a likelihood of your own.
#[must_use]
pub struct Specified<S, R = Frame> {
    pub(crate) specification: S,
    pub(crate) options: Options,
    /// What it reads besides its formula.
    pub(crate) variables: Vec<Term<R>>,
}

/// A fitted [`Specified`] model. What all fits report is in [`Fitted`]. It is immutable and cheap to
/// clone.
pub struct SpecifiedFit<S, R = Frame> {
    pub(crate) model: Arc<Specified<S, R>>,
    pub(crate) design: Design<R>,
    pub(crate) joint: Arc<Joint>,
}

impl<S, R> Specified<S, R> {
    pub(crate) fn of(specification: S) -> Self {
        Self { specification, options: Default::default(), variables: Vec::new() }
    }

    /// Holds a parameter or coefficient at this value.
    pub fn fix(self, name: &str, value: f64) -> Self {
        self.bound(name, value, value)
    }

    /// Keeps a parameter or coefficient in this range. An optimum on its edge is a
    /// warning.
    pub fn bound(mut self, name: &str, lower: f64, upper: f64) -> Self {
        self.options.set_range(name, Bounds { lower, upper });
        self
    }

    /// Stops after this many steps, with a warning.
    pub fn max_iterations(mut self, steps: usize) -> Self {
        self.options.control.max_iterations = steps;
        self
    }

    pub(crate) fn read(&mut self, variable: impl Into<Term<R>>) -> Expr {
        let variable = variable.into();
        self.variables.push(variable.clone());
        variable.expr
    }

    pub(crate) fn fit_from(
        &self,
        design: &Design<R>,
        near: Option<&Joint>,
    ) -> Result<SpecifiedFit<S, R>>
    where
        S: Specification,
    {
        design.encoded.sample.check_here()?;
        if !S::TAKES_BLOCKS {
            design.encoded.expansion.refuse_blocks()?;
        }
        check_dense(design.encoded.matrix.width())?;
        let model =
            Self { specification: self.specification.adapted(&design.encoded)?, ..self.clone() };
        let joint = model.specification.solve(&self.options, &design.encoded, near)?;
        let design = Design::from_parts(design.formula().clone(), joint.design.clone());
        Ok(SpecifiedFit { model: Arc::new(model), design, joint: Arc::new(joint) })
    }
}

impl<S: Varies, R> Specified<S, R> {
    /// Makes a parameter a linear predictor in these terms, with an intercept unless they
    /// remove it. A positive parameter is then the exponential of its predictor.
    pub fn vary(mut self, parameter: &str, terms: impl Into<Term<R>>) -> Self {
        let terms = self.read(terms);
        self.options.formulas.push((parameter.into(), terms));
        self
    }
}

impl<S, R: Sync> SpecifiedFit<S, R>
where
    Self: Predicts<Row = R>,
{
    /// The predictions for new rows, with NaN for a row that lacks a predictor. They are means,
    /// unless the kind of fit says otherwise.
    pub fn predict<D: Data<R> + ?Sized>(&self, rows: &D) -> Result<Vec<f64>> {
        self.prediction().predict(rows)
    }

    /// A column of probabilities for each category or count, if this kind of fit has those.
    pub fn predict_probabilities<D: Data<R> + ?Sized>(&self, rows: &D) -> Result<Frame> {
        self.prediction().probabilities(rows)
    }

    /// The probability of a response no greater than `value`, if this kind of fit has one. Categories
    /// count from 0.
    pub fn predict_cumulative<D: Data<R> + ?Sized>(
        &self,
        rows: &D,
        value: f64,
    ) -> Result<Vec<f64>> {
        self.prediction().cumulative(rows, value)
    }
}

impl<S, R> SpecifiedFit<S, R> {
    /// The same for the rows that were fitted, with NaN in those left out.
    pub(crate) fn own_predictions(&self) -> Result<Vec<f64>>
    where
        S: Specification,
    {
        let (rule, sample) = (self.model.specification.mean_rule(), &self.joint.design.sample);
        let kept =
            rule.apply(&self.joint.eta()[..rule.n_predictors()], &sample.table, &sample.rows)?;
        Ok(self.joint.per_row(kept.into_iter()))
    }
}

impl<S: Specification, R> Model<R> for Specified<S, R> {
    type Fit = SpecifiedFit<S, R>;

    fn fit(&self, design: &Design<R>) -> Result<Self::Fit> {
        self.fit_from(design, None)
    }

    fn variables(&self) -> Vec<Term<R>> {
        self.variables.clone()
    }

    fn takes_categories(&self) -> bool {
        S::TAKES_CATEGORIES
    }

    fn takes_blocks(&self) -> bool {
        S::TAKES_BLOCKS
    }

    fn optimum(&self) -> Optimum {
        self.specification.optimum()
    }

    fn loss(&self, fit: &Self::Fit, held_out: &Design<R>) -> Result<f64> {
        (fit.model.specification).loss(&fit.joint, &held_out.encoded).unwrap_or_else(no_loss)
    }

    fn fit_like(&self, fit: &Self::Fit, design: &Design<R>) -> Result<Self::Fit> {
        if Arc::ptr_eq(&fit.design.encoded, &design.encoded) {
            return Ok(fit.clone());
        }
        fit.model.fit(design)
    }

    fn dependent_groups(&self) -> Option<Term<R>> {
        let groups = self.specification.groups()?;
        self.variables.iter().find(|variable| variable.expr == *groups).cloned()
    }

    fn loss_scale(&self, fit: &Self::Fit) -> String {
        let family = fit.model.specification.loss_family();
        family.map_or(String::new(), |glm| glm.deviance_name())
    }

    fn log_loss(&self, fit: &Self::Fit, held_out: &Design<R>) -> Result<f64> {
        let loss = self.loss(fit, held_out)?;
        fit.model
            .specification
            .loss_family()
            .map_or(Ok(loss), |glm| glm.log_loss_of(&held_out.encoded, loss, fit.dispersion()))
    }
}

impl<S: Specification, R> Refit for SpecifiedFit<S, R> {
    fn refit_fixing(&self, name: &str, value: f64) -> Result<Self> {
        self.refit_fixing_near(name, value, self)
    }

    fn refit_fixing_near(&self, name: &str, value: f64, near: &Self) -> Result<Self> {
        Specified::clone(&self.model).fix(name, value).fit_from(&self.design, Some(&near.joint))
    }

    fn refit_without(&self, rows: &[usize]) -> Result<Self> {
        let (specification, encoded) =
            self.model.specification.without(&self.design.encoded, rows)?;
        let design = Design::from_parts(self.formula().clone(), Arc::new(encoded));
        Specified { specification, ..Specified::clone(&self.model) }
            .fit_from(&design, Some(&self.joint))
    }
}

impl<S: Specification, R> Predicts for SpecifiedFit<S, R> {
    fn prediction(&self) -> Prediction<R> {
        let reader =
            self.model.variables.iter().cloned().chain([self.formula().clone().into()]).sum();
        let predictors = self.model.specification.recipes(&self.joint);
        Prediction {
            origins: self.joint.origins(&predictors),
            predictors,
            rule: self.model.specification.mean_rule(),
            reader,
        }
    }
}

impl<S: Specification, R> Fitted for SpecifiedFit<S, R> {
    type Row = R;

    fn design(&self) -> &Design<R> {
        &self.design
    }

    fn coefficients(&self) -> &Estimates {
        &self.joint.coefficients
    }

    fn estimates(&self) -> &Estimates {
        &self.joint.estimates
    }

    fn parameters(&self) -> &[Estimate] {
        &self.joint.estimates[self.joint.coefficients.len()..]
    }

    fn deviance(&self) -> f64 {
        self.joint.statistics.deviance
    }

    fn log_likelihood(&self) -> Option<f64> {
        self.joint.dispersion.and(*self.joint.statistics.log_likelihood)
    }

    fn misfit(&self) -> Misfit {
        self.joint.statistics.misfit
    }

    fn dispersion(&self) -> Option<f64> {
        self.joint.dispersion
    }

    fn estimates_dispersion(&self) -> bool {
        self.joint.statistics.dispersion == Dispersion::Estimated
    }

    fn n_obs(&self) -> usize {
        self.joint.statistics.n_obs
    }

    fn n_parameters(&self) -> usize {
        self.joint.n_estimated + usize::from(self.estimates_dispersion())
    }

    fn df_residual(&self) -> usize {
        self.joint.df_residual
    }

    fn warnings(&self) -> &[Warning] {
        &self.joint.statistics.warnings
    }

    fn other_predictors(&self) -> Option<&Predictors> {
        Some(&self.joint.predictors)
    }

    fn description(&self) -> String {
        self.joint.statistics.description.clone()
    }
}

impl<S: Specification, R> Clone for Specified<S, R> {
    fn clone(&self) -> Self {
        let Self { specification, options, variables } = self;
        Self {
            specification: specification.clone(),
            options: options.clone(),
            variables: variables.clone(),
        }
    }
}

impl<S: Specification, R> Clone for SpecifiedFit<S, R> {
    fn clone(&self) -> Self {
        Self { model: self.model.clone(), design: self.design.clone(), joint: self.joint.clone() }
    }
}

impl<S: Specification, R> fmt::Debug for Specified<S, R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple(S::NAMES[0]).field(&self.specification).finish()
    }
}

impl<S: Specification, R> fmt::Debug for SpecifiedFit<S, R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        debug_fit(S::NAMES[1], self, f)
    }
}

impl<S: Independent, R> Scored for SpecifiedFit<S, R> {
    fn working(&self) -> Working {
        let (model, design) = (&self.model.specification, &self.joint.design);
        self.joint.working(|rows, eta| model.terms(design, rows, eta))
    }

    fn inverse(&self) -> Mat<f64> {
        self.joint.inverse.clone()
    }

    fn bread(&self) -> Mat<f64> {
        self.joint.bread()
    }
}
