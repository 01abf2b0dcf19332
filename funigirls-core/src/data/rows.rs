//! Data as rows of a struct, and how their fields become columns.

use std::fmt;
use std::sync::Arc;

use itertools::{Either, izip};

use super::{Buffer, Column, Frame, Kind, Lookup, Name, Numbers, Value};
use crate::Result;
use crate::runtime::distinct::Distinct;
use crate::runtime::items::Items;
use crate::runtime::{parallel, prefetch};

/// A struct that lists its fields, for `.` and for formulas parsed at run time. Derive it.
#[diagnostic::on_unimplemented(
    message = "the fields of `{Self}` are not listed, so `.` and formulas in text cannot find them",
    label = "needs the list of fields",
    note = "put `#[derive(Row)]` on `{Self}`"
)]
pub trait Row: Sized {
    /// The fields that a formula may name, in order.
    #[doc(hidden)]
    fn fields() -> Vec<Field<Self>>;
}

#[diagnostic::do_not_recommend]
impl Row for Frame {
    fn fields() -> Vec<Field<Self>> {
        Vec::new()
    }
}

/// Data that a `Formula<R>` can read: a slice, array or vector of `R` or of `&R`, or a [`Frame`].
#[diagnostic::on_unimplemented(
    message = "this model reads rows of `{R}`, but these data are `{Self}`",
    label = "not rows of `{R}`",
    note = "data are a slice, array or vector of the formula's row type, or a `Frame` for a \
            formula without one",
    note = "for one row, write `&[&row]`, or make a `Scorer`"
)]
pub trait Data<R> {
    /// Borrows the rows or columns.
    #[doc(hidden)]
    fn source(&self) -> Source<'_, R>;
}

macro_rules! rows_are_data {
    ($([$($generics:tt)*] $rows:ty => $kind:ident;)*) => {$(
        #[diagnostic::do_not_recommend]
        impl<$($generics)*> Data<R> for $rows {
            fn source(&self) -> Source<'_, R> {
                Source::Rows(Records::$kind(self))
            }
        }
    )*};
}
rows_are_data! {
    [R] [R] => Own;
    [R] Vec<R> => Own;
    [R, const N: usize] [R; N] => Own;
    [R] [&R] => Borrowed;
    [R] Vec<&R> => Borrowed;
    [R, const N: usize] [&R; N] => Borrowed;
}

#[diagnostic::do_not_recommend]
impl Data<Frame> for Frame {
    fn source(&self) -> Source<'_, Frame> {
        Source::Columns(self.clone())
    }
}

macro_rules! pointers_are_data {
    ($($pointer:ty),*) => {$(
        #[diagnostic::do_not_recommend]
        impl<R, D: Data<R> + ?Sized> Data<R> for $pointer {
            fn source(&self) -> Source<'_, R> {
                D::source(self)
            }
        }
    )*};
}
pointers_are_data!(&D, Arc<D>, std::rc::Rc<D>);

/// Rows of a struct, or references to some of them.
#[doc(hidden)]
pub enum Records<'a, R> {
    Own(&'a [R]),
    Borrowed(&'a [&'a R]),
}

impl<R> Clone for Records<'_, R> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<R> Copy for Records<'_, R> {}

impl<'a, R> Records<'a, R> {
    pub(crate) fn iter(self) -> impl ExactSizeIterator<Item = &'a R> + Clone {
        match self {
            Self::Own(rows) => Either::Left(rows.iter()),
            Self::Borrowed(rows) => Either::Right(rows.iter().copied()),
        }
    }

    fn len(self) -> usize {
        self.iter().len()
    }

    fn chunks(self, length: usize) -> impl Iterator<Item = Self> {
        match self {
            Self::Own(rows) => Either::Left(rows.chunks(length).map(Self::Own)),
            Self::Borrowed(rows) => Either::Right(rows.chunks(length).map(Self::Borrowed)),
        }
    }
}

type FillNumbers<R> = dyn Fn(Records<R>, &mut [f64]) + Send + Sync;
type MakeColumn<R> = dyn Fn(Records<R>) -> Column + Send + Sync;
pub(crate) type ReadOne<R> = dyn Fn(&R, &Lookup) -> f64 + Send + Sync;

enum Reader<R> {
    Numbers(Arc<FillNumbers<R>>),
    Factor(Arc<MakeColumn<R>>),
    Given(Column),
}

/// A named way to get a column from rows of `R`.
#[doc(hidden)]
pub struct Field<R> {
    name: Name,
    reader: Arc<Reader<R>>,
    /// A given column has no way to read one row.
    pub(crate) one: Option<(Kind, Arc<ReadOne<R>>)>,
    /// Fields of the struct itself are the same whenever their names are; closures may differ.
    declared: bool,
}

impl<R> Field<R> {
    /// A field of the struct.
    pub fn new<T: Value + ?Sized>(
        name: &str,
        get: impl Fn(&R) -> &T + Send + Sync + 'static,
    ) -> Self {
        let get = Arc::new(get);
        let shared = get.clone();
        let one: Arc<ReadOne<R>> = Arc::new(move |row, lookup| lookup.read(shared(row)));
        let reader = if T::KIND == Kind::Number {
            Self::numbers(move |row| get(row).cell().number())
        } else {
            Reader::Factor(Arc::new(move |rows| {
                Column::from_cells(T::KIND, rows.iter().map(|row| get(row).cell()))
            }))
        };
        Self {
            name: name.into(),
            reader: Arc::new(reader),
            one: Some((T::KIND, one)),
            declared: true,
        }
    }

