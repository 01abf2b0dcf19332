//! The memory that a column of numbers lies in.

use std::ops::Deref;

pub(crate) enum Buffer {
    Heap(Vec<f64>),
    /// Another library's, which never changes. Saying so keeps a frame's auto traits the same
    /// whatever the features.
    #[cfg(any(feature = "arrow-60", feature = "cluster", feature = "polars-0-55"))]
    Shared(std::panic::AssertUnwindSafe<Box<dyn AsRef<[f64]> + Send + Sync>>),
    /// With how many values it holds.
    #[cfg(target_os = "linux")]
    HugePages(memmap2::MmapMut, usize),
}

impl Buffer {
    /// How many values fill a huge page, and so make a good share for one thread.
    pub const PAGE_VALUES: usize = 1 << 18;

    /// A long column gets huge pages, since faulting in small ones takes longer than filling them.
    pub fn zeroed(length: usize) -> Self {
        #[cfg(target_os = "linux")]
        {
            const HUGE_PAGE: usize = Buffer::PAGE_VALUES * size_of::<f64>();
            let bytes = length * size_of::<f64>();
            if bytes >= 2 * HUGE_PAGE
                && let Ok(pages) = memmap2::MmapMut::map_anon(bytes.next_multiple_of(HUGE_PAGE))
                && pages.advise(memmap2::Advice::HugePage).is_ok()
            {
                return Self::HugePages(pages, length);
            }
        }
        Self::Heap(vec![0.0; length])
    }

    #[cfg(any(feature = "arrow-60", feature = "cluster", feature = "polars-0-55"))]
    pub fn shared(values: impl AsRef<[f64]> + Send + Sync + 'static) -> Self {
        Self::Shared(std::panic::AssertUnwindSafe(Box::new(values)))
    }

    pub fn values_mut(&mut self) -> &mut [f64] {
        match self {
            Self::Heap(values) => values,
            #[cfg(any(feature = "arrow-60", feature = "cluster", feature = "polars-0-55"))]
            Self::Shared(_) => &mut [],
            #[cfg(target_os = "linux")]
            Self::HugePages(pages, length) => &mut bytemuck::cast_slice_mut(pages)[..*length],
        }
    }
}

impl Deref for Buffer {
    type Target = [f64];

    #[inline]
    fn deref(&self) -> &[f64] {
        match self {
            Self::Heap(values) => values,
            #[cfg(any(feature = "arrow-60", feature = "cluster", feature = "polars-0-55"))]
            Self::Shared(values) => (*values.0).as_ref(),
            #[cfg(target_os = "linux")]
            Self::HugePages(pages, length) => &bytemuck::cast_slice(pages)[..*length],
        }
    }
}

impl std::fmt::Debug for Buffer {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        (**self).fmt(f)
    }
}
