//! Several fits in one table.

use std::fmt::{self, Display, Formatter};

use itertools::Itertools;

use super::table::{Table, fixed, number};
use crate::model::{Estimate, Fitted};
use crate::runtime::distinct::Distinct;
use crate::runtime::items::Items;
use crate::runtime::output::Printable;

/// Fits in columns, with each estimate above its standard error.
///
/// ```
/// use funigirls::prelude::*;
/// use funigirls::report::SideBySide;
///
/// # let table = Frame::builder().column("y", [2, 9, 4, 3, 15, 8, 30, 11])
/// #     .column("x", [1, 2, 3, 4, 5, 6, 7, 8])
/// #     .column("g", ["a", "a", "b", "b", "c", "c", "d", "d"]).build()?;
/// let fits = Glm::poisson().on(&table).fit_all(formulas![y ~ x, y ~ x + g])?.all()?;
/// println!("{}", SideBySide::new(&fits).names(["plain", "with g"]).to_latex());
/// # Ok::<(), funigirls::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct SideBySide {
    fits: Vec<Summary>,
    digits: usize,
}

#[derive(Clone, Debug)]
struct Summary {
    name: String,
    /// The coefficients, and the parameters.
    estimates: [Vec<Estimate>; 2],
    statistics: [String; 5],
    warnings: Vec<String>,
}

const STATISTICS: [&str; 5] = ["model", "observations", "deviance", "log-likelihood", "AIC"];

impl SideBySide {
    /// The columns are numbered from 1. Fits of different kinds go in as `AnyFit`.
    pub fn new<'a, F: Fitted + 'a>(fits: impl IntoIterator<Item = &'a F>) -> Self {
        let summary = |(fit, place): (&F, usize)| Summary {
            name: format!("({place})"),
            estimates: [fit.coefficients().to_vec(), fit.parameters().to_vec()],
            statistics: [
                fit.description(),
                fit.n_obs().to_string(),
                fixed(fit.deviance(), 2),
                fixed(fit.log_likelihood(), 2),
                fixed(fit.aic(), 2),
            ],
            warnings: fit.warnings().iter().map(ToString::to_string).collected(),
        };
        Self { fits: fits.into_iter().zip(1..).map(summary).collected(), digits: 3 }
    }

    /// Heads the columns with these.
    pub fn names(mut self, names: impl IntoIterator<Item = impl ToString>) -> Self {
        self.fits.iter_mut().zip(names).for_each(|(fit, name)| fit.name = name.to_string());
        self
    }

    /// Gives the estimates so many significant digits. The default is 3.
    pub fn digits(self, digits: usize) -> Self {
        Self { digits: digits.clamp(1, 17), ..self }
    }

    fn table(&self) -> Table {
        let mut table = Table::new([""].into_iter().chain(self.fits.iter().map(|own| &*own.name)));
        let mut row = |label: &str, cell: &dyn Fn(&Summary) -> Option<String>| {
            table.row(
                [label.into()]
                    .into_iter()
                    .chain(self.fits.iter().map(|own| cell(own).unwrap_or_default())),
            );
        };
        for kind in 0..2 {
            for name in
                self.fits.iter().flat_map(|own| &own.estimates[kind]).map(Estimate::name).distinct()
            {
                let find = |fit: &Summary| {
                    fit.estimates[kind].iter().find(|own| own.name() == name).cloned()
                };
                row(name, &|fit| {
                    Some(
                        find(fit)?.value().map_or("aliased".into(), |own| number(own, self.digits)),
                    )
                });
                row("", &|fit| Some(format!("({})", number(find(fit)?.std_error()?, self.digits))));
            }
        }
        let is_one_kind = self.fits.iter().map(|own| &own.statistics[0]).all_equal();
        STATISTICS
            .iter()
            .enumerate()
            .skip(is_one_kind.into())
            .for_each(|(k, label)| row(label, &|fit| Some(fit.statistics[k].clone())));
        if self.fits.iter().any(|own| !own.warnings.is_empty()) {
            row("warnings", &|fit| Some(fit.warnings.len().to_string()));
        }
        table
    }

    /// A Markdown table, in which text cannot become markup.
    pub fn to_markdown(&self) -> String {
        self.table().to_markdown()
    }

    /// A LaTeX `tabular`, in which text cannot become a command.
    pub fn to_latex(&self) -> String {
        self.table().to_latex()
    }
}

impl Display for SideBySide {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        self.table().fmt(f)?;
        self.fits.iter().try_for_each(|fit| {
            fit.warnings
                .iter()
                .try_for_each(|own| write!(f, "\nwarning: {}: {own}", Printable(&fit.name)))
        })
    }
}
