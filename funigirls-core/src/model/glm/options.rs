//! The model as a user states it.

use std::sync::Arc;

use crate::design::Encoded;
use crate::engine::Control;
use crate::family::Family;
use crate::link::Link;
use crate::model::Misfit;
use crate::{Error, Result};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Dispersion {
    Fixed(f64),
    Estimated,
}

impl Dispersion {
    /// Its value, and the degrees of freedom of that if it is an estimate.
    pub fn estimate(self, pearson: f64, df: usize) -> (Option<f64>, Option<f64>) {
        match self {
            Self::Fixed(known) => (Some(known), None),
            Self::Estimated => (df > 0).then(|| (pearson / df as f64, df as f64)).unzip(),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Method {
    Plain,
    Firth,
    /// With the value that a profile holds the family's parameter at.
    Shape(Shape, Option<f64>),
}

/// The parameter of a family that is estimated with the coefficients.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Shape {
    NegativeBinomial,
    Tweedie,
}

impl Shape {
    pub fn name(self) -> &'static str {
        if self == Self::Tweedie { "power" } else { "shape" }
    }
}

/// A generalised linear model: a family, a link, and a few options.
///
/// [`fit`](crate::Model::fit) takes a design, and [`on`](crate::Model::on) takes data and then formulas.
///
/// ```
/// use funigirls::prelude::*;
///
/// let table = Frame::builder().column("y", [2, 3, 6, 7]).column("x", [1, 2, 3, 4]).build()?;
/// let fit = Glm::poisson().on(&table).fit(&formula!(y ~ mean + x))?;
/// assert!(fit.estimate("x") > Some(0.0));
/// # Ok::<(), funigirls::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Glm {
    pub(crate) family: Family,
    pub(crate) link: Link,
    pub(crate) dispersion: Dispersion,
    pub(crate) control: Control,
    pub(crate) method: Method,
    /// Firth's adjustment was asked for together with an estimated shape.
    pub(super) is_conflicted: bool,
    pub(super) start: Option<Arc<[f64]>>,
}

