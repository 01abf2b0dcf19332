//! Margins as a table, and the comparisons between its rows.

use std::ops::Deref;
use std::sync::{Arc, Mutex, PoisonError};

use itertools::Itertools;

use super::quantity::{Quantity, Uncertainty};
use crate::link::Link;
use crate::model::{Estimate, Interval};
use crate::numeric::distribution::critical_value;
use crate::numeric::range::{range_quantile, range_tail};
use crate::runtime::distinct::Distinct;
use crate::runtime::items::Items;
use crate::runtime::order::Order;
use crate::{Error, Result};

const MOST_PAIRS: usize = 20_000;

/// How p-values and intervals allow for there being many comparisons.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Adjustment {
    /// By the studentised range.
    Tukey,
    /// By Holm's steps, with Bonferroni's intervals.
    Holm,
    /// Not at all.
    Unadjusted,
}

#[derive(Clone, Debug)]
enum Ends {
    /// Those of one among so many.
    Shared(usize),
    /// Those of a pair among some means.
    Range(Arc<Family>),
    /// Made on the scale of the link, and carried over.
    Linked(Link, Estimate, Quantity),
}

#[derive(Debug)]
struct Family {
    means: usize,
    /// The last level and degrees of freedom, and their quantile, which is slow to find.
    last: Mutex<(f64, Option<f64>, Option<f64>)>,
}

impl Family {
    fn quantile(&self, level: f64, df: Option<f64>) -> Option<f64> {
        let mut last = self.last.lock().unwrap_or_else(PoisonError::into_inner);
        if (last.0, last.1) != (level, df) {
            *last = (level, df, range_quantile(1.0 - level, self.means, df));
        }
        last.2
    }
}

/// One row of a [`MarginTable`].
#[derive(Clone, Debug)]
pub struct Margin {
    pub(crate) labels: Vec<String>,
    /// The value of the first variable, if that is a number.
    pub(crate) position: Option<f64>,
    estimate: Estimate,
    p_value: Option<f64>,
    ends: Ends,
    quantity: Quantity,
}

impl Margin {
    pub(super) fn new(labels: Vec<String>, quantity: Quantity, uncertainty: &Uncertainty) -> Self {
        let estimate = uncertainty.estimate(&labels.join(", "), &quantity);
        Self {
            labels,
            position: None,
            p_value: estimate.p_value(),
            estimate,
            ends: Ends::Shared(1),
            quantity,
        }
    }

    /// A mean, for which a test of zero says nothing. `linear` is the same on the scale of a link.
    pub(super) fn untested(
        self,
        position: Option<f64>,
        linear: Option<(Link, Quantity)>,
        uncertainty: &Uncertainty,
    ) -> Self {
        let ends = linear.map_or(self.ends, |(link, own)| {
            Ends::Linked(link, uncertainty.estimate(self.estimate.name(), &own), own)
        });
        Self { p_value: None, position, ends, ..self }
    }

    /// Its labels, joined by commas.
    pub fn name(&self) -> &str {
        self.estimate.name()
    }

    /// The estimate, unless the data cannot determine it, as when it needs an empty cell.
    pub fn value(&self) -> Option<f64> {
        self.estimate.value()
    }

    /// Its standard error, by the delta method.
    pub fn std_error(&self) -> Option<f64> {
        self.estimate.std_error()
    }

    /// The degrees of freedom of t, which is used when the dispersion was estimated.
    pub fn df(&self) -> Option<f64> {
        self.estimate.df()
    }

    /// For a slope or a difference, the two-sided p-value against zero, after any adjustment.
    pub fn p_value(&self) -> Option<f64> {
        self.p_value
    }

    /// The interval at a level such as 0.95, after any adjustment. That of a marginal mean is made on
    /// the scale of the link.
    pub fn interval(&self, level: f64) -> Result<Interval> {
        critical_value(level, None)?;
        match &self.ends {
            Ends::Shared(count) => self.estimate.interval(1.0 - (1.0 - level) / *count as f64),
            Ends::Linked(link, linear, _) => {
                let (ends, centre) = (linear.interval(level)?, linear.value().unwrap_or_default());
                Ok(ends.map(|end| link.mean_towards(centre, end)))
            }
            Ends::Range(family) => {
                let range = family.quantile(level, self.df()).zip(self.std_error());
                let half = range.map(|(range, std_error)| range * std_error / 2_f64.sqrt());
                half.zip(self.value()).map_or_else(
                    || self.estimate.interval(level),
                    |(half, value)| Ok(Interval::around(value, half)),
                )
            }
        }
    }
}

