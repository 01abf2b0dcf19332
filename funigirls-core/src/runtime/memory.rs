//! The check that comes before a large allocation, whose failure would abort the process.

use crate::{Error, Result};

/// No dense working matrix is larger: 32 GiB.
const MOST_NUMBERS: u128 = 1 << 32;

/// Whether `copies` matrices of this shape can be had.
pub(crate) fn check_room(what: &str, (rows, columns): (usize, usize), copies: usize) -> Result<()> {
    let size = rows as u128 * columns as u128 * copies as u128;
    // Reserving touches no memory, so it is quick, and it is refused where filling would be.
    let can_reserve = |size: u128| {
        usize::try_from(size).is_ok_and(|size| {
            let mut trial = Vec::<f64>::new();
            let is_reserved = trial.try_reserve_exact(size).is_ok();
            std::hint::black_box(trial);
            is_reserved
        })
    };
    let mut halves = std::iter::successors(Some(size.min(MOST_NUMBERS)), |size| Some(size / 2));
    let room = halves.find(|&size| size < 1 << 22 || can_reserve(size)).unwrap_or(0);
    if room == size {
        return Ok(());
    }
    Err(Error::TooLarge {
        what: format!(
            "{what} needs dense matrices of {rows} by {columns}, whose MiB of memory number"
        ),
        size: size >> 17,
        limit: room >> 17,
        advice: "use fewer columns or levels",
    })
}
