//! The engine's fit of a GLM, whose passes run wherever the rows are.

use std::cell::RefCell;

use faer::{Mat, mat};
use itertools::Itertools;

use super::PartialSums;
use super::pass::{Job, Layout, Request};
use crate::engine::{Bounds, Maximum, Quadratic, Warning, WhenSlow, maximise};
use crate::linalg::{Factor, congruent, tabulate, times};
use crate::model::glm::{AtMeans, Dispersion, Glm, Method, Refits};
use crate::model::prediction::Linear;
use crate::model::{Estimates, Unknowns};
use crate::runtime::items::Items;
use crate::store::SavedModel;
use crate::store::document::{Document, Number, Statistics};
use crate::{Error, Result};

/// Sums in double precision cannot tell a column with less than this left from an aliased one.
pub(super) const ALIASED: f64 = 1e-12;
/// With less than this left, a standard error keeps fewer than about six digits.
const FAINT: f64 = 1e-9;

/// The sums of a request over all the rows.
pub(super) type Passes<'a> = dyn FnMut(&Request) -> Result<PartialSums> + 'a;

/// A fit that has no rows.
#[derive(Debug)]
pub(super) struct Solved {
    pub estimates: Estimates,
    pub statistics: Statistics,
    pub warnings: Vec<Warning>,
    /// The request for the sums at the estimates.
    pub request: Request,
    #[cfg(feature = "cluster")]
    pub information: Mat<f64>,
    /// The dispersion that the likelihood is taken at, if that was estimated with a shape.
    #[cfg(feature = "cluster")]
    pub likeliest_dispersion: Option<f64>,
}

struct Driver<'a, 'p> {
    model: &'a Glm,
    passes: &'a mut Passes<'p>,
    /// The first pass that failed, after which none is run.
    failure: Option<Error>,
    request: Request,
    bounds: Vec<Bounds>,
    starts: [Vec<f64>; 2],
    /// The predictor of the mean response.
    central: f64,
    /// The coefficients that ran off at any shape. A later fit starts too far out to see them go.
    escaped: Vec<usize>,
    latest: Option<Maximum>,
    /// The null model steps along in the same passes. This is its intercept, and the deviance,
    /// score and information at the one before.
    null: (f64, Option<[f64; 3]>),
    has_intercept: bool,
}

fn infeasible() -> Error {
    Error::Fit("no start keeps every mean in the family's range with this link".into())
}

/// Intercepts for when an offset takes a constant predictor out of range: the central one, doubled so many
/// times and more. Where a link has an edge, that is at zero.
fn further(central: f64, doublings: i32) -> impl Iterator<Item = f64> {
    (doublings..=12).map(move |doublings| central * 2_f64.powi(doublings)).dedup()
}

impl Driver<'_, '_> {
    fn pass(&mut self, job: Job) -> Option<Quadratic> {
        let null =
            (self.settled_null().is_none() && self.null.0.is_finite()).then_some(self.null.0);
        (self.request.job, self.request.null) = (job, null);
        let sums = self.failure.is_none().then(|| (self.passes)(&self.request))?;
        let sums = sums.map_err(|error| self.failure = Some(error)).ok()?;
        if let Some(intercept) = null {
            let step = sums.null.filter(|_| self.has_intercept).map_or(0.0, |own| own[1] / own[2]);
            self.null = (intercept + step, sums.null);
        }
        sums.quadratic()
    }

    fn settled_null(&self) -> Option<f64> {
        let [deviance, score, information] = self.null.1?;
        (!self.has_intercept || score * score <= 1e-15 * deviance * information).then_some(deviance)
    }

    /// The engine takes over from a null model that has not settled by itself.
    fn null_deviance(&mut self) -> Option<f64> {
        let (control, reached, central) = (self.model.control, self.null.0, self.central);
        let bounds = [if self.has_intercept { Bounds::NONE } else { Bounds::at(0.0) }];
        self.settled_null().or_else(|| {
            let mut at = |point: &[f64]| {
                self.null = (point[0], None);
                self.pass(Job::NullAlone)?;
                let [deviance, score, information] = self.null.1?;
                Some(Quadratic {
                    deviance,
                    pearson: 0.0,
                    score: vec![score],
                    information: mat![[information]],
                })
            };
            let tops = [reached].into_iter().chain(further(central, 0)).filter_map(|start| {
                maximise(&mut at, &bounds, vec![start], WhenSlow::CarryOn, control)
            });
            tops.filter(|top| top.converged).map(|top| top.quadratic.deviance).next()
        })
    }

