//! The unknowns of the outer search, and the values that they stand for.
//!
//! In order they are the entries of each Λ, one for each penalty of a smooth, the log dispersion, a
//! shape, and the plain coefficients. A variance of zero is an ordinary point of an unknown that may
//! have either sign, so no bound traps the search. Through sinh, large values are on a log scale.

use std::ops::Range;

use faer::Mat;
use itertools::Itertools;

use super::blocks::Prepared;
use super::criterion::Answer;
use super::system::Setting;
use crate::linalg::{advance, dot, product};
use crate::model::glm::{Dispersion, Glm, Method, Shape};
use crate::runtime::items::Items;

/// Keeps finite the penalty of a smooth that is straight, and the shape at the Poisson limit.
const LEAST_VARIANCE: f64 = 1e-12;

/// A standard deviation, or with two columns a correlation, in one grouping.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Spread {
    pub grouping: usize,
    pub columns: (usize, usize),
}

#[derive(Clone)]
pub(super) struct Layout<'a> {
    pub glm: &'a Glm,
    pub blocks: &'a Prepared,
    /// The places in the Λs, which are also those of the spreads.
    pub entries: Vec<Spread>,
    pub sizes: Range<usize>,
    pub dispersion: Option<usize>,
    pub shape: Option<usize>,
    pub fixed: Option<Range<usize>>,
    /// What makes an entry of 1 a spread like that of one row's score.
    unit: f64,
    pub held: Option<(Spread, f64)>,
}

impl<'a> Layout<'a> {
    pub fn new(
        glm: &'a Glm,
        blocks: &'a Prepared,
        weight: f64,
        searches_dispersion: bool,
        searches_fixed: bool,
    ) -> Self {
        let sets =
            blocks.groupings.iter().enumerate().flat_map(|(grouping, own)| {
                own.sets.iter().map(move |set| (grouping, set.clone()))
            });
        let pairs = |(grouping, set): (usize, Range<usize>)| {
            set.clone()
                .map(|a| (a, a))
                .chain(set.array_combinations().map(|[b, a]| (a, b)))
                .map(move |columns| Spread { grouping, columns })
        };
        let entries = sets.flat_map(pairs).into_vec();
        let sizes = entries.len()..entries.len() + blocks.penalties.len();
        let dispersion = searches_dispersion.then_some(sizes.end);
        let shape = matches!(glm.method, Method::Shape(..))
            .then_some(sizes.end + usize::from(searches_dispersion));
        let end = sizes.end + dispersion.iter().chain(&shape).count();
        let fixed = searches_fixed.then(|| end..end + blocks.matrix.width());
        Self {
            glm,
            blocks,
            entries,
            sizes,
            dispersion,
            shape,
            fixed,
            unit: weight.sqrt().recip(),
            held: None,
        }
    }

    /// How many come before the plain coefficients.
    pub fn n_variances(&self) -> usize {
        self.sizes.end + self.dispersion.iter().chain(&self.shape).count()
    }

    /// The entries of the Λs, from how much the levels' scores vary at a fit without them.
    pub fn by_moments(&self, rows: &super::rows::RowsAt) -> Vec<f64> {
        let dispersion = match self.glm.dispersion {
            Dispersion::Fixed(known) => known,
            Dispersion::Estimated => rows.pearson / rows.scores.len() as f64,
        };
        let variance = |&Spread { grouping, columns: (a, b) }: &Spread| {
            let own = &self.blocks.groupings[grouping];
            let (mut scores, mut sizes) = (vec![0.0; own.levels()], vec![0.0; own.levels()]);
            for (&code, z, score, weight) in itertools::izip!(
                own.codes.iter(),
                own.columns[a].iter(),
                &rows.scores,
                &rows.information
            )
            .filter(|_| a == b)
            {
                scores[code as usize] += z * score;
                sizes[code as usize] += z * z * weight;
            }
            let excess = dot(&scores, &scores) / dispersion - sizes.iter().sum::<f64>();
            (excess / dot(&sizes, &sizes) / self.unit.powi(2)).max(0.0)
        };
        let variances = self.entries.iter().map(variance).into_vec();
        // An estimated dispersion has taken in those variances.
        let taken =
            variances.iter().sum::<f64>() * f64::from(self.glm.dispersion == Dispersion::Estimated);
        let entry = |(entry, variance): (&Spread, f64)| {
            f64::from(entry.columns.0 == entry.columns.1)
                * (variance / (1.0 - taken).max(0.05)).sqrt().asinh().clamp(0.05, 2.0)
        };
        self.entries.iter().zip(variances).map(entry).collected()
    }

    pub fn shape_at(&self, unknown: f64) -> f64 {
        if let Method::Shape(Shape::Tweedie, _) = self.glm.method {
            unknown
        } else {
            (unknown.sinh().powi(2) + LEAST_VARIANCE).recip()
        }
    }

    pub fn dispersion_at(&self, point: &[f64]) -> Option<f64> {
        match self.glm.dispersion {
            Dispersion::Fixed(known) => Some(known),
            Dispersion::Estimated => self.dispersion.map(|place| point[place].exp()),
        }
    }

