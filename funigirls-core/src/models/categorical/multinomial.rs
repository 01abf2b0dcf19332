//! The multinomial logit.

use std::ops::Range;
use std::sync::Arc;

use itertools::{Itertools, izip};

use super::outcomes::Outcomes;
use crate::Result;
use crate::data::{Data, Frame, Name, Variants};
use crate::design::{Encoded, Response};
use crate::linalg::elementary::{exp_all, ln};
use crate::linalg::vectorised;
use crate::model::kit::{
    Independent, Joint, Neighbour, Observed, Specification, Specified, SpecifiedFit, Sum,
};
use crate::model::prediction::{MeanRule, Predicts, RowLaw, RuleKind, Signature};
use crate::model::working::{RowTerms, packed};
use crate::model::{Choice, Options, Predictors};
use crate::runtime::items::Items;

/// The multinomial logit, as in `nnet::multinom`: the log odds of each category against the first
/// is linear in the terms, with coefficients named like `car:income`.
///
/// The response is a factor, a few distinct numbers, or counts such as `cbind(bus, car, train)`. An
/// offset is added to each of the log odds.
///
/// ```
/// use funigirls::prelude::*;
/// use funigirls::models::Multinomial;
///
/// let (mode, km) = (["bus", "car", "foot", "bus", "foot", "car"], [3, 9, 4, 8, 1, 2]);
/// println!("{}", Multinomial::logit().fit(&design!(mode ~ km)?)?);
/// # Ok::<(), funigirls::Error>(())
/// ```
pub type Multinomial<R = Frame> = Specified<Nominal, R>;

/// A fitted [`Multinomial`] model. `predict` gives the position of the likeliest category, from 0.
pub type MultinomialFit<R = Frame> = SpecifiedFit<Nominal, R>;

impl<R> Multinomial<R> {
    /// With the first category as the baseline.
    pub fn logit() -> Self {
        Self::of(Nominal(Outcomes::default()))
    }
}

impl<R: Sync> MultinomialFit<R> {
    /// The variants of the enum that the response is, or `None` for a row that lacks a predictor.
    pub fn predict_choices<E: Variants>(
        &self,
        rows: &(impl Data<R> + ?Sized),
    ) -> Result<Vec<Option<Choice<E>>>> {
        self.prediction().choices(rows)
    }
}

#[derive(Clone, Debug)]
pub struct Nominal(Outcomes);

impl Nominal {
    pub(crate) fn of_levels(levels: Vec<Name>) -> Self {
        Self(Outcomes::of_levels(levels))
    }
}

/// Each category's probabilities, and the logarithm of the sum of their odds. The largest predictor
/// is taken from all first, so that none overflows.
fn softmax(eta: &[Vec<f64>]) -> (Vec<Vec<f64>>, Vec<f64>) {
    let zeros = vec![0.0; eta[0].len()];
    let (mut largest, mut totals, mut work) = (zeros.clone(), zeros.clone(), zeros.clone());
    let mut shares = [&[zeros][..], eta].concat();
    vectorised(
        pulp::Arch::new(),
        #[inline(always)]
        || {
            for own in eta {
                for (most, &eta) in largest.iter_mut().zip(own) {
                    *most = if eta > *most { eta } else { *most };
                }
            }
            for own in &mut shares {
                own.iter_mut().zip(&largest).for_each(|(own, most)| *own -= most);
                exp_all(own, &mut work);
                totals.iter_mut().zip(&*own).for_each(|(total, own)| *total += own);
            }
            for (most, total) in largest.iter_mut().zip(&mut totals) {
                (*most, *total) = (*most + ln(*total), total.recip());
            }
            for own in &mut shares {
                own.iter_mut().zip(&totals).for_each(|(own, scale)| *own *= scale);
            }
        },
    );
    (shares, largest)
}

