//! Each cell of the manual's table of models either works or is a clear error.

use funigirls::families::ParametricLink;
use funigirls::inference::Margins;
use funigirls::kit::RowLikelihood;
use funigirls::model::{AnyFit, AnyModel};
use funigirls::models::*;
use funigirls::prelude::*;
use funigirls::selection::{Folds, Penalised, Selected};
use funigirls::store::SavedModel;
use funigirls::{Error, Result, Warning};
use itertools::{Itertools, izip};
use rayon::prelude::*;

use crate::support::*;

/// A name, a model, its formula without the terms `x + a`, and a word of each error that it gives.
type Kind = (&'static str, AnyModel, &'static str, &'static [&'static str]);

fn free_power() -> ParametricGlm {
    ParametricGlm::new(Family::poisson(), ParametricLink::box_cox())
}

fn kinds(rows: usize) -> Vec<Kind> {
    let pairs =
        Composition::sparse(rows / 2, rows, (0..rows).map(|row| (row / 2, row, 1.0))).unwrap();
    let own = RowLikelihood::from_fn("own", [], |case, eta, []| case.response() * eta - eta.exp());
    let (normal, poisson) = (Glm::normal, Glm::poisson);
    vec![
        ("`Glm`", AnyModel::new(Glm::negative_binomial()), "count ~ 1", &[]),
        ("`Glm` with a quasi family", AnyModel::new(Glm::quasi_poisson()), "count ~ 1", &[]),
        ("`Glm` with `firth`", AnyModel::new(Glm::binomial().firth()), "hit ~ 1", &[]),
        ("`DoubleGlm`", AnyModel::new(DoubleGlm::new(normal(), "z")), "sales ~ 1", &[]),
        ("`Penalised`", AnyModel::new(Penalised::lasso(poisson()).lambda(0.01)), "count ~ 1", &[]),
        ("`Selected`", AnyModel::new(Selected::best_subsets(poisson())), "count ~ 1", &[]),
        ("`Mixed`, random effects", AnyModel::new(Mixed::new(normal())), "sales ~ (1 | year)", &[]),
        (
            "`Mixed`, absorbed factors",
            AnyModel::new(Mixed::new(poisson())),
            "count ~ 1 | year",
            &[],
        ),
        ("`Mixed`, smooths", AnyModel::new(Mixed::new(normal())), "wavy ~ s(u, k = 5)", &[]),
        ("`Multinomial`", AnyModel::new(Multinomial::logit()), "choice ~ 1", &[]),
        ("`Ordinal`", AnyModel::new(Ordinal::logit()), "grade ~ 1", &[]),
        ("`Beta`", AnyModel::new(Beta::logit()), "share ~ 1", &[]),
        ("`Zeros`", AnyModel::new(Zeros::hurdle(poisson(), "z")), "visits ~ 1", &[]),
        (
            "`ParametricGlm`",
            // These counts say so little that a free exponent can leave held-out rows without a mean.
            AnyModel::new(free_power().bound("exponent", -3.0, 3.0)),
            "count ~ 1",
            &[],
        ),
        (
            "`CompositeGlm`",
            AnyModel::new(
                CompositeGlm::new(poisson(), pairs)
                    .observed((0..rows / 2).map(|k| k % 7).collect_vec()),
            ),
            "~ 1",
            &["cross-validation"],
        ),
        (
            "`Grouped`",
            AnyModel::new(
                Grouped::new(Distribution::normal(), "lower", "upper")
                    .groups("sample")
                    .share("scale"),
            ),
            "in_cell ~ 1",
            &["no mean"],
        ),
        (
            "`Correlated`, normal errors",
            AnyModel::new(Correlated::new(normal(), Correlation::uniform()).groups("year")),
            "sales ~ 1",
            &[],
        ),
        (
            "`Correlated`, other errors",
            AnyModel::new(Correlated::new(poisson(), Correlation::uniform()).groups("year")),
            "count ~ 1",
            &[],
        ),
        ("`Censored`", AnyModel::new(Censored::weibull()), "Surv(cost, hit) ~ 1", &[]),
        (
            "`RepeatedLogistic`",
            AnyModel::new(RepeatedLogistic::new("sample", "lower")),
            "sales ~ 1",
            &[],
        ),
        ("`Latent`", AnyModel::new(Latent::normal(poisson())), "count ~ 1", &[]),
        ("`Custom`, `RowLikelihood`", AnyModel::new(own), "count ~ 1", &[]),
    ]
}

