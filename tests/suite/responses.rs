//! Categories, ratings, proportions, and counts with many zeros.

use funigirls::inference::{Residual, Sandwich};
use funigirls::model::{AnyModel, RowResults};
use funigirls::models::{Beta, Choice, Latent, Multinomial, Ordinal, Zeros};
use funigirls::prelude::*;
use funigirls::report::Plot;
use funigirls::selection::Folds;
use funigirls::store::SavedModel;
use itertools::{Itertools, iproduct, izip};

use crate::support::*;

/// R's errors come from differences, and its estimates from BFGS.
#[track_caller]
fn agrees(name: &str, fit: &impl Fitted, rows: &[funigirls::Estimate]) {
    let (expected, size) = (recorded("responses"), rows.len());
    let (estimates, rest) = expected.get(name).split_at(size);
    let errors = izip!(values(rows), estimates, rest).map(|(own, r, se)| (own.unwrap() - r) / se);
    within(errors.collect_vec(), vec![0.0; size], 1e-4);
    near(std_errors(rows), &rest[..size], 1e-3);
    within(fit.log_likelihood(), rest[size], 1e-6);
    assert_eq!(fit.warnings(), []);
}

fn first_rows(table: &Frame, columns: usize) -> Vec<f64> {
    table
        .column_names()
        .into_iter()
        .take(columns)
        .flat_map(|name| numbers(table, name)[..3].to_vec())
        .collect()
}

#[test]
fn the_multinomial_logit_is_that_of_nnet() {
    let panel = data("panel");
    let fit =
        Multinomial::logit().on(&panel).weights("time").fit(&formula!(choice ~ x + z + a)).unwrap();
    agrees("multinomial", &fit, fit.estimates());
    let probabilities = first_rows(&fit.predict_probabilities(&panel).unwrap(), 4);
    recorded("responses").check("multinomial probabilities", probabilities, 1e-5);
}

#[test]
fn ordinal_models_are_those_of_polr() {
    let (housing, panel) = (data("housing"), data("panel"));
    let formula = formula!(factor(Sat, levels = c("Low", "Medium", "High")) ~ Infl * Cont + offset(0.3 * (Type == "Tower")));
    for (name, model) in [
        ("logistic", Ordinal::logit()),
        ("probit", Ordinal::probit()),
        ("cloglog", Ordinal::cloglog()),
    ] {
        let fit = model.on(&housing).frequencies("Freq").fit(&formula).unwrap();
        agrees(name, &fit, fit.estimates());
        assert_eq!(fit.parameters()[0].name(), "Low|Medium");
    }
    let fit = Ordinal::logit().on(&panel).fit(&formula!(grade ~ x + z)).unwrap();
    let expected = recorded("responses");
    expected.check(
        "ordinal probabilities",
        first_rows(&fit.predict_probabilities(&panel).unwrap(), 9),
        1e-5,
    );
    let test = fit.proportional_odds_test().unwrap();
    expected.check("proportional odds", test.statistic(), 1e-5);
}

#[test]
fn thresholds_stand_in_for_the_intercept_wherever_the_columns_lie() {
    let panel = data("panel");
    let fit = |formula| Ordinal::probit().on(&panel).fit(&formula).unwrap();
    let (plain, far) =
        (fit(formula!(grade ~ a + x)), fit(formula!(grade ~ 0 + a + I(x + 1e6) + I(0 * x + 2))));
    near(
        &values(far.coefficients())[..4],
        [values(plain.coefficients()), vec![None]].concat(),
        1e-7,
    );
    near(far.predict(&panel), plain.predict(&panel), 1e-7);
    let held = far.refit_fixing("1|2", far.estimate("1|2").unwrap()).unwrap();
    near(held.deviance(), plain.deviance(), 1e-9);
}

#[test]
fn beta_regression_is_that_of_glmmtmb() {
    let panel = data("panel");
    let model = Beta::logit().vary("precision", "z").on(&panel).weights("time");
    let fit = model.fit(&formula!(share ~ x + a)).unwrap();
    agrees("beta", &fit, fit.estimates());
    refused(
        Beta::logit().on(&frame!(y = [0.2, 0.5, 1.0])).fit(&formula!(y ~ 1)),
        &["row 3", "strictly"],
    );
}

