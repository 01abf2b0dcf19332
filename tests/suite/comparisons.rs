//! Cross-validation of unlike models, and rankings in which some candidates fail.

use funigirls::prelude::*;
use funigirls::*;
use itertools::Itertools;

use crate::support::*;

/// The sum over the folds of a loss of the fit to the others.
fn by_hand<M: Model>(
    model: &M,
    table: &Frame,
    formula: &Formula,
    folds: &Folds,
    loss: impl Fn(&M::Fit, &Frame) -> f64,
) -> f64 {
    let assigned = folds.assign(table).unwrap();
    let of_fold = |fold: usize| {
        let part = |is_held: bool| {
            table
                .take(&assigned.iter().positions(|&own| (own == fold) == is_held).collect_vec())
                .unwrap()
        };
        loss(&model.on(&part(false)).fit(formula).unwrap(), &part(true))
    };
    assigned.iter().copied().unique().map(of_fold).sum()
}

fn score<M: Model + Send + 'static>(
    model: &M,
    table: &Frame,
    formula: &Formula,
    folds: &Folds,
) -> f64 {
    let fitter = model.on(table);
    fitter.cross_validation(folds).unwrap().score(&fitter.fit(formula).unwrap()).unwrap()
}

#[test]
fn each_candidate_is_refitted_as_itself() {
    let (trees, formula, folds) =
        (data("trees"), formula!(Volume ~ Girth + Height), Folds::new(5, 3));
    let (base, links) = (Glm::normal().on(&trees), [Link::identity(), Link::log(), Link::sqrt()]);
    let criterion = base.cross_validation(&folds).unwrap();
    let squares = |fit: &Fit, held: &Frame| {
        fit.predict(held)
            .unwrap()
            .iter()
            .zip(numbers(held, "Volume"))
            .map(|(mean, y)| (y - mean).powi(2))
            .collect_vec()
    };
    let ranking = base
        .fit_models(links.map(|link| Glm::normal().link(link)), &formula)
        .unwrap()
        .rank(&criterion)
        .unwrap();
    for row in &ranking {
        let model = Glm::normal().link(row.fit().link().clone());
        near(
            row.score(),
            by_hand(&model, &trees, &formula, &folds, |fit, held| squares(fit, held).iter().sum()),
            1e-9,
        );
    }

    // Unlike families share the scale of the likelihood, which a quasi family lacks.
    let families = [Glm::normal(), Glm::gamma().link(Link::log()), Glm::quasi_poisson()];
    let ranking = base.fit_models(families, &formula).unwrap().rank(&criterion).unwrap();
    let normal = by_hand(&Glm::normal(), &trees, &formula, &folds, |fit, held| {
        let variance = fit.dispersion().unwrap();
        squares(fit, held)
            .iter()
            .map(|own| own / variance + (std::f64::consts::TAU * variance).ln())
            .sum()
    });
    assert_eq!((ranking.criterion(), ranking.len()), ("CV log loss", 2));
    near(
        ranking.iter().find(|row| row.fit().family().to_string() == "normal").unwrap().score(),
        normal,
        1e-9,
    );
    assert!(ranking.failures()[0].error().to_string().contains("no likelihood"));
}

#[test]
fn a_model_of_your_own_is_never_scored_as_another() {
    #[derive(Clone)]
    struct Own(Link);
    impl Model for Own {
        type Fit = Fit;
        fn fit(&self, design: &Design) -> Result<Fit> {
            Glm::normal().link(self.0.clone()).fit(design)
        }
        fn loss(&self, fit: &Fit, held_out: &Design) -> Result<f64> {
            Glm::normal().loss(fit, held_out)
        }
    }
    let trees = data("trees");
    let base = Own(Link::identity()).on(&trees);
    let fits = base
        .fit_models([Own(Link::identity()), Own(Link::log())], &formula!(Volume ~ Girth))
        .unwrap();
    let ranking = fits.rank(&base.cross_validation(&Folds::new(4, 1)).unwrap()).unwrap();
    assert!(ranking.len() == 1 && ranking.failures()[0].error().to_string().contains("fit_like"));
}

/// Minus twice the log-likelihood of other rows, from a fit to them with every unknown held.
macro_rules! held_deviance {
    ($model:expr, $formula:expr) => {
        |fit, held: &Frame| {
            let (free, fix) = &$model;
            let hold = |model, own: &Estimate| fix(model, own.name(), own.value().unwrap());
            let fixed = Fitted::estimates(fit).iter().fold(free.clone(), hold);
            -2.0 * fixed.on(held).fit($formula).unwrap().log_likelihood().unwrap()
        }
    };
}

