//! The outer search, in which the engine has the criterion's exact gradient and differences of that.

use std::f64::consts::TAU;

use faer::Mat;
use itertools::{Itertools, izip};

use super::criterion::{Answer, Question};
use super::layout::Layout;
use super::system::System;
use crate::engine::{Bounds, Control, Ladder, Maximum, Quadratic, WhenSlow, maximise_over};
use crate::linalg::{Factor, advance, dot, tabulate, times};
use crate::model::glm::{Dispersion, Glm, Method};
use crate::runtime::items::Items;
use crate::runtime::parallel;

/// Below this many multiplications for one answer, every Hessian comes from differences.
const CHEAP: f64 = 1e6;

pub(super) struct Search<'a> {
    pub system: &'a System<'a>,
    pub layout: Layout<'a>,
    pub is_restricted: bool,
    /// The saturated log-likelihood at a dispersion of 1, unless it must be worked out each time.
    saturated: Option<f64>,
}

/// The answer at a point, with the objective and its gradient.
#[derive(Clone)]
pub(super) struct Visit {
    pub point: Vec<f64>,
    pub answer: Answer,
    pub value: f64,
    pub gradient: Vec<f64>,
}

/// Visits below and above a point along each of some axes, and half the Hessian from those.
pub(super) struct Differences {
    pub pairs: Vec<[Visit; 2]>,
    pub information: Mat<f64>,
}

impl Glm {
    /// Whether the dispersion enters the criterion as that of a normal likelihood does.
    pub(super) fn is_of_squares(&self) -> bool {
        self.family.quasi || self.family.functions.is_gaussian()
    }
}

impl<'a> Search<'a> {
    pub fn new(system: &'a System<'a>, layout: Layout<'a>, is_restricted: bool) -> Self {
        let (glm, design) = (layout.glm, system.design);
        let saturated = *system.saturated.get_or_init(|| match glm.dispersion {
            _ if glm.is_of_squares() => Some(
                glm.saturated_log_likelihood(design, 1.0)
                    .unwrap_or(-0.5 * TAU.ln() * design.sample.n_obs as f64),
            ),
            Dispersion::Fixed(known) if glm.method == Method::Plain => {
                Some(glm.saturated_log_likelihood(design, known).unwrap_or(0.0))
            }
            _ => None,
        });
        Self { system, layout, is_restricted, saturated }
    }

    pub fn is_cheap(&self) -> bool {
        let (blocks, rows) = (
            self.system.blocks,
            if self.system.condensed.is_some() { 0 } else { self.system.design.matrix.rows },
        );
        let (width, grouped) = (
            blocks.matrix.width() as f64,
            blocks.groupings.iter().map(|own| own.width() as f64).sum::<f64>(),
        );
        rows == 0
            || self.system.pattern.work
                + rows as f64 * (100.0 + width * width / 4.0 + 10.0 * grouped * (grouped + width))
                < CHEAP
    }

    pub fn visit(&self, point: &[f64], start: &[f64]) -> Option<Visit> {
        const STEP: f64 = 1e-4;
        let (layout, design) = (&self.layout, self.system.design);
        let saturated = |glm: &Glm, dispersion: f64| match self.saturated {
            Some(own) if glm.is_of_squares() => {
                Some(own - 0.5 * design.sample.n_obs as f64 * dispersion.ln())
            }
            // As in mgcv, so that the scale of the weights does not choose the smoothness.
            None if glm.dispersion == Dispersion::Estimated
                && design.expansion.random.is_empty() =>
            {
                glm.saturated_by_precisions(design, dispersion)
            }
            own => own.or_else(|| glm.saturated_log_likelihood(design, dispersion)),
        };
        let shapes = layout.shape.map(|place| {
            (
                [-STEP, STEP].map(|step| layout.glm.at_shape(layout.shape_at(point[place] + step))),
                2.0 * STEP,
            )
        });
        let question = Question {
            setting: layout.setting(point),
            dispersion: layout.dispersion_at(point),
            is_restricted: self.is_restricted,
            shapes,
            saturated: &saturated,
        };
        let answer =
            self.system.answer(&question, start, if self.is_cheap() { 1e-22 } else { 1e-16 })?;
        let (value, gradient) = layout.objective(point, &answer);
        Some(Visit { point: point.into(), answer, value, gradient })
    }

