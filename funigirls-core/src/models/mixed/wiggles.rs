//! What is reported of each smooth: its degrees of freedom, its test, and a check of its size.

use faer::Mat;
use itertools::izip;

use super::blocks::Placed;
use super::rows::RowsAt;
use crate::data::{Name, Numbers};
use crate::linalg::{congruent, dot, eigenvectors, tabulate, times};
use crate::numeric::distribution::{chi_squared_tail, f_tail};
use crate::runtime::items::Items;
use crate::runtime::order::Order;

/// One smooth of a fit, or one level's of a smooth with a `by` factor.
#[derive(Clone, Debug)]
pub struct SmoothTerm {
    name: String,
    effective_df: f64,
    reference_df: f64,
    statistic: f64,
    p_value: Option<f64>,
    pub(crate) variables: Vec<(Name, Numbers)>,
    pub(crate) by: Option<Numbers>,
    pub(super) covariance: Mat<f64>,
}

impl SmoothTerm {
    /// Such as `s(x)` or `s(x):site[north]`.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Its effective degrees of freedom, which are 1 for a straight line.
    pub fn effective_df(&self) -> f64 {
        self.effective_df
    }

    /// The degrees of freedom of its test.
    pub fn reference_df(&self) -> f64 {
        self.reference_df
    }

    /// χ² or, if the dispersion was estimated, F.
    pub fn statistic(&self) -> f64 {
        self.statistic
    }

    /// That of Wood's test (2013) that the whole smooth is zero.
    pub fn p_value(&self) -> Option<f64> {
        self.p_value
    }

    /// `df` are its two kinds of degrees of freedom, and `products` those of its weighted columns.
    pub(super) fn new(
        placed: &Placed,
        df: [f64; 2],
        products: &Mat<f64>,
        covariance: Mat<f64>,
        df_residual: Option<f64>,
    ) -> Self {
        let (values, vectors) = eigenvectors(products);
        let root = tabulate(values.len(), products.ncols(), |i, j| {
            values[i].max(0.0).sqrt() * vectors[(j, i)]
        });
        let ((variances, axes), curve) = (
            eigenvectors(&congruent(&root, &covariance)),
            times(&root, &placed.smooth.coefficients),
        );
        let usable = (0..variances.len())
            .rev()
            .take_while(|&k| variances[k] > 1e-14 * variances[variances.len() - 1]);
        let scores =
            usable.map(|k| dot(axes.col_as_slice(k), &curve) / variances[k].sqrt()).into_vec();
        // The last whole direction shares its weight with the next, in a way that keeps the mean and
        // the variance of χ². The sign of their product is arbitrary, so both are tried.
        let rank = df[1].max(1.0).min(scores.len() as f64);
        let (whole, part) = (rank as usize, rank.fract());
        let sure = dot(&scores[..whole], &scores[..whole]);
        let (next, shared) = scores.get(whole).map_or((0.0, 0.0), |next| {
            (part * next * next, (2.0 * part * (1.0 - part)).sqrt() * next * scores[whole - 1])
        });
        let tail = |own: f64| {
            df_residual
                .map_or_else(|| chi_squared_tail(own, rank), |df| f_tail(own / rank, rank, df))
        };
        Self {
            name: placed.label.clone(),
            effective_df: df[0],
            reference_df: rank,
            statistic: (sure + next) / if df_residual.is_some() { rank } else { 1.0 },
            p_value: Some(0.5 * (tail(sure + next + shared) + tail(sure + next - shared)))
                .filter(|own| own.is_finite() && whole > 0),
            variables: placed.variables.clone(),
            by: placed.by.clone(),
            covariance,
        }
    }

    /// Whether residuals that are neighbours in its variable are clearly alike or, with several
    /// variables, whether it uses nearly all its columns.
    pub(super) fn looks_too_small(&self, rows: &RowsAt) -> bool {
        const MOST_ROWS: usize = 5000;
        let [(_, x)] = &self.variables[..] else {
            return self.effective_df > 0.9 * self.covariance.ncols() as f64;
        };
        let used = (0..x.len()).step_by(x.len().div_ceil(MOST_ROWS)).filter(|&row| {
            rows.information[row] > 0.0 && self.by.as_ref().is_none_or(|by| by[row] != 0.0)
        });
        let residuals = used
            .rising(|&row| x[row])
            .into_iter()
            .map(|row| rows.scores[row] / rows.information[row].sqrt())
            .into_vec();
        let products = izip!(&residuals, residuals.iter().skip(1)).map(|(a, b)| a * b).into_vec();
        products.iter().sum::<f64>() > 3.5 * dot(&products, &products).sqrt()
    }
}
