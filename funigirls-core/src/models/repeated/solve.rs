//! The likelihood of repeated logistic measures, maximised directly.

use std::sync::Arc;

use faer::Mat;
use itertools::{Itertools, izip};

use super::distribution::{MultivariateLogistic, dependence};
use crate::data::Categories;
use crate::design::{Dense, Encoded, Matrix, Recipe, check_dense};
use crate::engine::{Quadratic, WhenSlow, maximise};
use crate::formula::Expr;
use crate::linalg::{Merge, View, advance, dot, tabulate};
use crate::model::kit::{Joint, Neighbour, Specification, Statistics};
use crate::model::prediction::{Linear, MeanRule};
use crate::model::{Options, Predictors};
use crate::numeric::parameter::Parameter;
use crate::runtime::items::Items;
use crate::runtime::memory::check_room;
use crate::runtime::order::Order;
use crate::runtime::parallel;
use crate::{Error, Result};

#[derive(Clone, Debug)]
pub struct Repeated {
    pub(crate) subject: Expr,
    pub(crate) occasion: Expr,
    pub(crate) separate_scales: bool,
    pub(crate) separate_coefficients: bool,
}

/// A reading's standardised value is linear in the coefficients and scales.
struct Readings {
    /// Its gradient, in a column for each reading.
    gradients: Mat<f64>,
    offsets: Vec<f64>,
    /// Which unknown is its φ.
    scales: Vec<usize>,
    subjects: Vec<Vec<usize>>,
}

impl Readings {
    fn add_subject(&self, sums: &mut Quadratic, point: &[f64], rows: &[usize]) {
        let last = point.len() - 1;
        let (kappa, count) = (point[last], rows.len() as f64);
        let x = rows
            .iter()
            .map(|&row| self.offsets[row] + dot(self.gradients.col_as_slice(row), point))
            .into_vec();
        let total: f64 = x.iter().map(|x| (-x).exp()).sum();
        let (divisor, [value, first, second]) =
            (1.0 + kappa * total, dependence(rows.len(), total, kappa));
        let (pull, mut drift) = ((1.0 + count * kappa) / divisor, vec![0.0; point.len()]);
        for (&row, x) in izip!(rows, x) {
            let (gradient, scale, decay) =
                (self.gradients.col_as_slice(row), self.scales[row], (-x).exp());
            sums.deviance -= 2.0 * (point[scale].ln() - x);
            sums.add_row(gradient, pull * decay - 1.0, pull * decay);
            sums.score[scale] += point[scale].recip();
            sums.information[(scale, scale)] += point[scale].powi(-2);
            drift = advance(&drift, gradient, decay);
        }
        sums.add_row(&drift, 0.0, -pull * kappa / divisor);
        (0..last).for_each(|j| {
            sums.information[(last, j)] -= (count - total) / (divisor * divisor) * drift[j]
        });
        sums.deviance -= 2.0 * value;
        sums.score[last] += first;
        sums.information[(last, last)] -= second;
    }

    fn quadratic(&self, point: &[f64]) -> Quadratic {
        let sum = |subjects: std::ops::Range<usize>| {
            let mut sums = Quadratic::zero(point.len());
            self.subjects[subjects]
                .iter()
                .for_each(|rows| self.add_subject(&mut sums, point, rows));
            sums
        };
        parallel::reduce(0..self.subjects.len(), 512, &sum, &Merge::merged)
    }
}

