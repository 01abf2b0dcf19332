//! What the macros' expansions call. Nothing here is for use by hand.

use super::term::Fields;
use super::{Expr, Formula, Term};
use crate::data::{Cell, Column, Field, Kind, Numeric, Operand, Row, Value};
use crate::runtime::items::Items;

/// Gathers the fields that one macro call names.
#[doc(hidden)]
pub struct Scope<R> {
    named: Vec<Field<R>>,
    spliced: Fields<R>,
}

/// Three ways to name a variable, which differ in what the compiler demands of its type.
macro_rules! checked {
    ($($field:ident $local:ident $bound:ident),*) => {$(
        pub fn $field<T: $bound + ?Sized>(
            &mut self,
            name: &str,
            get: impl Fn(&R) -> &T + Send + Sync + 'static
        ) {
            self.named.push(Field::new(name, get));
        }

        pub fn $local<T: $bound>(values: &[T]) -> Column {
            values.into()
        }
    )*};
}

impl<R> Default for Scope<R> {
    fn default() -> Self {
        Self { named: Vec::new(), spliced: Fields::of(Vec::new()) }
    }
}

impl<R> Scope<R> {
    checked!(
        any_field any_local Value,
        operand_field operand_local Operand,
        numeric_field numeric_local Numeric
    );

    pub fn all_fields(&mut self)
    where
        R: Row,
    {
        self.spliced = self.spliced.merge(&Fields::of_row());
    }

    pub fn note_mean_field(&mut self, has_mean: bool) {
        self.spliced.has_mean |= has_mean;
    }

    pub fn splice<T: Splice<R> + ?Sized>(&mut self, value: &T) -> Expr {
        value.splice(self)
    }

    /// Only has the compiler check that a field can have this value.
    pub fn compare<T: ?Sized, L: LevelOf<T>>(&self, _: impl Fn(&R) -> &T, _: &L) {}

    pub fn constant<T: Value>(&self, value: &T) -> Expr {
        match (T::KIND, value.cell()) {
            (Kind::Levels(all), Cell::Level(code)) => {
                all.get(code as usize).map_or(Expr::number(f64::NAN), |own| Expr::text(own))
            }
            (_, Cell::Level(code)) => Expr::Bool(code == 1),
            (_, Cell::Text(text)) => Expr::text(&text),
            (_, cell) => Expr::number(cell.number()),
        }
    }

    pub fn term(self, expr: Expr) -> Term<R> {
        Term { expr: expr.into_variable(), fields: Fields::of(self.named).merge(&self.spliced) }
    }

    pub fn formula(self, response: Option<Expr>, terms: Expr) -> Formula<R> {
        let terms = self.term(terms);
        Formula::from_parts(response, terms.expr, terms.fields)
    }
}

/// A value that a variable of type `T` can be compared with.
#[doc(hidden)]
#[diagnostic::on_unimplemented(
    message = "this is a `{Self}`, but the variable that it is compared with is a `{T}`",
    label = "not a value of `{T}`"
)]
pub trait LevelOf<T: ?Sized> {}

#[diagnostic::do_not_recommend]
impl<T> LevelOf<T> for T {}
#[diagnostic::do_not_recommend]
impl<T> LevelOf<Option<T>> for T {}
#[diagnostic::do_not_recommend]
impl LevelOf<String> for &str {}

/// A method call finds this first, if the row type lists its fields.
#[doc(hidden)]
pub trait ListedFields {
    fn has_mean_field(&self) -> bool;
}

impl<R: Row> ListedFields for Scope<R> {
    fn has_mean_field(&self) -> bool {
        Fields::<R>::of_row().has_mean
    }
}

/// Otherwise it finds this, behind one more reference.
#[doc(hidden)]
pub trait UnlistedFields {
    fn has_mean_field(&self) -> bool {
        false
    }
}

impl<R> UnlistedFields for &Scope<R> {}

/// A local variable that `design!` can take for a column.
#[doc(hidden)]
#[diagnostic::on_unimplemented(
    message = "a `{Self}` is not a column of values",
    label = "needs to be a slice, array or vector",
    note = "to use one number in a formula, put it in braces"
)]
pub trait Local<T> {
    fn values(&self) -> &[T];
}

#[diagnostic::do_not_recommend]
impl<T, L: AsRef<[T]> + ?Sized> Local<T> for L {
    fn values(&self) -> &[T] {
        self.as_ref()
    }
}

/// A Rust value that can stand in braces in a formula.
#[doc(hidden)]
#[diagnostic::on_unimplemented(
    message = "a `{Self}` cannot go into a formula over rows of `{R}`",
    label = "not a number, a term or a list of them",
    note = "braces take a number, `bool`, string or `Term<{R}>`, or a list of those"
)]
pub trait Splice<R> {
    fn splice(&self, scope: &mut Scope<R>) -> Expr;
}

macro_rules! splice {
    (<$($item:ident)?> $spliced:ty, |$value:ident, $scope:pat_param| $expr:expr) => {
        #[diagnostic::do_not_recommend]
        impl<R $(, $item: Splice<R>)?> Splice<R> for $spliced {
            fn splice(&self, $scope: &mut Scope<R>) -> Expr {
                let $value = self;
                $expr
            }
        }
    };
    (numbers $($number:ty),*) => {
        $(splice!(<> $number, |number, _| Expr::number(number.cell().number()));)*
    };
}

splice!(numbers f32, f64, i8, i16, i32, i64, isize, u8, u16, u32, u64, usize);
splice!(<> bool, |flag, _| Expr::Bool(*flag));
splice!(<> str, |text, _| Expr::text(text));
splice!(<> String, |text, _| Expr::text(text));
splice!(<T> [T], |items, scope| list(items, scope));
splice!(<T> Vec<T>, |items, scope| list(items, scope));
splice!(<T> Option<T>, |item, scope| list(item.as_slice(), scope));
splice!(<> Term<R>, |term, scope| {
    scope.spliced = scope.spliced.merge(&term.fields);
    term.expr.clone()
});

#[diagnostic::do_not_recommend]
impl<R, T: Splice<R>, const N: usize> Splice<R> for [T; N] {
    fn splice(&self, scope: &mut Scope<R>) -> Expr {
        list(self, scope)
    }
}

#[diagnostic::do_not_recommend]
impl<R, T: Splice<R> + ?Sized> Splice<R> for &T {
    fn splice(&self, scope: &mut Scope<R>) -> Expr {
        T::splice(self, scope)
    }
}

/// Numbers make the value of an option such as `knots`; anything else makes a sum of terms.
fn list<R>(items: &[impl Splice<R>], scope: &mut Scope<R>) -> Expr {
    let items: Vec<Expr> = items.iter().map(|item| item.splice(scope)).collected();
    if !items.is_empty() && items.iter().all(|item| item.as_number().is_some()) {
        Expr::call("c", items.into_iter().map(|item| (None, item)).collected())
    } else {
        Expr::sum(items)
    }
}
