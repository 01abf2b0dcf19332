//! The built-in links. They choose between values and never branch, so that their loops vectorise.

use std::f64::consts::{PI, TAU};

use super::{LinkFunction, Mean, Tail};
use crate::linalg::elementary::{exp, ln};
use crate::numeric::distribution::{
    far_normal_hazard, ln_normal_tail, normal_quantile, normal_tail,
};

/// The mean of a symmetric distribution function, from its smaller and larger tails.
#[inline(always)]
fn from_tails(eta: f64, small: f64, large: f64) -> Mean {
    if eta < 0.0 {
        Mean::with_complement(small, large)
    } else {
        Mean::with_complement(large, small)
    }
}

fn symmetric_tail(eta: f64, ln_distance: f64, relative_slope: f64) -> Option<Tail> {
    Some(if eta < 0.0 {
        Tail::near_zero(ln_distance, relative_slope)
    } else {
        Tail::near_one(ln_distance, relative_slope)
    })
}

#[inline(always)]
fn positive(eta: f64) -> f64 {
    if eta > 0.0 { eta } else { f64::NAN }
}

pub(super) struct Identity;

impl LinkFunction for Identity {
    fn name(&self) -> String {
        "identity".into()
    }

    #[inline(always)]
    fn link(&self, mean: f64) -> f64 {
        mean
    }

    #[inline(always)]
    fn inverse(&self, eta: f64) -> (Mean, f64) {
        (Mean::new(eta), 1.0)
    }

    fn curvature(&self, _: f64) -> f64 {
        0.0
    }

    fn is_identity(&self) -> bool {
        true
    }
}

pub(super) struct Log;

impl LinkFunction for Log {
    fn name(&self) -> String {
        "log".into()
    }

    #[inline(always)]
    fn link(&self, mean: f64) -> f64 {
        ln(mean)
    }

    #[inline(always)]
    fn inverse(&self, eta: f64) -> (Mean, f64) {
        self.inverse_given(eta, exp(eta))
    }

    #[inline(always)]
    fn exponent(&self, eta: f64) -> Option<f64> {
        Some(eta)
    }

    #[inline(always)]
    fn inverse_given(&self, eta: f64, mean: f64) -> (Mean, f64) {
        // Near 0 the series keeps the digits that subtraction would lose.
        let complement = if eta.abs() < 1e-5 {
            -eta * (1.0 + eta * (0.5 + eta * (1.0 / 6.0)))
        } else {
            1.0 - mean
        };
        (Mean::with_complement(mean, complement), mean)
    }

    #[inline(always)]
    fn curvature(&self, eta: f64) -> f64 {
        exp(eta)
    }

    fn tail(&self, eta: f64) -> Option<Tail> {
        Some(Tail::near_zero(eta, 1.0))
    }
}

pub(super) struct Logit;

impl LinkFunction for Logit {
    fn name(&self) -> String {
        "logit".into()
    }

    #[inline(always)]
    fn link(&self, mean: f64) -> f64 {
        ln(mean / (1.0 - mean))
    }

    #[inline(always)]
    fn inverse(&self, eta: f64) -> (Mean, f64) {
        self.inverse_given(eta, exp(-eta.abs()))
    }

    #[inline(always)]
    fn exponent(&self, eta: f64) -> Option<f64> {
        Some(-eta.abs())
    }

    #[inline(always)]
    fn inverse_given(&self, eta: f64, odds: f64) -> (Mean, f64) {
        let large = 1.0 / (1.0 + odds);
        let small = odds * large;
        (from_tails(eta, small, large), small * large)
    }

    #[inline(always)]
    fn curvature(&self, eta: f64) -> f64 {
        let (mean, slope) = self.inverse(eta);
        slope * (mean.complement() - mean.value())
    }

    fn tail(&self, eta: f64) -> Option<Tail> {
        symmetric_tail(eta, -eta.abs(), 1.0)
    }
}

pub(super) struct Probit;

#[inline(always)]
fn normal_density(eta: f64) -> f64 {
    exp(-0.5 * eta * eta) * TAU.sqrt().recip()
}

impl LinkFunction for Probit {
    fn name(&self) -> String {
        "probit".into()
    }

    fn link(&self, mean: f64) -> f64 {
        normal_quantile(mean)
    }

    #[inline(always)]
    fn inverse(&self, eta: f64) -> (Mean, f64) {
        let small = normal_tail(eta.abs());
        (from_tails(eta, small, 1.0 - small), normal_density(eta))
    }

    #[inline(always)]
    fn curvature(&self, eta: f64) -> f64 {
        -eta * normal_density(eta)
    }

    fn tail(&self, eta: f64) -> Option<Tail> {
        symmetric_tail(eta, ln_normal_tail(eta.abs()), far_normal_hazard(eta.abs()))
    }
}

pub(super) struct Cloglog;

impl LinkFunction for Cloglog {
    fn name(&self) -> String {
        "cloglog".into()
    }

