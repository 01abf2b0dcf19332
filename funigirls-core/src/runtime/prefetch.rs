//! Asking for memory ahead of its use, on processors that have a safe way to.

const CACHE_LINE: usize = 64;

/// Any address may be asked for, since nothing is read from it.
#[inline(always)]
pub(crate) fn address<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    if let Some(sse) = pulp::core_arch::x86::Sse::try_new() {
        sse._mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T1 }>(address.cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}

/// Asks for one of `parts` equal parts of `values`, so that requests can be spread over a loop.
#[inline(always)]
pub(crate) fn part<T>(values: &[T], part: usize, parts: usize) {
    let lines = size_of_val(values).div_ceil(CACHE_LINE * parts);
    for line in part * lines..(part + 1) * lines {
        address(values.as_ptr().wrapping_byte_add(line * CACHE_LINE));
    }
}
