//! A fitted GLM.

use std::collections::HashMap;
use std::fmt;
use std::sync::{Arc, OnceLock};

use itertools::Itertools;

use super::options::{Dispersion, Method};
use super::shape::Shaped;
use super::solve::{Solution, Start};
use super::{Glm, separation};
use crate::Result;
use crate::data::Frame;
use crate::design::{Design, Encoded, Matrix};
use crate::engine::{Status, Warning};
use crate::family::Family;
use crate::linalg::View;
use crate::link::Link;
use crate::model::{Estimate, Estimates, Fitted, Misfit, Tangent, debug_fit};
use crate::runtime::items::Items;
use crate::runtime::parallel::remembered;

/// A fitted generalised linear model. It is immutable and cheap to clone.
///
/// The statistics that all fits share are methods of [`Fitted`]. It shares its columns with the
/// design, and works out per-row values when they are asked for. Those have one value for each row
/// of the data, and NaN in the rows that were left out.
pub struct Fit<R = Frame> {
    pub(super) design: Design<R>,
    pub(crate) state: Arc<State>,
}

#[derive(Debug)]
pub(crate) struct State {
    /// As it was stated, and with any estimated shape in its family.
    pub model: Glm,
    pub glm: Glm,
    pub shaped: Option<Shaped>,
    pub solution: Solution,
    pub has_fractional_counts: bool,
    coefficients: Estimates,
    with_shape: OnceLock<Estimates>,
    dispersion: Option<f64>,
    warnings: Vec<Warning>,
    log_likelihood: OnceLock<Option<f64>>,
    null_deviance: OnceLock<Option<f64>>,
    /// The variance of each row's predictor, which every measure of influence needs.
    pub spreads: OnceLock<Vec<f64>>,
}

impl State {
    fn new(model: &Glm, design: &Encoded, start: Start) -> Result<Self> {
        design.expansion.refuse_blocks()?;
        model.check(design)?;
        let (glm, solution, shaped) = match model.method {
            Method::Shape(shape, fixed) => {
                let followed = if let (Start::Following(value, near), None) = (start, fixed) {
                    shape.follow(model, design, (value, near))
                } else {
                    None
                };
                let (glm, solution, shaped) =
                    followed.map_or_else(|| shape.solve(model, design, fixed), Ok)?;
                (glm, solution, Some(shaped))
            }
            _ => (model.without_start(), model.optimise(design, start)?, None),
        };
        let view = View::with_shifts(&design.matrix, solution.inverse.shifts.clone());
        let mut values = view.uncentre(&solution.point).into_iter().map(Some).collect_vec();
        solution.aliased.iter().for_each(|&column| values[column] = None);
        let df = design.sample.n_obs.saturating_sub(values.len() - solution.aliased.len());
        let (dispersion, df) = glm.dispersion.estimate(solution.pearson, df);
        let warnings = warnings(&glm, design, &view, &solution)
            .chain(shaped.as_ref().and_then(|shaped| shaped.warning.clone()))
            .chain(dispersion.is_none().then_some(Warning::NoDispersion))
            .chain(Warning::of_design(design))
            .into_vec();
        Ok(Self {
            model: model.without_start(),
            glm,
            shaped,
            with_shape: OnceLock::new(),
            coefficients: Estimates::from_information(
                &design.names,
                values,
                solution.inverse.clone(),
                dispersion,
                df,
            ),
            has_fractional_counts: warnings
                .iter()
                .any(|warning| matches!(warning, Warning::FractionalCounts { .. })),
            solution,
            dispersion,
            warnings,
            log_likelihood: OnceLock::new(),
            null_deviance: OnceLock::new(),
            spreads: OnceLock::new(),
        })
    }
}

fn warnings(
    glm: &Glm,
    design: &Encoded,
    view: &View,
    solution: &Solution,
) -> impl Iterator<Item = Warning> + use<> {
    let (response, sample) = (&design.response, &design.sample);
    let row = |index: usize| sample.rows.original(index) + 1;
    // With an offset, equal counts are still unequal rates.
    let constant = response.summary().constant
        && (design.offset.is_none() || matches!(solution.status, Status::Escaped(_)));
    let status = match &solution.status {
        Status::Unfinished => Some(Warning::NotConverged { iterations: solution.iterations }),
        Status::Escaped(step) if !constant => Some(separation::warning(design, view, step)),
        _ => None,
    };
    [
        constant.then(|| Warning::ConstantResponse { response: response.expr.label().to_string() }),
        status,
        (!solution.on_edge.is_empty()).then(|| Warning::Boundary {
            rows: solution.on_edge.iter().map(|&index| row(index)).collected(),
        }),
        glm.fractional_counts(design),
        (!solution.others.is_empty())
            .then(|| Warning::OtherOptima { deviances: solution.others.clone() }),
    ]
    .into_iter()
    .flatten()
}

impl<R> Fit<R> {
    pub(crate) fn new(glm: &Glm, design: &Design<R>, start: Start) -> Result<Self> {
        Ok(Self {
            design: design.clone(),
            state: Arc::new(State::new(glm, &design.encoded, start)?),
        })
    }

    /// The family.
    pub fn family(&self) -> &Family {
        &self.state.glm.family
    }

    /// The link.
    pub fn link(&self) -> &Link {
        &self.state.glm.link
    }

    /// Pearson's χ².
    pub fn pearson_chi_squared(&self) -> f64 {
        self.state.solution.pearson
    }

    /// The number of steps taken over all the rows.
    pub fn iterations(&self) -> usize {
        self.state.solution.iterations
    }

