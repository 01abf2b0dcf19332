//! The passes of a fit by chunks: sum each chunk, merge the sums, and step.

use std::sync::Arc;

use faer::Mat;

use super::PartialSums;
use super::statement::Statement;
use crate::data::{Frame, Name};
use crate::design::{Encoded, Matrix, Recipe};
use crate::engine::{Bounds, Maximum, Quadratic, Warning, WhenSlow, maximise};
use crate::formula::Formula;
use crate::linalg::{Factor, View, congruent, times};
use crate::model::Unknowns;
use crate::model::glm::{Dispersion, Glm};
use crate::model::prediction::Linear;
use crate::store::SavedModel;
use crate::store::document::{self, Document, Number};
use crate::{Error, Result};

/// Sums in double precision cannot tell a column with less than this left from an aliased one.
const ALIASED: f64 = 1e-12;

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
    /// The null model is fitted in the same passes. This is the intercept that it asks for.
    null_request: Option<f64>,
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
        let (request, history) = (Request::Start, Vec::new());
        Self { statement, recipe, response_levels, request, null_request: None, history }
    }

    /// This pass's sums over one chunk. Every call must be given the same `glm`.
    pub fn sum(&self, glm: &Glm, chunk: &Frame) -> Result<PartialSums> {
        let (formula, width) =
            (<Formula>::from_printed(&self.statement.formula)?, self.recipe.checked_width()?);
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
        let null = (self.history.is_empty() || self.null_request.is_some()).then(|| {
            let (ones, point) = (Matrix::ones(design.matrix.rows), self.null_request.as_slice());
            glm.sums(&design, &View::new(&ones), self.null_request.map(|_| point))
        });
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
            null: null.flatten().map(|own| [own.deviance, own.score[0], own.information[(0, 0)]]),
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
        let central = glm.link.0.link(first.totals[3] / first.totals[2]);
        let constant =
            (0..width).map(|j| if j == 0 && self.recipe.intercept { central } else { 0.0 });
        let starts = [factor.solve(&first.score), constant.collect()];
        let full = replay(history[1..].iter().map(PartialSums::quadratic), starts, &bounds, glm);
        let null = self.replay_null(&history, central, glm);
        let again = |request| {
            let null_request = null.as_ref().err().map(|point| point[0]);
            let history = history.clone();
            Ok(Advance::Again(Self { request, null_request, history, ..self.clone() }))
        };
        let maximum = match full {
            Ok(maximum) => maximum.ok_or_else(infeasible)?,
            Err(point) => return again(Request::Point(point)),
        };
        let Ok(null_maximum) = &null else { return again(Request::Point(maximum.point)) };
        let deviance = maximum.quadratic.deviance;
        let likely = glm.likelihood_dispersion(deviance, first.n_obs, first.totals[2]);
        let needs_search =
            glm.dispersion == Dispersion::Estimated && glm.family.functions.maximises_dispersion();
        let is_saturated = glm.dispersion == Dispersion::Estimated && first.n_obs <= factor.rank();
        let has_likelihood = !(glm.family.quasi || needs_search || is_saturated);
        if !matches!(self.request, Request::Likelihood(_)) && has_likelihood && likely > 0.0 {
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
            null_deviance: null_maximum.as_ref().map(|null| Number(null.quadratic.deviance)),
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
        let predictor = Linear {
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
            &*glm.link.rule(),
        );
        let model = SavedModel::open(Document {
            warnings: warnings.map(|own| own.to_string()).collect(),
            ..document
        })?;
        model.with_link(glm.link.clone()).map(Advance::Done)
    }

    fn replay_null(&self, history: &[PartialSums], central: f64, glm: &Glm) -> Replayed {
        let regressed = history[0].null.map(|[_, score, information]| score / information);
        let (starts, bounds) = match (self.recipe.intercept, self.recipe.offsets.is_empty()) {
            (false, _) => ([Some(0.0), None], Bounds::at(0.0)),
            (true, true) => ([Some(central), None], Bounds::NONE),
            (true, false) => ([regressed, Some(central)], Bounds::NONE),
        };
        let starts = starts.into_iter().flatten().filter(|start| start.is_finite());
        let passes = history[1..].iter().map(PartialSums::null_quadratic);
        replay(passes, starts.map(|start| vec![start]), &[bounds], glm)
    }
}

/// The maximum, if some start is in range, or else the point whose sums are needed next.
type Replayed = std::result::Result<Option<Maximum>, Vec<f64>>;

/// Runs the engine again from the start on the passes so far, until it asks for a new point.
fn replay(
    mut passes: impl Iterator<Item = Option<Quadratic>>,
    starts: impl IntoIterator<Item = Vec<f64>>,
    bounds: &[Bounds],
    glm: &Glm,
) -> Replayed {
    let mut wanted = None;
    let mut at = |point: &[f64]| {
        passes.next().unwrap_or_else(|| {
            wanted.get_or_insert_with(|| point.to_vec());
            None
        })
    };
    let maximum = starts
        .into_iter()
        .find_map(|start| maximise(&mut at, bounds, start, WhenSlow::CarryOn, glm.control));
    wanted.map_or(Ok(maximum), Err)
}
