//! Jobs too large for memory or for a few seconds, and output that could do harm.

use funigirls::prelude::*;
use funigirls::*;

use crate::support::*;

fn with_levels(levels: usize) -> Frame {
    let (mut random, rows) = (Random::new(1), 2 * levels);
    let names =
        |step: usize| Vec::from_iter((0..rows).map(|row| format!("{}", row / step % levels)));
    frame!(
        y = Vec::from_iter((0..rows).map(|_| 1.0 + random.count(4.0))),
        x = random.normals(rows),
        g = names(2),
        h = names(1)
    )
}

#[test]
fn a_huge_factor_gives_an_answer_or_an_error() {
    // A square matrix of so many columns is past the limit on any machine.
    let (table, formula) = (with_levels(70_000), formula!(y ~ x + g));
    let [small, fit] =
        [&formula!(y ~ g), &formula].map(|own| Glm::poisson().on(&table).fit(own).unwrap());
    refused(fit.sandwich(Sandwich::Hc0), &["sandwich", "memory"]);
    refused(fit.clustered(table.column("h").unwrap()), &["clustered", "memory"]);
    refused(fit.variance_inflation(), &["inflation", "memory"]);
    refused(fit.delete_one_step(&[0]), &["deletion", "memory"]);
    refused(fit.coefficients().try_covariance(), &["covariance", "memory"]);
    refused(fit.design().try_matrix(), &["matrix", "memory"]);
    assert_eq!([fit.covariance().nrows(), fit.one_step_changes().nrows()], [0, 0]);
    assert!(fit.delete(&[0]).unwrap().change("x").is_some());
    assert_eq!(DevianceTable::between(&[small, fit]).unwrap()[1].df(), Some(1));

    let words = &["columns", "absorbs", "penalty"];
    refused(Correlated::new(Glm::normal(), Correlation::ar1()).on(&table).fit(&formula), words);
    refused(Latent::normal(Glm::poisson()).on(&table).fit(&formula), words);
    refused(Censored::weibull().on(&table).fit(&formula), words);
    refused(
        ParametricGlm::new(Family::normal(), ParametricLink::box_cox()).on(&table).fit(&formula),
        words,
    );
    refused(DoubleGlm::new(Glm::normal(), "g").on(&table).fit(&formula!(y ~ x)), words);
    refused(Glm::poisson().on_chunks(&vec![table]).fit(&formula), words);
}

#[test]
fn cubic_work_is_refused_at_once() {
    let table = with_levels(5000);
    for formula in formulas![y ~ g + h, y ~ x * g] {
        refused(Glm::normal().on(&table).fit(&formula), &["absorbs", "penalty"]);
    }
    let mut random = Random::new(2);
    let wide = (0..5000)
        .fold(Frame::builder(), |frame, j| frame.column(format!("x{j}"), random.normals(100)));
    refused(
        Glm::normal().on(&wide.build().unwrap()).fit(&formula!(x0 ~ .)),
        &["more columns than rows", "penalty"],
    );
}

/// These took seconds or minutes while their cost grew with the wrong thing.
#[test]
fn long_inputs_of_little_content_are_answered() {
    let cells = (0..80_000).map(|row| format!("1,\"{},{:03}.67\"\n", 10 + row / 1000, row % 1000));
    let table = Frame::from_csv(format!("y,x\n{}1,#DIV/0!\n", String::from_iter(cells))).unwrap();
    refused(table.column("x"), &["row 80001", "spreadsheet"]);

    let y = Random::new(3).normals(40);
    let fit = |time: fn(usize) -> usize| {
        let table = frame!(y = &y, t = Vec::from_iter((0..40).map(time)));
        Correlated::new(Glm::normal(), Correlation::ar(2))
            .times("t")
            .on(&table)
            .fit(&formula!(y ~ 1))
            .unwrap()
    };
    near(essentials(&fit(|row| 86_400 * row)), essentials(&fit(|row| row)), 1e-9);
    // After a long gap the process has forgotten everything, however long that is.
    near(
        essentials(&fit(|row| row + row / 20 * 1_000_000_000)),
        essentials(&fit(|row| row + row / 20 * 30)),
        1e-6,
    );
}

#[test]
fn extreme_plots_are_drawn_or_refused() {
    let vast = Plot::scatter([(-1e308, 1e308), (1e308, -1e308)]);
    assert_eq!(vast.to_string().matches('*').count(), 2);
    refused(vast.to_svg(), &["rescale"]);
    let name = "x".repeat(70_000);
    let table =
        Frame::builder().column("y", [1, 3, 2, 5]).column(&name, [1, 2, 3, 4]).build().unwrap();
    let fit = Glm::normal().on(&table).fit(&formula!(y ~ .)).unwrap();
    for plot in [
        Plot::estimates(fit.coefficients(), 0.95).unwrap(),
        Plot::curve(&fit, &name, 0.95).unwrap(),
    ] {
        assert!(plot.to_string().len() < 10_000 && plot.to_svg().is_ok());
    }
}

#[test]
fn control_characters_do_not_reach_the_terminal() {
    let table = frame!(y = [0, 0, 1, 0], g = ["a\x1B[2J", "a\x1B[2J", "b\r\x1B", "b\r\x1B"]);
    let fit = Glm::binomial().on(&table).fit(&formula!(y ~ 0 + g)).unwrap();
    let error = fit.predict(&frame!(g = ["c\x1B"])).unwrap_err();
    let plot = Plot::estimates(fit.coefficients(), 0.95).unwrap();
    for text in [fit.to_string(), fit.to_saved().to_string(), error.to_string(), plot.to_string()] {
        assert!(text.contains("\\u{1b}") && !text.contains(['\x1B', '\r']), "{text:?}");
    }
}
