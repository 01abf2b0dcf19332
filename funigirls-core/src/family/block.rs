//! Any family over a block of rows, for one dynamic call.

use itertools::izip;
use pulp::Arch;

use super::{FamilyFunctions, Observation};
use crate::linalg::elementary::{POOLED, ln, ln_product};
use crate::linalg::{sum, vectorised};
use crate::link::{Mean, MeanTerms, Means};

/// A block's responses and their weights.
#[derive(Clone, Copy)]
pub(crate) struct Observed<'a> {
    pub responses: &'a [f64],
    pub weights: &'a [f64],
    /// Whether every response is 0 or 1.
    pub binary: bool,
    /// Whether the weights are all 1 and only the total of the deviances is wanted.
    pub pooled: bool,
}

/// What each row of a block adds to a fit.
pub(crate) struct Terms<'a> {
    /// NaN where the mean is out of range. When they are pooled, nothing else can be read here.
    pub deviances: &'a mut [f64],
    /// The derivative of the quasi-likelihood in η.
    pub scores: &'a mut [f64],
    /// The expected information in η.
    pub information: &'a mut [f64],
    pub pearson: &'a mut [f64],
    /// What a relative error of 1 in η and μ would add to the deviance.
    pub sensitivity: &'a mut [f64],
}

pub(crate) trait BlockFamily: FamilyFunctions + std::any::Any {
    /// Fills `out`, and gives the totals of the deviance, Pearson's χ² and the sensitivity.
    fn terms(
        &self,
        arch: Arch,
        observed: Observed,
        eta: &[f64],
        means: &Means,
        out: &mut Terms,
    ) -> [f64; 3];

    /// Turns expected information into observed, given d²μ/dη².
    fn observe(&self, arch: Arch, means: &Means, curvatures: &[f64], terms: &mut Terms);

    /// Turns weights into the reciprocals of standard deviations, with NaN for a mean out of range.
    fn standardise(&self, arch: Arch, means: &MeanTerms, weights: &mut [f64]);

    fn starting_means(&self, observed: Observed, out: &mut [f64]);

    /// The first response that is out of range, and what is needed instead.
    fn first_objection(&self, responses: &[f64]) -> Option<(usize, &'static str)>;

    fn first_fractional(
        &self,
        arch: Arch,
        responses: &[f64],
        prior: Option<&[f64]>,
        trials: Option<&[f64]>,
    ) -> Option<usize>;
}

impl Observation {
    #[inline(always)]
    pub(crate) fn at(
        row: usize,
        responses: &[f64],
        prior: Option<&[f64]>,
        trials: Option<&[f64]>,
    ) -> Self {
        let trials = trials.map(|trials| trials[row]);
        Self {
            response: responses[row],
            weight: prior.map_or(1.0, |prior| prior[row]) * trials.unwrap_or(1.0),
            trials,
        }
    }
}

#[inline(always)]
fn total_deviance<F: FamilyFunctions, const BINARY: bool>(
    family: &F,
    observed: Observed,
    means: &Means,
    out: &mut Terms,
) -> f64 {
    if observed.pooled
        && let Some(total) = pooled_deviance::<F, BINARY>(family, observed.responses, means, out)
    {
        return total;
    }
    let rows = izip!(observed.responses, observed.weights, means.iter());
    for (out, (&y, weight, mean)) in out.deviances.iter_mut().zip(rows) {
        let deviance = match family.deviance_parts(y, mean, BINARY) {
            Some([plain, logged]) => plain - 2.0 * ln(logged),
            None => family.deviance(y, mean),
        };
        // Rounding can take a perfect fit just below zero. A zero may have no perfect fit.
        let deviance = if (deviance < 0.0) & (y != 0.0) { 0.0 } else { deviance };
        *out = if family.admits(mean) { weight * deviance } else { f64::NAN };
    }
    sum(out.deviances)
}

/// The total from few logarithms, unless some row is extreme or the fit is so close that a
/// rounding error for each row would show.
#[inline(always)]
fn pooled_deviance<F: FamilyFunctions, const BINARY: bool>(
    family: &F,
    responses: &[f64],
    means: &Means,
    work: &mut Terms,
) -> Option<f64> {
    const LEAST_A_ROW: f64 = 1.0 / 32.0;
    family.deviance_parts(*responses.first()?, means.get(0), BINARY)?;
    let rows = izip!(&mut *work.deviances, &mut *work.pearson, responses, means.iter());
    for (addend, factor, &y, mean) in rows {
        let [plain, logged] = family.deviance_parts(y, mean, BINARY).unwrap_or([f64::NAN; 2]);
        let is_usable = family.admits(mean) & POOLED.contains(&logged);
        (*addend, *factor) = (plain, if is_usable { logged } else { f64::NAN });
    }
    let total = sum(work.deviances) - 2.0 * ln_product(work.pearson);
    (total >= LEAST_A_ROW * responses.len() as f64).then_some(total)
}

#[inline(always)]
fn fill_derivatives(
    family: &impl FamilyFunctions,
    observed: Observed,
    eta: &[f64],
    means: &Means,
    out: &mut Terms,
) {
    let n = eta.len();
    let (responses, weights) = (&observed.responses[..n], &observed.weights[..n]);
    let (values, complements, slopes) =
        (&means.values[..n], &means.complements[..n], &means.slopes[..n]);
    let (scores, information) = (&mut out.scores[..n], &mut out.information[..n]);
    let (pearson, sensitivity) = (&mut out.pearson[..n], &mut out.sensitivity[..n]);
    for row in 0..n {
        let (mean, slope) = (Mean::with_complement(values[row], complements[row]), slopes[row]);
        let (residual, variance) = (family.residual(responses[row], mean), family.variance(mean));
        let precision = weights[row] / variance;
        let (size, complement) = (values[row].abs(), complements[row].abs());
        let error = (slope * eta[row]).abs() + if size < complement { size } else { complement };
        scores[row] = slope * precision * residual;
        information[row] = slope * precision * slope;
        pearson[row] = residual * precision * residual;
        // A variance that has overflowed would leave no score, and so a false optimum. It makes NaN.
        sensitivity[row] = error * precision * error + 0.0 * variance;
    }
}

impl<F: FamilyFunctions> BlockFamily for F {
    fn terms(
        &self,
        arch: Arch,
        observed: Observed,
        eta: &[f64],
        means: &Means,
        out: &mut Terms,
    ) -> [f64; 3] {
        vectorised(
            arch,
            #[inline(always)]
            || {
                let deviance = if observed.binary {
                    total_deviance::<F, true>(self, observed, means, out)
                } else {
                    total_deviance::<F, false>(self, observed, means, out)
                };
                fill_derivatives(self, observed, eta, means, out);
                [deviance, sum(out.pearson), sum(out.sensitivity)]
            },
        )
    }

