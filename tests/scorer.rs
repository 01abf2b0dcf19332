//! A scorer agrees with `predict` and allocates nothing. It is one test in a program of its own, since
//! it watches the whole heap.

use funigirls::model::AnyModel;
use funigirls::models::{
    Beta, Censored, Latent, Mixed, Multinomial, Ordinal, ParametricGlm, Zeros,
};
use funigirls::prelude::*;
use funigirls::store::{SavedModel, Scorer};
use peak_alloc::PeakAlloc;

#[global_allocator]
static HEAP: PeakAlloc = PeakAlloc;

#[derive(Clone, Copy, Factor)]
#[expect(non_camel_case_types, reason = "the levels are spelt as in the file")]
enum Arm {
    a3,
    a1,
    a2,
}

/// It has none of the responses.
#[derive(Clone, Row)]
struct Case {
    x: f64,
    z: Option<f64>,
    a: Arm,
    choice: String,
    firm: u32,
    year: u8,
    letter: char,
    is_late: bool,
    day: &'static str,
}

fn cases(panel: &Frame) -> Vec<Case> {
    let number = |name, row: usize| panel.column(name).unwrap().numbers().unwrap()[row];
    let level = |name, row| panel.column(name).unwrap().level(row).unwrap();
    let case = |row| Case {
        x: number("x", row),
        z: Some(number("z", row)).filter(|_| row % 7 > 0),
        a: [Arm::a1, Arm::a2, Arm::a3][level("a", row)[1..].parse::<usize>().unwrap() - 1],
        choice: level("choice", row).into(),
        firm: number("firm", row) as u32,
        year: number("year", row) as u8,
        letter: ['é', 'b'][row % 2],
        is_late: row % 3 == 0,
        day: ["2024-01-01", "2024-03-01"][row % 2],
    };
    (0..panel.n_rows()).map(case).collect()
}

#[track_caller]
fn assert_agrees<R: Sync>(scorer: &Scorer<R>, rows: &[R], expected: &[f64], what: &str) {
    let mut found = Vec::with_capacity(rows.len());
    HEAP.reset_peak_usage();
    let before = HEAP.peak_usage();
    found.extend(rows.iter().map(|row| scorer.score(row).unwrap()));
    assert_eq!(HEAP.peak_usage() == before, scorer.is_compiled(), "{what}");
    for (found, expected) in found.into_iter().zip(expected) {
        assert!(
            (found - expected).abs() <= 1e-11 * (1.0 + expected.abs())
                || (found.is_nan() && expected.is_nan()),
            "{what}: {found} {expected}"
        );
    }
}

#[test]
fn a_scorer_agrees_with_predict_and_allocates_nothing() {
    let panel =
        Frame::read_csv("examples/data/panel.csv").unwrap().take(&Vec::from_iter(0..300)).unwrap();
    let rows = cases(&panel);
    let columns = [
        ("z", rows.iter().map(|own| own.z).collect::<funigirls::Column>()),
        ("letter", rows.iter().map(|own| own.letter).collect()),
        ("is_late", rows.iter().map(|own| own.is_late).collect()),
        ("day", rows.iter().map(|own| own.day).collect()),
    ];
    let panel =
        columns.into_iter().fold(panel, |all, (name, own)| all.with_column(name, own).unwrap());
    let (line, mixed) =
        (|| AnyModel::new(Glm::normal()), || AnyModel::new(Mixed::new(Glm::poisson())));
    let compiled = [
        (
            AnyModel::new(Glm::binomial()),
            "hit ~ x * a + log(x + 1) + choice * letter + is_late + z",
        ),
        (
            AnyModel::new(Glm::poisson()),
            "count ~ bs(x, df = 5):a + ns(z, df = 3) + poly(x, 2):poly(year, 2) + offset(log1p(x))",
        ),
        (
            line(),
            r#"wavy ~ factor(choice, contrasts = "sum"):x + factor(year) + cut(x, 3) + I(x > 0.5 & !is_late) + I(choice == "bus") - 1"#,
        ),
        (
            line(),
            r#"wavy ~ is.na(z) + ifelse(is.na(z), 0, z) + I(choice %in% c("bus", "car")) + I(year %in% c(1, 2)) + as.numeric(choice)"#,
        ),
        (
            line(),
            "wavy ~ scale(x) + I(scale(z) * x - mean(x)) + pmax(x, 0.5) + round(x, 1) + interaction(a, letter) + factor(round(x, 1))",
        ),
        (
            line(),
            r#"wavy ~ factor(is_late, labels = c("early", "late")) + factor(year %% 2, labels = c("even", "odd")) + I(-x^2 * is_late)"#,
        ),
        (line(), "wavy ~ mean"),
        (
            AnyModel::new(ParametricGlm::new(
                Family::gamma(),
                funigirls::ParametricLink::box_cox(),
            )),
            "cost ~ x + a",
        ),
        (AnyModel::new(Zeros::hurdle(Glm::negative_binomial(), term!(z))), "visits ~ x + a"),
        (AnyModel::new(Beta::new(Link::logit())), "share ~ x + a"),
        (AnyModel::new(Latent::normal(Glm::poisson())), "orders ~ x + a"),
        (AnyModel::new(Censored::weibull()), "cost ~ x + a"),
        (AnyModel::new(Multinomial::logit()), "choice ~ x + a"),
        (AnyModel::new(Ordinal::probit()), "grade ~ x + a"),
        (mixed(), "count ~ x + (1 + x | firm) + (1 | a:letter)"),
        (
            mixed(),
            r#"count ~ s(x, by = a) + te(x, year, k = 3) + s(z, bs = "ps") + s(firm, bs = "cc") + a"#,
        ),
        (mixed(), "count ~ x | year + choice"),
    ];
    let slow =
        [(line(), "wavy ~ as.Date(day) + x"), (line(), r#"wavy ~ ifelse(x > 0.5, "high", "low")"#)];
    for (place, (model, formula)) in compiled.iter().chain(&slow).enumerate() {
        let fit = model
            .on(&panel)
            .fit(&formula.parse().unwrap())
            .unwrap_or_else(|error| panic!("{formula}: {error}"));
        let scorer = SavedModel::from_json(&fit.to_saved().to_json().unwrap())
            .unwrap()
            .scorer_for::<Case>()
            .unwrap();
        assert_eq!(scorer.is_compiled(), place < compiled.len(), "{formula}");
        assert_agrees(&scorer, &rows, &fit.predict(&panel).unwrap(), formula);
    }

    let doubled = Term::from_fn("doubled", |own: &Case| 2.0 * own.x);
    let fit = Glm::normal()
        .on(&rows)
        .fit(&formula!(Case: year ~ {doubled} + I(a == Arm::a2) + choice + log(x)))
        .unwrap();
    let scorer = std::thread::spawn({
        let scorer = Scorer::new(&fit).unwrap();
        move || scorer
    });
    let scorer = scorer.join().unwrap();
    assert_agrees(&scorer, &rows, &fit.predict(&rows).unwrap(), "typed");
    let first = || rows[0].clone();
    for bad in [
        Case { choice: "boat".into(), ..first() },
        Case { x: -1.0, ..first() },
        Case { x: f64::INFINITY, ..first() },
    ] {
        assert_eq!(scorer.score(&bad).unwrap_err(), fit.predict(&[bad]).unwrap_err());
    }

    let fit = Glm::normal().on(&panel).fit(&formula!(wavy ~ u)).unwrap();
    assert!(Scorer::new(&fit).unwrap_err().to_string().contains("scorer_for"));
    assert!(fit.to_saved().scorer_for::<Case>().unwrap_err().to_string().contains("no field `u`"));
}
