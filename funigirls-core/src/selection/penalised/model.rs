//! A path with its choice of penalty, as a [`Model`].

use std::sync::Arc;

use itertools::Itertools;

use super::options::Tuning;
use super::{Penalised, PenalisedFit, PenaltyPath};
use crate::design::Design;
use crate::formula::{Formula, Term};
use crate::model::{Fitted, Fitter, Model};
use crate::models::penalised::Grid;
use crate::runtime::items::Items;
use crate::selection::{Criterion, Folds};
use crate::{Error, Result};

impl<R: Sync> Fitter<'_, Penalised<R>, R> {
    /// The fits of a formula at each penalty.
    ///
    /// ```
    /// use funigirls::prelude::*;
    /// use funigirls::selection::Penalised;
    ///
    /// let table = Frame::builder().column("y", [2, 9, 4, 3, 15]).column("x", [1, 4, 2, 3, 5]).build()?;
    /// let path = Penalised::lasso(Glm::poisson()).on(&table).path(&formula!(y ~ x))?;
    /// assert_eq!(path[0].estimate("x"), Some(0.0));
    /// # Ok::<(), funigirls::Error>(())
    /// ```
    pub fn path(&self, formula: &Formula<R>) -> Result<PenaltyPath<R>> {
        self.model.path(&self.design(formula)?)
    }
}

impl<R: Sync> Penalised<R> {
    fn choose(&self, design: &Design<R>) -> Result<f64> {
        let by = |criterion: Criterion<PenalisedFit<R>>| {
            let path = self.path(design)?;
            let is_modest =
                |fit: &&PenalisedFit<R>| 2.0 * fit.effective_parameters() <= design.n_obs() as f64;
            let modest = path[..1].iter().chain(path[1..].iter().take_while(is_modest));
            Ok(crate::Ranking::new(modest, &criterion)?.best().lambda())
        };
        match self.tuning {
            Tuning::Fixed(lambda) => Ok(lambda),
            Tuning::Aic => by(Criterion::aic()),
            Tuning::Bic(gamma) => by(Criterion::extended_bic(gamma)),
            Tuning::Terms(count) => {
                let path = self.path(design)?;
                Ok(path
                    .iter()
                    .take_while(|fit| fit.positions().len() <= count)
                    .last()
                    .unwrap_or(&path[0])
                    .lambda())
            }
            Tuning::Validation(is_cautious) => {
                let (path, sample) = (self.path(design)?, &design.encoded.sample);
                let folds =
                    self.folds.clone().unwrap_or_else(|| Folds::new(design.n_rows().min(10), 1));
                let validation =
                    path.cross_validate(&folds.deal_rows(&sample.table, &sample.rows)?)?;
                Ok(if is_cautious { validation.within_one_error() } else { validation.best() }
                    .lambda())
            }
        }
    }
}

impl<R: Sync> Model<R> for Penalised<R> {
    type Fit = PenalisedFit<R>;

    fn fit(&self, design: &Design<R>) -> Result<PenalisedFit<R>> {
        let (solved, points) = self.net.path(&design.encoded, &Grid::One(self.choose(design)?))?;
        let point =
            points.into_iter().exactly_one().map_err(|_| Error::Fit("the path is empty".into()))?;
        Ok(PenalisedFit::new(Arc::new(self.clone()), design, Arc::new(solved), point))
    }

    fn variables(&self) -> Vec<Term<R>> {
        self.named.iter().cloned().chain(self.folds.iter().flat_map(Folds::variables)).collected()
    }

    fn fit_like(&self, fit: &PenalisedFit<R>, design: &Design<R>) -> Result<PenalisedFit<R>> {
        if Arc::ptr_eq(&fit.design().encoded, &design.encoded) {
            Ok(fit.clone())
        } else {
            fit.model.fit(design)
        }
    }

    fn loss(&self, fit: &PenalisedFit<R>, held_out: &Design<R>) -> Result<f64> {
        if fit.state.point.shaped.is_some() {
            self.log_loss(fit, held_out)
        } else {
            deviance(fit, held_out)
        }
    }

    fn loss_scale(&self, fit: &PenalisedFit<R>) -> String {
        let point = &fit.state.point;
        if point.shaped.is_some() { String::new() } else { point.glm.deviance_name() }
    }

    fn log_loss(&self, fit: &PenalisedFit<R>, held_out: &Design<R>) -> Result<f64> {
        let point = &fit.state.point;
        let dispersion =
            point.shaped.as_ref().map(|own| own.dispersion).or_else(|| fit.dispersion());
        point.glm.log_loss_of(&held_out.encoded, deviance(fit, held_out)?, dispersion)
    }
}

fn deviance<R>(fit: &PenalisedFit<R>, held_out: &Design<R>) -> Result<f64> {
    let (state, rows) = (&fit.state, &held_out.encoded);
    Error::check_length("the columns", rows.matrix.width(), fit.design().encoded.matrix.width())?;
    state.point.glm.check_responses(rows)?;
    Ok(state.columns(rows).totals(&state.point.glm, &state.coefficients())[0])
}
