//! A pass and the tallies of its partitions as bytes, and the one order in which those add up.

use funigirls_core::__cluster::{Pass, Tally};
use funigirls_core::{Error, Result};
use serde::Serialize;
use serde::de::DeserializeOwned;

/// Ballista's messages hold 16 MiB, and this leaves room for its own words.
pub const MOST_BYTES: usize = 15 << 20;
/// What one number takes in a message.
pub const BYTES_A_NUMBER: usize = 9;

pub fn check_size(what: &str, bytes: usize) -> Result<()> {
    if bytes <= MOST_BYTES {
        return Ok(());
    }
    Err(Error::Argument(format!(
        "{what} take {bytes} bytes, but a message on the cluster holds {MOST_BYTES}; use fewer columns or levels, or fit without a scheduler"
    )))
}

fn garbled(error: impl std::fmt::Display) -> Error {
    Error::Fit(format!(
        "a message of the pass is unusable; is every process of the same release? ({error})"
    ))
}

pub fn encode(value: &impl Serialize) -> Result<Vec<u8>> {
    rmp_serde::to_vec_named(value).map_err(garbled)
}

pub fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    rmp_serde::from_slice(bytes).map_err(garbled)
}

/// Parts arrive in any order, and rounding would follow it. So they add in the order of their bytes.
pub fn total(pass: &Pass, mut parts: Vec<Vec<u8>>) -> Result<Tally> {
    parts.sort_unstable();
    parts
        .into_iter()
        .try_fold(Tally::default(), |total, part| Ok(pass.merge(total, decode(&part)?)))
}
