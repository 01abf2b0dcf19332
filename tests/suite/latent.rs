//! Latent variables, against the recomputed examples of Brillinger and Preisler, Sands and Hinde.

use funigirls::faer::Mat;
use funigirls::prelude::*;
use funigirls::{ChiSquaredSum, Integration, Latent, LatentFit, LatentLaw, LogitCovariance};
use itertools::{Itertools, izip};

use crate::support::*;

fn vials(law: LatentLaw) -> Latent {
    Latent::multiplier(law, Link::identity()).background(term!(I(sample == "background")))
}

fn red_cells(model: Latent) -> LatentFit {
    model.on(&data("red_cell_survival")).fit(&formula!(total ~ 0 + factor(day))).unwrap()
}

fn with_errors(fit: &LatentFit, names: &[&str]) -> Vec<f64> {
    names.iter().map(|name| (fit.estimate(name), fit.std_error(name))).collect_vec().flat()
}

fn four_models() -> [Latent; 4] {
    [
        vials(LatentLaw::normal()),
        vials(LatentLaw::log_normal()),
        vials(LatentLaw::gamma()),
        vials(LatentLaw::normal()).replicates("replicate"),
    ]
}

#[test]
fn red_cells_accurately() {
    let poisson = red_cells(vials(LatentLaw::normal()).fix("sigma", 0.0));
    six_digits(
        (
            poisson.deviance(),
            poisson.df_residual(),
            with_errors(&poisson, &["background", "factor(day)[0]"]),
        ),
        [276.588922, 37.0, 3303.50, 40.6417, 17419.50, 92.5171],
    );
    near(poisson.log_likelihood(), -320.054408 - 0.5 * 276.588922, 1e-8);
    let expected = [
        [132.684283, 0.0190912, 0.00229135, 3304.354, 40.6540],
        [133.084872, 0.0191505, 0.00230244, 3304.337, 40.6538],
        [132.958630, 0.0191308, 0.00229825, 3304.343, 40.6539],
        [123.244725, 0.0170053, 0.00215373, 3304.391, 40.6546],
    ];
    let fits = four_models().map(red_cells);
    izip!(&fits, expected).for_each(|(fit, expected)| {
        six_digits((fit.deviance(), with_errors(fit, &["sigma", "background"])), expected)
    });
    six_digits(
        with_errors(&fits[0], &["factor(day)[0]", "factor(day)[3]", "factor(day)[46]"]),
        [17416.21, 213.036, 17247.03, 211.471, 6525.89, 100.495],
    );
    within(
        with_errors(&fits[3], &["replicate[1]", "replicate[2]"]),
        [0.005146, 0.00385158, 0.007185, 0.00385580],
        1e-6,
    );
    let (uniform, volumes) = (fits[0].uniform_residuals().unwrap(), fits[0].posterior().unwrap().0);
    six_digits(
        [0, 1, 10, 11, 53].map(|row| (uniform[row], volumes[row])),
        [
            0.735604,
            1.011022,
            0.148984,
            0.981740,
            0.996001,
            1.046284,
            0.000318039,
            0.939979,
            0.648193,
            1.005656,
        ],
    );
    near(fits[3].predict(&frame!(day = [46])), 6526.94 + 3304.391, 1e-6);
    assert_eq!(fits[0].refit_without(&[0, 55]).unwrap().n_obs(), 54);
}

