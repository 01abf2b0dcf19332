//! One smooth's columns, turned so that each of its penalties is diagonal.

use std::ops::Range;
use std::sync::Arc;

use faer::{Mat, MatRef};
use itertools::izip;

use super::{Basis, BasisFunctions, find};
use crate::data::Buffer;
use crate::formula::{Expr, SmoothOptions};
use crate::linalg::{BLOCK_ROWS, Factor, eigenvectors, long_dot, product, sum, tabulate};
use crate::runtime::items::Items;
use crate::runtime::{memory::check_room, parallel};
use crate::{Error, Result};

/// The whole of an `s`, or one margin of a `te`.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
struct Margin {
    basis: String,
    learnt: Vec<f64>,
    variables: Range<usize>,
    /// The penalty's eigenvectors, by columns.
    rotation: Vec<f64>,
}

/// Products of one turned function from each margin, less their means in the fitted rows.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Curve {
    margins: Vec<Margin>,
    /// Each column's place among the products, and what is taken from it.
    columns: Vec<(usize, f64)>,
}

/// A curve with its columns in the fitted rows, and each penalty's diagonal.
pub(crate) type Learnt = (Curve, Vec<Buffer>, Vec<Vec<f64>>);

impl Curve {
    pub fn width(&self) -> usize {
        self.columns.len()
    }

    pub fn learn(
        expr: &Expr,
        options: &SmoothOptions,
        variables: &[&[f64]],
        is_centred: bool,
        frequencies: Option<&[f64]>,
        own: &[Arc<dyn Basis>],
    ) -> Result<Learnt> {
        let (mut margins, mut penalties, mut width) = (Vec::new(), Vec::<Vec<f64>>::new(), 1_usize);
        for (k, (name, size)) in izip!(&options.bases, &options.sizes).enumerate() {
            let (basis, used) =
                (find(name, own)?, if options.is_tensor { k..k + 1 } else { 0..variables.len() });
            let size = size.unwrap_or(if options.is_tensor {
                5
            } else if used.len() == 1 {
                10
            } else {
                30
            });
            let learnt = basis
                .learn(&variables[used.clone()], size)
                .map_err(|reason| Error::term(expr, reason))?;
            let unsound =
                || Error::term(expr, "has a basis that is not finite for these data; rescale them");
            let functions = basis
                .functions(&learnt, used.len())
                .filter(|own| {
                    own.penalty.is_all_finite() && own.penalty.nrows() == own.penalty.ncols()
                })
                .ok_or_else(unsound)?;
            let (values, vectors) = eigenvectors(&functions.penalty);
            let largest = values.last().copied().filter(|&own| own > 0.0).ok_or_else(unsound)?;
            let diagonal = values.iter().enumerate().map(|(j, own)| {
                if j < functions.n_free { 0.0 } else { (own / largest).max(1e-15) }
            });
            crate::design::check_dense(width * values.len())?;
            penalties.iter_mut().for_each(|own| *own = own.repeat(values.len()));
            penalties.push(diagonal.flat_map(|own| std::iter::repeat_n(own, width)).collected());
            width *= values.len();
            let rotation = vectors.col_iter().flat_map(|own| own.iter().copied()).collected();
            margins.push(Margin { basis: name.to_string(), learnt, variables: used, rotation });
        }
        let mut curve = Self { margins, columns: (0..width).map(|j| (j, 0.0)).collected() };
        let mut columns = curve.evaluate(variables, own)?;
        let free = (0..width).filter(|&j| penalties.iter().all(|own| own[j] == 0.0)).into_vec();
        if let Some(constant) = is_centred.then(|| holder_of_constant(&columns, &free)).flatten() {
            let tasks = izip!(&mut curve.columns, &mut columns);
            parallel::map(tasks, |(own, values)| {
                own.1 = match frequencies {
                    Some(copies) => long_dot(values, copies) / sum(copies),
                    None => sum(values) / values.len() as f64,
                };
                values.values_mut().iter_mut().for_each(|value| *value -= own.1);
            });
            curve.columns.remove(constant);
            columns.remove(constant);
            penalties.iter_mut().for_each(|own| _ = own.remove(constant));
        }
        Ok((curve, columns, penalties))
    }

    /// Each margin's functions, if what was saved holds together.
    fn functions(&self, variables: usize, own: &[Arc<dyn Basis>]) -> Result<Vec<BasisFunctions>> {
        let damaged = || Error::File("the saved smooth is inconsistent".into());
        let functions = |margin: &Margin| {
            let functions =
                find(&margin.basis, own)?.functions(&margin.learnt, margin.variables.len());
            let is_whole = |own: &BasisFunctions| {
                own.penalty.ncols().pow(2) == margin.rotation.len()
                    && !margin.variables.is_empty()
                    && margin.variables.end <= variables
            };
            functions.filter(is_whole).ok_or_else(damaged)
        };
        let all: Vec<_> = self.margins.iter().map(functions).try_collected()?;
        let width =
            all.iter().fold(1, |width: usize, own| width.saturating_mul(own.penalty.ncols()));
        (!all.is_empty() && self.columns.iter().all(|own| own.0 < width))
            .then_some(all)
            .ok_or_else(damaged)
    }

