//! Passes over a design of which few coefficients are not zero.

use std::ops::Range;
use std::sync::Arc;

use itertools::{Itertools, izip};

use crate::design::{Encoded, Matrix};
use crate::linalg::{Total, View, add_dots, add_multiples};
use crate::model::glm::{Glm, RowModel, WORK, Work};
use crate::runtime::items::Items;
use crate::runtime::parallel;

/// Threads share a block's columns once each has this many.
const COLUMNS_A_TASK: usize = 512;

/// A design, with its plain columns apart from the rest. Coefficients are of its columns less
/// `shifts`.
pub(crate) struct Columns<'a> {
    pub design: &'a Encoded,
    pub shifts: Arc<[f64]>,
    pub(super) plain: Vec<Option<&'a [f64]>>,
    others: Vec<usize>,
    rest: Matrix,
}

/// What a pass found.
pub(super) struct Pass {
    /// The deviance and Pearson's χ².
    pub totals: [f64; 2],
    /// For each column. It is zero for a plain one that was not wanted.
    pub products: Vec<f64>,
    /// What was to be kept of each row.
    pub kept: Vec<f64>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Keep {
    Nothing,
    Scores,
    Information,
}

/// Turns a block's predictor into scores, and gives its totals.
type Fill<'a> = dyn Fn(Range<usize>, &mut Work) -> Option<[f64; 3]> + Sync + 'a;

impl<'a> Columns<'a> {
    pub fn new(design: &'a Encoded, shifts: Arc<[f64]>) -> Self {
        let view = View::with_shifts(&design.matrix, shifts.clone());
        let plain = (0..design.matrix.width()).map(|j| view.plain_column(j)).into_vec();
        let others = plain.iter().positions(Option::is_none).into_vec();
        Self { design, shifts, plain, rest: design.matrix.select(&others), others }
    }

    /// The products of the `wanted` columns with the scores that `fill` makes of `offset + Xb`.
    pub(super) fn pass(
        &self,
        b: &[f64],
        offset: Option<&[f64]>,
        wanted: &[usize],
        keep: Keep,
        fill: &Fill,
    ) -> Option<Pass> {
        let view =
            View::with_shifts(&self.rest, self.others.iter().map(|&j| self.shifts[j]).collected());
        let stored = view.spread(&self.others.iter().map(|&j| b[j]).into_vec());
        let used = izip!(b, &self.plain)
            .filter(|own| *own.0 != 0.0)
            .filter_map(|(&b, &x)| Some((b, x?)))
            .into_vec();
        let (places, plain): (Vec<usize>, Vec<&[f64]>) =
            wanted.iter().filter_map(|&j| Some((j, self.plain[j]?))).unzip();
        let empty = || Some((Total(vec![0.0; 2 + view.stored_width() + plain.len()]), Vec::new()));
        let (Total(sums), kept) = view.fold::<_, WORK>(empty, |all, block, columns| {
            let Some((Total(sums), kept)) = all else { return };
            let (mut work, start) = (Work::new(columns), block.rows.start);
            block.product(&stored, offset, work.eta);
            add_multiples(&used, start, work.eta);
            let Some(totals) = fill(block.rows.clone(), &mut work) else { return *all = None };
            (sums[0], sums[1]) = (sums[0] + totals[0], sums[1] + totals[1]);
            let ((of_rest, of_plain), scores) =
                (sums[2..].split_at_mut(view.stored_width()), &*work.terms.scores);
            block.add_transposed(scores, of_rest);
            let tasks = izip!(plain.chunks(COLUMNS_A_TASK), of_plain.chunks_mut(COLUMNS_A_TASK));
            parallel::map(tasks, |(columns, out)| add_dots(columns, start, scores, out));
            if keep != Keep::Nothing {
                kept.extend_from_slice(if keep == Keep::Scores {
                    scores
                } else {
                    work.terms.information
                });
            }
        })?;
        let (mut products, (of_rest, of_plain)) =
            (vec![0.0; b.len()], sums[2..].split_at(view.stored_width()));
        izip!(&self.others, view.gather(of_rest)).for_each(|(&j, sum)| products[j] = sum);
        izip!(places, of_plain).for_each(|(j, &sum)| products[j] = sum);
        Some(Pass { totals: [sums[0], sums[1]], products, kept })
    }

    /// The same for a GLM's own scores. `None` if some mean is out of range.
    pub(super) fn score(&self, glm: &Glm, b: &[f64], wanted: &[usize], keep: Keep) -> Option<Pass> {
        let (model, arch) = (RowModel::new(glm, &self.design.response), pulp::Arch::new());
        self.pass(b, self.design.offset.as_deref(), wanted, keep, &|rows, work| {
            model.evaluate(arch, rows, work)
        })
    }

    /// The deviance and Pearson's χ², which are infinite if some mean is out of range.
    pub fn totals(&self, glm: &Glm, b: &[f64]) -> [f64; 2] {
        self.score(glm, b, &[], Keep::Nothing).map_or([f64::INFINITY; 2], |pass| pass.totals)
    }

    pub fn predictor(&self, b: &[f64]) -> Vec<f64> {
        let pass = self.pass(b, self.design.offset.as_deref(), &[], Keep::Scores, &|_, work| {
            work.terms.scores.copy_from_slice(work.eta);
            Some([0.0; 3])
        });
        pass.map_or(Vec::new(), |pass| pass.kept)
    }
}
