//! A search as a model, so that the whole of it can be validated, ranked and resampled.

use std::fmt;
use std::sync::Arc;

use super::{Criterion, Direction, Penalised, Selection};
use crate::data::{Data, Frame};
use crate::design::{Dataset, Design};
use crate::engine::Warning;
use crate::formula::Term;
use crate::inference::{Residual, RowResults, Sandwich};
use crate::model::glm::Glm;
use crate::model::prediction::{Prediction, Predicts};
use crate::model::{Details, Estimate, Estimates, Fitted, Fitter, Misfit, Model, debug_fit};
use crate::{Error, Result};

type Search<M, R> =
    dyn Fn(&Selected<M, R>, &Design<R>) -> Result<<M as Model<R>>::Fit> + Send + Sync;

/// The model that searches among its formula's terms and fits those that it chooses.
///
/// Cross-validation then repeats the search in each fold, which gives an honest error. That of the
/// chosen formula alone is too low.
///
/// ```
/// use funigirls::prelude::*;
/// use funigirls::selection::{Folds, Selected};
///
/// # let table = Frame::builder().column("y", [2, 9, 4, 3, 15, 8, 30, 11])
/// #     .column("x", [1, 2, 3, 4, 5, 6, 7, 8]).column("z", [3, 1, 4, 1, 5, 2, 6, 5]).build()?;
/// let search = Selected::best_subsets(Glm::poisson()).criterion(Criterion::bic()).on(&table);
/// let fit = search.fit(&formula!(y ~ x + z))?;
/// println!("{}", search.cross_validation(&Folds::new(4, 1))?.score(&fit)?);
/// # Ok::<(), funigirls::Error>(())
/// ```
#[must_use]
pub struct Selected<M: Model<R>, R = Frame> {
    model: M,
    name: String,
    search: Arc<Search<M, R>>,
    /// `None` for a search that has its own way to choose.
    criterion: Option<Criterion<M::Fit>>,
    kept: Vec<Term<R>>,
    variables: Vec<Term<R>>,
}

impl<M: Model<R> + 'static, R: Sync + 'static> Selected<M, R> {
    fn new(model: M, name: &str, search: Arc<Search<M, R>>) -> Self {
        let (criterion, variables) = (Some(Criterion::aic()), model.variables());
        Self { model, name: name.into(), search, criterion, kept: Vec::new(), variables }
    }

    fn fitter(&self, design: &Design<R>) -> (Fitter<'static, M, R>, Criterion<M::Fit>) {
        let fitter =
            Fitter { model: self.model.clone(), data: Dataset::of_sample(&design.encoded.sample) };
        (fitter, self.criterion.clone().unwrap_or_else(Criterion::aic))
    }

    /// A stepwise search, which starts from all the terms unless it only goes forward.
    pub fn stepwise(model: M, direction: Direction) -> Self {
        let search = move |own: &Self, design: &Design<R>| {
            let ((fitter, criterion), upper) = (own.fitter(design), design.formula());
            let lower = own
                .kept
                .iter()
                .fold(upper.with_terms(&design.encoded.expansion, []), |lower, terms| {
                    lower + terms
                });
            let start = if direction == Direction::Forward { &lower } else { upper };
            let search = fitter.stepwise(start).lower(&lower).upper(upper).direction(direction);
            Ok(search.criterion(criterion).run()?.best().clone())
        };
        Self::new(
            model,
            &format!("{direction:?} steps").to_lowercase().replace("both", "two-way"),
            Arc::new(search),
        )
    }

    /// The best subset. It is an error if the search reaches its limit of work.
    pub fn best_subsets(model: M) -> Self {
        let search = |own: &Self, design: &Design<R>| {
            let (fitter, criterion) = own.fitter(design);
            let search = own
                .kept
                .iter()
                .fold(fitter.best_subsets(design.formula()), |search, terms| search.keep(terms));
            let ranking = search.criterion(criterion).best(1)?;
            let unproven = || {
                Error::Fit(
                    "the search reached its limit of work before it had proved a subset the best"
                        .into(),
                )
            };
            ranking.bound().is_none().then(|| ranking.best().clone()).ok_or_else(unproven)
        };
        Self::new(model, "best subset", Arc::new(search))
    }

    /// Has a stepwise or subset search choose by this criterion. The default is AIC.
    pub fn criterion(self, criterion: Criterion<M::Fit>) -> Self {
        Self { criterion: self.criterion.and(Some(criterion)), ..self }
    }

    /// Has it keep these terms.
    pub fn keep(mut self, terms: impl Into<Term<R>>) -> Self {
        self.kept.push(terms.into());
        self
    }
}

impl<R: Sync + 'static> Selected<Glm, R> {
    /// The terms that a penalised model chooses, fitted again without the penalty.
    pub fn refitted(penalised: Penalised<R>) -> Self {
        let (glm, name, variables) = (penalised.glm(), penalised.choice(), penalised.variables());
        let search = move |own: &Self, design: &Design<R>| {
            own.kept.iter().fold(penalised.clone(), Penalised::unpenalised).fit(design)?.refit()
        };
        Self { criterion: None, variables, ..Self::new(glm, &name, Arc::new(search)) }
    }
}

/// What a [`Selected`] model gives. Its formula is the whole one, and its estimates are those of the
/// chosen fit. Their standard errors take no account of the search, and so are too small.
pub struct SelectedFit<M: Model<R>, R = Frame> {
    search: Arc<Selected<M, R>>,
    design: Design<R>,
    chosen: M::Fit,
}

