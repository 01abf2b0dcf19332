//! What a fit with a modelled dispersion adds.

use itertools::izip;

use super::DoubleFit;
use crate::model::glm::{HasMeans, RowMeans};
use crate::runtime::items::Items;

impl<R> DoubleFit<R> {
    /// Each row's dispersion.
    pub fn dispersions(&self) -> Vec<f64> {
        self.joint.per_row(self.joint.eta()[1].iter().map(|eta| eta.exp()))
    }
}

impl<R> HasMeans for DoubleFit<R> {
    fn row_means(&self) -> RowMeans {
        let (glm, eta) = (&self.model.specification.0, self.joint.eta());
        let (means, slopes) = eta[0].iter().map(|&eta| glm.link.0.inverse(eta)).unzipped();
        let mut rows = RowMeans::new(glm, &self.joint.design, means, Some(slopes));
        izip!(&mut rows.weights, &eta[1])
            .for_each(|(weight, ln_dispersion)| *weight /= ln_dispersion.exp());
        rows
    }
}
