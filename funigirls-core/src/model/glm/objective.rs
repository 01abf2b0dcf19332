//! A GLM as the engine sees it: one fused pass over the rows gives deviance, score and information.

use std::sync::Arc;

use itertools::{Itertools, izip};
use qd::Quad;

use super::barrier::Barrier;
use super::rows::{RowModel, WORK, Work};
use crate::engine::{Curvature, Evaluation, Objective};
use crate::linalg::{Block, Factor, Gram, Merge, Precision, View, least, vectorised};

/// Double precision keeps about nine digits of the covariance down to this pivot.
const LEAST_PIVOT: f64 = 1e-7;
/// A small problem can afford twelve.
const LEAST_PIVOT_WHEN_SMALL: f64 = 1e-3;
const SMALL: usize = 100_000;

/// The sums over some rows.
pub(super) struct Sums {
    /// The deviance, Pearson's χ² and the sensitivity. `None` once a mean is out of range.
    pub totals: Option<[f64; 3]>,
    score: Vec<f64>,
    exact_score: Vec<Quad>,
    pub gram: Option<Gram>,
    /// Whether every row's information was the same multiple of its weight as was expected.
    pub steady: bool,
    least_information: f64,
}

impl Merge for Sums {
    fn merge(&mut self, later: Self) {
        self.add_totals(later.totals);
        self.score.iter_mut().zip(later.score).for_each(|(sum, later)| *sum += later);
        self.exact_score
            .iter_mut()
            .zip(later.exact_score)
            .for_each(|(sum, later)| *sum = sum.add_accurate(later));
        if let (Some(gram), Some(later)) = (&mut self.gram, later.gram) {
            gram.merge(later);
        }
        self.steady &= later.steady;
        self.least_information = self.least_information.min(later.least_information);
    }
}

impl Sums {
    fn add_totals(&mut self, more: Option<[f64; 3]>) {
        self.totals = self
            .totals
            .zip(more)
            .map(|(totals, more)| std::array::from_fn(|k| totals[k] + more[k]));
    }

    pub fn score(&self, view: &View) -> Vec<f64> {
        if self.exact_score.is_empty() {
            view.gather(&self.score)
        } else {
            view.gather(&self.exact_score.iter().map(|sum| sum.0).collect_vec())
        }
    }
}

/// Information that is the same at every point, as for a gamma model with the log link.
#[derive(Clone)]
pub(super) struct Steady {
    /// Each row's information over its weight.
    pub ratio: f64,
    pub factor: Option<Arc<Factor>>,
}

#[derive(Clone)]
pub(crate) struct Problem<'a> {
    pub view: View<'a>,
    pub rows: RowModel<'a>,
    pub offset: Option<&'a [f64]>,
    /// Columns whose coefficients stay as they are, in order.
    pub held: Vec<usize>,
    pub(super) precision: Precision,
    pub(super) steady: Option<Steady>,
    pub(super) barrier: Option<Barrier>,
    /// The least that any row had at the point evaluated last.
    pub(super) least_information: f64,
    pub(super) is_convex: bool,

    /// Whether single precision has failed to steer.
    needs_double: bool,
}

impl<'a> Problem<'a> {
    pub fn new(view: View<'a>, rows: RowModel<'a>, offset: Option<&'a [f64]>) -> Self {
        Self {
            view,
            rows,
            offset,
            held: Vec::new(),
            precision: Precision::Double,
            steady: None,
            barrier: None,
            least_information: 0.0,
            is_convex: false,

            needs_double: false,
        }
    }

