//! The levels whose effects are infinite, since their responses are all at one end of the range.

use std::sync::Arc;

use itertools::izip;

use super::absorber::Absorber;
use crate::design::Encoded;
use crate::engine::Warning;
use crate::model::glm::Glm;
use crate::models::mixed::rule::INFINITE;

/// The sign of each infinite effect, and of each row that has one. The rest are zero.
pub(super) struct Infinite {
    pub levels: Vec<f64>,
    pub rows: Vec<f64>,
}

/// `value`, unless its sign says that it is infinite.
pub(super) fn unless_infinite(value: f64, sign: f64) -> f64 {
    if sign == 0.0 { value } else { sign * INFINITE }
}

fn count(signs: &[f64]) -> usize {
    signs.iter().filter(|&&sign| sign != 0.0).count()
}

impl Infinite {
    /// One level's going can leave another's rows all alike, so this takes rounds.
    pub fn find(glm: &Glm, design: &Encoded, absorber: &Absorber) -> Self {
        const LOW: u8 = 1;
        const INSIDE: u8 = 2;
        const HIGH: u8 = 4;
        let [at_zero, at_one] = [0.0, 1.0].map(|y| match glm.link.0.link(y) {
            _ if glm.family.functions.is_gaussian() => INSIDE,
            f64::NEG_INFINITY => LOW,
            f64::INFINITY => HIGH,
            _ => INSIDE,
        });
        let side = |y: f64| {
            if y == 0.0 {
                at_zero
            } else if y == 1.0 {
                at_one
            } else {
                INSIDE
            }
        };
        let mut found =
            Self { levels: vec![0.0; absorber.size], rows: vec![0.0; design.matrix.rows] };
        for round in (1..).take_while(|_| at_zero | at_one != INSIDE) {
            let mut seen = vec![0; absorber.size];
            let rows = izip!(absorber.rows(), design.response.values.iter(), &found.rows);
            for (levels, &y, _) in rows.filter(|own| *own.2 == 0.0) {
                levels.iter().for_each(|&level| seen[level as usize] |= side(y));
            }
            if !seen.iter().any(|&sides| sides == LOW || sides == HIGH) {
                break;
            }
            // A level that goes earlier must outweigh one of the other sign that goes later.
            let size = 0.01_f64.powi(round.min(100));
            for (sign, sides) in izip!(&mut found.levels, seen) {
                *sign = match sides {
                    LOW => -size,
                    HIGH => size,
                    _ => *sign,
                };
            }
            for (sign, levels) in izip!(&mut found.rows, absorber.rows()) {
                *sign = levels.iter().map(|&level| found.levels[level as usize]).sum();
            }
        }
        found
    }

    pub fn n_rows(&self) -> usize {
        count(&self.rows)
    }

    pub fn warning(&self) -> Option<Warning> {
        let (levels, rows) = (count(&self.levels), self.n_rows());
        (rows > 0).then_some(Warning::InfiniteEffects { levels, rows })
    }

    /// The design with a weight of zero in these rows.
    pub fn drop_from(&self, design: &Encoded) -> Encoded {
        if self.n_rows() == 0 {
            return design.clone();
        }
        let mut response = design.response.with_values(design.response.values.clone());
        let weight =
            |(row, &sign): (usize, &f64)| if sign == 0.0 { response.weight(row) } else { 0.0 };
        response.weights = Some(self.rows.iter().enumerate().map(weight).collect());
        Encoded { response: Arc::new(response), ..design.clone() }
    }
}
