//! Inputs that have broken other modelling libraries.

use funigirls::prelude::*;
use funigirls::{Result, Warning};

use crate::support::*;

fn fit(glm: Glm, design: Result<Design>) -> Fit {
    glm.fit(&design.unwrap()).unwrap()
}

#[test]
fn complete_separation_names_its_term() {
    let (y, x) = ([0, 0, 0, 1, 1, 1], [1, 2, 3, 4, 5, 6]);
    for link in [Link::logit(), Link::probit(), Link::cloglog()] {
        let fit = fit(Glm::binomial().link(link), design!(y ~ x));
        warns(&fit, &["separation by x"]);
        assert!(essentials(&fit).iter().all(|value| value.is_finite()) && fit.deviance() < 1e-9);
    }
}

#[test]
fn one_level_of_zeros_leaves_the_other_estimates_right() {
    let (y, g) = ([1, 0, 0, 0, 0, 1, 1, 0], ["a", "a", "a", "b", "b", "c", "c", "c"]);
    for (glm, want) in [(Glm::binomial(), [0.5, 4.0]), (Glm::poisson(), [1.0 / 3.0, 2.0])] {
        let fit = fit(glm, design!(y ~ g));
        warns(&fit, &["separation by g"]);
        near([fit.estimate("mean"), fit.estimate("g[c]")], want.map(f64::ln), 1e-8);
    }
}

#[test]
fn a_saturated_table_is_a_valid_fit() {
    let (n, a, b) = ([3, 5, 7, 20], [false, true, false, true], [false, false, true, true]);
    let fit = fit(Glm::poisson(), design!(n ~ a * b));
    assert!(fit.warnings().is_empty() && fit.df_residual() == 0);
    near((fit.estimate("a[true]:b[true]"), fit.deviance()), [(60.0_f64 / 35.0).ln(), 0.0], 1e-10);
}

#[test]
fn a_constant_response_is_said_to_be() {
    let (y, x) = ([true; 4], [1, 2, 3, 5]);
    warns(&fit(Glm::binomial(), design!(y ~ x)), &["`y` is constant"]);
}

#[test]
fn a_logit_near_750_stays_finite() {
    let (y, far) = ([0, 1, 1, 0, 1, 0], [0.0, 0.0, 0.0, -750.0, 750.0, 750.0]);
    let fit = fit(Glm::binomial(), design!(y ~ offset(far)));
    // The last row pulls with a score of -1, so the first three have p = 1/3.
    let deviance = -2.0 * ((2.0_f64 / 27.0).ln() - 750.0 - 0.5_f64.ln());
    near((fit.estimate("mean"), fit.deviance()), [0.5_f64.ln(), deviance], 1e-9);
}

#[test]
fn a_log_binomial_model_needs_no_start() {
    let fit = Glm::binomial()
        .link(Link::log())
        .on(&data("birthwt"))
        .fit(&formula!(low ~ smoke + ht))
        .unwrap();
    recorded("glm").check("log-binomial", values(fit.coefficients()), 1e-6);
}

#[test]
fn an_optimum_on_the_boundary_is_reached_and_reported() {
    let (y, x) = ([0, 0, 1, 5, 9], [0, 1, 2, 3, 4]);
    let line = fit(Glm::poisson().link(Link::identity()), design!(y ~ x));
    warns(&line, &["boundary", "row 1"]);
    within(values(line.coefficients()), [0.0, 15.0 / 10.0], 1e-7);
    let (y, g) = ([1, 0, 0, 0, 1, 1], ["a", "a", "a", "a", "b", "b"]);
    let risk = fit(Glm::binomial().link(Link::log()), design!(y ~ g));
    warns(&risk, &["boundary", "rows 5, 6"]);
    near(values(risk.coefficients()), [0.25_f64.ln(), 4.0_f64.ln()], 1e-7);
}

#[test]
fn the_inverse_link_is_guarded() {
    let (y, x) = ([0.01, 50.0, 0.02, 30.0, 1.0, 100.0], [1.0, 2.0, 3.0, 4.0, 5.0, 9.0]);
    let fit = fit(Glm::gamma(), design!(y ~ x));
    let means = fit.fitted_values();
    assert!(fit.converged() && means.iter().all(|&mean| mean > 0.0));
    // A canonical link matches the sufficient statistics.
    let sums = |y: &[f64]| [y.iter().sum::<f64>(), y.iter().zip(x).map(|(y, x)| y * x).sum()];
    near(sums(&means), sums(&y), 1e-9);
}

