//! Responses that are categories, with or without an order.

mod multinomial;
mod ordinal;
mod outcomes;

pub(crate) use multinomial::Nominal;
pub use multinomial::{Multinomial, MultinomialFit};
pub(crate) use ordinal::Ordered;
pub use ordinal::{Ordinal, OrdinalFit};
