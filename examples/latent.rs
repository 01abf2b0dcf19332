//! Brillinger and Preisler's red cells, Sands' grain beetles, and Hinde's fabric faults.

use funigirls::prelude::*;
use funigirls::{Latent, LatentLaw, StemAndLeaf};

fn main() -> funigirls::Result<()> {
    let vials = Frame::from_csv(include_str!("data/red_cell_survival.csv"))?;
    let volume = |law| {
        Latent::multiplier(law, Link::identity()).background(term!(I(sample == "background")))
    };
    let models = [
        ("Poisson", volume(LatentLaw::normal()).fix("sigma", 0.0)),
        ("normal", volume(LatentLaw::normal())),
        ("log-normal", volume(LatentLaw::log_normal())),
        ("gamma", volume(LatentLaw::gamma())),
        ("replicates", volume(LatentLaw::normal()).replicates("replicate")),
    ];
    for (name, model) in models {
        let fit = model.on(&vials).fit(&formula!(total ~ 0 + factor(day)))?;
        println!("== {name}\n{fit:.7}\n\n{}\n", StemAndLeaf::new(&fit.normal_residuals()?));
    }

    let beetles = Frame::from_csv(include_str!("data/grain_beetle.csv"))?;
    let logit = Glm::binomial()
        .on(&beetles)
        .fit(&formula!(trials(responding, exposed) ~ log10_concentration))?;
    let analysis = logit.heterogeneity()?;
    println!(
        "Pearson's {:.8}; heterogeneity factor {:.6}",
        logit.goodness_of_fit()?[1],
        analysis.factor()
    );
    println!("score T = {:.6}, p = {:.6e}", analysis.score(), analysis.test(0.0)?.p_value());
    println!("variance from chi-squared: {:.6}", analysis.chi_squared_estimate().value());
    for alternative in [0.0, 0.24, 0.7, f64::INFINITY] {
        println!(
            "variance, best at {alternative}: {:.6}",
            analysis.best_estimate(alternative)?.value()
        );
    }
    let fit = Latent::normal(Glm::binomial()).fit(logit.design())?;
    println!("{:.6}; {}\n\n{fit:.7}\n", fit.variance(), fit.variance_test()?);

    let fabric = Frame::from_csv(include_str!("data/fabric_faults.csv"))?;
    println!(
        "{:.7}",
        Latent::normal(Glm::poisson()).on(&fabric).fit(&formula!(faults ~ log(length)))?
    );
    Ok(())
}
