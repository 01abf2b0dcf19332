//! The distribution of a count whose zeros have a part of their own.

use crate::data::Name;
use crate::family::Law;
use crate::model::prediction::{RowLaw, RuleKind, Signature};
use crate::numeric::calculus::{ln_rising, log_ratio};
use crate::numeric::jet::Jet;
use crate::runtime::items::Items;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Treatment {
    /// The second predictor is the logit of an extra zero.
    Inflated,
    /// It is that of a count above zero.
    Hurdle,
    Truncated,
}

const TREATMENTS: [(Treatment, RuleKind); 3] = [
    (Treatment::Inflated, RuleKind::ZeroInflated),
    (Treatment::Hurdle, RuleKind::Hurdle),
    (Treatment::Truncated, RuleKind::ZeroTruncated),
];

/// Its predictors are the log mean of the counts, that of the zeros unless they are truncated, and
/// one over any shape.
#[derive(Clone, Debug)]
pub(crate) struct ZeroLaw {
    pub treatment: Treatment,
    pub has_shape: bool,
    pub outcomes: Vec<Name>,
}

/// The part of a count's log-probability that is free of its mean, with two derivatives in `spread`.
pub(super) fn ln_ways(y: f64, spread: f64) -> [f64; 3] {
    let [value, first, second] = ln_rising(y, spread);
    [value - libm::lgamma(y + 1.0), first, second]
}

impl ZeroLaw {
    pub fn named(kind: RuleKind, family: &str, outcomes: Vec<Name>) -> Option<Self> {
        let treatment = TREATMENTS.iter().find(|own| own.1 == kind)?.0;
        let laws = [false, true].map(|has_shape| Self {
            treatment,
            has_shape,
            outcomes: outcomes.clone(),
        });
        laws.into_iter().find(|law| law.family() == family)
    }

    pub fn family(&self) -> &'static str {
        if self.has_shape { "negative-binomial" } else { "poisson" }
    }

    /// The three predictors, with zero for any that this model lacks.
    fn all<T: Copy>(&self, own: &[T], zero: T) -> [T; 3] {
        let has_zeros = self.treatment != Treatment::Truncated;
        [
            own[0],
            if has_zeros { own[1] } else { zero },
            if self.has_shape { own[1 + usize::from(has_zeros)] } else { zero },
        ]
    }

    /// `ways` is [`ln_ways`] of `y`.
    #[inline(always)]
    pub fn log_likelihood<const N: usize>(&self, y: f64, ways: [f64; 3], at: &[Jet<N>]) -> Jet<N> {
        let [eta, zeros, spread] = self.all(at, Jet::constant(0.0));
        let mean = eta.exp();
        let (ln_zero, ln_odds) = if self.has_shape {
            let excess = spread * mean;
            let ratio = excess.chain(log_ratio(excess.value));
            (-(mean * ratio), eta - excess * ratio)
        } else {
            (-mean, eta)
        };
        let ln_count = || ln_odds * y + ln_zero + spread.chain(ways);
        match (self.treatment, y == 0.0) {
            (Treatment::Inflated, true) if zeros.value > ln_zero.value => {
                (ln_zero - zeros).softplus() - (-zeros).softplus()
            }
            (Treatment::Inflated, true) => {
                ln_zero + (zeros - ln_zero).softplus() - zeros.softplus()
            }
            (Treatment::Inflated, false) => ln_count() - zeros.softplus(),
            (Treatment::Hurdle, true) => -zeros.softplus(),
            (Treatment::Truncated, true) => Jet::constant(f64::NEG_INFINITY),
            (treatment, false) => {
                // A tiny mean would cancel between the count and the chance of any.
                let positive = if ln_zero.value > -1e-3 {
                    let per_mean = if self.has_shape {
                        (spread * mean).chain(log_ratio(spread.value * mean.value)).ln()
                    } else {
                        Jet::constant(0.0)
                    };
                    let series = (-ln_zero)
                        .polynomial([0.0, -0.5, -1.0 / 24.0, 0.0, 1.0 / 2880.0].into_iter());
                    ln_odds * (y - 1.0) + (ln_odds - eta) + spread.chain(ways) - per_mean + series
                } else {
                    ln_count() - ln_zero.ln_complement()
                };
                if treatment == Treatment::Hurdle {
                    positive - (-zeros).softplus()
                } else {
                    positive
                }
            }
        }
    }

    /// The counts' own law, and what its probabilities above zero are multiplied by.
    fn parts(&self, eta: &[f64]) -> (Law, f64) {
        let [eta, zeros, spread] = self.all(eta, 0.0);
        let (mean, chance) = (eta.exp(), |logit: f64| 1.0 / (1.0 + (-logit).exp()));
        let any = -(-mean * log_ratio(spread * mean)[0]).exp_m1();
        let scale = match self.treatment {
            Treatment::Inflated => chance(-zeros),
            Treatment::Hurdle => chance(zeros) / any,
            Treatment::Truncated => any.recip(),
        };
        (
            if spread > 1e-12 {
                Law::NegativeBinomial(mean, spread.recip())
            } else {
                Law::Poisson(mean)
            },
            scale,
        )
    }
}

