//! Fits to more rows than memory holds.

use std::ops::ControlFlow;

use funigirls::prelude::*;
use funigirls::{Advance, Csv, Error, PartialSums, SavedModel, Survey};
use itertools::Itertools;

use crate::support::*;

fn pieces(table: &Frame, rows: usize) -> Vec<Frame> {
    (0..table.n_rows()).collect_vec().chunks(rows).map(|rows| table.take(rows).unwrap()).collect()
}

#[track_caller]
fn same(chunked: &SavedModel, fit: &Fit) {
    within(
        (values(chunked.estimates()), std_errors(chunked.estimates())),
        (values(fit.estimates()), std_errors(fit.estimates())),
        1e-10,
    );
    near(
        (chunked.deviance(), chunked.null_deviance(), chunked.aic(), chunked.n_obs()),
        (fit.deviance(), fit.null_deviance(), fit.aic(), fit.n_obs()),
        1e-10,
    );
    assert_eq!(
        chunked.estimates().iter().map(|row| row.name()).collect_vec(),
        fit.design().column_names()
    );
}

#[test]
fn chunks_agree_with_memory_whatever_is_learnt() {
    let air = data("airquality");
    let cases = [
        (
            Glm::normal(),
            formula!(log(Ozone) ~ poly(Temp, 3) + scale(Wind) * factor(Month) + center(Solar_R)),
        ),
        (Glm::poisson(), formula!(Ozone ~ . + I(2 * Temp) + offset(log(Day)))),
        (Glm::binomial(), formula!(factor(Ozone > 40) ~ ns(Temp, knots = c(78)) + I(Day > 15))),
        (Glm::poisson(), formula!(Ozone ~ 0 + ns(Temp, df = 4) + offset(log(Wind)))),
        (Glm::normal(), formula!(Wind ~ bs(Solar_R, df = 6) + offset(Temp))),
        (Glm::gamma(), formula!(Ozone ~ 0 + factor(Day > 9) + Wind)),
    ];
    for (glm, formula) in cases {
        let fit = glm.on(&air).weights("Month").fit(&formula).unwrap();
        let chunked = glm.on_chunks(&pieces(&air, 7)).weights("Month").fit(&formula).unwrap();
        same(&chunked, &fit);
        near(chunked.predict(&air), &*fit.predict(&air).unwrap(), 1e-9);
    }
}

