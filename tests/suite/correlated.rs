//! Correlated errors, against Scallan's chapter 5, nlme, geepack and simulation.

use funigirls::faer::Mat;
use funigirls::prelude::*;
use funigirls::{Correlated, Correlation, Estimator, Germination, ParametricLink, Variance};
use itertools::Itertools;

use crate::support::*;

fn beans(
    glm: Glm,
    link: ParametricLink,
    estimator: Estimator,
    response: Term,
) -> funigirls::CorrelatedFit {
    let model =
        Correlated::new(glm, Correlation::ar1()).link(link).times("day").estimator(estimator);
    model.on(&data("bean_leaf")).fit(&Formula::new(response, term!(I(day + 16)))).unwrap()
}

/// The thesis scales its sums of squares to the innovations.
fn innovations(fit: &funigirls::CorrelatedFit) -> f64 {
    fit.pearson_chi_squared() * (1.0 - fit.estimate("rho").unwrap().powi(2))
}

#[test]
fn bean_leaves_with_normal_errors() {
    let fit = |link: ParametricLink, estimator| {
        beans(Glm::normal(), link.logged(), estimator, term!(log(area)))
    };
    let logistic = fit(ParametricLink::logistic(), Estimator::Moments);
    six_digits(
        (values(logistic.estimates()), innovations(&logistic)),
        [-8.970036, 0.3098166, 34.39785, 0.8176983, 0.1317376],
    );
    let general = fit(ParametricLink::generalised_logistic(), Estimator::Moments);
    six_digits(
        (values(general.estimates()), innovations(&general)),
        [-4.132103, 0.1423711, 39.72805, 6.255781, 0.5358088, 0.07783360],
    );
    six_digits(
        std_errors(general.estimates()),
        [0.4995742, 0.01779564, 1.899333, 3.924269, 0.1407232],
    );
    six_digits(
        std_errors(&general.adjusted().unwrap()[..4]),
        [0.5108832, 0.01817778, 1.931063, 4.020365],
    );

    let logistic = fit(ParametricLink::logistic(), Estimator::MaximumLikelihood);
    six_digits(
        (values(logistic.estimates()), logistic.log_likelihood(), innovations(&logistic) / 36.0),
        [-8.971795, 0.3099091, 34.39340, 0.8187820, 49.35433, 0.003658820],
    );
    let general = fit(ParametricLink::generalised_logistic(), Estimator::MaximumLikelihood);
    six_digits(
        (values(general.estimates()), general.log_likelihood()),
        [-4.131672, 0.1423572, 39.72858, 6.259609, 0.5368500, 59.20966],
    );
}

#[test]
fn bean_leaves_with_variance_as_the_squared_mean() {
    let cases = [
        (
            Estimator::LeastSquares,
            [
                -4.120658,
                0.1421310,
                39.73446,
                6.391938,
                0.5361631,
                0.5003888,
                0.01784233,
                1.908503,
                4.104703,
                0.002453835,
            ],
        ),
        (
            Estimator::Moments,
            [
                -4.126821,
                0.1423299,
                39.72693,
                6.334807,
                0.5203491,
                0.4906738,
                0.01747560,
                1.858067,
                3.961344,
                0.002455486,
            ],
        ),
    ];
    for (estimator, expected) in cases {
        let fit = beans(
            Glm::new(Family::quasi(Variance::Power(2.0))),
            ParametricLink::generalised_logistic(),
            estimator,
            term!(area),
        );
        six_digits(
            (values(fit.estimates()), std_errors(&fit.estimates()[..4]), innovations(&fit) / 32.0),
            expected,
        );
        refused(Criterion::aic().score(&fit), &["no likelihood"]);
    }
}

/// Every seventh count is missing.
fn mares() -> Frame {
    let all = data("ovary");
    let counts = numbers(&all, "follicles")
        .into_iter()
        .enumerate()
        .map(|(row, count)| (row % 7 != 2).then_some(count));
    let day =
        numbers(&all, "Mare").chunk_by(|a, b| a == b).flat_map(|mare| 1..=mare.len()).collect_vec();
    all.to_builder().column("y", counts.collect_vec()).column("day", day).build().unwrap()
}

#[test]
fn normal_fits_match_gls_with_gaps_and_in_any_order() {
    let (r, mares, formula) = (recorded("dependent"), mares(), formula!(y ~ Time + I(Time^2)));
    let shuffled = mares.take(&(0..308).map(|row| row * 5 % 308).collect_vec()).unwrap();
    for (name, correlation) in [
        ("ar1", Correlation::ar1()),
        ("ar2", Correlation::ar(2)),
        ("uniform", Correlation::uniform()),
    ] {
        for (method, estimator) in
            [("ML", Estimator::MaximumLikelihood), ("REML", Estimator::Restricted)]
        {
            let model = Correlated::new(Glm::normal(), correlation.clone())
                .groups("Mare")
                .estimator(estimator);
            for fit in [
                model.on(&mares).fit(&formula).unwrap(),
                model.times("day").on(&shuffled).fit(&formula).unwrap(),
            ] {
                let likelihood = fit.log_likelihood().or(fit.restricted_log_likelihood());
                let (name, got) = (
                    format!("{name} {method}"),
                    (
                        values(fit.coefficients()),
                        std_errors(fit.coefficients()),
                        values(fit.parameters()),
                    ),
                );
                let (expected, estimates) = r.get(&name).split_last().unwrap();
                near(got, estimates, 1e-6);
                near(likelihood, expected, 1e-11);
            }
        }
    }
    let fit = Correlated::new(Glm::normal(), Correlation::ar1())
        .groups("Mare")
        .fix("rho", 0.6)
        .on(&mares)
        .fit(&formula)
        .unwrap();
    r.check(
        "whitened",
        fit.whitened_residuals()
            .unwrap()
            .into_iter()
            .filter(|r| !r.is_nan())
            .take(20)
            .collect_vec(),
        1e-8,
    );
    r.check(
        "autocorrelations",
        fit.autocorrelations(4).unwrap().iter().map(|lag| lag.0).collect_vec(),
        1e-8,
    );
}

