//! Marginal means, average effects and their comparisons.

use funigirls::inference::{Adjustment, Averaging, Margin, MarginTable, Margins, Sandwich};
use funigirls::model::{AnyFit, AnyModel};
use funigirls::models::{
    Beta, Censored, Latent, Mixed, Multinomial, Ordinal, ParametricGlm, Zeros,
};
use funigirls::prelude::*;
use funigirls::report::Plot;
use funigirls::selection::Penalised;
use funigirls::store::SavedModel;
use itertools::{Itertools, izip};

use crate::support::*;

type Part = fn(&Margin) -> Option<f64>;
const ESTIMATES: [Part; 2] = [Margin::value, Margin::std_error];
const LOWER: Part = |own| Some(own.interval(0.95).ok()?.lower());
const UPPER: Part = |own| Some(own.interval(0.95).ok()?.upper());

fn parts(table: &MarginTable, parts: &[Part]) -> Vec<Option<f64>> {
    parts.iter().flat_map(|part| table.iter().map(part)).collect()
}

fn estimates(table: funigirls::Result<MarginTable>) -> Vec<Option<f64>> {
    parts(&table.unwrap(), &ESTIMATES)
}

#[test]
fn means_and_pairs_are_those_of_emmeans() {
    let (panel, expected) = (data("panel"), recorded("margins"));
    let fit = Glm::binomial()
        .on(&panel)
        .fit(&formula!(hit ~ a * poly(x, 2) + choice + scale(z)))
        .unwrap();
    let (margins, tested) =
        (Margins::of(&fit), [Margin::value, Margin::std_error, Margin::p_value]);
    expected.check(
        "means",
        parts(&margins.means(["a"]).unwrap(), &[Margin::value, Margin::std_error, LOWER, UPPER]),
        1e-7,
    );
    expected.check("held", estimates(margins.clone().at("x", [0.1, 0.9]).means(["a", "x"])), 1e-7);
    let means = margins.means(["choice"]).unwrap();
    expected.check("tukey z", parts(&means.pairs(Adjustment::Tukey).unwrap(), &tested), 1e-6);
    expected.check(
        "differences",
        parts(&means.differences(Adjustment::Holm).unwrap(), &tested),
        1e-6,
    );
    let robust = margins.on_link_scale().covariance(&fit.sandwich(Sandwich::Hc1).unwrap());
    expected.check("sandwich", estimates(robust.means(["a"])), 1e-7);

    let fit = Glm::normal()
        .on(&panel)
        .weights("time")
        .fit(&formula!(wavy ~ (a + choice + factor(hit))^2))
        .unwrap();
    for (name, averaging) in [
        ("proportional", Averaging::Proportional),
        ("outer", Averaging::Outer),
        ("cells", Averaging::Cells),
    ] {
        expected.check(name, estimates(Margins::of(&fit).averaging(averaging).means(["a"])), 1e-9);
    }

    let few = panel.take(&Vec::from_iter(0..40)).unwrap();
    let margins =
        Margins::of(&Glm::normal().on(&few).fit(&formula!(wavy ~ a * choice + x)).unwrap());
    let pairs =
        margins.clone().by("a").means(["choice"]).unwrap().pairs(Adjustment::Tukey).unwrap();
    // R's own quantiles of the range are right to about four digits.
    within(
        parts(&pairs, &[Margin::value, Margin::std_error, Margin::p_value, LOWER]),
        expected.get("tukey t"),
        1e-5,
    );
    let pairs = margins.means(["a"]).unwrap().pairs(Adjustment::Holm).unwrap();
    expected.check("holm", parts(&pairs, &[Margin::value, Margin::p_value, UPPER]), 1e-8);
}

