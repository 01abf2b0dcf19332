//! Finding equal items with a hash table that is compiled once, since each type of key adds a copy.

use std::collections::HashMap;
use std::hash::{Hash, Hasher};

use super::items::Items;

/// Up to so many items, comparing each pair is quicker than hashing.
const FEW: usize = 12;

trait Keys {
    fn hash_one(&self, position: usize, hasher: &mut dyn Hasher);
    fn are_equal(&self, a: usize, b: usize) -> bool;
}

impl<K: Hash + Eq> Keys for Vec<K> {
    fn hash_one(&self, position: usize, mut hasher: &mut dyn Hasher) {
        self[position].hash(&mut hasher);
    }

    fn are_equal(&self, a: usize, b: usize) -> bool {
        self[a] == self[b]
    }
}

struct Key<'a>(&'a dyn Keys, usize);

impl Hash for Key<'_> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.hash_one(self.1, state);
    }
}

impl PartialEq for Key<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.0.are_equal(self.1, other.1)
    }
}

impl Eq for Key<'_> {}

/// The number of each key's group. Groups are numbered in the order of their first keys.
fn group_numbers(keys: &dyn Keys, count: usize) -> Vec<usize> {
    let (mut numbers, mut seen, mut groups) = (Vec::with_capacity(count), HashMap::new(), 0);
    for position in 0..count {
        let number = if count <= FEW {
            let earlier = (0..position).find(|&other| keys.are_equal(other, position));
            earlier.map_or(groups, |other| numbers[other])
        } else {
            *seen.entry(Key(keys, position)).or_insert(groups)
        };
        groups = groups.max(number + 1);
        numbers.push(number);
    }
    numbers
}

fn numbers_by<'a, T, K: Hash + Eq>(items: &'a [T], key: &dyn Fn(&'a T) -> K) -> Vec<usize> {
    group_numbers(&items.iter().map(key).into_vec(), items.len())
}

/// The first item of each group if `firsts`, and otherwise all the rest.
fn keep<T>(mut items: Vec<T>, numbers: &[usize], firsts: bool) -> std::vec::IntoIter<T> {
    let (mut numbers, mut groups) = (numbers.iter(), 0);
    items.retain(|_| {
        let is_first = numbers.next() == Some(&groups);
        groups += usize::from(is_first);
        is_first == firsts
    });
    items.into_iter()
}

fn keep_by_value<T: Hash + Eq>(items: Vec<T>, firsts: bool) -> std::vec::IntoIter<T> {
    let numbers = group_numbers(&items, items.len());
    keep(items, &numbers, firsts)
}

/// These hold every item at once, so a walk over all the rows keeps itertools' lazy `unique`.
pub(crate) trait Distinct: Iterator + Sized {
    /// Without the items that equal an earlier one.
    fn distinct(self) -> std::vec::IntoIter<Self::Item>
    where
        Self::Item: Hash + Eq,
    {
        keep_by_value(self.into_vec(), true)
    }

    fn distinct_by<K: Hash + Eq>(
        self,
        key: impl Fn(&Self::Item) -> K,
    ) -> std::vec::IntoIter<Self::Item> {
        let items = self.into_vec();
        let numbers = numbers_by(&items, &key);
        keep(items, &numbers, true)
    }

    /// Only the items that equal an earlier one.
    fn repeats(self) -> std::vec::IntoIter<Self::Item>
    where
        Self::Item: Hash + Eq,
    {
        keep_by_value(self.into_vec(), false)
    }

    fn all_distinct(self) -> bool
    where
        Self::Item: Hash + Eq,
    {
        self.repeats().next().is_none()
    }

    /// The items with each key, in the order in which the keys first come.
    fn grouped_by<K: Hash + Eq>(self, key: impl Fn(&Self::Item) -> K) -> Vec<Vec<Self::Item>> {
        let (items, mut groups) = (self.into_vec(), Vec::new());
        let numbers = numbers_by(&items, &key);
        for (position, item) in items.into_iter().enumerate() {
            if numbers[position] == groups.len() {
                groups.push(Vec::new());
            }
            groups[numbers[position]].push(item);
        }
        groups
    }
}

impl<I: Iterator> Distinct for I {}

#[cfg(test)]
mod tests {
    use itertools::Itertools;

    use super::*;

    #[test]
    fn few_and_many_items_are_grouped_as_itertools_groups_them() {
        for count in [0, 1, FEW, FEW + 1, 200] {
            let items = || (0..count).map(|k| k * k % 23);
            assert!(items().distinct().eq(items().unique()));
            assert!(items().distinct_by(|own| own % 5).eq(items().unique_by(|own| own % 5)));
            assert!(items().repeats().unique().eq(items().duplicates()));
            assert_eq!(items().repeats().len(), count - items().unique().count());
            assert_eq!(items().all_distinct(), items().all_unique());
            let groups = items().into_group_map_by(|own| own % 5);
            let expected = items().map(|own| own % 5).unique().map(|key| groups[&key].clone());
            assert_eq!(items().grouped_by(|own| own % 5), expected.collect_vec());
        }
    }
}
