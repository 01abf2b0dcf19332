//! The model as a user states it.

use std::fmt;
use std::sync::Arc;

use crate::model::glm::Glm;
use crate::models::smooth::Basis;

/// A GLM whose formula may have random effects such as `(1 + x | g)`, smooths such as `s(x)`, and
/// factors absorbed after a bar, alone or together.
///
/// | The formula has | The fit is that of | By |
/// |---|---|---|
/// | Random effects, and normal errors with the identity link | `lmer` | REML |
/// | Random effects, and any other family | glmmTMB | Laplace's approximation |
/// | Absorbed factors alone | `glm` with their columns | Maximum likelihood |
/// | Smooths, or absorbed factors with random effects | mgcv's `gam` | REML |
///
/// ```
/// use funigirls::prelude::*;
/// use funigirls::models::Mixed;
///
/// let (y, x, g) = ([2, 3, 5, 9, 8, 12, 4, 7, 7], [1, 2, 3, 1, 2, 3, 1, 2, 3], [1, 1, 1, 2, 2, 2, 3, 3, 3]);
/// println!("{}", Mixed::new(Glm::normal()).fit(&design!(y ~ x + (1 | g))?)?);
/// # Ok::<(), funigirls::Error>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct Mixed {
    pub(super) glm: Glm,
    pub(super) is_restricted: bool,
    pub(super) shrinks: bool,
    pub(super) bases: Vec<Arc<dyn Basis>>,
    /// An estimate that a profile holds at a value.
    pub(super) held: Option<(String, f64)>,
}

impl Mixed {
    /// With the family and link of `glm`. It estimates any shape that `glm` would.
    pub fn new(glm: Glm) -> Self {
        Self {
            glm: glm.without_start(),
            is_restricted: true,
            shrinks: false,
            bases: Vec::new(),
            held: None,
        }
    }

    /// Fits a linear mixed model by maximum likelihood, and not by REML.
    pub fn maximum_likelihood(self) -> Self {
        Self { is_restricted: false, ..self }
    }

    /// Also penalises the straight part of each smooth, so that a whole one can shrink to nothing.
    pub fn shrink_smooths(self) -> Self {
        Self { shrinks: true, ..self }
    }

    /// Lets smooths name a basis of your own.
    pub fn basis(mut self, basis: impl Basis) -> Self {
        self.bases.push(Arc::new(basis));
        self
    }
}

impl fmt::Debug for Mixed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Mixed")
            .field("glm", &self.glm)
            .field("restricted", &self.is_restricted)
            .finish_non_exhaustive()
    }
}
