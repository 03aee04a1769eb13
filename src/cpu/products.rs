//! Products and triangular solves: threads, blocking, and complex numbers as real parts.

use super::engine::Cpu;
use super::kernels::product::{PACKED_BYTES, Product};
use super::kernels::solve::{STRIP, Solve};
use super::kernels::{self, pieces};
use super::{Element, plan};
use crate::engine::{Engine, Mat, Update, recursive};

static FAER: std::sync::LazyLock<usize> = std::sync::LazyLock::new(|| std::env::var("FAER").map_or(usize::MAX, |s| s.parse().unwrap()));
/// Threads get strips whose width is a multiple of this, which every tile divides.
const STRIP_UNIT: usize = 48;

pub(super) fn product<T: Element>(e: &mut Cpu<T>, dst: Mat, update: Update, a: Mat, b: Mat) {
    if let Some(length) = plan::long_product(dst.rows * dst.cols, a.cols) {
        return recursive::long_product(e, dst, update, a, b, length);
    }
    // Vectors run along the rows of the result, or of its transpose.
    let transposed = if dst.cols == 1 { a.row_stride == 1 } else { dst.col_stride != 1 };
    let (dst, a, b) = if transposed && e.is_dense() { (dst.t(), b.t(), a.t()) } else { (dst, a, b) };
    let threads = e.threads.min(plan::useful_threads(dst.rows * dst.cols * (a.cols + 16)));
    if threads == 1 {
        return real_products(e, dst, update, a, b);
    }
    // Bands make strips unequal, and more of them even that out.
    let count = if [dst, a, b].iter().any(|mat| mat.is_banded()) { 4 * threads } else { threads };
    let side = dst.rows.max(dst.cols);
    let strips: Vec<_> = pieces(0..side, side.div_ceil(count).next_multiple_of(STRIP_UNIT)).collect();
    // A lower triangle has its longest rows last, and the longest work should start first.
    let reversed = dst.band.high < dst.cols as isize - 1 && !a.is_banded();
    e.tasks(threads, strips.len(), &|e, index| {
        let strip = strips[if reversed { strips.len() - 1 - index } else { index }].clone();
        if dst.rows == side {
            real_products(e, dst.row_range(strip.clone()), update, a.row_range(strip), b);
        } else {
            real_products(e, dst.col_range(strip.clone()), update, a, b.col_range(strip));
        }
    });
}

/// One real product, or the four that make a complex one.
fn real_products<T: Element>(e: &mut Cpu<T>, dst: Mat, update: Update, a: Mat, b: Mat) {
    let (top, arch) = (e.arena.top, e.setting.arch);
    let packed = e.arena.take(if e.is_dense() { PACKED_BYTES / size_of::<T>() } else { 0 });
    let (dst, a, b) = (e.view(dst), e.view(a), e.view(b));
    for (a_imaginary, a_part) in [false, true].into_iter().zip(e.parts(a)) {
        for (b_imaginary, b_part) in [false, true].into_iter().zip(e.parts(b)) {
            let dst = dst.moved(if a_imaginary == b_imaginary { dst.place.re } else { dst.place.im });
            let flipped =
                (a_imaginary && b_imaginary) ^ (a_imaginary && a.conjugate) ^ (b_imaginary && b.conjugate);
            let update = Update::new(update.keeps() || a_imaginary, update.negates() ^ flipped);
            if e.is_dense() && dst.rows.min(dst.cols).min(a.cols) >= *FAER && !a.is_banded() && !b.is_banded() && !dst.is_banded() {
                unsafe {
                    let r = |m: Mat<*mut T>| faer::MatRef::from_raw_parts(m.place as *const T, m.rows, m.cols, m.row_stride, m.col_stride);
                    let d = faer::MatMut::from_raw_parts_mut(dst.place, dst.rows, dst.cols, dst.row_stride, dst.col_stride);
                    faer::linalg::matmul::matmul(d, if update.keeps() { faer::Accum::Add } else { faer::Accum::Replace }, r(a_part), r(b_part), T::of(if update.negates() { -1.0 } else { 1.0 }), faer::Par::Seq);
                }
                continue;
            }
            let kernel = Product { dst, update, a: a_part, b: b_part, packed, arch };
            // SAFETY: the views are the engine's, and the scratch has the size that the kernel names.
            unsafe { kernels::dispatch::<_, false>(arch, e.setting.mode, &kernel) };
        }
    }
    e.arena.top = top;
}

pub(super) fn solve<T: Element>(e: &mut Cpu<T>, t: Mat, pivots: Option<Mat>, b: Mat) {
    let substitute = |e: &Cpu<T>, b| {
        // SAFETY: the views are the engine's; in dense mode `b` is a strip of whole vectors.
        unsafe { e.run(Solve { t: e.view(t), pivots: pivots.map(|row| e.view(row)), b: e.view(b) }) }
    };
    if !e.is_dense() {
        return substitute(e, b);
    }
    let threads = e.threads.min(plan::useful_threads(t.rows * t.rows * b.cols / 2)).min(b.cols / STRIP_UNIT);
    if threads > 1 {
        let strips: Vec<_> = pieces(0..b.cols, b.cols.div_ceil(threads).next_multiple_of(16)).collect();
        return e.tasks(threads, strips.len(), &|e, index| {
            solve(e, t, pivots, b.col_range(strips[index].clone()))
        });
    } else if t.rows > plan::SOLVE_BASE {
        return recursive::solve(e, t, pivots, b, plan::SOLVE_BASE);
    }
    let (mark, width) = (e.mark(), STRIP * kernels::lane_count::<T>(e.setting.arch));
    let strip = e.alloc(b.rows, width);
    for cols in pieces(0..b.cols, width) {
        let (b, used) = (b.col_range(cols.clone()), strip.col_range(0..cols.len()));
        if b.col_stride == 1 && b.cols == width {
            substitute(e, b);
            continue;
        }
        if b.cols < width {
            <dyn Engine>::fill(e, strip, 0.0);
        }
        <dyn Engine>::copy(e, used, b);
        substitute(e, used);
        <dyn Engine>::copy(e, b, used);
    }
    e.release(mark);
}