#[test]
fn the_means_of_ratings_smooths_and_random_effects_are_those_of_emmeans() {
    let (panel, expected) = (data("panel"), recorded("margins"));
    let ratings = Ordinal::logit().on(&panel).fit(&formula!(grade ~ x + a)).unwrap();
    expected.check("ordinal", estimates(Margins::of(&ratings).means(["a"])), 1e-5);
    let mixed = |formula| Margins::of(&Mixed::new(Glm::normal()).on(&panel).fit(&formula).unwrap());
    expected.check(
        "smooth",
        estimates(
            mixed(formula!(wavy ~ s(x, bs = "cr") + a)).at("x", [0.2, 0.7]).means(["x", "a"]),
        ),
        1e-4,
    );
    expected.check(
        "random",
        estimates(mixed(formula!(sales ~ x + a + (1 | firm))).means(["a"])),
        1e-5,
    );
}

/// The mean of the predictions, or of the first category's probabilities.
fn mean_prediction(model: &SavedModel, rows: &Frame, is_categorical: bool) -> f64 {
    let all = if is_categorical {
        let all = model.predict_probabilities(rows).unwrap();
        numbers(&all, all.column_names()[0])
    } else {
        model.predict(rows).unwrap()
    };
    all.iter().sum::<f64>() / all.len() as f64
}

/// The model with one of its predictors' coefficients moved.
fn moved(fit: &AnyFit, place: usize, by: f64) -> SavedModel {
    let mut document: serde_json::Value =
        serde_json::from_str(&fit.to_saved().to_json().unwrap()).unwrap();
    let predictors = document["predictors"].as_array_mut().unwrap().iter_mut();
    let own =
        predictors.flat_map(|own| own["coefficients"].as_array_mut().unwrap()).nth(place).unwrap();
    *own = (own.as_f64().unwrap() + by).into();
    SavedModel::from_json(&document.to_string()).unwrap()
}

