//! Starting values for a latent model.

use itertools::Itertools;

use super::cases::Cluster;
use super::conditional::Conditional;
use super::integral::Integral;
use super::options::Hidden;
use crate::Result;
use crate::design::Encoded;
use crate::model::glm::Glm;
use crate::runtime::items::Items;
use crate::runtime::order::Order;

impl Hidden {
    /// The fit without the latent variable, and σ from the excess of its squared residuals.
    pub(super) fn start(&self, design: &Encoded, integral: &Integral) -> Result<Vec<f64>> {
        let (cases, predictors) = (&integral.cases, integral.predictors);
        let background = cases.background.iter().map(|row| row.1).sum::<f64>()
            / cases.background.len().max(1) as f64;
        let mut point = match &self.conditional {
            Conditional::Added(glm) => predictors.inward(glm.estimates(design)?.coefficients),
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
        let centre = self.centre();
        let (mut excess, mut scale, mut information_total) = (0.0, 0.0, 0.0);
        for (score, information) in self.latent_scores(integral, &point) {
            excess += score * score - information;
            scale += information * information;
            information_total += information;
        }
        let least = 0.1 * cases.clusters.len() as f64 / information_total;
        let moment = Some((excess / scale).max(least).sqrt()).filter(|sigma| sigma.is_finite());
        point[sigma] =
            self.start.or(moment.map(|sigma| sigma.min(2.0 - 1.7 * centre))).unwrap_or(0.5);
        Ok(point)
    }

    /// Values of σ from the least that the best known cluster would show to well past the most that
    /// the worst known would.
    pub(super) fn sigmas(&self, integral: &Integral, point: &[f64]) -> Vec<f64> {
        let spreads =
            self.latent_scores(integral, point).into_iter().map(|own| own.1.sqrt().recip());
        let spreads = spreads.filter(|own| own.is_normal()).rising(|&own| own);
        let (least, most) =
            spreads.first().map_or((0.3, 1.0), |&least| (least, spreads[3 * spreads.len() / 4]));
        let most = if self.centre() == 0.0 { 4.0 * most.min(1e4 * least).max(1.0) } else { 3.0 };
        let least = least.clamp(1e-4 * most, 0.1 * most);
        std::iter::successors(Some(least), |sigma| Some(2.5 * sigma))
            .take_while(|&sigma| sigma <= 1.5 * most)
            .collected()
    }

    /// The latent value that changes nothing.
    fn centre(&self) -> f64 {
        f64::from(matches!(self.conditional, Conditional::Multiplied(..)))
    }

    /// Each cluster's score and information in its latent value, there.
    fn latent_scores(&self, integral: &Integral, point: &[f64]) -> Vec<(f64, f64)> {
        let (cases, at, centre) = (&integral.cases, integral.at(point), self.centre());
        let of_cluster = |(glm, cluster): (&Glm, &Cluster)| {
            cluster.rows.iter().fold((0.0, 0.0), |(score, information), &row| {
                let mean = |latent: f64| self.conditional.mean(&at.row(row), latent);
                let slope = (mean(centre + 1e-6).value() - mean(centre).value()) / 1e-6;
                let pull = slope * cases.weights[row] / glm.family.functions.variance(mean(centre));
                (
                    score + pull * (cases.responses[row] - mean(centre).value()),
                    information + pull * slope,
                )
            })
        };
        self.conditional
            .glm()
            .into_iter()
            .cartesian_product(&cases.clusters)
            .map(of_cluster)
            .collect()
    }
}
