//! Random effects and absorbed factors.

use funigirls::Warning;
use funigirls::model::AnyModel;
use funigirls::models::{Latent, Mixed, MixedFit};
use funigirls::prelude::*;
use funigirls::selection::Folds;
use funigirls::store::SavedModel;
use itertools::Itertools;
use rayon::prelude::*;

use crate::support::*;

fn linear() -> Mixed {
    Mixed::new(Glm::normal())
}

#[test]
fn random_slopes_are_those_of_lme4() {
    let (sleep, expected) = (data("sleepstudy"), recorded("mixed"));
    let fit = linear().on(&sleep).fit(&formula!(Reaction ~ Days + (Days | Subject))).unwrap();
    let got = [
        values(fit.coefficients()),
        std_errors(fit.coefficients()),
        vec![fit.restricted_log_likelihood(), fit.aic()],
    ];
    expected.check("slopes", got.concat(), 1e-5);
    let effects = fit.effects("Subject").unwrap();
    let sorted = |name| numbers(&effects, name).into_iter().sorted_by(f64::total_cmp);
    expected.check("effects", sorted("effect").chain(sorted("std_error")).collect_vec(), 1e-3);
    let intervals = fit.parameter_intervals(0.95).unwrap();
    let ends = intervals.iter().flat_map(|own| [own.1.lower(), own.1.upper()]);
    let in_order = |all: Vec<f64>| all.into_iter().sorted_by(f64::total_cmp).collect_vec();
    near(in_order(ends.collect()), in_order(expected.get("intervals").to_vec()), 1e-3);
    // In this balanced design Satterthwaite's degrees of freedom are the subjects less one.
    let days = &fit.coefficients()[1];
    let margin = days.interval(0.95).unwrap().upper() - days.value().unwrap();
    near(margin / days.std_error().unwrap(), 2.109_815_578, 1e-4);
}

#[test]
fn weights_are_precisions_of_any_scale() {
    let (panel, formula) = (data("panel"), formula!(sales ~ x + (1 | firm) + (1 | year)));
    for weights in [term!(time), term!(I(4 * time))] {
        let fit = linear().on(&panel).weights(weights).fit(&formula).unwrap();
        let means = fit.fitted_values()[..3].iter().copied().map(Some).collect();
        let got = [values(fit.coefficients()), vec![fit.restricted_log_likelihood()], means];
        recorded("mixed").check("weighted", got.concat(), 1e-5);
    }
}

#[test]
fn small_unbalanced_designs_reach_the_likelihood_of_lme4_and_glmmtmb() {
    let (panel, expected) = (data("panel"), recorded("mixed"));
    let shapes = [
        "(1 | year)",
        "(1 + x | year)",
        "(1 + x || year)",
        "(1 | year) + (1 | firm)",
        "(1 | a/year)",
    ];
    let kinds = [
        ("sales", Glm::normal()),
        ("orders", Glm::poisson()),
        ("won", Glm::binomial()),
        ("visits", Glm::negative_binomial()),
    ];
    let fault = |(seed, theirs): (usize, &f64)| {
        let rows =
            (0..panel.n_rows()).filter(|row| (row + 1) * (seed + 7) % 997 < 40 + 13 * (seed % 11));
        let (part, (response, glm)) =
            (panel.take(&rows.collect_vec()).unwrap(), &kinds[seed / 5 % 4]);
        let formula = format!("{response} ~ x + {}", shapes[seed % 5]).parse().unwrap();
        let fit = match Mixed::new(glm.clone()).on(&part).fit(&formula) {
            Ok(fit) => fit,
            Err(error) => return Some(format!("{seed} {formula}: {error}")),
        };
        let ours = fit.restricted_log_likelihood().or_else(|| fit.log_likelihood()).unwrap();
        (ours < theirs - 1e-6 || !fit.converged())
            .then(|| format!("{seed} {formula}: {ours}, R {theirs}, {:?}", fit.warnings()))
    };
    let faults: Vec<_> = expected.get("designs").par_iter().enumerate().filter_map(fault).collect();
    assert!(faults.is_empty(), "{faults:#?}");
}

#[test]
fn a_variance_leaves_zero_if_it_should_and_warns_if_it_stays() {
    let (model, g) = (linear().maximum_likelihood(), [1, 1, 2, 2]);
    let y = [1, 3, 4, 6];
    let fit = model.fit(&design!(y ~ 1 + (1 | g)).unwrap()).unwrap();
    near([fit.dispersion(), fit.parameters()[0].value()], [2.0, 1.25_f64.sqrt()], 1e-6);
    let y = [1, 6, 3, 5];
    let fit = model.fit(&design!(y ~ 1 + (1 | g)).unwrap()).unwrap();
    assert_eq!(fit.parameters()[0].value(), Some(0.0));
    assert!(fit.converged() && !fit.warnings().is_empty());
}

