//! The fit of counts whose zeros have a part of their own.

use std::ops::Range;
use std::sync::Arc;

use itertools::Itertools;

use super::law::{Treatment, ZeroLaw, ln_ways};
use crate::design::Encoded;
use crate::engine::{Bounds, Ladder, Warning};
use crate::family::{Law, Observation};
use crate::formula::Expr;
use crate::link::Mean;
use crate::model::glm::{Glm, Method, Shape};
use crate::model::kit::{Independent, Joint, Neighbour, Observed, Specification, Sum, rowwise};
use crate::model::prediction::MeanRule;
use crate::model::working::RowTerms;
use crate::model::{Optimum, Options, Predictors};
use crate::numeric::parameter::Parameter;
use crate::runtime::items::Items;
use crate::{Error, Result};

/// Probabilities are predicted for the counts up to the largest that was fitted, or to this.
const MOST_OUTCOMES: f64 = 200.0;

#[derive(Clone, Debug)]
pub struct TwoPart {
    pub(super) counts: Glm,
    pub(super) law: ZeroLaw,
    /// The terms of the part that the formula is not for.
    pub(super) other: Option<Expr>,
    pub(super) is_formula_for_zeros: bool,
}

impl TwoPart {
    /// Infinite for Poisson counts, and `None` if it is to be estimated.
    fn shape(&self) -> Result<Option<f64>> {
        let Glm { family, link, method, .. } = &self.counts;
        let law = family.functions.law(
            Observation { response: 1.0, weight: 1.0, trials: None },
            Mean::new(1.0),
            1.0,
        );
        match (*method, law.filter(|_| !family.quasi && link.to_string() == "log")) {
            (Method::Shape(Shape::NegativeBinomial, shape), Some(_)) => Ok(shape),
            (Method::Plain, Some(Law::NegativeBinomial(_, shape))) => Ok(Some(shape)),
            (Method::Plain, Some(Law::Poisson(_))) => Ok(Some(f64::INFINITY)),
            _ => Err(Error::Argument(format!(
                "the counts of this model are Poisson or negative binomial with the log link, not {}",
                self.counts.description()
            ))),
        }
    }

    fn check_rows(&self, design: &Encoded) -> Result<()> {
        let (response, least) =
            (&design.response, f64::from(self.law.treatment == Treatment::Truncated));
        response.check_form(&"a model of counts", false)?;
        response.values.iter().position(|&y| y < least || y.fract() != 0.0).map_or(
            Ok(()),
            |index| {
                let reason = format!("this model needs whole counts from {least} up");
                Err(Error::value(
                    response.expr.label(),
                    design.sample.rows.original(index),
                    response.values[index],
                    reason,
                ))
            },
        )
    }

    fn predictors(&self, design: &Arc<Encoded>, options: &Options) -> Result<Predictors> {
        let mut designs = vec![design.clone()];
        designs.extend(self.other.as_ref().map(|terms| design.beside(terms)).transpose()?);
        if self.is_formula_for_zeros {
            designs.reverse();
        }
        let mut predictors = Predictors::default();
        designs
            .into_iter()
            .zip(["", "zero:"])
            .for_each(|(own, prefix)| predictors.add_design(prefix, own, options));
        predictors.unknowns.n_coefficients = predictors.width();
        if self.law.has_shape {
            predictors.add_constant(&Parameter::up_to_infinity("shape", 1.0), design.matrix.rows);
        }
        Ok(predictors)
    }

    /// Zeros may be owed to either part or to a small shape, and each account can be a maximum.
    fn ladders(&self, predictors: &Predictors) -> Vec<Ladder> {
        let ladder =
            |unknown, rungs: &[f64]| Ladder::new(unknown, rungs.to_vec(), predictors.rows());
        let mut ladders = Vec::from_iter(
            self.law
                .has_shape
                .then(|| ladder(predictors.width() - 1, &[0.0, 0.02, 0.2, 1.0, 4.0, 20.0])),
        );
        if self.law.treatment == Treatment::Inflated {
            let zeros = &predictors.list[1];
            ladders.extend(
                zeros
                    .matrix
                    .intercept
                    .then(|| ladder(zeros.columns.start, &[-6.0, -3.0, -1.5, 0.0, 1.5])),
            );
            ladders.extend(predictors.ladders(1, &[3.0, 10.0, 40.0]));
            ladders.extend(predictors.ladders(0, &[1.5, 4.0, 10.0]));
        }
        ladders
    }
}

impl Observed for TwoPart {}

