//! Fits on embedded DataFusion, held against the same fits in memory.

mod support;

use std::ops::ControlFlow;

use datafusion::arrow::array::AsArray;
use datafusion::arrow::datatypes::Float64Type;
use datafusion::prelude::{ParquetReadOptions, SessionContext};
use funigirls::families::Variance;
use funigirls::inference::Sandwich;
use funigirls::model::AnyModel;
use funigirls::prelude::*;
use funigirls::selection::{DevianceTable, Folds, Ranking};
use funigirls::store::SavedModel;
use funigirls::{Error, models};
use funigirls_cluster::{AsyncFitter, OnTable, Table, TableGlm, scoring_function};
use support::{
    assert_close, assert_same_estimates, assert_same_fit, claims, folder_of, write_parquet,
};

fn both(rows: usize) -> (Frame, Table, tempfile::TempDir) {
    let frame = claims(rows);
    let folder = folder_of(&frame);
    (frame, Table::open(folder.path()).unwrap(), folder)
}

fn parse(text: &str) -> Formula {
    text.parse().unwrap()
}

#[track_caller]
fn assert_error<T: std::fmt::Debug>(result: funigirls::Result<T>, words: &str) {
    let error = result.unwrap_err().to_string();
    assert!(error.contains(words), "{error}");
}

#[track_caller]
fn assert_same_ranking<F: Fitted>(found: &Ranking<F>, expected: &Ranking<Fit>) {
    assert_eq!(found.len(), expected.len());
    for (a, b) in found.iter().zip(expected) {
        assert_eq!(a.fit().formula().to_string(), b.fit().formula().to_string());
        assert_close(Some(a.score()), Some(b.score()), 0.0, "score");
    }
}

#[test]
fn every_family_and_link_gives_the_fit_of_memory() {
    let (frame, table, _folder) = both(3000);
    let cases = [
        (Glm::normal(), "amount ~ x * g + far"),
        (Glm::normal().link(Link::log()), "amount ~ x + z"),
        (Glm::normal(), "amount ~ x + I(2 * x) + g - 1"),
        (Glm::binomial(), "y ~ poly(x, 3) + scale(z) + factor(k)"),
        (Glm::binomial().link(Link::probit()), "y ~ bs(x, df = 6) + g"),
        (Glm::binomial().link(Link::cloglog()), "y ~ ns(far, df = 4)"),
        (
            Glm::binomial().link(Link::cauchit()),
            "cbind(n, k) ~ ns(x, df = 3, Boundary.knots = c(0.1, 0.8))",
        ),
        (Glm::quasi_binomial(), "factor(y) ~ x + g"),
        (Glm::poisson(), "n ~ x + g + offset(log(k + 1))"),
        (Glm::poisson(), "amount ~ x"),
        (Glm::poisson().link(Link::sqrt()), "n ~ bs(k, df = 4) + z"),
        (Glm::quasi_poisson(), "n ~ . - amount - w"),
        (Glm::gamma(), "amount ~ x + z"),
        (Glm::gamma().link(Link::power(0.25)), "amount ~ x + g"),
        (Glm::inverse_gaussian().link(Link::log()), "amount ~ x"),
        (Glm::negative_binomial(), "n ~ x + g"),
        (Glm::new(Family::tweedie(1.4)), "n ~ x"),
        (Glm::new(Family::quasi(Variance::Power(1.7))), "amount ~ x"),
    ];
    for (glm, formula) in cases {
        let (there, here, formula) = (glm.on_table(&table), glm.on(&frame), parse(formula));
        assert_same_fit(&there.fit(&formula).unwrap(), &here.fit(&formula).unwrap());
        assert_same_fit(
            &there.clone().weights("w").fit(&formula).unwrap(),
            &here.clone().weights("w").fit(&formula).unwrap(),
        );
        assert_same_fit(
            &there.frequencies("w").fit(&formula).unwrap(),
            &here.frequencies("w").fit(&formula).unwrap(),
        );
    }
}

