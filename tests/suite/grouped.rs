//! Grouped distributions, against the recomputed examples of Scallan's chapter 4.

use funigirls::prelude::*;
use funigirls::{DevianceTable, Distribution, Grouped, GroupedFit, Parameter};
use itertools::Itertools;

use crate::support::*;

/// Each estimate with its standard error.
#[track_caller]
fn check(fit: &GroupedFit, group: &str, names: &[&str], expected: &[f64]) {
    let natural = fit.natural(group).unwrap();
    let rows = names.iter().map(|name| natural.named(name).unwrap());
    six_digits(rows.map(|row| (row.value(), row.std_error())).collect_vec(), expected);
}

const MIXTURE: [&str; 5] = ["weight1", "location1", "scale1", "location2", "scale2"];

#[test]
fn red_cell_volumes() {
    let fit = Grouped::new(Distribution::log_normal(), "lower", "upper")
        .on(&data("red_cell_volume"))
        .fit(&formula!(count ~ mean))
        .unwrap();
    near((fit.deviance(), fit.df_residual()), [21.311543, 30.0], 1e-7);
    check(&fit, "", &["location", "scale"], &[4.477948, 0.00233129, 0.1275931, 0.00230103]);
    near(numbers(&fit.cells().unwrap(), "expected").iter().sum::<f64>(), 4103.0, 1e-12);
}

#[test]
fn cows() {
    let (cows, formula) = (data("cow_cell_volume"), formula!(count ~ factor(day)));
    let model = Grouped::mixture(
        [Distribution::log_normal(), Distribution::log_normal()],
        "lower",
        "upper",
    )
    .groups("day");
    let separate = model.on(&cows).fit(&formula).unwrap();
    near((separate.deviance(), separate.df_residual()), [16.643721, 24.0], 1e-7);
    check(
        &separate,
        "21",
        &MIXTURE,
        &[
            0.4530483, 0.0540541, 4.073450, 0.0385534, 0.2401867, 0.0242768, 4.716874, 0.0244990,
            0.2088597, 0.0242273,
        ],
    );
    check(
        &separate,
        "23",
        &MIXTURE,
        &[
            0.1665678, 0.0505064, 3.859146, 0.0482439, 0.1671145, 0.0289643, 4.468677, 0.0263960,
            0.2811537, 0.0222687,
        ],
    );
    let common = model.vary("weight", term!(mean)).on(&cows).fit(&formula).unwrap();
    near((common.deviance(), common.df_residual()), [25.929679, 25.0], 1e-7);
    check(
        &common,
        "21",
        &MIXTURE,
        &[
            0.4352784, 0.0535397, 4.062796, 0.0381712, 0.2339716, 0.0238107, 4.710909, 0.0246650,
            0.2154066, 0.0250932,
        ],
    );
    check(
        &common,
        "23",
        &MIXTURE[1..],
        &[4.103660, 0.0461155, 0.2982946, 0.0311687, 4.558969, 0.0250103, 0.2450890, 0.0202296],
    );
}

#[test]
fn birthweights() {
    let fit = |components: Vec<Distribution>| {
        Grouped::mixture(components, "lower", "upper")
            .groups("mother")
            .on(&data("birthweight"))
            .fit(&formula!(count ~ mother))
            .unwrap()
    };
    let [normal, logistic] = [Distribution::normal(), Distribution::logistic()]
        .map(|law| [1, 2].map(|count| fit(vec![law.clone(); count])));
    near(
        normal.iter().chain(&logistic).map(Fitted::deviance).collect_vec(),
        [55.170080 + 17.604918, 16.367908, 48.523798 + 13.042504, 19.283734],
        1e-7,
    );
    check(&normal[0], "uk", &["location", "scale"], &[2.428071, 0.0213027, 0.6153812, 0.0152869]);
    check(
        &normal[0],
        "asian",
        &["location", "scale"],
        &[2.402296, 0.0507049, 0.5219386, 0.0362438],
    );
    check(&logistic[0], "uk", &["location", "scale"], &[2.458189, 0.0207908, 0.3460301, 0.0102712]);
    check(
        &logistic[0],
        "asian",
        &["location", "scale"],
        &[2.439274, 0.0482500, 0.2858241, 0.0235612],
    );
    check(
        &normal[1],
        "uk",
        &MIXTURE,
        &[
            0.1349484, 0.0660587, 1.431501, 0.246444, 0.4462129, 0.118101, 2.583277, 0.0520083,
            0.4775023, 0.0295194,
        ],
    );
    check(
        &normal[1],
        "asian",
        &MIXTURE,
        &[
            0.03447813, 0.0188555, 0.8573290, 0.114779, 0.1712215, 0.116370, 2.457781, 0.0444274,
            0.4376956, 0.0336083,
        ],
    );
    check(
        &logistic[1],
        "uk",
        &MIXTURE,
        &[
            0.1705594, 0.0629475, 1.586991, 0.183463, 0.2969733, 0.0592407, 2.599207, 0.0391385,
            0.2690066, 0.0156681,
        ],
    );
    check(
        &logistic[1],
        "asian",
        &MIXTURE,
        &[
            0.4784228, 0.373376, 2.132350, 0.344515, 0.3107290, 0.0568883, 2.664380, 0.102739,
            0.1681352, 0.0696217,
        ],
    );
    warns(&normal[1], &["several optima", &format!("{:.3}", 11.371 + 5.73505)]);
}