#[test]
fn red_cells_by_twelve_nodes_and_by_em() {
    let expected = [
        [132.363288, 0.0196277, 0.00220317, 3304.404, 40.6547],
        [132.830373, 0.0197305, 0.00227209, 3304.392, 40.6546],
        [132.677933, 0.0196951, 0.00225025, 3304.396, 40.6546],
        [123.149792, 0.0170166, 0.00216826, 3304.385, 40.6545],
    ];
    for (model, expected) in izip!(four_models(), expected) {
        let fit = red_cells(model.integration(Integration::Fixed(12)).start_sigma(0.02));
        six_digits((fit.deviance(), with_errors(&fit, &["sigma", "background"])), expected);
    }
    let em = |model: Latent| {
        red_cells(model.integration(Integration::Em(12)).start_sigma(0.02).max_iterations(2000))
    };
    let fit = em(vials(LatentLaw::normal()));
    six_digits(
        (fit.deviance(), with_errors(&fit, &["sigma", "background", "factor(day)[0]"])),
        [132.464935, 0.0189211, 0.00176692, 3304.078, 40.6446, 17439.69, 320.424],
    );
    six_digits(fit.posterior().unwrap().0[11], 0.939321);
    let fit = em(vials(LatentLaw::normal()).replicates("replicate"));
    six_digits(
        (fit.deviance(), with_errors(&fit, &["sigma", "background"])),
        [123.164221, 0.0170376, 0.00203931, 3304.444, 40.6468],
    );
    within(
        with_errors(&fit, &["replicate[1]", "replicate[2]"]),
        [0.005284, 0.00586341, 0.007190, 0.00511884],
        1e-6,
    );
}

fn beetles<M: Model>(model: M) -> M::Fit {
    model
        .on(&data("grain_beetle"))
        .fit(&formula!(trials(responding, exposed) ~ log10_concentration))
        .unwrap()
}

fn entries(matrix: Mat<f64>) -> [f64; 3] {
    [matrix[(0, 0)], matrix[(0, 1)], matrix[(1, 1)]]
}

#[test]
fn grain_beetles_by_maximum_likelihood() {
    let summary = |fit: &LatentFit| {
        (
            values(fit.coefficients()),
            fit.variance().value(),
            std_errors(fit.coefficients()),
            (fit.variance().std_error(), fit.log_likelihood()),
        )
            .flat()
    };
    let fit = beetles(Latent::normal(Glm::binomial()));
    six_digits(
        summary(&fit),
        [-4.261314, 17.645159, 0.706129, 1.099915, 3.880175, 0.519215, -25.762593],
    );
    let test = fit.variance_test().unwrap();
    six_digits([test.statistic(), test.p_value()], [12.297911, 2.26733e-4]);
    let twenty = beetles(Latent::normal(Glm::binomial()).integration(Integration::Fixed(20)));
    six_digits(
        summary(&twenty),
        [-4.256025, 17.630200, 0.707209, 1.097171, 3.869672, 0.519149, -25.761923],
    );
}

