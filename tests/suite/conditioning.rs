//! Every kind of model gives the same answers whatever the origins and units of the data.

use funigirls::prelude::*;
use funigirls::*;
use itertools::{Itertools, izip};

use crate::support::*;

const EPOCH: f64 = 1.7e9;
const ROWS: usize = 240;

/// `t` is whole, so `time`, `year` and their squares' spans are exactly those of `t`.
fn table() -> Frame {
    let mut random = Random::new(11);
    let t = (0..ROWS).map(|_| random.below(40) as f64).collect_vec();
    let (shared, noise) = (random.normals(ROWS / 4), random.normals(ROWS));
    let eta = (0..ROWS).map(|i| 0.03 * t[i] + 0.3 * shared[i / 4]).collect_vec();
    frame!(
        time = t.iter().map(|t| t + EPOCH).collect_vec(),
        year = t.iter().map(|t| t + 1980.0).collect_vec(),
        g = (0..ROWS).map(|_| format!("g{}", random.below(6))).collect_vec(),
        subject = (0..ROWS).map(|i| i / 4).collect_vec(),
        visit = (0..ROWS).map(|i| i % 4).collect_vec(),
        seen = (0..ROWS).map(|i| i % 5 > 0).collect_vec(),
        count = eta.iter().map(|eta| random.count((1.0 + eta).exp())).collect_vec(),
        amount = izip!(&eta, noise).map(|(eta, e)| (eta + 0.4 * e).exp()).collect_vec(),
        t = t,
    )
}

/// Terms of the same span, whose last coefficients are the same.
const PAIRS: [(&str, &str); 4] = [
    ("g + t", "g + time"),
    ("t + I(t^2)", "year + I(year^2)"),
    ("0 + g + t", "0 + g + time"),
    ("g * t", "g * time"),
];

fn fit<M: Model<Frame>>(model: &M, table: &Frame, response: &str, terms: &str) -> M::Fit {
    model.on(table).fit(&format!("{response} ~ {terms}").parse().unwrap()).unwrap()
}

/// The fits must agree in their own right, and in whatever `more` takes from them.
#[track_caller]
fn check<M: Model<Frame>, T: Flatten>(model: M, response: &str, more: impl Fn(&M::Fit) -> T) {
    let table = table();
    for (plain, moved) in PAIRS {
        let figures = |terms| {
            let fit = fit(&model, &table, response, terms);
            assert!(fit.warnings().is_empty(), "{terms}: {:?}", fit.warnings());
            let last = &fit.estimates()[fit.coefficients().len() - 1..];
            (values(last), std_errors(last), fit.deviance(), more(&fit)).flat()
        };
        compare(moved, &figures(moved), &figures(plain), 1e-6);
    }
}

fn last_name(fit: &impl Fitted) -> &str {
    fit.coefficients().last().unwrap().name()
}

fn profile(fit: &impl Refit) -> Interval {
    fit.profile(last_name(fit), 0.95).unwrap().interval()
}

fn influence(fit: &impl Influence) -> Vec<f64> {
    let (sandwich, deletion) =
        (fit.sandwich(Sandwich::Hc3).unwrap(), fit.delete_one_step(&[3, 50]).unwrap());
    let robust = sandwich.named(last_name(fit)).unwrap().std_error();
    (fit.leverage(), robust, deletion.change(last_name(fit)), deletion.deviance()).flat()
}

#[test]
fn a_glm_keeps_its_diagnostics() {
    let table = table();
    let [plain, moved] =
        ["g + t", "g + time"].map(|terms| fit(&Glm::poisson(), &table, "count", terms));
    near((influence(&moved), profile(&moved)), (influence(&plain), profile(&plain)), 1e-6);
}

#[test]
fn censored() {
    let table = table();
    check(Censored::weibull(), "Surv(amount, seen)", |fit| {
        (influence(fit), profile(fit), fit.predict(&table), fit.to_saved().predict(&table))
    });
}

#[test]
fn parametric_and_composite_links() {
    check(ParametricGlm::new(Family::poisson(), ParametricLink::box_cox()), "count", |fit| {
        let slopes = fit.sensitivity(Information::Observed).unwrap();
        let fixed = fit.coefficients_at_fixed_parameters();
        (influence(fit), slopes[(slopes.nrows() - 1, 0)], fixed.last().unwrap().std_error())
    });
    let own = Composition::sparse(ROWS, ROWS, (0..ROWS).map(|row| (row, row, 2.0))).unwrap();
    check(CompositeGlm::new(Glm::poisson(), own), "count", influence);
}

