//! A GLM on a table, and its fit.

use std::fmt;
use std::sync::Arc;

use super::pass::Passes;
use super::site::{Scanned, Site};
use super::task::{Found, Meat, Task};
use crate::data::{Data, Frame, Source};
use crate::design::{Dataset, Design, ResponseForm, check_dense};
use crate::engine::Warning;
use crate::inference::{RowResults, Sandwich};
use crate::linalg::{Factor, congruent, lower_triangle};
use crate::model::glm::{Dispersion, Glm, Method};
use crate::model::prediction::{Prediction, Predicts};
use crate::model::{Estimate, Estimates, Fitted, Fitter, Misfit, Model, Optimum, debug_fit};
use crate::stream::PartialSums;
use crate::stream::drive::{ALIASED, Solved, uncentring};
use crate::stream::pass::{Job, Layout, Request};
use crate::stream::statement::Statement;
use crate::{Error, Result};

/// A GLM for the rows of a table on DataFusion. `on_table` makes one, and a list of them shares its
/// passes in `fit_models`.
#[derive(Clone, Debug)]
pub struct TableGlm(Glm);

impl From<Glm> for TableGlm {
    fn from(glm: Glm) -> Self {
        Self(glm)
    }
}

/// A GLM with a table.
pub fn fitter<'a>(glm: &Glm, passes: Arc<dyn Passes>) -> Fitter<'a, TableGlm> {
    let columns = Dataset::new(Source::Columns(passes.columns()));
    let surveyor = Arc::new(Scanned(passes, glm.clone()));
    Fitter { model: glm.clone().into(), data: Dataset { surveyor: Some(surveyor), ..columns } }
}

/// A GLM fitted to a table on DataFusion. It has no rows, and is cheap to clone.
///
/// It prints, ranks, saves and predicts. Its `design` has the columns' names and no values.
#[derive(Clone)]
pub struct TableFit {
    design: Design,
    model: Glm,
    layout: Arc<Layout>,
    solved: Arc<Solved>,
    coefficients: Estimates,
}

fn sums(
    site: &Site,
    layout: &Arc<Layout>,
    model: &Glm,
    request: Request,
    meat: Option<Meat>,
) -> Result<PartialSums> {
    match site.ask(Task::Sums {
        layout: layout.clone(),
        model: model.clone(),
        request: request.into(),
        meat,
    })? {
        Found::Sums(sums) => Ok(*sums),
        _ => Ok(PartialSums::default()),
    }
}

impl Model for TableGlm {
    type Fit = TableFit;

    fn fit(&self, design: &Design) -> Result<TableFit> {
        let (Self(model), encoded, site) = (self, &design.encoded, Site::of(&design.encoded)?);
        site.check(model)?;
        check_dense(encoded.matrix.width())?;
        let layout = Arc::new(Layout {
            statement: Statement::new(design.formula().written_out(), [None, None]),
            recipe: (*encoded.recipe).clone(),
            response_levels: if let ResponseForm::Elsewhere(levels) = &encoded.response.form {
                levels.clone()
            } else {
                None
            },
        });
        let mut solved = layout
            .solve(model, &mut |request| sums(site, &layout, model, request.clone(), None))?;
        for warning in &mut solved.warnings {
            if let Warning::FractionalCounts { .. } = warning {
                *warning = Warning::Other("some counts are not whole, so the likelihood is in doubt; a quasi family needs none".into());
            }
        }
        solved.warnings.extend(encoded.expansion.hides_column.then_some(Warning::MeanIsIntercept));
        let coefficients = solved.estimates.head(encoded.matrix.width());
        Ok(TableFit {
            design: design.clone(),
            model: model.clone(),
            layout,
            solved: Arc::new(solved),
            coefficients,
        })
    }

    fn optimum(&self) -> Optimum {
        Model::<Frame>::optimum(&self.0)
    }

    fn fit_like(&self, fit: &TableFit, design: &Design) -> Result<TableFit> {
        if Arc::ptr_eq(&fit.design.encoded, &design.encoded) {
            Ok(fit.clone())
        } else {
            Self(fit.model.clone()).fit(design)
        }
    }

    fn loss(&self, fit: &TableFit, held_out: &Design) -> Result<f64> {
        match fit.model.method {
            Method::Shape(..) => self.log_loss(fit, held_out),
            _ => Ok(fit.total(held_out, Job::Score)?.unwrap_or(f64::INFINITY)),
        }
    }

    fn loss_scale(&self, fit: &TableFit) -> String {
        if let Method::Shape(..) = fit.model.method {
            String::new()
        } else {
            fit.model.deviance_name()
        }
    }

