//! One fit along a path.

use std::fmt;
use std::sync::{Arc, OnceLock};

use itertools::{Itertools, izip};

use super::Penalised;
use super::options::Tuning;
use crate::data::{Data, Frame};
use crate::design::{Design, Encoded};
use crate::engine::Warning;
use crate::formula::{Formula, Term};
use crate::inference::{Residual, RowResults};
use crate::linalg::dot;
use crate::model::glm::{Dispersion, Fit, RowMeans};
use crate::model::prediction::{Linear, Prediction, Predicts};
use crate::model::{Estimate, Estimates, Fitted, Misfit, Model, debug_fit};
use crate::models::penalised::{Columns, Point, Solved};
use crate::runtime::items::Items;
use crate::runtime::parallel::remembered;
use crate::selection::{Criterion, Selection};
use crate::{Error, Result};

/// A penalised fit. Its estimates are shrunk and were chosen by the data, so they have no standard
/// errors or p-values. Those left out are zero. It is immutable and cheap to clone.
pub struct PenalisedFit<R = Frame> {
    /// With the penalty fixed, unless it was chosen.
    pub(super) model: Arc<Penalised<R>>,
    design: Design<R>,
    pub(super) state: Arc<State>,
}

/// A path has many fits, so what takes time or memory waits until it is asked for.
pub(super) struct State {
    solved: Arc<Solved>,
    pub point: Point,
    estimates: OnceLock<[Estimates; 2]>,
    freedom: OnceLock<f64>,
    pearson: OnceLock<f64>,
    log_likelihood: OnceLock<Option<f64>>,
    warnings: OnceLock<Vec<Warning>>,
}

impl State {
    pub fn coefficients(&self) -> Vec<f64> {
        self.solved.coefficients(&self.point)
    }

    pub fn columns<'a>(&self, design: &'a Encoded) -> Columns<'a> {
        Columns::new(design, self.solved.shifts.clone())
    }

    fn estimates(&self, design: &Encoded) -> [Estimates; 2] {
        let mut values = self.coefficients();
        let moved = dot(&self.solved.shifts, &values);
        values.iter_mut().take(1).for_each(|intercept| *intercept -= moved);
        let rows = izip!(&*design.names, values).map(|(name, value)| Estimate {
            name: name.clone(),
            value: Some(value + 0.0),
            std_error: None,
            df: None,
        });
        let shape = self
            .point
            .shaped
            .as_ref()
            .map(|own| Estimate { std_error: None, ..own.estimate.clone() });
        let all = rows.chain(shape).into_vec();
        [&all[..design.names.len()], &all].map(|rows| Estimates::from_rows(rows.into(), None))
    }

    /// A predictor that puts every success above every failure proves that they can be separated.
    fn separates(&self, design: &Encoded) -> bool {
        let (response, is_binomial) =
            (&design.response, self.point.glm.family.functions.takes_proportions());
        is_binomial && response.summary().binary && {
            let (eta, offset) =
                (self.columns(design).predictor(&self.coefficients()), design.offset.as_deref());
            let of = |y: f64| {
                (0..eta.len())
                    .filter(move |&row| response.values[row] == y)
                    .map(|row| eta[row] - offset.map_or(0.0, |own| own[row]))
            };
            let (failures, successes) =
                (of(0.0).fold(f64::MIN, f64::max), of(1.0).fold(f64::MAX, f64::min));
            failures + 1e-9 < successes
        }
    }
}

impl<R> PenalisedFit<R> {
    pub(super) fn new(
        model: Arc<Penalised<R>>,
        design: &Design<R>,
        solved: Arc<Solved>,
        point: Point,
    ) -> Self {
        let state = State {
            solved,
            point,
            estimates: OnceLock::new(),
            freedom: OnceLock::new(),
            pearson: OnceLock::new(),
            log_likelihood: OnceLock::new(),
            warnings: OnceLock::new(),
        };
        Self { model, design: design.clone(), state: Arc::new(state) }
    }

    /// The size of the penalty.
    pub fn lambda(&self) -> f64 {
        self.state.point.lambda
    }

