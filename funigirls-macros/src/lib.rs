//! The procedural macros of `funigirls`, which re-exports and documents them.
//!
//! A macro parses its tokens, validates what can be known without data, and expands to calls that
//! build the same syntax tree as the run-time parser does. What a formula means is decided there.

mod derive;
mod expand;
mod parse;
mod validate;

use parse::Source;
use proc_macro::TokenStream;
use syn::parse::{ParseStream, Parser};

fn run(
    input: TokenStream,
    expand: fn(ParseStream) -> syn::Result<proc_macro2::TokenStream>,
) -> TokenStream {
    expand.parse(input).unwrap_or_else(syn::Error::into_compile_error).into()
}

/// Writes a formula over the fields of a struct, or over the columns of a `Frame`.
///
/// ```
/// use funigirls::prelude::*;
///
/// struct Ward { falls: u32, age: f64 }
///
/// let typed: Formula<Ward> = formula!(Ward: falls ~ mean + log(age));
/// let untyped: Formula<Frame> = formula!(falls ~ mean + log(age));
/// # Ok::<(), funigirls::Error>(())
/// ```
#[proc_macro]
pub fn formula(input: TokenStream) -> TokenStream {
    run(input, |input| expand::formula(&parse::names(input)?, &Source::read(input)?))
}

/// Writes a `Vec` of formulas over one row type.
///
/// ```
/// use funigirls::prelude::*;
///
/// struct Ward { falls: u32, age: f64 }
///
/// assert_eq!(formulas![Ward: falls ~ mean, falls ~ mean + age].len(), 2);
/// # Ok::<(), funigirls::Error>(())
/// ```
#[proc_macro]
pub fn formulas(input: TokenStream) -> TokenStream {
    run(input, |input| expand::formulas(&parse::names(input)?, &Source::read(input)?))
}

/// Writes a `Term`: a part of a formula, or a variable such as weights.
///
/// ```
/// use funigirls::prelude::*;
///
/// let extra = term!(age:site);
/// assert!(formula!(falls ~ age + site + {extra}).contains(&extra));
/// # Ok::<(), funigirls::Error>(())
/// ```
#[proc_macro]
pub fn term(input: TokenStream) -> TokenStream {
    run(input, |input| expand::term(&parse::names(input)?, &Source::read(input)?))
}

/// Builds a `Result<Design>` from local slices, arrays or vectors.
///
/// ```
/// use funigirls::prelude::*;
///
/// let (pressure, age) = ([114.0, 124.0, 143.0], vec![35, 45, 55]);
/// assert_eq!(design!(pressure ~ mean + age)?.column_names(), ["mean", "age"]);
/// # Ok::<(), funigirls::Error>(())
/// ```
#[proc_macro]
pub fn design(input: TokenStream) -> TokenStream {
    run(input, |input| expand::design(&Source::read(input)?))
}

/// Makes an enum a factor, whose levels are its variants in the order declared.
///
/// ```
/// use funigirls::prelude::*;
///
/// #[derive(Factor)]
/// enum Shift { Night, Day }
///
/// let (falls, shift) = ([3, 7], [Shift::Day, Shift::Night]);
/// assert_eq!(design!(falls ~ shift)?.column_names(), ["mean", "shift[Day]"]);
/// # Ok::<(), funigirls::Error>(())
/// ```
#[proc_macro_derive(Factor)]
pub fn derive_factor(input: TokenStream) -> TokenStream {
    run(input, |input| derive::factor(&input.parse()?))
}

/// Lists a struct's fields, for `.` and for formulas parsed at run time. `#[row(skip)]` leaves a
/// field out.
///
/// ```
/// use funigirls::prelude::*;
///
/// #[derive(Row)]
/// struct Ward { falls: u32, age: f64, #[row(skip)] notes: Vec<String> }
///
/// assert_eq!(formula!(Ward: falls ~ .), "falls ~ age".parse()?);
/// # Ok::<(), funigirls::Error>(())
/// ```
#[proc_macro_derive(Row, attributes(row))]
pub fn derive_row(input: TokenStream) -> TokenStream {
    run(input, |input| derive::row(&input.parse()?))
}
