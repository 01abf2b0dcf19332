//! Inference and diagnostics against R's, and otherwise against brute force or simulation.

use funigirls::prelude::*;
use funigirls::{Hypothesis, Residual, Sandwich};
use itertools::{Itertools, izip};

use crate::support::*;

fn ozone_fits() -> Vec<(&'static str, Fit)> {
    let (air, formula) = (data("airquality"), formula!(Ozone ~ Temp + Wind + factor(Month)));
    let fits = [
        ("normal", Glm::normal().on(&air).weights("Day").fit(&formula)),
        ("gamma", Glm::gamma().link(Link::log()).on(&air).fit(&formula)),
        ("poisson", Glm::poisson().on(&air).fit(&formula)),
        (
            "probit",
            Glm::binomial()
                .link(Link::probit())
                .on(&air)
                .fit(&formula.with_response(term!(I(Ozone > 30)))),
        ),
    ];
    fits.into_iter().map(|(name, fit)| (name, fit.unwrap())).collect()
}

#[test]
fn residuals_and_influence_match_r_and_line_up_with_the_data() {
    let r = recorded("inference");
    for (name, fit) in ozone_fits() {
        let check = |what: &str, got: Vec<Vec<f64>>| {
            r.check(
                &format!("{name} {what}"),
                got.iter().map(|values| &values[..12]).collect_vec(),
                1e-6,
            )
        };
        let residuals =
            |kinds: &[Residual]| kinds.iter().map(|&kind| fit.residuals(kind).unwrap()).collect();
        check(
            "residuals",
            residuals(&[
                Residual::Response,
                Residual::Working,
                Residual::Pearson,
                Residual::Deviance,
            ]),
        );
        check(
            "standardised",
            residuals(&[
                Residual::Standardised,
                Residual::StandardisedPearson,
                Residual::Studentised,
            ]),
        );
        check("influence", vec![fit.leverage(), fit.cooks_distance()]);
        let partial = fit.partial_residuals().unwrap();
        check(
            "partial",
            partial.column_names().iter().map(|term| numbers(&partial, term)).collect(),
        );
    }
}

#[test]
fn covariances_tests_and_intervals_match_r() {
    let (r, air) = (recorded("inference"), data("airquality"));
    for (name, fit) in ozone_fits() {
        let check = |what: &str, got: &dyn Flatten| r.check(&format!("{name} {what}"), got, 2e-6);
        let kinds = [Sandwich::Hc0, Sandwich::Hc1, Sandwich::Hc2, Sandwich::Hc3];
        check("sandwich", &kinds.map(|kind| fit.sandwich(kind).unwrap().covariance()));
        check("clustered", &fit.clustered(air.column("Day").unwrap()).unwrap().covariance());
        check(
            "vif",
            &fit.variance_inflation().unwrap().iter().map(|term| term.factor()).collect_vec(),
        );
        let both = Hypothesis::new(&[("Temp", 1.0), ("Wind", 1.0)], 0.0)
            .and(&[("factor(Month)[6]", 1.0)], 0.1);
        let wald = fit.coefficients().wald_test(&both).unwrap().as_chi_squared();
        check("wald", &[wald.statistic(), wald.p_value()]);
        let trade = fit.coefficients().delta("trade", ["Temp", "Wind"], |[a, b]| -a / b).unwrap();
        check("delta", &[trade.value(), trade.std_error()]);
        if !fit.estimates_dispersion() {
            check("ratio", &fit.coefficients()[2].ratio(0.95).unwrap().1);
        }
        let interval = fit.profile("Wind", 0.95).unwrap().interval();
        check("profile", &interval);
        // R's confint interpolates between a few points of the profile.
        r.check(&format!("{name} confint"), interval, 1e-3);
        let sum = Hypothesis::new(&[("Temp", 1.0), ("Wind", 1.0)], 0.05);
        check("ratio test", &fit.likelihood_ratio_test(&sum).unwrap().as_chi_squared().p_value());
        check("score test", &fit.score_test(&Hypothesis::zero(["Wind"])).unwrap().statistic());
        check("deletion", &fit.delete(&[0, 29]).unwrap().changes());
        if !fit.estimates_dispersion() {
            check("link test", &fit.link_test().unwrap().statistic());
        }
    }
}

