//! Sands' tests and estimates of a latent variance, from an ordinary logit fit.
//!
//! With W the fit's weights, X = W^½A, Q the projection off X, and Y the Pearson residuals, the
//! coordinates Z of Y on the eigenvectors of QWQ are taken as independent N(0, 1 + σ²γ). Each
//! statistic is a quadratic form in (cI + dQWQ)⁻¹Y, which is a weighted regression, so only the
//! eigenvalues γ are ever needed.

use faer::Mat;
use itertools::{Itertools, izip};

use super::{ChiSquaredSum, Diagnostics, Influence, Residual, Test};
use crate::linalg::{Factor, advance, congruent, dot, eigenvalues, product, tabulate, times};
use crate::model::glm::{Fit, HasMeans};
use crate::model::{Estimates, Fitted, Model, Refit};
use crate::models::latent::{Latent, LatentFit};
use crate::runtime::items::Items;
use crate::runtime::order::Order;
use crate::{Error, Result};

/// Up to this many groups, the eigenvalues are exact.
const MOST_EXACT: usize = 600;

/// Which covariance a logit fit's coefficients are given, in Sands' order.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum LogitCovariance {
    /// The ordinary one times the expected heterogeneity factor at this σ², which at 0 is 1.
    Scaled(f64),
    /// That of the ordinary estimates when the latent variance is this σ².
    Sandwich(f64),
    /// That of reweighted least squares at this σ².
    Reweighted(f64),
    /// That of the logit-normal maximum-likelihood estimates.
    Likelihood,
}

/// The analysis of heterogeneity in a logit fit to groups of trials, from [`Fit::heterogeneity`].
///
/// Past 600 groups, each weight stands for 1 − leverage eigenvalues, and close ones are merged.
/// That keeps the mean of each statistic, and its variance to a share of about p/n.
#[derive(Clone, Debug)]
pub struct Heterogeneity<R = crate::Frame> {
    fit: Fit<R>,
    weights: Vec<f64>,
    x: Mat<f64>,
    residuals: Vec<f64>,
    spectrum: Vec<(f64, f64)>,
}

/// The test of σ² = 0 that is most powerful at one alternative.
#[derive(Clone, Debug, PartialEq)]
pub struct VarianceTest {
    statistic: f64,
    /// Each eigenvalue, with its weight in the statistic and its degrees of freedom.
    terms: Vec<[f64; 3]>,
}

/// An unbiased estimate of σ², which may be negative.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct VarianceEstimate {
    value: f64,
    coefficients: [f64; 3],
}

fn check_variance(variance: f64) -> Result<f64> {
    if variance >= 0.0 {
        Ok(variance)
    } else {
        Err(Error::Argument(format!("a variance cannot be {variance}")))
    }
}

