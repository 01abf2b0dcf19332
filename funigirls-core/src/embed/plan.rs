//! The passes of a fit by chunks: sum each chunk, merge the sums, and step.

use std::sync::Arc;

use faer::Mat;
use itertools::{Itertools, izip};

use super::SavedModel;
use super::document::{self, Document, Number, Predictor};
use super::survey::Statement;
use crate::data::{Frame, Name};
use crate::design::{Encoded, Recipe};
use crate::engine::{Bounds, Quadratic, Warning, WhenSlow, maximise};
use crate::formula::Formula;
use crate::linalg::{Factor, View, congruent, times};
use crate::model::MeanRule;
use crate::model::glm::{Dispersion, Glm};
use crate::model::joint::Unknowns;
use crate::model::refit::packed;
use crate::{Error, Result};

/// Sums in double precision cannot tell a column with less than this left from an aliased one.
const ALIASED: f64 = 1e-12;

/// What one pass adds up over some chunks.
#[derive(Clone, Debug, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[must_use]
pub struct PartialSums {
    /// How many passes came before.
    pass: usize,
    n_obs: usize,
    n_missing: usize,
    is_out_of_range: bool,
    /// The deviance, Pearson's χ², the weights, and the weighted responses.
    totals: [f64; 4],
    /// In the last pass, the log-likelihood of the saturated model.
    saturated: Option<f64>,
    /// What was taken from each column, and the sums for the columns so centred.
    shifts: Vec<f64>,
    score: Vec<f64>,
    information: Vec<f64>,
    names: Vec<Name>,
}

impl PartialSums {
    fn check(&self, width: usize) -> Result<()> {
        let is_whole = [self.shifts.len(), self.score.len(), self.names.len()] == [width; 3]
            && self.information.len() == packed(width, 0);
        if is_whole {
            Ok(())
        } else {
            Err(Error::Argument("the sums are not of this plan's columns".into()))
        }
    }

    fn quadratic(&self) -> Option<Quadratic> {
        let information =
            Mat::from_fn(self.score.len(), self.score.len(), |i, j| self.information[packed(i, j)]);
        (!self.is_out_of_range).then(|| Quadratic {
            deviance: self.totals[0],
            pearson: self.totals[1],
            score: self.score.clone(),
            information,
        })
    }

    /// The sums over the chunks of both.
    pub fn merge(&self, other: &Self) -> Result<Self> {
        let n_missing = self.n_missing + other.n_missing;
        if self.n_obs == 0 || other.n_obs == 0 {
            return Ok(Self { n_missing, ..if self.n_obs == 0 { other } else { self }.clone() });
        }
        [self, other].iter().try_for_each(|sums| sums.check(self.score.len()))?;
        if self.pass != other.pass {
            return Err(Error::Argument("the sums are of different passes".into()));
        }
        // Each chunk of the first pass centres its own columns, and differs by multiples of the
        // intercept.
        let gap =
            izip!(&other.shifts, &self.shifts).map(|(theirs, own)| theirs - own).collect_vec();
        let theirs = |i: usize, j: usize| other.information[packed(i, j)];
        let places = (0..gap.len()).flat_map(|i| (0..=i).map(move |j| (i, j)));
        Ok(Self {
            n_obs: self.n_obs + other.n_obs,
            n_missing,
            is_out_of_range: self.is_out_of_range || other.is_out_of_range,
            totals: std::array::from_fn(|k| self.totals[k] + other.totals[k]),
            saturated: self.saturated.zip(other.saturated).map(|(a, b)| a + b),
            score: izip!(&self.score, &other.score, &gap)
                .map(|(own, theirs, gap)| own + theirs + gap * other.score[0])
                .collect(),
            information: places
                .map(|(i, j)| {
                    self.information[packed(i, j)]
                        + theirs(i, j)
                        + gap[i] * theirs(0, j)
                        + gap[j] * (theirs(i, 0) + gap[i] * theirs(0, 0))
                })
                .collect(),
            ..self.clone()
        })
    }
}

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
enum Request {
    /// One scoring step from means near the responses.
    Start,
    Point(Vec<f64>),
    /// The saturated log-likelihood at this dispersion.
    Likelihood(f64),
}

/// What the next pass over the chunks is to add up, with all that earlier ones found.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[must_use]
pub struct Plan {
    statement: Statement,
    recipe: Recipe,
    response_levels: Option<Vec<Name>>,
    request: Request,
    history: Vec<PartialSums>,
}

/// What a step leads to.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Advance {
    /// Another pass.
    Again(Plan),
    /// The fit.
    Done(SavedModel),
}

impl Plan {
    pub(super) fn new(
        statement: Statement,
        recipe: Recipe,
        response_levels: Option<Vec<Name>>,
    ) -> Self {
        Self { statement, recipe, response_levels, request: Request::Start, history: Vec::new() }
    }

