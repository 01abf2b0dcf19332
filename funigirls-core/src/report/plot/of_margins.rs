//! Plots of means, predictions, effects and comparisons.

use super::{Layer, Plot, thin};
use crate::inference::{Margin, MarginTable, Margins};
use crate::model::prediction::Predicts;
use crate::numeric::distribution::critical_value;
use crate::runtime::distinct::Distinct;
use crate::runtime::items::Items;
use crate::runtime::order::Order;
use crate::{Error, Result};

const MOST_CURVES: usize = 8;

impl Plot {
    /// Margins with their intervals at a level such as 0.95. Along three or more values of a number they
    /// are curves, one for each level of the other variables. Otherwise the first 40 are listed.
    pub fn margins(table: &MarginTable, level: f64) -> Result<Self> {
        critical_value(level, None)?;
        let is_tested = table.iter().any(|row| row.p_value().is_some());
        if table.iter().filter_map(|row| row.position).map(f64::to_bits).distinct().nth(2).is_none()
        {
            let rows = table.iter().map(|row| {
                let name = if row.value().is_some() {
                    row.name().into()
                } else {
                    format!("{} (not estimable)", row.name())
                };
                (name, row.value(), row.interval(level).ok())
            });
            let plot = Self::new(&table.title, "", &table.headings.join(", ")).ranged(rows, level);
            return Ok(if is_tested { plot.upright(0.0) } else { plot });
        }
        // The first label of an effect is its name.
        let along = usize::from(is_tested);
        let curve_of = |row: &Margin| {
            row.labels.iter().enumerate().filter(|own| own.0 != along).map(|own| own.1).joined(", ")
        };
        let curves = table.iter().grouped_by(|row| curve_of(row));
        if curves.len() > MOST_CURVES {
            return Err(Error::Argument(format!(
                "a plot can tell {MOST_CURVES} curves apart, but there are {}; choose some levels by `at`",
                curves.len()
            )));
        }
        let mut plot = Self::new(&table.title, &table.headings[along], "");
        for (colour, curve) in curves.iter().enumerate() {
            let name = curve_of(curve[0]);
            let rows =
                curve.iter().filter_map(|&row| Some((row.position?, row))).rising(|own| own.0);
            let band = rows.iter().filter_map(|(x, row)| {
                row.interval(level).ok().map(|own| (*x, own.lower(), own.upper()))
            });
            plot = plot
                .tinted_band(colour, band.collected())
                .line(colour, rows.iter().filter_map(|own| Some((own.0, own.1.value()?))));
            plot.legend.extend((!name.is_empty()).then_some(name));
        }
        Ok(if is_tested { plot.across(0.0, 0.0) } else { plot })
    }

    /// The responses against a numeric column, with the marginal mean and its band at each level of a
    /// factor.
    pub fn curves(fit: &impl Predicts, column: &str, factor: &str, level: f64) -> Result<Self> {
        let design = &fit.design().encoded;
        let means = Margins::of(fit).across(column, 60).by(factor).means([column])?;
        let mut plot = Self::margins(&means, level)?
            .title(&format!("Fitted curves by {factor}"))
            .labels(column, &design.response.expr.label());
        let [x, levels] =
            [design.sample.table.column(column)?, design.sample.table.find(factor)?.1]
                .map(|own| design.sample.rows.take(own.clone()));
        let (x, levels) = (x.numbers().unwrap_or_default(), levels.to_factor());
        for (colour, name) in plot.legend.clone().into_iter().enumerate() {
            let rows =
                (0..x.len()).filter(|&row| levels.level(row).is_some_and(|own| **own == name));
            plot = plot.with(
                |points| Layer::Points(thin(points).0, colour),
                rows.map(|row| (x[row], design.response.values[row])),
            );
        }
        Ok(plot)
    }
}
