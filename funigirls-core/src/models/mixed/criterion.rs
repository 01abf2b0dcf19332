//! Laplace's approximation to minus twice the marginal log-likelihood, with its exact gradient.
//!
//! With the penalised deviance Q and its half Hessian H at the mode, and the penalty S, it is
//! Q/φ − 2 (the saturated log-likelihood) + ln|H| − ln|S|. It is exact for a linear model.

use std::f64::consts::TAU;

use faer::Mat;
use itertools::{Itertools, izip};

use super::rows::RowsAt;
use super::system::{Mode, Places, Setting, System};
use crate::linalg::{View, add_multiples, advance, long_dot, product, sum, tabulate};
use crate::model::glm::{Dispersion, Glm};
use crate::runtime::items::Items;

/// What the criterion depends on besides the mode.
pub(super) struct Question<'a> {
    pub setting: Setting,
    /// `None` for the likeliest, where the deviance is a sum of squares.
    pub dispersion: Option<f64>,
    /// Whether the plain coefficients are integrated out too.
    pub is_restricted: bool,
    /// The model with its shape a little lower and a little higher, and the gap between those.
    pub shapes: Option<([Glm; 2], f64)>,
    pub saturated: &'a (dyn Fn(&Glm, f64) -> Option<f64> + Sync),
}

/// The criterion, its derivatives, and what a fit keeps of the mode.
#[derive(Clone)]
pub(super) struct Answer {
    pub criterion: f64,
    pub dispersion: f64,
    pub coefficients: Vec<f64>,
    /// The information of the plain coefficients, given the others, with their penalty.
    pub information: Mat<f64>,
    pub in_factors: Vec<Mat<f64>>,
    pub in_ln_sizes: Vec<f64>,
    pub in_ln_dispersion: f64,
    pub in_shape: f64,
    pub in_fixed: Vec<f64>,
}

/// How the determinant changes as the mode moves each row's information, which in a linear model it does not.
struct Drift {
    /// H⁻¹ times its gradient in the coefficients, and what that adds to each η.
    follow: Vec<f64>,
    moves: Vec<f64>,
    /// The criterion's whole derivative in each η.
    pulls: Vec<f64>,
    /// Its change over the step that was too small to take.
    over_last_step: f64,
}

fn times(a: &[f64], b: &[f64]) -> Vec<f64> {
    izip!(a, b).map(|(a, b)| a * b).collect()
}

