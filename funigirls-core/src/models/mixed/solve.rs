//! The fit of random effects and smooths, from its start to what it reports.

use faer::Mat;
use itertools::{Itertools, izip};

use super::Mixed;
use super::blocks::Prepared;
use super::layout::Layout;
use super::outcome::{Outcome, no_mode};
use super::rows::RowsAt;
use super::search::{Search, Visit};
use super::system::System;
use crate::design::Encoded;
use crate::engine::{Bounds, Control, FEW_ROWS, Status, Warning};
use crate::linalg::{View, advance, dot, times};
use crate::model::glm::{Dispersion, Glm, Method, Shape};
use crate::{Error, Result};

/// With more rows than this, smoothness is first chosen for the working linear model.
const MANY_ROWS: usize = 2000;

/// The GLM of the columns without a penalty.
pub(super) struct Plain {
    coefficients: Vec<f64>,
    pub rows: RowsAt,
    doubt: Option<Warning>,
}

impl Plain {
    pub fn new(glm: &Glm, design: &Encoded, blocks: &Prepared) -> Result<Self> {
        let own = Encoded {
            matrix: blocks.matrix.select(&(0..blocks.n_free).collect_vec()),
            response: blocks.response.clone(),
            offset: blocks.offset.clone(),
            ..design.clone()
        };
        let (mut coefficients, status) =
            glm.shifted_estimates(&own, vec![0.0; blocks.n_free].into())?;
        let eta = View::uncentred(&own.matrix).product(&coefficients, own.offset.as_deref());
        let doubt = if let Status::Escaped(step) = status {
            let view = View::uncentred(&own.matrix);
            let running = (0..blocks.n_free)
                .filter(|&j| step[j].abs() * view.reach(j) > 1e-3)
                .map(|j| blocks.sources[j]);
            let label = |j: usize| {
                blocks
                    .smooths
                    .iter()
                    .find(|own| own.columns.contains(&j))
                    .map_or_else(|| design.names[j].to_string(), |own| own.label.clone())
            };
            Some(Warning::Separation { terms: running.map(label).dedup().collect() })
        } else {
            None
        };
        coefficients.resize(blocks.matrix.width(), 0.0);
        Ok(Self {
            coefficients,
            rows: RowsAt::new(glm, &own.response, &eta, 0.0, false).ok_or_else(no_mode)?,
            doubt,
        })
    }
}

