//! Results, links and distributions into a document, and back out of it.

use std::sync::Arc;

use itertools::izip;

use super::document::{self, Document, Number, Prediction, Row};
use crate::linalg::{lower_triangle, tabulate};
use crate::link::{Link, ParametricLink};
use crate::model::glm::Glm;
use crate::model::prediction::{CellRule, Linear, MeanRule, RuleKind, Signature};
use crate::model::working::packed;
use crate::model::{Estimate, Estimates};
use crate::models::beta::Proportion;
use crate::models::categorical::{Nominal, Ordered};
use crate::models::grouped::{Distribution, Mixture};
use crate::models::latent::{Conditional, LatentLaw};
use crate::models::mixed::BlockRule;
use crate::models::zeros::ZeroLaw;
use crate::runtime::items::Items;
use crate::{Error, Result};

const MOST_COVARIANCE_ROWS: usize = 1000;

impl Prediction {
    fn recognises(&self, Signature { name, probes, .. }: Signature) -> bool {
        let agrees = |(&a, &Number(b)): (&f64, &Number)| {
            a == b || (a.is_nan() && b.is_nan()) || (a - b).abs() <= 1e-12 * b.abs()
        };
        name == self.name
            && probes.len() == self.probes.len()
            && izip!(&probes, &self.probes).all(agrees)
    }
}

impl Document {
    pub fn new(
        formula: String,
        description: String,
        estimates: &Estimates,
        statistics: document::Statistics,
        predictors: Vec<Linear>,
        rule: &dyn MeanRule,
    ) -> Self {
        let Signature { kind, name, probes, cells, outcomes } = rule.signature();
        let prediction = Prediction {
            rule: kind,
            name,
            probes: probes.into_iter().map(Number).collected(),
            cells,
            outcomes,
            blocks: BlockRule::of(rule).map(BlockRule::blocks),
        };
        let row = |own: &Estimate| Row {
            name: own.name().into(),
            estimate: own.value().map(Number),
            std_error: own.std_error().map(Number),
            df: own.df(),
        };
        let covariance =
            (estimates.len() <= MOST_COVARIANCE_ROWS).then(|| estimates.raw_covariance());
        Self {
            format: document::FORMAT.into(),
            version: document::VERSION,
            formula,
            description,
            estimates: estimates.iter().map(row).collected(),
            n_coefficients: estimates.len(),
            covariance: covariance
                .map(|matrix| lower_triangle(&matrix).into_iter().map(Number).collected()),
            statistics,
            warnings: Vec::new(),
            predictors,
            prediction,
        }
    }

    pub fn to_estimates(&self) -> Estimates {
        let row = |own: &Row| Estimate {
            name: own.name.as_str().into(),
            value: own.estimate.map(|own| own.0),
            std_error: own.std_error.map(|own| own.0),
            df: own.df,
        };
        let size = self.estimates.len();
        Estimates::from_rows(
            self.estimates.iter().map(row).collected(),
            self.covariance
                .as_ref()
                .map(|lower| tabulate(size, size, |i, j| lower[packed(i, j)].0)),
        )
    }

    pub fn has_link(&self, link: &ParametricLink) -> bool {
        self.prediction.recognises(link.signature())
    }

    /// The rule with this link, if that is the one that was saved.
    pub fn rule_with(&self, link: ParametricLink) -> Result<Arc<dyn MeanRule>> {
        let Prediction { rule, name, .. } = &self.prediction;
        if !self.has_link(&link) {
            return Err(Error::Argument(format!(
                "the model was saved with the link `{name}`, whose name or values differ from \
                 this one's"
            )));
        }
        let glm = || Glm::poisson().link(link.at(&vec![0.0; link.parameters.len()]));
        match rule {
            RuleKind::LatentTerm => self.checked(Conditional::Added(glm())),
            RuleKind::LatentMultiplier => {
                self.checked(Conditional::Multiplied(glm(), LatentLaw::normal()))
            }
            RuleKind::Blocks => {
                let rule = self
                    .prediction
                    .blocks
                    .clone()
                    .and_then(|blocks| BlockRule::new(glm().link, blocks, Vec::new()));
                self.checked(rule.ok_or_else(|| inconsistent("its blocks do not hold together"))?)
            }
            RuleKind::Beta => self.checked(Proportion(glm().link)),
            _ => self.checked(link),
        }
    }

