//! Smooths that choose their own smoothness.

use funigirls::inference::Residual;
use funigirls::models::Mixed;
use funigirls::prelude::*;
use funigirls::report::Page;
use itertools::{Itertools, izip};
use rayon::prelude::*;

use crate::support::*;
use funigirls::kit::{Basis, BasisFunctions};
use funigirls::store::SavedModel;

fn additive() -> Mixed {
    Mixed::new(Glm::normal())
}

#[test]
fn smooths_are_those_of_mgcv_within_the_data_and_beyond() {
    let (panel, expected) = (data("panel"), recorded("mixed"));
    let fit =
        additive().on(&panel).fit(&formula!(wavy ~ s(x, bs = "cr") + s(u, bs = "ps") + z)).unwrap();
    let beyond = fit.predict(&frame!(x = [0.5, 2.0, 3.0], u = [6; 3], z = [0; 3])).unwrap();
    let df = fit.smooths().iter().map(|own| own.effective_df()).collect();
    expected.check("smooths", [vec![fit.deviance()], df, beyond].concat(), 1e-4);
    let fit = additive().on(&panel).fit(&formula!(wavy ~ s(x, z))).unwrap();
    expected.check("surface", [fit.deviance(), fit.effective_df()], 1e-4);
    let gamma = Mixed::new(Glm::gamma().link(Link::log()));
    let fit = gamma.on(&panel).weights("time").fit(&formula!(cost ~ s(x))).unwrap();
    expected.check("weighted gamma", [fit.deviance(), fit.effective_df()], 1e-3);
    let fit = Mixed::new(Glm::poisson())
        .on(&panel)
        .fit(&formula!(count ~ s(x) + (1 | firm) + a))
        .unwrap();
    let given_effects =
        fit.residuals(Residual::Deviance).unwrap().iter().map(|own| own * own).sum();
    expected.check("together", [given_effects, fit.effective_df()], 1e-3);
}

#[test]
fn bands_cover_and_a_smooth_of_noise_has_nearly_uniform_p_values() {
    let trial = |seed: u64| {
        let mut random = Random::new(seed);
        let (x, noise) =
            (Vec::from_iter((0..150).map(|row| f64::from(row) / 25.0)), random.normals(150));
        let y =
            izip!(&x, random.normals(150)).map(|(x, error)| x.sin() + 0.5 * error).collect_vec();
        let table = frame!(x = x.clone(), noise = noise, y = y);
        let fit = additive()
            .on(&table)
            .fit(&formula!(y ~ s(x, bs = "cr") + s(noise, bs = "cr")))
            .unwrap();
        let bands = fit.predict_intervals(&table, 0.95).unwrap().into_iter().flatten();
        let covered =
            izip!(bands, &x).filter(|(band, x)| (band.lower()..band.upper()).contains(&x.sin()));
        (covered.count() as f64 / 150.0, fit.smooths()[1].p_value().unwrap())
    };
    let (coverage, p): (Vec<f64>, Vec<f64>) = (0..300_u64).into_par_iter().map(trial).unzip();
    within(coverage.iter().sum::<f64>() / 300.0, 0.95, 0.025);
    let below = |level: f64| p.iter().filter(|&&p| p < level).count() as f64 / 300.0;
    within(below(0.05), 0.05, 0.035);
    // Away from the tail the test is not quite uniform, in mgcv too.
    within([below(0.25), below(0.5), below(0.75)], recorded("mixed").get("noise"), 0.09);
}

#[test]
fn the_curve_ignores_the_scale_of_weights_and_of_its_variable() {
    let cycle = data("mcycle");
    let plain = additive().on(&cycle).fit(&formula!(accel ~ s(times))).unwrap();
    let scaled = additive()
        .on(&cycle)
        .weights(term!(I(0 * times + 10)))
        .fit(&formula!(accel ~ s(1e-6 * times + 1)))
        .unwrap();
    within(scaled.fitted_values(), plain.fitted_values(), 1e-4);
}

#[test]
fn lines_parabolas_and_smooths_rank_by_what_is_true() {
    let formulas = [formula!(y ~ x), formula!(y ~ poly(x, 2)), formula!(y ~ s(x))];
    for (truth, formula) in izip!([|x| x, |x| x * x, |x: f64| (2.5 * x).sin()], &formulas) {
        let mut random = Random::new(1);
        let x = random.normals(300);
        let y =
            izip!(&x, random.normals(300)).map(|(&x, error)| truth(x) + 0.5 * error).collect_vec();
        let ranking = additive()
            .on(&frame!(x = x, y = y))
            .fit_all(&formulas)
            .unwrap()
            .rank(&Criterion::aic())
            .unwrap();
        let score = ranking.iter().find(|own| own.fit().formula() == formula).unwrap().score();
        within(score, ranking[0].score(), 1.0);
    }
}

