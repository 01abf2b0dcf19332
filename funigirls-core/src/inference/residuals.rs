//! Residuals, simulation and tests of fit, for models of a family's means.

use std::f64::consts::FRAC_PI_2;

use itertools::Itertools;
use rand::RngExt;

use super::influence::FULL_LEVERAGE;
use super::{Influence, Test};
use crate::data::Frame;
use crate::family::{Law, Observation};
use crate::link::Mean;
use crate::model::glm::{HasMeans, RowMeans};
use crate::numeric::distribution::normal_score;
use crate::runtime::items::Items;
use crate::runtime::{parallel, random};
use crate::{Error, Result};

/// A kind of residual.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Residual {
    /// y − μ.
    Response,
    /// That, carried to the scale of the linear predictor.
    Working,
    /// That, over the root of the variance function and times that of the weight.
    Pearson,
    /// The signed root of the row's deviance.
    Deviance,
    /// On the scale that makes the response nearest to normal.
    Anscombe,
    /// The deviance residual over its standard error, as from R's `rstandard`.
    Standardised,
    /// Pearson's residual over its standard error.
    StandardisedPearson,
    /// One step towards the residual from the fit without the row, as from R's `rstudent`.
    Studentised,
    /// Dunn and Smyth's normal quantile of the response, randomised from this seed if it is a
    /// count.
    Quantile(u64),
}

/// Checks of the fits that give each row a mean in a family. Per-row results are as in
/// [`Influence`].
pub trait Diagnostics: HasMeans {
    /// The fitted means.
    fn fitted_values(&self) -> Vec<f64> {
        let rows = self.row_means();
        rows.per_row(|row| rows.means[row].value())
    }

    /// Residuals of one kind. It is an error if the fit lacks the dispersion or distribution that
    /// they need.
    fn residuals(&self, kind: Residual) -> Result<Vec<f64>> {
        let rows = self.row_means();
        Ok(match kind {
            Residual::Response
            | Residual::Working
            | Residual::Pearson
            | Residual::Deviance
            | Residual::Anscombe => rows.residuals(kind)?,
            Residual::Quantile(seed) => {
                let (laws, mut random) = (rows.laws(dispersion(self)?)?, random::stream(seed, 0));
                let shares =
                    laws.iter().map(|_| random.sample(rand::distr::Open01)).collected::<Vec<f64>>();
                rows.per_row(|row| {
                    let (y, share) = (rows.response.values[row], shares[row]);
                    let (before, after) = (laws[row].tails_before(y), laws[row].tails(y));
                    normal_score(
                        [0, 1].map(|side| before[side] * (1.0 - share) + after[side] * share),
                    )
                })
            }
            _ => {
                let (working, dispersion) = (self.working(), dispersion(self)?);
                let df = self.df_residual() as f64;
                rows.per_row(|row| {
                    let (leverage, deviance) = (working.leverage(row), rows.deviance(row));
                    let rest = if leverage > FULL_LEVERAGE { f64::NAN } else { 1.0 - leverage };
                    match kind {
                        Residual::Standardised => deviance / (dispersion * rest).sqrt(),
                        Residual::StandardisedPearson => {
                            rows.pearson(row) / (dispersion * rest).sqrt()
                        }
                        _ => {
                            let without =
                                (self.deviance() - deviance * deviance / rest) / (df - 1.0);
                            let scale = if !self.estimates_dispersion() {
                                dispersion
                            } else if df > 1.0 {
                                without
                            } else {
                                f64::NAN
                            };
                            ((deviance * deviance + leverage * rows.pearson(row).powi(2) / rest)
                                / scale)
                                .sqrt()
                                .copysign(deviance)
                        }
                    }
                })
            }
        })
    }

    /// A table of each row's fitted value, residuals, leverage and Cook's distance.
    fn diagnostics(&self) -> Result<Frame> {
        let kinds = [
            ("response_residual", Residual::Response),
            ("pearson_residual", Residual::Pearson),
            ("deviance_residual", Residual::Deviance),
            ("standardised_residual", Residual::Standardised),
        ];
        let mut frame = Frame::builder().column("fitted", self.fitted_values());
        for (name, kind) in kinds {
            frame = frame.column(name, self.residuals(kind)?);
        }
        frame
            .column("leverage", self.leverage())
            .column("cooks_distance", self.cooks_distance())
            .build()
    }

