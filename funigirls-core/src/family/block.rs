//! Any family over a block of rows, for one dynamic call.

use itertools::izip;
use pulp::Arch;

use super::{FamilyFunctions, Observation};
use crate::linalg::elementary::ln;
use crate::linalg::{BLOCK_ROWS, sum, vectorised};
use crate::link::{Mean, MeanTerms, Means};

/// No product of sixteen of these overflows or is subnormal.
const POOLED: std::ops::RangeInclusive<f64> = 1e-19..=1e19;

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
    /// NaN where the mean is out of range. When they are pooled, only the next two can be read.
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

/// One row's score, information, Pearson's χ² and sensitivity.
#[inline(always)]
fn derivatives(
    family: &impl FamilyFunctions,
    [y, weight]: [f64; 2],
    eta: f64,
    mean: Mean,
    slope: f64,
) -> [f64; 4] {
    let (residual, variance) = (family.residual(y, mean), family.variance(mean));
    let (precision, size, complement) =
        (weight / variance, mean.value().abs(), mean.complement().abs());
    let error = (slope * eta).abs() + if size < complement { size } else { complement };
    // A variance that has overflowed would leave no score, and so a false optimum. It makes NaN.
    let sensitivity = error * precision * error + 0.0 * variance;
    [
        slope * precision * residual,
        slope * precision * slope,
        residual * precision * residual,
        sensitivity,
    ]
}

/// The scores, the information and the totals in one loop, with one logarithm for sixteen rows. `None` if
/// some row is extreme, or the fit is so close that a rounding error for each row would show.
#[inline(always)]
fn pooled_terms<F: FamilyFunctions, const BINARY: bool>(
    family: &F,
    responses: &[f64],
    eta: &[f64],
    means: &Means,
    out: &mut Terms,
) -> Option<[f64; 3]> {
    const LEAST_A_ROW: f64 = 1.0 / 32.0;
    const PART: usize = BLOCK_ROWS / 16;
    family.deviance_parts(*responses.first()?, means.get(0), BINARY)?;
    let (mut totals, mut products) = ([[0.0; PART]; 3], [1.0; PART]);
    // What is written here cannot overlap what is read, so the loop needs no check of that.
    let (mut scores, mut information) = ([0.0; PART], [0.0; PART]);
    for start in (0..eta.len()).step_by(PART) {
        let n = (eta.len() - start).min(PART);
        let (responses, eta, slopes) =
            (&responses[start..][..n], &eta[start..][..n], &means.slopes[start..][..n]);
        let (values, complements) = (&means.values[start..][..n], &means.complements[start..][..n]);
        for k in 0..n {
            let mean = Mean::with_complement(values[k], complements[k]);
            let [plain, logged] =
                family.deviance_parts(responses[k], mean, BINARY).unwrap_or([f64::NAN; 2]);
            let own = derivatives(family, [responses[k], 1.0], eta[k], mean, slopes[k]);
            (scores[k], information[k]) = (own[0], own[1]);
            products[k] *=
                if family.admits(mean) & POOLED.contains(&logged) { logged } else { f64::NAN };
            totals[0][k] += plain;
            totals[1][k] += own[2];
            totals[2][k] += own[3];
        }
        if n == PART {
            out.scores[start..][..PART].copy_from_slice(&scores);
            out.information[start..][..PART].copy_from_slice(&information);
        } else {
            out.scores[start..].copy_from_slice(&scores[..n]);
            out.information[start..].copy_from_slice(&information[..n]);
        }
    }
    for k in 0..PART {
        totals[0][k] -= 2.0 * ln(products[k]);
    }
    let totals = [sum(&totals[0]), sum(&totals[1]), sum(&totals[2])];
    (totals[0] >= LEAST_A_ROW * eta.len() as f64 && totals[2].is_finite()).then_some(totals)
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
        [scores[row], information[row], pearson[row], sensitivity[row]] =
            derivatives(family, [responses[row], weights[row]], eta[row], mean, slope);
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
                let pooled = match observed {
                    Observed { pooled: false, .. } => None,
                    Observed { binary: true, .. } => {
                        pooled_terms::<F, true>(self, observed.responses, eta, means, out)
                    }
                    _ => pooled_terms::<F, false>(self, observed.responses, eta, means, out),
                };
                if let Some(totals) = pooled {
                    return totals;
                }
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
