//! Rankings, search paths and analyses of deviance as text.

use std::fmt::{self, Display, Formatter};

use itertools::Itertools;

use super::summary::digits;
use super::table::{Table, fixed, number, p_value, wrapped};
use crate::model::Fitted;
use crate::runtime::items::Items;
use crate::runtime::order::Order;
use crate::runtime::output::Printable;
use crate::selection::{
    DevianceTable, Failure, Inclusion, PenaltyPath, Ranking, SearchPath, TestKind, Validation,
};

/// A ranking names longer formulas by how they differ from the best.
const LONGEST_FORMULA: usize = 48;

impl<F: Fitted> Ranking<F> {
    /// A name for each row and, if those are differences, what "best" stands for.
    pub(super) fn labels(&self) -> (Vec<String>, Option<String>) {
        let (best, kinds_differ) =
            (self.best(), !self.iter().map(|row| row.fit().description()).all_equal());
        let is_long = self
            .iter()
            .any(|row| row.fit().formula().to_string().chars().count() > LONGEST_FORMULA);
        let label = |fit: &F| {
            let (whole, short) =
                (fit.formula().to_string(), is_long.then(|| difference(fit, best)));
            let name =
                short.filter(|own| own == "best" || own.len() < whole.len()).unwrap_or(whole);
            if kinds_differ { format!("{name} ({})", fit.description()) } else { name }
        };
        (
            self.iter().map(|row| label(row.fit())).collected(),
            is_long.then(|| format!("best: {}", best.formula())),
        )
    }
}

fn difference<F: Fitted>(fit: &F, best: &F) -> String {
    let [own, theirs] = [fit, best].map(|own| own.design().encoded.expansion.pieces());
    let only = |a: &[(Vec<String>, String)], b: &[(Vec<String>, String)], sign: char| {
        a.iter()
            .filter(|piece| b.iter().all(|other| other.0 != piece.0))
            .map(|piece| format!(" {sign} {}", piece.1))
            .joined("")
    };
    format!("best{}{}", only(&own, &theirs, '+'), only(&theirs, &own, '-'))
}

/// The width asked for, as in `{ranking:80}`, is what a long formula wraps at.
impl<F: Fitted> Display for Ranking<F> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let mut table = Table::new(["model", "k", "deviance", self.criterion(), "delta", "weight"]);
        let ((labels, best), mut notes) = (self.labels(), Vec::new());
        best.iter().try_for_each(|own| writeln!(f, "{}", wrapped(own, f.width())))?;
        for (row, label) in self.iter().zip(labels) {
            let fit = row.fit();
            if let Some(warning) = fit.warnings().first() {
                notes.push(format!("warning: {label}: {warning}"));
            }
            table.row([
                label,
                ((10.0 * fit.effective_parameters()).round() / 10.0).to_string(),
                number(fit.deviance(), digits(f)),
                fixed(row.score(), 2),
                fixed(row.difference(), 2),
                fixed(row.weight(), 3),
            ]);
        }
        writeln!(f, "{table}")?;
        list_failures(f, "not ranked", self.failures())?;
        if let Some(bound) = self.bound() {
            writeln!(
                f,
                "UNPROVEN: the search reached its limit of work; these are the best so far, and none has {} below {}",
                self.criterion(),
                fixed(bound, 2)
            )?;
        }
        write!(f, "{} observations", self.best().n_obs())?;
        if self.n_lost > 0 {
            write!(f, "; using common rows cost up to {}", self.n_lost)?;
        }
        if self.n_failed() > 0 {
            write!(f, "; {} of the candidates failed", self.n_failed())?;
        }
        notes.iter().map(Printable).try_for_each(|note| write!(f, "\n{note}"))
    }
}

impl<F: Fitted> Display for SearchPath<F> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let mut table = Table::new(["step", "resid. df", "deviance", self.criterion()]);
        for step in self.iter() {
            table.row([
                step.change().into(),
                step.fit().df_residual().to_string(),
                number(step.fit().deviance(), digits(f)),
                if self.criterion() == "p" {
                    p_value(step.score())
                } else {
                    fixed(step.score(), 2)
                },
            ]);
        }
        writeln!(f, "{table}")?;
        list_failures(f, "passed over", self.failures())?;
        write!(f, "chosen: {}", wrapped(&self.best().formula().to_string(), f.width()))
    }
}

fn list_failures(f: &mut Formatter<'_>, heading: &str, failures: &[Failure]) -> fmt::Result {
    failures.iter().try_for_each(|own| {
        writeln!(f, "{heading}: {}", Printable(format!("{}: {}", own.candidate(), own.error())))
    })
}

impl Display for DevianceTable {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let statistic = if self.test() == TestKind::F { "F" } else { "chi-sq." };
        let mut table =
            Table::new(["", "resid. df", "deviance", "AIC", "df", "change", statistic, "p"]);
        for row in self.iter() {
            let model = [
                row.label().into(),
                row.df_residual().to_string(),
                number(row.deviance(), digits(f)),
                fixed(row.aic(), 2),
            ];
            let test = row.df().map(|df| {
                [
                    df.to_string(),
                    number(row.change(), digits(f)),
                    fixed(row.statistic(), 2),
                    p_value(row.p_value()),
                ]
            });
            table.row(model.into_iter().chain(test.into_iter().flatten()));
        }
        let note = "\neach deviance is at its own model's shape, so they cannot be compared; the change is in twice the log-likelihood";
        write!(f, "{table}{}", if self.iter().any(|row| row.has_own_scale) { note } else { "" })
    }
}

impl<R> Display for PenaltyPath<R> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let mut table = Table::new(["lambda", "columns", "deviance"]);
        for fit in self {
            table.row([
                number(fit.lambda(), digits(f)),
                fit.standardised_coefficients().len().to_string(),
                number(fit.deviance(), digits(f)),
            ]);
        }
        write!(f, "{table}")?;
        let doubt = self.iter().find(|fit| !fit.converged()).or(self.last());
        doubt.into_iter().try_for_each(|fit| {
            fit.warnings().iter().try_for_each(|own| {
                write!(f, "\nwarning: at lambda {}: {own}", number(fit.lambda(), digits(f)))
            })
        })
    }
}

impl<R> Display for Validation<R> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let mut table = Table::new(["", "lambda", "columns", "loss", "std. error"]);
        for (name, fit) in [("best", self.best()), ("within one error", self.within_one_error())] {
            let k = self.path().iter().position(|own| own.lambda() == fit.lambda()).unwrap_or(0);
            let [lambda, loss, error] = [fit.lambda(), self.losses()[k], self.std_errors()[k]]
                .map(|own| number(own, digits(f)));
            table.row([
                name.into(),
                lambda,
                fit.standardised_coefficients().len().to_string(),
                loss,
                error,
            ]);
        }
        table.fmt(f)
    }
}

/// The terms that were ever chosen, the commonest first.
impl Display for Inclusion {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let mut table = Table::new(["term", "chosen"]);
        for (term, share) in self.iter().filter(|own| own.1 > 0.0).rising(|own| -own.1) {
            table.row([term.clone(), fixed(*share, 2)]);
        }
        write!(f, "{table}")?;
        if self.n_failed() > 0 {
            write!(f, "\n{} of the resamples failed", self.n_failed())?;
        }
        Ok(())
    }
}
