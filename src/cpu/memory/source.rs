//! An operand in the caller's memory.

use core::marker::PhantomData;

use super::pool::reserved;
use crate::cpu::Element;
use crate::ops::checked_bytes;

/// A batch of real matrices, with one stride between them.
pub(crate) struct Source<'a, T> {
    pub(in crate::cpu) first: *const T,
    /// Between matrices, rows and columns.
    pub(in crate::cpu) strides: [isize; 3],
    lengths: [usize; 3],
    /// Holds the entries if they had to be copied.
    _copy: Vec<T>,
    _borrow: PhantomData<&'a [T]>,
}

impl<T: Element> Source<'_, T> {
    /// Views a strided tensor of rank 2 or more, or copies it if its batch axes do not merge.
    ///
    /// # Safety
    /// Every index in `shape` must be readable and unchanged for the lifetime of the result.
    pub unsafe fn new(call: &str, first: *const T, shape: &[usize], strides: &[isize]) -> Self {
        let axes = shape.len() - 2;
        let batch = shape[..axes].iter().fold(1usize, |count, &len| count.saturating_mul(len));
        let lengths = [batch, shape[axes], shape[axes + 1]];
        let batch_stride = crate::engine::batch_stride(&shape[..axes], &strides[..axes]);
        match batch_stride {
            Some(stride) => {
                let strides = [stride, strides[axes], strides[axes + 1]];
                Self { first, strides, lengths, _copy: Vec::new(), _borrow: PhantomData }
            }
            // SAFETY: the caller vouches for the indices of `shape`.
            None => unsafe { Self::copy_of(call, first, shape, strides, lengths) },
        }
    }

    /// The same entries, contiguous.
    pub(in crate::cpu) fn into_contiguous(self, call: &str) -> Self {
        // SAFETY: `new` was promised these indices.
        unsafe { Self::copy_of(call, self.first, &self.lengths, &self.strides, self.lengths) }
    }

    unsafe fn copy_of(
        call: &str,
        first: *const T,
        shape: &[usize],
        strides: &[isize],
        lengths: [usize; 3],
    ) -> Self {
        unsafe fn append<T: Copy>(to: &mut Vec<T>, from: *const T, shape: &[usize], strides: &[isize]) {
            let places = (0..shape[0]).map(|i| from.wrapping_offset(i as isize * strides[0]));
            // SAFETY: these are the indices of `shape`, which the caller vouches for.
            unsafe {
                if shape.len() == 1 {
                    to.extend(places.map(|place| *place));
                } else {
                    places.for_each(|place| append(to, place, &shape[1..], &strides[1..]));
                }
            }
        }
        let len = checked_bytes(call, &[lengths[0], lengths[1], lengths[2], size_of::<T>()]) / size_of::<T>();
        let mut copy = reserved(call, len);
        if len > 0 {
            // SAFETY: the caller vouches for the indices of `shape`.
            unsafe { append(&mut copy, first, shape, strides) };
        }
        let strides = [lengths[1].wrapping_mul(lengths[2]), lengths[2], 1].map(|stride| stride as isize);
        Self { first: copy.as_ptr(), strides, lengths, _copy: copy, _borrow: PhantomData }
    }
}
