//! Stable sorting that is compiled once, since each use of the standard sort adds a copy of it.

use std::cmp::Ordering;

fn positions(count: usize, compare: &dyn Fn(usize, usize) -> Ordering) -> Vec<usize> {
    let mut positions = Vec::from_iter(0..count);
    positions.sort_by(|&a, &b| compare(a, b));
    positions
}

pub(crate) trait Order: IntoIterator<Item: Clone> + Sized {
    fn ordered_by(self, compare: impl Fn(&Self::Item, &Self::Item) -> Ordering) -> Vec<Self::Item> {
        let (items, mut ordered) = (Vec::from_iter(self), Vec::new());
        for position in positions(items.len(), &|a, b| compare(&items[a], &items[b])) {
            ordered.push(items[position].clone());
        }
        ordered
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
