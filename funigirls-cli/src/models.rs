//! From the options to a model.

use funigirls::families::ParametricLink;
use funigirls::model::{AnyFit, AnyModel};
use funigirls::models::{
    Beta, Latent, LatentFit, Mixed, MixedFit, Multinomial, Ordinal, ParametricFit, ParametricGlm,
    Zeros,
};
use funigirls::prelude::*;
use funigirls::report::{Page, Plot};
use funigirls::selection::{Folds, Penalised, PenalisedFit, Selected};
use funigirls::{Error, Result};

use crate::options::{Options, Score, Search};
use funigirls::inference::Residual;

fn refuse<T>(reason: &str) -> Result<T> {
    Err(Error::Argument(reason.into()))
}

fn glm(options: &Options) -> Result<Glm> {
    let glm = match (options.family.as_str(), options.power) {
        ("tweedie", Some(power)) => Glm::new(Family::tweedie(power)),
        (_, Some(_)) => return refuse("--power belongs to --family tweedie"),
        ("tweedie", None) => Glm::tweedie(),
        ("negative-binomial", None) => Glm::negative_binomial(),
        (name, None) => Glm::new(name.parse()?),
    };
    Ok(if options.firth { glm.firth() } else { glm })
}

/// The model of a family that is no GLM's, if the options name one.
fn other_family(options: &Options) -> Result<Option<AnyModel>> {
    Ok(Some(match (options.family.as_str(), options.link.as_deref().unwrap_or("logit")) {
        ("beta", link) => {
            let beta = Beta::new(link.parse()?);
            match &options.precision {
                Some(terms) => AnyModel::new(beta.vary("precision", terms.parse::<Term>()?)),
                None => AnyModel::new(beta),
            }
        }
        _ if options.precision.is_some() => return refuse("--precision belongs to --family beta"),
        ("multinomial", "logit") => AnyModel::new(Multinomial::logit()),
        ("multinomial", _) => return refuse("the multinomial family has only the logit link"),
        ("ordinal", "logit") => AnyModel::new(Ordinal::logit()),
        ("ordinal", "probit") => AnyModel::new(Ordinal::probit()),
        ("ordinal", "cloglog") => AnyModel::new(Ordinal::cloglog()),
        ("ordinal", _) => {
            return refuse("the ordinal family has the logit, probit and cloglog links");
        }
        _ => return Ok(None),
    }))
}

/// The flags that only a GLM can follow, if any is given.
fn extension(options: &Options) -> Option<&'static str> {
    let flags = [
        ("--firth", options.firth),
        ("--latent", options.latent.is_some()),
        ("--zero-inflated", options.zero_inflated.is_some()),
        ("--hurdle", options.hurdle.is_some()),
        ("--zero-truncated", options.zero_truncated),
    ];
    flags.into_iter().find(|flag| flag.1).map(|flag| flag.0)
}

fn linked(options: &Options) -> Result<Glm> {
    options.link.iter().try_fold(glm(options)?, |glm, link| link.parse().map(|link| glm.link(link)))
}

/// The GLM that the options ask for, where no other model will do.
#[cfg(feature = "cluster")]
pub fn only_glm(options: &Options) -> Result<Glm> {
    let others = [
        ("a penalty", penalised(options)?.is_some()),
        ("this family", other_family(options)?.is_some()),
        ("the box-cox link", options.link.as_deref() == Some("box-cox")),
        ("--plot", options.plot.is_some()),
        ("a margin", options.means.is_some() || options.effects),
        ("an option of the reader", options.reading != Default::default()),
    ];
    match extension(options).or(others.into_iter().find(|own| own.1).map(|own| own.0)) {
        Some(what) => refuse(&format!(
            "{what} needs one CSV file in memory; Parquet files, folders and clusters take only GLMs"
        )),
        None => linked(options),
    }
}

