//! The choice between the two precisions of a factorisation.

use super::cholesky::Blocks;
use super::{Factor, Gram, View, exact};

impl Factor {
    /// Factorises the cross-products of the columns other than `skipped`.
    ///
    /// In exact precision, aliased columns are dropped. In double precision they cannot be told
    /// from ill-conditioned ones, and give `None`, as a matrix that is not positive does in both.
    pub fn new(view: &View, gram: &Gram, skipped: &[usize]) -> Option<Self> {
        match gram {
            Gram::Double(gram) => {
                Self::from_blocks(view.matrix.width(), Blocks::new(view, gram, skipped))
            }
            Gram::Exact(gram) => exact::factor(view, gram, skipped),
        }
    }
}
