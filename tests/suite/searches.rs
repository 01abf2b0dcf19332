//! Searches that bound what they do not fit, and searches as models.

use funigirls::model::AnyModel;
use funigirls::prelude::*;
use funigirls::selection::{Direction, Folds, Penalised, Ranking, Selected, Selection};
use itertools::{Itertools, izip};

use crate::support::*;

fn scores<F: Fitted>(ranking: &Ranking<F>) -> Vec<f64> {
    ranking.iter().map(|row| row.score()).collect()
}

/// Columns `x0`… that share a part, with a signal in the first `active`.
fn columns(
    random: &mut Random,
    rows: usize,
    count: usize,
    active: usize,
    strength: f64,
) -> (funigirls::FrameBuilder, Vec<f64>) {
    let (shared, mut frame, mut eta) = (random.normals(rows), Frame::builder(), vec![0.0; rows]);
    for j in 0..count {
        let x = izip!(&shared, random.normals(rows))
            .map(|(a, b)| if j == 2 { (0.5 * b).exp() } else { 0.7 * a + b })
            .collect_vec();
        izip!(&mut eta, &x)
            .filter(|_| j < active)
            .for_each(|(eta, x)| *eta += strength * x / (1 + j) as f64);
        frame = frame.column(format!("x{j}"), x);
    }
    (frame, eta)
}

#[test]
fn bounded_searches_equal_enumeration() {
    for seed in 0..24 {
        let mut random = Random::new(seed);
        let (rows, strength) =
            ([40, 150, 700][seed as usize % 3], [0.0, 0.4, 1.0, 6.0][seed as usize / 6]);
        let (frame, eta) = columns(&mut random, rows, 5, 3, strength);
        let g = (0..rows).map(|_| ["a", "b", "c"][random.below(3)]).collect_vec();
        let is_count = seed % 2 == 0;
        let y = eta.iter().map(|&eta| {
            if is_count {
                random.count(eta.clamp(-5.0, 3.0).exp())
            } else {
                random.binary(eta).into()
            }
        });
        let table = frame
            .column("y", y.collect_vec())
            .column("g", g)
            .column("w", (0..rows).map(|row| 1 + row % 2).collect_vec())
            .build()
            .unwrap();
        let fitter =
            if is_count { Glm::poisson() } else { Glm::binomial() }.on(&table).weights("w");
        let formula = formula!(y ~ x0 * g + x1 * x2 + x3 + x4 + offset(0.1 * x4));
        let criterion =
            [Criterion::aic(), Criterion::bic(), Criterion::qaic(2.0)][random.below(3)].clone();
        let (kept, subsets) = (seed % 4 == 1, formula.subsets().unwrap());
        let all = fitter
            .fit_all(if kept { subsets.keep("x3").unwrap() } else { subsets })
            .unwrap()
            .rank(&criterion)
            .unwrap();
        let search = || {
            let search = fitter.best_subsets(&formula).criterion(criterion.clone());
            if kept { search.keep("x3") } else { search }
        };
        near(scores(&search().best(4).unwrap()), &scores(&all)[..4], 1e-8);
        let of_each = all.iter().unique_by(|row| row.n_terms()).map(|row| row.score());
        near(scores(&search().best_of_each_size().unwrap()), of_each.collect_vec(), 1e-8);
    }
}

#[test]
fn the_work_is_limited_and_not_the_count_of_candidates() {
    let mut random = Random::new(1);
    let (frame, eta) = columns(&mut random, 400, 80, 76, 300.0);
    let table = frame
        .column("y", izip!(eta, random.normals(400)).map(|(a, b)| a + b).collect_vec())
        .build()
        .unwrap();
    let fitter = Glm::normal().on(&table);
    let best = fitter.best_subsets(&formula!(y ~ .)).criterion(Criterion::bic()).best(1).unwrap();
    assert_eq!((best.bound(), best[0].n_terms()), (None, 76));
    let (frame, eta) = columns(&mut random, 600, 16, 4, 0.5);
    let table = frame
        .column("y", eta.iter().map(|&eta| f64::from(random.binary(eta))).collect_vec())
        .build()
        .unwrap();
    for glm in [Glm::normal(), Glm::binomial(), Glm::binomial().link(Link::probit())] {
        let search = || glm.on(&table).best_subsets(&formula!(y ~ .));
        let (proved, short) = (search().best(1).unwrap(), search().most_work(30).best(1).unwrap());
        assert!(
            short.bound().unwrap() <= proved[0].score() && proved[0].score() <= short[0].score()
        );
        assert!(short.to_string().contains("UNPROVEN") && !proved.to_string().contains("UNPROVEN"));
    }
}

