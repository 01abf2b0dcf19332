//! Starting values for a latent model.

use itertools::Itertools;

use super::conditional::Conditional;
use super::integral::Integral;
use super::solve::Mixed;
use crate::Result;
use crate::design::Encoded;

impl Mixed {
    /// The fit without the latent variable, and σ from the excess of its squared residuals.
    pub fn start(&self, design: &Encoded, integral: &Integral) -> Result<Vec<f64>> {
        let (cases, predictors) = (&integral.cases, integral.predictors);
        let background = cases.background.iter().map(|row| row.1).sum::<f64>()
            / cases.background.len().max(1) as f64;
        let mut point = match &self.conditional {
            Conditional::Added(glm) => predictors.inward(glm.estimates(design)?.0),
            Conditional::Multiplied(glm, _) => predictors
                .approach(0, |row| glm.link.0.link((cases.responses[row] - background).max(0.5))),
            Conditional::Own { .. } => predictors.approach(0, |_| 0.0),
        };
        let sigma = point.len();
        point.extend(
            [0.0, background]
                .into_iter()
                .chain(std::iter::repeat(0.0))
                .take(predictors.width() - sigma),
        );
        let (at, centre) = (
            integral.at(&point),
            f64::from(matches!(self.conditional, Conditional::Multiplied(..))),
        );
        let (mut excess, mut scale, mut information_total) = (0.0, 0.0, 0.0);
        for (glm, cluster) in self.conditional.glm().into_iter().cartesian_product(&cases.clusters)
        {
            let (mut score, mut information) = (0.0, 0.0);
            for &row in &cluster.rows {
                let mean = |latent: f64| self.conditional.mean(&at.row(row), latent);
                let (slope, precision) = (
                    (mean(centre + 1e-6).value() - mean(centre).value()) / 1e-6,
                    cases.weights[row] / glm.family.functions.variance(mean(centre)),
                );
                score += precision * slope * (cases.responses[row] - mean(centre).value());
                information += precision * slope * slope;
            }
            (excess, scale, information_total) = (
                excess + score * score - information,
                scale + information * information,
                information_total + information,
            );
        }
        let least = 0.1 * cases.clusters.len() as f64 / information_total;
        let moment = Some((excess / scale).max(least).sqrt()).filter(|sigma| sigma.is_finite());
        point[sigma] =
            self.start.or(moment.map(|sigma| sigma.min(2.0 - 1.7 * centre))).unwrap_or(0.5);
        Ok(point)
    }
}
