//! Copies that turn rows into columns.

use pulp::Arch;

use super::pieces;
use crate::cpu::{
    Element,
    plan::{COPIED_ROW, RUN},
};
use crate::engine::Mat;

/// `dst = src`, for real matrices with any strides; fastest where one is the other's transpose.
///
/// # Safety
/// Both views must be valid, of one shape, and apart.
pub(in crate::cpu) unsafe fn copy<T: Element>(arch: Arch, dst: Mat<*mut T>, src: Mat<*mut T>) {
    let by_columns = if dst.cols == 1 || dst.rows == 1 { dst.cols == 1 } else { dst.col_stride != 1 };
    let (dst, src) = if by_columns { (dst.t(), src.t()) } else { (dst, src) };
    #[cfg(target_arch = "x86_64")]
    if !matches!(arch, Arch::Scalar) && (dst.col_stride, src.row_stride) == (1, 1) {
        // SAFETY: every level above scalar has AVX2; the caller vouches for the views.
        if unsafe { super::shuffles::transpose(&dst, &src) } {
            return;
        }
    }
    let _ = arch;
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