#[test]
fn winners_from_cross_products_are_those_from_the_rows() {
    let cars = data("mtcars");
    let (fitter, formula) = (
        Glm::normal().on(&cars).weights("gear"),
        formula!(I(mpg / wt) ~ disp + hp + log(wt) + factor(cyl) + qsec + am),
    );
    let search = |formula| {
        fitter.best_subsets(formula).keep(term!(factor(cyl) + disp)).best_of_each_size().unwrap()
    };
    let (ranking, tenfold) = (search(&formula), formula.with_response(term!(I(10 * mpg / wt))));
    for (row, scaled) in izip!(&ranking, &search(&tenfold)) {
        assert!(row.fit().formula().contains(term!(factor(cyl) + disp)));
        assert_eq!(row.fit().formula().terms(), scaled.fit().formula().terms());
        let alone = fitter.fit(row.fit().formula()).unwrap();
        near(
            (essentials(row.fit()), row.fit().leverage()),
            (essentials(&alone), alone.leverage()),
            1e-9,
        );
    }
}

#[test]
fn on_pure_noise_only_the_naive_error_beats_the_null_model() {
    let mut totals = [0.0; 5];
    for seed in 0..4 {
        let mut random = Random::new(seed);
        let table =
            columns(&mut random, 60, 14, 0, 0.0).0.column("y", random.normals(60)).build().unwrap();
        let (glm, folds, formula) = (Glm::normal(), Folds::new(5, seed), formula!(y ~ .));
        let error = |model: AnyModel, formula: &Formula| {
            let fitter = model.on(&table);
            fitter.cross_validation(&folds).unwrap().score(&fitter.fit(formula).unwrap()).unwrap()
        };
        let subsets = Selected::best_subsets(glm.clone());
        let chosen = subsets.on(&table).fit(&formula).unwrap();
        let errors = [
            error(AnyModel::new(glm.clone()), &formula!(y ~ 1)),
            error(AnyModel::new(glm.clone()), chosen.chosen().formula()),
            error(AnyModel::new(subsets), &formula),
            error(AnyModel::new(Selected::stepwise(glm.clone(), Direction::Forward)), &formula),
            error(
                AnyModel::new(Selected::refitted(Penalised::lasso(glm.clone()).by_aic())),
                &formula,
            ),
        ];
        izip!(&mut totals, errors).for_each(|(total, own)| *total += own);
    }
    let [null, naive, nested @ ..] = totals;
    assert!(naive < null && nested.iter().all(|&own| own > null), "{totals:?}");
}

#[test]
fn a_search_as_a_model_chooses_what_the_search_does_and_is_resampled() {
    let mut random = Random::new(4);
    let (frame, eta) = columns(&mut random, 200, 12, 2, 1.5);
    let table = frame
        .column("y", izip!(eta, random.normals(200)).map(|(a, b)| a + b).collect_vec())
        .build()
        .unwrap();
    let (glm, formula) = (Glm::normal(), formula!(y ~ .));
    let steps =
        Selected::stepwise(glm.clone(), Direction::Both).criterion(Criterion::bic()).on(&table);
    let (fit, by_hand) = (
        steps.fit(&formula).unwrap(),
        glm.on(&table).stepwise(&formula).criterion(Criterion::bic()).run().unwrap(),
    );
    assert_eq!(fit.chosen_terms(), by_hand.best().formula().terms().unwrap());
    near(fit.to_saved().predict(&table), &*by_hand.best().predict(&table).unwrap(), 1e-12);
    let kept = Selected::stepwise(glm.clone(), Direction::Backward)
        .keep("x9")
        .on(&table)
        .fit(&formula)
        .unwrap();
    assert!(kept.chosen().formula().contains("x9"));
    let inclusion = steps.inclusion(&formula, 20, 1).unwrap();
    assert_eq!((inclusion.stable(0.9), inclusion.false_selections(0.9)), (vec!["x0", "x1"], None));
    let stability =
        Penalised::lasso(glm).first_terms(3).on(&table).stability(&formula, 15, 1).unwrap();
    assert_eq!(stability.stable(0.9), ["x0", "x1"]);
    assert!((0.4..=9.0 / (0.8 * 12.0)).contains(&stability.false_selections(0.9).unwrap()));
}
