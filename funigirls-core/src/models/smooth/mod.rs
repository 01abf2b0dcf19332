//! Smooth functions of one or more variables: a basis, a penalty and a way to predict.

mod basis;
mod curve;
mod splines;
mod thin_plate;

use std::sync::Arc;

pub use basis::{Basis, BasisFunctions};
pub(crate) use curve::Curve;

use crate::runtime::items::Items;
use crate::{Error, Result};

/// The basis of this name, among a user's own and then the built-in ones.
pub(crate) fn find(name: &str, own: &[Arc<dyn Basis>]) -> Result<Arc<dyn Basis>> {
    let built_in: [Arc<dyn Basis>; 4] = [
        Arc::new(thin_plate::ThinPlate),
        Arc::new(splines::Cubic),
        Arc::new(splines::Cyclic),
        Arc::new(splines::Differences),
    ];
    let all = own.iter().cloned().chain(built_in).into_vec();
    let names = all.iter().map(|basis| basis.name()).into_vec();
    let unknown = || {
        Error::Argument(format!(
            "there is no basis `{name}`, only {}; give your own to `Mixed::basis`, and to a saved model by `with_basis`",
            names.join(", ")
        ))
    };
    names.iter().position(|own| own == name).map(|place| all[place].clone()).ok_or_else(unknown)
}
