//! The penalised least squares of all the blocks together, and the mode that it steps to.
//!
//! A grouping's effects are Λu at each level, where u has the penalty |u|². The coefficients are
//! each grouping's u, level by level, and then those of the plain columns.

use std::borrow::Cow;
use std::ops::Range;

use faer::Mat;
use itertools::{Itertools, izip};

use super::blocks::Prepared;
use super::places::RowPlaces;
use super::rows::RowsAt;
use crate::Result;
use crate::data::Numbers;
use crate::design::Encoded;
use crate::engine::Quadratic;
use crate::linalg::{
    Merge, Pattern, Total, View, add_multiples, advance, dot, long_dot, lower_places, times,
    weighted_dot,
};
use crate::model::glm::Glm;
use crate::runtime::items::Items;
use crate::runtime::parallel;

/// Where each row's entries are kept, in one grouping's columns.
pub(super) struct Places {
    pub strides: [usize; 2],
    /// For the rows of that grouping, of each later one, and then of the plain columns.
    pub rows: Vec<RowPlaces>,
    /// Those of its effects among the coefficients.
    effects: RowPlaces,
}

/// The values that the mode depends on.
#[derive(Clone)]
pub(super) struct Setting {
    pub glm: Glm,
    /// Each grouping's Λ.
    pub factors: Vec<Mat<f64>>,
    /// What multiplies each smooth's penalty.
    pub sizes: Vec<f64>,
    /// The plain coefficients, unless they are to be found with the rest.
    pub fixed: Option<Vec<f64>>,
}

pub(super) struct System<'a> {
    pub design: &'a Encoded,
    pub blocks: &'a Prepared,
    pub pattern: Pattern,
    pub places: Vec<Places>,
    /// The plain columns written out, if there are groupings to cross them with.
    pub plain: Mat<f64>,
    /// Columns of absorbed factors, or plain ones, that earlier ones explain. A penalty on one of
    /// them only makes it zero.
    pub redundant: Vec<usize>,
    /// What stands in for the rows: the deviance near a point.
    pub condensed: Option<(Vec<f64>, Quadratic)>,
    /// Each penalty's unit, at which its least penalised column is half shrunk.
    pub units: Vec<f64>,
    /// The mean information of a row.
    pub weight: f64,
    /// The saturated log-likelihood, which every search shares.
    pub saturated: std::sync::OnceLock<Option<f64>>,
}

/// The system at some coefficients.
#[derive(Clone)]
pub(super) struct Local {
    pub coefficients: Vec<f64>,
    pub eta: Vec<f64>,
    pub rows: RowsAt,
    /// The deviance with the penalty.
    pub penalised: f64,
}

pub(super) struct Mode {
    pub at: Local,
    pub factor: Vec<f64>,
    /// Each grouping's columns times its Λ.
    pub columns: Vec<Vec<Numbers>>,
    pub precisions: Vec<f64>,
    /// The last step, which was too small to take, and the fall that it promises.
    pub step: (Vec<f64>, f64),
}

/// So many rows of all the columns stay in cache, with the entries that they touch.
const ROWS_IN_CACHE: usize = 2048;

/// The most rows for one task, which must repay its own sums of this length.
fn task_rows(length: usize) -> usize {
    (3 * length).max(1 << 15)
}

