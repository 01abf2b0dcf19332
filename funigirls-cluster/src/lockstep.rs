//! Jobs that ask their questions at the same time, so that one pass answers them all.

use std::collections::HashSet;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError, mpsc};
use std::thread::{self, ThreadId};

/// A job that waits for a pass holds a thread. Further ones start as these finish.
const MOST_THREADS: usize = 1024;

struct State<Q, A> {
    /// The threads that `together` started.
    members: HashSet<ThreadId>,
    /// How many of those are at work, and so may yet ask; and one more during a pass.
    busy: usize,
    waiting: Vec<(Q, mpsc::Sender<A>, bool)>,
}

pub struct Lockstep<Q, A> {
    state: Mutex<State<Q, A>>,
    changed: Condvar,
}

/// Runs when it is dropped, so that a panic leaves no thread waiting.
pub struct OnDrop<F: FnMut()>(pub F);

impl<F: FnMut()> Drop for OnDrop<F> {
    fn drop(&mut self) {
        self.0();
    }
}

impl<Q: Send, A: Send> Lockstep<Q, A> {
    pub fn new() -> Self {
        Self {
            state: Mutex::new(State { members: HashSet::new(), busy: 0, waiting: Vec::new() }),
            changed: Condvar::new(),
        }
    }

    fn state(&self) -> MutexGuard<'_, State<Q, A>> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn rest(&self, mut state: MutexGuard<State<Q, A>>, count: usize) {
        state.busy -= count;
        if state.busy == 0 {
            self.changed.notify_one();
        }
    }

    /// Whoever finds all the jobs waiting runs `pass` on their questions. `None` if that panicked.
    pub fn ask(&self, question: Q, pass: impl Fn(Vec<Q>) -> Vec<A>) -> Option<A> {
        let ((sender, receiver), mut state) = (mpsc::channel(), self.state());
        let is_member = state.members.contains(&thread::current().id());
        state.busy -= usize::from(is_member);
        state.waiting.push((question, sender, is_member));
        loop {
            match receiver.try_recv() {
                Err(mpsc::TryRecvError::Empty) => {}
                outcome => return outcome.ok(),
            }
            if state.busy > 0 {
                state = self.changed.wait(state).unwrap_or_else(PoisonError::into_inner);
                continue;
            }
            let waiting = std::mem::take(&mut state.waiting);
            state.busy = 1 + waiting.iter().filter(|own| own.2).count();
            drop(state);
            {
                let _over = OnDrop(|| {
                    self.state().busy -= 1;
                    self.changed.notify_all();
                });
                let (questions, senders): (_, Vec<_>) =
                    waiting.into_iter().map(|own| (own.0, own.1)).unzip();
                let answers = pass(questions);
                senders
                    .into_iter()
                    .zip(answers)
                    .for_each(|(sender, answer)| _ = sender.send(answer));
            }
            state = self.state();
        }
    }

    /// Runs `job` for each index below `count`.
    pub fn together(&self, count: usize, job: &(dyn Fn(usize) + Sync)) {
        let next = AtomicUsize::new(0);
        let work = || {
            std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed))
                .take_while(|&own| own < count)
                .for_each(job)
        };
        if count > 1 {
            self.in_threads(count.min(MOST_THREADS), &work);
        }
        work();
    }

    fn in_threads(&self, count: usize, work: &(dyn Fn() + Sync)) {
        let mut state = self.state();
        let is_member = state.members.contains(&thread::current().id());
        state.busy += count - usize::from(is_member);
        drop(state);
        let left = AtomicUsize::new(count);
        let leave = || {
            let (is_last, mut state) = (left.fetch_sub(1, Ordering::AcqRel) == 1, self.state());
            state.members.remove(&thread::current().id());
            // The last hands its place back, since the caller may have more to ask.
            self.rest(state, usize::from(!(is_last && is_member)));
        };
        let caller = thread::current().id();
        thread::scope(|scope| {
            for _ in 0..count {
                let place = OnDrop(&leave);
                // Where there are no more threads, those that did start do the work.
                _ = thread::Builder::new().spawn_scoped(scope, move || {
                    let _place = place;
                    self.state().members.insert(thread::current().id());
                    work();
                });
            }
        });
        self.state().members.extend(is_member.then_some(caller));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn nested_jobs_take_as_many_passes_as_the_longest() {
        for _ in 0..50 {
            let (lockstep, sizes) = (Lockstep::new(), Mutex::new(Vec::new()));
            let pass = |questions: Vec<usize>| {
                sizes.lock().unwrap().push(questions.len());
                questions.into_iter().map(|own| 2 * own).collect()
            };
            let ask = |own| assert_eq!(lockstep.ask(own, pass), Some(2 * own));
            lockstep.together(3, &|outer| {
                lockstep.together(4, &|inner| (0..outer).for_each(|_| ask(inner)));
                ask(outer);
            });
            assert_eq!(sizes.into_inner().unwrap(), [9, 5, 1]);
        }
    }
}
