//! Where the search for the variances starts.

use faer::Mat;
use itertools::{Itertools, izip};

use super::layout::Layout;
use super::plain::Plain;
use super::search::Search;
use super::system::{Setting, System};
use crate::data::Name;
use crate::engine::{Bounds, Control};
use crate::linalg::{advance, dot, times};
use crate::model::glm::{Method, Shape};
use crate::runtime::items::Items;
use crate::{Error, Result};

/// With more rows than this, smoothness is first chosen for the working linear model.
const MANY_ROWS: usize = 2000;

pub(super) struct Start {
    pub point: Vec<f64>,
    pub bounds: Vec<Bounds>,
    /// The coefficients from which the first mode is sought.
    pub mode: Vec<f64>,
    /// The information in the unknowns, if that is known.
    pub guess: Option<Mat<f64>>,
}

impl Start {
    /// One that needs no search.
    pub fn new(system: &System, layout: &Layout, plain: &Plain) -> Self {
        let design = system.design;
        let spreads =
            layout.entries.iter().map(|own| if own.columns.0 == own.columns.1 { 0.4 } else { 0.0 });
        let mut point = spreads.pad_using(layout.sizes.end, |_| 3.0).into_vec();
        point.extend(
            layout
                .dispersion
                .map(|_| (0.7 * plain.rows.deviance / design.sample.n_obs as f64).ln()),
        );
        let mut bounds = vec![Bounds::NONE; point.len()];
        if let Method::Shape(shape, _) = layout.glm.method {
            let most = if design.response.values.contains(&0.0) { 1.99 } else { 6.0 };
            let (value, range) = if shape == Shape::Tweedie {
                (1.5, Bounds { lower: 1.01, upper: most })
            } else {
                (0.5, Bounds::NONE)
            };
            point.push(value);
            bounds.push(range);
        }
        point.extend(layout.fixed.iter().flat_map(|_| &plain.coefficients));
        bounds.resize(point.len(), Bounds::NONE);
        let mode = [&vec![0.0; system.first_plain()][..], &plain.coefficients].concat();
        Self { point, bounds, mode, guess: None }
    }

    /// Holds the estimate of this name at a value. `names` are those of the design's columns.
    pub fn hold(
        &mut self,
        layout: &mut Layout,
        names: &[Name],
        name: &str,
        value: f64,
    ) -> Result<()> {
        let out_of_range = || Err(Error::Argument(format!("`{name}` cannot be {value}")));
        let column = layout.blocks.sources.iter().position(|&j| *names[j] == *name);
        if let Some(&spread) = layout.entries.iter().find(|&&own| layout.name(own) == name) {
            let range =
                if spread.columns.0 == spread.columns.1 { 0.0..=f64::MAX } else { -1.0..=1.0 };
            if !range.contains(&value) {
                return out_of_range();
            }
            layout.held = Some((spread, value));
        } else if let Some((places, j)) = layout.fixed.clone().zip(column) {
            self.bounds[places.start + j] = Bounds::at(value);
        } else {
            let is_shape = |_: &usize| matches!(layout.glm.method, Method::Shape(shape, _) if shape.name() == name);
            let Some(bounds) = layout.shape.filter(is_shape).map(|place| &mut self.bounds[place])
            else {
                return Err(Error::Argument(format!(
                    "`{name}` is aliased or infinite, so it cannot be held"
                )));
            };
            let inner = if *bounds == Bounds::NONE { value.sqrt().recip().asinh() } else { value };
            if !inner.is_finite() || bounds.clamp(inner) != inner {
                return out_of_range();
            }
            *bounds = Bounds::at(inner);
        }
        Ok(())
    }

    /// Comes nearer by whatever is cheaper than the search itself.
    pub fn improve(
        &mut self,
        system: &mut System,
        layout: &Layout,
        plain: &Plain,
        is_restricted: bool,
    ) {
        if !Search::new(system, layout.clone(), is_restricted).is_cheap() {
            izip!(&mut self.point, layout.by_moments(&plain.rows))
                .for_each(|(out, own)| *out = own);
        }
        if can_condense(system, layout) {
            self.guess = self.approach(system, layout);
            system.condensed.take_if(|_| !layout.glm.is_linear());
        } else if let Some(places) = layout.fixed.clone() {
            let setting = Setting { fixed: None, ..layout.setting(&self.point) };
            if let Some(mode) = system.mode(&setting, &self.mode, 1e-6) {
                self.mode = mode.at.coefficients;
            }
            self.point[places].copy_from_slice(&self.mode[system.first_plain()..]);
        }
        if layout.held.is_some() {
            self.move_to_free_optimum(system, layout, is_restricted);
        }
    }

    /// From afar, a held spread can draw the search to a saddle where another is zero.
    fn move_to_free_optimum(&mut self, system: &System, layout: &Layout, is_restricted: bool) {
        let mut free = Search::new(system, layout.clone(), is_restricted);
        free.layout.held = None;
        if let Some((_, there)) = free.run(
            self.point.clone(),
            self.mode.clone(),
            &self.bounds,
            None,
            Control::rough(30, 1e-9),
        ) {
            self.point = there.point;
            for k in layout.entries.iter().positions(|own| own.columns.0 == own.columns.1) {
                self.point[k] = self.point[k].abs().max(0.1).copysign(self.point[k]);
            }
        }
    }

    /// Chooses smoothness for the working linear model at each step, which takes one pass. For a
    /// linear model that is the answer. Gives the information in the unknowns.
    fn approach(&mut self, system: &mut System, layout: &Layout) -> Option<Mat<f64>> {
        let mut information = None;
        system.condense(layout.glm, &self.mode)?;
        for _ in 0..12 {
            let search = Search::new(system, layout.clone(), true);
            let (top, last) = search.run(
                self.point.clone(),
                self.mode.clone(),
                &self.bounds,
                None,
                Control::rough(30, 1e-9),
            )?;
            let step = advance(&last.answer.coefficients, &self.mode, -1.0);
            let gain = dot(&step, &times(&last.answer.information, &step)) / last.answer.dispersion;
            system.condense(layout.glm, &last.answer.coefficients)?;
            // A smooth that an early step left straight must be free to bend.
            self.point = top.point.iter().map(|own| own.abs().max(0.05)).collected();
            (self.mode, information) = (last.answer.coefficients, Some(top.quadratic.information));
            if gain < 1.0 {
                break;
            }
        }
        information
    }
}

/// Whether a quadratic may stand in for the rows: there are only smooths, and only their sizes are unknown.
pub(super) fn can_condense(system: &System, layout: &Layout) -> bool {
    system.blocks.groupings.is_empty()
        && layout.n_variances() == layout.sizes.len()
        && layout.fixed.is_none()
        && (layout.glm.is_linear() || system.design.matrix.rows > MANY_ROWS)
}
