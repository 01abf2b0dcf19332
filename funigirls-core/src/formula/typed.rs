//! The formula that users hold.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::ops::{Add, Sub};
use std::str::FromStr;
use std::sync::Arc;

use funigirls_syntax::CONSTANTS;
use itertools::Itertools;

use super::parser::Author;
use super::term::Fields;
use super::{Expansion, Expr, Infix, Interaction, Term, parser};
use crate::data::{Data, Field, Frame, Name, Row, Source};
use crate::runtime::items::Items;
use crate::{Error, Result};

/// A response and terms over rows of `R`. It holds no data.
///
/// Make one with `formula!`, by parsing text, or from [`Term`]s. It prints as it was written, and
/// two are equal when they have the same response, intercept and offsets, and the same terms in
/// the same order. Adding or subtracting a term gives a new formula, as R's `update` does.
/// Subtracting what it lacks gives one that is an error to fit.
///
/// ```
/// use funigirls::prelude::*;
///
/// let formula: Formula = "y ~ a * b".parse()?;
/// assert_eq!(formula - term!(a:b), formula!(y ~ mean + a + b));
/// # Ok::<(), funigirls::Error>(())
/// ```
pub struct Formula<R = Frame> {
    response: Option<Expr>,
    written: Expr,
    /// Whether the user wrote `mean`, as formulas that are written out all do.
    names_mean: bool,
    /// `None` while a `.` waits for a frame's columns. An error is reported at the fit.
    expansion: Option<Result<Arc<Expansion>>>,
    fields: Fields<R>,
}

impl<R> Formula<R> {
    /// `response ~ terms`.
    pub fn new(response: impl Into<Term<R>>, terms: impl Into<Term<R>>) -> Self {
        let (response, terms) = (response.into(), terms.into());
        Self::from_parts(Some(response.expr), terms.expr, response.fields.merge(&terms.fields))
    }

    pub(super) fn from_parts(response: Option<Expr>, terms: Expr, fields: Fields<R>) -> Self {
        let names_mean = terms.has(&|part| *part == Expr::Mean);
        let mut response = response.map(Expr::into_variable);
        let mut written = if terms == Expr::Nothing { Expr::Mean } else { terms.into_variable() };
        if fields.listed.is_some() {
            let is_field = |name: &str| fields.known.iter().any(|field| &**field.name() == name);
            response = response.map(|response| response.with_constants(&is_field));
            written = written.with_constants(&is_field);
        }
        let expansion = (fields.listed.is_some() || !written.has_dot()).then(|| {
            let listed = fields.listed.as_deref().unwrap_or_default();
            Expansion::new(response.as_ref(), &written, listed).map(Arc::new)
        });
        Self { response, written, names_mean, expansion, fields }
    }

    /// What stands on the left of `~`, if anything does.
    pub fn response(&self) -> Option<Term<R>> {
        self.response.clone().map(|expr| self.term(expr))
    }

    /// The terms in the order of their columns, without the intercept and the offsets.
    ///
    /// This fails if the formula is invalid, or has a `.` that [`resolve`](Self::resolve) has not
    /// yet replaced with a frame's columns.
    pub fn terms(&self) -> Result<Vec<Term<R>>> {
        let expansion = self.expansion()?;
        Ok(expansion.terms.iter().map(|term| self.term(expansion.expr_of(term))).collected())
    }

    /// Whether there is an intercept.
    pub fn has_intercept(&self) -> bool {
        self.expand_over(&[]).is_ok_and(|expansion| expansion.intercept)
    }

    /// Whether every term of `terms` is in this formula, in any order of its variables.
    pub fn contains(&self, terms: impl Into<Term<R>>) -> bool {
        let terms = self.spelt_out(terms.into().expr);
        match (self.expansion(), Expansion::new(None, &terms, &[])) {
            (Ok(own), _) if terms == Expr::Mean => own.intercept,
            (Ok(own), Ok(other)) => {
                other.terms.iter().all(|term| own.position(&other, term).is_some())
                    && other.offsets.iter().all(|offset| own.offsets.contains(offset))
                    && other.random.iter().all(|term| own.random.contains(term))
            }
            _ => false,
        }
    }

    /// The same terms for another response.
    #[must_use]
    pub fn with_response(&self, response: impl Into<Term<R>>) -> Self {
        Self { names_mean: self.names_mean, ..Self::new(response, self.term(self.written.clone())) }
    }

    /// This formula with more factors absorbed, as after a bar.
    #[must_use]
    pub fn absorbing(&self, factors: impl Into<Term<R>>) -> Self {
        let Term { expr, fields } = factors.into();
        let written = match &self.written {
            Expr::Chain(chain) if matches!(chain.rest[..], [(Infix::Or, _)]) => chain
                .first
                .clone()
                .infix(Infix::Or, chain.rest[0].1.clone().infix(Infix::Plus, expr)),
            terms => terms.clone().infix(Infix::Or, expr),
        };
        Self {
            names_mean: self.names_mean,
            ..Self::from_parts(self.response.clone(), written, self.fields.merge(&fields))
        }
    }

