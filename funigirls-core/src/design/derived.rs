//! Designs made from another: with fewer rows, more columns, a constraint or a new response.

use std::sync::Arc;

use itertools::Itertools;

use super::sample::Weighting;
use super::{Dense, Encoded, Place, Sample};
use crate::data::Numbers;
use crate::formula::{Expansion, Expr};
use crate::runtime::items::Items;
use crate::{Error, Result};

impl Encoded {
    /// The design of other terms over the same rows.
    pub fn beside(&self, terms: &Expr) -> Result<Arc<Self>> {
        if terms.has_dot() {
            return Err(Error::term(terms, "has a `.`, which only the main formula may"));
        }
        let design = Self::new(self.sample.clone(), Arc::new(Expansion::new(None, terms, &[])?))?;
        design.expansion.refuse_blocks()?;
        super::check_dense(design.matrix.width()).map(|()| Arc::new(design))
    }

    /// The same columns without some rows of the data.
    pub fn replay_without(&self, rows: &[usize]) -> Result<Self> {
        self.replay(self.sample.without(rows, &self.expansion)?)
    }

    pub fn with_response(&self, values: Numbers) -> Self {
        Self { response: Arc::new(self.response.with_values(values)), ..self.clone() }
    }

    pub fn with_shared_response(&self, response: Arc<super::Response>) -> Self {
        Self { response, ..self.clone() }
    }

    /// One row in `every`, for a rough fit.
    pub fn thinned(&self, every: usize) -> Result<Arc<Self>> {
        let sample = &self.sample;
        let table = sample.table.take(
            &(0..sample.rows.len()).step_by(every).map(|row| sample.rows.original(row)).into_vec(),
        )?;
        let weighting = Weighting { deleted: Vec::new(), ..sample.weighting.clone() };
        self.replay(Arc::new(Sample::new(table, weighting, &[&self.expansion])?)).map(Arc::new)
    }

    /// This design with its factors coded as they are beside an intercept.
    pub fn with_intercept(self: &Arc<Self>) -> Result<Arc<Self>> {
        if self.expansion.intercept {
            return Ok(self.clone());
        }
        let expansion = Expansion { intercept: true, ..Expansion::clone(&self.expansion) };
        Self::new(self.sample.clone(), Arc::new(expansion)).map(Arc::new)
    }

    /// With one more column, which belongs to no term.
    pub fn with_column(&self, name: &str, values: Numbers) -> Self {
        let mut wider = Self {
            names: self.names.iter().cloned().chain([name.into()]).collected(),
            ..self.clone()
        };
        wider.matrix.push_dense(Dense::of(values));
        wider
    }

    /// The design in which each combination of the coefficients has its value, and `zeros` are
    /// zero. Each solves for one coefficient, whose column moves into the others and the offset,
    /// and is left as zeros.
    pub fn constrained(
        &self,
        mut combinations: Vec<(Vec<f64>, f64)>,
        zeros: &[usize],
    ) -> Result<Self> {
        let mut design = self.clone();
        let rows = self.matrix.rows;
        let mut offset = self.offset.as_deref().map_or(vec![0.0; rows], <[f64]>::to_vec);
        let largest =
            |weights: &[f64]| weights.iter().fold(0.0, |most: f64, weight| most.max(weight.abs()));
        let mut sizes = combinations.iter().map(|own| largest(&own.0)).into_vec();
        while let Some(((weights, value), size)) = combinations.pop().zip(sizes.pop()) {
            let pivot = weights.iter().position_max_by(|a, b| a.abs().total_cmp(&b.abs()));
            let Some(pivot) = pivot.filter(|&pivot| weights[pivot].abs() > 1e-10 * size) else {
                return Err(Error::Argument("the hypothesis repeats or contradicts itself".into()));
            };
            let column = design.matrix.column(pivot);
            add_multiple(&mut offset, value / weights[pivot], &column);
            for (j, weight) in weights.iter().enumerate().filter(|entry| *entry.1 != 0.0) {
                let mut moved = design.matrix.column(j);
                add_multiple(&mut moved, -weight / weights[pivot], &column);
                design.replace_column(j, moved);
            }
            for (other, its_value) in &mut combinations {
                let ratio = other[pivot] / weights[pivot];
                add_multiple(other, -ratio, &weights);
                (other[pivot], *its_value) = (0.0, *its_value - ratio * value);
            }
        }
        zeros.iter().for_each(|&column| design.replace_column(column, vec![0.0; rows]));
        Ok(Self { offset: Some(offset.into()), ..design })
    }

    fn replace_column(&mut self, column: usize, values: Vec<f64>) {
        self.matrix.intercept &= column > 0;
        self.matrix.columns[column] = Place::Dense(self.matrix.dense.len());
        self.matrix.dense.push(Dense::of(values.into()));
    }
}

fn add_multiple(sum: &mut [f64], multiple: f64, values: &[f64]) {
    sum.iter_mut().zip(values).for_each(|(sum, value)| *sum += multiple * value);
}
