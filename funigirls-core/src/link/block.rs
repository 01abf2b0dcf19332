//! Any link over a block of rows, for one dynamic call.

use itertools::izip;
use pulp::Arch;

use super::{LinkFunction, Mean};
use crate::linalg::elementary::exp_all;
use crate::linalg::vectorised;

/// A block's means, their complements, and dμ/dη.
pub(crate) struct Means<'a> {
    pub values: &'a mut [f64],
    pub complements: &'a mut [f64],
    pub slopes: &'a mut [f64],
}

impl Means<'_> {
    #[inline(always)]
    pub fn iter(&self) -> impl Iterator<Item = Mean> {
        self.values
            .iter()
            .zip(&*self.complements)
            .map(|(&value, &complement)| Mean::with_complement(value, complement))
    }

    #[inline(always)]
    pub fn get(&self, row: usize) -> Mean {
        Mean::with_complement(self.values[row], self.complements[row])
    }
}

pub(crate) trait BlockLink: LinkFunction + std::any::Any {
    fn means(&self, arch: Arch, eta: &[f64], out: &mut Means);

    /// With the system's exponential, which is the quicker for one value.
    fn mean_of_one(&self, eta: f64) -> f64;

    /// Turns means into linear predictors.
    fn link_all(&self, arch: Arch, means: &mut [f64]);

    fn curvatures(&self, arch: Arch, eta: &[f64], out: &mut [f64]);
}

impl<L: LinkFunction> BlockLink for L {
    fn means(&self, arch: Arch, eta: &[f64], out: &mut Means) {
        #[inline(always)]
        fn fill(
            link: &impl LinkFunction,
            eta: &[f64],
            values: &mut [f64],
            complements: &mut [f64],
            slopes: &mut [f64],
        ) {
            let is_exponential = link.exponent(0.0).is_some();
            if is_exponential {
                for (value, &eta) in values.iter_mut().zip(eta) {
                    *value = link.exponent(eta).unwrap_or(f64::NAN);
                }
                exp_all(values, slopes);
            }
            for (&eta, value, complement, slope) in izip!(eta, values, complements, slopes) {
                let (mean, derivative) = if is_exponential {
                    link.inverse_given(eta, *value)
                } else {
                    link.inverse(eta)
                };
                (*value, *complement, *slope) = (mean.value(), mean.complement(), derivative);
            }
        }
        vectorised(
            arch,
            #[inline(always)]
            || fill(self, eta, out.values, out.complements, out.slopes),
        );
    }

    fn mean_of_one(&self, eta: f64) -> f64 {
        self.exponent(eta)
            .map_or_else(|| self.inverse(eta), |own| self.inverse_given(eta, own.exp()))
            .0
            .value()
    }

    fn link_all(&self, arch: Arch, means: &mut [f64]) {
        vectorised(
            arch,
            #[inline(always)]
            || {
                for mean in means {
                    *mean = self.link(*mean);
                }
            },
        );
    }

    fn curvatures(&self, arch: Arch, eta: &[f64], out: &mut [f64]) {
        vectorised(
            arch,
            #[inline(always)]
            || {
                for (out, &eta) in out.iter_mut().zip(eta) {
                    *out = self.curvature(eta);
                }
            },
        );
    }
}