    /// Whether it has a random effect, an absorbed factor or a smooth, and so needs
    /// [`Mixed`](crate::Mixed).
    pub fn is_mixed(&self) -> bool {
        self.expand_over(&[]).is_ok_and(|expansion| expansion.first_block().is_some())
    }

    /// This formula with `.` replaced by the columns of `data`, and each term written out.
    pub fn resolve<D: Data<R> + ?Sized>(&self, data: &D) -> Result<Self> {
        let resolved = self.bind(&data.source())?;
        let expansion = resolved.expansion()?;
        Ok(resolved.with_terms(expansion, &expansion.terms))
    }

    /// The text of this formula with each term written out, if its terms are known.
    pub(crate) fn written_out(&self) -> String {
        self.expansion().map_or_else(
            |_| self.to_string(),
            |expansion| self.with_terms(expansion, &expansion.terms).to_string(),
        )
    }

    /// This formula as written, with its `.` and its constants settled by the columns of `source`.
    pub(crate) fn bind(&self, source: &Source<'_, R>) -> Result<Self> {
        let is_column = |name: &str| match source {
            Source::Columns(frame) => frame.has(name),
            Source::Rows(_) => name != "mean" || self.fields.has_mean,
        };
        let is_known = |name: &str| {
            is_column(name) || self.fields.known.iter().any(|own| &**own.name() == name)
        };
        let is_constant = |part: &Expr| matches!(part, Expr::Column(name) if CONSTANTS.contains(&&**name) && !is_known(name));
        if self.response.iter().chain([&self.written]).any(|side| side.has(&is_constant)) {
            let response = self.response.as_ref().map(|own| own.with_constants(&is_known));
            let settled = Self::from_parts(
                response,
                self.written.with_constants(&is_known),
                self.fields.clone(),
            );
            return Self { names_mean: self.names_mean, ..settled }.bind(source);
        }
        let mut expansion = match (&self.expansion, source) {
            (None, Source::Columns(frame)) => {
                // A file's column may be spelt in another letter case, and must not come in twice.
                let mentioned = self.response.iter().chain([&self.written]).flat_map(Expr::columns);
                let spellings = mentioned
                    .filter_map(|name| Some((frame.find(name).ok()?.0, name)))
                    .collect_vec();
                let spelt = |own| {
                    spellings
                        .iter()
                        .find(|entry| entry.0 == own)
                        .map_or(own, |entry| entry.1)
                        .clone()
                };
                self.expand_over(&frame.columns().map(|column| spelt(column.0)).collect_vec())?
            }
            _ => self.expansion()?.clone(),
        };
        let reads_it =
            || expansion.mentioned().flat_map(Expr::columns).any(|name| &**name == "mean");
        if self.names_mean && is_column("mean") && !reads_it() {
            Arc::make_mut(&mut expansion).hides_column = true;
        }
        Ok(Self { expansion: Some(Ok(expansion)), ..self.clone() })
    }

    fn expand_over(&self, columns: &[Name]) -> Result<Arc<Expansion>> {
        let expand =
            || Expansion::new(self.response.as_ref(), &self.written, columns).map(Arc::new);
        self.expansion.clone().unwrap_or_else(expand)
    }

    pub(crate) fn expansion(&self) -> Result<&Arc<Expansion>> {
        match &self.expansion {
            Some(expansion) => expansion.as_ref().map_err(Error::clone),
            None => Err(Error::term(
                self,
                "has a `.`, whose terms are unknown until it is resolved against data",
            )),
        }
    }

