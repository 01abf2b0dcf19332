//! Models and fits of unlike kinds in one list, and a model of one's own among them.

use funigirls::kit::{Custom, Likelihood};
use funigirls::model::{AnyFit, AnyModel};
use funigirls::prelude::*;
use funigirls::*;
use itertools::{Itertools, izip};

use crate::support::*;

fn counts() -> [AnyModel; 3] {
    [
        AnyModel::new(Glm::poisson()),
        AnyModel::new(Glm::negative_binomial()),
        AnyModel::new(Latent::normal(Glm::poisson())),
    ]
}

#[test]
fn unlike_fits_rank_in_one_call() {
    let (quine, formula) = (data("quine"), formula!(Days ~ Eth + Age));
    let fits = Glm::poisson().on(&quine).fit_models(counts(), &formula).unwrap();
    let poisson = Glm::poisson().on(&quine).fit(&formula).unwrap();
    let shaped = Glm::negative_binomial().on(&quine).fit(&formula).unwrap();
    let latent = Latent::normal(Glm::poisson()).on(&quine).fit(&formula).unwrap();
    let ranking = fits.rank(&Criterion::aic()).unwrap();
    let scores = ranking.iter().map(|row| row.score()).collect_vec();
    near(scores, [shaped.aic(), latent.aic(), poisson.aic()], 1e-12);

    let all = fits.all().unwrap();
    assert_eq!(all[1].to_string(), shaped.to_string());
    assert_eq!(all[2].to_string(), latent.to_string());
    assert_eq!(all[2].predict(&quine).unwrap(), latent.predict(&quine).unwrap());
    assert_eq!(all[0].to_saved().to_json().unwrap(), poisson.to_saved().to_json().unwrap());
    assert_eq!(
        all[0].sandwich(Sandwich::Hc3).unwrap()[..],
        poisson.sandwich(Sandwich::Hc3).unwrap()[..]
    );
    refused(all[2].sandwich(Sandwich::Hc3), &["not defined"]);
    assert!(all[2].downcast_ref::<LatentFit>().is_some() && all[2].downcast_ref::<Fit>().is_none());
}

#[test]
fn unlike_fits_are_cross_validated_as_themselves() {
    let (quine, formula, folds) = (data("quine"), formula!(Days ~ Eth + Age), Folds::new(4, 2));
    let fitter = counts()[0].on(&quine);
    let fits = fitter.fit_models(counts(), &formula).unwrap();
    let ranking = fits.rank(&fitter.cross_validation(&folds).unwrap()).unwrap();

    let latent = Latent::normal(Glm::poisson()).on(&quine);
    let alone = latent.cross_validation(&folds).unwrap().score(&latent.fit(&formula).unwrap());
    let row = ranking.iter().find(|row| row.fit().downcast_ref::<LatentFit>().is_some());
    near(row.unwrap().score(), alone.unwrap(), 1e-9);

    let assigned = folds.assign(&quine).unwrap();
    let log_loss = |fold: usize| {
        let part = |is_held| {
            let rows = assigned.iter().positions(|&own| (own == fold) == is_held);
            quine.take(&rows.collect_vec()).unwrap()
        };
        let fit = Glm::poisson().on(&part(false)).fit(&formula).unwrap();
        izip!(numbers(&part(true), "Days"), &*fit.predict(&part(true)).unwrap())
            .map(|(y, mean)| 2.0 * (mean - y * mean.ln() + libm::lgamma(y + 1.0)))
            .sum::<f64>()
    };
    near(ranking[2].score(), (0..4).map(log_loss).sum::<f64>(), 1e-9);
}

#[test]
fn an_erased_model_is_searched_as_the_model_is() {
    let (cars, full) = (data("mtcars"), formula!(mpg ~ wt + hp + qsec + drat));
    let own = Glm::normal().on(&cars).best_subsets(&full).best(4).unwrap();
    let erased = AnyModel::new(Glm::normal()).on(&cars).best_subsets(&full).best(4).unwrap();
    assert_eq!(erased.to_string(), own.to_string());
}

#[test]
fn every_kind_has_fitted_values_and_residuals_under_one_name() {
    let (table, formula) = (data("epilepsy"), formula!(y ~ lbase + trt));
    let y = numbers(&table, "y");
    let of_counts = [
        AnyModel::new(Glm::poisson()),
        AnyModel::new(ParametricGlm::new(Family::poisson(), ParametricLink::box_cox())),
        AnyModel::new(Correlated::new(Glm::poisson(), Correlation::uniform()).groups("subject")),
        AnyModel::new(Latent::normal(Glm::poisson()).groups("subject")),
    ];
    for fit in of_counts.map(|model| model.on(&table).fit(&formula).unwrap()) {
        let means = fit.fitted_values().unwrap();
        let pearson = izip!(&y, &means).map(|(y, mean)| (y - mean) / mean.sqrt()).collect_vec();
        within(fit.residuals(Residual::Pearson).unwrap(), pearson, 1e-9);
    }
    let repeated = RepeatedLogistic::new("subject", "period").on(&table).fit(&formula).unwrap();
    let repeated = AnyFit::new(repeated);
    let raw = izip!(&y, repeated.predict(&table).unwrap()).map(|(y, mean)| y - mean).collect_vec();
    within(repeated.residuals(Residual::Response).unwrap(), raw, 1e-9);
    refused(repeated.residuals(Residual::Deviance), &["not defined"]);

    let gehan = data("gehan");
    let times = Censored::weibull().on(&gehan).fit(&formula!(Surv(weeks, relapsed) ~ group));
    let times = AnyFit::new(times.unwrap());
    near(times.fitted_values().unwrap(), times.predict(&gehan).unwrap(), 1e-12);
    refused(times.residuals(Residual::Response), &["not defined"]);
}

#[derive(Clone)]
struct Normal;

impl Likelihood for Normal {
    fn name(&self) -> String {
        "normal".into()
    }

    fn parameters(&self) -> Vec<Parameter> {
        vec![Parameter::positive("dispersion", 10.0)]
    }

    fn link(&self) -> Option<Link> {
        Some(Link::log())
    }

    fn log_likelihood(&self, case: Case, eta: f64, parameters: &[f64]) -> f64 {
        let (gap, variance) = (case.response() - eta.exp(), parameters[0]);
        -0.5 * ((std::f64::consts::TAU * variance).ln() + gap * gap / variance)
    }
}

#[test]
fn a_model_of_ones_own_has_all_that_a_built_in_one_has() {
    let (trees, full) = (data("trees"), formula!(Volume ~ Girth * Height));
    let own = Custom::new(Normal).vary("dispersion", "Height").on(&trees);
    let built_in = DoubleGlm::new(Glm::normal().link(Link::log()), "Height").on(&trees);
    let (own, built_in) =
        (own.stepwise(&full).run().unwrap(), built_in.stepwise(&full).run().unwrap());
    let (own, built_in) = (own.best(), built_in.best());
    assert_eq!(own.formula(), built_in.formula());
    six_digits(values(own.estimates()), values(built_in.estimates()));
    six_digits(own.fitted_values().unwrap(), built_in.fitted_values());

    let ends = |profile: Profile| [profile.interval().lower(), profile.interval().upper()];
    six_digits(
        ends(own.profile("Girth", 0.95).unwrap()),
        ends(built_in.profile("Girth", 0.95).unwrap()),
    );
    let loaded = SavedModel::from_json(&own.to_saved().to_json().unwrap()).unwrap();
    six_digits(loaded.predict(&trees).unwrap(), built_in.predict(&trees).unwrap());
}