    /// The columns whose coefficients are not zero, each with that of its standardised form.
    pub fn standardised_coefficients(&self) -> Vec<(&str, f64)> {
        let (design, all) = (&self.design.encoded, self.state.point.standardised());
        all.iter()
            .filter(|own| own.0 > 0 || !design.matrix.intercept)
            .map(|&(j, own)| (&*design.names[j], own))
            .collected()
    }

    /// The positions of the terms that have a coefficient.
    pub(super) fn positions(&self) -> Vec<usize> {
        self.state
            .point
            .standardised()
            .iter()
            .filter_map(|own| self.design.encoded.term_of(own.0))
            .dedup()
            .collected()
    }

    /// The formula with just the chosen terms.
    pub fn chosen_formula(&self) -> Formula<R> {
        let expansion = &self.design.encoded.expansion;
        self.formula()
            .with_terms(expansion, self.positions().into_iter().map(|term| &expansion.terms[term]))
    }

    /// The GLM of the chosen terms without the penalty, on the same rows and with the same coding.
    /// Its standard errors take no account of the choice, and so are too small.
    pub fn refit(&self) -> Result<Fit<R>> {
        let (formula, all) = (self.chosen_formula(), &self.design.encoded);
        let encoded = Encoded::within(all.sample.clone(), formula.expansion()?.clone(), Some(all))?;
        self.model.net.glm.fit(&Design::from_parts(formula, Arc::new(encoded)))
    }

    fn freedom(&self) -> f64 {
        *remembered(&self.state.freedom, || {
            self.state.solved.freedom(&self.design.encoded, &self.state.point)
        })
    }

    fn row_means(&self) -> RowMeans {
        let (design, glm) = (&self.design.encoded, &self.state.point.glm);
        let eta = self.state.columns(design).predictor(&self.state.coefficients());
        let (means, slopes) = eta.into_iter().map(|eta| glm.link.0.inverse(eta)).unzipped();
        RowMeans::new(glm, design, means, Some(slopes))
    }

    /// The fitted means, with NaN in the rows that were left out.
    pub fn fitted_values(&self) -> Vec<f64> {
        let rows = self.row_means();
        rows.rows.spread(rows.means.iter().map(|mean| mean.value()).collected(), f64::NAN)
    }

    /// Response, working, Pearson, deviance or Anscombe residuals.
    pub fn residuals(&self, kind: Residual) -> Result<Vec<f64>> {
        self.row_means().residuals(kind)
    }
}

impl<R: Sync> PenalisedFit<R> {
    /// The means of new rows, with NaN for a row that lacks a predictor.
    pub fn predict<D: Data<R> + ?Sized>(&self, rows: &D) -> Result<Vec<f64>> {
        self.prediction().predict(rows)
    }
}

impl<R> Criterion<PenalisedFit<R>> {
    /// Chen and Chen's extended BIC, for many columns. It adds 2γ times the logarithm of the number
    /// of models with as many columns, where γ lies from 0 to 1.
    pub fn extended_bic(gamma: f64) -> Self {
        Self::fallible("EBIC", move |fit| {
            if !(0.0..=1.0).contains(&gamma) {
                return Err(Error::Argument(format!(
                    "the extended BIC needs a gamma from 0 to 1, not {gamma}"
                )));
            }
            let matrix = &fit.design.encoded.matrix;
            let (all, used) = (
                matrix.width() - usize::from(matrix.intercept),
                fit.standardised_coefficients().len(),
            );
            let [all, used, unused] =
                [all, used, all - used].map(|count| libm::lgamma(count as f64 + 1.0));
            Ok(Self::bic().score(fit)? + 2.0 * gamma * (all - used - unused))
        })
    }
}

impl<R> Fitted for PenalisedFit<R> {
    type Row = R;

    fn design(&self) -> &Design<R> {
        &self.design
    }

    fn coefficients(&self) -> &Estimates {
        &self.state.estimates.get_or_init(|| self.state.estimates(&self.design.encoded))[0]
    }

    fn estimates(&self) -> &Estimates {
        &self.state.estimates.get_or_init(|| self.state.estimates(&self.design.encoded))[1]
    }

    fn parameters(&self) -> &[Estimate] {
        &self.estimates()[self.design.encoded.names.len()..]
    }

    fn deviance(&self) -> f64 {
        self.state.point.deviance
    }

