//! The `scheduler` and `executor` commands, and fits whose rows DataFusion reads.

use std::net::IpAddr;
use std::ops::ControlFlow;

use funigirls::Result;
use funigirls::model::AnyFit;
use funigirls_cluster::{Executor, OnTable, Scheduler, Table};

use crate::options::Options;
use crate::output::say;
use crate::{bar, models};

/// Runs the scheduler of a cluster. Anyone who can reach it can run jobs, so keep it on a private network.
#[derive(clap::Args)]
pub struct SchedulerOptions {
    /// The port to listen on, or 0 for any that is free
    #[arg(long, default_value = "50050")]
    port: u16,
    /// The address to listen on
    #[arg(long, default_value = "127.0.0.1")]
    host: IpAddr,
}

/// Runs one executor of a cluster.
#[derive(clap::Args)]
pub struct ExecutorOptions {
    /// Such as df://127.0.0.1:50050
    #[arg(long, value_name = "ADDRESS")]
    scheduler: String,
    /// The address to listen on, by which the rest of the cluster reaches this machine
    #[arg(long, default_value = "127.0.0.1")]
    host: IpAddr,
    /// How many tasks to run at once [default: one for each core]
    #[arg(long)]
    cores: Option<usize>,
}

pub fn schedule(options: &SchedulerOptions) -> Result<bool> {
    let scheduler = Scheduler::bind((options.host, options.port).into())?;
    say(format_args!("listening on {}", scheduler.address()));
    scheduler.run().map(|()| true)
}

pub fn execute(options: &ExecutorOptions) -> Result<bool> {
    let executor = Executor::new(&options.scheduler)?.host(options.host);
    options.cores.into_iter().fold(executor, Executor::cores).run().map(|()| true)
}

pub fn fit(options: &Options) -> Result<bool> {
    let glm = models::only_glm(options)?;
    let mut table = Table::open(&options.data)?.progress(|pass| {
        bar::announce(&format!("pass {pass}"));
        ControlFlow::Continue(())
    });
    table = options
        .memory
        .into_iter()
        .fold(table, |table, size| table.memory_budget(size.saturating_mul(1 << 20)));
    table = options.scheduler.iter().try_fold(table, |table, address| table.scheduler(address))?;
    let results =
        crate::fit::report(glm.on_table(&table), options, table.notes(), usize::MAX, |fit| {
            AnyFit::new(fit.clone())
        });
    bar::replace_line("");
    Ok(results?.iter().all(Option::is_some))
}
