//! Collecting that is compiled once for each type of item.
//!
//! `collect` is compiled afresh for each chain of adaptors, which is much of a build. These
//! cost a call for each item instead, so `collect` stays in the loops where a fit spends its time.

use std::fmt::{Display, Write};
use std::sync::Arc;

use itertools::Itertools;

pub(crate) trait Items: Iterator + Sized {
    fn collected<C: FromItems<Self::Item>>(mut self) -> C {
        C::from_items(self.size_hint().0, &mut self)
    }

    fn into_vec(mut self) -> Vec<Self::Item> {
        Vec::from_items(self.size_hint().0, &mut self)
    }

    /// All the values, or the first error.
    fn try_collected<T, C: FromItems<T>, E>(mut self) -> Result<C, E>
    where
        Self: Iterator<Item = Result<T, E>>,
    {
        FromItems::from_items(0, &mut self)
    }

    fn unzipped<A, B>(mut self) -> (Vec<A>, Vec<B>)
    where
        Self: Iterator<Item = (A, B)>,
    {
        FromItems::from_items(self.size_hint().0, &mut self)
    }

    /// The least and the greatest.
    fn extremes(mut self) -> Option<(f64, f64)>
    where
        Self: Iterator<Item = f64>,
    {
        extremes(&mut self)
    }

    fn joined(mut self, separator: &str) -> String
    where
        Self::Item: Display,
    {
        join(&mut self, separator)
    }
}

impl<I: Iterator> Items for I {}

/// An iterator as a trait object with one method, where `dyn Iterator` would compile four.
pub(crate) trait Source<T> {
    fn take_next(&mut self) -> Option<T>;
}

impl<I: Iterator> Source<I::Item> for I {
    fn take_next(&mut self) -> Option<I::Item> {
        self.next()
    }
}

pub(crate) trait FromItems<T> {
    /// The source has no fewer items than `least`.
    fn from_items(least: usize, source: &mut dyn Source<T>) -> Self;
}

impl<T> FromItems<T> for Vec<T> {
    fn from_items(least: usize, source: &mut dyn Source<T>) -> Self {
        let mut all = Vec::with_capacity(least);
        while let Some(item) = source.take_next() {
            all.push(item);
        }
        all
    }
}

impl<T> FromItems<T> for Arc<[T]> {
    fn from_items(least: usize, source: &mut dyn Source<T>) -> Self {
        Vec::from_items(least, source).into()
    }
}

impl<A, B> FromItems<(A, B)> for (Vec<A>, Vec<B>) {
    fn from_items(least: usize, source: &mut dyn Source<(A, B)>) -> Self {
        let (mut left, mut right) = (Vec::with_capacity(least), Vec::with_capacity(least));
        while let Some((a, b)) = source.take_next() {
            left.push(a);
            right.push(b);
        }
        (left, right)
    }
}

impl<T, E, C: FromItems<T>> FromItems<Result<T, E>> for Result<C, E> {
    fn from_items(_: usize, source: &mut dyn Source<Result<T, E>>) -> Self {
        let mut failure = None;
        let next = || source.take_next()?.map_err(|error| failure = Some(error)).ok();
        let all = C::from_items(0, &mut std::iter::from_fn(next));
        failure.map_or(Ok(all), Err)
    }
}

impl<T, C: FromItems<T>> FromItems<Option<T>> for Option<C> {
    fn from_items(_: usize, source: &mut dyn Source<Option<T>>) -> Self {
        let mut is_whole = true;
        let next = || {
            let item = source.take_next()?;
            is_whole = item.is_some();
            item
        };
        let all = C::from_items(0, &mut std::iter::from_fn(next));
        is_whole.then_some(all)
    }
}

fn join<T: Display>(source: &mut dyn Source<T>, separator: &str) -> String {
    let (mut text, mut before) = (String::new(), "");
    while let Some(item) = source.take_next() {
        write!(text, "{before}{item}").expect("a string takes any text");
        before = separator;
    }
    text
}

fn extremes(source: &mut dyn Source<f64>) -> Option<(f64, f64)> {
    std::iter::from_fn(|| source.take_next()).minmax().into_option()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn nothing_is_read_after_the_first_failure() {
        let mut results = [Ok(1), Err("first"), Err("second"), Ok(2)].into_iter();
        assert_eq!(results.by_ref().try_collected::<_, Vec<_>, _>(), Err("first"));
        assert_eq!(results.len(), 2);
        assert_eq!([Some(1), None, Some(2)].into_iter().collected::<Option<Vec<_>>>(), None);
        assert_eq!([Some(1), Some(2)].into_iter().collected::<Option<Vec<_>>>(), Some(vec![1, 2]));
    }
}
