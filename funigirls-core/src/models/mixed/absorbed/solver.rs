//! Newton's method, of which each step is the weighted regression of what the factors leave of the working
//! response on what they leave of the columns (Frisch, Waugh and Lovell).

use std::ops::Range;

use faer::Mat;
use itertools::{Itertools, izip};

use super::absorber::Absorber;
use crate::Result;
use crate::data::Name;
use crate::design::Encoded;
use crate::engine::{Quadratic, Warning};
use crate::linalg::{Factor, add_multiples, advance, lower_places, sum, tabulate, weighted_dot};
use crate::model::glm::{AtMeans, Glm, Refits, RowModel};
use crate::models::mixed::outcome::no_mode;
use crate::models::mixed::rows::RowsAt;
use crate::runtime::items::Items;
use crate::runtime::parallel;

/// A column is aliased when the factors and the earlier columns leave less of its squared length.
const ALIASED: f64 = 1e-15;

pub(super) struct Solver<'a> {
    model: &'a Glm,
    /// With a weight of zero in each row whose level has an infinite effect.
    pub design: Encoded,
    absorber: Absorber,
    /// The working response, and then what the factors leave of each centred column.
    columns: Vec<Vec<f64>>,
    pub means: Vec<f64>,
    /// The effects that have been taken out of each column.
    taken: Vec<Vec<f64>>,
    aliased: Option<Vec<usize>>,
    pub coefficients: Vec<f64>,
    pub effects: Vec<f64>,
    pub eta: Vec<f64>,
    pub doubt: Option<Warning>,
}

/// A change in the coefficients and in the effects.
struct Step {
    coefficients: Vec<f64>,
    effects: Vec<f64>,
}

