//! The summary of a fit, and its parts.

use std::fmt::{self, Display, Formatter};

use super::table::{Table, fixed, number, p_value, wrapped};
use crate::erased::AnyFit;
use crate::model::glm::Fit;
use crate::model::kit::{Specification, SpecifiedFit};
use crate::model::{Details, Estimate, Estimates, Fitted, Interval, Model};
use crate::models::mixed::MixedFit;
use crate::runtime::output::Printable;
use crate::selection::{PenalisedFit, SelectedFit};

/// The precision asked for, as in `{fit:.8}`, is the number of significant digits.
pub(super) fn digits(f: &Formatter<'_>) -> usize {
    f.precision().unwrap_or(5).clamp(1, 17)
}

fn table(estimates: &[Estimate], digits: usize) -> Table {
    // Penalised estimates have no errors, and most may be zero.
    if estimates.iter().all(|own| own.std_error().is_none() && own.df().is_none())
        && estimates.iter().any(|own| own.value().is_some())
    {
        let (mut table, zeros) = (
            Table::new(["", "estimate"]),
            estimates.iter().filter(|own| own.value() == Some(0.0)).count(),
        );
        for row in estimates.iter().filter(|own| zeros <= 10 || own.value() != Some(0.0)) {
            table.row([
                row.name().to_owned(),
                row.value().map_or("aliased".into(), |own| number(own, digits)),
            ]);
        }
        if zeros > 10 {
            table.row([format!("{zeros} others"), "0".into()]);
        }
        return table;
    }
    let statistic =
        if estimates.iter().any(|estimate| estimate.df().is_some()) { "t" } else { "z" };
    let mut table = Table::new(["", "estimate", "std. error", statistic, "p"]);
    for row in estimates {
        let name = row.name().to_owned();
        match row.value() {
            Some(value) => table.row([
                name,
                number(value, digits),
                number(row.std_error(), digits),
                fixed(row.statistic(), 2),
                p_value(row.p_value()),
            ]),
            None => table.row([name, "aliased".into()]),
        }
    }
    table
}

impl Display for Estimates {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        table(self, digits(f)).fmt(f)
    }
}

impl Display for Estimate {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{} {} (std. error {})",
            Printable(self.name()),
            number(self.value(), digits(f)),
            number(self.std_error(), digits(f))
        )
    }
}

impl Display for Interval {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "[{}, {}]", number(self.lower(), digits(f)), number(self.upper(), digits(f)))
    }
}

struct Deviance(f64, usize);

impl Display for Deviance {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "deviance {} on {} df", number(self.0, digits(f)), self.1)
    }
}

impl<R> Fit<R> {
    /// The deviance and its degrees of freedom alone, for printing. For the estimates alone,
    /// print [`coefficients`](Fitted::coefficients).
    pub fn display_deviance(&self) -> impl Display + use<R> {
        Deviance(self.deviance(), self.df_residual())
    }
}

/// The summary of any fit.
fn summarise(fit: &impl Fitted, f: &mut Formatter<'_>) -> fmt::Result {
    let digits = digits(f);
    write!(
        f,
        "{}\n{}; {} observations",
        wrapped(&fit.formula().to_string(), f.width()),
        Printable(fit.description()),
        fit.n_obs()
    )?;
    match fit.design().n_missing() {
        0 => {}
        1 => write!(f, " (1 row dropped for a missing value)")?,
        rows => write!(f, " ({rows} rows dropped for missing values)")?,
    }
    if !fit.coefficients().is_empty() {
        write!(f, "\n\n{:.digits$}", fit.coefficients())?;
    }
    let details = fit.details();
    if let Some(Details { smooths, .. }) = details.as_ref().filter(|own| !own.smooths.is_empty()) {
        let mut table = Table::new([
            "",
            "edf",
            "test df",
            if fit.estimates_dispersion() { "F" } else { "chi-sq." },
            "p",
        ]);
        for (name, values, p) in smooths {
            table.row(
                [name.to_string()]
                    .into_iter()
                    .chain(values.map(|own| fixed(own, 2)))
                    .chain([p_value(*p)]),
            );
        }
        write!(f, "\n\n{table}")?;
    }
    writeln!(f)?;
    if let Some(Details { method, groupings, restricted, .. }) = details {
        write!(f, "\nfitted by {method}")?;
        restricted.iter().try_for_each(|&own| {
            write!(f, "; restricted log-likelihood {}", number(own, digits))
        })?;
        groupings
            .iter()
            .try_for_each(|(name, levels)| write!(f, "; {levels} levels of {}", Printable(name)))?;
    }
    fit.parameters().iter().try_for_each(|parameter| write!(f, "\n{parameter:.digits$}"))?;
    write!(f, "\n{:.digits$}", Deviance(fit.deviance(), fit.df_residual()))?;
    if let Some(deviance) = fit.null_deviance() {
        write!(f, "; null {:.digits$}", Deviance(deviance, fit.df_null()))?;
    }
    match fit.dispersion() {
        Some(known) if !fit.estimates_dispersion() => write!(f, "\ndispersion {known} (fixed)")?,
        estimated => write!(f, "\ndispersion {}", number(estimated, digits))?,
    }
    if let Some(log_likelihood) = fit.log_likelihood() {
        write!(
            f,
            "; log-likelihood {}; AIC {}",
            number(log_likelihood, digits),
            number(fit.aic(), digits)
        )?;
    }
    fit.warnings().iter().try_for_each(|warning| write!(f, "\nwarning: {warning}"))
}

/// A summary to five significant digits, or as many as `{fit:.8}` asks for.
impl<R> Display for Fit<R> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        summarise(self, f)
    }
}

impl<S: Specification, R> Display for SpecifiedFit<S, R> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        summarise(self, f)
    }
}

impl<R> Display for PenalisedFit<R> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        summarise(self, f)
    }
}

impl<M: Model<R> + Send, R> Display for SelectedFit<M, R> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        summarise(self, f)
    }
}

impl<R> Display for MixedFit<R> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        summarise(self, f)
    }
}

#[cfg(feature = "cluster")]
impl Display for crate::stream::table::TableFit {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        summarise(self, f)
    }
}

impl<R> Display for AnyFit<R> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        summarise(self, f)
    }
}

impl<R> Display for crate::SavedModel<R> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let (digits, deviance) = (digits(f), Deviance(self.deviance(), self.df_residual()));
        writeln!(
            f,
            "{}\n{}; {} observations",
            wrapped(self.formula(), f.width()),
            Printable(self.description()),
            self.n_obs()
        )?;
        write!(f, "\n{:.digits$}\n\n{deviance:.digits$}", self.estimates())?;
        self.warnings()
            .iter()
            .map(Printable)
            .try_for_each(|warning| write!(f, "\nwarning: {warning}"))
    }
}
