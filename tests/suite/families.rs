//! Negative binomial, Tweedie, double and bias-reduced fits.

use funigirls::prelude::*;
use funigirls::{DevianceTable, DoubleGlm, Warning};

use crate::support::*;

fn table(fit: &Fit) -> Vec<f64> {
    essentials(fit)[..2 * fit.coefficients().len() + 1].to_vec()
}

fn absences(glm: Glm) -> Fit {
    glm.on(&data("quine")).fit(&formula!(Days ~ Eth + Age)).unwrap()
}

#[test]
fn the_negative_binomial_matches_mass() {
    let (r, fit) = (recorded("inference"), absences(Glm::negative_binomial()));
    r.check(
        "negative binomial",
        (essentials(&fit), fit.estimate("shape"), fit.std_error("shape")),
        1e-6,
    );
    let smaller = Glm::negative_binomial().on(&data("quine")).fit(&formula!(Days ~ Eth)).unwrap();
    r.check(
        "negative binomial test",
        DevianceTable::between(&[smaller, fit.clone()]).unwrap()[1].p_value(),
        1e-6,
    );
    let end = fit.profile("shape", 0.95).unwrap().interval().upper();
    let there = absences(Glm::new(Family::negative_binomial(end)));
    near(
        2.0 * (fit.log_likelihood().unwrap() - there.log_likelihood().unwrap()),
        3.841458820694124,
        1e-7,
    );
}

#[test]
fn a_fixed_shape_is_not_counted_and_underdispersion_gives_the_poisson_limit() {
    recorded("inference").check(
        "fixed shape",
        absences(Glm::new(Family::negative_binomial(2.0))).aic(),
        1e-9,
    );
    let (y, x) = ([4, 5, 5, 6, 6, 7], [1, 2, 3, 4, 5, 6]);
    let [limit, poisson] = [Glm::negative_binomial(), Glm::poisson()]
        .map(|glm| glm.fit(&design!(y ~ x).unwrap()).unwrap());
    warns(&limit, &["no overdispersion", "Poisson"]);
    near((table(&limit), limit.estimate("shape")), (table(&poisson), f64::INFINITY), 1e-9);
    refused(
        Glm::new(Family::negative_binomial(-1.0)).fit(poisson.design()),
        &["positive, finite shape"],
    );
}

#[test]
fn tweedie_matches_statmod_and_its_power_maximises_the_exact_likelihood() {
    let r = recorded("inference");
    r.check("tweedie", table(&absences(Glm::new(Family::tweedie(1.3)))), 1e-6);
    let fit = absences(Glm::tweedie());
    r.check(
        "tweedie power",
        [fit.estimate("power"), fit.log_likelihood().map(|value| -2.0 * value)],
        1e-6,
    );
    r.check("tweedie profile", fit.test_value("power", 1.4).unwrap().statistic(), 1e-6);
}

#[test]
fn firths_adjustment_matches_brglm2() {
    let (r, hard) = (recorded("inference"), data("hard"));
    for link in ["logit", "probit", "cloglog"] {
        let fit = Glm::binomial()
            .link(link.parse().unwrap())
            .firth()
            .on(&hard)
            .fit(&formula!(part ~ x + g))
            .unwrap();
        r.check(&format!("firth {link}"), table(&fit), 1e-6);
        assert_eq!(fit.warnings(), [] as [Warning; 0]);
    }
    r.check(
        "firth poisson",
        Glm::poisson().firth().on(&hard).fit(&formula!(none ~ x + g)).map(|fit| table(&fit)),
        1e-6,
    );
    warns(
        &Glm::binomial().on(&hard).fit(&formula!(part ~ x + g)).unwrap(),
        &["separation", "Firth"],
    );
    refused(Glm::gamma().firth().on(&hard).fit(&formula!(cost ~ x)), &["known dispersion"]);
}

#[test]
fn a_double_glm_matches_gls_and_solves_both_its_equations() {
    let trees = data("trees");
    let fit =
        DoubleGlm::new(Glm::normal(), "Height").on(&trees).fit(&formula!(Volume ~ Girth)).unwrap();
    recorded("inference").check("double", (values(fit.estimates()), fit.log_likelihood()), 1e-6);

    let gamma = Glm::gamma().link(Link::log());
    let fit =
        DoubleGlm::new(gamma.clone(), "Height").on(&trees).fit(&formula!(Volume ~ Girth)).unwrap();
    let both = trees
        .to_builder()
        .column("phi", fit.dispersions())
        .column("r", fit.residuals(funigirls::Residual::Deviance).unwrap())
        .build()
        .unwrap();
    let mean = gamma.on(&both).weights(term!(I(1 / phi))).fit(&formula!(Volume ~ Girth)).unwrap();
    let spread = gamma.dispersion(2.0).on(&both).fit(&formula!(I(r^2 * phi) ~ Height)).unwrap();
    near(
        values(fit.estimates()),
        (values(mean.coefficients()), values(spread.coefficients())),
        1e-7,
    );
    near(std_errors(fit.parameters()), std_errors(spread.coefficients()), 1e-7);
}
