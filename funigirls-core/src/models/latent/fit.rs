//! What a fit with a latent variable adds.

use rand::RngExt;

use super::integral::{At, Integral, Posterior, normalise};
use super::predict::row_of;
use super::quadrature::gauss_hermite;
use super::{Integration, LatentFit};
use crate::data::Data;
use crate::design::Rows;
use crate::family::{Law, Observation};
use crate::model::{Estimate, Fitted};
use crate::numeric::distribution::normal_score;
use crate::numeric::jet::Jet;
use crate::runtime::items::Items;
use crate::runtime::parallel;
use crate::{Error, Result};

fn no_distribution() -> Error {
    Error::Fit("a likelihood of your own gives the response no mean or distribution".into())
}

/// Per-row results have one value for each row of the data, and NaN in those left out.
impl<R> LatentFit<R> {
    fn integral(&self) -> Result<(Integral<'_>, At)> {
        let integral =
            self.model.specification.integral(&self.joint.design, &self.joint.predictors)?;
        let at = integral.at(&self.joint.maximum.point);
        Ok((integral, at))
    }

    /// σ², with its standard error.
    pub fn variance(&self) -> Estimate {
        let (position, sigma) =
            (self.coefficients().len(), self.joint.maximum.point[self.coefficients().len()]);
        let gradient =
            (0..self.estimates().len()).map(|j| if j == position { 2.0 * sigma } else { 0.0 });
        self.estimates().derived("variance", sigma * sigma, &gradient.into_vec())
    }

    /// Each kept row's posterior, reduced by `summary`.
    fn summarise<T: Send + Clone + Default>(
        &self,
        summary: impl Fn(&Integral, &At, usize, &Posterior) -> T + Sync + Send,
    ) -> Result<Vec<T>> {
        let (integral, at) = self.integral()?;
        let rule = self.model.specification.rule_at(&integral, &self.joint.maximum.point);
        let summaries = integral.map_clusters(|cluster| {
            let mut posterior = integral
                .posterior(&at, &cluster.rows, &rule, integral.centre(&at, &cluster.rows))
                .0;
            posterior.retain(|node| node.1 > 0.0);
            cluster
                .rows
                .iter()
                .map(|&row| (row, summary(&integral, &at, row, &posterior)))
                .into_vec()
        });
        let mut kept = vec![T::default(); integral.cases.responses.len()];
        summaries.into_iter().flatten().for_each(|(row, own)| kept[row] = own);
        Ok(kept)
    }

    /// The values of the kept rows in their places, and `background` of the rate and the count in
    /// each row that counts that alone.
    fn with_background(
        &self,
        kept: Vec<f64>,
        mut background: impl FnMut(f64, f64) -> f64,
    ) -> Result<Vec<f64>> {
        let (mut all, rate) =
            (self.joint.per_row(kept.into_iter()), self.estimate("background").unwrap_or_default());
        self.integral()?
            .0
            .cases
            .background
            .iter()
            .for_each(|&(row, count)| all[row] = background(rate, count));
        Ok(all)
    }

    /// The posterior means of the latent values, and their standard deviations.
    pub fn posterior(&self) -> Result<(Vec<f64>, Vec<f64>)> {
        let moments = self.summarise(|integral, at, row, posterior| {
            let average = |f: &dyn Fn(f64) -> f64| {
                posterior
                    .iter()
                    .map(|&(z, chance)| chance * f(integral.latent(at, row, z)))
                    .sum::<f64>()
            };
            let mean = average(&|value| value);
            (mean, average(&|value| (value - mean).powi(2)).sqrt())
        })?;
        Ok((
            self.joint.per_row(moments.iter().map(|own| own.0)),
            self.joint.per_row(moments.iter().map(|own| own.1)),
        ))
    }

    /// Each row's mean, averaged over the posterior of its latent value.
    pub fn fitted_values(&self) -> Result<Vec<f64>> {
        let conditional = &self.model.specification.conditional;
        conditional.glm().ok_or_else(no_distribution)?;
        let means = self.summarise(|integral, at, row, posterior| {
            posterior
                .iter()
                .map(|&(z, chance)| {
                    chance * conditional.mean(&at.row(row), integral.latent(at, row, z)).value()
                })
                .sum()
        })?;
        self.with_background(means, |rate, _| rate)
    }

    fn law(&self, integral: &Integral, at: &At, row: usize, latent: f64) -> Option<Law> {
        let (design, family) = (&self.joint.design, &integral.conditional.glm()?.family.functions);
        let observation = Observation::at(
            row,
            &design.response.values,
            design.sample.prior.as_deref(),
            design.response.trials(),
        );
        let mean = integral.conditional.mean(&at.row(row), latent);
        // A normal multiplier can be negative, though very rarely.
        family.law(observation, if mean.value() > 0.0 { mean } else { crate::Mean::new(0.0) }, 1.0)
    }

