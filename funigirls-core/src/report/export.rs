//! Results as frames.

use crate::Result;
use crate::data::{Column, Frame, FrameBuilder};
use crate::inference::{BootstrapTable, MarginTable};
use crate::model::{Estimate, Estimates, Fitted};
use crate::numeric::distribution::critical_value;
use crate::runtime::items::Items;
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
        let values = Column::from(self.rows.iter().map(value).into_vec());
        Self { columns: self.columns.column(name, values), ..self }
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

impl Estimates {
    /// Odds ratios under the logit link, and rate ratios under the log link: the columns `name`, `ratio`,
    /// `lower`, `upper` and `p_value`, with Wald's intervals at a level such as 0.95.
    pub fn ratios(&self, level: f64) -> Result<Frame> {
        critical_value(level, None)?;
        let ends = |row: &Estimate| row.ratio(level).ok().map(|own| own.1);
        Ok(Tabulation::of(self)
            .column("name", |row| row.name())
            .column("ratio", |row| row.value().map(f64::exp))
            .column("lower", |row| Some(ends(row)?.lower()))
            .column("upper", |row| Some(ends(row)?.upper()))
            .column("p_value", |row| row.p_value())
            .finish())
    }
}

impl MarginTable {
    /// A column for each label, and `estimate`, `std_error`, `lower`, `upper` and `p_value`, with intervals
    /// at a level such as 0.95.
    pub fn to_frame(&self, level: f64) -> Result<Frame> {
        critical_value(level, None)?;
        let rows = self.iter().map(|row| (row, row.interval(level).ok())).into_vec();
        let labelled =
            self.headings.iter().enumerate().fold(Tabulation::of(&rows), |all, (k, name)| {
                all.column(name, |row| &row.0.labels[k])
            });
        labelled
            .column("estimate", |row| row.0.value())
            .column("std_error", |row| row.0.std_error())
            .column("lower", |row| Some(row.1?.lower()))
            .column("upper", |row| Some(row.1?.upper()))
            .column("p_value", |row| row.0.p_value())
            .columns
            .build()
    }
}

impl BootstrapTable {
    /// The columns `name`, `estimate`, `std_error`, `lower`, `upper` and `n_failed`, with percentile
    /// intervals at a level such as 0.95.
    pub fn to_frame(&self, level: f64) -> Result<Frame> {
        let rows: Vec<_> =
            self.iter().map(|row| row.1.interval(level).map(|own| (row, own))).try_collected()?;
        Ok(Tabulation::of(&rows)
            .column("name", |row| row.0.0.name())
            .column("estimate", |row| row.0.0.value())
            .column("std_error", |row| row.0.1.std_error())
            .column("lower", |row| row.1.lower())
            .column("upper", |row| row.1.upper())
            .column("n_failed", |row| row.0.1.n_failed())
            .finish())
    }
}
