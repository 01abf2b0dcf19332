//! Real data on which an optimum is easily missed. `tests/sweep` makes more of their kinds.

use funigirls::prelude::*;
use funigirls::*;

use crate::support::*;

fn fit<M: Model>(model: M, table: &str, formula: &str) -> M::Fit {
    let fit = model.on(&data(table)).fit(&formula.parse().unwrap()).unwrap();
    assert!(fit.converged(), "{:?}", fit.warnings());
    fit
}

#[test]
fn skewed_responses_do_not_end_on_a_plateau() {
    let (r, gamma) = (recorded("faults"), Glm::gamma().link(Link::log()));
    r.check("claims", fit(gamma.clone(), "claims", "cost ~ 1").estimate("mean"), 1e-10);
    r.check("losses", values(fit(gamma, "losses", "loss ~ 0 + site").coefficients()), 1e-10);
    let inverse = Glm::inverse_gaussian().link(Link::log());
    for model in [inverse.clone(), inverse.clone().start(&[60.0]), inverse.start(&[200.0])] {
        r.check("islands", fit(model, "islands", "area ~ 1").estimate("mean"), 1e-10);
    }
}

#[test]
fn a_limit_is_compared_with_the_interior() {
    let r = recorded("faults");
    let counts = fit(Glm::negative_binomial(), "traps", "flies ~ site");
    r.check("traps", (counts.estimate("shape"), -counts.log_likelihood().unwrap()), 1e-7);
    let latent = fit(Latent::normal(Glm::poisson()), "nests", "y ~ x");
    r.check("nests", (values(latent.estimates()), -latent.log_likelihood().unwrap()), 1e-4);
    assert!(counts.warnings().is_empty() && latent.warnings().is_empty());
}

#[test]
fn tweedie_has_its_exact_likelihood() {
    let r = recorded("faults");
    let free = fit(Glm::tweedie(), "premium", "y ~ x");
    r.check("premium", (free.estimate("power"), -free.log_likelihood().unwrap()), 1e-6);
    near(free.aic(), 8.0 - 2.0 * free.log_likelihood().unwrap(), 1e-15);
    let known = fit(Glm::new(Family::tweedie(1.3)), "premium", "y ~ x");
    r.check("premium at 1.3", known.log_likelihood(), 1e-9);
    near(Criterion::qaic(2.0).score(&known), known.deviance() / 2.0 + 6.0, 1e-15);
    // Without zeros the power may pass 2, and at 3 the law is the inverse Gaussian.
    let [tweedie, inverse] = [Family::tweedie(3.0), Family::inverse_gaussian()]
        .map(|family| fit(Glm::new(family).link(Link::log()), "trees", "Volume ~ Girth"));
    near(tweedie.log_likelihood(), inverse.log_likelihood(), 1e-9);
}

#[test]
fn differences_stay_right_in_a_flat_tail() {
    let (x, y) = ([0, 1, 2, 3, 4, 5, 6, 7, 100], [0, 0, 1, 0, 1, 0, 1, 1, 1]);
    let logit = RowLikelihood::from_fn("logit", [], |case, eta, []| {
        case.response() * eta - eta.exp().ln_1p() - 1.0
    });
    let fit = logit.fit(&design!(y ~ x).unwrap()).unwrap();
    recorded("faults").check("flat tail", values(fit.coefficients()), 1e-7);
}

#[test]
fn serial_correlation_allows_for_any_gaps_in_any_unit() {
    let (r, serial) = (recorded("faults"), Correlated::new(Glm::normal(), Correlation::ar1()));
    for estimator in [Estimator::MaximumLikelihood, Estimator::Moments, Estimator::LeastSquares] {
        let visits =
            fit(serial.clone().estimator(estimator).groups("g").times("t"), "visits", "y ~ x");
        r.check("visits", (visits.estimate("rho"), visits.std_error("x")), 1e-4);
    }
    for (unit, correlation) in itertools::iproduct!(
        [1.0, 1e-6, 1.0 / 7.0, 24.0, 864e8],
        [Correlation::ar1(), Correlation::ar(1)]
    ) {
        let model = Correlated::new(Glm::normal(), correlation)
            .groups("Subject")
            .times(term!(I(Days * { unit })));
        r.check("sleep", fit(model, "sleepstudy", "Reaction ~ Days").log_likelihood(), 1e-9);
    }
    let daily =
        fit(serial.clone().groups("Subject").times("Days"), "sleepstudy", "Reaction ~ Days");
    let hourly =
        fit(serial.groups("Subject").times(term!(I(24 * Days))), "sleepstudy", "Reaction ~ Days");
    near(hourly.estimate("rho").unwrap().powi(24), daily.estimate("rho"), 1e-7);
}

