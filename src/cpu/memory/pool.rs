//! Blocks of memory that are used again.
//!
//! An allocator tends to hand large blocks back to the system, and faulting them in again can cost
//! more than a factorisation. So scratch and large results return here when they are dropped.

use std::alloc::{self, Layout};
use std::ptr::NonNull;
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::debug::under_memory_checker;
use crate::ops::out_of_memory;

pub(in crate::cpu) const CACHE_LINE: usize = 64;
/// The most that is kept unused, in bytes and in blocks. The oldest go first.
const KEPT_BYTES: usize = 256 << 20;
const KEPT_BLOCKS: usize = 256;

fn spare() -> MutexGuard<'static, Vec<Memory>> {
    static SPARE: Mutex<Vec<Memory>> = Mutex::new(Vec::new());
    SPARE.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Frees every block that is not in use, and returns their bytes.
pub(crate) fn release() -> usize {
    let blocks = core::mem::take(&mut *spare());
    blocks.iter().map(|memory| memory.len).sum()
}

/// An allocation that has `len` bytes from its first cache line on.
struct Memory {
    start: NonNull<u8>,
    layout: Layout,
    len: usize,
}

// SAFETY: it owns its bytes, as a `Vec<u8>` does.
unsafe impl Send for Memory {}
// SAFETY: as above.
unsafe impl Sync for Memory {}

impl Memory {
    fn new(len: usize) -> Option<Self> {
        // Zeroed pages cost nothing only at the allocator's own alignment, so the start is skipped to.
        let (size, align, allocate): (_, _, unsafe fn(Layout) -> *mut u8) = if under_memory_checker() {
            (len.max(1), CACHE_LINE, alloc::alloc)
        } else {
            (len.checked_add(CACHE_LINE)?, 1, alloc::alloc_zeroed)
        };
        let layout = Layout::from_size_align(size, align).ok()?;
        // SAFETY: the size is not zero.
        let start = NonNull::new(unsafe { allocate(layout) })?;
        prefer_huge_pages(start.as_ptr(), size);
        Some(Self { start, layout, len })
    }
}

impl Drop for Memory {
    fn drop(&mut self) {
        // SAFETY: `new` allocated it with this layout.
        unsafe { alloc::dealloc(self.start.as_ptr(), self.layout) }
    }
}

/// Bytes that start on a cache line. They are initialised, to nothing in particular.
pub(crate) struct PooledBlock(Option<Memory>);

impl PooledBlock {
    /// At least `len` bytes, and at most a quarter more. A failure is a panic that names `call`.
    pub fn new(call: &str, len: usize) -> Self {
        let (sizes, mut kept) = (len..=len.saturating_add(len / 4), spare());
        // The newest is the likeliest to be in cache.
        if let Some(index) = kept.iter().rposition(|memory| sizes.contains(&memory.len)) {
            return Self(Some(kept.remove(index)));
        }
        drop(kept);
        let after_freeing = || {
            release();
            Memory::new(len)
        };
        Self(Some(Memory::new(len).or_else(after_freeing).unwrap_or_else(|| out_of_memory(call, &[len]))))
    }

    fn memory(&self) -> &Memory {
        self.0.as_ref().expect("it is there until the block is dropped")
    }

    pub fn len(&self) -> usize {
        self.memory().len
    }

    pub fn start(&self) -> *mut u8 {
        let start = self.memory().start.as_ptr();
        start.wrapping_add(start.addr().wrapping_neg() % CACHE_LINE)
    }
}

impl Drop for PooledBlock {
    fn drop(&mut self) {
        if self.len() <= KEPT_BYTES && !under_memory_checker() {
            let mut spare = spare();
            spare.extend(self.0.take());
            while spare.len() > KEPT_BLOCKS
                || spare.iter().map(|memory| memory.len).sum::<usize>() > KEPT_BYTES
            {
                spare.remove(0);
            }
        }
    }
}

/// An empty vector with room for `len` elements. A failure is a panic that names `call`.
pub(crate) fn reserved<T>(call: &str, len: usize) -> Vec<T> {
    let mut values = Vec::<T>::new();
    values.try_reserve_exact(len).unwrap_or_else(|_| out_of_memory(call, &[len, size_of::<T>()]));
    prefer_huge_pages(values.as_mut_ptr().cast(), len * size_of::<T>());
    values
}

/// Asks for a fresh allocation to be faulted in by large pages.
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
