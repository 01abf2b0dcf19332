//! [`Mixed`] as a [`Model`].

use std::sync::Arc;

use super::outcome::Outcome;
use super::rows::RowsAt;
use super::rule::{Blocks, Groups};
use super::{Mixed, MixedFit};
use crate::design::Design;
use crate::engine::Warning;
use crate::linalg::lower_triangle;
use crate::model::glm::Method;
use crate::model::prediction::MeanRule;
use crate::model::{Fitted, Misfit, Model, Refit};
use crate::runtime::items::Items;
use crate::{Error, Result};

impl Mixed {
    /// A formula without blocks gives the GLM, so that it can share a list with those that have some.
    fn plain<R>(&self, design: &Design<R>) -> Result<Outcome> {
        let fit = self.glm.fit(design)?;
        let (coefficients, df) = (
            fit.coefficients(),
            fit.estimates_dispersion().then(|| fit.df_residual() as f64).filter(|&df| df > 0.0),
        );
        let covariance = (coefficients.len() <= 1000 && fit.dispersion().is_some())
            .then(|| lower_triangle(&coefficients.raw_covariance()));
        let (predictors, rule) = self.prediction(
            &design.encoded,
            &coefficients.values_or_zero(),
            &[],
            Blocks { covariance, df, ..Blocks::default() },
        )?;
        Ok(Outcome {
            glm: fit.state.glm.clone(),
            method: "maximum likelihood",
            estimates: fit.estimates().clone(),
            n_coefficients: coefficients.len(),
            deviance: fit.deviance(),
            misfit: if fit.log_likelihood().is_some() { Misfit::Likelihood } else { fit.misfit() },
            log_likelihood: fit.log_likelihood(),
            restricted: None,
            dispersion: fit.dispersion(),
            effective_df: fit.rank() as f64,
            effective_parameters: fit.effective_parameters(),
            warnings: fit.warnings().to_vec(),
            smooths: Vec::new(),
            eta: fit.eta(),
            factors: Vec::new(),
            sizes: Vec::new(),
            mode: Vec::new(),
            predictors,
            rule,
        })
    }
}

impl<R> Model<R> for Mixed {
    type Fit = MixedFit<R>;

    fn fit(&self, design: &Design<R>) -> Result<MixedFit<R>> {
        let (rows, expansion) = (&design.encoded, &design.encoded.expansion);
        if expansion.first_block().is_none() {
            return Ok(MixedFit::new(self, design, self.plain(design)?));
        }
        if self.glm.method == Method::Firth {
            return Err(Error::Argument(
                "Firth's adjustment does not apply to random effects, smooths or absorbed factors"
                    .into(),
            ));
        }
        self.glm.check(rows)?;
        let has_only_absorbed =
            expansion.random.is_empty() && expansion.plain_terms().count() == expansion.terms.len();
        let mut outcome = if has_only_absorbed { self.absorb(rows)? } else { self.solve(rows)? };
        outcome.warnings.extend(expansion.hides_column.then_some(Warning::MeanIsIntercept));
        Ok(MixedFit::new(self, design, outcome))
    }

    fn takes_blocks(&self) -> bool {
        true
    }

    fn fit_like(&self, fit: &MixedFit<R>, design: &Design<R>) -> Result<MixedFit<R>> {
        if Arc::ptr_eq(&fit.design.encoded, &design.encoded) {
            Ok(fit.clone())
        } else {
            fit.state.model.fit(design)
        }
    }

    /// The deviance of the new rows given their groups' effects, which are zero for a new group.
    fn loss(&self, fit: &MixedFit<R>, held_out: &Design<R>) -> Result<f64> {
        if fit.state.model.glm.method == Method::Plain {
            fit.deviance_of(held_out)
        } else {
            self.log_loss(fit, held_out)
        }
    }

    fn loss_scale(&self, fit: &MixedFit<R>) -> String {
        let glm = &fit.state.model.glm;
        if glm.method == Method::Plain { glm.deviance_name() } else { String::new() }
    }

    fn log_loss(&self, fit: &MixedFit<R>, held_out: &Design<R>) -> Result<f64> {
        fit.state.outcome.glm.log_loss_of(
            &held_out.encoded,
            fit.deviance_of(held_out)?,
            fit.dispersion(),
        )
    }
}

impl<R> MixedFit<R> {
    fn deviance_of(&self, held_out: &Design<R>) -> Result<f64> {
        let (outcome, rows) = (&self.state.outcome, &held_out.encoded);
        let (rule, sample) = (outcome.rule.with(Groups::Any), &rows.sample);
        outcome.glm.check_responses(rows)?;
        let inputs = outcome.predictors[..rule.n_predictors()]
            .iter()
            .map(|own| own.evaluate(&sample.table, &sample.rows))
            .try_collected::<_, Vec<_>, _>()?;
        let eta = rule.predictor(&inputs, &sample.table, &sample.rows)?;
        Ok(RowsAt::new(&outcome.glm, &rows.response, &eta, 0.0, false)
            .map_or(f64::INFINITY, |own| own.deviance))
    }
}

/// Profiles are of the likelihood, and so of the fit by maximum likelihood.
impl<R> Refit for MixedFit<R> {
    fn refit_fixing(&self, name: &str, value: f64) -> Result<Self> {
        self.estimates().named(name)?;
        if self.state.outcome.mode.is_empty()
            || self.misfit() != Misfit::Likelihood
            || !value.is_finite()
        {
            return Err(Error::Argument("an estimate can be held at a finite value in a fit whose only blocks are random effects".into()));
        }
        Mixed { held: Some((name.into(), value)), ..self.state.model.clone().maximum_likelihood() }
            .fit(&self.design)
    }

    fn refit_without(&self, rows: &[usize]) -> Result<Self> {
        self.refit(self.design.encoded.replay_without(rows)?)
    }
}
