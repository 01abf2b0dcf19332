//! Files and folders as one query, whose columns are matched by name.

mod csv;
mod parquet;

use std::fmt::Display;
use std::path::{Path, PathBuf};

use datafusion::prelude::{DataFrame, SessionContext};
use funigirls_core::{Error, Result};
use itertools::Itertools;

pub struct Opened {
    pub rows: DataFrame,
    pub bytes: u64,
    pub notes: Vec<String>,
}

fn faulty(path: &Path, error: impl Display) -> Error {
    Error::File(format!("cannot read {}: {error}", path.display()))
}

/// DataFusion would take a path with `*` or `[` in it for a pattern.
fn urls<'a>(files: impl IntoIterator<Item = &'a PathBuf>) -> Result<Vec<String>> {
    let url = |file: &PathBuf| {
        url::Url::from_file_path(file).map(String::from).map_err(|()| faulty(file, "it has no URL"))
    };
    files.into_iter().map(url).collect()
}

/// Each file with its size, but for those that Spark and others keep for themselves.
fn list(path: &Path, depth: usize, found: &mut Vec<(PathBuf, u64)>) -> Result<()> {
    const DEEPEST: usize = 32;
    let about = path.metadata().map_err(|error| faulty(path, error))?;
    if about.is_file() {
        found.push((path.into(), about.len()));
        return Ok(());
    }
    if depth > DEEPEST {
        return Err(faulty(path, "folders are nested too deep, or link to themselves"));
    }
    let entries: Vec<_> =
        path.read_dir().and_then(Iterator::collect).map_err(|error| faulty(path, error))?;
    let shown = entries
        .into_iter()
        .filter(|own| !own.file_name().to_string_lossy().starts_with(['.', '_']));
    shown.map(|own| own.path()).sorted().try_for_each(|own| list(&own, depth + 1, found))
}

fn has_extension(file: &Path, known: &[&str]) -> bool {
    file.extension().is_some_and(|own| known.iter().any(|known| own.eq_ignore_ascii_case(known)))
}

/// A note for each column that some of the files lack.
fn absent(files: &[PathBuf], names: &[Vec<&str>]) -> Vec<String> {
    let counts = names.iter().flatten().counts();
    let note = |name: &&str| {
        let place = names.iter().position(|own| !own.contains(name))?;
        Some(format!(
            "{} has no column `{name}`, so that is missing in its rows",
            files[place].display()
        ))
    };
    names
        .iter()
        .flatten()
        .unique()
        .filter(|name| counts[name] < names.len())
        .filter_map(note)
        .collect()
}

pub fn open(path: &Path) -> Result<Opened> {
    let (root, mut found) = (path.canonicalize().map_err(|error| faulty(path, error))?, Vec::new());
    list(&root, 0, &mut found)?;
    let (mut columnar, mut texts, mut notes, mut bytes) = (Vec::new(), Vec::new(), Vec::new(), 0);
    for (file, size) in found.into_iter().filter(|own| own.1 > 0) {
        if has_extension(&file, &["parquet", "pq"]) || parquet::has_mark(&file) {
            columnar.push(file);
        } else if has_extension(&file, &["csv", "tsv"]) || file == root {
            texts.push(file);
        } else {
            notes.push(format!("{} is neither Parquet nor CSV, and was left out", file.display()));
            continue;
        }
        bytes += size;
    }
    let read = match (columnar.is_empty(), texts.is_empty()) {
        (false, true) => parquet::open(&SessionContext::new(), &columnar, &mut notes),
        (true, false) => csv::open(&SessionContext::new(), &texts, &mut notes),
        (true, true) => Err(faulty(path, "it has no Parquet or CSV file with anything in it")),
        (false, false) => {
            Err(faulty(path, "it has both Parquet and CSV files; keep one kind in a folder"))
        }
    };
    Ok(Opened { rows: read?, bytes, notes })
}
