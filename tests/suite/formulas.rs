//! Formulas as values.

use funigirls::prelude::*;

use crate::support::*;

fn parse(text: &str) -> Formula {
    text.parse().unwrap()
}

/// The same random terms as text, and built by ordinary code.
fn random_terms(random: &mut Random, depth: usize) -> (String, Term) {
    const ATOMS: [&str; 9] = [
        "a",
        "b",
        "x",
        "`odd name`",
        "Sepal.Length",
        "log(z)",
        "I(-x^2 / (1 + z))",
        "poly(x, 2)",
        r#"I(a != "q\"")"#,
    ];
    if depth == 0 || random.below(5) == 0 {
        let atom = ATOMS[random.below(ATOMS.len())];
        return (atom.into(), atom.parse().unwrap());
    }
    let ((left, a), (right, b)) =
        (random_terms(random, depth - 1), random_terms(random, depth - 1));
    let (symbol, term) = match random.below(8) {
        0 | 1 => ("+", a + b),
        2 => ("-", a - b),
        3 => ("*", a * b),
        4 => ("/", a / b),
        5 => (":", a.interact(b)),
        6 => ("%in%", a.within(b)),
        _ => return (format!("(({left}) + ({right}))^2"), (a + b).up_to_order(2)),
    };
    (format!("({left}) {symbol} ({right})"), term)
}

#[test]
fn printing_then_parsing_is_the_identity_and_code_agrees_with_text() {
    let mut random = Random::new(1);
    for _ in 0..500 {
        let (text, terms) = random_terms(&mut random, 4);
        let (parsed, built) = (parse(&format!("y ~ {text}")), Formula::new("y", terms));
        assert_eq!(parsed, built);
        let again = parse(&built.to_string());
        assert_eq!((&again, again.to_string()), (&built, built.to_string()));
    }
}

#[test]
fn the_macro_agrees_with_the_parser_on_random_terms() {
    let mut random = Random::new(2);
    for _ in 0..200 {
        let ((left, a), (right, b)) = (random_terms(&mut random, 2), random_terms(&mut random, 2));
        let text =
            format!("y ~ ({left}) * x:({right}) / z - ({right}) %in% a + (({left}) + b)^2 - 1");
        assert_eq!(formula!(y ~ {a} * x:{b} / z - {b} %in% a + ({a} + b)^2 - 1), parse(&text));
    }
}

#[test]
fn the_macro_agrees_with_the_parser_on_every_form() {
    macro_rules! agree {
        ($([$($formula:tt)*])*) => {$(
            let (written, parsed) = (formula!($($formula)*), parse(stringify!($($formula)*)));
            assert_eq!((written.to_string(), &written), (parsed.to_string(), &parsed));
        )*};
    }
    agree!(
        [y ~ mean + a * b * c - a:b:c]
        [y ~ 0 + a / (b + c)]
        [log(y + 1) ~ -1 + (a + b + c)^2]
        [y ~ . - x]
        [cbind(s, n - s) ~ poly(x, 3) + bs(x, df = 5) + ns(z, knots = c(1, 2.5))]
        [trials(s, n) ~ offset(log(t)) + factor(k, ref = 10, contrasts = "sum")]
        [y ~ I(-x^2^3 * 2 - 1e-7) + I(x >= 1 & !(z < 2) | a == "b")]
        ["Sepal.Length" ~ "mean" + scale(x) + center(z)]
    );
}

#[test]
fn formulas_are_added_to_and_subtracted_from() {
    let base = formula!(y ~ a * b);
    assert_eq!((&base - term!(b:a) + "c").to_string(), "y ~ mean + a + b + c");
    assert!(!(&base - Term::mean()).has_intercept());
    assert!(base.contains(term!(b:a)) && !base.contains("c"));
    assert_eq!(base.with_response(term!(log(z))), parse("log(z) ~ a + b + a:b"));
    assert_ne!(base, formula!(y ~ b * a));
}

#[test]
fn lists_and_numbers_are_spliced() {
    let (terms, degree) = (vec![term!(a), term!(b)], 2);
    let list = formulas![y ~ {terms}^2, y ~ x:{terms} + poly(z, {degree + 1})];
    assert_eq!(list, [parse("y ~ a * b"), parse("y ~ x:a + x:b + poly(z, 3)")]);
}
