//! What a fit with correlated errors adds.

use faer::Mat;
use itertools::izip;

use super::panel::span;
use super::solve::Problem;
use super::{CorrelatedFit, Estimator};
use crate::linalg::{congruent, cross_products, dot, product, tabulate};
use crate::model::{Estimates, Fitted};
use crate::runtime::items::Items;
use crate::{Error, Result};

fn out_of_range() -> Error {
    Error::Fit("the estimates are on the edge of their range".into())
}

impl<R> CorrelatedFit<R> {
    fn problem(&self) -> Result<Problem<'_>> {
        Problem::new(&self.model.specification, &self.joint.design, &self.joint.predictors)
    }

    fn means(&self, eta: &[Vec<f64>]) -> Vec<f64> {
        let link = self.model.specification.link();
        link.terms(&eta[..=link.parameters.len()]).values
    }

    /// The fitted means, with NaN in the rows that were left out.
    pub fn fitted_values(&self) -> Vec<f64> {
        self.joint.per_row(self.means(&self.joint.eta()).into_iter())
    }

    /// The whitened sum of squares, which over the residual degrees of freedom is the dispersion.
    pub fn pearson_chi_squared(&self) -> f64 {
        self.joint.maximum.quadratic.pearson
    }

    /// What a fit by restricted maximum likelihood maximised. It compares only fits with the same
    /// terms.
    pub fn restricted_log_likelihood(&self) -> Option<f64> {
        let problem = self
            .problem()
            .ok()
            .filter(|_| self.model.specification.estimator() == Estimator::Restricted)?;
        Some(-0.5 * problem.restricted(&self.joint.maximum.point, &self.joint.bounds)?)
    }

    fn whitened(&self, problem: &Problem) -> Result<Vec<f64>> {
        let (point, scale) =
            (&self.joint.maximum.point, self.joint.dispersion.unwrap_or(f64::NAN).sqrt());
        let pass = problem.pass(point).ok_or_else(out_of_range)?;
        let batches = problem.panel.map_whitened(
            &pass,
            &problem.natural(&point[problem.size..]),
            <[f64]>::to_vec,
        );
        Ok(batches
            .ok_or_else(out_of_range)?
            .into_iter()
            .flat_map(|batch| batch.0)
            .map(|own| own / scale)
            .collected())
    }

    /// Residuals that are uncorrelated and of unit variance if the model is right, one for each row
    /// of the data.
    pub fn whitened_residuals(&self) -> Result<Vec<f64>> {
        let problem = self.problem()?;
        let mut kept = vec![0.0; problem.panel.order.len()];
        izip!(&problem.panel.order, self.whitened(&problem)?)
            .for_each(|(&row, own)| kept[row] = own);
        Ok(self.joint.per_row(kept.into_iter()))
    }

    /// Their autocorrelations within groups, from 0 to `lags` rows apart, each with its number of
    /// pairs. They stop at the length of the longest group.
    pub fn autocorrelations(&self, lags: usize) -> Result<Vec<(f64, usize)>> {
        let problem = self.problem()?;
        let whitened = self.whitened(&problem)?;
        let variance = dot(&whitened, &whitened) / whitened.len() as f64;
        let at = |lag: usize| {
            let groups = problem
                .panel
                .groups
                .iter()
                .map(|group| &whitened[group.1.clone()])
                .filter(|own| own.len() > lag);
            let (total, pairs) = groups.fold((0.0, 0), |(total, pairs), own| {
                (total + dot(own, &own[lag..]), pairs + own.len() - lag)
            });
            (pairs > 0).then(|| (total / (pairs as f64 * variance), pairs))
        };
        Ok((0..=lags).map_while(at).collected())
    }

    /// The estimates with a covariance that allows for the correlation's having been estimated:
    /// Scallan's equation 3.4, with dβ/dρ from refits. The dispersion counts each of its parameters
    /// as a degree of freedom lost.
    pub fn adjusted(&self) -> Result<Estimates> {
        let (all, size) = (self.estimates(), self.problem()?.size);
        let estimated = (size..all.len()).filter(|&j| self.joint.inverse[(j, j)] > 0.0).into_vec();
        let mut moves = Mat::identity(all.len(), all.len());
        for &j in &estimated {
            let unknown = || {
                Error::Fit(format!(
                    "this estimator gives `{}` no variance; use the sandwich",
                    all[j].name()
                ))
            };
            let step = 1e-3 * all[j].std_error().ok_or_else(unknown)?;
            let moved = |sign: f64| {
                let hold = |model: super::Correlated<R>, &k: &usize| {
                    model.fix(
                        all[k].name(),
                        all[k].value().unwrap_or_default() + if k == j { sign * step } else { 0.0 },
                    )
                };
                let model = estimated.iter().fold((*self.model).clone(), hold);
                model
                    .fit_from(&self.design, Some(&self.joint))
                    .map(|fit| fit.estimates().values_or_zero())
            };
            let (up, down) = (moved(1.0)?, moved(-1.0)?);
            (0..size)
                .filter(|&i| all[i].std_error().is_some())
                .for_each(|i| moves[(i, j)] = (up[i] - down[i]) / (2.0 * step));
        }
        let (mut covariance, df) = (all.raw_covariance(), self.df_residual() as f64);
        let inflation =
            if self.estimates_dispersion() { df / (df - estimated.len() as f64) } else { 1.0 };
        covariance
            .get_mut(..size, ..size)
            .copy_from(all.raw_covariance().get(..size, ..size) * inflation);
        Ok(all.with_covariance(congruent(&moves, &covariance)))
    }

    /// The covariance of the mean's unknowns, on their inner scales, that holds for any
    /// correlation.
    fn robust(&self, problem: &Problem) -> Result<Mat<f64>> {
        let (size, point) = (problem.size, &self.joint.maximum.point);
        let mut meat = Mat::<f64>::zeros(size, size);
        for batch in problem.panel.cut(None) {
            let (mut block, means) = problem
                .panel
                .standardised(span(&batch), &point[..size])
                .ok_or_else(out_of_range)?;
            problem
                .panel
                .whiten(&batch, &problem.natural(&point[size..]), &means, block.as_mut())
                .ok_or_else(out_of_range)?;
            let score = |group: usize, j: usize| {
                let rows = batch[group].rows.start - batch[0].rows.start
                    ..batch[group].rows.end - batch[0].rows.start;
                dot(&block.col_as_slice(j)[rows.clone()], &block.col_as_slice(size)[rows])
            };
            let scores = tabulate(batch.len(), size, score);
            meat += cross_products(&scores);
        }
        Ok(congruent(&self.joint.inverse.get(..size, ..size).to_owned(), &meat))
    }

    /// The coefficients and link parameters with Liang and Zeger's covariance, which holds even if
    /// the correlation is wrong. It needs many groups.
    pub fn sandwich(&self) -> Result<Estimates> {
        let problem = self.problem()?;
        if problem.panel.groups.len() < 2 {
            return Err(Error::Fit("a sandwich covariance needs two or more groups".into()));
        }
        let (mut covariance, point) = (self.robust(&problem)?, &self.joint.maximum.point);
        covariance.resize_with(point.len(), point.len(), |_, _| 0.0);
        Ok(self.joint.predictors.unknowns.estimates(point, covariance, None).head(problem.size))
    }

    /// Pan's quasi-likelihood criterion at this dispersion. One series has no sandwich, and uses
    /// the model's covariance.
    pub(crate) fn qic(&self, dispersion: f64) -> Result<f64> {
        let (problem, joint, link) =
            (self.problem()?, &self.joint, self.model.specification.link());
        let size = problem.size;
        let modelled =
            || Ok(joint.inverse.get(..size, ..size) * joint.dispersion.unwrap_or(f64::NAN));
        let covariance =
            if problem.panel.groups.len() < 2 { modelled() } else { self.robust(&problem) }?;
        let mut trace = 0.0;
        for batch in problem.panel.cut(None) {
            let block = problem
                .panel
                .standardised(span(&batch), &joint.maximum.point[..size])
                .ok_or_else(out_of_range)?
                .0;
            let information = product(block.get(.., ..size).transpose(), block.get(.., ..size));
            trace += (0..size)
                .map(|j| dot(information.col_as_slice(j), covariance.col_as_slice(j)))
                .sum::<f64>();
        }
        let family = &self.model.specification.glm.family;
        let terms = link.terms(&joint.eta()[..=link.parameters.len()]).under(
            family,
            &joint.design.response,
            0..self.n_obs(),
        );
        Ok((terms.ok_or_else(out_of_range)?.deviances.iter().sum::<f64>() + 2.0 * trace)
            / dispersion)
    }
}
