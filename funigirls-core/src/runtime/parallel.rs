//! Threads, used so that no result depends on how many there are.

use std::ops::Range;
use std::sync::{Mutex, OnceLock, PoisonError};

use super::items::{Items, Source};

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

/// Runs a job for each of a range of numbers, on threads of its own choice.
pub(crate) type Runner<'a> = dyn Fn(Range<usize>, &Indexed) + 'a;

/// Maps `items` in order.
pub(crate) fn map<T: Send, U: Send>(
    items: impl IntoIterator<Item = T>,
    f: impl Fn(T) -> U + Sync,
) -> Vec<U> {
    map_by(&run_each, items.into_iter().into_vec(), &f)
}

/// The same on the threads that `run` provides.
pub(crate) fn map_by<T: Send, U: Send>(
    run: &Runner,
    mut items: Vec<T>,
    f: &(dyn Fn(T) -> U + Sync),
) -> Vec<U> {
    let (mut tasks, mut results) = (Vec::new(), Vec::with_capacity(items.len()));
    while let Some(item) = items.pop() {
        tasks.push(Mapping { item: Some(item), f, result: None });
    }
    run_tasks(run, &mut tasks.iter_mut().rev().map(|task| task as &mut dyn Task));
    while let Some(Mapping { result: Some(result), .. }) = tasks.pop() {
        results.push(result);
    }
    results
}

trait Task: Send {
    fn run(&mut self);
}

struct Mapping<'a, T, U> {
    item: Option<T>,
    f: &'a (dyn Fn(T) -> U + Sync),
    result: Option<U>,
}

impl<T: Send, U: Send> Task for Mapping<'_, T, U> {
    fn run(&mut self) {
        self.result = self.item.take().map(self.f);
    }
}

fn run_tasks(run: &Runner, tasks: &mut dyn Source<&mut dyn Task>) {
    // Only its own thread takes a task's lock, so a task may use threads while it holds that.
    let tasks = std::iter::from_fn(|| tasks.take_next().map(Mutex::new)).into_vec();
    run(0..tasks.len(), &|index| tasks[index].lock().unwrap_or_else(PoisonError::into_inner).run());
}

/// Gives each part of a long column to `job`, with its rows.
pub(crate) fn in_parts(column: &mut [f64], job: &(dyn Fn(Range<usize>, &mut [f64]) + Sync)) {
    const ROWS: usize = 1 << 15;
    map((0..).step_by(ROWS).zip(column.chunks_mut(ROWS)), |(start, part)| {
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
