//! What the two CPU backends share: from strided tensors to the CPU engine and back.

use core::mem::MaybeUninit;

use burn::backend::TensorMetadata;
use burn::tensor::{Element as BurnElement, Shape, TensorData};
use burn_std::{AccessError, AccessPolicy, AllocationController, AllocationProperty, Bytes};

use crate::cpu::pool::{Block, prefer_huge_pages};
use crate::cpu::{self, Element, Source};
use crate::ops::Operation;

/// Smaller results are left to the allocator, which keeps such blocks by itself.
const POOLED_FROM_BYTES: usize = 64 << 10;

/// Runs `operation` on `tensors`, whose memory `view` describes. With `pooled`, the backend can
/// take results in memory that is not a `Vec`'s without copying them.
pub(super) fn execute<'a, P: TensorMetadata, T: Element + BurnElement>(
    operation: Operation,
    tensors: &'a [P],
    pooled: bool,
    view: impl Fn(&'a P) -> Source<'a, T>,
    tensor: impl Fn(TensorData) -> P,
) -> Vec<P> {
    let shapes = operation.shapes(tensors.iter().map(P::shape));
    let len = |shape: Shape| shape.iter().try_fold(1usize, |len, &side| len.checked_mul(side));
    let buffer =
        |shape| Buffer::<T>::new(len(shape).expect("burn-qr: a result is larger than memory"), pooled);
    let mut results: Vec<_> = shapes.results().map(buffer).collect();
    let (sources, room) =
        (tensors.iter().map(view).collect(), results.iter_mut().map(Buffer::room).collect());
    cpu::execute(pulp::Arch::new(), operation, shapes.batch(), &shapes.dims, sources, room);
    let mut finished = Vec::with_capacity(results.len());
    for (buffer, shape) in results.into_iter().zip(shapes.results()) {
        // SAFETY: the pass has written every entry.
        finished.push(tensor(TensorData::from_bytes(unsafe { buffer.into_bytes() }, shape, T::dtype())));
    }
    finished
}

/// Room for a result, and its number of elements.
enum Buffer<T> {
    Plain(Vec<T>, usize),
    Pooled(Block, usize),
}

impl<T: Element> Buffer<T> {
    fn new(len: usize, pooled: bool) -> Self {
        let bytes = len.checked_mul(size_of::<T>()).expect("burn-qr: a result is larger than memory");
        if pooled && bytes >= POOLED_FROM_BYTES {
            return Self::Pooled(Block::new(bytes), len);
        }
        let mut values = Vec::<T>::with_capacity(len);
        prefer_huge_pages(values.as_mut_ptr().cast(), bytes);
        Self::Plain(values, len)
    }

    fn room(&mut self) -> &mut [MaybeUninit<T>] {
        match self {
            Self::Plain(values, len) => &mut values.spare_capacity_mut()[..*len],
            // SAFETY: the block is aligned, and was made for this many elements.
            Self::Pooled(block, len) => unsafe {
                core::slice::from_raw_parts_mut(block.as_mut_ptr().cast(), *len)
            },
        }
    }

    /// # Safety
    /// Every element must have been written.
    unsafe fn into_bytes(self) -> Bytes {
        // SAFETY: passed on to the caller.
        unsafe {
            match self {
                Self::Plain(mut values, len) => {
                    values.set_len(len);
                    Bytes::from_elems(values)
                }
                Self::Pooled(block, len) => Bytes::from_controller(Box::new(block), len * size_of::<T>()),
            }
        }
    }
}

impl AllocationController for Block {
    fn alloc_align(&self) -> usize {
        // Burn copies with this alignment, and allows no more than that of a u128.
        align_of::<u128>()
    }

    fn property(&self) -> AllocationProperty {
        AllocationProperty::Other
    }

    fn memory(&self, _: AccessPolicy) -> Result<&[MaybeUninit<u8>], AccessError> {
        // SAFETY: these are the block's own bytes.
        Ok(unsafe { core::slice::from_raw_parts(self.as_ptr().cast(), self.len()) })
    }

    unsafe fn memory_mut(&mut self, _: AccessPolicy) -> Result<&mut [MaybeUninit<u8>], AccessError> {
        // SAFETY: these are the block's own bytes, which the caller leaves initialised.
        Ok(unsafe { core::slice::from_raw_parts_mut(self.as_mut_ptr().cast(), self.len()) })
    }
}