#[test]
fn two_part_counts_are_those_of_pscl() {
    let (panel, expected) = (data("panel"), recorded("responses"));
    let kinds =
        [("zeroinfl", Zeros::inflated as fn(Glm, Term) -> Zeros), ("hurdle", Zeros::hurdle)];
    for ((kind, make), (family, glm)) in
        iproduct!(kinds, [("poisson", Glm::poisson()), ("negbin", Glm::negative_binomial())])
    {
        let fit = make(glm.clone(), term!(z))
            .on(&panel)
            .fit(&formula!(visits ~ x + a + offset(log(time))))
            .unwrap();
        agrees(&format!("{kind} {family}"), &fit, fit.coefficients());
        let predictions = (
            fit.predict(&panel).unwrap()[..3].to_vec(),
            first_rows(&fit.predict_probabilities(&panel).unwrap(), 3),
            fit.residuals(Residual::Pearson).unwrap()[..3].to_vec(),
        );
        expected.check(&format!("{kind} {family} predictions"), predictions, 1e-4);
        let swapped = make(glm, term!(x + a + offset(log(time)))).formula_for_zeros();
        near(
            values(swapped.on(&panel).fit(&formula!(visits ~ z)).unwrap().estimates()),
            values(fit.estimates()),
            1e-9,
        );
    }
    let fit = Zeros::inflated(Glm::poisson(), "z").on(&panel).fit(&formula!(visits ~ x)).unwrap();
    expected.check("sandwich", std_errors(&fit.sandwich(Sandwich::Hc0).unwrap()), 1e-4);
    let fit =
        Zeros::hurdle(Glm::negative_binomial(), "z").on(&panel).fit(&formula!(visits ~ x)).unwrap();
    expected.check("rootogram", fit.try_expected_counts(5), 1e-5);
    near(Plot::rootogram(&fit).unwrap().points()[1].1.powi(2), expected.get("rootogram")[1], 1e-5);
}

#[test]
fn a_hurdle_is_a_logit_beside_a_truncated_count() {
    let panel = data("panel");
    let formula = formula!(visits ~ x + offset(log(time)));
    let hurdle = Zeros::hurdle(Glm::negative_binomial(), "z").on(&panel).fit(&formula).unwrap();
    let any = Glm::binomial().on(&panel).fit(&formula!(I(visits > 0) ~ z)).unwrap();
    let positive =
        Zeros::truncated(Glm::negative_binomial()).on(&panel).weights(term!(I(visits > 0)));
    let truncated = positive.fit(&formula).unwrap();
    near(hurdle.aic(), any.aic().unwrap() + truncated.aic().unwrap(), 1e-12);
    let doubled = positive.fit(&formula!(visits ~ x + offset(log(2 * time)))).unwrap();
    near(truncated.estimate("mean").unwrap() - doubled.estimate("mean").unwrap(), 2_f64.ln(), 1e-9);
    let few = frame!(y = [0, 0, 1, 3]);
    near(
        Zeros::hurdle(Glm::poisson(), Term::mean())
            .on(&few)
            .fit(&formula!(y ~ 1))
            .unwrap()
            .predict(&few),
        [1.0; 4],
        1e-9,
    );
}

#[test]
fn a_table_of_counts_is_its_rows_with_their_orders() {
    let wide = frame!(a = [5, 2, 0, 0], b = [3, 4, 2, 0], c = [1, 4, 9, 0], x = [1, 2, 3, 4]);
    let long = frame!(
        y = ["a", "b", "c"].repeat(3),
        n = [5, 3, 1, 2, 4, 4, 0, 2, 9],
        x = [1, 1, 1, 2, 2, 2, 3, 3, 3]
    );
    for model in [AnyModel::new(Multinomial::logit()), AnyModel::new(Ordinal::logit())] {
        let table = model.on(&wide).fit(&formula!(cbind(a, b, c) ~ x)).unwrap();
        let rows = model.on(&long).frequencies("n").fit(&formula!(y ~ x)).unwrap();
        near(
            (values(table.estimates()), table.deviance()),
            (values(rows.estimates()), rows.deviance()),
            1e-9,
        );
        let orders = (504.0_f64 * 3150.0 * 55.0).ln();
        near(table.log_likelihood(), rows.log_likelihood().unwrap() + orders, 1e-12);
    }
    let pair = formula!(cbind(b, c) ~ x);
    near(
        Multinomial::logit().on(&wide).fit(&pair).unwrap().aic(),
        Glm::binomial().on(&wide).fit(&pair).unwrap().aic(),
        1e-10,
    );
    refused(
        Glm::binomial().on(&wide).fit(&formula!(cbind(a, b, c) ~ x)),
        &["3 levels", "multinomial"],
    );
}

#[derive(Clone, Copy, Debug, Factor, PartialEq)]
enum Mode {
    Foot,
    Boat,
    Bus,
    Car,
}

struct Trip {
    mode: Mode,
    metres: f64,
}