    /// Along the first `axes`. The plain coefficients beyond those take their own information.
    pub fn differences(&self, here: &Visit, axes: usize, is_central: bool) -> Option<Differences> {
        let (size, first, own) = (here.point.len(), self.layout.n_variances(), &here.answer);
        let pair = |axis: usize| {
            let step = axis
                .checked_sub(first)
                .map_or(1e-4, |j| 1e-3 * (own.dispersion / own.information[(j, j)]).sqrt());
            let moved = |step: f64| {
                let mut point = here.point.clone();
                point[axis] += step;
                self.visit(&point, &own.coefficients)
            };
            let (up, down) = (moved(step), is_central.then(|| moved(-step)).flatten());
            (up.is_some() || down.is_some())
                .then(|| [down, up].map(|own| own.unwrap_or_else(|| here.clone())))
        };
        let pairs = parallel::map(0..axes, pair).into_iter().collected::<Option<Vec<_>>>()?;
        let slope = |i: usize, axis: usize| {
            let [down, up] = &pairs[axis];
            0.5 * (up.gradient[i] - down.gradient[i]) / (up.point[axis] - down.point[axis])
        };
        let information = tabulate(size, size, |i, j| match (i.min(j) < axes, i.max(j) < axes) {
            (true, true) => 0.5 * (slope(i, j) + slope(j, i)),
            (true, false) => slope(i.max(j), i.min(j)),
            _ => own.information[(i - first, j - first)] / own.dispersion,
        });
        Some(Differences { pairs, information })
    }

    /// Differences in every plain coefficient are worth their cost only while those are few.
    pub fn axes(&self, size: usize, most: usize) -> usize {
        if size <= most { size } else { self.layout.n_variances() }
    }

    /// `guess` is information to start with, where differences would cost much.
    pub fn run(
        &self,
        start: Vec<f64>,
        mode: Vec<f64>,
        bounds: &[Bounds],
        mut guess: Option<Mat<f64>>,
        control: Control,
    ) -> Option<(Maximum, Visit)> {
        let (is_cheap, mut latest) = (self.is_cheap(), None::<(Visit, Mat<f64>)>);
        let mut best = None::<Visit>;
        let mut surface = |point: &[f64]| {
            // A costly mode is not sought after a wild step, which is halved instead.
            let is_wild = |before: &Visit| {
                (0..self.layout.entries.len()).any(|k| (point[k] - before.point[k]).abs() > 0.5)
            };
            if !is_cheap && latest.as_ref().is_some_and(|own| is_wild(&own.0)) {
                return None;
            }
            let here = self
                .visit(point, latest.as_ref().map_or(&mode, |own| &own.0.answer.coefficients))
                .or_else(|| self.visit(point, &mode))?;
            let updated = || {
                guess.take().or_else(|| {
                    latest
                        .as_ref()
                        .and_then(|(before, information)| update(information, before, &here))
                })
            };
            let fresh = || {
                Some(
                    self.differences(
                        &here,
                        self.axes(point.len(), if is_cheap { 12 } else { 0 }),
                        false,
                    )?
                    .information,
                )
            };
            let information = (!is_cheap).then(updated).flatten().or_else(fresh)?;
            let quadratic = Quadratic {
                deviance: here.value,
                score: here.gradient.iter().map(|own| -0.5 * own).collected(),
                information: information.clone(),
                pearson: self.system.design.matrix.rows as f64,
            };
            best = Some(here.clone());
            latest = Some((here, information));
            Some(quadratic)
        };

        // A small problem may have a second maximum, with a variance at zero or far from it.
        let diagonal = self
            .layout
            .entries
            .iter()
            .positions(|own| own.columns.0 == own.columns.1)
            .chain(self.layout.sizes.clone());
        let rungs = |place: usize| {
            if self.layout.sizes.contains(&place) {
                vec![0.05, 0.7, 2.0, 3.5, 5.0, 7.0]
            } else {
                vec![0.03, 0.2, 0.6, 1.3, 2.5, 4.5]
            }
        };
        let ladders = diagonal
            .filter(|_| is_cheap && start.len() <= 16)
            .map(|place| Ladder::new(place, rungs(place), self.system.design.matrix.rows))
            .collected();
        // The gradient beside a held spread is from differences, and too rough for the last digits.
        let is_exact = is_cheap && self.layout.held.is_none();
        let control = Control {
            tolerance: control.tolerance.max(if is_exact { 1e-17 } else { 1e-13 }),
            is_checked: control.is_checked && is_cheap,
            ..control
        };
        let top = maximise_over(&mut surface, bounds, start, WhenSlow::CarryOn, control, ladders)?;
        let best = best?;
        let last = if best.point == top.point {
            best
        } else {
            self.visit(&top.point, &best.answer.coefficients)
                .or_else(|| self.visit(&top.point, &mode))?
        };
        Some((top, last))
    }
}

/// The update of Broyden, Fletcher, Goldfarb and Shanno, unless the step shows the information to be
/// far out.
fn update(information: &Mat<f64>, before: &Visit, here: &Visit) -> Option<Mat<f64>> {
    Factor::of_positive(information)?;
    let step = advance(&here.point, &before.point, -1.0);
    let (rise, expected) = (
        izip!(&here.gradient, &before.gradient).map(|(a, b)| 0.5 * (a - b)).into_vec(),
        times(information, &step),
    );
    let (old, new) = (dot(&step, &expected), dot(&step, &rise));
    if old < 1e-9 {
        return Some(information.clone());
    }
    let entry = |i: usize, j: usize| {
        information[(i, j)] - expected[i] * expected[j] / old + rise[i] * rise[j] / new
    };
    (new > 0.15 * old && new < 6.0 * old).then(|| tabulate(step.len(), step.len(), entry))
}
