//! A penalised fit's degrees of freedom: the trace of the derivative of its fit in the responses.

use faer::Mat;
use itertools::{Itertools, izip};

use super::Columns;
use super::columns::Keep;
use super::standard::{Sizes, Standard};
use crate::linalg::{Factor, cross_products, tabulate};
use crate::model::glm::Glm;
use crate::runtime::items::Items;

impl Standard {
    /// For a lasso it is the count of active columns (Zou, Hastie and Tibshirani, 2007). That count
    /// also stands in where the matrices would be too large.
    pub(super) fn freedom(&self, columns: &Columns, glm: &Glm, sizes: Sizes, point: &[f64]) -> f64 {
        let active = self
            .blocks
            .iter()
            .positions(|own| own.is_active(sizes, &point[own.columns.clone()]))
            .into_vec();
        let (chosen, rows) = (self.columns_of(&active), columns.design.matrix.rows);
        let (count, is_plain) = (chosen.len().min(rows), chosen.len() == active.len());
        if (sizes.ridge == 0.0 && is_plain)
            || crate::design::check_dense(if is_plain { count } else { chosen.len() }).is_err()
        {
            return count as f64;
        }
        let Some(pass) =
            columns.score(glm, &self.coefficients(&active, point), &[], Keep::Information)
        else {
            return count as f64;
        };
        if is_plain && chosen.len() > rows {
            return self.freedom_by_rows(columns, &active, sizes, &pass.kept);
        }
        let information = self.information(columns, &active, &pass.kept);
        let (mut whole, mut start) =
            (tabulate(chosen.len(), chosen.len(), |i, j| information[i][j]), 0);
        for block in active.iter().map(|&block| &self.blocks[block]) {
            let own = &point[block.columns.clone()];
            for (i, j) in (0..own.len()).cartesian_product(0..own.len()) {
                whole[(start + i, start + j)] += block.bend(sizes, own, i, j);
            }
            start += own.len();
        }
        let factor = Factor::of_dense(&whole, |_| false, 1e-12).0;
        information.iter().enumerate().map(|(k, row)| factor.solve(row)[k]).sum()
    }

    /// With the columns Z scaled by their ridges, it is the trace of ZZ'(ZZ' + I)⁻¹.
    fn freedom_by_rows(
        &self,
        columns: &Columns,
        active: &[usize],
        sizes: Sizes,
        information: &[f64],
    ) -> f64 {
        let (rows, offset) = (information.len(), &columns.design.offset);
        let mut kernel = Mat::<f64>::identity(rows, rows);
        for some in active.chunks(rows.min(512)) {
            let mut scaled = Mat::zeros(some.len(), rows);
            for (k, &block) in some.iter().enumerate() {
                let mut unit = vec![0.0; columns.design.matrix.width()];
                unit[self.blocks[block].columns.start] = 1.0;
                // A column without a penalty is one whose ridge is all but nothing.
                let ridge = (sizes.ridge * self.blocks[block].weight).max(1e-9) * self.total_weight;
                for (row, x, weight) in
                    izip!(0.., columns.predictor(&self.coefficients(&[block], &unit)), information)
                {
                    scaled[(k, row)] =
                        (x - offset.as_ref().map_or(0.0, |own| own[row])) * (weight / ridge).sqrt();
                }
            }
            kernel += cross_products(&scaled);
        }
        rows as f64 - Factor::of_dense(&kernel, |_| false, 0.0).0.whitening().squared_norm_l2()
    }
}
