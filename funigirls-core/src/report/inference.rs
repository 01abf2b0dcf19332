//! Tests, profiles and deletions as text.

use std::fmt::{self, Display, Formatter};

use super::summary::digits;
use super::table::{Table, number, p_value};
use crate::inference::{Deletion, Profile, Test};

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