#[test]
fn effects_are_differences_of_predictions_for_every_kind_of_fit() {
    let panel = data("panel").take(&Vec::from_iter(0..300)).unwrap();
    let varying = Beta::new(Link::probit()).vary("precision", term!(x));
    let cases = [
        (
            AnyModel::new(Glm::poisson()),
            "count ~ bs(x, df = 5) * a + I(x^2 * z) + offset(log1p(x))",
        ),
        (
            AnyModel::new(Glm::binomial()),
            "hit ~ ns(x, df = 3):poly(x + z, 2) + scale(sqrt(x + 1)) + pmin(x, 0.5005) + a",
        ),
        (
            AnyModel::new(Glm::normal()),
            "wavy ~ sin(x) + ifelse(z > 0, exp(x), 1 / (x + 1)) + I(2^x - abs(x - 2)) + plogis(x * u) + a",
        ),
        (
            AnyModel::new(ParametricGlm::new(
                Family::gamma(),
                funigirls::ParametricLink::box_cox(),
            )),
            "cost ~ x + a",
        ),
        (AnyModel::new(Zeros::inflated(Glm::poisson(), term!(x))), "visits ~ x + a"),
        (AnyModel::new(varying), "share ~ x + a"),
        (AnyModel::new(Latent::normal(Glm::poisson())), "orders ~ x + a"),
        (AnyModel::new(Censored::weibull()), "cost ~ x + a"),
        (AnyModel::new(Multinomial::logit()), "choice ~ x + a"),
        (AnyModel::new(Ordinal::probit()), "grade ~ x + a"),
        (AnyModel::new(Penalised::elastic_net(Glm::binomial(), 0.5).lambda(0.01)), "hit ~ x + a"),
        (AnyModel::new(Mixed::new(Glm::poisson())), "count ~ s(x, by = a) + te(x, z) + a"),
        (AnyModel::new(Mixed::new(Glm::poisson())), "count ~ x + a | year"),
    ];
    let shifted = |by: f64| {
        panel.with_column("x", numbers(&panel, "x").iter().map(|x| x + by).collect_vec()).unwrap()
    };
    let at = |level: &str| panel.with_column("a", vec![level; 300]).unwrap();
    for (model, formula) in cases {
        let fit = model.on(&panel).fit(&formula.parse().unwrap()).unwrap();
        let is_categorical = formula.starts_with(['g']) || formula.starts_with("choice");
        let effects = |model: &SavedModel| {
            let mean = |rows: Frame| mean_prediction(model, &rows, is_categorical);
            [(mean(shifted(1e-5)) - mean(shifted(-1e-5))) / 2e-5, mean(at("a2")) - mean(at("a1"))]
        };
        let found = ["x", "a"].map(|name| Margins::of(&fit).effect(name).unwrap()[0].clone());
        compare(
            formula,
            &found.each_ref().map(Margin::value).flat(),
            &effects(&fit.to_saved()),
            1e-6,
        );
        if fit.formula().is_mixed() || fit.coefficients()[0].std_error().is_none() {
            assert_eq!(found[0].std_error().is_some(), formula.contains("s(x"), "{formula}");
            continue;
        }
        // Standard errors by the delta method, from differences. A constant parameter may be saved as its logarithm.
        let (all, covariance) = (fit.estimates(), fit.estimates().covariance());
        let gradient = |(place, own): (usize, &funigirls::Estimate)| {
            let step = 1e-3 * own.std_error().unwrap().min(1.0);
            let inner = if own.name() == "scale" { own.value().unwrap().recip() } else { 1.0 };
            let [up, down] = [step, -step].map(|by| effects(&moved(&fit, place, by)));
            [0, 1].map(|k| inner * (up[k] - down[k]) / (2.0 * step))
        };
        if fit.to_saved().to_json().unwrap().matches(r#""shifts":["#).count() > 1
            || formula.starts_with("count")
        {
            let used = all.iter().take(if formula.starts_with("share") { 4 } else { all.len() });
            let gradients = used.enumerate().map(gradient).collect_vec();
            let pairs =
                || gradients.iter().enumerate().cartesian_product(gradients.iter().enumerate());
            let errors = [0, 1].map(|k| {
                pairs().map(|((i, a), (j, b))| a[k] * b[k] * covariance[(i, j)]).sum::<f64>().sqrt()
            });
            compare(formula, &found.each_ref().map(Margin::std_error).flat(), &errors, 1e-3);
        }
    }
}

#[test]
fn margins_beside_absorbed_factors_are_those_of_the_factors_columns() {
    let panel = data("panel").take(&Vec::from_iter(0..300)).unwrap();
    // The first column of the second is aliased with the absorbed factor.
    for (glm, terms) in [(Glm::normal(), "x + a + z"), (Glm::poisson(), "sqrt(year) + x * a + z")] {
        let fit = |formula: String| {
            Mixed::new(glm.clone()).on(&panel).fit(&formula.parse().unwrap()).unwrap()
        };
        let fits = [
            fit(format!("count ~ {terms} | year")),
            fit(format!("count ~ factor(year) + {terms}")),
        ];
        let [found, expected] = fits.map(|fit| {
            let margins = Margins::of(&fit).on_link_scale();
            ["x", "a", "z"].map(|name| estimates(margins.effect(name))).concat()
        });
        assert!(expected.iter().all(Option::is_some));

        compare(terms, &found.flat(), &expected.flat(), 1e-6);
    }
}

#[test]
fn effects_through_a_power_link_follow_the_units_of_the_response() {
    let panel = data("panel").take(&Vec::from_iter(0..300)).unwrap();
    let model = ParametricGlm::new(Family::gamma(), funigirls::ParametricLink::box_cox());
    let [small, large] = [1.0, 1e7].map(|unit| {
        let sizes = izip!(numbers(&panel, "x"), numbers(&panel, "u"), numbers(&panel, "z"))
            .enumerate()
            .map(|(row, (x, u, z))| {
                unit * (2.0 + 5.0 * x + 0.3 * u + 0.2 * z) * (1.0 + 0.1 * (row as f64).sin())
            });
        let table = panel.with_column("size", sizes.collect_vec()).unwrap();
        let fit = model.on(&table).fit(&formula!(size ~ x + u + z)).unwrap();
        estimates(Margins::of(&fit).effects()).flat().iter().map(|own| own / unit).collect_vec()
    });
    near(large, small, 1e-4);
}

#[test]
fn an_offset_is_held_at_the_mean_exposure_unless_it_is_set() {
    let table = frame!(
        claims = [42, 37, 1, 101, 73, 14],
        n = [500, 1200, 100, 400, 500, 300],
        size = ["S", "M", "L", "S", "M", "L"],
        age = [1, 1, 1, 2, 2, 2],
    );
    let margins = Margins::of(
        &Glm::poisson()
            .on(&table)
            .fit(&formula!(claims ~ size + factor(age) + offset(log(n))))
            .unwrap(),
    );
    let value = |table: &MarginTable, name| table.named(name).unwrap().value();
    let (counts, rates) =
        (margins.means(["size"]).unwrap(), margins.at("n", [1]).means(["size"]).unwrap());
    within([value(&counts, "S"), value(&counts, "M")], [69.3, 34.6], 0.05);
    within(["S", "M", "L"].map(|name| value(&rates, name)), [0.1385, 0.0693, 0.0237], 5e-5);
    within(
        value(&rates.differences(Adjustment::Unadjusted).unwrap(), "M - S"),
        0.0693 - 0.1385,
        1e-4,
    );
}

#[test]
fn a_mean_that_needs_an_empty_cell_says_so() {
    let breaks = data("warpbreaks").filter(term!(I(wool == "A" | tension != "L"))).unwrap();
    for model in [
        AnyModel::new(Glm::poisson()),
        AnyModel::new(Mixed::new(Glm::normal())),
        AnyModel::new(Censored::weibull()),
    ] {
        let margins =
            Margins::of(&model.on(&breaks).fit(&formula!(breaks ~ wool * tension)).unwrap());
        let means = margins.means(["tension"]).unwrap();
        assert_eq!(
            means.iter().map(|own| (own.name(), own.value().is_some())).collect_vec(),
            [("H", true), ("L", false), ("M", true)]
        );
        assert!(means.to_string().contains("L        not estimable"), "{means}");
        let pairs = means.pairs(Adjustment::Tukey).unwrap();
        assert_eq!(
            pairs.iter().map(|own| own.p_value().is_some()).collect_vec(),
            [false, true, false]
        );
        assert!(margins.effect("wool").unwrap()[0].value().is_none());
        assert!(
            margins
                .averaging(Averaging::Cells)
                .means(["tension"])
                .unwrap()
                .iter()
                .all(|own| own.value().is_some())
        );
    }
}

#[test]
fn weights_reach_every_average_and_grouped_rows_match_expanded_ones() {
    let grouped =
        frame!(s = [120, 320, 90], n = [600, 400, 300], g = ["a", "b", "a"], x = [0, 0, 2]);
    let expanded = frame!(
        y = [1, 0, 1, 0, 1, 0],
        count = [120, 480, 320, 80, 90, 210],
        g = ["a", "a", "b", "b", "a", "a"],
        x = [0, 0, 0, 0, 2, 2]
    );
    let by_trials =
        Margins::of(&Glm::binomial().on(&grouped).fit(&formula!(trials(s, n) ~ g + x)).unwrap())
            .weighted();
    let by_rows = Margins::of(
        &Glm::binomial().on(&expanded).frequencies("count").fit(&formula!(y ~ g + x)).unwrap(),
    );
    near(estimates(by_trials.effects()), estimates(by_rows.effects()), 1e-8);
    near(estimates(by_trials.means(["g"])), estimates(by_rows.means(["g"])), 1e-8);
    near(by_rows.predictions([]).unwrap()[0].value(), 530.0 / 1300.0, 1e-10);

    let two = frame!(y = [0.2, 0.8], n = [600, 400], g = ["a", "b"]);
    let margins =
        Margins::of(&Glm::normal().on(&two).frequencies("n").fit(&formula!(y ~ g)).unwrap());
    near(
        [Averaging::Equal, Averaging::Proportional]
            .map(|own| margins.clone().averaging(own).means([]).unwrap()[0].value()),
        [0.5, 0.44],
        1e-12,
    );
}

#[test]
fn centring_a_column_changes_nothing() {
    let (panel, formula) = (data("panel"), formula!(hit ~ x * z));
    let effects = |x: f64, z: f64| {
        let shifted =
            |name, by: f64| numbers(&panel, name).iter().map(|own| own + by).collect_vec();
        let table = frame!(x = shifted("x", x), z = shifted("z", z), hit = shifted("hit", 0.0));
        estimates(Margins::of(&Glm::binomial().on(&table).fit(&formula).unwrap()).effects())
    };
    near(effects(45.0, 200.0), effects(0.0, 0.0), 1e-8);
}

#[test]
fn grids_groups_and_contrasts_are_averages_of_predictions() {
    let panel = data("panel");
    let fit =
        Glm::binomial().on(&panel).fit(&formula!(hit ~ x * a + I(won > 0) + cut(z, 3))).unwrap();
    let (margins, saved) = (Margins::of(&fit), fit.to_saved());
    let mean = |rows: &Frame, x: f64| {
        mean_prediction(&saved, &rows.with_column("x", vec![x; rows.n_rows()]).unwrap(), false)
    };
    let grid = margins.clone().at("x", [0.0, 0.5, 1.0]).by("a").predictions([]).unwrap();
    for (level, rows) in panel.split_by("a").unwrap() {
        near(
            grid.named(&format!("0.5, {}", level.unwrap())).unwrap().value(),
            mean(&rows, 0.5),
            1e-12,
        );
    }
    near(
        margins.contrast("x", [0.2, 0.6]).unwrap().named("x[0.6 - 0.2]").unwrap().value(),
        mean(&panel, 0.6) - mean(&panel, 0.2),
        1e-10,
    );
    let names = margins
        .effects()
        .unwrap()
        .iter()
        .map(|own| own.name().split(' ').next().unwrap().to_owned())
        .collect_vec();
    assert!(
        izip!(&names, ["x", "a[a2", "a[a3", "won[", "z["])
            .all(|(name, start)| name.starts_with(start)),
        "{names:?}"
    );
    for table in [
        grid,
        margins.effects().unwrap(),
        margins.means(["a"]).unwrap().pairs(Adjustment::Holm).unwrap(),
    ] {
        assert!(Plot::margins(&table, 0.9).unwrap().to_svg().unwrap().contains("a2"));
        assert_eq!(table.to_frame(0.9).unwrap().n_rows(), table.len());
    }
}

#[test]
fn bad_requests_name_what_is_wrong() {
    let panel = data("panel");
    let fit = |formula| Glm::binomial().on(&panel).fit(&formula).unwrap();
    let margins = Margins::of(&fit(formula!(hit ~ x + a)));
    refused(margins.means(["aa"]), &["`aa`", "did you mean `a`"]);
    refused(margins.clone().at("a", ["a4"]).means(["a"]), &["level `a4`"]);
    refused(margins.clone().at("x", ["high"]).effects(), &["`x`", "text"]);
    refused(margins.clone().at("x", [f64::NAN]).effects(), &["`x`", "missing"]);
    refused(margins.clone().across("a", 5).effects(), &["`a`", "number"]);
    refused(margins.clone().by("x").effects(), &["`x`", "factor"]);
    refused(margins.contrast("x", [1]), &["two or more"]);
    refused(margins.means(["x"]).unwrap().pairs(Adjustment::Tukey), &["no two rows"]);
    refused(
        margins.covariance(fit(formula!(hit ~ z + a)).coefficients()).effects(),
        &["other estimates"],
    );
}
