//! The fit of random effects and smooths, from its start to what it reports.

use super::Mixed;
use super::blocks::Prepared;
use super::layout::Layout;
use super::outcome::{Outcome, no_mode};
use super::plain::Plain;
use super::report::{Ending, Report};
use super::search::{Differences, Search, Visit};
use super::start::{Start, can_condense};
use super::system::System;
use crate::design::Encoded;
use crate::engine::{Bounds, FEW_ROWS, Maximum, Warning};
use crate::model::glm::Dispersion;
use crate::{Error, Result};

impl Mixed {
    fn check(&self, design: &Encoded, blocks: &Prepared) -> Result<()> {
        if self.glm.family.quasi && !design.expansion.random.is_empty() {
            return Err(Error::Argument(format!(
                "random effects need a likelihood, which the {} family lacks",
                self.glm.family
            )));
        }
        if !blocks.has_only_random() && !self.is_restricted {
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
        Ok(())
    }

    /// The unknowns of the search, and whether it integrates out the plain coefficients.
    fn layout<'a>(&'a self, blocks: &'a Prepared, weight: f64) -> (Layout<'a>, bool) {
        let (glm, is_held) = (&self.glm, self.held.is_some());
        let is_restricted = !blocks.has_only_random() || (glm.is_linear() && self.is_restricted);
        let searches_dispersion =
            glm.dispersion == Dispersion::Estimated && (is_held || !glm.is_of_squares());
        let searches_fixed = !is_restricted && (is_held || !glm.is_linear());
        (Layout::new(glm, blocks, weight, searches_dispersion, searches_fixed), is_restricted)
    }

    pub(super) fn solve(&self, design: &Encoded) -> Result<Outcome> {
        let (glm, mut blocks) = (&self.glm, Prepared::new(self, design)?);
        self.check(design, &blocks)?;
        let plain = Plain::new(glm, design, &mut blocks)?;
        let mut system = System::new(design, &blocks, &plain.rows.information)?;
        if glm.dispersion == Dispersion::Estimated
            && system.n_unpenalised(true) >= design.sample.n_obs
        {
            return Err(Error::Fit(
                "the columns without a penalty leave no degrees of freedom for the dispersion"
                    .into(),
            ));
        }
        let (mut layout, is_restricted) = self.layout(&blocks, system.weight);
        let mut start = Start::new(&system, &layout, &plain);
        if let Some((name, value)) = &self.held {
            start.hold(&mut layout, &design.names, name, *value)?;
        }
        start.improve(&mut system, &layout, &plain, is_restricted);

        let search = Search::new(&system, layout.clone(), is_restricted);
        let (top, last) = self.climb(&search, &start).ok_or_else(no_mode)?;
        let (last, zeroed) = settle(&search, last, &start.bounds);
        let around =
            &surroundings(&mut system, &layout, is_restricted, &last).ok_or_else(no_mode)?;
        let end = Ending {
            last: &last,
            around,
            top: &top,
            bounds: &start.bounds,
            zeroed: &zeroed,
            far: plain.far.as_ref(),
        };
        let search = Search::new(&system, layout, is_restricted);
        let mut outcome = Report::new(&search, end)?.outcome(self)?;
        let doubts = [
            (!top.converged).then_some(Warning::NotConverged { iterations: top.iterations }),
            plain.doubt,
            glm.fractional_counts(design),
        ];
        outcome.warnings.splice(..0, doubts.into_iter().flatten());
        Ok(outcome)
    }

    /// Variances that are small together can hide a maximum at which they are large together, so a small
    /// problem is also searched from there.
    fn climb(&self, search: &Search, start: &Start) -> Option<(Maximum, Visit)> {
        let run = |point, guess| {
            search.run(point, start.mode.clone(), &start.bounds, guess, self.glm.control)
        };
        let n_spreads = search.layout.entries.len();
        let is_small = search.system.design.matrix.rows <= FEW_ROWS;
        let far = (n_spreads > 1 && is_small && self.held.is_none()).then(|| {
            let mut far = start.point.clone();
            far[..n_spreads].iter_mut().for_each(|own| *own *= 6.0);
            run(far, None)
        });
        let ends = run(start.point.clone(), start.guess.clone()).into_iter().chain(far.flatten());
        ends.reduce(|near, far| if far.1.value < near.1.value - 1e-7 { far } else { near })
    }
}

/// The differences around the last visit, from the quadratic there if that may stand in for the rows.
fn surroundings(
    system: &mut System,
    layout: &Layout,
    is_restricted: bool,
    last: &Visit,
) -> Option<Differences> {
    let condenses = can_condense(system, layout);
    if condenses {
        system.condense(layout.glm, &last.answer.coefficients);
    }
    let search = Search::new(system, layout.clone(), is_restricted);
    let here =
        if condenses { &search.visit(&last.point, &last.answer.coefficients)? } else { last };
    let axes = search.axes(last.point.len(), if search.is_cheap() { 60 } else { 24 });
    let around = search.differences(here, axes, search.is_cheap());
    system.condensed = None;
    around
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
    use itertools::Itertools;
    use rand::RngExt;

    use super::*;
    use crate::linalg::advance;
    use crate::{Design, Frame, Glm, Link};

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
            let mut blocks = Prepared::new(&model, &design).unwrap();
            let plain = Plain::new(glm, &design, &mut blocks).unwrap();
            let system = System::new(&design, &blocks, &plain.rows.information).unwrap();
            let (layout, is_restricted) = model.layout(&blocks, system.weight);
            let Start { point, mode, .. } = Start::new(&system, &layout, &plain);
            let search = Search::new(&system, layout, is_restricted);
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