impl<R> Fit<R> {
    /// Sands' analysis. It needs a binomial logit fit to groups of several trials, with no
    /// aliasing.
    pub fn heterogeneity(&self) -> Result<Heterogeneity<R>> {
        if self.description() != "binomial, logit link"
            || self.rank() < self.coefficients().len()
            || self.design().encoded.sample.frequency.is_some()
        {
            return Err(Error::Argument(
                "the analysis of heterogeneity needs a binomial logit fit, without aliasing or \
                 frequency weights"
                    .into(),
            ));
        }
        let shape = (self.design().n_rows() + self.coefficients().len(), self.coefficients().len());
        crate::runtime::memory::check_room("the analysis of heterogeneity", shape, 4)?;
        self.goodness_of_fit()?;
        let (rows, kept) = (self.row_means(), |all: Vec<f64>| {
            self.design().rows().into_iter().map(|row| all[row]).collect_vec()
        });
        let weights = izip!(&rows.weights, &rows.means)
            .map(|(n, p)| n * p.value() * p.complement())
            .into_vec();
        let matrix = self.design().matrix();
        let x = tabulate(weights.len(), matrix.ncols(), |i, j| weights[i].sqrt() * matrix[(i, j)]);
        let spectrum = if weights.len() <= MOST_EXACT {
            let off =
                Mat::<f64>::identity(x.nrows(), x.nrows()) - congruent(&x, &self.covariance());
            let scaled = tabulate(x.nrows(), x.nrows(), |i, j| {
                weights[i].sqrt() * off[(i, j)] * weights[j].sqrt()
            });
            eigenvalues(&scaled).into_iter().skip(x.ncols()).map(|gamma| (gamma, 1.0)).into_vec()
        } else {
            let bins = izip!(&weights, kept(self.leverage()))
                .into_group_map_by(|(weight, _)| (100.0 * weight.ln()) as i64);
            let merged = bins.ordered_by_key(|bin| bin.0).into_iter().map(|(_, bin)| {
                let [count, total] = [0, 1].map(|power| {
                    bin.iter()
                        .map(|(weight, leverage)| (1.0 - leverage) * weight.powi(power))
                        .sum::<f64>()
                });
                (total / count, count)
            });
            merged.collected()
        };
        let spectrum =
            spectrum.into_iter().filter(|&(gamma, df)| gamma > 0.0 && df > 0.0).collected();
        Ok(Heterogeneity {
            fit: self.clone(),
            residuals: kept(self.residuals(Residual::Pearson)?),
            weights,
            x,
            spectrum,
        })
    }
}

impl<R> Heterogeneity<R> {
    /// Pearson's χ² over its degrees of freedom.
    pub fn factor(&self) -> f64 {
        self.fit.pearson_chi_squared() / self.fit.df_residual() as f64
    }

    /// The non-zero eigenvalues γ of QWQ in increasing order, each with how many it stands for.
    pub fn eigenvalues(&self) -> &[(f64, f64)] {
        &self.spectrum
    }

    /// T, the derivative of the log-likelihood in σ² at zero.
    pub fn score(&self) -> f64 {
        0.5 * izip!(&self.weights, &self.residuals).map(|(w, y)| w * (y * y - 1.0)).sum::<f64>()
    }

    /// Neyman's C(α) test: T over its standard error, as a normal deviate. T is skewed, so with few
    /// groups its p-value is too small; [`test`](Self::test) at 0 gives the exact one.
    pub fn c_alpha_test(&self) -> Test {
        let means = self.fit.row_means().means;
        let variance: f64 = izip!(&self.weights, &means)
            .map(|(w, p)| 0.25 * w * (2.0 * w + 1.0 - 6.0 * p.value() * p.complement()))
            .sum();
        let skews = izip!(&self.weights, &means)
            .map(|(w, p)| 0.5 * w.sqrt() * (p.complement() - p.value()))
            .into_vec();
        let shared = self.crossed(&skews);
        Test::normal(
            self.score()
                / (variance - dot(&shared, &times(&self.fit.covariance(), &shared))).sqrt(),
        )
    }

    fn crossed(&self, values: &[f64]) -> Vec<f64> {
        self.x
            .col_iter()
            .map(|column| izip!(column.iter(), values).map(|(x, value)| x * value).sum())
            .collected()
    }

    /// X' diag(f(w)) X.
    fn weighted(&self, f: impl Fn(usize) -> f64) -> Mat<f64> {
        let factors = (0..self.x.nrows()).map(f).into_vec();
        product(
            self.x.transpose(),
            tabulate(self.x.nrows(), self.x.ncols(), |i, j| factors[i] * self.x[(i, j)]).as_ref(),
        )
    }

    fn inverse(matrix: &Mat<f64>) -> Mat<f64> {
        Factor::of_dense(matrix, |_| false, 0.0).0.inverse()
    }

