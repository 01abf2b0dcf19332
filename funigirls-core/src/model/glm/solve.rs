//! From a start to the optimum.

use std::sync::Arc;

use super::barrier::Barrier;
use super::objective::Problem;
use super::options::Method;
use super::rows::RowModel;
use super::{Dispersion, Glm, separation};
use crate::design::{Encoded, Matrix};
use crate::engine::{Control, Curvature, Objective, Outcome, Status, Warning, minimise};
use crate::linalg::{Inverse, View, advance};
use crate::{Error, Result};

/// Starting values, for the design's own columns.
pub(crate) enum Start<'a> {
    Cold,
    /// The user's, which must be usable.
    Given(&'a [f64]),
    /// A guess from a similar fit, which is given up if it leads anywhere doubtful.
    Near(Vec<f64>),
    /// The shape and coefficients of a fit that differs only slightly.
    Following(f64, Vec<f64>),
    /// The optimum itself.
    Solved(Box<Solution>),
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
    /// The deviance of a worse optimum that the usual start leads to.
    pub others: Vec<f64>,
}

/// Where one start led, and the rows whose means are on an edge there.
struct Descent {
    outcome: Outcome<f64>,
    on_edge: Vec<usize>,
}

impl Descent {
    fn deviance(&self) -> f64 {
        self.outcome.evaluation.deviance
    }

    fn is_finished(&self) -> bool {
        self.outcome.status != Status::Unfinished
    }

    /// Differences below this may be those of two ways to one optimum.
    fn margin(&self) -> f64 {
        1e-8 * self.deviance().abs() + self.outcome.evaluation.noise()
    }
}

impl Glm {
    /// The optimum for this family as it stands.
    pub(super) fn optimise(&self, design: &Encoded, start: Start) -> Result<Solution> {
        if let Start::Solved(solution) = start {
            return Ok(*solution);
        }
        design.matrix.check_work()?;
        let rows = RowModel::new(self, &design.response);
        let problem = Problem::new(View::new(&design.matrix), rows, design.offset.as_deref());
        match (self.method, self.dispersion) {
            (Method::Firth, Dispersion::Fixed(dispersion)) => {
                problem.solve_adjusted(dispersion, self.control)
            }
            _ => problem.solve(start, self.control),
        }
    }

    /// The optimum's coefficients, as those of the columns less `shifts`, and how it ended.
    pub(crate) fn shifted_estimates(
        &self,
        design: &Encoded,
        shifts: Arc<[f64]>,
    ) -> Result<(Vec<f64>, Status)> {
        let solution = self.optimise(design, Start::Cold)?;
        let mut point = solution.point;
        let moved = crate::linalg::dot(&advance(&shifts, &solution.inverse.shifts, -1.0), &point);
        point.iter_mut().take(1).for_each(|intercept| *intercept += moved);
        Ok((point, solution.status))
    }

    pub(crate) fn estimates(&self, design: &Encoded) -> Result<FirstFit> {
        self.check(design)?;
        let (solution, view) = (self.optimise(design, Start::Cold)?, View::new(&design.matrix));
        let separation = match &solution.status {
            Status::Escaped(step) => Some(separation::warning(design, &view, step)),
            _ => None,
        };
        Ok(FirstFit {
            coefficients: view.uncentre(&solution.point),
            deviance: solution.deviance,
            separation,
        })
    }
}

/// What another model takes from the GLM that starts it.
#[derive(Clone)]
pub(crate) struct FirstFit {
    /// Zero for the aliased ones.
    pub coefficients: Vec<f64>,
    pub deviance: f64,
    pub separation: Option<Warning>,
}