    fn link(&self, mean: f64) -> f64 {
        (-(-mean).ln_1p()).ln()
    }

    #[inline(always)]
    fn inverse(&self, eta: f64) -> (Mean, f64) {
        let hazard = exp(eta);
        let complement = exp(-hazard);
        // Kahan's way to 1 − exp(−h): the logarithm has the same rounding error, which cancels.
        let corrected = (complement - 1.0) * hazard / ln(complement);
        let small = if complement == 1.0 { hazard } else { corrected };
        (
            Mean::with_complement(if hazard < 0.5 { small } else { 1.0 - complement }, complement),
            hazard * complement,
        )
    }

    #[inline(always)]
    fn curvature(&self, eta: f64) -> f64 {
        let hazard = exp(eta);
        hazard * exp(-hazard) * (1.0 - hazard)
    }

    fn tail(&self, eta: f64) -> Option<Tail> {
        let hazard = exp(eta).min(1e150);
        Some(if eta < 0.0 { Tail::near_zero(eta, 1.0) } else { Tail::near_one(-hazard, hazard) })
    }
}

pub(super) struct Cauchit;

impl LinkFunction for Cauchit {
    fn name(&self) -> String {
        "cauchit".into()
    }

    fn link(&self, mean: f64) -> f64 {
        let tail = mean.min(1.0 - mean);
        if tail < 0.0 { f64::NAN } else { (PI * tail).tan().recip().copysign(mean - 0.5) }
    }

    fn inverse(&self, eta: f64) -> (Mean, f64) {
        let small = eta.abs().recip().atan() / PI;
        (from_tails(eta, small, 1.0 - small), 1.0 / (PI * (1.0 + eta * eta)))
    }

    fn curvature(&self, eta: f64) -> f64 {
        -2.0 * eta / (PI * (1.0 + eta * eta).powi(2))
    }
}

/// A power link from its name, η of μ, μ and dμ/dη of η, and d²μ/dη² of η.
macro_rules! power_link {
    (
        $link:ident $name:literal,
        |$mean:ident| $forward:expr,
        |$eta:ident| $inverse:expr,
        $curvature:expr
    ) => {
        pub(super) struct $link;

        impl LinkFunction for $link {
            fn name(&self) -> String {
                $name.into()
            }

            #[inline(always)]
            fn link(&self, $mean: f64) -> f64 {
                $forward
            }

            #[inline(always)]
            fn inverse(&self, $eta: f64) -> (Mean, f64) {
                let (mean, slope) = $inverse;
                (Mean::new(mean), slope)
            }

            #[inline(always)]
            fn curvature(&self, $eta: f64) -> f64 {
                $curvature
            }
        }
    };
}

power_link!(
    Sqrt "sqrt",
    |mean| mean.sqrt(),
    |eta| (positive(eta) * eta, 2.0 * eta),
    if eta > 0.0 { 2.0 } else { f64::NAN }
);
power_link!(
    Inverse "inverse",
    |mean| mean.recip(),
    |eta| (eta.recip(), -eta.recip().powi(2)),
    2.0 * eta.recip().powi(3)
);
power_link!(
    InverseSquare "inverse-square",
    |mean| if mean < 0.0 { f64::NAN } else { mean.powi(-2) },
    |eta| (positive(eta).sqrt().recip(), -0.5 * positive(eta).sqrt().recip().powi(3)),
    0.75 * eta.sqrt().recip().powi(5)
);

pub(super) struct Power(pub f64);

impl LinkFunction for Power {
    fn name(&self) -> String {
        format!("power({})", self.0)
    }

    #[inline(always)]
    fn link(&self, mean: f64) -> f64 {
        exp(self.0 * ln(mean))
    }

    #[inline(always)]
    fn inverse(&self, eta: f64) -> (Mean, f64) {
        let mean = exp(ln(positive(eta)) / self.0);
        (Mean::new(mean), mean / (self.0 * eta))
    }

    #[inline(always)]
    fn curvature(&self, eta: f64) -> f64 {
        self.inverse(eta).1 * (self.0.recip() - 1.0) / eta
    }
}

pub(super) struct Closures<A, B, C> {
    pub name: String,
    pub link: A,
    pub inverse: B,
    pub slope: C,
}

impl<A, B, C> LinkFunction for Closures<A, B, C>
where
    A: Fn(f64) -> f64 + Send + Sync + 'static,
    B: Fn(f64) -> f64 + Send + Sync + 'static,
    C: Fn(f64) -> f64 + Send + Sync + 'static,
{
    fn name(&self) -> String {
        self.name.clone()
    }

    #[inline(always)]
    fn link(&self, mean: f64) -> f64 {
        (self.link)(mean)
    }

    #[inline(always)]
    fn inverse(&self, eta: f64) -> (Mean, f64) {
        (Mean::new((self.inverse)(eta)), (self.slope)(eta))
    }
}
