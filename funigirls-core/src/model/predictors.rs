//! Several linear predictors over the same rows, and the sums of a likelihood in them.

use std::ops::Range;
use std::sync::Arc;

use faer::Mat;
use itertools::{Itertools, izip};

use super::{Options, Unknowns};
use crate::Result;
use crate::data::{Frame, Numbers};
use crate::design::{Encoded, Matrix, Rows};
use crate::engine::{FEW_ROWS, Ladder, Quadratic};
use crate::formula::Expr;
use crate::linalg::{Basis, Gram, Merge, Precision, Total, View, aliased, product, regress, sum};
use crate::model::working::{RowTerms, Working, packed};
use crate::numeric::parameter::Parameter;

/// The terms of some rows, given their predictors. `None` if they are out of range.
pub(crate) type BlockTerms<'a> = dyn Fn(Range<usize>, &[Vec<f64>]) -> Option<RowTerms> + Sync + 'a;

#[derive(Clone, Debug)]
pub(crate) struct Predictor {
    /// In the unknowns' basis, so it takes inner coefficients.
    pub matrix: Matrix,
    pub offset: Option<Numbers>,
    /// Its place among all the unknowns.
    pub columns: Range<usize>,
    /// `None` for a constant.
    pub design: Option<Arc<Encoded>>,
}

impl Predictor {
    pub fn is_constant(&self) -> bool {
        self.design.is_none() && self.matrix.intercept && self.columns.len() == 1
    }
}

/// The first predictor may be wide and have large factors. The others are written out by blocks.
#[derive(Clone, Debug, Default)]
pub struct Predictors {
    pub(crate) list: Vec<Predictor>,
    pub(crate) unknowns: Unknowns,
}

impl Predictors {
    /// The formula's own predictor, and one for each parameter: a constant, unless it has a
    /// formula.
    pub(crate) fn new(
        design: &Arc<Encoded>,
        parameters: &[Parameter],
        options: &Options,
    ) -> Result<Self> {
        options.check_formulas(parameters)?;
        let mut predictors = Self::default();
        predictors.add_design("", design.clone(), options);
        predictors.unknowns.n_coefficients = design.matrix.width();
        for parameter in parameters {
            match options.formula(&parameter.name) {
                Some(terms) => predictors.add_design(
                    &format!("{}:", parameter.scale.label(&parameter.name)),
                    design.beside(terms)?,
                    options,
                ),
                None => predictors.add_constant(parameter, design.matrix.rows),
            }
        }
        Ok(predictors)
    }

    /// One predictor, for its sums alone.
    pub(crate) fn of_matrix(matrix: Matrix) -> Self {
        let mut unknowns = Unknowns::default();
        unknowns.add_columns(vec![""; matrix.width()], &[]);
        Self {
            list: vec![Predictor {
                columns: 0..matrix.width(),
                matrix,
                offset: None,
                design: None,
            }],
            unknowns,
        }
    }

    pub(crate) fn add_design(&mut self, prefix: &str, design: Arc<Encoded>, options: &Options) {
        let names = design.names.iter().map(|name| format!("{prefix}{name}")).collect_vec();
        self.add(&names, &design.matrix, design.offset.clone(), options);
        self.list.last_mut().into_iter().for_each(|last| last.design = Some(design.clone()));
    }

    pub(crate) fn add(
        &mut self,
        names: &[String],
        matrix: &Matrix,
        offset: Option<Numbers>,
        options: &Options,
    ) {
        let (start, aliased) = (self.width(), aliased(matrix));
        let constrained = names.iter().positions(|name| options.constrains(name)).collect_vec();
        let basis = Basis::new(matrix, &aliased, &constrained);
        let matrix = basis.apply(matrix);
        self.unknowns.add_columns(names, &aliased);
        self.unknowns.basis.append(basis, start);
        self.list.push(Predictor { matrix, offset, columns: start..self.width(), design: None });
    }

    pub(crate) fn add_constant(&mut self, parameter: &Parameter, rows: usize) {
        let columns = self.width()..self.width() + 1;
        self.unknowns.all.push(parameter.clone());
        self.list.push(Predictor {
            matrix: Matrix::ones(rows),
            offset: None,
            columns,
            design: None,
        });
    }

    pub(crate) fn width(&self) -> usize {
        self.unknowns.all.len()
    }

    pub(crate) fn rows(&self) -> usize {
        self.list[0].matrix.rows
    }