    /// Sums the scores, and perhaps the information, that `fill` leaves in each block's work.
    pub(super) fn pass(
        &self,
        curvature: Curvature,
        fill: impl Fn(&mut Block, &mut Work) -> Option<[f64; 3]> + Sync,
    ) -> Option<Sums> {
        let (width, exact) = (self.view.stored_width(), self.precision == Precision::Exact);
        let empty = || Sums {
            totals: Some([0.0; 3]),
            score: vec![0.0; if exact { 0 } else { width }],
            exact_score: vec![Quad::ZERO; if exact { width } else { 0 }],
            gram: (curvature != Curvature::Reuse).then(|| Gram::new(&self.view, self.precision)),
            steady: self.steady.is_some(),
            least_information: f64::INFINITY,
        };
        let sums = self.view.fold::<_, WORK>(empty, |sums, block, columns| {
            let mut work = Work::new(columns);
            let totals = sums.totals.and_then(|_| fill(block, &mut work));
            sums.add_totals(totals);
            if totals.is_none() {
                return;
            }
            if exact {
                block.add_exact_transposed(work.terms.scores, &mut sums.exact_score);
            } else {
                block.add_transposed(work.terms.scores, &mut sums.score);
            }
            match &mut sums.gram {
                Some(gram) if curvature == Curvature::Rough => {
                    gram.add_roughly(block, work.terms.information)
                }
                Some(gram) => gram.add(block, work.terms.information),
                None => {}
            }
            sums.steady = sums.steady && self.is_steady(block, work.terms.information);
            sums.least_information = sums.least_information.min(least(work.terms.information));
        });
        (sums.totals.is_some() && sums.gram.as_ref().is_none_or(Gram::is_finite)).then_some(sums)
    }

    fn is_steady(&self, block: &Block, information: &[f64]) -> bool {
        let ratio = self.steady.as_ref().map_or(f64::NAN, |steady| steady.ratio);
        let near = |information: f64, weight: f64| {
            (information - ratio * weight).abs() <= 8.0 * f64::EPSILON * information
        };
        vectorised(
            self.view.arch,
            #[inline(always)]
            || match self.rows.weights {
                Some(weights) => information
                    .iter()
                    .zip(block.of(weights))
                    .fold(true, |all, (&i, &w)| all & near(i, w)),
                None => information.iter().fold(true, |all, &i| all & near(i, 1.0)),
            },
        )
    }

    /// The factor, unless the present precision is too low to trust it.
    pub(super) fn factor(&self, gram: &Gram) -> Option<Factor> {
        let matrix = self.view.matrix;
        let is_small = matrix.rows * matrix.width().pow(2) <= SMALL;
        let least = if is_small { LEAST_PIVOT_WHEN_SMALL } else { LEAST_PIVOT };
        Factor::new(&self.view, gram, &self.held)
            .filter(|factor| self.precision == Precision::Exact || factor.least_pivot >= least)
    }

    /// Goes back to double precision if that is enough for the columns that remain.
    pub(super) fn relax_precision(&mut self, factor: &Factor) {
        if factor.least_pivot >= LEAST_PIVOT_WHEN_SMALL {
            self.precision = Precision::Double;
        }
    }

    /// Fills a block's work at these coefficients, which are in stored coordinates.
    pub fn fill(&self, stored: &[f64], block: &mut Block, work: &mut Work) -> Option<[f64; 3]> {
        if self.precision == Precision::Double {
            block.product(stored, self.offset, work.eta);
            return self.rows.evaluate(self.view.arch, block.rows.clone(), work);
        }
        block.exact_product(stored, self.offset, work.eta, work.spare);
        let totals = self.rows.evaluate(self.view.arch, block.rows.clone(), work)?;
        // To first order, the score as if η had not been rounded.
        for (score, information, low) in
            itertools::izip!(&mut *work.terms.scores, &*work.terms.information, &*work.spare)
        {
            *score -= information * low;
        }
        Some(totals)
    }

    pub(super) fn sums_at(&self, point: &[f64], curvature: Curvature) -> Option<Sums> {
        let stored = self.view.spread(point);
        self.pass(curvature, |block, work| {
            let mut totals = self.fill(&stored, block, work)?;
            if curvature == Curvature::Observed {
                self.rows.observe(self.view.arch, work);
            }
            totals[0] += self.barrier.as_ref().map_or(0.0, |barrier| barrier.add(work));
            Some(totals)
        })
    }
}