impl System<'_> {
    /// How many of the integrated coefficients have no penalty.
    pub fn n_unpenalised(&self, is_restricted: bool) -> usize {
        let absorbed = self
            .blocks
            .groupings
            .iter()
            .filter(|own| !own.effects.is_random)
            .map(|own| own.levels());
        if is_restricted {
            absorbed.sum::<usize>() + self.blocks.n_free - self.redundant.len()
        } else {
            0
        }
    }

    /// H⁻¹ times each row, in that row's columns of each grouping; and, if `wanted`, each row's
    /// product with that.
    fn spreads(
        &self,
        mode: &Mode,
        inverse: &[f64],
        is_restricted: bool,
        wanted: bool,
    ) -> (Vec<Vec<Vec<f64>>>, Vec<f64>) {
        let (columns, rows) = (&mode.columns, self.design.matrix.rows);
        let mut spreads = columns.iter().map(|own| vec![vec![0.0; rows]; own.len()]).into_vec();
        let mut squares = vec![0.0; if wanted { rows } else { 0 }];
        for (g, Places { strides: [down, across], rows: places, .. }) in
            self.places.iter().enumerate()
        {
            for a in 0..columns[g].len() {
                for j in (0..self.plain.ncols()).filter(|_| is_restricted) {
                    places[places.len() - 1].gather(
                        &inverse[j * down + a * across..],
                        self.plain.col_as_slice(j),
                        &mut spreads[g][a],
                    );
                }
                izip!(&mut squares, &spreads[g][a], columns[g][a].iter())
                    .for_each(|(out, own, z)| *out += own * z);
            }
        }
        for (g, Places { strides: [down, across], rows: places, .. }) in
            self.places.iter().enumerate()
        {
            for (h, places) in (g..columns.len()).zip(places) {
                for (a, b) in (0..columns[g].len())
                    .cartesian_product(0..columns[h].len())
                    .filter(|(a, b)| h > g || b >= a)
                {
                    let entries = &inverse[b * down + a * across..];
                    places.gather(entries, &columns[h][b], &mut spreads[g][a]);
                    if (g, a) != (h, b) {
                        places.gather(entries, &columns[g][a], &mut spreads[h][b]);
                    }
                }
            }
        }
        for (own, column) in izip!(spreads.iter().flatten(), columns.iter().flatten()) {
            izip!(&mut squares, own, column.iter()).for_each(|(out, own, z)| *out += own * z);
        }
        if wanted && is_restricted {
            let (lower, view) =
                (self.pattern.plain_block(inverse), View::uncentred(&self.blocks.matrix));
            add_multiples(&[(1.0, &view.row_forms(&lower))], 0, &mut squares);
        }
        (spreads, squares)
    }

    /// The slope of each row's information in its predictor.
    fn information_slopes(&self, glm: &Glm, mode: &Mode) -> Option<Vec<f64>> {
        let (eta, response) = (&mode.at.eta, &self.blocks.response);
        // The step suits a link of any scale, and keeps clear of zero if that is an edge.
        let least = eta.iter().fold(f64::INFINITY, |least, own| least.min(own.abs()));
        let has_edge = !glm.link.0.link(0.0).is_infinite()
            || !glm.link.0.link(f64::MAX).is_nan() && glm.link.0.link(f64::MAX).abs() < 1e-9;
        let step = if has_edge {
            1e-4 * least.max(1e-9 * sum(eta).abs() / eta.len() as f64)
        } else {
            2e-5
        };
        let [down, up] =
            [-step, step].map(|shift| RowsAt::new(glm, response, eta, shift, !glm.is_canonical()));
        Some(
            izip!(down?.information, up?.information)
                .map(|(down, up)| (up - down) / (2.0 * step))
                .collect(),
        )
    }

    fn drift(
        &self,
        question: &Question,
        mode: &Mode,
        squares: &[f64],
        dispersion: f64,
    ) -> Option<Drift> {
        let (RowsAt { scores, information, .. }, setting) = (&mode.at.rows, &question.setting);
        let mut drift = Drift {
            follow: vec![0.0; self.pattern.size],
            moves: Vec::new(),
            pulls: scores.iter().map(|own| -2.0 * own / dispersion).collect(),
            over_last_step: 0.0,
        };
        if squares.is_empty() {
            return Some(drift);
        }
        let direct = times(&self.information_slopes(&setting.glm, mode)?, squares);
        let gradient = self.transposed(&mode.columns, &direct);
        drift.over_last_step = long_dot(&gradient, &mode.step.0);
        drift.follow = self.pattern.solve(&mode.factor, gradient, self.n_solved(setting));
        if self.first_plain() > 0 || question.shapes.is_some() {
            drift.moves = self.product(&mode.columns, &drift.follow, None);
            izip!(&mut drift.pulls, direct, information, &drift.moves)
                .for_each(|(out, direct, w, own)| *out += direct - w * own);
        }
        Some(drift)
    }

    /// The criterion's derivatives in each grouping's Λ.
    fn in_factors(&self, mode: &Mode, drift: &Drift, spreads: Vec<Vec<Vec<f64>>>) -> Vec<Mat<f64>> {
        let (RowsAt { scores, information, .. }, c) = (&mode.at.rows, &mode.at.coefficients);
        let all = izip!(&self.blocks.groupings, spreads, &self.pattern.starts).map(
            |(own, mut spreads, &start)| {
                for (b, spread) in spreads.iter_mut().enumerate() {
                    for (out, &code, pull, score, weight) in
                        izip!(spread, own.codes.iter(), &drift.pulls, scores, information)
                    {
                        let j = start + code as usize * own.width() + b;
                        *out = pull * c[j] + score * drift.follow[j] + 2.0 * weight * *out;
                    }
                }
                tabulate(own.width(), own.width(), |a, b| long_dot(&own.columns[a], &spreads[b]))
            },
        );
        all.collected()
    }

    /// Those in the logarithm of each penalty's size, from that in each coefficient's precision.
    fn in_ln_sizes(&self, sizes: &[f64], in_precision: &dyn Fn(usize) -> f64) -> Vec<f64> {
        let all = izip!(&self.blocks.penalties, &self.units, sizes).map(|(penalty, unit, size)| {
            let penalised = (self.first_plain()..).zip(penalty).filter(|own| *own.1 > 0.0);
            penalised.map(|(j, weight)| unit * size * weight * in_precision(j)).sum()
        });
        all.collected()
    }

    /// That in the shape, by differences.
    fn in_shape(
        &self,
        question: &Question,
        mode: &Mode,
        drift: &Drift,
        squares: &[f64],
        dispersion: f64,
    ) -> Option<f64> {
        let Some(([down, up], gap)) = &question.shapes else { return Some(0.0) };
        let at = |glm: &Glm| {
            let rows = RowsAt::new(glm, &self.blocks.response, &mode.at.eta, 0.0, true)?;
            let own = rows.deviance / dispersion - 2.0 * (question.saturated)(glm, dispersion)?;
            Some(own + long_dot(&rows.information, squares) + long_dot(&rows.scores, &drift.moves))
        };
        Some((at(up)? - at(down)?) / gap)
    }

    pub fn answer(&self, question: &Question, start: &[f64], tolerance: f64) -> Option<Answer> {
        let Question { setting, is_restricted, saturated, .. } = question;
        let (glm, mode, first) =
            (&setting.glm, self.mode(setting, start, tolerance)?, self.first_plain());
        let (integrated, c) =
            (if *is_restricted { self.pattern.size } else { first }, &mode.at.coefficients);
        let (penalised, free) =
            (mode.at.penalised - mode.step.1, self.n_unpenalised(*is_restricted) as f64);
        let dispersion =
            question.dispersion.unwrap_or(penalised / (self.design.sample.n_obs as f64 - free));
        let misfit = |dispersion: f64| {
            Some(
                penalised / dispersion
                    - 2.0 * saturated(glm, dispersion)?
                    - free * (TAU * dispersion).ln(),
            )
        };
        let precisions = &mode.precisions[(first + self.blocks.n_free).min(integrated)..integrated];
        let ln_penalty: f64 = precisions.iter().map(|own| own.ln()).sum();

        let (lower, inverse) = (
            self.pattern.plain_block(&mode.factor),
            self.pattern.inverse(&mode.factor, integrated),
        );
        let is_curved = !glm.is_linear() && self.condensed.is_none();
        let (spreads, squares) = self.spreads(&mode, &inverse, *is_restricted, is_curved);
        let drift = self.drift(question, &mode, &squares, dispersion)?;
        let criterion = misfit(dispersion)? + self.pattern.ln_determinant(&mode.factor, integrated)
            - ln_penalty
            + drift.over_last_step;
        let in_precision = |j: usize| {
            c[j] * (c[j] / dispersion - drift.follow[j]) + inverse[self.pattern.place(j, j)]
                - mode.precisions[j].recip()
        };
        let in_ln_dispersion = match question.dispersion {
            Some(_) if glm.dispersion == Dispersion::Estimated => {
                (misfit(dispersion * 1e-4_f64.exp())? - misfit(dispersion * (-1e-4_f64).exp())?)
                    / 2e-4
            }
            _ => 0.0,
        };
        let in_fixed = || View::uncentred(&self.blocks.matrix).transposed(&drift.pulls);
        Some(Answer {
            criterion: Some(criterion).filter(|own| own.is_finite())?,
            in_factors: self.in_factors(&mode, &drift, spreads),
            in_ln_sizes: self.in_ln_sizes(&setting.sizes, &in_precision),
            in_shape: self.in_shape(question, &mode, &drift, &squares, dispersion)?,
            in_fixed: setting.fixed.is_some().then(in_fixed).unwrap_or_default(),
            information: product(lower.as_ref(), lower.transpose()),
            coefficients: advance(c, &mode.step.0, 1.0),
            in_ln_dispersion,
            dispersion,
        })
    }
}