impl Repeated {
    /// θ, φ and 1/γ as linear predictors.
    fn predictors(
        &self,
        options: &Options,
        design: &Encoded,
        occasions: &Categories,
    ) -> Predictors {
        let (mut predictors, rows) = (Predictors::default(), design.matrix.rows);
        let by_occasion = |matrix: &Matrix| {
            let mut crossed = Matrix::empty(rows);
            for (level, column) in (0..occasions.levels.len()).cartesian_product(0..matrix.width())
            {
                let lookup =
                    (0..occasions.levels.len()).map(|own| f64::from(own == level)).collected();
                crossed.push_dense(Dense {
                    factors: vec![matrix.column(column).into()],
                    lookup: Some((occasions.codes.clone(), lookup)),
                });
            }
            crossed
        };
        if self.separate_coefficients {
            let names = occasions
                .levels
                .iter()
                .cartesian_product(&*design.names)
                .map(|(level, name)| format!("{}[{level}]:{name}", self.occasion.label()));
            predictors.add(
                &names.into_vec(),
                &by_occasion(&design.matrix),
                design.offset.clone(),
                options,
            );
        } else {
            predictors.add(
                &design.names.iter().map(ToString::to_string).into_vec(),
                &design.matrix,
                design.offset.clone(),
                options,
            );
        }
        predictors.unknowns.n_coefficients = predictors.width();
        if self.separate_scales {
            predictors.add(
                &occasions.levels.iter().map(|level| format!("phi[{level}]")).into_vec(),
                &by_occasion(&Matrix::ones(rows)),
                None,
                options,
            );
        } else {
            predictors.add_constant(&Parameter::new("phi", 1.0), rows);
        }
        predictors.add_constant(&Parameter::up_to_infinity("gamma", 1.0), rows);
        predictors
    }

    /// Minus twice the log-likelihood of other subjects.
    fn deviance_of(&self, fit: &Joint, other: &Encoded) -> Result<f64> {
        let (sample, y) = (&other.sample, &other.response.values);
        let values = |Linear { recipe, coefficients, .. }| {
            let new = recipe.encode(&sample.table, sample.rows.clone())?.0;
            Ok(View::uncentred(&new.matrix).product(&coefficients, new.offset.as_deref()))
        };
        let eta = self.recipes(fit).into_iter().map(values).collected::<Result<Vec<_>>>()?;
        let deviance = |(_, rows): (String, Vec<usize>)| {
            let own = |values: &[f64]| rows.iter().map(|&row| values[row]).into_vec();
            let law = MultivariateLogistic::new(&own(&eta[1]), &own(&eta[0]), eta[2][0].recip())?;
            Ok(-2.0 * law.ln_density(&own(y))?)
        };
        sample.groups(Some(&self.subject))?.into_iter().map(deviance).sum()
    }

    fn readings(
        &self,
        design: &Encoded,
        occasions: &Categories,
        predictors: &Predictors,
    ) -> Result<Readings> {
        let (first, y) = (predictors.unknowns.n_coefficients, &design.response.values);
        let subjects = design.sample.groups(Some(&self.subject))?;
        for (label, rows) in &subjects {
            if let Some(&row) = rows.iter().duplicates_by(|&&row| occasions.codes[row]).next() {
                let (level, reason) = (
                    &occasions.levels[occasions.codes[row] as usize],
                    format!("subject {label} has a reading for that occasion already"),
                );
                return Err(Error::value(
                    self.occasion.label(),
                    design.sample.rows.original(row),
                    level,
                    reason,
                ));
            }
        }
        let scales = occasions
            .codes
            .iter()
            .map(|&code| first + if self.separate_scales { code as usize } else { 0 })
            .into_vec();
        let x = predictors.list[0].matrix.block(0..y.len());
        Ok(Readings {
            gradients: tabulate(predictors.width(), y.len(), |j, row| {
                if j < first { x[(row, j)] } else { f64::from(j == scales[row]) * y[row] }
            }),
            offsets: design.offset.as_deref().map_or(vec![0.0; y.len()], <[f64]>::to_vec),
            subjects: subjects.into_iter().map(|subject| subject.1).collected(),
            scales,
        })
    }
}

impl Specification for Repeated {
    const NAMES: [&str; 2] = ["RepeatedLogistic", "RepeatedFit"];