    /// The Λs as they are, and the square of how far a held spread is from its value.
    fn factors(&self, point: &[f64]) -> (Vec<Mat<f64>>, f64) {
        let start = |own: &super::blocks::Grouping| {
            Mat::<f64>::identity(own.width(), own.width()) * f64::from(!own.effects.is_random)
        };
        let mut factors = self.blocks.groupings.iter().map(start).collect_vec();
        self.entries.iter().zip(point).for_each(|(entry, own)| {
            factors[entry.grouping][entry.columns] = self.unit * own.sinh()
        });
        let Some((Spread { grouping, columns: (a, b) }, value)) = self.held else {
            return (factors, 0.0);
        };
        // The held spread is put right in Λ, and its distance from that is a penalty, which pins the
        // one direction that would otherwise change nothing.
        let own = &self.blocks.groupings[grouping];
        let mut rows = product(own.scale.as_ref(), factors[grouping].as_ref());
        let [first, second] = [a, b].map(|k| rows.row(k).iter().copied().collect_vec());
        let length = |row: &[f64]| dot(row, row).sqrt().max(f64::MIN_POSITIVE);
        let (row, miss) = if a == b {
            let wanted = value / self.dispersion_at(point).unwrap_or(1.0).sqrt();
            let typical = self.unit * own.scale.row(a).norm_l2();
            (
                advance(&first, &first, wanted / length(&first) - 1.0),
                (length(&first) / typical).asinh() - (wanted.max(1e-3 * typical) / typical).asinh(),
            )
        } else {
            let along = advance(&second, &second, length(&second).recip() - 1.0);
            let across = advance(&first, &along, -dot(&first, &along));
            let turned = advance(
                &advance(&along, &along, value - 1.0),
                &across,
                (1.0 - value * value).sqrt() / length(&across),
            );
            (
                advance(&turned, &turned, length(&first) - 1.0),
                dot(&first, &along) / length(&first) - 0.999 * value,
            )
        };
        row.iter().enumerate().for_each(|(k, &own)| rows[(a, k)] = own);
        factors[grouping] = product(own.unscale.as_ref(), rows.as_ref());
        (factors, miss * miss)
    }

    pub fn setting(&self, point: &[f64]) -> Setting {
        Setting {
            glm: self.shape.map_or_else(
                || self.glm.clone(),
                |place| self.glm.at_shape(self.shape_at(point[place])),
            ),
            factors: self.factors(point).0,
            sizes: point[self.sizes.clone()]
                .iter()
                .map(|own| (own.sinh().powi(2) + LEAST_VARIANCE).recip())
                .collected(),
            fixed: self.fixed.clone().map(|places| point[places].to_vec()),
        }
    }

    /// The criterion with any held spread's penalty, and the gradient of that.
    pub fn objective(&self, point: &[f64], answer: &Answer) -> (f64, Vec<f64>) {
        let mut gradient = vec![0.0; self.n_variances()];
        for (place, entry) in self.entries.iter().enumerate().filter(|_| self.held.is_none()) {
            gradient[place] =
                answer.in_factors[entry.grouping][entry.columns] * self.unit * point[place].cosh();
        }
        for place in (0..self.entries.len()).chain(self.dispersion).filter(|_| self.held.is_some())
        {
            let [down, up] = [-1e-6, 1e-6].map(|step| {
                let mut moved = point.to_vec();
                moved[place] += step;
                let (factors, penalty) = self.factors(&moved);
                penalty
                    + factors
                        .iter()
                        .zip(&answer.in_factors)
                        .map(|(own, slopes)| {
                            product(own.transpose(), slopes.as_ref())
                                .diagonal()
                                .column_vector()
                                .sum()
                        })
                        .sum::<f64>()
            });
            gradient[place] = (up - down) / 2e-6;
        }
        for (place, slope) in self.sizes.clone().zip(&answer.in_ln_sizes) {
            gradient[place] = -slope * (2.0 * point[place]).sinh()
                / (point[place].sinh().powi(2) + LEAST_VARIANCE);
        }
        self.dispersion.into_iter().for_each(|place| gradient[place] += answer.in_ln_dispersion);
        self.shape.into_iter().for_each(|place| gradient[place] = answer.in_shape);
        (answer.criterion + self.factors(point).1, [&gradient[..], &answer.in_fixed].concat())
    }

    pub fn name(&self, Spread { grouping, columns: (a, b) }: Spread) -> String {
        let own = &self.blocks.groupings[grouping];
        if a == b {
            format!("sd({} | {})", own.names[a], own.label())
        } else {
            format!("cor({}, {} | {})", own.names[b], own.names[a], own.label())
        }
    }

    /// Each spread and then any shape. A correlation is NaN beside a standard deviation of zero.
    pub fn parameters(&self, point: &[f64], dispersion: f64) -> Vec<f64> {
        let factors = self.factors(point).0;
        let rows = self
            .blocks
            .groupings
            .iter()
            .zip(&factors)
            .map(|(own, factor)| product(own.scale.as_ref(), factor.as_ref()))
            .into_vec();
        let spread = |&Spread { grouping, columns: (a, b) }: &Spread| {
            let covariance = |a: usize, b: usize| {
                dispersion
                    * (0..rows[grouping].ncols())
                        .map(|k| rows[grouping][(a, k)] * rows[grouping][(b, k)])
                        .sum::<f64>()
            };
            if a == b {
                covariance(a, a).sqrt()
            } else {
                (covariance(a, b) / covariance(a, a).sqrt() / covariance(b, b).sqrt())
                    .clamp(-1.0, 1.0)
            }
        };
        self.entries
            .iter()
            .map(spread)
            .chain(self.shape.map(|place| self.shape_at(point[place])))
            .collected()
    }
}
