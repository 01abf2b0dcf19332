//! Passes in this process, over columns that are kept if they fit.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use datafusion::common::tree_node::TreeNode;
use datafusion::execution::SendableRecordBatchStream;
use datafusion::physical_plan::ExecutionPlanProperties;
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion::prelude::{DataFrame, ident};
use funigirls_core::__cluster::{Pass, Tally};
use funigirls_core::{Frame, Result};
use futures::{StreamExt, TryStreamExt, stream};
use rayon::prelude::*;

use crate::runtime::{compute, interrupted, unreadable, wait};
use crate::{frames, parts};

/// The columns that were read last.
struct Kept {
    names: Vec<String>,
    /// Each partition's chunks, unless they were too large.
    partitions: Option<Vec<Vec<Frame>>>,
    fingerprint: [u64; 3],
}

#[derive(Default)]
pub struct Cache(Mutex<Option<Kept>>);

/// What the partitions of one reading share.
struct Reading {
    pass: Arc<Pass>,
    names: Vec<String>,
    budget: usize,
    spent: AtomicUsize,
    kept: Mutex<Vec<Vec<Frame>>>,
}

impl Reading {
    fn is_within_budget(&self) -> bool {
        self.spent.load(Ordering::Relaxed) < self.budget
    }

    fn keep(&self, partition: usize, chunk: Frame) {
        let size = |name| {
            chunk.column(name).map_or(0, |own| {
                own.levels().map_or(8 * own.len(), |levels| {
                    4 * own.len() + levels.iter().map(|level| 48 + level.len()).sum::<usize>()
                })
            })
        };
        self.spent.fetch_add(
            chunk.column_names().into_iter().map(|name| 256 + size(name)).sum(),
            Ordering::Relaxed,
        );
        let mut kept = self.kept.lock().unwrap_or_else(PoisonError::into_inner);
        match kept.get_mut(partition) {
            Some(own) if self.is_within_budget() => own.push(chunk),
            _ => kept.clear(),
        }
    }

    async fn partition(
        self: Arc<Self>,
        place: usize,
        mut batches: SendableRecordBatchStream,
    ) -> Result<Vec<u8>> {
        let mut tally = Tally::default();
        while let Some(batch) = batches.try_next().await.map_err(unreadable)? {
            if batch.num_rows() > 0 {
                let chunk = frames::frame(&self.names, batch.columns(), batch.num_rows());
                tally.witness(&chunk);
                compute(|| self.pass.add(&mut tally, &chunk));
                if self.is_within_budget() {
                    self.keep(place, chunk);
                }
            }
        }
        parts::encode(&tally)
    }

    async fn run(self: Arc<Self>, rows: DataFrame) -> Result<Vec<Vec<u8>>> {
        let rows = rows.select(self.names.iter().map(ident)).map_err(unreadable)?;
        let (context, plan) =
            (Arc::new(rows.task_ctx()), rows.create_physical_plan().await.map_err(unreadable)?);
        let count = plan.output_partitioning().partition_count();
        self.kept.lock().unwrap_or_else(PoisonError::into_inner).resize(count, Vec::new());
        // An open partition holds a row group, but a shuffle would hold all of one that is not open.
        let shuffles = plan.exists(|node| Ok(node.is::<RepartitionExec>())).map_err(unreadable)?;
        let at_once = if shuffles {
            count
        } else {
            std::thread::available_parallelism().map_or(1, usize::from)
        };
        let read = |place| {
            let (reading, batches) = (self.clone(), plan.execute(place, context.clone()));
            async move {
                let task = reading.partition(place, batches.map_err(unreadable)?);
                datafusion::common::runtime::SpawnedTask::spawn(task)
                    .await
                    .map_err(|_| interrupted())?
            }
        };
        stream::iter(0..count).map(read).buffer_unordered(at_once.max(1)).try_collect().await
    }
}

impl Cache {
    pub fn pass(
        &self,
        rows: &DataFrame,
        names: &[String],
        pass: &Arc<Pass>,
        budget: usize,
    ) -> Result<Tally> {
        let mut slot = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        slot.take_if(|kept| kept.names != names);
        if let Some(Kept { partitions: Some(partitions), fingerprint, .. }) = &*slot {
            let part = |chunks: &Vec<Frame>| {
                let mut tally = Tally::default();
                chunks.iter().for_each(|chunk| pass.add(&mut tally, chunk));
                parts::encode(&tally)
            };
            let mut total = parts::total(
                pass,
                compute(|| partitions.par_iter().with_max_len(1).map(part).collect::<Result<_>>())?,
            )?;
            total.fingerprint = *fingerprint;
            return Ok(total);
        }
        let reading = Arc::new(Reading {
            pass: pass.clone(),
            names: names.to_vec(),
            budget: if slot.is_some() { 0 } else { budget },
            spent: AtomicUsize::new(0),
            kept: Mutex::default(),
        });
        let total = parts::total(pass, wait(reading.clone().run(rows.clone()))?)?;
        let kept =
            std::mem::take(&mut *reading.kept.lock().unwrap_or_else(PoisonError::into_inner));
        *slot = Some(Kept {
            names: names.to_vec(),
            partitions: reading.is_within_budget().then_some(kept),
            fingerprint: total.fingerprint,
        });
        Ok(total)
    }
}