    /// Tries each start until one leads to an optimum that is no worse than the null model.
    fn optimise(&mut self) -> Result<f64> {
        let near = self.latest.take().map(|latest| latest.point);
        self.climb_from(near.into_iter().chain(self.starts.clone()).collected());
        let width = self.bounds.len();
        for intercept in further(self.central, 1) {
            if self.latest.is_none() {
                self.climb_from(vec![
                    [intercept].into_iter().pad_using(width, |_| 0.0).collected(),
                ]);
            }
        }
        let latest = self.latest.as_ref().ok_or_else(infeasible)?;
        self.request.point.clone_from(&latest.point);
        self.escaped.extend(&latest.escaping);
        Ok(latest.quadratic.deviance)
    }

    /// Keeps the best maximum, and stops at the first start that converges.
    fn climb_from(&mut self, starts: Vec<Vec<f64>>) {
        let (bounds, control) = (self.bounds.clone(), self.model.control);
        for start in starts {
            let at = |point: &[f64]| {
                self.request.point = point.to_vec();
                self.pass(Job::Score)
            };
            let Some(mut top) = maximise(at, &bounds, start, WhenSlow::CarryOn, control) else {
                continue;
            };
            let null = self.null.1.map_or(f64::INFINITY, |null| null[0]);
            top.converged &= top.quadratic.deviance - null <= 1e-8 * null.abs() + f64::EPSILON;
            let is_final = top.converged || !control.may_restart();
            if self.latest.as_ref().is_none_or(|latest| top.is_better_than(latest)) {
                self.latest = Some(top);
            }
            if is_final {
                break;
            }
        }
    }
}

impl Refits for Driver<'_, '_> {
    fn hold(&mut self, shape: f64) -> Result<f64> {
        (self.request.per_shape, self.null.1) = (Some(shape.recip()), None);
        self.optimise()
    }

    fn sum(&mut self, terms: AtMeans) -> Option<Quadratic> {
        self.pass(Job::Shape(terms))
    }
}

impl Layout {
    pub fn fit(&self, model: &Glm, passes: &mut Passes) -> Result<SavedModel> {
        let solved = self.solve(model, passes)?;
        let (formula, rule, predictors) =
            (self.statement.formula.clone(), model.link.rule(), self.predictors(&solved));
        let document = Document {
            n_coefficients: solved.request.point.len(),
            warnings: solved.warnings.iter().map(Warning::to_string).collected(),
            ..Document::new(
                formula,
                model.description(),
                &solved.estimates,
                solved.statistics,
                predictors,
                &*rule,
            )
        };
        SavedModel::open(document)?.with_link(model.link.clone())
    }

    pub fn predictors(&self, Solved { request, .. }: &Solved) -> Vec<Linear> {
        vec![Linear {
            recipe: self.recipe.clone(),
            coefficients: request.point.clone(),
            shifts: request.shifts.clone(),
        }]
    }

    pub fn solve(&self, model: &Glm, passes: &mut Passes) -> Result<Solved> {
        let first = passes(&Request::default())?;
        if first.n_obs == 0 {
            return Err(Error::NoRows { reason: "no chunk has a complete row".into() });
        }
        Error::check_length("the first pass", first.names.len(), self.recipe.checked_width()?)?;
        let regression = first.quadratic().ok_or_else(infeasible)?;
        let factor = Factor::of_dense(&regression.information, |_| false, ALIASED).0;
        let mut unknowns = Unknowns::default();
        unknowns.add_columns(&first.names, &factor.dropped());
        let has_intercept = self.recipe.intercept;
        let central =
            if has_intercept { model.link.0.link(first.totals[3] / first.totals[2]) } else { 0.0 };
        let regressed = first.null.filter(|_| has_intercept && !self.recipe.offsets.is_empty());
        let intercept = regressed.map_or(central, |[_, score, information]| score / information);
        let constant = (0..first.names.len()).map(|j| if j == 0 { intercept } else { 0.0 });
        let mut driver = Driver {
            model,
            passes,
            failure: None,
            request: Request { shifts: first.shifts.clone(), ..Request::default() },
            bounds: unknowns.bounds(&Default::default())?,
            starts: [factor.solve(&regression.score), constant.collected()],
            central,
            escaped: Vec::new(),
            latest: None,
            null: (intercept, None),
            has_intercept,
        };
        let fitted = self.finish(&mut driver, &first, &unknowns);
        driver.failure.map_or(fitted, Err)
    }

