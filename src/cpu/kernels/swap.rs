//! Swapping rows, each matrix of a group by its own list.

use pulp::Simd;

use super::{Kernel, Mode};
use crate::cpu::memory::View;
use crate::cpu::simd::{Element, Pack, Vector};
use crate::engine::Place;

/// Swaps row j of `mat` with row `swaps[j]`, for each j in turn. That is never an earlier row.
/// `swaps` has no more columns than `mat` has rows.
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
    unsafe fn run<S: Simd, const C: bool>(&self, simd: S, mode: Mode) {
        let Self { mat, swaps, is_reversed } = *self;
        for step in 0..swaps.cols {
            let j = if is_reversed { swaps.cols - 1 - step } else { step };
            if mode != Mode::Dense && mat.rows < Vector::<T, S>::LANES {
                for offset in mode.vectors::<T, S>() {
                    // SAFETY: `j` is a column of the swaps and a row of the matrix, and an entry has this vector.
                    unsafe {
                        let others = Pack::<T, S, false>::load(simd, swaps.at(0, j).advance(offset)).re;
                        swap_by_selection::<T, S, C>(simd, &mat, offset, j, others);
                    }
                }
                continue;
            }
            for lane in 0..mode.width() as isize {
                // SAFETY: `j` is a column of the swaps and a row of the matrix, and an entry has this lane.
                unsafe { swap_in_lane::<T, C>(&mat, lane, j, *swaps.at(0, j).re.offset(lane)) };
            }
        }
    }
}

/// In one vector of a group, swaps `row` with each lane's own later row among the `others`. `mat` must have that
/// vector and `row`.
#[inline(always)]
pub(super) unsafe fn swap_by_selection<T: Element, S: Simd, const C: bool>(
    simd: S,
    mat: &View<T>,
    offset: isize,
    row: usize,
    others: Vector<T, S>,
) {
    for col in 0..mat.cols {
        // SAFETY: all are entries of `mat`.
        unsafe {
            let top = Pack::<T, S, C>::load(simd, mat.at(row, col).advance(offset));
            let mut chosen = top;
            for other in row + 1..mat.rows {
                let (place, number) =
                    (mat.at(other, col).advance(offset), Vector::constant(simd, other as f64));
                let entry = Pack::load(simd, place);
                chosen = entry.where_equal(others, number, chosen);
                top.where_equal(others, number, entry).store(place);
            }
            chosen.store(mat.at(row, col).advance(offset));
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
