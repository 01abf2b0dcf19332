//! From the end of the search to estimates, their covariance and what each smooth reports.

use faer::Mat;
use itertools::{Itertools, izip};

use super::Mixed;
use super::freedom::Freedom;
use super::layout::Layout;
use super::outcome::{Outcome, no_mode};
use super::plain::Far;
use super::rows::RowsAt;
use super::rule::{Blocks, Effects, Smooth};
use super::search::{Differences, Search, Visit};
use super::system::{Setting, System};
use super::uncertainty::Uncertainty;
use super::wiggles::SmoothTerm;
use crate::data::Name;
use crate::design::{Encoded, Matrix};
use crate::engine::{Bounds, Maximum, Warning};
use crate::linalg::{
    Factor, advance, congruent, dot, lower_triangle, product, submatrix, tabulate, times,
};
use crate::model::glm::{Dispersion, Glm, Method};
use crate::model::{Estimate, Estimates, Misfit};
use crate::runtime::items::Items;
use crate::{Error, Result};

/// Where the search ended.
pub(super) struct Ending<'a> {
    pub last: &'a Visit,
    pub around: &'a Differences,
    pub top: &'a Maximum,
    pub bounds: &'a [Bounds],
    /// The unknowns that were made zero.
    pub zeroed: &'a [usize],
    pub far: Option<&'a Far>,
}

impl Ending<'_> {
    fn far_columns(&self) -> &[usize] {
        self.far.map_or(&[], |far| &far.columns)
    }
}

pub(super) struct Report<'a> {
    search: &'a Search<'a>,
    end: Ending<'a>,
    setting: Setting,
    eta: Vec<f64>,
    rows: RowsAt,
    freedom: Freedom<'a>,
    uncertainty: Uncertainty<'a>,
    dispersion: f64,
    df_residual: f64,
    /// The own ones.
    coefficients: Vec<f64>,
    covariance: Mat<f64>,
}

impl<'a> Report<'a> {
    pub fn new(search: &'a Search, end: Ending<'a>) -> Result<Self> {
        let (Search { system, layout, .. }, answer) = (search, &end.last.answer);
        let (design, blocks, first) = (system.design, system.blocks, system.first_plain());
        let setting = layout.setting(&end.last.point);
        let (glm, columns, precisions) =
            (&setting.glm, system.columns(&setting.factors), system.precisions(&setting.sizes));
        let eta = system.product(&columns, &answer.coefficients, blocks.offset.as_deref());
        let rows = RowsAt::new(glm, &blocks.response, &eta, 0.0, false).ok_or_else(no_mode)?;
        // As in mgcv, a smooth's errors are from the expected information.
        let information = if blocks.has_only_random() || glm.is_canonical() {
            answer.information.clone()
        } else {
            let factor = system.factor(&columns, &rows.information, &precisions);
            let lower = system.pattern.plain_block(&factor.ok_or_else(no_mode)?);
            product(lower.as_ref(), lower.transpose())
        };
        let freedom =
            Freedom::new(system, &information, &precisions[first..], end.far_columns().len());
        let df_residual = design.sample.n_obs as f64 - freedom.effective_df();
        if glm.dispersion == Dispersion::Estimated && df_residual < 1e-6 {
            return Err(Error::Fit("the fit passes through every row, which leaves no degrees of freedom for the dispersion; use fewer terms, or a smaller k".into()));
        }
        let dispersion = match glm.dispersion {
            Dispersion::Estimated if design.expansion.random.is_empty() => {
                fletcher(glm, design, &eta, rows.pearson / df_residual)
            }
            _ => answer.dispersion,
        };
        let is_held = |j: usize| {
            end.bounds[j].is_fixed() || end.top.at_bound.contains(&j) || end.zeroed.contains(&j)
        };
        let uncertainty = Uncertainty::new(end.last, end.around, layout.n_variances(), &is_held);
        let inner = match layout.fixed.clone() {
            Some(places) => uncertainty.covariance.get(places.clone(), places).to_owned(),
            None => &freedom.inverse * dispersion,
        };
        let mut coefficients = times(&blocks.outward, &answer.coefficients[first..]);
        let mut covariance = congruent(&blocks.outward, &inner);
        if let Some(far) = end.far {
            coefficients = advance(&coefficients, &far.coefficients, 1.0);
            covariance += &far.inverse * dispersion;
        }
        Ok(Self {
            search,
            end,
            setting,
            eta,
            rows,
            freedom,
            uncertainty,
            dispersion,
            df_residual,
            coefficients,
            covariance,
        })
    }

    fn estimates_dispersion(&self) -> bool {
        self.setting.glm.dispersion == Dispersion::Estimated
    }

