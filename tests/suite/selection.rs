//! Lists, comparisons and searches.

use std::ops::ControlFlow;

use funigirls::faer::Mat;
use funigirls::faer::linalg::solvers::DenseSolveCore;
use funigirls::prelude::*;
use funigirls::{
    Contingency, DevianceTable, Direction, Error, Estimates, Folds, Graph, LogLinear, Ranking,
    Result, TestKind,
};
use itertools::Itertools;

use crate::support::*;

fn cases() -> [(&'static str, Glm, Formula); 4] {
    let terms = formula!(mpg ~ wt * factor(cyl) + hp);
    [
        ("normal", Glm::normal(), terms.clone()),
        ("gamma", Glm::gamma().link(Link::log()), terms.clone()),
        ("poisson", Glm::poisson(), terms.with_response("carb")),
        ("quasi-poisson", Glm::quasi_poisson(), terms.with_response("carb")),
    ]
}

/// The deviances, and then each test's degrees of freedom and p-value.
fn columns(table: &DevianceTable) -> Vec<f64> {
    let deviances = table.iter().map(|row| row.deviance()).collect_vec();
    let df = table[1..].iter().map(|row| row.df()).collect_vec();
    (deviances, df, table[1..].iter().map(|row| row.p_value()).collect_vec()).flat()
}

#[test]
fn analyses_of_deviance_match_r() {
    let (r, cars) = (recorded("selection"), data("mtcars"));
    for (name, glm, formula) in cases() {
        let model = glm.on(&cars);
        let tables = [
            ("anova", model.anova(&formula).unwrap()),
            ("drop1", model.drop1(&formula).unwrap()),
            ("add1", model.add1(&formula, &formula!(~ qsec + factor(gear) + hp:qsec)).unwrap()),
        ];
        let tests = [("Chisq", TestKind::ChiSquared), ("F", TestKind::F)];
        for ((kind, table), (test, choice)) in tables.iter().cartesian_product(tests) {
            r.check(&format!("{name} {kind} {test}"), columns(&table.with_test(choice)), 1e-6);
        }
        if name != "quasi-poisson" {
            r.check(
                &format!("{name} drop1 AIC"),
                tables[1].1.iter().map(|row| row.aic()).collect_vec(),
                1e-7,
            );
        }
        let smaller = [term!(wt), term!(wt + hp)]
            .map(|terms| Formula::new(formula.response().unwrap(), terms));
        let fits = model.fit_all(smaller.iter().chain([&formula])).unwrap().all().unwrap();
        let between = DevianceTable::between(&fits).unwrap();
        r.check(&format!("{name} between"), [between[1].p_value(), between[2].p_value()], 1e-6);
    }
}

#[test]
fn stepwise_takes_the_steps_that_r_does() {
    let (r, cars) = (recorded("selection"), data("mtcars"));
    let upper = formula!(~ (wt + hp + qsec + factor(am))^2 + wt * factor(cyl) + disp);
    let directions = [
        ("both", Direction::Both),
        ("backward", Direction::Backward),
        ("forward", Direction::Forward),
    ];
    let criteria = [("aic", Criterion::aic()), ("bic", Criterion::bic())];
    for ((name, glm, start), (way, direction), (k, criterion)) in
        itertools::iproduct!(&cases()[..3], directions, criteria)
    {
        let search = glm.on(&cars).stepwise(start).lower(&formula!(~ hp)).upper(&upper);
        let path = search.direction(direction).criterion(criterion).run().unwrap();
        r.check(
            &format!("{name} step {way} {k}"),
            path.iter().map(|step| step.fit().deviance()).collect_vec(),
            1e-7,
        );
    }
}

#[test]
fn no_other_term_is_recoded_when_one_goes_or_comes() {
    let (r, cars) = (recorded("selection"), data("mtcars"));
    let (model, slopes) = (Glm::normal().on(&cars), formula!(mpg ~ wt:hp + wt:factor(cyl) + qsec));
    let tables = [
        ("recoded drop1", model.drop1(&slopes)),
        ("no intercept drop1", model.drop1(&formula!(mpg ~ 0 + factor(cyl) + factor(am)))),
        ("recoded add1", model.add1(&formula!(mpg ~ qsec), &slopes)),
    ];
    for (name, table) in tables {
        r.check(name, columns(&table.unwrap()), 1e-6);
    }
    let path = model.stepwise(&slopes).criterion(Criterion::bic()).run().unwrap();
    r.check("recoded step", path.iter().map(|step| step.fit().deviance()).collect_vec(), 1e-7);
}

#[test]
fn stepwise_by_p_values_ends_where_no_move_is_due() {
    let (cars, upper) = (data("mtcars"), formula!(mpg ~ wt + hp + qsec + drat + disp + am));
    let model = Glm::normal().on(&cars);
    let path =
        model.stepwise(&formula!(mpg ~ drat)).upper(&upper).p_values(0.05, 0.1).run().unwrap();
    let chosen = path.best().formula();
    assert!(path.iter().any(|step| step.change() == "- drat"), "{path}");
    assert!(model.drop1(chosen).unwrap()[1..].iter().all(|row| row.p_value().unwrap() <= 0.1));
    assert!(
        model.add1(chosen, &upper).unwrap()[1..].iter().all(|row| row.p_value().unwrap() >= 0.05)
    );
    refused(model.stepwise(&upper).p_values(0.2, 0.1).run(), &["enter", "stay"]);
}

#[test]
fn a_list_uses_common_rows_and_loses_only_its_failures() {
    let air = data("airquality");
    let list =
        formulas![Ozone ~ Wind, Ozone ~ Wnid, Ozone ~ Wind + Solar_R, Ozone ~ log(Wind - 10)];
    let fits = Glm::normal().on(&air).fit_all(&list).unwrap();
    assert_eq!(
        fits.iter().map(|fit| fit.as_ref().ok().map(Fit::n_obs)).collect_vec(),
        [Some(111), None, Some(111), None]
    );
    assert_eq!(fits.n_lost(), 5);
    refused(fits[1].clone(), &["did you mean `Wind`"]);
    let ranking = fits.rank(&Criterion::aic()).unwrap();
    assert_eq!(ranking.best().formula(), &list[2]);
    assert!(
        ranking.to_string().ends_with(
            "111 observations; using common rows cost up to 5; 2 of the candidates failed"
        )
    );
}

#[test]
fn a_stepwise_search_names_the_neighbours_that_it_could_not_fit() {
    let (air, upper) = (data("airquality"), formula!(Ozone ~ Wind + factor(Month > 0)));
    let path =
        Glm::normal().on(&air).stepwise(&formula!(Ozone ~ mean)).upper(&upper).run().unwrap();
    assert_eq!(path.best().formula(), &formula!(Ozone ~ Wind));
    assert_eq!(path.failures().len(), 2);
    assert!(path.to_string().contains("passed over: Ozone ~ mean + factor(Month > 0): "), "{path}");
}

#[test]
fn a_list_equals_its_single_fits_with_any_threads() {
    let table = Random::new(3).table(300, 6);
    let list = formula!(binary ~ x * z * g + w).subsets().unwrap().collect_vec();
    let model = Glm::binomial().on(&table);
    let bits = |threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| {
            model.fit_all(&list).unwrap().iter().flatten().flat_map(essentials).collect_vec()
        })
    };
    assert_eq!(bits(1), bits(7));
    near(
        bits(2),
        list.iter().flat_map(|formula| essentials(&model.fit(formula).unwrap())).collect_vec(),
        1e-6,
    );
}

