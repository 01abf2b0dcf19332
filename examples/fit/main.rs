//! The command-line door to the library: `fit DATA.csv FORMULA... [OPTIONS]`.

mod json;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::Parser;
use funigirls::Result;
use funigirls::prelude::*;

/// Fits generalised linear models to the columns of a CSV file.
#[derive(Parser)]
struct Options {
    /// The table, with the names of its columns in the first row
    data: PathBuf,
    /// One or more formulas, such as 'y ~ age + site'
    #[arg(required = true)]
    formulas: Vec<String>,
    /// normal, binomial, poisson, gamma, inverse-gaussian, quasi-binomial or quasi-poisson
    #[arg(long, default_value = "normal")]
    family: String,
    /// identity, log, logit, probit, cloglog, cauchit, sqrt, inverse or inverse-square
    #[arg(long)]
    link: Option<String>,
    /// The column of prior weights
    #[arg(long, value_name = "COLUMN")]
    weights: Option<String>,
    /// Print one JSON object for each formula
    #[arg(long)]
    json: bool,
}

fn run(options: &Options) -> Result<Vec<Result<Fit>>> {
    let mut glm = Glm::new(options.family.parse()?);
    if let Some(link) = &options.link {
        glm = glm.link(link.parse()?);
    }
    let data = Frame::read_csv(&options.data)?;
    let mut model = glm.on(&data);
    if let Some(weights) = &options.weights {
        model = model.weights(weights.as_str());
    }
    Ok(options.formulas.iter().map(|text| model.fit(&text.parse()?)).collect())
}

fn main() -> ExitCode {
    let options = Options::parse();
    let results = run(&options).unwrap_or_else(|error| vec![Err(error)]);
    for result in &results {
        match (result, options.json) {
            (Ok(fit), true) => println!("{}", json::fit(fit, fit.null_deviance())),
            (Ok(fit), false) => println!("{fit}\n"),
            (Err(error), true) => println!("{}", json::error(error)),
            (Err(error), false) => eprintln!("error: {error}"),
        }
    }
    if results.iter().all(Result::is_ok) { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
