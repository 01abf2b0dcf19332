//! What a fit with a composite link adds.

use faer::Mat;

use super::CompositeFit;
use crate::Result;
use crate::data::Data;
use crate::design::Encoded;
use crate::model::joint::Predictors;
use crate::model::refit::{HasMeans, RowMeans, RowTerms, Scored, Working};

impl<R> CompositeFit<R> {
    fn observations(&self) -> &Encoded {
        self.joint.observations.as_ref().unwrap_or(&self.joint.design)
    }
}

impl<R: Sync> CompositeFit<R> {
    /// h(Xβ) for any rows like those of the data: their means before C combines them.
    pub fn predict<D: Data<R> + ?Sized>(&self, rows: &D) -> Result<Vec<f64>> {
        let (rows, eta) = self.joint.eta_for(self.design.formula(), &[], rows)?;
        let link = &self.model.specification.glm.link;
        Ok(rows.spread(eta[0].iter().map(|&eta| link.0.inverse(eta).0.value()).collect(), f64::NAN))
    }
}

impl<R> Scored for CompositeFit<R> {
    fn working(&self) -> Working {
        let (joint, observations) = (&self.joint, self.observations());
        let working = self.model.specification.working(
            observations,
            &joint.predictors,
            &joint.maximum.point,
            None,
        );
        let (terms, regression) = working
            .unwrap_or_else(|| (RowTerms::zero(0, 1), Predictors::of_matrix(Default::default())));
        regression.working(terms, &joint.inverse, observations)
    }

    fn inverse(&self) -> Mat<f64> {
        self.joint.inverse.clone()
    }

    fn bread(&self) -> Mat<f64> {
        self.joint.bread()
    }
}

impl<R> HasMeans for CompositeFit<R> {
    fn row_means(&self) -> RowMeans {
        let (specification, joint) = (&self.model.specification, &self.joint);
        let means = specification
            .means(self.observations(), &joint.predictors, &joint.maximum.point)
            .0
            .means();
        RowMeans::new(&specification.glm, self.observations(), means, None)
    }
}
