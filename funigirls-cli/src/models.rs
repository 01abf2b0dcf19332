//! From the options to a model.

use funigirls::families::ParametricLink;
use funigirls::model::{AnyFit, AnyModel};
use funigirls::models::{Latent, LatentFit, ParametricFit, ParametricGlm};
use funigirls::prelude::*;
use funigirls::report::{Page, Plot};
use funigirls::{Error, Result};

use crate::options::Options;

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

/// The model that the options ask for.
pub fn choose(options: &Options) -> Result<AnyModel> {
    if options.link.as_deref() == Some("box-cox") {
        let family = match (options.family.as_str(), options.power) {
            _ if options.firth || options.latent.is_some() => {
                return refuse("the box-cox link takes neither --firth nor --latent");
            }
            ("tweedie", Some(power)) => Family::tweedie(power),
            ("tweedie" | "negative-binomial", _) | (_, Some(_)) => {
                return refuse("the box-cox link needs a family whose shape is known");
            }
            (name, None) => name.parse()?,
        };
        return Ok(AnyModel::new(ParametricGlm::new(family, ParametricLink::box_cox())));
    }
    let glm = options
        .link
        .iter()
        .try_fold(glm(options)?, |glm, link| link.parse().map(|link| glm.link(link)))?;
    Ok(if options.latent.is_some() {
        AnyModel::new(Latent::normal(glm))
    } else {
        AnyModel::new(glm)
    })
}

/// The diagnostic plots that suit a fit's kind.
pub fn plots(fit: &AnyFit) -> Result<Page> {
    if let Some(fit) = fit.downcast_ref::<LatentFit>() {
        let residuals = fit.normal_residuals()?;
        let against_fitted = Plot::scatter(fit.fitted_values()?.into_iter().zip(residuals.clone()));
        return Ok(Page::new([
            against_fitted.labels("fitted value", "normal residual"),
            Plot::normal(&residuals),
        ]));
    }
    let of_glm = fit.downcast_ref::<Fit>().map(Page::diagnostics);
    let page = of_glm.or_else(|| fit.downcast_ref::<ParametricFit>().map(Page::diagnostics));
    page.unwrap_or_else(|| refuse("this kind of fit has no plots"))
}
