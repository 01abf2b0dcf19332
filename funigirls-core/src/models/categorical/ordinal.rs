//! Cumulative link models, for ordered categories.

use std::ops::Range;
use std::sync::Arc;

use itertools::{Itertools, izip};

use super::outcomes::Outcomes;
use crate::data::{Data, Frame, Name, Variants};
use crate::design::{Encoded, Response};
use crate::engine::Warning;
use crate::formula::Expr;
use crate::model::kit::{
    Independent, Joint, Neighbour, Observed, Specification, Specified, SpecifiedFit, Sum,
};
use crate::model::prediction::{MeanRule, Predicts, RowLaw, RuleKind, Signature};
use crate::model::working::{RowTerms, packed};
use crate::model::{Choice, Optimum, Options, Predictors};
use crate::numeric::jet::Jet;
use crate::numeric::parameter::Parameter;
use crate::numeric::standard::Standard;
use crate::runtime::items::Items;
use crate::{Error, Result};

/// Ordinal regression, as in `MASS::polr`: the link of P(Y ≤ k) is a threshold less the predictor.
/// The thresholds are parameters, named like `low|high`, and take the intercept's place.
///
/// The response is a factor whose levels are in order, a few distinct numbers, or a table of counts.
///
/// ```
/// use funigirls::prelude::*;
/// use funigirls::models::Ordinal;
///
/// let (stars, price) = ([1, 2, 3, 2, 3, 1, 3], [3, 4, 9, 8, 5, 6, 7]);
/// println!("{}", Ordinal::logit().fit(&design!(stars ~ price)?)?);
/// # Ok::<(), funigirls::Error>(())
/// ```
pub type Ordinal<R = Frame> = Specified<Ordered, R>;

/// A fitted [`Ordinal`] model. `predict` gives the mean of the categories if they are numbers, and
/// otherwise of their positions from 0.
pub type OrdinalFit<R = Frame> = SpecifiedFit<Ordered, R>;

const LINKS: [(&str, Standard); 3] =
    [("logit", Standard::Logistic), ("probit", Standard::Normal), ("cloglog", Standard::Extreme)];

impl<R> Ordinal<R> {
    /// Proportional odds.
    pub fn logit() -> Self {
        Self::of(Ordered::new(LINKS[0], Outcomes::default()))
    }

    /// A normal variable that is cut at the thresholds.
    pub fn probit() -> Self {
        Self::of(Ordered::new(LINKS[1], Outcomes::default()))
    }

    /// Proportional hazards.
    pub fn cloglog() -> Self {
        Self::of(Ordered::new(LINKS[2], Outcomes::default()))
    }
}

impl<R: Sync> OrdinalFit<R> {
    /// The variants of the enum that the response is, or `None` for a row that lacks a predictor.
    pub fn predict_choices<E: Variants>(
        &self,
        rows: &(impl Data<R> + ?Sized),
    ) -> Result<Vec<Option<Choice<E>>>> {
        self.prediction().choices(rows)
    }
}

