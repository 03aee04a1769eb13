//! Addresses, operands in the caller's memory, and memory of our own.

mod arena;
pub(crate) mod debug;
pub(crate) mod pool;
mod source;

pub(super) use arena::{Arena, Top};
pub(crate) use source::Source;

use crate::engine::{Mat, Place, Pointer};

/// The address of a real or complex number; a real one has `im == re`, and never uses it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Ptr<T> {
    pub re: *mut T,
    pub im: *mut T,
}

// SAFETY: an address alone gives no access. Threads that share one write disjoint blocks.
unsafe impl<T: Send> Send for Ptr<T> {}
// SAFETY: as above.
unsafe impl<T: Sync> Sync for Ptr<T> {}

impl<T: Copy> Place for Ptr<T> {
    #[inline(always)]
    fn advance(self, distance: isize) -> Self {
        Self { re: self.re.wrapping_offset(distance), im: self.im.wrapping_offset(distance) }
    }
}

impl<T> Place for *mut T {
    #[inline(always)]
    fn advance(self, distance: isize) -> Self {
        self.wrapping_offset(distance)
    }
}

impl<T: Copy> Pointer for Ptr<T> {}
impl<T> Pointer for *mut T {}

/// A matrix in memory, with strides in scalars.
pub(super) type View<T> = Mat<Ptr<T>>;

/// Asks for the cache line at `place`, which need not be valid.
#[inline(always)]
pub(super) fn prefetch<T>(place: *mut T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults, and every x86-64 has it.
    unsafe {
        core::arch::x86_64::_mm_prefetch::<{ core::arch::x86_64::_MM_HINT_T0 }>(place.cast());
    }
    let _ = place;
}