#[test]
fn one_step_deletion_is_exact_for_least_squares() {
    let fit = &ozone_fits()[0].1;
    recorded("inference").check("dfbeta", fit.one_step_changes().get(..4, ..).to_owned(), 1e-8);
    let (exact, one_step) =
        (fit.delete(&[0, 7, 29]).unwrap(), fit.delete_one_step(&[0, 7, 29]).unwrap());
    near((one_step.changes(), one_step.deviance()), (exact.changes(), exact.deviance()), 1e-8);
    near(fit.one_step_deviances()[7], fit.delete(&[7]).unwrap().deviance(), 1e-8);
}

#[test]
fn binomial_checks_match_r() {
    let r = recorded("inference");
    let fit = Glm::binomial()
        .on(&data("menarche"))
        .fit(&formula!(trials(Menarche, Total) ~ Age))
        .unwrap();
    let ed50 = fit.coefficients().delta("ED50", ["mean", "Age"], |[a, b]| -a / b).unwrap();
    r.check("ed50", [ed50.value(), ed50.std_error()], 1e-7);
    r.check("binomial anscombe", fit.residuals(Residual::Anscombe), 1e-7);
    r.check("goodness", fit.goodness_of_fit().unwrap().map(|test| test.p_value()), 1e-7);
    let difference = fit.coefficients().contrast(&[("mean", 1.0), ("Age", 13.0)]).unwrap();
    near(
        difference.std_error(),
        fit.predict_linear(&frame!(Age = [13])).unwrap().std_errors(),
        1e-10,
    );
}

#[test]
fn anscombe_and_quantile_residuals_match_their_closed_forms() {
    let (r, trees) = (recorded("inference"), data("trees"));
    for (name, glm) in [("gamma", Glm::gamma()), ("inverse-gaussian", Glm::inverse_gaussian())] {
        let fit = glm.link(Link::log()).on(&trees).fit(&formula!(Volume ~ Girth)).unwrap();
        within(fit.residuals(Residual::Quantile(0)), r.get(&format!("{name} quantiles")), 1e-6);
    }
    let quine = data("quine");
    let fit = Glm::poisson().on(&quine).fit(&formula!(Days ~ Age)).unwrap();
    let closed = izip!(numbers(&quine, "Days"), fit.fitted_values())
        .map(|(y, mean)| 1.5 * (y.powf(2.0 / 3.0) - mean.powf(2.0 / 3.0)) / mean.powf(1.0 / 6.0));
    near(fit.residuals(Residual::Anscombe), closed.collect_vec(), 1e-9);
}

#[test]
fn simulated_responses_have_normal_quantile_residuals() {
    let table = Random::new(4).table(4000, 3);
    let models = [
        (Glm::poisson(), term!(count)),
        (Glm::new(Family::negative_binomial(2.0)), term!(count)),
        (Glm::new(Family::tweedie(1.4)).dispersion(2.0), term!(count)),
        (Glm::binomial(), term!(binary)),
        (Glm::gamma().link(Link::log()), term!(amount)),
        (Glm::inverse_gaussian().link(Link::log()), term!(amount)),
        (Glm::normal(), term!(amount)),
    ];
    for (glm, response) in models {
        let fit = glm.on(&table).fit(&Formula::new(response, term!(x + z))).unwrap();
        assert_eq!(fit.simulate(1), fit.simulate(1));
        let again = table.to_builder().column("y", fit.simulate(1).unwrap()).build().unwrap();
        let residuals = glm
            .on(&again)
            .fit(&formula!(y ~ x + z))
            .unwrap()
            .residuals(Residual::Quantile(2))
            .unwrap();
        let moments =
            [1, 2, 3].map(|power| residuals.iter().map(|r| r.powi(power)).sum::<f64>() / 4000.0);
        // Four standard errors of the variance, and of the third moment.
        within(&moments[..2], [0.0, 1.0], 0.09);
        within(moments[2], 0.0, 0.25);
    }
}

#[test]
fn the_overdispersion_test_is_dean_and_lawlesss() {
    let breaks = data("warpbreaks");
    let fit = Glm::poisson().on(&breaks).fit(&formula!(breaks ~ wool + tension)).unwrap();
    let rows = izip!(numbers(&breaks, "breaks"), fit.fitted_values(), fit.leverage());
    let excess: f64 = rows.map(|(y, mean, h)| (y - mean).powi(2) - y + h * mean).sum();
    let variance: f64 = fit.fitted_values().iter().map(|mean| 2.0 * mean * mean).sum();
    near(fit.overdispersion_test().unwrap().statistic(), excess / variance.sqrt(), 1e-9);
    refused(ozone_fits()[3].1.overdispersion_test(), &["binary"]);
    refused(ozone_fits()[0].1.goodness_of_fit(), &["estimated"]);
}

