//! The `funigirls` command, which the `fit` example shares.

mod bar;
#[cfg(feature = "cluster")]
mod cluster;
mod fit;
mod json;
mod models;
mod options;
mod output;
mod predict;

use std::process::ExitCode;

use clap::Parser;
use funigirls::Result;

/// Statistical models from the command line.
#[derive(Parser)]
#[command(name = "funigirls", version)]
enum Command {
    Fit(Box<options::Options>),
    Predict(Box<predict::Options>),
    #[cfg(feature = "cluster")]
    Scheduler(cluster::SchedulerOptions),
    #[cfg(feature = "cluster")]
    Executor(cluster::ExecutorOptions),
}

/// Runs `funigirls COMMAND ...` on the arguments of this process.
pub fn main() -> ExitCode {
    execute(|command| match command {
        Command::Fit(options) => fit::run(options),
        Command::Predict(options) => predict::run(options),
        #[cfg(feature = "cluster")]
        Command::Scheduler(options) => cluster::schedule(options),
        #[cfg(feature = "cluster")]
        Command::Executor(options) => cluster::execute(options),
    })
}

/// Runs `fit DATA.csv FORMULA... [OPTIONS]` on the arguments of this process.
pub fn fit() -> ExitCode {
    execute(fit::run)
}

/// `run` says whether all went well.
fn execute<A: Parser>(run: fn(&A) -> Result<bool>) -> ExitCode {
    let json = std::env::args_os().any(|argument| argument == "--json");
    let outcome = match A::try_parse() {
        Ok(arguments) => run(&arguments).map_err(|error| error.to_string()),
        Err(error) if json && error.use_stderr() => Err(error.to_string()),
        Err(error) => error.exit(),
    };
    let succeeded = outcome.inspect_err(|error| output::complain(error, json)) == Ok(true);
    if succeeded { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