impl Independent for TwoPart {
    fn terms(&self, design: &Encoded, rows: Range<usize>, eta: &[Vec<f64>]) -> Option<RowTerms> {
        let (spread, responses) =
            (if self.law.has_shape { *eta.last()?.first()? } else { 0.0 }, &design.response.values);
        let largest = responses[rows.clone()].iter().copied().fold(0.0, f64::max).min(30.0);
        let small = (0..=largest as u32).map(|y| ln_ways(y.into(), spread)).collect_vec();
        let ways = |y: f64| small.get(y as usize).copied().unwrap_or_else(|| ln_ways(y, spread));
        Some(if eta.len() < 3 {
            rowwise::terms_of::<2>(design, rows, eta, |row, at| {
                self.law.log_likelihood(responses[row], ways(responses[row]), &at)
            })
        } else {
            rowwise::terms_of::<3>(design, rows, eta, |row, at| {
                self.law.log_likelihood(responses[row], ways(responses[row]), &at)
            })
        })
    }
}

impl Specification for TwoPart {
    const NAMES: [&str; 2] = ["Zeros", "ZerosFit"];

    fn adapted(&self, design: &Encoded) -> Result<Self> {
        self.check_rows(design)?;
        let (response, label) = (&design.response, design.response.expr.label());
        let largest = response.values.iter().copied().fold(0.0, f64::max);
        if largest == 0.0 {
            return Err(Error::term(
                label,
                "is zero in every row, so there are no counts to model",
            ));
        }
        if self.law.treatment != Treatment::Truncated && !response.values.contains(&0.0) {
            return Err(Error::term(
                label,
                "has no zeros, so a part for them cannot be fitted; use a zero-truncated model or a GLM",
            ));
        }
        let outcomes =
            (0..=largest.min(MOST_OUTCOMES) as u32).map(|y| y.to_string().into()).collected();
        Ok(Self {
            law: ZeroLaw { has_shape: self.shape()? != Some(f64::INFINITY), outcomes, ..self.law },
            ..self.clone()
        })
    }

    fn solve(&self, options: &Options, design: &Arc<Encoded>, near: Neighbour) -> Result<Joint> {
        let (mut options, response) = (options.clone(), &design.response);
        if let Some(shape) = self.shape()?.filter(|_| self.law.has_shape) {
            options.set_range("shape", Bounds::at(shape));
        }
        let zeros: f64 = (0..response.values.len())
            .filter(|&row| response.values[row] == 0.0)
            .map(|row| response.weight(row))
            .sum();
        let odds = zeros / (response.summary().total_weight - zeros);
        let (description, logit) = match self.law.treatment {
            Treatment::Inflated => ("zero-inflated", Some((odds / (2.0 + odds)).ln())),
            Treatment::Hurdle => ("hurdle", Some(-odds.ln())),
            Treatment::Truncated => ("zero-truncated", None),
        };
        let start = |predictors: &Predictors| {
            let constants =
                Vec::from_iter(logit.into_iter().chain(self.law.has_shape.then_some(0.5)));
            predictors.start(
                predictors.level(0, (response.summary().mean * (1.0 + odds)).ln()),
                &constants,
            )
        };
        let predictors = self.predictors(design, &options)?;
        let sum = Sum {
            description: format!("{description} {}, log link", self.law.family()),
            ladders: self.ladders(&predictors),
            predictors,
            terms: &|rows, eta| self.terms(design, rows, eta),
            start: &start,
        };
        let mut joint = sum.maximise(&options, design, near)?.naming_separation();
        let has_no_extra = self.law.treatment == Treatment::Inflated
            && joint.eta()[1].iter().all(|&logit| logit < -12.0);
        for warning in &mut joint.statistics.warnings {
            match warning {
                Warning::AtBound { value: f64::INFINITY, .. } => {
                    *warning = Warning::NoOverdispersion { limit: format!("{description} Poisson") }
                }
                Warning::Separation { terms }
                    if has_no_extra && terms.iter().all(|own| own.starts_with("zero:")) =>
                {
                    *warning = Warning::NoExtraZeros
                }
                _ => {}
            }
        }
        Ok(joint)
    }

    fn optimum(&self) -> Optimum {
        Optimum::Likelihood
    }

    fn mean_rule(&self) -> Arc<dyn MeanRule> {
        Arc::new(self.law.clone())
    }

    fn loss(&self, fit: &Joint, held_out: &Encoded) -> Option<Result<f64>> {
        Some(
            self.check_rows(held_out)
                .and_then(|()| fit.loss(held_out, |rows, eta| self.terms(held_out, rows, eta))),
        )
    }
}