    /// The divisor 1 + aγ, which at a = ∞ is γ, and the residuals times its inverse.
    fn filtered(&self, alternative: f64) -> Result<(impl Fn(f64) -> f64 + use<R>, Vec<f64>)> {
        check_variance(alternative)?;
        let divisor = move |gamma: f64| {
            if alternative.is_finite() { 1.0 + alternative * gamma } else { gamma }
        };
        let precision = |i: usize| divisor(self.weights[i]).recip();
        let scaled = (0..self.x.nrows()).map(|i| precision(i) * self.residuals[i]).into_vec();
        let fitted = times(
            &self.x,
            &times(&Self::inverse(&self.weighted(precision)), &self.crossed(&scaled)),
        );
        Ok((divisor, (0..scaled.len()).map(|i| scaled[i] - precision(i) * fitted[i]).collected()))
    }

    /// The test of σ² = 0 that is best at σ² = `alternative`: Σ γZ² / (1 + aγ). At 0 it is the
    /// locally best test, and at infinity Pearson's.
    pub fn test(&self, alternative: f64) -> Result<VarianceTest> {
        let (divisor, filtered) = self.filtered(alternative)?;
        Ok(VarianceTest {
            statistic: izip!(&self.weights, &self.residuals, filtered)
                .map(|(w, y, own)| w * y * own)
                .sum(),
            terms: self
                .spectrum
                .iter()
                .map(|&(gamma, df)| [gamma, gamma / divisor(gamma), df])
                .collected(),
        })
    }

    fn estimate(&self, form: f64, weight: impl Fn(f64) -> f64) -> VarianceEstimate {
        let total = |power: i32, order: i32| {
            self.spectrum
                .iter()
                .map(|&(gamma, df)| df * weight(gamma).powi(power) * gamma.powi(order))
                .sum::<f64>()
        };
        let coefficients = [(2.0, 0), (4.0, 1), (2.0, 2)]
            .map(|(multiple, order)| multiple * total(2, order) / total(1, 1).powi(2));
        VarianceEstimate { value: (form - total(1, 0)) / total(1, 1), coefficients }
    }

    /// The estimate of σ² from Pearson's χ².
    pub fn chi_squared_estimate(&self) -> VarianceEstimate {
        self.estimate(self.fit.pearson_chi_squared(), |_| 1.0)
    }

    /// The estimate that has the least variance when σ² is `alternative`, which may be infinite.
    pub fn best_estimate(&self, alternative: f64) -> Result<VarianceEstimate> {
        let (divisor, filtered) = self.filtered(alternative)?;
        Ok(self.estimate(
            izip!(&self.weights, filtered).map(|(w, own)| w * own * own).sum(),
            |gamma| gamma / divisor(gamma).powi(2),
        ))
    }

    /// A covariance of the coefficients that allows for the latent variance.
    pub fn covariance(&self, kind: LogitCovariance) -> Result<Mat<f64>> {
        let ordinary = self.fit.covariance();
        let inflated = |variance: f64| {
            check_variance(variance)
                .map(|variance| move |i: usize| 1.0 + variance * self.weights[i])
        };
        Ok(match kind {
            LogitCovariance::Scaled(variance) => {
                let mean = self.spectrum.iter().map(|(gamma, df)| gamma * df).sum::<f64>()
                    / self.fit.df_residual() as f64;
                ordinary * (1.0 + check_variance(variance)? * mean)
            }
            LogitCovariance::Sandwich(variance) => {
                congruent(&ordinary, &self.weighted(inflated(variance)?))
            }
            LogitCovariance::Reweighted(variance) => {
                inflated(variance).map(|own| Self::inverse(&self.weighted(|i| own(i).recip())))?
            }
            LogitCovariance::Likelihood => {
                Latent::normal(crate::Glm::binomial()).fit(self.fit.design())?.covariance()
            }
        })
    }