impl<'a> System<'a> {
    /// `information` is each row's at some rough fit.
    pub fn new(design: &'a Encoded, blocks: &'a Prepared, information: &[f64]) -> Result<Self> {
        let (groupings, width, rows) =
            (&blocks.groupings, blocks.matrix.width(), design.matrix.rows);
        let pattern = Pattern::new(
            &groupings.iter().map(|own| (&own.codes[..], own.levels(), own.width())).into_vec(),
            width,
        )?;
        let column = |g: usize, row: usize| {
            pattern.starts[g]
                + groupings.get(g).map_or(0, |own| own.codes[row] as usize * own.width())
        };
        let places = (0..groupings.len()).map(|g| {
            let by_level = |first: &dyn Fn(usize) -> usize| {
                let own = (0..groupings[g].levels())
                    .map(|level| pattern.starts[g] + level * groupings[g].width());
                let places = own.map(|own| pattern.place(first(own), own)).into_vec();
                groupings[g].codes.iter().map(|&code| places[code as usize]).collect()
            };
            let later = (g + 1..groupings.len()).map(|h| {
                (0..rows).map(|row| pattern.place(column(h, row), column(g, row))).collect()
            });
            let all = [by_level(&|own| own)]
                .into_iter()
                .chain(later)
                .chain([by_level(&|_| column(groupings.len(), 0))]);
            Places {
                strides: pattern.strides(pattern.starts[g]),
                rows: all.collected(),
                effects: (0..rows).map(|row| column(g, row)).collect(),
            }
        });
        let places = places.into_vec();
        crate::runtime::memory::check_room(
            "the fit",
            (if places.is_empty() { 0 } else { rows }, width),
            1,
        )?;
        let plain = blocks.matrix.block(0..if places.is_empty() { 0 } else { rows });
        let view = View::uncentred(&blocks.matrix);
        let square = |j: usize| {
            let own = view
                .plain_column(j)
                .map_or_else(|| Cow::Owned(blocks.matrix.column(j)), Cow::Borrowed);
            weighted_dot(&own, &own, information)
        };
        let unit = |own: &Vec<f64>| {
            (0..width)
                .filter(|&j| own[j] > 0.0)
                .map(|j| square(j) / own[j])
                .fold(f64::MIN_POSITIVE, f64::max)
        };
        let (units, weight) = (
            blocks.penalties.iter().map(unit).collected(),
            information.iter().sum::<f64>() / rows as f64,
        );
        let mut system = Self {
            design,
            blocks,
            pattern,
            places,
            plain,
            redundant: Vec::new(),
            condensed: None,
            units,
            weight,
            saturated: Default::default(),
        };
        if groupings.iter().any(|own| !own.effects.is_random) {
            let factors = groupings.iter().map(|own| {
                Mat::<f64>::identity(own.width(), own.width()) * f64::from(!own.effects.is_random)
            });
            let precisions = system.precisions(&vec![1e12; system.units.len()]);
            system.redundant = system.pattern.redundant(system.assemble(
                &system.columns(&factors.into_vec()),
                information,
                &precisions,
            ));
        }
        Ok(system)
    }

    /// Lets the quadratic at these coefficients stand in for the rows. There must be no groupings.
    pub fn condense(&mut self, glm: &Glm, coefficients: &[f64]) -> Option<()> {
        let own = glm.sums(self.design, &View::uncentred(&self.blocks.matrix), Some(coefficients));
        self.condensed = own.map(|own| (coefficients.to_vec(), own));
        self.condensed.as_ref().map(drop)
    }

    /// Where the plain columns start.
    pub fn first_plain(&self) -> usize {
        self.pattern.starts[self.places.len()]
    }

    /// How many coefficients the mode is sought in.
    pub fn n_solved(&self, setting: &Setting) -> usize {
        if setting.fixed.is_some() { self.first_plain() } else { self.pattern.size }
    }

    /// Whether earlier columns explain this plain one.
    pub fn is_redundant(&self, plain: usize) -> bool {
        self.redundant.contains(&(self.first_plain() + plain))
    }

    pub fn columns(&self, factors: &[Mat<f64>]) -> Vec<Vec<Numbers>> {
        let turned = |(own, factor): (&super::blocks::Grouping, &Mat<f64>)| {
            let column = |b: usize| {
                let (mut out, parts) = (
                    vec![0.0; self.design.matrix.rows],
                    izip!(factor.col_as_slice(b), &own.columns),
                );
                add_multiples(
                    &parts.map(|(&weight, own)| (weight, &own[..])).into_vec(),
                    0,
                    &mut out,
                );
                Numbers::from(out)
            };
            (0..own.width()).map(column).collected()
        };
        izip!(&self.blocks.groupings, factors).map(turned).collected()
    }