fn cells(model: &AnyModel, base: &str, table: &Frame) -> [Result<()>; 6] {
    let (base, fitter) = (base.parse::<Formula>().unwrap(), model.on(table));
    let (list, full) = ([&base + "x", &base + "a", &base + "x" + "a"], &base + "x" + "a");
    let fit = fitter.fit(&full).unwrap();
    let criterion =
        || if fit.log_likelihood().is_some() { Criterion::aic() } else { Criterion::qaic(2.0) };
    let finite = |values: &[f64]| {
        assert!(!values.is_empty() && values.iter().all(|own| own.is_finite()), "{full}")
    };
    let ranking = fitter.fit_all(&list).and_then(|fits| fits.rank(&criterion()));
    let searches = || -> Result<()> {
        let best = fitter.best_subsets(&full).criterion(criterion()).best(1)?;
        assert!(
            best[0].score() <= ranking.as_ref().map_err(Error::clone)?[0].score() + 1e-6,
            "{full}"
        );
        fitter
            .stepwise(&full)
            .criterion(criterion())
            .run()
            .map(|path| assert!(path.best().converged()))
    };
    let saving = || {
        let loaded = SavedModel::from_json(&fit.to_saved().to_json()?)?;
        near(values(loaded.estimates()), values(fit.estimates()), 0.0);
        assert_eq!(loaded.predict(table).ok(), fit.predict(table).ok(), "{full}");
        Ok(())
    };
    let margins = || {
        let (means, slopes) = (Margins::of(&fit).means(["a"])?, Margins::of(&fit).effect("x")?);
        finite(&means.iter().chain(slopes.iter()).map(|own| own.value().unwrap()).collect_vec());
        Ok(())
    };
    [
        ranking.clone().map(|own| assert_eq!(own.len(), 3)),
        searches(),
        fitter
            .cross_validation(&Folds::new(3, 1))
            .and_then(|own| own.score(&fit))
            .map(|own| finite(&[own])),
        fit.predict(table).map(|own| finite(&own)),
        margins(),
        saving(),
    ]
}

fn table() -> Frame {
    let panel = data("panel");
    let (rows, x) = (240, numbers(&panel, "x"));
    let by_row = |value: &dyn Fn(usize) -> f64| (0..rows).map(value).collect_vec();
    // Each four rows are one sample, with its four cells or occasions.
    let table = (panel.take(&(0..rows).collect_vec()).unwrap().to_builder())
        .column("sample", by_row(&|row| (row / 4) as f64))
        .column("lower", by_row(&|row| (row % 4) as f64))
        .column("in_cell", by_row(&|row| ([2, 9, 8, 3][row % 4] + row % 3) as f64))
        .column("upper", by_row(&|row| (row % 4 + 1) as f64))
        .build()
        .unwrap();
    let table = table.with_column("x", by_row(&|row| x[row / 4 * 4])).unwrap();
    table.with_column("a", (0..rows).map(|row| ["p", "q", "r"][row / 4 % 3]).collect_vec()).unwrap()
}

#[test]
fn the_table_of_models_is_true() {
    let (table, page) = (table(), include_str!("../../docs/models.md"));
    let rows = table.n_rows();
    kinds(rows).into_par_iter().for_each(|(name, model, base, words)| {
        let cells = cells(&model, base, &table);
        let row = page.lines().find(|line| line.starts_with(&format!("| {name} |"))).expect(name);
        let stated =
            row.split('|').skip(3).take(cells.len()).map(|cell| !cell.trim().starts_with("No"));
        assert_eq!(stated.collect_vec(), cells.iter().map(Result::is_ok).collect_vec(), "{name}");
        let errors = cells.into_iter().filter(Result::is_err).collect_vec();
        assert_eq!(errors.len(), words.len(), "{name}");
        izip!(errors, words).for_each(|(error, word)| refused(error, &[word]));
    });
}

#[test]
fn every_kind_warns_of_a_level_whose_effect_is_infinite() {
    let all = table();
    let at_level = |table: Frame, (name, value): (&str, f64)| {
        let own = numbers(&table, name)
            .into_iter()
            .enumerate()
            .map(|(row, own)| if row / 4 % 3 == 1 { value } else { own });
        table.with_column(name, own.collect_vec()).unwrap()
    };
    let table = [("count", 0.0), ("visits", 0.0), ("hit", 0.0), ("grade", 1.0)]
        .into_iter()
        .fold(all, at_level);
    let poisson = Glm::poisson;
    let more: [Kind; 5] = [
        ("double", AnyModel::new(DoubleGlm::new(poisson(), "z")), "count ~ 1", &[]),
        ("inflated", AnyModel::new(Zeros::inflated(poisson(), "z")), "visits ~ 1", &[]),
        ("latent", AnyModel::new(Latent::normal(Glm::binomial()).groups("year")), "hit ~ 1", &[]),
        ("mixed", AnyModel::new(Mixed::new(poisson())), "count ~ (1 | year)", &[]),
        (
            "link",
            AnyModel::new(ParametricGlm::new(Family::binomial(), ParametricLink::box_cox())),
            "hit ~ 1",
            &[],
        ),
    ];
    // Penalties keep the effect finite, and a hurdle's count part has no rows of that level.
    let is_infinite = |(name, _, base, _): &Kind| {
        ["count", "visits", "hit", "grade"].iter().any(|own| base.contains(own))
            && !["firth", "`Penalised`", "`Zeros`"].iter().any(|own| name.contains(own))
    };
    let kinds = kinds(table.n_rows()).into_iter().chain(more).filter(is_infinite).collect_vec();
    let silent = kinds.into_par_iter().filter_map(|(name, model, base, _)| {
        let fit = model.on(&table).fit(&(base.parse::<Formula>().unwrap() + "x" + "a")).unwrap();
        let says_so = |own: &Warning| {
            matches!(
                own,
                Warning::Separation { .. }
                    | Warning::Unidentified { .. }
                    | Warning::Boundary { .. }
            )
        };
        (!fit.warnings().iter().any(says_so)).then_some(name)
    });
    assert_eq!(silent.collect::<Vec<_>>(), [""; 0]);
}

