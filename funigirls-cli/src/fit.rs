//! The `fit` command.

use funigirls::model::{AnyFit, AnyModel, Fitter};
use funigirls::prelude::*;
use funigirls::{Error, Result};

use crate::options::{Options, Score, Search};
use crate::output::{complain, say, warn};
use crate::{bar, json, models};

/// Prints every result, and says whether all were fitted.
pub fn run(options: &Options) -> Result<bool> {
    let model = models::choose(options)?;
    if options.formulas.len() > 1 && (options.plot.is_some() || options.save.is_some()) {
        return Err(Error::Argument("--plot and --save take one formula".into()));
    }
    let data = options.reading.csv()?.read(&options.data)?;
    data.notes().iter().for_each(|note| warn(format_args!("note: {note}")));
    let mut model = model.on(&data);
    if let Some(weights) = &options.weights {
        model = model.weights(weights.as_str());
    }
    let search = options.select.filter(|&search| search != Search::Lasso);
    let criterion = match options.criterion {
        None if options.select == Some(Search::Lasso) => {
            model.cross_validation(&models::folds(data.n_rows()))?
        }
        None | Some(Score::Aic) => Criterion::aic(),
        Some(Score::Ebic) if options.select != Some(Search::Lasso) => {
            return Err(Error::Argument("--criterion ebic belongs to --select lasso".into()));
        }
        Some(Score::Bic | Score::Ebic) => Criterion::bic(),
        Some(Score::Cv) => model.cross_validation(&models::folds(data.n_rows()))?,
    };
    let formulas: Vec<Result<Formula>> = options.formulas.iter().map(|text| text.parse()).collect();
    let (results, ranking): (Vec<_>, _) = if let Some(search) = search {
        let choose =
            |formula: Result<_>| select(&model, &formula?, search, &criterion, options.json);
        (formulas.into_iter().map(choose).collect(), None)
    } else {
        let fits = model.fit_all(formulas.iter().flatten())?;
        let mut fitted = fits.iter().map(|fit| Ok((fit.clone()?, None)));
        let results = formulas
            .into_iter()
            .filter_map(|formula| formula.map_or_else(|error| Some(Err(error)), |_| fitted.next()));
        (results.collect(), (fits.len() > 1 && !options.json).then(|| fits.rank(&criterion)))
    };
    for result in &results {
        match (result, options.json) {
            (Ok((fit, note)), true) => {
                say(json::fit(fit, &[data.notes(), note.as_slice()].concat()))
            }
            (Ok((fit, _)), false) => say(format_args!("{fit}\n")),
            (Err(error), json) => complain(error, json),
        }
    }
    match ranking {
        Some(Ok(ranking)) => say(ranking),
        Some(Err(reason)) => say(format_args!("no ranking: {reason}")),
        None => {}
    }
    if let ([Ok((fit, _))], Some(file)) = (&results[..], &options.save) {
        fit.to_saved().save(file)?;
    }
    if let ([Ok((fit, _))], Some(file)) = (&results[..], &options.plot) {
        models::plots(fit, options, &data)?.save_svg(file)?;
    }
    Ok(results.iter().all(Result::is_ok))
}

fn select(
    model: &Fitter<AnyModel>,
    formula: &Formula,
    search: Search,
    criterion: &Criterion<AnyFit>,
    quiet: bool,
) -> Result<(AnyFit, Option<String>)> {
    let found = match search {
        Search::Step => {
            let path =
                model.stepwise(formula).criterion(criterion.clone()).progress(bar::draw).run();
            path.map(|path| (path.best().clone(), path.to_string(), None))
        }
        Search::Subsets | Search::Lasso => {
            let ranking = model
                .best_subsets(formula)
                .criterion(criterion.clone())
                .progress(bar::draw)
                .best(5);
            ranking.map(|ranking| (ranking.best().clone(), ranking.to_string(), ranking.bound()))
        }
    };
    bar::replace_line("");
    let (best, report, bound) = found?;
    if !quiet {
        say(format_args!("{report}\n"));
    }
    Ok((
        best,
        bound.map(|bound| {
            format!(
                "unproven: the search reached its limit of work; no subset has {} below {bound}",
                criterion.name()
            )
        }),
    ))
}
