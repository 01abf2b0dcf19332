//! From the minimum at one penalty to that at the next.
//!
//! Each pass over the rows gives the score of every column, so no zero goes unchecked. The
//! information is kept for the blocks in play alone, and is formed again only when steps with it
//! stop closing in.

use itertools::{Itertools, izip};

use super::Columns;
use super::columns::Keep;
use super::local::Local;
use super::sketch::Sketch;
use super::standard::{Sizes, Standard, length};
use crate::linalg::{add_dots, advance, dot, long_dot};
use crate::model::glm::Glm;
use crate::runtime::items::Items;

/// Up to this many unknowns are all in play from the start.
const FEW: usize = 256;
/// Past this many, or far more than the rows, no information is kept.
const MANY: usize = 1500;

/// The unknowns, with half the mean deviance and its score there.
#[derive(Clone)]
pub(super) struct Evaluated {
    pub point: Vec<f64>,
    pub loss: f64,
    pub score: Vec<f64>,
    /// If some scores come from the sketch: the most that each can be wrong by, and each row's score.
    rough: Option<(Vec<f64>, Vec<f64>)>,
}

/// The end of a search, which may be a last small step past the point evaluated last.
pub(super) struct Minimum {
    pub point: Vec<f64>,
    pub deviance: f64,
    /// The steps taken, if they did not suffice.
    pub unfinished: Option<usize>,
}

pub(super) struct Solver<'a> {
    pub glm: Glm,
    pub columns: &'a Columns<'a>,
    pub standard: &'a Standard,
    pub base: Evaluated,
    /// The positions of all the blocks, and their columns.
    pub all: (Vec<usize>, Vec<usize>),
    /// Those of the blocks in play.
    playing: (Vec<usize>, Vec<usize>),
    /// For each column.
    is_playing: Vec<bool>,
    local: Local,
    /// Each row's information when that was last formed. It is empty if that is due.
    information: Vec<f64>,
    last: Option<Sizes>,
    /// With the columns that are not in it.
    sketch: Option<(Sketch, Vec<usize>)>,
}

impl<'a> Solver<'a> {
    /// `None` if the start is out of range.
    pub fn new(
        glm: Glm,
        columns: &'a Columns<'a>,
        standard: &'a Standard,
        point: Vec<f64>,
    ) -> Option<Self> {
        let blocks = (0..standard.blocks.len()).into_vec();
        let mut solver = Self {
            glm,
            columns,
            standard,
            base: Evaluated { point: Vec::new(), loss: 0.0, score: Vec::new(), rough: None },
            is_playing: vec![false; point.len()],
            all: (blocks.clone(), standard.columns_of(&blocks)),
            playing: Default::default(),
            local: Local::default(),
            information: Vec::new(),
            last: None,
            sketch: None,
        };
        solver.base = solver.evaluate(point)?;
        Some(solver)
    }

    pub fn evaluate(&self, point: Vec<f64>) -> Option<Evaluated> {
        let (b, unit) =
            (self.standard.coefficients(&self.all.0, &point), self.standard.total_weight.recip());
        let (mut pass, rough) = match &self.sketch {
            None => (self.columns.score(&self.glm, &b, &self.all.1, Keep::Nothing)?, None),
            Some((sketch, others)) => {
                let exact = others
                    .iter()
                    .filter(|&&j| !self.is_playing[j])
                    .chain(&self.playing.1)
                    .copied()
                    .into_vec();
                let (mut pass, mut errors) =
                    (self.columns.score(&self.glm, &b, &exact, Keep::Scores)?, vec![0.0; b.len()]);
                for (&j, own) in izip!(&sketch.columns, sketch.products(&pass.kept))
                    .filter(|own| !self.is_playing[*own.0])
                {
                    (pass.products[j], errors[j]) = own;
                }
                let rows = std::mem::take(&mut pass.kept);
                (pass, Some((errors, rows)))
            }
        };
        self.standard.carry(&self.all.0, &mut pass.products, unit);
        Some(Evaluated { point, loss: 0.5 * unit * pass.totals[0], score: pass.products, rough })
    }

    /// From now on, takes from a sketch the scores of very many columns that are not in play.
    pub fn sketch(&mut self) {
        let plain = |&block: &usize| {
            Some((
                self.standard.blocks[block].columns.start,
                self.standard.plain(self.columns, block)?.0,
            ))
        };
        let (sketched, others): (Vec<_>, Vec<_>) =
            self.all.0.iter().partition(|block| plain(block).is_some());
        if sketched.len() > 2 * FEW {
            self.sketch = Some((
                Sketch::new(sketched.iter().filter_map(plain).collected()),
                self.standard.columns_of(&others),
            ));
        }
    }