    /// New responses drawn from the fitted model. Binomial counts come as successes.
    fn simulate(&self, seed: u64) -> Result<Vec<f64>> {
        let rows = self.row_means();
        let (drawn, trials) = (rows.draw(dispersion(self)?, seed, 0)?, rows.response.trials());
        Ok(rows
            .per_row(|row| trials.map_or(drawn[row], |trials| (drawn[row] * trials[row]).round())))
    }

    /// The deviance, and then Pearson's χ², against the χ² distribution. The dispersion must be
    /// known, and binary responses are refused, since for them neither has that distribution.
    fn goodness_of_fit(&self) -> Result<[Test; 2]> {
        let (rows, working) = (self.row_means(), self.working());
        let scale = rows.check_testable(self)?;
        let totals = [RowMeans::deviance, RowMeans::pearson].map(|residual| {
            (0..working.len())
                .map(|row| working.copies(row) * residual(&rows, row).powi(2))
                .sum::<f64>()
        });
        Ok(totals.map(|total| Test::scaled(total / scale, self.df_residual(), None)))
    }

    /// The one-sided score test against a random effect in each row, with Dean and Lawless's
    /// correction for leverage. The dispersion must be known.
    fn overdispersion_test(&self) -> Result<Test> {
        let (rows, working) = (self.row_means(), self.working());
        let (scale, family) = (rows.check_testable(self)?, &rows.glm.family.functions);
        let (mut excess, mut variance) = (0.0, 0.0);
        for (row, &mean) in rows.means.iter().enumerate() {
            let weight = rows.weights[row] / scale;
            let (score, information) = (weight * rows.raw(row), weight * family.variance(mean));
            let step = 1e-4 * mean.value().abs();
            let slope = |change: f64| family.variance_slope(Mean::new(mean.value() + change));
            let bend = (slope(step) - slope(-step)) / (2.0 * step);
            let expected =
                information * (1.0 - working.leverage(row)) + family.variance_slope(mean) * score;
            excess += working.copies(row) * (score * score - expected);
            variance += working.copies(row) * information * information * (2.0 + bend / weight);
        }
        Ok(Test::normal(excess / variance.sqrt()))
    }
}

impl<F: HasMeans> Diagnostics for F {}

pub(crate) fn dispersion(fit: &impl crate::Fitted) -> Result<f64> {
    fit.dispersion().ok_or_else(|| {
        Error::Fit("no degrees of freedom are left to estimate the dispersion".into())
    })
}

/// Nodes on (0, 1), each with its complement, and their weights. They crowd towards the ends,
/// where an integrand may be infinite.
fn tanh_sinh() -> Vec<[f64; 3]> {
    const STEP: f64 = 1.0 / 6.0;
    let node = |k: i32| {
        let t = STEP * f64::from(k);
        let [node, complement] =
            [-2.0, 2.0].map(|sign| 1.0 / (1.0 + (sign * FRAC_PI_2 * t.sinh()).exp()));
        [node, complement, 2.0 * STEP * FRAC_PI_2 * t.cosh() * node * complement]
    };
    (-20..=20).map(node).collected()
}

impl RowMeans {
    /// The kinds that need nothing but the means.
    pub(crate) fn residuals(&self, kind: Residual) -> Result<Vec<f64>> {
        Ok(match kind {
            Residual::Response => self.per_row(|row| self.raw(row)),
            Residual::Working => {
                let none = || {
                    Error::Fit(
                        "working residuals need one linear predictor for each response".into(),
                    )
                };
                let slopes = self.slopes.as_ref().ok_or_else(none)?;
                self.per_row(|row| self.raw(row) / slopes[row])
            }
            Residual::Pearson => self.per_row(|row| self.pearson(row)),
            Residual::Deviance => self.per_row(|row| self.deviance(row)),
            Residual::Anscombe => {
                let rule = tanh_sinh();
                self.per_row(|row| self.anscombe(row, &rule))
            }
            _ => {
                return Err(Error::Fit(format!(
                    "{kind:?} residuals are not defined for this kind of fit"
                )));
            }
        })
    }