    /// For a model that writes all its predictors out, `copies` times over.
    pub(crate) fn check_room(&self, copies: usize) -> Result<()> {
        crate::runtime::memory::check_room("this kind of fit", (self.rows(), self.width()), copies)
    }

    /// The inner coefficients that bring one predictor nearest to `target`.
    pub(crate) fn approach(&self, index: usize, target: impl Fn(usize) -> f64) -> Vec<f64> {
        let Predictor { matrix, offset, .. } = &self.list[index];
        let target = (0..matrix.rows)
            .map(|row| target(row) - offset.as_ref().map_or(0.0, |offset| offset[row]));
        regress(matrix, &target.collect_vec())
    }

    /// For a small problem, a search of each slope in one predictor, at which that slope moves the
    /// predictor by these amounts, up or down, across the rows.
    pub(crate) fn ladders(&self, index: usize, moves: &[f64]) -> Vec<Ladder> {
        let Predictor { matrix, columns, .. } = &self.list[index];
        let ladder = |(column, unknown)| {
            let (low, high) = matrix.column(column).into_iter().minmax().into_option()?;
            let signed = moves.iter().rev().map(|own| -own).chain(moves.iter().copied());
            let rungs = signed.map(|own| own / (high - low)).collect();
            (high > low).then(|| Ladder::new(unknown, rungs, matrix.rows))
        };
        let is_small = matrix.rows <= FEW_ROWS && self.width() <= 12;
        columns.clone().enumerate().filter(|_| is_small).filter_map(ladder).collect()
    }

    /// The inner point for coefficients of the designs' own columns, such as a GLM's.
    pub(crate) fn inward(&self, coefficients: Vec<f64>) -> Vec<f64> {
        self.unknowns.basis.inward(coefficients)
    }

    /// The point with these inner coefficients, and each later predictor near a constant.
    pub(crate) fn start(&self, mut coefficients: Vec<f64>, constants: &[f64]) -> Vec<f64> {
        for (index, &constant) in (1..).zip(constants) {
            coefficients.extend(if self.list[index].is_constant() {
                vec![constant]
            } else {
                self.approach(index, |_| constant)
            });
        }
        coefficients
    }

    /// Each predictor in every row.
    pub(crate) fn values(&self, point: &[f64]) -> Vec<Vec<f64>> {
        let values = |own: &Predictor| {
            View::uncentred(&own.matrix).product(&point[own.columns.clone()], own.offset.as_deref())
        };
        self.list.iter().map(values).collect()
    }

    /// The variables that these predictors read.
    pub(crate) fn variables(&self) -> impl Iterator<Item = &Expr> {
        self.list.iter().flat_map(|own| &own.design).flat_map(|design| design.recipe.exprs())
    }

    /// Each predictor in some rows of another table.
    pub(crate) fn values_in(
        &self,
        table: &Frame,
        rows: &Rows,
        point: &[f64],
    ) -> Result<Vec<Vec<f64>>> {
        Ok(self.replayed(table, rows)?.values(&self.unknowns.basis.outward(point.to_vec())))
    }

    /// The predictors of such rows, which take the coefficients of the designs' own columns.
    pub(crate) fn replayed(&self, table: &Frame, rows: &Rows) -> Result<Self> {
        let mut encoded = self.clone();
        for own in &mut encoded.list {
            let new = own
                .design
                .as_ref()
                .map(|design| design.encode_rows(table, rows.clone()))
                .transpose()?;
            // A predictor with neither a formula nor a constant has no meaning in new rows.
            let plain = || {
                if own.is_constant() { Matrix::ones(rows.len()) } else { Matrix::empty(rows.len()) }
            };
            (own.matrix, own.offset) =
                new.map_or_else(|| (plain(), None), |new| (new.matrix, new.offset));
            own.columns.end = own.columns.start + own.matrix.width();
        }
        Ok(encoded)
    }

