//! Copies that turn rows into columns.

use pulp::Arch;

use super::pieces;
use crate::cpu::Element;
use crate::engine::Mat;

/// Tiles are walked in blocks this long each way, so that both sides use whole cache lines.
const BLOCK: usize = 32;

/// `dst = src`, for real matrices with any strides; fastest where one is the other's transpose.
///
/// # Safety
/// Both views must be valid, of one shape, and apart.
pub(in crate::cpu) unsafe fn copy<T: Element>(arch: Arch, dst: Mat<*mut T>, src: Mat<*mut T>) {
    let by_columns = if dst.cols == 1 || dst.rows == 1 { dst.cols == 1 } else { dst.col_stride != 1 };
    let (dst, src) = if by_columns { (dst.t(), src.t()) } else { (dst, src) };
    #[cfg(target_arch = "x86_64")]
    if !matches!(arch, Arch::Scalar)
        && (dst.col_stride, src.row_stride) == (1, 1)
        && dst.rows.min(dst.cols) >= avx::tile::<T>()
    {
        // SAFETY: every level above scalar has AVX; the caller vouches for the views.
        return unsafe { avx::transpose(dst, src) };
    }
    #[cfg(target_arch = "x86_64")]
    if !matches!(arch, Arch::Scalar) && (dst.col_stride, src.row_stride) == (1, 1) {
        // SAFETY: every level above scalar has AVX2; the caller vouches for the views.
        if unsafe { avx::thin(dst, src) } {
            return;
        }
    }
    let _ = arch;
    if (dst.col_stride, src.col_stride) == (1, 1) && dst.cols >= 8 {
        // SAFETY: each row is contiguous in both views.
        return (0..dst.rows)
            .for_each(|i| unsafe { dst.at(i, 0).copy_from_nonoverlapping(src.at(i, 0), dst.cols) });
    }
    // The longer side goes in the inner loop.
    let (dst, src) = if dst.cols < dst.rows.min(8) { (dst.t(), src.t()) } else { (dst, src) };
    for cols in pieces(0..dst.cols, 8 * BLOCK) {
        for i in 0..dst.rows {
            // SAFETY: the entry is in both views.
            cols.clone().for_each(|j| unsafe { dst.at(i, j).write(*src.at(i, j)) });
        }
    }
}

#[cfg(target_arch = "x86_64")]
mod avx {
    use core::arch::x86_64::*;

    use super::{BLOCK, Mat, pieces};
    use crate::cpu::memory::prefetch;

    pub const fn tile<T>() -> usize {
        32 / size_of::<T>()
    }

    /// Needs contiguous rows in `dst`, contiguous columns in `src`, and room for one tile.
    #[target_feature(enable = "avx")]
    pub unsafe fn transpose<T>(dst: Mat<*mut T>, src: Mat<*mut T>) {
        let tile = tile::<T>();
        for cols in pieces(0..dst.cols, BLOCK) {
            for i in pieces(0..dst.rows, tile) {
                for j in pieces(cols.clone(), tile) {
                    // A ragged tile moves back, and copies some entries twice.
                    let (i, j) = (i.end - tile, j.end - tile);
                    let (to, from) = (dst.at(i, j), src.at(i, j));
                    if i.is_multiple_of(2 * tile) {
                        (j..j + tile).for_each(|j| prefetch(src.at(i, j + BLOCK)));
                    }
                    // SAFETY: the tile is inside both views.
                    unsafe {
                        if tile == 8 {
                            singles(to.cast(), dst.row_stride, from.cast(), src.col_stride);
                        } else {
                            doubles(to.cast(), dst.row_stride, from.cast(), src.col_stride);
                        }
                    }
                }
            }
        }
    }

    /// Does the copy if one side holds short rows or columns end to end. With their length a
    /// constant, the compiler turns the loop into shuffles.
    #[target_feature(enable = "avx2")]
    pub unsafe fn thin<T: Copy>(dst: Mat<*mut T>, src: Mat<*mut T>) -> bool {
        macro_rules! lengths {
            ($($n:literal)+) => {$(
                if dst.rows == $n && src.col_stride == $n {
                    for j in 0..dst.cols {
                        // SAFETY: the entry is in both views.
                        (0..$n).for_each(|i| unsafe { dst.at(i, 0).add(j).write(*src.place.add(j * $n + i)) });
                    }
                    return true;
                } else if dst.cols == $n && dst.row_stride == $n {
                    for i in 0..dst.rows {
                        // SAFETY: the entry is in both views.
                        (0..$n).for_each(|j| unsafe { dst.place.add(i * $n + j).write(*src.at(0, j).add(i)) });
                    }
                    return true;
                }
            )+};
        }
        lengths!(2 3 4);
        false
    }

    #[inline]
    #[target_feature(enable = "avx")]
    unsafe fn singles(to: *mut f32, to_stride: isize, from: *const f32, from_stride: isize) {
        for half in [0, 4] {
            // SAFETY: the caller vouches for an 8×8 tile on both sides.
            unsafe {
                let pair = |i: isize| {
                    _mm256_loadu2_m128(
                        from.offset((i + 4) * from_stride + half),
                        from.offset(i * from_stride + half),
                    )
                };
                let (a, b, c, d) = (pair(0), pair(1), pair(2), pair(3));
                let (ab_low, ab_high) = (_mm256_unpacklo_ps(a, b), _mm256_unpackhi_ps(a, b));
                let (cd_low, cd_high) = (_mm256_unpacklo_ps(c, d), _mm256_unpackhi_ps(c, d));
                let store = |i: isize, row| _mm256_storeu_ps(to.offset((half + i) * to_stride), row);
                store(0, _mm256_shuffle_ps::<0x44>(ab_low, cd_low));
                store(1, _mm256_shuffle_ps::<0xee>(ab_low, cd_low));
                store(2, _mm256_shuffle_ps::<0x44>(ab_high, cd_high));
                store(3, _mm256_shuffle_ps::<0xee>(ab_high, cd_high));
            }
        }
    }

    #[inline]
    #[target_feature(enable = "avx")]
    unsafe fn doubles(to: *mut f64, to_stride: isize, from: *const f64, from_stride: isize) {
        for half in [0, 2] {
            // SAFETY: the caller vouches for a 4×4 tile on both sides.
            unsafe {
                let pair = |i: isize| {
                    _mm256_loadu2_m128d(
                        from.offset((i + 2) * from_stride + half),
                        from.offset(i * from_stride + half),
                    )
                };
                let (a, b) = (pair(0), pair(1));
                _mm256_storeu_pd(to.offset(half * to_stride), _mm256_unpacklo_pd(a, b));
                _mm256_storeu_pd(to.offset((half + 1) * to_stride), _mm256_unpackhi_pd(a, b));
            }
        }
    }
}