    /// The variance of the logarithm of a dispersion that is not among the unknowns.
    fn of_dispersion(&self) -> f64 {
        let Search { system, layout, is_restricted, .. } = self.search;
        if self.estimates_dispersion() && layout.dispersion.is_none() {
            2.0 / (system.design.sample.n_obs - system.n_unpenalised(*is_restricted)) as f64
        } else {
            0.0
        }
    }

    /// Each own coefficient's degrees of freedom, which are Satterthwaite's in a linear mixed model.
    fn degrees_of_freedom(&self) -> Vec<Option<f64>> {
        let has_only_random = self.search.system.blocks.has_only_random();
        if !(has_only_random && self.setting.glm.is_linear() && self.estimates_dispersion()) {
            let df = (self.estimates_dispersion() && !has_only_random).then_some(self.df_residual);
            return vec![df; self.coefficients.len()];
        }
        let ln_variances = |visit: &Visit| {
            let inner = Factor::of_dense(&visit.answer.information, |_| false, 0.0).0.inverse();
            diagonal(&congruent(&self.search.system.blocks.outward, &inner))
                .map(|own| (own * visit.answer.dispersion).ln())
                .collected()
        };
        let variances = self.uncertainty.carried(&self.uncertainty.slopes(&ln_variances));
        diagonal(&variances).map(|own| Some(2.0 / (own + self.of_dispersion()))).collected()
    }

    /// The spreads, and then any shape.
    fn parameters(&self) -> Vec<(Name, f64)> {
        let (layout, last) = (&self.search.layout, self.end.last);
        let spreads = layout.entries.iter().map(|&own| layout.name(own).into());
        let mut all = izip!(
            spreads.chain(self.shape().map(|own| own.0.into())),
            layout.parameters(&last.point, last.answer.dispersion)
        )
        .into_vec();
        if self.shape().is_some_and(|own| self.end.zeroed.contains(&own.1)) {
            all[layout.entries.len()].1 = f64::INFINITY;
        }
        all
    }

    /// Its name, and its place among the unknowns.
    fn shape(&self) -> Option<(&'static str, usize)> {
        let Method::Shape(shape, _) = self.setting.glm.method else { return None };
        Some((shape.name(), self.search.layout.shape?))
    }

    /// The covariance of the `shown` own coefficients and then the parameters.
    fn joint_covariance(&self, shown: &[usize], parameters: &[(Name, f64)]) -> Mat<f64> {
        let (layout, count) = (&self.search.layout, shown.len());
        let of_parameters = self
            .uncertainty
            .slopes(&|visit| layout.parameters(&visit.point, visit.answer.dispersion));
        let slope = |i: usize, j: usize| match (shown.get(i), &layout.fixed) {
            (Some(&own), Some(places)) if places.contains(&j) => {
                layout.blocks.outward[(own, j - places.start)]
            }
            (Some(_), _) => 0.0,
            _ => of_parameters[(i - count, j)],
        };
        let size = count + parameters.len();
        let joint = self.uncertainty.carried(&tabulate(size, self.end.last.point.len(), slope));
        // A standard deviation goes as the root of the dispersion.
        let in_ln_dispersion = |k: usize| match layout.entries.get(k) {
            Some(own) if own.columns.0 == own.columns.1 && !parameters[k].1.is_nan() => {
                0.5 * parameters[k].1
            }
            _ => 0.0,
        };
        tabulate(size, size, |i, j| match (shown.get(i), shown.get(j)) {
            (Some(&i), Some(&j)) => self.covariance[(i, j)],
            (None, None) => {
                joint[(i, j)]
                    + self.of_dispersion()
                        * in_ln_dispersion(i - count)
                        * in_ln_dispersion(j - count)
            }
            _ => joint[(i, j)],
        })
    }

    fn estimates(&self, shown: &[usize], parameters: &[(Name, f64)]) -> Estimates {
        let (system, df) = (self.search.system, self.degrees_of_freedom());
        let is_estimable = |j: usize| {
            system
                .blocks
                .sources
                .iter()
                .position(|&own| own == j)
                .map_or(self.end.far_columns().contains(&j), |k| !system.is_redundant(k))
        };
        let coefficients = shown.iter().map(|&j| {
            (
                system.design.names[j].clone(),
                is_estimable(j).then_some(self.coefficients[j]),
                df[j],
                0.0,
            )
        });
        // An error this small beside a parameter is that of one that is held.
        let others = parameters.iter().map(|(name, value)| {
            (name.clone(), (!value.is_nan()).then_some(*value), None, 1e-9 * value.abs())
        });
        let joint = self.joint_covariance(shown, parameters);
        let rows = izip!(coefficients.chain(others), diagonal(&joint)).map(
            |((name, value, df, least), variance)| Estimate {
                name,
                value,
                std_error: value
                    .and(Some(variance.sqrt()))
                    .filter(|&own| own > least && own.is_finite()),
                df: df.filter(|&own| own > 0.0 && own.is_finite()),
            },
        );
        Estimates::from_rows(rows.collected(), Some(joint))
    }

