//! What a pass can be asked to add up, and how its answers merge.

use std::collections::BTreeSet;
use std::sync::Arc;

use itertools::{Itertools, izip};
use serde::{Deserialize, Serialize};

use super::folds::MOST_LISTED;
use super::quantiles::Histogram;
use super::scope::ScopedRows;
use crate::design::Sample;
use crate::formula::Expr;
use crate::linalg::{Factor, View, tabulate};
use crate::model::glm::{Glm, Pilot};
use crate::model::working::packed;
use crate::runtime::items::Items;
use crate::stream::PartialSums;
use crate::stream::condense::{Need, learning_needs};
use crate::stream::drive::ALIASED;
use crate::stream::pass::{Layout, Request};
use crate::stream::sketch::{Sketch, counted};
use crate::{Error, Result};

#[derive(Debug, Serialize, Deserialize)]
pub(super) enum Task {
    Survey {
        /// Each with whether it is a response.
        variables: Vec<(Expr, bool)>,
        /// The variables of each formula whose own complete rows are to be counted.
        formulas: Vec<Vec<Expr>>,
    },
    Histogram(Expr, Vec<[f64; 2]>),
    Levels(Expr),
    Sums {
        layout: Arc<Layout>,
        #[serde(with = "super::portable")]
        model: Glm,
        request: Box<Request>,
        /// If so, the squared scores take the place of the information.
        meat: Option<Meat>,
    },
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Meat {
    /// Each square is divided by this power of one less its row's leverage.
    pub power: i32,
    /// The lower triangle of the fit's information, by rows.
    pub information: Vec<f64>,
}

/// An error as it travels.
pub(super) type Fault = String;
type Sketched = Result<Sketch, Fault>;

/// An error's text, without the number of a row within its chunk, which would only mislead.
pub fn fault(error: Error) -> Fault {
    match error {
        Error::Value { column, value, reason, .. } => {
            format!("`{column}` is {value} in some row, but {reason}")
        }
        Error::UnseenLevel { factor, level, .. } => {
            format!("the factor `{factor}` has the level `{level}`, which the fit never saw")
        }
        error => error.to_string(),
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Surveyed {
    pub n_rows: usize,
    pub n_obs: usize,
    pub n_missing: usize,
    pub own_rows: Vec<usize>,
    pub sketches: Vec<Sketched>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) enum Found {
    /// No row was in the scope.
    #[default]
    Nothing,
    Fault(Fault),
    Survey(Surveyed),
    Histogram(Histogram),
    Levels(BTreeSet<String>),
    Sums(Box<PartialSums>),
}

/// The answer to one question.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Answer(pub(super) Found);

/// Quantiles take passes of their own, which start from the range.
fn survey_needs(expr: &Expr, is_response: bool) -> Result<Option<(&Expr, Need)>> {
    Ok(learning_needs(expr, is_response)?
        .map(|(x, need)| (x, if let Need::Quantiles = need { Need::Range } else { need })))
}

impl Task {
    pub fn answer(
        &self,
        ScopedRows { weighted, complete }: &ScopedRows,
        pilot: &mut Pilot,
    ) -> Result<Found> {
        let (chunk, training) =
            (&weighted.table, &complete.as_deref().unwrap_or(weighted).training);
        Ok(match (self, complete) {
            (Self::Survey { variables, formulas }, _) => {
                let own_rows = |own: &Vec<Expr>| {
                    weighted.rows.complete(chunk, training, own).map(|rows| rows.len())
                };
                let sketch = |(expr, is_response): &(Expr, bool)| {
                    Sketch::of(
                        expr,
                        survey_needs(expr, *is_response)?,
                        chunk,
                        training,
                        complete.as_deref(),
                    )
                };
                let none = (0, 0, weighted.n_missing + weighted.rows.len());
                let (n_rows, n_obs, n_missing) = complete
                    .as_ref()
                    .map_or(none, |own| (own.rows.len(), own.n_obs, own.n_missing));
                Found::Survey(Surveyed {
                    n_rows,
                    n_obs,
                    n_missing,
                    own_rows: formulas.iter().map(own_rows).try_collected()?,
                    sketches: variables.iter().map(|own| sketch(own).map_err(fault)).collected(),
                })
            }
            (Self::Histogram(x, ranges), _) => {
                Found::Histogram(Histogram::of(&counted(chunk, training, x, x)?, ranges))
            }
            (_, None) => Found::Nothing,
            (Self::Levels(expr), Some(sample)) => {
                let factor = sample.column(expr)?.to_factor();
                Found::Levels(
                    factor
                        .used_levels()
                        .iter()
                        .map(|&level| factor.levels[level].to_string())
                        .collect(),
                )
            }
            (Self::Sums { layout, model, request, meat }, Some(sample)) => {
                Found::Sums(Box::new(match meat {
                    Some(meat) => meat.sum(layout, model, request, sample.clone())?,
                    None => layout.sum_rows(model, request, sample.clone(), pilot)?,
                }))
            }
        })
    }

    pub fn merge(&self, earlier: Found, later: Found) -> Found {
        match (earlier, later, self) {
            (Found::Fault(fault), ..) | (_, Found::Fault(fault), _) => Found::Fault(fault),
            (Found::Nothing, own, _) | (own, Found::Nothing, _) => own,
            (Found::Survey(a), Found::Survey(b), Self::Survey { variables, .. }) => {
                Found::Survey(a.merge(b, variables))
            }
            (Found::Histogram(a), Found::Histogram(b), _) => Found::Histogram(a.merge(b)),
            (Found::Levels(a), Found::Levels(b), _) => {
                Found::Levels(a.into_iter().merge(b).dedup().take(MOST_LISTED + 1).collect())
            }
            (Found::Sums(a), Found::Sums(b), _) => a
                .merge(&b)
                .map_or_else(|error| Found::Fault(fault(error)), |own| Found::Sums(Box::new(own))),
            _ => Found::Fault("the parts of a pass do not match".into()),
        }
    }

    /// About how many numbers its answer has, where that is known.
    pub fn size(&self) -> usize {
        match self {
            Self::Sums { layout, .. } => packed(layout.recipe.checked_width().unwrap_or(0) + 8, 0),
            Self::Histogram(_, ranges) => ranges.len() << 14,
            _ => 0,
        }
    }
}

impl Surveyed {
    fn merge(self, other: Self, variables: &[(Expr, bool)]) -> Self {
        let merge = |(a, b, (expr, is_response)): (Sketched, Sketched, &(Expr, bool))| {
            a?.merge(b?, expr, survey_needs(expr, *is_response).map_err(fault)?).map_err(fault)
        };
        Self {
            n_rows: self.n_rows + other.n_rows,
            n_obs: self.n_obs + other.n_obs,
            n_missing: self.n_missing + other.n_missing,
            own_rows: izip!(self.own_rows, other.own_rows).map(|(a, b)| a + b).collected(),
            sketches: izip!(self.sketches, other.sketches, variables).map(merge).collected(),
        }
    }
}

impl Meat {
    fn sum(
        &self,
        layout: &Layout,
        model: &Glm,
        request: &Request,
        sample: Arc<Sample>,
    ) -> Result<PartialSums> {
        let (design, glm) = layout.encode(model, request, sample)?;
        let (view, width) =
            (View::with_shifts(&design.matrix, request.shifts[..].into()), request.point.len());
        let spreads = (self.power > 0 && self.information.len() == packed(width, 0)).then(|| {
            let information = tabulate(width, width, |i, j| self.information[packed(i, j)]);
            Factor::of_dense(&information, |_| false, ALIASED).0.row_quadratics(&view)
        });
        let square = |row: usize, score: f64, information: f64| {
            let copies = design.sample.copies(row);
            let left = spreads.as_ref().map_or(1.0, |own| 1.0 - information * own[row] / copies);
            if left > 1e-10 { score * score / copies / left.powi(self.power) } else { f64::NAN }
        };
        Ok(PartialSums::new(
            &design,
            glm.reweighed_sums(&design, &view, &request.point, &square),
            width,
            None,
        ))
    }
}
