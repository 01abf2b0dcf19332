//! Formulas: their syntax, the one term algebra, and the typed values that users hold.

mod arguments;
mod expansion;
mod expr;
mod function;
mod options;
mod parser;
mod print;
mod scope;
mod term;
mod typed;

pub(crate) use arguments::arithmetic;
pub(crate) use arguments::level_list;
pub(crate) use expansion::{Expansion, Interaction, crossed};
pub(crate) use expr::Call;
pub use expr::Expr;
pub(crate) use function::{Meaning, Statistic};
pub use funigirls_syntax::{Infix, Prefix};
pub(crate) use options::{
    Breaks, Censoring, Contrasts, CutOptions, FactorOptions, SmoothOptions, SplineOptions,
};
pub use scope::{ListedFields, Local, Scope, Splice, UnlistedFields};
pub use term::Term;
pub use typed::Formula;

pub(crate) use term::Fields;
