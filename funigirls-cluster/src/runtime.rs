//! Threads of our own, so that a call may block any of the caller's, in any executor or pool.

use std::sync::{LazyLock, mpsc};

use datafusion::error::DataFusionError;
use funigirls_core::{Error, Result};
use tokio::runtime::Runtime;

static RUNTIME: LazyLock<std::io::Result<Runtime>> = LazyLock::new(Runtime::new);
static POOL: LazyLock<Option<rayon::ThreadPool>> =
    LazyLock::new(|| rayon::ThreadPoolBuilder::new().build().ok());

fn runtime() -> Result<&'static Runtime> {
    RUNTIME.as_ref().map_err(|error| Error::Fit(format!("cannot start threads: {error}")))
}

pub fn interrupted() -> Error {
    Error::Fit("a thread of the job stopped unexpectedly".into())
}

/// Blocks until a future is done.
pub fn wait<T: Send + 'static>(
    future: impl Future<Output = Result<T>> + Send + 'static,
) -> Result<T> {
    let (sender, receiver) = mpsc::channel();
    runtime()?.spawn(async move { _ = sender.send(future.await) });
    receiver.recv().map_err(|_| interrupted())?
}

/// A blocking job as a future that any executor can poll.
pub async fn unblock<T: Send + 'static>(
    job: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    runtime()?.spawn_blocking(job).await.map_err(|_| interrupted())?
}

/// Runs arithmetic on all the cores.
pub fn compute<T: Send>(job: impl FnOnce() -> T + Send) -> T {
    match &*POOL {
        // A thread of the caller's pool would take its other jobs meanwhile, and they may wait for this one.
        Some(pool) if rayon::current_thread_index().is_some() => std::thread::scope(|scope| {
            scope
                .spawn(|| pool.install(job))
                .join()
                .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
        }),
        Some(pool) => pool.install(job),
        None => job(),
    }
}

pub fn unreadable(error: impl Into<DataFusionError>) -> Error {
    Error::File(format!("cannot read the table: {}", error.into().strip_backtrace()))
}

pub fn external(error: Error) -> DataFusionError {
    DataFusionError::External(Box::new(error))
}
