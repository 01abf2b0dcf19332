//! The command line.

use std::path::PathBuf;

use clap::{Parser, ValueEnum};

/// Fits models to the columns of a CSV file.
#[derive(Parser)]
#[command(name = "fit")]
pub struct Options {
    /// The table, with the names of its columns in the first row
    pub data: PathBuf,
    /// One or more formulas, such as 'y ~ age + site'. Several share their rows, and are ranked
    #[arg(required = true)]
    pub formulas: Vec<String>,
    /// normal, binomial, poisson, gamma, inverse-gaussian, quasi-binomial, quasi-poisson,
    /// negative-binomial or tweedie
    #[arg(long, default_value = "normal")]
    pub family: String,
    /// identity, log, logit, probit, cloglog, cauchit, sqrt, inverse, inverse-square or box-cox
    #[arg(long)]
    pub link: Option<String>,
    /// The column of prior weights
    #[arg(long, value_name = "COLUMN")]
    pub weights: Option<String>,
    /// Choose among the terms of each formula
    #[arg(long)]
    pub select: Option<Search>,
    /// What to choose and rank by
    #[arg(long, default_value = "aic")]
    pub criterion: Score,
    /// Print one JSON object for each formula
    #[arg(long)]
    pub json: bool,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum Search {
    Step,
    Subsets,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum Score {
    Aic,
    Bic,
}