#[test]
fn links_are_mapped_over_and_ranked() {
    let (girls, formula) = (data("menarche"), formula!(trials(Menarche, Total) ~ Age));
    let models =
        [Link::logit(), Link::probit(), Link::cauchit()].map(|link| Glm::binomial().link(link));
    let ranking = Glm::binomial()
        .on(&girls)
        .fit_models(models, &formula)
        .unwrap()
        .rank(&Criterion::bic())
        .unwrap();
    assert_eq!(ranking.best().link().to_string(), "probit");
    near(
        ranking[1].weight().unwrap() / ranking[0].weight().unwrap(),
        (-0.5 * ranking[1].difference()).exp(),
        1e-12,
    );
    near(ranking.iter().flat_map(|row| row.weight()).sum::<f64>(), 1.0, 1e-12);
    refused(
        DevianceTable::between(&[ranking[0].fit().clone(), ranking[1].fit().clone()]),
        &["not nested"],
    );
    refused(ranking.average().unwrap().coefficients(), &["different scales"]);
}

#[test]
fn criteria_follow_their_formulas() {
    let breaks = data("warpbreaks");
    let [fit, quasi] = [Glm::poisson(), Glm::quasi_poisson()]
        .map(|glm| glm.on(&breaks).fit(&formula!(breaks ~ wool)).unwrap());
    let aic = fit.aic().unwrap();
    near(Criterion::aicc().score(&fit), aic + 12.0 / 51.0, 1e-12);
    near(Criterion::qaic(4.0).score(&fit), (aic - 4.0) / 4.0 + 6.0, 1e-12);
    near(Criterion::qaic(4.0).score(&quasi), fit.deviance() / 4.0 + 6.0, 1e-12);
    refused(Criterion::aic().score(&quasi), &["no likelihood", "QAIC"]);
    refused(Ranking::new(&[fit, quasi], &Criterion::qaic(4.0)), &["only one has a likelihood"]);
}

