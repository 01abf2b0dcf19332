//! What a fit must not depend on.

use funigirls::prelude::*;
use rand::seq::SliceRandom;

use crate::support::*;

fn models(terms: &str) -> Vec<(Glm, Formula)> {
    let models = [
        (Glm::normal(), "amount"),
        (Glm::gamma().link(Link::log()), "amount"),
        (Glm::poisson(), "count"),
        (Glm::binomial(), "binary"),
        (Glm::binomial().link(Link::probit()), "binary"),
    ];
    models.map(|(glm, response)| (glm, format!("{response} ~ {terms}").parse().unwrap())).into()
}

/// The estimates within a millionth of a standard error, and the rest to eight digits.
#[track_caller]
fn same_fit(a: &Fit, b: &Fit) {
    for (a, b) in a.coefficients().iter().zip(b.coefficients()) {
        within(a.value(), b.value(), 1e-6 * b.std_error().unwrap());
    }
    let rest = |fit: &Fit| {
        (
            std_errors(fit.coefficients()),
            fit.deviance(),
            [fit.aic(), fit.null_deviance()],
            fit.df_residual(),
        )
    };
    near(rest(a), rest(b), 1e-8);
}

#[test]
fn row_order() {
    for (seed, rows, levels) in [(1, 200, 3), (2, 1500, 8), (3, 70_000, 40)] {
        let mut random = Random::new(seed);
        let table = random.table(rows, levels);
        let mut order = Vec::from_iter(0..rows);
        order.shuffle(&mut random.0);
        let shuffled = table.take(&order).unwrap();
        for (glm, formula) in models("x * g + z") {
            same_fit(
                &glm.on(&table).fit(&formula).unwrap(),
                &glm.on(&shuffled).fit(&formula).unwrap(),
            );
        }
    }
}

#[test]
fn column_scale_and_origin() {
    for seed in 0..5 {
        let table = Random::new(seed).table(300, 4);
        for ((glm, plain), (_, moved)) in
            models("x + z + g").into_iter().zip(models("I(x * 1e-12) + I(z * 1e9 + 1e12) + g"))
        {
            let [plain, moved] =
                [plain, moved].map(|formula| glm.on(&table).fit(&formula).unwrap());
            let statistics = |fit: &Fit| {
                Vec::from_iter(fit.coefficients()[1..].iter().map(|row| row.statistic()))
            };
            near(
                (statistics(&moved), moved.deviance()),
                (statistics(&plain), plain.deviance()),
                1e-7,
            );
        }
    }
}

#[test]
fn frequencies_against_repeated_rows() {
    for seed in 0..5 {
        let table = Random::new(seed).table(150, 4);
        let counts = numbers(&table, "w");
        let repeats = Vec::from_iter((0..150).flat_map(|row| vec![row; counts[row] as usize]));
        let repeated = table.take(&repeats).unwrap();
        for (glm, formula) in models("poly(x, 2) + ns(z, df = 3) + g") {
            let weighted = glm.on(&table).frequencies("w").fit(&formula).unwrap();
            same_fit(&weighted, &glm.on(&repeated).fit(&formula).unwrap());
        }
    }
}

#[test]
fn a_coded_factor_against_its_matrix() {
    let table = Random::new(7).table(3000, 50);
    for (glm, formula) in models("g + factor(w):x + factor(w * (z > 0))") {
        let design = Design::new(&formula, &table).unwrap();
        let dense = Design::from_matrix(
            design.response(),
            design.matrix().as_ref(),
            &design.column_names(),
        );
        same_fit(&glm.fit(&design).unwrap(), &glm.fit(&dense.unwrap()).unwrap());
    }
}

#[test]
fn the_number_of_threads_changes_no_bit() {
    let table = Random::new(4).table(80_000, 12);
    let bits = |threads| {
        let fit =
            |(glm, formula): &(Glm, Formula)| essentials(&glm.on(&table).fit(formula).unwrap());
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| Vec::from_iter(models("x * z + g").iter().flat_map(fit).map(f64::to_bits)))
    };
    let one = bits(1);
    assert_eq!([bits(2), bits(7)], [one.clone(), one]);
}
