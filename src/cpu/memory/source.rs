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

impl<'a, T: Element> Source<'a, T> {
    /// As [`new`](Self::new), for a layout that starts at `offset` and is checked to stay in `storage`.
    #[cfg(any(feature = "flex", test))]
    pub fn within(call: &str, storage: &'a [T], offset: usize, shape: &[usize], strides: &[isize]) -> Self {
        let spans = shape.iter().zip(strides).map(|(&len, &stride)| (len as i128 - 1) * stride as i128);
        let (least, most) = spans.fold((offset as i128, offset as i128), |(least, most), span| {
            (least.saturating_add(span.min(0)), most.saturating_add(span.max(0)))
        });
        let is_inside = shape.contains(&0) || (least >= 0 && most < storage.len() as i128);
        assert!(
            is_inside && shape.len() == strides.len(),
            "{call}: got a tensor of shape {shape:?}, strides {strides:?} and offset {offset}, but its storage has {} elements",
            storage.len()
        );
        // SAFETY: the lowest and the highest index are in the storage, which the result borrows.
        unsafe { Self::new(call, storage.as_ptr().wrapping_add(offset), shape, strides) }
    }

    /// Views a strided tensor of rank 2 or more, or copies it if its batch axes do not merge.
    ///
    /// # Safety
    /// Every index in `shape` must be readable and unchanged for the lifetime of the result.
    pub unsafe fn new(call: &str, first: *const T, shape: &[usize], strides: &[isize]) -> Self {
        let axes = shape.len() - 2;
        let batch = shape[..axes].iter().fold(1usize, |count, &len| count.saturating_mul(len));
        let lengths = [batch, shape[axes], shape[axes + 1]];
        // An axis that is never stepped along may have any stride, which offsets must not be made from.
        let stride = |axis: usize| match strides[axis] {
            _ if lengths.contains(&0) => 0,
            wild if shape[axis] == 1 && wild.unsigned_abs() > i32::MAX as usize / 4 => 1,
            stride => stride,
        };
        let batch_stride = crate::engine::batch_stride(&shape[..axes], &strides[..axes]);
        match batch_stride {
            Some(batch_stride) => {
                let strides = [batch_stride, stride(axes), stride(axes + 1)];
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