    /// A formula with some of the terms of `expansion`, which is this formula's own.
    pub(crate) fn with_terms<'a>(
        &self,
        expansion: &Expansion,
        terms: impl IntoIterator<Item = &'a Interaction>,
    ) -> Self {
        let mut formula =
            Self::from_parts(self.response.clone(), expansion.write(terms), self.fields.clone());
        if let Some(Ok(own)) = formula.expansion.as_mut().filter(|_| expansion.hides_column) {
            Arc::make_mut(own).hides_column = true;
        }
        Self { names_mean: self.names_mean, ..formula }
    }

    /// The fields that `exprs`, which are parts of this formula, read from a struct.
    pub(crate) fn fields_of<'a>(
        &self,
        exprs: impl IntoIterator<Item = &'a Expr>,
    ) -> Result<Vec<&Field<R>>> {
        self.fields.read_by(exprs)
    }

    pub(crate) fn term(&self, expr: Expr) -> Term<R> {
        Term { expr, fields: self.fields.clone() }
    }

    /// A string is taken for a column's name, but one such as `"a:b"` can only have meant a term.
    fn spelt_out(&self, terms: Expr) -> Expr {
        match &terms {
            Expr::Column(name)
                if !self.written.has(&|part| *part == terms || *part == Expr::Dot) =>
            {
                parser::terms(name, Author::User).map_or(terms, Expr::into_variable)
            }
            _ => terms,
        }
    }

    fn update(&self, operator: Infix, Term { mut expr, fields }: Term<R>) -> Self {
        let current = match &self.expansion {
            Some(Ok(expansion)) => expansion.write(&expansion.terms),
            Some(Err(_)) => return self.clone(),
            None => self.written.clone(),
        };
        let written = Self::from_parts(self.response.clone(), current.clone(), self.fields.clone());
        if operator == Infix::Minus {
            expr = written.spelt_out(expr);
            if let Err(error) = written.check_removal(&expr) {
                return Self { expansion: Some(Err(error)), ..self.clone() };
            }
        }
        let names_mean = self.names_mean || expr.has(&|part| *part == Expr::Mean);
        let fields = self.fields.merge(&fields);
        let updated =
            Self::from_parts(self.response.clone(), current.infix(operator, expr), fields);
        let updated = Self { names_mean, ..updated };
        match updated.expansion() {
            Ok(expansion) => updated.with_terms(expansion, &expansion.terms),
            Err(_) => updated,
        }
    }

    /// Each variable to be removed must be in this formula, and so must some term of them.
    fn check_removal(&self, terms: &Expr) -> Result<()> {
        let (Ok(own), Ok(gone)) = (self.expansion(), Expansion::new(None, terms, &[])) else {
            return Ok(());
        };
        let is_idle = !gone.terms.is_empty()
            && gone.terms.iter().all(|term| own.position(&gone, term).is_none());
        let stray = gone.variables.iter().find(|variable| !own.variables.contains(variable));
        match stray.or(is_idle.then_some(terms)) {
            Some(stray) => Err(Error::term(
                stray.label(),
                format!("cannot be removed from `{self}`, which lacks it"),
            )),
            None => Ok(()),
        }
    }
}

macro_rules! updates {
    ($($operator:ident $method:ident $infix:ident for $formula:ty),*) => {$(
        impl<R, T: Into<Term<R>>> $operator<T> for $formula {
            type Output = Formula<R>;

            fn $method(self, terms: T) -> Formula<R> {
                self.update(Infix::$infix, terms.into())
            }
        }
    )*};
}
updates!(
    Add add Plus for Formula<R>, Add add Plus for &Formula<R>,
    Sub sub Minus for Formula<R>, Sub sub Minus for &Formula<R>
);

impl<R: Row> Formula<R> {
    fn parse(text: &str, author: Author) -> Result<Self> {
        let (response, terms) = parser::formula(text, author)?;
        let formula = Self::from_parts(response, terms, Fields::of_row());
        formula.expand_over(&[])?;
        formula.fields_of(formula.response.iter().chain([&formula.written]))?;
        Ok(formula)
    }

    /// The formula that printed as this text.
    pub(crate) fn from_printed(text: &str) -> Result<Self> {
        Self::parse(text, Author::Library)
    }
}

impl<R: Row> FromStr for Formula<R> {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Self::parse(text, Author::User)
    }
}

impl<R> Clone for Formula<R> {
    fn clone(&self) -> Self {
        Self {
            response: self.response.clone(),
            written: self.written.clone(),
            names_mean: self.names_mean,
            expansion: self.expansion.clone(),
            fields: self.fields.clone(),
        }
    }
}

impl<R> PartialEq for Formula<R> {
    fn eq(&self, other: &Self) -> bool {
        match (&self.expansion, &other.expansion) {
            (Some(Ok(own)), Some(Ok(theirs))) => own == theirs,
            (Some(Ok(_)), _) | (_, Some(Ok(_))) => false,
            _ => (&self.response, &self.written) == (&other.response, &other.written),
        }
    }
}

impl<R> Eq for Formula<R> {}

impl<R> Hash for Formula<R> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.response.hash(state);
        if let Some(Ok(expansion)) = &self.expansion {
            for term in &expansion.terms {
                let mut labels = expansion.variables_of(term).map(Expr::label).into_vec();
                labels.sort();
                labels.hash(state);
            }
        }
    }
}

impl<R> fmt::Display for Formula<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.response {
            Some(response) => f.pad(&format!("{response} ~ {}", self.written)),
            None => f.pad(&format!("~ {}", self.written)),
        }
    }
}

impl<R> fmt::Debug for Formula<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Formula({self})")
    }
}

/// The right-hand side, for a parameter that takes terms of its own.
impl<R> From<Formula<R>> for Term<R> {
    fn from(formula: Formula<R>) -> Self {
        Self { expr: formula.written, fields: formula.fields }
    }
}
