//! Addresses and scratch space.

use super::pool::{Block, CACHE_LINE};
use crate::engine::{Mat, Place};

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

/// A matrix in memory, with strides in scalars.
pub(super) type View<T> = Mat<Ptr<T>>;

const SMALLEST_CHUNK: usize = 1 << 20;

/// A stack of scratch buffers. Its bytes are initialised, to nothing in particular.
#[derive(Default)]
pub(super) struct Arena {
    chunks: Vec<Block>,
    pub top: Top,
}

/// The first free byte of an arena. Putting back an earlier one frees what was taken since.
#[derive(Clone, Copy, Default)]
pub(super) struct Top {
    chunk: usize,
    used: usize,
}

impl Arena {
    /// Room for `len` elements, starting on a cache line.
    pub fn take<T>(&mut self, len: usize) -> *mut T {
        let bytes = (len * size_of::<T>()).next_multiple_of(CACHE_LINE);
        loop {
            if self.top.chunk == self.chunks.len() {
                self.chunks.push(Block::new(bytes.max(SMALLEST_CHUNK)));
            }
            let chunk = &mut self.chunks[self.top.chunk];
            let start = self.top.used;
            if start + bytes <= chunk.len() {
                self.top.used += bytes;
                return chunk.as_mut_ptr().wrapping_add(start).cast();
            }
            self.top = Top { chunk: self.top.chunk + 1, used: 0 };
        }
    }
}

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