#[test]
fn correlated_and_repeated() {
    for estimator in [Estimator::MaximumLikelihood, Estimator::Restricted] {
        let model = Correlated::new(Glm::normal(), Correlation::uniform()).groups("subject");
        check(model.estimator(estimator), "log(amount)", |fit| {
            let last = |table: Result<Estimates>| {
                table.unwrap().named(last_name(fit)).unwrap().std_error()
            };
            (last(fit.sandwich()), last(fit.adjusted()), fit.restricted_log_likelihood())
        });
    }
    let (table, model) = (table(), RepeatedLogistic::new("subject", "visit").fix("gamma", 2.0));
    check(model, "amount", |fit| fit.predict(&table));
}

#[test]
fn latent_and_double() {
    check(Latent::normal(Glm::poisson()).groups("subject"), "count", profile);
    check(DoubleGlm::new(Glm::gamma().link(Link::log()), term!(mean)), "amount", influence);
}

#[test]
fn the_intercept_is_that_of_the_far_origin_and_can_be_held() {
    let (table, response) = (table(), "Surv(amount, seen)");
    let plain = fit(&Censored::weibull().vary("scale", "t"), &table, response, "t");
    let model = Censored::weibull().vary("scale", "time");
    let moved = fit(&model, &table, response, "time");
    for prefix in ["", "log(scale):"] {
        let (mean, t) = (format!("{prefix}mean"), format!("{prefix}t"));
        let far = plain.estimates().contrast(&[(&mean, 1.0), (&t, -EPOCH)]).unwrap();
        let own = moved.estimates().named(&mean).unwrap();
        near((own.value(), own.std_error()), (far.value(), far.std_error()), 1e-7);
    }
    let intercept = moved.estimate("mean").unwrap();
    let roomy = fit(&model.clone().bound("mean", 2.0 * intercept, 0.0), &table, response, "time");
    near(essentials(&roomy), essentials(&moved), 1e-7);
    // Holding it at the far origin all but holds the slope.
    let held = fit(&model.fix("mean", 0.9 * intercept), &table, response, "time");
    let slope = plain.refit_fixing("t", 0.9 * plain.estimate("t").unwrap()).unwrap();
    assert_eq!(held.estimate("mean"), Some(0.9 * intercept));
    near(held.deviance(), slope.deviance(), 1e-7);
}

#[test]
fn grouped() {
    let cows = data("cow_cell_volume");
    let model = Grouped::mixture([(); 2].map(|()| Distribution::log_normal()), "lower", "upper");
    let [plain, moved] = ["factor(day)", "I(day + 1.7e9)"]
        .map(|terms| fit(&model.clone().groups("day"), &cows, "count", terms));
    let figures = |fit: &GroupedFit| {
        let natural = fit.natural("23").unwrap();
        (values(&natural), std_errors(&natural), fit.deviance())
    };
    near(figures(&moved), figures(&plain), 1e-6);
}

/// Responses of the same shape, in other units or from another origin.
const RESPONSES: [&str; 3] = ["I(amount * 1e-9)", "I(amount * 1e9)", "I(amount + 1e6)"];

#[track_caller]
fn check_units<M: Model<Frame>>(model: M) {
    let table = table();
    let figures = |response| {
        let fit = fit(&model, &table, response, "g + t");
        assert!(fit.warnings().is_empty(), "{response}: {:?}", fit.warnings());
        ["t", fit.estimates().last().unwrap().name()]
            .map(|name| fit.estimates().named(name).unwrap().statistic())
            .flat()
    };
    RESPONSES.iter().for_each(|own| compare(own, &figures(own), &figures("amount"), 1e-6));
}

#[test]
fn the_units_of_the_response() {
    check_units(DoubleGlm::new(Glm::normal(), "t"));
    let student = |case: Case, centre: f64, [scale]: [f64; 1]| {
        -2.5 * (((case.response() - centre) / scale).powi(2) / 4.0).ln_1p() - scale.ln()
    };
    let scale = Parameter::positive("scale", 1.0);
    check_units(RowLikelihood::from_fn("student", [scale], student).start_from(|y| y));
}

