//! The extended quasi-likelihood of a mean and a dispersion.

use std::f64::consts::TAU;
use std::ops::Range;
use std::sync::Arc;

use itertools::izip;

use crate::design::Encoded;
use crate::engine::{Ladder, WhenSlow, maximise_over};
use crate::link::{Mean, MeanTerms};
use crate::model::glm::{FirstFit, Glm};
use crate::model::kit::{Independent, Joint, Neighbour, Specification, Statistics};
use crate::model::prediction::MeanRule;
use crate::model::working::{RowTerms, packed};
use crate::model::{Optimum, Options, Predictors};
use crate::numeric::parameter::Parameter;
use crate::runtime::items::Items;
use crate::{Error, Result};

#[derive(Clone, Debug)]
pub struct Double(pub(crate) Glm);

impl Independent for Double {
    fn terms(&self, design: &Encoded, rows: Range<usize>, eta: &[Vec<f64>]) -> Option<RowTerms> {
        let mut means = MeanTerms::zero(rows.len(), 2);
        for (row, &eta) in eta[0].iter().enumerate() {
            let (mean, slope) = self.0.link.0.inverse(eta);
            (means.values[row], means.complements[row], means.slopes[0][row]) =
                (mean.value(), mean.complement(), slope);
        }
        let mut terms = means.under(&self.0.family, &design.response, rows.clone())?;
        for (i, (row, ln_dispersion)) in izip!(rows, &eta[1]).enumerate() {
            let (precision, copies) = ((-ln_dispersion).exp(), design.sample.copies(row));
            let variance = self.0.family.functions.variance(Mean::new(design.response.values[row]));
            // A response on the edge of its range has a probability, which needs no scale factor.
            let spread = if variance > 0.0 { copies } else { 0.0 };
            let constant = if variance > 0.0 {
                (TAU * variance * copies / design.response.weight(row)).ln()
            } else {
                0.0
            };
            let scaled = terms.deviances[i] * precision;
            terms.deviances[i] = scaled + spread * (ln_dispersion + constant);
            terms.scores[0][i] *= precision;
            terms.information[0][i] *= precision;
            terms.scores[1][i] = 0.5 * (scaled - spread);
            terms.information[packed(1, 1)][i] = 0.5 * spread;
        }
        // Pearson's χ² is without the dispersions, and so no guide to the size of the deviance.
        Some(RowTerms { pearson: 0.0, ..terms })
    }
}

impl Specification for Double {
    const NAMES: [&str; 2] = ["DoubleGlm", "DoubleFit"];

    fn mean_rule(&self) -> Arc<dyn MeanRule> {
        self.0.link.rule()
    }

    fn solve(&self, options: &Options, design: &Arc<Encoded>, _: Neighbour) -> Result<Joint> {
        let predictors =
            Predictors::new(design, &[Parameter::positive("dispersion", 1.0)], options)?;
        let bounds = predictors.unknowns.bounds(options)?;
        let FirstFit { coefficients, deviance, .. } = self.0.plain()?.estimates(design)?;
        let start = predictors.start(
            predictors.inward(coefficients),
            &[(deviance / design.sample.n_obs as f64).ln()],
        );
        let mut at =
            |point: &[f64]| predictors.quadratic(point, &|rows, eta| self.terms(design, rows, eta));
        let exact =
            || Error::Fit("the mean fits exactly, which leaves no dispersion to model".into());
        // The mean can favour some rows at the cost of the others, and each choice is a maximum.
        let ladders = predictors.ladders(1, &[1.5, 4.0, 9.0, 20.0, 45.0]).into_iter();
        let ladders = ladders.map(|ladder| Ladder { has_spikes: true, ..ladder }).collected();
        let maximum = maximise_over(
            &mut at,
            &bounds,
            start,
            WhenSlow::Differentiate,
            options.control,
            ladders,
        )
        .ok_or_else(exact)?;
        let description = format!("{}, {} link, modelled dispersion", self.0.family, self.0.link);
        let statistics = Statistics::of_likelihood(
            description,
            -0.5 * maximum.quadratic.deviance,
            design.sample.n_obs,
        );
        Ok(Joint::new(design, predictors, bounds, maximum, statistics)
            .naming_separation_under(&self.0.link))
    }

    fn optimum(&self) -> Optimum {
        Optimum::Likelihood
    }

    fn loss(&self, fit: &Joint, held_out: &Encoded) -> Option<Result<f64>> {
        Some(fit.loss(held_out, |rows, eta| self.terms(held_out, rows, eta)))
    }
}
