//! The command-line door to the library: `fit DATA.csv FORMULA... [OPTIONS]`.

mod bar;
mod json;
mod models;
mod options;

use std::fmt::Display;
use std::io::{ErrorKind, Write, stderr, stdout};
use std::process::ExitCode;

use clap::Parser;
use funigirls::prelude::*;
use funigirls::{Error, Fitter, Page, Result};
use options::{Options, Score, Search};

/// Prints every result, and says whether all were fitted.
fn run<M: Model<Fit: Display + Save>>(
    model: &M,
    options: &Options,
    plots: fn(&M::Fit) -> Result<Page>,
) -> Result<bool> {
    if options.formulas.len() > 1 && (options.plot.is_some() || options.save.is_some()) {
        return Err(Error::Argument("--plot and --save take one formula".into()));
    }
    let data = options.reading.csv()?.read(&options.data)?;
    data.notes().iter().for_each(|note| warn(format_args!("note: {note}")));
    let mut model = model.on(&data);
    if let Some(weights) = &options.weights {
        model = model.weights(weights.as_str());
    }
    let criterion = match options.criterion {
        Score::Aic => Criterion::aic(),
        Score::Bic => Criterion::bic(),
    };
    let formulas: Vec<Result<Formula>> = options.formulas.iter().map(|text| text.parse()).collect();
    let (results, ranking): (Vec<_>, _) = if let Some(search) = options.select {
        let choose =
            |formula: Result<_>| select(&model, &formula?, search, &criterion, options.json);
        (formulas.into_iter().map(choose).collect(), None)
    } else {
        let fits = model.fit_all(formulas.iter().flatten())?;
        let mut fitted = fits.iter().cloned();
        let results = formulas
            .into_iter()
            .filter_map(|formula| formula.map_or_else(|error| Some(Err(error)), |_| fitted.next()));
        (results.collect(), (fits.len() > 1 && !options.json).then(|| fits.rank(&criterion)))
    };
    for result in &results {
        match (result, options.json) {
            (Ok(fit), true) => say(json::fit(fit, data.notes())),
            (Ok(fit), false) => say(format_args!("{fit}\n")),
            (Err(error), json) => complain(error, json),
        }
    }
    match ranking {
        Some(Ok(ranking)) => say(ranking),
        Some(Err(reason)) => say(format_args!("no ranking: {reason}")),
        None => {}
    }
    if let ([Ok(fit)], Some(file)) = (&results[..], &options.save) {
        fit.to_saved().save(file)?;
    }
    if let ([Ok(fit)], Some(file)) = (&results[..], &options.plot) {
        plots(fit)?.save_svg(file)?;
    }
    Ok(results.iter().all(Result::is_ok))
}

fn select<M: Model>(
    model: &Fitter<M>,
    formula: &Formula,
    search: Search,
    criterion: &Criterion<M::Fit>,
    quiet: bool,
) -> Result<M::Fit> {
    let found = match search {
        Search::Step => {
            let path =
                model.stepwise(formula).criterion(criterion.clone()).progress(bar::draw).run();
            path.map(|path| (path.best().clone(), path.to_string()))
        }
        Search::Subsets => {
            let ranking = model
                .best_subsets(formula)
                .criterion(criterion.clone())
                .progress(bar::draw)
                .best(5);
            ranking.map(|ranking| (ranking.best().clone(), ranking.to_string()))
        }
    };
    bar::replace_line("");
    let (best, report) = found?;
    if !quiet {
        say(format_args!("{report}\n"));
    }
    Ok(best)
}

/// A reader that has gone, as `head` does, is no failure, and files are still to be written.
fn say(text: impl Display) {
    if let Err(error) = writeln!(stdout(), "{text}")
        && error.kind() != ErrorKind::BrokenPipe
    {
        warn(format_args!("error: cannot write the output: {error}"));
        std::process::exit(1);
    }
}

fn warn(text: impl Display) {
    _ = writeln!(stderr(), "{text}");
}

fn complain(error: &impl Display, json: bool) {
    if json { say(json::error(error)) } else { warn(format_args!("error: {error}")) }
}

fn main() -> ExitCode {
    let json = std::env::args_os().any(|argument| argument == "--json");
    let outcome = match Options::try_parse() {
        Ok(options) => models::choose_and_run(&options).map_err(|error| error.to_string()),
        Err(error) if json && error.use_stderr() => Err(error.to_string()),
        Err(error) => error.exit(),
    };
    let succeeded = outcome.inspect_err(|error| complain(error, json)) == Ok(true);
    if succeeded { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
