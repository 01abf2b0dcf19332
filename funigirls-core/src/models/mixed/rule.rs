//! How a fit with blocks predicts, in a form that can be saved.

use std::any::Any;
use std::sync::Arc;

use itertools::{Itertools, izip};

use crate::data::{Buffer, Data, Frame, Name};
use crate::design::{Learnt, Rows, levels_in};
use crate::formula::{Expr, Term, crossed};
use crate::linalg::{add_multiples, long_dot, tabulate, times};
use crate::link::Link;
use crate::model::Interval;
use crate::model::prediction::{Linear, MeanRule, RuleKind, Signature};
use crate::model::working::packed;
use crate::models::smooth::{Basis, Curve};
use crate::numeric::distribution::critical_value;
use crate::runtime::items::Items;
use crate::{Error, Result};

/// What stands for the infinite effect of a level, so that it can be written down.
pub(super) const INFINITE: f64 = 1e300;

/// The effects of one grouping. An input is the position of a predictor that is just one column.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Effects {
    pub grouping: Vec<Expr>,
    pub is_random: bool,
    pub levels: Arc<[Name]>,
    pub inputs: Vec<usize>,
    /// Level by level, one for each input.
    pub values: Vec<f64>,
}

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Smooth {
    pub curve: Curve,
    pub inputs: Vec<usize>,
    pub by: Option<usize>,
    pub coefficients: Vec<f64>,
}

#[derive(Clone, Debug, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Blocks {
    pub effects: Vec<Effects>,
    pub smooths: Vec<Smooth>,
    /// The lower triangle of that of the formula's coefficients and then the smooths', if it is known.
    pub covariance: Option<Vec<f64>>,
    pub df: Option<f64>,
}

/// What a prediction makes of random effects.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Groups {
    Seen,
    /// Those of a group that the fit never saw are zero.
    Any,
    Ignored,
}

#[derive(Clone)]
pub(crate) struct BlockRule {
    link: Link,
    pub blocks: Arc<Blocks>,
    pub bases: Vec<Arc<dyn Basis>>,
    groups: Groups,
    variables: Vec<Expr>,
}

impl Effects {
    /// The grouping as a variable.
    pub fn factor(&self) -> Learnt {
        let parts = self
            .grouping
            .iter()
            .map(|own| (None, own.clone()))
            .chain([(Some("sep"), Expr::text(":"))]);
        let expr = if let [only] = &self.grouping[..] {
            only.clone()
        } else {
            Expr::call("interaction", parts.collected())
        };
        Learnt::of_levels(expr, self.levels.clone())
    }
}

impl Smooth {
    pub fn columns(&self, inputs: &[Vec<f64>], bases: &[Arc<dyn Basis>]) -> Result<Vec<Buffer>> {
        let mut columns =
            self.curve.evaluate(&self.inputs.iter().map(|&k| &inputs[k][..]).into_vec(), bases)?;
        for (column, by) in columns.iter_mut().filter_map(|own| Some((own, &inputs[self.by?]))) {
            izip!(column.values_mut(), by).for_each(|(own, by)| *own *= by);
        }
        Ok(columns)
    }
}

impl BlockRule {
    pub fn of(rule: &dyn MeanRule) -> Option<&Self> {
        rule.as_any()?.downcast_ref()
    }

    /// `None` if the blocks do not hold together.
    pub fn new(link: Link, blocks: Arc<Blocks>, bases: Vec<Arc<dyn Basis>>) -> Option<Self> {
        let is_whole = blocks.effects.iter().all(|own| {
            own.values.len() == own.levels.len() * own.inputs.len()
                && own.grouping.iter().all(|own| own.check_value().is_ok())
        }) && blocks
            .smooths
            .iter()
            .all(|own| own.coefficients.len() == own.curve.width() && !own.inputs.is_empty())
            && blocks.df.is_none_or(|df| df > 0.0);
        is_whole.then(|| {
            Self { link, blocks, bases, groups: Groups::Seen, variables: Vec::new() }
                .with(Groups::Seen)
        })
    }

    pub(super) fn with(&self, groups: Groups) -> Self {
        let used =
            self.blocks.effects.iter().filter(|own| !own.is_random || groups != Groups::Ignored);
        Self {
            variables: used.flat_map(|own| own.grouping.clone()).collected(),
            groups,
            ..self.clone()
        }
    }

    pub fn with_basis(&self, basis: Arc<dyn Basis>) -> Self {
        Self { bases: [vec![basis], self.bases.clone()].concat(), ..self.clone() }
    }

    pub fn blocks(&self) -> Arc<Blocks> {
        self.blocks.clone()
    }

