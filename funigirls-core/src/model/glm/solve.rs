//! From a start to the optimum.

use std::sync::Arc;

use super::boundary::Barrier;
use super::objective::Problem;
use super::options::Method;
use super::rows::RowModel;
use super::{Dispersion, Glm};
use crate::design::Encoded;
use crate::engine::{Control, Curvature, Outcome, Quadratic, Status, minimise};
use crate::linalg::{Inverse, View};
use crate::{Error, Result};

/// Starting values, for the design's own columns.
pub(crate) enum Start<'a> {
    Cold,
    /// The user's, which must be usable.
    Given(&'a [f64]),
    /// A guess from a similar fit, which is given up if it leads anywhere doubtful.
    Near(Vec<f64>),
}

/// A GLM's optimum, in centred coordinates.
#[derive(Clone, Debug)]
pub(crate) struct Solution {
    pub point: Vec<f64>,
    pub inverse: Inverse,
    pub deviance: f64,
    pub pearson: f64,
    pub iterations: usize,
    pub status: Status,
    pub aliased: Vec<usize>,
    /// Zero for rows in the span of the fitted ones. `None` when that is all rows.
    pub null_direction: Option<Vec<f64>>,
    /// The rows whose means are on the edge of their range.
    pub on_edge: Vec<usize>,
}

impl Glm {
    /// The optimum for this family as it stands.
    pub(super) fn optimise(&self, design: &Encoded, start: Start) -> Result<Solution> {
        let rows = RowModel::new(self, &design.response);
        let problem = Problem::new(View::new(&design.matrix), rows, design.offset.as_deref());
        match (self.method, self.dispersion) {
            (Method::Firth, Dispersion::Fixed(dispersion)) => {
                problem.solve_adjusted(dispersion, self.control)
            }
            _ => problem.solve(start, self.control),
        }
    }

    /// One chunk's sums at a point or, without one, those of the first regression.
    pub(crate) fn sums(
        &self,
        design: &Encoded,
        view: &View,
        point: Option<&[f64]>,
    ) -> Option<Quadratic> {
        let problem = Problem::new(
            view.clone(),
            RowModel::new(self, &design.response),
            design.offset.as_deref(),
        );
        let sums = match point {
            Some(point) => problem.sums_at(point, Curvature::Expected),
            None => problem.regression_sums(problem.rows.central_eta()?, None),
        }?;
        let [deviance, pearson, _] = sums.totals?;
        Some(Quadratic {
            deviance,
            pearson,
            score: sums.score(view),
            information: sums.gram?.to_dense(view),
        })
    }

    /// The coefficients, with zero for the aliased ones, and the deviance: a start for other
    /// models.
    pub(crate) fn estimates(&self, design: &Encoded) -> Result<(Vec<f64>, f64)> {
        self.check(design)?;
        let solution = self.optimise(design, Start::Cold)?;
        Ok((View::new(&design.matrix).uncentre(&solution.point), solution.deviance))
    }
}

