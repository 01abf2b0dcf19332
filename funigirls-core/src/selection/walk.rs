//! A search that moves to the best neighbour until there is none better.

use std::collections::HashSet;
use std::hash::Hash;
use std::ops::Deref;
use std::sync::Arc;

use itertools::Itertools;

use super::list::Pool;
use super::{Criterion, DevianceRow, Failure};
use crate::data::Name;
use crate::formula::Formula;
use crate::model::{Fitted, Model};
use crate::runtime::items::Items;
use crate::runtime::progress::Watcher;
use crate::{Error, Result};

/// Which moves a search may make.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Direction {
    /// Only additions.
    Forward,
    /// Only removals.
    Backward,
    /// Either.
    #[default]
    Both,
}

/// One model on a [`SearchPath`].
#[derive(Clone, Debug)]
pub struct Step<F> {
    change: String,
    fit: F,
    score: Option<f64>,
}

impl<F> Step<F> {
    /// The move that led here, such as `- age` or `+ age:site`. The first is `start`.
    pub fn change(&self) -> &str {
        &self.change
    }

    /// The fit.
    pub fn fit(&self) -> &F {
        &self.fit
    }

    /// Its score by the criterion or, in a search by p-values, that of the move.
    pub fn score(&self) -> Option<f64> {
        self.score
    }
}

/// The models that a search passed through. It dereferences to a slice of [`Step`].
#[derive(Clone, Debug)]
pub struct SearchPath<F> {
    steps: Arc<[Step<F>]>,
    criterion: Name,
    failures: Arc<[Failure]>,
}

impl<F> SearchPath<F> {
    /// The chosen fit, which is the last.
    pub fn best(&self) -> &F {
        &self.steps[self.steps.len() - 1].fit
    }

    /// The name of the criterion, or `p`.
    pub fn criterion(&self) -> &str {
        &self.criterion
    }

    /// The neighbours that were passed over, since they could not be fitted.
    pub fn failures(&self) -> &[Failure] {
        &self.failures
    }
}

impl<F> Deref for SearchPath<F> {
    type Target = [Step<F>];

    fn deref(&self) -> &[Step<F>] {
        &self.steps
    }
}

/// What decides between moves.
pub(super) enum Judge<F> {
    Criterion(Criterion<F>),
    PValues { enter: f64, stay: f64 },
}

pub(super) struct Move<S> {
    pub label: String,
    pub adds: bool,
    pub to: S,
}

/// The options that all such searches share.
pub(super) struct Walk<'a, F> {
    pub judge: Judge<F>,
    pub direction: Direction,
    pub watcher: Watcher<'a>,
}

/// The builder methods of a search that has a field `walk`.
macro_rules! walk_options {
    ($lifetime:lifetime, $fit:ty) => {
        /// Makes only these moves. The default is both ways.
        pub fn direction(mut self, direction: $crate::Direction) -> Self {
            self.walk.direction = direction;
            self
        }

        /// Takes the move that lowers this criterion most. The default is AIC.
        pub fn criterion(mut self, criterion: $crate::Criterion<$fit>) -> Self {
            self.walk.judge = super::walk::Judge::Criterion(criterion);
            self
        }

        /// Removes what has the largest p-value above `stay`, or else adds what has the smallest
        /// below `enter`. The tests are those of add-one and drop-one tables.
        pub fn p_values(mut self, enter: f64, stay: f64) -> Self {
            self.walk.judge = super::walk::Judge::PValues { enter, stay };
            self
        }

        /// Calls `report` at each step. If it breaks, the search ends in `Error::Cancelled`.
        pub fn progress(
            mut self,
            report: impl FnMut($crate::Progress) -> std::ops::ControlFlow<()> + $lifetime,
        ) -> Self {
            self.walk.watcher = $crate::runtime::progress::Watcher::new(report);
            self
        }
    };
}
pub(super) use walk_options;

/// R's `step` stops once a move leaves the criterion this much higher.
const WORSE: f64 = 1e-7;