impl Objective for Problem<'_> {
    /// Pearson's χ².
    type Extra = f64;

    fn evaluate(&mut self, point: &[f64], wanted: Curvature) -> Option<Evaluation<f64>> {
        let known = self
            .steady
            .as_ref()
            .and_then(|steady| steady.factor.clone())
            .filter(|_| wanted != Curvature::Observed);
        let curvature = match wanted {
            _ if known.is_some() => Curvature::Reuse,
            // Information that will never change is best formed at once.
            Curvature::Reuse if self.steady.is_some() => Curvature::Expected,
            _ => wanted,
        };
        let sums = self.sums_at(point, curvature);
        let factor = sums.as_ref().and_then(|own| Some(self.factor(own.gram.as_ref()?)));
        let is_clear =
            |own: &Factor| own.least_pivot > LEAST_PIVOT_WHEN_SMALL && own.rank() == self.rank();
        if curvature == Curvature::Rough
            && !factor.as_ref().is_some_and(|own| own.as_ref().is_some_and(is_clear))
        {
            self.needs_double = true;
            return self.evaluate(point, Curvature::Expected);
        }
        let sums = sums?;
        if !sums.steady
            && curvature != Curvature::Observed
            && self.steady.take().is_some()
            && known.is_some()
        {
            return self.evaluate(point, wanted);
        }
        let information = match factor {
            None => known.map(|factor| (Curvature::Expected, factor)),
            Some(Some(factor)) => Some((curvature, Arc::new(factor))),
            Some(None) if curvature == Curvature::Observed => {
                return self.evaluate(point, Curvature::Expected);
            }
            Some(None) if self.precision == Precision::Exact => return None,
            Some(None) => {
                self.precision = Precision::Exact;
                return self.evaluate(point, wanted);
            }
        };
        if let (Some(steady), Some((Curvature::Expected, factor))) =
            (&mut self.steady, &information)
        {
            steady.factor = Some(factor.clone());
        }
        let [deviance, pearson, sensitivity] = sums.totals?;
        self.least_information = sums.least_information;
        Some(Evaluation {
            deviance,
            score: sums.score(&self.view),
            information,
            sensitivity,
            extra: pearson,
        })
    }

    fn information_cost(&self) -> f64 {
        // In rough cycles a row, as measured on the benchmark's workloads.
        let matrix = self.view.matrix;
        let (dense, coded) = (matrix.dense.len() as f64, matrix.coded.len() as f64);
        let without = 16.0 + 1.2 * dense + 4.0 * coded;
        let factorising = (matrix.width().min(1000) as f64).powi(3) / (24.0 * matrix.rows as f64)
            + 3000.0 / matrix.rows as f64;
        let with = dense * dense / 12.0 + coded * (coded + dense / 4.0 + 3.0) + factorising;
        1.0 + if self.precision == Precision::Exact { 4.0 } else { 1.0 } * with / without
    }

    fn steering(&self) -> Curvature {
        let is_worth_it = self.view.matrix.dense.len() >= 16 && self.view.matrix.rows >= 10_000;
        let is_safe = !self.needs_double
            && self.precision == Precision::Double
            && self.steady.is_none()
            && self.is_convex;
        if is_worth_it && is_safe { Curvature::Rough } else { Curvature::Expected }
    }

    fn is_convex(&self) -> bool {
        self.is_convex
    }

    fn rank(&self) -> usize {
        self.view.matrix.width() - self.held.len()
    }

    fn unit(&self) -> f64 {
        self.rows.mean_weight
    }

    /// Whether a step that hardly changes the deviance still moves rows whose responses no finite
    /// predictor reaches, and moves no others. Such a step is itself a separating direction.
    fn escapes(&self, _: &[f64], point: &[f64], step: &[f64], decrement: f64) -> bool {
        const LEAST_MOVE: f64 = 1e-3;
        // The decrement is the sum of each row's information times its move squared, so most fits
        // are cleared without a pass. The hundredfold margin allows for reused information.
        let cannot_move = self.least_information * LEAST_MOVE.powi(2) > 100.0 * decrement;
        if cannot_move || self.view.stride > 1 {
            return false;
        }
        let mut targets = self.rows.responses.to_vec();
        self.rows.link.link_all(self.view.arch, &mut targets);
        if crate::data::Numbers::all_finite(&targets) {
            return false;
        }
        let (eta, moves) = (self.view.product(point, self.offset), self.view.product(step, None));
        let (mut outward, mut elsewhere) = (0.0_f64, 0.0_f64);
        for (eta, moved, target) in izip!(eta, moves, targets) {
            if target.is_finite() {
                elsewhere = elsewhere.max(moved.abs());
            } else if moved.abs() > LEAST_MOVE * eta.abs().max(1.0) {
                outward = outward.max(moved.abs());
            }
        }
        outward > 1e4 * elsewhere
    }
}
