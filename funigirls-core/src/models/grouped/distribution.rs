//! The distributions that counts in cells may come from.

use std::f64::consts::{PI, SQRT_2};
use std::fmt;
use std::sync::Arc;

use crate::numeric::differences::slope;
use crate::numeric::distribution::{gamma_probability, gamma_tail, normal_density, normal_tail};
use crate::numeric::parameter::Parameter;
use crate::runtime::items::Items;

/// P(X ≤ x) and P(X > x) for parameters on their inner scales. It also writes the derivatives of
/// the first.
type Tails = dyn Fn(f64, &[f64], &mut [f64]) -> [f64; 2] + Send + Sync;
/// Parameters, on their inner scales, that give about this mean and standard deviation.
type Start = dyn Fn(f64, f64) -> Vec<f64> + Send + Sync;

/// A continuous distribution with named parameters. It is cheap to clone.
#[derive(Clone)]
pub struct Distribution {
    pub(crate) name: String,
    pub(super) parameters: Vec<Parameter>,
    pub(super) tails: Arc<Tails>,
    pub(super) start: Arc<Start>,
}

/// A standard law's two tails and density.
type Standard = fn(f64) -> ([f64; 2], f64);

fn mirrored(z: f64, small: f64, density: f64) -> ([f64; 2], f64) {
    (if z < 0.0 { [small, 1.0 - small] } else { [1.0 - small, small] }, density)
}

fn normal(z: f64) -> ([f64; 2], f64) {
    mirrored(z, normal_tail(z.abs()), normal_density(z))
}

/// The law of the logarithm of an exponential variable.
fn extreme(z: f64) -> ([f64; 2], f64) {
    ([-(-z.exp()).exp_m1(), (-z.exp()).exp()], (z - z.exp()).exp())
}

/// `z` and the law there, with no density at an infinite bound.
fn standardised(law: Standard, z: f64) -> (f64, [f64; 2], f64) {
    if z.is_infinite() {
        return (0.0, mirrored(z, 0.0, 0.0).0, 0.0);
    }
    let (tails, density) = law(z);
    (z, tails, density)
}

fn logarithm(x: f64) -> f64 {
    x.max(0.0).ln()
}

impl Distribution {
    /// A distribution of your own, from P(X ≤ x) and P(X > x) for finite x. Giving both keeps far
    /// cells accurate. A fit starts from the parameters' own starts; for a mixture, give
    /// [`moments`](Self::moments) too.
    pub fn from_fn<const N: usize>(
        name: &str,
        parameters: [Parameter; N],
        tails: impl Fn(f64, [f64; N]) -> [f64; 2] + Send + Sync + 'static,
    ) -> Self {
        let (scales, start) = (
            parameters.clone().map(|own| own.scale),
            parameters.clone().map(|own| own.scale.inward(own.start)),
        );
        let tails = move |x: f64, inner: &[f64], gradient: &mut [f64]| {
            let with = |k: usize, value: f64| {
                tails(
                    x,
                    std::array::from_fn(|j| {
                        scales[j].outward(if j == k { value } else { inner[j] }).0
                    }),
                )
            };
            if x.is_infinite() {
                gradient.fill(0.0);
                return mirrored(x, 0.0, 0.0).0;
            }
            let both = with(N, 0.0);
            let (side, sign) = if both[0] < both[1] { (0, 1.0) } else { (1, -1.0) };
            for (k, out) in gradient.iter_mut().enumerate() {
                *out = sign
                    * slope(|value| with(k, value)[side], inner[k], 1e-4 * inner[k].abs().max(0.1));
            }
            both
        };
        Self {
            name: name.into(),
            parameters: parameters.into(),
            tails: Arc::new(tails),
            start: Arc::new(move |_, _| start.into()),
        }
    }

    /// Says which parameters give about a mean and a standard deviation, for starting values.
    #[must_use]
    pub fn moments<const N: usize>(
        self,
        parameters: impl Fn(f64, f64) -> [f64; N] + Send + Sync + 'static,
    ) -> Self {
        let own = self.parameters.clone();
        let start = move |mean, spread| {
            let given = parameters(mean, spread);
            own.iter()
                .enumerate()
                .map(|(k, own)| own.scale.inward(*given.get(k).unwrap_or(&own.start)))
                .collect()
        };
        Self { start: Arc::new(start), ..self }
    }

    fn with_tails(
        name: &str,
        parameters: &[&str],
        tails: impl Fn(f64, &[f64], &mut [f64]) -> [f64; 2] + Send + Sync + 'static,
    ) -> Self {
        let parameter = |&name: &&str| {
            if name == "location" {
                Parameter::new(name, 0.0)
            } else {
                Parameter::positive(name, 1.0)
            }
        };
        let count = parameters.len();
        Self {
            name: name.into(),
            parameters: parameters.iter().map(parameter).collected(),
            tails: Arc::new(tails),
            start: Arc::new(move |_, _| vec![0.0; count]),
        }
    }

    fn location_scale(name: &str, law: Standard, transform: fn(f64) -> f64) -> Self {
        Self::with_tails(name, &["location", "scale"], move |x, inner, gradient| {
            let precision = (-inner[1]).exp();
            let (z, tails, density) = standardised(law, (transform(x) - inner[0]) * precision);
            gradient.copy_from_slice(&[-density * precision, -density * z]);
            tails
        })
    }

