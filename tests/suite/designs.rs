//! Formulas as columns.

use funigirls::faer::mat;
use funigirls::prelude::*;

use crate::support::*;

#[test]
fn columns_and_aliasing_are_rs_for_random_formulas() {
    let mixed = data("mixed");
    let mut wrong = Vec::new();
    for (text, want) in recorded("designs").0 {
        let design = Design::new(&text.parse().unwrap(), &mixed).unwrap();
        let (matrix, fit) = (design.matrix(), Glm::normal().fit(&design).unwrap());
        let sums =
            matrix.col_iter().map(|x| x.iter().zip(1..).map(|(x, i)| x * f64::from(i).sin()).sum());
        let aliased = fit.coefficients().iter().map(|row| f64::from(row.value().is_none()));
        let got: Vec<f64> = sums.chain(aliased).collect();
        let agrees = |(a, b): (&f64, &f64)| (a - b).abs() <= 1e-9 * (1.0 + b.abs());
        if got.len() != want.len() || !got.iter().zip(&want).all(agrees) {
            wrong.push(text);
        }
    }
    assert!(wrong.is_empty(), "{wrong:#?}");
}

#[derive(Clone, Copy, Factor)]
enum Dose {
    Low,
    Unused,
    High,
}

#[derive(Row)]
struct Patient {
    outcome: f32,
    dose: Dose,
    age: Option<u8>,
    site: &'static str,
    smokes: bool,
    #[row(skip)]
    _notes: Vec<u8>,
}

fn patients() -> Vec<Patient> {
    let patient = |outcome, dose, age, site, smokes| Patient {
        outcome,
        dose,
        age,
        site,
        smokes,
        _notes: Vec::new(),
    };
    vec![
        patient(1.0, Dose::High, Some(30), "b", true),
        patient(2.0, Dose::Low, Some(40), "a", false),
        patient(3.0, Dose::Unused, None, "c", false),
        patient(5.0, Dose::High, Some(50), "B", false),
    ]
}

#[test]
fn levels_run_in_declared_or_code_point_order_and_unused_ones_are_dropped() {
    let design = Design::new(&formula!(Patient: outcome ~ .), &patients()).unwrap();
    assert_eq!(
        design.column_names(),
        ["mean", "dose[High]", "age", "site[a]", "site[b]", "smokes[true]"]
    );
    assert_eq!((design.rows(), design.n_missing()), (vec![0, 1, 3], 1));
}

#[test]
fn columns_know_their_terms() {
    let design = Design::new(&"outcome ~ age * dose".parse().unwrap(), &patients()).unwrap();
    let terms: Vec<String> = design.column_terms().iter().map(ToString::to_string).collect();
    assert_eq!(terms, ["mean", "age", "dose", "age:dose"]);
    assert_eq!(
        design.matrix(),
        mat![[1.0, 30.0, 1.0, 30.0], [1.0, 40.0, 0.0, 0.0], [1.0, 50.0, 1.0, 50.0]]
    );
}

#[test]
fn a_closure_is_a_term() {
    let decade = Term::from_fn("decade", |patient: &Patient| patient.age.map(|age| age / 10));
    let design = Design::new(&formula!(Patient: outcome ~ 0 + {decade}), &patients()).unwrap();
    assert_eq!(design.matrix(), mat![[3.0], [4.0], [5.0]]);
}

#[test]
fn a_matrix_of_ones_own_fits_as_its_formula_does() {
    let (y, x) = ([1.0, 3.0, 2.0, 7.0], [0.0, 1.0, 2.0, 4.0]);
    let written = design!(y ~ x).unwrap();
    let own = Design::from_matrix(y, written.matrix().as_ref(), &["mean", "x"]).unwrap();
    let fit = |design| essentials(&Glm::poisson().fit(design).unwrap());
    assert_eq!(fit(&own), fit(&written));
}

#[test]
fn every_binomial_response_gives_one_fit() {
    let (x, s, f, n) = ([1.0, 2.0, 3.0], [1, 1, 2], [2, 1, 1], [3, 2, 3]);
    let counts = Glm::binomial().fit(&design!(cbind(s, f) ~ x).unwrap()).unwrap();
    let (long, flag) =
        ([1, 1, 1, 2, 2, 3, 3, 3], [true, false, false, true, false, true, true, false]);
    let word = flag.map(|flag| if flag { "yes" } else { "no" });
    let designs = [
        design!(trials(s, n) ~ x),
        design!(I(s / n) ~ x).unwrap().with_weights(n),
        design!(flag ~ long),
        design!(word ~ long),
    ];
    for design in designs {
        let fit = Glm::binomial().fit(&design.unwrap()).unwrap();
        near(values(fit.coefficients()), values(counts.coefficients()), 1e-9);
    }
}

#[test]
fn references_to_rows_are_data() {
    struct Tree {
        girth: f64,
        site: char,
        volume: f64,
    }
    let trees = [(8.0, 'a', 10.0), (9.0, 'b', 14.0), (11.0, 'b', 18.0), (14.0, 'a', 35.0)]
        .map(|(girth, site, volume)| Tree { girth, site, volume });
    let large = Vec::from_iter(trees.iter().filter(|tree| tree.girth > 8.5));
    let formula = formula!(Tree: volume ~ girth + site);
    let fit = Glm::normal().on(&large).fit(&formula).unwrap();
    assert_eq!(fit.design().matrix(), Design::new(&formula, &trees[1..]).unwrap().matrix());
    near(&*fit.predict(&[&trees[3]]).unwrap(), 35.0, 1e-12);
}
