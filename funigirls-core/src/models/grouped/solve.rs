//! The best optimum of a grouped model, from several starts.

use std::sync::{Arc, LazyLock};

use itertools::{Itertools, izip};

use super::Distribution;
use super::mixture::Layout;
use super::options::Mixture;
use super::problem::{Problem, SAME_OPTIMUM};
use crate::design::Encoded;
use crate::engine::{Bounds, Control, Warning, WhenSlow, maximise};
use crate::formula::Expr;
use crate::linalg::elementary::x_ln_y;
use crate::model::kit::{Joint, Neighbour, Specification, Statistics, Varies};
use crate::model::prediction::MeanRule;
use crate::model::{Misfit, Options, Predictors, check_enough};
use crate::runtime::items::Items;
use crate::runtime::order::Order;
use crate::runtime::parallel;
use crate::{Error, Result};

impl Mixture {
    pub(crate) fn new(components: Vec<Distribution>, bounds: [Expr; 2]) -> Self {
        Self { components, bounds, groups: None, shared: Vec::new(), least_count: 0.0 }
    }

    /// The parameters, each of which has a linear predictor.
    pub(crate) fn n_parameters(&self) -> usize {
        Layout::new(&self.components, &self.shared).parameters.len()
    }

    pub(crate) fn name(&self) -> String {
        self.components.iter().map(|own| &own.name).joined(" + ")
    }

    pub(super) fn layout(&self) -> Result<Layout> {
        let layout = Layout::new(&self.components, &self.shared);
        let names = || layout.stems[..layout.first_weight].iter().map(|stem| &**stem);
        match self.shared.iter().find(|name| !names().any(|stem| stem == &***name)) {
            _ if self.components.is_empty() => {
                Err(Error::Argument("a mixture needs one or more components".into()))
            }
            Some(name) => Err(Error::unknown("parameter", name, names())),
            None => Ok(layout),
        }
    }

    /// A predictor for each parameter, and the options with each parameter's range as its
    /// intercept's.
    fn predictors(
        &self,
        options: &Options,
        design: &Arc<Encoded>,
    ) -> Result<(Predictors, Vec<Bounds>)> {
        let (layout, mut predictors, mut options) =
            (self.layout()?, Predictors::default(), options.clone());
        let known = layout
            .parameters
            .iter()
            .cloned()
            .chain(layout.stems.iter().map(|stem| crate::Parameter::new(stem, 0.0)));
        options.check_formulas(&known.into_vec())?;
        let mut ranges = Vec::new();
        for (k, (parameter, stem)) in izip!(&layout.parameters, &layout.stems).enumerate() {
            let is_weight = k >= layout.first_weight;
            let label = if is_weight {
                format!("logit({})", parameter.name)
            } else {
                parameter.scale.label(&parameter.name)
            };
            let terms = options.formula(&parameter.name).or(options.formula(stem));
            // A range is of the parameter itself, which must then be one number.
            let asked = options
                .ranges
                .iter()
                .find(|entry| entry.0 == parameter.name || entry.0 == *stem)
                .map(|entry| entry.1);
            let own = terms
                .or(asked.map(|_| &Expr::Mean))
                .map_or(Ok(design.clone()), |terms| design.beside(terms))?;
            if let Some(Bounds { lower, upper }) = asked {
                let inward = |x: f64| {
                    if is_weight {
                        (x.max(0.0) / (1.0 - x).max(0.0)).ln()
                    } else {
                        parameter.scale.inward(x.max(parameter.range.lower))
                    }
                };
                if own.names.len() != 1
                    || !own.matrix.intercept
                    || (is_weight && layout.components.len() > 2)
                {
                    return Err(Error::term(
                        &parameter.name,
                        "is not one number here; fix or bound its coefficients instead",
                    ));
                }
                ranges.push((
                    format!("{label}:mean").into(),
                    Bounds { lower: inward(lower), upper: inward(upper) },
                ));
            }
            predictors.add_design(&format!("{label}:"), own, &options);
        }
        options.ranges.retain(|entry| {
            !layout.stems.contains(&entry.0)
                && layout.parameters.iter().all(|own| own.name != entry.0)
        });
        options.ranges.extend(ranges);
        predictors.unknowns.n_coefficients = predictors.width();
        let bounds = predictors.unknowns.bounds(&options)?;
        Ok((predictors, bounds))
    }
}

