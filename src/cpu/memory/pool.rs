//! Blocks of memory that are used again.
//!
//! An allocator tends to hand large blocks back to the system, and faulting them in again can cost
//! more than a factorisation. So scratch and large results return here when they are dropped.

use std::sync::{Mutex, MutexGuard, PoisonError};

pub(in crate::cpu) const CACHE_LINE: usize = 64;
/// The most that is kept unused, in bytes and in blocks. The oldest go first.
const KEPT_BYTES: usize = 256 << 20;
const KEPT_BLOCKS: usize = 256;

fn spare() -> MutexGuard<'static, Vec<Vec<u8>>> {
    static SPARE: Mutex<Vec<Vec<u8>>> = Mutex::new(Vec::new());
    SPARE.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Bytes that start on a cache line. They are initialised, to nothing in particular.
pub(crate) struct Block(Vec<u8>);

impl Block {
    /// At least `len` bytes, and at most a quarter more.
    pub fn new(len: usize) -> Self {
        let (len, mut spare) = (len + CACHE_LINE, spare());
        // The newest is the likeliest to be in cache.
        if let Some(index) = spare.iter().rposition(|block| (len..=len + len / 4).contains(&block.len())) {
            return Self(spare.remove(index));
        }
        drop(spare);
        let mut fresh = vec![0; len];
        prefer_huge_pages(fresh.as_mut_ptr(), len);
        Self(fresh)
    }

    fn skipped(&self) -> usize {
        self.0.as_ptr().addr().wrapping_neg() % CACHE_LINE
    }

    pub fn len(&self) -> usize {
        self.0.len() - CACHE_LINE
    }

    pub fn as_ptr(&self) -> *const u8 {
        self.0.as_ptr().wrapping_add(self.skipped())
    }

    pub fn as_mut_ptr(&mut self) -> *mut u8 {
        self.0.as_mut_ptr().wrapping_add(self.skipped())
    }
}

impl Drop for Block {
    fn drop(&mut self) {
        if self.0.len() <= KEPT_BYTES {
            let mut spare = spare();
            spare.push(core::mem::take(&mut self.0));
            while spare.len() > KEPT_BLOCKS || spare.iter().map(Vec::len).sum::<usize>() > KEPT_BYTES {
                spare.remove(0);
            }
        }
    }
}

/// Asks for a fresh allocation to be faulted in by large pages.
pub(crate) fn prefer_huge_pages(start: *mut u8, bytes: usize) {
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
