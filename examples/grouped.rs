//! The grouped distributions of Scallan's chapter 4: `grouped [HISTOGRAMS.svg]`.

use funigirls::prelude::*;
use funigirls::{Distribution, Grouped, GroupedFit, Page, Plot};

fn show(title: &str, fit: &GroupedFit) -> funigirls::Result<()> {
    println!(
        "== {title}: {}; deviance {:.6} on {} df",
        fit.description(),
        fit.deviance(),
        fit.df_residual()
    );
    fit.warnings().iter().for_each(|warning| println!("warning: {warning}"));
    fit.groups()
        .iter()
        .try_for_each(|group| fit.natural(group).map(|natural| println!("{group}\n{natural:.7}\n")))
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mixture =
        |components: &[Distribution]| Grouped::mixture(components.to_vec(), "lower", "upper");
    let (normal, log_normal) = (Distribution::normal(), Distribution::log_normal());

    let red_cells = Frame::from_csv(include_str!("data/red_cell_volume.csv"))?;
    show(
        "red cells",
        &Grouped::new(log_normal.clone(), "lower", "upper")
            .on(&red_cells)
            .fit(&formula!(count ~ mean))?,
    )?;

    let cows = Frame::from_csv(include_str!("data/cow_cell_volume.csv"))?;
    let model = mixture(&[log_normal.clone(), log_normal]).groups("day");
    let separate = model.on(&cows).fit(&formula!(count ~ factor(day)))?;
    show("cows, a weight for each day", &separate)?;
    show(
        "cows, one weight",
        &model.vary("weight", term!(mean)).on(&cows).fit(separate.formula())?,
    )?;

    let births = Frame::from_csv(include_str!("data/birthweight.csv"))?;
    for law in [normal.clone(), Distribution::logistic()] {
        for components in [1, 2] {
            let model = mixture(&vec![law.clone(); components]).groups("mother");
            show("birthweights", &model.on(&births).fit(&formula!(count ~ mother))?)?;
        }
    }

    let wind = Frame::from_csv(include_str!("data/wind_shear.csv"))?;
    let model = mixture(&[Distribution::laplace(), normal])
        .groups("case")
        .share("location")
        .share("scale")
        .pool_tails(5.0);
    for terms in [term!(factor(case)), term!(factor(band)), term!(factor(gradient)), term!(mean)] {
        let fit =
            model.clone().vary("weight", &terms).on(&wind).fit(&formula!(count ~ factor(case)))?;
        show(&format!("wind shear, weight by {terms}"), &fit)?;
    }

    if let Some(file) = std::env::args().nth(1) {
        std::fs::write(
            file,
            Page::new([Plot::histogram(&separate, "21")?, Plot::histogram(&separate, "23")?])
                .to_svg()?,
        )?;
    }
    Ok(())
}
