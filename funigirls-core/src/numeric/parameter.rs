//! Named parameters, with their ranges and scales.

use crate::{Error, Result};

/// The range of a parameter, which is fixed if that is one point.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Bounds {
    pub lower: f64,
    pub upper: f64,
}

impl Bounds {
    pub const NONE: Self = Self { lower: f64::NEG_INFINITY, upper: f64::INFINITY };

    pub fn at(value: f64) -> Self {
        Self { lower: value, upper: value }
    }

    pub fn is_fixed(self) -> bool {
        self.lower == self.upper
    }

    pub fn clamp(self, value: f64) -> f64 {
        value.clamp(self.lower, self.upper)
    }

    /// Whether a parameter with this score cannot move.
    pub fn holds(self, value: f64, score: f64) -> bool {
        self.is_fixed()
            || (value <= self.lower && score <= 0.0)
            || (value >= self.upper && score >= 0.0)
    }
}

/// The function of a parameter that is optimised, and that a formula for it is linear in.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Scale {
    Natural,
    Log,
    /// It makes an infinite limit an ordinary bound.
    Reciprocal,
    /// For a correlation over a time of 1: Fisher's z of the correlation over this time.
    Decay(f64),
}

impl Scale {
    pub fn inward(self, natural: f64) -> f64 {
        match self {
            Self::Natural => natural,
            Self::Log => natural.ln(),
            Self::Reciprocal => natural.recip(),
            Self::Decay(time) => natural.abs().powf(time).atanh().copysign(natural),
        }
    }

    /// The natural value, and its derivative.
    pub fn outward(self, inner: f64) -> (f64, f64) {
        match self {
            Self::Natural => (inner, 1.0),
            Self::Log => (inner.exp(), inner.exp()),
            Self::Reciprocal => (inner.recip(), -inner.recip().powi(2)),
            Self::Decay(time) => {
                let (size, power) = (inner.tanh().abs(), time.recip());
                (
                    size.powf(power).copysign(inner),
                    power * size.powf(power - 1.0) / inner.cosh().powi(2),
                )
            }
        }
    }

    pub fn label(self, name: &str) -> String {
        match self {
            Self::Natural | Self::Decay(_) => name.into(),
            Self::Log => format!("log({name})"),
            Self::Reciprocal => format!("1/{name}"),
        }
    }
}

/// A parameter of a link, likelihood, distribution or correlation of your own.
#[derive(Clone, Debug, PartialEq)]
#[must_use]
pub struct Parameter {
    pub(crate) name: std::sync::Arc<str>,
    pub(crate) start: f64,
    pub(crate) range: Bounds,
    pub(crate) scale: Scale,
}

impl Parameter {
    /// A parameter that can take any value, and a value to start from.
    pub fn new(name: &str, start: f64) -> Self {
        Self { name: name.into(), start, range: Bounds::NONE, scale: Scale::Natural }
    }

    /// A parameter that is above zero. A formula for it is linear in its logarithm.
    pub fn positive(name: &str, start: f64) -> Self {
        Self { scale: Scale::Log, ..Self::new(name, start).bounded(0.0, f64::INFINITY) }
    }

    /// Keeps it in this range, whose ends it may reach.
    pub fn bounded(self, lower: f64, upper: f64) -> Self {
        Self { range: Bounds { lower, upper }, ..self }
    }

    /// A positive parameter for which infinity is a proper limit.
    pub(crate) fn up_to_infinity(name: &str, start: f64) -> Self {
        Self { scale: Scale::Reciprocal, ..Self::positive(name, start) }
    }

    /// The range on the inner scale.
    pub(crate) fn bounds(&self) -> Bounds {
        let [a, b] = [self.range.lower, self.range.upper].map(|end| self.scale.inward(end));
        Bounds { lower: a.min(b), upper: a.max(b) }
    }

    pub(crate) fn narrow(&mut self, wanted: Bounds) -> Result<()> {
        let range = Bounds {
            lower: wanted.lower.max(self.range.lower),
            upper: wanted.upper.min(self.range.upper),
        };
        let is_usable = !range.is_fixed() || self.scale.inward(range.lower).is_finite();
        if !(wanted.lower <= wanted.upper && range.lower <= range.upper && is_usable) {
            let Bounds { lower, upper } = self.range;
            let asked = if wanted.is_fixed() {
                format!("be {}", wanted.lower)
            } else {
                format!("lie from {} to {}", wanted.lower, wanted.upper)
            };
            return Err(Error::Argument(format!(
                "`{}` cannot {asked}; its range is {lower} to {upper}",
                self.name
            )));
        }
        self.range = range;
        Ok(())
    }
}