#[test]
fn quadrature_and_laplace_keep_the_same_constant() {
    let (herds, formula) =
        (data("cbpp"), formula!(trials(incidence, size) ~ factor(period) + (1 | herd)));
    let laplace = Mixed::new(Glm::binomial()).on(&herds).fit(&formula).unwrap();
    within(laplace.log_likelihood(), -92.026, 1e-3);
    within(
        Latent::normal(Glm::binomial()).on(&herds).fit(&formula).unwrap().log_likelihood(),
        -92.0,
        0.05,
    );
}

#[test]
fn one_row_is_predicted_as_it_was_fitted_and_new_groups_on_request() {
    let panel = data("panel");
    let fit = linear().on(&panel).fit(&formula!(sales ~ a + (z || firm) + (1 | year))).unwrap();
    near(fit.predict(&panel.take(&[5]).unwrap()).unwrap(), fit.fitted_values()[5], 1e-10);
    let new = frame!(a = ["a1"], z = [1.0], firm = [999], year = [999]);
    refused(fit.predict(&new), &["999"]);
    near(fit.predict_new_groups(&new).unwrap(), fit.coefficients()[0].value(), 1e-12);
    assert_eq!(fit.predict_fixed(&new).unwrap(), fit.predict_new_groups(&new).unwrap());
}

#[test]
fn typed_parsed_and_built_formulas_agree() {
    #[derive(Row)]
    struct Night {
        reaction: f64,
        days: f64,
        subject: String,
    }
    let sleep = data("sleepstudy");
    let nights = itertools::izip!(
        numbers(&sleep, "Reaction"),
        numbers(&sleep, "Days"),
        numbers(&sleep, "Subject")
    )
    .map(|(reaction, days, subject)| Night { reaction, days, subject: subject.to_string() })
    .collect_vec();
    let typed =
        linear().on(&nights).fit(&formula!(Night: reaction ~ days + (days | subject))).unwrap();
    let parsed =
        linear().on(&sleep).fit(&"Reaction ~ Days + (Days | Subject)".parse().unwrap()).unwrap();
    let built = Formula::new(term!(Reaction), term!(Days) + term!(Days).given(term!(Subject)));
    let built = linear().on(&sleep).fit(&built).unwrap();
    near([typed.deviance(), built.deviance()], [parsed.deviance(); 2], 1e-10);
}

#[test]
fn a_stray_plus_leaves_a_term_random() {
    assert_eq!("y ~ x + + (x || g)".parse::<Formula>(), "y ~ x + (x || g)".parse());
}

#[test]
fn rankings_are_by_likelihood_and_searches_keep_random_terms() {
    let panel = data("panel");
    let formulas = [
        formula!(sales ~ x),
        formula!(sales ~ x + (1 | firm)),
        formula!(sales ~ x + z + (1 | firm)),
    ];
    let scores = |model: Mixed| {
        let ranking = model.on(&panel).fit_all(&formulas).unwrap().rank(&Criterion::aic()).unwrap();
        ranking.iter().map(|own| own.score()).collect_vec()
    };
    near(scores(linear()), scores(linear().maximum_likelihood()), 1e-10);
    let path =
        linear().on(&panel).stepwise(&formula!(sales ~ x + z + time + (1 | a))).run().unwrap();
    assert_eq!(path.best().groupings(), [("a".to_owned(), 3)]);
}

#[test]
fn the_parametric_bootstrap_finds_the_standard_error() {
    let fit = linear()
        .on(&data("sleepstudy"))
        .fit(&formula!(Reaction ~ Days + (Days | Subject)))
        .unwrap();
    let slopes = fit.parametric_bootstrap(200, 1, |own| own.estimate("Days")).unwrap();
    near(slopes.std_error(), fit.coefficients()[1].std_error(), 0.15);
}

