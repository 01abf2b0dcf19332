//! A last row of totals, in a file that may be read a part at a time.

use std::collections::{HashMap, HashSet};

use crate::data::{Frame, Name};
use crate::runtime::items::Items;

const LABELS: [&str; 7] =
    ["total", "totals", "grand total", "sum", "subtotal", "overall", "average"];

/// What the rows so far have shown.
#[derive(Default)]
pub(super) struct Totals {
    rows: usize,
    /// For each column, by name.
    sums: HashMap<Name, f64>,
    labels: HashSet<(Name, Name)>,
}

fn is_label(level: &str) -> bool {
    LABELS.iter().any(|label| level.trim_end_matches(':').eq_ignore_ascii_case(label))
}

impl Totals {
    /// Takes in the first `count` rows of a frame.
    pub fn add(&mut self, frame: &Frame, count: usize) {
        self.rows += count;
        for (name, column) in frame.columns() {
            if let Some(values) = column.numbers() {
                *self.sums.entry(name.clone()).or_default() +=
                    values[..count].iter().filter(|value| !value.is_nan()).sum::<f64>();
            } else if column.levels().into_iter().flatten().any(is_label) {
                let levels =
                    (0..count).filter_map(|row| column.level(row)).filter(|own| is_label(own));
                self.labels.extend(levels.map(|level| (name.clone(), level.into())));
            }
        }
    }

    /// Whether this frame, the file's last, ends in a row that alone is labelled as totals, or in
    /// which every number is its column's sum.
    pub fn end(&mut self, frame: &Frame) -> bool {
        let Some(last) = frame.n_rows().checked_sub(1) else { return false };
        self.add(frame, last);
        let is_labelled = frame.columns().any(|(name, column)| {
            let label = column.level(last).filter(|level| is_label(level));
            label.is_some_and(|label| !self.labels.contains(&(name.clone(), label.into())))
        });
        let ratios = frame.columns().filter_map(|(name, column)| {
            let total = Some(column.numbers()?[last]).filter(|total| total.abs() > 0.0)?;
            Some(self.sums.get(name)? / total)
        });
        let are_sums = ratios.map(|ratio| (ratio - 1.0).abs() < 1e-9).into_vec();
        (self.rows >= 2 && is_labelled)
            || (self.rows >= 4 && are_sums.len() >= 2 && !are_sums.contains(&false))
    }
}
