//! Parametric and composite links, against the recomputed examples of Scallan's chapter 3.

use funigirls::faer::Mat;
use funigirls::prelude::*;
use funigirls::{
    CompositeGlm, Composition, Information, Parameter, ParametricFit, ParametricGlm, ParametricLink,
};
use itertools::Itertools;

use crate::support::*;

fn lower_triangle(matrix: Mat<f64>) -> [f64; 3] {
    [matrix[(0, 0)], matrix[(1, 0)], matrix[(1, 1)]]
}

fn carrots(link: ParametricLink) -> ParametricFit {
    ParametricGlm::new(Family::normal(), link)
        .on(&data("carrot_tops"))
        .fit(&formula!(log(weight) ~ time))
        .unwrap()
}

#[test]
fn carrot_tops() {
    let closure =
        ParametricLink::from_fn("own", [Parameter::new("asymptote", 80.0)], |eta, [top]| {
            top.ln() - (-eta).exp().ln_1p()
        });
    for fit in [carrots(ParametricLink::log_logistic()), carrots(closure)] {
        near(values(fit.estimates()), [-1.129789, 0.8541802, 73.26365], 1e-6);
        near(std_errors(fit.estimates()), [0.03572470, 0.01461553, 1.348136], 1e-6);
        near((fit.deviance(), fit.dispersion()), [0.006376223, 0.0007970279], 1e-6);
        let unscaled =
            fit.coefficients_at_fixed_parameters().covariance() / fit.dispersion().unwrap();
        near(lower_triangle(unscaled), [0.3483654, 0.1276682, 0.1700253], 1e-6);
        near(fit.sensitivity(Information::Expected), [-0.02344021, -0.006555237], 1e-6);
        near(fit.predict(&data("carrot_tops")), fit.fitted_values(), 1e-12);
    }
}

fn fabric() -> ParametricFit {
    ParametricGlm::new(Family::poisson(), ParametricLink::box_cox())
        .on(&data("fabric_faults"))
        .fit(&formula!(faults ~ log(length)))
        .unwrap()
}

#[test]
fn fabric_faults() {
    let fit = fabric();
    near(
        (values(fit.estimates()), fit.deviance()),
        [0.2993876, 0.06310035, -1.337239, 60.79789],
        1e-6,
    );
    near(fit.std_error("exponent").unwrap().powi(2), 0.6015792, 1e-6);
    near(lower_triangle(fit.covariance()), [0.1406773, -0.04127838, 0.01223912], 1e-6);
    near(
        lower_triangle(fit.coefficients_at_fixed_parameters().covariance()),
        [0.005848322, -0.0008728302, 0.0001303827],
        1e-6,
    );
    near(fit.sensitivity(Information::Expected), [-0.4734185, 0.1418740], 1e-6);
    near(fit.sensitivity(Information::Observed), [-0.4847796, 0.1435964], 1e-6);
    let log_link = fit.refit_fixing("exponent", 0.0).unwrap();
    near(
        (values(log_link.coefficients()), log_link.deviance()),
        [-4.172952, 0.9969044, 64.53719],
        1e-6,
    );
    near(fit.test_value("exponent", 0.0).unwrap().statistic(), 64.53719 - 60.79789, 1e-5);
    let interval = fit.profile("exponent", 0.95).unwrap().interval();
    near(
        [interval.lower(), interval.upper()]
            .map(|end| fit.test_value("exponent", end).unwrap().p_value()),
        [0.05; 2],
        1e-7,
    );
}