#[test]
fn an_estimated_power_is_that_of_memory() {
    let (frame, table, _folder) = both(300);
    let formula = formula!(amount ~ x);
    assert_same_fit(
        &Glm::tweedie().on_table(&table).fit(&formula).unwrap(),
        &Glm::tweedie().on(&frame).fit(&formula).unwrap(),
    );
}

#[test]
fn sandwich_errors_are_those_of_memory() {
    let ((frame, table, _folder), formula) = (both(400), formula!(n ~ x * g + I(2 * x) + far));
    for glm in [Glm::poisson(), Glm::negative_binomial(), Glm::normal()] {
        let there = glm.on_table(&table).frequencies("w").fit(&formula).unwrap();
        let here = glm.on(&frame).frequencies("w").fit(&formula).unwrap();
        for kind in [Sandwich::Hc0, Sandwich::Hc1, Sandwich::Hc2, Sandwich::Hc3] {
            assert_same_estimates(
                &there.sandwich(kind).unwrap(),
                &here.sandwich(kind).unwrap(),
                "sandwich",
            );
        }
    }
}

#[test]
fn a_list_takes_no_more_passes_than_its_slowest_member() {
    let (frame, table, _folder) = both(600);
    let all =
        Vec::from_iter(formula!(n ~ z + far + g + k + w + y + I(z^2)).subsets().unwrap().take(100));
    let passes = |formulas: &[Formula]| {
        let before = table.n_passes();
        (Glm::poisson().on_table(&table).fit_all(formulas).unwrap(), table.n_passes() - before)
    };
    let (fits, together) = passes(&all);
    assert_eq!(Some(together), all.chunks(1).map(|one| passes(one).1).max());
    let expected =
        Glm::poisson().on(&frame).fit_all(&all).unwrap().rank(&Criterion::bic()).unwrap();
    assert_same_ranking(&fits.rank(&Criterion::bic()).unwrap(), &expected);
}

#[test]
fn a_list_has_common_rows_and_keeps_its_failures_in_their_places() {
    let frame = claims(300).to_builder().column("gone", vec![f64::NAN; 300]).build().unwrap();
    let folder = folder_of(&frame);
    let (table, list) = (
        Table::open(folder.path()).unwrap(),
        formulas![n ~ z, n ~ x, n ~ gone, n ~ zz, n ~ log(z - 0.5), n ~ (1 | g)],
    );
    let (there, here) = (
        Glm::poisson().on_table(&table).fit_all(&list).unwrap(),
        Glm::poisson().on(&frame).fit_all(&list).unwrap(),
    );
    assert_eq!(there.n_lost(), here.n_lost());
    assert_same_fit(there[0].as_ref().unwrap(), here[0].as_ref().unwrap());
    for (result, words) in
        there[2..].iter().zip(["missing", "did you mean `z`", "NaN in some row", "random effect"])
    {
        assert_error(result.clone(), words);
    }
}

#[test]
fn searches_and_tests_choose_what_they_choose_in_memory() {
    let ((frame, table, _folder), full) = (both(500), formula!(n ~ x * g + z + k));
    let (there, here) = (Glm::poisson().on_table(&table), Glm::poisson().on(&frame));
    let start = formula!(n ~ k);
    assert_eq!(
        there.stepwise(&start).upper(&full).run().unwrap().to_string(),
        here.stepwise(&start).upper(&full).run().unwrap().to_string()
    );
    assert_eq!(there.anova(&full).unwrap().to_string(), here.anova(&full).unwrap().to_string());
    assert_eq!(there.drop1(&full).unwrap().to_string(), here.drop1(&full).unwrap().to_string());
    assert_same_ranking(
        &there.best_subsets(&full).best(4).unwrap(),
        &here.best_subsets(&full).best(4).unwrap(),
    );

    let wide = formula!(n ~ x + z + far + g + k + w + y + I(x^2) + I(z^2));
    assert_same_ranking(
        &there.best_subsets(&wide).best(2).unwrap(),
        &here.best_subsets(&wide).best(2).unwrap(),
    );
    let before = table.n_passes();
    let found = Glm::normal().on_table(&table).best_subsets(&wide).best_of_each_size().unwrap();
    assert!(table.n_passes() - before <= 12, "{}", table.n_passes() - before);
    assert_same_ranking(
        &found,
        &Glm::normal().on(&frame).best_subsets(&wide).best_of_each_size().unwrap(),
    );
}