    fn finish(
        &self,
        driver: &mut Driver,
        first: &PartialSums,
        unknowns: &Unknowns,
    ) -> Result<Solved> {
        let model = driver.model;
        let shaped = match model.method {
            Method::Shape(shape, fixed) => {
                Some(shape.search(model, driver, first.extent, fixed)?)
            }
            _ => driver.optimise().map(|_| None)?,
        };
        let mut top = driver.latest.clone().ok_or_else(infeasible)?;
        let (width, deviance) = (top.point.len(), top.quadratic.deviance);
        let rank = width - unknowns.aliased.len();
        let df_residual = first.n_obs.saturating_sub(rank);
        let (dispersion, df) = model.dispersion.estimate(top.quadratic.pearson, df_residual);
        let log_likelihood = match &shaped {
            Some(shaped) => Some(shaped.log_likelihood),
            None if model.family.quasi || dispersion.is_none() => None,
            None if first.fractional.is_some() => {
                let known = model.family.fixed_dispersion();
                known.and_then(|known| Some(-0.5 * driver.pass(Job::Likelihood(known))?.deviance))
            }
            None => {
                let driver = RefCell::new(&mut *driver);
                let saturated = |dispersion: f64| {
                    first.saturated.or_else(|| {
                        let sums = (dispersion > 0.0)
                            .then(|| driver.borrow_mut().pass(Job::Saturated(dispersion)))?;
                        Some(-0.5 * sums?.deviance)
                    })
                };
                model.log_likelihood_from(deviance, (first.n_obs, first.totals[2]), &saturated)
            }
        };
        let (inverse, mut unidentified) = top.covariance(&driver.bounds);
        let uncentre = uncentring(&first.shifts);
        let covariance = congruent(&uncentre, &inverse) * dispersion.unwrap_or(f64::NAN);
        let estimates = unknowns.estimates(&times(&uncentre, &top.point), covariance, df);
        let estimates = shaped.iter().fold(estimates, |own, shaped| own.and(&shaped.estimate));
        let escaped = (0..width).filter(|j| driver.escaped.contains(j)).into_vec();
        let terms = escaped.iter().map(|&j| first.names[j].to_string()).into_vec();
        top.escaping.clear();
        unidentified.retain(|j| !escaped.contains(j));
        let is_held = |j| unknowns.aliased.contains(&j);
        let is_faint = terms.is_empty()
            && Factor::of_dense(&top.quadratic.information, is_held, ALIASED).0.least_pivot < FAINT;
        let faint = "the standard errors are unreliable: either a mean is at the edge of its range, or some columns are nearly dependent and should be centred, or given by poly";
        let doubts = [
            is_faint.then(|| Warning::Other(faint.into())),
            (!terms.is_empty()).then_some(Warning::Separation { terms }),
            first.fractional.map(|row| Warning::FractionalCounts { row }),
            shaped.as_ref().and_then(|shaped| shaped.warning.clone()),
            dispersion.is_none().then_some(Warning::NoDispersion),
        ];
        let warnings =
            unknowns.warnings(&top, &unidentified).chain(doubts.into_iter().flatten()).into_vec();
        let statistics = Statistics {
            deviance: Number(deviance),
            null_deviance: driver.null_deviance().map(Number),
            log_likelihood: log_likelihood.map(Number),
            dispersion: dispersion.map(Number),
            n_obs: first.n_obs,
            n_missing: first.n_missing,
            n_parameters: rank + estimates.len() - width
                + usize::from(model.dispersion == Dispersion::Estimated),
            effective_parameters: None,
            df_residual,
            converged: !warnings.iter().any(|own| matches!(own, Warning::NotConverged { .. })),
        };
        Ok(Solved {
            estimates,
            statistics,
            warnings,
            request: Request {
                job: Job::Score,
                point: top.point,
                null: None,
                ..driver.request.clone()
            },
            #[cfg(feature = "cluster")]
            information: top.quadratic.information,
            #[cfg(feature = "cluster")]
            likeliest_dispersion: shaped.map(|shaped| shaped.dispersion),
        })
    }
}

/// What turns the coefficients of columns less their shifts into those of the columns.
pub(super) fn uncentring(shifts: &[f64]) -> Mat<f64> {
    tabulate(shifts.len(), shifts.len(), |i, j| {
        f64::from(i == j) - if i == 0 { shifts[j] } else { 0.0 }
    })
}