#[test]
fn fabric_deletions_of_table_3_9() {
    let exact = [
        -0.0126749,
        -0.132778,
        0.0923570,
        -0.127491,
        0.112177,
        -0.0661183,
        -0.0253524,
        -0.0368668,
        -0.00107587,
        -0.0555447,
        -0.0719623,
        -0.0321604,
        -0.294398,
        0.0349929,
        0.0257569,
        0.0144992,
        0.00315904,
        -0.0769639,
        -0.151335,
        0.00796707,
        -0.00204258,
        0.368038,
        -0.00238603,
        -0.0243488,
        -0.0492487,
        -0.314316,
        0.194479,
        -0.0262406,
        -0.000673888,
        -0.216010,
        1.49441,
        0.106994,
    ];
    let one_step = [
        -0.0242088,
        -0.190912,
        0.108217,
        -0.168288,
        0.172249,
        -0.0549410,
        -0.0348934,
        -0.0573176,
        -0.000542075,
        -0.0723041,
        -0.107886,
        -0.0366845,
        -0.164331,
        0.0360834,
        0.0422142,
        0.00740835,
        0.00748671,
        -0.0999646,
        -0.174937,
        0.0206022,
        -0.00839843,
        0.655003,
        -0.00375301,
        -0.0352402,
        -0.0731397,
        -0.434875,
        0.289625,
        -0.0386200,
        -0.000220824,
        -0.321400,
        1.47855,
        0.124566,
    ];
    let fit = fabric();
    six_digits(
        (0..32).map(|roll| fit.delete(&[roll]).unwrap().change("exponent")).collect_vec(),
        exact,
    );
    six_digits(fit.one_step_changes().col_as_slice(2), one_step);
    six_digits(fit.delete_one_step(&[30]).unwrap().change("exponent"), 1.47855);
    six_digits(fit.deviance() - fit.delete(&[30]).unwrap().deviance(), 47.64059);
}

fn check_miners(fit: &(impl Refit + Influence)) {
    near(
        (values(fit.estimates()), fit.deviance()),
        [-4.090080, 0.07323886, -0.004566936, 0.2939722, 3.692356],
        1e-6,
    );
    near(std_errors(fit.estimates()), [0.6131708, 0.01931843, 0.02941745, 0.2022258], 1e-6);
    assert_eq!(fit.df_residual(), 5);
    let table_3_5 = [
        [-0.638557, 0.550139, 0.880534, 0.536823, -0.604719, 0.491828, 0.700800, 0.371660],
        [-0.0797299, 0.108687, 0.0371531, 0.124986, -0.0733521, 0.0988777, 0.0269181, 0.107634],
        [0.489333, -0.453371, -0.361200, -0.332948, 0.466492, -0.444715, -0.402973, -0.384945],
        [-0.697779, 0.611651, 0.787669, 0.590324, -0.742820, 0.613938, 0.669051, 0.448000],
        [0.109226, -0.0327840, -0.0916974, 0.0368542, 0.111972, -0.0357165, -0.0966712, 0.0332930],
        [-0.0877139, 0.135118, 0.0931191, 0.172418, -0.0822899, 0.123442, 0.0811046, 0.146378],
        [-0.202048, 0.235833, 0.207734, 0.258227, -0.194131, 0.215280, 0.180474, 0.206055],
        [0.334495, -0.242881, -0.242598, -0.0740124, 0.340333, -0.249161, -0.265572, -0.0862678],
        [0.950948, -1.16030, -0.714368, -0.952139, 0.805733, -1.25332, -0.960571, -1.70240],
    ];
    let (scales, one_step) = (std_errors(fit.estimates()).flat(), fit.one_step_changes());
    for (case, expected) in table_3_5.iter().enumerate() {
        let changes = fit
            .delete(&[case])
            .unwrap()
            .changes()
            .flat()
            .into_iter()
            .chain(one_step.row(case).iter().copied());
        six_digits(
            changes.zip(scales.iter().cycle()).map(|(change, scale)| change / scale).collect_vec(),
            expected,
        );
    }
}

#[test]
fn miners_wheeze_by_a_parametric_link_and_by_a_composite_one() {
    let miners = data("miners_wheeze");
    let formula = formula!(trials(wheeze, total) ~ age);
    let model =
        ParametricGlm::new(Family::binomial(), ParametricLink::misclassification(Link::logit()));
    check_miners(&model.on(&miners).fit(&formula).unwrap());
    let bounded = model.bound("false_positive", 0.0, 1.0).on(&miners).fit(&formula).unwrap();
    warns(&bounded, &["`false_positive`", "bound"]);
    near(
        bounded.deviance(),
        bounded.refit_fixing("false_positive", 0.0).unwrap().deviance(),
        1e-10,
    );

    // Each age has a row for the true cases, and one with the opposite logit for the rest.
    let (age, total) = (numbers(&miners, "age"), numbers(&miners, "total"));
    let states = frame!(sign = [[1.0; 9], [-1.0; 9]].concat(), age = age.repeat(2));
    let picks = |first, weight| {
        Composition::sparse(9, 18, (0..9).map(|row| (row, first + row, weight))).unwrap()
    };
    let model = CompositeGlm::new(Glm::binomial(), picks(0, 1.0))
        .plus(Parameter::new("false_positive", 0.0), picks(9, 1.0))
        .plus(Parameter::new("false_negative", 0.0), picks(0, -1.0))
        .observed(numbers(&miners, "wheeze").iter().zip(&total).map(|(r, n)| r / n).collect_vec())
        .observed_weights(total);
    check_miners(&model.on(&states).fit(&formula!(~ 0 + sign + sign:age)).unwrap());
}

