//! Enums that a model can predict.

use super::Value;

/// An enum whose variants are a factor's levels. `#[derive(Factor)]` implements it.
pub trait Variants: Value + Sized {
    /// All of them, in the order of the levels.
    fn variants() -> Vec<Self>;
}
