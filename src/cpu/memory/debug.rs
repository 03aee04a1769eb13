//! What a debug build does so that tests notice a use of the wrong memory.

use std::sync::OnceLock;

use crate::cpu::Element;

/// Whether `BURN_QR_MEMCHECK` is set, in a debug build. Each buffer is then a fresh allocation of
/// its exact size, neither zeroed nor poisoned, so that nothing hides a fault from valgrind.
pub(super) fn under_memory_checker() -> bool {
    static IS_SET: OnceLock<bool> = OnceLock::new();
    cfg!(debug_assertions) && *IS_SET.get_or_init(|| std::env::var_os("BURN_QR_MEMCHECK").is_some())
}

#[cfg(test)]
thread_local!(pub(crate) static POISON: core::cell::Cell<f64> = const { core::cell::Cell::new(f64::NAN) });

/// Fills a new result or scratch buffer with NaN.
///
/// # Safety
/// `len` elements from `start` must be writable.
#[inline]
pub(in crate::cpu) unsafe fn poison<T: Element>(start: *mut T, len: usize) {
    if cfg!(debug_assertions) && !under_memory_checker() {
        #[cfg(test)]
        let value = T::of(POISON.get());
        #[cfg(not(test))]
        let value = T::nan();
        // SAFETY: the caller vouches for them.
        unsafe { core::slice::from_raw_parts_mut(start.cast(), len) }
            .fill(core::mem::MaybeUninit::new(value));
    }
}

/// The offsets of the lowest and the highest entry of a view.
#[cfg(debug_assertions)]
pub(in crate::cpu) fn extent(mat: crate::engine::Mat) -> [isize; 2] {
    let span = |len: usize, stride: isize| (len.saturating_sub(1) as isize).wrapping_mul(stride);
    let (down, across) = (span(mat.rows, mat.row_stride), span(mat.cols, mat.col_stride));
    [down.min(0) + across.min(0), down.max(0) + across.max(0)].map(|end| mat.place.offset + end)
}