impl<M: Model<R>, R> SelectedFit<M, R> {
    /// The fit of the chosen terms.
    pub fn chosen(&self) -> &M::Fit {
        &self.chosen
    }

    /// Rows that have the columns of the whole formula, with those of the chosen one.
    fn narrowed(&self, rows: &Design<R>) -> Result<Design<R>> {
        let encoded = self.chosen.design().encoded.replay(rows.encoded.sample.clone())?;
        Ok(Design::from_parts(self.chosen.formula().clone(), Arc::new(encoded)))
    }
}

impl<M: Model<R, Fit: Predicts> + Send, R: Sync> SelectedFit<M, R> {
    /// The chosen fit's predictions, with NaN for a row that lacks one of its predictors.
    pub fn predict<D: Data<R> + ?Sized>(&self, rows: &D) -> Result<Vec<f64>> {
        self.chosen.prediction().predict(rows)
    }
}

impl<M: Model<R> + Send, R> Model<R> for Selected<M, R> {
    type Fit = SelectedFit<M, R>;

    fn fit(&self, design: &Design<R>) -> Result<Self::Fit> {
        Ok(SelectedFit {
            chosen: (self.search)(self, design)?,
            search: Arc::new(self.clone()),
            design: design.clone(),
        })
    }

    fn variables(&self) -> Vec<Term<R>> {
        self.variables.clone()
    }

    fn takes_categories(&self) -> bool {
        self.model.takes_categories()
    }

    fn takes_blocks(&self) -> bool {
        self.model.takes_blocks()
    }

    fn dependent_groups(&self) -> Option<Term<R>> {
        self.model.dependent_groups()
    }

    fn fit_like(&self, fit: &Self::Fit, design: &Design<R>) -> Result<Self::Fit> {
        if Arc::ptr_eq(&fit.design.encoded, &design.encoded) {
            Ok(fit.clone())
        } else {
            fit.search.fit(design)
        }
    }

    fn loss(&self, fit: &Self::Fit, held_out: &Design<R>) -> Result<f64> {
        fit.search.model.loss(&fit.chosen, &fit.narrowed(held_out)?)
    }

    fn loss_scale(&self, fit: &Self::Fit) -> String {
        fit.search.model.loss_scale(&fit.chosen)
    }

    fn log_loss(&self, fit: &Self::Fit, held_out: &Design<R>) -> Result<f64> {
        fit.search.model.log_loss(&fit.chosen, &fit.narrowed(held_out)?)
    }
}

/// Methods that are the chosen fit's.
macro_rules! as_chosen {
    ($($name:ident($($argument:ident: $kind:ty)?) -> $result:ty;)*) => {$(
        fn $name(&self $(, $argument: $kind)?) -> $result {
            self.chosen.$name($($argument)?)
        }
    )*};
}

impl<M: Model<R> + Send, R> Fitted for SelectedFit<M, R> {
    type Row = R;

    fn design(&self) -> &Design<R> {
        &self.design
    }

    /// No test allows for the search.
    fn misfit(&self) -> Misfit {
        Misfit::Undefined
    }

    fn description(&self) -> String {
        let by = self
            .search
            .criterion
            .as_ref()
            .map_or(String::new(), |own| format!(" by {}", own.name()));
        format!("{}, {}{by}", self.chosen.description(), self.search.name)
    }

    as_chosen! {
        coefficients() -> &Estimates;
        estimates() -> &Estimates;
        parameters() -> &[Estimate];
        deviance() -> f64;
        null_deviance() -> Option<f64>;
        log_likelihood() -> Option<f64>;
        dispersion() -> Option<f64>;
        estimates_dispersion() -> bool;
        n_parameters() -> usize;
        effective_parameters() -> f64;
        n_obs() -> usize;
        df_residual() -> usize;
        warnings() -> &[Warning];
        details() -> Option<Details<'_>>;
        is_ranked_by_deviance() -> bool;
    }
}

impl<M: Model<R, Fit: RowResults> + Send, R> RowResults for SelectedFit<M, R> {
    as_chosen! {
        try_fitted_values() -> Result<Vec<f64>>;
        try_residuals(kind: Residual) -> Result<Vec<f64>>;
        try_sandwich(kind: Sandwich) -> Result<Estimates>;
        try_expected_counts(largest: usize) -> Result<Vec<f64>>;
        try_prediction() -> Prediction<R>;
    }
}

impl<M: Model<R, Fit: Predicts> + Send, R> Predicts for SelectedFit<M, R> {
    as_chosen!(prediction() -> Prediction<R>;);
}

impl<M: Model<R> + Send, R> Selection for SelectedFit<M, R> {
    fn chosen_terms(&self) -> Vec<Term<R>> {
        self.chosen.formula().terms().unwrap_or_default()
    }
}

impl<M: Model<R>, R> Clone for Selected<M, R> {
    fn clone(&self) -> Self {
        Self {
            model: self.model.clone(),
            name: self.name.clone(),
            search: self.search.clone(),
            criterion: self.criterion.clone(),
            kept: self.kept.clone(),
            variables: self.variables.clone(),
        }
    }
}

impl<M: Model<R>, R> Clone for SelectedFit<M, R> {
    fn clone(&self) -> Self {
        Self {
            search: self.search.clone(),
            design: self.design.clone(),
            chosen: self.chosen.clone(),
        }
    }
}

impl<M: Model<R>, R> fmt::Debug for Selected<M, R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Selected({})", self.name)
    }
}

impl<M: Model<R> + Send, R> fmt::Debug for SelectedFit<M, R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        debug_fit("SelectedFit", self, f)
    }
}