#[test]
fn wind_shear() {
    let model =
        Grouped::mixture([Distribution::laplace(), Distribution::normal()], "lower", "upper")
            .groups("case")
            .share("location")
            .share("scale")
            .pool_tails(5.0);
    let models = [term!(factor(case)), term!(factor(band)), term!(factor(gradient)), term!(mean)]
        .map(|terms| model.clone().vary("weight", terms));
    let fits = model
        .on(&data("wind_shear"))
        .fit_models(models, &formula!(count ~ factor(case)))
        .unwrap()
        .all()
        .unwrap();
    near(
        fits.iter().map(|fit| (fit.deviance(), fit.df_residual())).collect_vec(),
        [101.071942, 86.0, 102.792005, 90.0, 252.009178, 92.0, 252.711713, 93.0],
        1e-7,
    );
    assert_eq!(
        numbers(&fits[0].cells().unwrap(), "count"),
        numbers(&data("wind_shear_pooled"), "count")
    );
    let weights = [
        0.8580864, 0.0405094, 0.6805937, 0.0389967, 0.5023477, 0.0526850, 0.3064969, 0.0514460,
        0.8382865, 0.0462607, 0.6870299, 0.0444615, 0.4210154, 0.0588479, 0.2515694, 0.0574000,
    ];
    (1..=8)
        .zip(weights.chunks(2))
        .for_each(|(case, expected)| check(&fits[0], &case.to_string(), &["weight1"], expected));
    six_digits(values(&fits[0].natural("3").unwrap()[..2]), [0.002159760, 0.2628956]);
    check(&fits[1], "8", &["weight1"], &[0.2822499, 0.0383519]);
    check(&fits[2], "5", &["weight1"], &[0.6131073, 0.0256211]);
    check(&fits[3], "1", &["weight1"], &[0.6294134, 0.0169214]);
    assert_eq!(DevianceTable::between(&fits[..2]).unwrap()[1].df(), Some(4));
    refused(DevianceTable::between(&fits[1..3]), &["not nested"]);
}

fn cells(edges: &[f64], counts: Vec<f64>) -> Frame {
    frame!(lower = &edges[..edges.len() - 1], upper = &edges[1..], count = counts)
}

