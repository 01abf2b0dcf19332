//! A GLM with absorbed factors alone, whose columns are never formed.
//!
//! Each step is the weighted regression of what the factors leave of the working response on what
//! they leave of the columns (Frisch, Waugh and Lovell).

use std::ops::Range;
use std::sync::Arc;

use faer::Mat;
use itertools::{Itertools, izip};

use super::Mixed;
use super::absorb::Absorber;
use super::blocks::{Grouping, groupings};
use super::outcome::{Outcome, no_mode};
use super::rank::{is_nested, rank};
use super::rows::RowsAt;
use super::rule::{Blocks, Effects, INFINITE};
use crate::data::Categories;
use crate::design::Encoded;
use crate::engine::{Quadratic, Warning};
use crate::linalg::{Factor, add_multiples, advance, congruent, dot, sum, weighted_dot};
use crate::model::Estimates;
use crate::model::glm::{AtMeans, Dispersion, Extent, Glm, Method, Refits, RowModel};
use crate::runtime::parallel;
use crate::{Error, Result};

/// A column is aliased when the factors and the earlier columns leave less of its squared length.
const ALIASED: f64 = 1e-15;

struct Solver<'a> {
    model: &'a Glm,
    /// With a weight of zero in each row whose level has an infinite effect.
    design: Encoded,
    absorber: Absorber,
    /// The working response, and then what the factors leave of each column.
    columns: Vec<Vec<f64>>,
    /// The effects that have been taken out of each column.
    taken: Vec<Vec<f64>>,
    aliased: Option<Vec<usize>>,
    coefficients: Vec<f64>,
    effects: Vec<f64>,
    eta: Vec<f64>,
    doubts: Vec<Warning>,
}

/// The sign of each level's effect if that is infinite, and of each row that has such a level. One
/// level's going can leave another's rows all alike.
fn infinite_levels(glm: &Glm, design: &Encoded, absorber: &Absorber) -> (Vec<f64>, Vec<f64>) {
    let ends = [0.0, 1.0].map(|y| {
        Some(glm.link.0.link(y))
            .filter(|eta| eta.is_infinite() && !glm.family.functions.is_gaussian())
            .map_or(0.0, f64::signum)
    });
    let side = |y: f64| {
        if y == 0.0 {
            ends[0]
        } else if y == 1.0 {
            ends[1]
        } else {
            0.0
        }
    };
    let (mut of_levels, mut of_rows) = (vec![0.0; absorber.size], vec![0.0; design.matrix.rows]);
    for round in (1..).take_while(|_| ends != [0.0; 2]) {
        let mut seen = vec![0_u8; absorber.size];
        for (levels, &y, _) in izip!(absorber.rows(), design.response.values.iter(), &of_rows)
            .filter(|own| *own.2 == 0.0)
        {
            levels.iter().for_each(|&level| seen[level as usize] |= 1 << (side(y) + 1.0) as u8);
        }
        if !seen.iter().any(|&own| own == 1 || own == 4) {
            break;
        }
        // A level that goes earlier must outweigh one of the other sign that goes later.
        izip!(&mut of_levels, seen).filter(|own| own.1 == 1 || own.1 == 4).for_each(
            |(out, own)| *out = if own == 1 { -1.0 } else { 1.0 } * 0.01_f64.powi(round.min(100)),
        );
        izip!(&mut of_rows, absorber.rows()).for_each(|(out, levels)| {
            *out = levels.iter().map(|&level| of_levels[level as usize]).sum()
        });
    }
    (of_levels, of_rows)
}

fn slow() -> Error {
    Error::Fit("the absorbed factors are too weakly connected for their effects to settle".into())
}

impl RowsAt {
    /// Some rows of the working response less `eta`. These terms are at `near`, or else at `eta`.
    fn working(&self, near: Option<&[f64]>, eta: &[f64], rows: Range<usize>, out: &mut [f64]) {
        for (out, score, &weight) in
            izip!(&mut *out, &self.scores[rows.clone()], &self.information[rows.clone()])
        {
            *out = if weight > 0.0 { score / weight } else { 0.0 };
        }
        near.iter().for_each(|near| add_multiples(&[(1.0, near), (-1.0, eta)], rows.start, out));
    }
}

