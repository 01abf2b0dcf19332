//! Prints a saved model's predictions for the rows of a table: `predict MODEL.json DATA.csv`.

use std::io::{ErrorKind, Write, stdout};
use std::process::ExitCode;

use funigirls::{Frame, Result, SavedModel};

fn predictions(model: &str, data: &str) -> Result<Frame> {
    let rows = Frame::read_csv(data)?;
    rows.notes().iter().for_each(|note| eprintln!("note: {note}"));
    Frame::builder().column("prediction", SavedModel::load(model)?.predict(&rows)?).build()
}

fn main() -> ExitCode {
    let outcome = match &Vec::from_iter(std::env::args())[..] {
        [_, model, data] => predictions(model, data).map_err(|error| format!("error: {error}")),
        _ => Err("usage: predict MODEL.json DATA.csv".into()),
    };
    // A reader that has gone, as `head` does, is no failure.
    let print = |table: Frame| match stdout().write_all(table.to_csv().as_bytes()) {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => Err(format!("error: {error}")),
        _ => Ok(()),
    };
    let printed = outcome.and_then(print).map_err(|message| eprintln!("{message}"));
    printed.map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}
