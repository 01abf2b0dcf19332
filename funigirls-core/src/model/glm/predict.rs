//! Predictions for new rows.

use std::fmt;
use std::ops::Deref;
use std::sync::Arc;

use itertools::izip;

use super::Fit;
use super::fit::State;
use crate::data::Data;
use crate::design::NewRows;
use crate::linalg::View;
use crate::model::{Fitted, Interval};
use crate::numeric::distribution::critical_value;
use crate::runtime::items::Items;
use crate::{Error, Result};

/// Predictions for new rows, one for each. It dereferences to a slice of them.
///
/// A row with a missing predictor has NaN in its place, as has one whose linear predictor is
/// outside the link's domain.
#[derive(Clone)]
pub struct Predictions {
    values: Arc<[f64]>,
    on_link_scale: bool,
    eta: Arc<[f64]>,
    new: Arc<NewRows>,
    state: Arc<State>,
    dispersion: Option<f64>,
    df: Option<f64>,
}

impl fmt::Debug for Predictions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Predictions").field(&self.values).finish()
    }
}

impl<R: Sync> Fit<R> {
    /// The means of new rows. Their offsets are their own, and their responses are not read.
    ///
    /// A level that the fit never saw is an error.
    pub fn predict<D: Data<R> + ?Sized>(&self, rows: &D) -> Result<Predictions> {
        Ok(self.predict_encoded(self.design.new_rows(rows)?, false))
    }

    /// The linear predictors of new rows.
    pub fn predict_linear<D: Data<R> + ?Sized>(&self, rows: &D) -> Result<Predictions> {
        Ok(self.predict_encoded(self.design.new_rows(rows)?, true))
    }
}

impl<R> Fit<R> {
    pub(crate) fn predict_encoded(&self, new: NewRows, on_link_scale: bool) -> Predictions {
        let eta =
            self.view_of(&new.matrix).product(&self.state.solution.point, new.offset.as_deref());
        Predictions {
            values: new
                .rows
                .spread(if on_link_scale { eta.clone() } else { self.means(&eta) }, f64::NAN)
                .into(),
            on_link_scale,
            eta: eta.into(),
            new: Arc::new(new),
            state: self.state.clone(),
            dispersion: self.dispersion(),
            df: self.estimates_dispersion().then(|| self.df_residual() as f64),
        }
    }
}

impl Predictions {
    fn per_row(&self, complete: Vec<f64>) -> Vec<f64> {
        self.new.rows.spread(complete, f64::NAN)
    }

    fn view(&self) -> View<'_> {
        View::with_shifts(&self.new.matrix, self.state.solution.inverse.shifts.clone())
    }

    fn link_variances(&self) -> Result<Vec<f64>> {
        let unknown = || {
            Error::Fit(
                "no degrees of freedom are left for the dispersion, so there are no standard \
                 errors"
                    .into(),
            )
        };
        let dispersion = self.dispersion.ok_or_else(unknown)?;
        let quadratics = self.state.solution.inverse.factor.row_quadratics(&self.view());
        Ok(quadratics.into_iter().map(|quadratic| dispersion * quadratic).collected())
    }

    /// The standard errors, on the scale of the predictions.
    pub fn std_errors(&self) -> Result<Vec<f64>> {
        let slope = |eta: f64| {
            if self.on_link_scale { 1.0 } else { self.state.glm.link.0.inverse(eta).1.abs() }
        };
        let std_errors = izip!(self.link_variances()?, &*self.eta)
            .map(|(variance, &eta)| variance.sqrt() * slope(eta));
        Ok(self.per_row(std_errors.collected()))
    }

    /// Confidence intervals at a level such as 0.95, or `None` for a row without a prediction.
    /// They are made on the link scale and carried over; an end beyond the link's domain is the
    /// limit of the mean there.
    pub fn intervals(&self, level: f64) -> Result<Vec<Option<Interval>>> {
        let variances = self.link_variances()?;
        let critical = critical_value(level, self.df)?;
        let interval = |(variance, &eta): (f64, &f64)| {
            let linear = Interval::around(eta, critical * variance.sqrt());
            let interval = if self.on_link_scale {
                linear
            } else {
                linear.map(|end| self.state.glm.link.mean_towards(eta, end))
            };
            (!interval.lower.is_nan() && !interval.upper.is_nan()).then_some(interval)
        };
        Ok(self.new.rows.spread(izip!(variances, &*self.eta).map(interval).collected(), None))
    }

    /// Intervals for new observations of unit weight, which only a normal model has.
    pub fn prediction_intervals(&self, level: f64) -> Result<Vec<Option<Interval>>> {
        if !self.state.glm.family.functions.is_gaussian()
            || (self.on_link_scale && !self.state.glm.link.0.is_identity())
        {
            return Err(Error::Argument(
                "prediction intervals need normal errors, and predictions of the mean".into(),
            ));
        }
        let std_errors = self.std_errors()?;
        let (critical, dispersion) =
            (critical_value(level, self.df)?, self.dispersion.unwrap_or_default());
        let interval = |(&mean, std_error): (&f64, f64)| {
            (!mean.is_nan())
                .then(|| Interval::around(mean, critical * (std_error.powi(2) + dispersion).sqrt()))
        };
        Ok(izip!(&*self.values, std_errors).map(interval).collected())
    }

    /// The rows (counted from 0) outside the span of the fitted ones. Their predictions depend on
    /// which columns were aliased, and so mean nothing.
    pub fn outside_span(&self) -> Vec<usize> {
        let Some(direction) = &self.state.solution.null_direction else { return Vec::new() };
        let departures = self.view().product(direction, None);
        self.new
            .rows
            .iter()
            .zip(departures)
            .filter(|(_, departure)| departure.abs() > 1e-6)
            .map(|(row, _)| row)
            .collected()
    }
}

impl Deref for Predictions {
    type Target = [f64];

    fn deref(&self) -> &[f64] {
        &self.values
    }
}

impl<'a> IntoIterator for &'a Predictions {
    type Item = &'a f64;
    type IntoIter = std::slice::Iter<'a, f64>;

    fn into_iter(self) -> Self::IntoIter {
        self.values.iter()
    }
}