    /// This pass's sums over one chunk. Every call must be given the same `glm`.
    pub fn sum(&self, glm: &Glm, chunk: &Frame) -> Result<PartialSums> {
        let (formula, width) =
            (self.statement.formula.parse::<Formula>()?, self.recipe.checked_width()?);
        self.history.iter().try_for_each(|sums| sums.check(width))?;
        let Some(sample) = self.statement.sample(chunk, formula.expansion()?)? else {
            return Ok(PartialSums { n_missing: chunk.n_rows(), ..PartialSums::default() });
        };
        let design = Encoded::from_recipe(
            Arc::new(sample),
            formula.expansion()?.clone(),
            &self.recipe,
            self.response_levels.as_deref(),
        )?;
        glm.plain()?.check_responses(&design)?;
        let view = self.history.first().map_or_else(
            || View::new(&design.matrix),
            |first| View::with_shifts(&design.matrix, first.shifts.as_slice().into()),
        );
        let (sums, saturated) = match &self.request {
            Request::Start => (glm.sums(&design, &view, None), None),
            Request::Point(point) => (
                glm.sums(
                    &design,
                    &view,
                    Some(point).filter(|point| point.len() == width).map(Vec::as_slice),
                ),
                None,
            ),
            Request::Likelihood(dispersion) => {
                (Some(Quadratic::zero(width)), glm.saturated_log_likelihood(&design, *dispersion))
            }
        };
        let (is_out_of_range, sums, summary) = (
            sums.is_none(),
            sums.unwrap_or_else(|| Quadratic::zero(width)),
            design.response.summary(),
        );
        Ok(PartialSums {
            pass: self.history.len(),
            n_obs: design.sample.n_obs,
            n_missing: design.sample.n_missing,
            is_out_of_range,
            totals: [
                sums.deviance,
                sums.pearson,
                summary.total_weight,
                summary.total_weight * summary.mean,
            ],
            saturated,
            shifts: view.shifts.to_vec(),
            information: (0..width)
                .flat_map(|i| (0..=i).map(move |j| (i, j)))
                .map(|place| sums.information[place])
                .collect(),
            score: sums.score,
            names: design.names.to_vec(),
        })
    }

    /// Takes in the sums over all the chunks.
    ///
    /// The engine runs again from the start on the passes so far, until it asks for a new point.
    pub fn step(&self, glm: &Glm, sums: &PartialSums) -> Result<Advance> {
        if sums.n_obs == 0 {
            return Err(Error::NoRows { reason: "no chunk has a complete row".into() });
        }
        let (history, width) = (
            [&self.history[..], std::slice::from_ref(sums)].concat(),
            self.recipe.checked_width()?,
        );
        history.iter().try_for_each(|sums| sums.check(width))?;
        if sums.pass != self.history.len() {
            return Err(Error::Argument("the sums are of another pass".into()));
        }
        let first = &history[0];
        let infeasible =
            || Error::Fit("no start keeps every mean in the family's range with this link".into());
        let factor = Factor::of_dense(
            &first.quadratic().ok_or_else(infeasible)?.information,
            |_| false,
            ALIASED,
        )
        .0;
        let mut unknowns = Unknowns::default();
        unknowns.add_columns(&first.names, &factor.dropped());
        let bounds: Vec<Bounds> = unknowns.bounds(&Default::default())?;
        let constant = (0..width).map(|j| {
            if j == 0 && self.recipe.intercept {
                glm.link.0.link(first.totals[3] / first.totals[2])
            } else {
                0.0
            }
        });

        let (mut passes, mut wanted) = (history[1..].iter(), None);
        let mut at = |point: &[f64]| match passes.next() {
            Some(sums) => sums.quadratic(),
            None => wanted.get_or_insert_with(|| point.to_vec()).first().and(None),
        };
        let maximum = [factor.solve(&first.score), constant.collect()]
            .into_iter()
            .find_map(|start| maximise(&mut at, &bounds, start, WhenSlow::CarryOn, glm.control));
        let again = |request| {
            Ok(Advance::Again(Self { request, history: history.clone(), ..self.clone() }))
        };
        if let Some(point) = wanted {
            return again(Request::Point(point));
        }
        let maximum = maximum.ok_or_else(infeasible)?;
        let deviance = maximum.quadratic.deviance;
        let likely = glm.likelihood_dispersion(deviance, first.n_obs, first.totals[2]);
        if !matches!(self.request, Request::Likelihood(_)) && !glm.family.quasi && likely > 0.0 {
            return again(Request::Likelihood(likely));
        }

        let df_residual = first.n_obs.saturating_sub(factor.rank());
        let (dispersion, df) = glm.dispersion.estimate(maximum.quadratic.pearson, df_residual);
        let (inverse, unidentified) = maximum.covariance(&bounds);
        let uncentre = Mat::from_fn(width, width, |i, j| {
            f64::from(i == j) - if i == 0 { first.shifts[j] } else { 0.0 }
        });
        let estimates = unknowns.estimates(
            &times(&uncentre, &maximum.point),
            congruent(&uncentre, &inverse) * dispersion.unwrap_or(f64::NAN),
            df,
        );
        let warnings = unknowns
            .warnings(&maximum, &unidentified)
            .chain(dispersion.is_none().then_some(Warning::NoDispersion));
        let statistics = document::Statistics {
            deviance: Number(deviance),
            null_deviance: None,
            log_likelihood: sums
                .saturated
                .map(|saturated| Number(saturated - deviance / (2.0 * likely))),
            dispersion: dispersion.map(Number),
            n_obs: first.n_obs,
            n_missing: first.n_missing,
            n_parameters: factor.rank() + usize::from(glm.dispersion == Dispersion::Estimated),
            df_residual,
            converged: maximum.converged,
        };
        let predictor = Predictor {
            recipe: self.recipe.clone(),
            coefficients: maximum.point.clone(),
            shifts: first.shifts.clone(),
        };
        let description = format!("{}, {} link", glm.family, glm.link);
        let document = Document::new(
            self.statement.formula.clone(),
            description,
            &estimates,
            statistics,
            vec![predictor],
            &MeanRule::Link(glm.link.clone().into()),
        );
        let model = SavedModel::open(Document {
            warnings: warnings.map(|own| own.to_string()).collect(),
            ..document
        })?;
        model.with_link(glm.link.clone()).map(Advance::Done)
    }
}
