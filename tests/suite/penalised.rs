//! Penalised paths, against glmnet and against their own optimality conditions.

use funigirls::model::AnyModel;
use funigirls::prelude::*;
use funigirls::report::Plot;
use funigirls::selection::{Folds, Penalised, PenalisedFit, Selection};
use funigirls::store::SavedModel;
use itertools::{Itertools, iproduct, izip};

use crate::support::*;

fn estimates(fit: &impl Fitted) -> Vec<f64> {
    values(fit.coefficients()).flat()
}

/// Each column's standard deviation, and the slope of minus half the mean deviance in it.
fn slopes(fit: &PenalisedFit, family: &Family, link: &Link) -> Vec<(f64, f64)> {
    let (design, b) = (fit.design(), estimates(fit));
    let (x, weights) =
        (design.matrix(), design.weights().map_or(vec![1.0; design.n_rows()], <[f64]>::to_vec));
    let total: f64 = weights.iter().sum();
    let score = |i: usize| {
        let eta = design.offset().map_or(0.0, |own| own[i])
            + izip!(x.row(i).iter(), &b).map(|(x, b)| x * b).sum::<f64>();
        let (mean, slope) = link.function().inverse(eta);
        let residual = family.functions().residual(design.response()[i], mean);
        if residual == 0.0 {
            0.0
        } else {
            weights[i] * residual * slope / family.functions().variance(mean) / total
        }
    };
    let scores = (0..x.nrows()).map(score).collect_vec();
    let column = |j: usize| {
        let mean = izip!(x.col(j).iter(), &weights).map(|(x, w)| w * x).sum::<f64>() / total;
        let variance =
            izip!(x.col(j).iter(), &weights).map(|(x, w)| w * (x - mean).powi(2)).sum::<f64>()
                / total;
        (
            variance.sqrt(),
            izip!(x.col(j).iter(), &scores)
                .map(|(x, score)| (x - if j == 0 { 0.0 } else { mean }) * score)
                .sum(),
        )
    };
    (0..x.ncols()).map(column).collect()
}

/// Every column, zeros too, must meet its condition to this share of λ.
#[track_caller]
fn is_optimal(fit: &PenalisedFit, family: &Family, link: &Link, alpha: f64, share: f64) {
    let (all, lambda) = (slopes(fit, family, link), fit.lambda());
    assert!(fit.converged() && all[0].1.abs() <= share * lambda, "{:?} {fit}", all[0]);
    for (j, ((spread, slope), b)) in
        izip!(all, estimates(fit)).enumerate().skip(1).filter(|own| own.1.0.0 > 0.0)
    {
        let rest = slope / spread - lambda * (1.0 - alpha) * b * spread;
        let miss = if b == 0.0 {
            rest.abs() - lambda * alpha
        } else {
            (rest - lambda * alpha * b.signum()).abs()
        };
        assert!(miss <= share * lambda, "column {j} misses by {miss} in {fit}");
    }
}

#[test]
fn paths_and_their_validation_are_those_of_glmnet() {
    let (panel, expected) = (data("panel"), recorded("penalised"));
    let path = Penalised::elastic_net(Glm::binomial(), 0.7)
        .on(&panel)
        .weights("time")
        .path(&formula!(hit ~ a + x * z + u))
        .unwrap();
    expected.check("lambdas", [0, 1, 19].map(|k| path[k].lambda()), 1e-10);
    let model = Penalised::elastic_net(Glm::poisson(), 0.5)
        .unpenalised("a")
        .term_weight("x", 2.0)
        .lambda(0.03);
    let fit = model
        .on(&panel)
        .weights("time")
        .fit(&formula!(count ~ a + x * z + u + offset(log(time))))
        .unwrap();
    expected.check("weighted", estimates(&fit), 1e-6);
    assert!(fit.coefficients().iter().all(|own| own.p_value().is_none()));
    let fit = Penalised::lasso(Glm::normal())
        .lambda(0.05)
        .on(&panel)
        .fit(&formula!(sales ~ 0 + x * z + u));
    expected.check("no intercept", estimates(&fit.unwrap()), 1e-6);
    let fit = Penalised::elastic_net(Glm::gamma().link(Link::log()), 0.8)
        .lambda(0.02)
        .on(&panel)
        .fit(&formula!(cost ~ a + x * z + u));
    within(estimates(&fit.unwrap()), expected.get("gamma"), 1e-6);
    let path = Penalised::lasso(Glm::normal()).on(&data("wide")).path(&formula!(y ~ .)).unwrap();
    let some = [9, 29, 59].map(|k| &path[k]);
    expected.check(
        "wide",
        (
            [0, 29].map(|k| path[k].lambda()),
            some.map(|own| own.rank() - 1),
            some.map(Fitted::deviance),
        ),
        1e-6,
    );
    let model = Penalised::lasso(Glm::poisson()).lambdas((1..=10).map(|k| 0.5_f64.powi(k)));
    let path = model.on(&panel).weights("time").path(&formula!(count ~ a + x * z + u)).unwrap();
    let validation =
        path.cross_validate(&(0..panel.n_rows()).map(|row| row % 5).collect_vec()).unwrap();
    let choices = [validation.best(), validation.within_one_error()].map(PenalisedFit::lambda);
    expected.check("validation", (validation.losses(), validation.std_errors(), choices), 1e-6);
    assert_eq!(Plot::validation(&validation).points().len(), 10);
    assert!(Plot::penalty_path(&path).to_svg().unwrap().matches("polyline").count() > 7);
}