    /// The diagonal of the whole penalty.
    pub fn precisions(&self, sizes: &[f64]) -> Vec<f64> {
        let of_groups = self.blocks.groupings.iter().flat_map(|own| {
            std::iter::repeat_n(f64::from(own.effects.is_random), own.levels() * own.width())
        });
        let of_plain = |j: usize| {
            izip!(&self.blocks.penalties, &self.units, sizes)
                .map(|(own, unit, size)| own[j] * unit * size)
                .sum::<f64>()
        };
        let mut all = of_groups.chain((0..self.blocks.matrix.width()).map(of_plain)).collect_vec();
        self.redundant.iter().for_each(|&j| all[j] = self.weight * self.design.matrix.rows as f64);
        all
    }

    /// `offset` plus the columns times some coefficients.
    pub fn product(
        &self,
        columns: &[Vec<Numbers>],
        coefficients: &[f64],
        offset: Option<&[f64]>,
    ) -> Vec<f64> {
        let view = View::uncentred(&self.blocks.matrix);
        let stored = view.spread(&coefficients[self.first_plain()..]);
        view.column(&|block, eta| {
            block.product(&stored, offset, eta);
            for (own, columns, &start) in
                izip!(&self.blocks.groupings, columns, &self.pattern.starts)
            {
                for (b, column) in columns.iter().enumerate() {
                    let (effects, width) = (&coefficients[start + b..], columns.len());
                    izip!(&mut *eta, &own.codes[block.rows.clone()], block.of(column))
                        .for_each(|(eta, &code, z)| *eta += z * effects[code as usize * width]);
                }
            }
        })
    }

    /// The columns' products with a vector.
    pub fn transposed(&self, columns: &[Vec<Numbers>], v: &[f64]) -> Vec<f64> {
        let part = |rows: Range<usize>| {
            let mut out = vec![0.0; self.first_plain()];
            for (places, columns) in izip!(&self.places, columns) {
                let columns = columns.iter().map(|own| &own[..]).into_vec();
                places.effects.scatter(rows.clone(), &v[rows.clone()], &columns, 1, &mut out);
            }
            Total(out)
        };
        let Total(out) = parallel::reduce(
            0..self.plain.nrows(),
            task_rows(self.first_plain()),
            &part,
            &Merge::merged,
        );
        [out, View::uncentred(&self.blocks.matrix).transposed(v)].concat()
    }

    /// Adds some rows' information in the groupings' columns.
    fn add_rows(
        &self,
        columns: &[Vec<Numbers>],
        information: &[f64],
        rows: Range<usize>,
        values: &mut [f64],
    ) {
        let plain = (0..self.plain.ncols()).map(|j| self.plain.col_as_slice(j)).into_vec();
        for (g, Places { strides: [down, across], rows: places, .. }) in
            self.places.iter().enumerate()
        {
            for (a, column) in columns[g].iter().enumerate() {
                let weighted = izip!(&column[rows.clone()], &information[rows.clone()])
                    .map(|(z, w)| z * w)
                    .collect_vec();
                for (h, places) in (g..).zip(places) {
                    let others = columns.get(h).map_or_else(
                        || plain.clone(),
                        |own| own.iter().map(|own| &own[..]).collected(),
                    );
                    let b = if h == g { a } else { 0 };
                    let out = &mut values[b * down + a * across..];
                    places.scatter(rows.clone(), &weighted, &others[b..], *down, out);
                }
            }
        }
    }

    /// The information with the penalty.
    pub fn assemble(
        &self,
        columns: &[Vec<Numbers>],
        information: &[f64],
        precisions: &[f64],
    ) -> Vec<f64> {
        let (length, first) = (self.pattern.len(), self.first_plain());
        let part = |rows: Range<usize>| {
            let mut values = vec![0.0; length];
            for start in rows.clone().step_by(ROWS_IN_CACHE) {
                self.add_rows(
                    columns,
                    information,
                    start..rows.end.min(start + ROWS_IN_CACHE),
                    &mut values,
                );
            }
            Total(values)
        };
        let Total(mut values) =
            parallel::reduce(0..self.plain.nrows(), task_rows(length), &part, &Merge::merged);
        let products = self.condensed.as_ref().map_or_else(
            || View::uncentred(&self.blocks.matrix).cross_products(Some(information)),
            |own| own.1.information.clone(),
        );
        for (i, j) in lower_places(products.nrows()) {
            values[self.pattern.place(first + i, first + j)] = products[(i, j)];
        }
        precisions.iter().enumerate().for_each(|(j, own)| values[self.pattern.place(j, j)] += own);
        values
    }