impl RowLaw for ZeroLaw {
    fn n_predictors(&self) -> usize {
        1 + usize::from(self.treatment != Treatment::Truncated) + usize::from(self.has_shape)
    }

    fn signature(&self) -> Signature {
        let kind = TREATMENTS.iter().find(|own| own.0 == self.treatment);
        Signature::new(kind.map_or(RuleKind::Nothing, |own| own.1), self.family())
    }

    fn moments(&self, eta: &[f64]) -> (f64, Option<f64>) {
        let ([ln_mean, _, spread], scale) = (self.all(eta, 0.0), self.parts(eta).1);
        let (count, mean) = (ln_mean.exp(), scale * ln_mean.exp());
        (mean, Some(mean * (1.0 + count * (1.0 + spread) - mean)))
    }

    fn tails(&self, eta: &[f64], y: f64) -> [f64; 2] {
        if !(0.0..f64::INFINITY).contains(&y) {
            return if y < 0.0 { [0.0, 1.0] } else { [1.0, 0.0] };
        }
        let (law, scale) = self.parts(eta);
        let (tails, zero) = (law.tails(y.floor()), law.tails(0.0)[0]);
        let (above, none) = (
            (scale * tails[1]).min(1.0),
            self.log_likelihood(0.0, [0.0; 3], &constants(eta)).value.exp(),
        );
        [
            if above < 0.5 || zero > 0.5 && y >= 1.0 {
                1.0 - above
            } else {
                none + scale * (tails[0] - zero)
            },
            above,
        ]
    }

    fn outcomes(&self) -> &[Name] {
        &self.outcomes
    }

    fn probabilities(&self, eta: &[f64]) -> Vec<f64> {
        let (at, spread) = (constants(eta), self.all(eta, 0.0)[2]);
        let counts = (0..self.outcomes.len()).map(|y| y as f64);
        counts.map(|y| self.log_likelihood(y, ln_ways(y, spread), &at).value.exp()).collected()
    }
}

fn constants(eta: &[f64]) -> Vec<Jet<0>> {
    eta.iter().copied().map(Jet::constant).collected()
}

#[cfg(test)]
mod tests {
    use itertools::iproduct;

    use super::*;

    #[test]
    fn derivatives_match_differences() {
        let points = [[0.7, -0.4, 0.3], [-8.0, 0.5, 0.02], [4.0, 1.0, 3.0]];
        for (treatment, y, point) in
            iproduct!([Treatment::Inflated, Treatment::Hurdle], [0.0, 1.0, 7.0, 90.0], points)
        {
            let law = ZeroLaw { treatment, has_shape: true, outcomes: Vec::new() };
            crate::numeric::jet::assert_derivatives(point, |at| {
                law.log_likelihood(y, ln_ways(y, at[2].value), &at)
            });
        }
    }
}
