//! The result of any model beyond the GLM.

use std::ops::Range;
use std::sync::{Arc, LazyLock};

use faer::Mat;
use itertools::Itertools;

use crate::Result;
use crate::data::Data;
use crate::design::{Encoded, Recipe, Rows};
use crate::engine::{Bounds, Maximum, Warning};
use crate::formula::{Expr, Formula, Term};
use crate::linalg::tabulate;
use crate::model::glm::{Dispersion, Glm};
use crate::model::prediction::Linear;
use crate::model::working::{RowTerms, Working};
use crate::model::{Estimates, Misfit, Predictors, Unknowns};
use crate::runtime::items::Items;

type Later<T> = LazyLock<T, Box<dyn FnOnce() -> T + Send>>;

/// What each model works out in its own way.
pub(crate) struct Statistics {
    pub description: String,
    pub deviance: f64,
    pub log_likelihood: Later<Option<f64>>,
    pub misfit: Misfit,
    pub dispersion: Dispersion,
    /// The rows, less any totals that the model fixes.
    pub n_free: usize,
    pub n_obs: usize,
    pub warnings: Vec<Warning>,
}

impl Statistics {
    /// For a likelihood without a dispersion, whose deviance is minus twice its logarithm.
    pub fn of_likelihood(description: String, log_likelihood: f64, n_obs: usize) -> Self {
        Self {
            description,
            deviance: -2.0 * log_likelihood,
            log_likelihood: LazyLock::new(Box::new(move || Some(log_likelihood))),
            misfit: Misfit::Likelihood,
            dispersion: Dispersion::Fixed(1.0),
            n_free: n_obs,
            n_obs,
            warnings: Vec::new(),
        }
    }

    /// For a model of the means of a family, by the GLM's conventions.
    pub fn of_means(description: String, glm: &Glm, design: &Arc<Encoded>, deviance: f64) -> Self {
        let (own, rows) = (glm.clone(), design.clone());
        Self {
            deviance,
            log_likelihood: LazyLock::new(Box::new(move || own.log_likelihood(&rows, deviance))),
            misfit: glm.misfit(),
            dispersion: glm.dispersion,
            warnings: glm.fractional_counts(design).into_iter().collected(),
            ..Self::of_likelihood(description, 0.0, design.sample.n_obs)
        }
    }

    pub fn without_likelihood(self) -> Self {
        Self { log_likelihood: LazyLock::new(Box::new(|| None)), misfit: Misfit::Undefined, ..self }
    }
}

pub(crate) struct Joint {
    /// The design that the fit reports, which a model may have narrowed.
    pub design: Arc<Encoded>,
    /// The responses, where they are not the design's rows.
    pub observations: Option<Arc<Encoded>>,
    pub predictors: Predictors,
    pub bounds: Vec<Bounds>,
    /// On the inner scale, as is the inverse information, which lacks the dispersion.
    pub maximum: Maximum,
    pub inverse: Mat<f64>,
    pub statistics: Statistics,
    pub estimates: Estimates,
    pub coefficients: Estimates,
    pub dispersion: Option<f64>,
    /// How many unknowns were not fixed.
    pub n_estimated: usize,
    pub df_residual: usize,
}

impl Joint {
    pub fn new(
        design: &Arc<Encoded>,
        predictors: Predictors,
        bounds: Vec<Bounds>,
        maximum: Maximum,
        mut statistics: Statistics,
    ) -> Self {
        let unknowns = &predictors.unknowns;
        let (inverse, unidentified) = maximum.covariance(&bounds);
        let n_estimated =
            bounds.iter().filter(|bounds| !bounds.is_fixed()).count() - unidentified.len();
        let df_residual = statistics.n_free.saturating_sub(n_estimated);
        let (dispersion, df) =
            statistics.dispersion.estimate(maximum.quadratic.pearson, df_residual);
        let estimates =
            unknowns.estimates(&maximum.point, &inverse * dispersion.unwrap_or(f64::NAN), df);
        let doubts = unknowns
            .warnings(&maximum, &unidentified)
            .chain(dispersion.is_none().then_some(Warning::NoDispersion))
            .chain(Warning::of_design(design));
        // A model may have said the same of a bound in its own words.
        let is_said =
            statistics.warnings.iter().any(|own| matches!(own, Warning::NoOverdispersion { .. }));
        statistics.warnings.splice(
            ..0,
            doubts.filter(|doubt| !(is_said && matches!(doubt, Warning::AtBound { .. }))),
        );
        Self {
            design: design.clone(),
            observations: None,
            coefficients: estimates.head(unknowns.n_coefficients),
            predictors,
            bounds,
            maximum,
            inverse,
            statistics,
            estimates,
            dispersion,
            n_estimated,
            df_residual,
        }
    }

    /// Replaces the covariance, which is given on the inner scale.
    pub fn with_covariance(self, covariance: Mat<f64>, df: Option<f64>) -> Self {
        let estimates = self.predictors.unknowns.estimates(&self.maximum.point, covariance, df);
        Self { coefficients: estimates.head(self.coefficients.len()), estimates, ..self }
    }

    /// The optimum, with coefficients of the designs' own columns.
    pub fn own_point(&self) -> Vec<f64> {
        self.predictors.unknowns.basis.outward(self.maximum.point.clone())
    }

    /// The first predictors, as far as each is a formula's or a constant, with their coefficients.
    pub fn recipes(&self) -> Vec<Linear> {
        let point = self.own_point();
        let parts = self.predictors.list.iter().map_while(|own| {
            let recipe = own
                .design
                .as_ref()
                .map(|design| (*design.recipe).clone())
                .or(own.is_constant().then(Recipe::constant))?;
            Some(Linear {
                recipe,
                coefficients: point[own.columns.clone()].to_vec(),
                shifts: vec![0.0; own.columns.len()],
            })
        });
        parts.collected()
    }

