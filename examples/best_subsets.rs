//! Finds the best models of fuel economy, checks them by cross-validation, and averages them.

use funigirls::Folds;
use funigirls::prelude::*;

fn main() -> funigirls::Result<()> {
    let cars = Frame::from_csv(include_str!("data/mtcars.csv"))?;
    let (model, everything) = (Glm::normal().on(&cars), formula!(mpg ~ .));

    let of_each_size = model.best_subsets(&everything).sizes(1..=5).best_of_each_size()?;
    let cross_validation = model.cross_validation(&Folds::new(8, 1))?;
    let checked =
        funigirls::Ranking::new(of_each_size.iter().map(|row| row.fit()), &cross_validation)?;
    println!("{of_each_size}\n\n{checked}\n");

    let leaders = model.best_subsets(&everything).criterion(Criterion::aicc()).best(50)?;
    for (term, importance) in leaders.average()?.importance() {
        println!("{term:5} {importance:.2}");
    }
    Ok(())
}