#[test]
fn quasi_likelihood_matches_geepack() {
    let (r, all) = (recorded("dependent"), data("epilepsy"));
    let seizures =
        all.take(&(0..236).filter(|row| ![1, 10, 11].contains(row)).collect_vec()).unwrap();
    let fit = Correlated::new(Glm::quasi_poisson(), Correlation::uniform())
        .groups("subject")
        .on(&seizures)
        .fit(&formula!(y ~ trt + lbase + period))
        .unwrap();
    let robust = fit.sandwich().unwrap();
    r.check("gee", (values(&robust), std_errors(&robust), fit.estimate("rho")), 1e-7);
    r.check("qic", Criterion::qic(1.0).score(&fit), 1e-8);
    refused(fit.profile("lbase", 0.95), &["no likelihood"]);
}

#[test]
fn matrices_agree_with_the_structures_that_they_spell_out() {
    let (mares, formula) = (mares(), formula!(y ~ Time));
    let fit = |model: Correlated| model.groups("Mare").on(&mares).fit(&formula).unwrap();
    let of = |correlation| Correlated::new(Glm::normal(), correlation);
    let key = |fit: &funigirls::CorrelatedFit| {
        (values(fit.coefficients()), std_errors(fit.coefficients()), fit.log_likelihood()).flat()
    };
    let powers = Mat::from_fn(31, 31, |i, j| 0.6_f64.powi(i.abs_diff(j) as i32));
    near(
        key(&fit(of(Correlation::given(powers)))),
        key(&fit(of(Correlation::ar1()).fix("rho", 0.6))),
        1e-9,
    );
    let (blocks, uniform) = (
        fit(of(Correlation::blocks((1..=11).map(|mare| (mare, Mat::ones(31, 31)))))),
        fit(of(Correlation::uniform())),
    );
    near(
        (key(&blocks), blocks.estimate("d")),
        (key(&uniform), uniform.estimate("rho").map(|rho| rho / (1.0 - rho))),
        1e-6,
    );
    refused(
        of(Correlation::given(Mat::ones(31, 31))).groups("Mare").on(&mares).fit(&formula),
        &["positive definite"],
    );
    refused(
        of(Correlation::ar1()).times("day").on(&mares).fit(&formula),
        &["`day`", "has that time too"],
    );
    let (y, pair) = ([1.0, 1.0, 4.0, 4.0, 2.0, 2.0], [1, 1, 2, 2, 3, 3]);
    warns(
        &of(Correlation::uniform())
            .groups("pair")
            .on(&frame!(y = y, pair = pair))
            .fit(&formula!(y ~ mean))
            .unwrap(),
        &["`rho`", "bound"],
    );
}

#[test]
fn a_long_series_and_zegers_model_recover_their_parameters() {
    let mut random = Random::new(8);
    let (x, shocks) = (random.normals(20_000), random.normals(20_000));
    let latent = shocks.iter().scan(0.0, |state, shock| {
        *state = 0.7 * *state + 0.51_f64.sqrt() * shock;
        Some(*state)
    });
    let latent = latent.collect_vec();
    let counts = x
        .iter()
        .zip(&latent)
        .map(|(x, own)| random.count((1.5 + 0.4 * x).exp() * (1.0 + 0.25 * own).max(1e-9)))
        .collect_vec();
    let table = frame!(x = x, latent = latent, counts = counts);
    let [cut, whole] = [Correlation::ar1(), Correlation::ar(1)].map(|own| {
        Correlated::new(Glm::normal(), own).on(&table).fit(&formula!(latent ~ x)).unwrap()
    });
    near(
        (values(cut.estimates()), cut.log_likelihood()),
        (values(whole.estimates()), whole.log_likelihood()),
        1e-6,
    );
    within(cut.estimate("rho"), 0.7, 3.0 * cut.std_error("rho").unwrap());

    let zeger = Correlated::new(Glm::poisson(), Correlation::latent_ar1())
        .on(&table)
        .fit(&formula!(counts ~ x))
        .unwrap();
    assert!(
        zeger.warnings().is_empty() && zeger.autocorrelations(1).unwrap()[1].0.abs() < 0.02,
        "{zeger}"
    );
    near(values(zeger.estimates()), [1.5, 0.4, 0.0625, 0.7], 0.08);
}

#[test]
fn germination_is_binomial_among_the_seeds_left() {
    let table = frame!(
        dish = [1, 2, 1, 1, 2, 2],
        day = [2, 1, 1, 3, 2, 3],
        sown = [20, 10, 20, 20, 10, 10],
        count = [6, 4, 5, 3, 6, 0]
    );
    let fit = Germination::new(Glm::binomial(), "sown", "day")
        .groups("dish")
        .on(&table)
        .fit(&formula!(count ~ factor(dish)))
        .unwrap();
    near(&fit.fitted_values()[..2], [14.0 / (20.0 + 15.0 + 9.0), 10.0 / (10.0 + 6.0)], 1e-9);
    assert_eq!(fit.n_obs(), 5);
}
