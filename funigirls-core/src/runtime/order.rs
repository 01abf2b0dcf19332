//! Stable sorting that is compiled once, since each use of the standard sort adds a copy of it.

use std::cmp::Ordering;

use super::items::Items;

pub(crate) fn sort_positions(positions: &mut [usize], compare: &dyn Fn(usize, usize) -> Ordering) {
    positions.sort_by(|&a, &b| compare(a, b));
}

/// By the first number of each.
pub(crate) fn sort_pairs(pairs: &mut [(f64, f64)]) {
    pairs.sort_by(|a, b| a.0.total_cmp(&b.0));
}

fn ordered<T: Clone>(items: &[T], compare: &dyn Fn(&T, &T) -> Ordering) -> Vec<T> {
    let mut positions = Vec::from_iter(0..items.len());
    sort_positions(&mut positions, &|a, b| compare(&items[a], &items[b]));
    positions.iter().map(|&position| items[position].clone()).into_vec()
}

pub(crate) trait Order: IntoIterator<Item: Clone> + Sized {
    fn ordered_by(self, compare: impl Fn(&Self::Item, &Self::Item) -> Ordering) -> Vec<Self::Item> {
        ordered(&self.into_iter().into_vec(), &compare)
    }

    fn ordered_by_key<K: Ord>(self, key: impl Fn(&Self::Item) -> K) -> Vec<Self::Item> {
        self.ordered_by(|a, b| key(a).cmp(&key(b)))
    }

    /// From the least of a number.
    fn rising(self, number: impl Fn(&Self::Item) -> f64) -> Vec<Self::Item> {
        self.ordered_by(|a, b| number(a).total_cmp(&number(b)))
    }
}

impl<I: IntoIterator<Item: Clone>> Order for I {}