#[test]
fn exact_counts_give_back_each_distribution_and_a_mixture_of_three() {
    let edges =
        [0.0, 0.3, 0.7, 1.0, 1.5, 2.0, 3.0, 4.0, 5.0, 6.5, 8.0, 10.0, 13.0, 60.0, f64::INFINITY];
    let fit = |components: Vec<Distribution>, survival: &dyn Fn(f64) -> f64| {
        let counts = edges
            .windows(2)
            .map(|ends| 1e4 * (survival(ends[0]) - survival(ends[1].min(1e9))))
            .collect();
        values(
            &Grouped::mixture(components, "lower", "upper")
                .on(&cells(&edges, counts))
                .fit(&formula!(count ~ mean))
                .unwrap()
                .natural("")
                .unwrap(),
        )
    };
    near(fit(vec![Distribution::exponential()], &|x| (-x / 1.2).exp()), 1.2, 1e-7);
    near(fit(vec![Distribution::weibull()], &|x| (-(x / 3.0).powf(1.7)).exp()), [1.7, 3.0], 1e-7);
    near(
        fit(vec![Distribution::gamma()], &|x| (1.0 + x / 1.5) * (-x / 1.5).exp()),
        [2.0, 1.5],
        1e-7,
    );
    let lomax =
        Distribution::from_fn("lomax", [Parameter::positive("power", 1.0)], |x, [power]| {
            [1.0 - (1.0 + x).powf(-power), (1.0 + x).powf(-power)]
        });
    near(fit(vec![lomax], &|x| (1.0 + x).powi(-3)), 3.0, 1e-7);
    let three = |x: f64| {
        [(0.2, 1.0), (0.5, 4.0), (0.3, 9.0)]
            .iter()
            .map(|(weight, middle)| weight / (1.0 + (2.0 * (x - middle)).exp()))
            .sum::<f64>()
    };
    near(
        fit(vec![Distribution::logistic(); 3], &three),
        [1.0, 0.5, 4.0, 0.5, 9.0, 0.5, 0.2, 0.5, 0.3],
        1e-5,
    );
}

#[test]
fn faulty_cells_are_refused_and_parameters_can_be_fixed() {
    let (model, formula) =
        (Grouped::new(Distribution::normal(), "lower", "upper"), formula!(count ~ mean));
    let fit = |table: Frame| model.on(&table).fit(&formula);
    refused(
        fit(frame!(lower = [0, 2, 1], upper = [1, 3, 3], count = [1, 2, 3])),
        &["row 2", "overlaps", "row 3"],
    );
    refused(
        fit(cells(&[0.0, 2.0, 1.0, 4.0], vec![1.0, 2.0, 3.0])),
        &["row 2", "below its upper bound"],
    );
    refused(fit(cells(&[0.0, 1.0, 2.0, 3.0], vec![1.0, -2.0, 3.0])), &["row 2", "negative"]);
    refused(fit(cells(&[0.0, 1.0, 2.0], vec![1.0, 2.0])), &["2 parameters", "only 1"]);
    let table =
        cells(&[f64::NEG_INFINITY, 1.0, f64::INFINITY], vec![8413.44746068543, 1586.55253931457]);
    within(
        values(&model.fix("scale", 2.0).on(&table).fit(&formula).unwrap().natural("").unwrap()),
        [-1.0, 2.0],
        1e-9,
    );
    let spike = cells(
        &[0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0, 8.0],
        vec![2.0, 14.0, 34.0, 34.0, 14.0, 2.0, 0.0, 30.0],
    );
    warns(
        &Grouped::mixture(vec![Distribution::normal(); 2], "lower", "upper")
            .on(&spike)
            .fit(&formula)
            .unwrap(),
        &["component 2", "vanished"],
    );
}

#[test]
fn new_cells_get_their_probabilities() {
    let (cows, formula) = (data("cow_cell_volume"), formula!(count ~ factor(day)));
    let components = [Distribution::logistic(), Distribution::logistic()];
    let model = Grouped::mixture(components, term!(log(lower)), term!(log(upper))).groups("day");
    let fit = model.on(&cows).fit(&formula).unwrap();
    let natural = fit.natural("23").unwrap();
    let [weight, location1, scale1, location2, scale2] =
        MIXTURE.map(|name| natural.named(name).unwrap().value().unwrap());
    let below = |x: f64| {
        let part = |location: f64, scale: f64| 1.0 / (1.0 + ((location - x.ln()) / scale).exp());
        weight * part(location1, scale1) + (1.0 - weight) * part(location2, scale2)
    };
    let cells = frame!(
        day = [23; 4],
        lower = [0.0, 50.0, f64::NAN, 0.0],
        upper = [60.0, 90.0, 70.0, f64::INFINITY],
    );
    near(fit.predict(&cells), [below(60.0), below(90.0) - below(50.0), f64::NAN, 1.0], 1e-12);
    let reversed = frame!(day = [23, 23], lower = [1.0, 90.0], upper = [2.0, 50.0]);
    refused(fit.predict(&reversed), &["row 2", "lower bound"]);
}