pub(super) fn cross_products_of(columns: &[Vec<f64>], weights: &[f64]) -> Mat<f64> {
    let mut products = Mat::zeros(columns.len(), columns.len());
    for (i, j) in lower_places(columns.len()) {
        let own = weighted_dot(&columns[i], &columns[j], weights);
        (products[(i, j)], products[(j, i)]) = (own, own);
    }
    products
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

impl<'a> Solver<'a> {
    /// It starts with a central predictor as the effect of each of the first factor's levels.
    pub fn new(
        model: &'a Glm,
        design: Encoded,
        absorber: Absorber,
        first_levels: usize,
    ) -> Result<Self> {
        let central = RowModel::new(model, &design.response).central_eta().ok_or_else(no_mode)?;
        let ((columns, means), rows) = (centred_columns(&design)?, design.matrix.rows);
        let mut effects = vec![0.0; absorber.size];
        effects[..first_levels].fill(central);
        let offset = design.offset.as_ref();
        Ok(Self {
            model,
            columns: [vec![0.0; rows]].into_iter().chain(columns).collected(),
            taken: vec![vec![0.0; absorber.size]; means.len()],
            aliased: None,
            coefficients: vec![0.0; means.len()],
            eta: offset
                .map_or(vec![central; rows], |own| own.iter().map(|own| own + central).collect()),
            doubt: None,
            effects,
            means,
            absorber,
            design,
        })
    }

    fn names(&self) -> &[Name] {
        &self.design.names[self.design.names.len() - self.means.len()..]
    }

    fn is_aliased(&self, column: usize) -> bool {
        self.aliased.as_ref().is_some_and(|own| own.contains(&column))
    }

    pub fn estimates(&self) -> Vec<(Name, Option<f64>)> {
        let named = izip!(0.., self.names(), &self.coefficients);
        named
            .map(|(j, name, &own)| (name.clone(), (!self.is_aliased(j)).then_some(own)))
            .collected()
    }

    pub fn inverse_information(&mut self, weights: &[f64]) -> Result<Mat<f64>> {
        let products = self.absorb(weights, f64::INFINITY, 1e-12)?.0;
        Ok(self.factor(&products).inverse())
    }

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
        let mut effects = self.absorber.absorb(weights, &mut self.columns, &goal)?;
        izip!(&mut self.taken, &effects[1..])
            .for_each(|(all, own)| add_multiples(&[(1.0, own)], 0, all));
        Ok((cross_products_of(&self.columns[1..], weights), effects.swap_remove(0)))
    }

    fn factor(&self, products: &Mat<f64>) -> Factor {
        Factor::of_dense(products, |j| self.is_aliased(j), 1e-15).0
    }

    /// The first step, which also finds the aliased columns. Only a column that has lost most of its
    /// length needs the factors taken out exactly for that.
    fn first_products(&mut self, weights: &[f64], tolerance: f64) -> Result<(Mat<f64>, Vec<f64>)> {
        let whole = self.columns[1..].iter().map(|own| weighted_dot(own, own, weights)).into_vec();
        let (mut products, mut effects) = self.absorb(weights, tolerance, tolerance.min(1e-5))?;
        let lost = |products: &Mat<f64>, share: f64| {
            Factor::of_dense(
                &tabulate(whole.len(), whole.len(), |i, j| {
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

    /// The rows at a predictor, with observed information if all of that is positive.
    fn rows_at(&self, glm: &Glm, eta: &[f64]) -> Option<RowsAt> {
        let at = |is_observed| RowsAt::new(glm, &self.design.response, eta, 0.0, is_observed);
        let is_positive = |own: &RowsAt| {
            izip!(&own.information, &own.scores).all(|(&w, &s)| w > 0.0 || (w == 0.0 && s == 0.0))
        };
        (!glm.is_canonical()).then(|| at(true)).flatten().filter(is_positive).or_else(|| at(false))
    }

    /// The rows at means half way to the responses, which no coefficients need give, and their predictor.
    fn near_responses(&self, glm: &Glm) -> Option<(RowsAt, Vec<f64>)> {
        let (response, mean) = (&self.design.response, self.design.response.summary().mean);
        let mut near = response.values.iter().map(|y| 0.5 * (y + mean)).collect_vec();
        glm.link.0.link_all(pulp::Arch::new(), &mut near);
        Some((RowsAt::new(glm, response, &near, 0.0, false)?, near))
    }

    /// Also writes what the step adds to each row's predictor. It is solved the more exactly the less
    /// `share` of the deviance the last step promised.
    fn step(
        &mut self,
        here: &RowsAt,
        near: Option<&[f64]>,
        share: f64,
        moves: &mut [f64],
    ) -> Result<Step> {
        parallel::in_parts(&mut self.columns[0], &|part, out| {
            here.working(near, &self.eta, part, out)
        });
        let (weights, tolerance) = (&here.information, share.clamp(1e-9, 1e-3));
        let (products, mut effects) = match self.aliased {
            None => self.first_products(weights, share.min(1e-3))?,
            Some(_) => self.absorb(weights, tolerance, tolerance.min(1e-5))?,
        };
        let score =
            self.columns[1..].iter().map(|own| weighted_dot(own, &self.columns[0], weights));
        let coefficients = self.factor(&products).solve(&score.into_vec());
        let parts = izip!([-1.0].iter().chain(&coefficients), &self.columns)
            .map(|(&b, own)| (b, &own[..]))
            .into_vec();
        parallel::in_parts(moves, &|part, out| {
            here.working(near, &self.eta, part.clone(), out);
            add_multiples(&parts, part.start, out);
        });
        let taken = izip!(&coefficients, &self.taken).map(|(&b, own)| (-b, &own[..]));
        add_multiples(&taken.into_vec(), 0, &mut effects);
        Ok(Step { coefficients, effects })
    }

    /// Names the columns that run off with this step.
    fn separation(&self, step: &Step) -> Warning {
        let reach = |column: &[f64]| column.iter().fold(0.0, |most: f64, own| most.max(own.abs()));
        let running = izip!(self.names(), &step.coefficients, &self.columns[1..])
            .filter(|(_, step, column)| step.abs() * reach(column) > 1e-2);
        let terms =
            running.map(|own| own.0.to_string()).pad_using(1, |_| "the absorbed factors".into());
        Warning::Separation { terms: terms.collected() }
    }

    /// Gives the least deviance.
    pub fn optimise(&mut self, glm: &Glm) -> Result<f64> {
        let (rows, floor) = (self.eta.len(), glm.deviance_floor(&self.design.response));
        let (here, mut near) =
            self.aliased.is_none().then(|| self.near_responses(glm)).flatten().unzip();
        let mut here = here.or_else(|| self.rows_at(glm, &self.eta)).ok_or_else(no_mode)?;
        let mut share = if glm.is_linear() { 1e-16 } else { 1e-2 };
        let (mut moves, mut next) = (vec![0.0; rows], vec![0.0; rows]);
        for _ in 0..glm.control.max_iterations {
            let step = self.step(&here, near.as_deref(), share, &mut moves)?;
            let (weights, scale) = (&here.information, here.deviance + floor);
            let decrement = weighted_dot(&moves, &moves, weights);
            let level =
                if near.take().is_some() { f64::INFINITY } else { here.deviance + 1e-12 * scale };
            let trial = |halvings: i32| {
                let length = 0.5_f64.powi(halvings);
                parallel::in_parts(&mut next, &|part, out| {
                    izip!(out, &self.eta[part.clone()], &moves[part])
                        .for_each(|(out, eta, own)| *out = eta + length * own)
                });
                Some((self.rows_at(glm, &next).filter(|own| own.deviance <= level)?, length))
            };
            let Some((there, length)) = (0..50).find_map(trial) else { break };

            let exceeds =
                |size: f64| izip!(&moves, weights).any(|(own, &w)| own.abs() > size && w > 0.0);
            let is_near = level.is_finite() && decrement <= 1e-10 * scale;
            let is_running =
                is_near && exceeds(0.1) && !glm.is_linear() && glm.link.0.link(0.0).is_infinite();
            // Newton's next step would be about the square of this one, where the link is canonical.
            let is_done = is_near
                && (decrement <= scale * if is_running { 1e-13 } else { 1e-17 }
                    || (glm.is_canonical() && !exceeds(1e-3)));
            std::mem::swap(&mut self.eta, &mut next);
            (here, share) = (there, decrement / scale);
            self.coefficients = advance(&self.coefficients, &step.coefficients, length);
            self.effects = advance(&self.effects, &step.effects, length);
            if is_done {
                self.doubt = is_running.then(|| self.separation(&step));
                return Ok(here.deviance);
            }
        }
        self.doubt = Some(Warning::NotConverged { iterations: glm.control.max_iterations });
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
            &(0..eta.len()).map(|row| if weight(row) > 0.0 { eta[row] } else { -200.0 }).into_vec(),
        )
    }
}

/// The design's columns but the intercept, each less its mean; and those means.
pub(super) fn centred_columns(design: &Encoded) -> Result<(Vec<Vec<f64>>, Vec<f64>)> {
    let matrix = &design.matrix;
    crate::design::check_dense(matrix.width())?;
    crate::runtime::memory::check_room("the fit", (matrix.rows, matrix.width() + 8), 1)?;
    let centred = parallel::map(usize::from(matrix.intercept)..matrix.width(), |j| {
        let mut column = matrix.column(j);
        let mean =
            if column.iter().all_equal() { column[0] } else { sum(&column) / column.len() as f64 };
        column.iter_mut().for_each(|own| *own -= mean);
        (column, mean)
    });
    Ok(centred.into_iter().unzipped())
}
