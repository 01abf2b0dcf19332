//! Each error names the column, term or row.

use funigirls::prelude::*;

use crate::support::*;

#[test]
fn unusable_data() {
    let table = frame!(
        y = [1.0, -2.0, 3.0],
        x = [1.0, 2.0, f64::INFINITY],
        z = [1.0, -1.0, 2.0],
        g = ["a"; 3],
        h = ["a", "b", "c"]
    );
    let fit = |glm: Glm, text: &str| glm.on(&table).fit(&text.parse()?);
    refused(fit(Glm::poisson(), "y ~ z"), &["`y`", "-2", "row 2", "poisson"]);
    refused(fit(Glm::binomial(), "abs(y) ~ z"), &["row 2", "0 to 1"]);
    refused(fit(Glm::normal(), "y ~ x"), &["`x`", "inf", "row 3"]);
    refused(fit(Glm::normal(), "y ~ I(1 / x)"), &["`x`", "row 3"]);
    refused(fit(Glm::normal(), "y ~ log(z)"), &["log(z)", "NaN", "row 2"]);
    refused(fit(Glm::normal(), "y ~ g"), &["`g`", "one level"]);
    refused(fit(Glm::normal(), "y ~ log(h)"), &["`h`", "numeric"]);
    refused(fit(Glm::normal(), "h ~ z"), &["`h`", "3 levels"]);
    refused(fit(Glm::normal(), "y ~ zz"), &["`zz`", "did you mean `z`"]);
    refused(fit(Glm::normal(), "y ~ poly(z, 3)"), &["poly(z, 3)"]);
    refused(fit(Glm::normal(), "~ z"), &["response"]);
    refused(fit(Glm::binomial(), "trials(abs(y), 2) ~ z"), &["3 out of 2", "row 3"]);
    refused(fit(Glm::normal().dispersion(0.0), "y ~ z"), &["dispersion"]);
    refused(fit(Glm::normal().start(&[1.0]), "y ~ z"), &["1 starting", "2 columns"]);
}

#[test]
fn no_rows_and_unequal_lengths() {
    let (none, gaps, short, long): ([f64; 0], _, _, _) = ([], [f64::NAN; 2], [1, 2], [1, 2, 3]);
    refused(design!(none ~ mean), &["no rows", "empty"]);
    refused(design!(short ~ gaps), &["no rows", "`gaps` is missing"]);
    refused(design!(short ~ long), &["`long` has 3", "2 rows"]);
}

#[test]
fn unparsable_text_gives_the_position() {
    let parse = |text: &str| text.parse::<Formula>();
    refused(parse("y ~ a + * b"), &["position 9"]);
    refused(parse("é ~ (a + b"), &["position 11", "`)`"]);
    refused(parse("y + x"), &["position 6", "`~`"]);
    refused(parse("y ~ `a"), &["position 5", "never closed"]);
    refused(parse("y ~ lg(x)"), &["function `lg`", "did you mean `log`"]);
    refused(parse("y ~ pspline(x)"), &["`pspline` is not a function", "bs, ns"]);
    for product in ["x * (1 | g)", "x:(1 | g)", "x/(1 | g)", "(z || g) %in% x"] {
        refused(parse(&format!("y ~ {product}")), &["can only be added"]);
    }
}

#[test]
fn an_identifier_crossed_as_a_factor_is_refused_at_once() {
    let ids = Vec::from_iter((0..20_000).map(|row| row.to_string()));
    let (y, other) = (vec![1.0; ids.len()], ids.clone());
    refused(design!(y ~ ids * other), &["`ids:other`", "399960001 columns"]);
}

#[test]
fn an_error_that_leaves_main_is_its_message() {
    let fit = Glm::normal().on(&data("trees")).fit(&formula!(Volume ~ log(Girth))).unwrap();
    let shown = format!("{:?}", fit.coefficients().named("Girth").unwrap_err());
    assert!(shown.starts_with("there is no") && shown.ends_with("`log(Girth)`?"), "{shown}");
}
