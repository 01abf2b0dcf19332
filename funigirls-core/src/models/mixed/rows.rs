//! Each row's score and information at a whole linear predictor.

use crate::design::{Matrix, Response};
use crate::linalg::{Total, View};
use crate::model::glm::{Glm, RowModel, WORK, Work};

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
        let (view, empty) =
            (View::new(&matrix), || Some((Total(vec![0.0; 2]), (Vec::new(), Vec::new()))));
        let (Total(totals), (scores, information)) =
            view.fold::<_, WORK>(empty, |all, block, columns| {
                let (Some((Total(totals), (scores, information))), mut work) =
                    (&mut *all, Work::new(columns))
                else {
                    return;
                };
                work.eta.iter_mut().zip(block.of(eta)).for_each(|(out, eta)| *out = eta + shift);
                let Some(own) = model.evaluate(view.arch, block.rows.clone(), &mut work) else {
                    return *all = None;
                };
                if is_observed {
                    model.observe(view.arch, &mut work);
                }
                (totals[0], totals[1]) = (totals[0] + own[0], totals[1] + own[1]);
                scores.extend_from_slice(work.terms.scores);
                information.extend_from_slice(work.terms.information);
            })?;
        Some(Self { deviance: totals[0], pearson: totals[1], scores, information })
    }
}

impl Glm {
    pub(super) fn is_linear(&self) -> bool {
        self.family.functions.is_gaussian() && self.link.0.is_identity()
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
