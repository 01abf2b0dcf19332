//! Plots of estimates, profiles and searches.

use super::{Layer, Plot};
use crate::Result;
use crate::inference::Profile;
use crate::model::{Estimate, Fitted, Interval};
use crate::models::correlated::CorrelatedFit;
use crate::models::grouped::GroupedFit;
use crate::numeric::distribution::critical_value;
use crate::report::table::wrapped;
use crate::runtime::distinct::Distinct;
use crate::runtime::items::Items;
use crate::selection::{PenaltyPath, Ranking, SearchPath, Validation};

/// A longer list is cut to this many.
const MOST_NAMES: usize = 40;

impl Plot {
    /// One named point on each line, the first at the top.
    fn listed(mut self, rows: impl Iterator<Item = (String, f64)>) -> Self {
        let (names, values): (Vec<_>, Vec<_>) = rows.take(MOST_NAMES).unzipped();
        self.names = names;
        self.dots(values.into_iter().zip((0..).map(|line| -f64::from(line))))
    }

    pub(super) fn upright(self, x: f64) -> Self {
        let bottom = 0.5 - self.names.len() as f64;
        self.with(Layer::Guide, [(x, 0.5), (x, bottom)])
    }

    /// The first 40 estimates that have standard errors, with their Wald intervals.
    pub fn estimates(estimates: &[Estimate], level: f64) -> Result<Self> {
        critical_value(level, None)?;
        let shown = estimates.iter().filter(|row| row.std_error().is_some());
        let rows = shown.map(|row| (row.name().into(), row.value(), row.interval(level).ok()));
        Ok(Self::new("Estimates", "", "").ranged(rows, level).upright(0.0))
    }

    /// One named point on each line, with its interval at this level.
    pub(super) fn ranged(
        mut self,
        rows: impl Iterator<Item = (String, Option<f64>, Option<Interval>)>,
        level: f64,
    ) -> Self {
        let rows = rows.take(MOST_NAMES).into_vec();
        self.labels[0] = format!("estimate and {}% interval", (1e4 * level).round() / 1e2);
        for (line, interval) in (0..).zip(&rows).filter_map(|(line, row)| Some((line, row.2?))) {
            self =
                self.line(0, [interval.lower(), interval.upper()].map(|x| (x, -f64::from(line))));
        }
        self.listed(rows.into_iter().map(|row| (row.0, row.1.unwrap_or(f64::NAN))))
    }

    /// The likelihood-ratio statistic along a profile, and the height that bounds its interval.
    pub fn profile(profile: &Profile) -> Self {
        let points = profile.points().iter().map(|&(value, root)| (value, root * root));
        Self::new("Profile likelihood", &profile.name, "likelihood-ratio statistic")
            .line(0, points)
            .across(profile.critical.powi(2), 0.0)
    }

    /// How far each of the first 40 models is from the best.
    pub fn ranking<F: Fitted>(ranking: &Ranking<F>) -> Self {
        let (labels, best) = ranking.labels();
        let footnote = best.map_or(Vec::new(), |own| {
            wrapped(&own, Some(72)).lines().map(String::from).collected()
        });
        let plot = Self {
            footnote,
            ..Self::new("Ranking", &format!("{} above the best", ranking.criterion()), "")
        };
        plot.listed(labels.into_iter().zip(ranking.iter().map(|row| row.difference()))).upright(0.0)
    }

    /// The standardised coefficients of the first 40 columns to enter, along a path of penalties.
    pub fn penalty_path<R>(path: &PenaltyPath<R>) -> Self {
        let all =
            path.iter().map(|fit| (fit.lambda().ln(), fit.standardised_coefficients())).into_vec();
        let names = all.iter().flat_map(|own| &own.1).map(|own| own.0).distinct().take(MOST_NAMES);
        let plot = names.enumerate().fold(
            Self::new("Penalty path", "log lambda", "standardised coefficient"),
            |plot, (colour, name)| {
                plot.line(
                    colour,
                    all.iter().map(|(x, own)| {
                        (*x, own.iter().find(|own| own.0 == name).map_or(0.0, |own| own.1))
                    }),
                )
            },
        );
        plot.across(0.0, 0.0)
    }

