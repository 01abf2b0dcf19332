//! Censored regression and a user's likelihood, against survreg and Scallan's section 3.3.2.

use funigirls::prelude::*;
use funigirls::{Censored, Parameter, RowLikelihood, Sandwich};
use itertools::{Itertools, izip};

use crate::support::*;

#[test]
fn every_law_and_kind_of_censoring_matches_survreg() {
    let (r, gehan) = (recorded("dependent"), data("gehan"));
    let (weeks, relapsed) = (numbers(&gehan, "weeks"), numbers(&gehan, "relapsed"));
    let upper = izip!(&weeks, relapsed).map(|(&weeks, event)| {
        (event == 1.0).then_some(if weeks > 10.0 { weeks + 2.0 } else { weeks })
    });
    let lower = weeks.iter().map(|&weeks| (weeks >= 3.0).then_some(weeks));
    let table = gehan
        .to_builder()
        .column("lower", lower.collect_vec())
        .column("upper", upper.collect_vec())
        .build()
        .unwrap();
    let formulas = formulas![
        Surv(weeks, relapsed) ~ group,
        Surv(weeks, relapsed, type = "left") ~ group,
        Surv(lower, upper, type = "interval2") ~ group
    ];
    let models = [
        Censored::exponential(),
        Censored::weibull(),
        Censored::logistic(),
        Censored::log_logistic(),
        Censored::log_normal(),
        Censored::normal(),
    ];
    for (law, model) in izip!(
        ["exponential", "weibull", "logistic", "loglogistic", "lognormal", "gaussian"],
        models
    ) {
        for (kind, formula) in izip!(["right", "left", "interval"], &formulas) {
            let fit = model.on(&table).fit(formula).unwrap();
            let got = (
                values(fit.estimates()),
                std_errors(fit.estimates()),
                fit.log_likelihood(),
                fit.predict_quantile(&table, 0.9).unwrap()[41],
            );
            r.check(&format!("{law} {kind}"), got, 1e-7);
        }
    }
    r.check(
        "robust",
        std_errors(
            &Censored::weibull()
                .on(&gehan)
                .fit(&formulas[0])
                .unwrap()
                .sandwich(Sandwich::Hc0)
                .unwrap()[..2],
        ),
        1e-7,
    );
    let strata = Censored::weibull().vary("scale", "group").on(&gehan).fit(&formulas[0]).unwrap();
    r.check("strata", (values(strata.coefficients()), strata.log_likelihood()), 1e-7);
}

/// Table 3.8: weeks, whether censored, and the exact and one-step changes in standard errors.
const CONTROLS: [[f64; 4]; 12] = [
    [1.0, 0.0, 0.198336, 0.194105],
    [2.0, 0.0, 0.172948, 0.169725],
    [3.0, 0.0, 0.147418, 0.145072],
    [4.0, 0.0, 0.121745, 0.120142],
    [5.0, 0.0, 0.0959280, 0.0949309],
    [8.0, 0.0, 0.0175915, 0.0175578],
    [11.0, 0.0, -0.0621075, -0.0625303],
    [12.0, 0.0, -0.0889848, -0.0898544],
    [15.0, 0.0, -0.170576, -0.173790],
    [17.0, 0.0, -0.225788, -0.231443],
    [22.0, 0.0, -0.366802, -0.381881],
    [23.0, 0.0, -0.395533, -0.413104],
];
const TREATED: [[f64; 4]; 18] = [
    [6.0, 0.0, 0.253329, 0.240964],
    [6.0, 1.0, -0.0423040, -0.0426626],
    [7.0, 0.0, 0.246209, 0.234518],
    [9.0, 1.0, -0.0637265, -0.0645423],
    [10.0, 0.0, 0.224725, 0.214958],
    [10.0, 1.0, -0.0709081, -0.0719192],
    [11.0, 1.0, -0.0781104, -0.0793385],
    [13.0, 0.0, 0.203056, 0.195059],
    [16.0, 0.0, 0.181198, 0.174812],
    [17.0, 1.0, -0.121763, -0.124765],
    [19.0, 1.0, -0.136485, -0.140264],
    [20.0, 1.0, -0.143878, -0.148081],
    [22.0, 0.0, 0.136903, 0.133237],
    [23.0, 0.0, 0.129444, 0.126163],
    [25.0, 1.0, -0.181174, -0.187873],
    [32.0, 1.0, -0.234337, -0.245625],
    [34.0, 1.0, -0.249736, -0.262583],
    [35.0, 1.0, -0.257471, -0.271140],
];