    /// Where the coefficients of these, which a model may have reordered, are among the estimates, and
    /// the derivative of each in its estimate.
    pub fn origins(&self, recipes: &[Linear]) -> Vec<Option<(usize, f64)>> {
        let (point, slopes) =
            (self.own_point(), self.predictors.unknowns.slopes(&self.maximum.point));
        let origin = |(j, value): (usize, &f64)| {
            let place = if point.get(j) == Some(value) {
                j
            } else {
                point.iter().position(|own| own == value).unwrap_or(j)
            };
            Some((place, slopes.get(place).map_or(f64::NAN, |own| own.recip())))
        };
        recipes.iter().flat_map(|own| &own.coefficients).enumerate().map(origin).collected()
    }

    pub fn bread(&self) -> Mat<f64> {
        let unknowns = &self.predictors.unknowns;
        let slopes = unknowns.slopes(&self.maximum.point);
        let inverse = unknowns.basis.outward_columns(self.inverse.clone());
        tabulate(slopes.len(), slopes.len(), |i, j| slopes[i] * inverse[(i, j)])
    }

    /// This optimum as a start for other unknowns, if it has them all.
    pub fn start_for(&self, unknowns: &Unknowns) -> Option<Vec<f64>> {
        let names =
            |unknowns: &Unknowns| unknowns.all.iter().map(|own| own.name.clone()).into_vec();
        (self.maximum.converged && names(&self.predictors.unknowns) == names(unknowns))
            .then(|| unknowns.basis.inward(self.own_point()))
    }
}

impl Unknowns {
    fn slopes(&self, point: &[f64]) -> Vec<f64> {
        let slopes = self.all.iter().zip(point).map(|(own, &inner)| own.scale.outward(inner).1);
        slopes.map(|slope| if slope.is_finite() { slope } else { 0.0 }).collected()
    }

    /// The table on the natural scale, from a point and its covariance on the inner one.
    pub fn estimates(&self, point: &[f64], covariance: Mat<f64>, df: Option<f64>) -> Estimates {
        let (slopes, point) = (self.slopes(point), self.basis.outward(point.to_vec()));
        let covariance = self.basis.outward_covariance(covariance);
        let covariance =
            tabulate(point.len(), point.len(), |i, j| slopes[i] * covariance[(i, j)] * slopes[j]);
        let value =
            |j: usize| (!self.aliased.contains(&j)).then(|| self.all[j].scale.outward(point[j]).0);
        let rows = (0..point.len()).map(|j| (self.all[j].name.clone(), value(j)));
        Estimates::from_covariance(rows, covariance, df)
    }

    pub fn warnings(
        &self,
        maximum: &Maximum,
        unidentified: &[usize],
    ) -> impl Iterator<Item = Warning> + use<> {
        let name = |&j: &usize| self.all[j].name.to_string();
        let at_bound = |j: &usize| Warning::AtBound {
            parameter: name(j),
            value: self.all[*j].scale.outward(maximum.point[*j]).0,
        };
        let parameters = unidentified
            .iter()
            .chain(&maximum.escaping)
            .copied()
            .sorted_unstable()
            .dedup()
            .map(|j| name(&j))
            .into_vec();
        let unfinished = (!maximum.converged)
            .then_some(Warning::NotConverged { iterations: maximum.iterations });
        let doubts = unfinished.into_iter().chain(maximum.at_bound.iter().map(at_bound).into_vec());
        doubts.chain((!parameters.is_empty()).then_some(Warning::Unidentified { parameters }))
    }
}

/// For the models whose rows are independent given their predictors. `terms` is what they sum.
impl Joint {
    pub fn eta(&self) -> Vec<Vec<f64>> {
        self.predictors.values(&self.maximum.point)
    }

    /// The predictors in the complete rows of other data. `variables` are the model's own.
    pub fn eta_for<R: Sync, D: Data<R> + ?Sized>(
        &self,
        formula: &Formula<R>,
        variables: &[Term<R>],
        data: &D,
    ) -> Result<(Rows, Vec<Vec<f64>>)> {
        let all = variables.iter().fold(formula.term(Expr::Mean), |all, own| all + own.clone());
        let table = data.source().read(&all.fields.read_by(self.predictors.variables())?)?;
        let designs = self.predictors.list.iter().flat_map(|own| &own.design);
        let learnt = designs.flat_map(|design| design.recipe.learnt());
        let rows = Rows::all(table.n_rows()).complete_as_learnt(&table, learnt)?;
        let eta = self.predictors.values_in(&table, &rows, &self.maximum.point)?;
        Ok((rows, eta))
    }

    pub fn per_row(&self, kept: impl Iterator<Item = f64>) -> Vec<f64> {
        self.design.sample.rows.spread(kept.collected(), f64::NAN)
    }

    pub fn working(
        &self,
        terms: impl Fn(Range<usize>, &[Vec<f64>]) -> Option<RowTerms>,
    ) -> Working {
        let (eta, rows) = (self.eta(), self.predictors.rows());
        let terms = terms(0..rows, &eta).unwrap_or_else(|| RowTerms::zero(rows, eta.len()));
        self.predictors.working(terms, &self.inverse, &self.design)
    }

    pub fn loss(
        &self,
        held_out: &Encoded,
        terms: impl Fn(Range<usize>, &[Vec<f64>]) -> Option<RowTerms>,
    ) -> Result<f64> {
        let sample = &held_out.sample;
        let eta = self.predictors.values_in(&sample.table, &sample.rows, &self.maximum.point)?;
        let terms = terms(0..sample.rows.len(), &eta);
        Ok(terms.map_or(f64::INFINITY, |terms| terms.deviances.iter().sum()))
    }
}