impl Independent for Nominal {
    fn terms(&self, design: &Encoded, rows: Range<usize>, eta: &[Vec<f64>]) -> Option<RowTerms> {
        let ((shares, ln_totals), mut terms) =
            (softmax(eta), RowTerms::zero(rows.len(), eta.len()));
        let weights = rows.clone().map(|row| design.response.weight(row)).collect_vec();
        // One minus a share near 1 would lose its digits, so the others are added up.
        for (a, own) in shares.iter().enumerate().skip(1) {
            let weighted = izip!(own, &weights).map(|(share, weight)| share * weight).collect_vec();
            for (b, other) in shares.iter().enumerate().filter(|other| other.0 != a) {
                izip!(&mut terms.information[packed(a - 1, a - 1)], &weighted, other)
                    .for_each(|(out, x, y)| *out += x * y);
                if (1..a).contains(&b) {
                    izip!(&mut terms.information[packed(a - 1, b - 1)], &weighted, other)
                        .for_each(|(out, x, y)| *out = -x * y);
                }
            }
        }
        for (i, row) in rows.enumerate() {
            let is_known = self.0.visit(&design.response, row, |k, weight| {
                let mut rest = 0.0;
                for (b, share) in shares.iter().enumerate().filter(|other| other.0 != k) {
                    rest += share[i];
                    b.checked_sub(1)
                        .into_iter()
                        .for_each(|b| terms.scores[b][i] -= weight * share[i]);
                }
                k.checked_sub(1).into_iter().for_each(|k| terms.scores[k][i] += weight * rest);
                let surprise = if rest < 1e-5 {
                    rest * (1.0 + 0.5 * rest)
                } else {
                    ln_totals[i] - k.checked_sub(1).map_or(0.0, |k| eta[k][i])
                };
                terms.deviances[i] += 2.0 * weight * surprise;
            });
            is_known.then_some(())?;
        }
        Some(terms)
    }
}

impl Specification for Nominal {
    const NAMES: [&str; 2] = ["Multinomial", "MultinomialFit"];
    const TAKES_CATEGORIES: bool = true;

    fn adapted(&self, design: &Encoded) -> Result<Self> {
        Outcomes::learn(design).map(Self)
    }

    fn solve(&self, options: &Options, design: &Arc<Encoded>, near: Neighbour) -> Result<Joint> {
        let prefixes = self.0.levels[1..].iter().map(|level| format!("{level}:")).into_vec();
        crate::design::check_dense(prefixes.len() * design.matrix.width())?;
        let totals = self.0.totals(design);
        let start = |predictors: &Predictors| {
            (1..totals.len())
                .flat_map(|k| predictors.level(k - 1, (totals[k] / totals[0]).ln()))
                .collected()
        };
        let sum = Sum {
            description: "multinomial, logit link".into(),
            predictors: Predictors::alike(design, &prefixes, options),
            terms: &|rows, eta| self.terms(design, rows, eta),
            start: &start,
            ladders: Vec::new(),
        };
        sum.maximise(options, design, near).map(|joint| self.0.complete(joint))
    }

    fn mean_rule(&self) -> Arc<dyn MeanRule> {
        Arc::new(self.clone())
    }

    fn loss(&self, fit: &Joint, held_out: &Encoded) -> Option<Result<f64>> {
        let loss = fit.loss(held_out, |rows, eta| self.terms(held_out, rows, eta));
        Some(loss.map(|loss| loss - 2.0 * Outcomes::ln_orders(held_out)))
    }
}

impl RowLaw for Nominal {
    fn n_predictors(&self) -> usize {
        self.0.levels.len() - 1
    }

    fn signature(&self) -> Signature {
        Signature::new(RuleKind::Multinomial, "logit")
    }

    fn moments(&self, eta: &[f64]) -> (f64, Option<f64>) {
        let likeliest = [0.0].iter().chain(eta).position_min_by(|a, b| b.total_cmp(a));
        (likeliest.unwrap_or(0) as f64, None)
    }

    fn tails(&self, eta: &[f64], y: f64) -> [f64; 2] {
        let shares = self.probabilities(eta);
        let (below, above) = shares.split_at(((y + 1.0) as usize).min(shares.len()));
        [below.iter().sum(), above.iter().sum()]
    }

    fn outcomes(&self) -> &[Name] {
        &self.0.levels
    }

    fn probabilities(&self, eta: &[f64]) -> Vec<f64> {
        let largest = eta.iter().copied().fold(0.0, f64::max);
        let odds = [0.0].iter().chain(eta).map(|eta| (eta - largest).exp());
        let total: f64 = odds.clone().sum();
        odds.map(|own| own / total).collected()
    }
}

impl Observed for Nominal {
    fn observed(&self, response: &Response, row: usize) -> Result<f64> {
        self.0.position(response, row)
    }
}