#[derive(Clone, Debug)]
pub struct Ordered {
    link: (&'static str, Standard),
    outcomes: Outcomes,
    scores: Vec<f64>,
}

impl Ordered {
    fn new(link: (&'static str, Standard), outcomes: Outcomes) -> Self {
        let numbers = outcomes
            .levels
            .iter()
            .map(|level| level.parse().ok().filter(|own: &f64| own.is_finite()));
        let positions = || (0..outcomes.levels.len()).map(|k| k as f64).collected();
        Self { scores: numbers.collected::<Option<_>>().unwrap_or_else(positions), link, outcomes }
    }

    pub(crate) fn named(link: &str, levels: Vec<Name>) -> Option<Self> {
        Some(Self::new(*LINKS.iter().find(|own| own.0 == link)?, Outcomes::of_levels(levels)))
    }

    /// Levels with figures, or of one letter, are most likely named for their order.
    fn doubt_in_order(&self, design: &Encoded) -> Option<Warning> {
        let levels = &self.outcomes.levels;
        let is_word = |level: &Name| {
            level.chars().count() > 1 && !level.contains(|own: char| own.is_ascii_digit())
        };
        let is_unchosen = matches!(design.response.expr, Expr::Column(_)) && levels.is_sorted();
        (is_unchosen && levels.len() > 2 && levels.iter().all(is_word)).then(|| {
            Warning::AlphabeticalOrder { levels: levels.iter().map(Name::to_string).collected() }
        })
    }

    /// The terms in one predictor for each threshold, after `skipped` others. `cut` gives that
    /// threshold less the formula's predictor in a row.
    fn terms_in_cuts(
        &self,
        design: &Encoded,
        rows: Range<usize>,
        skipped: usize,
        cut: impl Fn(usize, usize) -> f64,
    ) -> Option<RowTerms> {
        let cuts = self.outcomes.levels.len() - 1;
        let mut terms = RowTerms::zero(rows.len(), skipped + cuts);
        for (i, row) in rows.enumerate() {
            let is_known = self.outcomes.visit(&design.response, row, |k, weight| {
                let ends = [k.checked_sub(1), Some(k).filter(|&k| k < cuts)];
                let [from, to] =
                    [0, 1].map(|side| Some(Jet::<2>::variable(cut(ends[side]?, i), side)));
                let own = self.link.1.ln_between(from, to) * weight;
                terms.deviances[i] -= 2.0 * own.value;
                for (a, end) in
                    ends.into_iter().enumerate().filter_map(|own| Some((own.0, skipped + own.1?)))
                {
                    terms.scores[end][i] += own.gradient[a];
                    terms.information[packed(end, end)][i] -= own.hessian[a][a];
                }
                if let [Some(from), Some(to)] = ends {
                    terms.information[packed(skipped + from, skipped + to)][i] -= own.hessian[0][1];
                }
            });
            is_known.then_some(())?;
        }
        Some(terms)
    }

    /// The fit in which each threshold has slopes of its own.
    pub(crate) fn unparallel(&self, fit: &Joint) -> Result<Joint> {
        let (design, point) = (fit.design.with_intercept()?, fit.own_point());
        let (slopes, thresholds) = point.split_at(design.matrix.width() - 1);
        if thresholds.len() < 2 || slopes.is_empty() {
            return Err(Error::Fit(
                "a test of proportional odds needs a term and three categories".into(),
            ));
        }
        crate::design::check_dense(thresholds.len() * design.matrix.width())?;
        let start =
            thresholds.iter().flat_map(|threshold| [&[-threshold], slopes].concat()).into_vec();
        // These predictors are minus the cuts, which turns the sign of the scores alone.
        let terms = |rows, eta: &[Vec<f64>]| {
            let mut terms = self.terms_in_cuts(&design, rows, 0, |k, i| -eta[k][i])?;
            terms.scores.iter_mut().flatten().for_each(|score| *score = -*score);
            Some(terms)
        };
        let (options, prefixes) =
            (Options::default(), (0..thresholds.len()).map(|k| format!("{k}:")).into_vec());
        let sum = Sum {
            description: String::new(),
            predictors: Predictors::alike(&design, &prefixes, &options),
            terms: &terms,
            start: &|predictors| predictors.inward(start.clone()),
            ladders: Vec::new(),
        };
        sum.maximise(&options, &design, None)
    }
}

impl Independent for Ordered {
    fn terms(&self, design: &Encoded, rows: Range<usize>, eta: &[Vec<f64>]) -> Option<RowTerms> {
        let mut terms = self.terms_in_cuts(design, rows, 1, |k, i| eta[k + 1][i] - eta[0][i])?;
        // The formula's predictor lowers every cut alike.
        let less = |lists: &mut [Vec<f64>], to: usize, from: usize| {
            let own = std::mem::take(&mut lists[from]);
            izip!(&mut lists[to], &own).for_each(|(out, own)| *out -= own);
            lists[from] = own;
        };
        for a in 1..eta.len() {
            less(&mut terms.scores, 0, a);
            (1.max(a - 1)..eta.len().min(a + 2))
                .for_each(|b| less(&mut terms.information, packed(a, 0), packed(a, b)));
            less(&mut terms.information, 0, packed(a, 0));
        }
        Some(terms)
    }
}

impl Specification for Ordered {
    const NAMES: [&str; 2] = ["Ordinal", "OrdinalFit"];
    const TAKES_CATEGORIES: bool = true;

