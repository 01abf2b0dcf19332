//! The `fit` command.

use funigirls::model::{AnyFit, Fitter};
use funigirls::prelude::*;
use funigirls::{Error, Result};

use crate::options::{Options, Score, Search};
use crate::output::{complain, say, warn, width};
use crate::{bar, json, models};
use funigirls::inference::{MarginTable, Margins};

/// Prints every result, and says whether all were fitted.
pub fn run(options: &Options) -> Result<bool> {
    let model = models::choose(options)?;
    if options.formulas.len() > 1 && (options.plot.is_some() || options.save.is_some()) {
        return Err(Error::Argument("--plot and --save take one formula".into()));
    }
    if let Some(format) = options
        .plot
        .as_ref()
        .and_then(|own| own.extension())
        .filter(|own| !own.eq_ignore_ascii_case("svg"))
    {
        return Err(Error::Argument(format!(
            "--plot writes SVG, and not {}; end the file's name in .svg",
            format.display()
        )));
    }
    if options.needs_engine() {
        #[cfg(feature = "cluster")]
        return crate::cluster::fit(options);
        #[cfg(not(feature = "cluster"))]
        return Err(Error::Argument("Parquet files, folders, --memory and --scheduler need the command to be installed with `--features cluster`".into()));
    }
    let data = options.reading.read(&options.data)?;
    let results = report(model.on(&data), options, data.notes(), data.n_rows(), AnyFit::clone)?;
    if let ([Some(fit)], Some(file)) = (&results[..], &options.plot) {
        models::plots(fit, options, &data)?.save_svg(file)?;
    }
    Ok(results.iter().all(Option::is_some))
}

/// Fits, prints and saves. `notes` are what the reader noticed in data of so many `rows`.
pub fn report<M: Model + Send + 'static>(
    mut model: Fitter<M>,
    options: &Options,
    notes: &[String],
    rows: usize,
    erase: fn(&M::Fit) -> AnyFit,
) -> Result<Vec<Option<AnyFit>>> {
    notes.iter().for_each(|note| warn(format_args!("note: {note}")));
    if let Some(weights) = &options.weights {
        model = model.weights(weights.as_str());
    }
    let search = options.select.filter(|&search| search != Search::Lasso);
    let criterion = match options.criterion {
        None if options.select == Some(Search::Lasso) => {
            model.cross_validation(&models::folds(rows))?
        }
        None | Some(Score::Aic) => Criterion::aic(),
        Some(Score::Ebic) if options.select != Some(Search::Lasso) => {
            return Err(Error::Argument("--criterion ebic belongs to --select lasso".into()));
        }
        Some(Score::Bic | Score::Ebic) => Criterion::bic(),
        Some(Score::Cv) => model.cross_validation(&models::folds(rows))?,
    };
    let formulas: Vec<Result<Formula>> = options.formulas.iter().map(|text| text.parse()).collect();
    let (results, ranking): (Vec<_>, _) = if let Some(search) = search {
        let choose = |formula: Result<_>| {
            select(&model, &formula?, search == Search::Step, &criterion, options.json)
        };
        (formulas.into_iter().map(choose).collect(), None)
    } else {
        let fits = model.fit_all(formulas.iter().flatten())?;
        let mut fitted = fits.iter().map(|fit| Ok((fit.clone()?, Vec::new())));
        let results = formulas
            .into_iter()
            .filter_map(|formula| formula.map_or_else(|error| Some(Err(error)), |_| fitted.next()));
        (results.collect(), (fits.len() > 1 && !options.json).then(|| fits.rank(&criterion)))
    };
    bar::replace_line("");
    let finish = |(fit, found): (M::Fit, _)| {
        let fit = erase(&fit);
        margins(&fit, options).map(|tables| (fit, (found, tables)))
    };
    let results = Vec::from_iter(results.into_iter().map(|own| own.and_then(finish)));
    for result in &results {
        match (result, options.json) {
            (Ok((fit, (found, tables))), true) => {
                say(json::fit(fit, &[notes, &found[..]].concat(), tables))
            }
            (Ok((fit, (_, tables))), false) => {
                say(format_args!("{fit:0$}\n", width()));
                tables.iter().for_each(|table| say(format_args!("{table}\n")));
            }
            (Err(error), json) => complain(error, json),
        }
    }
    match ranking {
        Some(Ok(ranking)) => say(format_args!("{ranking:0$}", width())),
        Some(Err(reason)) => say(format_args!("no ranking: {reason}")),
        None => {}
    }
    if let ([Ok((fit, _))], Some(file)) = (&results[..], &options.save) {
        fit.to_saved().save(file)?;
    }
    Ok(results.into_iter().map(|own| own.ok().map(|own| own.0)).collect())
}

/// The means and the effects, as far as they were asked for.
fn margins(fit: &AnyFit, options: &Options) -> Result<Vec<MarginTable>> {
    let means = options.means.as_deref().map(|term| {
        let (margins, names) = (
            Margins::of(fit),
            term.split([':', '*', ',', '+']).map(|own| own.trim().trim_matches('`')),
        );
        // A column's own name may have one of those marks in it.
        margins.means([term]).or_else(|_| margins.means(names))
    });
    means.into_iter().chain(options.effects.then(|| Margins::of(fit).effects())).collect()
}

fn select<M: Model>(
    model: &Fitter<M>,
    formula: &Formula,
    is_stepwise: bool,
    criterion: &Criterion<M::Fit>,
    quiet: bool,
) -> Result<(M::Fit, Vec<String>)> {
    let found = if is_stepwise {
        let path = model.stepwise(formula).criterion(criterion.clone()).progress(bar::draw).run();
        path.map(|path| (path.best().clone(), path.to_string(), None, path.failures().len()))
    } else {
        let ranking =
            model.best_subsets(formula).criterion(criterion.clone()).progress(bar::draw).best(5);
        ranking.map(|ranking| {
            (ranking.best().clone(), ranking.to_string(), ranking.bound(), ranking.n_failed())
        })
    };
    bar::replace_line("");
    let (best, report, bound, n_failed) = found?;
    if !quiet {
        say(format_args!("{report}\n"));
    }
    let notes = [
        bound.map(|bound| {
            format!(
                "unproven: the search reached its limit of work; no subset has {} below {bound}",
                criterion.name()
            )
        }),
        (n_failed > 0).then(|| format!("the search could not fit {n_failed} of its candidates")),
    ];
    Ok((best, notes.into_iter().flatten().collect()))
}
