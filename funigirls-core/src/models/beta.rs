//! Beta regression, for proportions between 0 and 1.

use std::f64::consts::TAU;
use std::ops::Range;
use std::sync::Arc;

use itertools::izip;

use crate::data::Frame;
use crate::design::Encoded;
use crate::link::Link;
use crate::model::kit::{
    Independent, Joint, Neighbour, Observed, Specification, Specified, SpecifiedFit, Sum, Varies,
    rowwise,
};
use crate::model::prediction::{MeanRule, RowLaw, RuleKind, Signature};
use crate::model::working::RowTerms;
use crate::model::{Optimum, Options, Predictors};
use crate::numeric::distribution::beta_probability;
use crate::numeric::jet::Jet;
use crate::numeric::parameter::Parameter;
use crate::{Error, Result};

/// Beta regression: the response has the mean μ and the variance μ(1 − μ) / (1 + `precision`). The
/// precision may have a formula, by [`vary`](Specified::vary).
///
/// ```
/// use funigirls::prelude::*;
/// use funigirls::models::Beta;
///
/// let (share, dose) = ([0.1, 0.3, 0.25, 0.6, 0.7, 0.9], [1, 2, 3, 4, 5, 6]);
/// println!("{}", Beta::logit().fit(&design!(share ~ dose)?)?);
/// # Ok::<(), funigirls::Error>(())
/// ```
pub type Beta<R = Frame> = Specified<Proportion, R>;

/// A fitted [`Beta`] model. Standard errors are from the observed information, and its deviance is
/// minus twice its log-likelihood.
pub type BetaFit<R = Frame> = SpecifiedFit<Proportion, R>;

impl<R> Beta<R> {
    /// With this link for the mean.
    pub fn new(link: Link) -> Self {
        Self::of(Proportion(link))
    }

    /// With the logit link.
    pub fn logit() -> Self {
        Self::new(Link::logit())
    }
}

#[derive(Clone, Debug)]
pub struct Proportion(pub(crate) Link);

impl Proportion {
    /// Stirling's form, whose large terms do not cancel however great the precision.
    fn log_likelihood(&self, y: f64, [eta, ln_precision]: [Jet<2>; 2]) -> Jet<2> {
        let ((own, slope), bend) = (self.0.0.inverse(eta.value), self.0.0.curvature(eta.value));
        let precision = ln_precision.exp();
        let side = |mean: Jet<2>, y: f64| {
            let (ln_ratio, shape) = ((mean * y.recip()).ln(), mean * precision);
            ln_ratio * (-shape + 0.5) - shape.stirling_error() + -0.5 * y.ln()
        };
        side(eta.chain([own.value(), slope, bend]), y)
            + side(eta.chain([own.complement(), -slope, -bend]), 1.0 - y)
            + precision.stirling_error()
            + (ln_precision + -TAU.ln()) * 0.5
    }

    fn check(design: &Encoded) -> Result<()> {
        let response = &design.response;
        response.check_form(&"beta regression", false)?;
        response.values.iter().position(|&y| y <= 0.0 || y >= 1.0).map_or(Ok(()), |index| {
            let reason = "a beta response lies strictly between 0 and 1; the quasi-binomial family allows both ends";
            Err(Error::value(response.expr.label(), design.sample.rows.original(index), response.values[index], reason))
        })
    }
}

impl Varies for Proportion {}

impl Observed for Proportion {}

impl Independent for Proportion {
    fn terms(&self, design: &Encoded, rows: Range<usize>, eta: &[Vec<f64>]) -> Option<RowTerms> {
        Some(rowwise::terms_of(design, rows, eta, |row, at| {
            self.log_likelihood(design.response.values[row], at)
        }))
    }
}

impl Specification for Proportion {
    const NAMES: [&str; 2] = ["Beta", "BetaFit"];

    fn solve(&self, options: &Options, design: &Arc<Encoded>, near: Neighbour) -> Result<Joint> {
        Self::check(design)?;
        let (responses, summary) = (&design.response.values, design.response.summary());
        if summary.constant {
            return Err(Error::term(
                design.response.expr.label(),
                "is constant, so its precision is infinite",
            ));
        }
        let start = |predictors: &Predictors| {
            let squares: f64 = izip!(0.., responses.iter())
                .map(|(row, y)| design.response.weight(row) * (y - summary.mean).powi(2))
                .sum();
            let precision =
                summary.mean * (1.0 - summary.mean) * summary.total_weight / squares - 1.0;
            predictors
                .start(predictors.level(0, self.0.0.link(summary.mean)), &[precision.max(0.1).ln()])
        };
        let predictors =
            Predictors::new(design, &[Parameter::positive("precision", 1.0)], options)?;
        // The mean can favour some rows at the cost of the others' precision.
        let mut ladders = predictors.ladders(1, &[2.0, 6.0, 15.0]);
        ladders.iter_mut().for_each(|ladder| ladder.has_spikes = true);
        let (description, terms) = (format!("beta, {} link", self.0), &|rows, eta: &[Vec<f64>]| {
            self.terms(design, rows, eta)
        });
        Sum { description, predictors, terms, start: &start, ladders }
            .maximise(options, design, near)
    }

    fn optimum(&self) -> Optimum {
        Optimum::Likelihood
    }

    fn mean_rule(&self) -> Arc<dyn MeanRule> {
        Arc::new(self.clone())
    }

    fn loss(&self, fit: &Joint, held_out: &Encoded) -> Option<Result<f64>> {
        Some(
            Self::check(held_out)
                .and_then(|()| fit.loss(held_out, |rows, eta| self.terms(held_out, rows, eta))),
        )
    }
}

impl RowLaw for Proportion {
    fn n_predictors(&self) -> usize {
        2
    }

    fn signature(&self) -> Signature {
        Signature { kind: RuleKind::Beta, ..self.0.rule().signature() }
    }

    fn moments(&self, eta: &[f64]) -> (f64, Option<f64>) {
        let mean = self.0.0.inverse(eta[0]).0;
        (mean.value(), Some(mean.value() * mean.complement() / (1.0 + eta[1].exp())))
    }

    fn tails(&self, eta: &[f64], y: f64) -> [f64; 2] {
        let (mean, y) = (self.0.0.inverse(eta[0]).0, y.clamp(0.0, 1.0));
        let [a, b] = [mean.value(), mean.complement()].map(|own| own * eta[1].exp());
        [beta_probability(a, b, y, 1.0 - y), beta_probability(b, a, 1.0 - y, y)]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn derivatives_match_differences() {
        for (y, point) in [(0.3, [0.4, 1.0]), (1e-6, [-3.0, -1.0]), (0.62, [0.5, 7.0])] {
            let model = Proportion(Link::probit());
            crate::numeric::jet::assert_derivatives(point, |at| model.log_likelihood(y, at));
        }
    }
}
