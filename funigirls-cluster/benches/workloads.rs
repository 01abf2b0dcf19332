//! Times fits to Parquet files: `cargo bench -p funigirls-cluster --bench workloads -- [DIR] [NAME...]`.
//!
//! `parquet` reads `DIR/parquet/`, or else 5,000,000 seeded rows, and prints
//! `parquet,funigirls,seconds,deviance` for the best of three runs. `growth` fits 5,000,000 and
//! 50,000,000 rows with a budget of 256 MB. `cluster` times passes on a scheduler with one executor
//! and then two, which `taskset` holds to a core each.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;

use datafusion::arrow::array::{ArrayRef, Float64Array, RecordBatch};
use datafusion::parquet::arrow::ArrowWriter;
use datafusion::parquet::file::properties::WriterProperties;
use funigirls::prelude::*;
use funigirls_cluster::{Executor, OnTable, Scheduler, Table};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use std::net::Ipv4Addr;
use std::process::{Child, Command};

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

const GROUP_ROWS: usize = 125_000;

/// A folder of eight files with twenty columns and a binary response, which is kept for later runs.
fn seeded(rows: usize) -> Result<PathBuf> {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("logistic-{rows}"));
    if folder.exists() {
        return Ok(folder);
    }
    let (unfinished, mut random) =
        (folder.with_extension("unfinished"), Xoshiro256PlusPlus::seed_from_u64(1));
    std::fs::create_dir_all(&unfinished)?;
    let mut batch =
        |rows: usize| {
            let x = Vec::from_iter((0..20).map(|_| {
                Vec::from_iter((0..rows).map(|_| random.sample::<f64, _>(StandardNormal)))
            }));
            let eta = |row: usize| {
                x.iter().zip([0.3, -0.2, 0.1].iter().cycle()).map(|(x, b)| b * x[row]).sum::<f64>()
            };
            let y = Vec::from_iter(
                (0..rows).map(|row| f64::from(random.random_bool(1.0 / (1.0 + (-eta(row)).exp())))),
            );
            let names = (1..=20).map(|j| format!("x{j}")).chain(["y".into()]);
            RecordBatch::try_from_iter(names.zip(
                x.into_iter().chain([y]).map(|own| Arc::new(Float64Array::from(own)) as ArrayRef),
            ))
        };
    for part in 0..8 {
        let options = WriterProperties::builder().set_dictionary_enabled(false).build();
        let mut writer = ArrowWriter::try_new(
            File::create(unfinished.join(format!("{part}.parquet")))?,
            batch(0)?.schema(),
            Some(options),
        )?;
        for start in (0..rows / 8).step_by(GROUP_ROWS) {
            writer.write(&batch(GROUP_ROWS.min(rows / 8 - start))?)?;
            writer.flush()?;
        }
        writer.close()?;
    }
    std::fs::rename(unfinished, &folder)?;
    Ok(folder)
}

/// The seconds, the deviance and the passes of one fit, with the opening of its table.
fn time(open: impl Fn() -> funigirls::Result<Table>) -> Result<(f64, f64, usize)> {
    let (start, table) = (Instant::now(), open()?);
    let fit = Glm::binomial().on_table(&table).fit(&formula!(y ~ .))?;
    Ok((start.elapsed().as_secs_f64(), fit.deviance(), table.n_passes()))
}

fn peak_memory() -> String {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap_or("unknown").trim().into()
}

struct Process(Child);

impl Drop for Process {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}

fn on_a_cluster() -> Result<()> {
    let (scheduler, mut executors) =
        (Scheduler::bind((Ipv4Addr::LOCALHOST, 0).into())?, Vec::new());
    let (address, folders) =
        (scheduler.address(), [(800, seeded(800)?), (5_000_000, seeded(5_000_000)?)]);
    std::thread::spawn(|| scheduler.run());
    for core in ["0", "1"] {
        let mut executor = Command::new("taskset");
        executors.push(Process(
            executor
                .args(["-c", core])
                .arg(std::env::current_exe()?)
                .args(["executor", &address])
                .spawn()?,
        ));
        for (rows, folder) in &folders {
            // The first run waits for the new executor.
            let run = || time(|| Table::open(folder)?.scheduler(&address));
            let (seconds, _, passes) = run().and_then(|_| run())?;
            println!(
                "cluster,{} executors,{rows} rows,{:.3} s a pass,{passes} passes",
                executors.len(),
                seconds / passes as f64
            );
        }
    }
    Ok(())
}

fn main() -> Result<()> {
    let arguments = Vec::from_iter(std::env::args().skip(1).filter(|own| !own.starts_with('-')));
    let is_named = |name: &str| arguments.iter().any(|own| own == name);
    if is_named("growth") {
        for rows in [5_000_000, 50_000_000] {
            let folder = seeded(rows)?;
            let (seconds, _, passes) = time(|| Ok(Table::open(&folder)?.memory_budget(256 << 20)))?;
            println!("growth,{rows} rows,{seconds:.3} s,{passes} passes,peak {}", peak_memory());
        }
    } else if is_named("cluster") {
        on_a_cluster()?;
    } else if let [role, address] = &arguments[..]
        && role == "executor"
    {
        Executor::new(address)?.cores(1).run()?;
    } else {
        let given =
            arguments.iter().map(|own| Path::new(own).join("parquet")).find(|own| own.is_dir());
        let (folder, mut best) =
            (given.map_or_else(|| seeded(5_000_000), Ok)?, (f64::INFINITY, 0.0));
        for _ in 0..3 {
            let (seconds, deviance, _) = time(|| Table::open(&folder))?;
            best = (seconds.min(best.0), deviance);
        }
        println!("parquet,funigirls,{:.6},{}", best.0, best.1);
    }
    Ok(())
}
