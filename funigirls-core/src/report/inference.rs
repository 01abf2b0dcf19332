//! Tests, profiles, margins and deletions as text.

use std::fmt::{self, Display, Formatter};

use super::summary::digits;
use super::table::{Table, number, p_value};
use crate::inference::{BootstrapTable, Deletion, MarginTable, Profile, Test};
use crate::runtime::items::Items;
use crate::runtime::output::Printable;

impl Display for Test {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let statistic = number(self.statistic(), digits(f));
        match (self.df(), self.df_residual()) {
            (Some(df), Some(residual)) => write!(f, "F = {statistic} on {df} and {residual} df"),
            (Some(df), None) => write!(f, "chi-squared = {statistic} on {df} df"),
            _ => write!(f, "statistic = {statistic}"),
        }?;
        write!(f, ", p = {}", p_value(Some(self.p_value())))
    }
}

impl Display for Profile {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "{} in {:.*}", self.name, digits(f), self.interval())?;
        self.reasons().iter().try_for_each(|reason| write!(f, "\n{reason}"))
    }
}

impl Display for Deletion {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let mut table = Table::new(["", "change"]);
        self.changes
            .iter()
            .for_each(|(name, change)| table.row([name.to_string(), number(*change, digits(f))]));
        table.row(["(deviance)".into(), number(self.deviance(), digits(f))]);
        table.fmt(f)
    }
}

/// With 95% intervals.
impl Display for MarginTable {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let (digits, is_tested) = (digits(f), self.iter().any(|row| row.p_value().is_some()));
        let headings = self.headings.iter().map(String::as_str).chain([
            "estimate",
            "std. error",
            "2.5%",
            "97.5%",
        ]);
        let mut table =
            Table::new(headings.chain(is_tested.then_some("p"))).with_text(0..self.headings.len());
        for row in self {
            let ends =
                row.interval(0.95).map_or([None; 2], |own| [own.lower(), own.upper()].map(Some));
            let numbers = [row.value(), row.std_error(), ends[0], ends[1]]
                .map(|own| number(own, digits))
                .into_iter();
            let cells = numbers.chain(is_tested.then(|| p_value(row.p_value())));
            table.row(
                [
                    row.labels.clone(),
                    if row.value().is_some() {
                        cells.collected()
                    } else {
                        vec!["not estimable".into()]
                    },
                ]
                .concat(),
            );
        }
        write!(f, "{}\n{table}", Printable(&self.title))
    }
}

/// With 95% intervals.
impl Display for BootstrapTable {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "{:#.*}", digits(f), self.to_frame(0.95).unwrap_or_default())
    }
}
