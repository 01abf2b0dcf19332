//! Each row's score and information at a whole linear predictor.

use crate::design::{Matrix, Response};
use crate::linalg::View;
use crate::model::glm::{Dispersion, Glm, RowModel, WORK, Work};

#[derive(Clone, Default)]
pub(super) struct RowsAt {
    pub deviance: f64,
    pub pearson: f64,
    pub scores: Vec<f64>,
    pub information: Vec<f64>,
}

impl RowsAt {
    /// At `eta` plus `shift`, with observed information or else expected. `None` if out of range.
    pub fn new(
        glm: &Glm,
        response: &Response,
        eta: &[f64],
        shift: f64,
        is_observed: bool,
    ) -> Option<Self> {
        let (matrix, model) = (Matrix::empty(eta.len()), RowModel::new(glm, response));
        let view = View::new(&matrix);
        let ([scores, information], (deviance, pearson)) =
            view.per_row::<(f64, f64), 2, WORK>(|block, [scores, information], columns| {
                let mut work = Work::new(columns);
                (work.terms.scores, work.terms.information) = (scores, information);
                work.eta.iter_mut().zip(block.of(eta)).for_each(|(out, eta)| *out = eta + shift);
                let totals = model.evaluate(view.arch, block.rows.clone(), &mut work);
                if is_observed {
                    model.observe(view.arch, &mut work);
                }
                totals.map_or((f64::NAN, f64::NAN), |own| (own[0], own[1]))
            });
        (!deviance.is_nan()).then_some(Self { deviance, pearson, scores, information })
    }
}

impl Glm {
    pub(super) fn is_linear(&self) -> bool {
        self.family.functions.is_gaussian() && self.link.0.is_identity()
    }

    /// What a fall in the deviance is also measured against, since under separation that goes to zero.
    pub(super) fn deviance_floor(&self, response: &Response) -> f64 {
        match self.dispersion {
            Dispersion::Estimated => 0.0,
            Dispersion::Fixed(_) => response.summary().mean_weight,
        }
    }

    /// Whether observed and expected information are the same.
    pub(super) fn is_canonical(&self) -> bool {
        let is_so = |eta: f64| {
            let (mean, slope) = self.link.0.inverse(eta);
            (slope / self.family.functions.variance(mean) - 1.0).abs() < 1e-12
        };
        is_so(0.4) && is_so(1.7) && !matches!(self.method, crate::model::glm::Method::Shape(..))
    }
}
