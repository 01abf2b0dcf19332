//! What margins are asked for, and what they are worked out from.

use std::fmt;
use std::sync::Arc;

use itertools::izip;

use super::grid::Axis;
use super::outcome::Outcome;
use super::quantity::Uncertainty;
use super::surface::Surface;
use super::table::{Margin, MarginTable};
use crate::data::{Column, Frame, Name};
use crate::design::Encoded;
use crate::link::Link;
use crate::model::Estimates;
use crate::model::prediction::Predicts;
use crate::runtime::distinct::Distinct;
use crate::runtime::items::Items;
use crate::runtime::order::Order;
use crate::{Error, Result};

/// What a marginal mean weighs the levels of the other factors by.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Averaging {
    /// Nothing.
    #[default]
    Equal,
    /// The count of each combination of them.
    Proportional,
    /// The product of each one's own count.
    Outer,
    /// The count of each combination among the rows that have the mean's own levels.
    Cells,
}

#[derive(Clone, Debug)]
enum Setting {
    At(Column),
    Across(usize),
}

/// Marginal means, average effects and average predictions of any built-in fit.
///
/// They are on the scale of `predict`, or are the probabilities of a model's categories. Variables are
/// named by their columns, so `age` moves `log(age)` and `age:site` together. Random effects are at zero.
///
/// ```
/// use funigirls::prelude::*;
/// use funigirls::inference::{Adjustment, Margins};
///
/// # let table = Frame::builder().column("y", [2, 9, 4, 3, 15, 8, 30, 11])
/// #     .column("x", [1, 2, 3, 4, 5, 6, 7, 8])
/// #     .column("g", ["a", "a", "b", "b", "c", "c", "d", "d"]).build()?;
/// let fit = Glm::poisson().on(&table).fit(&formula!(y ~ x + g))?;
/// let means = Margins::of(&fit).means(["g"])?;
/// println!("{means}\n{}\n{}", means.pairs(Adjustment::Tukey)?, Margins::of(&fit).effects()?);
/// # Ok::<(), funigirls::Error>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct Margins {
    design: Arc<Encoded>,
    pub(super) surface: Arc<Surface>,
    outcome: Outcome,
    settings: Vec<(String, Setting)>,
    by: Vec<String>,
    pub(super) averaging: Averaging,
    covariance: Option<Estimates>,
    is_weighted: bool,
    is_linear: bool,
}

/// The options, checked against the fit.
pub(super) struct Setup {
    /// The fitted rows, in the columns that the model reads.
    pub rows: Frame,
    /// What each counts for in an average, and in a count of levels.
    pub weights: Vec<f64>,
    pub counts: Vec<f64>,
    pub outcome: Outcome,
    pub uncertainty: Arc<Uncertainty>,
    pub held: Vec<Axis>,
    pub by: Vec<Name>,
    response: String,
}

impl Margins {
    /// The margins of this fit, over its own rows.
    pub fn of(fit: &impl Predicts) -> Self {
        let prediction = fit.prediction();
        Self {
            design: fit.design().encoded.clone(),
            surface: Arc::new(Surface::new(&prediction, fit.estimates())),
            outcome: Outcome::new(prediction.rule),
            settings: Vec::new(),
            by: Vec::new(),
            averaging: Averaging::Equal,
            covariance: None,
            is_weighted: false,
            is_linear: false,
        }
    }

    fn set(mut self, column: &str, setting: Setting) -> Self {
        self.settings.retain(|own| own.0 != column);
        self.settings.push((column.into(), setting));
        self
    }

    /// Holds a column at each of these values or levels.
    pub fn at(self, column: &str, values: impl Into<Column>) -> Self {
        self.set(column, Setting::At(values.into()))
    }

    /// Holds a numeric column at so many even steps across its range.
    pub fn across(self, column: &str, points: usize) -> Self {
        self.set(column, Setting::Across(points))
    }

    /// Gives results for each level of this factor, and compares them only within its levels. Effects
    /// and predictions are then averaged over that level's own rows.
    pub fn by(mut self, factor: &str) -> Self {
        self.by.push(factor.into());
        self
    }

    /// Weighs the levels that a mean averages over. The default is equally.
    pub fn averaging(self, averaging: Averaging) -> Self {
        Self { averaging, ..self }
    }

    /// Weighs each row by its prior weight and its trials, in averages and in the means of covariates.
    /// By default only frequency weights count there.
    pub fn weighted(self) -> Self {
        Self { is_weighted: true, ..self }
    }

    /// Takes the covariance from these estimates of the same fit, such as its `sandwich` or `clustered`.
    pub fn covariance(self, estimates: &Estimates) -> Self {
        Self { covariance: Some(estimates.clone()), ..self }
    }

    /// Gives results for the linear predictor, and not for the mean.
    pub fn on_link_scale(self) -> Self {
        Self { is_linear: true, ..self }
    }

    fn estimates(&self) -> Result<Estimates> {
        let own = &self.surface.estimates;
        match &self.covariance {
            Some(given)
                if given.len() > own.len()
                    || izip!(given, own)
                        .any(|(a, b)| (a.name(), a.value()) != (b.name(), b.value())) =>
            {
                Err(Error::Argument("the covariance is of other estimates than this fit's".into()))
            }
            given => Ok(given.as_ref().unwrap_or(own).clone()),
        }
    }

