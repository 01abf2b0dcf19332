//! B-spline and natural cubic spline bases, with the knots and columns that R chooses.

use super::training::{TrainingRows, quantile};
use crate::data::Numbers;
use crate::formula::SplineOptions;
use crate::runtime::items::Items;
use crate::runtime::order::Order;

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Spline {
    /// With each boundary knot repeated `degree + 1` times.
    knots: Vec<f64>,
    degree: usize,
    /// Without an intercept, the first B-spline is left out.
    skipped: usize,
    /// For a natural spline, two reflections. They turn the basis so that only its first two
    /// members curve at the boundary, and those are then left out.
    reflections: Option<[Vec<f64>; 2]>,
}

impl Spline {
    pub fn learn(
        values: &[f64],
        training: &TrainingRows,
        options: &SplineOptions,
    ) -> Result<Self, String> {
        let mut sorted = training.sorted(values);
        let range = sorted.first().zip(sorted.last()).map(|(low, high)| [low.0, high.0]);
        let Some([low, high]) = options.boundary.or(range).filter(|[low, high]| low < high) else {
            return Err("needs a variable that is not constant".into());
        };
        sorted.retain(|&(x, _)| (low..=high).contains(&x));
        let count = options.df.map_or(0, |df| df - options.fewest_columns());
        let at_quantiles =
            || (1..=count).map(|k| quantile(&sorted, k as f64 / (count + 1) as f64)).collected();
        let inner: Vec<f64> = options.knots.clone().unwrap_or_else(at_quantiles);
        if !inner.iter().all(|knot| (low..=high).contains(knot)) {
            return Err(format!("needs its knots between the boundary knots, {low} and {high}"));
        }
        if options.natural && inner.contains(&high) {
            return Err("has a knot at its upper boundary; lower df, or give the knots".into());
        }
        let ends = [low, high].repeat(options.degree + 1);
        let knots = ends.into_iter().chain(inner).rising(|&knot| knot);
        let mut spline = Self {
            knots,
            degree: options.degree,
            skipped: usize::from(!options.intercept),
            reflections: None,
        };
        if options.natural {
            let [mut first, mut second] = [low, high]
                .map(|end| spline.b_splines(end, 2, &mut vec![0.0; spline.room()]).to_vec());
            make_reflection(&mut first, 0);
            reflect(&first, &mut second);
            make_reflection(&mut second, 1);
            spline.reflections = Some([first, second]);
        }
        Ok(spline)
    }

    pub fn width(&self) -> usize {
        self.knots.len()
            - self.degree
            - 1
            - self.skipped
            - 2 * usize::from(self.reflections.is_some())
    }

    /// Whether a spline from outside can be evaluated.
    pub fn is_sound(&self) -> bool {
        let (knots, ends) = (&self.knots, self.degree.saturating_add(1));
        let has_room = (2..=1001).contains(&ends)
            && self.skipped <= 1
            && knots.len() >= 2 * ends
            && knots.is_sorted();
        has_room
            && knots[0] == knots[ends - 1]
            && knots[0] < knots[knots.len() - 1]
            && knots[knots.len() - ends] == knots[knots.len() - 1]
            && self
                .reflections
                .iter()
                .flatten()
                .all(|own| self.degree == 3 && own.len() == knots.len() - ends - self.skipped)
    }

    /// The columns, or their derivatives.
    pub fn columns(&self, values: &[f64], is_slope: bool) -> Vec<Numbers> {
        let (mut columns, mut room) =
            (vec![Vec::with_capacity(values.len()); self.width()], vec![0.0; self.room()]);
        for &x in values {
            self.write(x, is_slope, &mut room);
            columns.iter_mut().zip(&room).for_each(|(column, &value)| column.push(value));
        }
        columns.into_iter().map(Numbers::from).collected()
    }

    pub fn room(&self) -> usize {
        2 * (self.knots.len() - self.degree)
    }

    /// Puts one row of those at the start of `room`.
    pub fn write(&self, x: f64, is_slope: bool, room: &mut [f64]) {
        let (own, spare) = room[..self.room()].split_at_mut(self.room() / 2);
        let inside = if self.reflections.is_some() {
            x.clamp(self.knots[0], self.knots[self.knots.len() - 1])
        } else {
            x
        };
        let row = self.b_splines(inside, is_slope.into(), own);
        if x != inside && !is_slope {
            row.iter_mut()
                .zip(self.b_splines(inside, 1, spare))
                .for_each(|(value, slope)| *value += *slope * (x - inside));
        }
        self.reflections.iter().flatten().for_each(|reflection| reflect(reflection, row));
        let end = own.len() - 1;
        own.copy_within(end - self.width()..end, 0);
    }

    /// A derivative of every B-spline at `x`, by Cox and de Boor's recurrence. Beyond the boundary
    /// the end pieces continue.
    fn b_splines<'a>(&self, x: f64, derivative: usize, values: &'a mut [f64]) -> &'a mut [f64] {
        let t = &self.knots;
        let (low, high) = (t[0], t[t.len() - 1]);
        let piece = t.partition_point(|&knot| knot <= x.max(low) && knot < high) - 1;
        values.fill(0.0);
        values[piece] = 1.0;
        for degree in 1..=self.degree {
            let differentiate = degree + derivative > self.degree;
            for i in piece - degree..=piece {
                let (rise, fall) = if differentiate {
                    (degree as f64, -(degree as f64))
                } else {
                    (x - t[i], t[i + degree + 1] - x)
                };
                let part = |value: f64, span: f64| if span > 0.0 { value / span } else { 0.0 };
                values[i] = part(rise * values[i], t[i + degree] - t[i])
                    + part(fall * values[i + 1], t[i + degree + 1] - t[i + 1]);
            }
        }
        &mut values[self.skipped..t.len() - self.degree - 1]
    }
}

/// Turns `vector` into the Householder vector that clears it after `pivot`, with LINPACK's sign.
fn make_reflection(vector: &mut [f64], pivot: usize) {
    vector[..pivot].fill(0.0);
    let norm = vector.iter().map(|x| x * x).sum::<f64>().sqrt();
    vector[pivot] += if vector[pivot] < 0.0 { -norm } else { norm };
}

fn reflect(reflection: &[f64], vector: &mut [f64]) {
    let dot = |other: &[f64]| reflection.iter().zip(other).map(|(a, b)| a * b).sum::<f64>();
    let amount = 2.0 * dot(vector) / dot(reflection);
    vector.iter_mut().zip(reflection).for_each(|(value, direction)| *value -= amount * direction);
}
