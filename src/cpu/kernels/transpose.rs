//! Copies that turn rows into columns.

use pulp::Arch;

use super::pieces;
use crate::cpu::{
    Element,
    plan::{COPIED_ROW, RUN},
};
use crate::engine::Mat;

/// How many pairs of matrices a copy is for, and the distances from one pair to the next.
#[derive(Clone, Copy)]
pub(in crate::cpu) struct Repeats {
    pub count: usize,
    pub dst_step: isize,
    pub src_step: isize,
}

impl Repeats {
    pub const ONCE: Self = Self { count: 1, dst_step: 0, src_step: 0 };

    #[inline(always)]
    pub(super) fn pairs<T>(
        self,
        dst: Mat<*mut T>,
        src: Mat<*mut T>,
    ) -> impl Iterator<Item = [Mat<*mut T>; 2]> {
        (0..self.count as isize).map(move |index| {
            let to = dst.moved(dst.place.wrapping_offset(index * self.dst_step));
            [to, src.moved(src.place.wrapping_offset(index * self.src_step))]
        })
    }
}

/// `dst = src`, for real matrices with any strides; fastest where one is the other's transpose.
///
/// # Safety
/// Both views must be valid at each repeat, of one shape, and apart.
pub(in crate::cpu) unsafe fn copy<T: Element>(
    arch: Arch,
    dst: Mat<*mut T>,
    src: Mat<*mut T>,
    repeats: Repeats,
) {
    let by_columns = if dst.cols == 1 || dst.rows == 1 { dst.cols == 1 } else { dst.col_stride != 1 };
    let (dst, src) = if by_columns { (dst.t(), src.t()) } else { (dst, src) };
    #[cfg(target_arch = "x86_64")]
    if !matches!(arch, Arch::Scalar) && (dst.col_stride, src.row_stride) == (1, 1) {
        // SAFETY: every level above scalar has AVX2; the caller vouches for the views.
        if unsafe { super::shuffles::transpose(&dst, &src, repeats) } {
            return;
        }
    }
    let _ = arch;
    for [dst, src] in repeats.pairs(dst, src) {
        // SAFETY: the caller vouches for the views.
        unsafe { without_shuffles(dst, src) };
    }
}

unsafe fn without_shuffles<T: Element>(dst: Mat<*mut T>, src: Mat<*mut T>) {
    if (dst.col_stride, src.col_stride) == (1, 1) && dst.cols >= COPIED_ROW {
        // SAFETY: each row is contiguous in both views.
        return (0..dst.rows)
            .for_each(|i| unsafe { dst.at(i, 0).copy_from_nonoverlapping(src.at(i, 0), dst.cols) });
    }
    // The longer side goes in the inner loop.
    let (dst, src) = if dst.cols < dst.rows.min(COPIED_ROW) { (dst.t(), src.t()) } else { (dst, src) };
    for cols in pieces(0..dst.cols, RUN) {
        for i in 0..dst.rows {
            // SAFETY: the entry is in both views.
            cols.clone().for_each(|j| unsafe { dst.at(i, j).write(*src.at(i, j)) });
        }
    }
}

/// `dst = src` or `dst = −src` in the band of `dst`, an entry at a time.
///
/// # Safety
/// Both views must be valid, and of one shape.
pub(in crate::cpu) unsafe fn copy_band<T: Element>(dst: Mat<*mut T>, src: Mat<*mut T>, negates: bool) {
    for i in 0..dst.rows {
        for j in dst.band.columns(i..i + 1, dst.cols) {
            // SAFETY: the entry is in both views.
            unsafe { dst.at(i, j).write(if negates { -*src.at(i, j) } else { *src.at(i, j) }) };
        }
    }
}