#[test]
fn frequencies_are_repeated_rows_in_every_kind_that_takes_them() {
    let table = table();
    let counts = (0..table.n_rows()).map(|row| [1, 0, 3, 2, 1][row % 5]).collect_vec();
    let repeated = table
        .take(&(0..counts.len()).flat_map(|row| vec![row; counts[row]]).collect_vec())
        .unwrap();
    let table =
        table.with_column("copies", counts.iter().map(|&own| own as f64).collect_vec()).unwrap();
    let compared = kinds(table.n_rows()).into_par_iter().filter_map(|(name, model, base, _)| {
        let formula = base.parse::<Formula>().unwrap() + "x" + "a";
        let fit = model
            .on(&table)
            .frequencies("copies")
            .fit(&formula)
            .map_err(|error| assert!(error.to_string().contains("weight"), "{error}"))
            .ok()?;
        let expected = model.on(&repeated).fit(&formula).unwrap();
        let all = |fit: &AnyFit| {
            let slope =
                Margins::of(fit).effect("x").ok().map(|own| (own[0].value(), own[0].std_error()));
            (
                (values(fit.estimates()), std_errors(fit.estimates())),
                (fit.aic(), fit.n_obs(), slope),
            )
                .flat()
        };
        compare(name, &all(&fit), &all(&expected), 1e-5);
        Some(name)
    });
    assert_eq!(compared.count(), 17);
}

#[test]
fn a_vague_exponent_is_searched_however_many_rows_there_are() {
    let table = table();
    let rows = (0..table.n_rows()).flat_map(|row| vec![row; [1, 0, 3, 2, 1][row % 5]]);
    let repeated = table.take(&rows.collect_vec()).unwrap();
    let fit = free_power().on(&repeated).fit(&formula!(count ~ x + a)).unwrap();
    // optimize(least, c(6, 14)), where `least` runs optim and nlminb 20 times from c(1, 0, 0, 0) on function(b)
    // sum(poisson()$dev.resids(count, 2 * (model.matrix(~ x + a) %*% b)^(1 / power), 1)).
    // The near maximum, at 0.66, has a deviance of 667.14.
    near(fit.deviance(), 666.04331732, 1e-8);
}

#[test]
fn no_kind_minds_the_order_of_its_terms_their_units_or_an_aliased_column() {
    let table = table();
    let x = numbers(&table, "x");
    let table = table.with_column("twice", x.iter().map(|x| 2.0 * x).collect_vec()).unwrap();
    let far = table.with_column("x", x.iter().map(|x| 1e5 * (x + 30.0)).collect_vec()).unwrap();
    kinds(table.n_rows()).into_par_iter().for_each(|(name, model, base, _)| {
        let base = base.parse::<Formula>().unwrap();
        let all = |table: &Frame, formula: Formula, unit: f64| {
            let fit = model.on(table).fit(&formula).unwrap();
            let margins = Margins::of(&fit);
            let slope = margins.effect("x").ok().map(|own| {
                [own[0].value(), own[0].std_error()].map(|own| own.map(|own| own * unit)).to_vec()
            });
            let means = margins
                .means(["a"])
                .ok()
                .map(|own| own.iter().map(|own| (own.value(), own.std_error())).collect_vec());
            let loaded = SavedModel::from_json(&fit.to_saved().to_json().unwrap()).unwrap();
            let cv = model
                .on(table)
                .cross_validation(&Folds::new(3, 1))
                .and_then(|own| own.score(&fit))
                .ok();
            (
                (
                    (fit.deviance(), fit.aic(), cv),
                    means,
                    loaded.predict(table).ok().map(|own| own[..6].to_vec()),
                )
                    .flat(),
                slope.flat(),
            )
        };
        let expected = all(&table, &base + "x" + "a", 1.0);
        for found in [all(&table, &base + "a" + "x", 1.0), all(&far, &base + "x" + "a", 1e5)] {
            compare(name, &found.flat(), &expected.flat(), 1e-4);
        }
        // An aliased column leaves no slope to estimate.
        compare(name, &all(&table, &base + "x" + "twice" + "a", 1.0).0, &expected.0, 1e-4);
    });
}