    pub(crate) fn computed<T: Value>(
        name: &str,
        compute: impl Fn(&R) -> T + Send + Sync + 'static,
    ) -> Self {
        let compute = Arc::new(compute);
        let shared = compute.clone();
        let one: Arc<ReadOne<R>> = Arc::new(move |row, lookup| lookup.read(&shared(row)));
        let reader = if T::KIND == Kind::Number {
            Self::numbers(move |row| compute(row).cell().number())
        } else {
            Reader::Factor(Arc::new(move |rows| rows.iter().map(&*compute).collect()))
        };
        Self {
            name: name.into(),
            reader: Arc::new(reader),
            one: Some((T::KIND, one)),
            declared: false,
        }
    }

    pub(crate) fn given(name: &str, column: Column) -> Self {
        Self {
            name: name.into(),
            reader: Arc::new(Reader::Given(column)),
            one: None,
            declared: false,
        }
    }

    fn numbers(get: impl Fn(&R) -> f64 + Send + Sync + 'static) -> Reader<R> {
        Reader::Numbers(Arc::new(move |rows, out| {
            // Two loops, since one over either kind would choose between them for every row.
            match rows {
                Records::Own(rows) => izip!(out, rows).for_each(|(out, row)| *out = get(row)),
                Records::Borrowed(rows) => izip!(out, rows).for_each(|(out, row)| *out = get(row)),
            }
        }))
    }

    pub(crate) fn name(&self) -> &Name {
        &self.name
    }

    /// Equal for two fields only if they must read the same column.
    pub(crate) fn identity(&self) -> (Name, usize) {
        (self.name.clone(), if self.declared { 0 } else { Arc::as_ptr(&self.reader).addr() })
    }
}

impl<R> Clone for Field<R> {
    fn clone(&self) -> Self {
        Self {
            name: self.name.clone(),
            reader: self.reader.clone(),
            one: self.one.clone(),
            declared: self.declared,
        }
    }
}

impl<R> fmt::Debug for Field<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.name.fmt(f)
    }
}

/// Borrowed data of either shape.
#[doc(hidden)]
pub enum Source<'a, R> {
    /// Rows of a struct.
    Rows(Records<'a, R>),
    /// Named columns.
    Columns(Frame),
}

impl<R> Clone for Source<'_, R> {
    fn clone(&self) -> Self {
        match self {
            Self::Rows(rows) => Self::Rows(*rows),
            Self::Columns(frame) => Self::Columns(frame.clone()),
        }
    }
}

impl<R: Sync> Source<'_, R> {
    /// A frame that has these fields, and the columns that the data have of their own.
    pub(crate) fn read(&self, fields: &[&Field<R>]) -> Result<Frame> {
        let fields = fields.iter().distinct_by(|field| field.identity()).into_vec();
        let (mut frame, rows) = match self {
            Self::Rows(rows) => (Frame::without_columns(rows.len()), Some(*rows)),
            Self::Columns(frame) => (frame.clone(), None),
        };
        let fills = fields.iter().filter_map(|field| match &*field.reader {
            Reader::Numbers(fill) => Some(&**fill),
            _ => None,
        });
        let mut numbers =
            read_numbers(rows.unwrap_or(Records::Own(&[])), &fills.into_vec()).into_iter();
        for field in fields {
            let column = match &*field.reader {
                Reader::Numbers(_) => rows.and(numbers.next()).map(Column::from),
                Reader::Factor(make) => rows.map(|rows| make(rows)),
                Reader::Given(column) => Some(column.clone()),
            };
            if let Some(column) = column {
                frame = frame.with(&field.name, column)?;
            }
        }
        Ok(frame)
    }
}

/// Reads all the fields of a few rows before moving on, so that each row leaves memory once.
fn read_numbers<R: Sync>(rows: Records<R>, fills: &[&FillNumbers<R>]) -> Vec<Numbers> {
    const CACHED_ROWS: usize = 64;
    let reads_most_of_a_row = 32 * fills.len() >= size_of::<R>();
    let mut columns = fills.iter().map(|_| Buffer::zeroed(rows.len())).into_vec();
    let mut pieces = columns
        .iter_mut()
        .map(|column| column.values_mut().chunks_mut(Buffer::PAGE_VALUES))
        .into_vec();
    let jobs = rows
        .chunks(Buffer::PAGE_VALUES)
        .map(|rows| (rows, pieces.iter_mut().filter_map(Iterator::next).into_vec()));
    let finite = parallel::map(jobs, |(rows, mut outs)| {
        let mut finite = vec![true; fills.len()];
        for (block, few) in rows.chunks(CACHED_ROWS).enumerate() {
            let next = (block + 1) * CACHED_ROWS..(block + 2) * CACHED_ROWS;
            let next_rows = match rows {
                Records::Own(rows) if reads_most_of_a_row => rows.get(next.clone()),
                _ => None,
            };
            for (j, (fill, out, finite)) in izip!(fills, &mut outs, &mut finite).enumerate() {
                prefetch::part(next_rows.unwrap_or_default(), j, fills.len());
                prefetch::part(out.get(next.clone()).unwrap_or_default(), 0, 1);
                let out = &mut out[block * CACHED_ROWS..][..few.len()];
                fill(few, out);
                *finite &= Numbers::all_finite(out);
            }
        }
        finite
    });
    let finish = |(j, values)| Numbers::checked(values, finite.iter().all(|job| job[j]));
    columns.into_iter().enumerate().map(finish).collected()
}
