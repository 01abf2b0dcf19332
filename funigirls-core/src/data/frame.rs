//! Named columns of one length.

use std::sync::Arc;

use indexmap::IndexMap;

use super::{Column, Name};
use crate::runtime::items::Items;
use crate::{Error, Result};

/// A table whose columns are known only at run time. It is immutable and cheap to clone.
///
/// ```
/// use funigirls::prelude::*;
///
/// let table = Frame::builder().column("age", [Some(61.0), None]);
/// let table = table.column("site", ["a", "b"]).build()?;
/// assert_eq!(table.column("site")?.level(1), Some("b"));
/// # Ok::<(), funigirls::Error>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Frame {
    pub(super) columns: Arc<IndexMap<Name, Column>>,
    rows: usize,
    pub(super) origin: Arc<Origin>,
}

impl Frame {
    /// Starts a frame with no columns.
    pub fn builder() -> FrameBuilder {
        FrameBuilder::default()
    }

    /// Starts a frame that shares this one's columns, to add more.
    pub fn to_builder(&self) -> FrameBuilder {
        let columns = self.columns.iter().map(|(name, column)| (name.clone(), column.clone()));
        FrameBuilder { columns: columns.collected(), origin: self.origin.clone() }
    }

    /// The number of rows.
    pub fn n_rows(&self) -> usize {
        self.rows
    }

    /// The names of the columns, in order.
    pub fn column_names(&self) -> Vec<&str> {
        self.columns.keys().map(|name| &**name).collected()
    }

    /// The rows at these positions (counted from 0), in this order and with any repeats.
    pub fn take(&self, rows: &[usize]) -> Result<Self> {
        if let Some(row) = rows.iter().find(|&&row| row >= self.rows) {
            return Err(Error::Argument(format!("index {row} is past the {} rows", self.rows)));
        }
        let columns = self.columns.iter().map(|(name, column)| (name.clone(), column.take(rows)));
        Ok(Self {
            columns: Arc::new(columns.collect()),
            rows: rows.len(),
            origin: self.origin.clone(),
        })
    }

    /// This frame with one more column, which takes the place of any that has its name.
    pub fn with_column(&self, name: &str, values: impl Into<Column>) -> Result<Self> {
        let (column, mut frame) = (values.into(), self.clone());
        frame.rows =
            if self.columns.is_empty() && self.rows == 0 { column.len() } else { self.rows };
        Error::check_length(name, column.len(), frame.rows)?;
        Arc::make_mut(&mut frame.origin).faults.retain(|fault| &*fault.0 != name);
        Arc::make_mut(&mut frame.columns).insert(name.into(), column);
        Ok(frame)
    }

    pub(crate) fn without_columns(rows: usize) -> Self {
        Self { rows, ..Self::default() }
    }

    pub(crate) fn get(&self, name: &str) -> Option<&Column> {
        self.columns.get(name)
    }

    pub(crate) fn columns(&self) -> impl Iterator<Item = (&Name, &Column)> {
        self.columns.iter()
    }

    /// Adds a column under a name like this one that is not yet taken, and gives that name.
    pub(crate) fn with_new(&self, name: &str, column: Column) -> Result<(Self, Name)> {
        let mut name = name.to_owned();
        while self.get(&name).is_some() {
            name.push('\'');
        }
        let name = Name::from(name);
        Ok((self.clone().with(&name, column)?, name))
    }

    /// Adds a column, unless the same one is there already.
    pub(crate) fn with(mut self, name: &Name, column: Column) -> Result<Self> {
        Error::check_length(name, column.len(), self.rows)?;
        match self.get(name) {
            Some(present) if *present == column => {}
            Some(_) => return Err(Error::term(name, "is the name of two different columns")),
            None => _ = Arc::make_mut(&mut self.columns).insert(name.clone(), column),
        }
        Ok(self)
    }
}

/// Collects the columns of a [`Frame`].
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct FrameBuilder {
    columns: Vec<(Name, Column)>,
    origin: Arc<Origin>,
}

impl FrameBuilder {
    /// Adds a column.
    pub fn column(mut self, name: impl AsRef<str>, values: impl Into<Column>) -> Self {
        self.columns.push((name.as_ref().into(), values.into()));
        self
    }

    /// Fails if the columns differ in length, or two different ones share a name.
    pub fn build(self) -> Result<Frame> {
        let empty = Frame {
            origin: self.origin,
            ..Frame::without_columns(self.columns.first().map_or(0, |first| first.1.len()))
        };
        self.columns.into_iter().try_fold(empty, |frame, (name, column)| frame.with(&name, column))
    }
}

/// What a frame remembers of the file or library that it came from.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Origin {
    /// The columns that cannot be trusted, each with the reason.
    pub faults: Vec<(Name, Error)>,
    pub notes: Vec<String>,
    /// Whether a name may be in another letter case, as a file's header may.
    pub is_file: bool,
}