#[test]
fn dependent_rows_are_held_out_in_whole_groups() {
    let (herds, formula) = (data("cbpp"), formula!(trials(incidence, size) ~ period));
    let (latent, whole) =
        (Latent::normal(Glm::binomial()).groups("herd"), |group| Folds::new(3, 5).groups(group));
    let want = by_hand(
        &latent,
        &herds,
        &formula,
        &whole("herd"),
        held_deviance!((latent.clone(), Latent::fix), &formula),
    );
    near(score(&latent, &herds, &formula, &Folds::new(3, 5)), want, 1e-7);

    let (sleep, formula) = (data("sleepstudy"), formula!(Reaction ~ Days));
    let serial = Correlated::new(Glm::normal().dispersion(2000.0), Correlation::ar1())
        .groups("Subject")
        .times("Days");
    let want = by_hand(
        &serial,
        &sleep,
        &formula,
        &whole("Subject"),
        held_deviance!((serial.clone(), Correlated::fix), &formula),
    );
    near(score(&serial, &sleep, &formula, &Folds::new(3, 5)), want, 1e-9);

    let repeated = RepeatedLogistic::new("Subject", "Days");
    let want = by_hand(
        &repeated,
        &sleep,
        &formula,
        &whole("Subject"),
        held_deviance!((repeated.clone(), RepeatedLogistic::fix), &formula),
    );
    near(score(&repeated, &sleep, &formula, &Folds::new(3, 5)), want, 1e-9);

    let (seizures, formula) = (data("epilepsy"), formula!(y ~ lbase));
    let counts = Correlated::new(Glm::quasi_poisson(), Correlation::uniform()).groups("subject");
    let want = by_hand(&counts, &seizures, &formula, &whole("subject"), |fit, held| {
        let rows = numbers(held, "y").into_iter().zip(fit.predict(held).unwrap());
        rows.map(|(y, mean)| 2.0 * (if y > 0.0 { y * (y / mean).ln() } else { 0.0 } - y + mean))
            .sum()
    });
    near(score(&counts, &seizures, &formula, &Folds::new(3, 5)), want, 1e-9);

    let (light, formula, folds) = (data("light"), formula!(count ~ 1), Folds::new(2, 1));
    let cells = Grouped::new(Distribution::normal(), "lower", "upper");
    let want = by_hand(&cells, &light, &formula, &folds, |fit, held| {
        let (counts, chances) = (numbers(held, "count"), fit.predict(held).unwrap());
        let scale = counts.iter().sum::<f64>() / chances.iter().sum::<f64>();
        counts
            .iter()
            .zip(chances)
            .filter(|own| *own.0 > 0.0)
            .map(|(y, p)| 2.0 * y * (y / (scale * p)).ln())
            .sum()
    });
    near(score(&cells, &light, &formula, &folds), want, 1e-9);
}

#[test]
fn failures_are_named_and_the_rest_are_ranked() {
    let table = frame!(
        y = [1.0, 2.5, 2.0, 4.5, 4.0, 7.0],
        x = [1, 2, 3, 4, 5, 6],
        g = ["a", "a", "a", "a", "a", "rare"],
        id = ["a", "b", "c", "d", "e", "f"]
    );
    let model = Glm::normal().on(&table);
    let fits = model.fit_all(formulas![y ~ 1, y ~ x, y ~ x + g, y ~ absent]).unwrap();
    let ranking = fits.rank(&model.cross_validation(&Folds::new(3, 1)).unwrap()).unwrap();
    assert_eq!((ranking.len(), ranking.n_failed()), (2, 2));
    let text = ranking.to_string();
    assert!(text.contains("not ranked: y ~ absent: there is no column `absent`"), "{text}");
    assert!(text.contains("not ranked: y ~ x + g: ") && text.contains("`g`"), "{text}");

    let ranking = model.fit_all(formulas![y ~ id, y ~ x]).unwrap().rank(&Criterion::aic()).unwrap();
    assert_eq!(
        (ranking.best().formula(), ranking.failures()[0].candidate()),
        (&formula!(y ~ x), "y ~ id")
    );
    assert!(ranking.failures()[0].error().to_string().contains("saturated"));
    let saturated = formula!(y ~ x + I(x^2) + I(x^3) + I(x^4) + I(x^5));
    let all = model.fit_all(saturated.subsets().unwrap()).unwrap().rank(&Criterion::bic()).unwrap();
    let best = model.best_subsets(&saturated).criterion(Criterion::bic()).best(1).unwrap();
    assert_eq!(best.best().formula(), all.best().formula());
}

/// Users' results rest on these, so a new version of the generator must not change them.
#[test]
fn seeded_folds_stay_as_they_were_released() {
    let table =
        frame!(x = [0; 10], g = [1, 1, 2, 2, 3, 3, 4, 4, 5, 5], s = [0, 0, 0, 0, 1, 1, 1, 1, 1, 1]);
    let folds = [Folds::new(3, 1), Folds::new(3, 2).strata("s"), Folds::new(2, 3).groups("g")];
    assert_eq!(
        folds.map(|own| own.assign(&table).unwrap().iter().join("")),
        ["2200001112", "0210201012", "1100001100"]
    );
}
