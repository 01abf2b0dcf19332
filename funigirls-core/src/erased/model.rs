//! A model whose kind is known only at run time.

use std::fmt;
use std::sync::Arc;

use super::AnyFit;
use crate::data::Frame;
use crate::design::Design;
use crate::formula::Term;
use crate::inference::RowResults;
use crate::model::{Model, Optimum};
use crate::{Error, Result};

/// A model of any kind, whose fits are [`AnyFit`]s. A list of these is ranked or cross-validated in
/// one call.
///
/// ```
/// use funigirls::prelude::*;
/// use funigirls::model::AnyModel;
/// use funigirls::models::Latent;
///
/// let (y, x) = ([2, 9, 4, 3, 15, 8, 30, 11], [1, 2, 3, 4, 5, 6, 7, 8]);
/// let table = Frame::builder().column("y", y).column("x", x).build()?;
/// let models = [
///     AnyModel::new(Glm::poisson()),
///     AnyModel::new(Glm::negative_binomial()),
///     AnyModel::new(Latent::normal(Glm::poisson())),
/// ];
/// let fits = models[0].on(&table).fit_models(models, &formula!(y ~ x))?;
/// println!("{}", fits.rank(&Criterion::aic())?);
/// # Ok::<(), funigirls::Error>(())
/// ```
#[must_use]
pub struct AnyModel<R = Frame>(Arc<Shared<R>>);

type Shared<R> = Box<dyn ErasedModel<R>>;

impl<R: 'static> AnyModel<R> {
    /// Forgets a model's type.
    pub fn new(model: impl Model<R, Fit: RowResults + 'static> + Send + 'static) -> Self {
        Self(Arc::new(Box::new(Held(model))))
    }

    /// The model that made `fit`, or else this one.
    fn maker_of(&self, fit: &AnyFit<R>) -> Self {
        let maker = fit.maker.clone().and_then(|maker| maker.downcast().ok());
        maker.map_or_else(|| self.clone(), Self)
    }

    fn sign(&self, mut fit: AnyFit<R>) -> AnyFit<R> {
        fit.maker = Some(self.0.clone());
        fit
    }
}

impl<R: 'static> Model<R> for AnyModel<R> {
    type Fit = AnyFit<R>;

    fn fit(&self, design: &Design<R>) -> Result<AnyFit<R>> {
        self.0.fit(design, None).map(|fit| self.sign(fit))
    }

    fn fit_near(&self, design: &Design<R>, neighbour: &AnyFit<R>) -> Result<AnyFit<R>> {
        self.0.fit(design, Some(neighbour)).map(|fit| self.sign(fit))
    }

    fn fit_like(&self, fit: &AnyFit<R>, design: &Design<R>) -> Result<AnyFit<R>> {
        let maker = self.maker_of(fit);
        maker.0.fit_like(fit, design).map(|fit| maker.sign(fit))
    }

    fn variables(&self) -> Vec<Term<R>> {
        self.0.variables()
    }

    fn takes_categories(&self) -> bool {
        self.0.takes_categories()
    }

    fn takes_blocks(&self) -> bool {
        self.0.takes_blocks()
    }

    fn optimum(&self) -> Optimum {
        self.0.optimum()
    }

    fn dependent_groups(&self) -> Option<Term<R>> {
        self.0.dependent_groups()
    }

    fn loss(&self, fit: &AnyFit<R>, held_out: &Design<R>) -> Result<f64> {
        self.maker_of(fit).0.loss(fit, held_out)
    }

    fn loss_scale(&self, fit: &AnyFit<R>) -> String {
        self.maker_of(fit).0.loss_scale(fit)
    }

    fn log_loss(&self, fit: &AnyFit<R>, held_out: &Design<R>) -> Result<f64> {
        self.maker_of(fit).0.log_loss(fit, held_out)
    }
}

trait ErasedModel<R>: Send + Sync {
    fn fit(&self, design: &Design<R>, neighbour: Option<&AnyFit<R>>) -> Result<AnyFit<R>>;
    fn fit_like(&self, fit: &AnyFit<R>, design: &Design<R>) -> Result<AnyFit<R>>;
    fn variables(&self) -> Vec<Term<R>>;
    fn takes_categories(&self) -> bool;
    fn takes_blocks(&self) -> bool;
    fn optimum(&self) -> Optimum;
    fn dependent_groups(&self) -> Option<Term<R>>;
    fn loss(&self, fit: &AnyFit<R>, held_out: &Design<R>) -> Result<f64>;
    fn loss_scale(&self, fit: &AnyFit<R>) -> String;
    fn log_loss(&self, fit: &AnyFit<R>, held_out: &Design<R>) -> Result<f64>;
}

/// Keeps the erased methods apart from those of the same names on the model itself.
struct Held<M>(M);

impl<R: 'static, M: Model<R, Fit: RowResults + 'static> + Send> ErasedModel<R> for Held<M> {
    fn fit(&self, design: &Design<R>, neighbour: Option<&AnyFit<R>>) -> Result<AnyFit<R>> {
        let fit = match neighbour.and_then(AnyFit::downcast_ref) {
            Some(neighbour) => self.0.fit_near(design, neighbour),
            None => self.0.fit(design),
        };
        fit.map(AnyFit::new)
    }

    fn fit_like(&self, fit: &AnyFit<R>, design: &Design<R>) -> Result<AnyFit<R>> {
        self.0.fit_like(as_own(fit)?, design).map(AnyFit::new)
    }

    fn variables(&self) -> Vec<Term<R>> {
        self.0.variables()
    }

    fn takes_categories(&self) -> bool {
        self.0.takes_categories()
    }

    fn takes_blocks(&self) -> bool {
        self.0.takes_blocks()
    }

    fn optimum(&self) -> Optimum {
        self.0.optimum()
    }

    fn dependent_groups(&self) -> Option<Term<R>> {
        self.0.dependent_groups()
    }

    fn loss(&self, fit: &AnyFit<R>, held_out: &Design<R>) -> Result<f64> {
        self.0.loss(as_own(fit)?, held_out)
    }

    fn loss_scale(&self, fit: &AnyFit<R>) -> String {
        as_own(fit).map(|fit| self.0.loss_scale(fit)).unwrap_or_default()
    }

    fn log_loss(&self, fit: &AnyFit<R>, held_out: &Design<R>) -> Result<f64> {
        self.0.log_loss(as_own(fit)?, held_out)
    }
}

fn as_own<F: 'static, R: 'static>(fit: &AnyFit<R>) -> Result<&F> {
    let reason = "this fit is of another kind than the model; make it with an `AnyModel`";
    fit.downcast_ref().ok_or_else(|| Error::NotComparable(reason.into()))
}

impl<R> Clone for AnyModel<R> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<R> fmt::Debug for AnyModel<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("AnyModel").finish_non_exhaustive()
    }
}
