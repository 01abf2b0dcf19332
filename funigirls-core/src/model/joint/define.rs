//! The public types of a model beyond the GLM, made from its specification.

use std::fmt::Debug;
use std::sync::Arc;

use super::{Joint, Options};
use crate::Result;
use crate::design::{Encoded, Recipe};
use crate::formula::Expr;
use crate::model::glm::Glm;
use crate::model::{MeanRule, Optimum};

/// A model without its row type.
pub(crate) trait Specification: Clone + Debug {
    /// `near` is a fit of the same model that may serve as a start.
    fn solve(
        &self,
        options: &Options,
        design: &Arc<Encoded>,
        near: Option<&Joint>,
    ) -> Result<Joint>;

    fn optimum(&self) -> Optimum {
        Optimum::Other
    }

    fn mean_rule(&self) -> MeanRule {
        MeanRule::Nothing
    }

    /// What that rule is applied to: each predictor's recipe, coefficients and shifts.
    fn recipes(&self, fit: &Joint) -> Vec<(Recipe, Vec<f64>, Vec<f64>)> {
        fit.recipes()
    }

    /// The model and design that leave out some rows of the data.
    fn without(&self, design: &Encoded, rows: &[usize]) -> Result<(Self, Encoded)> {
        Ok((self.clone(), design.replay_without(rows)?))
    }

    /// The variable within whose levels the rows depend on each other.
    fn groups(&self) -> Option<&Expr> {
        None
    }

    /// The GLM whose deviance the loss is. Otherwise that is minus twice a log-likelihood.
    fn loss_family(&self) -> Option<&Glm> {
        None
    }

    /// What [`Model::loss`](crate::Model::loss) gives, if some rows can be predicted from the others.
    fn loss(&self, fit: &Joint, held_out: &Encoded) -> Option<Result<f64>> {
        let _ = (fit, held_out);
        None
    }
}

