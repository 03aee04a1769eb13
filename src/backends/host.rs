//! What the two CPU backends share: from strided tensors to the CPU engine and back.

use core::mem::MaybeUninit;

use burn::backend::TensorMetadata;
use burn::tensor::{Element as BurnElement, TensorData};
use burn_std::{AccessError, AccessPolicy, AllocationController, AllocationProperty, Bytes};

use crate::cpu::pool::{PooledBlock, reserved};
use crate::cpu::{self, Element, Source};
use crate::ops::{Operation, checked_bytes};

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
    let one_type = tensors.iter().all(|tensor| tensor.dtype() == T::dtype());
    assert!(one_type, "burn-qr: the operands of {operation:?} are not all f32 or all f64");
    let buffer = |&dims: &[usize; 2]| Buffer::<T>::new(operation.call, shapes.batch(), dims, pooled);
    let each_part = |dims| core::iter::repeat_n(dims, operation.parts());
    let mut results: Vec<_> =
        shapes.dims[operation.given.len()..].iter().flat_map(each_part).map(buffer).collect();
    let (sources, room) =
        (tensors.iter().map(view).collect(), results.iter_mut().map(Buffer::room).collect());
    cpu::execute(cpu::best_level(), operation, shapes.batch(), &shapes.dims, sources, room);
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
    Pooled(PooledBlock, usize),
}

impl<T: Element> Buffer<T> {
    fn new(call: &str, batch: usize, [rows, cols]: [usize; 2], pooled: bool) -> Self {
        let bytes = checked_bytes(call, &[batch, rows, cols, size_of::<T>()]);
        let len = bytes / size_of::<T>();
        if pooled && bytes >= POOLED_FROM_BYTES {
            Self::Pooled(PooledBlock::new(call, bytes), len)
        } else {
            Self::Plain(reserved(call, len), len)
        }
    }

    fn room(&mut self) -> &mut [MaybeUninit<T>] {
        match self {
            Self::Plain(values, len) => &mut values.spare_capacity_mut()[..*len],
            // SAFETY: the block is aligned, and was made for this many elements.
            Self::Pooled(block, len) => unsafe {
                core::slice::from_raw_parts_mut(block.start().cast(), *len)
            },
        }
    }

    /// # Safety
    /// Every element must have been written.
    unsafe fn into_bytes(self) -> Bytes {
        // SAFETY: the room was made for `len` elements, and the caller has written them.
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

impl AllocationController for PooledBlock {
    fn alloc_align(&self) -> usize {
        // Burn copies with this alignment, and allows no more than that of a u128.
        align_of::<u128>()
    }

    fn property(&self) -> AllocationProperty {
        AllocationProperty::Other
    }

    fn memory(&self, _: AccessPolicy) -> Result<&[MaybeUninit<u8>], AccessError> {
        // SAFETY: these are the block's own bytes.
        Ok(unsafe { core::slice::from_raw_parts(self.start().cast(), self.len()) })
    }

    unsafe fn memory_mut(&mut self, _: AccessPolicy) -> Result<&mut [MaybeUninit<u8>], AccessError> {
        // SAFETY: these are the block's own bytes, which the caller leaves initialised.
        Ok(unsafe { core::slice::from_raw_parts_mut(self.start().cast(), self.len()) })
    }
}
