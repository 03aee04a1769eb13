//! An operand in the caller's memory.

use core::marker::PhantomData;

use crate::cpu::Element;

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
    pub unsafe fn new(first: *const T, shape: &[usize], strides: &[isize]) -> Self {
        let axes = shape.len() - 2;
        let lengths = [shape[..axes].iter().product(), shape[axes], shape[axes + 1]];
        let batch_stride = crate::engine::batch_stride(&shape[..axes], &strides[..axes]);
        match batch_stride {
            Some(stride) => {
                let strides = [stride, strides[axes], strides[axes + 1]];
                Self { first, strides, lengths, _copy: Vec::new(), _borrow: PhantomData }
            }
            // SAFETY: passed on to the caller.
            None => unsafe { Self::copy_of(first, shape, strides, lengths) },
        }
    }

    /// The same entries, contiguous.
    pub(in crate::cpu) fn into_contiguous(self) -> Self {
        // SAFETY: `new` was promised these indices.
        unsafe { Self::copy_of(self.first, &self.lengths, &self.strides, self.lengths) }
    }

    unsafe fn copy_of(first: *const T, shape: &[usize], strides: &[isize], lengths: [usize; 3]) -> Self {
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
        let mut copy = Vec::with_capacity(lengths.iter().product());
        // SAFETY: passed on to the caller.
        unsafe { append(&mut copy, first, shape, strides) };
        let strides = [lengths[1] * lengths[2], lengths[2], 1].map(|stride| stride as isize);
        Self { first: copy.as_ptr(), strides, lengths, _copy: copy, _borrow: PhantomData }
    }
}
