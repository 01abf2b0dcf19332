//! From the options to a model.

use funigirls::prelude::*;
use funigirls::{Error, Latent, Page, ParametricGlm, ParametricLink, Plot, Result};

use crate::options::Options;
use crate::run;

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

/// Runs the model that the options ask for, and says whether every formula was fitted.
pub fn choose_and_run(options: &Options) -> Result<bool> {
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
        return run(
            &ParametricGlm::new(family, ParametricLink::box_cox()),
            options,
            Page::diagnostics,
        );
    }
    let glm = options
        .link
        .iter()
        .try_fold(glm(options)?, |glm, link| link.parse().map(|link| glm.link(link)))?;
    if options.latent.is_none() {
        return run(&glm, options, Page::diagnostics);
    }
    run(&Latent::normal(glm), options, |fit| {
        let residuals = fit.normal_residuals()?;
        let against_fitted = Plot::scatter(fit.fitted_values()?.into_iter().zip(residuals.clone()));
        Ok(Page::new([
            against_fitted.labels("fitted value", "normal residual"),
            Plot::normal(&residuals),
        ]))
    })
}
