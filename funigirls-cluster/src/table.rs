//! Rows that DataFusion reads.

use std::fmt;
use std::ops::ControlFlow;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use datafusion::prelude::DataFrame;
use funigirls_core::{Fitter, Glm, Result, SavedModel, TableGlm};

use crate::embedded::Cache;
use crate::scanner::{Scanner, Session, Settings};
use crate::{files, score};

const DEFAULT_BUDGET: usize = 2 << 30;
const LEAST_PARTITIONS: usize = 16;
const MOST_PARTITIONS: usize = 4096;
const BYTES_A_PARTITION: u64 = 256 << 20;
const CHUNK_ROWS: usize = 16_384;

/// Rows that DataFusion reads, as data for a model. It is cheap to clone.
///
/// Its rows must not change while it is in use. A pass that finds other ones is an error.
#[derive(Clone)]
#[must_use]
pub struct Table {
    scanner: Arc<Scanner>,
    _cache: Arc<Cache>,
    notes: Arc<[String]>,
}

impl Table {
    /// The rows of any query.
    pub fn new(rows: DataFrame) -> Self {
        let (mut state, plan) = rows.into_parts();
        // The chunks fix the rounding, so they must depend on neither the machine nor the timing.
        let config = state
            .config()
            .clone()
            .with_batch_size(CHUNK_ROWS)
            .with_target_partitions(LEAST_PARTITIONS);
        *state.config_mut() = config
            .with_round_robin_repartition(false)
            .set_bool("datafusion.execution.enable_file_stream_work_stealing", false);
        let rows = DataFrame::new(state, plan);
        Self::of(
            Settings { rows, scheduler: None, budget: DEFAULT_BUDGET, report: None },
            Arc::default(),
        )
    }

    /// A Parquet or CSV file, or all those in a folder and below it. Columns are matched by name.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let files::Opened { rows, bytes, notes } = files::open(path.as_ref())?;
        let partitions =
            ((bytes / BYTES_A_PARTITION) as usize).clamp(LEAST_PARTITIONS, MOST_PARTITIONS);
        Ok(Self { notes: notes.into(), ..Self::new(rows) }.partitions(partitions))
    }

    fn of(settings: Settings, notes: Arc<[String]>) -> Self {
        let cache = Arc::default();
        Self {
            scanner: Arc::new(Scanner::new(settings, Arc::downgrade(&cache))),
            _cache: cache,
            notes,
        }
    }

    fn with(self, change: impl FnOnce(&mut Settings)) -> Self {
        let mut settings = self.scanner.settings.clone();
        change(&mut settings);
        Self::of(settings, self.notes)
    }

    /// Runs passes on the Ballista cluster whose scheduler has an address such as
    /// `df://127.0.0.1:50050`. Every executor must find the files under the same paths.
    pub fn scheduler(self, address: &str) -> Result<Self> {
        let address = address.parse()?;
        Ok(self.with(|own| own.scheduler = Some(address)))
    }

    /// Without a scheduler, keeps the columns of a job in memory if they take fewer bytes than this.
    /// The default is 2 GiB.
    pub fn memory_budget(self, bytes: usize) -> Self {
        self.with(|own| own.budget = bytes)
    }

    /// Splits a pass into about so many tasks. The default is 16, or one for each 256 MiB that
    /// [`open`](Self::open) found. The last bits of a fit depend on it.
    pub fn partitions(self, count: usize) -> Self {
        self.with(|own| {
            let (mut state, plan) = own.rows.clone().into_parts();
            state.config_mut().options_mut().execution.target_partitions = count.max(1);
            own.rows = DataFrame::new(state, plan);
        })
    }

    /// Calls `report` with the number of each pass as it starts. If it breaks, the fits that were
    /// waiting end in `Error::Cancelled`.
    pub fn progress(
        self,
        report: impl Fn(usize) -> ControlFlow<()> + Send + Sync + 'static,
    ) -> Self {
        self.with(|own| own.report = Some(Arc::new(report)))
    }

    /// How many passes over the rows have started.
    pub fn n_passes(&self) -> usize {
        self.scanner.n_passes.load(Ordering::Relaxed)
    }

    /// What [`open`](Self::open) noticed, such as files that it left out.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// These rows with a model's predictions in a column of this name, as a query that runs where the
    /// passes do. A row that lacks a predictor gets null.
    pub fn score(&self, model: &SavedModel, name: &str) -> Result<DataFrame> {
        let Settings { rows, scheduler, .. } = &self.scanner.settings;
        match scheduler {
            Some(scheduler) => {
                score::with_portable_predictions(scheduler.distribute(rows)?, model, name)
            }
            None => score::with_predictions(rows.clone(), model, name),
        }
    }

    pub(crate) fn session(&self) -> Arc<Session> {
        Arc::new(Session { scanner: self.scanner.clone(), is_cancelled: false.into() })
    }
}

impl From<DataFrame> for Table {
    fn from(rows: DataFrame) -> Self {
        Self::new(rows)
    }
}

impl fmt::Debug for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Settings { rows, scheduler, .. } = &self.scanner.settings;
        f.debug_struct("Table")
            .field("columns", &rows.schema().field_names())
            .field("scheduler", scheduler)
            .finish_non_exhaustive()
    }
}

/// Gives a [`Glm`] a [`Table`] for its data.
///
/// No other kind of model can run there:
///
/// ```compile_fail,E0599
/// use funigirls_cluster::{OnTable, Table};
///
/// fn fit(table: &Table) {
///     funigirls::models::Beta::logit().on_table(table);
/// }
/// ```
pub trait OnTable: sealed::Sealed {
    /// Fixes the data, as `on` does in memory. The calls of the fitter block until their passes are done.
    fn on_table<'a>(&self, table: &'a Table) -> Fitter<'a, TableGlm>;
}

impl OnTable for Glm {
    fn on_table<'a>(&self, table: &'a Table) -> Fitter<'a, TableGlm> {
        funigirls_core::__cluster::fitter(self, table.session())
    }
}

mod sealed {
    pub trait Sealed {}
    impl Sealed for funigirls_core::Glm {}
}