/// The penalised model that the options ask for, if they do.
pub fn penalised(options: &Options) -> Result<Option<Penalised>> {
    if options.lambda.is_none() && options.select != Some(Search::Lasso) {
        let has_stray = options.alpha.is_some() || options.grouped || options.refit;
        return if has_stray {
            refuse("--alpha, --grouped and --refit need --lambda or --select lasso")
        } else {
            Ok(None)
        };
    }
    if let Some(flag) = extension(options) {
        return refuse(&format!("a penalised fit does not take {flag}"));
    }
    if other_family(options)?.is_some() || options.link.as_deref() == Some("box-cox") {
        return refuse("a penalised fit needs the family and link of a GLM");
    }
    let model = Penalised::elastic_net(linked(options)?, options.alpha.unwrap_or(1.0));
    let model = if options.grouped { model.grouped() } else { model };
    Ok(Some(match (options.lambda, options.criterion) {
        (Some(lambda), _) => model.lambda(lambda),
        (None, Some(Score::Aic)) => model.by_aic(),
        (None, Some(Score::Bic)) => model.by_bic(),
        (None, Some(Score::Ebic)) => model.by_extended_bic(0.5),
        (None, Some(Score::Cv) | None) => model,
    }))
}

/// The model that the options and formulas ask for.
pub fn choose(options: &Options) -> Result<AnyModel> {
    let has_blocks =
        options.formulas.iter().flat_map(|text| text.parse::<Formula>()).any(|own| own.is_mixed());
    if let Some(model) = penalised(options)? {
        return Ok(if options.refit {
            AnyModel::new(Selected::refitted(model))
        } else {
            AnyModel::new(model)
        });
    }
    if let Some(model) = other_family(options)? {
        return match extension(options).or(options.power.map(|_| "--power")) {
            Some(flag) => refuse(&format!("the {} family does not take {flag}", options.family)),
            None => Ok(model),
        };
    }
    if options.link.as_deref() == Some("box-cox") {
        if let Some(flag) = extension(options) {
            return refuse(&format!("the box-cox link does not take {flag}"));
        }
        let family = match (options.family.as_str(), options.power) {
            ("tweedie", Some(power)) => Family::tweedie(power),
            ("tweedie" | "negative-binomial", _) | (_, Some(_)) => {
                return refuse("the box-cox link needs a family whose shape is known");
            }
            (name, None) => name.parse()?,
        };
        return Ok(AnyModel::new(ParametricGlm::new(family, ParametricLink::box_cox())));
    }
    let glm = linked(options)?;
    Ok(if let Some(terms) = &options.zero_inflated {
        AnyModel::new(Zeros::inflated(glm, terms.parse::<Term>()?))
    } else if let Some(terms) = &options.hurdle {
        AnyModel::new(Zeros::hurdle(glm, terms.parse::<Term>()?))
    } else if options.zero_truncated {
        AnyModel::new(Zeros::truncated(glm))
    } else if options.latent.is_some() {
        AnyModel::new(Latent::normal(glm))
    } else if has_blocks {
        let mixed = Mixed::new(glm);
        AnyModel::new(if options.ml { mixed.maximum_likelihood() } else { mixed })
    } else {
        AnyModel::new(glm)
    })
}

/// The diagnostic plots that suit a fit's kind.
pub fn plots(fit: &AnyFit, options: &Options, data: &Frame) -> Result<Page> {
    if let (Some(model), Some(fit)) = (penalised(options)?, fit.downcast_ref::<PenalisedFit>()) {
        let path = model.path(fit.design())?;
        let validation = path.cross_validate(&folds(fit.design().n_rows()).assign(data)?)?;
        return Ok(Page::new([Plot::penalty_path(&path), Plot::validation(&validation)]));
    }
    if let Some(fit) = fit.downcast_ref::<LatentFit>() {
        let residuals = fit.normal_residuals()?;
        let against_fitted = Plot::against_fitted(&fit.fitted_values()?, &residuals);
        return Ok(Page::new([
            against_fitted.labels("fitted value", "normal residual"),
            Plot::normal(&residuals),
        ]));
    }
    if let Some(fit) = fit.downcast_ref::<MixedFit>() {
        return Page::blocks(fit, 0.95);
    }
    let of_glm = fit.downcast_ref::<Fit>().map(Page::diagnostics);
    let page = of_glm.or_else(|| fit.downcast_ref::<ParametricFit>().map(Page::diagnostics));
    page.unwrap_or_else(|| {
        let residuals = fit.residuals(Residual::Quantile(1))?;
        let against_fitted = Plot::against_fitted(&fit.fitted_values()?, &residuals);
        let plots =
            [against_fitted.labels("fitted value", "quantile residual"), Plot::normal(&residuals)];
        Ok(Page::new(plots.into_iter().chain(Plot::rootogram(fit))))
    })
}

pub fn folds(rows: usize) -> Folds {
    Folds::new(rows.min(10), 1)
}