#[test]
fn absorbed_factors_give_the_numbers_of_their_columns() {
    let (panel, expected) = (data("panel"), recorded("mixed"));
    let fit =
        Mixed::new(Glm::poisson()).on(&panel).fit(&formula!(orders ~ x + z | year + a)).unwrap();
    let means = fit.predict(&panel).unwrap()[..3].iter().copied().map(Some).collect();
    let got = [
        values(fit.coefficients()),
        std_errors(fit.coefficients()),
        vec![Some(fit.deviance()), fit.aic()],
        means,
    ];
    expected.check("absorbed", got.concat(), 1e-6);
    expected.check("clustered", std_errors(&fit.clustered(numbers(&panel, "site")).unwrap()), 1e-6);
    // R's figures lack the factors for the rows and for the fewer clusters.
    let [sites, parts] = ["site", "part"].map(|name| numbers(&panel, name));
    let count = sites.iter().map(|own| own.to_bits()).unique().count() as f64;
    let factor =
        ((fit.n_obs() - 1) as f64 / fit.df_residual() as f64 * count / (count - 1.0)).sqrt();
    let both = std_errors(&fit.clustered_two_ways(sites, parts).unwrap());
    expected.check("two-way", both.iter().flatten().map(|own| own / factor).collect_vec(), 1e-6);
}

#[test]
fn a_separated_level_leaves_the_fit_of_the_other_rows() {
    let panel = data("panel").take(&Vec::from_iter(0..400)).unwrap();
    let groups = (0..400).map(|row| ["p", "q", "r"][row % 3]).collect_vec();
    // The baseline's separation takes the intercept and both other levels with it.
    for (lost, terms) in
        itertools::iproduct!([0, 2], ["(1 | year)", "s(round(5 * x), k = 5)", "(1 | site) | year"])
    {
        let counts = numbers(&panel, "count")
            .into_iter()
            .enumerate()
            .map(|(row, own)| own * f64::from(row % 3 != lost));
        let table = panel
            .with_column("count", counts.collect_vec())
            .unwrap()
            .with_column("g", groups.clone())
            .unwrap();
        let formula = format!("count ~ z + g + {terms}").parse().unwrap();
        let others = table.take(&(0..400).filter(|row| row % 3 != lost).collect_vec()).unwrap();
        let [fit, expected] = [&table, &others]
            .map(|rows| Mixed::new(Glm::poisson()).on(rows).fit(&formula).unwrap());
        assert!(
            matches!(fit.warnings(), [Warning::Separation { .. }, ..]) && fit.converged(),
            "{terms} {:?}",
            fit.warnings()
        );
        near(fit.deviance(), expected.deviance(), 1e-6);
        near(fit.effective_parameters(), expected.effective_parameters() + 1.0, 1e-4);
        near(fit.predict(&others).unwrap(), expected.predict(&others).unwrap(), 1e-4);
        let slope = |fit: &MixedFit| {
            fit.coefficients().iter().find(|own| own.name() == "z").unwrap().std_error()
        };
        near(slope(&fit), slope(&expected), 1e-4);
        assert!(fit.estimates().named("g[r]").unwrap().std_error().unwrap() > 1e3);
        assert!(fit.predict(&table).unwrap()[lost] < 1e-8);
    }
}

#[test]
fn infinite_levels_are_dropped_beside_other_blocks_too() {
    let panel = data("panel").take(&Vec::from_iter(0..400)).unwrap();
    let years = numbers(&panel, "year");
    let hits = numbers(&panel, "hit")
        .into_iter()
        .zip(&years)
        .map(|(own, &year)| if year < 3.0 { year - 1.0 } else { own }.max(0.0));
    let table = panel.with_column("hit", hits.collect_vec()).unwrap();
    let others = table.take(&years.iter().positions(|&year| year >= 3.0).collect_vec()).unwrap();
    for formula in [
        formula!(hit ~ z + (1 | site) | year),
        formula!(hit ~ z + s(round(5 * x), k = 5) | year + a),
    ] {
        let [fit, expected] = [&table, &others]
            .map(|rows| Mixed::new(Glm::binomial()).on(rows).fit(&formula).unwrap());
        let lost = table.n_rows() - others.n_rows();
        assert!(fit.converged());
        assert!(
            fit.warnings()
                .iter()
                .any(|own| matches!(own, Warning::InfiniteEffects { rows, .. } if *rows == lost))
        );
        near(fit.deviance(), expected.deviance(), 1e-6);
        near(std_errors(fit.coefficients()), std_errors(expected.coefficients()), 1e-4);
        near(fit.predict(&others).unwrap(), expected.fitted_values(), 1e-4);
        within(fit.predict(&table).unwrap(), fit.fitted_values(), 1e-10);
    }
}

