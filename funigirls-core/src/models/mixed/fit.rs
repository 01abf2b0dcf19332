//! A fit with random effects, smooths or absorbed factors.

use std::fmt;
use std::sync::{Arc, OnceLock};

use itertools::{Itertools, izip};
use rand::RngExt;

use super::blocks::Prepared;
use super::outcome::{Outcome, no_mode};
use super::plain::Plain;
use super::rule::Groups;
use super::system::{Setting, System};
use super::{Mixed, SmoothTerm};
use crate::data::{Column, Data, Frame, MISSING};
use crate::design::{Design, Encoded};
use crate::engine::Warning;
use crate::formula::crossed;
use crate::linalg::{congruent, product, tabulate, times};
use crate::model::glm::{Dispersion, RowMeans};
use crate::model::prediction::{Prediction, Predicts};
use crate::model::{Estimate, Estimates, Fitted, Interval, Misfit, debug_fit};
use crate::runtime::items::Items;
use crate::runtime::{parallel::remembered, random};
use crate::{Error, Result};

/// A fitted [`Mixed`] model. It is immutable and cheap to clone.
///
/// Its coefficients are those of the plain terms. Its parameters are named like `sd(x | g)` and
/// `cor(mean, x | g)`, and the dispersion is the residual variance.
///
/// REML likelihoods with different fixed terms cannot be compared. So the log-likelihood, deviance and
/// AIC of a linear mixed model are always those of its fit by maximum likelihood, which is made when
/// they are first asked for.
pub struct MixedFit<R = Frame> {
    pub(super) design: Design<R>,
    pub(super) state: Arc<State>,
}

pub(super) struct State {
    pub model: Mixed,
    pub outcome: Outcome,
    coefficients: Estimates,
    log_likelihood: OnceLock<Option<f64>>,
}

impl<R> MixedFit<R> {
    pub(super) fn new(model: &Mixed, design: &Design<R>, outcome: Outcome) -> Self {
        let coefficients = outcome.estimates.head(outcome.n_coefficients);
        Self {
            design: design.clone(),
            state: Arc::new(State {
                model: model.clone(),
                outcome,
                coefficients,
                log_likelihood: OnceLock::new(),
            }),
        }
    }

    fn needs_refit(&self) -> bool {
        self.state.outcome.restricted.is_some() && self.state.outcome.misfit == Misfit::Likelihood
    }

    /// The log-likelihood that REML maximised, if it did.
    pub fn restricted_log_likelihood(&self) -> Option<f64> {
        self.state.outcome.restricted
    }

    /// The effective degrees of freedom of the coefficients, smooths and absorbed factors together.
    /// Random effects are not counted.
    pub fn effective_df(&self) -> f64 {
        self.state.outcome.effective_df
    }

    /// Each smooth's degrees of freedom and test.
    pub fn smooths(&self) -> &[SmoothTerm] {
        &self.state.outcome.smooths
    }

    /// The names of the groupings and absorbed factors, each with its number of levels.
    pub fn groupings(&self) -> Vec<(String, usize)> {
        let all = &self.state.outcome.rule.blocks.effects;
        all.iter()
            .map(|own| (crossed(&own.grouping).label().to_string(), own.levels.len()))
            .collected()
    }

    /// A row for each level of a grouping and each of its effects, with the columns `level`, `term`,
    /// `effect` and `std_error`.
    ///
    /// The error of a random effect is its standard deviation given the data and the estimates, as in
    /// lme4. An absorbed effect has none. Those are identified only up to what the factors share, and
    /// each later factor's are measured from its first.
    pub fn effects(&self, grouping: &str) -> Result<Frame> {
        let (outcome, names) = (&self.state.outcome, self.groupings());
        let unknown = || Error::unknown("grouping", grouping, names.iter().map(|own| &*own.0));
        let place = names.iter().position(|own| own.0 == grouping).ok_or_else(unknown)?;
        let effects = &outcome.rule.blocks.effects[place];
        let (terms, std_errors) = if effects.is_random {
            self.conditional_errors(place)?
        } else {
            (vec!["mean".into()], vec![f64::NAN; effects.values.len()])
        };
        let pairs = || effects.levels.iter().cartesian_product(&terms);
        Frame::builder()
            .column("level", pairs().map(|own| &**own.0).into_vec())
            .column("term", pairs().map(|own| &**own.1).into_vec())
            .column(
                "effect",
                effects
                    .values
                    .iter()
                    .map(|&own| if own.abs() > 1e50 { own * f64::INFINITY } else { own })
                    .into_vec(),
            )
            .column("std_error", std_errors)
            .build()
    }

