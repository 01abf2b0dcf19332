//! Selection by a penalty: paths, and the choice of a point along one.

mod fit;
mod model;
mod options;
mod path;

pub use fit::PenalisedFit;
pub use options::Penalised;
pub use path::{PenaltyPath, Validation};