#[test]
fn misclassification_rates_are_not_mirrored() {
    let table = frame!(
        x = [-0.25, -0.08, -0.72, 0.82, -0.14, 2.16, -0.78, 0.81],
        y = [126, 120, 88, 144, 112, 151, 96, 142]
    );
    let link = ParametricLink::misclassification(Link::logit());
    let fit = ParametricGlm::new(Family::binomial(), link)
        .on(&table)
        .fit(&formula!(trials(y, 200) ~ x))
        .unwrap();
    // optim, restarted 100 times from c(0, 1, 0.05, 0.05) with reltol = 1e-15, on function(p)
    // sum(binomial()$dev.resids(y / 200, p[3] + (1 - p[3] - p[4]) * plogis(p[1] + p[2] * x), 200))
    near(fit.deviance(), 4.866861340286, 1e-8);
    near(values(fit.estimates()), [1.397328, 1.419260, 0.0465356, 0.2355554], 1e-5);
}

#[test]
fn a_far_exponent_is_found_beyond_a_near_maximum() {
    let table = frame!(
        x = [
            -1.74, -1.08, 0.38, 1.00, -1.54, -1.16, 0.61, 1.93, 1.31, -0.09, 0.35, -0.21, -0.58,
            -0.79, -2.63, 0.04, -1.45, -0.66, 0.17, 0.13, 2.19, -2.02, 1.01, -1.09, 1.16
        ],
        z = [
            0.00, 0.04, 0.00, 0.59, 0.00, 0.85, 0.11, 0.23, 0.00, 0.02, 0.70, 0.33, 0.25, 0.02,
            0.91, 0.03, 0.00, 0.31, 0.01, 0.01, 0.40, 0.79, 0.21, 0.71, 0.27
        ],
        y = [
            1.03, 1.13, 2.54, 4.39, 2.23, 0.97, 4.53, 5.75, 1.16, 0.60, 7.38, 4.17, 1.76, 0.81,
            0.67, 1.21, 3.46, 0.30, 5.47, 2.71, 1.17, 4.85, 1.11, 1.64, 2.83
        ]
    );
    let fit = ParametricGlm::new(Family::gamma(), ParametricLink::box_cox())
        .on(&table)
        .fit(&formula!(y ~ x + z))
        .unwrap();
    // optimize(function(a) least(a), c(6, 12), tol = 1e-6), where `least` restarts optim 100 times on
    // function(b) sum(Gamma()$dev.resids(y, 3 * (cbind(1, x, z) %*% b)^(1 / a), 1)) from c(1, 0, 0).
    // The near maximum, at -0.36, has a deviance of 13.48.
    near(fit.deviance(), 12.99298451, 1e-7);
    near(fit.estimates().named("exponent").unwrap().value(), 9.499223, 1e-4);
}

#[test]
fn a_composite_link_that_adds_equal_rows_is_a_glm_with_an_offset() {
    let table = Random::new(1).table(40, 3);
    let halves = table.take(&(0..80).map(|row| row / 2).collect_vec()).unwrap();
    let dense = Composition::dense(
        Mat::from_fn(40, 80, |i, j| if j / 2 == i { 0.5 } else { 0.0 }).as_ref(),
    )
    .unwrap();
    let model = CompositeGlm::new(Glm::quasi_poisson(), dense).observed(numbers(&table, "count"));
    let (fit, plain) = (
        model.on(&halves).fit(&formula!(~ x + g)).unwrap(),
        Glm::quasi_poisson().on(&table).fit(&formula!(count ~ x + g)).unwrap(),
    );
    near(
        (essentials(&fit), fit.cooks_distance()),
        (essentials(&plain), plain.cooks_distance()),
        1e-7,
    );
    assert_eq!(model.on(&halves).drop1(&formula!(~ x + g)).unwrap()[2].df(), Some(2));
    refused(model.on(&table).fit(&formula!(~ x)), &["40 by 80", "40 rows of the data"]);

    refused(
        model.clone().observed([1, 2]).on(&halves).fit(&formula!(~ x)),
        &["40 rows", "2 observed"],
    );
    refused(Composition::sparse(2, 2, [(2, 0, 1.0)]), &["2 by 2", "(2, 0)"]);
}

