//! Aligned columns of text and numbers.

use std::fmt;

use crate::runtime::items::Items;
use crate::runtime::output::Printable;

/// What stands for a value that does not exist.
pub(crate) const ABSENT: &str = "-";

/// A number to so many significant digits, with an exponent only when it is very large or small.
pub(crate) fn significant(value: f64, digits: usize) -> String {
    if value == 0.0 || !value.is_finite() {
        return (value + 0.0).to_string();
    }
    let scientific = format!("{value:.*e}", digits - 1);
    let exponent: i32 =
        scientific.split('e').next_back().and_then(|exponent| exponent.parse().ok()).unwrap_or(0);
    if (-4..9).contains(&exponent) {
        format!("{value:.*}", (digits as i32 - 1 - exponent).max(0) as usize)
    } else {
        scientific
    }
}

pub(crate) fn number(value: impl Into<Option<f64>>, digits: usize) -> String {
    value.into().map_or(ABSENT.into(), |value| significant(value, digits))
}

pub(crate) fn fixed(value: impl Into<Option<f64>>, decimals: usize) -> String {
    match value.into() {
        Some(value) if value.abs() < 1e9 => format!("{value:.decimals$}"),
        other => number(other, 4),
    }
}

pub(crate) fn p_value(value: Option<f64>) -> String {
    match value {
        Some(..1e-300) => "<1e-300".into(),
        Some(p @ ..1e-4) => format!("{p:.1e}"),
        other => fixed(other, 4),
    }
}

/// A number rounded to so many significant digits, or else to a whole one, without trailing zeros.
pub(crate) fn short(value: f64, digits: usize) -> String {
    let text = significant(value, digits.clamp(1, 17));
    let (mantissa, exponent) = text.split_at(text.find('e').unwrap_or(text.len()));
    [
        if mantissa.contains('.') {
            mantissa.trim_end_matches('0').trim_end_matches('.')
        } else {
            mantissa
        },
        exponent,
    ]
    .concat()
}

/// A formula in lines of at most `width`, which is 100 by default, unless one term is longer.
pub(crate) fn wrapped(formula: &str, width: Option<usize>) -> String {
    let mut lines: Vec<String> = Vec::new();
    for term in Printable(formula).to_string().split_inclusive(" + ") {
        match lines.last_mut() {
            Some(line)
                if line.chars().count() + term.trim_end().chars().count()
                    <= width.unwrap_or(100) =>
            {
                *line += term
            }
            Some(_) => lines.push(format!("    {term}")),
            None => lines.push(term.into()),
        }
    }
    lines.iter().map(|own| own.trim_end()).joined("\n")
}

/// A table whose columns are flush right, apart from those that hold text.
pub(crate) struct Table {
    rows: Vec<Vec<String>>,
    text_columns: Vec<usize>,
}

impl Table {
    /// The first column holds text.
    pub fn new(headings: impl IntoIterator<Item = impl ToString>) -> Self {
        Self {
            rows: vec![
                headings
                    .into_iter()
                    .map(|heading| Printable(heading.to_string()).to_string())
                    .collected(),
            ],
            text_columns: vec![0],
        }
    }

    /// These columns hold text, and no others.
    pub fn with_text(self, columns: impl IntoIterator<Item = usize>) -> Self {
        Self { text_columns: columns.into_iter().collected(), ..self }
    }

    /// In it, text cannot become markup.
    pub fn to_markdown(&self) -> String {
        let safe = |c: char| if "\\|*_`[]<>&~$".contains(c) { format!("\\{c}") } else { c.into() };
        let line =
            |cells: &mut dyn Iterator<Item = String>| format!("| {} |\n", cells.joined(" | "));
        let mut lines = self
            .rows
            .iter()
            .map(|row| line(&mut row.iter().map(|cell| cell.chars().map(safe).collect())))
            .into_vec();
        lines.insert(
            1,
            line(
                &mut (0..self.rows[0].len())
                    .map(|own| if self.text_columns.contains(&own) { "---" } else { "--:" }.into()),
            ),
        );
        lines.concat()
    }

    /// A `tabular` that needs no package, in which text cannot become a command.
    pub fn to_latex(&self) -> String {
        let safe = |c: char| match c {
            '&' | '%' | '$' | '#' | '_' | '{' | '}' => format!("\\{c}"),
            '\\' => "\\textbackslash{}".into(),
            '~' => "\\textasciitilde{}".into(),
            '^' => "\\textasciicircum{}".into(),
            '<' | '>' | '|' => format!("${c}$"),
            // After the end of a row, these would be read as its options.
            '[' | '*' => format!("{{{c}}}"),
            _ => c.into(),
        };
        let line = |row: &Vec<String>| {
            row.iter().map(|cell| cell.chars().map(safe).collect::<String>()).joined(" & ")
                + " \\\\\n"
        };
        let columns: String = (0..self.rows[0].len())
            .map(|own| if self.text_columns.contains(&own) { 'l' } else { 'r' })
            .collect();
        let (head, body) = (line(&self.rows[0]), self.rows[1..].iter().map(line).joined(""));
        format!(
            "\\begin{{tabular}}{{{columns}}}\n\\hline\n{head}\\hline\n{body}\\hline\n\\end{{tabular}}\n"
        )
    }

    pub fn row(&mut self, cells: impl IntoIterator<Item = String>) {
        self.rows.push(cells.into_iter().map(|cell| Printable(cell).to_string()).collected());
    }
}

/// No newline follows the last row.
impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let width = |column: usize| {
            self.rows
                .iter()
                .filter_map(|row| row.get(column))
                .map(|cell| cell.chars().count())
                .max()
        };
        let widths = (0..self.rows[0].len()).filter_map(width).into_vec();
        let line = |row: &Vec<String>| {
            let cells = row.iter().zip(&widths).enumerate().map(|(column, (cell, &width))| {
                let padding = " ".repeat(width - cell.chars().count());
                if self.text_columns.contains(&column) {
                    cell.clone() + &padding
                } else {
                    padding + cell
                }
            });
            cells.joined("  ").trim_end().to_owned()
        };
        f.write_str(&self.rows.iter().map(line).joined("\n"))
    }
}
