//! Fitting in two stages. Coefficients and link parameters lie on a curved ridge, so the engine
//! first climbs the profile of the parameters, with a GLM at each step, and then takes joint steps.

use std::ops::Range;
use std::sync::Arc;

use itertools::izip;

use crate::design::Encoded;
use crate::engine::{
    Bounds, Control, Ladder, Maximum, Quadratic, WhenSlow, maximise, maximise_over,
};
use crate::linalg::{Factor, congruent, submatrix};
use crate::link::ParametricLink;
use crate::model::glm::{FirstFit, Glm};
use crate::model::kit::{
    Barrier, Edged, Independent, Joint, Neighbour, Specification, Statistics, Varies,
};
use crate::model::prediction::MeanRule;
use crate::model::working::RowTerms;
use crate::model::{Options, Predictors};
use crate::runtime::items::Items;
use crate::{Error, Result};

/// The first stage takes about this many rows of a larger sample.
const ROUGH_ROWS: usize = 8192;
/// How far from its start a parameter is tried. They must suit both a rate and an exponent.
const DISTANCES: [f64; 8] = [0.1, 0.25, 0.5, 1.0, 2.0, 4.0, 8.0, 16.0];
/// A parameter whose standard error is above this, on its inner scale, is always tried at them.
const VAGUE: f64 = 0.5;

#[derive(Clone, Debug)]
pub struct Parametric {
    pub(crate) glm: Glm,
    pub(crate) link: ParametricLink,
}

impl Parametric {
    pub(crate) fn quadratic(
        &self,
        design: &Encoded,
        predictors: &Predictors,
        point: &[f64],
    ) -> Option<Quadratic> {
        self.behind(None, design, predictors, point)
    }

    fn behind(
        &self,
        barrier: Option<Barrier>,
        design: &Encoded,
        predictors: &Predictors,
        point: &[f64],
    ) -> Option<Quadratic> {
        predictors.quadratic(point, &|rows, eta| {
            self.link.terms(eta).behind(barrier, &self.glm.family, &design.response, rows)
        })
    }

    /// The GLM whose link has these parameters.
    fn held_at(&self, design: &Encoded, alpha: &[f64]) -> Result<FirstFit> {
        let mut glm = self.glm.clone();
        glm.control = glm.control.loose(1e-20);
        glm.link(self.link.at(alpha)).estimates(design)
    }

    /// Whether the data leave some constant parameter so loose that the likelihood may well have a higher
    /// maximum elsewhere, however many rows there are. Those parameters are the unknowns from `first` on.
    fn is_vague(&self, design: &Encoded, top: &Maximum, bounds: &[Bounds], first: usize) -> bool {
        let dispersion = self.glm.dispersion.estimate(top.quadratic.pearson, design.sample.n_obs).0;
        let (covariance, unidentified) = top.covariance(bounds);
        let is_loose = |j: usize| {
            unidentified.contains(&j)
                || covariance[(j, j)] * dispersion.unwrap_or(1.0) > VAGUE.powi(2)
        };
        bounds.len() == first + self.link.parameters.len() && (first..bounds.len()).any(is_loose)
    }

    /// Each parameter's start, within its bounds.
    fn first_parameters(
        &self,
        options: &Options,
        design: &Encoded,
    ) -> Result<(Vec<f64>, Vec<Bounds>)> {
        let bounds =
            self.link.parameters.iter().map(|own| options.narrowed(own).map(|own| own.bounds()));
        let bounds: Vec<_> = bounds.try_collected()?;
        let start = self.link.start(&design.response.values).into_iter().zip(&bounds);
        Ok((start.map(|(value, bounds)| bounds.clamp(value)).collected(), bounds))
    }

    /// The coefficients and constant parameters near the top of the profile.
    pub(crate) fn climb_profile(
        &self,
        options: &Options,
        design: &Arc<Encoded>,
    ) -> Result<(Vec<f64>, Vec<f64>)> {
        let constants = Predictors::new(design, &self.link.parameters, &Options::default())?;
        let (start, bounds) = self.first_parameters(options, design)?;
        let coefficients = |alpha: &[f64]| self.held_at(design, alpha).map(|fit| fit.coefficients);
        if bounds.iter().all(|bounds| bounds.is_fixed()) {
            return Ok((coefficients(&start)?, start));
        }
        let width = design.matrix.width();
        let (own, others) = ((width..constants.width()).into_vec(), (0..width).into_vec());
        let mut is_separated = false;
        let mut at = |alpha: &[f64]| {
            let plain = self.held_at(design, alpha).ok()?;
            is_separated |= alpha == start && plain.separation.is_some();
            let point = constants.inward([&plain.coefficients, alpha].concat());
            let joint = self.quadratic(design, &constants, &point)?;
            let all = joint.symmetric();
            let inverse =
                Factor::of_dense(&submatrix(&all, &others, &others), |_| false, 1e-14).0.inverse();
            let mut information =
                submatrix(&all, &own, &own) - congruent(&submatrix(&all, &own, &others), &inverse);
            // A parameter that the coefficients can mimic is left only rounding error, and stays
            // put.
            own.iter().enumerate().for_each(|(k, &j)| information[(k, k)] += 1e-10 * all[(j, j)]);
            Some(Quadratic { score: joint.score[width..].to_vec(), information, ..joint })
        };
        // Each trial is a whole GLM, so a step that keeps failing is soon given up.
        let rough = Control { max_shortenings: 16, ..Control::rough(50, 1e-7) };
        let top = maximise(&mut at, &bounds, start.clone(), WhenSlow::CarryOn, rough);
        let is_vague = top.as_ref().is_some_and(|top| self.is_vague(design, top, &bounds, 0));
        let alpha = top.map_or(start.clone(), |top| top.point);
        let mut point = [coefficients(&alpha)?, alpha].concat();
        // Under separation no maximum is finite, so there is no better one to find.
        if !is_separated {
            point = self.search_around(design, &constants, (&start, &bounds), point, is_vague)?;
        }
        let alpha = point.split_off(width);
        Ok((point, alpha))
    }