#[test]
fn an_enum_is_predicted_as_itself_however_large_the_predictor() {
    use Mode::{Bus, Car, Foot};
    let trips = izip!([Foot, Foot, Bus, Foot, Car, Bus, Bus, Car, Car], 1..)
        .map(|(mode, km)| Trip { mode, metres: 1e4 * f64::from(km) });
    let (trips, formula) = (trips.collect_vec(), formula!(Trip: mode ~ metres));
    let fit = Multinomial::logit().on(&trips).fit(&formula).unwrap();
    warns(&fit, &["Boat", "empty"]);
    let new = [0.0, 1e8, f64::NAN].map(|metres| Trip { mode: Foot, metres });
    let choices: Vec<Option<Choice<Mode>>> = fit.predict_choices(&new).unwrap();
    assert_eq!(
        choices.iter().map(|own| own.as_ref().map(|own| *own.best())).collect_vec(),
        [Some(Foot), Some(Car), None]
    );
    assert_eq!(
        choices[1].as_ref().unwrap().probabilities(),
        [(Foot, 0.0), (Mode::Boat, 0.0), (Bus, 0.0), (Car, 1.0)]
    );
    let loaded = SavedModel::from_json(&fit.to_saved().to_json().unwrap())
        .unwrap()
        .with_formula(&formula)
        .unwrap();
    assert_eq!(loaded.predict_choices(&new).unwrap(), choices);
}

#[test]
fn infinite_estimates_and_impossible_data_are_named() {
    for unit in [1.0, 1e8, 1e-8] {
        let x = Vec::from_iter((1..=9).map(|x| unit * f64::from(x)));
        let table = frame!(
            x = x,
            z = [3, 1, 4, 1, 5, 9, 2, 6, 5],
            y = [1, 2, 1, 2, 1, 2, 3, 3, 3],
            n = [0, 0, 0, 2, 1, 4, 3, 2, 5]
        );
        warns(
            &Multinomial::logit().on(&table).fit(&formula!(y ~ x)).unwrap(),
            &["separation", "3:x"],
        );
        let ordered = formula!(I(1 + (x > {3.5 * unit}) + (x > {6.5 * unit})) ~ x);
        warns(&Ordinal::logit().on(&table).fit(&ordered).unwrap(), &["separation by x"]);
        warns(
            &Zeros::hurdle(Glm::poisson(), "x").on(&table).fit(&formula!(n ~ z)).unwrap(),
            &["separation by zero:x"],
        );
    }
    let fit = |model: Zeros, y: &[f64]| model.on(&frame!(y = y)).fit(&formula!(y ~ 1));
    let inflated = |glm| Zeros::inflated(glm, Term::mean());
    refused(fit(inflated(Glm::poisson()), &[1.0, 2.0]), &["no zeros"]);
    refused(fit(inflated(Glm::poisson()), &[0.0, 0.0]), &["zero in every row"]);
    refused(fit(inflated(Glm::poisson()), &[0.0, 2.5]), &["row 2", "whole"]);
    refused(fit(inflated(Glm::gamma()), &[0.0, 2.0]), &["Poisson or negative binomial"]);
    refused(fit(Zeros::truncated(Glm::poisson()), &[1.0, 0.0]), &["row 2", "from 1"]);
    warns(
        &fit(inflated(Glm::poisson()), &[0.0, 1.0, 1.0, 2.0, 1.0, 1.0]).unwrap(),
        &["no extra zeros"],
    );
    warns(
        &fit(inflated(Glm::negative_binomial()), &[0.0, 0.0, 5.0, 6.0, 5.0]).unwrap(),
        &["no overdispersion"],
    );
    refused(Ordinal::logit().on(&frame!(y = [2, 2])).fit(&formula!(y ~ 1)), &["constant"]);
}