impl Solver<'_> {
    /// Takes the factors out of the columns, and gives those columns' cross-products and the effects
    /// in the working response.
    fn absorb(
        &mut self,
        weights: &[f64],
        of_response: f64,
        of_columns: f64,
    ) -> Result<(Mat<f64>, Vec<f64>)> {
        let goal = |place: usize, length: f64, first: f64| {
            if place == 0 { of_response * first } else { of_columns * length }
        };
        let mut effects =
            self.absorber.absorb(weights, &mut self.columns, &goal).ok_or_else(slow)?;
        izip!(&mut self.taken, &effects[1..])
            .for_each(|(all, own)| add_multiples(&[(1.0, own)], 0, all));
        let (x, size) = (&self.columns[1..], self.coefficients.len());
        Ok((
            Mat::from_fn(size, size, |i, j| {
                if j <= i { weighted_dot(&x[i], &x[j], weights) } else { 0.0 }
            }),
            effects.swap_remove(0),
        ))
    }

    fn factor(&self, products: &Mat<f64>) -> Factor {
        Factor::of_dense(
            products,
            |j| self.aliased.as_ref().is_some_and(|own| own.contains(&j)),
            1e-15,
        )
        .0
    }

    /// The first step, which also finds the aliased columns. Only a column that has lost most of its
    /// length needs the factors taken out exactly for that.
    fn first_products(&mut self, weights: &[f64], tolerance: f64) -> Result<(Mat<f64>, Vec<f64>)> {
        let whole =
            self.columns[1..].iter().map(|own| weighted_dot(own, own, weights)).collect_vec();
        let (mut products, mut effects) = self.absorb(weights, tolerance, tolerance.min(1e-5))?;
        let lost = |products: &Mat<f64>, share: f64| {
            Factor::of_dense(
                &Mat::from_fn(whole.len(), whole.len(), |i, j| {
                    products[(i, j)] - if i == j { share * whole[j] } else { 0.0 }
                }),
                |_| false,
                1e-13,
            )
            .0
            .dropped()
        };
        for _ in 0..2 {
            if lost(&products, 1e-2).is_empty() {
                break;
            }
            let (exact, more) = self.absorb(weights, tolerance, 1e-20)?;
            (products, effects) = (exact, advance(&effects, &more, 1.0));
        }
        self.aliased = Some(lost(&products, ALIASED));
        Ok((products, effects))
    }

    fn optimise(&mut self, glm: &Glm) -> Result<f64> {
        let (response, rows) = (self.design.response.clone(), self.eta.len());
        let at = |eta: &[f64]| {
            let observed =
                (!glm.is_canonical()).then(|| RowsAt::new(glm, &response, eta, 0.0, true));
            let is_positive = |own: &RowsAt| {
                izip!(&own.information, &own.scores)
                    .all(|(&w, &s)| w > 0.0 || (w == 0.0 && s == 0.0))
            };
            observed
                .flatten()
                .filter(is_positive)
                .or_else(|| RowsAt::new(glm, &response, eta, 0.0, false))
        };
        // The first step is from means half way to the responses, which no coefficients need give.
        let (is_first, mean) = (self.aliased.is_none(), response.summary().mean);
        let near = is_first.then(|| {
            let mut near = response.values.iter().map(|y| 0.5 * (y + mean)).collect_vec();
            glm.link.0.link_all(pulp::Arch::new(), &mut near);
            near
        });
        let near =
            near.and_then(|near| Some((RowsAt::new(glm, &response, &near, 0.0, false)?, near)));
        let (mut here, mut near) = near.map_or_else(
            || at(&self.eta).map(|own| (own, None)).ok_or_else(no_mode),
            |own| Ok((own.0, Some(own.1))),
        )?;
        let (mut share, floor) = (
            if glm.is_linear() { 1e-16 } else { 1e-2 },
            if glm.dispersion == Dispersion::Estimated {
                0.0
            } else {
                response.summary().total_weight / rows as f64
            },
        );
        self.doubts.clear();
        let (mut moves, mut next) = (vec![0.0; rows], vec![0.0; rows]);
        for _ in 0..glm.control.max_iterations {
            parallel::in_parts(&mut self.columns[0], &|part, out| {
                here.working(near.as_deref(), &self.eta, part, out)
            });
            let (weights, tolerance) = (&here.information, f64::clamp(share, 1e-9, 1e-3));
            let (products, mut effects) = if self.aliased.is_none() {
                self.first_products(weights, share.min(1e-3))?
            } else {
                self.absorb(weights, tolerance, tolerance.min(1e-5))?
            };
            let step = self.factor(&products).solve(
                &self.columns[1..]
                    .iter()
                    .map(|own| weighted_dot(own, &self.columns[0], weights))
                    .collect_vec(),
            );
            let parts = izip!([-1.0].iter().chain(&step), &self.columns)
                .map(|(&b, own)| (b, &own[..]))
                .collect_vec();
            parallel::in_parts(&mut moves, &|part, out| {
                here.working(near.as_deref(), &self.eta, part.clone(), out);
                add_multiples(&parts, part.start, out);
            });
            add_multiples(
                &izip!(&step, &self.taken).map(|(&b, own)| (-b, &own[..])).collect_vec(),
                0,
                &mut effects,
            );
            let (decrement, scale) = (weighted_dot(&moves, &moves, weights), here.deviance + floor);
            let level =
                if near.take().is_some() { f64::INFINITY } else { here.deviance + 1e-12 * scale };
            let trial = |halvings: i32| {
                let length = 0.5_f64.powi(halvings);
                parallel::in_parts(&mut next, &|part, out| {
                    izip!(out, &self.eta[part.clone()], &moves[part])
                        .for_each(|(out, eta, own)| *out = eta + length * own)
                });
                Some((at(&next).filter(|own| own.deviance <= level)?, length))
            };
            let Some((there, length)) = (0..50).find_map(trial) else { break };
            let exceeds =
                |size: f64| izip!(&moves, weights).any(|(own, &w)| own.abs() > size && w > 0.0);
            let is_near = decrement <= 1e-10 * scale;
            let (is_large, is_small) = (is_near && exceeds(0.1), is_near && !exceeds(1e-3));
            std::mem::swap(&mut self.eta, &mut next);
            (here, share) = (there, decrement / scale);
            (self.coefficients, self.effects) = (
                advance(&self.coefficients, &step, length),
                advance(&self.effects, &effects, length),
            );
            // Newton's next step would be about the square of this one, where the link is canonical.
            let is_running = is_large && !glm.is_linear() && glm.link.0.link(0.0).is_infinite();
            if level.is_finite()
                && decrement
                    <= scale
                        * if is_running {
                            1e-13
                        } else if glm.is_canonical() && is_small {
                            1e-10
                        } else {
                            1e-17
                        }
            {
                let moved = |j: usize| {
                    step[j].abs()
                        * self.columns[j + 1].iter().fold(0.0, |most: f64, own| most.max(own.abs()))
                };
                let names = &self.design.names[self.design.names.len() - step.len()..];
                let terms = (0..step.len())
                    .filter(|&j| moved(j) > 1e-2)
                    .map(|j| names[j].to_string())
                    .collect_vec();
                self.doubts.extend(is_running.then(|| Warning::Separation {
                    terms: if terms.is_empty() {
                        vec!["the absorbed factors".into()]
                    } else {
                        terms
                    },
                }));
                return Ok(here.deviance);
            }
        }
        self.doubts.push(Warning::NotConverged { iterations: glm.control.max_iterations });
        Ok(here.deviance)
    }
}

