//! Checks a model of ozone in New York, and draws every kind of plot: `diagnostics [FILE.svg]`.

use funigirls::prelude::*;
use funigirls::{Page, Plot, Residual, Sandwich, StemAndLeaf};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let air = Frame::from_csv(include_str!("data/airquality.csv"))?;
    let (model, formula) =
        (Glm::negative_binomial().on(&air), formula!(Ozone ~ Temp + Wind + log(Solar_R)));
    let fit = model.fit(&formula)?;
    let profile = fit.profile("shape", 0.95)?;
    let residuals = fit.residuals(Residual::Quantile(1))?;
    println!(
        "{fit}\n\n{profile}\nlink: {}\n\n{}\n",
        fit.link_test()?,
        fit.sandwich(Sandwich::Hc3)?
    );
    println!("{}\n\n{}", StemAndLeaf::new(&residuals), Plot::normal(&residuals));

    if let Some(file) = std::env::args().nth(1) {
        let plots = [
            Plot::curve(&fit, "Temp", 0.95)?,
            Plot::partial_residuals(&fit, "log(Solar_R)")?,
            Plot::normal_envelope(&fit, 1)?,
            Plot::half_normal_envelope(&fit, 1)?,
            Plot::index(&fit, Residual::Deviance)?,
            Plot::influence(&fit),
            Plot::estimates(&fit.coefficients()[1..], 0.95)?,
            Plot::profile(&profile),
            Plot::ranking(&model.best_subsets(&formula).best(8)?),
            Plot::path(&model.stepwise(&formula!(Ozone ~ mean)).upper(&formula).run()?),
        ];
        std::fs::write(file, Page::new(plots).to_svg()?)?;
    }
    Ok(())
}
