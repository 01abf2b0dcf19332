//! The fits along a path, and their cross-validation.

use std::ops::Deref;
use std::sync::Arc;

use itertools::{Itertools, izip};

use super::options::Tuning;
use super::{Penalised, PenalisedFit};
use crate::Result;
use crate::data::Frame;
use crate::design::{Design, Encoded};
use crate::model::Fitted;
use crate::models::penalised::{Columns, Grid, Net};
use crate::runtime::items::Items;
use crate::runtime::parallel;
use crate::selection::{Criterion, Ranking};

/// The fits at each penalty, from the largest down. It dereferences to a slice of them.
#[derive(Debug)]
pub struct PenaltyPath<R = Frame> {
    fits: Arc<[PenalisedFit<R>]>,
}

impl<R> Penalised<R> {
    /// The fits of a design along the path.
    pub fn path(&self, design: &Design<R>) -> Result<PenaltyPath<R>> {
        let (solved, points) = self.net.path(&design.encoded, &self.grid)?;
        let solved = Arc::new(solved);
        let fits = points.into_iter().map(|point| {
            let model = Self { tuning: Tuning::Fixed(point.lambda), ..self.clone() };
            PenalisedFit::new(Arc::new(model), design, solved.clone(), point)
        });
        Ok(PenaltyPath { fits: fits.collected() })
    }
}

/// The loss of each fit on the rows `held_out`, and their total weight.
fn losses(
    net: &Net,
    design: &Encoded,
    lambdas: &Arc<[f64]>,
    held_out: &[usize],
) -> Result<(Vec<f64>, f64)> {
    let training =
        design.sample.rows.iter().filter(|row| held_out.binary_search(row).is_err()).into_vec();
    let (solved, points) =
        net.path(&design.replay_without(held_out)?, &Grid::Given(lambdas.clone()))?;
    let unseen = design.replay_without(&training)?;
    let columns = Columns::new(&unseen, solved.shifts.clone());
    let losses = points.iter().map(|point| {
        let deviance = columns.totals(&point.glm, &solved.coefficients(point))[0];
        point.shaped.as_ref().map_or(Ok(deviance), |own| {
            point.glm.log_loss_of(&unseen, deviance, Some(own.dispersion))
        })
    });
    Ok((losses.try_collected()?, unseen.response.summary().total_weight))
}

impl<R> PenaltyPath<R> {
    /// Ranks the fits. One that cannot be scored is among the failures.
    pub fn rank(&self, criterion: &Criterion<PenalisedFit<R>>) -> Result<Ranking<PenalisedFit<R>>> {
        Ranking::new(self.iter(), criterion)
    }

    /// Follows the same penalties without each fold in turn. `folds` has that of each row of the
    /// data, as from [`Folds::assign`](crate::Folds::assign).
    pub fn cross_validate(&self, folds: &[usize]) -> Result<Validation<R>> {
        let (net, design) = (&self[0].model.net, &self[0].design().encoded);
        crate::Error::check_length("folds", folds.len(), design.sample.rows.total)?;
        let parts = design
            .sample
            .rows
            .iter()
            .into_group_map_by(|&row| folds[row])
            .into_values()
            .sorted_unstable()
            .into_vec();
        if parts.len() < 2 {
            return Err(crate::Error::Argument(
                "cross-validation needs fitted rows in two or more folds".into(),
            ));
        }
        let lambdas = self.iter().map(PenalisedFit::lambda).collected();
        let results = parallel::map(parts, |held_out| losses(net, design, &lambdas, &held_out));
        let results: Vec<_> = results.into_iter().try_collected()?;
        let total: f64 = results.iter().map(|own| own.1).sum();
        let summary = |k: usize| {
            let mean = results.iter().map(|own| own.0[k]).sum::<f64>() / total;
            let squares: f64 = results
                .iter()
                .map(|(losses, weight)| weight * (losses[k] / weight - mean).powi(2))
                .sum();
            (mean, (squares / total / (results.len() - 1) as f64).sqrt())
        };
        let (losses, std_errors) = (0..self.len()).map(summary).unzipped();
        Ok(Validation { path: self.clone(), losses, std_errors })
    }
}

/// A path's losses on rows that were left out, as from `cv.glmnet`.
#[derive(Debug)]
pub struct Validation<R = Frame> {
    path: PenaltyPath<R>,
    losses: Vec<f64>,
    std_errors: Vec<f64>,
}

impl<R> Validation<R> {
    /// The fits to all the rows.
    pub fn path(&self) -> &PenaltyPath<R> {
        &self.path
    }

    /// At each penalty, the mean deviance or, if a shape is estimated, minus twice the mean
    /// log-likelihood.
    pub fn losses(&self) -> &[f64] {
        &self.losses
    }

    /// Their standard errors, from the spread of the folds.
    pub fn std_errors(&self) -> &[f64] {
        &self.std_errors
    }

    fn least(&self) -> usize {
        self.losses.iter().position_min_by(|a, b| a.total_cmp(b)).unwrap_or(0)
    }

    /// The fit with the least loss.
    pub fn best(&self) -> &PenalisedFit<R> {
        &self.path[self.least()]
    }

    /// The fit with the largest penalty whose loss is within one standard error of that.
    pub fn within_one_error(&self) -> &PenalisedFit<R> {
        let bar = self.losses[self.least()] + self.std_errors[self.least()];
        izip!(self.path.iter(), &self.losses)
            .find(|own| *own.1 <= bar)
            .map_or(self.best(), |own| own.0)
    }
}

impl<R> Deref for PenaltyPath<R> {
    type Target = [PenalisedFit<R>];

    fn deref(&self) -> &[PenalisedFit<R>] {
        &self.fits
    }
}

impl<'a, R> IntoIterator for &'a PenaltyPath<R> {
    type Item = &'a PenalisedFit<R>;
    type IntoIter = std::slice::Iter<'a, PenalisedFit<R>>;

    fn into_iter(self) -> Self::IntoIter {
        self.fits.iter()
    }
}

impl<R> Clone for PenaltyPath<R> {
    fn clone(&self) -> Self {
        Self { fits: self.fits.clone() }
    }
}

impl<R> Clone for Validation<R> {
    fn clone(&self) -> Self {
        Self {
            path: self.path.clone(),
            losses: self.losses.clone(),
            std_errors: self.std_errors.clone(),
        }
    }
}
