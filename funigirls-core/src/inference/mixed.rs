//! Residuals, simulation and intervals for a fit with random effects, smooths or absorbed factors.

use super::{Bootstrap, Inference, Residual, RowResults, Sandwich, dispersion};
use crate::model::prediction::{Prediction, Predicts};
use crate::model::{Estimates, Fitted, Interval};
use crate::models::mixed::MixedFit;
use crate::runtime::items::Items;
use crate::runtime::parallel;
use crate::{Error, Result};

impl<R> MixedFit<R> {
    /// Response, working, Pearson, deviance or Anscombe residuals, given each group's effects.
    pub fn residuals(&self, kind: Residual) -> Result<Vec<f64>> {
        self.row_means().residuals(kind)
    }

    /// For absorbed factors alone: the coefficients with `Hc0` or `Hc1` errors.
    pub fn sandwich(&self, kind: Sandwich) -> Result<Estimates> {
        match kind {
            Sandwich::Hc0 => self.robust(&[], |_| 1.0),
            Sandwich::Hc1 => self.robust(&[], |df| self.n_obs() as f64 / df),
            _ => Err(Error::Fit(format!(
                "{kind:?} errors need leverages, which this kind of fit lacks"
            ))),
        }
    }

    /// New responses, with new random effects. Binomial counts come as successes.
    pub fn simulate(&self, seed: u64) -> Result<Vec<f64>> {
        let rows = self.redraw(seed)?(0);
        let (drawn, trials) = (rows.draw(dispersion(self)?, seed, 0)?, rows.response.trials());
        let counts = drawn
            .iter()
            .enumerate()
            .map(|(row, own)| trials.map_or(*own, |trials| (own * trials[row]).round()));
        Ok(rows.rows.spread(counts.collected(), f64::NAN))
    }

    /// Fits `count` such simulations in parallel, and keeps one statistic of each.
    pub fn parametric_bootstrap(
        &self,
        count: usize,
        seed: u64,
        statistic: impl Fn(&Self) -> Option<f64> + Sync,
    ) -> Result<Bootstrap> {
        let (redraw, scale, design) =
            (self.redraw(seed)?, dispersion(self)?, &self.design().encoded);
        if design.sample.frequency.is_some() {
            return Err(Error::Argument(
                "a row with a frequency weight has no one response to simulate; repeat the rows"
                    .into(),
            ));
        }
        Bootstrap::of(parallel::map(0..count, |number| {
            Ok(statistic(
                &self.refit(
                    design.with_response(redraw(number).draw(scale, seed, number)?.into()),
                )?,
            ))
        }))
    }

    /// The profile interval of each parameter at a level such as 0.95, within the range that it has.
    pub fn parameter_intervals(&self, level: f64) -> Result<Vec<(String, Interval)>> {
        let intervals = parallel::map(self.parameters().iter(), |own| {
            let (least, most) =
                if own.name().starts_with("cor(") { (-1.0, 1.0) } else { (0.0, f64::INFINITY) };
            // An estimate that is undefined or infinite has no profile to start from.
            let whole = Interval { lower: least, upper: most };
            let interval = if own.value().is_some_and(f64::is_finite) {
                self.profile(own.name(), level)?.interval()
            } else {
                whole
            };
            Ok((own.name().to_owned(), interval.map(|end| end.clamp(least, most))))
        });
        intervals.into_iter().collected()
    }
}

impl<R> RowResults for MixedFit<R> {
    fn try_fitted_values(&self) -> Result<Vec<f64>> {
        Ok(self.fitted_values())
    }

    fn try_residuals(&self, kind: Residual) -> Result<Vec<f64>> {
        self.residuals(kind)
    }

    fn try_sandwich(&self, kind: Sandwich) -> Result<Estimates> {
        self.sandwich(kind)
    }

    fn try_prediction(&self) -> Prediction<R> {
        self.prediction()
    }
}
