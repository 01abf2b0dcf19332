//! Standard laws of an error term, in logarithms that keep their digits far into the tails.

use std::f64::consts::TAU;

use super::distribution::{ln_normal_tail, normal_quantile};
use super::jet::Jet;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Standard {
    Normal,
    Logistic,
    /// That of the logarithm of an exponential variable.
    Extreme,
}

impl Standard {
    pub fn ln_density<const N: usize>(self, z: Jet<N>) -> Jet<N> {
        match self {
            Self::Normal => z.chain([-0.5 * (z.value * z.value + TAU.ln()), -z.value, -1.0]),
            Self::Logistic => self.ln_above(z) + self.ln_below(z),
            Self::Extreme => z - z.exp(),
        }
    }

    pub fn ln_above<const N: usize>(self, z: Jet<N>) -> Jet<N> {
        match self {
            Self::Normal => {
                let tail = ln_normal_tail(z.value);
                let hazard = (self.ln_density(z).value - tail).exp();
                z.chain([tail, -hazard, hazard * (z.value - hazard)])
            }
            Self::Logistic => -z.softplus(),
            Self::Extreme => -z.exp(),
        }
    }

    pub fn ln_below<const N: usize>(self, z: Jet<N>) -> Jet<N> {
        match self {
            Self::Extreme if z.value < -36.0 => z,
            Self::Extreme if z.value > 7.0 => Jet::constant(0.0),
            Self::Extreme => self.ln_above(z).ln_complement(),
            _ => self.ln_above(-z),
        }
    }

    /// An end that is `None` is open.
    pub fn ln_between<const N: usize>(self, from: Option<Jet<N>>, to: Option<Jet<N>>) -> Jet<N> {
        let (larger, smaller) = match (from, to) {
            (None, None) => return Jet::constant(0.0),
            (Some(from), None) => return self.ln_above(from),
            (None, Some(to)) => return self.ln_below(to),
            (Some(from), Some(to)) if to.value < 0.0 => (self.ln_below(to), self.ln_below(from)),
            (Some(from), Some(to)) => (self.ln_above(from), self.ln_above(to)),
        };
        let gap = smaller - larger;
        if gap.value < -700.0 { larger } else { larger + gap.ln_complement() }
    }

    pub fn quantile(self, share: f64) -> f64 {
        match self {
            Self::Normal => normal_quantile(share),
            Self::Logistic => (share / (1.0 - share)).ln(),
            Self::Extreme => (-(-share).ln_1p()).ln(),
        }
    }
}