fn check_gehan(fit: &(impl Refit + Influence)) {
    six_digits(
        (values(fit.estimates()), std_errors(fit.estimates()), fit.log_likelihood()),
        [-2.159484, -1.526614, 0.2182179, 0.3984095, -108.5240],
    );
    let gehan = data("gehan");
    let (weeks, relapsed, one_step) =
        (numbers(&gehan, "weeks"), numbers(&gehan, "relapsed"), fit.one_step_changes());
    for (column, (table, rows)) in
        [(&CONTROLS[..], 0..21), (&TREATED[..], 21..42)].into_iter().enumerate()
    {
        for expected in table {
            let row = rows
                .clone()
                .find(|&row| [weeks[row], 1.0 - relapsed[row]] == expected[..2])
                .unwrap();
            let changes =
                [fit.delete(&[row]).unwrap().changes()[column].unwrap(), one_step[(row, column)]];
            six_digits(
                changes.map(|change| change / fit.estimates()[column].std_error().unwrap()),
                &expected[2..],
            );
        }
    }
}

#[test]
fn gehans_remissions_by_the_built_in_model_and_by_a_closure() {
    let gehan = data("gehan");
    check_gehan(
        &Censored::exponential_rate()
            .on(&gehan)
            .fit(&formula!(Surv(weeks, relapsed) ~ group))
            .unwrap(),
    );
    let own = RowLikelihood::from_fn("exponential", [], |case, eta, []| {
        case.values()[0] * eta - case.response() * eta.exp()
    })
    .with("relapsed");
    check_gehan(&own.on(&gehan).fit(&formula!(weeks ~ group)).unwrap());
}

#[test]
fn a_likelihood_with_a_parameter_is_selected_like_a_glm() {
    let (cars, formula) = (data("mtcars"), formula!(mpg ~ wt + hp + qsec + drat + disp + am));
    let density = |case: funigirls::Case, eta: f64, [sd]: [f64; 1]| {
        -0.5 * ((case.response() - eta) / sd).powi(2) - (sd * std::f64::consts::TAU.sqrt()).ln()
    };
    let own = RowLikelihood::from_fn("normal", [Parameter::positive("sd", 1.0)], density)
        .start_from(|y| y);
    let expected = Glm::normal()
        .on(&cars)
        .best_subsets(&formula)
        .best(4)
        .unwrap()
        .iter()
        .map(|row| row.score())
        .collect_vec();
    near(
        own.on(&cars)
            .best_subsets(&formula)
            .best(4)
            .unwrap()
            .iter()
            .map(|row| row.score())
            .collect_vec(),
        expected,
        1e-9,
    );
}

#[test]
fn impossible_times_are_refused() {
    let fit = |time: [f64; 3], event: [u8; 3]| {
        Censored::weibull().fit(&design!(Surv(time, event) ~ mean)?)
    };
    refused(fit([1.0, 0.0, 2.0], [1, 1, 0]), &["row 2", "must be positive"]);
    refused(fit([1.0, 3.0, 2.0], [0, 0, 0]), &["censored", "every row"]);
    refused(fit([1.0, 3.0, 2.0], [1, 2, 0]), &["`event`", "row 2"]);
    refused(
        Glm::gamma().on(&data("gehan")).fit(&formula!(Surv(weeks, relapsed) ~ group)),
        &["use `Censored`"],
    );
}