    /// Sums what `terms` gives for each block of rows and its predictors.
    pub(crate) fn quadratic(&self, point: &[f64], terms: &BlockTerms) -> Option<Quadratic> {
        let (main, others) = self.list.split_first()?;
        let (view, width) = (View::uncentred(&main.matrix), main.columns.end);
        let (stored, extra) = (view.spread(&point[..width]), self.width() - width);
        let empty = || {
            let totals = (0..=extra).map(|_| Total(vec![0.0; view.stored_width()])).collect();
            Some(Sums {
                gram: Gram::new(&view, Precision::Double),
                totals,
                others: Quadratic::zero(extra),
            })
        };
        let sums = view.fold(empty, |sums, block, [weighted, spare]| {
            let Some(Sums { gram, totals, others: own }) = sums else { return };
            let rows = block.rows.clone();
            let mut eta = vec![vec![0.0; rows.len()]; self.list.len()];
            block.product(&stored, main.offset.as_deref(), &mut eta[0]);
            let mut columns = Vec::new();
            for (index, other) in (1..).zip(others) {
                other.offset.iter().for_each(|offset| eta[index].copy_from_slice(block.of(offset)));
                for (j, b) in point[other.columns.clone()].iter().enumerate() {
                    let mut column = vec![0.0; rows.len()];
                    other.matrix.fill(j, rows.clone(), &mut column);
                    izip!(&mut eta[index], &column).for_each(|(eta, x)| *eta += b * x);
                    columns.push((index, column));
                }
            }
            let Some(terms) = terms(rows, &eta) else { return *sums = None };
            own.deviance += sum(&terms.deviances);
            own.pearson += terms.pearson;
            gram.add(block, &terms.information[0]);
            block.add_transposed(&terms.scores[0], &mut totals[extra].0);
            for (i, (a, column)) in columns.iter().enumerate() {
                multiply(column, &terms.information[packed(*a, 0)], weighted);
                block.add_transposed(weighted, &mut totals[i].0);
                own.score[i] += sum(multiply(column, &terms.scores[*a], spare));
                for (j, (b, other)) in columns[..=i].iter().enumerate() {
                    multiply(column, &terms.information[packed(*a, *b)], weighted);
                    own.information[(i, j)] += sum(multiply(weighted, other, spare));
                }
            }
        })?;
        let (gram, totals) = (
            sums.gram.to_dense(&view),
            sums.totals.iter().map(|total| view.gather(&total.0)).collect_vec(),
        );
        let information = Mat::from_fn(self.width(), self.width(), |i, j| {
            match (i.checked_sub(width), j.checked_sub(width)) {
                (None, None) => gram[(i, j)],
                (Some(i), None) => totals[i][j],
                (None, Some(_)) => 0.0,
                (Some(i), Some(j)) => sums.others.information[(i, j)],
            }
        });
        Some(Quadratic {
            score: [&totals[extra][..], &sums.others.score].concat(),
            information,
            ..sums.others
        })
    }

    /// The working regression, given each row's terms and the inverse information.
    pub(crate) fn working(&self, terms: RowTerms, inverse: &Mat<f64>, design: &Encoded) -> Working {
        let mut spreads = vec![Vec::new(); terms.information.len()];
        for start in (0..self.rows()).step_by(1024) {
            let blocks = self
                .list
                .iter()
                .map(|own| own.matrix.block(start..self.rows().min(start + 1024)))
                .collect_vec();
            for (a, b) in (0..blocks.len()).flat_map(|a| (0..=a).map(move |b| (a, b))) {
                let (rows, columns) = (&self.list[a].columns, &self.list[b].columns);
                let left = product(blocks[a].as_ref(), inverse.get(rows.clone(), columns.clone()));
                let spread =
                    |i| (0..columns.len()).map(|j| left[(i, j)] * blocks[b][(i, j)]).sum::<f64>();
                spreads[packed(a, b)].extend((0..left.nrows()).map(spread));
            }
        }
        Working {
            matrices: self.list.iter().map(|own| own.matrix.clone()).collect(),
            shifts: Arc::default(),
            rows: design.sample.rows.clone(),
            frequency: design.sample.frequency.clone(),
            rank: (0..inverse.ncols()).filter(|&j| inverse[(j, j)] > 0.0).count(),
            terms,
            spreads,
        }
    }
}

fn multiply<'a>(a: &[f64], b: &[f64], out: &'a mut [f64]) -> &'a [f64] {
    izip!(&mut *out, a, b).for_each(|(out, a, b)| *out = a * b);
    out
}

struct Sums {
    gram: Gram,
    /// The first predictor's products with each later column, and then its score.
    totals: Vec<Total>,
    others: Quadratic,
}

impl Merge for Sums {
    fn merge(&mut self, later: Self) {
        self.gram.merge(later.gram);
        self.totals.iter_mut().zip(later.totals).for_each(|(total, later)| total.merge(later));
        self.others.merge(later.others);
    }
}
