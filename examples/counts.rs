//! Six accounts of the same counts in one ranking, and the rootogram of the best.

use funigirls::model::AnyModel;
use funigirls::models::{Latent, Zeros};
use funigirls::prelude::*;
use funigirls::report::Plot;

fn main() -> funigirls::Result<()> {
    let students = Frame::read_csv("examples/data/articles.csv")?;
    let models = [
        AnyModel::new(Glm::poisson()),
        AnyModel::new(Glm::negative_binomial()),
        AnyModel::new(Latent::normal(Glm::poisson())),
        AnyModel::new(Zeros::inflated(Glm::poisson(), "ment")),
        AnyModel::new(Zeros::inflated(Glm::negative_binomial(), "ment")),
        AnyModel::new(Zeros::hurdle(Glm::negative_binomial(), "ment")),
    ];
    let fits = models[0].on(&students).fit_models(models, &formula!(art ~ fem + kid5 + ment))?;
    let ranking = fits.rank(&Criterion::aic())?;
    println!("{ranking}\n\n{}\n\n{}", ranking.best(), Plot::rootogram(ranking.best())?);
    Ok(())
}
