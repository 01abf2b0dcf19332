//! The GLM of the columns without a penalty, which starts a fit and shows any separation.

use faer::Mat;
use itertools::{Itertools, izip};

use super::blocks::Prepared;
use super::outcome::no_mode;
use super::rows::RowsAt;
use crate::Result;
use crate::design::{Encoded, Matrix};
use crate::engine::{Status, Warning};
use crate::linalg::{View, aliased, regress, tabulate, times, weighted_dot};
use crate::model::glm::Glm;
use crate::runtime::items::Items;

pub(super) struct Plain {
    pub coefficients: Vec<f64>,
    pub rows: RowsAt,
    pub doubt: Option<Warning>,
    pub far: Option<Far>,
}

/// The part of the own coefficients that is on its way to infinity. Nothing else depends on how far it has
/// gone, so it stays where the GLM left it, as an offset, and the search has a finite optimum.
pub(super) struct Far {
    /// The own columns that this took out of the search.
    pub columns: Vec<usize>,
    pub coefficients: Vec<f64>,
    /// The inverse of what little information there is in it.
    pub inverse: Mat<f64>,
}

impl Plain {
    /// It takes from `blocks` the columns that only the separated rows determine.
    pub fn new(glm: &Glm, design: &Encoded, blocks: &mut Prepared) -> Result<Self> {
        let own = Encoded {
            matrix: blocks.matrix.select(&(0..blocks.n_free).into_vec()),
            response: blocks.response.clone(),
            offset: blocks.offset.clone(),
            ..design.clone()
        };
        let (mut coefficients, status) =
            glm.shifted_estimates(&own, vec![0.0; blocks.n_free].into())?;
        let view = View::uncentred(&own.matrix);
        let eta = view.product(&coefficients, own.offset.as_deref());
        let rows = RowsAt::new(glm, &own.response, &eta, 0.0, false).ok_or_else(no_mode)?;
        coefficients.resize(blocks.matrix.width(), 0.0);
        let mut plain = Self { coefficients, rows, doubt: None, far: None };
        if let Status::Escaped(step) = status {
            let running = (0..blocks.n_free).filter(|&j| step[j].abs() * view.reach(j) > 1e-3);
            let label = |j: usize| {
                let smooth = blocks.smooths.iter().find(|own| own.columns.contains(&j));
                smooth.map_or_else(|| design.names[j].to_string(), |own| own.label.clone())
            };
            let terms = running.map(|j| label(blocks.sources[j])).dedup().collected();
            plain.doubt = Some(Warning::Separation { terms });
            plain.far = plain.set_aside(&own.matrix, blocks);
        }
        Ok(plain)
    }

    /// `None` if no row is left, or if those that are left determine every column.
    fn set_aside(&mut self, free: &Matrix, blocks: &mut Prepared) -> Option<Far> {
        let (information, width) = (&self.rows.information, blocks.matrix.width());
        let faint = 1e-10 * (self.rows.deviance + blocks.response.summary().mean_weight);
        let left = free.take(&information.iter().positions(|&own| own > faint).into_vec());
        let far = (left.rows > 0).then(|| aliased(&left)).filter(|far| !far.is_empty())?;
        let others = (0..free.width()).filter(|j| !far.contains(j)).into_vec();

        let (outward, view) = (blocks.outward.clone(), View::uncentred(&blocks.matrix));
        let (mut gone, mut inverse) =
            (vec![0.0; width], Mat::zeros(outward.nrows(), outward.nrows()));
        for &j in &far {
            // The direction that moves the separated rows alone.
            let mut direction = vec![0.0; width];
            izip!(&others, regress(&left.select(&others), &left.column(j)))
                .for_each(|(&k, own)| direction[k] = -own);
            direction[j] = 1.0;
            let (moves, own) = (view.product(&direction, None), times(&outward, &direction));
            let variance = weighted_dot(&moves, &moves, information)
                .max(1e-6 * faint * view.reach(j).powi(2))
                .recip();
            inverse += tabulate(own.len(), own.len(), |a, b| variance * own[a] * own[b]);
            gone[j] = self.coefficients[j];
        }
        let (columns, offset) = (
            far.iter().map(|&j| blocks.sources[j]).collected(),
            view.product(&gone, blocks.offset.as_deref()),
        );
        let kept = (0..width).filter(|j| !far.contains(j)).into_vec();
        self.coefficients = kept.iter().map(|&j| self.coefficients[j]).collected();
        blocks.offset = Some(offset.into());
        blocks.keep_columns(&kept);
        Some(Far { columns, coefficients: times(&outward, &gone), inverse })
    }
}