#[test]
fn every_family_and_link_meets_the_conditions_on_every_column() {
    let cases = [
        (Family::normal(), Link::identity(), "amount"),
        (Family::normal(), Link::log(), "amount"),
        (Family::binomial(), Link::logit(), "binary"),
        (Family::binomial(), Link::cloglog(), "binary"),
        (Family::binomial(), Link::cauchit(), "binary"),
        (Family::poisson(), Link::log(), "count"),
        (Family::poisson(), Link::sqrt(), "I(count + 1)"),
        (Family::gamma(), Link::inverse(), "amount"),
        (Family::inverse_gaussian(), Link::log(), "amount"),
        (Family::negative_binomial(2.0), Link::log(), "count"),
        (Family::tweedie(1.5), Link::log(), "count"),
    ];
    for ((seed, (family, link, response)), alpha) in iproduct!((0..).zip(&cases), [1.0, 0.4, 0.0]) {
        let table = Random::new(seed).table(90, 14);
        let terms = "g + I(1e7 * x) * I(z / 1e5) + I(w + 2000) + I(0 * x + 3) + I(2 * z) + g:x";
        let model = Penalised::elastic_net(Glm::new(family.clone()).link(link.clone()), alpha)
            .grid(12, 0.02);
        let path = model
            .on(&table)
            .weights("w")
            .path(&format!("{response} ~ {terms}").parse().unwrap())
            .unwrap();
        path.iter().for_each(|fit| is_optimal(fit, family, link, alpha, 1e-6));
        assert!(alpha == 0.0 || (path[0].rank() == 1 && path[1].rank() > 1));
        assert_eq!(path[11].estimate("I(0 * x + 3)"), Some(0.0));
    }
}

fn many(seed: u64, rows: usize, columns: usize) -> Frame {
    let mut random = Random::new(seed);
    let (shared, mut frame, mut eta) = (random.normals(rows), Frame::builder(), vec![0.0; rows]);
    for j in 0..columns {
        let x = izip!(&shared, random.normals(rows)).map(|(a, b)| 0.6 * a + b).collect_vec();
        izip!(&mut eta, &x).filter(|_| j < 4).for_each(|(eta, x)| *eta += 0.7 * x);
        frame = frame.column(format!("x{j}"), x);
    }
    let y = izip!(eta, random.normals(rows)).map(|(eta, e)| f64::from(eta + e > 0.0));
    frame.column("y", y.collect_vec()).build().unwrap()
}

#[test]
fn more_columns_than_rows_and_many_rows_meet_them_too() {
    let kinds = [(Family::normal(), Link::identity()), (Family::binomial(), Link::logit())];
    let shapes = [
        (40, 400, 1.0, 1e-6),
        (40, 400, 0.0, 1e-6),
        (40, 400, 0.02, 1e-6),
        (6000, 40, 1.0, 5e-3),
        (300, 700, 0.9, 5e-3),
    ];
    for ((family, link), (rows, columns, alpha, share)) in iproduct!(&kinds, shapes) {
        let table = many(3, rows, columns);
        let model = Penalised::elastic_net(Glm::new(family.clone()), alpha).grid(30, 0.02);
        let path = model.on(&table).path(&formula!(y ~ .)).unwrap();
        path.iter().step_by(7).for_each(|fit| is_optimal(fit, family, link, alpha, share));
        let alone = model.lambda(path[20].lambda()).on(&table).fit(&formula!(y ~ .)).unwrap();
        is_optimal(&alone, family, link, alpha, 1e-6);
        near(path[20].deviance(), alone.deviance(), 1e-4);
    }
}

