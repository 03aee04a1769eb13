//! Scratch space.

use super::debug::under_memory_checker;
use super::pool::{CACHE_LINE, PooledBlock};
use crate::ops::checked_bytes;

const SMALLEST_CHUNK: usize = 1 << 20;

/// A stack of scratch buffers. Its bytes are initialised, to nothing in particular.
pub(in crate::cpu) struct Arena {
    /// Named if memory runs out.
    call: &'static str,
    chunks: Vec<PooledBlock>,
    pub top: Top,
}

/// The first free byte of an arena. Putting back an earlier one frees what was taken since.
#[derive(Clone, Copy, Default)]
pub(in crate::cpu) struct Top {
    chunk: usize,
    used: usize,
}

impl Arena {
    pub fn new(call: &'static str) -> Self {
        Self { call, chunks: Vec::new(), top: Top::default() }
    }

    /// Room for `count` times `len` elements, starting on a cache line.
    pub fn take<T>(&mut self, count: usize, len: usize) -> *mut T {
        let bytes = checked_bytes(self.call, &[count, len, size_of::<T>()]);
        if under_memory_checker() {
            self.chunks.truncate(self.top.chunk);
            self.chunks.push(PooledBlock::new(self.call, bytes));
            self.top.chunk += 1;
            return self.chunks[self.top.chunk - 1].start().cast();
        }
        let bytes = bytes.next_multiple_of(CACHE_LINE);
        loop {
            if self.top.chunk == self.chunks.len() {
                self.chunks.push(PooledBlock::new(self.call, bytes.max(SMALLEST_CHUNK)));
            }
            let chunk = &self.chunks[self.top.chunk];
            let start = self.top.used;
            if bytes <= chunk.len() - start {
                self.top.used += bytes;
                return chunk.start().wrapping_add(start).cast();
            }
            self.top = Top { chunk: self.top.chunk + 1, used: 0 };
        }
    }
}