#[test]
fn several_predictors_make_a_non_linear_composite_link() {
    let table = Random::new(2).table(300, 3);
    let product =
        ParametricLink::from_fn("product", [Parameter::positive("other", 1.0)], |eta, [other]| {
            eta.exp() * other
        });
    let fit = ParametricGlm::new(Family::poisson(), product)
        .vary("other", term!(0 + z))
        .on(&table)
        .fit(&formula!(count ~ x + g))
        .unwrap();
    let plain = Glm::poisson().on(&table).fit(&formula!(count ~ x + g + z)).unwrap();
    assert_eq!(fit.parameters()[0].name(), "log(other):z");
    near(
        (values(fit.estimates()), std_errors(fit.estimates()), fit.aic()),
        (values(plain.estimates()), std_errors(plain.estimates()), plain.aic()),
        1e-7,
    );
    near(fit.one_step_changes(), plain.one_step_changes(), 1e-4);
}

#[test]
fn limits_are_smooth_and_idle_parameters_are_reported() {
    let girls = data("menarche");
    let (stukel, formula) = (
        ParametricGlm::new(Family::binomial(), ParametricLink::stukel()),
        formula!(trials(Menarche, Total) ~ Age),
    );
    let logit = Glm::binomial().on(&girls).fit(&formula).unwrap();
    near(
        essentials(
            &stukel.clone().fix("upper", 0.0).fix("lower", 1e-12).on(&girls).fit(&formula).unwrap(),
        ),
        essentials(&logit),
        1e-7,
    );
    assert!(stukel.on(&girls).fit(&formula).unwrap().deviance() < logit.deviance() - 5.0);

    let time = (0..12).map(f64::from).collect_vec();
    let steeper = time
        .iter()
        .map(|t| 9.0 * (-(0.4 * (4.0 - t)).exp().powf(1.0 + 0.02 * (4.0 - t))).exp())
        .collect_vec();
    let curve = ParametricGlm::new(Family::normal(), ParametricLink::generalised_logistic());
    let gompertz =
        curve.clone().fix("gamma", f64::INFINITY).fit(&design!(steeper ~ time).unwrap()).unwrap();
    near(
        curve.clone().fix("gamma", 1e9).fit(gompertz.design()).unwrap().deviance(),
        gompertz.deviance(),
        1e-6,
    );

    let box_cox = ParametricGlm::new(Family::poisson(), ParametricLink::box_cox());
    warns(
        &box_cox.on(&data("warpbreaks")).fit(&formula!(breaks ~ wool)).unwrap(),
        &["do not determine exponent"],
    );
    refused(
        box_cox.fix("exponant", 1.0).on(&data("warpbreaks")).fit(&formula!(breaks ~ wool)),
        &["did you mean `exponent`"],
    );
    refused(curve.fix("gamma", -1.0).fit(gompertz.design()), &["`gamma` cannot be -1"]);
}

#[test]
fn a_large_box_cox_fit_recovers_its_exponent_and_is_searched() {
    let table = Random::new(3).table(40_000, 3);
    let model = ParametricGlm::new(Family::gamma(), ParametricLink::box_cox());
    let fit = model.on(&table).fit(&formula!(amount ~ x + z + g)).unwrap();
    assert!(
        fit.warnings().is_empty() && fit.parameters()[0].statistic().unwrap().abs() < 3.0,
        "{fit}"
    );
    let path = model
        .on(&data("trees"))
        .stepwise(&formula!(Volume ~ Girth + Height + I(Height > 80)))
        .run()
        .unwrap();
    assert_eq!(path.best().formula(), &formula!(Volume ~ Girth + Height));
}
