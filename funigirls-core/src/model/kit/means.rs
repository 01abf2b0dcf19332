//! A family's terms for means that are any function of the predictors.

use std::ops::Range;

use itertools::izip;
use pulp::Arch;

use super::edge::Barrier;
use crate::design::Response;
use crate::family::{Family, Observed, Terms};
use crate::link::{MeanTerms, Means};
use crate::model::working::{RowTerms, packed};

impl MeanTerms {
    /// The deviances, scores and expected information, unless some mean is out of range.
    pub fn under(
        self,
        family: &Family,
        response: &Response,
        rows: Range<usize>,
    ) -> Option<RowTerms> {
        self.behind(None, family, response, rows)
    }

    /// The same with a barrier added.
    pub fn behind(
        mut self,
        barrier: Option<Barrier>,
        family: &Family,
        response: &Response,
        rows: Range<usize>,
    ) -> Option<RowTerms> {
        let length = rows.len();
        let mut out = RowTerms::zero(length, self.slopes.len());
        let mut work = vec![0.0; 7 * length];
        let mut columns = work.chunks_exact_mut(length);
        let [ones, slopes, eta, scores, information, pearson, sensitivity] =
            std::array::from_fn(|_| columns.next().unwrap_or_default());
        ones.fill(1.0);
        slopes.fill(1.0);
        let observed = Observed {
            responses: &response.values[rows.clone()],
            weights: response.weights.as_ref().map_or(ones, |weights| &weights[rows]),
            binary: response.summary().binary,
            pooled: false,
        };
        let means = Means { values: &mut self.values, complements: &mut self.complements, slopes };
        let mut terms =
            Terms { deviances: &mut out.deviances, scores, information, pearson, sensitivity };
        let [deviance, pearson, _] =
            family.functions.terms(Arch::new(), observed, eta, &means, &mut terms);
        let deviance = deviance + barrier.map_or(0.0, |barrier| barrier.add(&means, &mut terms));
        for (a, slopes) in self.slopes.iter().enumerate() {
            izip!(&mut out.scores[a], &*terms.scores, slopes)
                .for_each(|(out, score, slope)| *out = score * slope);
            for (b, others) in self.slopes[..=a].iter().enumerate() {
                let rows =
                    izip!(&mut out.information[packed(a, b)], &*terms.information, slopes, others);
                rows.for_each(|(out, information, slope, other)| {
                    *out = slope * information * other
                });
            }
        }
        deviance.is_finite().then_some(RowTerms { pearson, ..out })
    }
}