#[test]
fn fits_of_other_data_or_not_nested_are_refused() {
    let nan = f64::NAN;
    let table = frame!(
        y = [1, 3, 2, 6, 4, 9],
        a = [nan, 1., 2., 3., 5., 4.],
        b = [1., nan, 4., 2., 2., 7.],
        x = [1, 2, 3, 4, 5, 6]
    );
    let model = Glm::normal().on(&table);
    let pair =
        |list: Vec<Formula>| list.iter().map(|formula| model.fit(formula).unwrap()).collect_vec();
    refused(Ranking::new(&pair(formulas![y ~ a, y ~ b]), &Criterion::aic()), &["different rows"]);
    refused(
        Ranking::new(&pair(formulas![y ~ x, log(y) ~ x]), &Criterion::aic()),
        &["different responses"],
    );
    let weighted = [
        model.fit(&formula!(y ~ 1)).unwrap(),
        model.clone().weights("x").fit(&formula!(y ~ x)).unwrap(),
    ];
    refused(DevianceTable::between(&weighted), &["different weights"]);
    refused(DevianceTable::between(&pair(formulas![y ~ log(x), y ~ poly(x, 2)])), &["not nested"]);
    for nested in [formulas![y ~ x, y ~ poly(x, 2)], formulas![y ~ offset(x), y ~ x]] {
        assert_eq!(DevianceTable::between(&pair(nested)).unwrap()[1].df(), Some(1));
    }
}

#[test]
fn generators_respect_marginality() {
    let show = |list: &mut dyn Iterator<Item = Formula>| {
        list.map(|formula| formula.terms().unwrap().iter().join("+")).join(" ")
    };
    let full = formula!(y ~ a * b + c);
    assert_eq!(show(&mut full.subsets().unwrap()), " a b c a+b a+c b+c a+b+c a+b+a:b a+b+c+a:b");
    assert_eq!(
        show(&mut full.subsets().unwrap().keep("b").unwrap().sizes(2..4)),
        "a+b b+c a+b+c a+b+a:b"
    );
    assert_eq!(show(&mut full.nested().unwrap()), " a a+b a+b+c a+b+c+a:b");
    assert_eq!(show(&mut full.one_fewer().unwrap()), "a+b+a:b a+b+c");
    assert_eq!(show(&mut formula!(y ~ a).one_more(&full).unwrap()), "a+b a+c");
    // One less than Dedekind's number for four variables.
    assert_eq!(formula!(y ~ a * b * c * d).subsets().unwrap().count(), 167);
    assert_eq!(full.subsets().unwrap().sizes(..0).count(), 0);
    refused(full.subsets().unwrap().keep("d"), &["`d`", "not in"]);
}

#[test]
fn branch_and_bound_equals_brute_force() {
    let right_sides = [
        term!(x * z * g + w + log(w)),
        term!(x + z + g + w + I(x ^ 2) + I(z ^ 2) + I(x * z) + abs(x)),
        term!(x * g + z * w + I(x + z) + poly(z, 2)),
    ];
    let models = [
        ("amount", Glm::normal()),
        ("count", Glm::poisson()),
        ("amount", Glm::gamma().link(Link::log())),
    ];
    for (seed, (terms, (response, glm))) in right_sides.iter().cartesian_product(models).enumerate()
    {
        let table = Random::new(seed as u64).table(90, 3);
        let (model, formula) = (glm.on(&table), Formula::new(response, terms));
        let all = model.fit_all(formula.subsets().unwrap()).unwrap();
        for criterion in [Criterion::aic(), Criterion::bic(), Criterion::aicc()] {
            let brute = all.rank(&criterion).unwrap();
            let search = || model.best_subsets(&formula).criterion(criterion.clone());
            let scores = |rows: &mut dyn Iterator<Item = &funigirls::Ranked<Fit>>| {
                rows.map(|row| row.score()).collect_vec()
            };
            near(
                scores(&mut search().best(7).unwrap().iter()),
                scores(&mut brute.iter().take(7)),
                1e-9,
            );
            let of_each_size = scores(&mut brute.iter().unique_by(|row| row.n_terms()));
            near(scores(&mut search().best_of_each_size().unwrap().iter()), of_each_size, 1e-9);
            let mut allowed = brute
                .iter()
                .filter(|row| row.fit().formula().contains("w") && row.n_terms() > 1)
                .take(3);
            near(
                scores(&mut search().keep("w").sizes(2..).best(3).unwrap().iter()),
                scores(&mut allowed),
                1e-9,
            );
        }
    }
}