#[test]
fn grain_beetles_by_sands_methods() {
    let analysis = beetles(Glm::binomial()).heterogeneity().unwrap();
    let gammas = analysis.eigenvalues().iter().map(|own| own.0).collect_vec();
    six_digits(
        gammas,
        [1.970496, 2.640752, 3.407583, 4.562182, 5.126045, 6.253738, 6.664549, 7.432085],
    );
    six_digits(
        [analysis.factor(), analysis.score(), analysis.c_alpha_test().statistic()],
        [4.155563, 59.268815, 5.204990],
    );
    let tests =
        [0.0, 0.7, 1.4, f64::INFINITY].map(|alternative| analysis.test(alternative).unwrap());
    six_digits(
        [&tests[0], &tests[3]].map(|test| (test.statistic(), test.p_value())),
        [166.15891, 1.343404e-4, 33.244501, 5.56434e-5],
    );
    six_digits(
        tests.each_ref().map(|test| test.critical_value(0.05)),
        [76.758498, 16.546676, 9.432022, 15.507313],
    );
    let table_2 = [
        [0.241513, 0.238953, 0.236414, 0.231426],
        [0.597254, 0.605474, 0.603033, 0.597134],
        [0.874843, 0.886165, 0.885828, 0.884060],
        [0.976684, 0.980905, 0.981002, 0.980838],
    ];
    six_digits(
        [0.1, 0.3, 0.7, 1.5]
            .map(|variance| tests.each_ref().map(|test| test.power(0.05, variance))),
        table_2,
    );

    let best = [0.0, 0.24, 0.7, f64::INFINITY]
        .map(|alternative| analysis.best_estimate(alternative).unwrap());
    let estimates = [analysis.chi_squared_estimate()].into_iter().chain(best);
    let tables_3_and_4 = [
        [0.663326, 0.225574, 0.0110469, 0.105104, 0.287661],
        [0.614929, 0.267866, 0.00960065, 0.114883, 0.362953],
        [0.657495, 0.225168, 0.0110052, 0.105230, 0.286739],
        [0.698665, 0.218285, 0.0135626, 0.109014, 0.262067],
        [0.761168, 0.231660, 0.0199798, 0.127401, 0.250000],
    ];
    six_digits(
        estimates
            .map(|own| (own.value(), own.variance(0.7), own.variance_coefficients()))
            .collect_vec(),
        tables_3_and_4,
    );

    let kinds = [
        LogitCovariance::Scaled(0.7073),
        LogitCovariance::Sandwich(0.7073),
        LogitCovariance::Reweighted(0.7073),
        LogitCovariance::Likelihood,
    ];
    let covariances = [
        [1.067656, -3.700214, 14.028257],
        [1.031747, -3.359127, 12.145500],
        [0.853236, -2.791362, 10.293303],
        [1.209813, -4.079401, 15.055759],
    ];
    six_digits(kinds.map(|kind| entries(analysis.covariance(kind).unwrap())), covariances);
    six_digits(
        [analysis.reweighted(0.7073), analysis.iterated(0.7073)].map(|own| values(&own.unwrap())),
        [-3.756631, 15.494815, -3.797305, 15.636892],
    );
}

#[test]
fn fabric_faults_by_each_rule_and_by_a_closure() {
    let fit = |model: Latent| {
        let fit = model.on(&data("fabric_faults")).fit(&formula!(faults ~ log(length))).unwrap();
        (fit.deviance(), values(fit.estimates())).flat()
    };
    let model = Latent::normal(Glm::poisson());
    let accurate = [51.72089, -3.754334, 0.9220545, 0.3408273];
    six_digits(fit(model.clone()), accurate);
    let rules = [
        (2, [52.27943, -4.415601, 1.033407, 0.3389523]),
        (3, [50.95903, -3.295665, 0.8465389, 0.3584086]),
        (10, [51.73787, -3.757591, 0.9226282, 0.3395655]),
    ];
    rules.into_iter().for_each(|(nodes, expected)| {
        six_digits(fit(model.clone().integration(Integration::Fixed(nodes))), expected)
    });
    let own =
        Latent::from_fn("poisson", LatentLaw::from_fn(|z, sigma| sigma * z), |case, eta, u| {
            case.response() * (eta + u) - (eta + u).exp()
        });
    six_digits(&fit(own)[1..], &accurate[1..]);
}

#[test]
fn a_gamma_multiplier_is_the_negative_binomial() {
    let (quine, formula) = (data("quine"), formula!(Days ~ Eth + Age));
    let (latent, closed) = (
        Latent::multiplier(LatentLaw::gamma(), Link::log()).on(&quine).fit(&formula).unwrap(),
        Glm::negative_binomial().on(&quine).fit(&formula).unwrap(),
    );
    near(
        (values(latent.coefficients()), latent.variance().value()),
        (values(closed.coefficients()), closed.estimate("shape").map(f64::recip)),
        1e-6,
    );
    within(latent.log_likelihood(), closed.log_likelihood(), 2e-7);
}

#[test]
fn a_shared_term_matches_glmer() {
    let fit = Latent::normal(Glm::binomial())
        .groups("herd")
        .on(&data("cbpp"))
        .fit(&formula!(trials(incidence, size) ~ factor(period)))
        .unwrap();
    let r = recorded("dependent");
    let expected = r.get("herds");
    near((values(fit.estimates()), fit.deviance()), (&expected[..5], expected[9]), 1e-6);
    // glmer's Hessian is a finite difference.
    near(std_errors(fit.coefficients()), &expected[5..9], 1e-4);
}

