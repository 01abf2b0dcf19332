//! Formulas: their syntax, the one term algebra, and the typed values that users hold.

mod arguments;
mod expansion;
mod expr;
mod function;
mod lexer;
mod parser;
mod print;
mod scope;
mod term;
mod typed;

pub(crate) use expansion::{Expansion, Interaction};
pub use expr::{Expr, Infix, Prefix};
pub(crate) use function::{Call, Censoring, Contrasts, FactorOptions, Meaning, SplineOptions};
pub use scope::{Local, Scope, Splice};
pub use term::Term;
pub use typed::Formula;