/// Means, predictions, effects or comparisons. It dereferences to a slice of [`Margin`].
#[derive(Clone, Debug)]
pub struct MarginTable {
    /// What its values are.
    pub(crate) title: String,
    /// What each label of a row is the value of.
    pub(crate) headings: Vec<String>,
    /// Rows are compared if they differ in only so many first labels.
    pub(super) n_compared: usize,
    pub(super) rows: Arc<[Margin]>,
    pub(super) uncertainty: Arc<Uncertainty>,
}

impl MarginTable {
    /// The row of this name. The error suggests the nearest name.
    pub fn named(&self, name: &str) -> Result<&Margin> {
        self.iter()
            .find(|own| own.name() == name)
            .ok_or_else(|| Error::unknown("margin", name, self.iter().map(Margin::name)))
    }

    /// Each row less each later one, within the levels of any `by`. As in emmeans, marginal means are
    /// compared on the scale of the link, which gives the logarithms of rate or odds ratios.
    pub fn pairs(&self, adjustment: Adjustment) -> Result<Self> {
        self.compare(adjustment, true)
    }

    /// The same on the scale of this table.
    pub fn differences(&self, adjustment: Adjustment) -> Result<Self> {
        self.compare(adjustment, false)
    }

    fn compare(&self, adjustment: Adjustment, is_linear: bool) -> Result<Self> {
        let split = self.n_compared;
        let families = self.iter().grouped_by(|&own| &own.labels[split..]);
        let size: usize = families.iter().map(|own| own.len() * (own.len() - 1) / 2).sum();
        if size == 0 {
            return Err(Error::Argument("there are no two rows to compare".into()));
        }
        if size > MOST_PAIRS {
            return Err(Error::TooLarge {
                what: "the pairs number".into(),
                size: size as u128,
                limit: MOST_PAIRS as u128,
                advice: "compare fewer levels",
            });
        }
        let (mut scale, mut rows) = (String::new(), Vec::new());
        for family in families {
            let by = &family[0].labels[split..];
            let mut pair = |[a, b]: [&Margin; 2]| {
                let difference = match (&a.ends, &b.ends) {
                    (Ends::Linked(link, _, a), Ends::Linked(.., b)) if is_linear => {
                        scale = if link.0.is_identity() {
                            String::new()
                        } else {
                            format!(" on the {link} scale")
                        };
                        a.minus(b)
                    }
                    _ => a.quantity.minus(&b.quantity),
                };
                let name = [a, b].map(|own| own.labels[..split].join(" ")).join(" - ");
                Margin::new([&[name], by].concat(), difference, &self.uncertainty)
            };
            let mut pairs = (0..family.len())
                .flat_map(|i| (i + 1..family.len()).map(move |j| [i, j]))
                .map(|own| pair(own.map(|k| family[k])))
                .into_vec();
            adjust(&mut pairs, adjustment);
            rows.extend(pairs);
        }
        let method = match adjustment {
            Adjustment::Tukey => ", with Tukey's adjustment",
            Adjustment::Holm => ", with Holm's adjustment",
            Adjustment::Unadjusted => "",
        };
        Ok(Self {
            title: format!("differences{scale}{method}"),
            headings: [&[self.headings[..split].join(" ")], &self.headings[split..]].concat(),
            n_compared: 1,
            rows: rows.into(),
            uncertainty: self.uncertainty.clone(),
        })
    }
}

/// A pair without a test does not count.
fn adjust(pairs: &mut [Margin], adjustment: Adjustment) {
    let order = pairs
        .iter()
        .positions(|own| own.p_value.is_some())
        .rising(|&place| pairs[place].p_value.unwrap_or(1.0));
    let means = (2..).find(|means| means * (means - 1) / 2 >= order.len()).unwrap_or(2);
    let (family, mut floor) = (Arc::new(Family { means, last: Mutex::default() }), 0.0_f64);
    for (rank, &place) in order.iter().enumerate() {
        let Margin { estimate, p_value, ends, .. } = &mut pairs[place];
        (*p_value, *ends) = match adjustment {
            Adjustment::Tukey if means > 2 => (
                estimate
                    .statistic()
                    .map(|t| range_tail(2_f64.sqrt() * t.abs(), means, estimate.df())),
                Ends::Range(family.clone()),
            ),
            Adjustment::Holm => {
                floor = floor.max((order.len() - rank) as f64 * p_value.unwrap_or(1.0));
                (Some(floor.min(1.0)), Ends::Shared(order.len()))
            }
            _ => continue,
        };
    }
}

impl Deref for MarginTable {
    type Target = [Margin];

    fn deref(&self) -> &[Margin] {
        &self.rows
    }
}

impl<'a> IntoIterator for &'a MarginTable {
    type Item = &'a Margin;
    type IntoIter = std::slice::Iter<'a, Margin>;

    fn into_iter(self) -> Self::IntoIter {
        self.rows.iter()
    }
}
