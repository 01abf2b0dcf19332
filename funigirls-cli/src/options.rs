//! The command line.

use std::path::{Path, PathBuf};

use clap::{Parser, ValueEnum};
use funigirls::{Csv, Error, Frame, Result};

/// Fits models to the columns of a table.
#[derive(Parser)]
#[command(name = "fit")]
pub struct Options {
    /// A CSV file, or - for standard input; or, with the feature `cluster`, a Parquet file or a folder of either
    pub data: PathBuf,
    /// One or more formulas, such as 'y ~ age + site'. Several share their rows, and are ranked
    #[arg(required = true)]
    pub formulas: Vec<String>,
    /// normal, binomial, poisson, gamma, inverse-gaussian, quasi-binomial, quasi-poisson,
    /// negative-binomial, tweedie, beta, multinomial or ordinal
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
    /// What to choose and rank by [default: cv for the lasso, and otherwise aic]
    #[arg(long)]
    pub criterion: Option<Score>,
    /// Fit with a penalty of this size on the standardised columns
    #[arg(long, value_name = "L", allow_hyphen_values = true, conflicts_with = "select")]
    pub lambda: Option<f64>,
    /// The lasso's share of the penalty, the rest being the ridge's [default: 1]
    #[arg(long, value_name = "A", allow_hyphen_values = true)]
    pub alpha: Option<f64>,
    /// Let the penalty take each term whole
    #[arg(long)]
    pub grouped: bool,
    /// Fit the terms that the penalty chose again without it
    #[arg(long)]
    pub refit: bool,
    /// Fit a linear mixed model by maximum likelihood, and not by REML
    #[arg(long, conflicts_with = "latent")]
    pub ml: bool,
    /// The variance power of the tweedie family, which is otherwise estimated
    #[arg(long, value_name = "P")]
    pub power: Option<f64>,
    /// Reduce bias by Firth's adjustment
    #[arg(long)]
    pub firth: bool,
    /// Add a latent term of this distribution to each row's predictor
    #[arg(long, value_parser = ["normal"], conflicts_with = "zeros")]
    pub latent: Option<String>,
    /// Give counts extra zeros, whose logit is linear in these terms
    #[arg(long, value_name = "TERMS", group = "zeros", allow_hyphen_values = true)]
    pub zero_inflated: Option<String>,
    /// Fit counts above zero apart from the chance of one, whose logit is linear in these terms
    #[arg(long, value_name = "TERMS", group = "zeros", allow_hyphen_values = true)]
    pub hurdle: Option<String>,
    /// Fit counts whose zeros are never seen
    #[arg(long, group = "zeros")]
    pub zero_truncated: bool,
    /// Make the log precision of the beta family linear in these terms
    #[arg(long, value_name = "TERMS")]
    pub precision: Option<String>,
    /// Give the marginal mean at each level of a factor, or of several as in a:b
    #[arg(long, value_name = "TERM")]
    pub means: Option<String>,
    /// Give each variable's average slope or contrasts
    #[arg(long)]
    pub effects: bool,
    /// Write the diagnostic plots of the one formula's fit
    #[arg(long, value_name = "FILE.svg")]
    pub plot: Option<PathBuf>,
    /// Save the one formula's fit, for the predict command
    #[arg(long, value_name = "FILE")]
    pub save: Option<PathBuf>,
    /// Run the passes on the cluster that has this scheduler, such as df://127.0.0.1:50050
    #[arg(long, value_name = "ADDRESS")]
    pub scheduler: Option<String>,
    /// Keep the columns of Parquet files or a folder in memory if they take less than this [default: 2048]
    #[arg(long, value_name = "MB", conflicts_with = "scheduler")]
    pub memory: Option<usize>,
    /// Print one JSON object for each formula
    #[arg(long)]
    pub json: bool,
    #[command(flatten, next_help_heading = "Overriding the reader's guesses")]
    pub reading: Reading,
}

impl Options {
    /// Whether DataFusion is to read the rows.
    pub fn needs_engine(&self) -> bool {
        let is_parquet = self
            .data
            .extension()
            .is_some_and(|own| own.eq_ignore_ascii_case("parquet") || own == "pq");
        is_parquet || self.data.is_dir() || self.scheduler.is_some() || self.memory.is_some()
    }
}

#[derive(clap::Args, Default, PartialEq)]
pub struct Reading {
    /// Such as utf-16le or windows-1250
    #[arg(long)]
    encoding: Option<String>,
    /// The character between cells
    #[arg(long)]
    delimiter: Option<char>,
    /// The decimal mark: . or ,
    #[arg(long)]
    decimal: Option<char>,
    /// The file's row that names the columns
    #[arg(long, value_name = "ROW")]
    header: Option<usize>,
    /// Text that stands for a missing value, in place of NA and the like
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    missing: Vec<String>,
    /// A column to read as a factor
    #[arg(long, value_name = "COLUMN")]
    factor: Vec<String>,
    /// A row to leave out, counted after the header
    #[arg(long, value_name = "ROW")]
    skip_row: Vec<usize>,
    /// Take the last row for data even if it looks like totals
    #[arg(long)]
    keep_totals: bool,
    /// Take a quoted cell of several lines for one even if they look like rows
    #[arg(long)]
    keep_line_breaks: bool,
}

impl Reading {
    /// A file, or standard input for `-`.
    pub fn read(&self, path: &Path) -> Result<Frame> {
        if path == Path::new("-") {
            self.csv()?.parse(std::io::stdin().lock())
        } else {
            self.csv()?.read(path)
        }
    }

    fn csv(&self) -> Result<Csv> {
        let delimiter = self
            .delimiter
            .map(u8::try_from)
            .transpose()
            .map_err(|_| Error::Argument("a delimiter is one ASCII character".into()))?;
        let mut csv = delimiter.into_iter().fold(Csv::new(), Csv::delimiter);
        csv = self.encoding.as_deref().into_iter().fold(csv, Csv::encoding);
        csv = self.decimal.into_iter().fold(csv, Csv::decimal);
        csv = self.header.into_iter().fold(csv, Csv::header);
        csv = self.factor.iter().map(String::as_str).fold(csv, Csv::factor);
        csv = self.skip_row.iter().copied().fold(csv, Csv::skip_row);
        csv = if self.missing.is_empty() { csv } else { csv.missing(&self.missing) };
        csv = if self.keep_line_breaks { csv.keep_line_breaks() } else { csv };
        Ok(if self.keep_totals { csv.keep_totals() } else { csv })
    }
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Search {
    Step,
    Subsets,
    Lasso,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum Score {
    Aic,
    Bic,
    /// BIC extended for many columns, for the lasso
    Ebic,
    /// Ten-fold cross-validation
    Cv,
}
