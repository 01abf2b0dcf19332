//! A design matrix that keeps factors as codes and shares numeric columns with the data.

use std::ops::Range;
use std::sync::Arc;

use faer::Mat;
use itertools::izip;

use crate::data::Numbers;
use crate::runtime::items::Items;
use crate::runtime::memory::check_room;
use crate::{Error, Result};

/// The most columns outside the largest factor, whose cross-products are held in full.
pub(super) const MOST_DENSE_COLUMNS: u128 = 10_000;
/// The multiplications of one factorisation, which take a few seconds.
const MOST_WORK: f64 = 6e10;
/// More columns than rows must be factorised in twice the precision, which is far slower.
const MOST_WHEN_WIDE: usize = 1500;

/// For a model that holds the cross-products of all its columns in full.
pub(crate) fn check_dense(columns: usize) -> Result<()> {
    let what = "this kind of fit holds all its columns' cross-products, and the columns number";
    check_columns(what.into(), columns, MOST_WORK.cbrt() as usize)?;
    check_room("the fit", (columns, columns), 14)
}

fn check_columns(what: String, size: usize, limit: usize) -> Result<()> {
    if size <= limit {
        return Ok(());
    }
    let advice = "so many need a method that absorbs factors or has a penalty; is an identifier \
                  being taken for a factor?";
    Err(Error::TooLarge { what, size: size as u128, limit: limit as u128, advice })
}

/// A column that is worked out a block at a time: a product of shared columns and, for a factor of
/// a few levels, of a value looked up by level. With neither it is all ones.
#[derive(Clone, Debug, Default)]
pub(crate) struct Dense {
    pub factors: Vec<Numbers>,
    pub lookup: Option<(Arc<Vec<u32>>, Vec<f64>)>,
}

/// Columns that each row has at most one of: a factor's cells, perhaps times a number.
#[derive(Clone, Debug)]
pub(crate) struct Coded {
    pub codes: Arc<Vec<u32>>,
    pub cells: usize,
    pub multiplier: Option<Numbers>,
}

/// Where one column of the design is stored.
#[derive(Clone, Debug)]
pub(crate) enum Place {
    Dense(usize),
    /// A weighted sum of the cells of one coded block.
    Cells(usize, Arc<[(usize, f64)]>),
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Matrix {
    pub rows: usize,
    pub dense: Vec<Dense>,
    pub coded: Vec<Coded>,
    pub columns: Vec<Place>,
    /// Whether the first column is all ones.
    pub intercept: bool,
}

impl Dense {
    pub fn of(values: Numbers) -> Self {
        Self { factors: vec![values], lookup: None }
    }

    /// Writes these rows, less `shift`.
    #[inline(always)]
    pub fn fill(&self, rows: Range<usize>, shift: f64, out: &mut [f64]) {
        match (&self.lookup, &self.factors[..]) {
            (None, []) => return out.fill(1.0 - shift),
            (None, [x]) => return izip!(out, &x[rows]).for_each(|(out, x)| *out = x - shift),
            (None, [x, z]) => {
                return izip!(out, &x[rows.clone()], &z[rows])
                    .for_each(|(out, x, z)| *out = x * z - shift);
            }
            (None, _) => out.fill(1.0),
            (Some((codes, values)), _) => {
                izip!(&mut *out, &codes[rows.clone()])
                    .for_each(|(out, &code)| *out = values[code as usize]);
            }
        }
        for factor in &self.factors {
            izip!(&mut *out, &factor[rows.clone()]).for_each(|(out, value)| *out *= value);
        }
        out.iter_mut().for_each(|value| *value -= shift);
    }
}

impl Matrix {
    pub fn empty(rows: usize) -> Self {
        Self { rows, ..Self::default() }
    }

    pub fn ones(rows: usize) -> Self {
        let mut matrix = Self { intercept: true, ..Self::empty(rows) };
        matrix.push_dense(Dense::default());
        matrix
    }

    pub fn width(&self) -> usize {
        self.columns.len()
    }

    pub fn push_dense(&mut self, column: Dense) {
        self.columns.push(Place::Dense(self.dense.len()));
        self.dense.push(column);
    }

    pub fn replace(&mut self, column: usize, values: Dense) {
        self.intercept &= column != 0;
        if let Place::Dense(index) = self.columns[column] {
            self.dense[index] = values;
        } else {
            self.columns[column] = Place::Dense(self.dense.len());
            self.dense.push(values);
        }
    }

    pub fn append(&mut self, other: &Self) {
        self.columns.extend(other.columns.iter().map(|place| match place {
            Place::Dense(index) => Place::Dense(self.dense.len() + index),
            Place::Cells(block, cells) => Place::Cells(self.coded.len() + block, cells.clone()),
        }));
        self.dense.extend_from_slice(&other.dense);
        self.coded.extend_from_slice(&other.coded);
    }