    fn conditional_errors(&self, place: usize) -> Result<(Vec<crate::data::Name>, Vec<f64>)> {
        let (State { model, outcome, .. }, design) = (&*self.state, &self.design.encoded);
        let mut blocks = Prepared::new(model, design)?;
        let plain = Plain::new(&model.glm, design, &mut blocks)?;
        let system = System::new(design, &blocks, &plain.rows.information)?;
        let (first, own) = (system.first_plain(), &blocks.groupings[place]);
        let setting = Setting {
            glm: outcome.glm.clone(),
            factors: outcome.factors.clone(),
            sizes: outcome.sizes.clone(),
            fixed: Some(outcome.mode[first..].to_vec()),
        };
        let factor = system.mode(&setting, &outcome.mode, 1e-12).ok_or_else(no_mode)?.factor;
        let inverse = system.pattern.inverse(&factor, first);
        let turn = product(own.scale.as_ref(), outcome.factors[place].as_ref());
        let errors = (system.pattern.starts[place]..system.pattern.starts[place + 1])
            .step_by(own.width())
            .flat_map(|start| {
                let block = tabulate(own.width(), own.width(), |i, j| {
                    inverse[system.pattern.place(start + i.max(j), start + i.min(j))]
                });
                congruent(&turn, &block)
                    .diagonal()
                    .column_vector()
                    .iter()
                    .map(|own| (own * outcome.dispersion.unwrap_or(f64::NAN)).sqrt())
                    .into_vec()
            });
        Ok((own.names.clone(), errors.collected()))
    }

    fn means_at(&self, eta: &[f64]) -> RowMeans {
        let glm = &self.state.outcome.glm;
        let (means, slopes) = eta.iter().map(|&eta| glm.link.0.inverse(eta)).unzipped();
        RowMeans::new(glm, &self.design.encoded, means, Some(slopes))
    }

    pub(crate) fn row_means(&self) -> RowMeans {
        self.means_at(&self.state.outcome.eta)
    }

    /// The means given each group's effects, with NaN in the rows that were left out.
    pub fn fitted_values(&self) -> Vec<f64> {
        let rows = self.row_means();
        rows.rows.spread(rows.means.iter().map(|mean| mean.value()).collected(), f64::NAN)
    }

