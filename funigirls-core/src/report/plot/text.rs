//! Plots in a terminal.

use std::fmt::{self, Display, Formatter};

use itertools::Itertools;

use super::{Layer, Page, Plot, share};
use crate::report::table::significant;
use crate::runtime::items::Items;
use crate::runtime::output::Printable;

const COLUMNS: usize = 60;
const LINES: usize = 15;

/// Only what no terminal could show is cut.
const LONGEST_LABEL: usize = 500;

fn label(text: &str) -> String {
    let mut shown = Printable(text).to_string();
    if let Some((end, _)) = shown.char_indices().nth(LONGEST_LABEL) {
        shown.replace_range(end.., "…");
    }
    shown
}

fn letter(colour: usize) -> char {
    char::from(b'a' + (colour % 26) as u8)
}

/// Points are `*`, or a digit for so many in one place. Lines are dots, or letters if there is a legend.
impl Display for Plot {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let [(left, right), (mut bottom, mut top)] = self.ranges();
        let lines = if self.names.len() > 1 { self.names.len() } else { LINES };
        if self.names.len() > 1 {
            (bottom, top) = (1.0 - lines as f64, 0.0);
        }
        let step = |share: f64, count: usize| {
            ((share * (count - 1) as f64).round() as usize).min(count - 1)
        };
        let place = |&(x, y): &(f64, f64)| {
            (step(share(y, top, bottom), lines), step(share(x, left, right), COLUMNS))
        };
        let mut cells = vec![[' '; COLUMNS]; lines];
        let mark = |layer: &Layer| match layer {
            Layer::Line(_, colour) if !self.legend.is_empty() => Some(letter(*colour)),
            Layer::Area(..) if !self.legend.is_empty() => None,
            Layer::Line(..) | Layer::Guide(_) | Layer::Area(..) => Some('.'),
            _ => None,
        };
        for (layer, mark) in self.layers.iter().filter_map(|layer| Some((layer, mark(layer)?))) {
            for (a, b) in layer.points().iter().tuple_windows() {
                for share in (0..=COLUMNS).map(|k| k as f64 / COLUMNS as f64) {
                    let (line, column) = place(&(
                        (1.0 - share) * a.0 + share * b.0,
                        (1.0 - share) * a.1 + share * b.1,
                    ));
                    cells[line][column] = mark;
                }
            }
        }
        let dots = self.layers.iter().filter(|layer| layer.is_dots()).flat_map(|layer| {
            let count =
                move |k: usize| if let Layer::Density(_, counts) = layer { counts[k] } else { 1 };
            layer.points().iter().enumerate().map(move |(k, point)| (point, count(k)))
        });
        let mut counts = vec![vec![0; cells[0].len()]; lines];
        for (point, count) in dots {
            let (line, column) = place(point);
            counts[line][column] += count;
            cells[line][column] = match counts[line][column] {
                1 => '*',
                count => char::from_digit(count as u32, 10).unwrap_or('#'),
            };
        }
        let margin = |line: usize| match self.names.get(line) {
            Some(name) if self.names.len() > 1 => label(name),
            _ if line == 0 => significant(top, 3),
            _ if line == lines - 1 => significant(bottom, 3),
            _ => String::new(),
        };
        let width = (0..lines).map(|line| margin(line).chars().count()).max().unwrap_or(0);
        writeln!(
            f,
            "{}",
            [&self.title, &self.labels[1]]
                .iter()
                .filter(|text| !text.is_empty())
                .map(|text| label(text))
                .joined(": ")
        )?;
        for (line, cells) in cells.iter().enumerate() {
            writeln!(f, "{:>width$} |{}", margin(line), String::from_iter(cells).trim_end())?;
        }
        writeln!(f, "{:width$} +{}", "", "-".repeat(COLUMNS))?;
        write!(
            f,
            "{:width$}  {:<12}{:^36}{:>12}",
            "",
            significant(left, 3),
            label(&self.labels[0]),
            significant(right, 3)
        )?;
        let worst = self.layers.iter().filter_map(|layer| {
            if let Layer::Notes(_, notes) = layer {
                Some(format!("worst rows: {}", notes.join(", ")))
            } else {
                None
            }
        });
        let legend = self
            .legend
            .iter()
            .enumerate()
            .map(|(colour, name)| format!("{}: {name}", letter(colour)));
        worst
            .chain(legend)
            .chain(self.footnote.clone())
            .try_for_each(|line| write!(f, "\n{}", Printable(line)))
    }
}

impl Display for Page {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.plots.iter().format("\n\n"))
    }
}