    fn adapted(&self, design: &Encoded) -> Result<Self> {
        Ok(Self::new(self.link, Outcomes::learn(design)?))
    }

    fn solve(&self, options: &Options, design: &Arc<Encoded>, near: Neighbour) -> Result<Joint> {
        let pairs = self.outcomes.levels.iter().tuple_windows();
        let thresholds = pairs.map(|(a, b)| Parameter::new(&format!("{a}|{b}"), 0.0)).into_vec();
        let totals = self.outcomes.totals(design);
        let start = |predictors: &Predictors| {
            let mut point = vec![0.0; predictors.list[0].columns.len()];
            let offset = design
                .offset
                .as_ref()
                .map_or(0.0, |own| own.iter().sum::<f64>() / own.len() as f64);
            let share = |k: usize| totals[..k].iter().sum::<f64>() / totals.iter().sum::<f64>();
            point.extend((1..totals.len()).map(|k| offset + self.link.1.quantile(share(k))));
            point
        };
        let sum = Sum {
            description: format!("ordinal, {} link", self.link.0),
            predictors: Predictors::against(design, &thresholds, options)?,
            terms: &|rows, eta| self.terms(design, rows, eta),
            start: &start,
            ladders: Vec::new(),
        };
        let mut joint = self.outcomes.complete(sum.maximise(options, design, near)?);
        joint.statistics.warnings.extend(self.doubt_in_order(design));
        Ok(joint)
    }

    fn optimum(&self) -> Optimum {
        Optimum::Likelihood
    }

    fn mean_rule(&self) -> Arc<dyn MeanRule> {
        Arc::new(self.clone())
    }

    fn loss(&self, fit: &Joint, held_out: &Encoded) -> Option<Result<f64>> {
        let loss = fit.loss(held_out, |rows, eta| self.terms(held_out, rows, eta));
        Some(loss.map(|loss| loss - 2.0 * Outcomes::ln_orders(held_out)))
    }
}

impl RowLaw for Ordered {
    fn n_predictors(&self) -> usize {
        self.scores.len()
    }

    fn signature(&self) -> Signature {
        Signature::new(RuleKind::Ordinal, self.link.0)
    }

    fn moments(&self, eta: &[f64]) -> (f64, Option<f64>) {
        let rises = (0..).zip(self.scores.windows(2));
        (
            self.scores[0]
                + rises
                    .map(|(k, pair)| (pair[1] - pair[0]) * self.tails(eta, f64::from(k))[1])
                    .sum::<f64>(),
            None,
        )
    }

    fn tails(&self, eta: &[f64], y: f64) -> [f64; 2] {
        match (y + 1.0) as usize {
            0 => [0.0, 1.0],
            k if k >= eta.len() => [1.0, 0.0],
            k => {
                let cut = Jet::<0>::constant(eta[k] - eta[0]);
                [self.link.1.ln_below(cut), self.link.1.ln_above(cut)].map(|own| own.value.exp())
            }
        }
    }

    fn outcomes(&self) -> &[Name] {
        &self.outcomes.levels
    }
}

impl Observed for Ordered {
    fn observed(&self, response: &Response, row: usize) -> Result<f64> {
        self.outcomes.position(response, row)
    }
}
