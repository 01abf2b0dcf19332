//! From a block's linear predictor to what each of its rows adds to the fit.

use std::ops::Range;

use pulp::Arch;

use super::Glm;
use crate::design::Response;
use crate::family::{BlockFamily, Observed, Terms};
use crate::linalg::{BLOCK_ROWS, sum};
use crate::link::{BlockLink, Mean, Means};

/// How many work columns [`Work`] takes.
pub(crate) const WORK: usize = 10;

/// A mean nearer than this to 0 or 1 is held here, and the rest of the way is added in logarithms.
const NEAREST: f64 = 1e-150;

/// The columns that one block is worked in.
pub(crate) struct Work<'a> {
    pub eta: &'a mut [f64],
    pub means: Means<'a>,
    pub terms: Terms<'a>,
    pub spare: &'a mut [f64],
}

impl<'a> Work<'a> {
    #[inline(always)]
    pub fn new(columns: [&'a mut [f64]; WORK]) -> Self {
        let [
            eta,
            values,
            complements,
            slopes,
            deviances,
            scores,
            information,
            pearson,
            sensitivity,
            spare,
        ] = columns;
        Self {
            eta,
            means: Means { values, complements, slopes },
            terms: Terms { deviances, scores, information, pearson, sensitivity },
            spare,
        }
    }
}

/// A response under a family and link.
#[derive(Clone, Copy)]
pub(crate) struct RowModel<'a> {
    pub family: &'a dyn BlockFamily,
    pub link: &'a dyn BlockLink,
    pub responses: &'a [f64],
    pub weights: Option<&'a [f64]>,
    pub binary: bool,
    /// Whether each row's deviance is wanted, and not just their total.
    pub keeps_deviances: bool,
    pub mean_response: f64,
    pub mean_weight: f64,
}

impl<'a> RowModel<'a> {
    pub fn new(glm: &'a Glm, response: &'a Response) -> Self {
        let summary = response.summary();
        Self {
            family: &*glm.family.functions,
            link: &*glm.link.0,
            responses: &response.values,
            weights: response.weights.as_deref(),
            binary: summary.binary,
            keeps_deviances: false,
            mean_response: summary.mean,
            mean_weight: summary.mean_weight,
        }
    }

    pub fn weight(&self, row: usize) -> f64 {
        self.weights.map_or(1.0, |weights| weights[row])
    }

