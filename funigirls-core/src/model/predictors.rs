//! Several linear predictors over the same rows, and the sums of a likelihood in them.

use std::ops::Range;
use std::sync::Arc;

use faer::Mat;
use itertools::Itertools;

use super::{Options, Unknowns};
use crate::Result;
use crate::data::{Frame, Numbers};
use crate::design::{Encoded, Matrix, Recipe, Rows};
use crate::engine::{FEW_ROWS, Ladder};
use crate::formula::Expr;
use crate::linalg::{Basis, View, aliased, product, regress};
use crate::model::working::{RowTerms, Working, packed};
use crate::numeric::parameter::Parameter;
use crate::runtime::items::Items;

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
    /// Whether all have the same matrix.
    pub(crate) are_alike: bool,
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
            are_alike: false,
        }
    }

    /// A predictor in the same columns for each prefix.
    pub(crate) fn alike(design: &Arc<Encoded>, prefixes: &[String], options: &Options) -> Self {
        let (width, aliased, mut all) =
            (design.matrix.width(), aliased(&design.matrix), Self::default());
        let name = |prefix: &str, column: usize| format!("{prefix}{}", design.names[column]);
        let is_constrained =
            |&j: &usize| prefixes.iter().any(|own| options.constrains(&name(own, j)));
        let basis =
            Basis::new(&design.matrix, &aliased, &(0..width).filter(is_constrained).into_vec());
        let matrix = basis.apply(&design.matrix);
        for prefix in prefixes {
            let start = all.width();
            all.unknowns.add_columns((0..width).map(|j| name(prefix, j)), &aliased);
            all.unknowns.basis.append(basis.clone(), start);
            all.list.push(Predictor {
                matrix: matrix.clone(),
                offset: design.offset.clone(),
                columns: start..start + width,
                design: Some(design.clone()),
            });
        }
        all.unknowns.n_coefficients = all.width();
        Self { are_alike: true, ..all }
    }

    /// The formula's predictor, and constants that it is compared with, which take the place of its
    /// intercept.
    pub(crate) fn against(
        design: &Arc<Encoded>,
        constants: &[Parameter],
        options: &Options,
    ) -> Result<Self> {
        let design = design.with_intercept()?;
        let (width, aliased) = (design.matrix.width() - 1, aliased(&design.matrix));
        let is_held = constants.iter().any(|own| options.constrains(&own.name));
        let constrained = (0..=width)
            .filter(|&j| if j == 0 { is_held } else { options.constrains(&design.names[j]) });
        let basis = Basis::new(&design.matrix, &aliased, &constrained.into_vec());
        let (mut matrix, mut all) = (basis.apply(&design.matrix), Self::default());
        matrix.columns.remove(0);
        all.unknowns.add_columns(&design.names[1..], &aliased.iter().map(|j| j - 1).into_vec());
        (all.unknowns.n_coefficients, all.unknowns.basis) =
            (width, basis.without_ones(width..width + constants.len()));
        let recipe = Arc::new(Recipe { intercept: false, ..Recipe::clone(&design.recipe) });
        all.list.push(Predictor {
            matrix: Matrix { intercept: false, ..matrix },
            offset: design.offset.clone(),
            columns: 0..width,
            design: Some(Arc::new(Encoded { recipe, ..Encoded::clone(&design) })),
        });
        constants.iter().for_each(|own| all.add_constant(own, design.matrix.rows));
        Ok(all)
    }

    pub(crate) fn add_design(&mut self, prefix: &str, design: Arc<Encoded>, options: &Options) {
        let names = design.names.iter().map(|name| format!("{prefix}{name}")).into_vec();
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
        let constrained = names.iter().positions(|name| options.constrains(name)).into_vec();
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

    /// The same for a constant, which an intercept gives with no work.
    pub(crate) fn level(&self, index: usize, constant: f64) -> Vec<f64> {
        match &self.list[index] {
            Predictor { matrix, offset: None, .. } if matrix.intercept => {
                (0..matrix.width()).map(|j| if j == 0 { constant } else { 0.0 }).collected()
            }
            _ => self.approach(index, |_| constant),
        }
    }

    /// For a small problem, a search of each slope in one predictor, at which that slope moves the
    /// predictor by these amounts, up or down, across the rows.
    pub(crate) fn ladders(&self, index: usize, moves: &[f64]) -> Vec<Ladder> {
        let Predictor { matrix, columns, .. } = &self.list[index];
        let ladder = |(column, unknown)| {
            let (low, high) = matrix.column(column).into_iter().extremes()?;
            let signed = moves.iter().rev().map(|own| -own).chain(moves.iter().copied());
            let rungs = signed.map(|own| own / (high - low)).collected();
            (high > low).then(|| Ladder::new(unknown, rungs, matrix.rows))
        };
        let is_small = matrix.rows <= FEW_ROWS && self.width() <= 12;
        columns.clone().enumerate().filter(|_| is_small).filter_map(ladder).collected()
    }

    /// The inner point for coefficients of the designs' own columns, such as a GLM's.
    pub(crate) fn inward(&self, coefficients: Vec<f64>) -> Vec<f64> {
        self.unknowns.basis.inward(coefficients)
    }

    /// The point with these inner coefficients, and each later predictor near a constant.
    pub(crate) fn start(&self, mut coefficients: Vec<f64>, constants: &[f64]) -> Vec<f64> {
        for (index, &constant) in (1..).zip(constants) {
            coefficients.extend(self.level(index, constant));
        }
        coefficients
    }

    /// Each predictor in every row.
    pub(crate) fn values(&self, point: &[f64]) -> Vec<Vec<f64>> {
        let values = |own: &Predictor| {
            View::uncentred(&own.matrix).product(&point[own.columns.clone()], own.offset.as_deref())
        };
        self.list.iter().map(values).collected()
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

    /// The working regression, given each row's terms and the inverse information.
    pub(crate) fn working(&self, terms: RowTerms, inverse: &Mat<f64>, design: &Encoded) -> Working {
        let mut spreads = vec![Vec::new(); terms.information.len()];
        for start in (0..self.rows()).step_by(1024) {
            let blocks = self
                .list
                .iter()
                .map(|own| own.matrix.block(start..self.rows().min(start + 1024)))
                .into_vec();
            for (a, b) in (0..blocks.len()).flat_map(|a| (0..=a).map(move |b| (a, b))) {
                let (rows, columns) = (&self.list[a].columns, &self.list[b].columns);
                let left = product(blocks[a].as_ref(), inverse.get(rows.clone(), columns.clone()));
                let spread =
                    |i| (0..columns.len()).map(|j| left[(i, j)] * blocks[b][(i, j)]).sum::<f64>();
                spreads[packed(a, b)].extend((0..left.nrows()).map(spread));
            }
        }
        Working {
            matrices: self.list.iter().map(|own| own.matrix.clone()).collected(),
            shifts: Arc::default(),
            rows: design.sample.rows.clone(),
            frequency: design.sample.frequency.clone(),
            rank: (0..inverse.ncols()).filter(|&j| inverse[(j, j)] > 0.0).count(),
            terms,
            spreads,
        }
    }
}