impl Mixed {
    pub(super) fn solve(&self, design: &Encoded) -> Result<Outcome> {
        let (glm, blocks) = (&self.glm, Prepared::new(self, design)?);
        let (has_only_random, is_estimated) =
            (blocks.has_only_random(), glm.dispersion == Dispersion::Estimated);
        if glm.family.quasi && !design.expansion.random.is_empty() {
            return Err(Error::Argument(format!(
                "random effects need a likelihood, which the {} family lacks",
                glm.family
            )));
        }
        if !has_only_random && !self.is_restricted {
            return Err(Error::Argument(
                "smooths, and absorbed factors beside random effects, are fitted by REML alone"
                    .into(),
            ));
        }
        if design.response.summary().constant && design.offset.is_none() {
            return Err(Error::term(
                design.response.expr.label(),
                "is constant, so there is no variation to account for",
            ));
        }
        let plain = Plain::new(glm, design, &blocks)?;
        let mut system = System::new(design, &blocks, &plain.rows.information)?;
        let is_restricted = !has_only_random || (glm.is_linear() && self.is_restricted);
        if is_estimated && system.n_unpenalised(true) >= design.sample.n_obs {
            return Err(Error::Fit(
                "the columns without a penalty leave no degrees of freedom for the dispersion"
                    .into(),
            ));
        }
        let is_held = self.held.is_some();
        let mut layout = Layout::new(
            glm,
            &blocks,
            system.weight,
            is_estimated && (is_held || !glm.is_of_squares()),
            !is_restricted && (is_held || !glm.is_linear()),
        );
        let (mut start, bounds) = self.start(design, &mut layout, &plain)?;
        let (mut mode, mut guess) =
            ([vec![0.0; system.first_plain()], plain.coefficients.clone()].concat(), None);
        if !Search::new(&system, layout.clone(), is_restricted).is_cheap() {
            izip!(&mut start, layout.by_moments(&plain.rows)).for_each(|(out, own)| *out = own);
        }
        let can_condense = blocks.groupings.is_empty()
            && start.len() == layout.sizes.len()
            && (glm.is_linear() || design.matrix.rows > MANY_ROWS);
        if can_condense {
            guess = self.approach(&mut system, &layout, &mut start, &mut mode);
            system.condensed = system.condensed.filter(|_| glm.is_linear());
        } else if let Some(places) = layout.fixed.clone() {
            let setting = super::system::Setting { fixed: None, ..layout.setting(&start) };
            mode = system.mode(&setting, &mode, 1e-6).map_or(mode, |own| own.at.coefficients);
            start[places].copy_from_slice(&mode[system.first_plain()..]);
        }
        if layout.held.is_some() {
            // From afar, a held spread can draw the search to a saddle where another is zero.
            let mut free = layout.clone();
            free.held = None;
            let free = Search::new(&system, free, is_restricted);
            if let Some((_, there)) =
                free.run(start.clone(), mode.clone(), &bounds, None, Control::rough(30, 1e-9))
            {
                start = there.point;
                let diagonal =
                    layout.entries.iter().positions(|own| own.columns.0 == own.columns.1);
                diagonal.for_each(|k| start[k] = start[k].abs().max(0.1).copysign(start[k]));
            }
        }
        let search = Search::new(&system, layout.clone(), is_restricted);
        // Variances that are small together can hide a maximum at which they are large together.
        let n_spreads = layout.entries.len();
        let far = (n_spreads > 1 && design.matrix.rows <= FEW_ROWS && !is_held).then(|| {
            let far = start
                .iter()
                .enumerate()
                .map(|(k, own)| if k < n_spreads { 6.0 * own } else { *own });
            search.run(far.collect(), mode.clone(), &bounds, None, glm.control)
        });
        let near = search.run(start, mode, &bounds, guess, glm.control);
        let (top, last) = near
            .into_iter()
            .chain(far.flatten())
            .reduce(|near, far| if far.1.value < near.1.value - 1e-7 { far } else { near })
            .ok_or_else(no_mode)?;
        let (last, zeroed) = settle(&search, last, &bounds);
        if can_condense {
            system.condense(glm, &last.answer.coefficients);
        }
        let search = Search::new(&system, layout.clone(), is_restricted);
        let here = if can_condense {
            search.visit(&last.point, &last.answer.coefficients)
        } else {
            Some(last.clone())
        };
        let around = here.and_then(|here| {
            search.differences(
                &here,
                search.axes(last.point.len(), if search.is_cheap() { 60 } else { 24 }),
                search.is_cheap(),
            )
        });
        system.condensed = None;
        let mut outcome = self.report(
            &Search::new(&system, layout, is_restricted),
            &last,
            around.as_ref().ok_or_else(no_mode)?,
            (&top, &bounds, &zeroed),
        )?;
        let doubts = [
            (!top.converged).then_some(Warning::NotConverged { iterations: top.iterations }),
            plain.doubt,
            glm.fractional_counts(design),
        ];
        outcome.warnings.splice(..0, doubts.into_iter().flatten());
        Ok(outcome)
    }

    fn start(
        &self,
        design: &Encoded,
        layout: &mut Layout,
        plain: &Plain,
    ) -> Result<(Vec<f64>, Vec<Bounds>)> {
        let mut start = layout
            .entries
            .iter()
            .map(|own| if own.columns.0 == own.columns.1 { 0.4 } else { 0.0 })
            .collect_vec();
        start.resize(layout.sizes.end, 3.0);
        start.extend(
            layout
                .dispersion
                .map(|_| (0.7 * plain.rows.deviance / design.sample.n_obs as f64).ln()),
        );
        let mut bounds = vec![Bounds::NONE; start.len()];
        if let Method::Shape(shape, _) = self.glm.method {
            let most = if design.response.values.contains(&0.0) { 1.99 } else { 6.0 };
            let (value, range) = if shape == Shape::Tweedie {
                (1.5, Bounds { lower: 1.01, upper: most })
            } else {
                (0.5, Bounds::NONE)
            };
            start.push(value);
            bounds.push(range);
        }
        start.extend(layout.fixed.iter().flat_map(|_| &plain.coefficients));
        bounds.resize(start.len(), Bounds::NONE);
        let Some((name, value)) = &self.held else { return Ok((start, bounds)) };
        let out_of_range = || Err(Error::Argument(format!("`{name}` cannot be {value}")));
        let column = layout.blocks.sources.iter().position(|&j| *design.names[j] == **name);
        if let Some(&spread) = layout.entries.iter().find(|&&own| layout.name(own) == *name) {
            if !(if spread.columns.0 == spread.columns.1 { 0.0..=f64::MAX } else { -1.0..=1.0 })
                .contains(value)
            {
                return out_of_range();
            }
            layout.held = Some((spread, *value));
        } else if let Some((places, j)) = layout.fixed.clone().zip(column) {
            bounds[places.start + j] = Bounds::at(*value);
        } else if let Some(place) = layout.shape {
            let inner =
                if bounds[place] == Bounds::NONE { value.sqrt().recip().asinh() } else { *value };
            if !inner.is_finite() || bounds[place].clamp(inner) != inner {
                return out_of_range();
            }
            bounds[place] = Bounds::at(inner);
        }
        Ok((start, bounds))
    }