    /// The rule with these distributions, if they are the ones that were saved.
    pub fn rule_with_components(&self, components: Vec<Distribution>) -> Result<Arc<dyn MeanRule>> {
        let ungrouped = || Error::Argument("only a fit to grouped data has components".into());
        let CellRule { bounds, shared, .. } =
            self.prediction.cells.as_ref().ok_or_else(ungrouped)?;
        let mixture = Mixture {
            shared: shared.iter().map(|name| name.as_str().into()).collected(),
            ..Mixture::new(components, bounds.clone())
        };
        if !self.prediction.recognises(mixture.signature()) {
            return Err(Error::Argument(format!(
                "the model was saved with the components `{}`, whose names or values differ from \
                 these",
                self.prediction.name
            )));
        }
        self.checked(mixture)
    }

    /// `None` if some component is the user's own.
    pub fn rule_with_built_in_components(&self) -> Result<Option<Arc<dyn MeanRule>>> {
        let names = self.prediction.cells.as_ref().map_or(&[][..], |cells| &cells.components);
        if !(1..=self.predictors.len()).contains(&names.len()) {
            return Err(inconsistent("its components do not match its predictors"));
        }
        let components =
            names.iter().map(|name| Distribution::built_in(name)).collected::<Option<_>>();
        Ok(components.and_then(|components| self.rule_with_components(components).ok()))
    }

    /// The rule of a model of categories, or of counts with a part for their zeros.
    pub fn rule_of_outcomes(&self) -> Result<Arc<dyn MeanRule>> {
        let Prediction { rule, name, outcomes, .. } = &self.prediction;
        let unknown = || inconsistent("its outcomes, or their distribution, are unknown");
        let levels = Some(outcomes.clone()).filter(|own| own.len() > 1).ok_or_else(unknown)?;
        match rule {
            RuleKind::Multinomial => self.checked(Nominal::of_levels(levels)),
            RuleKind::Ordinal => self.checked(Ordered::named(name, levels).ok_or_else(unknown)?),
            _ => self.checked(ZeroLaw::named(*rule, name, levels).ok_or_else(unknown)?),
        }
    }

    pub fn checked(&self, rule: impl MeanRule + 'static) -> Result<Arc<dyn MeanRule>> {
        if rule.n_predictors() <= self.predictors.len() {
            Ok(Arc::new(rule))
        } else {
            Err(inconsistent("it has too few predictors"))
        }
    }
}

pub(super) fn inconsistent(reason: &str) -> Error {
    Error::File(format!("the saved model is inconsistent: {reason}"))
}

pub(super) fn built_in(name: &str) -> Option<ParametricLink> {
    let plain = |name: &str| {
        name.parse().ok().or_else(|| {
            Some(Link::power(name.strip_prefix("power(")?.strip_suffix(')')?.parse().ok()?))
        })
    };
    let unlogged = |name: &str| {
        let parametric = [
            ParametricLink::box_cox(),
            ParametricLink::logistic(),
            ParametricLink::generalised_logistic(),
            ParametricLink::stukel(),
        ];
        let misclassified =
            || plain(name.strip_prefix("misclassified ")?).map(ParametricLink::misclassification);
        parametric
            .into_iter()
            .find(|link| link.to_string() == name)
            .or_else(misclassified)
            .or_else(|| plain(name).map(Link::into))
    };
    unlogged(name).or_else(|| unlogged(name.strip_prefix("log ")?).map(ParametricLink::logged))
}
