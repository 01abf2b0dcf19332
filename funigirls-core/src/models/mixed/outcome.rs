//! What a fit with blocks keeps, whichever solver made it.

use std::sync::Arc;

use faer::Mat;

use super::Mixed;
use super::rule::{BlockRule, Blocks};
use super::wiggles::SmoothTerm;
use crate::design::{Encoded, Recipe};
use crate::engine::Warning;
use crate::model::glm::Glm;
use crate::model::prediction::Linear;
use crate::model::{Estimates, Misfit};
use crate::{Error, Result};

pub(super) struct Outcome {
    /// With any estimated shape.
    pub glm: Glm,
    pub method: &'static str,
    pub estimates: Estimates,
    pub n_coefficients: usize,
    pub deviance: f64,
    pub misfit: Misfit,
    /// `None` if there is none, or if it needs another fit.
    pub log_likelihood: Option<f64>,
    pub restricted: Option<f64>,
    pub dispersion: Option<f64>,
    /// Those of the coefficients, and all that a criterion charges for.
    pub effective_df: f64,
    pub effective_parameters: f64,
    pub warnings: Vec<Warning>,
    pub smooths: Vec<SmoothTerm>,
    pub eta: Vec<f64>,
    pub predictors: Vec<Linear>,
    pub rule: BlockRule,
    /// Each grouping's Λ, and the size of each smooth's penalty.
    pub factors: Vec<Mat<f64>>,
    pub sizes: Vec<f64>,
    /// The mode, if the direct solver found it.
    pub mode: Vec<f64>,
}

impl Mixed {
    /// From the design's own coefficients, and what the blocks add to them.
    pub(super) fn prediction(
        &self,
        design: &Encoded,
        coefficients: &[f64],
        inputs: &[Linear],
        blocks: Blocks,
    ) -> Result<(Vec<Linear>, BlockRule)> {
        let own = Linear {
            recipe: Recipe::clone(&design.recipe),
            coefficients: coefficients.into(),
            shifts: vec![0.0; coefficients.len()],
        };
        let rule = BlockRule::new(self.glm.link.clone(), Arc::new(blocks), self.bases.clone());
        Ok((
            [&[own], inputs].concat(),
            rule.ok_or_else(|| Error::Fit("the fit's blocks are inconsistent".into()))?,
        ))
    }
}

pub(super) fn no_mode() -> Error {
    Error::Fit("no coefficients keep every mean in range with some residual left; try another link, or fewer terms".into())
}
