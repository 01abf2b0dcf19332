//! Exact quantiles in bounded memory, from histograms that close in on them.

use std::collections::BTreeMap;

use itertools::Itertools;
use serde::{Deserialize, Serialize};

use crate::Result;
use crate::runtime::items::Items;

/// Each pass splits a range into at most 2 to this power bins.
const BITS: u32 = 12;

/// The least and the greatest of some values, and their count.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Bin([f64; 2], f64);

/// By the place of each range, and of each bin in it.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Histogram(BTreeMap<(usize, u64), Bin>);

/// Integers in the order of the numbers, so that six passes part any two.
fn key(value: f64) -> u64 {
    let bits = (value + 0.0).to_bits();
    if bits >> 63 == 0 { bits | 1 << 63 } else { !bits }
}

impl Histogram {
    /// Of the counted values within `ranges`, which are apart and in order.
    pub fn of(values: &[(f64, f64)], ranges: &[[f64; 2]]) -> Self {
        let mut bins = Self::default();
        for &(value, count) in values {
            let place = ranges.partition_point(|range| range[1] < value);
            if let Some(&[low, high]) = ranges.get(place).filter(|range| range[0] <= value) {
                let shift =
                    (u64::BITS - (key(high) - key(low)).leading_zeros()).saturating_sub(BITS);
                bins.add((place, (key(value) - key(low)) >> shift), Bin([value; 2], count));
            }
        }
        bins
    }

    fn add(&mut self, place: (usize, u64), Bin([least, most], count): Bin) {
        let Bin(ends, total) = self.0.entry(place).or_insert(Bin([least, most], 0.0));
        (*ends, *total) = ([ends[0].min(least), ends[1].max(most)], *total + count);
    }

    pub fn merge(mut self, other: Self) -> Self {
        other.0.into_iter().for_each(|(place, bin)| self.add(place, bin));
        self
    }
}

/// Counted values that have the same ends as those within `range`, and the same `count` evenly spaced
/// quantiles.
pub(super) fn condense(
    range: [f64; 2],
    count: usize,
    histogram: impl Fn(Vec<[f64; 2]>) -> Result<Histogram>,
) -> Result<Vec<(f64, f64)>> {
    let (mut bins, mut ranges) = (Vec::<Bin>::new(), vec![range]);
    while !ranges.is_empty() {
        bins.retain(|bin| !ranges.contains(&bin.0));
        bins.extend(histogram(ranges)?.0.into_values());
        bins.sort_by(|a, b| a.0[0].total_cmp(&b.0[0]));
        let passed = bins
            .iter()
            .scan(0.0, |total, bin| {
                *total += bin.1;
                Some(*total)
            })
            .into_vec();
        let last = passed.last().map_or(0.0, |total| total - 1.0);
        let positions = (1..=count).map(|k| last * (k as f64 / (count + 1) as f64));
        let ranks = positions.flat_map(|own| [own.floor(), own.ceil()]);
        let needed =
            ranks.map(|rank| passed.partition_point(|&total| total <= rank)).sorted().dedup();
        ranges = needed
            .filter_map(|place| bins.get(place))
            .map(|bin| bin.0)
            .filter(|ends| ends[0] < ends[1])
            .collected();
    }
    let value = |(place, bin): (usize, &Bin)| (bin.0[usize::from(place > 0)], bin.1);
    Ok(bins.iter().enumerate().map(value).collected())
}
