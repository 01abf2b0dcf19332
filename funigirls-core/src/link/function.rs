//! What a link must say about itself.

/// A mean together with one minus it, so that a probability near 1 keeps all its digits.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Mean {
    value: f64,
    complement: f64,
}

impl Mean {
    /// A mean whose complement is found by subtraction.
    #[inline(always)]
    pub fn new(value: f64) -> Self {
        Self { value, complement: 1.0 - value }
    }

    /// A mean whose complement is known more exactly than that.
    #[inline(always)]
    pub fn with_complement(value: f64, complement: f64) -> Self {
        Self { value, complement }
    }

    /// μ.
    #[inline(always)]
    pub fn value(self) -> f64 {
        self.value
    }

    /// 1 − μ.
    #[inline(always)]
    pub fn complement(self) -> f64 {
        self.complement
    }
}

/// A mean so near 0 or 1 that only the logarithm of the distance can be held.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Tail {
    pub(crate) near_one: bool,
    pub(crate) ln_distance: f64,
    pub(crate) relative_slope: f64,
}

impl Tail {
    /// From ln μ, and dμ/dη divided by μ.
    pub fn near_zero(ln_mean: f64, relative_slope: f64) -> Self {
        Self { near_one: false, ln_distance: ln_mean, relative_slope }
    }

    /// From ln(1 − μ), and dμ/dη divided by 1 − μ.
    pub fn near_one(ln_complement: f64, relative_slope: f64) -> Self {
        Self { near_one: true, ln_distance: ln_complement, relative_slope }
    }
}

/// A link function, for one value at a time. Wrap it with [`Link::new`](crate::Link::new).
///
/// Fits call it in loops over blocks of rows, compiled for the machine's vector instructions.
pub trait LinkFunction: Send + Sync + 'static {
    /// What summaries call it.
    fn name(&self) -> String;

    /// η for a mean.
    fn link(&self, mean: f64) -> f64;

    /// The mean for η, and dμ/dη. The mean is NaN where η is not allowed.
    fn inverse(&self, eta: f64) -> (Mean, f64);

    /// The x for which [`inverse`](Self::inverse) needs eˣ, if it always needs one. This only saves
    /// time: fits find those powers together, and give each to `inverse_given`.
    #[inline(always)]
    fn exponent(&self, eta: f64) -> Option<f64> {
        let _ = eta;
        None
    }

    /// The inverse, given e to the power of [`exponent`](Self::exponent).
    #[inline(always)]
    fn inverse_given(&self, eta: f64, power: f64) -> (Mean, f64) {
        let _ = power;
        self.inverse(eta)
    }

    /// d²μ/dη². By default, a difference of slopes.
    fn curvature(&self, eta: f64) -> f64 {
        let step = 1e-5 * if eta == 0.0 { 1.0 } else { eta.abs().min(1.0) };
        (self.inverse(eta + step).1 - self.inverse(eta - step).1) / (2.0 * step)
    }

    /// The mean where [`inverse`](Self::inverse) underflows, which is asked for only there.
    /// Without it such values of η are out of bounds.
    fn tail(&self, eta: f64) -> Option<Tail> {
        let _ = eta;
        None
    }

    /// Whether η = μ, which lets searches among normal models work from cross-products.
    fn is_identity(&self) -> bool {
        false
    }
}
