//! Passes as jobs on a Ballista cluster.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use ballista_core::extension::{SessionConfigExt, SessionStateExt};
use datafusion::arrow::array::AsArray;
use datafusion::prelude::DataFrame;
use funigirls_core::__cluster::{Pass, Tally};
use funigirls_core::{Error, Result};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::{Instant, sleep, timeout};

use crate::runtime::{unreadable, wait};
use crate::{aggregate, parts};

pub const DEFAULT_PORT: u16 = 50050;
/// How long a scheduler may be silent, or without executors, before a pass is given up.
const PATIENCE: Duration = Duration::from_secs(20);
const BETWEEN_LOOKS: Duration = Duration::from_millis(500);
/// Ballista repeats the tasks of a lost executor, but not if it is lost with a finished job's result.
const ATTEMPTS: usize = 3;

/// A scheduler's address.
#[derive(Clone, Debug)]
pub struct Address {
    pub host: String,
    pub port: u16,
}

impl FromStr for Address {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let url = url::Url::parse(text).ok().filter(|own| matches!(own.scheme(), "df" | "http"));
        let address = url.and_then(|own| {
            Some(Self { host: own.host_str()?.into(), port: own.port().unwrap_or(DEFAULT_PORT) })
        });
        address.ok_or_else(|| {
            Error::Argument(format!(
                "a scheduler's address is like df://127.0.0.1:{DEFAULT_PORT}, but this is `{text}`"
            ))
        })
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "df://{}:{}", self.host, self.port)
    }
}

impl Address {
    /// The same query, to be run on this cluster.
    pub fn distribute(&self, rows: &DataFrame) -> Result<DataFrame> {
        let (mut state, plan) = rows.clone().into_parts();
        // A plan that adapts to the executors would move rows between partitions, and so change the bits.
        *state.config_mut() = state
            .config()
            .clone()
            .upgrade_for_ballista()
            .set_bool("ballista.planner.adaptive.enabled", false);
        let state = state.upgrade_for_ballista(format!("http://{}:{}", self.host, self.port));
        Ok(DataFrame::new(state.map_err(unreadable)?, plan))
    }

    /// Whether the scheduler has an executor.
    async fn is_ready(&self) -> Result<bool> {
        let status = async {
            let mut stream = TcpStream::connect(format!("{}:{}", self.host, self.port)).await?;
            stream
                .write_all(
                    format!(
                        "GET /readyz HTTP/1.1\r\nHost: {}\r\nConnection: close\r\n\r\n",
                        self.host
                    )
                    .as_bytes(),
                )
                .await?;
            let mut status = [0; 12];
            stream.read_exact(&mut status).await.map(|_| status)
        };
        let reason = match timeout(PATIENCE, status).await {
            Ok(Ok(status)) if &status == b"HTTP/1.1 200" => return Ok(true),
            Ok(Ok(status)) if &status == b"HTTP/1.1 503" => return Ok(false),
            Ok(Ok(_)) => "something else is listening there".into(),
            Ok(Err(error)) => error.to_string(),
            Err(_) => format!("it was silent for {} s", PATIENCE.as_secs()),
        };
        Err(Error::Fit(format!("no scheduler answers at {self}: {reason}")))
    }

    /// An executor may be started just before its scheduler.
    pub async fn await_start(&self) -> Result<()> {
        let start = Instant::now();
        while start.elapsed() < PATIENCE / 2 && self.is_ready().await.is_err() {
            sleep(BETWEEN_LOOKS).await;
        }
        self.is_ready().await.map(drop)
    }

    async fn await_executors(&self) -> Result<()> {
        let start = Instant::now();
        while !self.is_ready().await? {
            if start.elapsed() > PATIENCE {
                return Err(Error::Fit(format!(
                    "the scheduler at {self} has no executors; start one with `funigirls executor --scheduler {self}`"
                )));
            }
            sleep(BETWEEN_LOOKS).await;
        }
        Ok(())
    }

    /// Ends only if the cluster can no longer finish a job, for which Ballista would wait for ever.
    async fn watch(&self) -> Error {
        loop {
            sleep(BETWEEN_LOOKS).await;
            if let Err(error) = self.await_executors().await {
                return error;
            }
        }
    }

    async fn collect(self, query: DataFrame) -> Result<Tally> {
        let mut reason = String::new();
        for _ in 0..ATTEMPTS {
            self.await_executors().await?;
            let outcome = tokio::select! {
                outcome = query.clone().collect() => outcome,
                error = self.watch() => return Err(error),
            };
            match outcome {
                Ok(batches) => {
                    let columns = batches
                        .iter()
                        .flat_map(|own| own.columns())
                        .filter_map(|own| own.as_binary_opt::<i32>());
                    return parts::decode(columns.flatten().flatten().next().unwrap_or_default());
                }
                Err(error) => reason = error.strip_backtrace(),
            }
            if reason.contains("failed to serialize logical plan") {
                let reason = "the table cannot travel to a cluster, which reads only files and DataFusion's own functions";
                return Err(Error::Argument(reason.into()));
            }
        }
        Err(Error::Fit(format!("a pass failed on the cluster at {self}: {reason}")))
    }

    pub fn pass(&self, rows: &DataFrame, names: &[String], pass: &Pass) -> Result<Tally> {
        let query =
            self.distribute(rows)?.aggregate(Vec::new(), vec![aggregate::call(pass, names)?]);
        wait(self.clone().collect(query.map_err(unreadable)?))
    }
}
