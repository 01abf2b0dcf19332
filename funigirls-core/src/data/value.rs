//! The Rust types that a column can hold.

use std::borrow::Cow;
use std::rc::Rc;
use std::sync::Arc;

/// How a type's values enter a model.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Kind {
    /// As numbers.
    Number,
    /// As a factor with the levels `false` and `true`, which arithmetic takes for 0 and 1.
    Logical,
    /// As a factor whose levels are the distinct texts, in code-point order.
    Text,
    /// As a factor with these levels, in this order.
    Levels(&'static [&'static str]),
}

/// One value of a column. A cell that does not suit its type's [`Kind`] is missing.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Cell<'a> {
    /// No value.
    Missing,
    /// A number.
    Number(f64),
    /// A position among the levels, from 0.
    Level(u32),
    /// A text.
    Text(Cow<'a, str>),
}

impl Cell<'_> {
    #[inline]
    pub(crate) fn number(&self) -> f64 {
        if let Self::Number(number) = self { *number } else { f64::NAN }
    }
}

/// A type that a formula can use. Derive `Factor` for an enum; implement this for a newtype.
#[diagnostic::on_unimplemented(
    message = "a model cannot use values of type `{Self}`",
    label = "neither a number nor a factor",
    note = "use numbers, `bool`, `char`, strings, an enum with `#[derive(Factor)]`, or an \
            `Option` of one"
)]
pub trait Value {
    /// How the values enter a model.
    const KIND: Kind;

    /// This value.
    fn cell(&self) -> Cell<'_>;

    /// The same, with room for a `char` to be written in.
    #[doc(hidden)]
    #[inline]
    fn cell_in<'a>(&'a self, _room: &'a mut [u8; 4]) -> Cell<'a> {
        self.cell()
    }

    /// Lets a vector of `f64` become a column without a copy.
    #[doc(hidden)]
    fn into_numbers(values: Vec<Self>) -> Result<Vec<f64>, Vec<Self>>
    where
        Self: Sized,
    {
        Err(values)
    }
}

/// A [`Value`] that arithmetic inside `I()` accepts: a number or a `bool`.
#[diagnostic::on_unimplemented(
    message = "arithmetic needs a numeric value, but this variable is a `{Self}`",
    label = "not numeric",
    note = "a factor can enter a formula by itself, in an interaction, or compared with a level"
)]
pub trait Operand: Value {}

/// A [`Value`] that functions such as `log` and `poly` accept.
#[diagnostic::on_unimplemented(
    message = "this function needs a numeric value, but the variable is a `{Self}`",
    label = "not numeric",
    note = "a factor can enter a formula by itself, in an interaction, or compared with a level"
)]
pub trait Numeric: Operand {}

macro_rules! numbers {
    ($($number:ty),*) => {$(
        #[diagnostic::do_not_recommend]
        impl Value for $number {
            const KIND: Kind = Kind::Number;

            #[inline]
            fn cell(&self) -> Cell<'_> {
                Cell::Number(*self as f64)
            }
        }
        #[diagnostic::do_not_recommend]
        impl Operand for $number {}
        #[diagnostic::do_not_recommend]
        impl Numeric for $number {}
    )*};
}
numbers!(f32, i8, i16, i32, i64, i128, isize, u8, u16, u32, u64, u128, usize);

#[diagnostic::do_not_recommend]
impl Value for f64 {
    const KIND: Kind = Kind::Number;

    #[inline]
    fn cell(&self) -> Cell<'_> {
        Cell::Number(*self)
    }

    fn into_numbers(values: Vec<Self>) -> Result<Vec<f64>, Vec<Self>> {
        Ok(values)
    }
}
#[diagnostic::do_not_recommend]
impl Operand for f64 {}
#[diagnostic::do_not_recommend]
impl Numeric for f64 {}

#[diagnostic::do_not_recommend]
impl Value for bool {
    const KIND: Kind = Kind::Logical;

    #[inline]
    fn cell(&self) -> Cell<'_> {
        Cell::Level(u32::from(*self))
    }
}
#[diagnostic::do_not_recommend]
impl Operand for bool {}

#[diagnostic::do_not_recommend]
impl Value for char {
    const KIND: Kind = Kind::Text;

    fn cell(&self) -> Cell<'_> {
        Cell::Text(self.to_string().into())
    }

    fn cell_in<'a>(&'a self, room: &'a mut [u8; 4]) -> Cell<'a> {
        Cell::Text(Cow::Borrowed(self.encode_utf8(room)))
    }
}

macro_rules! texts {
    ($($text:ty),*) => {$(
        #[diagnostic::do_not_recommend]
        impl Value for $text {
            const KIND: Kind = Kind::Text;

            #[inline]
            fn cell(&self) -> Cell<'_> {
                Cell::Text(Cow::Borrowed(self))
            }
        }
    )*};
}
texts!(str, String, Cow<'_, str>);

macro_rules! pointers {
    ($($pointer:ty),*) => {$(
        #[diagnostic::do_not_recommend]
        impl<T: Value + ?Sized> Value for $pointer {
            const KIND: Kind = T::KIND;

            #[inline]
            fn cell(&self) -> Cell<'_> {
                T::cell(self)
            }

            #[inline]
            fn cell_in<'a>(&'a self, room: &'a mut [u8; 4]) -> Cell<'a> {
                T::cell_in(self, room)
            }
        }
        #[diagnostic::do_not_recommend]
        impl<T: Operand + ?Sized> Operand for $pointer {}
        #[diagnostic::do_not_recommend]
        impl<T: Numeric + ?Sized> Numeric for $pointer {}
    )*};
}
pointers!(&T, Box<T>, Rc<T>, Arc<T>);

#[diagnostic::do_not_recommend]
impl<T: Value> Value for Option<T> {
    const KIND: Kind = T::KIND;

    #[inline]
    fn cell(&self) -> Cell<'_> {
        self.as_ref().map_or(Cell::Missing, T::cell)
    }

    #[inline]
    fn cell_in<'a>(&'a self, room: &'a mut [u8; 4]) -> Cell<'a> {
        self.as_ref().map_or(Cell::Missing, |own| own.cell_in(room))
    }
}
#[diagnostic::do_not_recommend]
impl<T: Operand> Operand for Option<T> {}
#[diagnostic::do_not_recommend]
impl<T: Numeric> Numeric for Option<T> {}