    /// With mean `location` and standard deviation `scale`.
    pub fn normal() -> Self {
        Self::location_scale("normal", normal, |x| x).moments(|mean, spread| [mean, spread])
    }

    /// Its logarithm has mean `location` and standard deviation `scale`.
    pub fn log_normal() -> Self {
        Self::location_scale("log-normal", normal, logarithm).moments(|mean, spread| {
            let variance = (spread / mean).powi(2).ln_1p();
            [mean.ln() - 0.5 * variance, variance.sqrt()]
        })
    }

    /// With P(X ≤ x) = 1 / (1 + exp(−(x − `location`) / `scale`)).
    pub fn logistic() -> Self {
        let law = |z: f64| {
            let small = 1.0 / (1.0 + z.abs().exp());
            mirrored(z, small, small * (1.0 - small))
        };
        Self::location_scale("logistic", law, |x| x)
            .moments(|mean, spread| [mean, spread * 3_f64.sqrt() / PI])
    }

    /// With mean `location` and standard deviation `scale`, so that it can share both with a
    /// normal.
    pub fn laplace() -> Self {
        let law = |z: f64| {
            let small = 0.5 * (-SQRT_2 * z.abs()).exp();
            mirrored(z, small, SQRT_2 * small)
        };
        Self::location_scale("laplace", law, |x| x).moments(|mean, spread| [mean, spread])
    }

    /// With mean `scale`.
    pub fn exponential() -> Self {
        let tails = |x, inner: &[f64], gradient: &mut [f64]| {
            let (_, tails, density) = standardised(extreme, logarithm(x) - inner[0]);
            gradient[0] = -density;
            tails
        };
        Self::with_tails("exponential", &["scale"], tails).moments(|mean, _| [mean])
    }

    /// With P(X > x) = exp(−(x / `scale`)^`shape`).
    pub fn weibull() -> Self {
        let tails = |x, inner: &[f64], gradient: &mut [f64]| {
            let (z, tails, density) =
                standardised(extreme, inner[0].exp() * (logarithm(x) - inner[1]));
            gradient.copy_from_slice(&[density * z, -density * inner[0].exp()]);
            tails
        };
        Self::with_tails("weibull", &["shape", "scale"], tails).moments(|mean, spread| {
            let shape = (mean / spread).powf(1.086).min(PI / 6_f64.sqrt() * mean / spread);
            [shape, mean / libm::tgamma(1.0 + shape.recip())]
        })
    }

    /// With mean `shape` × `scale`.
    pub fn gamma() -> Self {
        let parameters = ["shape", "scale"].map(|name| Parameter::positive(name, 1.0));
        Self::from_fn("gamma", parameters, |x, [shape, scale]| {
            [gamma_probability(shape, x / scale), gamma_tail(shape, x / scale)]
        })
        .moments(|mean, spread| [(mean / spread).powi(2), spread * spread / mean])
    }

    /// Gives `each` the probability of each cell in turn, from whichever tail is smaller there,
    /// and its derivatives.
    pub(super) fn cells(
        &self,
        bounds: impl Iterator<Item = [f64; 2]>,
        inner: &[f64],
        mut each: impl FnMut(f64, &[f64]),
    ) {
        let mut work = vec![0.0; 2 * inner.len()];
        let (mut at_lower, mut at_upper) = work.split_at_mut(inner.len());
        let (mut edge, mut above) = (f64::NAN, [0.0; 2]);
        for [lower, upper] in bounds {
            // Cells that touch share a bound.
            std::mem::swap(&mut at_lower, &mut at_upper);
            let below = if lower == edge { above } else { (self.tails)(lower, inner, at_lower) };
            (edge, above) = (upper, (self.tails)(upper, inner, at_upper));
            at_lower.iter_mut().zip(&*at_upper).for_each(|(lower, upper)| *lower = upper - *lower);
            let chance =
                if below[1] < above[0] { below[1] - above[1] } else { above[0] - below[0] };
            each(chance, at_lower);
        }
    }
}

impl fmt::Debug for Distribution {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Distribution({})", self.name)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cell_derivatives_agree_with_differences() {
        use Distribution as D;
        for law in [
            D::normal(),
            D::log_normal(),
            D::logistic(),
            D::laplace(),
            D::exponential(),
            D::weibull(),
            D::gamma(),
        ] {
            let cells = |inner: &[f64]| {
                let (bounds, mut all) =
                    ([[0.0, 0.7], [0.7, 2.0], [30.0, f64::INFINITY]], Vec::new());
                law.cells(bounds.into_iter(), inner, |chance, slopes| {
                    all.push((chance, slopes.to_vec()))
                });
                all
            };
            let inner = &[0.4, 0.2][..law.parameters.len()];
            for (cell, (chance, gradient)) in cells(inner).into_iter().enumerate() {
                for k in 0..inner.len() {
                    let moved =
                        |x| cells(&[&inner[..k], &[x], &inner[k + 1..]].concat())[cell].0.ln();
                    let ratio = gradient[k] / chance / slope(moved, inner[k], 1e-4);
                    assert!((ratio - 1.0).abs() < 1e-6, "{law:?}, cell {cell}");
                }
            }
        }
    }
}