#[test]
fn fits_are_compared_only_if_their_rows_and_terms_allow() {
    let (frame, table, folder) = both(300);
    let fit = |table: &Table, text: &str| Glm::poisson().on_table(table).fit(&parse(text)).unwrap();
    let [small, large, other, gappy] =
        ["n ~ z", "n ~ z + g", "n ~ k + g", "n ~ x"].map(|text| fit(&table, text));
    assert_eq!(DevianceTable::between(&[small.clone(), large]).unwrap()[1].df(), Some(3));
    assert_error(DevianceTable::between(&[small.clone(), other]), "not nested");
    assert_error(Ranking::new([&small, &gappy], &Criterion::aic()), "different rows");
    assert_error(
        Ranking::new([&small, &fit(&table, "y ~ z")], &Criterion::aic()),
        "different responses",
    );
    assert_error(
        Ranking::new(
            [&small, &fit(&Table::open(folder.path()).unwrap(), "n ~ z")],
            &Criterion::aic(),
        ),
        "different tables",
    );

    let glms = [Glm::poisson(), Glm::negative_binomial()];
    let there = Glm::poisson()
        .on_table(&table)
        .fit_models(glms.clone().map(TableGlm::from), &formula!(n ~ z))
        .unwrap();
    let here = Glm::poisson().on(&frame).fit_models(glms, &formula!(n ~ z)).unwrap();
    assert_same_ranking(
        &there.rank(&Criterion::aic()).unwrap(),
        &here.rank(&Criterion::aic()).unwrap(),
    );
}

#[test]
fn a_design_without_rows_is_refused_by_the_models_of_memory() {
    let (_, table, _folder) = both(100);
    let design = Glm::binomial().on_table(&table).design(&formula!(y ~ z)).unwrap();
    let models = [
        AnyModel::new(Glm::binomial()),
        AnyModel::new(models::Mixed::new(Glm::binomial())),
        AnyModel::new(models::Latent::normal(Glm::binomial())),
        AnyModel::new(models::Multinomial::logit()),
        AnyModel::new(models::Ordinal::logit()),
        AnyModel::new(models::Censored::weibull()),
        AnyModel::new(models::Zeros::truncated(Glm::poisson())),
        AnyModel::new(funigirls::selection::Penalised::elastic_net(Glm::binomial(), 1.0)),
    ];
    models.iter().for_each(|model| assert_error(model.fit(&design), "rows in memory"));
}

#[test]
fn cross_validation_shares_its_passes_among_folds_and_candidates() {
    let ((frame, table, _folder), list) =
        (both(600), formulas![n ~ mean, n ~ x, n ~ ns(x, df = 3) + g]);
    for glm in [Glm::poisson(), Glm::negative_binomial()] {
        let (there, here, folds) =
            (glm.on_table(&table), glm.on(&frame), Folds::new(5, 1).groups("k"));
        let expected =
            here.fit_all(&list).unwrap().rank(&here.cross_validation(&folds).unwrap()).unwrap();
        assert_same_ranking(
            &there.fit_all(&list).unwrap().rank(&there.cross_validation(&folds).unwrap()).unwrap(),
            &expected,
        );
    }

    let (there, here, folds) =
        (Glm::poisson().on_table(&table), Glm::poisson().on(&frame), Folds::new(10, 1).strata("g"));
    let (fits, criterion, before) =
        (there.fit_all(&list).unwrap(), there.cross_validation(&folds).unwrap(), table.n_passes());
    let found = fits.rank(&criterion).unwrap();
    assert!(table.n_passes() - before <= 16, "{}", table.n_passes() - before);
    let expected = here
        .cross_validation(&folds)
        .unwrap()
        .score(&here.fit(found.best().formula()).unwrap())
        .unwrap();
    assert!(
        found[0].score() > found.best().deviance()
            && (found[0].score() / expected - 1.0).abs() < 0.02
    );
    assert_error(there.cross_validation(&Folds::new(6, 1).groups("k")), "from 2 to 5");
}