fn wide(columns: usize) -> Frame {
    let mut random = Random::new(5);
    let frame = (0..columns)
        .fold(Frame::builder(), |frame, j| frame.column(format!("x{j}"), random.normals(200)));
    frame.column("y", Vec::from_iter((0..200).map(|_| random.binary(0.0)))).build().unwrap()
}

#[test]
fn a_search_too_large_is_refused_and_a_long_one_can_be_cancelled() {
    let (table, formula) = (wide(60), formula!(y ~ .));
    let search = || Glm::binomial().on(&table).best_subsets(&formula);
    refused(search().best(1), &["1152921504606846976", "1073741824", "raise the limit"]);
    let mut reports = Vec::new();
    let cancelled = search().limit(u128::MAX).progress(|progress| {
        reports.push(progress.done());
        if reports.len() < 3 { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    });
    assert_eq!(cancelled.best(1).unwrap_err(), Error::Cancelled);
    assert!(reports.len() == 3 && reports.is_sorted());
    assert_eq!(search().sizes(..=1).best(100).unwrap().len(), 61);
}

#[test]
fn cross_validation_equals_refitting_by_hand() {
    let (air, formula) = (data("airquality"), formula!(Ozone ~ ns(Temp, df = 3) + scale(Wind)));
    let (glm, folds) = (Glm::normal(), Folds::new(5, 7).strata("Month"));
    let assigned = folds.assign(&air).unwrap();
    let by_hand = (0..5).map(|fold| {
        let part = |held: bool| {
            air.take(&assigned.iter().positions(|&own| (own == fold) == held).collect_vec())
                .unwrap()
        };
        let predicted = glm.on(&part(false)).fit(&formula).unwrap().predict(&part(true)).unwrap();
        numbers(&part(true), "Ozone")
            .iter()
            .zip(&*predicted)
            .map(|(y, mean)| (y - mean).powi(2))
            .filter(|x| !x.is_nan())
            .sum::<f64>()
    });
    let model = glm.on(&air);
    near(
        model.cross_validation(&folds).unwrap().score(&model.fit(&formula).unwrap()),
        by_hand.sum::<f64>(),
        1e-10,
    );
    let months = numbers(&air, "Month");
    assert!(
        assigned
            .iter()
            .zip(&months)
            .map(|(fold, month)| (fold, *month as u8))
            .counts()
            .values()
            .all(|n| (6..=7).contains(n))
    );
    let grouped = Folds::new(2, 7).groups("Month").assign(&air).unwrap();
    assert_eq!(
        grouped.iter().zip(&months).map(|(fold, month)| (fold, *month as u8)).unique().count(),
        5
    );
    assert_ne!(Folds::new(5, 8).strata("Month").assign(&air).unwrap(), assigned);
    refused(Folds::new(6, 7).groups("Month").assign(&air), &["6 folds", "5 groups"]);
}

#[test]
fn averages_weigh_estimates_and_predictions() {
    let cars = data("mtcars");
    let fits =
        Glm::normal().on(&cars).fit_all(formulas![mpg ~ wt + hp + qsec, mpg ~ wt + hp]).unwrap();
    let ranking = fits.rank(&Criterion::aic()).unwrap();
    let (small, large, w) = (ranking[0].fit(), ranking[1].fit(), ranking[1].weight().unwrap());
    let (b, se) = (large.estimate("qsec").unwrap(), large.std_error("qsec").unwrap());
    let average = ranking.average().unwrap();
    let (full, conditional) =
        (&average.coefficients().unwrap()[3], &average.conditional_coefficients().unwrap()[3]);
    near(
        [full.value(), full.std_error()],
        [w * b, (w * se * se + w * (1.0 - w) * b * b).sqrt()],
        1e-12,
    );
    near([conditional.value(), conditional.std_error()], [b, se], 1e-12);
    assert_eq!(average.importance()[2], ("qsec".into(), w));
    near(
        average.predict(&cars).unwrap()[4],
        w * large.fitted_values()[4] + (1.0 - w) * small.fitted_values()[4],
        1e-12,
    );
}

#[test]
fn graphs_and_generators_correspond() {
    let cycle = LogLinear::new([["a", "b"], ["b", "c"], ["c", "d"], ["d", "a"]]);
    assert!(cycle.is_graphical() && !cycle.is_decomposable());
    let chorded = cycle.graph().with_edge("c", "a").model();
    assert!(chorded.is_decomposable() && chorded.to_string() == "[a b c][a c d]");
    assert!(!LogLinear::new([["a", "b"], ["b", "c"], ["a", "c"]]).is_graphical());
    assert_eq!(
        Graph::new(["z"]).with_edge("a", "q\"").to_dot(),
        "graph {\n  \"a\";\n  \"q\\\"\";\n  \"z\";\n  \"a\" -- \"q\\\"\";\n}"
    );
}

#[test]
fn log_linear_models_match_r_and_the_search_finds_an_independence() {
    let table = Contingency::from_counts(&data("housing"), ["Sat", "Infl", "Type", "Cont"], "Freq")
        .unwrap();
    let fit =
        table.fit(&LogLinear::new([vec!["Sat", "Infl", "Type"], vec!["Sat", "Cont"]])).unwrap();
    recorded("selection").check("housing", (fit.deviance(), fit.df_residual()), 1e-6);

    let table =
        Contingency::from_counts(&data("admissions"), ["Admit", "Gender", "Dept"], "Freq").unwrap();
    let (graph, path) = table
        .edge_search(&Graph::complete(table.factors()))
        .p_values(0.001, 0.001)
        .decomposable()
        .run()
        .unwrap();
    assert_eq!(
        (graph.model().to_string().as_str(), path[1].change()),
        ("[Admit Dept][Dept Gender]", "- Admit:Gender")
    );

    let counted =
        Contingency::from_rows(&frame!(a = ["x", "y", "x"], b = [1, 2, 1]), ["a", "b"]).unwrap();
    assert_eq!(numbers(counted.cells(), "count"), [2.0, 0.0, 0.0, 1.0]);
}

/// A model from outside the library: least squares by the normal equations.
#[derive(Clone)]
struct NormalEquations;

#[derive(Clone, Debug)]
struct Solved(Design, Estimates, f64);

impl Model for NormalEquations {
    type Fit = Solved;

    fn fit(&self, design: &Design) -> Result<Solved> {
        let (x, y) =
            (design.matrix(), Mat::from_fn(design.n_rows(), 1, |i, _| design.response()[i]));
        let inverse = (x.transpose() * &x).partial_piv_lu().inverse();
        let b = &inverse * x.transpose() * &y;
        let estimates = Estimates::new(&design.column_names(), b.col_as_slice(0), inverse)?;
        Ok(Solved(design.clone(), estimates, (y - x * &b).squared_norm_l2()))
    }
}

impl Fitted for Solved {
    type Row = Frame;

    fn design(&self) -> &Design {
        &self.0
    }

    fn coefficients(&self) -> &Estimates {
        &self.1
    }

    fn deviance(&self) -> f64 {
        self.2
    }

    fn log_likelihood(&self) -> Option<f64> {
        Some(-0.5 * self.n_obs() as f64 * self.2.ln())
    }
}

#[test]
fn a_model_from_outside_is_listed_ranked_and_searched() {
    let (cars, formula) = (data("mtcars"), formula!(mpg ~ wt + hp + qsec + drat + disp + am));
    let (own, glm) = (NormalEquations.on(&cars), Glm::normal().on(&cars));
    let expected = glm.best_subsets(&formula).best(1).unwrap().best().formula().clone();
    assert_eq!(own.best_subsets(&formula).best(1).unwrap().best().formula(), &expected);
    assert_eq!(
        own.fit_all(formula.subsets().unwrap())
            .unwrap()
            .rank(&Criterion::aic())
            .unwrap()
            .best()
            .formula(),
        &expected
    );
    assert_eq!(
        own.stepwise(&formula).run().unwrap().best().formula(),
        glm.stepwise(&formula).run().unwrap().best().formula()
    );
}
