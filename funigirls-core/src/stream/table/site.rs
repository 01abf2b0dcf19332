//! Some of a table's rows, and the passes that survey them.

use std::any::Any;
use std::fmt;
use std::sync::Arc;

use itertools::{Itertools, izip};

use super::folds::Dealer;
use super::pass::{Passes, Question};
use super::portable::Portable;
use super::quantiles::condense;
use super::scope::Scope;
use super::task::{Found, Surveyed, Task};
use crate::design::{Deal, Elsewhere, Encoded, Learnt, Rows, Sample, Split, Surveyor, Weighting};
use crate::formula::{Expansion, Expr, Meaning};
use crate::model::glm::Glm;
use crate::runtime::distinct::Distinct;
use crate::runtime::items::Items;
use crate::runtime::parallel;
use crate::stream::condense::{Need, learning_needs};
use crate::stream::pass::refuse_firth;
use crate::stream::sketch::Sketch;
use crate::{Error, Result};

#[derive(Clone)]
pub(super) struct Site {
    pub passes: Arc<dyn Passes>,
    pub scope: Arc<Scope>,
    /// As a survey found it.
    pub n_rows: usize,
    n_missing: usize,
}

/// The response and the variables that have columns, each with whether it is the response.
fn learners(formula: &Expansion) -> impl Iterator<Item = (Expr, bool)> {
    let used =
        formula.terms.iter().flat_map(|term| formula.variables_of(term)).chain(&formula.offsets);
    formula
        .response
        .iter()
        .map(|own| (own.clone(), true))
        .chain(used.map(|own| (own.clone(), false)))
}

impl Site {
    fn new(passes: &Arc<dyn Passes>, scope: Scope) -> Self {
        Self { passes: passes.clone(), scope: Arc::new(scope), n_rows: 0, n_missing: 0 }
    }

    pub fn of(design: &Encoded) -> Result<&Self> {
        let site = design.sample.elsewhere.as_deref().and_then(|own| <dyn Any>::downcast_ref(own));
        site.ok_or_else(|| {
            Error::Argument(
                "this needs the rows of a table on DataFusion, but these are in memory".into(),
            )
        })
    }

    pub fn ask(&self, task: Task) -> Result<Found> {
        match self.passes.ask(Question { scope: self.scope.clone(), task })?.0 {
            Found::Fault(fault) => Err(Error::Argument(fault)),
            found => Ok(found),
        }
    }

    /// What would stop this model here, which is known before any pass.
    pub fn check(&self, model: &Glm) -> Result<()> {
        refuse_firth(model)?;
        if self.passes.is_remote() { Portable::of(model).map(drop) } else { Ok(()) }
    }

    fn check_variables<'a>(&self, variables: impl IntoIterator<Item = &'a Expr>) -> Result<()> {
        let columns = self.passes.columns();
        variables.into_iter().try_for_each(|expr| {
            learning_needs(expr, false)?;
            Rows::all(0).complete(&columns, &Default::default(), [expr]).map(drop)
        })
    }

    fn survey(&self, variables: &[(Expr, bool)], formulas: Vec<Vec<Expr>>) -> Result<Surveyed> {
        match self.ask(Task::Survey { variables: variables.to_vec(), formulas })? {
            Found::Survey(surveyed) => Ok(surveyed),
            _ => Err(Error::NoRows { reason: "the table is empty, or no row has a weight".into() }),
        }
    }

    fn learn(&self, expr: &Expr, is_response: bool, mut sketch: Sketch) -> Result<Learnt> {
        if let (
            Some((x, Need::Quantiles)),
            Some(Meaning::Spline(_, options)),
            [(low, _), (high, _)],
        ) = (learning_needs(expr, is_response)?, expr.meaning()?, &sketch.values[..])
        {
            let histogram = |ranges| match self.ask(Task::Histogram(x.clone(), ranges))? {
                Found::Histogram(histogram) => Ok(histogram),
                _ => Ok(Default::default()),
            };
            let knots = options.df.map_or(0, |df| df - options.fewest_columns());
            sketch.values = condense(options.boundary.unwrap_or([*low, *high]), knots, histogram)?;
        }
        sketch.learn(expr, is_response)
    }

    fn sample(&self, variables: Vec<(Expr, bool)>, surveyed: Surveyed) -> Result<Arc<Sample>> {
        let Surveyed { n_rows, n_obs, n_missing, sketches, .. } = surveyed;
        let learnt = parallel::map_by(
            &|all, job| self.passes.together(all.len(), job),
            izip!(variables, sketches).collected(),
            &|((expr, is_response), sketch)| {
                let learnt = sketch
                    .map_err(Error::Argument)
                    .and_then(|own| self.learn(&expr, is_response, own));
                (expr, is_response, learnt)
            },
        );
        let site = Arc::new(Self { n_rows, n_missing, ..self.clone() });
        let sample = Sample::hollow(self.passes.columns(), (n_obs, n_missing), site, learnt);
        if n_rows == 0 { Err(Error::all_missing()) } else { Ok(Arc::new(sample)) }
    }

    fn unsurveyed(self) -> Arc<Sample> {
        Arc::new(Sample::hollow(self.passes.columns(), (0, 0), Arc::new(self), []))
    }

    fn split(
        &self,
        formula: &Expansion,
        dealer: &Arc<Dealer>,
        fold: usize,
    ) -> Result<[Arc<Sample>; 2]> {
        let side = |is_within| {
            Self::new(
                &self.passes,
                Scope {
                    fold: Some((dealer.clone(), fold, is_within)),
                    ..Scope::clone(&self.scope)
                },
            )
        };
        let (training, variables) = (side(false), learners(formula).distinct().into_vec());
        let surveyed = training.survey(&variables, Vec::new())?;
        Ok([training.sample(variables, surveyed)?, side(true).unsurveyed()])
    }
}

