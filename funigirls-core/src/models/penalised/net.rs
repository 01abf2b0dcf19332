//! An elastic net, and its minima along a path.

use std::sync::Arc;

use itertools::Itertools;

use super::Columns;
use super::solve::Solver;
use super::standard::{Sizes, Standard};
use crate::design::Encoded;
use crate::engine::{Status, Warning};
use crate::formula::{Expansion, Expr};
use crate::linalg::View;
use crate::model::glm::{Glm, Method, Shaped};
use crate::runtime::items::Items;
use crate::{Error, Result};

/// Shares of the null deviance that the last step may gain: glmnet's, which that step then improves
/// on, and one for a fit that stands alone or costs little.
const LOOSE: f64 = 1e-7;
const TIGHT: f64 = 1e-19;
const FEW_CELLS: usize = 200_000;

/// The penalties of a path.
#[derive(Clone, Debug)]
pub(crate) enum Grid {
    /// As glmnet's, which ends early once the deviance has all but stopped falling.
    Automatic,
    /// So many, evenly spaced in the logarithm, from the least that zeroes every column down to this
    /// share of it.
    Spaced(usize, f64),
    Given(Arc<[f64]>),
    /// Just one, which is approached from above.
    One(f64),
}

#[derive(Clone, Debug)]
pub(crate) struct Net {
    pub glm: Glm,
    pub alpha: f64,
    pub is_grouped: bool,
    pub weights: Vec<(Expr, f64)>,
}

/// The minimum at one penalty.
#[derive(Clone, Debug)]
pub(crate) struct Point {
    pub lambda: f64,
    /// Those that are not zero, by their columns.
    unknowns: Vec<(usize, f64)>,
    pub deviance: f64,
    /// With its shape, if that was estimated.
    pub glm: Glm,
    pub shaped: Option<Shaped>,
    pub doubt: Option<Warning>,
}

/// What the points of a path share.
#[derive(Debug)]
pub(crate) struct Solved {
    pub shifts: Arc<[f64]>,
    standard: Standard,
    alpha: f64,
    /// That of the columns without a penalty.
    pub null_deviance: f64,
}

impl Solved {
    fn sizes(&self, lambda: f64) -> Sizes {
        Sizes { lasso: lambda * self.alpha, ridge: lambda * (1.0 - self.alpha) }
    }

    fn unknowns(&self, point: &Point) -> Vec<f64> {
        let mut all = vec![0.0; self.shifts.len()];
        point.unknowns.iter().for_each(|&(j, own)| all[j] = own);
        all
    }

    /// Those of the columns less their shifts.
    pub fn coefficients(&self, point: &Point) -> Vec<f64> {
        self.standard
            .coefficients(&(0..self.standard.blocks.len()).into_vec(), &self.unknowns(point))
    }

    pub fn freedom(&self, design: &Encoded, point: &Point) -> f64 {
        let columns = Columns::new(design, self.shifts.clone());
        self.standard.freedom(&columns, &point.glm, self.sizes(point.lambda), &self.unknowns(point))
    }
}

impl Point {
    /// The columns that are in the fit, each with its coefficient on the scale of the penalty.
    pub fn standardised(&self) -> &[(usize, f64)] {
        &self.unknowns
    }
}

fn refuse<T>(reason: String) -> Result<T> {
    Err(Error::Argument(reason))
}

