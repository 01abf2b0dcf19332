//! A real scheduler and executors, as processes on the loopback address.

#[path = "../../funigirls-cluster/tests/support/mod.rs"]
mod support;

use std::io::{BufRead, BufReader};
use std::ops::ControlFlow;
use std::process::{Child, Command, Stdio};
use std::sync::Mutex;
use std::time::Duration;

use funigirls::families::Variance;
use funigirls::inference::Sandwich;
use funigirls::prelude::*;
use funigirls::selection::Folds;
use funigirls_cluster::{OnTable, Table};
use support::{assert_same_estimates, assert_same_fit, claims, folder_of, write_parquet};

fn command() -> Command {
    Command::new(env!("CARGO_BIN_EXE_funigirls"))
}

struct Process(Child);

impl Drop for Process {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}

fn scheduler() -> (Process, String) {
    let mut process = Process(
        command().args(["scheduler", "--port", "0"]).stdout(Stdio::piped()).spawn().unwrap(),
    );
    let line = BufReader::new(process.0.stdout.take().unwrap()).lines().next().unwrap().unwrap();
    (process, line.strip_prefix("listening on ").unwrap().into())
}

fn executor(address: &str) -> Process {
    let mut command = command();
    command
        .args(["executor", "--scheduler", address, "--cores", "1"])
        .env("TMPDIR", env!("CARGO_TARGET_TMPDIR"));
    Process(command.spawn().unwrap())
}

/// The table, whose third pass kills a process once it is under way.
fn killing(table: Table, victim: Process) -> Table {
    let victim = Mutex::new(Some(victim));
    table.progress(move |pass| {
        if let Some(victim) = victim.lock().unwrap().take_if(|_| pass == 3) {
            std::thread::spawn(move || {
                std::thread::sleep(Duration::from_millis(30));
                drop(victim);
            });
        }
        ControlFlow::Continue(())
    })
}

/// What a job gives, unless it hangs.
fn within_a_minute<T: Send + 'static>(job: impl FnOnce() -> T + Send + 'static) -> T {
    let (sender, receiver) = std::sync::mpsc::channel();
    std::thread::spawn(move || sender.send(job()));
    receiver.recv_timeout(Duration::from_secs(60)).unwrap()
}

fn document(table: &Table) -> funigirls::Result<String> {
    let table = table.clone();
    within_a_minute(move || {
        Glm::poisson()
            .on_table(&table)
            .fit(&formula!(n ~ poly(x, 2) + g + far))?
            .to_saved()
            .to_json()
    })
}

#[track_caller]
fn assert_error(table: &Table, words: &str) {
    let error = document(table).unwrap_err().to_string();
    assert!(error.contains(words), "{error}");
}

#[test]
fn the_bits_are_the_same_with_one_executor_with_two_and_with_one_killed() {
    let ((_scheduler, address), folder) = (scheduler(), folder_of(&claims(40_000)));
    let (embedded, _first) = (Table::open(folder.path()).unwrap(), executor(&address));
    let (expected, remote) = (document(&embedded).unwrap(), embedded.scheduler(&address).unwrap());
    assert_eq!(document(&remote).unwrap(), expected);
    let second = executor(&address);
    assert_eq!(document(&remote).unwrap(), expected);
    assert_eq!(document(&killing(remote, second)).unwrap(), expected);
}

