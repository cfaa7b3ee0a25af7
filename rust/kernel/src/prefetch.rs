//! A hint that lets a read from memory overlap with other work.

/// Starts to bring an item into the cache, and doesn't wait for it. It may be beyond the last.
#[inline(always)]
pub(crate) fn prefetch<T>(items: &[T], place: usize) {
    #[cfg(target_arch = "x86_64")]
    #[allow(unsafe_code, unused_unsafe, reason = "see the benchmarks' page for the gain")]
    // SAFETY: the instruction is a hint that every such processor has, and never faults.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T1, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T1>(items.as_ptr().wrapping_add(place).cast());
    }
    _ = (items, place);
}
