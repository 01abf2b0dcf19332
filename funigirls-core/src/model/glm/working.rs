//! A fitted GLM as inference and diagnostics see it.

use std::sync::Arc;

use faer::Mat;

use super::objective::Problem;
use super::options::Method;
use super::rows::{RowModel, WORK, Work};
use super::solve::Start;
use super::{Fit, HasMeans, RowMeans};
use crate::design::{Design, Encoded};
use crate::engine::{Curvature, Objective};
use crate::linalg::{View, dot};
use crate::model::Fitted;
use crate::model::prediction::{Linear, Prediction, Predicts};
use crate::model::refit::{Refit, Scored};
use crate::model::working::{RowTerms, Working};
use crate::runtime::items::Items;
use crate::runtime::parallel::remembered;
use crate::{Error, Result};

impl<R> Fit<R> {
    /// This model on other rows, columns or responses.
    pub(crate) fn refit(&self, encoded: Encoded) -> Result<Self> {
        let start = self.start_for(&encoded).map_or(Start::Cold, Start::Near);
        Self::new(
            &self.state.model,
            &Design::from_parts(self.formula().clone(), Arc::new(encoded)),
            start,
        )
    }

    /// This model with each of some combinations of its coefficients held at a value.
    pub(crate) fn constrained(&self, combinations: Vec<(Vec<f64>, f64)>) -> Result<Self> {
        if self.state.model.method == Method::Firth {
            return Err(Error::Argument(
                "Firth's estimates maximise no likelihood; use Wald's tests and intervals".into(),
            ));
        }
        let moved = combinations.iter().flat_map(|own| &own.0).filter(|&&weight| weight != 0.0);
        let shape = (self.design.n_rows(), moved.count() + self.state.solution.aliased.len());
        crate::runtime::memory::check_room("the constrained fit", shape, 1)?;
        self.refit(self.design.encoded.constrained(combinations, &self.state.solution.aliased)?)
    }

    /// U'I⁻¹U for this fit's columns, at the means of a fit within it.
    pub(crate) fn score_statistic(&self, within: &Self) -> Option<f64> {
        let (design, eta) = (&self.design.encoded, within.eta());
        let mut problem = Problem::new(
            View::new(&design.matrix),
            RowModel::new(&within.state.glm, &design.response),
            Some(&eta),
        );
        problem.held.clone_from(&self.state.solution.aliased);
        let there = problem.evaluate(&vec![0.0; design.matrix.width()], Curvature::Expected)?;
        Some(dot(&there.information?.1.solve(&there.score), &there.score))
    }
}

impl<R> Refit for Fit<R> {
    fn refit_fixing(&self, name: &str, value: f64) -> Result<Self> {
        let (position, width) = (self.estimates().position(name)?, self.coefficients().len());
        match self.state.model.method {
            Method::Shape(shape, _) if position == width => {
                let model = self.state.model.clone().with_method(Method::Shape(shape, Some(value)));
                Self::new(&model, &self.design, Start::Cold)
            }
            _ => self.constrained(vec![(
                (0..width).map(|j| f64::from(j == position)).collected(),
                value,
            )]),
        }
    }

    fn refit_fixing_near(&self, name: &str, value: f64, neighbour: &Self) -> Result<Self> {
        let (position, width) = (self.estimates().position(name)?, self.coefficients().len());
        let is_alike = position < width && neighbour.coefficients().len() == width;
        let Some(shape) = neighbour
            .parameters()
            .first()
            .and_then(|own| own.value())
            .filter(|_| is_alike && !self.parameters().is_empty())
        else {
            return self.refit_fixing(name, value);
        };
        let held = self.design.encoded.constrained(
            vec![((0..width).map(|j| f64::from(j == position)).collected(), value)],
            &self.state.solution.aliased,
        )?;
        let (design, mut near) = (
            Design::from_parts(self.formula().clone(), Arc::new(held)),
            neighbour.coefficients().values_or_zero(),
        );
        near[position] = 0.0;
        Self::new(&self.state.model, &design, Start::Following(shape, near))
    }

    fn refit_without(&self, rows: &[usize]) -> Result<Self> {
        self.refit(self.design.encoded.replay_without(rows)?)
    }
}

impl<R> Scored for Fit<R> {
    fn working(&self) -> Working {
        let (design, solution) = (&self.design.encoded, &self.state.solution);
        let problem = Problem::new(
            self.view_of(&design.matrix),
            RowModel { keeps_deviances: true, ..RowModel::new(&self.state.glm, &design.response) },
            design.offset.as_deref(),
        );
        let stored = problem.view.spread(&solution.point);
        let ([deviances, scores, information], ()) =
            problem.view.per_row::<(), 3, WORK>(|block, outs, columns| {
                let mut work = Work::new(columns);
                [work.terms.deviances, work.terms.scores, work.terms.information] = outs;
                problem.fill(&stored, block, &mut work);
            });
        Working {
            matrices: vec![design.matrix.clone()],
            shifts: solution.inverse.shifts.clone(),
            terms: RowTerms {
                deviances,
                pearson: solution.pearson,
                scores: vec![scores],
                information: vec![information],
            },
            spreads: vec![
                remembered(&self.state.spreads, || {
                    solution.inverse.factor.row_quadratics(&problem.view)
                })
                .clone(),
            ],
            rows: design.sample.rows.clone(),
            frequency: design.sample.frequency.clone(),
            rank: self.rank(),
        }
    }

    fn inverse(&self) -> Mat<f64> {
        self.state.solution.inverse.factor.inverse()
    }

    fn bread(&self) -> Mat<f64> {
        let (mut bread, shifts) = (self.inverse(), &self.state.solution.inverse.shifts);
        (0..bread.ncols()).for_each(|j| bread[(0, j)] -= dot(shifts, bread.col_as_slice(j)));
        bread
    }
}

impl<R> HasMeans for Fit<R> {
    fn row_means(&self) -> RowMeans {
        let (means, slopes) = self.eta().into_iter().map(|eta| self.link().0.inverse(eta)).unzip();
        let rows = RowMeans::new(&self.state.glm, &self.design.encoded, means, Some(slopes));
        let has_underflowed = rows.means.iter().any(|&mean| !self.family().functions.admits(mean));
        let copies =
            |(row, deviance): (usize, f64)| deviance / self.design.encoded.sample.copies(row);
        let deviances = has_underflowed.then(|| {
            self.working().terms.deviances.into_iter().enumerate().map(copies).collected()
        });
        RowMeans { deviances, ..rows }
    }
}

impl<R> Predicts for Fit<R> {
    fn prediction(&self) -> Prediction<R> {
        let solution = &self.state.solution;
        let recipe = (*self.design.encoded.recipe).clone();
        let linear = Linear {
            recipe,
            coefficients: solution.point.clone(),
            shifts: solution.inverse.shifts.to_vec(),
        };
        Prediction::new(vec![linear], self.link().rule(), self.formula().clone())
    }
}
