//! Chooses a model of low birth weight one term at a time, then tests the terms that remain.

use funigirls::prelude::*;

fn main() -> funigirls::Result<()> {
    let births = Frame::from_csv(include_str!("data/birthwt.csv"))?;
    let model = Glm::binomial().on(&births);
    let upper = formula!(low ~ (age + lwt + factor(race) + smoke + ht + ui + I(ptl > 0))^2);
    let path = model.stepwise(&formula!(low ~ mean)).upper(&upper).run()?;
    println!("{path}\n\n{}", model.drop1(path.best().formula())?);
    Ok(())
}
