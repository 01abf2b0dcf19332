//! The absorbed levels whose effects are infinite, since their responses are all at one end of the range.

use std::sync::Arc;

use itertools::{Itertools, izip};

use super::rule::{Effects, INFINITE};
use crate::design::Response;
use crate::engine::Warning;
use crate::model::glm::Glm;
use crate::runtime::items::Items;
use crate::{Error, Result};

/// The sign of each infinite effect, and of each row that has one. The rest are zero.
#[derive(Clone, Default)]
pub(super) struct Infinite {
    /// Factor by factor. Both are empty if no effect is infinite.
    levels: Vec<Vec<f64>>,
    rows: Vec<f64>,
}

fn overwrite(values: &mut [f64], signs: &[f64]) {
    izip!(values, signs)
        .filter(|own| *own.1 != 0.0)
        .for_each(|(value, sign)| *value = sign * INFINITE);
}

fn count(signs: &[f64]) -> usize {
    signs.iter().filter(|&&sign| sign != 0.0).count()
}

impl Infinite {
    /// Each factor is its rows' codes, and its number of levels. One level's going can leave another's
    /// rows all alike, so this takes rounds.
    pub fn find(glm: &Glm, responses: &[f64], factors: &[(&[u32], usize)]) -> Result<Self> {
        const LOW: u8 = 1;
        const INSIDE: u8 = 2;
        const HIGH: u8 = 4;
        if factors.is_empty()
            || glm.family.functions.is_gaussian()
            || !glm.link.has_unreached(responses)
        {
            return Ok(Self::default());
        }
        let [at_zero, at_one] = [0.0, 1.0].map(|y| match glm.link.0.link(y) {
            f64::NEG_INFINITY => LOW,
            f64::INFINITY => HIGH,
            _ => INSIDE,
        });
        let side = |&y: &f64| {
            if y == 0.0 {
                at_zero
            } else if y == 1.0 {
                at_one
            } else {
                INSIDE
            }
        };
        let (mut sides, mut found) = (responses.iter().map(side).collect_vec(), Self::default());
        for round in 1.. {
            let seen = factors.iter().map(|&(codes, levels)| {
                let mut seen = vec![0; levels];
                izip!(codes, &sides).for_each(|(&code, side)| seen[code as usize] |= side);
                seen
            });
            let seen = seen.into_vec();
            if !seen.iter().flatten().any(|&own| own == LOW || own == HIGH) {
                break;
            }
            // A level that goes earlier must outweigh one of the other sign that goes later.
            let size = 0.01_f64.powi(round.min(100));
            found.levels.resize(factors.len(), Vec::new());
            found.rows = vec![0.0; responses.len()];
            for (signs, seen, (codes, _)) in izip!(&mut found.levels, seen, factors) {
                signs.resize(seen.len(), 0.0);
                for (sign, own) in izip!(&mut *signs, seen) {
                    *sign = match own {
                        LOW => -size,
                        HIGH => size,
                        _ => *sign,
                    };
                }
                izip!(&mut found.rows, *codes)
                    .for_each(|(sign, &code)| *sign += signs[code as usize]);
            }
            izip!(&mut sides, &found.rows).filter(|own| *own.1 != 0.0).for_each(|own| *own.0 = 0);
        }
        if count(&found.rows) == responses.len() {
            return Err(Error::Fit("every level of the absorbed factors has an infinite effect, since its responses are all alike".into()));
        }
        Ok(found)
    }

    pub fn has(&self, factor: usize, level: usize) -> bool {
        self.levels.get(factor).is_some_and(|signs| signs[level] != 0.0)
    }

    pub fn n_levels(&self) -> usize {
        self.levels.iter().map(|own| count(own)).sum()
    }

    pub fn warning(&self) -> Option<Warning> {
        let (levels, rows) = (self.n_levels(), count(&self.rows));
        (rows > 0).then_some(Warning::InfiniteEffects { levels, rows })
    }

    /// The response with a weight of zero in these rows.
    pub fn drop_from(&self, response: &Arc<Response>) -> Arc<Response> {
        if self.rows.is_empty() {
            return response.clone();
        }
        let weight =
            |(row, &sign): (usize, &f64)| if sign == 0.0 { response.weight(row) } else { 0.0 };
        let mut kept = response.with_values(response.values.clone());
        kept.weights = Some(self.rows.iter().enumerate().map(weight).collect());
        Arc::new(kept)
    }

    /// A fit's predictor, with these rows put back.
    pub fn in_predictor(&self, mut eta: Vec<f64>) -> Vec<f64> {
        overwrite(&mut eta, &self.rows);
        eta
    }

    /// A fit's effects, with these put back.
    pub fn in_effects(&self, mut all: Vec<Effects>) -> Vec<Effects> {
        let absorbed = all.iter_mut().filter(|own| !own.is_random);
        izip!(absorbed, &self.levels).for_each(|(own, signs)| overwrite(&mut own.values, signs));
        all
    }
}
