//! The one grammar and the one table of functions, for the macros and for formulas in text.
//!
//! Either source becomes a list of [`Token`]s, which a [`Parser`] makes into a tree of [`Node`]s.
//! This crate is no part of the interface of `funigirls`, and changes with it.

mod function;
mod literal;
mod operator;
mod parser;
mod token;

pub use function::{Demand, FUNCTIONS, Function, Place, Role};
pub use literal::{CONSTANTS, days};
pub use operator::{Infix, Prefix};
pub use parser::{Argument, DEEPEST, Kind, Node, Parser, SyntaxError};
pub use token::{Token, is_bare_name, tokenise};