#[test]
fn two_rows_and_two_parameters_converge() {
    let (y, x) = ([21, 20], [0, 1]);
    for glm in [Glm::poisson(), Glm::gamma().link(Link::log())] {
        let fit = fit(glm, design!(y ~ x));
        assert!(fit.converged());
        near(fit.estimate("x"), (20.0_f64 / 21.0).ln(), 1e-10);
    }
}

#[test]
fn collinear_columns_are_aliased_and_predict_as_if_absent() {
    let table = frame!(
        y = [1, 3, 2, 6, 4],
        x = [1, 2, 3, 4, 5],
        twice = [3, 5, 7, 9, 11],
        z = [0, 1, 0, 1, 1]
    );
    let [aliased, plain] = [formula!(y ~ x + twice + z), formula!(y ~ x + z)]
        .map(|f| Glm::normal().on(&table).fit(&f).unwrap());
    assert_eq!((aliased.estimate("twice"), aliased.rank()), (None, 3));
    let new = frame!(x = [7, 7], twice = [15, 16], z = [0, 0]);
    let predictions = aliased.predict(&new).unwrap();
    near(
        predictions.prediction_intervals(0.9),
        plain.predict(&new).unwrap().prediction_intervals(0.9),
        1e-10,
    );
    assert_eq!(predictions.outside_span(), [1]);
}

#[test]
fn ill_conditioning_loses_no_column() {
    let table = data("hard");
    let fit = |formula| Glm::poisson().on(&table).fit(&formula).unwrap();
    let (raw, orthogonal) =
        (fit(formula!(count ~ poly(x, 10, raw = true))), fit(formula!(count ~ poly(x, 10))));
    near((raw.rank(), raw.deviance()), (11, orthogonal.deviance()), 1e-9);
    let (wild, tame) = (
        fit(formula!(count ~ stamp + tiny + huge)),
        fit(formula!(count ~ scale(stamp) + scale(tiny) + scale(huge))),
    );
    near((wild.rank(), wild.deviance()), (4, tame.deviance()), 1e-10);
}

#[test]
fn a_zero_weight_is_a_deleted_row() {
    let table = data("mixed");
    let kept = Vec::from_iter(
        numbers(&table, "w").iter().zip(0..).filter(|row| *row.0 > 0.0).map(|row| row.1),
    );
    let fit = |table: &Frame| {
        Glm::normal().on(table).weights("w").fit(&formula!(y ~ poly(x, 2) + a)).unwrap()
    };
    let (all, some) = (fit(&table), fit(&table.take(&kept).unwrap()));
    assert!(kept.len() < table.n_rows());
    near(
        (essentials(&all), all.n_obs(), all.df_residual()),
        (essentials(&some), kept.len(), some.df_residual()),
        1e-11,
    );
}

#[test]
fn prior_and_frequency_weights_are_named_kinds() {
    let table = data("blood_pressure");
    let (model, formula) = (Glm::normal().on(&table), formula!(pressure ~ age));
    let prior = model.clone().weights("group_size").fit(&formula).unwrap();
    let counts = model.frequencies("group_size").fit(&formula).unwrap();
    near(
        (values(prior.coefficients()), prior.std_error("age"), prior.deviance()),
        [63.53555, 1.409163, 0.1076017, 341.1754],
        1e-6,
    );
    assert_eq!((prior.df_residual(), counts.df_residual()), (3, 56));
}

#[test]
fn impossible_weights_are_refused() {
    let (y, x) = ([1, 2, 4], [1, 2, 3]);
    let design = design!(y ~ x).unwrap();
    refused(design.with_weights([1, -1, 1]), &["row 2", "negative"]);
    refused(design.with_frequencies([0.2, 0.3, 0.1]), &["row 1", "whole"]);
    refused(
        Glm::normal().fit(&design.with_frequencies([0, 1, 0]).unwrap()),
        &["frequency weights sum to 1", "2 columns"],
    );
}