    /// The best of the maximum near `first` and any others that are found. These steps are joint,
    /// since each then costs one pass and not a whole GLM.
    fn search_around(
        &self,
        design: &Encoded,
        constants: &Predictors,
        (start, own_bounds): (&[f64], &[Bounds]),
        first: Vec<f64>,
        is_vague: bool,
    ) -> Result<Vec<f64>> {
        let (mut bounds, width) =
            (constants.unknowns.bounds(&Options::default())?, design.matrix.width());
        bounds[width..].copy_from_slice(own_bounds);
        let ladder = |(unknown, start): (usize, &f64)| {
            let signed = DISTANCES.iter().rev().map(|own| -own).chain(DISTANCES);
            let mut ladder =
                Ladder::new(unknown, signed.map(|own| start + own).collected(), design.matrix.rows);
            ladder.is_always_climbed |= is_vague;
            ladder
        };
        let ladders = izip!(width.., start).map(ladder).chain(constants.ladders(0, &[10.0, 40.0]));
        let best = maximise_over(
            &mut |point| self.quadratic(design, constants, point),
            &bounds,
            constants.inward(first.clone()),
            WhenSlow::CarryOn,
            Control { tolerance: 1e-7, max_iterations: 50, ..Control::default() },
            ladders.collected(),
        );
        Ok(best.map_or(first, |top| constants.unknowns.basis.outward(top.point)))
    }

    pub(crate) fn maximise(
        &self,
        options: &Options,
        design: &Arc<Encoded>,
        near: Option<&Joint>,
    ) -> Result<(Predictors, Vec<Bounds>, Maximum)> {
        self.glm.plain()?.check(design)?;
        let predictors = Predictors::new(design, &self.link.parameters, options)?;
        let bounds = predictors.unknowns.bounds(options)?;
        let from = |start| {
            maximise(
                |point| self.quadratic(design, &predictors, point),
                &bounds,
                start,
                WhenSlow::Differentiate,
                options.control,
            )
        };
        let cold = |rows: &Arc<Encoded>| {
            let (coefficients, alpha) = self.climb_profile(options, rows)?;
            let stray = || {
                Error::Fit(format!(
                    "no start keeps every mean in range with the {} link; try other starting \
                     values or bounds",
                    self.link
                ))
            };
            from(predictors.start(predictors.inward(coefficients), &alpha)).ok_or_else(stray)
        };
        let is_sound = |maximum: &Maximum| maximum.converged && maximum.escaping.is_empty();
        let quick = near
            .and_then(|near| from(near.start_for(&predictors.unknowns)?))
            .filter(is_sound)
            .or_else(|| {
                let every = design.matrix.rows / ROUGH_ROWS.max(50 * predictors.width());
                (every >= 4).then(|| cold(&design.thinned(every).ok()?).ok().filter(is_sound))?
            });
        let maximum = match quick {
            Some(quick) if self.is_vague(design, &quick, &bounds, design.matrix.width()) => {
                cold(design).ok().filter(|own| own.is_better_than(&quick)).unwrap_or(quick)
            }
            Some(quick) => quick,
            None => cold(design)?,
        };
        Ok((predictors, bounds, maximum))
    }
}

impl Varies for Parametric {}

impl Independent for Parametric {
    fn terms(&self, design: &Encoded, rows: Range<usize>, eta: &[Vec<f64>]) -> Option<RowTerms> {
        self.link.terms(eta).under(&self.glm.family, &design.response, rows)
    }
}

impl Specification for Parametric {
    const NAMES: [&str; 2] = ["ParametricGlm", "ParametricFit"];

    fn mean_rule(&self) -> Arc<dyn MeanRule> {
        Arc::new(self.link.clone())
    }

    fn solve(&self, options: &Options, design: &Arc<Encoded>, near: Neighbour) -> Result<Joint> {
        let (predictors, bounds, maximum) = self.maximise(options, design, near)?;
        let edged = Edged {
            family: &self.glm.family,
            observations: design,
            bounds: &bounds,
            quadratic: &|point, barrier| self.behind(barrier, design, &predictors, point),
            means: &|point| self.link.terms(&predictors.values(point)).means(),
        };
        let plain_start =
            || {
                let alpha = self.first_parameters(options, design).ok()?.0;
                Some(predictors.start(
                    predictors.inward(self.held_at(design, &alpha).ok()?.coefficients),
                    &alpha,
                ))
            };
        let jammed = maximum.point.clone();
        let (maximum, on_edge) = edged.settle(
            maximum,
            || plain_start().into_iter().chain([jammed]).collected(),
            options.control,
        );
        let mut statistics = Statistics::of_means(
            format!("{}, {} link", self.glm.family, self.link),
            &self.glm,
            design,
            maximum.quadratic.deviance,
        );
        statistics.warnings.extend(on_edge);
        Ok(Joint::new(design, predictors, bounds, maximum, statistics))
    }

    fn loss_family(&self) -> Option<&Glm> {
        Some(&self.glm)
    }

    fn loss(&self, fit: &Joint, held_out: &Encoded) -> Option<Result<f64>> {
        Some(fit.loss(held_out, |rows, eta| self.terms(held_out, rows, eta)))
    }
}