impl Refits for Solver<'_> {
    fn hold(&mut self, shape: f64) -> Result<f64> {
        self.optimise(&self.model.at_shape(shape))
    }

    fn sum(&mut self, terms: AtMeans) -> Option<Quadratic> {
        let (all, eta) = (&self.design, &self.eta);
        let weight = |row: usize| all.response.weight(row);
        terms.sum(
            self.model,
            all,
            &(0..eta.len())
                .map(|row| if weight(row) > 0.0 { eta[row] } else { -200.0 })
                .collect_vec(),
        )
    }
}

/// The design's columns but the intercept, each less its mean; and those means.
fn centred_columns(design: &Encoded) -> Result<(Vec<Vec<f64>>, Vec<f64>)> {
    let matrix = &design.matrix;
    crate::design::check_dense(matrix.width())?;
    crate::runtime::memory::check_room("the fit", (matrix.rows, matrix.width() + 8), 1)?;
    let centred = parallel::map((usize::from(matrix.intercept)..matrix.width()).collect(), |j| {
        let mut column = matrix.column(j);
        let mean =
            if column.iter().all_equal() { column[0] } else { sum(&column) / column.len() as f64 };
        column.iter_mut().for_each(|own| *own -= mean);
        (column, mean)
    });
    Ok(centred.into_iter().unzip())
}

