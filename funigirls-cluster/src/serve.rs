//! Ballista's scheduler and executors, with our functions and quicker notice of a lost executor.

use std::net::{IpAddr, Ipv4Addr, SocketAddr, TcpListener};
use std::sync::Arc;

use ballista_core::registry::BallistaFunctionRegistry;
use ballista_executor::executor_process::{ExecutorProcessConfig, start_executor_process};
use ballista_scheduler::cluster::BallistaCluster;
use ballista_scheduler::config::SchedulerConfig;
use ballista_scheduler::scheduler_process::{create_scheduler, start_grpc_service_with_listener};
use datafusion::execution::{FunctionRegistry, SessionState};
use datafusion::prelude::SessionConfig;
use datafusion_proto::protobuf::{LogicalPlanNode, PhysicalPlanNode};
use funigirls_core::{Error, Result};

use crate::remote::Address;
use crate::runtime::wait;
use crate::{aggregate, score};

const HEARTBEAT_SECONDS: u64 = 2;
const SILENT_SECONDS: u64 = 15;
/// A fit is many small jobs, whose files and records would pile up.
const KEPT_SECONDS: u64 = 120;

fn session(config: SessionConfig) -> datafusion::common::Result<SessionState> {
    let mut state = ballista_core::utils::default_session_builder(config)?;
    state.register_udaf(Arc::new(aggregate::function()))?;
    state.register_udf(Arc::new(score::function()))?;
    Ok(state)
}

fn stopped(who: &str, error: impl std::fmt::Display) -> Error {
    Error::Fit(format!("the {who} stopped: {error}"))
}

fn listen(address: SocketAddr) -> Result<(TcpListener, SocketAddr)> {
    let listener =
        TcpListener::bind(address).and_then(|own| own.local_addr().map(|bound| (own, bound)));
    listener.map_err(|error| Error::Argument(format!("cannot listen on {address}: {error}")))
}

/// The scheduler of a cluster. It takes jobs from anyone who can reach it, without a login.
#[derive(Debug)]
#[must_use]
pub struct Scheduler {
    listener: TcpListener,
    address: SocketAddr,
}

impl Scheduler {
    /// Takes an address. Port 0 stands for any that is free.
    pub fn bind(address: SocketAddr) -> Result<Self> {
        listen(address).map(|(listener, address)| Self { listener, address })
    }

    /// What executors and tables are given, such as `df://127.0.0.1:50050`.
    pub fn address(&self) -> String {
        format!("df://{}", self.address)
    }

    /// Serves until the process ends.
    pub fn run(self) -> Result<()> {
        wait(async move { self.serve().await.map_err(|error| stopped("scheduler", error)) })
    }

    async fn serve(self) -> ballista_core::error::Result<()> {
        let config = SchedulerConfig {
            external_host: self.address.ip().to_string(),
            bind_host: self.address.ip().to_string(),
            bind_port: self.address.port(),
            executor_timeout_seconds: SILENT_SECONDS,
            expire_dead_executor_interval_seconds: 1,
            no_executors_grace_period_seconds: SILENT_SECONDS,
            finished_job_data_clean_up_interval_seconds: KEPT_SECONDS,
            finished_job_state_clean_up_interval_seconds: KEPT_SECONDS,
            override_session_builder: Some(Arc::new(session)),
            ..SchedulerConfig::default()
        };
        let cluster = BallistaCluster::new_from_config(&config).await?;
        let server =
            create_scheduler::<LogicalPlanNode, PhysicalPlanNode>(cluster, Arc::new(config))
                .await?;
        self.listener.set_nonblocking(true)?;
        start_grpc_service_with_listener(tokio::net::TcpListener::from_std(self.listener)?, server)
            .await
    }
}

/// One executor of a cluster. It picks its own ports, so that several can share a machine.
#[derive(Clone, Debug)]
#[must_use]
pub struct Executor {
    scheduler: Address,
    host: IpAddr,
    cores: usize,
}

impl Executor {
    /// For the scheduler at this address.
    pub fn new(scheduler: &str) -> Result<Self> {
        Ok(Self { scheduler: scheduler.parse()?, host: Ipv4Addr::LOCALHOST.into(), cores: 0 })
    }

    /// Listens on this address, by which the others must be able to reach it. The default is 127.0.0.1.
    pub fn host(self, host: IpAddr) -> Self {
        Self { host, ..self }
    }

    /// Runs so many tasks at once. The default is one for each core.
    pub fn cores(self, count: usize) -> Self {
        Self { cores: count, ..self }
    }

    /// Serves until the process is told to end.
    pub fn run(self) -> Result<()> {
        if self.host.is_unspecified() {
            return Err(Error::Argument(format!(
                "an executor needs an address that others can reach it by, not {}",
                self.host
            )));
        }
        wait(self.serve())
    }

    async fn serve(self) -> Result<()> {
        self.scheduler.await_start().await?;
        let functions =
            session(SessionConfig::new()).map_err(|error| stopped("executor", error))?;
        let folder = tempfile::tempdir().map_err(|error| stopped("executor", error))?;
        let ports = [listen((self.host, 0).into())?, listen((self.host, 0).into())?]
            .map(|own| own.1.port());
        let host =
            if self.host.is_ipv6() { format!("[{}]", self.host) } else { self.host.to_string() };
        let config = ExecutorProcessConfig {
            external_host: Some(host.clone()),
            bind_host: host,
            port: ports[0],
            grpc_port: ports[1],
            scheduler_host: self.scheduler.host,
            scheduler_port: self.scheduler.port,
            vcores: self.cores,
            work_dir: Some(folder.path().display().to_string()),
            executor_heartbeat_interval_seconds: HEARTBEAT_SECONDS,
            override_function_registry: Some(Arc::new(BallistaFunctionRegistry::from(&functions))),
            ..ExecutorProcessConfig::default()
        };
        start_executor_process(Arc::new(config)).await.map_err(|error| stopped("executor", error))
    }
}