fn all_kinds() -> [(&'static str, AnyModel, Formula); 6] {
    [
        ("multinomial", AnyModel::new(Multinomial::logit()), formula!(choice ~ x + z)),
        ("ordinal", AnyModel::new(Ordinal::cloglog()), formula!(grade ~ x + z)),
        ("beta", AnyModel::new(Beta::logit()), formula!(share ~ x + z + a)),
        (
            "zero-inflated",
            AnyModel::new(Zeros::inflated(Glm::negative_binomial(), "z")),
            formula!(visits ~ x + a + offset(log(time))),
        ),
        (
            "hurdle",
            AnyModel::new(Zeros::hurdle(Glm::negative_binomial(), "z")),
            formula!(visits ~ x + a + offset(log(time))),
        ),
        (
            "zero-truncated",
            AnyModel::new(Zeros::truncated(Glm::poisson())),
            formula!(I(count + 1) ~ x),
        ),
    ]
}

#[test]
fn each_kind_is_saved_and_validated() {
    let panel = data("panel");
    for (name, model, formula) in all_kinds() {
        let (fitter, folds) = (model.on(&panel), Folds::new(5, 1));
        let fit = fitter.fit(&formula).unwrap();
        let loaded = SavedModel::from_json(&fit.to_saved().to_json().unwrap()).unwrap();
        assert_eq!(loaded.predict(&panel).unwrap(), fit.predict(&panel).unwrap());
        assert_eq!(
            loaded.predict_cumulative(&panel, 0.5).unwrap(),
            fit.to_saved().predict_cumulative(&panel, 0.5).unwrap()
        );
        near(fixture(name, &loaded).predict(&panel), fit.fitted_values(), 1e-8);
        // Rows left out cost about as much as AIC charges for.
        let loss = fitter.cross_validation(&folds).unwrap().score(&fit).unwrap();
        within(loss, fit.aic(), 2.0 * fit.n_parameters() as f64);
    }
}

#[test]
fn quantile_residuals_of_true_models_are_standard_normal() {
    let panel = data("panel");
    for (name, model, formula) in &all_kinds()[..5] {
        let residuals =
            model.on(&panel).fit(formula).unwrap().residuals(Residual::Quantile(1)).unwrap();
        let moment = |power| {
            residuals.iter().map(|own| own.powi(power)).sum::<f64>() / residuals.len() as f64
        };
        assert!(moment(1).abs() < 0.1 && (moment(2) - 1.0).abs() < 0.15, "{name}");
    }
}

#[test]
fn profiles_end_where_the_likelihood_has_fallen_by_the_quantile() {
    fn check(fit: impl Refit, name: &str) {
        let interval = fit.profile(name, 0.95).unwrap().interval();
        let rises = [interval.lower(), interval.upper()]
            .map(|end| fit.refit_fixing(name, end).unwrap().deviance() - fit.deviance());
        near(rises, [3.841459; 2], 1e-5);
    }
    let panel = data("panel");
    check(Multinomial::logit().on(&panel).fit(&formula!(choice ~ x)).unwrap(), "car:x");
    check(Ordinal::logit().on(&panel).fit(&formula!(grade ~ x)).unwrap(), "2|3");
    check(Beta::logit().on(&panel).fit(&formula!(share ~ x)).unwrap(), "precision");
    check(
        Zeros::inflated(Glm::negative_binomial(), "z")
            .on(&panel)
            .fit(&formula!(visits ~ x))
            .unwrap(),
        "shape",
    );
}

#[test]
fn searches_work_on_either_part_and_agree_with_enumeration() {
    let articles = data("articles");
    let full = formula!(art ~ fem + mar + kid5 + phd + ment);
    let model = Zeros::hurdle(Glm::poisson(), "ment").formula_for_zeros().on(&articles);
    let logit = Glm::binomial()
        .on(&articles)
        .stepwise(&full.with_response(term!(I(art > 0))))
        .run()
        .unwrap();
    assert_eq!(
        model.stepwise(&full).run().unwrap().best().formula().terms(),
        logit.best().formula().terms()
    );
    for model in
        [AnyModel::new(Zeros::hurdle(Glm::poisson(), "ment")), AnyModel::new(Ordinal::logit())]
    {
        let fitter = model.on(&articles);
        let all = fitter.fit_all(full.subsets().unwrap()).unwrap().rank(&Criterion::aic()).unwrap();
        assert_eq!(
            fitter.best_subsets(&full).best(1).unwrap().best().formula(),
            all.best().formula()
        );
    }
}

#[test]
fn every_model_of_counts_shares_a_list_and_their_limits_agree() {
    let (articles, formula) = (data("articles"), formula!(art ~ fem + ment));
    let models = [
        AnyModel::new(Glm::poisson()),
        AnyModel::new(Glm::negative_binomial()),
        AnyModel::new(Latent::normal(Glm::poisson())),
        AnyModel::new(Zeros::inflated(Glm::negative_binomial(), Term::mean())),
        AnyModel::new(Zeros::hurdle(Glm::poisson(), "ment")),
    ];
    let fits = models[0].on(&articles).fit_models(models, &formula).unwrap();
    assert_eq!(fits.rank(&Criterion::aic()).unwrap().len(), 5);
    let fits = fits.all().unwrap();
    warns(&fits[3], &["no extra zeros"]);
    near(fits[3].log_likelihood(), fits[1].log_likelihood(), 1e-10);
    near(fits[3].try_expected_counts(4), fits[1].try_expected_counts(4), 1e-6);
}

#[test]
fn ratings_in_alphabetical_order_get_a_warning() {
    let homes = data("housing");
    let model = Ordinal::logit().on(&homes).frequencies("Freq");
    warns(&model.fit(&formula!(Sat ~ Infl)).unwrap(), &["alphabetical", "High, Low"]);
    let ordered = formula!(factor(Sat, levels = c("Low", "Medium", "High")) ~ Infl);
    assert!(model.fit(&ordered).unwrap().warnings().is_empty());
}
