//! A GLM's sums over one chunk of the rows.

use super::Glm;
use super::objective::{Problem, Sums};
use super::rows::RowModel;
use super::solve::Start;
use super::start::Aim;
use crate::design::Encoded;
use crate::engine::{Control, Curvature, Quadratic, Status};
use crate::linalg::{View, advance, times};

/// The fit of one chunk, about which those after it take their first step. That saves some passes.
#[derive(Clone, Debug, Default)]
pub(crate) enum Pilot {
    #[default]
    Untried,
    /// Its coefficients, and its deviance for each unit of weight.
    Fitted(Vec<f64>, f64),
    Useless,
}

const LEAST_ROWS_A_COLUMN: usize = 100;

fn quadratic(sums: Sums, view: &View) -> Option<Quadratic> {
    let [deviance, pearson, _] = sums.totals?;
    Some(Quadratic {
        deviance,
        pearson,
        score: sums.score(view),
        information: sums.gram?.to_dense(view),
    })
}

impl Glm {
    fn problem<'a>(&'a self, design: &'a Encoded, view: &View<'a>) -> Problem<'a> {
        Problem::new(view.clone(), RowModel::new(self, &design.response), design.offset.as_deref())
    }

    /// At a point or, without one, those of the first regression.
    pub(crate) fn sums(
        &self,
        design: &Encoded,
        view: &View,
        point: Option<&[f64]>,
    ) -> Option<Quadratic> {
        let problem = self.problem(design, view);
        let sums = match point {
            Some(point) => problem.sums_at(point, Curvature::Expected),
            None => problem.regression_sums(problem.rows.central_eta()?, Aim::Step),
        };
        quadratic(sums?, view)
    }

    /// Those of a first regression about the pilot, if that describes these rows.
    pub(crate) fn sums_about(
        &self,
        pilot: &mut Pilot,
        design: &Encoded,
        view: &View,
    ) -> Option<Quadratic> {
        let weight = design.response.summary().total_weight;
        if matches!(pilot, Pilot::Untried)
            && design.matrix.rows >= LEAST_ROWS_A_COLUMN * design.matrix.width()
        {
            let control = Control { max_iterations: 12, ..Control::default() };
            let found = self.problem(design, view).solve(Start::Cold, control).ok();
            *pilot = found
                .filter(|own| {
                    own.status == Status::Converged
                        && own.aliased.is_empty()
                        && own.on_edge.is_empty()
                })
                .map_or(Pilot::Useless, |own| {
                    Pilot::Fitted(view.uncentre(&own.point), own.deviance / weight)
                });
        }
        let Pilot::Fitted(coefficients, usual) = pilot else { return None };
        let point = view.centre(coefficients);
        let sums = self
            .sums(design, view, Some(&point))
            .filter(|own| own.deviance <= 1.5 * *usual * weight)?;
        Some(Quadratic {
            score: advance(&sums.score, &times(&sums.symmetric(), &point), 1.0),
            ..sums
        })
    }

    /// With what `weigh` makes of each row's place, score and information for its information.
    #[cfg(feature = "cluster")]
    pub(crate) fn reweighed_sums(
        &self,
        design: &Encoded,
        view: &View,
        point: &[f64],
        weigh: &(dyn Fn(usize, f64, f64) -> f64 + Sync),
    ) -> Option<Quadratic> {
        let (problem, stored) = (self.problem(design, view), view.spread(point));
        let sums = problem.pass(Curvature::Expected, |block, work| {
            let totals = problem.fill(&stored, block, work)?;
            let rows = itertools::izip!(
                block.rows.clone(),
                &*work.terms.scores,
                &mut *work.terms.information
            );
            rows.for_each(|(row, &score, information)| {
                *information = weigh(row, score, *information)
            });
            Some(totals)
        });
        quadratic(sums?, view)
    }
}
