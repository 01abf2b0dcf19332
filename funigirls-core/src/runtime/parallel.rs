//! Threads, used so that no result depends on how many there are.

use std::ops::Range;
use std::sync::{Mutex, OnceLock, PoisonError};

// rayon's code is large, so it is compiled once, for these two kinds of trait object.
type Job<'a> = dyn FnMut() + Send + 'a;
pub(crate) type Indexed<'a> = dyn Fn(usize) + Sync + 'a;

fn run_both(a: &mut Job, b: &mut Job) {
    #[cfg(feature = "threads")]
    rayon::join(a, b);
    #[cfg(not(feature = "threads"))]
    {
        a();
        b();
    }
}

pub(crate) fn run_each(range: Range<usize>, job: &Indexed) {
    let middle = range.start + range.len() / 2;
    match range.len() {
        0 | 1 => range.for_each(job),
        _ => run_both(&mut || run_each(range.start..middle, job), &mut || {
            run_each(middle..range.end, job)
        }),
    }
}

/// Maps `items` in order.
pub(crate) fn map<T: Send, U: Send>(items: Vec<T>, f: impl Fn(T) -> U + Sync) -> Vec<U> {
    map_by(&run_each, items, f)
}

/// The same on the threads that `run` provides.
pub(crate) fn map_by<T: Send, U: Send>(
    run: &dyn Fn(Range<usize>, &Indexed),
    items: Vec<T>,
    f: impl Fn(T) -> U + Sync,
) -> Vec<U> {
    let mut slots = Vec::with_capacity(items.len());
    for item in items {
        slots.push(Mutex::new((Some(item), None)));
    }
    run(0..slots.len(), &|index| {
        let slot = || slots[index].lock().unwrap_or_else(PoisonError::into_inner);
        let item = slot().0.take();
        let result = item.map(&f);
        slot().1 = result;
    });
    let mut results = Vec::with_capacity(slots.len());
    for slot in slots {
        results.extend(slot.into_inner().unwrap_or_else(PoisonError::into_inner).1);
    }
    results
}

/// Gives each part of a long column to `job`, with its rows.
pub(crate) fn in_parts(column: &mut [f64], job: &(dyn Fn(Range<usize>, &mut [f64]) + Sync)) {
    const ROWS: usize = 1 << 15;
    map((0..).step_by(ROWS).zip(column.chunks_mut(ROWS)).collect(), |(start, part)| {
        job(start..start + part.len(), part)
    });
}

/// Halves `range` down to pieces of at most `grain`, and merges their results pairwise. The tree
/// depends on the arguments alone, so rounding does too.
pub(crate) fn reduce<T: Send>(
    range: Range<usize>,
    grain: usize,
    leaf: &(dyn Fn(Range<usize>) -> T + Sync),
    merge: &(dyn Fn(T, T) -> T + Sync),
) -> T {
    if range.len() <= grain.max(1) {
        return leaf(range);
    }
    let middle = range.start + range.len() / 2;
    let (mut left, mut right) = (None, None);
    run_both(&mut || left = Some(reduce(range.start..middle, grain, leaf, merge)), &mut || {
        right = Some(reduce(middle..range.end, grain, leaf, merge))
    });
    let (left, right) = left.zip(right).expect("both halves have run");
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_can_be_asked_for_while_it_is_computed() {
        let cell = OnceLock::new();
        assert_eq!(*remembered(&cell, || remembered(&cell, || 1) + 1), 1);
    }
}