impl Net {
    fn check(&self, design: &Encoded, grid: &Grid) -> Result<()> {
        let given = match grid {
            Grid::Given(all) => &all[..],
            Grid::One(only) => std::slice::from_ref(only),
            _ => &[1.0],
        };
        if let Some(lambda) = given.iter().find(|own| !(0.0..f64::INFINITY).contains(*own)) {
            return refuse(format!(
                "a penalty must be finite and not negative, but lambda is {lambda}"
            ));
        }
        if given.is_empty()
            || matches!(grid, Grid::Spaced(count, ratio) if !((1..=100_000).contains(count) && *ratio > 0.0 && *ratio < 1.0))
        {
            return refuse("a path needs from 1 to 100000 penalties, of which the last is a share of the first between 0 and 1".into());
        }
        if !(0.0..=1.0).contains(&self.alpha) {
            return refuse(format!(
                "alpha lies from 0, for a ridge, to 1, for a lasso, but this is {}",
                self.alpha
            ));
        }
        if self.glm.method == Method::Firth {
            return refuse("a penalised fit does not take Firth's adjustment".into());
        }
        design.expansion.refuse_blocks()?;
        self.glm.check_responses(design)?;
        if design.response.summary().constant && design.offset.is_none() {
            return Err(Error::term(
                design.response.expr.label(),
                "is constant, so there is nothing for a penalised fit to explain",
            ));
        }
        Ok(())
    }

    /// Each column's weight in the penalty. A term that the formula lacks has no columns to weigh.
    fn column_weights(&self, design: &Encoded) -> Result<Vec<f64>> {
        let mut weights = vec![1.0; design.matrix.width()];
        for (terms, weight) in &self.weights {
            if !(0.0..=f64::INFINITY).contains(weight) {
                return Err(Error::term(
                    terms,
                    format!("cannot have the weight {weight} in the penalty"),
                ));
            }
            let own = Expansion::new(None, terms, &[])?;
            for term in own.terms.iter().filter_map(|term| design.expansion.position(&own, term)) {
                weights[design.terms[term].columns.clone()].fill(*weight);
            }
        }
        Ok(weights)
    }

    /// The GLM's own fit of some columns.
    fn unpenalised(
        &self,
        glm: &Glm,
        columns: &Columns,
        chosen: &[usize],
    ) -> Result<(Vec<f64>, Status)> {
        let mut b = vec![0.0; columns.shifts.len()];
        if chosen.is_empty() {
            return Ok((b, Status::Converged));
        }
        let design =
            Encoded { matrix: columns.design.matrix.select(chosen), ..columns.design.clone() };
        let (own, status) =
            glm.shifted_estimates(&design, chosen.iter().map(|&j| columns.shifts[j]).collected())?;
        chosen.iter().zip(own).for_each(|(&j, own)| b[j] = own);
        Ok((b, status))
    }

    /// The points from the largest penalty down.
    pub fn path(&self, design: &Encoded, grid: &Grid) -> Result<(Solved, Vec<Point>)> {
        self.check(design, grid)?;
        let columns = Columns::new(design, View::new(&design.matrix).shifts);
        let standard = Standard::new(&columns, &self.column_weights(design)?, self.is_grouped)?;
        let free = standard
            .columns_of(&standard.blocks.iter().positions(|own| own.weight == 0.0).into_vec());
        let (start, status) = self.unpenalised(&self.glm, &columns, &free)?;
        if let Status::Escaped(_) = status {
            return Err(Error::Fit("separation by the terms without a penalty: their estimates are infinite, so give them one".into()));
        }
        let out_of_range = || {
            Error::Fit("with every penalised coefficient at zero, some mean is out of the family's range; add an intercept".into())
        };
        let solver = Solver::new(self.glm.clone(), &columns, &standard, standard.unknowns(&start))
            .ok_or_else(out_of_range)?;
        let mut walk = Walk { net: self, scale: 2.0 * solver.base.loss, solver };
        if let Method::Shape(..) = self.glm.method {
            walk.visit(1e100, TIGHT)?;
            walk.scale = 2.0 * walk.solver.base.loss;
        }
        let (null_deviance, largest) =
            (walk.scale * standard.total_weight, walk.solver.threshold() / self.alpha.max(1e-3));
        let (rows, width) = (design.matrix.rows, design.matrix.width());
        let spaced = |count: usize, ratio: f64| {
            (0..count)
                .map(|k| largest * ratio.powf(k as f64 / (count - 1).max(1) as f64))
                .into_vec()
        };
        let lambdas = match grid {
            Grid::Given(all) => {
                all.iter().copied().sorted_unstable_by(f64::total_cmp).rev().collected()
            }
            Grid::One(only) => spaced(60, 1e-8)
                .into_iter()
                .take_while(|own| own > only && *only > 0.0)
                .chain([*only])
                .collected(),
            _ if largest == 0.0 => vec![0.0],
            Grid::Spaced(count, ratio) => spaced(*count, *ratio),
            Grid::Automatic => spaced(
                100,
                if rows < width - usize::from(design.matrix.intercept) { 1e-2 } else { 1e-4 },
            ),
        };
        if self.alpha > 0.0 && lambdas.len() > 8 {
            walk.solver.sketch();
        }
        let mut points: Vec<Point> = Vec::new();
        for (k, &lambda) in lambdas.iter().enumerate() {
            let is_tight = if let Grid::One(_) = grid {
                k + 1 == lambdas.len()
            } else {
                rows * width <= FEW_CELLS
            };
            points.push(walk.visit(lambda, if is_tight { TIGHT } else { LOOSE })?);
            if let (Grid::Automatic, [_, _, _, .., before, last]) = (grid, &points[..]) {
                let (explained, gain) =
                    (null_deviance - last.deviance, before.deviance - last.deviance);
                if last.shaped.is_none()
                    && (explained > 0.999 * null_deviance || gain < 1e-5 * explained)
                {
                    break;
                }
            }
        }
        if let Grid::One(_) = grid {
            points.drain(..points.len() - 1);
        }
        Ok((
            Solved { shifts: columns.shifts.clone(), standard, alpha: self.alpha, null_deviance },
            points,
        ))
    }
}