    /// This matrix without the factors' columns that `other` has too.
    pub fn without_cells_of(&self, other: &Self) -> Self {
        let columns_of = |matrix: &Self, block: usize| {
            let cells = matrix.columns.iter().filter_map(|place| match place {
                Place::Cells(own, cells) if *own == block => Some(cells.clone()),
                _ => None,
            });
            cells.collected::<Vec<_>>()
        };
        let is_shared = |block: usize, own: &Coded| {
            let is_same = |theirs: &Coded| {
                (&own.codes, &own.multiplier) == (&theirs.codes, &theirs.multiplier)
            };
            (0..other.coded.len()).any(|k| {
                is_same(&other.coded[k]) && columns_of(self, block) == columns_of(other, k)
            })
        };
        let (mut rest, mut blocks) = (Self { coded: Vec::new(), ..self.clone() }, Vec::new());
        for (block, own) in self.coded.iter().enumerate() {
            blocks.push((!is_shared(block, own)).then_some(rest.coded.len()));
            rest.coded.extend(blocks[block].map(|_| own.clone()));
        }
        rest.columns.retain_mut(|place| match place {
            Place::Cells(block, _) => blocks[*block].map(|new| *block = new).is_some(),
            Place::Dense(_) => true,
        });
        rest
    }

    /// Whether a column is made of the very same data as one of `other`.
    pub fn shares_column(&self, column: usize, other: &Self, place: usize) -> bool {
        let are_same = |a: &[Numbers], b: &[Numbers]| {
            a.len() == b.len() && izip!(a, b).all(|(a, b)| a.as_ptr() == b.as_ptr())
        };
        match (&self.columns[column], &other.columns[place]) {
            (Place::Dense(a), Place::Dense(b)) => {
                let (a, b) = (&self.dense[*a], &other.dense[*b]);
                are_same(&a.factors, &b.factors) && a.lookup == b.lookup
            }
            (Place::Cells(a, own), Place::Cells(b, theirs)) => {
                let (a, b) = (&self.coded[*a], &other.coded[*b]);
                own == theirs
                    && a.codes == b.codes
                    && are_same(a.multiplier.as_slice(), b.multiplier.as_slice())
            }
            _ => false,
        }
    }

    /// These columns alone.
    pub fn select(&self, columns: &[usize]) -> Self {
        let mut chosen = Self {
            intercept: self.intercept && columns.first() == Some(&0),
            ..Self::empty(self.rows)
        };
        let mut blocks = vec![None; self.coded.len()];
        for &column in columns {
            match &self.columns[column] {
                Place::Dense(index) => chosen.push_dense(self.dense[*index].clone()),
                Place::Cells(block, cells) => {
                    let block = *blocks[*block].get_or_insert_with(|| {
                        chosen.coded.push(self.coded[*block].clone());
                        chosen.coded.len() - 1
                    });
                    chosen.columns.push(Place::Cells(block, cells.clone()));
                }
            }
        }
        chosen
    }

    /// Writes these rows of one column.
    pub fn fill(&self, column: usize, rows: Range<usize>, out: &mut [f64]) {
        match &self.columns[column] {
            Place::Dense(index) => self.dense[*index].fill(rows, 0.0, out),
            Place::Cells(block, cells) => {
                let Coded { codes, multiplier, .. } = &self.coded[*block];
                for (out, row) in out.iter_mut().zip(rows) {
                    let found = cells.binary_search_by_key(&(codes[row] as usize), |cell| cell.0);
                    *out = found.map_or(0.0, |at| {
                        cells[at].1 * multiplier.as_ref().map_or(1.0, |m| m[row])
                    });
                }
            }
        }
    }

    pub fn column(&self, column: usize) -> Vec<f64> {
        let mut values = vec![0.0; self.rows];
        self.fill(column, 0..self.rows, &mut values);
        values
    }

    /// The cross-products are factorised in full, but for those of the largest factor's columns.
    pub fn check_work(&self) -> Result<()> {
        if self.width() <= MOST_WHEN_WIDE {
            return Ok(());
        }
        let mut counts = vec![0; self.coded.len()];
        for place in &self.columns {
            if let Place::Cells(block, cells) = place {
                counts[*block] += usize::from(cells.len() == 1);
            }
        }
        let dense = self.width() - counts.into_iter().max().unwrap_or(0);
        let (cause, limit) = if self.width() > self.rows {
            (
                format!(
                    "there are more columns than rows, {} and {}, and those",
                    self.width(),
                    self.rows
                ),
                MOST_WHEN_WIDE,
            )
        } else {
            ("the columns".into(), usize::MAX)
        };
        let limit = limit.min((MOST_WORK / self.width() as f64).sqrt() as usize);
        check_columns(format!("{cause} outside the largest factor number"), dense, limit)?;
        check_room("the fit", (dense, self.width()), 8)
    }

    /// These rows, in this order.
    pub fn take(&self, rows: &[usize]) -> Self {
        let numbers = |all: &Numbers| rows.iter().map(|&row| all[row]).collect::<Numbers>();
        let codes =
            |all: &Arc<Vec<u32>>| Arc::new(rows.iter().map(|&row| all[row]).collect::<Vec<_>>());
        let dense = self.dense.iter().map(|own| Dense {
            factors: own.factors.iter().map(numbers).collected(),
            lookup: own.lookup.as_ref().map(|(own, values)| (codes(own), values.clone())),
        });
        let coded = self.coded.iter().map(|own| Coded {
            codes: codes(&own.codes),
            cells: own.cells,
            multiplier: own.multiplier.as_ref().map(numbers),
        });
        Self {
            rows: rows.len(),
            dense: dense.collected(),
            coded: coded.collected(),
            columns: self.columns.clone(),
            intercept: self.intercept,
        }
    }

    /// These rows, written out in full.
    pub fn block(&self, rows: Range<usize>) -> Mat<f64> {
        let mut dense = Mat::zeros(rows.len(), self.width());
        for column in 0..self.width() {
            self.fill(column, rows.clone(), dense.col_as_slice_mut(column));
        }
        dense
    }
}
