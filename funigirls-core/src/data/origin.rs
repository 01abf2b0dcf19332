//! What a frame remembers of the file or library that it came from.

use itertools::Itertools;

use super::{Column, Frame, Name};
use crate::{Error, Result};

#[cfg(feature = "csv")]
fn folded(name: &str) -> String {
    unicode_normalization::UnicodeNormalization::nfc(name).collect::<String>().to_lowercase()
}

#[cfg(not(feature = "csv"))]
fn folded(name: &str) -> String {
    name.to_lowercase()
}

impl Frame {
    /// The guesses that reading this frame took and that could be wrong, such as its encoding.
    pub fn notes(&self) -> &[String] {
        &self.origin.notes
    }

    /// The column of this name. For a file, a name in another letter case serves if only one
    /// matches. The error suggests the nearest name, or says why the column could not be read.
    pub fn column(&self, name: &str) -> Result<&Column> {
        let (own, column) = self.find(name)?;
        self.origin
            .faults
            .iter()
            .find(|fault| fault.0 == *own)
            .map_or(Ok(column), |fault| Err(fault.1.clone()))
    }

    pub(crate) fn has(&self, name: &str) -> bool {
        let is_alike = |own: &Name| own.len() == name.len() && own.eq_ignore_ascii_case(name);
        // A file's `t` or `f` is no reason to take R's `T` or `F` for it.
        self.get(name).is_some()
            || (self.origin.is_file && name.len() > 1 && self.columns.keys().any(is_alike))
    }

    /// Whether this is the reader's own error, whose row is counted in the whole file.
    pub(crate) fn is_fault(&self, error: &Error) -> bool {
        self.origin.faults.iter().any(|fault| fault.1 == *error)
    }

    /// A column under its own name, even if its text is ambiguous as anything but a factor.
    pub(crate) fn find(&self, name: &str) -> Result<(&Name, &Column)> {
        let alike = || {
            self.columns
                .iter()
                .filter(|own| self.origin.is_file && folded(own.0) == folded(name))
                .exactly_one()
                .ok()
        };
        let found = self
            .columns
            .get_key_value(name)
            .or_else(alike)
            .ok_or_else(|| Error::unknown("column", name, self.column_names()))?;
        match self
            .origin
            .faults
            .iter()
            .find(|fault| fault.0 == *found.0 && matches!(fault.1, Error::Term { .. }))
        {
            Some(fault) => Err(fault.1.clone()),
            None => Ok(found),
        }
    }

    #[cfg(any(feature = "csv", feature = "arrow-60", feature = "polars-0-55"))]
    pub(super) fn with_read(mut self, name: &str, column: Column, fault: Option<Error>) -> Self {
        let is_repeat =
            std::sync::Arc::make_mut(&mut self.columns).insert(name.into(), column).is_some();
        let fault = is_repeat
            .then(|| Error::term(name, "is the name of two columns; rename one"))
            .or(fault);
        std::sync::Arc::make_mut(&mut self.origin)
            .faults
            .extend(fault.map(|fault| (name.into(), fault)));
        self
    }

    #[cfg(any(feature = "arrow-60", feature = "cluster", feature = "polars-0-55"))]
    pub(crate) fn with_foreign(
        self,
        name: &str,
        column: Option<Column>,
        kind: &dyn std::fmt::Display,
    ) -> Self {
        let fault = column.is_none().then(|| {
            Error::term(name, format!("is of type {kind}, which is neither numbers nor text"))
        });
        let column = column.unwrap_or_else(|| vec![f64::NAN; self.n_rows()].into());
        self.with_read(name, column, fault)
    }

    #[cfg(feature = "csv")]
    pub(super) fn with_notes(mut self, notes: Vec<String>) -> Self {
        let origin = std::sync::Arc::make_mut(&mut self.origin);
        (origin.notes, origin.is_file) = (notes, true);
        self
    }
}
