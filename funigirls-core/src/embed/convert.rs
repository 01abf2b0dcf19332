//! Results, links and distributions into a document, and back out of it.

use faer::Mat;
use itertools::{Itertools, izip};

use super::document::{self, Cells, Document, Number, Prediction, Predictor, Row, Rule};
use crate::link::{Link, ParametricLink};
use crate::model::grouped::{Distribution, Mixture};
use crate::model::latent::Conditional;
use crate::model::refit::packed;
use crate::model::{Estimate, Estimates, MeanRule};
use crate::{Error, Glm, LatentLaw, Result};

const MOST_COVARIANCE_ROWS: usize = 1000;

fn probes(link: &ParametricLink) -> Vec<Number> {
    let alpha = link.parameters.iter().map(|_| vec![0.125; 4]);
    link.terms(&[vec![-1.5, 0.25, 0.75, 3.0]].into_iter().chain(alpha).collect_vec())
        .values
        .into_iter()
        .map(Number)
        .collect()
}

fn component_probes(components: &[Distribution]) -> Vec<Number> {
    components.iter().flat_map(Distribution::probes).map(Number).collect()
}

impl Prediction {
    fn recognises(&self, name: &str, probes: &[Number]) -> bool {
        let agrees = |(a, b): (&Number, &Number)| {
            a.0 == b.0 || (a.0.is_nan() && b.0.is_nan()) || (a.0 - b.0).abs() <= 1e-12 * b.0.abs()
        };
        name == self.name
            && probes.len() == self.probes.len()
            && izip!(probes, &self.probes).all(agrees)
    }
}

impl Document {
    pub fn new(
        formula: String,
        description: String,
        estimates: &Estimates,
        statistics: document::Statistics,
        predictors: Vec<Predictor>,
        rule: &MeanRule,
    ) -> Self {
        let of_link = |rule, link: ParametricLink| Prediction {
            rule,
            name: link.to_string(),
            probes: probes(&link),
            cells: None,
        };
        let plain = |rule, name: &str| Prediction {
            rule,
            name: name.into(),
            probes: Vec::new(),
            cells: None,
        };
        let prediction = match rule {
            MeanRule::Linear => plain(Rule::Linear, ""),
            MeanRule::Reading => plain(Rule::Reading, ""),
            MeanRule::Link(link) => of_link(Rule::Link, link.clone()),
            MeanRule::Median(lifetime) => plain(Rule::Median, lifetime.name),
            MeanRule::Marginal(Conditional::Added(glm)) => {
                of_link(Rule::LatentTerm, glm.link.clone().into())
            }
            MeanRule::Marginal(Conditional::Multiplied(glm, _)) => {
                of_link(Rule::LatentMultiplier, glm.link.clone().into())
            }
            MeanRule::Cell(mixture) => Prediction {
                rule: Rule::Cell,
                name: mixture.name(),
                probes: component_probes(&mixture.components),
                cells: Some(Cells {
                    bounds: mixture.bounds.clone(),
                    components: mixture.components.iter().map(|own| own.name.clone()).collect(),
                    shared: mixture.shared.iter().map(ToString::to_string).collect(),
                }),
            },
            _ => plain(Rule::Nothing, ""),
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
            estimates: estimates.iter().map(row).collect(),
            n_coefficients: estimates.len(),
            covariance: covariance.map(|matrix| {
                (0..matrix.nrows())
                    .flat_map(|i| (0..=i).map(move |j| (i, j)))
                    .map(|place| Number(matrix[place]))
                    .collect()
            }),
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
            self.estimates.iter().map(row).collect(),
            self.covariance
                .as_ref()
                .map(|lower| Mat::from_fn(size, size, |i, j| lower[packed(i, j)].0)),
        )
    }

    /// The rule with this link, if that is the one that was saved.
    pub fn rule_with(&self, link: ParametricLink) -> Result<MeanRule> {
        let Prediction { rule, name, .. } = &self.prediction;
        if !self.prediction.recognises(&link.to_string(), &probes(&link)) {
            return Err(Error::Argument(format!(
                "the model was saved with the link `{name}`, whose name or values differ from \
                 this one's"
            )));
        }
        let glm = || Glm::poisson().link(link.at(&vec![0.0; link.parameters.len()]));
        self.checked(match rule {
            Rule::LatentTerm => MeanRule::Marginal(Conditional::Added(glm())),
            Rule::LatentMultiplier => {
                MeanRule::Marginal(Conditional::Multiplied(glm(), LatentLaw::normal()))
            }
            _ => MeanRule::Link(link),
        })
    }

    /// The rule with these distributions, if they are the ones that were saved.
    pub fn rule_with_components(&self, components: Vec<Distribution>) -> Result<MeanRule> {
        let ungrouped = || Error::Argument("only a fit to grouped data has components".into());
        let Cells { bounds, shared, .. } = self.prediction.cells.as_ref().ok_or_else(ungrouped)?;
        let mixture = Mixture {
            shared: shared.iter().map(|name| name.as_str().into()).collect(),
            ..Mixture::new(components, bounds.clone())
        };
        if !self.prediction.recognises(&mixture.name(), &component_probes(&mixture.components)) {
            return Err(Error::Argument(format!(
                "the model was saved with the components `{}`, whose names or values differ from \
                 these",
                self.prediction.name
            )));
        }
        self.checked(MeanRule::Cell(mixture))
    }

    /// `None` if some component is the user's own.
    pub fn rule_with_built_in_components(&self) -> Result<Option<MeanRule>> {
        let names = self.prediction.cells.as_ref().map_or(&[][..], |cells| &cells.components);
        if !(1..=self.predictors.len()).contains(&names.len()) {
            return Err(inconsistent("its components do not match its predictors"));
        }
        let components =
            names.iter().map(|name| Distribution::built_in(name)).collect::<Option<_>>();
        Ok(components.and_then(|components| self.rule_with_components(components).ok()))
    }

    pub fn checked(&self, rule: MeanRule) -> Result<MeanRule> {
        if rule.n_predictors() <= self.predictors.len() {
            Ok(rule)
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
