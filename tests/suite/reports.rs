//! Frames, tables and plots as a reader meets them.

use std::sync::Arc;

use funigirls::prelude::*;
use funigirls::report::{Page, Plot, SideBySide};
use itertools::Itertools;

use crate::support::*;

#[test]
fn a_frame_prints_filters_splits_and_grows() {
    let table =
        frame!(x = [1.0, 2.123456789, f64::NAN, 1e6], g = [Some("a"), Some("b"), None, Some("a")]);
    assert_eq!(table.to_string(), "      x  g\n      1  a\n 2.1235  b\n      -  -\n1000000  a");
    assert_eq!(table.filter(term!(x > 1 & g == "a")).unwrap(), table.take(&[3]).unwrap());
    refused(table.filter("x"), &["`x`", "no condition"]);
    let groups =
        table.split_by("g").unwrap().into_iter().map(|(level, rows)| (level, rows.n_rows()));
    assert_eq!(groups.collect_vec(), [(Some("a".into()), 2), (Some("b".into()), 1), (None, 1)]);
    let doubled = table.with_column("x", table.evaluate(term!(I(2 * x))).unwrap()).unwrap();
    near(numbers(&doubled, "x"), [2.0, 4.246913578, f64::NAN, 2e6], 0.0);
    refused(table.with_column("y", [1, 2]), &["`y`", "2 values"]);

    let rows = frame!(id = Vec::from_iter(0..100));
    let (training, testing) = rows.split(0.8, 1).unwrap();
    assert_eq!((training.n_rows(), rows.split(0.8, 1).unwrap().1), (80, testing.clone()));
    assert_ne!(rows.split(0.8, 2).unwrap().1, testing);
    assert_eq!(
        numbers(&training, "id").into_iter().merge(numbers(&testing, "id")).collect_vec(),
        numbers(&rows, "id")
    );
    [0.0, 1.0, f64::NAN].into_iter().for_each(|share| refused(rows.split(share, 1), &["one side"]));
    assert_eq!((rows.to_string().lines().count(), format!("{rows:#}").lines().count()), (33, 101));
}