    /// Goes back to exact scores.
    pub fn unsketch(&mut self) {
        if self.sketch.take().is_some()
            && let Some(base) = self.evaluate(self.base.point.clone())
        {
            self.base = base;
        }
    }

    /// Makes exact each score that could be above this λα.
    fn sharpen(&mut self, lasso: f64) {
        let Evaluated { score, rough: Some((errors, rows)), .. } = &mut self.base else { return };
        let (total, unit) = (rows.iter().sum::<f64>(), self.standard.total_weight.recip());
        for (index, block) in self.standard.blocks.iter().enumerate() {
            let (j, Some((values, mean, scale))) =
                (block.columns.start, self.standard.plain(self.columns, index))
            else {
                continue;
            };
            if errors[j] > 0.0 && score[j].abs() + errors[j] * scale * unit >= lasso * block.pull {
                (score[j], errors[j]) =
                    ((long_dot(values, rows) - mean * total) * scale * unit, 0.0);
            }
        }
    }

    /// Goes on with another shape of the family.
    pub fn change(&mut self, glm: Glm) -> Option<()> {
        self.glm = glm;
        self.information.clear();
        self.evaluate(self.base.point.clone()).map(|base| self.base = base)
    }

    /// The least λα at which the penalised blocks stay at zero.
    pub fn threshold(&self) -> f64 {
        let penalised = self.standard.blocks.iter().filter(|block| block.pull > 0.0);
        penalised
            .map(|own| length(&self.base.score[own.columns.clone()]) / own.pull)
            .fold(0.0, f64::max)
    }

    fn is_quadratic(&self) -> bool {
        self.glm.family.functions.is_gaussian() && self.glm.link.0.is_identity()
    }

    /// Brings into play the blocks that this λα would not hold at zero. `None` if they are too many.
    fn admit(&mut self, lasso: f64) -> Option<()> {
        self.sharpen(lasso);
        let (standard, known) = (self.standard, self.playing.0.len());
        for (index, block) in standard.blocks.iter().enumerate() {
            let own = || block.columns.clone();
            let is_due = || {
                self.all.1.len() <= FEW
                    || length(&self.base.score[own()]) >= lasso * block.pull
                    || length(&self.base.point[own()]) > 0.0
            };
            if !self.is_playing[block.columns.start] && is_due() {
                self.is_playing[own()].fill(true);
                self.playing.0.push(index);
                self.playing.1.extend(own());
                self.local.add_block(block);
            }
        }
        let (blocks, chosen) = &self.playing;
        if chosen.len() > MANY.min(FEW + 2 * self.columns.design.matrix.rows) {
            return None;
        }
        if self.information.is_empty() {
            let b = standard.coefficients(blocks, &self.base.point);
            self.information = self.columns.score(&self.glm, &b, &[], Keep::Information)?.kept;
            self.local.set_information(standard.information(
                self.columns,
                blocks,
                &self.information,
            ));
        } else if blocks.len() > known {
            let each = || {
                let new = blocks[known..].iter().flat_map(|&block| {
                    standard.blocks[block].columns.clone().map(move |j| (block, j))
                });
                crate::runtime::parallel::map(new, |(block, j)| self.information_of(block, j))
                    .into_iter()
                    .collected()
            };
            let rows = self.plain_information(known).or_else(each)?;
            self.local.extend_information(rows);
        }
        Some(())
    }

    /// That of the blocks after the `known` ones with all those in play, which are read just once.
    /// `None` unless all are plain columns or the intercept.
    fn plain_information(&self, known: usize) -> Option<Vec<Vec<f64>>> {
        let ones = usize::from(self.columns.design.matrix.intercept);
        let all: Vec<_> = self.playing.0[ones..]
            .iter()
            .map(|&block| self.standard.plain(self.columns, block))
            .collected::<Option<_>>()?;
        let unit = self.standard.total_weight.recip();
        let weighted = |&(values, mean, scale): &(&[f64], f64, f64)| {
            izip!(values, &self.information)
                .map(|(x, w)| (x - mean) * w * scale * unit)
                .collect_vec()
        };
        let mut rows = Vec::new();
        for some in all[known.checked_sub(ones)?..].chunks(16) {
            let vectors = some.iter().map(weighted).into_vec();
            let (slices, totals): (Vec<&[f64]>, Vec<f64>) =
                vectors.iter().map(|own| (&own[..], own.iter().sum::<f64>())).unzipped();
            let mut products = vec![0.0; all.len() * some.len()];
            let tasks = izip!(all.chunks(128), products.chunks_mut(128 * some.len()));
            crate::runtime::parallel::map(tasks, |(columns, out)| {
                izip!(columns, out.chunks_mut(slices.len()))
                    .for_each(|(own, out)| add_dots(&slices, 0, own.0, out));
            });
            rows.extend(totals.iter().enumerate().map(|(k, &total)| {
                let others = izip!(&all, products[k..].iter().step_by(some.len()))
                    .map(|(own, sum)| (sum - own.1 * total) * own.2);
                std::iter::repeat_n(total, ones).chain(others).collect_vec()
            }));
        }
        Some(rows)
    }

