//! The maximum, with enough nodes.

use std::sync::{Arc, LazyLock};

use itertools::{Itertools, izip};

use super::Integration;
use super::cases::Cases;
use super::conditional::Conditional;
use super::em::expect_and_maximise;
use super::integral::Integral;
use super::options::Hidden;
use super::quadrature::{MOST_NODES, MOST_PANEL_NODES, Rule};
use crate::design::Encoded;
use crate::engine::{
    Bounds, Control, FEW_ROWS, Ladder, Maximum, Warning, WhenSlow, explore, maximise,
};
use crate::formula::{Expansion, Expr};
use crate::linalg::elementary::x_ln_y;
use crate::model::glm::Dispersion;
use crate::model::kit::{Joint, Neighbour, Specification, Statistics};
use crate::model::prediction::{MeanRule, NoPrediction};
use crate::model::{Misfit, Optimum, Options, Predictors};
use crate::runtime::items::Items;
use crate::{Error, Result};

/// The sizes of adaptive rule that are tried, until the next changes the log-likelihood by less
/// than `SETTLED`. If none will do, the rule is one of panels.
const NODES: [usize; 9] = [7, 10, 14, 19, 26, 37, 55, 85, 130];
const SETTLED: f64 = 1e-7;

impl Hidden {
    pub(super) fn integral<'a>(
        &'a self,
        design: &Encoded,
        predictors: &'a Predictors,
    ) -> Result<Integral<'a>> {
        let cases = Cases::read(self, design, predictors)?;
        Ok(Integral {
            conditional: &self.conditional,
            predictors,
            cases,
            is_fixed: self.integration != Integration::Adaptive,
        })
    }

    fn check(&self, design: &Encoded, cases: &Cases, is_held: bool) -> Result<()> {
        if let Integration::Fixed(nodes) | Integration::Em(nodes) = self.integration
            && !(2..=MOST_NODES).contains(&nodes)
        {
            return Err(Error::Argument(format!(
                "a rule has from 2 to {MOST_NODES} nodes, not {nodes}"
            )));
        }
        let Some(glm) = self.conditional.glm() else { return Ok(()) };
        glm.plain()?.check(design)?;
        if glm.family.fixed_dispersion().is_none() || glm.dispersion != Dispersion::Fixed(1.0) {
            return Err(Error::Argument(format!(
                "a latent term needs a binomial or Poisson response, but the {} family has a \
                 dispersion of its own",
                glm.family
            )));
        }
        if let Some(Warning::FractionalCounts { row }) = glm.fractional_counts(design) {
            return Err(Error::value(
                design.response.expr.label(),
                row - 1,
                "not whole",
                "a latent model needs whole counts",
            ));
        }
        let is_one_trial =
            |rows: &[usize]| rows.iter().map(|&row| cases.weights[row]).sum::<f64>() == 1.0;
        if !is_held
            && glm.family.functions.takes_proportions()
            && cases.clusters.iter().all(|cluster| is_one_trial(&cluster.rows))
        {
            return Err(Error::Fit(
                "one binary trial for each latent value cannot identify its variance; give \
                 several trials a row, or groups"
                    .into(),
            ));
        }
        Ok(())
    }

    /// The first of [`NODES`], from `first` on, that is enough at this point.
    pub(super) fn settle(integral: &Integral, point: &[f64], first: usize) -> Option<usize> {
        let at = integral.at(point);
        let centres = integral.map_clusters(|cluster| integral.centre(&at, &cluster.rows));
        let mut by_row = vec![(0.0, 1.0); integral.cases.responses.len()];
        izip!(&integral.cases.clusters, centres)
            .for_each(|(cluster, centre)| by_row[cluster.rows[0]] = centre);
        let log_likelihood = |&nodes: &usize| {
            let rule = Rule::hermite(nodes);
            let own = integral.map_clusters(|cluster| {
                cluster.copies
                    * integral.posterior(&at, &cluster.rows, &rule, by_row[cluster.rows[0]]).1
            });
            (nodes, own.iter().sum::<f64>())
        };
        let mut pairs =
            NODES.iter().filter(|&&nodes| nodes >= first).map(log_likelihood).tuple_windows();
        pairs.find(|(a, b)| (a.1 - b.1).abs() < SETTLED).map(|pair| pair.0.0)
    }

    /// The optimum that lies uphill from `start`, and its number of nodes unless it took panels.
    fn optimise(
        &self,
        integral: &Integral,
        bounds: &[Bounds],
        mut start: Vec<f64>,
        control: Control,
    ) -> Option<(Maximum, Option<usize>)> {
        let climb = |start, nodes: Option<usize>, control| {
            let rule = nodes.map_or(Rule::Panels, Rule::hermite);
            maximise(
                |point| integral.quadratic(point, &rule, None),
                bounds,
                start,
                WhenSlow::CarryOn,
                control,
            )
        };
        let control = Control { tolerance: control.tolerance.max(1e-17), ..control };
        match self.integration {
            Integration::Fixed(nodes) => Some((climb(start, Some(nodes), control)?, Some(nodes))),
            Integration::Em(nodes) => Some((
                expect_and_maximise(integral, bounds, start, &Rule::hermite(nodes), control)?,
                Some(nodes),
            )),
            // A point on the way needs only a rough rule.
            Integration::Adaptive if !control.is_checked => {
                Some((climb(start, Some(NODES[3]), control)?, Some(NODES[3])))
            }
            Integration::Adaptive => {
                let rough = Control {
                    max_iterations: control.max_iterations.min(15),
                    ..control.loose(1e-7)
                };
                start = climb(start.clone(), Some(NODES[0]), rough).map_or(start, |top| top.point);
                let mut nodes = Self::settle(integral, &start, 0);
                loop {
                    let Some(count) = nodes else {
                        return Some((climb(start, None, control)?, None));
                    };
                    let top = climb(start.clone(), nodes, control)?;
                    let has_moved = izip!(&start, &top.point).any(|(before, after)| {
                        (after - before).abs() > 0.01 * before.abs().max(0.01)
                    });
                    let enough =
                        if has_moved { Self::settle(integral, &top.point, count) } else { nodes };
                    // A rule's score is not quite the slope of its likelihood, which can stop steps.
                    let next = enough.filter(|_| top.converged || !control.may_restart());
                    if next == nodes {
                        return Some((top, nodes));
                    }
                    (start, nodes) = (top.point, next);
                }
            }
        }
    }

    /// The best optimum. The likelihood is even in σ and so always level at zero, which makes that
    /// a bound to be compared with the interior.
    fn search(
        &self,
        integral: &Integral,
        bounds: &[Bounds],
        start: Vec<f64>,
        (control, is_refit): (Control, bool),
    ) -> Option<(Maximum, bool)> {
        let sigma = integral.predictors.list[1].columns.start;
        let is_faint = |top: &Maximum| {
            top.point[sigma].powi(2) * top.quadratic.information[(sigma, sigma)].abs() < 1e-4
        };
        let (mut top, nodes) = self.optimise(integral, bounds, start, control)?;
        let mut needs_panels = nodes.is_none();
        let is_small = integral.cases.responses.len() <= FEW_ROWS && !is_refit;
        if !integral.is_fixed && (is_small || is_faint(&top) || !top.converged) {
            let rungs = self.sigmas(integral, &top.point);
            let ladder = Ladder::new(sigma, rungs, integral.cases.responses.len());
            top = explore(top, &[ladder], bounds, control, &mut |start, bounds, control| {
                let (top, nodes) = self.optimise(integral, bounds, start, control)?;
                needs_panels |= nodes.is_none();
                Some(top)
            });
        }
        if is_faint(&top) && !bounds[sigma].is_fixed() && bounds[sigma].lower <= 0.0 {
            let held = [&bounds[..sigma], &[Bounds::at(0.0)], &bounds[sigma + 1..]].concat();
            let plain = self.optimise(integral, &held, top.point.clone(), control).map(|own| own.0);
            if let Some(mut plain) =
                plain.filter(|plain| plain.quadratic.deviance <= top.quadratic.deviance + SETTLED)
            {
                plain.at_bound.push(sigma);
                top = plain;
            }
        }
        let is_settled = !needs_panels || {
            let at = integral.at(&top.point);
            !integral
                .map_clusters(|own| {
                    integral.panels(&at, &own.rows, integral.centre(&at, &own.rows)).1
                })
                .contains(&false)
        };
        Some((top, is_settled))
    }

    /// The rule that is enough at a fit's estimates.
    pub(super) fn rule_at(&self, integral: &Integral, point: &[f64]) -> Rule {
        match self.integration {
            Integration::Fixed(nodes) | Integration::Em(nodes) => Rule::hermite(nodes),
            Integration::Adaptive => {
                Self::settle(integral, point, 19).map_or(Rule::Panels, Rule::hermite)
            }
        }
    }

    /// Minus twice the marginal log-likelihood of other clusters.
    fn deviance_of(&self, fit: &Joint, other: &Encoded) -> Result<f64> {
        let predictors = fit.predictors.replayed(&other.sample.table, &other.sample.rows)?;
        let (integral, point) = (self.integral(other, &predictors)?, fit.own_point());
        let (at, rule) = (integral.at(&point), self.rule_at(&integral, &point));
        let parts = integral.map_clusters(|own| {
            -2.0 * own.copies
                * integral.posterior(&at, &own.rows, &rule, integral.centre(&at, &own.rows)).1
        });
        let deviance =
            Some(parts.iter().sum::<f64>()).filter(|own| !own.is_nan()).unwrap_or(f64::INFINITY);
        self.conditional
            .glm()
            .map_or(Ok(deviance), |glm| glm.log_loss_of(other, deviance, Some(1.0)))
    }
}