impl Varies for Mixture {}

impl Specification for Mixture {
    const NAMES: [&str; 2] = ["Grouped", "GroupedFit"];

    fn groups(&self) -> Option<&Expr> {
        self.groups.as_ref()
    }

    /// The deviance of the new cells, given each group's total in them.
    fn loss(&self, fit: &Joint, held_out: &Encoded) -> Option<Result<f64>> {
        let loss = |predictors| {
            Ok(Problem::new(self, held_out, &predictors)?.quadratic(&fit.own_point()).deviance)
        };
        Some(fit.predictors.replayed(&held_out.sample.table, &held_out.sample.rows).and_then(loss))
    }

    fn mean_rule(&self) -> Arc<dyn MeanRule> {
        Arc::new(self.clone())
    }

    fn solve(&self, options: &Options, design: &Arc<Encoded>, near: Neighbour) -> Result<Joint> {
        let (predictors, bounds) = self.predictors(options, design)?;
        let problem = Problem::new(self, design, &predictors)?;
        let n_free = problem.cells.all.len() - problem.cells.groups.len();
        check_enough("cells, less one for each group's total,", n_free, &bounds)?;
        let climb = |start, when_slow, control| {
            maximise(|point| Some(problem.quadratic(point)), &bounds, start, when_slow, control)
        };
        let finish = |start| climb(start, WhenSlow::Differentiate, options.control);
        let starts = near
            .and_then(|near| near.start_for(&predictors.unknowns))
            .map_or_else(|| problem.starts(), |start| vec![start]);
        let rough = Control::rough(options.control.max_iterations.min(100), 1e-9);
        let tops = parallel::map(starts, |start| climb(start, WhenSlow::CarryOn, rough))
            .into_iter()
            .flatten();
        let mut tops = tops.rising(|top| top.quadratic.deviance).into_iter();
        let stray = || {
            Error::Fit(
                "no start gives every counted cell a positive probability; is a cell outside the \
                 distribution's range?"
                    .into(),
            )
        };
        let best = tops.next().and_then(|top| finish(top.point)).ok_or_else(stray)?;
        let best = if near.is_some() { best } else { problem.ordered(best, finish) };

        let deviance = best.quadratic.deviance;
        let others = tops
            .filter(|top| top.converged)
            .map(|top| top.quadratic.deviance)
            .filter(|other| *other > deviance + SAME_OPTIMUM);
        let deviances = others.dedup_by(|a, b| b - a < SAME_OPTIMUM).into_vec();
        let mut warnings = problem.vanishing(&best.point);
        warnings.extend((!deviances.is_empty()).then_some(Warning::OtherOptima { deviances }));
        let saturated = problem.groups().map(|cells| {
            let count: f64 = cells.iter().map(|cell| cell.count).sum();
            libm::lgamma(count + 1.0)
                + cells
                    .iter()
                    .map(|cell| {
                        x_ln_y(cell.count, cell.count / count) - libm::lgamma(cell.count + 1.0)
                    })
                    .sum::<f64>()
        });
        let log_likelihood = saturated.sum::<f64>() - 0.5 * deviance;
        let count: f64 = problem.cells.all.iter().map(|cell| cell.count).sum();
        let description = format!("{} in {} cells", self.name(), problem.cells.all.len());
        let statistics = Statistics {
            deviance,
            log_likelihood: LazyLock::new(Box::new(move || Some(log_likelihood))),
            misfit: Misfit::Deviance,
            n_free,
            warnings,
            ..Statistics::of_likelihood(description, 0.0, count.round() as usize)
        };
        Ok(Joint::new(design, predictors.clone(), bounds.clone(), best, statistics))
    }
}