    pub(super) fn prepare(&self) -> Result<Setup> {
        let (Encoded { sample, response, .. }, mut outcome) = (&*self.design, self.outcome.clone());
        sample.check_here()?;
        outcome.check()?;
        if self.is_linear {
            let absent = || {
                Error::Argument(
                    "this kind of fit has no one link to give results on the scale of".into(),
                )
            };
            outcome.link = Some(outcome.link.map(|_| Link::identity()).ok_or_else(absent)?);
        }
        let (mut rows, all) = (Frame::without_columns(sample.rows.len()), 0..sample.rows.len());
        for name in self.surface.parts.iter().flat_map(|own| own.reads()).distinct() {
            rows = rows.with_column(name, sample.rows.take(sample.table.find(name)?.1.clone()))?;
        }
        let counts = all.clone().map(|row| response.weight(row)).into_vec();
        let mut setup = Setup {
            weights: if self.is_weighted {
                counts.clone()
            } else {
                all.map(|row| sample.copies(row)).collected()
            },
            uncertainty: Arc::new(Uncertainty::new(&self.surface, &rows, self.estimates()?)?),
            response: if self.is_linear {
                "the linear predictor".into()
            } else {
                response.expr.label().to_string()
            },
            rows,
            counts,
            outcome,
            held: Vec::new(),
            by: Vec::new(),
        };
        setup.by = self.by.iter().distinct().map(|own| setup.name(own)).try_collected()?;
        setup.held = self
            .settings
            .iter()
            .map(|(name, setting)| self.held(&setup, &setup.name(name)?, setting))
            .try_collected()?;
        Ok(setup)
    }

    fn held(&self, setup: &Setup, name: &Name, setting: &Setting) -> Result<Axis> {
        let (column, levels) =
            (setup.rows.column(name)?, Axis::of_levels(&self.surface, &setup.rows, name)?);
        match (setting, levels) {
            (Setting::At(values), _) if values.is_empty() || !values.missing_rows().is_empty() => {
                Err(Error::term(name, "needs values to be held at, none of them missing"))
            }
            (Setting::At(values), Some(levels)) => {
                let (given, known) = (
                    Axis::given(name, values.clone(), Some(column)),
                    (0..levels.values.len()).map(|own| levels.label(own)).into_vec(),
                );
                let place = |label: String| {
                    known.iter().position(|own| *own == label).ok_or_else(|| {
                        Error::unknown("level", &label, known.iter().map(String::as_str))
                    })
                };
                let places: Vec<_> = (0..values.len())
                    .map(|own| given.label(own))
                    .distinct()
                    .map(place)
                    .try_collected()?;
                Ok(Axis::given(name, levels.values.take(&places), Some(column)))
            }
            (Setting::At(values), None) if values.numbers().is_some() => {
                Ok(Axis::given(name, values.clone(), None))
            }
            (Setting::At(_), None) => {
                Err(Error::term(name, "is a number, and cannot be held at text"))
            }
            (&Setting::Across(points @ 2..=100_000), None) => {
                let (low, high) = setup.range(name)?;
                let share = |k| k as f64 / (points - 1) as f64;
                Ok(Axis::given(
                    name,
                    (0..points).map(|k| (1.0 - share(k)) * low + share(k) * high).collect(),
                    None,
                ))
            }
            _ => Err(Error::term(
                name,
                "must be a number to be crossed in steps, of which there may be from 2 to 100,000",
            )),
        }
    }
}

impl Setup {
    /// It must be a column that the model reads.
    pub fn name(&self, name: &str) -> Result<Name> {
        let known = self.rows.columns().find(|own| &**own.0 == name);
        known
            .map(|own| own.0.clone())
            .ok_or_else(|| Error::unknown("variable", name, self.rows.column_names()))
    }

    pub fn numbers(&self, name: &str) -> Result<impl Iterator<Item = (f64, f64)> + Clone> {
        let values = self
            .rows
            .column(name)?
            .numbers()
            .ok_or_else(|| Error::term(name, "is a factor, but this needs a number"))?;
        Ok(values.iter().copied().zip(self.weights.iter().copied()).filter(|own| !own.0.is_nan()))
    }

    pub fn range(&self, name: &str) -> Result<(f64, f64)> {
        Ok(self.numbers(name)?.map(|own| own.0).extremes().unwrap_or_default())
    }

    /// A row's labels, for one category if there are any.
    pub fn labels(&self, own: impl Iterator<Item = String>, category: usize) -> Vec<String> {
        own.chain(self.outcome.categories().get(category).map(ToString::to_string)).collected()
    }

    pub fn table(
        &self,
        what: &str,
        headings: impl Iterator<Item = String>,
        n_compared: usize,
        rows: Vec<(usize, Margin)>,
    ) -> MarginTable {
        let has_categories = !self.outcome.categories().is_empty();
        let rows = rows.ordered_by_key(|own| own.0);
        MarginTable {
            title: format!(
                "{what} {}{}",
                if has_categories { "the probabilities of " } else { "" },
                self.response
            ),
            headings: headings.chain(has_categories.then(|| self.response.clone())).collected(),
            n_compared,
            rows: rows.into_iter().map(|own| own.1).collected(),
            uncertainty: self.uncertainty.clone(),
        }
    }
}

impl fmt::Debug for Margins {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Margins")
            .field("at", &self.settings)
            .field("by", &self.by)
            .finish_non_exhaustive()
    }
}
