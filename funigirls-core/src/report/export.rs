//! Results as frames, and frames as text.

use itertools::Itertools;

use crate::data::{Column, Frame, FrameBuilder};
use crate::model::{Estimates, Fitted};
use crate::selection::{DevianceTable, Ranking};

/// Collects columns that each have a value for every one of `rows`.
struct Tabulation<'a, T> {
    rows: &'a [T],
    columns: FrameBuilder,
}

impl<'a, T> Tabulation<'a, T> {
    fn of(rows: &'a [T]) -> Self {
        Self { rows, columns: Frame::builder() }
    }

    fn column<V: crate::Value>(self, name: &str, value: impl Fn(&'a T) -> V) -> Self {
        Self {
            columns: self.columns.column(name, self.rows.iter().map(value).collect::<Column>()),
            ..self
        }
    }

    fn finish(self) -> Frame {
        self.columns.build().unwrap_or_default()
    }
}

impl Estimates {
    /// The columns `name`, `estimate`, `std_error`, `statistic` and `p_value`.
    pub fn to_frame(&self) -> Frame {
        Tabulation::of(self)
            .column("name", |row| row.name())
            .column("estimate", |row| row.value())
            .column("std_error", |row| row.std_error())
            .column("statistic", |row| row.statistic())
            .column("p_value", |row| row.p_value())
            .finish()
    }
}

impl<F: Fitted> Ranking<F> {
    /// The columns `formula`, `model`, `n_parameters`, `deviance`, `score`, `difference` and
    /// `weight`.
    pub fn to_frame(&self) -> Frame {
        Tabulation::of(self)
            .column("formula", |row| row.fit().formula().to_string())
            .column("model", |row| row.fit().description())
            .column("n_parameters", |row| row.fit().n_parameters())
            .column("deviance", |row| row.fit().deviance())
            .column("score", |row| row.score())
            .column("difference", |row| row.difference())
            .column("weight", |row| row.weight())
            .finish()
    }
}

impl DevianceTable {
    /// The columns `label`, `df_residual`, `deviance`, `aic`, `df`, `change`, `statistic` and
    /// `p_value`.
    pub fn to_frame(&self) -> Frame {
        Tabulation::of(self)
            .column("label", |row| row.label())
            .column("df_residual", |row| row.df_residual())
            .column("deviance", |row| row.deviance())
            .column("aic", |row| row.aic())
            .column("df", |row| row.df())
            .column("change", |row| row.change())
            .column("statistic", |row| row.statistic())
            .column("p_value", |row| row.p_value())
            .finish()
    }
}

impl Frame {
    /// The header and then each row, with text escaped and missing values empty.
    fn lines(&self, escape: fn(&str) -> String) -> impl Iterator<Item = Vec<String>> {
        let cell = move |column: &Column, row: usize| match column
            .numbers()
            .map(|values| values[row])
        {
            Some(value) if value.is_nan() => String::new(),
            // A spreadsheet would take `-inf` for a formula.
            Some(value) if value.is_infinite() => {
                format!("{}1e999", if value < 0.0 { "-" } else { "" })
            }
            Some(value) if value == 0.0 || (1e-5..1e16).contains(&value.abs()) => value.to_string(),
            Some(value) => format!("{value:e}"),
            None => column.level(row).map(escape).unwrap_or_default(),
        };
        let header = self.columns().map(|own| escape(own.0)).collect();
        [header].into_iter().chain(
            (0..self.n_rows()).map(move |row| self.columns().map(|own| cell(own.1, row)).collect()),
        )
    }

    /// Comma-separated text, with numbers in full. Text is quoted, and gets a leading apostrophe if
    /// a spreadsheet would otherwise run it as a formula.
    pub fn to_csv(&self) -> String {
        let quoted = |text: &str| {
            let is_formula = text.starts_with(['\t', '\r', '\n'])
                || text.trim_start().starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠']);
            format!("\"{}{}\"", if is_formula { "'" } else { "" }, text.replace('"', "\"\""))
        };
        self.lines(quoted)
            .map(|cells| if cells == [""] { "NA\n".into() } else { cells.join(",") + "\n" })
            .collect()
    }

    /// A Markdown table, in which text cannot become markup.
    pub fn to_markdown(&self) -> String {
        let escaped = |text: &str| {
            let safe = |c: char| match c {
                '\\' | '|' | '*' | '_' | '`' | '[' | ']' | '<' | '>' | '&' | '~' | '$' => {
                    format!("\\{c}")
                }
                _ if c.is_control() => " ".into(),
                _ => c.into(),
            };
            text.chars().map(safe).collect()
        };
        let mut lines = self.lines(escaped).collect_vec();
        lines.insert(
            1,
            self.columns()
                .map(|own| if own.1.numbers().is_some() { "--:" } else { "---" }.into())
                .collect(),
        );
        lines.iter().map(|cells| format!("| {} |\n", cells.join(" | "))).collect()
    }
}