    /// The linear predictor, with the offset.
    pub fn linear_predictor(&self) -> Vec<f64> {
        self.per_row(self.eta())
    }

    pub(crate) fn per_row(&self, kept: Vec<f64>) -> Vec<f64> {
        self.design.encoded.sample.rows.spread(kept, f64::NAN)
    }

    /// The linear predictor in the kept rows.
    pub(crate) fn eta(&self) -> Vec<f64> {
        let design = &self.design.encoded;
        self.view_of(&design.matrix).product(&self.state.solution.point, design.offset.as_deref())
    }

    pub(crate) fn means(&self, eta: &[f64]) -> Vec<f64> {
        eta.iter().map(|&eta| self.link().0.inverse(eta).0.value()).collect()
    }

    /// A matrix of this design's columns, centred as the fitted one was.
    pub(crate) fn view_of<'a>(&self, matrix: &'a Matrix) -> View<'a> {
        View::with_shifts(matrix, self.state.solution.inverse.shifts.clone())
    }

    /// Starting values for another design: these estimates, moved to where the quadratic
    /// approximation of the deviance is least once the columns that it lacks are zero.
    pub(super) fn start_for(&self, other: &Encoded) -> Option<Vec<f64>> {
        const MOST_REMOVED: usize = 64;
        let own = &self.design.encoded;
        if !self.warnings().is_empty()
            || !self.state.solution.aliased.is_empty()
            || own.offset != other.offset
        {
            return None;
        }
        let positions: HashMap<&str, usize> =
            own.names.iter().map(|name| &**name).zip(0..).collect();
        let sources = other.names.iter().map(|name| positions.get(&**name).copied()).into_vec();
        let mut removed = vec![true; own.names.len()];
        sources.iter().flatten().for_each(|&column| removed[column] = false);
        let removed = removed.iter().positions(|&removed| removed).into_vec();
        let values = (removed.len() <= MOST_REMOVED).then(|| {
            self.state
                .solution
                .inverse
                .constrain(self.state.coefficients.values_or_zero(), &removed)
        })?;
        Some(sources.iter().map(|source| source.map_or(0.0, |column| values[column])).collected())
    }
}

impl<R> Fitted for Fit<R> {
    type Row = R;

    fn design(&self) -> &Design<R> {
        &self.design
    }

    fn coefficients(&self) -> &Estimates {
        &self.state.coefficients
    }

    fn deviance(&self) -> f64 {
        self.state.solution.deviance
    }

    fn log_likelihood(&self) -> Option<f64> {
        *remembered(&self.state.log_likelihood, || self.compute_log_likelihood())
    }

    fn null_deviance(&self) -> Option<f64> {
        *remembered(&self.state.null_deviance, || self.compute_null_deviance())
    }

    fn tangent(&self) -> Option<Tangent> {
        let (Glm { family, link, method, .. }, design) = (&self.state.glm, &self.design.encoded);
        let is_mild = |eta: f64| {
            let (mean, slope) = link.0.inverse(eta);
            let (variance, mu) = (family.functions.variance(mean), mean.value());
            [mu, mu * mean.complement()]
                .iter()
                .any(|own| (own / slope - 1.0).abs() + (variance / slope - 1.0).abs() < 1e-12)
        };
        let Solution { point, inverse, aliased, .. } = &self.state.solution;
        let is_sound = *method == Method::Plain
            && aliased.is_empty()
            && self.warnings().is_empty()
            && inverse.factor.least_pivot > 1e-7;
        (is_sound && point.len() <= 1000 && [-1.3, 0.4, 2.0].into_iter().all(is_mild)).then(|| {
            let row = |(row, eta): (usize, f64)| {
                let (mean, slope) = link.0.inverse(eta);
                (design.response.weight(row) * slope, family.functions.variance_slope(mean))
            };
            let (information, skews) = self.eta().into_iter().enumerate().map(row).unzip();
            let reach = inverse
                .factor
                .row_quadratics(&self.view_of(&design.matrix))
                .into_iter()
                .fold(0.0, f64::max)
                .sqrt();
            Tangent {
                design: design.clone(),
                shifts: inverse.shifts.clone(),
                coefficients: point.clone(),
                inverse: inverse.factor.inverse(),
                information,
                skews,
                reach,
            }
        })
    }

    fn misfit(&self) -> Misfit {
        self.state.model.misfit()
    }

    fn is_ranked_by_deviance(&self) -> bool {
        self.state.model.has_known_power() || self.log_likelihood().is_none()
    }

    fn parameters(&self) -> &[Estimate] {
        self.state.shaped.as_ref().map_or(&[], |shaped| std::slice::from_ref(&shaped.estimate))
    }

    fn estimates(&self) -> &Estimates {
        match self.parameters() {
            [shape] => self.state.with_shape.get_or_init(|| self.coefficients().and(shape)),
            _ => self.coefficients(),
        }
    }

    fn dispersion(&self) -> Option<f64> {
        self.state.dispersion
    }

    fn estimates_dispersion(&self) -> bool {
        self.state.glm.dispersion == Dispersion::Estimated
    }

    fn warnings(&self) -> &[Warning] {
        &self.state.warnings
    }

    fn description(&self) -> String {
        self.state.model.description()
    }
}

impl<R> Clone for Fit<R> {
    fn clone(&self) -> Self {
        Self { design: self.design.clone(), state: self.state.clone() }
    }
}

impl<R> fmt::Debug for Fit<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        debug_fit("Fit", self, f)
    }
}
