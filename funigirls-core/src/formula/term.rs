//! Terms as typed values, for building formulas with ordinary code.

use std::fmt;
use std::ops::{Add, Div, Mul, Sub};
use std::str::FromStr;
use std::sync::Arc;

use super::{Expr, Infix, parser};
use crate::data::{Column, Field, Frame, Name, Row, Value};
use crate::runtime::distinct::Distinct;
use crate::runtime::items::Items;
use crate::{Error, Result};

/// How the names in an expression are read from rows of `R`.
pub(crate) struct Fields<R> {
    pub known: Arc<[Field<R>]>,
    /// What `.` stands for, where the row type says.
    pub listed: Option<Arc<[Name]>>,
    /// Whether the row type is known to have a field called `mean`.
    pub has_mean: bool,
}

impl<R> Fields<R> {
    pub fn of(known: Vec<Field<R>>) -> Self {
        Self { known: known.into(), listed: None, has_mean: false }
    }

    pub fn of_row() -> Self
    where
        R: Row,
    {
        let known = R::fields();
        let listed =
            (!known.is_empty()).then(|| known.iter().map(|field| field.name().clone()).collected());
        let has_mean = known.iter().any(|field| &**field.name() == "mean");
        Self { known: known.into(), listed, has_mean }
    }

    pub fn merge(&self, other: &Self) -> Self {
        let known = if other.known.is_empty() || Arc::ptr_eq(&self.known, &other.known) {
            self.known.clone()
        } else {
            self.known
                .iter()
                .chain(&*other.known)
                .distinct_by(|field| field.identity())
                .cloned()
                .collected()
        };
        let listed = self.listed.clone().or_else(|| other.listed.clone());
        Self { known, listed, has_mean: self.has_mean || other.has_mean }
    }

    /// The fields that `exprs` read. A name without a field is left for a frame to supply.
    pub fn read_by<'a>(&self, exprs: impl IntoIterator<Item = &'a Expr>) -> Result<Vec<&Field<R>>> {
        if self.known.is_empty() {
            return Ok(Vec::new());
        }
        let mut used = Vec::new();
        for name in exprs.into_iter().flat_map(Expr::columns) {
            let before = used.len();
            used.extend(self.known.iter().filter(|field| field.name() == name));
            if let Some(listed) = self.listed.as_ref().filter(|_| used.len() == before) {
                return Err(Error::unknown("field", name, listed.iter().map(|name| &**name)));
            }
        }
        Ok(used)
    }
}

impl<R> Clone for Fields<R> {
    fn clone(&self) -> Self {
        Self { known: self.known.clone(), listed: self.listed.clone(), has_mean: self.has_mean }
    }
}

/// A term of a formula over rows of `R`, or several joined by the formula operators.
///
/// Make one with `term!`, by parsing, or from a closure. `+`, `-`, `*` and `/` mean what they do
/// in a formula. Where one value a row is wanted, as for weights, a term is read as arithmetic.
pub struct Term<R = Frame> {
    pub(crate) expr: Expr,
    pub(crate) fields: Fields<R>,
}

impl<R> Term<R> {
    /// The intercept.
    pub fn mean() -> Self {
        Self { expr: Expr::Mean, fields: Fields::of(Vec::new()) }
    }

    /// The column or field of this name, whatever characters it holds.
    pub fn column(name: &str) -> Self
    where
        R: Row,
    {
        Self { expr: Expr::column(name), fields: Fields::of_row() }
    }

    /// A variable that a closure computes from each row of a struct.
    pub fn from_fn<T: Value>(
        name: &str,
        compute: impl Fn(&R) -> T + Send + Sync + 'static,
    ) -> Self {
        Self::of_field(Field::computed(name, compute))
    }

    /// A variable given as values, one for each row of the data.
    pub fn from_values(name: &str, values: impl Into<Column>) -> Self {
        Self::of_field(Field::given(name, values.into()))
    }

    fn of_field(field: Field<R>) -> Self {
        Self { expr: Expr::Column(field.name().clone()), fields: Fields::of(vec![field]) }
    }

    /// `self:other`.
    #[must_use]
    pub fn interact(self, other: Self) -> Self {
        self.infix(Infix::Colon, other)
    }

    /// `(self | groups)`: correlated random effects of these terms, with an intercept unless they remove
    /// it, for each level of `groups`.
    #[must_use]
    pub fn given(self, groups: Self) -> Self {
        self.infix(Infix::Given, groups)
    }

    /// `(self || groups)`: the same, with each term's effects independent of the others'.
    #[must_use]
    pub fn given_apart(self, groups: Self) -> Self {
        self.infix(Infix::GivenApart, groups)
    }

    /// `self %in% other`.
    #[must_use]
    pub fn within(self, other: Self) -> Self {
        self.infix(Infix::In, other)
    }

    /// `(self)^order`: these terms and their interactions, up to that many at a time.
    #[must_use]
    pub fn up_to_order(self, order: u32) -> Self {
        Self {
            expr: Expr::sum([self.expr]).infix(Infix::Power, Expr::number(order.into())),
            ..self
        }
    }

    fn infix(self, operator: Infix, other: Self) -> Self {
        Self {
            expr: self.expr.infix(operator, other.expr),
            fields: self.fields.merge(&other.fields),
        }
    }
}

macro_rules! operators {
    ($($operator:ident $method:ident $infix:ident),*) => {$(
        impl<R> $operator for Term<R> {
            type Output = Self;

            fn $method(self, other: Self) -> Self {
                self.infix(Infix::$infix, other)
            }
        }
    )*};
}
operators!(Add add Plus, Sub sub Minus, Mul mul Times, Div div Divide);

impl<R> std::iter::Sum for Term<R> {
    fn sum<I: Iterator<Item = Self>>(terms: I) -> Self {
        terms.fold(Self { expr: Expr::Nothing, ..Self::mean() }, Add::add)
    }
}

impl<R: Row> FromStr for Term<R> {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Ok(Self {
            expr: parser::terms(text, parser::Author::User)?.into_variable(),
            fields: Fields::of_row(),
        })
    }
}

/// The column or field of this name.
impl<R: Row> From<&str> for Term<R> {
    fn from(name: &str) -> Self {
        Self::column(name)
    }
}

impl<R> From<&Self> for Term<R> {
    fn from(term: &Self) -> Self {
        term.clone()
    }
}

impl<R> Clone for Term<R> {
    fn clone(&self) -> Self {
        Self { expr: self.expr.clone(), fields: self.fields.clone() }
    }
}

/// Terms are equal when they are written alike.
impl<R> PartialEq for Term<R> {
    fn eq(&self, other: &Self) -> bool {
        self.expr == other.expr
    }
}

impl<R> Eq for Term<R> {}

impl<R> fmt::Display for Term<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.expr.to_string())
    }
}

impl<R> fmt::Debug for Term<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Term({self})")
    }
}