impl<F: Fitted> Walk<'_, F> {
    pub fn new() -> Self {
        Self {
            judge: Judge::Criterion(Criterion::aic()),
            direction: Direction::Both,
            watcher: Watcher::default(),
        }
    }

    pub fn run<M: Model<F::Row, Fit = F>, S: Clone + Eq + Hash + Send>(
        mut self,
        pool: &Pool<M>,
        mut state: S,
        formula: impl Fn(&S) -> Formula<F::Row> + Sync,
        moves: impl Fn(&S) -> Vec<Move<S>>,
    ) -> Result<SearchPath<F>> {
        let mut current = pool.fit(formula(&state), None)?;
        let mut score = self.judge.opening_score(&current)?;
        let mut steps = vec![Step { change: "start".into(), fit: current.clone(), score }];
        let (mut visited, mut failures) = (HashSet::from([state.clone()]), Vec::new());
        loop {
            let forbidden = |adds| {
                self.direction == if adds { Direction::Backward } else { Direction::Forward }
            };
            let mut moves = moves(&state);
            moves.retain(|next| !forbidden(next.adds) && !visited.contains(&next.to));
            self.watcher.report(moves.len(), None)?;
            let changes = moves.iter().map(|next| (formula(&next.to), next.adds)).collected();
            let fits = pool.fit_neighbours(&current, changes);
            for (next, error) in
                moves.iter().zip(&fits).filter_map(|(next, fit)| Some((next, fit.as_ref().err()?)))
            {
                failures.push(Failure::new(formula(&next.to).to_string(), error.clone()));
            }
            let fitted = pool.sample.map(moves.into_iter().zip(fits).collected(), |(next, fit)| {
                let fit = fit.ok()?;
                Some((self.judge.weigh(&fit, &current, next.adds), next, fit))
            });
            let Some((weight, next, fit)) =
                self.judge.choose(fitted.into_iter().flatten().collected(), &current, score)
            else {
                break;
            };
            // Its own formula may code some term more fully than the move was judged with.
            let fit = pool.fit(formula(&next.to), Some(&fit))?;
            let before = score;
            score = match &self.judge {
                Judge::Criterion(criterion) => Some(criterion.score(&fit)?),
                Judge::PValues { .. } => weight,
            };
            let change = format!("{} {}", if next.adds { '+' } else { '-' }, next.label);
            steps.push(Step { change, fit: fit.clone(), score });
            visited.insert(next.to.clone());
            (state, current) = (next.to, fit);
            if matches!(self.judge, Judge::Criterion(_))
                && score >= before.map(|before| before + WORSE)
            {
                break;
            }
        }
        let criterion =
            if let Judge::Criterion(criterion) = &self.judge { criterion.name() } else { "p" };
        Ok(SearchPath {
            steps: steps.into(),
            criterion: criterion.into(),
            failures: failures.into(),
        })
    }
}

type Candidate<S, F> = (Option<f64>, Move<S>, F);

impl<F: Fitted> Judge<F> {
    fn opening_score(&self, start: &F) -> Result<Option<f64>> {
        match *self {
            Self::Criterion(ref criterion) => criterion.score(start).map(Some),
            Self::PValues { enter, stay } if 0.0 <= enter && enter <= stay && stay <= 1.0 => {
                Ok(None)
            }
            Self::PValues { enter, stay } => Err(Error::Argument(format!(
                "p-values lie between 0 and 1, and that to enter ({enter}) must not exceed that \
                 to stay ({stay})"
            ))),
        }
    }

    fn weigh(&self, fit: &F, current: &F, adds: bool) -> Option<f64> {
        match self {
            Self::Criterion(criterion) => criterion.score_beside(fit, current).ok(),
            Self::PValues { .. } => {
                DevianceRow::beside(String::new(), fit, current, adds).p_value()
            }
        }
    }

    fn choose<S>(
        &self,
        mut candidates: Vec<Candidate<S, F>>,
        current: &F,
        score: Option<f64>,
    ) -> Option<Candidate<S, F>> {
        // As in R, a wholly aliased term goes first, and is never added.
        let is_idle = |fit: &F| fit.n_parameters() == current.n_parameters();
        if let Some(index) =
            candidates.iter().rposition(|(_, next, fit)| !next.adds && is_idle(fit))
        {
            return Some(candidates.swap_remove(index));
        }
        candidates.retain(|(weight, _, fit)| weight.is_some() && !is_idle(fit));
        let order = |a: &Candidate<S, F>, b: &Candidate<S, F>| {
            a.0.unwrap_or_default().total_cmp(&b.0.unwrap_or_default())
        };
        match *self {
            Self::Criterion(_) => {
                candidates.into_iter().min_by(order).filter(|best| best.0 < score)
            }
            Self::PValues { enter, stay } => {
                let (additions, removals): (Vec<_>, Vec<_>) =
                    candidates.into_iter().partition(|entry| entry.1.adds);
                let weakest =
                    removals.into_iter().max_by(order).filter(|entry| entry.0 > Some(stay));
                weakest
                    .or(additions.into_iter().sorted_by(order).find(|entry| entry.0 < Some(enter)))
            }
        }
    }
}
