//! The distribution of a weighted sum of χ² variables.

use faer::c64;

use crate::numeric::calculus::root;
use crate::runtime::items::Items;
use crate::{Error, Result};

/// The distribution of Σ wₖ χ²(dfₖ), for independent terms with positive weights.
///
/// ```
/// use funigirls::prelude::*;
/// use funigirls::ChiSquaredSum;
///
/// let law = ChiSquaredSum::new([(2.0, 1.0), (0.5, 3.0)])?;
/// assert!((law.tail(law.critical_value(1e-20)?) / 1e-20 - 1.0).abs() < 1e-6);
/// # Ok::<(), funigirls::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct ChiSquaredSum {
    /// The weights over the largest, with their degrees of freedom.
    terms: Vec<(f64, f64)>,
    largest: f64,
}

impl ChiSquaredSum {
    /// From each term's weight and degrees of freedom, which must be positive.
    pub fn new(terms: impl IntoIterator<Item = (f64, f64)>) -> Result<Self> {
        let terms = Vec::from_iter(terms);
        if terms.is_empty()
            || !terms
                .iter()
                .all(|&(weight, df)| weight > 0.0 && df > 0.0 && (weight + df).is_finite())
        {
            return Err(Error::Argument(
                "a sum of χ² variables needs terms, with positive weights and degrees of freedom"
                    .into(),
            ));
        }
        let largest = terms.iter().map(|term| term.0).fold(0.0, f64::max);
        Ok(Self {
            terms: terms.into_iter().map(|(weight, df)| (weight / largest, df)).collected(),
            largest,
        })
    }

    fn total(&self, f: impl Fn(f64) -> f64) -> f64 {
        self.terms.iter().map(|&(weight, df)| df * f(weight)).sum()
    }

    /// P(X > x), to about twelve significant digits however small it is.
    ///
    /// It inverts the moment generating function along a hyperbola through the saddlepoint, where
    /// nothing cancels and the trapezium rule converges geometrically.
    pub fn tail(&self, x: f64) -> f64 {
        const STEP: f64 = 0.04;
        let x = x / self.largest;
        if !(x > 1e-290 && x < 1e15) {
            return if x.is_nan() { x } else { f64::from(x < 1.0) };
        }
        // The pole at zero splits the saddlepoint in two, one for each tail.
        let is_upper = x > self.total(|weight| weight);
        let (mut low, mut high) =
            if is_upper { (0.0, 0.5) } else { (-(2.0 + self.total(|_| 1.0)) / x, 0.0) };
        for _ in 0..64 {
            let t = 0.5 * (low + high);
            *if self.total(|weight| weight / (1.0 - 2.0 * weight * t)) - x - 1.0 / t > 0.0 {
                &mut high
            } else {
                &mut low
            } = t;
        }
        let saddle = 0.5 * (low + high);
        let width = saddle.abs()
            / (1.0
                + self.total(|weight| {
                    2.0 * (saddle * weight / (1.0 - 2.0 * weight * saddle)).powi(2)
                }))
            .sqrt();
        let exponent = |t: c64| {
            self.terms
                .iter()
                .map(|&(weight, df)| (1.0 - t * (2.0 * weight)).ln() * (-0.5 * df))
                .sum::<c64>()
                - t * x
        };
        let height = exponent(saddle.into()).re;
        let at = |v: f64| {
            let t = c64::new(0.5 * (v.cosh() - 1.0), v.sinh()) * width + saddle;
            (exponent(t) - height).exp() * c64::new(0.5 * v.sinh(), v.cosh()) * width / t
        };
        let terms =
            (1..2000).map(|k| at(STEP * f64::from(k))).take_while(|term| term.norm() > 1e-19);
        let part = (0.5 * at(0.0).im + terms.map(|term| term.im).sum::<f64>()) * STEP
            / std::f64::consts::PI
            * height.exp();
        if is_upper { part } else { 1.0 + part }
    }

    /// The x whose [`tail`](Self::tail) is this probability.
    pub fn critical_value(&self, tail: f64) -> Result<f64> {
        let wrong =
            || Error::Argument(format!("a probability lies between 0 and 1, but this is {tail}"));
        let miss = |x: f64| self.tail(x).max(f64::MIN_POSITIVE).ln() - tail.ln();
        let beyond = (0..60)
            .map(|doublings| self.largest * self.total(|weight| weight) * 2_f64.powi(doublings))
            .find(|&x| miss(x) < 0.0);
        let beyond = beyond.filter(|_| tail < 1.0).ok_or_else(wrong)?;
        root(|x| Some(miss(x)), [(0.0, -tail.ln()), (beyond, miss(beyond))]).ok_or_else(wrong)
    }
}
