//! Fits against R's `glm`.

use funigirls::prelude::*;
use funigirls::{Estimate, Variance};

use crate::support::*;

#[track_caller]
fn check_statistics(r: &Recorded, name: &str, fit: &Fit) {
    let table: Vec<Estimate> =
        fit.coefficients().iter().filter(|row| row.value().is_some()).cloned().collect();
    let statistics = (
        (values(&table), std_errors(&table)),
        [Some(fit.deviance()), fit.null_deviance(), Some(fit.pearson_chi_squared())],
        [fit.df_residual(), fit.df_null()],
        [fit.dispersion(), fit.aic(), fit.bic()],
    )
        .flat();
    let (want, p_values) = r.get(name).split_at(statistics.len());
    compare(name, &statistics, want, 1e-6);
    // A tail of 1e-200 magnifies the error in its statistic a thousandfold.
    compare(name, &Vec::from_iter(table.iter().map(Estimate::p_value)).flat(), p_values, 1e-4);
    assert!(fit.warnings().is_empty(), "{name}: {fit}");
}

#[test]
fn every_family_and_link_matches_r() {
    let r = recorded("glm");
    let cases: Vec<_> = r.0.iter().filter(|line| line.0.starts_with("case|")).collect();
    assert!(cases.len() > 25);
    for (name, _) in cases {
        let [_, table, formula, family, link, weights] = name.split('|').collect::<Vec<_>>()[..]
        else {
            panic!("{name}")
        };
        let table = data(table);
        let model = Glm::new(family.parse().unwrap()).link(link.parse().unwrap()).on(&table);
        let model = if weights.is_empty() { model } else { model.weights(weights) };
        check_statistics(&r, name, &model.fit(&formula.parse().unwrap()).unwrap());
    }
}

fn trees(glm: Glm) -> Fit {
    glm.on(&data("trees")).fit(&formula!(Volume ~ Girth + Height)).unwrap()
}

#[test]
fn power_links_and_quasi_likelihood_match_r() {
    let r = recorded("glm");
    check_statistics(&r, "power link", &trees(Glm::gamma().link(Link::power(1.0 / 3.0))));
    let cube = Family::quasi(Variance::Power(3.0));
    check_statistics(&r, "quasi cube", &trees(Glm::new(cube).link(Link::log())));
}

#[test]
fn a_family_and_link_from_closures_match_r() {
    let link = Link::from_fns("own", f64::ln, f64::exp, f64::exp);
    let family =
        Family::from_fns("own", |mu| mu.powi(3), |y, mu| (y - mu).powi(2) / (y * mu * mu), link);
    check_statistics(&recorded("glm"), "quasi cube", &trees(Glm::new(family)));
}

#[test]
fn a_fixed_dispersion_uses_z() {
    let glm = Glm::gamma().link(Link::log()).dispersion(0.05);
    let fit = glm.on(&data("trees")).fit(&formula!(Volume ~ Girth)).unwrap();
    let p_values = [fit.p_value("mean"), fit.p_value("Girth")];
    recorded("glm").check("fixed dispersion", (std_errors(fit.coefficients()), p_values), 1e-6);
}

fn new_trees() -> Frame {
    frame!(Girth = [9.0, 15.5, 22.0], Height = [90, 60, 75])
}

#[test]
fn predictions_replay_transforms_and_offsets() {
    let formula = formula!(Volume ~ bs(Girth, df = 4) + scale(Height) + offset(log(Height)));
    let fit = Glm::gamma().link(Link::log()).on(&data("trees")).fit(&formula).unwrap();
    let (r, means, links) = (
        recorded("glm"),
        fit.predict(&new_trees()).unwrap(),
        fit.predict_linear(&new_trees()).unwrap(),
    );
    r.check("predicted means", (&means[..], means.std_errors()), 1e-7);
    r.check("predicted links", (&links[..], links.std_errors()), 1e-7);
    r.check("covariance", fit.covariance(), 1e-7);
    r.check("fitted", (fit.fitted_values(), fit.linear_predictor()), 1e-8);
}

#[test]
fn intervals_match_r() {
    let fit =
        Glm::normal().on(&data("trees")).fit(&formula!(Volume ~ poly(Girth, 2) + Height)).unwrap();
    let (r, predictions) = (recorded("glm"), fit.predict(&new_trees()).unwrap());
    r.check("wald", Vec::from_iter(fit.coefficients().iter().map(|row| row.interval(0.9))), 1e-10);
    r.check("mean intervals", predictions.intervals(0.95), 1e-10);
    r.check("prediction intervals", predictions.prediction_intervals(0.95), 1e-10);
}

#[test]
fn starting_values_are_accepted_and_change_nothing() {
    let glm = Glm::gamma().link(Link::log());
    near(essentials(&trees(glm.clone().start(&[3.0, 0.0, 0.0]))), essentials(&trees(glm)), 1e-8);
}

#[test]
fn the_summary_is_aligned() {
    let fit =
        Glm::normal().on(&data("blood_pressure")).fit(&formula!(pressure ~ mean + age)).unwrap();
    let summary = "\
pressure ~ mean + age
normal, identity link; 5 observations

      estimate  std. error      t       p
mean    65.100      5.8284  11.17  0.0015
age     1.3800     0.10263  13.45  0.0009

deviance 31.600 on 3 df; null deviance 1936.0 on 4 df
dispersion 10.533; log-likelihood -11.704; AIC 29.408";
    assert_eq!(fit.to_string(), summary);
    assert_eq!(fit.display_deviance().to_string(), "deviance 31.600 on 3 df");
}

#[test]
fn derivatives_of_links_and_families_match_differences() {
    let slope = |f: &dyn Fn(f64) -> f64, x: f64| (f(x + 1e-6) - f(x - 1e-6)) / 2e-6;
    let names = [
        "identity",
        "log",
        "logit",
        "probit",
        "cloglog",
        "cauchit",
        "sqrt",
        "inverse",
        "inverse-square",
    ];
    for link in names.map(|name| name.parse().unwrap()).into_iter().chain([Link::power(0.3)]) {
        let link = link.function();
        for mean in [0.03, 0.4, 0.9] {
            let eta = link.link(mean);
            let (back, derivative) = link.inverse(eta);
            near([back.value(), back.complement()], [mean, 1.0 - mean], 1e-13);
            near(derivative, slope(&|eta| link.inverse(eta).0.value(), eta), 1e-6);
            near(link.curvature(eta), slope(&|eta| link.inverse(eta).1, eta), 1e-6);
        }
    }
    let names = ["normal", "binomial", "poisson", "gamma", "inverse-gaussian"];
    for family in names
        .map(|name| name.parse().unwrap())
        .into_iter()
        .chain([Family::quasi(Variance::Power(1.4))])
    {
        let (family, mean, at) = (family.functions(), 0.3, funigirls::Mean::new);
        near(family.variance_slope(at(mean)), slope(&|mean| family.variance(at(mean)), mean), 1e-7);
        near(
            slope(&|mean| family.deviance(0.8, at(mean)), mean),
            -2.0 * 0.5 / family.variance(at(mean)),
            1e-7,
        );
    }
}
