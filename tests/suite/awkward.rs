//! Small awkward tables through every model: an error or a sound fit, and never a panic.
//!
//! `FUZZ_ROUNDS=10000 cargo test --release --test suite awkward` goes further.

use std::fmt::Display;
use std::panic::{AssertUnwindSafe, catch_unwind};

use funigirls::prelude::*;
use funigirls::*;

use crate::support::*;

/// A column of one of several unhelpful kinds.
fn awkward(random: &mut Random, rows: usize) -> Vec<f64> {
    let (kind, gap) = (random.below(10), random.below(6 * rows));
    let value = |(row, z): (usize, f64)| match kind {
        _ if row == gap => f64::NAN,
        0 => 0.0,
        1 => 1.0,
        2 => f64::from(z > 0.0),
        3 => row as f64 + 1.0,
        4 => z,
        5 => (6.0 * z).exp(),
        6 => 1e9 + z,
        7 => (3.0 * z).exp().floor(),
        _ => (1.0 + 0.7 * z).exp().ceil(),
    };
    random.normals(rows).into_iter().enumerate().map(value).collect()
}

fn table(random: &mut Random) -> Frame {
    let rows = [1, 2, 3, 4, 6, 9, 14, 24][random.below(8)];
    let levels = 1 + random.below(4);
    frame!(
        y = awkward(random, rows),
        x = awkward(random, rows),
        z = awkward(random, rows),
        event = Vec::from_iter((0..rows).map(|_| random.below(3) > 0)),
        g = Vec::from_iter((0..rows).map(|row| format!("g{}", row % levels))),
        time = Vec::from_iter((0..rows).map(|row| 1 + row / levels)),
    )
}

struct Trial {
    table: Frame,
    terms: &'static str,
}

impl Trial {
    /// The fit, if there is one, once all that any fit offers has been asked of it.
    fn fit<M: Model<Fit: Display + Refit + Save>>(
        &self,
        model: M,
        response: &str,
    ) -> Option<M::Fit> {
        let formula: Formula = format!("{response} ~ {}", self.terms).parse().unwrap();
        let fit = model.on(&self.table).fit(&formula).ok()?;
        let summary = fit.to_string();
        let estimates = fit.estimates();
        let numbers =
            estimates.iter().flat_map(|own| [own.value(), own.std_error(), own.p_value()]);
        let mut numbers = numbers.chain([Some(fit.deviance()), fit.aic(), fit.dispersion()]);
        assert!(numbers.all(|number| !number.is_some_and(f64::is_nan)), "{summary}");
        let saved = SavedModel::from_json(&fit.to_saved().to_json().unwrap()).unwrap();
        let _ = (
            saved.predict(&self.table),
            saved.to_string(),
            fit.delete(&[0]),
            fit.variance_inflation(),
        );
        let _ = estimates.last().map(|last| fit.test_value(last.name(), 0.5));
        let _ = Plot::estimates(estimates, 0.9).map(|plot| (plot.to_svg(), plot.to_string()));
        let _ = model.on(&self.table).drop1(&formula).map(|tests| tests.to_string());
        Some(fit)
    }
}

fn influence(fit: &impl Influence) {
    let _ = (
        fit.leverage(),
        fit.one_step_changes(),
        fit.one_step_deviances(),
        fit.delete_one_step(&[0]),
    );
    let _ = (fit.sandwich(Sandwich::Hc3), Plot::influence(fit).to_svg());
}

fn diagnose(fit: &(impl Diagnostics + Influence)) {
    influence(fit);
    let _ = [Residual::Anscombe, Residual::Studentised, Residual::Quantile(1)]
        .map(|kind| fit.residuals(kind));
    let _ = (fit.diagnostics(), fit.simulate(1), fit.goodness_of_fit(), fit.overdispersion_test());
    let _ = Page::diagnostics(fit).map(|page| (page.to_svg(), page.to_string()));
}

fn glm(trial: &Trial, random: &mut Random) -> Option<()> {
    let families = [
        Glm::normal(),
        Glm::binomial(),
        Glm::poisson(),
        Glm::gamma(),
        Glm::inverse_gaussian(),
        Glm::quasi_poisson(),
        Glm::negative_binomial(),
        Glm::tweedie(),
        Glm::poisson().firth(),
        Glm::binomial().firth(),
    ];
    let links = ["identity", "log", "probit", "cloglog", "cauchit", "sqrt", "inverse"];
    let link = links.get(random.below(14)).map(|name| name.parse().unwrap());
    let model = link.into_iter().fold(families[random.below(10)].clone(), Glm::link);
    let response = ["y", "y", "event", "cbind(y, z)"][random.below(4)];
    let fit = trial.fit(model.clone(), response)?;
    diagnose(&fit);
    let _ = (fit.link_test(), fit.partial_residuals(), Plot::curve(&fit, "x", 0.9));
    let _ =
        fit.predict(&trial.table).map(|new| (new.intervals(0.9), new.prediction_intervals(0.9)));
    let _ = fit
        .heterogeneity()
        .map(|own| (own.test(0.0).map(|test| test.power(0.05, 1.0)), own.iterated(0.5)));
    if fit.converged() {
        let _ = fit.profile("x", 0.9).map(|profile| Plot::profile(&profile).to_svg());
    }
    let on = model.on(&trial.table);
    let _ = on.stepwise(fit.formula()).run().map(|path| path.to_string());
    let _ = on
        .best_subsets(fit.formula())
        .best(3)
        .map(|best| best.average().map(|own| own.coefficients()));
    let _ = on.cross_validation(&Folds::new(2, 1)).map(|criterion| criterion.score(&fit));
    let _ = on.bootstrap(fit.formula(), 3, 1, |fit| fit.estimate("x")).map(|own| own.interval(0.9));
    let _ = model.on_chunks(&|| [Ok(trial.table.clone())]).fit(fit.formula());
    Some(())
}