#[test]
fn the_bits_depend_on_neither_the_run_nor_the_budget() {
    let (frame, table, _folder) = both(60_000);
    let formula = formula!(y ~ x + z + ns(far, df = 3));
    let fit = |table: &Table| Glm::binomial().on_table(table).fit(&formula).unwrap();
    let first = fit(&table);
    assert_same_fit(&first, &Glm::binomial().on(&frame).fit(&formula).unwrap());
    for budget in [0, 100_000, usize::MAX] {
        assert_eq!(
            fit(&table.clone().memory_budget(budget)).to_saved().to_json(),
            first.to_saved().to_json()
        );
    }
}

#[test]
fn csv_files_are_matched_by_name_and_have_missing_values() {
    let (frame, folder) = (claims(300), tempfile::tempdir().unwrap());
    let text = |rows: std::ops::Range<usize>, names: [&str; 4]| {
        let some = frame.take(&Vec::from_iter(rows)).unwrap();
        names
            .iter()
            .fold(Frame::builder(), |all, name| all.column(name, some.column(name).unwrap()))
            .build()
            .unwrap()
            .to_csv()
    };
    let files = [
        ("a.csv", text(0..100, ["x", "z", "g", "n"]).replace("\n,", "\nNA,")),
        (
            "b.csv",
            format!("\u{FEFF}{}", text(100..200, ["z", "x", "n", "g"]).replace('\n', "\r\n")),
        ),
        ("c.tsv", text(200..300, ["n", "g", "z", "x"]).replace(',', "\t")),
        ("d.csv", "x,z,g,n\n".into()),
        ("notes.md", "About the data".into()),
    ];
    files.iter().for_each(|(name, text)| std::fs::write(folder.path().join(name), text).unwrap());
    let (table, formula) = (Table::open(folder.path()).unwrap(), formula!(n ~ x + z + g));
    assert_same_fit(
        &Glm::poisson().on_table(&table).fit(&formula).unwrap(),
        &Glm::poisson().on(&frame).fit(&formula).unwrap(),
    );
    assert!(table.notes()[0].contains("notes.md"));

    std::fs::write(folder.path().join("e.csv"), "A title\n\nx,z,g,n\n1,2,a,3\n2,3,b,4\n").unwrap();
    assert_error(Table::open(folder.path()), "e.csv");
}

#[test]
fn bad_files_give_clear_errors() {
    let (frame, table, folder) = both(300);
    let (table, first, formula) =
        (table.memory_budget(0), folder.path().join("1.parquet"), formula!(n ~ z));
    let other = frame.clone();
    let changing = table.clone().progress(move |pass| {
        if pass == 3 {
            write_parquet(&first, &other, 2..101, 1);
        }
        ControlFlow::Continue(())
    });
    assert_error(Glm::poisson().on_table(&changing).fit(&formula), "changed between passes");

    std::fs::write(folder.path().join("1.parquet"), b"PAR1 and then nothing of use").unwrap();
    assert_error(Glm::poisson().on_table(&table).fit(&formula), "cannot read the table");
    assert_error(Table::open(folder.path()), "1.parquet");
    let words = Frame::builder().column("z", ["a", "b"]).build().unwrap();
    write_parquet(&folder.path().join("1.parquet"), &words, 0..2, 0);
    assert_error(Table::open(folder.path()), "`z` is of type Utf8");
    assert_error(Table::open(folder.path().join("absent")), "absent");
    assert_error(Table::open(tempfile::tempdir().unwrap().path()), "no Parquet or CSV");
}