    fn null_deviance(&self) -> Option<f64> {
        let has_only_intercept = self.model.net.weights.iter().all(|own| own.1 > 0.0)
            && self.state.point.shaped.is_none();
        has_only_intercept.then_some(self.state.solved.null_deviance)
    }

    fn log_likelihood(&self) -> Option<f64> {
        let point = &self.state.point;
        let own = || point.glm.log_likelihood(&self.design.encoded, point.deviance);
        point
            .shaped
            .as_ref()
            .map(|own| own.log_likelihood)
            .or_else(|| *remembered(&self.state.log_likelihood, own))
    }

    fn misfit(&self) -> Misfit {
        Misfit::Undefined
    }

    fn dispersion(&self) -> Option<f64> {
        let (state, design) = (&self.state, &self.design.encoded);
        if let Dispersion::Fixed(known) = state.point.glm.dispersion {
            return Some(known);
        }
        let pearson = remembered(&state.pearson, || {
            state.columns(design).totals(&state.point.glm, &state.coefficients())[1]
        });
        Some(self.n_obs() as f64 - self.freedom()).filter(|&df| df > 1e-6).map(|df| pearson / df)
    }

    fn estimates_dispersion(&self) -> bool {
        self.state.point.glm.dispersion == Dispersion::Estimated
    }

    /// The coefficients that are not zero.
    fn rank(&self) -> usize {
        self.standardised_coefficients().len() + usize::from(self.design.encoded.matrix.intercept)
    }

    fn n_parameters(&self) -> usize {
        self.rank()
            + usize::from(self.state.point.shaped.is_some())
            + usize::from(self.estimates_dispersion())
    }

    fn effective_parameters(&self) -> f64 {
        self.freedom() + (self.n_parameters() - self.rank()) as f64
    }

    fn df_residual(&self) -> usize {
        self.n_obs().saturating_sub(self.freedom().round() as usize)
    }

    fn converged(&self) -> bool {
        !matches!(self.state.point.doubt, Some(Warning::NotConverged { .. }))
    }

    fn warnings(&self) -> &[Warning] {
        let (design, point) = (&self.design.encoded, &self.state.point);
        let all: &Vec<_> = remembered(&self.state.warnings, || {
            let is_separated = point.lambda > 0.0 && self.state.separates(design);
            let all = [
                point.doubt.clone(),
                is_separated.then_some(Warning::SeparatedUnderPenalty),
                point.glm.fractional_counts(design),
                point.shaped.as_ref().and_then(|own| own.warning.clone()),
                design.expansion.hides_column.then_some(Warning::MeanIsIntercept),
            ];
            all.into_iter().flatten().collected()
        });
        all
    }

    fn description(&self) -> String {
        let penalty = if let Tuning::Fixed(_) = self.model.tuning {
            self.model.kind()
        } else {
            self.model.choice()
        };
        let lambda: f64 = format!("{:.4e}", self.lambda()).parse().unwrap_or(f64::NAN);
        format!("{}, {penalty}, lambda {lambda}", self.model.net.glm.description())
    }
}

impl<R> Selection for PenalisedFit<R> {
    fn chosen_terms(&self) -> Vec<Term<R>> {
        self.chosen_formula().terms().unwrap_or_default()
    }
}

impl<R> Predicts for PenalisedFit<R> {
    fn prediction(&self) -> Prediction<R> {
        let (recipe, shifts) =
            ((*self.design.encoded.recipe).clone(), self.state.solved.shifts.to_vec());
        let linear = Linear { recipe, coefficients: self.state.coefficients(), shifts };
        Prediction::new(vec![linear], self.state.point.glm.link.rule(), self.formula().clone())
    }
}

impl<R> RowResults for PenalisedFit<R> {
    fn try_fitted_values(&self) -> Result<Vec<f64>> {
        Ok(self.fitted_values())
    }

    fn try_residuals(&self, kind: Residual) -> Result<Vec<f64>> {
        self.residuals(kind)
    }

    fn try_prediction(&self) -> Prediction<R> {
        self.prediction()
    }
}

impl<R> Clone for PenalisedFit<R> {
    fn clone(&self) -> Self {
        Self { model: self.model.clone(), design: self.design.clone(), state: self.state.clone() }
    }
}

impl<R> fmt::Debug for PenalisedFit<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        debug_fit("PenalisedFit", self, f)
    }
}