    fn log_loss(&self, fit: &TableFit, held_out: &Design) -> Result<f64> {
        let absent = || fit.model.no_common_scale();
        let dispersion = fit.solved.likeliest_dispersion.or(fit.dispersion()).ok_or_else(absent)?;
        let saturated = fit.total(held_out, Job::Saturated(dispersion))?.ok_or_else(absent)?;
        Ok(saturated + fit.total(held_out, Job::Score)?.unwrap_or(f64::INFINITY) / dispersion)
    }
}

impl TableFit {
    /// A job's deviance over some rows at these estimates, if that is in range.
    fn total(&self, rows: &Design, job: Job) -> Result<Option<f64>> {
        let request = Request { job, ..self.solved.request.clone() };
        let sums = sums(Site::of(&rows.encoded)?, &self.layout, &self.model, request, None)?;
        Ok(sums.quadratic().map(|own| own.deviance))
    }

    /// The means of new rows in memory, with NaN for one that lacks a predictor.
    pub fn predict<D: Data<Frame> + ?Sized>(&self, rows: &D) -> Result<Vec<f64>> {
        self.prediction().predict(rows)
    }

    /// The coefficients with a covariance that does not rest on the variance function. It takes one
    /// more pass over the table.
    pub fn sandwich(&self, kind: Sandwich) -> Result<Estimates> {
        let Solved { information, request, .. } = &*self.solved;
        let (power, inflation) = match kind {
            Sandwich::Hc0 => (0, 1.0),
            Sandwich::Hc1 => (0, self.n_obs() as f64 / self.df_residual() as f64),
            Sandwich::Hc2 => (1, 1.0),
            Sandwich::Hc3 => (2, 1.0),
        };
        let lower = if power > 0 { lower_triangle(information) } else { Vec::new() };
        let meat = Some(Meat { power, information: lower });
        let sums = sums(
            Site::of(&self.design.encoded)?,
            &self.layout,
            &self.model,
            request.clone(),
            meat,
        )?;
        let meat = sums.quadratic().filter(|_| self.df_residual() > 0);
        let meat = meat.ok_or_else(|| {
            Error::Fit("some row has a leverage of 1, so this covariance does not exist".into())
        })?;
        let is_aliased = |j: usize| self.coefficients[j].value().is_none();
        let inverse = Factor::of_dense(information, is_aliased, ALIASED).0.inverse();
        let covariance =
            congruent(&uncentring(&request.shifts), &congruent(&inverse, &meat.information));
        Ok(self.coefficients.with_covariance(covariance * inflation))
    }
}

impl Fitted for TableFit {
    type Row = Frame;

    fn design(&self) -> &Design {
        &self.design
    }

    fn coefficients(&self) -> &Estimates {
        &self.coefficients
    }

    fn estimates(&self) -> &Estimates {
        &self.solved.estimates
    }

    fn parameters(&self) -> &[Estimate] {
        &self.solved.estimates[self.coefficients.len()..]
    }

    fn deviance(&self) -> f64 {
        self.solved.statistics.deviance.0
    }

    fn log_likelihood(&self) -> Option<f64> {
        Some(self.solved.statistics.log_likelihood?.0)
    }

    fn null_deviance(&self) -> Option<f64> {
        Some(self.solved.statistics.null_deviance?.0)
    }

    fn dispersion(&self) -> Option<f64> {
        Some(self.solved.statistics.dispersion?.0)
    }

    fn estimates_dispersion(&self) -> bool {
        self.model.dispersion == Dispersion::Estimated
    }

    fn misfit(&self) -> Misfit {
        self.model.misfit()
    }

    fn is_ranked_by_deviance(&self) -> bool {
        self.model.has_known_power() || self.log_likelihood().is_none()
    }

    fn warnings(&self) -> &[Warning] {
        &self.solved.warnings
    }

    fn description(&self) -> String {
        self.model.description()
    }
}

impl Predicts for TableFit {
    fn prediction(&self) -> Prediction<Frame> {
        Prediction::new(
            self.layout.predictors(&self.solved),
            self.model.link.rule(),
            self.formula().clone(),
        )
    }
}

impl RowResults for TableFit {
    fn try_sandwich(&self, kind: Sandwich) -> Result<Estimates> {
        self.sandwich(kind)
    }

    fn try_prediction(&self) -> Prediction<Frame> {
        self.prediction()
    }
}

impl fmt::Debug for TableFit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        debug_fit("TableFit", self, f)
    }
}
