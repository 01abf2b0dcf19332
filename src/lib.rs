//! Statistical models from compiler-checked formulas, fitted by pure functions.
//!
//! ```
//! use funigirls::prelude::*;
//!
//! let (pressure, age) = ([114, 124, 143, 158, 166], [35, 45, 55, 65, 75]);
//! let fit = Glm::normal().fit(&design!(pressure ~ mean + age)?)?;
//! println!("{fit}");
//! # Ok::<(), funigirls::Error>(())
//! ```
//!
//! Start with [`formula!`], [`Glm`] and [`Fitted`]. [`Fitter`] has the lists and searches, and the
//! implementors of [`Model`] are the other kinds of model.

pub use funigirls_core::*;
pub use funigirls_macros::{Factor, Row, design, formula, formulas, term};

/// The names that most programs need: `use funigirls::prelude::*`.
pub mod prelude {
    pub use crate::{
        Criterion, Design, Diagnostics, Factor, Family, Fit, Fitted, Formula, Frame, Glm,
        Inference, Influence, Link, Model, Refit, Row, Save, Term, design, formula, formulas, term,
    };
}

/// Runs the Rust blocks of the manual as tests.
#[cfg(doctest)]
mod manual {
    #[doc = include_str!("../README.md")]
    mod readme {}
    #[doc = include_str!("../docs/formulas.md")]
    mod formulas {}
    #[doc = include_str!("../docs/glm.md")]
    mod glm {}
    #[doc = include_str!("../docs/selection.md")]
    mod selection {}
    #[doc = include_str!("../docs/diagnostics.md")]
    mod diagnostics {}
    #[doc = include_str!("../docs/links-and-grouped.md")]
    mod links_and_grouped {}
    #[doc = include_str!("../docs/correlated.md")]
    mod correlated {}
    #[doc = include_str!("../docs/latent.md")]
    mod latent {}
    #[doc = include_str!("../docs/data.md")]
    mod data {}
    #[doc = include_str!("../docs/saved-models.md")]
    mod saved_models {}
}