    fn per_row(&self, value: impl Fn(usize) -> f64 + Sync) -> Vec<f64> {
        const GRAIN: usize = 1 << 14;
        let starts = (0..self.means.len()).step_by(GRAIN);
        let pieces = parallel::map(starts, |start| {
            (start..self.means.len().min(start + GRAIN)).map(&value).collect_vec()
        });
        self.rows.spread(pieces.concat(), f64::NAN)
    }

    fn raw(&self, row: usize) -> f64 {
        self.glm.family.functions.residual(self.response.values[row], self.means[row])
    }

    pub(crate) fn pearson(&self, row: usize) -> f64 {
        let (raw, variance) = (self.raw(row), self.glm.family.functions.variance(self.means[row]));
        if raw == 0.0 { 0.0 } else { raw * (self.weights[row] / variance).sqrt() }
    }

    fn deviance(&self, row: usize) -> f64 {
        let own = || {
            self.weights[row]
                * self.glm.family.functions.deviance(self.response.values[row], self.means[row])
        };
        self.deviances
            .as_ref()
            .map_or_else(own, |deviances| deviances[row])
            .max(0.0)
            .sqrt()
            .copysign(self.raw(row))
    }

    /// The integral of V^(−1/3) from μ to y, over the standard deviation that it has.
    fn anscombe(&self, row: usize, rule: &[[f64; 3]]) -> f64 {
        let (family, mean, y) =
            (&self.glm.family.functions, self.means[row], self.response.values[row]);
        let at = |&[share, rest, weight]: &[f64; 3]| {
            let between = Mean::with_complement(
                share * y + rest * mean.value(),
                share * (1.0 - y) + rest * mean.complement(),
            );
            weight / family.variance(between).cbrt()
        };
        self.pearson(row) * family.variance(mean).cbrt() * rule.iter().map(at).sum::<f64>()
    }

    pub(super) fn laws(&self, dispersion: f64) -> Result<Vec<Law>> {
        let family = &self.glm.family;
        let law = |row: usize| {
            let observation = Observation {
                response: self.response.values[row],
                weight: self.weights[row],
                trials: self.response.trials().map(|trials| trials[row]),
            };
            family.functions.law(observation, self.means[row], dispersion).filter(|_| !family.quasi)
        };
        (0..self.means.len()).map(law).collected::<Option<_>>().ok_or_else(|| {
            Error::Fit(format!("the {family} family gives these rows no distribution"))
        })
    }

    /// Responses for the kept rows, from one stream of a seed.
    pub(crate) fn draw(&self, dispersion: f64, seed: u64, stream: usize) -> Result<Vec<f64>> {
        let mut random = random::stream(seed, stream);
        let drawn = self.laws(dispersion)?.into_iter().map(|law| law.draw(&mut random));
        drawn
            .collected::<Option<_>>()
            .ok_or_else(|| Error::Fit("some fitted mean is too extreme to simulate from".into()))
    }

    /// The known dispersion.
    fn check_testable(&self, fit: &impl crate::Fitted) -> Result<f64> {
        let is_binary = self.glm.family.functions.takes_proportions()
            && self.response.summary().binary
            && self.response.trials().is_none_or(|trials| trials.iter().all(|&n| n == 1.0));
        let reason = match fit.dispersion() {
            _ if fit.df_residual() == 0 => "there are no residual degrees of freedom",
            _ if is_binary => {
                "binary responses say nothing about their dispersion; group them first"
            }
            Some(known) if !fit.estimates_dispersion() => return Ok(known),
            _ => "the dispersion was estimated from the same residuals",
        };
        Err(Error::Fit(format!("this test does not apply: {reason}")))
    }
}
