//! The sums of a likelihood in several linear predictors.

use std::ops::Range;

use itertools::izip;

use super::Predictors;
use super::working::{RowTerms, packed};
use crate::engine::Quadratic;
use crate::linalg::{Gram, Merge, Precision, Total, View, sum, tabulate};
use crate::runtime::items::Items;

/// The terms of some rows, given their predictors. `None` if they are out of range.
pub(crate) type BlockTerms<'a> = dyn Fn(Range<usize>, &[Vec<f64>]) -> Option<RowTerms> + Sync + 'a;

impl Predictors {
    /// Sums what `terms` gives for each block of rows and its predictors.
    pub(crate) fn quadratic(&self, point: &[f64], terms: &BlockTerms) -> Option<Quadratic> {
        self.thinned_quadratic(point, terms, 1)
    }

    /// The same over one block of rows in every `stride`.
    pub(crate) fn thinned_quadratic(
        &self,
        point: &[f64],
        terms: &BlockTerms,
        stride: usize,
    ) -> Option<Quadratic> {
        let mut view = View::uncentred(&self.list.first()?.matrix);
        view.stride = stride;
        if self.are_alike {
            self.sum_alike(&view, point, terms)
        } else {
            self.sum_unlike(&view, point, terms)
        }
    }

    /// One cross-product for each pair of predictors.
    fn sum_alike(&self, view: &View, point: &[f64], terms: &BlockTerms) -> Option<Quadratic> {
        let (count, width) = (self.list.len(), view.matrix.width());
        let stored =
            self.list.iter().map(|own| view.spread(&point[own.columns.clone()])).into_vec();
        let sums = view.fold(
            || Sums::zero(view, packed(count, 0), count, 0),
            |sums, block, []| {
                let Some(Sums { grams, totals, others }) = sums else { return };
                let mut eta = vec![vec![0.0; block.rows.len()]; count];
                for (own, stored, eta) in izip!(&self.list, &stored, &mut eta) {
                    block.product(stored, own.offset.as_deref(), eta);
                }
                let Some(terms) = terms(block.rows.clone(), &eta) else { return *sums = None };
                others.deviance += sum(&terms.deviances);
                izip!(grams, &terms.information)
                    .for_each(|(gram, weights)| gram.add(block, weights));
                izip!(totals, &terms.scores)
                    .for_each(|(total, scores)| block.add_transposed(scores, &mut total.0));
            },
        )?;
        let grams = sums.grams.iter().map(|gram| gram.to_dense(view)).into_vec();
        let entry =
            |i: usize, j: usize| grams[packed(i / width, j / width)][(i % width, j % width)];
        Some(Quadratic {
            score: sums.totals.iter().flat_map(|total| view.gather(&total.0)).collected(),
            information: tabulate(self.width(), self.width(), entry),
            ..sums.others
        })
    }

    /// The first predictor keeps its structure, and the others' columns are written out.
    fn sum_unlike(&self, view: &View, point: &[f64], terms: &BlockTerms) -> Option<Quadratic> {
        let (main, others) = self.list.split_first()?;
        let width = main.columns.end;
        let (stored, extra) = (view.spread(&point[..width]), self.width() - width);
        let empty = || Sums::zero(view, 1, extra + 1, extra);
        let sums = view.fold(empty, |sums, block, [weighted, spare]| {
            let Some(Sums { grams, totals, others: own }) = sums else { return };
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
            grams[0].add(block, &terms.information[0]);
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
            sums.grams[0].to_dense(view),
            sums.totals.iter().map(|total| view.gather(&total.0)).into_vec(),
        );
        let information = tabulate(self.width(), self.width(), |i, j| {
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
}

fn multiply<'a>(a: &[f64], b: &[f64], out: &'a mut [f64]) -> &'a [f64] {
    izip!(&mut *out, a, b).for_each(|(out, a, b)| *out = a * b);
    out
}

struct Sums {
    grams: Vec<Gram>,
    /// Products of the first predictor's columns with vectors.
    totals: Vec<Total>,
    others: Quadratic,
}

impl Sums {
    fn zero(view: &View, grams: usize, totals: usize, others: usize) -> Option<Self> {
        Some(Self {
            grams: vec![Gram::new(view, Precision::Double); grams],
            totals: (0..totals).map(|_| Total(vec![0.0; view.stored_width()])).collected(),
            others: Quadratic::zero(others),
        })
    }
}

impl Merge for Sums {
    fn merge(&mut self, later: Self) {
        izip!(&mut self.grams, later.grams).for_each(|(gram, later)| gram.merge(later));
        izip!(&mut self.totals, later.totals).for_each(|(total, later)| total.merge(later));
        self.others.merge(later.others);
    }
}
