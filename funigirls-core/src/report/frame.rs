//! Frames as text.

use std::fmt::{self, Display, Formatter};

use itertools::Itertools;

use super::summary::digits;
use super::table::{ABSENT, Table, short};
use crate::data::{Column, Frame};
use crate::runtime::items::Items;

const DIGITS: usize = 5;
/// A longer frame prints half as many rows from each end.
const MOST_ROWS: usize = 30;

impl Frame {
    /// `None` stands for rows that are left out.
    fn table(
        &self,
        rows: impl Iterator<Item = Option<usize>>,
        digits: usize,
        absent: &str,
    ) -> Table {
        let cell = |column: &Column, row: usize| match column.numbers().map(|values| values[row]) {
            Some(value) if value.is_nan() => absent.into(),
            Some(value) if value.fract() == 0.0 && value.abs() < 1e15 => (value + 0.0).to_string(),
            Some(value) => short(value, digits),
            None => column.level(row).unwrap_or(absent).into(),
        };
        let mut table = Table::new(self.column_names())
            .with_text(self.columns().positions(|own| own.1.numbers().is_none()));
        rows.for_each(|row| {
            table.row(self.columns().map(|own| row.map_or("...".into(), |row| cell(own.1, row))))
        });
        table
    }

    /// Comma-separated text, with numbers in full. Text is quoted, and gets a leading apostrophe if
    /// a spreadsheet would otherwise run it as a formula.
    pub fn to_csv(&self) -> String {
        let quoted = |text: &str| {
            let is_formula = text.starts_with(['\t', '\r', '\n'])
                || text.trim_start().starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠']);
            format!("\"{}{}\"", if is_formula { "'" } else { "" }, text.replace('"', "\"\""))
        };
        let cell = |column: &Column, row: usize| match column.numbers().map(|values| values[row]) {
            Some(value) if value.is_nan() => String::new(),
            // A spreadsheet would take `-inf` for a formula.
            Some(value) if value.is_infinite() => {
                format!("{}1e999", if value < 0.0 { "-" } else { "" })
            }
            Some(value) if value == 0.0 || (1e-5..1e16).contains(&value.abs()) => value.to_string(),
            Some(value) => format!("{value:e}"),
            None => column.level(row).map(quoted).unwrap_or_default(),
        };
        let rows =
            (0..self.n_rows()).map(|row| self.columns().map(|own| cell(own.1, row)).joined(","));
        let lines = [self.columns().map(|own| quoted(own.0)).joined(",")].into_iter().chain(rows);
        lines
            .map(|line| {
                if line.is_empty() && self.columns().count() == 1 {
                    "NA\n".into()
                } else {
                    line + "\n"
                }
            })
            .collect()
    }

    /// A Markdown table to five significant digits, in which text cannot become markup.
    pub fn to_markdown(&self) -> String {
        self.to_markdown_with(DIGITS)
    }

    /// The same to so many digits.
    pub fn to_markdown_with(&self, digits: usize) -> String {
        self.table((0..self.n_rows()).map(Some), digits, "").to_markdown()
    }

    /// A LaTeX `tabular` to five significant digits, in which text cannot become a command.
    pub fn to_latex(&self) -> String {
        self.to_latex_with(DIGITS)
    }

    /// The same to so many digits.
    pub fn to_latex_with(&self, digits: usize) -> String {
        self.table((0..self.n_rows()).map(Some), digits, "").to_latex()
    }
}

/// Of more than 30 rows, it prints the first and last 15, unless `{frame:#}` asks for all.
impl Display for Frame {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let count = self.n_rows();
        if count <= MOST_ROWS || f.alternate() {
            return self.table((0..count).map(Some), digits(f), ABSENT).fmt(f);
        }
        let rows = (0..MOST_ROWS / 2)
            .map(Some)
            .chain([None])
            .chain((count - MOST_ROWS / 2..count).map(Some));
        write!(f, "{}\n{count} rows", self.table(rows, digits(f), ABSENT))
    }
}
