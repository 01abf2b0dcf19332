//! Fits a model for each month on threads of its own, then shares the fits between other threads.

use std::collections::BTreeMap;

use funigirls::Result;
use funigirls::prelude::*;
use rayon::prelude::*;

fn main() -> Result<()> {
    let air = Frame::from_csv(include_str!("data/airquality.csv"))?;
    let fit_month = |month: u8| {
        let model = Glm::gamma().link(Link::log()).on(&air).weights(term!(I(Month == { month })));
        Ok((month, model.fit(&formula!(Ozone ~ Temp))?))
    };
    let fits: BTreeMap<u8, Fit> = (5..=9).into_par_iter().map(fit_month).collect::<Result<_>>()?;

    // A fit is immutable, and a clone shares all that it holds.
    let workers = [70, 80].map(|temperature| {
        let fits = fits.clone();
        std::thread::spawn(move || {
            let day = Frame::builder().column("Temp", [temperature]).build()?;
            let line = |(month, fit): (&u8, &Fit)| {
                Ok(format!("month {month}, {temperature} °F: {:.1} ppb\n", fit.predict(&day)?[0]))
            };
            fits.iter().map(line).collect::<Result<String>>()
        })
    });
    workers.into_iter().try_for_each(|worker| {
        worker.join().expect("a worker does not panic").map(|lines| print!("{lines}"))
    })
}
