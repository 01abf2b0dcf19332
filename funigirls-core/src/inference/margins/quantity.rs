//! A function of the coefficients, its error by the delta method, and whether the data determine it.

use itertools::{Itertools, izip};

use super::surface::{Origin, Part, Surface};
use crate::Result;
use crate::data::Frame;
use crate::design::Matrix;
use crate::linalg::{View, advance, dot, regress};
use crate::model::{Estimate, Estimates};
use crate::runtime::items::Items;

#[derive(Clone, Debug)]
pub(super) struct Quantity {
    pub value: f64,
    pub gradient: Vec<f64>,
}

impl Quantity {
    pub fn minus(&self, other: &Self) -> Self {
        Self {
            value: self.value - other.value,
            gradient: advance(&self.gradient, &other.gradient, -1.0),
        }
    }
}

/// What turns a quantity into an estimate.
#[derive(Debug)]
pub(super) struct Uncertainty {
    origins: Vec<Origin>,
    estimates: Estimates,
    /// A move of the coefficients that changes no fitted row, and the size of a move in each that would.
    null: Option<(Vec<f64>, Vec<f64>)>,
}

impl Uncertainty {
    /// `rows` are the fitted ones, and `estimates` have the covariance.
    pub fn new(surface: &Surface, rows: &Frame, estimates: Estimates) -> Result<Self> {
        let is_aliased = |origin: &Origin| matches!(origin, Origin::Estimate(j, _) if surface.estimates.get(*j).is_some_and(|own| own.value().is_none()));
        let aliased = surface.origins.iter().map(is_aliased).into_vec();
        let null =
            aliased.contains(&true).then(|| null_direction(surface, rows, &aliased)).transpose()?;
        Ok(Self { origins: surface.origins.clone(), estimates, null })
    }

    pub fn is_estimable(&self, Quantity { value, gradient }: &Quantity) -> bool {
        let is_level = |(direction, sizes): &(Vec<f64>, Vec<f64>)| {
            dot(gradient, direction).abs()
                <= 1e-8 * izip!(gradient, sizes).map(|(own, size)| own.abs() * size).sum::<f64>()
        };
        !value.is_nan() && self.null.as_ref().is_none_or(is_level)
    }

    pub fn estimate(&self, name: &str, quantity: &Quantity) -> Estimate {
        let (mut weights, mut is_known) = (vec![0.0; self.estimates.len()], true);
        let largest =
            quantity.gradient.iter().fold(0.0, |largest: f64, own| largest.max(own.abs()));
        for (origin, &slope) in izip!(&self.origins, &quantity.gradient).filter(|own| *own.1 != 0.0)
        {
            match *origin {
                Origin::Estimate(j, scale) if j < weights.len() => {
                    weights[j] += self.estimates[j].std_error().map_or(0.0, |_| slope * scale)
                }
                Origin::Known => {}
                _ => is_known &= slope.abs() <= 1e-14 * largest,
            }
        }
        let variance = if is_known { self.estimates.variance_of(&weights) } else { f64::NAN };
        // Where the coefficients' degrees of freedom differ, the fewest are safe.
        let df = izip!(&*self.estimates, &weights)
            .filter(|own| *own.1 != 0.0)
            .filter_map(|own| own.0.df())
            .reduce(f64::min);
        let value = if self.is_estimable(quantity) { quantity.value } else { f64::NAN };
        Estimate { df, ..Estimate::new(name, value, (variance > 0.0).then(|| variance.sqrt())) }
    }
}

/// With more absorbed levels than this outside the largest factor, they are not searched for what a column
/// is aliased with. Whatever it might be is then taken for undetermined.
const MOST_LEVELS: usize = 500;

/// Irrational weights on the aliased columns keep their departures from cancelling.
fn null_direction(
    surface: &Surface,
    rows: &Frame,
    aliased: &[bool],
) -> Result<(Vec<f64>, Vec<f64>)> {
    let (mut direction, mut sizes) = (vec![0.0; aliased.len()], vec![0.0; aliased.len()]);
    for parts in surface.parts.chunk_by(|a, b| a.predictor == b.predictor) {
        let (mut matrix, mut places) = (Matrix::empty(rows.n_rows()), Vec::new());
        let is_absorbed = |part: &Part| {
            matches!(surface.origins[part.columns.clone()], [Origin::Unknown, ..]) && !part.is_term
        };

        let levels = parts.iter().filter(|own| is_absorbed(own)).map(|own| own.columns.len());
        let takes_absorbed =
            levels.clone().sum::<usize>() - levels.max().unwrap_or(0) <= MOST_LEVELS;
        let is_taken = |own: &&Part| {
            own.is_term || own.reads().is_empty() || (takes_absorbed && is_absorbed(own))
        };
        for part in parts.iter().filter(is_taken) {
            matrix.intercept |= places.is_empty() && part.reads().is_empty();
            matrix.append(&part.matrix(rows)?);
            places.extend(part.columns.clone());
        }
        let view = View::uncentred(&matrix);
        for (column, &j) in places.iter().enumerate() {
            sizes[j] = Some(view.reach(column)).filter(|&own| own > 0.0).map_or(1.0, f64::recip);
            direction[j] = f64::from(aliased[j])
                * sizes[j]
                * (1.0 + (j as f64 * std::f64::consts::E).sin().abs());
        }
        let target = view.product(&places.iter().map(|&j| direction[j]).into_vec(), None);
        let kept = places.iter().positions(|&j| !aliased[j]).into_vec();

        if kept.len() < places.len() {
            izip!(&kept, regress(&matrix.select(&kept), &target))
                .for_each(|(&column, own)| direction[places[column]] = -own);
        }
    }
    Ok((direction, sizes))
}
