//! The parametric links of Scallan's chapter 3: carrot tops, fabric faults and miners' wheeze.

use funigirls::prelude::*;
use funigirls::{Information, ParametricGlm, ParametricLink};

fn main() -> funigirls::Result<()> {
    let carrots = Frame::from_csv(include_str!("data/carrot_tops.csv"))?;
    let model = ParametricGlm::new(Family::normal(), ParametricLink::log_logistic());
    let fit = model.on(&carrots).fit(&formula!(log(weight) ~ mean + time))?;
    println!(
        "{fit:.7}\n\nif the asymptote were known:\n{:.7}\n",
        fit.coefficients_at_fixed_parameters()
    );

    let fabric = Frame::from_csv(include_str!("data/fabric_faults.csv"))?;
    let model = ParametricGlm::new(Family::poisson(), ParametricLink::box_cox());
    let fit = model.on(&fabric).fit(&formula!(faults ~ mean + log(length)))?;
    println!(
        "{fit:.7}\n{}\nlog link: {}",
        fit.profile("exponent", 0.95)?,
        fit.test_value("exponent", 0.0)?
    );
    println!(
        "slopes in the exponent: {:.7?}\n",
        fit.sensitivity(Information::Observed)?.col_as_slice(0)
    );
    println!(
        "{:.7}\n\nroll  change in the exponent: exact, one-step",
        fit.refit_fixing("exponent", 0.0)?
    );
    for (roll, one_step) in fit.one_step_changes().col(2).iter().enumerate() {
        let exact = fit.delete(&[roll])?.change("exponent").unwrap_or(f64::NAN);
        println!("{:4} {exact:10.6} {one_step:10.6}", roll + 1);
    }

    let miners = Frame::from_csv(include_str!("data/miners_wheeze.csv"))?;
    let model =
        ParametricGlm::new(Family::binomial(), ParametricLink::misclassification(Link::logit()));
    let fit = model.on(&miners).fit(&formula!(trials(wheeze, total) ~ mean + age))?;
    println!("\n{fit:.7}\n\ncase  changes in standard errors: exact, then one-step");
    for case in 0..miners.n_rows() {
        let changes = [fit.delete(&[case])?, fit.delete_one_step(&[case])?]
            .into_iter()
            .flat_map(|deletion| deletion.changes());
        let scaled = changes
            .zip(fit.estimates().iter().cycle())
            .filter_map(|(change, row)| Some(change? / row.std_error()?));
        println!("{:4} {:9.6?}", case + 1, Vec::from_iter(scaled));
    }
    Ok(())
}
