//! Swapping rows, each matrix of a group by its own list.

use pulp::Simd;

use super::{Kernel, Mode};
use crate::cpu::{Element, memory::View};
use crate::engine::Place;

/// Swaps row j of `mat` with row `swaps[j]`, for each j in turn. `swaps` has no more columns than `mat` has rows.
pub(in crate::cpu) struct SwapRows<T> {
    pub mat: View<T>,
    pub swaps: View<T>,
    /// Whether it goes from the last swap to the first, which undoes them.
    pub is_reversed: bool,
}

impl<T: Element> Kernel for SwapRows<T> {
    type Element = T;

    fn fits(&self, _: Mode, _: usize) -> bool {
        self.swaps.rows == 1 && self.swaps.cols <= self.mat.rows
    }

    #[inline(always)]
    unsafe fn run<S: Simd, const C: bool>(&self, _: S, mode: Mode) {
        let Self { mat, swaps, is_reversed } = *self;
        for step in 0..swaps.cols {
            let j = if is_reversed { swaps.cols - 1 - step } else { step };
            for lane in 0..mode.width() as isize {
                // SAFETY: `j` is a column of the swaps and a row of the matrix, and an entry has this lane.
                unsafe { swap_in_lane::<T, C>(&mat, lane, j, *swaps.at(0, j).re.offset(lane)) };
            }
        }
    }
}

/// Swaps two rows in one lane of `mat`, which must have that lane and `row`. The other row is clamped.
#[inline(always)]
pub(super) unsafe fn swap_in_lane<T: Element, const C: bool>(
    mat: &View<T>,
    lane: isize,
    row: usize,
    other: T,
) {
    let other = other.index_under(mat.rows);
    let (here, there) = (mat.at(row, 0).advance(lane), mat.at(other, 0).advance(lane));
    for &(here, there) in &[(here.re, there.re), (here.im, there.im)][..if C { 2 } else { 1 }] {
        // SAFETY: both are rows of `mat`, and distinct rows do not overlap.
        unsafe {
            if mat.col_stride == 1 && other != row {
                core::ptr::swap_nonoverlapping(here, there, mat.cols);
                continue;
            }
            for col in 0..mat.cols as isize {
                here.offset(col * mat.col_stride).swap(there.offset(col * mat.col_stride));
            }
        }
    }
}