    /// Each smooth for prediction, and for the summary.
    fn smooths(&self) -> (Vec<Smooth>, Vec<SmoothTerm>) {
        let blocks = self.search.system.blocks;
        if blocks.smooths.is_empty() {
            return Default::default();
        }
        let products = blocks.own_products(&self.freedom.unpenalised);
        let df_residual = self.estimates_dispersion().then_some(self.df_residual);
        let both = blocks.smooths.iter().cloned().map(|mut placed| {
            let (df, columns) =
                (self.freedom.of(placed.columns.clone()), placed.columns.clone().into_vec());
            placed.smooth.coefficients = self.coefficients[placed.columns.clone()].to_vec();
            let [products, covariance] =
                [&products, &self.covariance].map(|own| submatrix(own, &columns, &columns));
            let term = SmoothTerm::new(&placed, df, &products, covariance, df_residual);
            (placed.smooth, term)
        });
        both.unzipped()
    }

    /// Wood, Pya and Säfken's allowance for the choice of smoothness, to first order.
    fn allowance(&self) -> f64 {
        let Search { system, layout, .. } = self.search;
        let mut moves = self
            .uncertainty
            .slopes(&|visit| visit.answer.coefficients[system.first_plain()..].to_vec());
        (0..moves.ncols())
            .filter(|j| !layout.sizes.contains(j))
            .for_each(|j| moves.col_mut(j).fill(0.0));
        let spread =
            product(self.uncertainty.carried(&moves).as_ref(), self.freedom.unpenalised.as_ref());
        let [effective, most] = self.freedom.of_all();
        (diagonal(&spread).sum::<f64>() / self.dispersion).min(most - effective).max(0.0)
    }

    fn effects(&self) -> Vec<Effects> {
        let system = self.search.system;
        let groupings =
            izip!(&system.blocks.groupings, &self.setting.factors, &system.pattern.starts);
        let effects = groupings.map(|(grouping, factor, &start)| {
            let turn = product(factor.transpose(), grouping.scale.transpose());
            let levels = self.end.last.answer.coefficients[start..]
                .chunks_exact(grouping.width())
                .take(grouping.levels());
            let values = levels
                .cartesian_product(0..grouping.width())
                .map(|(u, a)| dot(turn.col_as_slice(a), u));
            Effects { values: values.collected(), ..grouping.effects.clone() }
        });
        effects.collected()
    }

    fn warnings(&self, smooths: &[SmoothTerm]) -> Vec<Warning> {
        let (layout, Ending { last, top, zeroed, .. }) = (&self.search.layout, &self.end);
        let singular = zeroed
            .iter()
            .filter_map(|&place| layout.entries.get(place))
            .map(|own| own.grouping)
            .dedup();
        let label = |grouping: usize| layout.blocks.groupings[grouping].label().to_string();
        let mut all = singular.map(|own| Warning::SingularFit { grouping: label(own) }).into_vec();
        if let Some((name, place)) = self.shape() {
            all.extend(
                zeroed
                    .contains(&place)
                    .then(|| Warning::NoOverdispersion { limit: "Poisson".into() }),
            );
            all.extend(
                top.at_bound
                    .contains(&place)
                    .then(|| Warning::AtBound { parameter: name.into(), value: last.point[place] }),
            );
        }
        all.extend(layout.blocks.infinite.warning());
        let small = smooths.iter().filter(|own| own.looks_too_small(&self.rows));
        all.extend(small.map(|own| Warning::SmallBasis { term: own.name().into() }));
        all
    }

    fn log_likelihood(&self) -> Option<f64> {
        let (Search { system, is_restricted, .. }, glm) = (self.search, &self.setting.glm);
        if glm.fractional_counts(system.design).is_some() {
            None
        } else if system.blocks.has_only_random() {
            (!is_restricted).then_some(-0.5 * self.end.last.answer.criterion)
        } else if system.design.expansion.random.is_empty() {
            glm.log_likelihood(system.design, self.rows.deviance)
        } else {
            given_the_rest(self.search, self.end.last, &self.rows)
        }
    }