#[test]
fn degrees_of_freedom_are_the_sum_of_each_fitted_values_slope_in_its_response() {
    let (narrow, wide) = (Random::new(2).table(25, 4), many(1, 12, 30));
    let cases = [
        (Penalised::ridge(Glm::normal()).lambda(0.7), &wide, "y", "."),
        (Penalised::elastic_net(Glm::normal(), 0.5).lambda(0.05), &narrow, "amount", "x + z + g"),
        (
            Penalised::lasso(Glm::normal()).grouped().lambda(0.03),
            &narrow,
            "amount",
            "poly(x, 3) + z + g",
        ),
        (Penalised::lasso(Glm::normal()).lambda(0.05), &wide, "y", "."),
    ];
    for (model, table, response, terms) in cases {
        let formula =
            format!("{response} ~ {terms}").parse::<Formula>().unwrap().resolve(table).unwrap();
        let fit = model.on(table).fit(&formula).unwrap();
        let slope = |row: usize| {
            let mut y = numbers(table, response);
            y[row] += 1e-4;
            let moved =
                model.on(table).fit(&formula.with_response(Term::from_values("moved", y))).unwrap();
            (moved.fitted_values()[row] - fit.fitted_values()[row]) / 1e-4
        };
        near(fit.effective_parameters() - 1.0, (0..table.n_rows()).map(slope).sum::<f64>(), 1e-3);
    }
}

#[test]
fn a_group_enters_whole_whatever_its_coding() {
    let panel = data("panel");
    let model = Penalised::lasso(Glm::poisson()).grouped().grid(15, 0.01).on(&panel);
    let path = model.path(&formula!(count ~ a + bs(x, df = 5) + z + factor(year))).unwrap();
    let other = model.path(&formula!(count ~ factor(a, contrasts = "helmert") + bs(x, df = 5) + z + factor(year, ref = "4"))).unwrap();
    for (fit, other) in izip!(&path, &other) {
        let terms =
            izip!(fit.design().column_terms(), estimates(fit)).chunk_by(|own| own.0.to_string());
        assert!(terms.into_iter().all(|(_, own)| own.map(|own| own.1 == 0.0).all_equal()));
        near(fit.fitted_values(), other.fitted_values(), 1e-7);
    }
    // For one factor and normal errors, the group means shrink towards the mean by a known share.
    let (glm, formula) =
        (Glm::normal().on(&panel).fit(&formula!(sales ~ a)).unwrap(), formula!(sales ~ a));
    let length = ((glm.null_deviance().unwrap() - glm.deviance()) / panel.n_rows() as f64).sqrt();
    let fit = Penalised::lasso(Glm::normal())
        .grouped()
        .lambda(0.25 * length / 2_f64.sqrt())
        .on(&panel)
        .fit(&formula)
        .unwrap();
    near(
        &estimates(&fit)[1..],
        estimates(&glm)[1..].iter().map(|own| 0.75 * own).collect_vec(),
        1e-8,
    );
}

#[test]
fn the_ends_of_a_path_are_the_weighted_mean_and_the_glm() {
    let rates = frame!(x = [1.0, 1.5, 2.0, 3.0], n = [0, 1, 2, 2], t = [1, 1, 2, 2]);
    let at = |lambda| Penalised::lasso(Glm::poisson()).lambda(lambda).on(&rates);
    let (offset, weighted) = (formula!(n ~ x + offset(log(t))), formula!(I(n / t) ~ x));
    within(estimates(&at(0.0).fit(&offset).unwrap()), [-1.0845508, 0.4114909], 5e-8);
    within(estimates(&at(0.0).weights("t").fit(&weighted).unwrap()), [-1.0845508, 0.4114909], 5e-8);
    near(
        estimates(&at(1e9).weights("t").fit(&weighted).unwrap()),
        [(5.0_f64 / 6.0).ln(), 0.0],
        1e-12,
    );
    let (quine, formula) = (data("quine"), formula!(Days ~ Eth + Age));
    for glm in [Glm::negative_binomial(), Glm::tweedie()] {
        let free = Penalised::lasso(glm.clone()).lambda(0.0).on(&quine).fit(&formula).unwrap();
        let plain = glm.on(&quine).fit(&formula).unwrap();
        near(
            (values(free.estimates()), free.aic()),
            (values(plain.estimates()), plain.aic()),
            1e-5,
        );
    }
    let shrunk =
        Penalised::lasso(Glm::negative_binomial()).lambda(0.05).on(&quine).fit(&formula).unwrap();
    is_optimal(
        &shrunk,
        &Family::negative_binomial(shrunk.estimate("shape").unwrap()),
        &Link::log(),
        1.0,
        1e-5,
    );
}