#[test]
fn a_whole_smooth_can_shrink_away() {
    let x = Vec::from_iter((0..60).map(f64::from));
    let y = Vec::from_iter((0..60).map(|row| [1, -1, -1, 1][row % 4]));
    let df =
        |model: Mixed| model.fit(&design!(y ~ s(x)).unwrap()).unwrap().smooths()[0].effective_df();
    within([df(additive()), df(additive().shrink_smooths())], [1.0, 0.0], 0.01);
}

#[test]
fn a_small_basis_is_flagged_and_the_curve_is_drawn() {
    let cycle = data("mcycle");
    let fit = |formula| additive().on(&cycle).fit(&formula).unwrap();
    warns(&fit(formula!(accel ~ s(times, k = 5))), &["s(times", "k"]);
    let ample = fit(formula!(accel ~ s(times, k = 20)));
    assert_eq!(ample.warnings(), []);
    assert!(Page::blocks(&ample, 0.95).unwrap().to_svg().unwrap().contains("s(times"));
}

#[test]
fn what_cannot_be_smoothed_is_named() {
    let panel = data("panel");
    let fit = |formula| additive().on(&panel).fit(&formula);
    refused(fit(formula!(wavy ~ s(0 * x))), &["s(0 * x)"]);
    refused(fit(formula!(wavy ~ s(won, bs = "cr"))), &["s(won", "distinct"]);
    refused(fit(formula!(wavy ~ s(a))), &["s(a)", "factor"]);
    refused(Glm::normal().on(&panel).fit(&formula!(wavy ~ s(x))), &["s(x)", "Mixed"]);
}

#[test]
fn a_fit_through_every_row_is_refused() {
    let table = frame!(x = [1, 2, 3, 4], y = [1, 4, 9, 16], z = [0, 1, 0, 0], w = [2, 7, 1, 8]);
    let fit = |formula| additive().on(&table).fit(&formula);
    refused(
        fit(formula!(y ~ z + w + s(x, k = 3, bs = "cr"))),
        &["without a penalty", "dispersion"],
    );
    refused(fit(formula!(y ~ s(x, k = 4, bs = "cr"))), &["every row", "dispersion"]);
}

/// A line that bends at each whole multiple of a width, with a penalty on the bends.
struct Bends;

impl Basis for Bends {
    fn name(&self) -> String {
        "bends".into()
    }

    fn learn(&self, variables: &[&[f64]], size: usize) -> Result<Vec<f64>, String> {
        let width = variables[0].iter().copied().fold(0.0, f64::max) / (size - 1) as f64;
        (width > 0.0)
            .then(|| (0..size - 1).map(|k| k as f64 * width).collect())
            .ok_or("needs a positive variable".into())
    }

    fn functions(&self, learnt: &[f64], _: usize) -> Option<BasisFunctions> {
        let (knots, size) = (learnt.to_vec(), learnt.len() + 1);
        let penalty = funigirls::faer::Mat::from_fn(size, size, |i, j| f64::from(i == j && i > 1));
        Some(BasisFunctions::new(penalty, 2, move |x, out| {
            out[0] = 1.0;
            izip!(&mut out[1..], &knots).for_each(|(out, knot)| *out = (x[0] - knot).max(0.0));
        }))
    }
}

#[test]
fn a_basis_of_your_own_is_fitted_as_mgcv_fits_its_columns_and_is_saved() {
    let (cycle, model) = (data("mcycle"), additive().basis(Bends));
    let fit =
        model.clone().on(&cycle).fit(&formula!(accel ~ s(times, bs = "bends", k = 12))).unwrap();
    recorded("mixed").check(
        "bends",
        [&[fit.deviance()], &fit.fitted_values()[50..53]].concat(),
        1e-5,
    );
    let loaded = SavedModel::from_json(&fit.to_saved().to_json().unwrap()).unwrap();
    refused(loaded.predict(&cycle), &["bends", "with_basis"]);
    near(loaded.with_basis(Bends).unwrap().predict(&cycle), fit.fitted_values(), 1e-9);
    refused(
        model.on(&cycle).fit(&formula!(accel ~ s(0 - times, bs = "bends"))),
        &["times", "positive variable"],
    );
}
