//! What a fit with a composite link adds.

use faer::Mat;

use super::CompositeFit;
use crate::design::Encoded;
use crate::model::Predictors;
use crate::model::glm::{HasMeans, RowMeans};
use crate::model::refit::Scored;
use crate::model::working::{RowTerms, Working};

impl<R> CompositeFit<R> {
    fn observations(&self) -> &Encoded {
        self.joint.observations.as_ref().unwrap_or(&self.joint.design)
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
