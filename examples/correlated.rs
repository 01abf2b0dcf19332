//! Scallan's bean leaves, Gehan's remission times, and histamine in dogs.

use funigirls::prelude::*;
use funigirls::{
    Censored, Correlated, Correlation, Estimator, ParametricLink, Plot, RepeatedLogistic, Variance,
};

fn main() -> funigirls::Result<()> {
    let beans = Frame::from_csv(include_str!("data/bean_leaf.csv"))?;
    let series = |glm, link, estimator| {
        Correlated::new(glm, Correlation::ar1())
            .link(link)
            .times("day")
            .estimator(estimator)
            .on(&beans)
    };
    for link in [ParametricLink::logistic(), ParametricLink::generalised_logistic()] {
        for estimator in [Estimator::Moments, Estimator::MaximumLikelihood] {
            let fit = series(Glm::normal(), link.clone().logged(), estimator)
                .fit(&formula!(log(area) ~ I(day + 16)))?;
            println!("== {estimator:?}\n{fit:.7}\n\nadjusted for rho:\n{:.7}\n", fit.adjusted()?);
        }
    }
    let squared = Glm::new(Family::quasi(Variance::Power(2.0)));
    let fit = series(squared, ParametricLink::generalised_logistic(), Estimator::LeastSquares)
        .fit(&formula!(area ~ I(day + 16)))?;
    println!("== LeastSquares\n{fit:.7}\n\n{}\n", Plot::autocorrelations(&fit, 10)?);

    let gehan = Frame::from_csv(include_str!("data/gehan.csv"))?;
    let fit =
        Censored::exponential_rate().on(&gehan).fit(&formula!(Surv(weeks, relapsed) ~ group))?;
    println!(
        "{fit:.7}\n\nwithout the first patient:\n{}\nin one step:\n{}\n",
        fit.delete(&[0])?,
        fit.delete_one_step(&[0])?
    );

    let dogs = Frame::from_csv(include_str!("data/histamine.csv"))?;
    let one_scale = RepeatedLogistic::new("dog", "minutes").separate_coefficients();
    for formula in formula!(histamine ~ status * drug).nested()? {
        for model in [one_scale.clone(), one_scale.clone().separate_scales()] {
            let fit = model.on(&dogs).fit(&formula)?;
            let parameters = fit
                .parameters()
                .iter()
                .filter_map(|row| Some(format!("{} {:.6}", row.name(), row.value()?)));
            println!(
                "{formula}\n  -2 log-likelihood {:.5}; {}",
                fit.deviance(),
                Vec::from_iter(parameters).join(", ")
            );
        }
    }
    Ok(())
}
