//! Statistical models from compiler-checked formulas, fitted by pure functions.

pub use funigirls_core::*;
pub use funigirls_macros::{Factor, Row, design, formula, formulas, term};

/// The names that most programs need: `use funigirls::prelude::*`.
pub mod prelude {
    pub use crate::{
        Criterion, Design, Diagnostics, Factor, Family, Fit, Fitted, Formula, Frame, Glm,
        Inference, Influence, Link, Model, Refit, Row, Save, Term, design, formula, formulas, term,
    };
}
