//! Each mistake gives exactly one error, on the user's own token.

#[test]
fn mistakes_in_formulas() {
    trybuild::TestCases::new().compile_fail("tests/compile_errors/*.rs");
}
