//! What the user asked for.

use super::Distribution;
use crate::data::Name;
use crate::formula::Expr;

#[derive(Clone, Debug)]
pub struct Mixture {
    pub(crate) components: Vec<Distribution>,
    pub(crate) bounds: [Expr; 2],
    pub(crate) groups: Option<Expr>,
    pub(crate) shared: Vec<Name>,
    pub(crate) least_count: f64,
}