impl Problem<'_> {
    pub fn solve(mut self, start: Start, control: Control) -> Result<Solution> {
        let unusable = || Error::Fit("no mean is allowed by both the family and the link".into());
        let central = self.rows.central_eta().ok_or_else(unusable)?;
        let barrier = Barrier::new(&self.rows, central);
        self.is_convex = self.rows.is_convex(central);

        if let Some(solution) = self.clone().shortcut(&start, central, barrier.as_ref(), control) {
            return Ok(solution);
        }

        let overflow = "the squares of the columns overflow; rescale the largest";
        let first = self.first_regression(central).ok_or_else(|| Error::Fit(overflow.into()))?;
        let null_direction =
            (!self.held.is_empty()).then(|| first.factor.null_direction(&self.view, &first.gram));
        let descend = |problem: &mut Self, start, control| {
            problem.descend(start, central, barrier.as_ref(), control)
        };
        let mut best = if let Start::Given(given) = start {
            let mut given = given.to_vec();
            self.held.iter().for_each(|&column| given[column] = 0.0);
            let reason =
                "the starting values put some mean out of the family's range; leave them out";
            let given = self.view.centre(&given);
            descend(&mut self, given, control).ok_or_else(|| Error::Argument(reason.into()))?
        } else {
            let direct = descend(&mut self, first.coefficients, control);
            let repaired = || {
                self.feasible_start(central).and_then(|start| descend(&mut self, start, control))
            };
            direct.or_else(repaired).ok_or_else(|| self.why_no_start(central))?
        };

        let (usual, mut others) = (best.is_finished().then(|| best.deviance()), Vec::new());
        let is_in_doubt = !best.is_finished()
            || (!self.is_convex && self.is_worse_than_null(best.deviance()))
            || (!matches!(start, Start::Given(_)) && self.may_have_rival(&best.outcome.point));
        for start in if is_in_doubt && control.may_restart() {
            self.other_starts(central)
        } else {
            Vec::new()
        } {
            let Some(rough) = minimise(&mut self, start, None, control.loose(1e-9)) else {
                continue;
            };
            if rough.evaluation.deviance >= best.deviance() - best.margin() && best.is_finished() {
                continue;
            }
            let Some(found) = descend(&mut self, rough.point, control) else { continue };
            let gain = best.deviance() - found.deviance();
            let needed = match (best.is_finished(), found.is_finished()) {
                (false, true) => -best.margin(),
                // Further along an escape is no better an answer.
                (true, false) if best.outcome.status != Status::Converged => {
                    best.margin() + 1e-4 * self.rows.mean_weight
                }
                _ => best.margin(),
            };
            if gain > needed {
                others = Vec::from_iter(
                    usual.filter(|usual| usual - found.deviance() > 1e3 * found.margin()),
                );
                best = found;
            }
        }
        let totals = (best.deviance(), best.outcome.evaluation.extra);
        Ok(Solution { others, ..self.solution(best.outcome, totals, null_direction, best.on_edge) })
    }

    fn may_have_rival(&self, point: &[f64]) -> bool {
        !self.is_convex && self.affordable_starts() > 0 && self.has_lost_row(point)
    }

    /// The optimum from a neighbour's or from that of some of the rows, if nothing about it is
    /// doubtful.
    fn shortcut(
        mut self,
        start: &Start,
        central: f64,
        barrier: Option<&Barrier>,
        control: Control,
    ) -> Option<Solution> {
        let (point, guess) = match start {
            Start::Near(guess) => (self.view.centre(guess), None),
            Start::Cold => {
                self.subsample_start(central).map(|(point, guess)| (point, Some(guess)))?
            }
            Start::Given(_) | Start::Following(..) | Start::Solved(_) => return None,
        };
        let outcome = minimise(&mut self, point, guess, control)?;
        let totals = (outcome.evaluation.deviance, outcome.evaluation.extra);
        let is_sound = outcome.status == Status::Converged
            && outcome.information.rank() == self.view.matrix.width()
            && !barrier.is_some_and(|barrier| barrier.obstructs(&self, &outcome))
            && (self.is_convex
                || !control.may_restart()
                || !(self.may_have_rival(&outcome.point) || self.is_worse_than_null(totals.0)));
        is_sound.then(|| self.solution(outcome, totals, None, Vec::new()))
    }

    fn descend(
        &mut self,
        start: Vec<f64>,
        central: f64,
        barrier: Option<&Barrier>,
        control: Control,
    ) -> Option<Descent> {
        let direct =
            Descent { outcome: minimise(self, start, None, control)?, on_edge: Vec::new() };
        let followed =
            barrier.filter(|own| own.obstructs(self, &direct.outcome)).and_then(|barrier| {
                let inside = self.feasible_start(central)?;
                // A perfect fit has no deviance of its own to set the barrier's height by.
                let constant = self.evaluate(&inside, Curvature::Reuse)?.deviance;
                let is_perfect = direct.deviance().abs() < 1e-14 * constant;
                let whole = if is_perfect {
                    constant
                } else {
                    direct.deviance().abs().max(1e-6 * constant)
                };
                let scale = whole.max(f64::MIN_POSITIVE) / self.view.matrix.rows as f64;
                // A high barrier would lead away from this minimum, if there may be others.
                let (start, scale) = if self.is_convex {
                    (inside, scale)
                } else {
                    (
                        advance(
                            &direct.outcome.point,
                            &advance(&inside, &direct.outcome.point, -1.0),
                            1e-4,
                        ),
                        1e-2 * scale,
                    )
                };
                let (outcome, on_edge) = barrier.follow(self, start, scale, control)?;
                let is_as_low = outcome.evaluation.deviance
                    <= direct.deviance() + direct.margin() + 1e-8 * whole;
                is_as_low.then_some(Descent { outcome, on_edge })
            });
        Some(followed.unwrap_or(direct))
    }

    fn why_no_start(&self, central: f64) -> Error {
        let ones = Matrix::ones(self.view.matrix.rows);
        let mut constant = Problem::new(View::new(&ones), self.rows, None);
        Error::Fit(if constant.evaluate(&[central], Curvature::Expected).is_none() {
            "the deviance or the variance is not finite even at the mean response; rescale the \
             response or the weights"
        } else if self.view.matrix.intercept && self.offset.is_none() {
            "the weighted squares of the columns overflow; rescale the largest"
        } else {
            "no coefficients keep every mean in the family's range with this link and offset; add \
             an intercept, or try another link"
        }.into())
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
            others: Vec::new(),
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
        let mut random = crate::runtime::random::stream(1, 0);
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
