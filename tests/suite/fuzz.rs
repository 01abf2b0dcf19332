//! The limits, and seeded mutations of valid input, none of which may panic.
//!
//! `FUZZ_SECONDS=600 cargo test --test suite fuzz` goes further.

use funigirls::SavedModel;
use funigirls::prelude::*;
use itertools::Itertools;

use crate::support::*;
use funigirls::inference::Margins;
use funigirls::model::AnyModel;
use funigirls::models::Mixed;

/// Calls `run` with the seeds cut, repeated, and sown with `pieces`.
fn fuzz(seeds: &[Vec<u8>], pieces: &[&str], run: impl Fn(&[u8]) + std::panic::RefUnwindSafe) {
    let mut random = Random::new(9);
    let (start, seconds) = (
        std::time::Instant::now(),
        std::env::var("FUZZ_SECONDS").map_or(0, |own| own.parse().unwrap()),
    );
    for _ in (0..).take_while(|&round| round < 3000 || start.elapsed().as_secs() < seconds) {
        let mut bytes = seeds[random.below(seeds.len())].clone();
        for _ in 0..=random.below(3) {
            let start = random.below(bytes.len() + 1);
            let end = bytes.len().min(start + [0, 1, 3, 20][random.below(4)]);
            let replacement = match random.below(8) {
                0 => Vec::new(),
                1 => bytes[start..end].repeat(2),
                2 => vec![random.below(256) as u8],
                _ => pieces[random.below(pieces.len())].into(),
            };
            bytes.splice(start..end, replacement);
        }
        assert!(
            std::panic::catch_unwind(|| run(&bytes)).is_ok(),
            "{:?}",
            String::from_utf8_lossy(&bytes)
        );
    }
}

#[test]
fn formulas() {
    let seeds = [
        "y ~ a * b + poly(x, 2):c - 1",
        "trials(w, w + 1) ~ (a + x + z)^2 / b + offset(log(z))",
        "log(y) ~ bs(x, df = 4) + ns(z, knots = c(2)) + factor(k, ref = 10)",
        "y ~ . + I(x > 0 & a == \"a1\") %in% scale(z)",
        "y ~ x + (1 + z | a / b) + (0 + x || k)",
        "y ~ s(x, k = 4, bs = \"cr\", by = a) + te(x, z, k = 3) | b + k",
        "y ~ cut(x, 3) + ifelse(is.na(z), 0, z %% 2) + relevel(factor(k), 10)",
    ];
    let pieces = [
        "(",
        ")",
        "+",
        "-",
        ":",
        "^",
        "~",
        ",",
        ".",
        "0",
        "1e308",
        "x",
        "a",
        "`",
        "\"",
        "=",
        "!",
        "c(",
        "mean",
        "é",
        "center(x)",
        "Surv(y, w)",
        "|",
        "s(z)",
        "(1 | b)",
    ];
    let table = data("mixed").take(&(0..30).collect_vec()).unwrap();
    fuzz(&seeds.map(Vec::from), &pieces, |bytes| {
        if let Ok(formula) = String::from_utf8_lossy(bytes).parse::<Formula>() {
            assert_eq!(formula.to_string().parse(), Ok(formula.clone()));
            // Blocks take far longer to fit than to refuse.
            let model = if bytes.len() % 16 == 0 {
                AnyModel::new(Mixed::new(Glm::normal()))
            } else {
                AnyModel::new(Glm::normal())
            };
            let fit = model.on(&table).fit(&formula);
            _ = fit.map(|fit| {
                (fit.to_string(), fit.predict(&table), Margins::of(&fit).effect("x").is_ok())
            });
        }
    });
}

#[test]
fn tables() {
    let seeds = [
        "y,x,g\n1.5,2,a\n2,3,\"b c\"\n4,NA,a\n7,1,b\n",
        "sep=;\nTitle\ny;x;g\n1,5;1.234;2024-01-31\n2;3;2024-02-01\n4;5;\n",
        "\"\",\"y\",\"x\"\r\n\"1\",-0.25,12.5\r\n\"2\",007,3\r\n\"3\",1.125,\"4\"\r\n\"4\",10,0.5\r\n\"5\",2,1e3\r\n",
    ];
    let pieces = [
        ",", ";", "\t", "\n", "\r", "\"", ".", "-", "e", "1", "#N/A", "Total", "é", "\u{FEFF}",
        " ", "%", "inf", "TRUE",
    ];
    fuzz(&seeds.map(Vec::from), &pieces, |bytes| {
        _ = Frame::from_csv(bytes)
            .map(|table| (table.to_csv(), Glm::normal().on(&table).fit(&formula!(y ~ .)).is_ok()))
    });
}

#[derive(Row)]
struct Firm {
    x: f64,
    z: f64,
    u: f64,
    a: &'static str,
    year: u8,
}

#[test]
fn saved_models() {
    let read = |name| {
        std::fs::read(format!("{}/tests/fixtures/{name}.json", env!("CARGO_MANIFEST_DIR"))).unwrap()
    };
    // Digits would take nearly all the mutations, so numbers are shortened.
    let shortened = |bytes: Vec<u8>| {
        bytes
            .chunk_by(|a, b| a.is_ascii_digit() && b.is_ascii_digit())
            .flat_map(|run| &run[..run.len().min(3)])
            .copied()
            .collect()
    };
    let rows = data("airquality")
        .take(&[0, 40, 70])
        .unwrap()
        .to_builder()
        .column("group", ["control"; 3])
        .column("day", [1, 2, 3])
        .build()
        .unwrap();
    let pieces = [
        "0",
        "1",
        "9",
        "-",
        ",",
        "1,",
        "[]",
        "null",
        "true",
        "false",
        "e300",
        "99999999999",
        "\"NaN\"",
    ];
    let first =
        ["glm", "censored", "latent-multiplier", "grouped"].map(|name| format!("version-1/{name}"));
    let later =
        ["absorbed", "random-effects", "smooths", "multinomial", "ordinal", "beta", "hurdle"];
    let names = first.into_iter().chain(later.map(|name| format!("later-kinds/{name}")));
    let panel = data("panel").take(&[0, 1]).unwrap();
    fuzz(&names.map(read).map(shortened).collect_vec(), &pieces, |bytes| {
        if let Ok(model) = SavedModel::from_json(&String::from_utf8_lossy(bytes)) {
            _ = (model.to_string(), model.predict(&rows), model.estimates().covariance());
            _ = (model.predict(&panel), model.predict_probabilities(&panel));
            _ = model
                .scorer_for::<Firm>()
                .map(|own| own.score(&Firm { x: 0.3, z: 1.0, u: 5.0, a: "a1", year: 7 }));
        }
    });
}

#[test]
fn what_is_past_a_limit_is_refused() {
    let parse = |text: String| text.parse::<Formula>();
    let names = (0..40).map(|j| format!("x{j}")).join(" + ");
    refused(parse(format!("y ~ ({names})^30")), &["limit"]);
    refused(parse(format!("y ~ {}x{}", "(".repeat(100_000), ")".repeat(100_000))), &["100 deep"]);
    refused(parse(format!("y ~ {}x", "-".repeat(100_000))), &["100 deep"]);
    refused(parse(format!("y ~ x{}", " + x".repeat(2_000_000))), &["bytes", "limit"]);
    refused(Frame::from_csv("a,".repeat(100_001) + "b\n"), &["columns", "100000"]);
    refused(
        Frame::from_csv(format!("a,b\n1,2\n3,{}\n", "x".repeat(2 << 20))),
        &["cell", "1048576"],
    );
}