    /// The curve with these coefficients, as a function of one point that needs no room but the stack's.
    /// `None` if a margin is too large for that.
    pub fn for_one(
        &self,
        coefficients: &[f64],
        variables: usize,
        own: &[Arc<dyn Basis>],
    ) -> Option<impl Fn(&[f64]) -> f64 + Send + Sync + use<>> {
        let functions = self.functions(variables, own).ok()?;
        let sizes = functions.iter().map(|own| own.penalty.ncols()).into_vec();
        let (mut weights, mut stride) = (vec![0.0; sizes.iter().product()], 1);
        izip!(&self.columns, coefficients).for_each(|(own, &b)| weights[own.0] = b);
        // Turned back, they multiply the margins' own functions.
        for (margin, &size) in izip!(&self.margins, &sizes) {
            let turned = |place: usize| {
                let own = place / stride % size;
                (0..size)
                    .map(|k| {
                        margin.rotation[k * size + own] * weights[place - own * stride + k * stride]
                    })
                    .sum()
            };
            (weights, stride) = ((0..weights.len()).map(turned).collected(), stride * size);
        }
        let centre: f64 = izip!(&self.columns, coefficients).map(|(own, b)| own.1 * b).sum();
        let margins =
            izip!(functions, self.margins.iter().map(|own| own.variables.clone())).into_vec();
        sizes
            .iter()
            .all(|&size| size <= MOST_ON_STACK)
            .then_some(move |point: &[f64]| contract(&margins, &weights, point) - centre)
    }

    /// The columns in some rows.
    pub fn evaluate(&self, variables: &[&[f64]], own: &[Arc<dyn Basis>]) -> Result<Vec<Buffer>> {
        let functions = self.functions(variables.len(), own)?;
        let rows = variables[0].len();
        check_room("a smooth", (rows, self.width()), 1)?;
        let mut columns = self.columns.iter().map(|_| Buffer::zeroed(rows)).into_vec();
        let mut parts =
            columns.iter_mut().map(|own| own.values_mut().chunks_mut(16 * BLOCK_ROWS)).into_vec();
        let tasks = (0..rows)
            .step_by(16 * BLOCK_ROWS)
            .map(|start| (start, parts.iter_mut().flat_map(Iterator::next).into_vec()));
        parallel::map(tasks, |(start, mut outs)| {
            for from in (start..rows.min(start + 16 * BLOCK_ROWS)).step_by(BLOCK_ROWS) {
                let block = from..rows.min(from + BLOCK_ROWS);
                let turned = izip!(&self.margins, &functions)
                    .map(|(margin, own)| margin.block(own, variables, block.clone()))
                    .into_vec();
                for (&(mut place, centre), out) in izip!(&self.columns, &mut outs) {
                    let out = &mut out[from - start..][..block.len()];
                    out.fill(1.0);
                    for own in &turned {
                        izip!(&mut *out, own.col_as_slice(place % own.ncols()))
                            .for_each(|(out, own)| *out *= own);
                        place /= own.ncols();
                    }
                    out.iter_mut().for_each(|out| *out -= centre);
                }
            }
        });
        Ok(columns)
    }
}

const MOST_ON_STACK: usize = 256;

/// The sum of `weights` times the products of one function from each margin, the last varying slowest.
fn contract(margins: &[(BasisFunctions, Range<usize>)], weights: &[f64], point: &[f64]) -> f64 {
    let Some(((functions, variables), earlier)) = margins.split_last() else { return weights[0] };
    let (size, mut values) = (functions.penalty.ncols(), [0.0; MOST_ON_STACK]);
    (functions.evaluate)(&point[variables.clone()], &mut values[..size]);
    let parts = izip!(values, weights.chunks_exact(weights.len() / size));
    parts
        .map(|(value, own)| {
            value * if earlier.is_empty() { own[0] } else { contract(earlier, own, point) }
        })
        .sum()
}

impl Margin {
    fn block(
        &self,
        functions: &BasisFunctions,
        variables: &[&[f64]],
        rows: Range<usize>,
    ) -> Mat<f64> {
        let size = functions.penalty.ncols();
        let (mut values, mut point) =
            (vec![0.0; rows.len() * size], vec![0.0; self.variables.len()]);
        for (row, out) in izip!(rows.clone(), values.chunks_exact_mut(size)) {
            izip!(&mut point, &variables[self.variables.clone()])
                .for_each(|(out, own)| *out = own[row]);
            (functions.evaluate)(&point, out);
        }
        product(
            MatRef::from_row_major_slice(&values, rows.len(), size),
            MatRef::from_column_major_slice(&self.rotation, size, size),
        )
    }
}

/// If the `free` columns can make a constant, the one that does most of that. Centring the others
/// and leaving it out then makes the smooth sum to zero, and changes no penalty.
fn holder_of_constant(columns: &[Buffer], free: &[usize]) -> Option<usize> {
    let products =
        tabulate(free.len(), free.len(), |i, j| long_dot(&columns[free[i]], &columns[free[j]]));
    let (totals, rows) =
        (free.iter().map(|&j| sum(&columns[j])).into_vec(), columns[0].len() as f64);
    let weights = Factor::of_dense(&products, |_| false, 1e-13).0.solve(&totals);
    let share = |&k: &usize| weights[k].abs() * products[(k, k)].sqrt();
    let holder = (0..free.len()).max_by(|a, b| share(a).total_cmp(&share(b)));
    holder.filter(|_| crate::linalg::dot(&weights, &totals) > (1.0 - 1e-4) * rows).map(|k| free[k])
}
