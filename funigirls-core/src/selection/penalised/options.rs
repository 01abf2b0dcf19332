//! A penalised model as a user states it.

use std::fmt;

use crate::data::Frame;
use crate::formula::Term;
use crate::model::glm::Glm;
use crate::models::penalised::{Grid, Net};
use crate::runtime::items::Items;
use crate::selection::Folds;

/// How a penalty is chosen along the path.
#[derive(Clone, Copy)]
pub(super) enum Tuning {
    Fixed(f64),
    /// Whether the choice is the largest within one standard error of the best.
    Validation(bool),
    Aic,
    /// With the weight of the count of models.
    Bic(f64),
    Terms(usize),
}

/// A GLM with a lasso, ridge or elastic-net penalty, and a way to choose the size λ of that.
///
/// It minimises glmnet's objective: the deviance over twice the total weight, plus
/// λ Σ (α |b| + (1 − α) b² / 2) over the coefficients of the standardised columns. The intercept is
/// free. Unless told otherwise, λ is the best by ten-fold cross-validation.
///
/// ```
/// use funigirls::prelude::*;
/// use funigirls::selection::Penalised;
///
/// let (y, x, z) = ([2, 9, 4, 3, 15, 8, 30, 11], [1, 2, 3, 4, 5, 6, 7, 8], [3, 1, 4, 1, 5, 2, 6, 5]);
/// println!("{}", Penalised::lasso(Glm::poisson()).by_bic().fit(&design!(y ~ x * z)?)?);
/// # Ok::<(), funigirls::Error>(())
/// ```
#[must_use]
pub struct Penalised<R = Frame> {
    pub(super) net: Net,
    pub(super) grid: Grid,
    pub(super) tuning: Tuning,
    pub(super) folds: Option<Folds<R>>,
    /// The terms that were given weights, so that a misspelt one is an error.
    pub(super) named: Vec<Term<R>>,
}

impl<R> Penalised<R> {
    /// A share `alpha` of the lasso's penalty, and the rest of the ridge's.
    pub fn elastic_net(glm: Glm, alpha: f64) -> Self {
        let net = Net { glm: glm.without_start(), alpha, is_grouped: false, weights: Vec::new() };
        Self {
            net,
            grid: Grid::Automatic,
            tuning: Tuning::Validation(false),
            folds: None,
            named: Vec::new(),
        }
    }

    /// The sum of the coefficients' sizes, which makes many of them zero.
    pub fn lasso(glm: Glm) -> Self {
        Self::elastic_net(glm, 1.0)
    }

    /// Half the sum of their squares.
    pub fn ridge(glm: Glm) -> Self {
        Self::elastic_net(glm, 0.0)
    }

    /// Lets each term enter whole. Its k columns are made orthonormal, so that their coding does not
    /// matter, and the lasso's part is √k times the length of their coefficients.
    pub fn grouped(mut self) -> Self {
        self.net.is_grouped = true;
        self
    }

    /// Multiplies the penalty of these terms, and infinity keeps them out. As in glmnet, the columns'
    /// weights are then scaled to a mean of 1.
    pub fn term_weight(mut self, terms: impl Into<Term<R>>, weight: f64) -> Self {
        let terms = terms.into();
        self.net.weights.push((terms.expr.clone(), weight));
        self.named.push(terms);
        self
    }

    /// Leaves these terms free.
    pub fn unpenalised(self, terms: impl Into<Term<R>>) -> Self {
        self.term_weight(terms, 0.0)
    }

    /// Gives the path `count` penalties, evenly spaced in the logarithm, from the least that zeroes
    /// every column down to a `share` of that. The default is glmnet's path, which may end early.
    pub fn grid(self, count: usize, share: f64) -> Self {
        Self { grid: Grid::Spaced(count, share), ..self }
    }

    /// Gives the path these penalties.
    pub fn lambdas(self, lambdas: impl IntoIterator<Item = f64>) -> Self {
        Self { grid: Grid::Given(lambdas.into_iter().collected()), ..self }
    }

    /// Fits at this penalty.
    pub fn lambda(self, lambda: f64) -> Self {
        Self { tuning: Tuning::Fixed(lambda), ..self }
    }

    /// Chooses the penalty with the least loss on rows that are left out.
    pub fn by_cross_validation(self, folds: &Folds<R>) -> Self {
        Self { tuning: Tuning::Validation(false), folds: Some(folds.clone()), ..self }
    }

    /// Chooses the largest penalty whose loss is within one standard error of that.
    pub fn within_one_error(self, folds: &Folds<R>) -> Self {
        Self { tuning: Tuning::Validation(true), folds: Some(folds.clone()), ..self }
    }

    /// Chooses the penalty by AIC. A likelihood grows without limit as a fit comes to pass through
    /// the rows, so no criterion chooses a penalised fit with more parameters than half of those.
    pub fn by_aic(self) -> Self {
        Self { tuning: Tuning::Aic, ..self }
    }

    /// Chooses the penalty by BIC.
    pub fn by_bic(self) -> Self {
        self.by_extended_bic(0.0)
    }

    /// Chooses the penalty by [`Criterion::extended_bic`](crate::Criterion::extended_bic).
    pub fn by_extended_bic(self, gamma: f64) -> Self {
        Self { tuning: Tuning::Bic(gamma), ..self }
    }

    /// Chooses the last penalty before more than `count` terms have entered, as stability selection
    /// wants.
    pub fn first_terms(self, count: usize) -> Self {
        Self { tuning: Tuning::Terms(count), ..self }
    }

    pub(crate) fn glm(&self) -> Glm {
        self.net.glm.clone()
    }

    pub(super) fn kind(&self) -> String {
        let kind = match self.net.alpha {
            1.0 => "lasso".into(),
            0.0 => "ridge".into(),
            alpha => format!("elastic net (alpha {alpha})"),
        };
        if self.net.is_grouped { format!("group {kind}") } else { kind }
    }

    /// The penalty, and how its size is chosen.
    pub(crate) fn choice(&self) -> String {
        self.kind()
            + &match self.tuning {
                Tuning::Fixed(lambda) => format!(" at {lambda}"),
                Tuning::Validation(false) => " by CV".into(),
                Tuning::Validation(true) => " by CV, within one error".into(),
                Tuning::Aic => " by AIC".into(),
                Tuning::Bic(0.0) => " by BIC".into(),
                Tuning::Bic(_) => " by EBIC".into(),
                Tuning::Terms(count) => format!(" to {count} terms"),
            }
    }
}

impl<R> Clone for Penalised<R> {
    fn clone(&self) -> Self {
        let Self { net, grid, tuning, folds, named } = self;
        Self {
            net: net.clone(),
            grid: grid.clone(),
            tuning: *tuning,
            folds: folds.clone(),
            named: named.clone(),
        }
    }
}

impl<R> fmt::Debug for Penalised<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Penalised({}, {})", self.net.glm.description(), self.choice())
    }
}