impl Elsewhere for Site {
    fn together(&self, count: usize, job: &(dyn Fn(usize) + Sync)) {
        self.passes.together(count, job);
    }

    fn difference(&self, other: &dyn Elsewhere) -> Option<&'static str> {
        let other = <dyn Any>::downcast_ref::<Self>(other)
            .filter(|own| own.passes.identity() == self.passes.identity());
        let Some(other) = other else { return Some("they were fitted to different tables") };
        // As many rows are the same ones if none was dropped, or if one fit needs all that the other does.
        let is_within =
            |a: &Self, b: &Self| a.scope.mentioned().all(|own| b.scope.mentioned().contains(own));
        let is_alike = (self.n_missing, other.n_missing) == (0, 0)
            || is_within(self, other)
            || is_within(other, self);
        if self.scope.weights != other.scope.weights {
            Some("they have different weights")
        } else {
            (self.n_rows != other.n_rows || !is_alike).then_some("they may have been fitted to different rows; fit them as one list, which uses their common rows")
        }
    }
}

impl fmt::Debug for Site {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.scope.fmt(f)
    }
}

/// A table, with the model that is to be fitted to it.
pub(super) struct Scanned(pub Arc<dyn Passes>, pub Glm);

impl Surveyor for Scanned {
    fn common(
        &self,
        weighting: Weighting,
        formulas: &mut [Result<Arc<Expansion>>],
    ) -> Result<(Arc<Sample>, usize)> {
        let weighted = Site::new(&self.0, Scope::new(&weighting, &[]));
        weighted.check(&self.1)?;
        weighted.check_variables(weighted.scope.mentioned())?;
        let check = |formula: &Expansion| {
            formula.refuse_blocks()?;
            let response = formula.response.as_ref().ok_or_else(|| {
                Error::Argument("the formula needs a response on the left of ~".into())
            })?;
            learning_needs(response, true)?;
            weighted.check_variables(formula.mentioned())
        };
        formulas
            .iter_mut()
            .for_each(|entry| *entry = entry.clone().and_then(|own| check(&own).map(|()| own)));

        let usable = formulas.iter().flatten().map(|own| &**own).into_vec();
        if usable.is_empty() {
            return Ok((weighted.unsurveyed(), 0));
        }
        let site = Site::new(&self.0, Scope::new(&weighting, &usable));
        let variables = usable.iter().flat_map(|own| learners(own)).distinct().into_vec();
        let surveyed = site.survey(
            &variables,
            usable.iter().map(|own| own.mentioned().cloned().collected()).collected(),
        )?;
        if surveyed.own_rows.contains(&0) {
            let entries = formulas.iter_mut().filter(|entry| entry.is_ok()).zip(surveyed.own_rows);
            entries.filter(|own| own.1 == 0).for_each(|own| *own.0 = Err(Error::all_missing()));
            return self.common(weighting, formulas);
        }
        let n_lost =
            surveyed.own_rows.iter().max().map_or(0, |most| most.saturating_sub(surveyed.n_rows));
        Ok((site.sample(variables, surveyed)?, n_lost))
    }

    fn folds(&self, deal: Deal) -> Result<Box<Split>> {
        let site = Site::new(
            &self.0,
            Scope { variables: Vec::from_iter(deal.groups.clone()), ..Scope::default() },
        );
        site.check_variables(deal.strata.iter().chain(&deal.groups))?;
        let groups =
            match deal.groups.clone().map(|groups| site.ask(Task::Levels(groups))).transpose()? {
                Some(Found::Levels(levels)) => Vec::from_iter(levels),
                _ => Vec::new(),
            };
        let dealer = Arc::new(Dealer::new(deal, groups)?);
        Ok(Box::new(move |design, fold| Site::of(design)?.split(&design.expansion, &dealer, fold)))
    }
}