    /// What gives the means with new random effects from each stream of a seed.
    pub(crate) fn redraw(&self, seed: u64) -> Result<impl Fn(usize) -> RowMeans + Sync + '_> {
        let (outcome, design) = (&self.state.outcome, &self.design.encoded);
        let groupings = super::blocks::groupings(&self.state.model, design, &mut Vec::new())?;
        Ok(move |stream: usize| {
            let (mut eta, mut random) = (outcome.eta.clone(), random::stream(!seed, stream));
            for (own, factor, fitted) in
                izip!(&groupings, &outcome.factors, &outcome.rule.blocks.effects)
                    .filter(|own| own.2.is_random)
            {
                let changes = fitted.values.chunks_exact(own.width()).map(|old| {
                    let draws = old
                        .iter()
                        .map(|_| {
                            outcome.dispersion.unwrap_or(1.0).sqrt()
                                * random.sample::<f64, _>(rand_distr::StandardNormal)
                        })
                        .into_vec();
                    crate::linalg::advance(&times(factor, &draws), &times(&own.unscale, old), -1.0)
                });
                let changes = changes.into_vec();
                for (a, column) in own.columns.iter().enumerate() {
                    izip!(&mut eta, own.codes.iter(), column.iter())
                        .for_each(|(eta, &code, z)| *eta += z * changes[code as usize][a]);
                }
            }
            self.means_at(&eta)
        })
    }

    /// The same model for other responses, or fewer rows.
    pub(crate) fn refit(&self, design: Encoded) -> Result<Self> {
        crate::Model::fit(
            &self.state.model,
            &Design::from_parts(self.formula().clone(), Arc::new(design)),
        )
    }

    /// One smooth at some points, which are given variable by variable, with its standard errors.
    pub fn smooth_at(&self, name: &str, variables: &[&[f64]]) -> Result<Vec<Estimate>> {
        let (rule, all) = (&self.state.outcome.rule, self.smooths());
        let unknown = || Error::unknown("smooth", name, all.iter().map(SmoothTerm::name));
        let (term, smooth) = izip!(all, &rule.blocks.smooths)
            .find(|own| own.0.name() == name)
            .ok_or_else(unknown)?;
        Error::check_length("the variables", variables.len(), smooth.inputs.len())?;
        variables
            .iter()
            .try_for_each(|own| Error::check_length("a variable", own.len(), variables[0].len()))?;
        let columns = smooth.curve.evaluate(variables, &rule.bases)?;
        let at = |row: usize| {
            let x = columns.iter().map(|own| own[row]).into_vec();
            Estimate::new(
                name,
                crate::linalg::dot(&x, &smooth.coefficients),
                Some(crate::linalg::dot(&x, &times(&term.covariance, &x)).max(0.0).sqrt()),
            )
        };
        Ok((0..variables[0].len()).map(at).collected())
    }

    /// For absorbed factors alone: the coefficients with errors that let the rows of one cluster be
    /// correlated. `clusters` has a value for each row of the data.
    ///
    /// As in fixest, they are inflated by (n − 1)/(n − K) and G/(G − 1), and their tests are t on G − 1
    /// degrees of freedom. G is the fewest clusters, and K leaves out the factors within the clusters.
    pub fn clustered(&self, clusters: impl Into<Column>) -> Result<Estimates> {
        self.clustered_by(vec![clusters.into()])
    }

    /// The same for rows that share a cluster of either kind.
    pub fn clustered_two_ways(
        &self,
        first: impl Into<Column>,
        second: impl Into<Column>,
    ) -> Result<Estimates> {
        self.clustered_by(vec![first.into(), second.into()])
    }

    fn clustered_by(&self, clusterings: Vec<Column>) -> Result<Estimates> {
        let rows = &self.design.encoded.sample.rows;
        let read = |column: Column| {
            Error::check_length("clusters", column.len(), rows.total)?;
            let own = rows.take(column).to_factor();
            match own.codes.iter().position(|&code| code == MISSING) {
                Some(row) => Err(Error::value(
                    "clusters",
                    rows.original(row),
                    "missing",
                    "each fitted row needs a cluster",
                )),
                None => Ok(own.keep_levels(&own.used_levels())),
            }
        };
        let all: Vec<_> = clusterings.into_iter().map(read).try_collected()?;
        if all.iter().any(|own| own.levels.len() < 2) {
            return Err(Error::Argument(
                "a clustered covariance needs two or more clusters".into(),
            ));
        }
        self.robust(&all, |_| 1.0)
    }

    /// `inflation` is given the degrees of freedom.
    pub(crate) fn robust(
        &self,
        clusterings: &[crate::data::Categories],
        inflation: impl Fn(f64) -> f64,
    ) -> Result<Estimates> {
        let (State { model, outcome, .. }, expansion) =
            (&*self.state, &self.design.encoded.expansion);
        if expansion.absorbed.is_empty() || !outcome.mode.is_empty() {
            return Err(Error::Fit(
                "robust errors are defined for a fit whose only blocks are absorbed factors".into(),
            ));
        }
        let (covariance, df) = model.clustered(&self.design.encoded, outcome, clusterings)?;
        let estimates = self.coefficients().with_covariance(covariance * inflation(df));
        Ok(if clusterings.is_empty() { estimates } else { estimates.with_df(df) })
    }

    pub(super) fn predicting(&self, groups: Groups) -> Prediction<R> {
        let outcome = &self.state.outcome;
        // Absorbed factors take in the intercept, which is then not among the estimates.
        let hidden = self.design.encoded.names.len() - outcome.n_coefficients;
        let shown = (0..outcome.n_coefficients).map(|place| Some((place, 1.0)));
        Prediction {
            origins: std::iter::repeat_n(None, hidden).chain(shown).collected(),
            ..Prediction::new(
                outcome.predictors.clone(),
                Arc::new(outcome.rule.with(groups)),
                self.formula().clone(),
            )
        }
    }
}

impl<R: Sync> MixedFit<R> {
    /// The means of new rows given their groups' effects, with NaN for a row that lacks a predictor.
    /// A group that the fit never saw is an error.
    pub fn predict<D: Data<R> + ?Sized>(&self, rows: &D) -> Result<Vec<f64>> {
        self.predicting(Groups::Seen).predict(rows)
    }

