//! From a design to its outcome.

use super::absorber::Absorber;
use super::rank::rank;
use super::solver::Solver;
use crate::Result;
use crate::design::Encoded;
use crate::engine::Warning;
use crate::linalg::dot;
use crate::model::Estimates;
use crate::model::glm::{Dispersion, Extent, Method};
use crate::models::mixed::Mixed;
use crate::models::mixed::blocks::{Grouping, groupings, infinite_effects};
use crate::models::mixed::infinite::Infinite;
use crate::models::mixed::outcome::{Outcome, no_mode};
use crate::models::mixed::rows::RowsAt;
use crate::models::mixed::rule::{Blocks, Effects};
use crate::runtime::items::Items;

const ALL_SINGLETONS: &str =
    "every row is a singleton, with a level to itself, so nothing is left to fit";
const UNPROVED_RANK: &str = "the factors have too many levels for their rank to be proved, so the residual degrees of freedom may be a little low";

impl Mixed {
    pub(in crate::models::mixed) fn absorb(&self, design: &Encoded) -> Result<Outcome> {
        let (mut inputs, rows, model) = (Vec::new(), design.matrix.rows, &self.glm);
        let factors = groupings(self, design, &mut inputs)?;
        let infinite = infinite_effects(self, design, &factors)?;
        let kept = Encoded { response: infinite.drop_from(&design.response), ..design.clone() };
        let mut solver = Solver::new(model, kept, Absorber::new(&factors), factors[0].levels())?;
        let shaped = match model.method {
            Method::Shape(shape, fixed) => {
                Some(shape.search(model, &mut solver, Extent::of(design), fixed)?)
            }
            _ => solver.optimise(model).map(|_| None)?,
        };
        let shape = shaped.as_ref().and_then(|own| own.estimate.value());
        let glm = shape.map_or(model.clone(), |shape| model.at_shape(shape));
        let last = RowsAt::new(&glm, &solver.design.response, &solver.eta, 0.0, false)
            .ok_or_else(no_mode)?;
        let inverse = solver.inverse_information(&last.information)?;

        let (values, (of_factors, is_exact)) = (solver.estimates(), rank(&factors));
        let whole_rank = of_factors + values.iter().filter(|own| own.1.is_some()).count();
        let (dispersion, df) =
            glm.dispersion.estimate(last.pearson, design.sample.n_obs.saturating_sub(whole_rank));
        let estimates = Estimates::from_covariance(
            values.into_iter(),
            inverse * dispersion.unwrap_or(f64::NAN),
            df,
        );
        let n_coefficients = estimates.len();
        let own =
            [&vec![0.0; design.names.len() - n_coefficients][..], &solver.coefficients].concat();
        let blocks = Blocks { effects: effects(&factors, &solver, &infinite), ..Blocks::default() };
        let (predictors, rule) = self.prediction(design, &own, &inputs, blocks)?;
        let doubts = [
            infinite.warning(),
            (whole_rank >= design.sample.n_obs && of_factors >= rows)
                .then(|| Warning::Other(ALL_SINGLETONS.into())),
            (!is_exact).then(|| Warning::Other(UNPROVED_RANK.into())),
            glm.fractional_counts(design),
            shaped.as_ref().and_then(|own| own.warning.clone()),
            dispersion.is_none().then_some(Warning::NoDispersion),
        ];
        let n_others = shaped.iter().count() + usize::from(glm.dispersion == Dispersion::Estimated);
        Ok(Outcome {
            method: "maximum likelihood",
            n_coefficients,
            estimates: shaped.iter().fold(estimates, |all, own| all.and(&own.estimate)),
            deviance: last.deviance,
            misfit: model.misfit(),
            log_likelihood: shaped.as_ref().map(|own| own.log_likelihood),
            restricted: None,
            effective_df: whole_rank as f64,
            effective_parameters: (whole_rank + n_others) as f64,
            warnings: solver.doubt.into_iter().chain(doubts.into_iter().flatten()).collected(),
            smooths: Vec::new(),
            eta: infinite.in_predictor(solver.eta),
            factors: Vec::new(),
            sizes: Vec::new(),
            mode: Vec::new(),
            glm,
            dispersion,
            predictors,
            rule,
        })
    }
}

/// The first factor's effects hold the intercept. Each later factor's are measured from its first
/// finite one.
fn effects(factors: &[Grouping], solver: &Solver, infinite: &Infinite) -> Vec<Effects> {
    let (mut all, mut start) = (Vec::<Effects>::new(), 0);
    let mut intercept = -dot(&solver.means, &solver.coefficients);
    for (k, factor) in factors.iter().enumerate() {
        let own = &solver.effects[start..][..factor.levels()];
        let base = (0..own.len())
            .find(|&level| k > 0 && !infinite.has(k, level))
            .map_or(0.0, |level| own[level]);
        let values = own.iter().map(|own| own - base).collected();
        all.push(Effects { values, ..factor.effects.clone() });
        (start, intercept) = (start + factor.levels(), intercept + base);
    }
    all[0].values.iter_mut().for_each(|own| *own += intercept);
    infinite.in_effects(all)
}
