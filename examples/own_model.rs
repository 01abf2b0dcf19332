//! A model of your own: gamma errors whose mean and shape each have a formula.

use funigirls::Result;
use funigirls::kit::{Case, Custom, Likelihood, Parameter};
use funigirls::prelude::*;
use funigirls::store::SavedModel;

#[derive(Clone)]
struct Gamma;

impl Likelihood for Gamma {
    fn name(&self) -> String {
        "gamma with a modelled shape".into()
    }

    fn parameters(&self) -> Vec<Parameter> {
        vec![Parameter::positive("shape", 1.0)]
    }

    fn link(&self) -> Option<Link> {
        Some(Link::log())
    }

    fn log_likelihood(&self, case: Case, ln_mean: f64, parameters: &[f64]) -> f64 {
        let (y, shape) = (case.response(), parameters[0]);
        let scaled = shape * y / ln_mean.exp();
        shape * scaled.ln() - scaled - y.ln() - libm::lgamma(shape)
    }
}

fn main() -> Result<()> {
    let trees = Frame::read_csv("examples/data/trees.csv")?;
    let model = Custom::new(Gamma).vary("shape", "Height").on(&trees);

    let path = model.stepwise(&formula!(Volume ~ log(Girth) * log(Height))).run()?;
    let fit = path.best();
    println!("{path}\n\n{fit}\n");
    println!("log(Girth) is in {}", fit.profile("log(Girth)", 0.95)?.interval());

    let new = Frame::builder().column("Girth", [12.0]).column("Height", [75.0]).build()?;
    let loaded = SavedModel::from_json(&fit.to_saved().to_json()?)?;
    println!("a tree of 12 inches and 75 feet holds {:.1} cubic feet", loaded.predict(&new)?[0]);
    Ok(())
}
