//! Formulas as people paste them from R scripts.

use funigirls::prelude::*;
use funigirls::{Column, SavedModel, Warning};

use crate::support::*;

/// The table of `tests/expected/pasted.R`.
fn rows() -> Frame {
    let (plain, gaps) = (data("plain"), data("gaps"));
    let g = plain.column("g").unwrap();
    let g = Column::from_iter((0..120).map(|row| g.level(row).filter(|_| row != 3 && row != 8)));
    let others = plain.column_names().into_iter().filter(|name| *name != "g");
    let frame = others
        .fold(Frame::builder(), |frame, name| frame.column(name, plain.column(name).unwrap()));
    frame
        .column("g", g)
        .column("u", numbers(&gaps, "x"))
        .column("v", numbers(&gaps, "z"))
        .build()
        .unwrap()
}

fn fit(formula: &Formula) -> Fit {
    Glm::normal().on(&rows()).fit(formula).unwrap()
}

#[test]
fn each_is_fitted_as_in_r_and_replayed_after_saving() {
    let (rows, few) = (rows(), [3, 50, 51, 100]);
    for (text, want) in &recorded("pasted").0 {
        let formula: Formula = text.parse().unwrap();
        assert_eq!(formula.to_string().parse(), Ok(formula.clone()));
        let fit = fit(&formula);
        compare(text, &(fit.n_obs(), values(fit.coefficients())).flat(), want, 1e-8);

        let loaded = SavedModel::from_json(&fit.to_saved().to_json().unwrap()).unwrap();
        let fitted = few.map(|row| fit.fitted_values()[row]);
        compare(text, &loaded.predict(&rows.take(&few).unwrap()).unwrap(), &fitted, 1e-12);
    }
}

#[test]
fn the_macros_read_them_as_text_does() {
    macro_rules! agree {
        ($([$($formula:tt)*])*) => {$(
            assert_eq!(Ok(formula!($($formula)*)), stringify!($($formula)*).parse());
        )*};
    }
    agree!(
        [y ~ x * (x > 5) + !is.na(u) + I(g %in% c("a", "b")) + I(x**2) + I(t %% 7)]
        [y ~ poly(x, 2, raw = T) + splines::ns(z, 3) + cut(t, c(-Inf, 30, Inf), include.lowest = T)]
        [y ~ ifelse(x > 5, "high", "low") + relevel(as.factor(k), ref = "3") + interaction(g, h)]
        [y ~ sin(2 * pi * t / 12) + I(x - mean(x, na.rm = TRUE)) + I(day >= "2020-03-15")]
    );
}

#[test]
fn typed_and_local_formulas_have_them_too() {
    struct Visit {
        y: f64,
        t: u32,
        dose: Option<f64>,
        day: &'static str,
        site: char,
    }
    let (y, t) = ([1.0, 4.0, 2.0, 8.0, 5.0, 7.0, 3.0], [1, 2, 3, 4, 5, 6, 7]);
    let dose = [None, Some(2.0), Some(1.0), None, Some(7.0), Some(3.0), Some(1.0)];
    let day = [
        "2020-01-01",
        "2021-01-01",
        "2019-05-05",
        "2020-03-15",
        "2022-02-02",
        "2018-01-01",
        "2020-07-07",
    ];
    let site = ['a', 'b', 'c', 'c', 'a', 'b', 'b'];
    let visits = Vec::from_iter((0..7).map(|i| Visit {
        y: y[i],
        t: t[i],
        dose: dose[i],
        day: day[i],
        site: site[i],
    }));
    let typed = formula!(Visit: y ~ cos(pi * t) + ifelse(is.na(dose), 0, dose) + (day >= "2020-03-15") + I(site %in% c("a", "c")));
    let local = design!(y ~ cos(pi * t) + ifelse(is.na(dose), 0, dose) + (day >= "2020-03-15") + I(site %in% c("a", "c")));
    let columns = [
        [1., 1., 1., 1., 1., 1., 1.],
        [-1., 1., -1., 1., -1., 1., -1.],
        [0., 2., 1., 0., 7., 3., 1.],
        [0., 1., 0., 1., 1., 0., 1.],
        [1., 0., 1., 1., 1., 0., 0.],
    ];
    near(Design::new(&typed, &visits).unwrap().matrix(), columns, 1e-15);
    near(local.unwrap().matrix(), columns, 1e-15);
}

#[test]
fn names_and_levels_are_those_of_r() {
    let cut = fit(&formula!(y ~ cut(x, 4) + cut(t * 1000, c(0, 5e4, Inf))));
    assert_eq!(cut.coefficients()[1].name(), "cut(x, 4)[(2.98,4.96]]");
    assert!(cut.coefficients()[4].name().ends_with("[(5e+04,Inf]]"));
    refused(cut.predict(&frame!(x = [20], t = [1])), &["cut(x, 4)", "row 1", "within the breaks"]);
    refused(fit(&formula!(y ~ as.numeric(h))).predict(&frame!(h = ["w"])), &["`h`", "`w`"]);
    let spellings = formulas![paid == "True" ~ x, paid == "TRUE" ~ x, paid == T ~ x];
    let plain = essentials(&fit(&formula!(paid ~ x)));
    spellings.iter().for_each(|formula| near(essentials(&fit(formula)), &plain, 1e-15));
    // A column comes before a constant of its name.
    let table = frame!(y = [1, 2, 4], T = [1, 2, 4], pi = [2, 1, 3]);
    near(
        Design::new(&formula!(y ~ 0 + I(pi * T)), &table).unwrap().matrix(),
        [2.0, 2.0, 12.0],
        0.0,
    );
}

#[test]
fn a_column_called_mean_is_not_passed_over_in_silence() {
    #[derive(Row)]
    struct Summary {
        mean: f64,
        sd: f64,
    }
    let summaries = [(1.0, 2.0), (2.0, 2.5), (4.0, 5.0)].map(|(mean, sd)| Summary { mean, sd });
    let typed = Glm::normal().on(&summaries).fit(&formula!(Summary: sd ~ mean)).unwrap();
    assert_eq!(typed.warnings(), [Warning::MeanIsIntercept]);

    let table = frame!(mean = [1, 2, 4, 5], sd = [2, 3, 5, 9], x = [0, 1, 1, 0]);
    let model = Glm::normal().on(&table);
    warns(&model.fit(&formula!(sd ~ mean + x)).unwrap(), &["`mean`", "column"]);
    let quiet = formulas![sd ~ "mean", sd ~ x, sd ~ mean + "mean"]
        .into_iter()
        .chain(formula!(sd ~ x).subsets().unwrap());
    assert!(
        model.fit_all(quiet).unwrap().all().unwrap().iter().all(|fit| fit.warnings().is_empty())
    );
}

#[test]
fn what_is_subtracted_goes_or_is_an_error() {
    let full = formula!(y ~ x * h);
    assert_eq!(&full - "x:h", formula!(y ~ x + h));
    assert!(full.contains("h:x"));
    for lacking in [&full - "w", &full - term!(x + w), &full - "x:h" - "x:h", &full - "w" + "z"] {
        refused(Glm::normal().on(&rows()).fit(&lacking), &["cannot be removed", "lacks it"]);
    }
}