impl Mixed {
    pub(super) fn absorb(&self, design: &Encoded) -> Result<Outcome> {
        let (mut inputs, rows, model) = (Vec::new(), design.matrix.rows, &self.glm);
        let factors = groupings(self, design, &mut inputs)?;
        let absorber = Absorber::new(&factors);
        let (infinite, lost) = infinite_levels(model, design, &absorber);
        let (n_lost, mut kept) = (lost.iter().filter(|&&own| own != 0.0).count(), design.clone());
        if n_lost == rows {
            return Err(Error::Fit("every level of the absorbed factors has an infinite effect, since its responses are all alike".into()));
        }
        if n_lost > 0 {
            let mut response = design.response.with_values(design.response.values.clone());
            response.weights = Some(
                (0..rows)
                    .map(|row| if lost[row] == 0.0 { response.weight(row) } else { 0.0 })
                    .collect(),
            );
            kept.response = Arc::new(response);
        }
        let central = RowModel::new(model, &kept.response).central_eta().ok_or_else(no_mode)?;
        let ((columns, means), size) = (centred_columns(design)?, absorber.size);
        let mut solver = Solver {
            model,
            design: kept,
            absorber,
            taken: vec![vec![0.0; size]; means.len()],
            columns: [vec![vec![0.0; rows]], columns].into_iter().flatten().collect(),
            aliased: None,
            coefficients: vec![0.0; means.len()],
            effects: (0..size)
                .map(|level| if level < factors[0].levels() { central } else { 0.0 })
                .collect(),
            eta: design
                .offset
                .as_ref()
                .map_or(vec![central; rows], |own| own.iter().map(|own| own + central).collect()),
            doubts: Vec::new(),
        };
        let shaped = match model.method {
            Method::Shape(shape, fixed) => {
                Some(shape.search(model, &mut solver, Extent::of(design), fixed)?)
            }
            _ => solver.optimise(model).map(|_| None)?,
        };
        let glm = shaped
            .as_ref()
            .and_then(|own| own.estimate.value())
            .map_or(model.clone(), |shape| model.at_shape(shape));
        let last = RowsAt::new(&glm, &solver.design.response, &solver.eta, 0.0, false)
            .ok_or_else(no_mode)?;
        let products = solver.absorb(&last.information, f64::INFINITY, 1e-12)?.0;
        let (factor, (of_factors, is_exact)) = (solver.factor(&products), rank(&factors));
        let (aliased, whole_rank) = (
            solver.aliased.clone().unwrap_or_default(),
            of_factors + means.len() - solver.aliased.as_ref().map_or(0, Vec::len),
        );
        let (dispersion, df) =
            glm.dispersion.estimate(last.pearson, design.sample.n_obs.saturating_sub(whole_rank));
        let names = &design.names[design.names.len() - means.len()..];
        let values = izip!(0.., names, &solver.coefficients)
            .map(|(j, name, &own)| (name.clone(), (!aliased.contains(&j)).then_some(own)));
        let estimates = Estimates::from_covariance(
            values,
            factor.inverse() * dispersion.unwrap_or(f64::NAN),
            df,
        );

        // Each later factor's effects are measured from its first finite one.
        let (mut effects, mut rest, mut level) =
            (Vec::new(), &solver.effects[..], -dot(&means, &solver.coefficients));
        for (k, factor) in factors.iter().enumerate() {
            let signs = &infinite[size - rest.len()..][..factor.levels()];
            let base = if k == 0 {
                0.0
            } else {
                izip!(rest, signs).find(|own| *own.1 == 0.0).map_or(0.0, |own| *own.0)
            };
            let values = izip!(rest, signs)
                .map(|(own, &sign)| if sign == 0.0 { own - base } else { sign * INFINITE })
                .collect();
            effects.push(Effects { values, ..factor.effects.clone() });
            (rest, level) = (&rest[factor.levels()..], level + base);
        }
        effects[0].values.iter_mut().for_each(|own| *own += level);
        let own = [&vec![0.0; design.names.len() - means.len()][..], &solver.coefficients].concat();
        let (predictors, rule) =
            self.prediction(design, &own, &inputs, Blocks { effects, ..Blocks::default() })?;
        let doubts = [
            (n_lost > 0).then(|| Warning::InfiniteEffects { levels: infinite.iter().filter(|&&own| own != 0.0).count(), rows: n_lost }),
            (whole_rank >= design.sample.n_obs && of_factors >= rows).then(|| Warning::Other("every row is a singleton, with a level to itself, so nothing is left to fit".into())),
            (!is_exact).then(|| Warning::Other("the factors have too many levels for their rank to be proved, so the residual degrees of freedom may be a little low".into())),
            glm.fractional_counts(design),
            shaped.as_ref().and_then(|own| own.warning.clone()),
            dispersion.is_none().then_some(Warning::NoDispersion),
        ];
        Ok(Outcome {
            method: "maximum likelihood",
            n_coefficients: means.len(),
            estimates: shaped.iter().fold(estimates, |all, own| all.and(&own.estimate)),
            deviance: last.deviance,
            misfit: model.misfit(),
            log_likelihood: shaped.as_ref().map(|own| own.log_likelihood),
            restricted: None,
            effective_df: whole_rank as f64,
            effective_parameters: (whole_rank
                + shaped.iter().count()
                + usize::from(glm.dispersion == Dispersion::Estimated))
                as f64,
            warnings: solver.doubts.into_iter().chain(doubts.into_iter().flatten()).collect(),
            smooths: Vec::new(),
            eta: izip!(solver.eta, lost)
                .map(|(eta, sign)| if sign == 0.0 { eta } else { sign * INFINITE })
                .collect(),
            factors: Vec::new(),
            sizes: Vec::new(),
            mode: Vec::new(),
            glm,
            dispersion,
            predictors,
            rule,
        })
    }