#[test]
fn restricted_autoregressions_stay_stationary() {
    for order in [3, 4] {
        let model =
            Correlated::new(Glm::normal(), Correlation::ar(order)).estimator(Estimator::Restricted);
        let huron = fit(model, "huron", "y ~ t");
        recorded("faults").check(
            &format!("huron {order}"),
            huron.restricted_log_likelihood(),
            1e-8,
        );
    }
}

#[test]
fn parametric_links_reach_an_optimum_on_an_edge() {
    let r = recorded("faults");
    let model =
        ParametricGlm::new(Family::binomial(), ParametricLink::misclassification(Link::logit()));
    let girls = fit(model, "menarche", "trials(Menarche, Total) ~ Age");
    r.check("menarche", girls.aic(), 1e-8);
    assert_eq!(girls.df_residual(), 21);
    let brains = fit(
        ParametricGlm::new(Family::normal(), ParametricLink::box_cox()),
        "mammals",
        "brain ~ log(body)",
    );
    near(brains.deviance(), r.get("mammals")[1], 1e-7);
    near(brains.estimate("exponent"), r.get("mammals")[0], 1e-4);
    warns(&brains, &["boundary"]);
}

#[test]
fn groups_whose_outcomes_are_all_alike_are_integrated() {
    let strong = fit(Latent::normal(Glm::binomial()).groups("g"), "strong_groups", "y ~ x");
    assert_eq!(strong.warnings(), []);
    // By the trapezoid rule on a fine grid.
    within(strong.log_likelihood(), -66.971_78, 1e-5);
    within(strong.estimate("sigma"), 26.65, 0.01);
    let [mean, sigma] = ["mean", "sigma"].map(|name| strong.estimate(name).unwrap());
    let heights = (-9000..9000)
        .map(|k| 1e-3 * f64::from(k))
        .map(|z| (-0.5 * z * z).exp() / (1.0 + (-mean - sigma * z).exp()));
    near(
        strong.predict(&frame!(x = [0])),
        1e-3 * heights.sum::<f64>() / std::f64::consts::TAU.sqrt(),
        1e-9,
    );
}

#[test]
fn a_narrow_weibull_is_found() {
    let light = fit(Grouped::new(Distribution::weibull(), "lower", "upper"), "light", "count ~ 1");
    let shape = light.natural("").unwrap().named("shape").unwrap().value().unwrap();
    recorded("faults").check("light", (shape / 1e3, light.deviance()), 1e-6);
}

#[test]
fn a_squared_variance_takes_zeros() {
    for family in [Family::quasi(Variance::Power(2.0)), Family::tweedie(2.0)] {
        let days = fit(Glm::new(family).link(Link::log()), "quine", "Days ~ Eth + Age");
        let table = (values(days.coefficients()), std_errors(days.coefficients()));
        recorded("faults").check("squared mean", table, 1e-6);
    }
}

#[test]
fn a_status_is_read_as_survreg_reads_it() {
    let weibull = |formula| values(fit(Censored::weibull(), "gehan", formula).estimates());
    recorded("faults").check("status", weibull("Surv(weeks, relapsed + 1) ~ group"), 1e-7);
    recorded("faults").check("no status", weibull("Surv(weeks) ~ group"), 1e-7);
    let (time, status) = ([1, 2, 3], [0, 1, 2]);
    refused(design!(Surv(time, status) ~ 1), &["`status`", "row 3"]);
}

#[test]
fn messages_name_the_cause() {
    let (y, x, z, huge) = ([1.0, 3.0], [1.0, 2.0], [5.0, 4.0], [1e200, 3e200]);
    warns(&Glm::normal().fit(&design!(y ~ x + z).unwrap()).unwrap(), &["more columns than rows"]);
    refused(
        Glm::gamma().link(Link::log()).fit(&design!(huge ~ 1).unwrap()),
        &["rescale the response"],
    );
    refused(Glm::normal().fit(&design!(y ~ huge).unwrap()), &["columns overflow"]);
    let identity = Glm::gamma().link(Link::identity());
    refused(identity.fit(&design!(y ~ 0 + I(x - 1.5)).unwrap()), &["add an intercept"]);
}