    /// A path's loss with its standard errors, and guides at the best penalty and the largest within
    /// one error.
    pub fn validation<R>(validation: &Validation<R>) -> Self {
        let rows =
            itertools::izip!(validation.path(), validation.losses(), validation.std_errors())
                .map(|(fit, &loss, error)| (fit.lambda().ln(), loss, error));
        let band = rows.clone().map(|(x, loss, error)| (x, loss - error, loss + error)).collected();
        let plot = Self::new("Cross-validation", "log lambda", "mean loss")
            .band(band)
            .dots(rows.map(|row| (row.0, row.1)));
        let (low, high) = plot.ranges()[1];
        [validation.best(), validation.within_one_error()].iter().fold(plot, |plot, fit| {
            plot.with(Layer::Guide, [low, high].map(|y| (fit.lambda().ln(), y)))
        })
    }

    /// The score after each of the first 40 steps of a search.
    pub fn path<F>(path: &SearchPath<F>) -> Self {
        let rows = path.iter().map(|step| (step.change().into(), step.score().unwrap_or(f64::NAN)));
        let plot = Self::new("Search path", path.criterion(), "").listed(rows);
        let points = plot.points();
        plot.line(0, points)
    }
}

impl Plot {
    /// One group's histogram, as counts for each unit of width, with the fitted counts and each
    /// component's part of them. Open cells have no width, and are left out.
    pub fn histogram<R>(fit: &GroupedFit<R>, group: &str) -> Result<Self> {
        fit.natural(group)?;
        let cells = fit.cells()?;
        let column =
            |name: &str| cells.column(name).map(|column| column.numbers().unwrap_or_default());
        let (lower, upper, count, expected) =
            (column("lower")?, column("upper")?, column("count")?, column("expected")?);
        let labels = cells.column("group")?;
        let rows = (0..cells.n_rows()).filter(|&row| {
            labels.level(row) == Some(group) && (upper[row] - lower[row]).is_finite()
        });
        let mut plot = Self::new(
            format!("Fitted distribution: {group}").trim_end_matches([':', ' ']),
            "value",
            "count for each unit",
        );
        for row in rows.clone() {
            let height = count[row] / (upper[row] - lower[row]);
            plot = plot.with(
                Layer::area,
                [(lower[row], 0.0), (lower[row], height), (upper[row], height), (upper[row], 0.0)],
            );
        }
        let curve = |share: &dyn Fn(usize) -> f64| {
            rows.clone()
                .map(|row| {
                    (
                        0.5 * (lower[row] + upper[row]),
                        share(row) * expected[row] / (upper[row] - lower[row]),
                    )
                })
                .into_vec()
        };
        for (colour, shares) in
            (1..).map_while(|k| Some((k, column(&format!("component{k}")).ok()?)))
        {
            plot = plot.line(colour, curve(&|row| shares[row]));
        }
        Ok(plot.line(0, curve(&|_| 1.0)))
    }
}

impl Plot {
    /// The autocorrelations of a fit's whitened residuals, with the limits that those of
    /// independent ones stay within 95% of the time.
    pub fn autocorrelations<R>(fit: &CorrelatedFit<R>, lags: usize) -> Result<Self> {
        let rows = (0..).map(f64::from).zip(fit.autocorrelations(lags)?).skip(1).into_vec();
        let limits = rows.iter().map(|&(lag, (_, pairs))| {
            (lag, -1.96 / (pairs as f64).sqrt(), 1.96 / (pairs as f64).sqrt())
        });
        let plot =
            Self::new("Whitened residuals", "lag", "autocorrelation").band(limits.collected());
        let plot = rows
            .iter()
            .fold(plot, |plot, &(lag, (value, _))| plot.line(0, [(lag, 0.0), (lag, value)]));
        Ok(plot.dots(rows.iter().map(|&(lag, (value, _))| (lag, value))).across(0.0, 0.0))
    }
}
