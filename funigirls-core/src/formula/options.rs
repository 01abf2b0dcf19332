//! The settings of the functions that have several.

use crate::data::Name;

/// How a factor's levels become columns.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(rename_all = "kebab-case")
)]
pub(crate) enum Contrasts {
    #[default]
    Treatment,
    Sum,
    Helmert,
    Polynomial,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct FactorOptions {
    pub levels: Option<Vec<Name>>,
    /// New names for the levels, in order.
    pub labels: Option<Vec<Name>>,
    pub reference: Option<Name>,
    pub contrasts: Contrasts,
}

#[derive(Clone, Debug)]
pub(crate) struct SplineOptions {
    pub natural: bool,
    pub degree: usize,
    pub df: Option<usize>,
    pub knots: Option<Vec<f64>>,
    pub boundary: Option<[f64; 2]>,
    pub intercept: bool,
}

impl SplineOptions {
    /// The number of columns when there are no inner knots.
    pub fn fewest_columns(&self) -> usize {
        usize::from(self.intercept) + if self.natural { 1 } else { self.degree }
    }
}

#[derive(Clone, Debug)]
pub(crate) enum Breaks {
    /// So many intervals of one width, over the range of the data.
    Even(usize),
    /// In increasing order.
    Given(Vec<f64>),
}

#[derive(Clone, Debug)]
pub(crate) struct CutOptions {
    pub breaks: Breaks,
    pub labels: Option<Vec<Name>>,
    /// Whether the result is each interval's number, and no factor.
    pub gives_numbers: bool,
    pub closes_right: bool,
    /// Whether the one open end of the whole range is closed too.
    pub closes_all: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Censoring {
    Right,
    Left,
    Interval,
}

#[derive(Clone, Debug)]
pub(crate) struct SmoothOptions {
    pub is_tensor: bool,
    /// For the whole of an `s`, or for each margin of a `te`.
    pub sizes: Vec<Option<usize>>,
    pub bases: Vec<Name>,
}
