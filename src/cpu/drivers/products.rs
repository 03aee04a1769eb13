//! Products and triangular solves: threads, blocking, and complex numbers as real parts.

use crate::cpu::Element;
use crate::cpu::kernels::product::{Product, packed_len};
use crate::cpu::kernels::solve::{STRIP, STRIPS_IN_TURN, Solve};
use crate::cpu::kernels::substitute::Substitute;
use crate::cpu::kernels::thin::Thin;
use crate::cpu::kernels::{Kernel, pieces};
use crate::cpu::plan::{self, STRIP_UNIT};
use crate::cpu::state::Cpu;
use crate::engine::{Engine, Mat, Update, recursive};

pub(in crate::cpu) fn product<T: Element>(e: &mut Cpu<T>, dst: Mat, update: Update, a: Mat, b: Mat) {
    if let Some(length) = plan::long_product(&dst, a.cols, e.threads) {
        return recursive::long_product(e, dst, update, a, b, length);
    }
    if e.is_dense() && plan::turns_result(&dst, update, &a) {
        return <dyn Engine>::scope(e, |e| {
            let turned = e.alloc_as(dst.dims(), true);
            e.product(turned, update, a, b);
            e.copy(dst, turned);
        });
    }
    // Vectors run along the rows of the result, or of its transpose.
    let transposed = if dst.cols == 1 { a.row_stride == 1 } else { dst.col_stride != 1 };
    let (dst, a, b) = if transposed && e.is_dense() { (dst.t(), b.t(), a.t()) } else { (dst, a, b) };
    let threads = e.threads.min(plan::product_threads(dst.rows * dst.cols, a.cols));
    if threads == 1 {
        return real_products(e, dst, update, a, b);
    }
    // Bands make strips unequal, and more of them even that out. Otherwise threads share the columns if they can, so
    // that each packs only its own part of `b`.
    let is_banded = [dst, a, b].iter().any(|mat| mat.is_banded());
    let (count, unit) =
        if is_banded { (plan::BANDED_STRIPS * threads, STRIP_UNIT) } else { (threads, plan::WHOLE_VECTORS) };
    let by_rows = if is_banded { dst.rows >= dst.cols } else { dst.rows > dst.cols };
    let side = dst.rows.max(dst.cols);
    let strips: Vec<_> = pieces(0..side, side.div_ceil(count).next_multiple_of(unit)).collect();
    // A lower triangle has its longest rows last, and the longest work should start first.
    let reversed = dst.band.high < dst.cols as isize - 1 && !a.is_banded();
    e.tasks(threads, strips.len(), &|e, index| {
        let strip = strips[if reversed { strips.len() - 1 - index } else { index }].clone();
        if by_rows {
            real_products(e, dst.row_range(strip.clone()), update, a.row_range(strip), b);
        } else {
            real_products(e, dst.col_range(strip.clone()), update, a, b.col_range(strip));
        }
    });
}

/// One real product, or the four that make a complex one.
fn real_products<T: Element>(e: &mut Cpu<T>, dst: Mat, update: Update, a: Mat, b: Mat) {
    let (top, arch) = (e.arena.top, e.setting.arch);
    let thin = plan::thin_form(&dst, &a, &b).filter(|_| e.is_dense());
    let packed = e.arena.take(1, if e.is_dense() && thin.is_none() { packed_len::<T>() } else { 0 });
    let (dst, a, b) = (e.view(dst), e.view(a), e.view(b));
    for (a_imaginary, a_part) in [false, true].into_iter().zip(e.parts(a)) {
        for (b_imaginary, b_part) in [false, true].into_iter().zip(e.parts(b)) {
            let dst = dst.moved(if a_imaginary == b_imaginary { dst.place.re } else { dst.place.im });
            let flipped =
                (a_imaginary && b_imaginary) ^ (a_imaginary && a.conjugate) ^ (b_imaginary && b.conjugate);
            let update = Update::new(update.keeps() || a_imaginary, update.negates() ^ flipped);
            let (a, b, mode) = (a_part, b_part, e.setting.mode);
            // SAFETY: the views are the engine's, the plan has checked the strides for a thin form,
            // and the scratch has the size that the kernel names.
            unsafe {
                match thin {
                    Some(form) => Thin { dst, update, a, b, form }.dispatch::<false>(arch, mode),
                    None => Product { dst, update, a, b, packed, arch }.dispatch::<false>(arch, mode),
                }
            }
        }
    }
    e.arena.top = top;
}

pub(in crate::cpu) fn solve<T: Element>(e: &mut Cpu<T>, t: Mat, pivots: Option<Mat>, b: Mat) {
    let substitute = |e: &Cpu<T>, b| {
        // SAFETY: the views are the engine's; in dense mode `b` is a strip of whole vectors.
        unsafe { e.run(Solve { t: e.view(t), pivots: pivots.map(|row| e.view(row)), b: e.view(b) }) }
    };
    if !e.is_dense() {
        return substitute(e, b);
    }
    let threads = e
        .threads
        .min(plan::useful_threads((t.rows * t.rows).saturating_mul(b.cols) / 2))
        .min(b.cols / STRIP_UNIT);
    if threads > 1 {
        let strips: Vec<_> =
            pieces(0..b.cols, b.cols.div_ceil(threads).next_multiple_of(plan::WHOLE_VECTORS)).collect();
        return e.tasks(threads, strips.len(), &|e, index| {
            solve(e, t, pivots, b.col_range(strips[index].clone()))
        });
    } else if plan::solves_by_columns(&t, b.cols) {
        return column_by_column(e, t, pivots, b);
    } else if t.rows > plan::SOLVE_BASE {
        return recursive::solve(e, t, pivots, b, plan::SOLVE_BASE);
    }
    let (mark, lanes) = (e.mark(), e.setting.lanes);
    let width = STRIP * lanes;
    let in_place = if b.col_stride == 1 { b.cols / width * width } else { 0 };
    if in_place > 0 {
        substitute(e, b.col_range(0..in_place));
    }
    // The rest goes through a copy, several strips at a time. A small triangle takes more of them, to spread the
    // cost of each step.
    let strips = (plan::SOLVE_BASE / b.rows).max(STRIPS_IN_TURN);
    let width = width * strips.min((b.cols - in_place).div_ceil(width)).max(1);
    let strip = e.alloc(b.rows, width);
    for cols in pieces(in_place..b.cols, width) {
        let (b, used) = (b.col_range(cols.clone()), strip.col_range(0..cols.len()));
        let padded = e.whole_vectors(b.cols);
        if padded > b.cols {
            <dyn Engine>::fill(e, strip.col_range(padded - lanes..padded), 0.0);
        }
        <dyn Engine>::copy(e, used, b);
        substitute(e, used);
        <dyn Engine>::copy(e, b, used);
    }
    e.release(mark);
}

fn column_by_column<T: Element>(e: &mut Cpu<T>, t: Mat, pivots: Option<Mat>, b: Mat) {
    let mark = e.mark();
    for column in (0..b.cols).map(|j| b.col_range(j..j + 1)) {
        let x = if b.row_stride == 1 { column } else { e.alloc(1, b.rows).t() };
        if x != column {
            <dyn Engine>::copy(e, x, column);
        }
        // SAFETY: the views are the engine's, `x` is contiguous, and the plan has checked `t`.
        unsafe { e.run(Substitute { t: e.view(t), pivots: pivots.map(|row| e.view(row)), x: e.view(x) }) };
        if x != column {
            <dyn Engine>::copy(e, column, x);
        }
    }
    e.release(mark);
}
