//! Seeded random numbers.

use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;

pub(crate) type Random = Xoshiro256PlusPlus;

/// One of many independent streams from one seed, so that parallel draws need no order.
pub(crate) fn stream(seed: u64, index: usize) -> Random {
    let base = rand::Rng::next_u64(&mut Random::seed_from_u64(seed));
    Random::seed_from_u64(base.wrapping_add(index as u64))
}