#[test]
fn shared_rows_are_data_and_a_variant_is_a_level() {
    #[derive(Clone, Copy, Factor)]
    enum Fuel {
        Petrol,
        Diesel,
        Gas,
    }
    struct Car {
        fuel: Option<Fuel>,
        range: f64,
    }
    let fuels = [Fuel::Petrol, Fuel::Diesel, Fuel::Gas, Fuel::Diesel];
    let cars = Arc::new(
        fuels
            .into_iter()
            .zip([1.0, 5.0, 3.0, 7.0])
            .map(|(own, range)| Car { fuel: Some(own), range })
            .collect_vec(),
    );
    let list = formulas![Car: range ~ I(fuel == Fuel::Diesel), range ~ I(Fuel::Diesel != fuel), range ~ I(fuel %in% c(Fuel::Petrol, Fuel::Gas))];
    assert_eq!(list[0].to_string(), r#"range ~ I(fuel == "Diesel")"#);
    for formula in list {
        let (predictions, mut all) =
            (Glm::normal().on(&cars).fit(&formula).unwrap().predict(&cars).unwrap(), Vec::new());
        for prediction in &predictions {
            all.push(*prediction);
        }
        near(all, [2.0, 6.0, 2.0, 6.0], 1e-12);
    }
}

#[test]
fn ratios_and_fits_side_by_side_export_rounded_and_escaped() {
    let table = frame!(n = [10, 30, 10, 30], is_new = ["a&b", "c_d", "a&b", "c_d"]);
    let fits =
        Glm::poisson().on(&table).fit_all(formulas![n ~ mean, n ~ is_new]).unwrap().all().unwrap();
    let (ratios, half) = (
        fits[1].coefficients().ratios(0.95).unwrap(),
        1.959963984540054 * (1.0_f64 / 20.0 + 1.0 / 60.0).sqrt(),
    );
    near(
        ["ratio", "lower", "upper"].map(|name| numbers(&ratios, name)[1]),
        [3.0, 3.0 / half.exp(), 3.0 * half.exp()],
        1e-10,
    );
    assert!(
        ratios.to_markdown().contains(r"| is\_new\[c\_d\] | 3 | 1.8086 | 4.9762 |"),
        "{}",
        ratios.to_markdown()
    );
    assert!(ratios.to_latex_with(2).contains(r"is\_new{[}c\_d] & 3 & 1.8 & 5 &"));

    let both = SideBySide::new(&fits).names(["50%", "full"]);
    let text = both.to_string().lines().map(|line| line.split_whitespace().join(" ")).collect_vec();
    assert_eq!(
        text[..6],
        [
            "50% full",
            "mean 3.00 2.30",
            "(0.112) (0.224)",
            "is_new[c_d] 1.10",
            "(0.258)",
            "observations 4 4"
        ]
    );
    assert!(both.to_latex().starts_with("\\begin{tabular}{lrr}\n\\hline\n & 50\\% & full \\\\\n"));
    assert!(both.to_markdown().starts_with("|  | 50% | full |\n| --- | --: | --: |\n"));
}

#[test]
fn long_formulas_wrap_and_show_how_they_differ_from_the_best() {
    let cars = data("mtcars");
    let full = formula!(mpg ~ cyl + disp + hp + drat + wt + qsec + vs + am + gear + carb);
    let ranking = Glm::normal()
        .on(&cars)
        .fit_all([&full - "cyl", &full - "wt", full])
        .unwrap()
        .rank(&Criterion::aic())
        .unwrap();
    let text = format!("{ranking:40}");
    assert!(
        text.starts_with("best: mpg ~ ") && text.lines().take(2).all(|line| line.len() <= 40),
        "{text}"
    );
    assert!(text.contains("\nbest + cyl  ") && text.contains("\nbest + cyl - wt  "), "{text}");
    let svg = Plot::ranking(&ranking).to_svg().unwrap();
    assert!(svg.contains("best + cyl - wt") && svg.contains("carb"));
}

#[test]
fn a_bootstrap_gives_every_estimate_from_the_same_resamples() {
    let (quine, formula) = (data("quine"), formula!(Days ~ Eth + Sex));
    let model = Glm::negative_binomial().on(&quine);
    let all = model.bootstrap_estimates(&formula, 30, 1).unwrap();
    for name in ["Sex[M]", "shape"] {
        assert_eq!(
            *all.named(name).unwrap(),
            model.bootstrap(&formula, 30, 1, |fit| fit.estimate(name)).unwrap()
        );
    }
    assert_eq!(all.to_string().lines().count(), 5);
    assert!(model.drop1(&formula).unwrap().to_string().ends_with("twice the log-likelihood"));
    assert!(
        !Glm::poisson().on(&quine).drop1(&formula).unwrap().to_string().contains("log-likelihood")
    );
}

#[test]
fn residual_plots_name_the_worst_rows_and_effect_plots_their_levels() {
    let (x, mut y) = (Vec::from_iter(0..50), Random::new(1).normals(50));
    (y[6], y[20], y[31]) = (9.0, -12.0, 7.0);
    let table =
        frame!(g = x.iter().map(|own| ["left", "right"][own % 2]).collect_vec(), x = x, y = y);
    let fit = Glm::normal().on(&table).fit(&formula!(y ~ x * g)).unwrap();
    for plot in &Page::diagnostics(&fit).unwrap().plots()[..3] {
        assert!(plot.to_string().ends_with("worst rows: 21, 7, 32"), "{plot}");
    }
    let curves = Plot::curves(&fit, "x", "g", 0.95).unwrap();
    assert!(curves.to_string().ends_with("a: left\nb: right") && curves.points().len() == 50);
}
