//! A shared run of numbers.

use std::ops::Deref;
use std::sync::Arc;

use super::Buffer;

/// Numbers that are cheap to clone. NaN marks a missing one.
#[derive(Clone, Debug)]
pub(crate) struct Numbers {
    values: Arc<Buffer>,
    finite: bool,
}

impl Numbers {
    /// For a caller that has already seen every value.
    pub fn checked(values: Buffer, finite: bool) -> Self {
        Self { values: Arc::new(values), finite }
    }

    /// No early exit, so that the loop is vectorised.
    pub fn all_finite(values: &[f64]) -> bool {
        values.iter().fold(true, |finite, value| finite & value.is_finite())
    }

    /// Whether no value is missing or infinite.
    pub fn is_finite(&self) -> bool {
        self.finite
    }

    pub fn map(&self, f: impl Fn(f64) -> f64) -> Self {
        self.iter().map(|&value| f(value)).collect()
    }

    pub fn zip_with(&self, other: &Self, f: impl Fn(f64, f64) -> f64) -> Self {
        self.iter().zip(other.iter()).map(|(&a, &b)| f(a, b)).collect()
    }
}

impl PartialEq for Numbers {
    fn eq(&self, other: &Self) -> bool {
        let same = |(a, b): (&f64, &f64)| a == b || (a.is_nan() && b.is_nan());
        Arc::ptr_eq(&self.values, &other.values)
            || (self.len() == other.len() && self.iter().zip(other.iter()).all(same))
    }
}

impl From<Vec<f64>> for Numbers {
    fn from(values: Vec<f64>) -> Self {
        Buffer::Heap(values).into()
    }
}

impl From<Buffer> for Numbers {
    fn from(values: Buffer) -> Self {
        let finite = Self::all_finite(&values);
        Self::checked(values, finite)
    }
}

impl FromIterator<f64> for Numbers {
    fn from_iter<I: IntoIterator<Item = f64>>(values: I) -> Self {
        Vec::from_iter(values).into()
    }
}

impl Deref for Numbers {
    type Target = [f64];

    #[inline]
    fn deref(&self) -> &[f64] {
        &self.values
    }
}
