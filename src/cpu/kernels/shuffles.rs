//! Transposition in AVX2 registers.
//!
//! Each function needs valid views of one shape, with contiguous rows in `dst` and contiguous
//! columns in `src`.

use core::arch::x86_64::*;

use super::{pieces, transpose::Repeats};
use crate::cpu::memory::prefetch;
use crate::cpu::plan::{RUN, TRANSPOSE_STRIP as STRIP};
use crate::engine::Mat;

/// The elements in a register.
const fn lanes<T>() -> usize {
    32 / size_of::<T>()
}

/// Does the copy, unless the matrix is too small for any tile.
#[target_feature(enable = "avx2")]
pub(super) unsafe fn transpose<T: Copy>(dst: &Mat<*mut T>, src: &Mat<*mut T>, repeats: Repeats) -> bool {
    let (whole, half) = (lanes::<T>(), lanes::<T>() / 2);
    // What tiles of this shape copy, with the overlap of the ragged ones.
    let copied = |rows, cols| {
        let fits = dst.rows >= rows && dst.cols >= cols;
        if fits { dst.rows.next_multiple_of(rows) * dst.cols.next_multiple_of(cols) } else { usize::MAX }
    };
    let (flat, upright) = (copied(half, whole), copied(whole, half));
    // SAFETY: the views are as the module asks, and the matrix has room for the tile that is chosen.
    unsafe {
        let mut pairs = repeats.pairs(*dst, *src);
        if dst.rows.min(dst.cols) >= STRIP {
            pairs.for_each(|[dst, src]| by_strips(&dst, &src));
        } else if upright < flat {
            along_long_side::<T, true>(dst, src, repeats);
        } else if flat < usize::MAX {
            along_long_side::<T, false>(dst, src, repeats);
        } else {
            return pairs.all(|[dst, src]| interleaved(dst, src));
        }
    }
    true
}

#[target_feature(enable = "avx2")]
unsafe fn by_strips<T>(&dst: &Mat<*mut T>, &src: &Mat<*mut T>) {
    let side = lanes::<T>();
    for cols in pieces(0..dst.cols, STRIP) {
        for i in pieces(0..dst.rows, side) {
            for j in pieces(cols.clone(), side) {
                // A ragged tile moves back, and copies some entries twice.
                let (i, j) = (i.end - side, j.end - side);
                // Past the last strip there may be no page, and each such fetch would walk the page table.
                if i.is_multiple_of(2 * side) && j + side + STRIP <= dst.cols {
                    (j..j + side).for_each(|j| prefetch(src.at(i, j + STRIP)));
                }
                for i in [i, i + side / 2] {
                    // SAFETY: the tile is inside both views.
                    unsafe { tile::<T, false>(dst.at(i, j), dst.row_stride, src.at(i, j), src.col_stride) };
                }
            }
        }
    }
}

#[target_feature(enable = "avx2")]
unsafe fn along_long_side<T, const UPRIGHT: bool>(dst: &Mat<*mut T>, src: &Mat<*mut T>, repeats: Repeats) {
    let (whole, half) = (lanes::<T>(), lanes::<T>() / 2);
    let (height, width) = if UPRIGHT { (whole, half) } else { (half, whole) };
    let (to_stride, from_stride) = (dst.row_stride, src.col_stride);
    // In these views the long side is that of the columns.
    let (dst, src, short, long) =
        if dst.rows > dst.cols { (dst.t(), src.t(), width, height) } else { (*dst, *src, height, width) };
    for run in pieces(0..dst.cols, RUN) {
        for i in pieces(0..dst.rows, short) {
            for [dst, src] in repeats.pairs(dst, src) {
                let (to, from) = (dst.at(i.end - short, 0), src.at(i.end - short, 0));
                for j in pieces(run.clone(), long) {
                    let j = (j.end - long) as isize;
                    // SAFETY: the tile is inside both views.
                    unsafe {
                        let (to, from) = (to.offset(j * dst.col_stride), from.offset(j * src.col_stride));
                        tile::<T, UPRIGHT>(to, to_stride, from, from_stride);
                    }
                }
            }
        }
    }
}

/// Does the copy if one side holds short rows or columns end to end. With their length a
/// constant, the compiler turns the loop into shuffles.
#[target_feature(enable = "avx2")]
unsafe fn interleaved<T: Copy>(dst: Mat<*mut T>, src: Mat<*mut T>) -> bool {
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
    lengths!(2 3);
    false
}

/// Writes a tile that is a register wide and half one high, or if `UPRIGHT`, the other way round.
/// It is two squares, each transposed within one half of the registers.
#[inline]
#[target_feature(enable = "avx2")]
unsafe fn tile<T, const UPRIGHT: bool>(to: *mut T, to_stride: isize, from: *const T, from_stride: isize) {
    let half = lanes::<T>() as isize / 2;
    // SAFETY: the caller vouches for the tile on both sides.
    let (load, store) = unsafe {
        let (to, from) =
            (move |i| to.offset(i * to_stride).cast(), move |i| from.offset(i * from_stride).cast());
        (
            move |i| {
                if UPRIGHT { _mm256_loadu_ps(from(i)) } else { _mm256_loadu2_m128(from(i + half), from(i)) }
            },
            move |i, row| {
                if UPRIGHT {
                    _mm256_storeu2_m128(to(i + half), to(i), row)
                } else {
                    _mm256_storeu_ps(to(i), row)
                }
            },
        )
    };
    let lines: [__m256; 2] = [load(0), load(1)];
    let store_pairs = |first: isize, [a, b]: [__m256; 2]| {
        store(first, _mm256_shuffle_ps::<0x44>(a, b));
        store(first + 1, _mm256_shuffle_ps::<0xee>(a, b));
    };
    if size_of::<T>() == 8 {
        return store_pairs(0, lines);
    }
    let ([a, b], c, d) = (lines, load(2), load(3));
    store_pairs(0, [_mm256_unpacklo_ps(a, b), _mm256_unpacklo_ps(c, d)]);
    store_pairs(2, [_mm256_unpackhi_ps(a, b), _mm256_unpackhi_ps(c, d)]);
}