#[test]
fn what_cannot_run_says_so_before_any_pass() {
    let (_, table, _folder) = both(100);
    assert_error(Glm::binomial().firth().on_table(&table).fit(&formula!(y ~ x)), "Firth");
    for (text, words) in [
        ("y ~ s(x)", "smooth"),
        ("y ~ x | g", "absorbed"),
        ("y ~ I(x - mean(x))", "learns"),
        ("y ~ q", "no column"),
    ] {
        assert_error(Glm::binomial().on_table(&table).fit(&parse(text)), words);
    }
    let remote = table.clone().scheduler("df://127.0.0.1:1").unwrap();
    let own = Glm::poisson().link(Link::from_fns("log", f64::ln, f64::exp, f64::exp));
    assert_error(own.on_table(&remote).fit(&formula!(n ~ x)), "cannot travel");
    assert_eq!(table.n_passes() + remote.n_passes(), 0);
    assert!(own.on_table(&table).fit(&formula!(n ~ x)).is_ok());
    assert_error(table.clone().scheduler("somewhere"), "df://");
    let stopped = table
        .progress(|pass| if pass < 3 { ControlFlow::Continue(()) } else { ControlFlow::Break(()) });
    assert_eq!(own.on_table(&stopped).fit(&formula!(n ~ x)).unwrap_err(), Error::Cancelled);
}

#[test]
fn fits_can_be_mapped_over_every_thread_of_a_pool() {
    use rayon::prelude::*;
    let (_, table, _folder) = both(20_000);
    let model = Glm::poisson().on_table(&table);
    let counts: Vec<_> = (0..8)
        .into_par_iter()
        .map(|_| model.fit_all(formulas![n ~ z, n ~ g]).unwrap().all().unwrap().len())
        .collect();
    assert_eq!(counts, [2; 8]);
}

#[tokio::test]
async fn a_query_is_data_and_a_saved_model_scores_it() {
    let (frame, folder, context) =
        (claims(400), tempfile::tempdir().unwrap(), SessionContext::new());
    let path = folder.path().join("all.parquet");
    write_parquet(&path, &frame, 0..400, 1);
    context
        .register_parquet("claims", path.to_str().unwrap(), ParquetReadOptions::new())
        .await
        .unwrap();
    let query = "select c.*, t.total from claims c join (select k, sum(z) total from claims group by k) t on c.k = t.k where w > 0";
    let table = Table::new(context.sql(query).await.unwrap()).memory_budget(0);
    let (model, formula) = (AsyncFitter::new(Glm::poisson(), &table), formula!(n ~ x + g));
    let fit = tokio::spawn({
        let (model, formula) = (model.clone(), formula.clone());
        async move { model.fit(&formula).await }
    });
    let (fit, expected) = (
        fit.await.unwrap().unwrap(),
        Glm::poisson().on(&frame).weights(term!(I(w > 0))).fit(&formula).unwrap(),
    );
    assert_same_fit(&fit, &expected);
    let path = model
        .stepwise(&formula!(n ~ x + far), |search| search.criterion(Criterion::bic()).run())
        .await
        .unwrap();
    assert_eq!(*path.best().formula(), formula!(n ~ x));
    assert!(fit.sandwich(Sandwich::Hc0).is_ok());

    let saved = SavedModel::from_json(&fit.to_saved().to_json().unwrap()).unwrap();
    context.register_udf(scoring_function("rate", &saved));
    let scored = Table::new(context.table("claims").await.unwrap()).score(&saved, "rate").unwrap();
    for rows in [
        scored.select_columns(&["rate"]).unwrap(),
        context.sql("select rate(g, x) from claims").await.unwrap(),
    ] {
        let batches = rows.collect().await.unwrap();
        let found = Vec::from_iter(
            batches.iter().flat_map(|own| own.column(0).as_primitive::<Float64Type>()),
        );
        assert_eq!(found.len(), 400);
        for (found, expected) in found.into_iter().zip(&*expected.predict(&frame).unwrap()) {
            assert_close(found, Some(*expected).filter(|own| !own.is_nan()), 0.0, "prediction");
        }
    }
    assert_error(table.score(&saved, "x"), "already");
}