    fn observe(&self, arch: Arch, means: &Means, curvatures: &[f64], terms: &mut Terms) {
        vectorised(
            arch,
            #[inline(always)]
            || {
                let rows = izip!(
                    &mut *terms.information,
                    &*terms.scores,
                    means.iter(),
                    &*means.slopes,
                    curvatures
                );
                for (information, score, mean, slope, curvature) in rows {
                    let change = score
                        * (curvature / slope
                            - slope * self.variance_slope(mean) / self.variance(mean));
                    *information -= if change.is_finite() { change } else { 0.0 };
                }
            },
        );
    }

    fn standardise(&self, arch: Arch, means: &MeanTerms, weights: &mut [f64]) {
        vectorised(
            arch,
            #[inline(always)]
            || {
                for (weight, &value, &rest) in izip!(weights, &means.values, &means.complements) {
                    let mean = Mean::with_complement(value, rest);
                    let scale = (*weight / self.variance(mean)).sqrt();
                    *weight = if self.admits(mean) { scale } else { f64::NAN };
                }
            },
        );
    }

    fn starting_means(&self, observed: Observed, out: &mut [f64]) {
        for (out, &response, &weight) in izip!(out, observed.responses, observed.weights) {
            *out = self.starting_mean(response, weight);
        }
    }

    fn first_objection(&self, responses: &[f64]) -> Option<(usize, &'static str)> {
        // The first loop has no early exit, and so vectorises.
        let any =
            responses.iter().fold(false, |any, &response| any | self.objection(response).is_some());
        any.then(|| {
            responses
                .iter()
                .enumerate()
                .find_map(|(row, &response)| Some((row, self.objection(response)?)))
        })?
    }

    fn first_fractional(
        &self,
        arch: Arch,
        responses: &[f64],
        prior: Option<&[f64]>,
        trials: Option<&[f64]>,
    ) -> Option<usize> {
        vectorised(
            arch,
            #[inline(always)]
            || {
                let mut any = false;
                for row in 0..responses.len() {
                    any |= self.is_fractional(Observation::at(row, responses, prior, trials));
                }
                any.then(|| {
                    (0..responses.len()).find(|&row| {
                        self.is_fractional(Observation::at(row, responses, prior, trials))
                    })
                })?
            },
        )
    }
}