    /// That of one unknown with all those in play.
    fn information_of(&self, block: usize, unknown: usize) -> Option<Vec<f64>> {
        let mut unit = vec![0.0; self.base.point.len()];
        unit[unknown] = 1.0;
        let (b, (blocks, chosen)) = (self.standard.coefficients(&[block], &unit), &self.playing);
        let mut pass = self.columns.pass(&b, None, chosen, Keep::Nothing, &|rows, work| {
            izip!(&mut *work.terms.scores, &*work.eta, &self.information[rows])
                .for_each(|(out, x, w)| *out = x * w);
            Some([0.0; 3])
        })?;
        self.standard.carry(blocks, &mut pass.products, self.standard.total_weight.recip());
        Some(self.gather(&pass.products))
    }

    fn gather(&self, all: &[f64]) -> Vec<f64> {
        self.playing.1.iter().map(|&j| all[j]).collect()
    }

    fn spread(&self, own: &[f64]) -> Vec<f64> {
        let mut all = vec![0.0; self.base.point.len()];
        izip!(&self.playing.1, own).for_each(|(&j, &own)| all[j] = own);
        all
    }

    /// It ends with a step that changes the mean deviance by less than `tolerance` times `scale`.
    /// `None` if too many unknowns are in play.
    pub fn minimise(&mut self, sizes: Sizes, tolerance: f64, scale: f64) -> Option<Minimum> {
        // Scores seldom rise much faster than the penalty falls (Tibshirani and others, 2012).
        let last = self.last.replace(sizes).map_or(sizes.lasso, |last| last.lasso);
        let (mut lasso, mut before) =
            (sizes.lasso - 0.5 * (last - sizes.lasso).clamp(0.0, 0.1 * sizes.lasso), f64::INFINITY);
        for turn in 0..self.glm.control.max_iterations {
            self.admit(std::mem::replace(&mut lasso, sizes.lasso))?;
            let (from, score) = (self.gather(&self.base.point), self.gather(&self.base.score));
            let target = self.local.minimise(sizes, from.clone(), score.clone(), 1e-24 * scale);
            let step = advance(&target, &from, -1.0);
            let (decrement, is_whole) =
                (dot(&step, &self.local.times(&step)), self.playing.1.len() == self.all.1.len());
            let loss = self.base.loss - dot(&score, &step) + 0.5 * decrement;
            let is_exact = self.is_quadratic()
                && is_whole
                && tolerance > 1e-12
                && loss > 1e-6 * self.base.loss;
            let is_stalled = decrement < 1e-15 * scale && decrement > 0.25 * before;
            if is_exact
                || is_stalled
                || decrement <= tolerance * scale * if turn == 0 { 1e-4 } else { 1.0 }
            {
                let deviance = 2.0 * loss.max(0.0) * self.standard.total_weight;
                return Some(Minimum { point: self.spread(&target), deviance, unfinished: None });
            }
            let level =
                (self.base.loss + self.local.penalty(sizes, &from)) * (1.0 + 1e-12) + 1e-15 * scale;
            let trial = |halvings: i32| {
                let own = if halvings == 0 {
                    target.clone()
                } else {
                    advance(&from, &step, 0.5_f64.powi(halvings))
                };
                let there = self.evaluate(self.spread(&own))?;
                (there.loss + self.local.penalty(sizes, &own) <= level).then_some((halvings, there))
            };
            let Some((halvings, there)) = (0..50).find_map(trial) else { break };
            let fall = advance(&score, &self.gather(&there.score), -1.0);
            self.base = there;
            match self.is_quadratic() {
                true => {}
                // Expected information can be so far from the curvature that only learning helps.
                _ if is_whole && turn >= 12 => {
                    self.local.learn(&advance(&self.gather(&self.base.point), &from, -1.0), &fall)
                }
                _ if halvings > 0 || decrement > 0.02 * before => self.information.clear(),
                _ if is_whole && decrement > 1e-14 * scale => self.local.learn(&step, &fall),
                _ => {}
            }
            before = decrement;
        }
        Some(self.ended(Some(self.glm.control.max_iterations)))
    }

    pub fn ended(&self, unfinished: Option<usize>) -> Minimum {
        Minimum {
            point: self.base.point.clone(),
            deviance: 2.0 * self.base.loss * self.standard.total_weight,
            unfinished,
        }
    }
}
