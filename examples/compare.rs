//! Fits a list of candidate models of low birth weight, and ranks them.

use funigirls::prelude::*;

fn main() -> funigirls::Result<()> {
    let births = Frame::from_csv(include_str!("data/birthwt.csv"))?;
    let candidates = formulas![
        low ~ mean,
        low ~ mean + age + lwt,
        low ~ mean + lwt + smoke + factor(race),
        low ~ mean + lwt + smoke + factor(race) + ht + ui,
        low ~ mean + lwt * smoke + factor(race) + ht + ui + age,
    ];
    let ranking = Glm::binomial().on(&births).fit_all(&candidates)?.rank(&Criterion::aic())?;
    println!("{ranking}\n\n{}", ranking.best());
    Ok(())
}