    /// Chooses smoothness for the working linear model at each step, which takes one pass. For a
    /// linear model that is the answer. Gives the information in the unknowns.
    fn approach(
        &self,
        system: &mut System,
        layout: &Layout,
        start: &mut Vec<f64>,
        mode: &mut Vec<f64>,
    ) -> Option<Mat<f64>> {
        let (bounds, mut information) = (vec![Bounds::NONE; start.len()], None);
        system.condense(&self.glm, mode)?;
        for _ in 0..12 {
            let (top, last) = Search::new(system, layout.clone(), true).run(
                start.clone(),
                mode.clone(),
                &bounds,
                None,
                Control::rough(30, 1e-9),
            )?;
            let step = advance(&last.answer.coefficients, mode, -1.0);
            let gain = dot(&step, &times(&last.answer.information, &step)) / last.answer.dispersion;
            system.condense(&self.glm, &last.answer.coefficients)?;
            // A smooth that an early step left straight must be free to bend.
            *start = top.point.iter().map(|own| own.abs().max(0.05)).collect();
            (*mode, information) = (last.answer.coefficients, Some(top.quadratic.information));
            if gain < 1.0 {
                break;
            }
        }
        information
    }
}

/// Makes zero each variance that is all but so, if the criterion is no worse. Gives which.
fn settle(search: &Search, mut last: Visit, bounds: &[Bounds]) -> (Visit, Vec<usize>) {
    let (layout, mut zeroed) = (&search.layout, Vec::<usize>::new());
    let limit = layout.shape.filter(|&place| bounds[place] == Bounds::NONE);
    for place in (0..layout.entries.len()).chain(limit).filter(|_| layout.held.is_none()) {
        let column = layout.entries.get(place).map(|own| (own.grouping, own.columns.1));
        let has_zero_diagonal = zeroed
            .iter()
            .filter_map(|&own| layout.entries.get(own))
            .any(|own| column.is_some_and(|(g, b)| own.grouping == g && own.columns.0 == b));
        let is_diagonal =
            layout.entries.get(place).is_none_or(|own| own.columns.0 == own.columns.1);
        if last.point[place].abs() < 2e-3 && (is_diagonal || has_zero_diagonal) {
            let mut point = last.point.clone();
            point[place] = 0.0;
            if let Some(there) = search
                .visit(&point, &last.answer.coefficients)
                .filter(|own| own.value <= last.value + 1e-8 + 1e-13 * last.value.abs())
            {
                last = there;
                zeroed.push(place);
            }
        }
    }
    (last, zeroed)
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;
    use crate::{Design, Frame, Link};

    #[test]
    fn the_gradient_of_the_criterion_is_that_of_differences() {
        let mut random = crate::runtime::random::stream(1, 0);
        let columns = ["y", "x", "z", "a", "b"].into_iter().zip([5, 50, 50, 9, 4]);
        let frame = columns.fold(Frame::builder(), |frame, (name, top)| {
            frame.column(name, (0..120).map(|_| random.random_range(1..=top)).collect_vec())
        });
        let frame = frame.build().unwrap();
        let models = [
            Glm::normal(),
            Glm::poisson(),
            Glm::poisson().link(Link::sqrt()),
            Glm::gamma().link(Link::log()),
            Glm::negative_binomial(),
        ];
        for (glm, terms) in models
            .iter()
            .cartesian_product(["z + (1 + x | a) + (1 | b)", "s(z, k = 5) + (1 | a) | b"])
        {
            let (model, formula) =
                (Mixed::new(glm.clone()), format!("y ~ x + {terms}").parse().unwrap());
            let design = Design::new(&formula, &frame).unwrap().encoded;
            let blocks = Prepared::new(&model, &design).unwrap();
            let plain = Plain::new(glm, &design, &blocks).unwrap();
            let system = System::new(&design, &blocks, &plain.rows.information).unwrap();
            let is_restricted = !blocks.has_only_random() || glm.is_linear();
            let has_dispersion = glm.dispersion == Dispersion::Estimated && !glm.is_of_squares();
            let mut layout =
                Layout::new(glm, &blocks, system.weight, has_dispersion, !is_restricted);
            let point = model.start(&design, &mut layout, &plain).unwrap().0;
            let (search, mode) = (
                Search::new(&system, layout, is_restricted),
                [vec![0.0; system.first_plain()], plain.coefficients].concat(),
            );
            for (k, slope) in search.visit(&point, &mode).unwrap().gradient.into_iter().enumerate()
            {
                let unit = (0..point.len()).map(|j| f64::from(j == k)).collect_vec();
                let at =
                    |step: f64| search.visit(&advance(&point, &unit, step), &mode).unwrap().value;
                let expected = (at(1e-5) - at(-1e-5)) / 2e-5;
                assert!(
                    (slope - expected).abs() < 1e-5 * (1.0 + expected.abs()),
                    "{} {terms} {k}: {slope} {expected}",
                    glm.family
                );
            }
        }
    }
}