#[test]
fn the_bootstrap_is_seeded_and_near_the_sandwich() {
    let (table, formula) = (Random::new(6).table(400, 3), formula!(count ~ x + z));
    let model = Glm::poisson().on(&table);
    let run = |seed| model.bootstrap(&formula, 400, seed, |fit| fit.estimate("x")).unwrap();
    let robust = model.fit(&formula).unwrap().sandwich(Sandwich::Hc0).unwrap();
    assert!(run(1) == run(1) && run(1) != run(2));
    // The standard error of a standard deviation from 400 draws is 3.5%.
    near(run(1).std_error(), robust[1].std_error(), 0.12);
    near(run(1).interval(0.9), robust[1].interval(0.9), 0.02);
}

#[test]
fn frequencies_give_the_diagnostics_of_repeated_rows() {
    let table = Random::new(7).table(30, 2);
    let repeats = numbers(&table, "w")
        .iter()
        .enumerate()
        .flat_map(|(row, &w)| vec![row; w as usize])
        .collect_vec();
    let short = Glm::poisson().on(&table).frequencies("w").fit(&formula!(count ~ x)).unwrap();
    let long = Glm::poisson().on(&table.take(&repeats).unwrap()).fit(&formula!(count ~ x)).unwrap();
    let all = |fit: &Fit| {
        (
            fit.leverage()[0],
            fit.cooks_distance()[0],
            fit.residuals(Residual::Studentised).unwrap()[0],
            fit.sandwich(Sandwich::Hc3).unwrap().covariance(),
        )
    };
    near(all(&short), all(&long), 1e-7);
}

#[test]
fn what_does_not_exist_is_absent_with_a_reason() {
    let (y, g, x) = ([1, 4, 2, 7], ["a", "a", "a", "b"], [1, 2, 3, 4]);
    let alone = Glm::poisson().fit(&design!(y ~ g).unwrap()).unwrap();
    assert!(
        alone.cooks_distance()[3].is_nan()
            && alone.residuals(Residual::Standardised).unwrap()[3].is_nan()
    );
    refused(alone.sandwich(Sandwich::Hc3), &["row 4", "leverage of 1"]);
    refused(alone.delete_one_step(&[3]), &["not determined"]);
    refused(alone.link_test(), &["nothing to test"]);
    refused(
        Glm::normal()
            .fit(&design!(y ~ factor(x)).unwrap())
            .unwrap()
            .residuals(Residual::Standardised),
        &["degrees of freedom"],
    );
    let y = [0, 0, 1, 1];
    let separated =
        Glm::binomial().fit(&design!(y ~ x).unwrap()).unwrap().profile("x", 0.95).unwrap();
    assert!(
        separated.interval().lower().is_finite() && separated.interval().upper() == f64::INFINITY
    );
    assert!(separated.reasons()[0].starts_with("above the estimate"));
    let far = [0.0, 0.0, 750.0, -750.0];
    let extreme = Glm::binomial().fit(&design!(y ~ 0 + offset(far)).unwrap()).unwrap();
    near(extreme.residuals(Residual::Deviance).unwrap()[3], 1500_f64.sqrt(), 1e-12);
}

#[test]
fn changes_in_some_estimates_are_those_columns_of_all() {
    let trees = data("trees");
    let fit = Glm::normal()
        .on(&trees)
        .weights(term!(I(Height > 70)))
        .fit(&formula!(Volume ~ Girth + Height))
        .unwrap();
    let (all, some) =
        (fit.one_step_changes(), fit.one_step_changes_in(&["Height", "mean"]).unwrap());
    near(
        [some.col_as_slice(0), some.col_as_slice(1)].concat(),
        [all.col_as_slice(2), all.col_as_slice(0)].concat(),
        1e-12,
    );
    near(some[(30, 0)], fit.delete(&[30]).unwrap().change("Height"), 1e-8);
    assert!(some[(0, 0)].is_nan());
    refused(fit.one_step_changes_in(&["height2"]), &["Height"]);
}
