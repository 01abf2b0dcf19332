//! The installed command, as a user runs it.

use std::process::{Command, Output};

use serde_json::Value;

const CLAIMS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../examples/data/claims.csv");
const QUINE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../examples/data/quine.csv");

fn funigirls(arguments: &[&str]) -> Output {
    Command::new(env!("CARGO_BIN_EXE_funigirls")).args(arguments).output().unwrap()
}

fn json(output: &Output) -> Value {
    serde_json::from_slice(&output.stdout).unwrap()
}

#[test]
fn a_saved_fit_predicts_the_mean() {
    let text = std::fs::read_to_string(CLAIMS).unwrap();
    let costs = funigirls::data::Frame::from_csv(&text).unwrap();
    let costs = costs.column("cost").unwrap().numbers().unwrap();
    let mean = costs.iter().sum::<f64>() / costs.len() as f64;

    let folder = tempfile::tempdir().unwrap();
    let model = folder.path().join("model.json");
    let model = model.to_str().unwrap();
    let fit = funigirls(&[
        "fit", CLAIMS, "cost ~ 1", "--family", "gamma", "--link", "log", "--json", "--save", model,
    ]);
    let estimate = json(&fit)["coefficients"][0]["estimate"].as_f64().unwrap();
    assert!(fit.status.success() && (estimate - mean.ln()).abs() < 1e-9);

    let predicted = String::from_utf8(funigirls(&["predict", model, CLAIMS]).stdout).unwrap();
    let ratios =
        Vec::from_iter(predicted.lines().skip(1).map(|line| line.parse::<f64>().unwrap() / mean));
    assert!(ratios.len() == costs.len() && ratios.iter().all(|ratio| (ratio - 1.0).abs() < 1e-9));
}

#[test]
fn every_kind_of_model_is_searched_and_plotted() {
    let folder = tempfile::tempdir().unwrap();
    for (name, kind) in [
        ("plain", ["--link", "log"]),
        ("power", ["--link", "box-cox"]),
        ("latent", ["--latent", "normal"]),
    ] {
        let plot = folder.path().join(name);
        let common =
            ["fit", QUINE, "Days ~ Eth + Age", "--family", "poisson", "--select", "step", "--json"];
        let output = funigirls(&[&common[..], &kind, &["--plot", plot.to_str().unwrap()]].concat());
        assert!(json(&output)["formula"].as_str().unwrap().contains("Eth"), "{output:?}");
        assert!(std::fs::read_to_string(plot).unwrap().contains("<svg"));
    }
}

#[test]
fn a_failure_is_json_and_a_status() {
    for arguments in [&["fit", CLAIMS, "cots ~ 1", "--json"][..], &["fit", "--json"]] {
        let output = funigirls(arguments);
        assert!(
            output.status.code() == Some(1) && json(&output)["error"].is_string(),
            "{output:?}"
        );
    }
}

const PANEL: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../examples/data/panel.csv");

#[test]
fn categories_are_fitted_saved_and_predicted_by_name() {
    let folder = tempfile::tempdir().unwrap();
    let model = folder.path().join("model.json");
    let model = model.to_str().unwrap();
    let fit = funigirls(&[
        "fit",
        PANEL,
        "choice ~ x + z + a",
        "--family",
        "multinomial",
        "--json",
        "--save",
        model,
    ]);
    // From nnet::multinom(choice ~ x + z + a, panel).
    assert!((json(&fit)["log_likelihood"].as_f64().unwrap() + 1060.914598).abs() < 1e-5);
    let table = |flags: &[&str]| {
        String::from_utf8(funigirls(&[&["predict", model, PANEL], flags].concat()).stdout).unwrap()
    };
    let (likeliest, probabilities) = (table(&[]), table(&["--probabilities"]));
    let levels = Vec::from_iter(probabilities.lines().next().unwrap().split(','));
    assert!(levels.len() == 4 && likeliest.lines().skip(1).all(|level| levels.contains(&level)));
    let refusal =
        funigirls(&["fit", PANEL, "grade ~ x", "--family", "ordinal", "--hurdle", "z", "--json"]);
    assert_eq!(json(&refusal)["error"], "the ordinal family does not take --hurdle");
}

#[test]
fn penalties_are_given_or_chosen() {
    let fit = |flags: &[&str]| {
        json(&funigirls(
            &[&["fit", PANEL, "won ~ x + z + u + a", "--family", "binomial", "--json"], flags]
                .concat(),
        ))
    };
    // From glmnet with alpha = 0 and lambda = 0.1.
    assert!(
        (fit(&["--lambda", "0.1", "--alpha", "0"])["deviance"].as_f64().unwrap() - 1195.632114)
            .abs()
            < 1e-5
    );
    let (chosen, refitted) = (fit(&["--select", "lasso"]), fit(&["--select", "lasso", "--refit"]));
    assert!(
        chosen["coefficients"][0]["p_value"].is_null()
            && refitted["deviance"].as_f64() < chosen["deviance"].as_f64()
    );
    assert!(fit(&["--select", "step", "--criterion", "cv"])["converged"] == true);
    assert!(fit(&["--lambda", "-1"])["error"].as_str().unwrap().contains("negative"));
}

#[test]
fn standard_input_is_a_table_and_margins_follow_the_fit() {
    let mut command = Command::new(env!("CARGO_BIN_EXE_funigirls"));
    command.args([
        "fit",
        "-",
        "Days ~ Eth",
        "--family",
        "poisson",
        "--means",
        "Eth",
        "--effects",
        "--json",
    ]);
    let margins =
        json(&command.stdin(std::fs::File::open(QUINE).unwrap()).output().unwrap())["margins"]
            .clone();
    // The mean days absent are 1465 / 69 and 938 / 77.
    let (first, second) = (1465.0 / 69.0, 938.0 / 77.0);
    for (place, (name, value)) in
        [("A", first), ("N", second), ("Eth[N - A]", second - first)].into_iter().enumerate()
    {
        assert!(
            margins[place]["name"] == name
                && (margins[place]["estimate"].as_f64().unwrap() - value).abs() < 1e-8,
            "{margins}"
        );
    }
}

#[test]
fn a_plot_that_cannot_be_written_is_refused_before_the_fit() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("plot.png");
    let output = funigirls(&["fit", QUINE, "Days ~ Eth", "--plot", file.to_str().unwrap()]);
    assert!(!output.status.success() && output.stdout.is_empty() && !file.exists());
    assert!(String::from_utf8(output.stderr).unwrap().contains("SVG, and not png"));
}
