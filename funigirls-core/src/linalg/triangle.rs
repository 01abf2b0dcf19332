//! A Cholesky factor that gains and loses one column at a time.

use super::{add_multiples, long_dot};

/// A column that the others explain keeps this share of its length. A solution is then huge in the
/// direction that changes nothing, and so shows that direction.
const LEAST_PIVOT: f64 = 1e-11;

#[derive(Clone, Debug, Default)]
pub(crate) struct Triangle {
    members: Vec<usize>,
    rows: Vec<Vec<f64>>,
}

impl Triangle {
    /// The columns, in the order of the right-hand sides and solutions.
    pub fn members(&self) -> &[usize] {
        &self.members
    }

    /// `entry` gives its product with a member, or with itself.
    pub fn push(&mut self, member: usize, entry: impl Fn(usize) -> f64) {
        let mut row = self.forward(self.members.iter().map(|&other| entry(other)).collect());
        let pivot = entry(member) - long_dot(&row, &row);
        row.push(pivot.max(LEAST_PIVOT * entry(member)).max(f64::MIN_POSITIVE).sqrt());
        self.members.push(member);
        self.rows.push(row);
    }

    /// Givens's rotations clear the entry that each later row has beyond its new diagonal.
    pub fn remove(&mut self, place: usize) {
        self.members.remove(place);
        self.rows.remove(place);
        let mut rotations: Vec<(f64, f64)> = Vec::new();
        // Rows that take their rotations side by side hide each other's latency.
        for rows in self.rows[place..].chunks_mut(8) {
            let rotate = |row: &mut [f64], k: usize, (cos, sin): (f64, f64)| {
                let (a, b) = (row[k], row[k + 1]);
                (row[k], row[k + 1]) = (cos * a + sin * b, cos * b - sin * a);
            };
            for (k, &rotation) in (place..).zip(&rotations) {
                rows.iter_mut().for_each(|row| rotate(row, k, rotation));
            }
            for own in 0..rows.len() {
                let k = place + rotations.len();
                let length = rows[own][k].hypot(rows[own][k + 1]);
                let rotation = (rows[own][k] / length, rows[own][k + 1] / length);
                rows[own..].iter_mut().for_each(|row| rotate(row, k, rotation));
                rows[own].pop();
                rotations.push(rotation);
            }
        }
    }

    /// `L⁻¹v`.
    pub fn forward(&self, mut values: Vec<f64>) -> Vec<f64> {
        for (k, row) in self.rows.iter().enumerate() {
            values[k] = (values[k] - long_dot(row, &values[..k])) / row[k];
        }
        values
    }

    pub fn solve(&self, right: Vec<f64>) -> Vec<f64> {
        let mut values = self.forward(right);
        for (k, row) in self.rows.iter().enumerate().rev() {
            values[k] /= row[k];
            add_multiples(&[(-values[k], row)], 0, &mut values[..k]);
        }
        values
    }
}
