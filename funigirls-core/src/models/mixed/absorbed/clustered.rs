//! Errors that allow for dependence within clusters.

use faer::Mat;
use itertools::{Itertools, izip};

use super::absorber::Absorber;
use super::rank::{is_nested, rank};
use super::solver::{centred_columns, cross_products_of};
use crate::Result;
use crate::data::Categories;
use crate::design::{Encoded, cross};
use crate::linalg::{Factor, congruent, cross_products};
use crate::model::glm::RowModel;
use crate::models::mixed::Mixed;
use crate::models::mixed::blocks::{Grouping, groupings};
use crate::models::mixed::outcome::{Outcome, no_mode};
use crate::models::mixed::rows::RowsAt;
use crate::runtime::items::Items;

/// Each row's score and information, which are zero where an effect is infinite.
fn finite_rows(design: &Encoded, fit: &Outcome) -> Option<RowsAt> {
    let is_lost = |eta: &f64| eta.abs() > 1e50;
    let central = RowModel::new(&fit.glm, &design.response).central_eta()?;
    let eta =
        fit.eta.iter().map(|own| if is_lost(own) { central } else { *own }).collect::<Vec<_>>();
    let mut rows = RowsAt::new(&fit.glm, &design.response, &eta, 0.0, false)?;
    for row in fit.eta.iter().positions(is_lost) {
        (rows.scores[row], rows.information[row]) = (0.0, 0.0);
    }
    Some(rows)
}

impl Mixed {
    /// The covariance of the coefficients with the scores summed within clusters, by fixest's rules,
    /// and its degrees of freedom. With no clustering each row is its own.
    pub(in crate::models::mixed) fn clustered(
        &self,
        design: &Encoded,
        fit: &Outcome,
        clusterings: &[Categories],
    ) -> Result<(Mat<f64>, f64)> {
        let (factors, n) = (groupings(self, design, &mut Vec::new())?, design.sample.n_obs as f64);
        let (mut columns, rows) =
            (centred_columns(design)?.0, finite_rows(design, fit).ok_or_else(no_mode)?);
        if !columns.is_empty() {
            Absorber::new(&factors)
                .absorb(&rows.information, &mut columns, &|_, length, _| 1e-20 * length)?;
        }
        let products = cross_products_of(&columns, &rows.information);
        let bread =
            Factor::of_dense(&products, |j| fit.estimates[j].value().is_none(), 1e-15).0.inverse();
        let meat = |clusters: &Categories| {
            let mut totals = Mat::zeros(clusters.levels.len(), columns.len());
            for (j, column) in columns.iter().enumerate() {
                izip!(clusters.codes.iter(), column, &rows.scores)
                    .for_each(|(&code, x, score)| totals[(code as usize, j)] += x * score);
            }
            cross_products(&totals)
        };
        let (meat, count) = match clusterings {
            [] => {
                let square =
                    |(row, score): (usize, &f64)| score * score / design.sample.copies(row);
                let squares = rows.scores.iter().enumerate().map(square).collect::<Vec<_>>();
                let meat = cross_products_of(&columns, &squares);
                return Ok((congruent(&bread, &meat), n - fit.effective_df));
            }
            [only] => (meat(only), only.levels.len() as f64),
            [a, b, ..] => (
                meat(a) + meat(b) - meat(&cross(a, b, "\0")),
                a.levels.len().min(b.levels.len()) as f64,
            ),
        };
        let is_within = |own: &&Grouping| {
            clusterings.iter().any(|clusters| is_nested(&own.codes, own.levels(), &clusters.codes))
        };
        let nested = factors.iter().filter(is_within).cloned().into_vec();
        let spent =
            fit.effective_df - if nested.is_empty() { 0.0 } else { rank(&nested).0 as f64 - 1.0 };
        let correction = (n - 1.0) / (n - spent) * count / (count - 1.0);
        Ok((congruent(&bread, &meat) * correction, count - 1.0))
    }
}
