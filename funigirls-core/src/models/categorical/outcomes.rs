//! A response as categories: a factor, a table of counts, or a few distinct numbers.

use crate::data::{Categories, Name, Storage};
use crate::design::{Encoded, Response, ResponseForm};
use crate::engine::Warning;
use crate::model::kit::Joint;
use crate::runtime::items::Items;
use crate::{Error, Result};

const MOST_CATEGORIES: usize = 200;

/// The categories that some fitted row has.
#[derive(Clone, Debug, Default)]
pub(crate) struct Outcomes {
    pub levels: Vec<Name>,
    /// For each, the response's value or the table's column, in increasing order.
    keys: Vec<f64>,
    empty: Vec<Name>,
}

/// Calls `visit` with each key that a row has, and its share of the row.
#[inline(always)]
fn keys_of(response: &Response, row: usize, mut visit: impl FnMut(f64, f64)) {
    let (y, mut counted) = (response.values[row], |key, share: f64| {
        if share > 0.0 {
            visit(key, share)
        }
    });
    match &response.form {
        ResponseForm::Table(_, parts) => {
            parts.iter().zip(0..).for_each(|(part, k)| counted(f64::from(k), part.1[row]))
        }
        // The first count is that of the first category, as in a wider table.
        ResponseForm::Counts(_) => {
            [(0.0, y), (1.0, 1.0 - y)].into_iter().for_each(|own| counted(own.0, own.1))
        }
        _ => counted(y + 0.0, 1.0),
    }
}

impl Outcomes {
    pub fn of_levels(levels: Vec<Name>) -> Self {
        Self { levels, ..Self::default() }
    }

    pub fn learn(design: &Encoded) -> Result<Self> {
        let (response, mut keys) = (&design.response, Vec::<f64>::new());
        if matches!(response.form, ResponseForm::Absent | ResponseForm::Censored(_)) {
            response.check_form(&"a model of categories", true)?;
        }
        for row in 0..design.matrix.rows {
            keys_of(response, row, |key, _| {
                if let Err(place) = keys.binary_search_by(|own| own.total_cmp(&key)) {
                    keys.insert(place, key);
                }
            });
            if keys.len() > MOST_CATEGORIES {
                let reason =
                    format!("has more than {MOST_CATEGORIES} categories; is it a measurement?");
                return Err(Error::term(response.expr.label(), reason));
            }
        }
        let (named, declared): (Vec<Name>, Vec<Name>) = match &response.form {
            ResponseForm::Table(..) | ResponseForm::Counts(_) => {
                let names =
                    response.expr.values().iter().map(|part| Name::from(&*part.label())).into_vec();
                (names.clone(), names)
            }
            form => {
                let declared = match design.sample.column(&response.expr)?.0 {
                    Storage::Factor(factor) => factor.levels.to_vec(),
                    Storage::Numbers(_) => Vec::new(),
                };
                (form.levels().map_or(declared.clone(), <[Name]>::to_vec), declared)
            }
        };
        let name = |&key: &f64| {
            named.get(key as usize).cloned().unwrap_or_else(|| Categories::label(key).into())
        };
        let levels = keys.iter().map(name).into_vec();
        if let [only] = &levels[..] {
            return Err(Error::term(
                response.expr.label(),
                format!("is constant: every row is `{only}`"),
            ));
        }
        let empty = declared.into_iter().filter(|level| !levels.contains(level)).collected();
        Ok(Self { levels, keys, empty })
    }

    /// Calls `visit` with the position of each category that a row has, and its weight. Says
    /// whether they were all known.
    #[inline(always)]
    pub fn visit(
        &self,
        response: &Response,
        row: usize,
        mut visit: impl FnMut(usize, f64),
    ) -> bool {
        let (weight, mut is_known) = (response.weight(row), true);
        keys_of(response, row, |key, share| {
            let guess = Some(key as usize).filter(|&own| self.keys.get(own) == Some(&key));
            match guess.or_else(|| self.keys.iter().position(|&own| own == key)) {
                Some(position) => visit(position, weight * share),
                None => is_known = false,
            }
        });
        is_known
    }

    pub fn totals(&self, design: &Encoded) -> Vec<f64> {
        let mut totals = vec![0.0; self.levels.len()];
        for row in 0..design.matrix.rows {
            self.visit(&design.response, row, |k, weight| totals[k] += weight);
        }
        totals
    }

    /// The position of a row's one category.
    pub fn position(&self, response: &Response, row: usize) -> Result<f64> {
        let (mut position, mut count) = (0, 0);
        self.visit(response, row, |k, _| (position, count) = (k, count + 1));
        let is_table = matches!(response.form, ResponseForm::Table(..) | ResponseForm::Counts(_));
        (count == 1 && !is_table).then_some(position as f64).ok_or_else(|| {
            Error::Fit(
                "a table of counts has no residuals; give each category a row and a frequency"
                    .into(),
            )
        })
    }

    /// The logarithm of the number of ways that the counts of a table could have come about.
    pub fn ln_orders(design: &Encoded) -> f64 {
        let response = &design.response;
        let (ResponseForm::Table(totals, _) | ResponseForm::Counts(totals)) = &response.form else {
            return 0.0;
        };
        let row = |(row, total): (usize, &f64)| {
            let mut orders = libm::lgamma(total + 1.0);
            keys_of(response, row, |_, share| orders -= libm::lgamma(share * total + 1.0));
            orders * response.weight(row) / total
        };
        totals.iter().enumerate().map(row).sum()
    }

    /// Adds what every model of categories reports.
    pub fn complete(&self, joint: Joint) -> Joint {
        let mut joint = joint.naming_separation();
        let log_likelihood = Self::ln_orders(&joint.design) - 0.5 * joint.statistics.deviance;
        joint.statistics.log_likelihood =
            std::sync::LazyLock::new(Box::new(move || Some(log_likelihood)));
        // A row of a table is worth all but one of its counts.
        if matches!(joint.design.response.form, ResponseForm::Table(..)) {
            joint.df_residual = (joint.statistics.n_obs * (self.levels.len() - 1))
                .saturating_sub(joint.n_estimated);
        }
        let levels = self.empty.iter().map(Name::to_string).into_vec();
        joint
            .statistics
            .warnings
            .extend((!levels.is_empty()).then_some(Warning::EmptyCategories { levels }));
        joint
    }
}