    /// P(Y ≤ y) and P(Y > y) in one row. Given z that is nearly a step, so the rule is a fine grid.
    fn tails(&self, integral: &Integral, at: &At, row: usize) -> Option<[f64; 2]> {
        let sigma = at.row(row)[1];
        let mut nodes = match self.model.specification.integration {
            Integration::Fixed(nodes) | Integration::Em(nodes) => gauss_hermite(nodes),
            Integration::Adaptive => {
                let (mode, spread) = integral.centre(at, &[row]);
                let reach = 9.0 + mode.abs();
                let left = reach + if integral.conditional.is_gamma() { 40.0 * sigma } else { 0.0 };
                let step = (0.6 * spread).min(0.3).max((left + reach) / 8000.0);
                let grid = (0..).map(|k| f64::from(k) * step - left).take_while(|z| *z < reach);
                grid.map(|z| {
                    (
                        z,
                        integral
                            .conditional
                            .ln_prior::<0>(Jet::constant(sigma), Jet::constant(z), false)
                            .value,
                    )
                })
                .collected()
            }
        };
        normalise(&mut nodes);
        nodes.into_iter().filter(|node| node.1 > 0.0).try_fold([0.0; 2], |sums, (z, chance)| {
            let own = self
                .law(integral, at, row, integral.latent(at, row, z))?
                .tails(integral.cases.responses[row]);
            Some([sums[0] + chance * own[0], sums[1] + chance * own[1]])
        })
    }

    fn residuals_by(&self, scale: fn([f64; 2]) -> f64) -> Result<Vec<f64>> {
        let (integral, at) = self.integral()?;
        let kept = parallel::map(0..integral.cases.responses.len(), |row| {
            self.tails(&integral, &at, row).map(scale)
        });
        self.with_background(
            kept.into_iter().collected::<Option<_>>().ok_or_else(no_distribution)?,
            |rate, count| scale(Law::Poisson(rate).tails(count)),
        )
    }

    /// Each row's marginal P(Y ≤ y), which is near to uniform if the model is right and the counts
    /// are not small.
    pub fn uniform_residuals(&self) -> Result<Vec<f64>> {
        self.residuals_by(|tails| tails[0])
    }

    /// The normal quantiles of those.
    pub fn normal_residuals(&self) -> Result<Vec<f64>> {
        self.residuals_by(normal_score)
    }

    /// New responses, from new latent values. Binomial counts come as successes.
    pub fn simulate(&self, seed: u64) -> Result<Vec<f64>> {
        let ((integral, at), mut random) =
            (self.integral()?, crate::runtime::random::stream(seed, 0));
        let (mut kept, trials) = (vec![0.0; integral.cases.responses.len()], self.design.trials());
        for cluster in &integral.cases.clusters {
            let sigma = at.row(cluster.rows[0])[1];
            let z = if integral.conditional.is_gamma() && !integral.is_fixed && sigma > 0.0 {
                Law::Gamma(1.0, sigma.powi(-2)).draw(&mut random).unwrap_or(1.0).ln() / sigma
            } else {
                random.sample(rand_distr::StandardNormal)
            };
            for &row in &cluster.rows {
                let drawn = self
                    .law(&integral, &at, row, integral.latent(&at, row, z))
                    .and_then(|law| law.draw(&mut random))
                    .ok_or_else(no_distribution)?;
                kept[row] = trials.map_or(drawn, |trials| (drawn * trials[row]).round());
            }
        }
        self.with_background(kept, |rate, _| {
            Law::Poisson(rate).draw(&mut random).unwrap_or(f64::NAN)
        })
    }
}

impl<R: Sync> LatentFit<R> {
    fn predictors_for<D: Data<R> + ?Sized>(&self, rows: &D) -> Result<(Rows, Vec<Vec<f64>>)> {
        self.model.specification.conditional.glm().ok_or_else(no_distribution)?;
        self.joint.eta_for(self.design.formula(), &[], rows)
    }

    /// The same given this latent value, of which 0 is typical for a term and 1 for a multiplier.
    pub fn predict_given<D: Data<R> + ?Sized>(&self, rows: &D, latent: f64) -> Result<Vec<f64>> {
        let ((rows, eta), conditional) =
            (self.predictors_for(rows)?, &self.model.specification.conditional);
        Ok(rows.spread(
            (0..rows.len())
                .map(|row| conditional.mean(&row_of(&eta, row), latent).value())
                .collected(),
            f64::NAN,
        ))
    }
}