#[test]
fn a_profile_follows_a_curved_ridge() {
    // In these units the slope scales as 30 to the power of the exponent.
    let (table, response) = (table(), "I(amount * 30)");
    let model = ParametricGlm::new(Family::gamma(), ParametricLink::box_cox());
    let free = fit(&model, &table, response, "t");
    let ends = profile(&free);
    assert!(ends.lower() > 0.0 && ends.upper() > 100.0 * ends.lower(), "{ends:?}");
    for end in [ends.lower(), ends.upper()] {
        // The least deviance over a grid of exponents, each from an ordinary fit with an offset.
        let deviance = |step: i32| {
            let power = f64::from(step) / 200.0 + 1e-3;
            let formula = format!("{response} ~ offset({:?} * t)", power * end);
            let glm = Glm::gamma().link(Link::power(power));
            glm.on(&table)
                .fit(&formula.parse().unwrap())
                .map_or(f64::INFINITY, |fit| fit.deviance())
        };
        let least = (-500..300).map(deviance).fold(f64::INFINITY, f64::min);
        near((least - free.deviance()) / free.dispersion().unwrap(), 3.841459, 0.02);
    }
    refused(
        fit(&model.max_iterations(0), &table, response, "t").profile("t", 0.95),
        &["converged"],
    );
}

#[test]
fn a_held_value_may_put_the_start_out_of_range() {
    let (table, link) = (table(), ParametricLink::box_cox());
    let model = ParametricGlm::new(Family::gamma(), link).fix("exponent", 1.0).fix("t", -0.2);
    let identity = Glm::gamma().link(Link::identity());
    let expected = fit(&identity, &table, "amount", "g + offset(-0.2 * t)");
    near(fit(&model, &table, "amount", "g + t").deviance(), expected.deviance(), 1e-9);
}

#[test]
fn a_large_estimate_near_zero_is_not_taken_for_an_escape() {
    let mut random = Random::new(244);
    let (x, noise) = (random.normals(100), random.normals(100));
    let y = izip!(&x, noise).map(|(x, e)| 5.0 + x + e * (0.3 * x).exp()).collect_vec();
    let table = (0..8).fold(Frame::builder().column("y", y).column("x", x), |table, j| {
        table.column(format!("z{j}"), random.normals(100).iter().map(|z| 1e-5 * z).collect_vec())
    });
    let model = Correlated::new(Glm::normal(), Correlation::ar1());
    let fit = fit(&model, &table.build().unwrap(), "y", ".");
    let small = fit.estimates().named("z4").unwrap();
    assert!(small.value() > Some(1.0) && small.statistic() < Some(1e-3));
    assert!(fit.warnings().is_empty(), "{fit}");
}

/// Few rows take none of the short cuts of many: a sample's start, and single precision to steer.
#[test]
fn many_rows_give_the_fit_of_their_counts_in_any_units() {
    let mut random = Random::new(4);
    let columns = Vec::from_iter((0..18).map(|_| random.normals(400)));
    let y = Vec::from_iter(columns[0].iter().map(|x| 1.0 + random.count((0.5 * x).exp())));
    for (unit, likeness) in [(1.0, 0.0), (1e30, 0.0), (1e-30, 0.0), (1.0, 300.0)] {
        let column = |j: usize| {
            Vec::from_iter(
                columns[j]
                    .iter()
                    .zip(&columns[0])
                    .map(|(x, first)| unit * (x + likeness * first * f64::from(j == 1))),
            )
        };
        let few = (0..18)
            .fold(Frame::builder().column("y", &y), |all, j| all.column(format!("x{j}"), column(j)))
            .build()
            .unwrap();
        let many = few.take(&Vec::from_iter((0..40_000).map(|_| random.below(400)))).unwrap();
        let x = numbers(&many, "x0");
        let counts = Vec::from_iter(
            numbers(&few, "x0").iter().map(|own| x.iter().filter(|x| *x == own).count()),
        );
        let counted = few.with_column("n", counts).unwrap();
        for glm in [Glm::poisson(), Glm::gamma().link(Link::log())] {
            let fit = glm.clone().on(&many).fit(&formula!(y ~ .)).unwrap();
            let expected = glm.on(&counted).frequencies("n").fit(&formula!(y ~ . - n)).unwrap();
            near(std_errors(fit.coefficients()), std_errors(expected.coefficients()), 1e-8);
            near(values(fit.coefficients()), values(expected.coefficients()), 1e-7);
        }
    }
}
