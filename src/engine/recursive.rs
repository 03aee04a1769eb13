//! Large steps in terms of smaller ones, for engines to build on.

use super::{Engine, Mat, Rule, Update};

/// The size of the first half: a multiple of `base`, so that only the last block is ragged.
pub(crate) fn first_half(size: usize, base: usize) -> usize {
    size.div_ceil(base).div_ceil(2) * base
}

/// One level of a blocked [`Engine::raw_solve`], for a system larger than `base`.
pub(crate) fn solve(e: &mut dyn Engine, t: Mat, pivots: Option<Mat>, b: Mat, base: usize) {
    let half = first_half(t.rows, base);
    let (top, bottom) = (0..half, half..t.rows);
    let (first, second) = if t.is_upper() { (bottom, top) } else { (top, bottom) };
    let solve_part = |e: &mut dyn Engine, part: &core::ops::Range<usize>| {
        let pivots = pivots.map(|row| row.col_range(part.clone()));
        e.solve_left(t.block(part.clone(), part.clone()), pivots, b.row_range(part.clone()));
    };
    solve_part(e, &first);
    let coupling = t.block(second.clone(), first.clone());
    e.product(b.row_range(second.clone()), Update::Subtract, coupling, b.row_range(first));
    solve_part(e, &second);
}

/// One level of a blocked [`Engine::raw_signed_lu`], for a matrix larger than `base`.
pub(crate) fn signed_lu(e: &mut dyn Engine, a: Mat, signs: Mat, base: usize) {
    let half = first_half(a.rows, base);
    let (top, bottom) = a.split_rows(half);
    let ((a11, a12), (a21, a22)) = (top.split_cols(half), bottom.split_cols(half));
    let (first_signs, last_signs) = signs.split_cols(half);
    e.signed_lu(a11, first_signs);
    let one = e.constant(1.0);
    e.solve_left(a11.lower(), Some(one), a12);
    e.solve_right(a21, a11.upper(), None);
    e.product(a22, Update::Subtract, a21, a12);
    e.signed_lu(a22, last_signs);
}

/// A product with a long inner dimension, as a sum of independent products `length` long.
///
/// That spreads a small result over the device, and keeps rounding from growing with the length.
pub(crate) fn long_product(e: &mut dyn Engine, dst: Mat, update: Update, a: Mat, b: Mat, length: usize) {
    let (pieces, (a, b)) = (a.cols / length, (a.full(), b.full()));
    let as_result = |row: Mat| row.folded(0, [dst.cols, dst.rows]).t();
    e.scope(|e| {
        let partial = e.alloc(pieces, dst.rows * dst.cols);
        e.each_block(pieces, false, &|e, block| {
            let (a, b) = (block.of(a.t(), length).t(), block.of(b, length));
            e.product(as_result(block.of(partial, 1)), Update::Set, a, b);
        });
        let ones = e.constant(1.0).broadcast([1, pieces]);
        let total = as_result(e.times(ones, partial));
        let rest = pieces * length..a.cols;
        e.product(total, Update::Add, a.col_range(rest.clone()), b.row_range(rest));
        let sign = if update.negates() { -1.0 } else { 1.0 };
        if update.keeps() {
            e.map(dst, Rule::Add(sign), dst, total);
        } else {
            e.map(dst, Rule::Scale(sign), total, total);
        }
    });
}

/// Writes the inverse of the lower triangle `t` to `x`.
pub(crate) fn invert(e: &mut dyn Engine, t: Mat, x: Mat) {
    e.set_identity(x);
    invert_by_halves(e, t, x);
}

/// Turns the identity `x` into the inverse. By halves it skips the zeros.
fn invert_by_halves(e: &mut dyn Engine, t: Mat, x: Mat) {
    const BASE: usize = 32;
    if !e.preferences().inverts_by_halves || t.rows < 4 * BASE {
        return e.solve_left(t, None, x);
    }
    let half = first_half(t.rows, BASE);
    let [first, second] =
        [0..half, half..t.rows].map(|part| [t, x].map(|mat| mat.block(part.clone(), part.clone())));
    let [t21, x21] = [t, x].map(|mat| mat.block(half..t.rows, 0..half).full());
    invert_by_halves(e, first[0], first[1]);
    invert_by_halves(e, second[0], second[1]);
    e.product(x21, Update::SetNegative, t21, first[1].lower());
    e.solve_left(second[0], None, x21);
}