#[test]
fn simulation_is_recovered_and_many_groups_stay_usable() {
    let (fit, beetles) = (beetles(Latent::normal(Glm::binomial())), data("grain_beetle"));
    let many = beetles.take(&(0..3000).map(|row| row % 10).collect_vec()).unwrap();
    let formula = fit.formula().with_response(term!(trials(y, exposed)));
    let truth = Latent::normal(Glm::binomial()).on(&many).fit(fit.formula()).unwrap();
    let drawn = many.to_builder().column("y", truth.simulate(1).unwrap()).build().unwrap();
    let again = Latent::normal(Glm::binomial()).on(&drawn).fit(&formula).unwrap();
    izip!(again.estimates(), fit.estimates()).for_each(|(own, truth)| {
        within(own.value(), truth.value(), 3.0 * own.std_error().unwrap())
    });
    let mean = |values: &[f64]| values.iter().sum::<f64>() / 3000.0;
    within(mean(&truth.predict(&many).unwrap()), mean(again.design().response()), 0.01);

    // The merged spectrum of 610 groups is near to the exact one of 600.
    let spread = |rows: usize| {
        let table = beetles.take(&(0..rows).map(|row| row % 10).collect_vec()).unwrap();
        Glm::binomial()
            .on(&table)
            .fit(fit.formula())
            .unwrap()
            .heterogeneity()
            .unwrap()
            .best_estimate(0.0)
            .unwrap()
            .variance(0.5)
            * (rows - 2) as f64
    };
    near(spread(610), spread(600), 2e-3);
}

#[test]
fn zero_variance_is_the_ordinary_fit_and_faulty_data_are_refused() {
    let (y, x) = ([4, 5, 5, 6, 6, 7], [1, 2, 3, 4, 5, 6]);
    let (design, model) = (design!(y ~ x).unwrap(), Latent::normal(Glm::poisson()));
    let (fit, ordinary) = (model.fit(&design).unwrap(), Glm::poisson().fit(&design).unwrap());
    warns(&fit, &["no overdispersion"]);
    near(
        (&essentials(&fit)[..5], fit.variance_test().unwrap().p_value()),
        (&essentials(&ordinary)[..5], 1.0),
        1e-8,
    );
    refused(model.fit(&design!(I(y / 2) ~ x).unwrap()), &["row 2", "whole"]);
    refused(
        Latent::normal(Glm::binomial()).fit(&design!(I(y == 5) ~ x).unwrap()),
        &["one binary trial"],
    );
    let table = frame!(y = [50, 54, 30, 31, 90, 120], g = ["", "", "a", "a", "b", "b"]);
    let low = Latent::multiplier(LatentLaw::log_normal(), Link::identity())
        .background(term!(I(g == "")))
        .on(&table)
        .fit(&formula!(y ~ g))
        .unwrap();
    warns(&low, &["negative in rows 3, 4"]);
}

#[test]
fn a_sum_of_chi_squared_variables_is_right_in_the_far_tail() {
    // With two degrees of freedom each, the terms are exponential and the tail has a closed form.
    let law = ChiSquaredSum::new([(1.0, 2.0), (0.25, 2.0)]).unwrap();
    for x in [1e-3, 0.5, 2.5, 9.0, 900.0_f64] {
        near(law.tail(x), (4.0 * (-x / 2.0).exp() - (-2.0 * x).exp()) / 3.0, 1e-11);
    }
    near(
        ChiSquaredSum::new([(3.0, 1.0)]).unwrap().critical_value(0.05),
        3.0 * 3.841458820694124,
        1e-9,
    );
    near(
        ChiSquaredSum::new([(1.0, 1e5)]).unwrap().tail(recorded("dependent").get("chi-squared")[0]),
        1e-30,
        1e-8,
    );
}
