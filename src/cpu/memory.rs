//! Addresses, scratch space and fresh result buffers.

use std::cell::RefCell;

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

pub(super) const CACHE_LINE: usize = 64;
const SMALLEST_CHUNK: usize = 256 << 10;
/// A thread keeps this much scratch between calls, which spares later ones the page faults.
const KEPT_BYTES: usize = 128 << 20;

thread_local! {
    static SPARE_CHUNKS: RefCell<Vec<Vec<u8>>> = const { RefCell::new(Vec::new()) };
}

/// A stack of scratch buffers. Its bytes are initialised, to nothing in particular.
#[derive(Default)]
pub(super) struct Arena {
    chunks: Vec<Vec<u8>>,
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
                self.chunks.push(chunk(bytes + CACHE_LINE));
            }
            let chunk = &mut self.chunks[self.top.chunk];
            let start = chunk.as_ptr().addr().wrapping_neg() % CACHE_LINE + self.top.used;
            if start + bytes <= chunk.len() {
                self.top.used += bytes;
                return chunk.as_mut_ptr().wrapping_add(start).cast();
            }
            self.top = Top { chunk: self.top.chunk + 1, used: 0 };
        }
    }
}

impl Drop for Arena {
    fn drop(&mut self) {
        // During a thread's teardown the list may be gone; the chunks are then simply freed.
        let _ = SPARE_CHUNKS.try_with(|spare| {
            let mut spare = spare.borrow_mut();
            spare.extend(self.chunks.drain(..).filter(|chunk| chunk.len() <= KEPT_BYTES));
            while spare.iter().map(Vec::len).sum::<usize>() > KEPT_BYTES {
                spare.remove(0);
            }
        });
    }
}

/// The smallest spare chunk that holds `bytes`, or a new one.
fn chunk(bytes: usize) -> Vec<u8> {
    let spare = SPARE_CHUNKS.try_with(|spare| {
        let mut spare = spare.borrow_mut();
        let fitting = (0..spare.len()).filter(|&i| spare[i].len() >= bytes);
        fitting.min_by_key(|&i| spare[i].len()).map(|i| spare.remove(i))
    });
    spare.ok().flatten().unwrap_or_else(|| {
        let mut fresh = vec![0; bytes.max(SMALLEST_CHUNK)];
        prefer_huge_pages(fresh.as_mut_ptr(), fresh.len());
        fresh
    })
}

/// An empty vector with room for `len` results.
pub(super) fn result_buffer<T>(len: usize) -> Vec<T> {
    let mut buffer = Vec::<T>::with_capacity(len);
    prefer_huge_pages(buffer.as_mut_ptr().cast(), len * size_of::<T>());
    buffer
}

/// Faulting a large buffer in by small pages can cost more than factoring it.
fn prefer_huge_pages(start: *mut u8, bytes: usize) {
    #[cfg(target_os = "linux")]
    {
        const HUGE_PAGE: usize = 2 << 20;
        let skipped = start.addr().wrapping_neg() % HUGE_PAGE;
        let whole = bytes.saturating_sub(skipped) / HUGE_PAGE * HUGE_PAGE;
        if whole > 0 {
            // SAFETY: the range is inside a live allocation, and the advice changes no contents.
            unsafe { libc::madvise(start.add(skipped).cast(), whole, libc::MADV_HUGEPAGE) };
        }
    }
    #[cfg(not(target_os = "linux"))]
    let _ = (start, bytes);
}
