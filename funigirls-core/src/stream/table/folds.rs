//! Each row's fold, from what one chunk shows.

use std::collections::BTreeMap;

use rand::seq::SliceRandom;
use serde::{Deserialize, Serialize};

use crate::data::Frame;
use crate::design::{Deal, evaluate};
use crate::formula::Expr;
use crate::runtime::items::Items;
use crate::runtime::random::stream;
use crate::{Error, Result};

/// Up to so many groups are dealt in turn. More are spread evenly enough by their labels' hashes.
pub(super) const MOST_LISTED: usize = 4096;

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Dealer {
    pub deal: Deal,
    listed: BTreeMap<String, usize>,
}

/// The finaliser of SplitMix64 (Steele, Lea and Flood 2014).
pub(super) fn mix(bits: u64) -> u64 {
    let bits = (bits ^ bits >> 30).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    let bits = (bits ^ bits >> 27).wrapping_mul(0x94D0_49BB_1331_11EB);
    bits ^ bits >> 31
}

/// The same on every machine, which the standard library's is not promised to be.
pub(super) fn hash(seed: u64, text: &str) -> u64 {
    text.bytes().fold(mix(!seed), |hash, byte| mix(hash ^ u64::from(byte)))
}

impl Dealer {
    /// `groups` are their labels in order, as far as one more than can be listed.
    pub fn new(deal: Deal, mut groups: Vec<String>) -> Result<Self> {
        let most = if deal.groups.is_some() { groups.len() } else { MOST_LISTED };
        if !(2..=most).contains(&deal.count) {
            return Err(Error::Argument(format!(
                "{} folds were asked for, but there must be from 2 to {most}",
                deal.count
            )));
        }
        if deal.groups.is_some() && deal.strata.is_some() {
            return Err(Error::Argument(
                "the folds of a table take groups or strata, but not both".into(),
            ));
        }
        groups.truncate(if groups.len() > MOST_LISTED { 0 } else { MOST_LISTED });
        groups.shuffle(&mut stream(deal.seed, 0));
        Ok(Self { listed: groups.into_iter().zip((0..deal.count).cycle()).collect(), deal })
    }

    /// For the chunk that has this place in its partition.
    pub fn folds(&self, chunk: &Frame, place: usize) -> Result<Vec<usize>> {
        let Deal { count, seed, strata, groups } = &self.deal;
        let factor = |expr: &Option<Expr>| {
            expr.as_ref().map(|own| evaluate(chunk, own).map(|own| own.to_factor())).transpose()
        };
        if let Some(groups) = factor(groups)? {
            let fold = |label: &str| {
                self.listed
                    .get(label)
                    .copied()
                    .unwrap_or((hash(*seed, label) % *count as u64) as usize)
            };
            let folds = groups.levels.iter().map(|label| fold(label)).into_vec();
            return Ok(groups
                .codes
                .iter()
                .map(|&code| folds.get(code as usize).copied().unwrap_or(0))
                .collected());
        }
        let (mut rows, mut folds) = ((0..chunk.n_rows()).into_vec(), vec![0; chunk.n_rows()]);
        let mut random = stream(*seed ^ mix(chunk.n_rows() as u64), place);
        rows.shuffle(&mut random);
        if let Some(strata) = factor(strata)? {
            rows.sort_by_key(|&row| strata.codes[row]);
        }
        let first = rand::RngExt::random_range(&mut random, 0..*count);
        rows.into_iter().zip(first..).for_each(|(row, turn)| folds[row] = turn % count);
        Ok(folds)
    }
}