#[test]
fn what_the_factors_explain_is_aliased_in_any_units() {
    let panel = data("panel");
    let fit = |formula| Mixed::new(Glm::poisson()).on(&panel).fit(&formula).unwrap();
    let scaled = fit(formula!(orders ~ I(1e-8 * x) + I(1e8 * sqrt(year)) | firm + year + a));
    near(
        scaled.coefficients()[0].value().unwrap() * 1e-8,
        fit(formula!(orders ~ x | firm + year + a)).estimate("x"),
        1e-6,
    );
    assert_eq!(scaled.coefficients()[1].value(), None);
    let (all, finest) =
        (fit(formula!(orders ~ x | a + year + a:year)), fit(formula!(orders ~ x | a:year)));
    assert_eq!(all.df_residual(), finest.df_residual());
    near(std_errors(all.coefficients()), std_errors(finest.coefficients()), 1e-6);
}

#[test]
fn infinite_effects_are_dropped_if_absorbed_and_flagged_if_not() {
    let (y, x, d) = ([0, 0, 0, 2, 1, 4, 3, 5], [1, 2, 3, 1, 2, 3, 4, 5], [1, 1, 1, 0, 0, 0, 0, 0]);
    let (model, g) = (Mixed::new(Glm::poisson()), [1, 2, 1, 2, 1, 2, 1, 2]);
    let absorbed = model.fit(&design!(y ~ x | d).unwrap()).unwrap();
    near(
        absorbed.estimate("x"),
        Glm::poisson().fit(&design!(y ~ x + d).unwrap()).unwrap().estimate("x"),
        1e-6,
    );
    warns(&absorbed, &["3 rows"]);
    warns(&model.fit(&design!(y ~ x + d | g).unwrap()).unwrap(), &["separat"]);
}

#[test]
fn an_aliased_estimate_cannot_be_held() {
    let formula = formula!(Reaction ~ Days + I(2 * Days) + (1 | Subject));
    let fit = linear().on(&data("sleepstudy")).fit(&formula).unwrap();
    refused(fit.refit_fixing("I(2 * Days)", 1.0), &["I(2 * Days)", "aliased"]);
}

#[test]
fn groupings_that_say_nothing_are_refused() {
    let (y, x, one, each) = ([1, 3, 4, 6], [1, 2, 4, 3], [1; 4], [1, 2, 3, 4]);
    refused(linear().fit(&design!(y ~ x + (1 | one)).unwrap()), &["one", "only one level"]);
    refused(linear().fit(&design!(y ~ x + (1 | each)).unwrap()), &["each", "only 4 rows"]);
    refused(
        Mixed::new(Glm::quasi_poisson()).fit(&design!(y ~ (1 | each)).unwrap()),
        &["likelihood"],
    );
}

#[test]
fn a_factorisation_that_is_too_large_is_refused() {
    let mut random = Random::new(1);
    let [a, b, c] = [(); 3].map(|()| (0..150_000).map(|_| random.below(7000)).collect_vec());
    let y = random.normals(a.len());
    refused(
        linear().fit(&design!(y ~ (1 | a) + (1 | b) + (1 | c)).unwrap()),
        &["dense factorisation", "fewer levels"],
    );
}

#[test]
fn each_kind_of_block_is_saved_and_validated() {
    let (panel, model) = (data("panel"), AnyModel::new(Mixed::new(Glm::poisson())));
    for (name, formula) in [
        ("random-effects", formula!(orders ~ x + (1 + z | year))),
        ("absorbed", formula!(orders ~ x | year + a)),
        ("smooths", formula!(count ~ s(x, k = 6) + s(u, bs = "cc", k = 6) + (1 | year) | a)),
    ] {
        let fitter = model.on(&panel);
        let fit = fitter.fit(&formula).unwrap();
        let loaded = SavedModel::from_json(&fit.to_saved().to_json().unwrap()).unwrap();
        assert_eq!(loaded.predict(&panel).unwrap(), fit.predict(&panel).unwrap());
        near(fixture(name, &loaded).predict(&panel), fit.fitted_values(), 1e-6);
        let loss = fitter.cross_validation(&Folds::new(5, 1)).unwrap().score(&fit).unwrap();
        let (folds, orders) = (
            Folds::new(5, 1).assign(&panel).unwrap(),
            numbers(&panel, if name == "smooths" { "count" } else { "orders" }),
        );
        let by_hand = |fold: usize| {
            let rest =
                panel.take(&folds.iter().positions(|&own| own != fold).collect_vec()).unwrap();
            let means = model.on(&rest).fit(&formula).unwrap().predict(&panel).unwrap();
            let deviance = |row: usize| {
                2.0 * (orders[row] * (orders[row].max(1.0) / means[row]).ln() - orders[row]
                    + means[row])
            };
            folds.iter().positions(|&own| own == fold).map(deviance).sum::<f64>()
        };
        near(loss, (0..5).map(by_hand).sum::<f64>(), 1e-6);
    }
}