#[test]
fn models_searches_and_scores_travel() {
    let ((_scheduler, address), frame) = (scheduler(), claims(600));
    let (folder, _executors) = (folder_of(&frame), [executor(&address), executor(&address)]);
    let (table, formula) = (
        Table::open(folder.path()).unwrap().scheduler(&address).unwrap(),
        formula!(n ~ ns(x, df = 2) + g),
    );
    let quasi = |power| Glm::new(Family::quasi(Variance::Power(power))).link(Link::power(0.25));
    let glms = [
        Glm::negative_binomial(),
        Glm::quasi_poisson(),
        Glm::normal().dispersion(2.0),
        quasi(1.5),
        quasi(2.0),
        Glm::new(Family::negative_binomial(2.5)),
    ];
    let (there, here) =
        (Glm::poisson().on_table(&table).weights("w"), Glm::poisson().on(&frame).weights("w"));
    let found = there
        .fit_models(glms.clone().map(funigirls_cluster::TableGlm::from), &formula)
        .unwrap()
        .all()
        .unwrap();
    let expected = here.fit_models(glms, &formula).unwrap().all().unwrap();
    found.iter().zip(&expected).for_each(|(found, expected)| assert_same_fit(found, expected));
    assert_same_estimates(
        &found[1].sandwich(Sandwich::Hc3).unwrap(),
        &expected[1].sandwich(Sandwich::Hc3).unwrap(),
        "sandwich",
    );

    let (folds, list) = (Folds::new(5, 1).groups("k"), formulas![n ~ x, n ~ z + g]);
    let ranking =
        there.fit_all(&list).unwrap().rank(&there.cross_validation(&folds).unwrap()).unwrap();
    assert_eq!(
        ranking.to_string(),
        here.fit_all(&list)
            .unwrap()
            .rank(&here.cross_validation(&folds).unwrap())
            .unwrap()
            .to_string()
    );

    let scores = Table::new(table.score(&found[1].to_saved(), "rate").unwrap());
    let mean =
        Glm::normal().on_table(&scores).fit(&formula!(rate ~ mean)).unwrap().estimate("mean");
    let known = Vec::from_iter(
        expected[1].predict(&frame).unwrap().iter().copied().filter(|own| !own.is_nan()),
    );
    support::assert_close(
        mean,
        Some(known.iter().sum::<f64>() / known.len() as f64),
        0.0,
        "the mean score",
    );
}

#[test]
fn the_command_prints_the_same_on_a_cluster_as_alone() {
    let ((_scheduler, address), folder, frame) =
        (scheduler(), tempfile::tempdir().unwrap(), claims(300));
    let (_executor, file) = (executor(&address), folder.path().join("claims.csv"));
    std::fs::write(&file, frame.to_csv()).unwrap();
    let run = |more: &[&str]| {
        command()
            .arg("fit")
            .arg(&file)
            .args(["n ~ x + g + far", "--family", "poisson", "--select", "step"])
            .args(more)
            .output()
            .unwrap()
    };
    let (alone, remote) = (run(&[]), run(&["--scheduler", &address]));
    assert!(String::from_utf8_lossy(&remote.stderr).starts_with("pass 1\npass 2\n"), "{remote:?}");
    assert_eq!(String::from_utf8(remote.stdout), String::from_utf8(alone.stdout));
    let refused = run(&["--scheduler", &address, "--latent", "normal"]);
    assert!(
        String::from_utf8_lossy(&refused.stderr).starts_with("error: --latent needs one CSV file")
    );
}

#[test]
fn bad_files_and_large_sums_give_clear_errors() {
    let ((_scheduler, address), frame) = (scheduler(), claims(2500));
    let (folder, _executor) = (folder_of(&frame), executor(&address));
    let table = Table::open(folder.path()).unwrap().scheduler(&address).unwrap();
    let error = Glm::poisson().on_table(&table).fit(&formula!(n ~ factor(z))).unwrap_err();
    assert!(error.to_string().contains("a message on the cluster holds"), "{error}");

    let file = folder.path().join("1.parquet");
    let changing = table.clone().progress(move |pass| {
        if pass == 3 {
            write_parquet(&file, &frame, 2..834, 1);
        }
        ControlFlow::Continue(())
    });
    assert_error(&changing, "changed between passes");
    std::fs::write(folder.path().join("1.parquet"), b"PAR1 and then nothing of use").unwrap();
    assert_error(&table, "a pass failed on the cluster");
}

#[test]
fn a_scheduler_that_dies_or_is_absent_gives_a_clear_error() {
    let ((scheduler, address), folder) = (scheduler(), folder_of(&claims(300)));
    let (table, _executor) =
        (Table::open(folder.path()).unwrap().scheduler(&address).unwrap(), executor(&address));
    assert_error(&killing(table.clone(), scheduler), "no scheduler answers");
    assert_error(&table, "no scheduler answers");
}

#[test]
fn a_cluster_that_loses_its_last_executor_gives_a_clear_error() {
    let ((_scheduler, address), folder) = (scheduler(), folder_of(&claims(300)));
    let table = Table::open(folder.path()).unwrap().scheduler(&address).unwrap();
    assert_error(&killing(table, executor(&address)), "has no executors");
}