struct Walk<'a> {
    net: &'a Net,
    solver: Solver<'a>,
    /// The mean deviance at the start.
    scale: f64,
}

impl Walk<'_> {
    /// An estimated shape and the coefficients take turns, since they are all but orthogonal.
    fn visit(&mut self, lambda: f64, tolerance: f64) -> Result<Point> {
        const MOST_TURNS: usize = 100;
        let (net, columns, standard) = (self.net, self.solver.columns, self.solver.standard);
        let sizes = Sizes { lasso: lambda * net.alpha, ridge: lambda * (1.0 - net.alpha) };
        let (mut shape, mut turns) = (f64::NAN, 0);
        loop {
            let (solver, mut doubt) = (&mut self.solver, None);
            if lambda == 0.0 && net.weights.iter().all(|own| own.1.is_finite()) {
                let (_, status) = net.unpenalised(&solver.glm, columns, &solver.all.1)?;
                doubt = matches!(status, Status::Escaped(_))
                    .then(|| Warning::Separation { terms: vec!["the terms together".into()] });
            }
            let found = solver
                .minimise(sizes, tolerance, self.scale)
                .unwrap_or_else(|| solver.accelerate(sizes, tolerance * self.scale));
            let shaped = net.glm.shape_at(columns.design, || {
                columns.predictor(&standard.coefficients(&solver.all.0, &found.point))
            })?;
            let next = shaped.as_ref().and_then(|own| own.estimate.value());
            let is_settled = next.is_none_or(|next| {
                next == shape || (next / shape - 1.0).abs() < tolerance.sqrt().max(1e-7)
            });
            turns += 1;
            if is_settled || turns == MOST_TURNS {
                let unfinished = found.unfinished.or((!is_settled).then_some(turns));
                return Ok(Point {
                    lambda,
                    unknowns: found
                        .point
                        .into_iter()
                        .enumerate()
                        .filter(|own| own.1 != 0.0)
                        .collected(),
                    deviance: found.deviance,
                    glm: solver.glm.clone(),
                    shaped,
                    doubt: doubt
                        .or(unfinished.map(|iterations| Warning::NotConverged { iterations })),
                });
            }
            shape = next.unwrap_or(shape);
            solver.change(net.glm.at_shape(shape)).ok_or_else(|| {
                Error::Fit("the estimated shape puts some mean out of range".into())
            })?;
        }
    }
}