    pub(super) fn predictor(
        &self,
        inputs: &[Vec<f64>],
        table: &Frame,
        rows: &Rows,
    ) -> Result<Vec<f64>> {
        let mut eta = inputs[0].clone();
        for smooth in &self.blocks.smooths {
            let columns = smooth.columns(inputs, &self.bases)?;
            add_multiples(
                &izip!(&smooth.coefficients, &columns).map(|(&b, own)| (b, &own[..])).into_vec(),
                0,
                &mut eta,
            );
        }
        for effects in self
            .blocks
            .effects
            .iter()
            .filter(|own| !own.is_random || self.groups != Groups::Ignored)
        {
            let (found, places) = (
                levels_in(table, rows, &effects.grouping)?,
                indexmap::IndexSet::<_>::from_iter(effects.levels.iter()),
            );
            let places = found.levels.iter().map(|level| places.get_index_of(level)).into_vec();
            for (row, &code) in found.codes.iter().enumerate() {
                match places[code as usize] {
                    Some(level) => {
                        eta[row] +=
                            izip!(&effects.inputs, &effects.values[level * effects.inputs.len()..])
                                .map(|(&k, b)| inputs[k][row] * b)
                                .sum::<f64>()
                    }
                    None if effects.is_random && self.groups == Groups::Any => {}
                    None => {
                        let (factor, level) = (
                            crossed(&effects.grouping).label().to_string(),
                            found.levels[code as usize].to_string(),
                        );
                        return Err(Error::UnseenLevel {
                            factor,
                            level,
                            row: rows.original(row) + 1,
                        });
                    }
                }
            }
        }
        Ok(eta)
    }

    /// Intervals for the means without random effects, made on the link's scale and carried over.
    pub fn intervals<R: Sync, D: Data<R> + ?Sized>(
        &self,
        predictors: &[Linear],
        reader: &Term<R>,
        data: &D,
        level: f64,
    ) -> Result<Vec<Option<Interval>>> {
        let lacking = || {
            Error::Fit("this fit has no covariance of all its coefficients, as one with absorbed factors has not".into())
        };
        let (rule, critical) = (self.with(Groups::Ignored), critical_value(level, self.blocks.df)?);
        let (table, rows, inputs) = <dyn MeanRule>::predictors_in(&rule, predictors, reader, data)?;
        let (eta, matrix) = (
            rule.predictor(&inputs, &table, &rows)?,
            predictors[0].recipe.encode(&table, rows.clone())?.0.matrix,
        );
        let smooths: Vec<_> = self
            .blocks
            .smooths
            .iter()
            .map(|own| own.columns(&inputs, &self.bases))
            .flatten_ok()
            .try_collected()?;
        let size = matrix.width() + smooths.len();
        let lower = self
            .blocks
            .covariance
            .as_ref()
            .filter(|own| own.len() == packed(size, 0))
            .ok_or_else(lacking)?;
        let (covariance, mut x) =
            (tabulate(size, size, |i, j| lower[packed(i, j)]), vec![0.0; size]);
        let interval = |row: usize| {
            (0..matrix.width()).for_each(|j| matrix.fill(j, row..row + 1, &mut x[j..=j]));
            izip!(&mut x[matrix.width()..], &smooths).for_each(|(out, own)| *out = own[row]);
            let half = critical * long_dot(&times(&covariance, &x), &x).max(0.0).sqrt();
            let interval =
                Interval::around(eta[row], half).map(|end| self.link.0.inverse(end).0.value());
            (interval.lower..=interval.upper)
                .contains(&self.link.0.inverse(eta[row]).0.value())
                .then_some(interval)
        };
        Ok(rows.spread((0..rows.len()).map(interval).collected(), None))
    }
}

impl MeanRule for BlockRule {
    fn link(&self) -> Option<Link> {
        Some(self.link.clone())
    }

    fn n_predictors(&self) -> usize {
        let of_smooths =
            self.blocks.smooths.iter().flat_map(|own| own.inputs.iter().chain(&own.by));
        self.blocks
            .effects
            .iter()
            .flat_map(|own| &own.inputs)
            .chain(of_smooths)
            .max()
            .map_or(1, |last| last.saturating_add(1))
    }

    fn apply(&self, inputs: &[Vec<f64>], table: &Frame, rows: &Rows) -> Result<Vec<f64>> {
        Ok(self
            .predictor(inputs, table, rows)?
            .into_iter()
            .map(|eta| self.link.0.inverse(eta).0.value())
            .collected())
    }

    fn signature(&self) -> Signature {
        Signature { kind: RuleKind::Blocks, ..self.link.rule().signature() }
    }

    fn variables(&self) -> &[Expr] {
        &self.variables
    }

    fn as_any(&self) -> Option<&dyn Any> {
        Some(self)
    }
}