/// Defines a model and its fit, with the options and traits that all such pairs have.
macro_rules! joint_model {
    ($(#[$model_doc:meta])* $model:ident($specification:ty), $(#[$fit_doc:meta])* $fit:ident) => {
        $(#[$model_doc])*
        #[must_use]
        pub struct $model<R = $crate::Frame> {
            specification: $specification,
            options: $crate::model::joint::Options,
            variables: Vec<$crate::Term<R>>,
        }

        $(#[$fit_doc])*
        ///
        /// What all fits report is in [`Fitted`](crate::Fitted). It is immutable and cheap to
        /// clone.
        pub struct $fit<R = $crate::Frame> {
            model: std::sync::Arc<$model<R>>,
            design: $crate::Design<R>,
            pub(crate) joint: std::sync::Arc<$crate::model::joint::Joint>,
        }

        const _: () = {
            use std::fmt;
            use std::sync::Arc;

            use $crate::model::joint::{Joint, Specification};
            use $crate::{
                Design, Estimate, Estimates, Fitted, Misfit, Model, Optimum, Refit, Result, Term,
                Warning
            };

            impl<R> $model<R> {
                fn of(specification: $specification) -> Self {
                    Self { specification, options: Default::default(), variables: Vec::new() }
                }

                /// Holds a parameter or coefficient at this value.
                pub fn fix(self, name: &str, value: f64) -> Self {
                    self.bound(name, value, value)
                }

                /// Keeps a parameter or coefficient in this range. An optimum on its edge is a
                /// warning.
                pub fn bound(mut self, name: &str, lower: f64, upper: f64) -> Self {
                    self.options.set_range(name, $crate::engine::Bounds { lower, upper });
                    self
                }

                /// Stops after this many steps, with a warning.
                pub fn max_iterations(mut self, steps: usize) -> Self {
                    self.options.control.max_iterations = steps;
                    self
                }

                fn fit_from(&self, design: &Design<R>, near: Option<&Joint>) -> Result<$fit<R>> {
                    $crate::design::check_dense(design.encoded.matrix.width())?;
                    let joint = self.specification.solve(&self.options, &design.encoded, near)?;
                    let design = Design::from_parts(design.formula().clone(), joint.design.clone());
                    Ok($fit { model: Arc::new(self.clone()), design, joint: Arc::new(joint) })
                }
            }

            impl<R> Model<R> for $model<R> {
                type Fit = $fit<R>;

                fn fit(&self, design: &Design<R>) -> Result<$fit<R>> {
                    self.fit_from(design, None)
                }

                fn variables(&self) -> Vec<Term<R>> {
                    self.variables.clone()
                }

                fn optimum(&self) -> Optimum {
                    self.specification.optimum()
                }

                fn loss(&self, fit: &$fit<R>, held_out: &Design<R>) -> Result<f64> {
                    (fit.model.specification)
                        .loss(&fit.joint, &held_out.encoded)
                        .unwrap_or_else($crate::model::no_loss)
                }

                fn fit_like(&self, fit: &$fit<R>, design: &Design<R>) -> Result<$fit<R>> {
                    if Arc::ptr_eq(&fit.design.encoded, &design.encoded) {
                        return Ok(fit.clone());
                    }
                    fit.model.fit(design)
                }

                fn dependent_groups(&self) -> Option<Term<R>> {
                    let groups = self.specification.groups()?;
                    self.variables.iter().find(|variable| variable.expr == *groups).cloned()
                }

                fn loss_scale(&self, fit: &$fit<R>) -> String {
                    let family = fit.model.specification.loss_family();
                    family.map_or(String::new(), |glm| glm.deviance_name())
                }

                fn log_loss(&self, fit: &$fit<R>, held_out: &Design<R>) -> Result<f64> {
                    let loss = self.loss(fit, held_out)?;
                    fit.model.specification.loss_family().map_or(Ok(loss), |glm| {
                        glm.log_loss_of(&held_out.encoded, loss, fit.dispersion())
                    })
                }
            }

            impl<R> Refit for $fit<R> {
                fn refit_fixing(&self, name: &str, value: f64) -> Result<Self> {
                    self.refit_fixing_near(name, value, self)
                }

                fn refit_fixing_near(&self, name: &str, value: f64, near: &Self) -> Result<Self> {
                    $model::clone(&self.model)
                        .fix(name, value)
                        .fit_from(&self.design, Some(&near.joint))
                }

                fn refit_without(&self, rows: &[usize]) -> Result<Self> {
                    let (specification, encoded) =
                        self.model.specification.without(&self.design.encoded, rows)?;
                    let design = Design::from_parts(self.formula().clone(), Arc::new(encoded));
                    $model { specification, ..$model::clone(&self.model) }
                        .fit_from(&design, Some(&self.joint))
                }
            }

            impl<R> $crate::model::refit::Predicts for $fit<R> {
                fn prediction(&self) -> $crate::model::refit::Prediction<R> {
                    let reader = self.model.variables.iter().cloned()
                        .chain([self.formula().clone().into()])
                        .sum();
                    $crate::model::refit::Prediction {
                        predictors: self.model.specification.recipes(&self.joint),
                        rule: self.model.specification.mean_rule(),
                        reader
                    }
                }
            }

            impl<R> Fitted for $fit<R> {
                type Row = R;

                fn design(&self) -> &Design<R> {
                    &self.design
                }

                fn coefficients(&self) -> &Estimates {
                    &self.joint.coefficients
                }

                fn estimates(&self) -> &Estimates {
                    &self.joint.estimates
                }

                fn parameters(&self) -> &[Estimate] {
                    &self.joint.estimates[self.joint.coefficients.len()..]
                }

                fn deviance(&self) -> f64 {
                    self.joint.statistics.deviance
                }

                fn log_likelihood(&self) -> Option<f64> {
                    self.joint.dispersion.and(*self.joint.statistics.log_likelihood)
                }

                fn misfit(&self) -> Misfit {
                    self.joint.statistics.misfit
                }

                fn dispersion(&self) -> Option<f64> {
                    self.joint.dispersion
                }

                fn estimates_dispersion(&self) -> bool {
                    self.joint.statistics.dispersion == $crate::model::glm::Dispersion::Estimated
                }

                fn n_obs(&self) -> usize {
                    self.joint.statistics.n_obs
                }

                fn n_parameters(&self) -> usize {
                    self.joint.n_estimated + usize::from(self.estimates_dispersion())
                }

                fn df_residual(&self) -> usize {
                    self.joint.df_residual
                }

                fn warnings(&self) -> &[Warning] {
                    &self.joint.statistics.warnings
                }

                fn other_predictors(&self) -> Option<&$crate::model::joint::Predictors> {
                    Some(&self.joint.predictors)
                }

                fn description(&self) -> String {
                    self.joint.statistics.description.clone()
                }
            }

            impl<R> Clone for $model<R> {
                fn clone(&self) -> Self {
                    let Self { specification, options, variables } = self;
                    Self {
                        specification: specification.clone(),
                        options: options.clone(),
                        variables: variables.clone()
                    }
                }
            }

            impl<R> Clone for $fit<R> {
                fn clone(&self) -> Self {
                    Self {
                        model: self.model.clone(),
                        design: self.design.clone(),
                        joint: self.joint.clone()
                    }
                }
            }

            impl<R> fmt::Debug for $model<R> {
                fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                    f.debug_tuple(stringify!($model)).field(&self.specification).finish()
                }
            }

            impl<R> fmt::Debug for $fit<R> {
                fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                    $crate::model::debug_fit(stringify!($fit), self, f)
                }
            }
        };
    };
    // For a model that reads variables besides its formula's.
    (reads $model:ident) => {
        impl<R> $model<R> {
            fn read(&mut self, variable: impl Into<$crate::Term<R>>) -> $crate::formula::Expr {
                let variable = variable.into();
                self.variables.push(variable.clone());
                variable.expr
            }
        }
    };
    // For a fit whose specification has the `terms` of any rows.
    (scores $fit:ident) => {
        impl<R> $crate::model::refit::Scored for $fit<R> {
            fn working(&self) -> $crate::model::refit::Working {
                let (model, design) = (&self.model.specification, &self.joint.design);
                self.joint.working(|rows, eta| model.terms(design, rows, eta))
            }

            fn inverse(&self) -> faer::Mat<f64> {
                self.joint.inverse.clone()
            }

            fn bread(&self) -> faer::Mat<f64> {
                self.joint.bread()
            }
        }
    };
    // For one whose parameters take formulas.
    (varies $model:ident) => {
        impl<R> $model<R> {
            /// Makes a parameter a linear predictor in these terms, with an intercept unless they
            /// remove it. A positive parameter is then the exponential of its predictor.
            pub fn vary(mut self, parameter: &str, terms: impl Into<$crate::Term<R>>) -> Self {
                let terms = self.read(terms);
                self.options.formulas.push((parameter.into(), terms));
                self
            }
        }
    };
}
pub(crate) use joint_model;