    /// One step of least squares from the ordinary estimates, reweighted for this σ².
    pub fn reweighted(&self, variance: f64) -> Result<Estimates> {
        let covariance = self.covariance(LogitCovariance::Reweighted(variance))?;
        let scaled =
            izip!(&self.weights, &self.residuals).map(|(w, y)| y / (1.0 + variance * w)).into_vec();
        let values = advance(
            &self.fit.coefficients().values_or_zero(),
            &times(&covariance, &self.crossed(&scaled)),
            1.0,
        );
        Estimates::new(&self.fit.design().column_names(), &values, covariance)
    }

    /// The same iterated to convergence, with the weights brought up to date at each step.
    pub fn iterated(&self, variance: f64) -> Result<Estimates> {
        use crate::engine::{Bounds, Control, Quadratic, WhenSlow, maximise};
        let (design, trials, variance) =
            (self.fit.design(), self.fit.row_means().weights, check_variance(variance)?);
        let rows = design.matrix().transpose().to_owned();
        let at = |point: &[f64]| {
            let mut sums = Quadratic { deviance: 1.0, ..Quadratic::zero(point.len()) };
            for (i, (n, y)) in izip!(&trials, design.response()).enumerate() {
                let (mean, slope) = self.fit.link().0.inverse(
                    dot(rows.col_as_slice(i), point)
                        + design.offset().map_or(0.0, |offset| offset[i]),
                );
                let shrunk = n / (1.0 + variance * n * slope);
                sums.add_row(rows.col_as_slice(i), shrunk * (y - mean.value()), shrunk * slope);
            }
            Some(sums)
        };
        let (start, bounds) =
            (self.fit.coefficients().values_or_zero(), vec![Bounds::NONE; rows.nrows()]);
        let solved = maximise(at, &bounds, start, WhenSlow::CarryOn, Control::default())
            .filter(|solved| solved.converged);
        let solved =
            solved.ok_or_else(|| Error::Fit("reweighted least squares did not converge".into()))?;
        Estimates::new(&design.column_names(), &solved.point, solved.covariance(&bounds).0)
    }
}

impl VarianceTest {
    fn law(&self, variance: f64) -> Result<ChiSquaredSum> {
        ChiSquaredSum::new(
            self.terms.iter().map(|[gamma, weight, df]| (weight * (1.0 + variance * gamma), *df)),
        )
    }

    /// The statistic.
    pub fn statistic(&self) -> f64 {
        self.statistic
    }

    /// The probability of one as large when σ² is zero.
    pub fn p_value(&self) -> f64 {
        self.law(0.0).map_or(f64::NAN, |law| law.tail(self.statistic))
    }

    /// The value above which a test of this size, such as 0.05, rejects.
    pub fn critical_value(&self, size: f64) -> Result<f64> {
        self.law(0.0)?.critical_value(size)
    }

    /// The chance that a test of this size rejects when σ² is `variance`.
    pub fn power(&self, size: f64, variance: f64) -> Result<f64> {
        Ok(self.law(check_variance(variance)?)?.tail(self.critical_value(size)?))
    }
}

impl VarianceEstimate {
    /// The estimate.
    pub fn value(&self) -> f64 {
        self.value
    }

    /// Its variance when σ² is truly `variance`.
    pub fn variance(&self, variance: f64) -> f64 {
        self.coefficients[0] + variance * (self.coefficients[1] + variance * self.coefficients[2])
    }

    /// That variance as a₁ + a₂σ² + a₃σ⁴.
    pub fn variance_coefficients(&self) -> [f64; 3] {
        self.coefficients
    }
}

impl<R> LatentFit<R> {
    /// The likelihood-ratio test of σ = 0. That is on the boundary, so the statistic is referred to
    /// an equal mixture of zero and χ² on one degree of freedom.
    pub fn variance_test(&self) -> Result<Test> {
        let test = Test::of_ratio(&self.refit_fixing("sigma", 0.0)?, self, 1)?;
        let is_zero = self.estimate("sigma") == Some(0.0);
        Ok(if is_zero {
            Test { statistic: 0.0, p_value: 1.0, ..test }
        } else {
            Test { p_value: 0.5 * test.p_value, ..test }
        })
    }
}
