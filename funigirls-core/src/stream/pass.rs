//! What one pass adds up in one chunk.

use std::sync::Arc;

use super::PartialSums;
use super::statement::Statement;
use crate::data::{Frame, Name};
use crate::design::{Encoded, Matrix, Recipe};
use crate::engine::{Quadratic, Warning};
use crate::linalg::View;
use crate::model::glm::{AtMeans, Extent, Glm, Method};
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
    NullAlone,
}

impl Request {
    /// How many unknowns its sums are in.
    pub fn size(&self, width: usize) -> usize {
        match self.job {
            Job::Start | Job::Score => width,
            Job::Shape(AtMeans::Tweedie { .. }) => 2,
            Job::Shape(_) => 1,
            Job::Saturated(_) | Job::NullAlone => 0,
        }
    }
}

impl Layout {
    pub fn sum(&self, model: &Glm, request: &Request, chunk: &Frame) -> Result<PartialSums> {
        let (width, is_first) = (self.recipe.checked_width()?, matches!(request.job, Job::Start));
        if model.method == Method::Firth {
            return Err(Error::Argument("Firth's adjustment needs all the rows in memory".into()));
        }
        if !is_first && [request.point.len(), request.shifts.len()] != [width; 2] {
            return Err(Error::Argument("the plan does not match its own columns".into()));
        }
        let Some(sample) = self.statement.sample(chunk)? else {
            return Ok(PartialSums::of_no_rows(chunk.n_rows()));
        };
        let (expansion, levels) =
            (self.statement.expansion()?.clone(), self.response_levels.as_deref());
        let design = Encoded::from_recipe(Arc::new(sample), expansion, &self.recipe, levels)?;
        let glm =
            request.per_shape.map_or_else(|| model.clone(), |own| model.at_shape(own.recip()));
        glm.check_responses(&design)?;
        let view = if is_first {
            View::new(&design.matrix)
        } else {
            View::with_shifts(&design.matrix, request.shifts[..].into())
        };
        let found = match request.job {
            Job::Start => glm.sums(&design, &view, None),
            Job::Score => glm.sums(&design, &view, Some(&request.point)),
            Job::Shape(terms) => {
                terms.sum(model, &design, &view.product(&request.point, design.offset.as_deref()))
            }
            Job::Saturated(dispersion) => glm
                .saturated_log_likelihood(&design, dispersion)
                .map(|own| Quadratic { deviance: -2.0 * own, ..Quadratic::zero(0) }),
            Job::NullAlone => Some(Quadratic::zero(0)),
        };
        let null = (is_first || request.null.is_some()).then(|| {
            let ones = Matrix::ones(design.matrix.rows);
            glm.sums(&design, &View::new(&ones), request.null.as_ref().map(std::slice::from_ref))
        });
        let mut sums = PartialSums::new(&design, found, request.size(width), null.flatten());
        if is_first {
            (sums.shifts, sums.names) = (view.shifts.to_vec(), design.names.to_vec());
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