    fn local(
        &self,
        glm: &Glm,
        columns: &[Vec<Numbers>],
        precisions: &[f64],
        coefficients: Vec<f64>,
    ) -> Option<Local> {
        let (eta, rows) = match &self.condensed {
            Some((point, own)) => {
                let step = advance(&coefficients, point, -1.0);
                let scores = advance(&own.score, &times(&own.information, &step), -1.0);
                (
                    Vec::new(),
                    RowsAt {
                        deviance: own.deviance - dot(&step, &advance(&own.score, &scores, 1.0)),
                        scores,
                        ..RowsAt::default()
                    },
                )
            }
            None => {
                let eta = self.product(columns, &coefficients, self.blocks.offset.as_deref());
                let rows = RowsAt::new(glm, &self.blocks.response, &eta, 0.0, !glm.is_canonical())?;
                (eta, rows)
            }
        };
        let penalised = rows.deviance
            + izip!(precisions, &coefficients).map(|(own, c)| own * c * c).sum::<f64>();
        Some(Local { coefficients, eta, rows, penalised })
    }

    pub fn factor(
        &self,
        columns: &[Vec<Numbers>],
        information: &[f64],
        precisions: &[f64],
    ) -> Option<Vec<f64>> {
        let mut values = self.assemble(columns, information, precisions);
        self.pattern.factorise(&mut values).map(|()| values)
    }

    /// Newton's method from `start`, until a step promises less than `tolerance` of the deviance.
    pub fn mode(&self, setting: &Setting, start: &[f64], tolerance: f64) -> Option<Mode> {
        let (columns, precisions, glm) =
            (self.columns(&setting.factors), self.precisions(&setting.sizes), &setting.glm);
        let (first, mut coefficients) = (self.first_plain(), start.to_vec());
        setting.fixed.iter().for_each(|fixed| coefficients[first..].copy_from_slice(fixed));
        let (solved, local) =
            (self.n_solved(setting), |own| self.local(glm, &columns, &precisions, own));
        let mut at = local(coefficients.clone())
            .or_else(|| local([&vec![0.0; first], &coefficients[first..]].concat()))?;
        let floor = glm.deviance_floor(&self.blocks.response);
        let (is_linear, mut factor, mut before) =
            (glm.is_linear() || self.condensed.is_some(), Vec::new(), f64::INFINITY);
        for turn in 0..100 {
            let observed = (turn == 0 || !is_linear)
                .then(|| self.factor(&columns, &at.rows.information, &precisions));
            let is_observed = !matches!(observed, Some(None));
            factor = match observed {
                Some(Some(own)) => own,
                Some(None) if is_linear => return None,
                Some(None) => self.factor(
                    &columns,
                    &RowsAt::new(glm, &self.blocks.response, &at.eta, 0.0, false)?.information,
                    &precisions,
                )?,
                None => factor,
            };
            let mut score = if self.condensed.is_some() {
                at.rows.scores.clone()
            } else {
                self.transposed(&columns, &at.rows.scores)
            };
            izip!(&mut score, &precisions, &at.coefficients)
                .for_each(|(score, own, c)| *score -= own * c);
            let step = self.pattern.solve(&factor, score.clone(), solved);
            let (decrement, scale) = (long_dot(&step, &score), at.penalised.abs() + floor);
            if is_observed
                && (decrement <= tolerance * scale
                    || (decrement < 1e-12 * scale && decrement > 0.5 * before)
                    || (is_linear && turn == 2))
            {
                return Some(Mode { at, factor, columns, precisions, step: (step, decrement) });
            }
            let mut trials = (0..40).filter_map(|halvings| {
                local(advance(&at.coefficients, &step, 0.5_f64.powi(halvings)))
            });
            (at, before) = (
                trials.find(|own| is_linear || own.penalised <= at.penalised + 1e-13 * scale)?,
                decrement,
            );
        }
        None
    }
}
