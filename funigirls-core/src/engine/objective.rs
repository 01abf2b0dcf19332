//! What a model supplies.

use std::sync::Arc;

use crate::linalg::Factor;

/// Which information matrix the engine wants at a point.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Curvature {
    /// None: an earlier one will do.
    Reuse,
    /// The expected one to a few digits, which only steers.
    Rough,
    /// The one that standard errors come from.
    Expected,
    /// The true second derivatives, for Newton's steps.
    Observed,
}

/// A model at one point.
#[derive(Clone, Debug)]
pub(crate) struct Evaluation<Extra> {
    /// Minus twice the log-likelihood, give or take a constant and a scale.
    pub deviance: f64,
    /// The gradient of minus half the deviance.
    pub score: Vec<f64>,
    /// The information here and its kind, which need not be the kind asked for. `Expected` must be
    /// given when it is asked for.
    pub information: Option<(Curvature, Arc<Factor>)>,
    /// What the deviance would gain if every intermediate value had a relative error of 1.
    pub sensitivity: f64,
    pub extra: Extra,
}

impl<Extra> Evaluation<Extra> {
    pub(super) fn curvature(&self) -> Curvature {
        self.information.as_ref().map_or(Curvature::Reuse, |information| information.0)
    }

    /// Differences in the deviance below this may be rounding.
    pub fn noise(&self) -> f64 {
        16.0 * f64::EPSILON * (self.deviance.abs() + self.sensitivity)
    }

    /// A decrement below this may be rounding.
    pub(super) fn floor(&self) -> f64 {
        f64::EPSILON.powi(2) * self.sensitivity
    }
}

pub(crate) trait Objective {
    /// Anything else that the model works out along the way, and wants at the final point.
    type Extra;

    /// `None` where the point is out of bounds.
    fn evaluate(&mut self, point: &[f64], curvature: Curvature) -> Option<Evaluation<Self::Extra>>;

    /// Moves a point to the nearest that the parameters' bounds allow.
    fn project(&self, point: &mut [f64]) {
        let _ = point;
    }

    /// The cost of an evaluation with information, as a multiple of one without.
    fn information_cost(&self) -> f64 {
        1.0
    }

    /// What to ask for when fresh information is wanted only for the next steps.
    fn steering(&self) -> Curvature {
        Curvature::Expected
    }

    /// Whether the optimum may lie along a curved ridge, which a straight step falls off.
    fn has_ridges(&self) -> bool {
        false
    }

    /// Whether the deviance is known to be convex, and so to have no plateau above its optimum.
    fn is_convex(&self) -> bool {
        false
    }

    /// The rank of the information at any sound point, if that is known.
    fn rank(&self) -> usize {
        0
    }

    /// The deviance that one typical row adds.
    fn unit(&self) -> f64 {
        1.0
    }

    /// Whether a step that gains next to nothing is nonetheless on its way to infinity. `point` is
    /// the one evaluated last, `before` is that of three steps ago, and `decrement` is what the step
    /// promises.
    fn escapes(&self, before: &[f64], point: &[f64], step: &[f64], decrement: f64) -> bool {
        let _ = (before, point, step, decrement);
        false
    }
}
