//! Models given by one row's log-likelihood in its linear predictors.

use std::ops::Range;
use std::sync::Arc;

use itertools::Itertools;

use super::{Joint, Neighbour, Statistics};
use crate::design::Encoded;
use crate::engine::{Control, Ladder, Warning, WhenSlow, ascend, maximise_over};
use crate::linalg::{View, times};
use crate::link::Link;
use crate::model::working::{RowTerms, packed};
use crate::model::{BlockTerms, Options, Predictors};
use crate::numeric::jet::Jet;
use crate::runtime::items::Items;
use crate::{Error, Result};

const MOST_STRIDE: usize = 24;
const LEAST_ROWS: usize = 4096;

/// Records a row's weighted log-likelihood, given with its gradient and Hessian.
pub(crate) fn record(
    terms: &mut RowTerms,
    index: usize,
    weight: f64,
    value: f64,
    gradient: &[f64],
    hessian: impl Fn(usize, usize) -> f64,
) {
    terms.deviances[index] = -2.0 * weight * value;
    for (a, (scores, slope)) in terms.scores.iter_mut().zip(gradient).enumerate() {
        scores[index] = weight * slope;
        (0..=a).for_each(|b| terms.information[packed(a, b)][index] = -weight * hessian(a, b));
    }
}

/// The terms of a log-likelihood in up to `N` predictors. Any more arguments are zero.
pub(crate) fn terms_of<const N: usize>(
    design: &Encoded,
    rows: Range<usize>,
    eta: &[Vec<f64>],
    log_likelihood: impl Fn(usize, [Jet<N>; N]) -> Jet<N>,
) -> RowTerms {
    let mut terms = RowTerms::zero(rows.len(), eta.len());
    for (index, row) in rows.enumerate() {
        let own = log_likelihood(
            row,
            std::array::from_fn(|k| Jet::variable(eta.get(k).map_or(0.0, |eta| eta[index]), k)),
        );
        record(&mut terms, index, design.response.weight(row), own.value, &own.gradient, |a, b| {
            own.hessian[a][b]
        });
    }
    terms
}

/// A likelihood that is a sum over rows.
pub(crate) struct Sum<'a> {
    pub description: String,
    pub predictors: Predictors,
    pub terms: &'a BlockTerms<'a>,
    pub start: &'a dyn Fn(&Predictors) -> Vec<f64>,
    /// Where else the maximum may be.
    pub ladders: Vec<Ladder>,
}

impl Sum<'_> {
    /// By Newton's method.
    pub fn maximise(
        self,
        options: &Options,
        design: &Arc<Encoded>,
        near: Neighbour,
    ) -> Result<Joint> {
        let Self { description, predictors, terms, start, ladders } = self;
        let bounds = predictors.unknowns.bounds(options)?;
        let from = |start| {
            let at = &mut |point: &[f64]| predictors.quadratic(point, terms);
            maximise_over(at, &bounds, start, WhenSlow::CarryOn, options.control, ladders.clone())
        };
        // With many rows, a fit of some of them saves the first few passes over all.
        let stride = MOST_STRIDE.min(predictors.rows() / LEAST_ROWS.max(100 * predictors.width()));
        let rough = || {
            let at = &mut |point: &[f64]| predictors.thinned_quadratic(point, terms, stride);
            let top = ascend(
                at,
                &bounds,
                start(&predictors),
                WhenSlow::CarryOn,
                Control::rough(12, 1e-5),
            )?;
            (top.converged && top.covariance(&bounds).1.is_empty()).then_some(top.point)
        };
        let maximum = near
            .and_then(|near| from(near.start_for(&predictors.unknowns)?))
            .filter(|top| top.converged)
            .or_else(|| {
                from((stride >= 4).then(rough)??)
                    .filter(|top| top.converged && top.escaping.is_empty())
            })
            .or_else(|| from(start(&predictors)));
        let maximum = maximum.ok_or_else(|| {
            Error::Fit("the log-likelihood is not finite at the starting values".into())
        })?;
        let statistics = Statistics::of_likelihood(
            description,
            -0.5 * maximum.quadratic.deviance,
            design.sample.n_obs,
        );
        Ok(Joint::new(design, predictors, bounds, maximum, statistics))
    }
}

impl Joint {
    /// For predictors on the scale of a link, where an estimate that runs off means that some rows
    /// are predicted perfectly. A last step that gains nothing and still moves a predictor shows it,
    /// in any units.
    pub fn naming_separation(self) -> Self {
        self.naming_separation_in(usize::MAX)
    }

    /// The same for a first predictor that gives the mean through a link. A model that starts from a GLM
    /// is then already too far out for the engine to see it go.
    pub fn naming_separation_under(self, link: &Link) -> Self {
        let may_separate = link.has_unreached(&self.design.response.values);
        self.naming_separation_in(usize::from(may_separate))
    }

    fn naming_separation_in(mut self, n_predictors: usize) -> Self {
        if n_predictors == 0 {
            return self;
        }
        let Self { predictors, maximum, bounds, inverse, .. } = &self;
        let (step, lost) = (times(inverse, &maximum.quadratic.score), maximum.covariance(bounds).1);
        let (mut terms, mut named) = (Vec::new(), Vec::new());

        for (own, eta) in predictors.list.iter().zip(self.eta()).take(n_predictors) {
            let Some(design) = &own.design else { continue };
            if !eta.iter().any(|eta| eta.abs() > 4.0) {
                continue;
            }
            let (view, skipped) =
                (View::uncentred(&own.matrix), design.names.len() - own.columns.len());
            for (column, j) in own.columns.clone().enumerate() {
                let is_running = maximum.converged && step[j].abs() * view.reach(column) > 1e-2;
                if is_running || lost.contains(&j) || maximum.escaping.contains(&j) {
                    let name = &*predictors.unknowns.all[j].name;
                    let prefix =
                        name.strip_suffix(&*design.names[column + skipped]).unwrap_or_default();
                    let term = design.term_of(column + skipped).map(|term| design.term_label(term));
                    terms.push((
                        term.is_some(),
                        format!("{prefix}{}", term.as_deref().unwrap_or("mean")),
                    ));
                    named.push(name.to_owned());
                }
            }
        }
        // An intercept runs off with any term that does.
        let has_term = terms.iter().any(|term| term.0);
        let terms = terms
            .into_iter()
            .filter(|term| term.0 == has_term)
            .map(|term| term.1)
            .dedup()
            .into_vec();
        let warnings = &mut self.statistics.warnings;
        if !terms.is_empty() {
            warnings.retain(|own| !matches!(own, Warning::Unidentified { parameters } if parameters.iter().any(|own| named.contains(own))));
            warnings.push(Warning::Separation { terms });
        }
        self
    }
}