macro_rules! families {
    ($($(#[$doc:meta])* $family:ident),*) => {$(
        $(#[$doc])*
        pub fn $family() -> Self {
            Self::new(Family::$family())
        }
    )*};
}

impl Glm {
    /// A model of this family, with its default link.
    pub fn new(family: Family) -> Self {
        Self {
            link: family.functions.default_link(),
            dispersion: family.fixed_dispersion().map_or(Dispersion::Estimated, Dispersion::Fixed),
            family,
            control: Control::default(),
            method: Method::Plain,
            is_conflicted: false,
            start: None,
        }
    }

    families!(
        /// Normal errors and the identity link: least squares.
        normal,
        /// Binomial errors and the logit link.
        binomial,
        /// Poisson errors and the log link.
        poisson,
        /// Gamma errors and the inverse link.
        gamma,
        /// Inverse Gaussian errors and the inverse-square link.
        inverse_gaussian,
        /// The binomial model with an estimated dispersion.
        quasi_binomial,
        /// The Poisson model with an estimated dispersion.
        quasi_poisson
    );

    /// Negative binomial errors and the log link, with the parameter `shape` estimated as by
    /// `MASS::glm.nb`. Counts that are not overdispersed give the Poisson fit, with a warning.
    pub fn negative_binomial() -> Self {
        Self::poisson().with_method(Method::Shape(Shape::NegativeBinomial, None))
    }

    /// Variance φμ to the parameter `power`, and the log link. The power and a dispersion maximise
    /// Tweedie's exact likelihood. It lies from 1.01 to 6, or to 1.99 if some response is zero.
    pub fn tweedie() -> Self {
        Self::new(Family::tweedie(1.5)).with_method(Method::Shape(Shape::Tweedie, None))
    }

    pub(crate) fn with_method(self, method: Method) -> Self {
        Self { method, ..self }
    }

    /// Reduces the bias of the estimates by Firth's adjustment, as `brglm2` does for the mean. They
    /// are finite even under separation. The dispersion and any shape must be known.
    pub fn firth(self) -> Self {
        Self { is_conflicted: matches!(self.method, Method::Shape(..)), ..self }
            .with_method(Method::Firth)
    }

    /// Uses this link.
    pub fn link(self, link: Link) -> Self {
        Self { link, ..self }
    }

    /// Takes the dispersion as known, so that tests use z and χ².
    pub fn dispersion(self, known: f64) -> Self {
        Self { dispersion: Dispersion::Fixed(known), ..self }
    }

    /// Estimates the dispersion from Pearson's χ². A family that fixes it becomes a quasi family.
    pub fn estimate_dispersion(self) -> Self {
        let quasi = self.family.quasi || self.family.fixed_dispersion().is_some();
        Self { dispersion: Dispersion::Estimated, family: Family { quasi, ..self.family }, ..self }
    }

    /// Starts from these coefficients, one for each column. No fit needs them.
    pub fn start(self, coefficients: &[f64]) -> Self {
        Self { start: Some(coefficients.into()), ..self }
    }

    /// Stops after this many steps, with a warning. The default is 200.
    pub fn max_iterations(mut self, steps: usize) -> Self {
        self.control.max_iterations = steps;
        self
    }

    /// Stops once a step would lower the deviance by less than this share of it, or by no more
    /// than rounding error. The default, 1e-22, settles about eleven digits.
    pub fn tolerance(mut self, share: f64) -> Self {
        self.control.tolerance = share;
        self
    }

    pub(crate) fn check(&self, design: &Encoded) -> Result<()> {
        let (total, columns) = (design.sample.n_obs, design.matrix.width());
        if design.sample.frequency.is_some() && total < columns {
            return Err(Error::Argument(format!(
                "the frequency weights sum to {total}, which is too few rows for {columns} columns"
            )));
        }
        self.check_responses(design)
    }

    /// What holds for each chunk of the rows as for all of them.
    pub(crate) fn check_responses(&self, design: &Encoded) -> Result<()> {
        if let Dispersion::Fixed(known) = self.dispersion
            && !(known > 0.0 && known.is_finite())
        {
            return Err(Error::Argument(format!(
                "a dispersion must be positive, but this is {known}"
            )));
        }
        if !(0.0..1.0).contains(&self.control.tolerance) {
            return Err(Error::Argument(format!(
                "a tolerance lies between 0 and 1, but this is {}",
                self.control.tolerance
            )));
        }
        let (response, family) = (&design.response, &self.family);
        if self.method == Method::Firth
            && (self.is_conflicted || self.dispersion == Dispersion::Estimated)
        {
            return Err(Error::Argument(
                "Firth's adjustment needs a known dispersion and shape, as binomial and Poisson \
                 models have"
                    .into(),
            ));
        }
        response.check_form(
            &format_args!("the {family} family"),
            family.functions.takes_proportions(),
        )?;
        match family.functions.first_objection(&response.values) {
            Some((index, needed)) => {
                let (row, reason) = (
                    design.sample.rows.original(index),
                    format!("the {family} family needs {needed}"),
                );
                Err(Error::value(response.expr.label(), row, response.values[index], reason))
            }
            None => Ok(()),
        }
    }

    /// This model as a part of another, which cannot estimate a shape or adjust the score.
    pub(crate) fn plain(&self) -> Result<&Self> {
        let reason = "this model takes a GLM with a known shape and without Firth's adjustment";
        if self.method == Method::Plain { Ok(self) } else { Err(Error::Argument(reason.into())) }
    }

    pub(crate) fn description(&self) -> String {
        let Self { family, link, .. } = self;
        match self.method {
            Method::Plain => format!("{family}, {link} link"),
            Method::Firth => format!("{family}, {link} link, Firth's bias reduction"),
            Method::Shape(Shape::Tweedie, _) => format!("tweedie, {link} link"),
            Method::Shape(Shape::NegativeBinomial, _) => format!("negative-binomial, {link} link"),
        }
    }

    pub(crate) fn misfit(&self) -> Misfit {
        match self.method {
            Method::Shape(..) => Misfit::Likelihood,
            _ if self.family.functions.is_gaussian() && !self.family.quasi => Misfit::SumOfSquares,
            _ => Misfit::Deviance,
        }
    }

    /// This model for other columns than those its starting values were meant for.
    pub(crate) fn without_start(&self) -> Self {
        Self { start: None, ..self.clone() }
    }
}
