//! What one pass adds up in one chunk.

use std::sync::Arc;

use super::PartialSums;
use super::statement::Statement;
use crate::data::{Frame, Name};
use crate::design::{Encoded, Matrix, Recipe, Sample};
use crate::engine::{Quadratic, Warning};
use crate::linalg::View;
use crate::model::glm::{AtMeans, Extent, Glm, Method, Pilot};
use crate::{Error, Result};

/// What the survey learnt, by which any chunk is encoded.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Layout {
    pub statement: Statement,
    pub recipe: Recipe,
    pub response_levels: Option<Vec<Name>>,
}

/// All else that a pass needs. It owes nothing to earlier ones.
#[derive(Clone, Debug, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Request {
    pub job: Job,
    /// The coefficients of the columns less their `shifts`.
    pub point: Vec<f64>,
    pub shifts: Vec<f64>,
    /// The reciprocal of any estimated shape, which is finite where the shape need not be.
    pub per_shape: Option<f64>,
    /// An intercept at which the null model is summed too.
    pub null: Option<f64>,
}

#[derive(Clone, Copy, Debug, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) enum Job {
    /// One scoring step from means near the responses.
    #[default]
    Start,
    Score,
    Shape(AtMeans),
    /// Minus twice the saturated log-likelihood at this dispersion.
    Saturated(f64),
    /// The same at the point, for counts that are not whole.
    Likelihood(f64),
    NullAlone,
}

impl Request {
    /// How many unknowns its sums are in.
    pub fn size(&self, width: usize) -> usize {
        match self.job {
            Job::Start | Job::Score => width,
            Job::Shape(AtMeans::Tweedie { .. }) => 2,
            Job::Shape(_) => 1,
            Job::Saturated(_) | Job::Likelihood(_) | Job::NullAlone => 0,
        }
    }
}

impl Layout {
    pub fn sum(&self, model: &Glm, request: &Request, chunk: &Frame) -> Result<PartialSums> {
        refuse_firth(model)?;
        match self.statement.sample(chunk)? {
            Some(sample) => self.sum_rows(model, request, Arc::new(sample), &mut Pilot::Useless),
            None => Ok(PartialSums::of_no_rows(chunk.n_rows())),
        }
    }

    /// The design of some rows, and the model at the request's shape.
    pub fn encode(
        &self,
        model: &Glm,
        request: &Request,
        sample: Arc<Sample>,
    ) -> Result<(Encoded, Glm)> {
        let width = self.recipe.checked_width()?;
        if !matches!(request.job, Job::Start)
            && [request.point.len(), request.shifts.len()] != [width; 2]
        {
            return Err(Error::Argument("the plan does not match its own columns".into()));
        }
        let (expansion, levels) =
            (self.statement.expansion()?.clone(), self.response_levels.as_deref());
        let design = Encoded::from_recipe(sample, expansion, &self.recipe, levels)?;
        let glm =
            request.per_shape.map_or_else(|| model.clone(), |own| model.at_shape(own.recip()));
        glm.check_responses(&design).map(|()| (design, glm))
    }

    pub fn sum_rows(
        &self,
        model: &Glm,
        request: &Request,
        sample: Arc<Sample>,
        pilot: &mut Pilot,
    ) -> Result<PartialSums> {
        let (design, glm) = self.encode(model, request, sample)?;
        let (width, is_first) = (design.matrix.width(), matches!(request.job, Job::Start));
        let view = if is_first {
            View::new(&design.matrix)
        } else {
            View::with_shifts(&design.matrix, request.shifts[..].into())
        };
        let eta = || view.product(&request.point, design.offset.as_deref());
        let twice = |own: f64| Quadratic { deviance: -2.0 * own, ..Quadratic::zero(0) };
        let found = match request.job {
            Job::Start => {
                glm.sums_about(pilot, &design, &view).or_else(|| glm.sums(&design, &view, None))
            }
            Job::Score => glm.sums(&design, &view, Some(&request.point)),
            Job::Shape(terms) => terms.sum(model, &design, &eta()),
            Job::Saturated(dispersion) => {
                glm.saturated_log_likelihood(&design, dispersion).map(twice)
            }
            Job::Likelihood(dispersion) => {
                let eta = eta();
                glm.log_likelihood_at(&design, dispersion, |row| glm.link.0.inverse(eta[row]).0)
                    .map(twice)
            }
            Job::NullAlone => Some(Quadratic::zero(0)),
        };
        let null = ((is_first && design.offset.is_some()) || request.null.is_some()).then(|| {
            let ones = Matrix::ones(design.matrix.rows);
            glm.sums(&design, &View::new(&ones), request.null.as_ref().map(std::slice::from_ref))
        });
        let mut sums = PartialSums::new(&design, found, request.size(width), null.flatten());
        if is_first {
            (sums.shifts, sums.names) = (view.shifts.to_vec(), design.names.to_vec());
            sums.saturated = glm
                .family
                .fixed_dispersion()
                .and_then(|known| glm.saturated_log_likelihood(&design, known));
            if let Method::Shape(..) = model.method {
                sums.extent = Extent::of(&design);
            }
            if let Some(Warning::FractionalCounts { row }) = glm.fractional_counts(&design) {
                sums.fractional = Some(row);
            }
        }
        Ok(sums)
    }
}

pub(super) fn refuse_firth(model: &Glm) -> Result<()> {
    let reason = "Firth's adjustment needs all the rows in memory";
    if model.method == Method::Firth { Err(Error::Argument(reason.into())) } else { Ok(()) }
}