    /// The same, with random effects of zero for a group that the fit never saw.
    pub fn predict_new_groups<D: Data<R> + ?Sized>(&self, rows: &D) -> Result<Vec<f64>> {
        self.predicting(Groups::Any).predict(rows)
    }

    /// The means with every random effect at zero, which need no groups. Unless the link is the
    /// identity, they are those of a typical group and not of the population.
    pub fn predict_fixed<D: Data<R> + ?Sized>(&self, rows: &D) -> Result<Vec<f64>> {
        self.predicting(Groups::Ignored).predict(rows)
    }

    /// Confidence intervals for those at a level such as 0.95, or `None` for a row without one.
    pub fn predict_intervals<D: Data<R> + ?Sized>(
        &self,
        rows: &D,
        level: f64,
    ) -> Result<Vec<Option<Interval>>> {
        let outcome = &self.state.outcome;
        outcome.rule.intervals(&outcome.predictors, &self.formula().clone().into(), rows, level)
    }
}

impl<R> Predicts for MixedFit<R> {
    fn prediction(&self) -> Prediction<R> {
        self.predicting(Groups::Seen)
    }
}

impl<R> Fitted for MixedFit<R> {
    type Row = R;

    fn design(&self) -> &Design<R> {
        &self.design
    }

    fn coefficients(&self) -> &Estimates {
        &self.state.coefficients
    }

    fn estimates(&self) -> &Estimates {
        &self.state.outcome.estimates
    }

    fn parameters(&self) -> &[Estimate] {
        &self.estimates()[self.state.outcome.n_coefficients..]
    }

    /// With random effects, minus twice the log-likelihood.
    fn deviance(&self) -> f64 {
        if self.needs_refit() {
            self.log_likelihood().map_or(f64::NAN, |own| -2.0 * own)
        } else {
            self.state.outcome.deviance
        }
    }

    fn log_likelihood(&self) -> Option<f64> {
        let (State { model, outcome, log_likelihood, .. }, design) =
            (&*self.state, &self.design.encoded);
        outcome.log_likelihood.or_else(|| {
            *remembered(log_likelihood, || match (self.needs_refit(), outcome.mode.is_empty()) {
                (true, _) => {
                    model
                        .clone()
                        .maximum_likelihood()
                        .solve(design)
                        .ok()
                        .filter(|own| {
                            !matches!(own.warnings[..], [Warning::NotConverged { .. }, ..])
                        })?
                        .log_likelihood
                }
                (_, true) => outcome
                    .dispersion
                    .and_then(|_| outcome.glm.log_likelihood(design, outcome.deviance)),
                _ => None,
            })
        })
    }

    fn misfit(&self) -> Misfit {
        self.state.outcome.misfit
    }

    fn dispersion(&self) -> Option<f64> {
        self.state.outcome.dispersion
    }

    fn estimates_dispersion(&self) -> bool {
        self.state.outcome.glm.dispersion == Dispersion::Estimated
    }

    fn n_parameters(&self) -> usize {
        self.effective_parameters().round() as usize
    }

    fn effective_parameters(&self) -> f64 {
        self.state.outcome.effective_parameters
    }

    fn df_residual(&self) -> usize {
        self.n_obs().saturating_sub(self.effective_df().round() as usize)
    }

    fn warnings(&self) -> &[Warning] {
        &self.state.outcome.warnings
    }

    fn description(&self) -> String {
        self.state.model.glm.description()
    }

    fn details(&self) -> Option<crate::model::Details<'_>> {
        let (outcome, groupings) = (&self.state.outcome, self.groupings());
        let smooths = outcome
            .smooths
            .iter()
            .map(|own| {
                (
                    own.name(),
                    [own.effective_df(), own.reference_df(), own.statistic()],
                    own.p_value(),
                )
            })
            .collected();
        self.formula().is_mixed().then_some(crate::model::Details {
            method: outcome.method,
            groupings,
            smooths,
            restricted: outcome.restricted,
        })
    }
}

impl<R> Clone for MixedFit<R> {
    fn clone(&self) -> Self {
        Self { design: self.design.clone(), state: self.state.clone() }
    }
}

impl<R> fmt::Debug for MixedFit<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        debug_fit("MixedFit", self, f)
    }
}
