//! A GLM as a [`Model`].

use std::sync::Arc;

use super::options::{Dispersion, Method};
use super::solve::Start;
use super::{Fit, Glm};
use crate::design::{Design, Encoded};
use crate::model::{Fitted, Model, Optimum};
use crate::{Error, Result};

impl Glm {
    fn own_start(&self, design: &Encoded) -> Result<Start<'_>> {
        match &self.start {
            Some(start) if start.len() != design.matrix.width() => Err(Error::Argument(format!(
                "{} starting values were given for {} columns",
                start.len(),
                design.matrix.width()
            ))),
            Some(start) => Ok(Start::Given(start)),
            None => Ok(Start::Cold),
        }
    }
}

impl<R> Model<R> for Glm {
    type Fit = Fit<R>;

    fn fit(&self, design: &Design<R>) -> Result<Fit<R>> {
        Fit::new(self, design, self.own_start(&design.encoded)?)
    }

    fn fit_near(&self, design: &Design<R>, neighbour: &Fit<R>) -> Result<Fit<R>> {
        let is_linear = |glm: &Glm| {
            glm.method == Method::Plain
                && glm.family.functions.is_gaussian()
                && glm.link.0.is_identity()
        };
        if is_linear(self)
            && is_linear(&neighbour.state.glm)
            && neighbour.warnings().is_empty()
            && let Some(solution) =
                neighbour.state.solution.within(&neighbour.design.encoded, &design.encoded)
        {
            return Fit::new(self, design, Start::Solved(solution.into()));
        }
        match neighbour.start_for(&design.encoded) {
            Some(start) => Fit::new(self, design, Start::Near(start)),
            None => Fit::new(self, design, Start::Cold),
        }
    }

    fn optimum(&self) -> Optimum {
        let is_linear = self.family.functions.is_gaussian() && self.link.0.is_identity();
        if self.method == Method::Firth {
            Optimum::Other
        } else if is_linear && !self.family.quasi && self.dispersion == Dispersion::Estimated {
            Optimum::LeastSquares
        } else {
            Optimum::Likelihood
        }
    }

    fn fit_like(&self, fit: &Fit<R>, design: &Design<R>) -> Result<Fit<R>> {
        if Arc::ptr_eq(&fit.design.encoded, &design.encoded) {
            return Ok(fit.clone());
        }
        Fit::new(&fit.state.model, design, Start::Cold)
    }

    /// The deviance of the new rows or, if a shape was estimated, minus twice their likelihood.
    fn loss(&self, fit: &Fit<R>, held_out: &Design<R>) -> Result<f64> {
        match fit.state.model.method {
            Method::Shape(..) => self.log_loss(fit, held_out),
            _ => fit.deviance_of(&held_out.encoded),
        }
    }

    fn loss_scale(&self, fit: &Fit<R>) -> String {
        match fit.state.model.method {
            Method::Shape(..) => String::new(),
            _ => fit.state.glm.deviance_name(),
        }
    }

    fn log_loss(&self, fit: &Fit<R>, held_out: &Design<R>) -> Result<f64> {
        let dispersion =
            fit.state.shaped.as_ref().map(|shaped| shaped.dispersion).or(fit.dispersion());
        fit.state.glm.log_loss_of(
            &held_out.encoded,
            fit.deviance_of(&held_out.encoded)?,
            dispersion,
        )
    }
}
