//! What the user asked for.

use super::conditional::Conditional;
use crate::formula::Expr;

/// How the latent variable is integrated out.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Integration {
    /// By Gauss-Hermite rules centred on each posterior, with nodes added until the log-likelihood
    /// is settled to 1e-7. A posterior that is too far from a bell is cut into panels instead.
    #[default]
    Adaptive,
    /// By one rule with so many nodes. A gamma variable takes Wilson and Hilferty's form.
    Fixed(usize),
    /// By that rule in Brillinger and Preisler's EM iteration, with their standard errors from the
    /// products of the scores. It reproduces their figures, and does not find the maximum.
    Em(usize),
}

#[derive(Clone, Debug)]
pub struct Hidden {
    pub(crate) conditional: Conditional,
    pub(crate) integration: Integration,
    pub(crate) groups: Option<Expr>,
    pub(crate) background: Option<Expr>,
    pub(crate) replicates: Option<Expr>,
    pub(crate) start: Option<f64>,
    /// Rows that a refit leaves out, which may be background rows.
    pub(crate) deleted: Vec<usize>,
}