#[test]
fn the_null_model_and_predictions_have_the_offset() {
    let table = frame!(y = [2, 9, 4], t = [1, 3, 6], x = [0, 1, 0]);
    let fit = |formula| Glm::poisson().on(&table).fit(&formula).unwrap();
    let full = fit(formula!(y ~ x + offset(log(t))));
    near(full.null_deviance(), fit(formula!(y ~ offset(log(t)))).deviance(), 1e-10);
    near(full.predict(&frame!(t = [100], x = [1])).unwrap()[0], 300.0, 1e-9);
}

#[test]
fn an_unseen_level_is_an_error() {
    let fit = Glm::poisson().on(&data("warpbreaks")).fit(&formula!(breaks ~ wool)).unwrap();
    refused(fit.predict(&frame!(wool = ["A", "C"])), &["`wool`", "`C`", "row 2"]);
}

#[test]
fn one_row_is_predicted_with_the_fits_basis() {
    let table = data("mixed");
    let fit = Glm::normal()
        .on(&table)
        .fit(&formula!(y ~ poly(x, 3) + scale(k) + ns(z, df = 3) + bs(w, df = 3) + a))
        .unwrap();
    near(fit.predict(&table.take(&[17]).unwrap()).unwrap()[0], fit.fitted_values()[17], 1e-11);
}

#[test]
fn missing_values_share_one_mask_and_leave_gaps() {
    let gap =
        |row| Vec::from_iter((0..8_i32).map(|i| (i != row).then_some(1 + (i * (i + row)) % 5)));
    let table = frame!(y = gap(0), x = gap(1), w = gap(2), t = gap(3));
    let fit =
        Glm::poisson().on(&table).weights("w").fit(&formula!(y ~ x + offset(log(t)))).unwrap();
    assert!(fit.to_string().contains("4 observations (4 rows dropped for missing values)"));
    let gaps = |values: &[f64]| Vec::from_iter((0..8).filter(|&row| values[row].is_nan()));
    assert_eq!(gaps(&fit.fitted_values()), [0, 1, 2, 3]);
    assert_eq!(gaps(&fit.predict(&table).unwrap()), [1, 3]);
}

#[test]
fn factors_get_every_level_where_their_margin_is_absent() {
    let (y, x, f) = ([1, 2, 3, 4], [1, 2, 3, 5], ['a', 'b', 'a', 'b']);
    assert_eq!(design!(y ~ f - mean).unwrap().column_names(), ["f[a]", "f[b]"]);
    assert_eq!(design!(y ~ x:f).unwrap().column_names(), ["mean", "x:f[a]", "x:f[b]"]);
}

#[test]
fn a_bare_square_shows_how_to_write_it() {
    refused("y ~ x^2".parse::<Formula>(), &["I(x^2)", "poly(x, 2)"]);
}

#[test]
fn a_tiny_p_value_comes_from_the_upper_tail() {
    // 2 * pnorm(-30).
    near(funigirls::Estimate::new("b", 30.0, Some(1.0)).p_value(), 9.813427854296374e-198, 1e-12);
}

#[test]
fn a_standard_error_of_zero_keeps_the_estimate() {
    let (y, x) = ([1, 3, 5, 7], [0, 1, 2, 3]);
    let fit = fit(Glm::normal(), design!(y ~ x));
    assert_eq!(
        [fit.estimate("x"), fit.std_error("x"), fit.p_value("x")],
        [Some(2.0), Some(0.0), None]
    );
}

#[test]
fn statistics_belong_to_the_estimates_when_iteration_stops_early() {
    let (y, x) = ([0.0, 1.0, 0.0, 9.0, 40.0], [0.0, 1.0, 2.0, 3.0, 4.0]);
    let fit = fit(Glm::poisson().max_iterations(1), design!(y ~ x));
    assert!(matches!(fit.warnings(), [Warning::NotConverged { iterations: 1, .. }]));
    let means = x.map(|x| (fit.estimate("mean").unwrap() + fit.estimate("x").unwrap() * x).exp());
    let sum = |f: &dyn Fn(usize) -> f64| (0..5).map(f).sum::<f64>();
    let deviance = sum(&|i| {
        2.0 * (if y[i] > 0.0 { y[i] * (y[i] / means[i]).ln() } else { 0.0 } - y[i] + means[i])
    });
    let information =
        sum(&|i| means[i] * x[i] * x[i]) - sum(&|i| means[i] * x[i]).powi(2) / sum(&|i| means[i]);
    near((fit.deviance(), fit.std_error("x")), [deviance, information.powf(-0.5)], 1e-10);
}