impl Specification for Hidden {
    const NAMES: [&str; 2] = ["Latent", "LatentFit"];
    const TAKES_BLOCKS: bool = true;

    /// One random intercept in the formula gives the groups.
    fn adapted(&self, design: &Encoded) -> Result<Self> {
        let expansion = &design.expansion;
        let others = Expansion { random: Vec::new(), ..Expansion::clone(expansion) };
        match &expansion.random[..] {
            [only]
                if only.effects == Expr::number(1.0)
                    && only.grouping.len() == 1
                    && self.groups.iter().all(|own| *own == only.grouping[0]) =>
            {
                others
                    .refuse_blocks()
                    .map(|()| Self { groups: Some(only.grouping[0].clone()), ..self.clone() })
            }
            _ => expansion.refuse_blocks().map(|()| self.clone()),
        }
    }

    fn mean_rule(&self) -> Arc<dyn MeanRule> {
        if self.conditional.glm().is_some() {
            Arc::new(self.conditional.clone())
        } else {
            Arc::new(NoPrediction)
        }
    }

    fn solve(&self, options: &Options, design: &Arc<Encoded>, near: Neighbour) -> Result<Joint> {
        let (design, predictors) = self.predictors(options, design, near.is_some())?;
        let (bounds, integral) =
            (predictors.unknowns.bounds(options)?, self.integral(&design, &predictors)?);
        let sigma = predictors.list[1].columns.start;
        self.check(&design, &integral.cases, bounds[sigma].is_fixed())?;
        let warm = near
            .and_then(|near| near.start_for(&predictors.unknowns))
            .filter(|point| point[sigma] > 0.0);
        let start = warm.map_or_else(|| self.start(&design, &integral), Ok)?;
        let failed = || {
            Error::Fit(
                "the likelihood is not finite at the start: sigma must not be negative, nor any \
                 rate"
                    .into(),
            )
        };
        let (maximum, is_settled) = self
            .search(&integral, &bounds, start, (options.control, near.is_some()))
            .ok_or_else(failed)?;
        let mut warnings = Vec::from_iter(
            (!is_settled).then_some(Warning::UnsettledIntegral { nodes: MOST_PANEL_NODES }),
        );
        if maximum.at_bound.contains(&sigma) && maximum.point[sigma] == 0.0 {
            warnings.push(Warning::NoOverdispersion { limit: "ordinary".into() });
        }
        if let Conditional::Multiplied(glm, _) = &self.conditional {
            let negative = predictors
                .values(&maximum.point)
                .swap_remove(0)
                .into_iter()
                .positions(|eta| glm.link.0.inverse(eta).0.value() < 0.0);
            let rows = negative.map(|row| design.sample.rows.original(row) + 1).into_vec();
            warnings.extend((!rows.is_empty()).then_some(Warning::NegativeRate { rows }));
        }

        let (deviance, background) = (maximum.quadratic.deviance, &integral.cases.background);
        let saturated: f64 = background
            .iter()
            .map(|&(_, count)| x_ln_y(count, count) - count - libm::lgamma(count + 1.0))
            .sum();
        let (glm, rows) = (self.conditional.glm().cloned(), design.clone());
        let log_likelihood = move || {
            glm.map_or(Some(-0.5 * deviance), |glm| {
                Some(glm.log_likelihood(&rows, deviance)? + saturated)
            })
        };
        let statistics = Statistics {
            deviance,
            log_likelihood: LazyLock::new(Box::new(log_likelihood)),
            misfit: Misfit::Deviance,
            warnings,
            ..Statistics::of_likelihood(
                format!("{:?}", self.conditional),
                0.0,
                design.sample.n_obs + background.len(),
            )
        };
        let joint = Joint::new(&design, predictors.clone(), bounds, maximum, statistics);
        Ok(match self.conditional.glm() {
            Some(glm) => joint.naming_separation_under(&glm.link),
            None => joint,
        })
    }

    fn groups(&self) -> Option<&Expr> {
        self.groups.as_ref()
    }

    fn loss(&self, fit: &Joint, held_out: &Encoded) -> Option<Result<f64>> {
        Some(self.deviance_of(fit, held_out))
    }

    fn optimum(&self) -> Optimum {
        if self.integration == Integration::Adaptive { Optimum::Likelihood } else { Optimum::Other }
    }

    fn without(&self, design: &Encoded, rows: &[usize]) -> Result<(Self, Encoded)> {
        Ok((
            Self { deleted: [&self.deleted, rows].concat(), ..self.clone() },
            design.replay_without(rows)?,
        ))
    }
}