#[test]
fn a_file_is_read_in_chunks_with_progress_and_errors_name_its_rows() {
    let file =
        Csv::new().chunks(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/quine.csv"), 20);
    let (formula, mut shares) = (formula!(Days ~ Eth * Age + Lrn), Vec::new());
    let report = |progress: funigirls::Progress| {
        shares.push(progress.share());
        ControlFlow::Continue(())
    };
    same(
        &Glm::poisson().on_chunks(&file).progress(report).fit(&formula).unwrap(),
        &Glm::poisson().on(&data("quine")).fit(&formula).unwrap(),
    );
    assert_eq!([shares[7], shares[8], shares[15]], [None, Some(20.0 / 146.0), Some(1.0)]);
    assert_eq!(
        Glm::poisson()
            .on_chunks(&file)
            .progress(|_| ControlFlow::Break(()))
            .fit(&formula)
            .unwrap_err(),
        Error::Cancelled
    );
    refused(Glm::gamma().on_chunks(&file).fit(&formula), &["row 61"]);
}

#[test]
fn a_spline_in_too_many_values_asks_for_its_knots() {
    let x = (0..=1 << 20).map(f64::from).collect_vec();
    let chunks = [frame!(x = x.clone(), y = x)];
    refused(Glm::normal().on_chunks(&chunks[..]).fit(&formula!(y ~ bs(x, df = 5))), &["knots"]);
}

/// What another process would receive.
macro_rules! sent {
    ($type:ty, $value:expr) => {
        serde_json::from_str::<$type>(&serde_json::to_string(&$value).unwrap()).unwrap()
    };
}

#[test]
fn the_steps_can_be_driven_from_outside() {
    let (breaks, glm, formula) =
        (data("warpbreaks"), Glm::poisson(), formula!(breaks ~ wool * tension));
    let (chunks, empty) = (pieces(&breaks, 10), Survey::new(&formula));
    let surveys = chunks.iter().rev().map(|chunk| sent!(Survey, empty.of_chunk(chunk).unwrap()));
    let mut plan = surveys.reduce(|a, b| a.merge(&b).unwrap()).unwrap().plan().unwrap();
    let model = loop {
        let sums = chunks.iter().map(|chunk| {
            sent!(PartialSums, sent!(funigirls::Plan, plan).sum(&glm, chunk).unwrap())
        });
        match plan.step(&glm, &sums.reduce(|a, b| a.merge(&b).unwrap()).unwrap()).unwrap() {
            Advance::Again(next) => plan = next,
            Advance::Done(model) => break model,
            _ => unreachable!(),
        }
    };
    same(&model, &glm.on(&breaks).fit(&formula).unwrap());
}

#[test]
fn shapes_are_estimated_as_in_memory() {
    let (quine, formula) = (data("quine"), formula!(Days ~ Eth + Age + offset(log(2))));
    for glm in [Glm::negative_binomial(), Glm::tweedie(), Glm::new(Family::tweedie(1.4))] {
        let fit = glm.on(&quine).fit(&formula).unwrap();
        let chunked = glm.on_chunks(&pieces(&quine, 40)).fit(&formula).unwrap();
        near(
            (
                values(chunked.estimates()),
                chunked.deviance(),
                chunked.null_deviance(),
                chunked.aic(),
            ),
            (values(fit.estimates()), fit.deviance(), fit.null_deviance(), fit.aic()),
            1e-7,
        );
        near(std_errors(chunked.estimates()), std_errors(fit.estimates()), 1e-5);
        assert_eq!(chunked.description(), fit.description());
    }
    let even = [frame!(y = [3, 4, 3, 4]), frame!(y = [4, 3, 4, 3])];
    let limit = Glm::negative_binomial().on_chunks(&even[..]).fit(&formula!(y ~ 1)).unwrap();
    assert_eq!(limit.estimates()[1].value(), Some(f64::INFINITY));
    assert!(limit.warnings()[0].contains("no overdispersion"));
}

#[test]
fn doubts_are_raised_as_in_memory() {
    let chunks =
        [frame!(y = [0.0, 0.0, 0.0], x = [1, 2, 3]), frame!(y = [1.0, 1.0, 1.0], x = [4, 5, 6])];
    let separated = Glm::binomial().on_chunks(&chunks[..]).fit(&formula!(y ~ x)).unwrap();
    assert!(separated.warnings().iter().any(|own| own.starts_with("separation")), "{separated}");
    let halved = Glm::poisson().on_chunks(&chunks[..]).fit(&formula!(I(x + y / 2) ~ 1)).unwrap();
    assert!(halved.warnings()[0].contains("row 4"), "{halved}");
    // The usual start overshoots onto a plateau.
    let costs = [1e-3, 2.0, 5.0, 40.0, 300.0, 7e3, 9e4, 2.4e6];
    let gamma = Glm::gamma().link(Link::log());
    let claims = gamma.on_chunks(&pieces(&frame!(y = costs), 3)).fit(&formula!(y ~ 1)).unwrap();
    near(claims.estimates()[0].value(), Some((costs.iter().sum::<f64>() / 8.0).ln()), 1e-10);
}

#[test]
fn separation_outlasts_the_search_for_a_shape() {
    let counts = data("quine");
    let days = numbers(&counts, "Days")
        .into_iter()
        .enumerate()
        .map(|(row, own)| own * f64::from(row % 9 > 0));
    let table = counts.with_column("Days", days.collect_vec()).unwrap();
    let table =
        table.with_column("g", (0..table.n_rows()).map(|row| row % 9 == 0).collect_vec()).unwrap();
    for glm in [Glm::negative_binomial(), Glm::poisson()] {
        let fit = glm.on_chunks(&pieces(&table, 50)).fit(&formula!(Days ~ Sex + g)).unwrap();
        assert!(
            matches!(fit.warnings(), [only] if only.starts_with("separation by g[true]:")),
            "{fit}"
        );
    }
}

#[test]
fn an_offset_that_spoils_the_usual_starts_leaves_the_fit_of_memory() {
    let table = frame!(
        y = [0.3, 0.2, 9.0, 1.1, 0.6, 2.0, 0.1, 4.0],
        x = [1, 2, 3, 4, 5, 6, 7, 8],
        o = [-9.0, 0.2, 0.4, -0.3, 0.0, 0.1, -0.5, 0.3]
    );
    let (glm, formula) = (Glm::gamma().link(Link::identity()), formula!(y ~ x + offset(o)));
    let (chunked, fit) = (
        glm.on_chunks(&pieces(&table, 3)).fit(&formula).unwrap(),
        glm.on(&table).fit(&formula).unwrap(),
    );
    near(
        (chunked.deviance(), chunked.null_deviance()),
        (fit.deviance(), fit.null_deviance()),
        1e-8,
    );
}
