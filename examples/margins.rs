//! From a fit to an answer: marginal means, their comparisons, average effects, and plots of them.
//!
//! `cargo run --example margins -- FILE.svg` also writes the plots.

use funigirls::inference::{Adjustment, Margins};
use funigirls::prelude::*;
use funigirls::report::{Page, Plot, SideBySide};

fn main() -> funigirls::Result<()> {
    let data = Frame::read_csv("examples/data/articles.csv")?;
    let list = formulas![art ~ fem + ment, art ~ fem * log1p(ment) + factor(kid5) + mar + phd, art ~ fem + log1p(ment) + factor(kid5) + mar];
    let fits = Glm::negative_binomial().on(&data).fit_all(list)?;
    let ranking = fits.rank(&Criterion::aic())?;
    println!(
        "{}\n\n{ranking}\n\n{}\n",
        SideBySide::new(&fits.all()?),
        ranking.best().coefficients().ratios(0.95)?
    );

    let margins = Margins::of(ranking.best());
    let (means, effects) = (margins.means(["kid5"])?, margins.effects()?);
    println!("{means}\n\n{}\n\n{effects}", means.pairs(Adjustment::Tukey)?);

    let curves = Plot::curves(ranking.best(), "ment", "fem", 0.95)?;
    let page = Page::new([
        Plot::margins(&means, 0.95)?,
        Plot::margins(&effects, 0.95)?,
        curves,
        Plot::ranking(&ranking),
    ]);
    std::env::args().nth(1).map_or(Ok(()), |file| page.save_svg(file))
}