    fn solve(&self, options: &Options, design: &Arc<Encoded>, near: Neighbour) -> Result<Joint> {
        design.response.check_form(&"a logistic measurement", false)?;
        design.sample.check_unweighted("a model of repeated measures")?;
        let occasions = design.sample.column(&self.occasion)?.to_factor();
        let occasions = occasions.keep_levels(&occasions.used_levels());
        let sets = |is_separate| if is_separate { occasions.levels.len() } else { 1 };
        let width =
            design.matrix.width() * sets(self.separate_coefficients) + sets(self.separate_scales);
        check_dense(width).and(check_room("this kind of fit", (design.matrix.rows, width), 3))?;
        let predictors = self.predictors(options, design, &occasions);
        let (bounds, readings) =
            (predictors.unknowns.bounds(options)?, self.readings(design, &occasions, &predictors)?);

        // The start is the plain logistic, with each scale matched to its readings' variance.
        let y = &design.response.values;
        let by_scale = izip!(&readings.scales, y.iter()).into_group_map();
        let phi = by_scale.ordered_by_key(|entry| entry.0).into_iter().map(|(_, values)| {
            let (count, mean) =
                (values.len() as f64, values.iter().copied().sum::<f64>() / values.len() as f64);
            1.8 / (values.iter().map(|y| (*y - mean).powi(2)).sum::<f64>() / count).sqrt()
        });
        let (phi, first) = (phi.into_vec(), predictors.unknowns.n_coefficients);
        let start = [
            predictors.approach(0, |row| -phi[readings.scales[row] - first] * y[row]),
            phi.clone(),
            vec![1.0],
        ]
        .concat();
        let from = |start| {
            maximise(
                |point| Some(readings.quadratic(point)),
                &bounds,
                start,
                WhenSlow::CarryOn,
                options.control,
            )
        };
        let maximum = near
            .and_then(|near| from(near.start_for(&predictors.unknowns)?))
            .or_else(|| from(start));
        let maximum = maximum.ok_or_else(|| {
            Error::Fit("the readings that share a scale must vary, and each phi be positive".into())
        })?;
        let description = "generalised multivariate logistic".into();
        let statistics = Statistics::of_likelihood(
            description,
            -0.5 * maximum.quadratic.deviance,
            design.sample.n_obs,
        );
        Ok(Joint::new(design, predictors, bounds, maximum, statistics))
    }

    fn groups(&self) -> Option<&Expr> {
        Some(&self.subject)
    }

    fn loss(&self, fit: &Joint, held_out: &Encoded) -> Option<Result<f64>> {
        Some(self.deviance_of(fit, held_out))
    }

    fn mean_rule(&self) -> Arc<dyn MeanRule> {
        Arc::new(super::MeanReading)
    }

    fn recipes(&self, fit: &Joint) -> Vec<Linear> {
        // A lone occasion makes no factor, and needs none.
        let occasions =
            fit.design.beside(&Expr::call("factor", vec![(None, self.occasion.clone())]));
        let factor = occasions.as_ref().ok().and_then(|design| design.recipe.variables.first());
        let recipes = [(*fit.design.recipe).clone(), Recipe::constant(), Recipe::constant()];
        let separate = [self.separate_coefficients, self.separate_scales, false];
        let point = fit.own_point();
        let parts =
            izip!(recipes, separate, &fit.predictors.list).map(|(recipe, separate, own)| {
                let coefficients = &point[own.columns.clone()];
                let (recipe, coefficients) = match factor.filter(|_| separate) {
                    Some(factor) => recipe.for_each_level(factor, coefficients),
                    None => (recipe, coefficients.to_vec()),
                };
                Linear { recipe, coefficients, shifts: vec![0.0; own.columns.len()] }
            });
        parts.collected()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn score_and_information_agree_with_differences() {
        let gradients = faer::mat![[1.0, 1.0, 1.0], [0.3, -0.5, 1.2], [0.0, 0.0, 0.0]];
        let readings = Readings {
            gradients,
            offsets: vec![0.1; 3],
            scales: vec![1; 3],
            subjects: vec![vec![0, 1, 2]],
        };
        for kappa in [0.003, 1.4] {
            crate::engine::assert_derivatives(&[0.2, 0.9, kappa], |point| {
                readings.quadratic(point)
            });
        }
    }
}
