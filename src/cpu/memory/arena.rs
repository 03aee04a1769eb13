//! Scratch space.

use super::pool::{Block, CACHE_LINE};

const SMALLEST_CHUNK: usize = 1 << 20;

/// A stack of scratch buffers. Its bytes are initialised, to nothing in particular.
#[derive(Default)]
pub(in crate::cpu) struct Arena {
    chunks: Vec<Block>,
    pub top: Top,
}

/// The first free byte of an arena. Putting back an earlier one frees what was taken since.
#[derive(Clone, Copy, Default)]
pub(in crate::cpu) struct Top {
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