fn other_model(trial: &Trial, random: &mut Random) -> Option<()> {
    let (kind, pick) = (random.below(9), random.below(60));
    let (family, response) =
        [(Family::normal(), "y"), (Family::poisson(), "y"), (Family::binomial(), "event")]
            [pick % 3]
            .clone();
    let plain = Glm::new(family.clone());
    match kind {
        0 => diagnose(&trial.fit(DoubleGlm::new(plain, "z"), response)?),
        1 => {
            use ParametricLink as L;
            let links = [L::box_cox(), L::logistic(), L::generalised_logistic(), L::stukel()];
            let fit = trial.fit(ParametricGlm::new(family, links[pick % 4].clone()), response)?;
            diagnose(&fit);
            let _ =
                (fit.sensitivity(Information::Observed), fit.coefficients_at_fixed_parameters());
        }
        2 => {
            let rows = trial.table.n_rows();
            let running = (0..rows).flat_map(|row| [(row, row, 1.0), (row, row / 2, 0.5)]);
            let composition = Composition::sparse(rows, rows, running).unwrap();
            diagnose(&trial.fit(CompositeGlm::new(plain, composition), response)?);
        }
        3 => {
            let laws = [Distribution::normal(), Distribution::gamma(), Distribution::weibull()];
            let components = vec![laws[pick % 3].clone(); 1 + pick % 2];
            let model = Grouped::mixture(components, "time", term!(I(time + 1))).groups("g");
            let fit = trial.fit(model, "y")?;
            let _ = (
                fit.cells(),
                fit.natural("g0"),
                Plot::histogram(&fit, "g0").map(|plot| plot.to_svg()),
            );
        }
        4 => {
            use Correlation as C;
            let structure = [C::ar1(), C::ar(2), C::uniform(), C::latent_ar1()][pick % 4].clone();
            let model = Correlated::new(plain, structure).groups("g").times("time");
            let estimator = [Estimator::Restricted, Estimator::Moments].get(pick % 5).copied();
            let fit =
                trial.fit(estimator.into_iter().fold(model, Correlated::estimator), response)?;
            let _ = (
                fit.adjusted(),
                fit.sandwich(),
                fit.autocorrelations(3),
                Criterion::qic(1.0).score(&fit),
            );
        }
        5 => {
            let models = [Censored::weibull(), Censored::normal(), Censored::exponential()];
            let response = ["Surv(y, event)", "Surv(y, z, type = \"interval2\")"][pick % 2];
            influence(&trial.fit(models[pick % 3].clone(), response)?);
        }
        6 => drop(trial.fit(RepeatedLogistic::new("g", "time"), "y")?.fitted_values()),
        _ => {
            let laws = [LatentLaw::normal(), LatentLaw::gamma()];
            let model = match kind {
                7 => Latent::normal(plain),
                _ => Latent::multiplier(laws[pick % 2].clone(), Link::log()),
            };
            let fit = trial.fit(if pick < 30 { model.groups("g") } else { model }, response)?;
            let _ = (fit.posterior(), fit.normal_residuals(), fit.simulate(1), fit.variance_test());
        }
    }
    Some(())
}

fn try_tables(attempt: fn(&Trial, &mut Random) -> Option<()>) {
    let rounds = std::env::var("FUZZ_ROUNDS").map_or(200, |rounds| rounds.parse().unwrap());
    let run = |seed| {
        let mut random = Random::new(seed);
        let terms =
            ["1", "1", "x", "x", "x + g", "x * z", "0 + x", "0", "g + offset(x)"][random.below(9)];
        let trial = Trial { table: table(&mut random), terms };
        catch_unwind(AssertUnwindSafe(|| attempt(&trial, &mut random)))
    };
    let outcomes = Vec::from_iter((0..rounds).map(run));
    let failed = Vec::from_iter((0..).zip(&outcomes).filter(|own| own.1.is_err()).map(|own| own.0));
    assert!(failed.is_empty(), "these seeds panic: {failed:?}");
    assert!(outcomes.iter().flatten().flatten().count() as u64 > rounds / 8, "too few were fitted");
}

#[test]
fn generalised_linear_models() {
    try_tables(glm);
}

#[test]
fn the_other_models() {
    try_tables(other_model);
}
