//! A GLM with a second formula for its dispersion.

use std::f64::consts::TAU;
use std::ops::Range;
use std::sync::Arc;

use itertools::izip;

use super::Optimum;
use super::glm::Glm;
use super::joint::{Joint, Options, Predictors, Specification, Statistics, joint_model};
use super::refit::{HasMeans, RowMeans, RowTerms, packed};
use crate::design::Encoded;
use crate::engine::{WhenSlow, maximise};
use crate::formula::Term;
use crate::link::{Mean, MeanTerms};
use crate::model::MeanRule;
use crate::parameter::Parameter;
use crate::{Error, Result};

joint_model! {
    /// A double GLM: the logarithm of the dispersion is linear in terms of its own.
    ///
    /// It maximises the extended quasi-likelihood, which is the likelihood itself for normal and
    /// inverse Gaussian errors, and its saddlepoint approximation for the others.
    ///
    /// ```
    /// use funigirls::prelude::*;
    /// use funigirls::DoubleGlm;
    ///
    /// # let table = Frame::builder().column("y", [2, 9, 4, 3, 15, 8, 30, 11]).column("x", [1, 2, 3, 4, 5, 6, 7, 8])
    /// #     .column("g", ["a", "a", "b", "b", "c", "c", "d", "d"]).build()?;
    /// let model = DoubleGlm::new(Glm::normal(), "x");
    /// println!("{}", model.on(&table).fit(&formula!(y ~ x))?);
    /// # Ok::<(), funigirls::Error>(())
    /// ```
    DoubleGlm(Double),
    /// A fitted [`DoubleGlm`]. Its parameters are named `log(dispersion):…`, and its deviance is
    /// minus twice the extended quasi-likelihood.
    DoubleFit
}
joint_model!(reads DoubleGlm);
joint_model!(scores DoubleFit);

impl<R> DoubleGlm<R> {
    /// The mean has the family and link of `glm`, and the dispersion these terms.
    pub fn new(glm: Glm, dispersion: impl Into<Term<R>>) -> Self {
        let mut model = Self::of(Double(glm));
        let terms = model.read(dispersion);
        model.options.formulas.push(("dispersion".into(), terms));
        model
    }
}

#[derive(Clone, Debug)]
struct Double(Glm);

impl Double {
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
        Some(terms)
    }
}

impl Specification for Double {
    fn mean_rule(&self) -> MeanRule {
        MeanRule::Link(self.0.link.clone().into())
    }

    fn solve(&self, options: &Options, design: &Arc<Encoded>, _: Option<&Joint>) -> Result<Joint> {
        let predictors =
            Predictors::new(design, &[Parameter::positive("dispersion", 1.0)], options)?;
        let bounds = predictors.unknowns.bounds(options)?;
        let (coefficients, deviance) = self.0.plain()?.estimates(design)?;
        let start = predictors.start(coefficients, &[(deviance / design.sample.n_obs as f64).ln()]);
        let at =
            |point: &[f64]| predictors.quadratic(point, |rows, eta| self.terms(design, rows, eta));
        let exact =
            || Error::Fit("the mean fits exactly, which leaves no dispersion to model".into());
        let maximum = maximise(at, &bounds, start, WhenSlow::Differentiate, options.control)
            .ok_or_else(exact)?;
        let description = format!("{}, {} link, modelled dispersion", self.0.family, self.0.link);
        let statistics = Statistics::of_likelihood(
            description,
            -0.5 * maximum.quadratic.deviance,
            design.sample.n_obs,
        );
        Ok(Joint::new(design, predictors, bounds, maximum, statistics))
    }

    fn optimum(&self) -> Optimum {
        Optimum::Likelihood
    }

    fn loss(&self, fit: &Joint, held_out: &Encoded) -> Option<Result<f64>> {
        Some(fit.loss(held_out, |rows, eta| self.terms(held_out, rows, eta)))
    }
}

impl<R> DoubleFit<R> {
    /// Each row's dispersion.
    pub fn dispersions(&self) -> Vec<f64> {
        self.joint.per_row(self.joint.eta()[1].iter().map(|eta| eta.exp()))
    }
}

impl<R: Sync> DoubleFit<R> {
    /// The means of new rows.
    pub fn predict<D: crate::Data<R> + ?Sized>(&self, rows: &D) -> Result<Vec<f64>> {
        let (rows, eta) = self.joint.eta_for(self.design.formula(), &self.model.variables, rows)?;
        Ok(rows.spread(
            eta[0]
                .iter()
                .map(|&eta| self.model.specification.0.link.0.inverse(eta).0.value())
                .collect(),
            f64::NAN,
        ))
    }
}

impl<R> HasMeans for DoubleFit<R> {
    fn row_means(&self) -> RowMeans {
        let (glm, eta) = (&self.model.specification.0, self.joint.eta());
        let (means, slopes) = eta[0].iter().map(|&eta| glm.link.0.inverse(eta)).unzip();
        let mut rows = RowMeans::new(glm, &self.joint.design, means, Some(slopes));
        izip!(&mut rows.weights, &eta[1])
            .for_each(|(weight, ln_dispersion)| *weight /= ln_dispersion.exp());
        rows
    }
}
