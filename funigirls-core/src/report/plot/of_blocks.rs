//! Plots of random effects and of smooths.

use itertools::izip;

use super::{Layer, Page, Plot};
use crate::inference::Residual;
use crate::model::Fitted;
use crate::models::mixed::{MixedFit, SmoothTerm};
use crate::numeric::distribution::{critical_value, quantile};
use crate::runtime::items::Items;
use crate::runtime::order::Order;
use crate::{Error, Result};

impl Page {
    /// A plot of each smooth, and of each random effect of each grouping.
    pub fn blocks<R>(fit: &MixedFit<R>, level: f64) -> Result<Self> {
        let mut plots: Vec<_> =
            fit.smooths().iter().map(|own| Plot::smooth(fit, own.name(), level)).try_collected()?;
        for (grouping, _) in fit.groupings() {
            let effects = fit.effects(&grouping)?;
            if effects.column("std_error")?.numbers().is_some_and(|own| !own[0].is_nan()) {
                for term in effects.column("term")?.levels().unwrap_or_default() {
                    plots.push(Plot::caterpillar(fit, &grouping, term, level)?);
                }
            }
        }
        Ok(Self::new(plots))
    }
}

impl Plot {
    /// One random effect of each group, such as its `mean`, from the least to the greatest, with
    /// intervals at a level such as 0.95. Up to 40 groups are named, and at most 400 are drawn.
    pub fn caterpillar<R>(
        fit: &MixedFit<R>,
        grouping: &str,
        term: &str,
        level: f64,
    ) -> Result<Self> {
        let (table, critical) = (fit.effects(grouping)?, critical_value(level, None)?);
        let (levels, terms) = (table.column("level")?, table.column("term")?);
        let [effects, errors] = [table.column("effect")?, table.column("std_error")?]
            .map(|own| own.numbers().unwrap_or_default());
        let rows = (0..table.n_rows())
            .filter(|&row| terms.level(row) == Some(term))
            .rising(|&row| -effects[row]);
        if rows.is_empty() {
            return Err(Error::unknown("effect", term, terms.levels().unwrap_or_default()));
        }
        let shown = izip!((0..).map(|rank| -f64::from(rank)), &rows)
            .step_by(rows.len().div_ceil(400))
            .map(|(y, &row)| (y, row))
            .into_vec();
        let mut plot = Self::new(
            &format!("Effects of {term} in {grouping}"),
            "effect",
            if rows.len() <= 40 { "" } else { "rank from the top" },
        );
        plot.names.extend(
            rows.iter()
                .filter(|_| rows.len() <= 40)
                .map(|&row| levels.level(row).unwrap_or_default().to_owned()),
        );
        for &(y, row) in &shown {
            plot = plot.line(
                0,
                [-critical, critical].map(|multiple| (effects[row] + multiple * errors[row], y)),
            );
        }
        Ok(plot
            .dots(shown.iter().map(|&(y, row)| (effects[row], y)))
            .with(Layer::Guide, [(0.0, 0.5), (0.0, 0.5 - rows.len() as f64)]))
    }

    /// A smooth with its band at a level such as 0.95, and its partial residuals. One of several
    /// variables is drawn along the first, with the others at their quartiles, and banded at the middle.
    pub fn smooth<R>(fit: &MixedFit<R>, name: &str, level: f64) -> Result<Self> {
        const POINTS: u32 = 120;
        let unknown = || Error::unknown("smooth", name, fit.smooths().iter().map(SmoothTerm::name));
        let (term, critical) = (
            fit.smooths().iter().find(|own| own.name() == name).ok_or_else(unknown)?,
            critical_value(level, None)?,
        );
        let ((label, x), others) = (
            &term.variables[0],
            term.variables[1..]
                .iter()
                .map(|own| own.1.iter().copied().rising(|&own| own))
                .into_vec(),
        );
        let (low, high) = x.iter().copied().extremes().unwrap_or_default();
        let grid =
            (0..=POINTS).map(|k| low + (high - low) * f64::from(k) / f64::from(POINTS)).into_vec();
        let mut plot = Self::new(
            &format!("{name}, {:.2} df", term.effective_df()),
            label,
            "effect on the linear predictor",
        );
        if others.is_empty() {
            let (rows, working) =
                (&fit.design().encoded.sample.rows, fit.residuals(Residual::Working)?);
            let used = (0..x.len())
                .filter(|&row| term.by.as_ref().is_none_or(|by| by[row] == 1.0))
                .step_by(x.len().div_ceil(50_000))
                .into_vec();
            let at = fit.smooth_at(name, &[&used.iter().map(|&row| x[row]).into_vec()])?;
            plot = plot.dots(izip!(used, at).filter_map(|(row, own)| {
                Some((x[row], own.value()? + working[rows.original(row)]))
            }));
        }
        for (colour, share) in
            [(1, 0.5), (2, 0.25), (3, 0.75)].into_iter().take(if others.is_empty() { 1 } else { 3 })
        {
            let held =
                others.iter().map(|sorted| vec![quantile(sorted, share); grid.len()]).into_vec();
            let curve = fit
                .smooth_at(name, &[&grid].into_iter().chain(&held).map(Vec::as_slice).into_vec())?;
            let rows = izip!(&grid, curve)
                .filter_map(|(&x, own)| Some((x, own.value()?, critical * own.std_error()?)))
                .into_vec();
            if colour == 1 {
                plot = plot.band(
                    rows.iter().map(|&(x, own, half)| (x, own - half, own + half)).collected(),
                );
            }
            plot = plot.line(colour, rows.iter().map(|row| (row.0, row.1)));
        }
        Ok(plot.across(0.0, 0.0))
    }
}
