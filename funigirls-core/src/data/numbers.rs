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

    /// Zero times a value is ±0 unless that is not finite. With no early exit, this vectorises.
    pub fn all_finite(values: &[f64]) -> bool {
        values.iter().fold(0, |bits, value| bits | (0.0 * value).to_bits()) << 1 == 0
    }

    /// Whether no value is missing or infinite.
    pub fn is_finite(&self) -> bool {
        self.finite
    }

    /// The values in these rows.
    pub fn take(&self, rows: &[usize]) -> Self {
        let mut taken = Buffer::zeroed(rows.len());
        let all = &self[..];
        taken.values_mut().iter_mut().zip(rows).for_each(|(out, &row)| *out = all[row]);
        let finite = self.finite || Self::all_finite(&taken);
        Self::checked(taken, finite)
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
