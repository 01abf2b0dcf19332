//! The rows of a latent model, in the clusters that share a latent value.

use std::sync::Arc;

use faer::Mat;

use super::conditional::Conditional;
use super::options::Hidden;
use crate::design::{Encoded, Matrix, evaluate};
use crate::formula::Expr;
use crate::linalg::tabulate;
use crate::model::kit::Case;
use crate::model::{Options, Predictors};
use crate::numeric::parameter::Parameter;
use crate::runtime::items::Items;
use crate::{Error, Result};

/// Rows with one latent value, and how often they are all repeated.
pub(super) struct Cluster {
    pub rows: Vec<usize>,
    pub copies: f64,
}

pub(super) struct Cases {
    pub responses: Vec<f64>,
    /// What a row's log-likelihood is multiplied by within its cluster.
    pub weights: Vec<f64>,
    values: Vec<Vec<f64>>,
    pub clusters: Vec<Cluster>,
    /// Each row of the data that counts the background alone, with its count.
    pub background: Vec<(usize, f64)>,
    /// All the predictors' matrices, with a column for each row, and which predictor owns each
    /// unknown.
    pub columns: Mat<f64>,
    pub owners: Vec<usize>,
}

impl Hidden {
    /// The rows that count the background alone, with their counts.
    fn background_rows(&self, design: &Encoded) -> Result<Vec<(usize, f64)>> {
        let (Some(condition), sample) = (&self.background, &design.sample) else {
            return Ok(Vec::new());
        };
        let numbers = |expr: &Expr| {
            crate::design::as_numbers(evaluate(&sample.table, expr)?, expr, &"the background")
        };
        let (flags, counts) = (numbers(condition)?, numbers(&design.response.expr)?);
        let rows = (0..flags.len()).filter(|row| {
            flags[*row] > 0.0 && !counts[*row].is_nan() && !self.deleted.contains(row)
        });
        let check = |row: usize| match counts[row] {
            count if count >= 0.0 && count.fract() == 0.0 => Ok((row, count)),
            count => Err(Error::value(
                design.response.expr.label(),
                row,
                count,
                "a count must be whole and not negative",
            )),
        };
        rows.map(check).collected()
    }

    /// The design without the background rows, so that they lend it no level, and its predictors.
    pub(crate) fn predictors(
        &self,
        options: &Options,
        design: &Arc<Encoded>,
        is_refit: bool,
    ) -> Result<(Arc<Encoded>, Predictors)> {
        let is_multiplied = matches!(self.conditional, Conditional::Multiplied(..));
        if !is_multiplied && (self.background.is_some() || self.replicates.is_some()) {
            return Err(Error::Argument(
                "a background and replicate effects belong to a latent multiplier".into(),
            ));
        }
        design.response.check_form(&"a latent model", true)?;
        let background = self.background_rows(design)?.into_iter().map(|row| row.0).into_vec();
        let design = if background.is_empty() || is_refit {
            design.clone()
        } else {
            design.sample.check_unweighted("a model with background rows")?;
            Arc::new(Encoded::new(
                design.sample.without(&background, &design.expansion)?,
                design.expansion.clone(),
            )?)
        };
        let mut parameters = vec![Parameter::new("sigma", 0.0)];
        let most = if background.is_empty() { 0.0 } else { f64::INFINITY };
        parameters
            .extend(is_multiplied.then(|| Parameter::new("background", 0.0).bounded(0.0, most)));
        let mut predictors = Predictors::new(&design, &parameters, options)?;
        match &self.replicates {
            Some(factor) => {
                let effects = design.beside(factor)?;
                let label = factor.columns().first().map_or(String::new(), ToString::to_string);
                let names = effects.names[1..]
                    .iter()
                    .map(|name| name.replacen(&*factor.label(), &label, 1))
                    .into_vec();
                predictors.add(
                    &names,
                    &Matrix {
                        columns: effects.matrix.columns[1..].to_vec(),
                        intercept: false,
                        ..effects.matrix.clone()
                    },
                    None,
                    options,
                );
            }
            None if is_multiplied => {
                predictors.add(&[], &Matrix::empty(design.matrix.rows), None, options)
            }
            None => {}
        }
        Ok((design, predictors))
    }
}

impl Cases {
    pub fn read(model: &Hidden, design: &Encoded, predictors: &Predictors) -> Result<Self> {
        predictors.check_room(2)?;
        let (sample, response, rows) = (&design.sample, &design.response, 0..design.matrix.rows);
        let clusters = match &model.groups {
            Some(groups) => sample
                .groups(Some(groups))?
                .into_iter()
                .map(|group| Cluster { rows: group.1, copies: 1.0 })
                .into_vec(),
            None => rows
                .clone()
                .map(|row| Cluster { rows: vec![row], copies: sample.copies(row) })
                .collect(),
        };
        let weight = |row: usize| {
            response.weight(row) / if model.groups.is_some() { 1.0 } else { sample.copies(row) }
        };
        let variables = if let Conditional::Own { variables, .. } = &model.conditional {
            &variables[..]
        } else {
            &[]
        };
        let variables: Vec<_> =
            variables.iter().map(|variable| sample.numbers(variable)).try_collected()?;
        let blocks = predictors.list.iter().map(|own| own.matrix.block(rows.clone())).into_vec();
        let places =
            (0..blocks.len()).flat_map(|k| (0..blocks[k].ncols()).map(move |j| (k, j))).into_vec();
        Ok(Self {
            responses: response.values.to_vec(),
            weights: rows.clone().map(weight).collect(),
            values: rows
                .clone()
                .map(|row| variables.iter().map(|column| column[row]).collect())
                .collect(),
            clusters,
            background: model.background_rows(design)?,
            columns: tabulate(places.len(), rows.len(), |j, row| {
                blocks[places[j].0][(row, places[j].1)]
            }),
            owners: places.iter().map(|place| place.0).collected(),
        })
    }

    pub fn case(&self, row: usize) -> Case<'_> {
        Case { response: self.responses[row], values: &self.values[row] }
    }
}
