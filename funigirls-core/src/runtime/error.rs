//! The one error type.

use super::items::Items;
use crate::runtime::output::Printable;

/// The result of anything that bad input can stop.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a formula, a design or a fit could not be made. Rows and positions count from 1.
#[derive(Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// Text that is not a formula.
    #[error("cannot read the formula at position {position}: {}", Printable(.reason))]
    #[non_exhaustive]
    Syntax {
        /// The character at which reading stopped.
        position: usize,
        /// What was wrong there.
        reason: String,
    },
    /// A term that has no meaning, or none for these data.
    #[error("`{}` {}", Printable(.term), Printable(.reason))]
    #[non_exhaustive]
    Term {
        /// The term as written.
        term: String,
        /// What is wrong with it.
        reason: String,
    },
    /// A name that the data or the fit does not have.
    #[error("there is no {kind} `{}`{}", Printable(.name), Printable(suggest(.nearest)))]
    #[non_exhaustive]
    UnknownName {
        /// What was looked for: a column, a coefficient, a link and so on.
        kind: &'static str,
        /// The name asked for.
        name: String,
        /// The most similar name that exists.
        nearest: Option<String>,
    },
    /// A column whose length differs from that of the others.
    #[error("`{}` has {found} values, but there are {expected} rows", Printable(.column))]
    #[non_exhaustive]
    Length {
        /// The column.
        column: String,
        /// Its length.
        found: usize,
        /// The length of the others.
        expected: usize,
    },
    /// Nothing is left to fit.
    #[error("there are no rows to fit: {}", Printable(.reason))]
    #[non_exhaustive]
    NoRows {
        /// Where the rows went.
        reason: String,
    },
    /// One value that cannot be used.
    #[error(
        "`{}` is {} in row {row}, but {}",
        Printable(.column), Printable(.value), Printable(.reason)
    )]
    #[non_exhaustive]
    Value {
        /// The column or term.
        column: String,
        /// The row of the caller's data.
        row: usize,
        /// The value.
        value: String,
        /// What was needed instead.
        reason: String,
    },
    /// A level in new rows that the fitted rows did not have.
    #[error(
        "the factor `{}` has the level `{}` in row {row}, which the fit never saw",
        Printable(.factor), Printable(.level)
    )]
    #[non_exhaustive]
    UnseenLevel {
        /// The factor.
        factor: String,
        /// The new level.
        level: String,
        /// The first row that has it.
        row: usize,
    },
    /// A job that would exhaust time or memory.
    #[error("{} {size}, and the limit is {limit}; {advice}", Printable(.what))]
    #[non_exhaustive]
    TooLarge {
        /// What was measured.
        what: String,
        /// Its size.
        size: u128,
        /// The most that is allowed.
        limit: u128,
        /// What to do about it.
        advice: &'static str,
    },
    /// An option or argument that is out of range or does not apply.
    #[error("{}", Printable(.0))]
    Argument(String),
    /// A model that cannot be fitted to these data, or a statistic that does not exist for it.
    #[error("{}", Printable(.0))]
    Fit(String),
    /// Fits whose likelihoods or deviances cannot be set against each other.
    #[error("the fits cannot be compared: {}", Printable(.0))]
    NotComparable(String),
    /// A file or document that cannot be read or written.
    #[error("{}", Printable(.0))]
    File(String),
    /// The caller's progress callback asked to stop.
    #[error("the job was cancelled")]
    Cancelled,
}

fn suggest(nearest: &Option<String>) -> String {
    nearest.as_ref().map(|name| format!("; did you mean `{name}`?")).unwrap_or_default()
}

/// It is the message, since that is what `main` and `unwrap` show.
impl std::fmt::Debug for Error {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        std::fmt::Display::fmt(self, f)
    }
}

impl Error {
    pub(crate) fn term(term: impl ToString, reason: impl Into<String>) -> Self {
        Self::Term { term: term.to_string(), reason: reason.into() }
    }

    /// `index` counts from 0.
    pub(crate) fn value(
        column: impl ToString,
        index: usize,
        value: impl ToString,
        reason: impl Into<String>,
    ) -> Self {
        Self::Value {
            column: column.to_string(),
            row: index + 1,
            value: value.to_string(),
            reason: reason.into(),
        }
    }

    pub(crate) fn unknown<'a>(
        kind: &'static str,
        name: &str,
        known: impl IntoIterator<Item = &'a str>,
    ) -> Self {
        Self::unknown_among(kind, name, &known.into_iter().into_vec())
    }

    fn unknown_among(kind: &'static str, name: &str, known: &[&str]) -> Self {
        let lowered = if name == "(Intercept)" { "mean".into() } else { name.to_lowercase() };
        let distance = |other: &str| strsim::damerau_levenshtein(&lowered, &other.to_lowercase());

        let is_within = |other: &str| other.split(['(', ')', '[']).any(|part| part == name);
        let is_close = |other: &&str| {
            is_within(other) || distance(other) <= lowered.chars().count().div_ceil(2)
        };
        let close = known.iter().copied().filter(is_close).min_by_key(|other| distance(other));
        Self::UnknownName { kind, name: name.to_owned(), nearest: close.map(str::to_owned) }
    }

    /// The same error in a table that has so many rows more at its start.
    pub(crate) fn after_rows(mut self, rows: usize) -> Self {
        if let Self::Value { row, .. } | Self::UnseenLevel { row, .. } = &mut self {
            *row += rows;
        }
        self
    }

    pub(crate) fn all_missing() -> Self {
        Self::NoRows { reason: "every row has a missing value".into() }
    }

    pub(crate) fn check_length(column: &str, found: usize, expected: usize) -> Result<()> {
        if found == expected {
            return Ok(());
        }
        Err(Self::Length { column: column.to_owned(), found, expected })
    }
}

/// The choice that prints as `name`.
pub(crate) fn find_by_name<T: ToString>(
    kind: &'static str,
    name: &str,
    choices: impl IntoIterator<Item = T>,
) -> Result<T> {
    let mut names = Vec::new();
    for choice in choices {
        if choice.to_string() == name {
            return Ok(choice);
        }
        names.push(choice.to_string());
    }
    Err(Error::unknown(kind, name, names.iter().map(String::as_str)))
}