    pub fn outcome(self, model: &Mixed) -> Result<Outcome> {
        let (Search { system, is_restricted, .. }, answer) = (self.search, &self.end.last.answer);
        let (design, blocks, glm) = (system.design, system.blocks, &self.setting.glm);
        let (has_only_random, has_random, has_absorbed) = (
            blocks.has_only_random(),
            !design.expansion.random.is_empty(),
            !design.expansion.absorbed.is_empty(),
        );
        let shown =
            (usize::from(design.matrix.intercept && has_absorbed)..design.names.len()).into_vec();
        let (parameters, (smooths, terms), log_likelihood) =
            (self.parameters(), self.smooths(), self.log_likelihood());
        let keeps_covariance =
            !has_absorbed && self.coefficients.len() <= 1000 && self.covariance.is_all_finite();
        let saved = Blocks {
            effects: blocks.infinite.in_effects(self.effects()),
            smooths,
            covariance: keeps_covariance.then(|| lower_triangle(&self.covariance)),
            df: (self.estimates_dispersion() && !has_random).then_some(self.df_residual),
        };
        let (predictors, rule) = model.prediction(
            design,
            &self.coefficients[..design.names.len()],
            &blocks.inputs,
            saved,
        )?;
        let effective_df = self.freedom.effective_df();
        let charged = if has_only_random {
            self.freedom.n_coefficients() as f64
        } else {
            effective_df + self.allowance()
        };
        Ok(Outcome {
            method: match (has_only_random && !is_restricted, glm.is_linear()) {
                (true, true) => "maximum likelihood",
                (true, false) => "Laplace's approximation",
                _ => "REML",
            },
            estimates: self.estimates(&shown, &parameters),
            n_coefficients: shown.len(),
            deviance: if has_random {
                log_likelihood.map_or(answer.criterion, |own| -2.0 * own)
            } else {
                self.rows.deviance
            },
            misfit: if has_only_random { Misfit::Likelihood } else { Misfit::Undefined },
            restricted: (*is_restricted && !glm.family.quasi).then_some(-0.5 * answer.criterion),
            dispersion: Some(self.dispersion).filter(|own| own.is_finite() && *own > 0.0),
            effective_parameters: charged
                + (parameters.len() + usize::from(self.estimates_dispersion())) as f64,
            warnings: self.warnings(&terms),
            smooths: terms,
            eta: blocks.infinite.in_predictor(blocks.in_design_order(self.eta)),
            mode: answer.coefficients.clone(),
            glm: self.setting.glm,
            factors: self.setting.factors,
            sizes: self.setting.sizes,
            log_likelihood,
            effective_df,
            predictors,
            rule,
        })
    }
}

fn diagonal(matrix: &Mat<f64>) -> impl Iterator<Item = f64> {
    matrix.diagonal().column_vector().iter().copied()
}

/// Fletcher's correction of Pearson's estimate, which mgcv makes.
fn fletcher(glm: &Glm, design: &Encoded, eta: &[f64], pearson: f64) -> f64 {
    let (family, mean) = (&glm.family.functions, |eta: f64| glm.link.0.inverse(eta).0);
    let skew = |(row, (&y, &eta)): (usize, (&f64, &f64))| {
        design.sample.copies(row) * family.variance_slope(mean(eta)) * family.residual(y, mean(eta))
            / family.variance(mean(eta))
    };
    let skew = izip!(design.response.values.iter(), eta).enumerate().map(skew).sum::<f64>()
        / design.sample.n_obs as f64;
    pearson / (1.0 + if skew.is_finite() { skew.max(-0.9) } else { 0.0 })
}

/// The likelihood with the random effects integrated out, given the smooths and absorbed factors.
/// That is on one scale with the likelihoods of fits that lack either.
fn given_the_rest(search: &Search, last: &Visit, rows: &RowsAt) -> Option<f64> {
    let (system, setting) = (search.system, search.layout.setting(&last.point));
    let mut rest = last.answer.coefficients.clone();
    let random = system.blocks.groupings.iter().positions(|own| own.effects.is_random).into_vec();
    random
        .iter()
        .for_each(|&g| rest[system.pattern.starts[g]..system.pattern.starts[g + 1]].fill(0.0));
    let offset =
        system.product(&system.columns(&setting.factors), &rest, system.blocks.offset.as_deref());

    let (design, mut blocks) = (system.design, system.blocks.clone());
    blocks.offset = Some(offset.into());
    (blocks.matrix, blocks.n_free, blocks.penalties) =
        (Matrix::empty(design.matrix.rows), 0, Vec::new());
    blocks.groupings.retain(|own| own.effects.is_random);
    let alone = System::new(design, &blocks, &rows.information).ok()?;
    let point =
        [&last.point[..search.layout.sizes.start], &last.point[search.layout.sizes.end..]].concat();
    let layout = Layout::new(
        search.layout.glm,
        &blocks,
        system.weight,
        search.layout.dispersion.is_some(),
        false,
    );
    Search::new(&alone, layout, false)
        .visit(&point, &vec![0.0; alone.pattern.size])
        .map(|own| -0.5 * own.value)
}