impl Problem<'_> {
    pub fn solve(mut self, start: Start, control: Control) -> Result<Solution> {
        let unusable = || Error::Fit("no mean is allowed by both the family and the link".into());
        let central = self.rows.central_eta().ok_or_else(unusable)?;
        let barrier = Barrier::new(&self.rows, central);
        let is_obstructed = |problem: &Self, outcome: &Outcome<f64>| {
            barrier.as_ref().is_some_and(|barrier| barrier.obstructs(problem, outcome))
        };

        let mut quick = self.clone();
        let shortcut = match &start {
            Start::Near(guess) => Some((self.view.centre(guess), None)),
            Start::Cold => quick
                .subsample_start(central)
                .map(|(point, information)| (point, Some(information))),
            Start::Given(_) => None,
        };
        if let Some(outcome) =
            shortcut.and_then(|(point, guess)| minimise(&mut quick, point, guess, control))
            && outcome.status == Status::Converged
            && outcome.information.rank() == self.view.matrix.width()
            && !is_obstructed(&quick, &outcome)
        {
            let totals = (outcome.evaluation.deviance, outcome.evaluation.extra);
            return Ok(quick.solution(outcome, totals, None, Vec::new()));
        }

        let overflow = || {
            Error::Fit(
                "the sums of squares overflow; rescale the response or the largest columns".into(),
            )
        };
        let first = self.first_regression(central).ok_or_else(overflow)?;
        let null_direction =
            (!self.held.is_empty()).then(|| first.factor.null_direction(&self.view, &first.gram));
        let infeasible = || {
            Error::Fit(
                "no coefficients keep every mean in the family's range with this link; try \
                 another link"
                    .into(),
            )
        };
        let outcome = if let Start::Given(given) = start {
            let mut given = given.to_vec();
            self.held.iter().for_each(|&column| given[column] = 0.0);
            let given = self.view.centre(&given);
            let out_of_range = || {
                Error::Argument(
                    "the starting values put some mean out of the family's range; leave them out"
                        .into(),
                )
            };
            minimise(&mut self, given, None, control).ok_or_else(out_of_range)?
        } else {
            let direct = minimise(&mut self, first.coefficients, None, control);
            direct
                .or_else(|| {
                    self.feasible_start(central)
                        .and_then(|start| minimise(&mut self, start, None, control))
                })
                .ok_or_else(infeasible)?
        };

        let followed =
            barrier.as_ref().filter(|_| is_obstructed(&self, &outcome)).and_then(|barrier| {
                let scale = outcome.evaluation.deviance.max(f64::MIN_POSITIVE)
                    / self.view.matrix.rows as f64;
                let start = self.feasible_start(central)?;
                barrier.follow(&mut self, start, scale, control)
            });
        let (outcome, on_edge) = followed.unwrap_or((outcome, Vec::new()));
        let totals = (outcome.evaluation.deviance, outcome.evaluation.extra);
        Ok(self.solution(outcome, totals, null_direction, on_edge))
    }

    pub(super) fn solution<Extra>(
        self,
        outcome: Outcome<Extra>,
        (deviance, pearson): (f64, f64),
        null_direction: Option<Vec<f64>>,
        on_edge: Vec<usize>,
    ) -> Solution {
        Solution {
            point: outcome.point,
            inverse: Inverse { factor: outcome.information, shifts: Arc::clone(&self.view.shifts) },
            deviance,
            pearson,
            iterations: outcome.iterations,
            status: outcome.status,
            aliased: self.held,
            null_direction,
            on_edge,
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;
    use crate::linalg::instruction_sets;
    use crate::{Design, Frame, Link};

    #[test]
    fn every_instruction_set_agrees_with_the_portable_one() {
        let mut random = crate::random::stream(1, 0);
        let mut column = |top: u32| Vec::from_iter((0..1500).map(|_| random.random_range(0..top)));
        let frame = ["a", "b", "x", "z"].into_iter().zip([7, 40, 999, 999]);
        let frame =
            frame.fold(Frame::builder(), |frame, (name, top)| frame.column(name, column(top)));
        let frame = frame.column("y", column(2)).build().unwrap();
        let well_conditioned = "y ~ poly(x, 9) + factor(a) * scale(z) + factor(b)";
        let ill_conditioned = "y ~ poly(x, 7, raw = true) + factor(a)";
        for formula in [well_conditioned, ill_conditioned] {
            let design = Design::new(&formula.parse().unwrap(), &frame).unwrap().encoded;
            for glm in [
                Glm::normal(),
                Glm::poisson(),
                Glm::binomial(),
                Glm::binomial().link(Link::cloglog()),
            ] {
                let answers = instruction_sets().into_iter().map(|arch| {
                    let mut view = View::new(&design.matrix);
                    view.arch = arch;
                    let problem = Problem::new(view, RowModel::new(&glm, &design.response), None);
                    let solution = problem.solve(Start::Cold, glm.control).unwrap();
                    let variances = solution.inverse.diagonal().into_iter().flatten();
                    Vec::from_iter(
                        solution.point.iter().copied().chain(variances).chain([solution.deviance]),
                    )
                });
                let answers = Vec::from_iter(answers);
                for (portable, other) in
                    answers.iter().flat_map(|answer| answers[0].iter().zip(answer))
                {
                    assert!(
                        (portable - other).abs() <= 1e-8 * portable.abs(),
                        "{portable} {other}"
                    );
                }
            }
        }
    }
}