    /// The covariance of the coefficients with the scores summed within clusters, by fixest's rules,
    /// and its degrees of freedom. With no clustering each row is its own.
    pub(super) fn clustered(
        &self,
        design: &Encoded,
        fit: &Outcome,
        clusterings: &[Categories],
    ) -> Result<(Mat<f64>, f64)> {
        let factors: Vec<Grouping> = groupings(self, design, &mut Vec::new())?;
        let (mut columns, is_lost) =
            (centred_columns(design)?.0, |row: usize| fit.eta[row].abs() > 1e50);
        let central =
            RowModel::new(&fit.glm, &design.response).central_eta().ok_or_else(no_mode)?;
        let eta = (0..fit.eta.len())
            .map(|row| if is_lost(row) { central } else { fit.eta[row] })
            .collect_vec();
        let mut rows =
            RowsAt::new(&fit.glm, &design.response, &eta, 0.0, false).ok_or_else(no_mode)?;
        (0..eta.len())
            .filter(|&row| is_lost(row))
            .for_each(|row| (rows.scores[row], rows.information[row]) = (0.0, 0.0));
        if !columns.is_empty() {
            Absorber::new(&factors)
                .absorb(&rows.information, &mut columns, &|_, length, _| 1e-20 * length)
                .ok_or_else(slow)?;
        }
        let size = columns.len();
        let products = Mat::from_fn(size, size, |i, j| {
            weighted_dot(&columns[i], &columns[j], &rows.information)
        });
        let bread =
            Factor::of_dense(&products, |j| fit.estimates[j].value().is_none(), 1e-15).0.inverse();
        let meat = |clusters: &Categories| {
            let mut totals = Mat::zeros(clusters.levels.len(), size);
            for (j, column) in columns.iter().enumerate() {
                izip!(clusters.codes.iter(), column, &rows.scores)
                    .for_each(|(&code, x, score)| totals[(code as usize, j)] += x * score);
            }
            crate::linalg::cross_products(&totals)
        };
        let n = design.sample.n_obs as f64;
        let (meat, count) = match clusterings {
            [] => {
                let squares = rows
                    .scores
                    .iter()
                    .enumerate()
                    .map(|(row, own)| own * own / design.sample.copies(row))
                    .collect_vec();
                return Ok((
                    congruent(
                        &bread,
                        &Mat::from_fn(size, size, |i, j| {
                            weighted_dot(&columns[i], &columns[j], &squares)
                        }),
                    ),
                    n - fit.effective_df,
                ));
            }
            [only] => (meat(only), only.levels.len() as f64),
            [a, b, ..] => (
                meat(a) + meat(b) - meat(&crate::design::cross(a, b, "\0")),
                a.levels.len().min(b.levels.len()) as f64,
            ),
        };
        let is_within = |own: &&Grouping| {
            clusterings.iter().any(|clusters| is_nested(&own.codes, own.levels(), &clusters.codes))
        };
        let nested = factors.iter().filter(is_within).cloned().collect_vec();
        let spent =
            fit.effective_df - if nested.is_empty() { 0.0 } else { rank(&nested).0 as f64 - 1.0 };
        Ok((
            congruent(&bread, &meat) * ((n - 1.0) / (n - spent) * count / (count - 1.0)),
            count - 1.0,
        ))
    }
}