    fn observed(&self, rows: Range<usize>) -> Observed<'a> {
        static ONES: [f64; BLOCK_ROWS] = [1.0; BLOCK_ROWS];
        Observed {
            weights: self.weights.map_or(&ONES[..rows.len()], |weights| &weights[rows.clone()]),
            responses: &self.responses[rows],
            binary: self.binary,
            pooled: self.weights.is_none() && !self.keeps_deviances,
        }
    }

    /// Whether η gives a mean in the family's range.
    pub fn admits(&self, eta: f64) -> bool {
        let (mean, slope) = self.link.inverse(eta);
        eta.is_finite() && mean.value().is_finite() && slope.is_finite() && self.family.admits(mean)
    }

    /// Fills `work` from its η. Gives the totals of the deviance, Pearson's χ² and the
    /// sensitivity, unless some mean is out of range.
    pub fn evaluate(&self, arch: Arch, rows: Range<usize>, work: &mut Work) -> Option<[f64; 3]> {
        let Work { eta, means, terms, .. } = work;
        let observed = self.observed(rows);
        self.link.means(arch, eta, means);
        let usable = |totals: &[f64; 3]| totals[0].is_finite() && totals[2].is_finite();
        Some(self.family.terms(arch, observed, eta, means, terms))
            .filter(usable)
            .or_else(|| self.evaluate_tails(arch, observed, eta, means, terms).filter(usable))
    }

    /// Mends the rows whose means underflowed. Out there the deviance is linear in the logarithm
    /// of the mean's distance from the edge, so nothing is lost by holding the mean at `NEAREST`.
    #[cold]
    fn evaluate_tails(
        &self,
        arch: Arch,
        observed: Observed,
        eta: &[f64],
        means: &mut Means,
        terms: &mut Terms,
    ) -> Option<[f64; 3]> {
        let mut beyond = Vec::new();
        for row in (0..eta.len())
            .filter(|&row| !(terms.deviances[row] + terms.sensitivity[row]).is_finite())
        {
            let tail = self.link.tail(eta[row]).filter(|tail| tail.ln_distance < NEAREST.ln())?;
            (means.values[row], means.complements[row]) =
                if tail.near_one { (1.0, NEAREST) } else { (NEAREST, 1.0) };
            means.slopes[row] = NEAREST * tail.relative_slope;
            beyond.push((row, NEAREST.ln() - tail.ln_distance, tail.relative_slope));
        }
        self.family.terms(arch, Observed { pooled: false, ..observed }, eta, means, terms);
        for (row, excess, relative_slope) in beyond {
            let on_the_edge =
                self.family.residual(observed.responses[row], means.get(row)).abs() <= NEAREST;
            if !on_the_edge {
                terms.deviances[row] += 2.0 * excess * (terms.scores[row] / relative_slope).abs();
                terms.pearson[row] = (terms.pearson[row].ln() + excess).exp();
            }
            (terms.information[row], terms.sensitivity[row]) = (0.0, 0.0);
            terms.scores[row] = if on_the_edge { 0.0 } else { terms.scores[row] };
        }
        Some([sum(terms.deviances), sum(terms.pearson), sum(terms.sensitivity)])
    }

    /// Turns the expected information in `work` into observed information.
    pub fn observe(&self, arch: Arch, work: &mut Work) {
        self.link.curvatures(arch, work.eta, work.spare);
        self.family.observe(arch, &work.means, work.spare, &mut work.terms);
    }

    /// An η that is allowed, and near that of the mean response if it can be.
    pub fn central_eta(&self) -> Option<f64> {
        let spread =
            || self.responses.iter().map(|y| y.abs()).sum::<f64>() / self.responses.len() as f64;
        let allowed = |mean: f64| Some(self.link.link(mean)).filter(|&eta| self.admits(eta));
        allowed(self.mean_response)
            .or_else(|| allowed(self.family.starting_mean(self.mean_response, 1.0)))
            .or_else(|| allowed(spread()))
            .or_else(|| allowed(0.5))
    }

    /// A row's observed information over the sum of its parts' sizes, so that −1 is the least.
    pub fn bend(&self, y: f64, eta: f64) -> f64 {
        let (mean, slope) = self.link.inverse(eta);
        let change = self.link.curvature(eta) / (slope * slope)
            - self.family.variance_slope(mean) / self.family.variance(mean);
        let loss = self.family.residual(y, mean) * change;
        (1.0 - loss) / (1.0 + loss.abs())
    }

    /// Whether the slope to this power over the variance is the same at another η as at the central one.
    pub fn is_constant(&self, central: f64, power: i32) -> bool {
        let ratio = |eta: f64| {
            let (mean, slope) = self.link.inverse(eta);
            slope.powi(power) / self.family.variance(mean)
        };
        (ratio(central) / ratio(0.75 * central + 0.0625) - 1.0).abs() < 1e-12
    }

    /// Whether every row's deviance is convex in η, as far as a spread of means shows. If so, there
    /// is only one optimum.
    pub fn is_convex(&self, central: f64) -> bool {
        let is_canonical = self.is_constant(central, 1);
        is_canonical || {
            // Observed information is linear in the response, so its extremes will do.
            let ends = self.responses.iter().fold([f64::MAX, f64::MIN], |[low, high], &y| {
                [if y < low { y } else { low }, if y > high { y } else { high }]
            });
            let centre = self.link.inverse(central).0.value();
            let multiples = [1e-5, 1e-2, 0.3, 1.0, 3.0, 1e2, 1e5];
            let means =
                multiples.into_iter().flat_map(|own| [centre * own, 1.0 - (1.0 - centre) * own]);
            let grid = means.map(|mean| self.link.link(mean)).filter(|&eta| self.admits(eta));
            !grid.flat_map(|eta| ends.map(|y| self.bend(y, eta))).any(|bend| bend < -1e-4)
        }
    }

    /// Fills `work` at means near the responses themselves, as R starts.
    pub fn evaluate_at_responses(
        &self,
        arch: Arch,
        rows: Range<usize>,
        central: f64,
        work: &mut Work,
    ) -> Option<[f64; 3]> {
        self.family.starting_means(self.observed(rows.clone()), work.eta);
        self.link.link_all(arch, work.eta);
        let finite = crate::data::Numbers::all_finite(work.eta);
        finite.then(|| self.evaluate(arch, rows.clone(), work)).flatten().or_else(|| {
            work.eta.iter_mut().filter(|eta| !self.admits(**eta)).for_each(|eta| *eta = central);
            self.evaluate(arch, rows, work)
        })
    }

    /// The deviance when every row has the same mean, which may be on the edge of its range.
    pub fn deviance_at(&self, mean: Mean) -> f64 {
        let deviance = |(row, &y): (usize, &f64)| {
            let own = if y == mean.value() { 0.0 } else { self.family.deviance(y, mean) };
            // Rounding can take a near miss just below zero.
            self.weight(row) * if own < 0.0 && y != 0.0 { 0.0 } else { own }
        };
        self.responses.iter().enumerate().map(deviance).sum()
    }
}
