//! One pass over a table, as the engine that reads it sees it.

use std::fmt::Display;
use std::sync::Arc;

use itertools::{Itertools, izip};
use serde::{Deserialize, Serialize};

use super::folds::{hash, mix};
use super::scope::Scope;
use super::task::{Answer, Found, Task, fault};
use crate::Result;
use crate::data::{Buffer, Column, Frame, Numbers, Storage};
use crate::formula::Expr;
use crate::model::glm::Pilot;
use crate::runtime::items::Items;
use crate::runtime::parallel;

/// An engine with a table to read.
pub trait Passes: Send + Sync {
    /// The table's columns, without rows.
    fn columns(&self) -> Frame;

    /// Equal only for the same table.
    fn identity(&self) -> usize;

    /// Whether passes run in other processes.
    fn is_remote(&self) -> bool;

    /// Answers by a pass, which may answer others too.
    fn ask(&self, question: Question) -> Result<Answer>;

    /// Runs `job` for each index. No pass starts while any of them may yet have a question for it.
    fn together(&self, count: usize, job: &(dyn Fn(usize) + Sync));
}

/// Something to add up over some rows.
#[derive(Debug)]
pub struct Question {
    pub(super) scope: Arc<Scope>,
    pub(super) task: Task,
}

impl Question {
    /// The columns to read, in order.
    pub fn columns(&self) -> Vec<String> {
        self.scope
            .mentioned()
            .flat_map(Expr::columns)
            .sorted()
            .dedup()
            .map(ToString::to_string)
            .collected()
    }

    /// About how many numbers its answer has, where that is known.
    pub fn size(&self) -> usize {
        self.task.size()
    }
}

/// Questions about the same columns.
#[derive(Debug, Serialize, Deserialize)]
pub struct Pass {
    scopes: Vec<Arc<Scope>>,
    /// Each with the place of its scope.
    tasks: Vec<(usize, Task)>,
}

/// The answers of a pass over some chunks.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Tally {
    answers: Vec<Answer>,
    /// The count of the rows, a hash of them, and a hash that also follows their order.
    pub fingerprint: [u64; 3],
    #[serde(skip)]
    chunks: usize,
    #[serde(skip)]
    pilots: Vec<Pilot>,
}

impl Pass {
    /// The pass that answers these, in order.
    pub fn new(questions: impl IntoIterator<Item = Question>) -> Self {
        let mut scopes = Vec::new();
        let place = |Question { scope, task }| {
            let known = scopes.iter().position(|own| Arc::ptr_eq(own, &scope) || *own == scope);
            (
                known.unwrap_or_else(|| {
                    scopes.push(scope);
                    scopes.len() - 1
                }),
                task,
            )
        };
        Self { tasks: questions.into_iter().map(place).collected(), scopes }
    }

    /// Whether the rows must come in the same order each time.
    pub fn needs_order(&self) -> bool {
        self.scopes.iter().flat_map(|own| &own.fold).any(|own| own.0.deal.groups.is_none())
    }

    /// Adds the next chunk of one partition.
    pub fn add(&self, tally: &mut Tally, chunk: &Frame) {
        tally.answers.resize_with(self.tasks.len(), Answer::default);
        tally.pilots.resize_with(self.tasks.len(), Pilot::default);
        let (place, mut by_scope) =
            (tally.chunks, self.scopes.iter().map(|own| (own, Vec::new())).into_vec());
        for ((scope, task), answer, pilot) in
            izip!(&self.tasks, &mut tally.answers, &mut tally.pilots)
        {
            by_scope[*scope].1.push((task, &mut answer.0, pilot));
        }
        parallel::map(by_scope, |(scope, tasks)| {
            let rows = scope.rows(chunk, place);
            parallel::map(tasks, |(task, so_far, pilot)| {
                let found = match (&*so_far, &rows) {
                    (Found::Fault(_), _) | (_, Ok(None)) => return,
                    (_, Ok(Some(rows))) => task.answer(rows, pilot),
                    (_, Err(error)) => Err(error.clone()),
                };
                let found = found.unwrap_or_else(|error| Found::Fault(fault(error)));
                *so_far = task.merge(std::mem::take(so_far), found);
            });
        });
        tally.chunks += 1;
    }

    /// The tally of the chunks of both.
    pub fn merge(&self, mut earlier: Tally, later: Tally) -> Tally {
        earlier.answers.resize_with(self.tasks.len(), Answer::default);
        for ((_, task), own, theirs) in izip!(&self.tasks, &mut earlier.answers, later.answers) {
            own.0 = task.merge(std::mem::take(&mut own.0), theirs.0);
        }
        izip!(&mut earlier.fingerprint, later.fingerprint)
            .for_each(|(own, theirs)| *own = own.wrapping_add(theirs));
        earlier
    }

    /// One for each question.
    pub fn answers(&self, mut tally: Tally) -> Vec<Answer> {
        tally.answers.resize_with(self.tasks.len(), Answer::default);
        tally.answers
    }
}

impl Tally {
    /// Adds the next chunk of one partition to the fingerprint.
    pub fn witness(&mut self, chunk: &Frame) {
        let mut rows = vec![0_u64; chunk.n_rows()];
        let stir = |row: &mut u64, bits: u64| {
            *row = (row.rotate_left(23) ^ bits).wrapping_add(0x9E37_79B9_7F4A_7C15)
        };
        for (_, column) in chunk.columns() {
            match &column.0 {
                Storage::Numbers(values) => {
                    izip!(&mut rows, &values[..]).for_each(|(row, own)| stir(row, own.to_bits()))
                }
                Storage::Factor(factor) => {
                    let levels = factor.levels.iter().map(|level| hash(0, level)).into_vec();
                    izip!(&mut rows, &*factor.codes).for_each(|(row, &code)| {
                        stir(row, levels.get(code as usize).copied().unwrap_or(0))
                    });
                }
            }
        }
        let [count, unordered, ordered] = &mut self.fingerprint;
        for row in rows.into_iter().map(mix) {
            *count += 1;
            *unordered = unordered.wrapping_add(row);
            *ordered = ordered.wrapping_add(row.wrapping_mul(2 * *count + 1));
        }
    }
}

/// A frame of named columns. One that could not be converted is an error only when it is used.
pub fn frame<'a>(
    rows: usize,
    columns: impl Iterator<Item = (&'a str, Option<Column>, &'a dyn Display)>,
) -> Frame {
    columns.fold(Frame::without_columns(rows), |frame, (name, column, kind)| {
        frame.with_foreign(name, column, kind)
    })
}

/// A column that leaves its numbers where they lie.
pub fn shared_numbers(values: impl AsRef<[f64]> + Send + Sync + 'static) -> Column {
    Numbers::from(Buffer::shared(values)).into()
}