#[test]
fn each_way_to_choose_finds_the_true_terms_and_the_choice_is_a_model() {
    let (table, formula, folds) = (many(7, 400, 30), formula!(y ~ .), Folds::new(5, 3).strata("y"));
    let lasso = Penalised::lasso(Glm::binomial()).grid(40, 0.02);
    let path = lasso.on(&table).path(&formula).unwrap();
    let validation = path.cross_validate(&folds.assign(&table).unwrap()).unwrap();
    let ranked = |criterion| path.rank(&criterion).unwrap().best().lambda();
    let choices = [
        (lasso.clone().by_cross_validation(&folds), validation.best().lambda()),
        (lasso.clone().within_one_error(&folds), validation.within_one_error().lambda()),
        (lasso.clone().by_aic(), ranked(Criterion::aic())),
        (lasso.clone().by_bic(), ranked(Criterion::bic())),
        (lasso.clone().by_extended_bic(1.0), ranked(Criterion::extended_bic(1.0))),
    ];
    for (model, lambda) in choices {
        let fit = model.on(&table).fit(&formula).unwrap();
        assert_eq!(
            (fit.lambda(), fit.chosen_terms()[..4].iter().join(" ")),
            (lambda, "x0 x1 x2 x3".into())
        );
        near(
            estimates(&fit.refit().unwrap()),
            estimates(&Glm::binomial().on(&table).fit(&fit.chosen_formula()).unwrap()),
            1e-9,
        );
    }
    let models = [
        AnyModel::new(Glm::binomial()),
        AnyModel::new(lasso.clone().by_bic()),
        AnyModel::new(lasso.lambda(5.0)),
    ];
    let fitter = models[0].on(&table);
    let ranking = fitter
        .fit_models(models, &formula)
        .unwrap()
        .rank(&fitter.cross_validation(&folds).unwrap())
        .unwrap();
    assert!(
        ranking.best().description().contains("by BIC") && ranking[2].fit().rank() == 1,
        "{ranking}"
    );
    let loaded = SavedModel::from_json(&ranking.best().to_saved().to_json().unwrap()).unwrap();
    assert_eq!(loaded.predict(&table).unwrap(), ranking.best().predict(&table).unwrap());
    near(fixture("penalised", &loaded).predict(&table), ranking.best().fitted_values(), 1e-7);
}

#[test]
fn bad_penalties_and_separation_are_named() {
    let table = frame!(y = [0, 0, 1, 1], x = [1, 2, 3, 4], z = [4, 1, 3, 2]);
    let (lasso, formula) = (Penalised::lasso(Glm::binomial()), formula!(y ~ x + z));
    let fit = lasso.clone().lambda(0.1).on(&table).fit(&formula).unwrap();
    is_optimal(&fit, &Family::binomial(), &Link::logit(), 1.0, 1e-7);
    warns(&fit, &["separation", "only the penalty"]);
    assert!(lasso.on(&table).path(&formula).unwrap().to_string().contains("separation"));
    warns(&lasso.clone().lambda(0.0).on(&table).fit(&formula).unwrap(), &["separation"]);
    refused(
        lasso.clone().unpenalised("x").on(&table).path(&formula),
        &["separation", "without a penalty"],
    );
    refused(lasso.clone().lambda(-1.0).on(&table).fit(&formula), &["not negative", "-1"]);
    refused(lasso.clone().term_weight("z", -1.0).on(&table).fit(&formula), &["`z`", "weight"]);
    refused(lasso.clone().unpenalised("zz").on(&table).fit(&formula), &["`zz`"]);
    refused(
        Penalised::elastic_net(Glm::binomial(), 1.5).on(&table).fit(&formula),
        &["alpha", "1.5"],
    );
    refused(lasso.on(&table).fit(&formula!(I(0 * y) ~ x)), &["constant"]);
}
