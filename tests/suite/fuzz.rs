//! The limits, and seeded mutations of valid input, none of which may panic.
//!
//! `FUZZ_ROUNDS=1000000 cargo test --release --test suite fuzz` goes further.

use funigirls::SavedModel;
use funigirls::prelude::*;
use itertools::Itertools;

use crate::support::*;

/// Calls `run` with the seeds cut, repeated, and sown with `pieces`.
fn fuzz(seeds: &[Vec<u8>], pieces: &[&str], run: impl Fn(&[u8]) + std::panic::RefUnwindSafe) {
    let mut random = Random::new(9);
    for _ in 0..std::env::var("FUZZ_ROUNDS").map_or(3000, |rounds| rounds.parse().unwrap()) {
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
    ];
    let table = data("mixed").take(&(0..30).collect_vec()).unwrap();
    fuzz(&seeds.map(Vec::from), &pieces, |bytes| {
        if let Ok(formula) = String::from_utf8_lossy(bytes).parse::<Formula>() {
            assert_eq!(formula.to_string().parse(), Ok(formula.clone()));
            _ = Glm::normal().on(&table).fit(&formula).map(|fit| fit.to_string());
        }
    });
}

#[test]
fn tables() {
    let seeds = [
        "y,x,g\n1.5,2,a\n2,3,\"b c\"\n4,NA,a\n7,1,b\n",
        "sep=;\nTitle\ny;x;g\n1,5;1.234;2024-01-31\n2;3;2024-02-01\n4;5;\n",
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

#[test]
fn saved_models() {
    let read = |name| {
        std::fs::read(format!(
            "{}/tests/fixtures/version-1/{name}.json",
            env!("CARGO_MANIFEST_DIR")
        ))
        .unwrap()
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
    fuzz(&["glm", "censored", "latent-multiplier"].map(read).map(shortened), &pieces, |bytes| {
        _ = SavedModel::from_json(&String::from_utf8_lossy(bytes))
            .map(|model| (model.to_string(), model.predict(&rows), model.estimates().covariance()));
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
