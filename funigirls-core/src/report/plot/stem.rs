//! Tukey's stem-and-leaf display.

use std::fmt::{self, Display, Formatter};

use crate::runtime::items::Items;
use crate::runtime::order::Order;

/// A stem-and-leaf display, for printing.
#[derive(Clone, Debug, PartialEq)]
pub struct StemAndLeaf {
    sorted: Vec<f64>,
}

impl StemAndLeaf {
    /// The display of the finite ones among these values.
    pub fn new(values: &[f64]) -> Self {
        Self {
            sorted: values
                .iter()
                .copied()
                .filter(|value| value.is_finite())
                .rising(|&value| value)
                .into_iter()
                .collected(),
        }
    }
}

impl Display for StemAndLeaf {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        const MOST_LEAVES: usize = 60;
        let (Some(&low), Some(&high)) = (self.sorted.first(), self.sorted.last()) else {
            return f.write_str("no values");
        };
        let size = low.abs().max(high.abs());
        let range =
            if high > low { (high / 2.0 - low / 2.0).max(1e-12 * size) } else { size.max(1.0) };
        let wanted = 2.0 * (range / (3.0 + 4.0 * (self.sorted.len() as f64).log10()).min(20.0));
        // A line holds 2, 5 or 10 values of the leaf, which is a power of ten.
        let exponent = wanted.log10().floor() as i32;
        let unit = 10_f64.powi(exponent);
        let width =
            [2, 5, 10].into_iter().find(|&width| width as f64 * unit >= wanted).unwrap_or(10);
        let line_of = |leaves: i64| if leaves < 0 { -1 - -leaves / width } else { leaves / width };
        let all = self.sorted.iter().map(|value| (value / unit).round() as i64).into_vec();
        let (first, last) = (line_of(all[0]), line_of(all[all.len() - 1]));
        let stem = |line: i64| {
            if line < 0 {
                format!("-{}", (-1 - line) * width / 10)
            } else {
                (line * width / 10).to_string()
            }
        };
        let margin = stem(first).len().max(stem(last).len());
        for line in first..=last {
            let start = |line| all.partition_point(|&leaves| line_of(leaves) < line);
            let leaves = &all[start(line)..start(line + 1)];
            let shown = leaves.iter().take(MOST_LEAVES).map(|leaves| leaves.abs() % 10).joined("");
            let rest = if leaves.len() > MOST_LEAVES {
                format!(" +{}", leaves.len() - MOST_LEAVES)
            } else {
                String::new()
            };
            writeln!(f, "{}", format!("{:>margin$} | {shown}{rest}", stem(line)).trim_end())?;
        }
        write!(f, "1 | 2 is {:.*}", (-exponent).max(0) as usize, 12.0 * unit)
    }
}
