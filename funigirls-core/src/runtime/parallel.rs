//! Threads, used so that no result depends on how many there are.

use std::ops::Range;
use std::sync::OnceLock;

#[cfg(feature = "threads")]
pub(crate) use rayon::join;
#[cfg(feature = "threads")]
use rayon::prelude::*;

#[cfg(not(feature = "threads"))]
pub(crate) fn join<A, B>(a: impl FnOnce() -> A, b: impl FnOnce() -> B) -> (A, B) {
    (a(), b())
}

/// Maps `items` in order.
pub(crate) fn map<T: Send, U: Send>(items: Vec<T>, f: impl Fn(T) -> U + Sync + Send) -> Vec<U> {
    #[cfg(feature = "threads")]
    if items.len() > 1 {
        return items.into_par_iter().with_max_len(1).map(f).collect();
    }
    items.into_iter().map(f).collect()
}

/// Halves `range` down to pieces of at most `grain`, and merges their results pairwise. The tree
/// depends on the arguments alone, so rounding does too.
pub(crate) fn reduce<T: Send>(
    range: Range<usize>,
    grain: usize,
    leaf: &(impl Fn(Range<usize>) -> T + Sync),
    merge: &(impl Fn(T, T) -> T + Sync),
) -> T {
    if range.len() <= grain.max(1) {
        return leaf(range);
    }
    let middle = range.start + range.len() / 2;
    let (left, right) = join(
        || reduce(range.start..middle, grain, leaf, merge),
        || reduce(middle..range.end, grain, leaf, merge),
    );
    merge(left, right)
}

/// The value in `cell`, from a computation that may use threads. It holds no lock meanwhile, since
/// a thread that waits for its helpers takes other jobs, and one of those may ask for this value.
pub(crate) fn remembered<T>(cell: &OnceLock<T>, compute: impl FnOnce() -> T) -> &T {
    cell.get().unwrap_or_else(|| {
        let value = compute();
        cell.get_or_init(|| value)
    })
}

/// Runs `here` on this thread, which it need not be able to leave, and `there` beside it.
#[cfg(feature = "csv")]
pub(crate) fn beside<T>(here: impl FnOnce() -> T, there: impl FnOnce() + Send) -> T {
    #[cfg(feature = "threads")]
    return rayon::in_place_scope(|scope| {
        scope.spawn(|_| there());
        here()
    });
    #[cfg(not(feature = "threads"))]
    {
        there();
        here()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_can_be_asked_for_while_it_is_computed() {
        let cell = OnceLock::new();
        assert_eq!(*remembered(&cell, || remembered(&cell, || 1) + 1), 1);
    }
}
