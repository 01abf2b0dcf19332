//! The best few candidates so far, in memory that does not grow with the rest.

use std::ops::{Range, RangeInclusive};

use crate::runtime::items::Items;

/// The `count` lowest scores, overall or for each number of terms.
pub(super) struct Leaders<T> {
    count: usize,
    sizes: RangeInclusive<usize>,
    by_size: bool,
    groups: Vec<Vec<(f64, T)>>,
    /// For each number of terms, the score that a candidate must be below.
    pub bars: Vec<f64>,
}

impl<T> Leaders<T> {
    pub fn new(count: usize, by_size: bool, sizes: RangeInclusive<usize>, terms: usize) -> Self {
        let bar = |size| if sizes.contains(&size) { f64::INFINITY } else { f64::NEG_INFINITY };
        let bars = (0..=terms).map(bar).collected();
        Self { count, by_size, groups: (0..=terms).map(|_| Vec::new()).collected(), bars, sizes }
    }

    #[inline]
    pub fn offer(&mut self, score: f64, size: usize, candidate: T) {
        if score < self.bars[size] {
            self.admit(score, size, candidate);
        }
    }

    fn admit(&mut self, score: f64, size: usize, candidate: T) {
        let group = &mut self.groups[if self.by_size { size } else { 0 }];
        group.insert(group.partition_point(|entry| entry.0 <= score), (score, candidate));
        group.truncate(self.count);
        if let Some(&(bar, _)) = group.get(self.count - 1) {
            self.bars[if self.by_size { size..=size } else { self.sizes.clone() }].fill(bar);
        }
    }

    /// The bars of these sizes, as far as a larger model could pass one that a smaller does not.
    #[inline]
    pub fn bars_of(&self, sizes: Range<usize>) -> &[f64] {
        let end = if self.by_size {
            sizes.end
        } else {
            sizes.end.min(sizes.start.max(*self.sizes.start()) + 1)
        };
        &self.bars[sizes.start..end]
    }

    pub fn best(&self) -> f64 {
        self.groups.iter().flatten().map(|own| own.0).fold(f64::INFINITY, f64::min)
    }

    pub fn has(&self, candidate: &T) -> bool
    where
        T: PartialEq,
    {
        self.groups.iter().flatten().any(|own| own.1 == *candidate)
    }

    pub fn into_scored(self) -> Vec<(f64, T)> {
        self.groups.into_iter().flatten().collected()
    }
}
